"""A trial written the plain way, with a SimPy process for every site, patient and record.

It shares the engine's random numbers and none of its logic. Nothing is planned ahead: patients
send records to a database, and triggers and cuts read only that.
"""

import itertools
import math
from collections import Counter

import attrs
import simpy

from trialsim import Endpoint
from trialsim.engine.randomness import Randomness

SITES, PATIENTS = 8, 90
OPENS_WITHIN, SITE_RATES, CAP = 5.0, (0.3, 2.0), 16
PROGRESSION, DEATH = (0.12, 0.08), (0.08, 0.06)  # hazards, by arm
DROPOUT, MEAN_LAG = 0.02, 0.6
SCANS = {"every": 1.5, "window": 0.25, "missed": 0.15}
CONTACTS = {"every": 2.0, "window": 0.4, "missed": 0.1}
SWEEP, LOCK, MEETING, ACTION = 0.3, 0.7, 0.4, 0.1
HOLD_AT, HOLD_LASTS = 8, 2.5
PLACES, HELD_FOR = 2, 3.0  # at each site, if capacity is limited
REGIONS, CAP_OF_FIRST, MINIMUM_OF_LAST = ("east", "north", "west"), 25, 30
GROUPS = (3, 3, 2)  # the sites in each region
LOOKS = [("pfs", 20), ("os", 30), ("os", 50)]


def wait(hazard, u):
    return -math.log1p(-u) / hazard


@attrs.frozen
class Illness:
    """The engine's side of the patients' histories."""

    def endpoints(self):
        return {"pfs": Endpoint("survival", includes="os"), "os": Endpoint("survival")}

    def outcomes(self, patients, u):
        death = [wait(DEATH[a], x) for a, x in zip(patients.arm, u("death"), strict=True)]
        grows = [wait(PROGRESSION[a], x) for a, x in zip(patients.arm, u("grows"), strict=True)]
        return {"pfs": list(map(min, grows, death)), "os": death}


def split_mix(seed, place):
    z = (int(seed * 2**53) + place * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return ((z ^ z >> 31) >> 11) / 2**53


class Patient:
    def __init__(self, number, entry, arm, lag):
        self.number, self.entry, self.arm, self.lag = number, entry, arm, lag
        self.progressed = self.left = self.death_found = False
        self.died = None
        self.records = []  # in the database: (what, date)

    def dates(self, *kinds, by=math.inf):
        return [date for what, date in self.records if what in kinds and date <= by]


class PlainTrial:
    def __init__(self, seed, replicate, contacts, capacity=False, regions=False):
        self.env, self.contacts = simpy.Environment(), contacts
        self.capacity, self.regions, self.taken, self.queued = capacity, regions, Counter(), 0
        self.randomness, self.replicate, self.streams = Randomness(seed, "truth"), replicate, {}
        self.patients, self.cuts, self.entered = [], [], Counter()
        self.open_sites, self.paused = [], False
        self.pace_changes, self.news = self.env.event(), self.env.event()
        for group, count in enumerate(GROUPS if regions else [SITES]):
            for site in range(count):
                self.env.process(self.site(group, site))
        self.env.process(self.accrual())
        self.env.process(self.hold())
        self.env.run(self.env.process(self.looks()))

    def u(self, purpose, position, owner="engine"):
        if purpose not in self.streams:
            self.streams[purpose] = self.randomness.uniforms(self.replicate, owner, purpose, 400)
        return float(self.streams[purpose][position])

    def signal(self, name):
        getattr(self, name).succeed()
        setattr(self, name, self.env.event())

    def site(self, group, i):
        yield self.env.timeout(OPENS_WITHIN * self.u(f"opening 0.{group}", i))
        low, high = SITE_RATES
        rate = low + (high - low) * self.u(f"site rate 0.{group}", i)
        places = simpy.Resource(self.env, PLACES if self.capacity else PATIENTS)
        self.open_sites.append({"rate": rate, "room": CAP, "region": group, "places": places})
        self.signal("pace_changes")

    def recruits(self, site):
        if self.paused or not site["room"]:
            return False
        is_capped = self.regions and site["region"] == 0 and self.taken[0] >= CAP_OF_FIRST
        return not (is_capped or self.is_shut_out(site))

    def is_shut_out(self, site):
        others = self.entered[0] + self.entered[1]
        return self.regions and site["region"] != 2 and others == PATIENTS - MINIMUM_OF_LAST

    def accrual(self):
        env = self.env
        for i in itertools.count():
            to_go = wait(1, self.u("arrival", i))
            while True:
                sites = [site for site in self.open_sites if self.recruits(site)]
                pace, since = sum(site["rate"] for site in sites), env.now
                arrives = env.timeout(to_go / pace) if pace else env.event()
                if arrives in (yield arrives | self.pace_changes):
                    break
                to_go -= pace * (env.now - since)
            if len(self.patients) == PATIENTS:
                return
            totals = itertools.accumulate(site["rate"] for site in sites)
            pick = self.u("site", i) * pace
            site = next(s for s, total in zip(sites, totals, strict=True) if total > pick)
            site["room"] -= 1
            self.taken[site["region"]] += 1
            env.process(self.candidate(i, site))

    def candidate(self, i, site):
        env, came = self.env, self.env.now
        with site["places"].request() as place:
            yield place
            if self.paused or len(self.patients) == PATIENTS or self.is_shut_out(site):
                site["room"] += 1
                self.taken[site["region"]] -= 1
                self.signal("pace_changes")
                return
            self.queued += env.now > came
            self.entered[site["region"]] += 1
            if self.is_shut_out(site):
                self.signal("pace_changes")
            arm = int(self.u("list", len(self.patients)) >= 0.5)
            self.patients.append(Patient(i, env.now, arm, wait(1 / MEAN_LAG, self.u("lag", i))))
            env.process(self.life(self.patients[-1]))
            yield env.timeout(HELD_FOR)

    def hold(self):
        yield from self.count("os", HOLD_AT)
        for self.paused in (True, False):
            self.signal("pace_changes")
            yield self.env.timeout(HOLD_LASTS)

    def life(self, p):
        env = self.env
        env.process(self.visits(p, "scans", SCANS, self.scan))
        if self.contacts:
            env.process(self.visits(p, "contacts", CONTACTS, self.contact))
        for name, hazard, u in [
            ("progressed", PROGRESSION[p.arm], self.u("grows", p.number, "model")),
            ("left", DROPOUT, self.u("dropout", p.number)),
        ]:
            env.process(self.becomes(p, name, wait(hazard, u)))
        yield env.timeout(wait(DEATH[p.arm], self.u("death", p.number, "model")))
        p.died = env.now
        if not self.contacts:
            self.contact(p)

    def becomes(self, p, name, after):
        yield self.env.timeout(after)
        setattr(p, name, True)
        if name == "left":
            self.send(p, "left", self.env.now)

    def visits(self, p, name, schedule, visit):
        seed = self.u(name, p.number)
        for k in itertools.count(1):
            off = schedule["window"] * (2 * split_mix(seed, 2 * k) - 1)
            yield self.env.timeout(p.entry + k * schedule["every"] + off - self.env.now)
            if split_mix(seed, 2 * k + 1) >= schedule["missed"]:
                visit(p)

    def scan(self, p):
        if p.died is None and not p.left:
            self.send(p, "progression" if p.progressed else "clear", self.env.now)

    def contact(self, p):
        if not p.left and not p.death_found:
            p.death_found = p.died is not None
            self.send(p, *(("death", p.died) if p.death_found else ("alive", self.env.now)))

    def sweep(self, p, look):
        yield self.env.timeout(SWEEP * self.u(f"sweep {look}", p.number))
        self.contact(p)

    def send(self, p, what, date):
        def post():
            yield self.env.timeout(p.lag)
            p.records.append((what, date))
            if what in ("death", "progression"):
                self.signal("news")

        self.env.process(post())

    def count(self, endpoint, target):
        kinds = ("death",) if endpoint == "os" else ("death", "progression")
        while sum(bool(p.dates(*kinds)) for p in self.patients) < target:
            yield self.news

    def looks(self):
        env = self.env
        for number, (endpoint, target) in enumerate(LOOKS, 1):
            yield from self.count(endpoint, target)
            cutoff, entered = env.now, list(self.patients)
            for p in entered if self.contacts else ():
                env.process(self.sweep(p, number))
            yield env.timeout(LOCK)
            cut = {
                "cutoff": cutoff,
                "entry": [p.entry for p in entered],
                "arm": [p.arm for p in entered],
                "os": [self.os(p, cutoff) for p in entered],
                "pfs": [self.pfs(p, cutoff) for p in entered],
            }
            yield env.timeout(MEETING + ACTION)
            self.cuts.append(cut | {"acted": env.now, "randomised": len(self.patients)})

    def os(self, p, cutoff):
        if died := p.dates("death", by=cutoff):
            return died[0] - p.entry, True
        if self.contacts:  # a death after the cut-off shows that they were alive at it
            heard = max(p.dates("alive", "death"), default=p.entry)
        else:
            heard = min([self.env.now - p.lag, *p.dates("left")])
        return max(min(heard, cutoff) - p.entry, 0), False

    def pfs(self, p, cutoff):
        if ended := p.dates("progression", "death", by=cutoff):
            return min(ended) - p.entry, True
        return max(p.dates("clear", by=cutoff), default=p.entry) - p.entry, False

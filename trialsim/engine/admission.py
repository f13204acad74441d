"""Accrual in a trial whose processes may hold a candidate up, or turn them away.

Who enters, and when, then cannot be planned ahead. Candidates are planned as in any trial, and each
is offered to the processes when their screening ends. The patient table holds only those who have
entered, and `backlog.py` says when the latest of them must be added to it.
"""

import collections
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
import simpy

from trialsim.contract.draws import Bools, Ints
from trialsim.contract.plan import Plan
from trialsim.contract.subgroups import cells_of
from trialsim.engine.accrual import Accrual
from trialsim.engine.arrivals import Sources
from trialsim.engine.clock import ACCRUAL, Alarm
from trialsim.engine.quotas import quotas_left
from trialsim.engine.randomisation import Lists
from trialsim.engine.stream import Item, Stream
from trialsim.engine.tables import NO_BOOLS, NO_INTS

STALLED = "admission_stalled"
# Accrual is given up if there is room, but nobody enters in so many months or offers.
MOST_MONTHS_STALLED, MOST_OFFERS_STALLED = 120.0, 100_000
_FEW = 64  # candidates to plan at a time, when a plan may not last


class Entry(NamedTuple):
    candidate: int
    month: float
    arm: int


class Wiring(NamedTuple):
    """What the trial connects once all of its parts are made."""

    offer: Callable[[int], None]  # asks the processes, and ends in `enter` or `turn_away`
    retime: Callable[[], None]
    process: simpy.Process  # this stream's own
    later: Sequence[tuple[Stream, simpy.Process]]  # the streams that plan from its columns


@attrs.define(eq=False)
class Admission(Accrual):
    """Plans offers in place of entries, and randomises each candidate who is let in."""

    wiring: Wiring = attrs.field(init=False)
    unwritten: list[Entry] = attrs.Factory(list)  # not yet in the patient table
    _offers: collections.deque[tuple[float, int]] = attrs.Factory(collections.deque)
    _offered: list[int] = attrs.Factory(list)
    _waiting: set[int] = attrs.Factory(set)  # offered, and not yet answered
    _alarm: Alarm | None = None
    _has_more: bool = False  # other candidates would follow these offers
    _has_strayed: bool = False  # somebody has been held or turned away
    _fills: Bools = NO_BOOLS  # the sites that these offers may take to a cap
    _lists: Lists = attrs.field(init=False)
    _limit: int = 0  # kept, since `plan.limit` is worked out anew each time
    _limit_is_of: Plan | None = None
    _stalled_since: float = math.inf
    _offered_at_last_entry: int = 0
    _has_given_up: bool = False

    def __attrs_post_init__(self) -> None:
        self._lists = Lists(self.setup.design.given, self.random)

    # Planning the offers

    def plan(self) -> None:
        self._offer_those_due()
        self.write_entries()
        self.patients.all_enter = self._has_more = False
        super().plan()
        is_open = self._start < math.inf and self._has_room() and not self._has_given_up
        self.patients.is_admitting = is_open and bool(self._offers or self._waiting)
        if self._has_given_up:
            self.log.flag(STALLED)
        if not is_open or self._start > self.clock.now:
            self._stalled_since = self._start if is_open and self._waiting else math.inf
        elif self._waiting:
            self._stalled_since = min(self._stalled_since, self.clock.now)
        self._set_alarm()
        self.wiring.retime()

    def has_run_dry(self) -> bool:
        return not (self.patients.is_admitting or self._has_given_up) and super().has_run_dry()

    def _screen(self, wanted: int) -> Ints:
        """Until somebody is held or turned away, these are the patients of any other trial."""
        pool, patients = self._pool(), self.patients
        has_limits = self.setup.has_caps or bool(self.status.operations.regions)
        if pool and pool.accrual.over is not None:  # it sends no more than the trial needs
            wanted -= len(self._waiting)
        elif self._has_strayed or self._waiting:
            wanted = _FEW if has_limits else max(wanted, _FEW)
        chosen = NO_INTS if wanted <= 0 or self._has_given_up else super()._screen(wanted)
        self._has_more = len(chosen) == wanted > 0
        patients.full_at = math.inf  # it is known only when it comes
        self._fills = self._sites_that_fill() if has_limits and pool is None else NO_BOOLS
        return chosen

    def _sites_that_fill(self) -> Bools:
        if self.status.operations.regions:
            return np.ones(len(self.sites.cap), np.bool_)
        site = self.patients.candidates.site  # the failures too, to be on the safe side
        return np.asarray(
            np.bincount(site[site >= 0], minlength=len(self.sites.cap)) >= self.sites.cap
        )

    def _sites(self, promised: Ints) -> Sources:
        """Whoever waits has a claim on the room under a cap, as those in screening have.

        They may never enter, so only those who have entered count towards a region's minimum.
        """
        sources = super()._sites(np.append(promised, np.fromiter(self._waiting, np.int64)))
        if not (self._has_strayed and len(sources.region)):
            return sources
        room = np.where(self._shut_out(), 0.0, sources.region_room)
        return sources._replace(region_room=room, region_owes=np.zeros_like(room), spare=math.inf)

    def _shut_out(self) -> Bools:
        """By region: whether the places that are left are all needed for others' minimums."""
        entered = np.array([each.candidate for each in self.unwritten], np.int64)
        enrolled = self._regions_of(np.append(self.patients.candidate, entered))
        left = quotas_left(self.status, enrolled, NO_INTS)
        return np.asarray((left.owes == 0) & (left.spare <= 0))

    @property
    def _has_minimums(self) -> bool:
        given = self.status.operations.regions
        return given is not None and any(each.minimum for each in given.values())

    def _randomise(self, chosen: Ints) -> None:
        ready = self.patients.candidates.ready[chosen]
        self._offers = collections.deque(zip(ready.tolist(), chosen.tolist(), strict=True))
        self._write_columns([])

    # Making the offers

    def _set_alarm(self) -> None:
        if self._alarm is not None:
            self._alarm.set(math.inf)
        if self._offers:
            month = self._offers[0][0]
        else:
            month = self.clock.now if self._has_more else math.inf
        self._alarm = self.clock.at(min(month, self._stalled_since + MOST_MONTHS_STALLED), ACCRUAL)
        self._alarm.callbacks.append(self._wake)

    def _wake(self, _: simpy.Event) -> None:
        self._alarm = None
        # As many as the trial has places may be queuing, so those offers are not counted.
        in_vain = len(self._offered) - self._offered_at_last_entry - self._limit
        too_long = self.clock.now >= self._stalled_since + MOST_MONTHS_STALLED
        if self.patients.is_admitting and (too_long or in_vain > MOST_OFFERS_STALLED):
            self._has_given_up = True
            self._plan_again()
        elif self._has_minimums and not self._has_strayed and self._stalled_since < self.clock.now:
            self._has_strayed = True  # the offers were planned as if nobody would wait
            self._plan_again()
        elif self._offer_those_due() or self._offers or not self._has_more:
            self._set_alarm()
        else:
            self._plan_again()

    def _offer_those_due(self) -> bool:
        now, offers, before = self.clock.now, self._offers, len(self._offered)
        while offers and offers[0][0] <= now:
            _, candidate = offers.popleft()
            self._offered.append(candidate)
            self._waiting.add(candidate)
            self._stalled_since = min(self._stalled_since, now)
            self.wiring.offer(candidate)
        return len(self._offered) > before

    def _plan_again(self) -> None:
        self.wiring.process.interrupt()

    # The processes' answers

    def enter(self, candidate: int) -> int | None:
        """Randomise the candidate and give their arm, or turn them away if entry is now closed."""
        status, people, now = self.status, self.patients.candidates, self.clock.now
        plan, stratum = status.plan, people.stratum.item(candidate)
        is_closed = status.resumes > now or status.verdict is not None or self._has_given_up
        is_restricted = len(plan.eligible) < len(plan.strata)
        if is_restricted and list(plan.strata)[stratum] not in plan.eligible:
            is_closed = True
        site, cell = people.site.item(candidate), stratum
        self._has_strayed |= now > people.ready.item(candidate)
        shut_out = self._shut_out() if self._has_strayed and self._has_minimums else None
        if shut_out is not None and shut_out[self.sites.region[site]]:
            is_closed = True
        if is_closed or not self._has_room():
            self.turn_away(candidate)
            return None
        if plan.regions:
            cell, _ = cells_of(plan, stratum, self.sites.region.item(site))
        arm = self._lists.next_arm(plan, cell)
        self.unwritten.append(Entry(candidate, now, arm))
        self._waiting.remove(candidate)
        self._stalled_since = now if self._waiting else math.inf
        self._offered_at_last_entry = len(self._offered)
        if self.log.trace is not None:
            self.log.write("randomised", patient=self._entered - 1, site=site, arm=plan.arms[arm])
        shuts_out = shut_out is not None and (shut_out != self._shut_out()).any()
        goes_on = self._has_room() and (self._offers or self._has_more or self._waiting)
        if shuts_out or not goes_on:
            self._plan_again()
        return arm

    def turn_away(self, candidate: int) -> None:
        self._waiting.remove(candidate)
        self._has_strayed, site = True, self.patients.candidates.site.item(candidate)
        self.log.write("turned away", site=site)
        frees_room = 0 <= site < len(self._fills) and self._fills[site]
        if self.patients.is_admitting and (frees_room or not (self._offers or self._has_more)):
            self._plan_again()

    @property
    def _entered(self) -> int:
        return len(self.patients.entry) + len(self.unwritten)

    def _has_room(self) -> bool:
        if (plan := self.status.plan) is not self._limit_is_of:
            self._limit_is_of, self._limit = plan, plan.limit
        return self._entered < self._limit

    # The patient table

    def write_entries(self) -> None:
        """Add the latest patients to the table, and have the later streams plan for them."""
        if entries := self.unwritten:
            self.unwritten, self.patients.kept = [], len(self.patients.entry)
            self._write_columns(entries)
            for stream, process in self.wiring.later:
                stream.plan()
                if self.log.trace is not None:  # it has new items to wake for
                    process.interrupt()

    def _write_columns(self, entries: list[Entry]) -> None:
        patients = self.patients
        if entries:
            candidate, month, arm = zip(*entries, strict=True)
            patients.candidate = np.concatenate((patients.candidate, candidate))
            patients.entry = np.concatenate((patients.entry, month))
            patients.arm = np.concatenate((patients.arm, arm))
            patients.stratum = patients.candidates.stratum[patients.candidate]
        if self.status.plan.regions:
            patients.region = self._regions_of(patients.candidate)
        patients.stage = self.status.stages_of(len(patients.entry))

    def items(self) -> Iterable[Item]:
        """`enter` and `turn_away` write their own rows."""
        refused = self.patients.candidates.ready.copy()
        refused[[*self._offered, *(candidate for _, candidate in self._offers)]] = math.inf
        return self._items_at(refused, "screen failure")

"""Accrual: candidates arrive, are screened, and are randomised while the trial has room."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints, values
from trialsim.engine.arrivals import Sources
from trialsim.engine.clock import ACCRUAL
from trialsim.engine.randomisation import assign
from trialsim.engine.stream import NO_BOOLS, NO_FLOATS, NO_INTS, Item, Stream, replanned
from trialsim.scenario.operations import Accrual as Pool
from trialsim.scenario.operations import Screening, pieces
from trialsim.scenario.protocol import Supply

_AT_ONCE = Screening()


class Candidates(NamedTuple):
    """One row for each person screened. The i-th owns position i of every patient's stream."""

    point: Floats = NO_FLOATS  # on the unit-rate clock
    arrives: Floats = NO_FLOATS
    ready: Floats = NO_FLOATS  # screening ends
    passes: Bools = NO_BOOLS
    stratum: Ints = NO_INTS
    site: Ints = NO_INTS  # -1 in a pool

    def first(self, count: int) -> "Candidates":
        return Candidates._make(column[:count] for column in self)


class Accrual(Stream):
    name, priority = "accrual", ACCRUAL

    candidates = Candidates()
    # One row a patient, in order of randomisation.
    entry = NO_FLOATS
    arm = NO_INTS
    stratum = NO_INTS
    candidate = NO_INTS

    kept = 0  # the rows that the last plan found already randomised
    full_at = math.inf
    _since = 0.0  # when recruitment last began after a stop
    _spent = 0.0  # the cumulative rate so far
    _spent_by: Callable[[float], tuple[Floats, Ints, float]] | None = None
    _spread: tuple[str, float] = ("", 0.0)  # the rate that `over` implies, for a supply

    def randomised(self, by: float) -> int:
        return int(self.entry.searchsorted(by, side="right"))

    def screened(self) -> tuple[int, int]:
        """How many have begun screening by now, and how many ended it without a place."""
        now, candidates = self.trial.env.now, self.candidates
        finished = int(np.count_nonzero(candidates.ready <= now))
        return int(candidates.arrives.searchsorted(now, "right")), finished - self.randomised(now)

    def plan(self) -> None:
        trial, now = self.trial, self.trial.env.now
        start = max(now, trial.sponsor.resumes)
        if start > now or self._since > now or self.full_at < now:
            self._since = start
        self._keep_the_past()
        wanted, chosen = trial.plan.limit - self.kept, NO_INTS
        if wanted <= 0:
            self.full_at = min(self.full_at, now)
        elif start == math.inf:
            self.full_at = math.inf
        else:
            chosen = self._recruit(wanted, start)
        self.candidate = replanned(self.candidate, self.kept, chosen)
        self.entry = self.candidates.ready[self.candidate]
        self.stratum = self.candidates.stratum[self.candidate]
        arm = assign(trial.protocol.design, trial.plan, self.stratum, self.kept, trial.uniforms)
        self.arm = replanned(self.arm, self.kept, arm)

    def _keep_the_past(self) -> None:
        now = self.trial.env.now
        self.kept = self.randomised(now)
        if self._spent_by is not None:
            self.candidates = self.candidates.first(self.screened()[0])
            # The clock of arrivals stands still while accrual is stopped, so nobody is lost.
            self._spent = self._spent_by(min(now, self.full_at))[2]
            self._spent_by = None

    def _recruit(self, wanted: int, start: float) -> Ints:
        """Plan the candidates who fill the trial, and give those who are randomised, in order."""
        trial, past = self.trial, self.candidates
        known, screening = len(past.point), trial.operations.screening or _AT_ONCE
        failure = trial.value("screening.failure", screening.failure)
        # Those still in screening get a place only if it ends while accrual is open.
        waiting = self._enrols(past) & (past.ready > trial.env.now) & (past.ready >= start)
        pool = self._pool()
        count = known + int(wanted / (1 - failure) * (1.2 if failure else 1)) + 1
        while True:
            drawn = self._draw(known, count, failure, pool)
            enrols = self._enrols(drawn)
            sources = self._pieces(*pool, failure) if pool else self._sites(past.site[waiting])
            pick = drawn.arrives if pool else trial.uniforms("site", count)[known:]
            arrive = functools.partial(
                sources.arrivals, drawn.point, pick, enrols, self._spent, start
            )
            arrives, site, _ = arrive(math.inf)
            drawn = drawn.first(len(arrives))
            drawn = drawn._replace(
                arrives=arrives, ready=arrives + drawn.ready, site=drawn.site if pool else site
            )
            everyone = Candidates._make(map(functools.partial(_joined, known), past, drawn))
            chosen = replanned(waiting, known, enrols[: len(arrives)]).nonzero()[0]
            if not isinstance(screening.takes, float) or known:
                chosen = chosen[everyone.ready[chosen].argsort(kind="stable")]
            chosen = chosen[:wanted]
            self.full_at = float(everyone.ready[chosen[-1]]) if len(chosen) == wanted else math.inf
            # Enough were drawn if the sources ran dry, or nobody later could finish in time.
            if known + len(arrives) < count or arrives[-1] >= self.full_at:
                break
            count += count - known + 16
        needed = max(int(everyone.arrives.searchsorted(self.full_at)), known)
        self.candidates = everyone.first(max(needed, int(chosen.max(initial=-1)) + 1))
        self._spent_by = arrive if start < self.full_at else None
        if self._spent_by is None and len(self.candidates.point) > known:
            self._spent_by = lambda _: (NO_FLOATS, NO_INTS, float(self.candidates.point[-1]))
        return chosen

    def _draw(
        self, known: int, count: int, failure: float, pool: tuple[Supply, Pool] | None
    ) -> Candidates:
        """Candidates `known` to `count`, not yet placed in time: `ready` counts from arrival."""
        trial, zeros = self.trial, np.zeros(count - known)
        takes = (trial.operations.screening or _AT_ONCE).takes
        if pool and pool[1].spacing == "even":
            gaps = np.ones(count - known)
        else:
            gaps = -np.log1p(-trial.uniforms("arrival", count)[known:])
        if known:
            gaps[0] += self.candidates.point[-1]
        stratum = zeros.astype(np.int64)
        if trial.plan.strata:
            shares = np.cumsum(list(trial.plan.strata.values()))[:-1]
            stratum = shares.searchsorted(trial.uniforms("stratum", count)[known:], "right")
        return Candidates(
            point=gaps.cumsum(),
            arrives=zeros,
            ready=values(takes, trial.uniforms("screening", count)[known:]) if takes else zeros,
            passes=trial.uniforms("failure", count)[known:] >= failure if failure else zeros == 0,
            stratum=stratum,
            site=np.full(count - known, -1),
        )

    def _enrols(self, candidates: Candidates) -> Bools:
        plan = self.trial.plan
        if len(plan.eligible) == len(plan.strata):
            return candidates.passes
        eligible = np.array([name in plan.eligible for name in plan.strata])
        return np.asarray(candidates.passes & eligible[candidates.stratum])

    def _pool(self) -> tuple[Supply, Pool] | None:
        for supply, _ in self.trial.sponsor.supplies():
            if isinstance(supply.source, Pool):
                return supply, supply.source
        return None

    def _sites(self, promised: Ints) -> Sources:
        """`promised` are the sites of those in screening, who already take up room."""
        sites = self.trial.sites
        taken = np.append(self.candidates.site[self.candidate[: self.kept]], promised)
        room = sites.cap - np.bincount(taken[taken >= 0], minlength=len(sites.cap))
        never, began = np.full(len(room), math.inf), np.maximum(sites.opens, self._since)
        ramp = self.trial.operations.ramp_up or 0.0
        return Sources(sites.opens, never, began, sites.rate, room, ramp)

    def _pieces(self, supply: Supply, pool: Pool, failure: float) -> Sources:
        trial = self.trial
        origin = trial.sponsor.accrual_starts[supply.stage or 0]
        if pool.over is None:
            rates = pieces(pool.rate)
            names = (
                [f"accrual.rate.{i}" for i in range(len(rates))] if rates[1:] else ["accrual.rate"]
            )
            rate = [trial.value(name, each) for name, each in zip(names, rates, strict=True)]
        else:
            if self._spread[0] != supply.key:
                self._spread = supply.key, self._rate_to_spread(supply, pool, failure)
            rate = [self._spread[1]]
        edges = origin + np.array([0, *pool.changes_at, math.inf])
        began, room = np.full(len(rate), max(origin, self._since)), np.full(len(rate), math.inf)
        ramp = 0.0 if rate[0] == math.inf else trial.operations.ramp_up or 0.0
        return Sources(edges[:-1], edges[1:], began, np.array(rate), room, ramp)

    def _rate_to_spread(self, supply: Supply, pool: Pool, failure: float) -> float:
        """n Poisson points, scaled by the next one, are n sorted uniforms."""
        trial, known = self.trial, len(self.candidates.point)
        over = trial.value("accrual.over", pool.over or 0.0)
        overrun = self.kept - trial.plan.earlier_patients
        last, count = max(supply.patients - overrun, 1) + (pool.spacing == "poisson"), known
        passed = NO_FLOATS
        while len(passed) < last:
            count += last - len(passed) + count // 4
            drawn = self._draw(known, count, failure, (supply, pool))
            passed = drawn.point[drawn.passes]
        return float(passed[last - 1] - self._spent) / over if over else math.inf

    def items(self) -> Iterable[Item]:
        candidates, items = self.candidates, self._items(self.entry, "randomised")
        if self.trial.operations.screening or self.trial.plan.strata:
            refused = candidates.ready.copy()
            refused[self.candidate] = math.inf
            items += self._items(refused, "screen failure")
        return sorted(items)

    def log(self, item: Item) -> None:
        if item.what == "randomised":
            site = int(self.candidates.site[self.candidate[item.subject]])
            self.trial.log(item.what, patient=item.subject, site=site)
        else:
            self.trial.log(item.what, site=int(self.candidates.site[item.subject]))


def _joined(known: int, past: Floats, drawn: Floats) -> Floats:
    return replanned(past, known, drawn)

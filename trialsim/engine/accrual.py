"""Accrual: candidates arrive, are screened, and are randomised while the trial has room."""

import functools
import math
from collections.abc import Callable, Iterable

import numpy as np

from trialsim.contract.draws import Floats, Ints
from trialsim.engine.arrivals import Sources, pooled
from trialsim.engine.candidates import Candidates, admitted, draw_comers, failure_share
from trialsim.engine.clock import ACCRUAL
from trialsim.engine.randomisation import assign
from trialsim.engine.state import State
from trialsim.engine.stream import NO_FLOATS, NO_INTS, Item, Stream, replanned
from trialsim.scenario.operations import Accrual as Pool
from trialsim.scenario.operations import pieces

_CROWD = 100  # nobody else starts screening when this many for each free place would pass it


class Accrual(Stream):
    name, priority = "accrual", ACCRUAL

    candidates = Candidates()
    # One row a patient, in order of randomisation.
    entry = NO_FLOATS
    arm = NO_INTS
    stratum = NO_INTS
    candidate = NO_INTS

    kept = 0  # the rows that the last plan left as they were
    _real = 0  # the rows that a trial under way has given
    _planned = False
    full_at = math.inf
    since = 0.0  # when recruitment last began after a stop
    _start = 0.0  # of the plan under way
    _spent = 0.0  # the cumulative rate at that start
    _arrivals: Callable[[float], tuple[Floats, Ints, float]] | None = None  # that plan, to a month
    _spread = ("", 0.0)  # a pool's key, and the rate that its `over` implies

    def randomised(self, by: float) -> int:
        return int(self.entry.searchsorted(by, "right"))

    def screened(self) -> int:
        """How many have begun screening by now."""
        return int(self.candidates.arrives.searchsorted(self.trial.env.now, "right"))

    def turned_away(self) -> int:
        """How many have ended screening by now without a place."""
        now = self.trial.env.now
        return int(np.count_nonzero(self.candidates.ready <= now)) - self.randomised(now)

    @property
    def stopped(self) -> bool:
        """Paused or full, as last planned."""
        return self.since > self.trial.env.now or self.full_at < self.trial.env.now

    @property
    def ran_dry(self) -> bool:
        """Nobody else will come, though the stage has room and nothing has paused it."""
        trial, plan = self.trial, self.trial.plan
        if self.full_at < math.inf or trial.sponsor.resumes == math.inf:
            return False
        size = plan.earlier_patients + plan.stages[plan.stage].patients
        return self.randomised(trial.env.now) == len(self.entry) < size

    def plan(self) -> None:
        trial, now, state = self.trial, self.trial.env.now, self.trial.state
        again, self._planned = self._planned, True
        if again:
            self.kept = max(self.randomised(now), self._real)
            if self._arrivals is not None:
                self._keep_the_past(self._arrivals)
        elif state is not None:
            self._take_over(state)
        self._start = max(now, trial.sponsor.resumes)
        if self._start > now or self.stopped:
            self.since = self._start
        if state is not None:
            self._start = max(self._start, state.data.cutoff)
        limit, chosen = trial.plan.limit, NO_INTS
        if limit <= self.kept:
            filled = float(self.entry[limit - 1]) if limit else now
            self.full_at = filled if filled > now else min(self.full_at, now)
        elif self._start == math.inf:
            self.full_at = math.inf
        else:
            chosen = self._recruit(limit - self.kept)
        self.candidate = replanned(self.candidate, self.kept, chosen)
        self.entry = self.candidates.ready[self.candidate]
        self.stratum = self.candidates.stratum[self.candidate]
        arm = assign(trial.protocol.design, trial.plan, self.stratum, self.kept, trial.uniforms)
        self.arm = replanned(self.arm, self.kept, arm)
        if not again:
            self.kept = 0  # even real patients are new to the other streams

    def _take_over(self, state: State) -> None:
        data = state.data
        self.kept = self._real = count = len(data.entry)
        site = np.full(count, -1) if state.site is None else state.site
        everyone = np.ones(count, np.bool_)
        self.candidates = Candidates(
            np.zeros(count), everyone, data.stratum, data.entry, data.entry, site
        )
        self.candidate, self.entry, self.arm = np.arange(count), data.entry, data.arm

    def _keep_the_past(self, arrivals: Callable[[float], tuple[Floats, Ints, float]]) -> None:
        now = self.trial.env.now
        self._arrivals = None
        self.candidates = self.candidates.first(max(self.screened(), self._real))
        # The clock of arrivals stands still while accrual is stopped, so nobody is lost.
        if (until := min(now, self.full_at)) > self._start:
            self._spent = arrivals(until)[2]
        self._spent = float(self.candidates.point.max(initial=self._spent))

    def _recruit(self, wanted: int) -> Ints:
        """Plan the candidates who fill the trial, and give those who are randomised, in order."""
        trial, past, pool = self.trial, self.candidates, self.trial.operations.accrual
        known, waiting = len(past.point), NO_INTS
        if trial.sites.real:
            pool = None
        # A real trial has people in screening at its cut-off, so no gap follows that.
        flowing = trial.state is not None and self.since < trial.state.data.cutoff
        if known:  # those still in screening get a place only if it ends while accrual is open
            in_time = (past.ready > trial.env.now) & (past.ready >= self._start)
            in_time[: self._real] = False
            waiting = np.flatnonzero(in_time & admitted(trial.plan, past))
        sources = self._pool(pool) if pool else self._sites(past.site[waiting])
        failure = failure_share(trial)
        count = math.ceil(wanted / max(1 - failure, 1e-12) * (1.2 if failure else 1))
        while True:
            comers = draw_comers(trial, past, count, even=bool(pool and pool.spacing == "even"))
            if flowing:
                comers = comers._replace(takes=None)
            enrols = admitted(trial.plan, comers)
            if pool and pool.over is not None:  # it spreads those who are needed, and no others
                comers = comers.first(int(enrols.cumsum().searchsorted(wanted - len(waiting))) + 1)
            pick = NO_FLOATS if pool else trial.uniforms("site", known + count)[known:]
            self._arrivals = functools.partial(
                sources.arrivals, comers.point, pick, enrols, self._spent, self._start
            )
            arrives, site, _ = self._arrivals(math.inf)
            everyone, chosen = (
                past.then(comers.placed(arrives, site)),
                enrols[: len(site)].nonzero()[0],
            )
            if known or comers.takes is not None:
                chosen = np.concatenate([waiting, known + chosen])
                chosen = chosen[everyone.ready[chosen].argsort(kind="stable")]
            chosen = chosen[:wanted]
            self.full_at = everyone.ready.item(chosen[-1]) if len(chosen) == wanted else math.inf
            # Enough were drawn if the sources ran dry, or nobody later could finish in time.
            if len(arrives) < count or arrives[-1] >= self.full_at:
                break
            if self.full_at < math.inf and np.count_nonzero(enrols) > _CROWD * wanted:
                break
            count = 2 * count + 16
        if len(chosen) < len(everyone.point):  # nobody starts screening once the trial is full
            began = int(everyone.arrives.searchsorted(self.full_at))
            everyone = everyone.first(max(known, began, int(chosen.max(initial=-1)) + 1))
        self.candidates = everyone
        return chosen

    def _sites(self, promised: Ints) -> Sources:
        """`promised` are the sites of those in screening, who already take up room."""
        sites = self.trial.sites
        room = sites.cap
        if self.kept or len(promised):
            taken = np.concatenate([self.candidates.site[self.candidate[: self.kept]], promised])
            room = room - np.bincount(taken[taken >= 0], minlength=len(room))
        began, ramp = np.maximum(sites.opens, self.since), self.trial.operations.ramp_up or 0.0
        return Sources.of(sites.opens, sites.closes, began, sites.rate, room, ramp)

    def _pool(self, pool: Pool) -> Sources:
        trial = self.trial
        supply, _ = next(trial.sponsor.supplies())
        if pool.over is None:
            rates = tuple(
                trial.value(f"accrual.rate.{i}" if pool.changes_at else "accrual.rate", rate)
                for i, rate in enumerate(pieces(pool.rate))
            )
        else:
            if self._spread[0] != supply.key:
                self._spread = supply.key, self._rate_to_spread(pool, supply.patients)
            rates = (self._spread[1],)
        origin = trial.sponsor.accrual_starts[supply.since]
        ramp = 0.0 if rates[0] == math.inf else trial.operations.ramp_up or 0.0
        return pooled(rates, pool.changes_at, origin, max(origin, self.since), ramp)

    def _rate_to_spread(self, pool: Pool, patients: int) -> float:
        """n Poisson points, scaled by the next one, are n sorted uniforms."""
        trial, even = self.trial, pool.spacing == "even"
        overrun = self.kept - trial.plan.earlier_patients
        last = count = max(patients - overrun, 1) + (not even)
        while (comers := draw_comers(trial, self.candidates, count, even)).passes.sum() < last:
            count *= 2
        over = trial.value("accrual.over", pool.over or 0.0)
        return (
            float(comers.point[comers.passes][last - 1] - self._spent) / over if over else math.inf
        )

    def items(self) -> Iterable[Item]:
        refused = self.candidates.ready.copy()
        refused[self.candidate] = math.inf
        return sorted(
            self._items(self.entry, "randomised") + self._items(refused, "screen failure")
        )

    def log(self, item: Item) -> None:
        if item.what == "randomised":
            site = int(self.candidates.site[self.candidate[item.subject]])
            self.trial.log(item.what, patient=item.subject, site=site)
        else:
            self.trial.log(item.what, site=int(self.candidates.site[item.subject]))

"""Accrual: candidates arrive, are screened, and are randomised while the trial has room."""

import functools
import heapq
import math
from collections.abc import Callable, Iterable

import attrs
import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.subgroups import cells_of
from trialsim.engine.arrivals import Sources, pooled
from trialsim.engine.candidates import admitted, draw_candidates, failure_share
from trialsim.engine.clock import ACCRUAL
from trialsim.engine.quotas import quotas_left
from trialsim.engine.randomisation import assign
from trialsim.engine.setup import Pool, Setup
from trialsim.engine.stream import Item, PatientStream
from trialsim.engine.tables import NO_FLOATS, NO_INTS, Candidates, SiteTable, replanned
from trialsim.scenario.operations import pieces

_CROWD = 100  # stop drawing once this many for each free place are due to pass screening

# From a month to the times and sites of those who arrive by then, and the cumulative rate then.
_Arrivals = Callable[[float], tuple[Floats, Ints, float]]


@attrs.define(eq=False)
class Accrual(PatientStream):
    """Reads the site table and the plan in force, and writes who enters, when and on which arm.

    This is where a pause takes effect: `plan` starts the next arrivals at `status.resumes`. The
    cumulative rate stands still meanwhile, so those who had not yet arrived come later.
    """

    name, priority = "accrual", ACCRUAL

    sites: SiteTable
    setup: Setup
    needs_site: bool  # whether to work out which site each candidate comes from
    # Only a real trial sets these two: the number of its real patients, and their data's cut-off.
    _fixed_rows: int = 0
    _not_before: float = 0.0
    _start: float = 0.0  # the month from which the latest plan brings candidates
    _spent: float = 0.0  # the cumulative rate at that start: the arrivals expected by then
    _arrivals: _Arrivals | None = None  # of the latest plan
    _spread: tuple[str, float] = ("", 0.0)  # a pool's key, and the rate that its `over` implies

    def plan(self) -> None:
        patients, plan, now = self.patients, self.status.plan, self.clock.now
        if len(patients.entry):
            patients.kept = max(patients.randomised(now), self._fixed_rows)
        if self._arrivals is not None:
            self._keep_the_past(self._arrivals)
        start = max(now, self.status.resumes)
        if start > now or patients.is_stopped(now):
            patients.recruiting_since = start
        self._start = max(start, self._not_before)
        if self.setup.screens or len(plan.eligible) < len(plan.strata):
            patients.all_enter = False
        limit, chosen = plan.limit, NO_INTS
        if limit <= patients.kept:
            filled = float(patients.entry[limit - 1]) if limit else now
            patients.full_at = filled if filled > now else min(patients.full_at, now)
        elif self._start == math.inf:
            patients.full_at = math.inf
        elif patients.all_enter:
            self._enrol_all(limit - patients.kept)
        else:
            chosen = self._screen(limit - patients.kept)
        self._randomise(chosen)

    def has_run_dry(self) -> bool:
        """Nobody else will come, though the stage has room and nothing has paused it."""
        patients, plan = self.patients, self.status.plan
        if patients.full_at < math.inf or self.status.resumes == math.inf:
            return False
        size = plan.earlier_patients + plan.stages[plan.stage].patients
        return patients.randomised(self.clock.now) == len(patients.entry) < size

    def _keep_the_past(self, arrivals: _Arrivals) -> None:
        """Forget the candidates who have not come yet, and note how far the rate has got."""
        patients, now = self.patients, self.clock.now
        self._arrivals = None
        past = patients.candidates.first(max(patients.screened(now), self._fixed_rows))
        if (until := min(now, patients.full_at)) > self._start:
            self._spent = arrivals(until)[2]
        self._spent = float(np.maximum.reduce(past.point, initial=self._spent))
        patients.candidates = past

    def _enrol_all(self, wanted: int) -> None:
        """Plan the candidates who fill a trial that turns nobody away."""
        patients, pool = self.patients, self._pool()
        sources = self._sites(NO_INTS) if pool is None else self._pieces(pool)
        new, _ = self._arrive(sources, pool, wanted, wanted)
        patients.full_at = new.ready.item(-1) if len(new.ready) == wanted else math.inf
        patients.candidates = patients.candidates.then(new)

    def _screen(self, wanted: int) -> Ints:
        """Plan enough candidates to fill the trial, and give those who are randomised, in order."""
        patients, past, pool = self.patients, self.patients.candidates, self._pool()
        known, waiting = len(past.point), self._in_screening()
        sources = self._sites(waiting) if pool is None else self._pieces(pool)
        failure = failure_share(self.status, self.random)
        count = math.ceil(wanted / max(1 - failure, 1e-12) * (1.2 if failure else 1))
        while True:
            new, enrols = self._arrive(sources, pool, count, wanted - len(waiting))
            everyone = past.then(new)
            chosen: Ints = np.concatenate([waiting, known + enrols[: len(new.point)].nonzero()[0]])
            chosen = chosen[everyone.ready[chosen].argsort(kind="stable")[:wanted]]
            full_at = everyone.ready.item(chosen[-1]) if len(chosen) == wanted else math.inf
            # Enough were drawn if the sources ran dry, or nobody later could finish in time.
            if len(new.point) < count or new.arrives[-1] >= full_at:
                break
            if full_at < math.inf and np.count_nonzero(enrols) > _CROWD * wanted:
                break
            count = 2 * count + 16
        # Nobody starts screening once the trial is full.
        began = int(everyone.arrives.searchsorted(full_at))
        patients.candidates = everyone.first(max(known, began, int(chosen.max(initial=-1)) + 1))
        patients.full_at = full_at
        return chosen

    def _in_screening(self) -> Ints:
        """The candidates who will pass it while accrual is open, and so have first claim."""
        past = self.patients.candidates
        if not len(past.point):
            return NO_INTS
        in_time = (past.ready > self.clock.now) & (past.ready >= self._start)
        in_time[: self._fixed_rows] = False
        return np.flatnonzero(in_time & admitted(self.status.plan, past))

    def _arrive(
        self, sources: Sources, pool: Pool | None, count: int, needed: int
    ) -> tuple[Candidates, Bools]:
        """The next `count` candidates, of whom `needed` are to enter, and who would be admitted."""
        past, even = self.patients.candidates, pool is not None and pool.accrual.spacing == "even"
        drawn = draw_candidates(self.status, self.random, past, count, even=even)
        if self.patients.recruiting_since < self._not_before:
            # A real trial had people in screening at its cut-off, so no gap follows that.
            drawn = drawn._replace(takes=None)
        enrols, pick = admitted(self.status.plan, drawn), NO_FLOATS
        if pool is None and self.needs_site:
            pick = self.random.uniforms("site", len(past.point) + count)[len(past.point) :]
        if pool and pool.accrual.over is not None:  # keep only enough to fill the trial
            drawn = drawn.first(int(enrols.cumsum().searchsorted(needed)) + 1)
        self._arrivals = functools.partial(
            sources.arrivals, drawn.point, pick, enrols, self._spent, self._start
        )
        arrives, site, _ = self._arrivals(math.inf)
        return drawn.placed(arrives, site), enrols

    def _randomise(self, chosen: Ints) -> None:
        """Give the `chosen` candidates, or else all who are new, a row and an arm."""
        patients, kept = self.patients, self.patients.kept
        entry, stratum = patients.candidates.ready, patients.candidates.stratum
        if patients.all_enter:
            patients.candidate = np.arange(len(entry))
        else:
            patients.candidate = replanned(patients.candidate, kept, chosen)
            entry, stratum = entry[patients.candidate], stratum[patients.candidate]
        plan, cell = self.status.plan, stratum
        if plan.regions:
            patients.region = self._regions_of(patients.candidate)
            cell, _ = cells_of(plan, stratum, patients.region)
        arm = assign(self.setup.design.given, plan, cell, self.random)
        if kept:
            arm[:kept] = patients.arm[:kept]
        patients.entry, patients.stratum, patients.arm = entry, stratum, arm
        patients.stage = self.status.stages_of(len(entry))

    def _regions_of(self, candidates: Ints) -> Ints:
        return self.sites.region[self.patients.candidates.site[candidates]]

    # Where candidates come from

    def _pool(self) -> Pool | None:
        """The pool in force; None if candidates come from sites."""
        stage = self.status.plan.stage
        return None if stage < self.sites.pool_replaced_until else self.setup.pools[stage]

    def _sites(self, promised: Ints) -> Sources:
        """`promised` are the candidates in screening, who already take up room."""
        sites, patients = self.sites, self.patients
        room = sites.cap
        if self.setup.has_caps and (patients.kept or len(promised)):
            taken = patients.candidates.site[
                np.append(patients.candidate[: patients.kept], promised)
            ]
            room = room - np.bincount(taken[taken >= 0], minlength=len(room))
        began = np.maximum(sites.opens, patients.recruiting_since)
        ramp = self.status.operations.ramp_up or 0.0
        sources = Sources.of(sites.opens, sites.closes, began, sites.rate, room, ramp)
        # A forecast's recruiters have no region, and their fitted rates stand for the limits.
        if not self.status.operations.regions or sites.region.min(initial=0) < 0:
            return sources
        enrolled = self._regions_of(patients.candidate[: patients.kept])
        quotas = quotas_left(self.status, enrolled, self._regions_of(promised))
        return sources.within(sites.region, quotas)

    def _pieces(self, pool: Pool) -> Sources:
        """Each piece of a pool's rate is like a site that opens and closes."""
        rates = pool.rates or self._drawn_rates(pool)
        origin = self.status.accrual_starts[pool.supply.since]
        began = max(origin, self.patients.recruiting_since)
        ramp = 0.0 if rates[0] == math.inf else self.status.operations.ramp_up or 0.0
        return pooled(rates, pool.accrual.changes_at, origin, began, ramp)

    def _drawn_rates(self, pool: Pool) -> tuple[float, ...]:
        accrual, stage = pool.accrual, self.status.plan.stage
        if accrual.over is None:
            name = "accrual.rate.{}" if accrual.changes_at else "accrual.rate"
            rates = enumerate(pieces(accrual.rate))
            return tuple(self.random.per_trial(name.format(i), rate, stage) for i, rate in rates)
        if self._spread[0] != pool.supply.key:
            self._spread = pool.supply.key, self._rate_to_spread(pool)
        return (self._spread[1],)

    def _rate_to_spread(self, pool: Pool) -> float:
        """The rate at which the pool's patients enter `over` its time.

        That spreads them uniformly: n Poisson points, scaled by the next, are n sorted uniforms.
        """
        status, past, even = self.status, self.patients.candidates, pool.accrual.spacing == "even"
        overrun = self.patients.kept - status.plan.earlier_patients
        last = count = max(pool.supply.patients - overrun, 1) + (0 if even else 1)
        while True:
            drawn = draw_candidates(status, self.random, past, count, even=even)
            if np.count_nonzero(drawn.passes) >= last:
                break
            count *= 2
        over = self.random.per_trial("accrual.over", pool.accrual.over or 0.0, status.plan.stage)
        return float(drawn.point[drawn.passes][last - 1] - self._spent) / over if over else math.inf

    # For the trace

    def items(self) -> Iterable[Item]:
        refused = self.patients.candidates.ready.copy()
        refused[self.patients.candidate] = math.inf
        randomised = self._items_at(self.patients.entry, "randomised")
        return heapq.merge(randomised, self._items_at(refused, "screen failure"))

    def write(self, item: Item) -> None:
        patients, row = self.patients, item.subject
        if item.what == "randomised":
            site = int(patients.candidates.site[patients.candidate[row]])
            self.log.write(item.what, patient=row, site=site, arm=self._arm_of(row))
        else:
            self.log.write(item.what, site=int(patients.candidates.site[row]))

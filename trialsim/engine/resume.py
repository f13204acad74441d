"""Runs a trial that is already under way, from its patients so far and the looks it has held.

The engine still starts at month 0. Each process here is the usual one, except that it takes the
real patients in place of drawn ones, or the recorded answers in place of asking the rules. So the
plan is amended just as in any other trial, and only what follows the data's cut-off is simulated.
"""

import functools
import math

import attrs
import numpy as np

from trialsim.contract.data import Cut, with_columns
from trialsim.contract.decision import Decision
from trialsim.contract.draws import Draw, Floats, Ints, evenly, values
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plan import PlannedLook
from trialsim.engine.accrual import Accrual
from trialsim.engine.board import Board, Listener
from trialsim.engine.candidates import failure_share
from trialsim.engine.clock import CUT_OFF, Steps
from trialsim.engine.dsmb import Dsmb
from trialsim.engine.events import Events
from trialsim.engine.log import TraceRow
from trialsim.engine.looks import Looks
from trialsim.engine.real_trial import Recruiters, State, under_way
from trialsim.engine.rows import Row
from trialsim.engine.scans import Scans
from trialsim.engine.setup import Setup
from trialsim.engine.sites import SiteActivation
from trialsim.engine.tables import Candidates, Columns, KnownSurvival, ReadingColumns
from trialsim.engine.trial import Parts, Trial
from trialsim.scenario.operations import Loss

_QUANTILES = 2000  # stand for the distribution function of a draw, which has none


def resumed(
    setup: Setup,
    replicate: int,
    state: State,
    *,
    trace: list[TraceRow] | None = None,
    listener: Listener | None = None,
) -> Trial:
    """The trial, not yet run."""
    classes = _Sites, _Accrual, _Events, _Scans, _Looks, _Dsmb, _Board
    makers = [functools.partial(each, state=state) for each in classes]
    parts = Parts(*makers, needs_sites=state.recruiters is not None, admits=False)  # type: ignore[arg-type, misc]
    return Trial(setup, replicate, trace=trace, listener=listener, parts=parts)


@attrs.define(eq=False)
class _Sites(SiteActivation):
    state: State = attrs.field(kw_only=True)

    def plan(self) -> None:
        if self.state.recruiters is not None and self.clock.now <= self.state.data.cutoff:
            self._take(self.state.recruiters)
        super().plan()

    def _take(self, real: Recruiters) -> None:
        """The real recruiters stand for every source that is under way, a pool too."""
        sites, status, plan, count = self.sites, self.status, self.status.plan, len(real.rate)
        cutoff, supplies = self.state.data.cutoff, status.supplies()
        self._begun = frozenset(s.key for s, t in supplies if under_way(s.source, t, cutoff))
        until = min(each.until for each in status.design.supplies if each.until > plan.stage)
        eligible = sum(plan.strata[name] for name in plan.eligible) if plan.strata else 1.0
        sites.opens, sites.closes = real.opens, real.closes
        sites.rate = real.rate / ((1 - failure_share(status, self.random)) * eligible)
        sites.cap, sites.until = np.full(count, math.inf), np.full(count, float(until))
        sites.pool_replaced_until = until
        if plan.regions:
            sites.region = np.full(count, -1)


@attrs.define(eq=False)
class _Accrual(Accrual):
    state: State = attrs.field(kw_only=True)
    _has_planned: bool = False

    def plan(self) -> None:
        if self._has_planned:
            super().plan()
            return
        self._has_planned = True
        patients, data, count = self.patients, self.state.data, len(self.state.data.entry)
        site = np.full(count, -1) if self.state.site is None else self.state.site
        everyone = np.ones(count, np.bool_)
        patients.candidates = Candidates(
            np.zeros(count), everyone, data.stratum, data.entry, data.entry, site
        )
        patients.candidate, patients.entry, patients.arm = np.arange(count), data.entry, data.arm
        self._fixed_rows, self._not_before = count, data.cutoff
        super().plan()
        patients.kept = 0  # even the real patients are new to the other streams

    def _regions_of(self, candidates: Ints) -> Ints:
        """Those who come from a fitted recruiter are shared out as the real patients are."""
        real, site = self.state.data.region, self.patients.candidates.site
        region = np.append(self.sites.region, -1)[site]
        region[: len(real)] = real
        like = real[(self.random.uniforms("region", len(site)) * len(real)).astype(np.int64)]
        return np.where(region < 0, like, region)[candidates]


@attrs.define(eq=False)
class _Events(Events):
    state: State = attrs.field(kw_only=True)

    def plan(self) -> None:
        patients, state, is_first = self.patients, self.state, not self.patients.outcome
        super().plan()
        if not is_first:
            return
        count = len(state.data.entry)
        u = functools.partial(self.random.uniforms, count=count, owner="model, given data")
        dropout = {name: self._given_stayed(name) for name in patients.dropout}
        lost = {name: state.dropout(name, each[:count]) for name, each in dropout.items()}
        patients.baseline = _real_first(state.data.baseline, patients.baseline, count)
        patients.outcome = _real_first(state.outcomes(self.truth, u), patients.outcome, count)
        patients.dropout = _real_first(lost, dropout, count)

    def _given_stayed(self, name: str) -> Floats:
        """The times of dropout, given how long each real patient has stayed already."""
        patients, dropout = self.patients, self.status.operations.dropout
        if dropout is None:
            return patients.dropout[name]
        stayed = np.zeros(len(patients.entry))
        stayed[: len(self.state.data.entry)] = self.state.followed(name)
        reviewed = self.status.plan.endpoints[name].reviews or name
        loss: Loss = dropout.endpoints.get(name) or dropout.endpoints.get(reviewed, dropout)
        if loss.time is None:
            return stayed + patients.dropout[name]  # a constant hazard has no memory
        u = self.random.per_patient(patients, 0, "engine", "dropout")
        times = np.empty(len(u))
        for arm, rows in patients.new_rows_by_arm(self.status.plan.arms):
            time = loss.time[arm] if isinstance(loss.time, dict) else loss.time
            times[rows] = _beyond(time, stayed[rows], u[rows])  # type: ignore[arg-type]
        return times


def _beyond(time: float | Draw, stayed: Floats, u: Floats) -> Floats:
    """Values of a draw, each from the part of its distribution that lies beyond `stayed`."""
    gone = evenly(time, _QUANTILES).searchsorted(stayed) / _QUANTILES
    share = np.minimum(gone + (1 - gone) * u, np.nextafter(1, 0))
    return np.maximum(values(time, share), stayed)


def _real_first(real: Columns, drawn: Columns, count: int) -> Columns:
    """The drawn columns, with real values in their first `count` rows where there are any."""
    both = {k: np.concatenate([real[k], drawn[k][count:]]) for k in drawn.keys() & real.keys()}
    return FrozenDict({**drawn, **both})


@attrs.define(eq=False)
class _Scans(Scans):
    """What the data hold has been reported as it stands, and nothing else has."""

    state: State = attrs.field(kw_only=True)

    def _lags(self) -> Floats:
        lags, real = super()._lags(), self.state.lag
        if not self.patients.kept and real is not None:
            np.copyto(lags[: len(real)], real, where=~np.isnan(real))
        return lags

    def _detect(self, name: str, endpoint: Endpoint) -> KnownSurvival:
        drawn, seen = super()._detect(name, endpoint), self.state.data[name]
        rows = np.flatnonzero(seen.event)
        time, detected, ends = drawn.time.copy(), drawn.detected.copy(), drawn.ends.copy()
        time[rows], ends[rows] = seen.time[rows], math.inf
        date = self.patients.entry + time
        detected[rows] = date[rows]
        reported = self._reported(detected, drawn.lag, rows)
        return drawn._replace(time=time, date=date, detected=detected, reported=reported, ends=ends)

    def _read(self, name: str, endpoint: Endpoint) -> ReadingColumns:
        drawn, seen = super()._read(name, endpoint), self.state.data[name]
        value, date, rows = drawn.value.copy(), drawn.date.copy(), np.flatnonzero(~seen.pending)
        value[rows], date[rows] = seen.value[rows], np.minimum(date[rows], self.state.data.cutoff)
        return ReadingColumns(value, date, self._reported(date, self.patients.lag, rows))

    def _reported(self, detected: Floats, lag: Floats, known: Ints) -> Floats:
        """The `known` rows are reported by the data's cut-off, and the others after it."""
        cutoff = self.state.data.cutoff
        reported: Floats = np.maximum(detected + lag, np.nextafter(cutoff, math.inf))
        reported[known] = np.minimum(detected[known] + lag[known], cutoff)
        return reported


@attrs.define(eq=False)
class _Looks(Looks):
    """Holds the recorded looks when they really fell, whatever their triggers, and then goes on.

    So a look that has fallen due since the last recorded one is held when it fell due.
    """

    state: State = attrs.field(kw_only=True)

    def run(self) -> Steps:
        for held in self.state.looks:
            yield self.clock.at(held.cutoff, CUT_OFF)
            look = self._skip_to(held.number)
            lock = self._lock_after(look, held.cutoff)
            yield self.clock.at(lock if held.acted is None else min(lock, held.acted), CUT_OFF)
            self.previous = held.cutoff
            stage = self.status.stages_of(len(self.state.data.entry))
            everyone = with_columns(self.state.data, stage=stage)
            if held.answers is not None:
                everyone = everyone.as_of(held.cutoff)
            yield self.handover.send(look, everyone)
            self._go_past(look)
        yield from super().run()

    def _skip_to(self, number: int) -> PlannedLook:
        look = self.status.plan.look(number)
        if look.stage != self.status.plan.stage or number < self.awaited:
            raise ScenarioError(
                f"look {number} cannot come next: the trial waits for look "
                f"{self.awaited}. Give the record of each look that has been held."
            )
        while self.awaited < number:
            self._skip(self.status.plan.look(self.awaited), "it was not held")
        return look


@attrs.define(eq=False)
class _Dsmb(Dsmb):
    state: State = attrs.field(kw_only=True)

    def _dates(self, look: PlannedLook) -> tuple[float, float]:
        (met, acts), held = super()._dates(look), self.state.held(look.number)
        if held is not None and held.acted is not None:
            acts = max(held.acted, self.clock.now)
        return min(met, acts), acts

    def _record(self, row: Row) -> None:
        if (held := self.state.held(row["look"])) is not None:
            row |= held.counts
        super()._record(row)

    def _estimate_after_overrun(self, look: PlannedLook) -> None:
        if self.state.held(look.number) is None:
            super()._estimate_after_overrun(look)


@attrs.define(eq=False)
class _Board(Board):
    state: State = attrs.field(kw_only=True)

    def recommend(self, planned: PlannedLook, data: Cut, everyone: Cut) -> Decision:
        held = self.state.held(planned.number)
        if held is None or held.answers is None:
            return super().recommend(planned, data, everyone)
        rules = self.setup.looks[planned.number - 1].rules
        self.answers = [(asked, held.answers[asked.rule.name]) for asked in rules]
        return self._combined(planned)

    def heeds(self, planned: PlannedLook) -> bool:
        held = self.state.held(planned.number)
        return super().heeds(planned) if held is None else held.followed

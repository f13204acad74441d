"""Runs the engine from a real trial's state, each time with a new draw from the fits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from trialsim.contract.data import Cut, Patients, ReadingData, SurvivalData, sealed
from trialsim.contract.draws import Draw, Floats, mean
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hidden_columns import arms_if_known, months_of_leaving
from trialsim.contract.plan import Plan
from trialsim.contract.units import for_each_arm
from trialsim.engine.real_trial import Recruiters, State
from trialsim.engine.resume import resumed
from trialsim.engine.setup import Obey, Setup
from trialsim.engine.trial import Trial
from trialsim.live.data import provenance_of
from trialsim.live.forecasting.basis import Basis
from trialsim.live.forecasting.contact import Contact, contact_of
from trialsim.live.forecasting.enrolment import AccrualDraw, PooledFit, SiteFit
from trialsim.live.forecasting.futures import FittedFuture, ReadingFit, Split, group_of
from trialsim.live.forecasting.hazards import DrawnCurve, HazardFit
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.operations import Dropout, Loss, Schedule

_GOLDEN = (math.sqrt(5) - 1) / 2


class WhatIf(NamedTuple):
    more_sites: int = 0
    start_up: float = 0.0  # from the cut-off
    pace: float = 1.0

    def recruiters(self, drawn: AccrualDraw, cutoff: float, rng: np.random.Generator) -> Recruiters:
        real = drawn.recruiters
        if self.more_sites:
            if math.isnan(drawn.site_mean):
                raise ScenarioError(
                    "the data name no sites, so it is not known what one more would bring. Give "
                    "the number that there are now, with --sites."
                )
            real = drawn.with_sites(self.more_sites, cutoff + self.start_up, rng)
        return real._replace(rate=real.rate * self.pace)


NO_CHANGE = WhatIf()


class Projection:
    """The fits to a trial's data, from which any number of futures can be made."""

    accrual: PooledFit | SiteFit | None = None  # None leaves it to the scenario

    def __init__(
        self, basis: Basis, *, models: Sequence[str], lag: float | None, seed: int
    ) -> None:
        data, design, given = basis.data.cut, basis.design, basis.given
        self.design, self.endpoint, self.held = design, basis.endpoint, basis.held
        self._given, self._patients = given, _as_planned(data.patients, design.plan)
        self.blinded = arms_if_known(self._patients) is None
        self.contacts: dict[str, Contact] = {}
        self.dropouts: dict[str, HazardFit] = {}
        self.fits: dict[str, HazardFit | ReadingFit] = {}
        self._seen: dict[str, SurvivalData | ReadingData] = {}
        self.cutoff, self.stated_lag, self.seed = data.cutoff, lag, seed
        for name, declared in design.plan.endpoints.items():
            seen = data[name]
            if isinstance(seen, SurvivalData):
                contact = self.contacts[name] = contact_of(
                    seen,
                    self.cutoff,
                    dropout_known=provenance_of(basis.data).dropout_known[name],
                    follow_up=declared.follow_up,
                    lag=lag,
                )
                self.dropouts[name] = HazardFit(
                    contact.dropout_time, contact.dropped, models=models
                )
                seen = _as_followed(seen, contact, declared, design)
            self._seen[name] = seen
            if given is None:
                self.fits[name] = self._fit(name, declared, models)
        self.lag, self._own_lags = self._lags(lag)
        self._setups: dict[Obey, Setup] = {}

    def trial(
        self,
        replicate: int,
        obey: Obey,
        *,
        effect: CompiledTruth | None = None,
        what_if: WhatIf = NO_CHANGE,
    ) -> Trial:
        """One future, not yet run. Blinded data take their hazard ratios from `effect`."""
        rng, plan = np.random.default_rng([self.seed, replicate]), self.design.plan
        if obey not in self._setups:
            nobody = CompiledTruth(plan.arms, (), (), (), {})
            self._setups[obey] = Setup(self.design, nobody, "forecast", self.seed, obey)
        common = self._setups[obey]
        laws = {name: fit.draw(rng) for name, fit in self.fits.items()}
        design = self._with_fitted_operations(
            {name: fit.draw(rng) for name, fit in self.dropouts.items()}
        )
        split = self._split(effect, common, replicate) if self.blinded else None
        future = FittedFuture(plan.endpoints, laws, self._patients.baseline, split)
        truth = self._given or CompiledTruth(
            plan.arms, (future,), ((),), (plan.endpoints,), {}, None, plan.strata
        )
        # Accrual draws last, so that a what-if leaves everything else as it was.
        data, recruiters = self._completed(future, rng), None
        if self.accrual is not None:
            recruiters = what_if.recruiters(self.accrual.draw(rng), self.cutoff, rng)
        state = State(data, self.held, recruiters=recruiters, lag=self._own_lags)
        return resumed(common.varied(design, truth), replicate, state)

    def _fit(self, name: str, declared: Endpoint, models: Sequence[str]) -> HazardFit | ReadingFit:
        seen, (group, groups) = self._seen[name], group_of(self._patients, self.blinded)
        if isinstance(seen, ReadingData):
            return ReadingFit(name, seen.value, group, groups, declared.kind == "binary")
        # Multiples of the golden ratio spread the events evenly between their scans. If all were
        # put at the midpoints, the hazard would seem to be zero at first.
        spread = np.cumsum(seen.event) * _GOLDEN % 1
        occurred = seen.last_free + spread * (seen.time - seen.last_free)
        return HazardFit(occurred, seen.event, group=group, groups=groups, models=models)

    def _lags(self, stated: float | None) -> tuple[float | Draw | None, Floats | None]:
        """The reporting lag, and each patient's own. None leaves either to the scenario."""
        contact, operations = self.contacts.get(self.endpoint), self.design.operations[0]
        if contact is None:
            return stated, None
        plan, unseen = self.design.plan, mean(contact.lags)
        by_arm: list[Any] = for_each_arm(operations.reporting_lag or 0.0, plan.arms)
        planned = max(map(mean, by_arm))
        schedule = getattr(operations, f"{plan.endpoints[self.endpoint].read}s", None)
        if schedule is not None:  # on average, half an interval passes unseen even without a lag
            unseen -= float(_intervals(contact.time, schedule, plan).mean()) / 2
        # Data that were cleaned for a lock understate the lag, so a longer planned one stands.
        if stated is None and unseen < planned:
            return None, None
        if schedule is None:
            return contact.lags, contact.lag
        return max(unseen, stated or 0.0), None

    def _with_fitted_operations(self, dropouts: Mapping[str, DrawnCurve]) -> CompiledDesign:
        changes: dict[str, Any] = {}
        if dropouts:
            (_, first), *others = dropouts.items()
            changes["dropout"] = Dropout(time=first, endpoints={k: Loss(time=v) for k, v in others})
        if self.lag is not None:
            changes["reporting_lag"] = self.lag
        operations = tuple(attrs.evolve(each, **changes) for each in self.design.operations)
        # Each read is fitted as the data show it, with its reader's errors and censoring.
        return attrs.evolve(self.design, operations=operations, readers=())

    def _split(self, effect: CompiledTruth | None, setup: Setup, replicate: int) -> Split:
        plan = self.design.plan
        shares, ratios = np.array([plan.allocation.get(arm, 0.0) for arm in plan.arms]), [1.0]
        drawn = effect and effect.drawn(setup.randomness.of_truth(replicate))[0]
        ratios += [drawn.effect(self.endpoint, arm, None) if drawn else 1 for arm in plan.arms[1:]]
        return Split(np.array(ratios), shares / shares.sum())

    def _completed(self, future: FittedFuture, rng: np.random.Generator) -> Cut:
        """The data, with a draw of what they leave open: who has left, and who is in which arm."""
        patients = self._patients
        leaves, u = rng.random((2, len(patients)))
        if future.split is not None:
            law, seen = future.laws.get(self.endpoint), self._seen[self.endpoint]
            if isinstance(law, DrawnCurve) and isinstance(seen, SurvivalData):
                outlived = law.levels[patients.stratum] * law.shape.at(seen.time)
                arm = future.split.arms(outlived, seen.event, u)
            else:  # nothing that has been seen tells the arms apart
                arm = future.split.arms(np.zeros(len(u)), np.zeros(len(u), np.bool_), u)
            patients = attrs.evolve(patients, arm=sealed(arm))
        endpoints = {}
        for name, seen in self._seen.items():
            changes: dict[str, Any] = {"patients": patients}
            if isinstance(seen, SurvivalData):
                lost = leaves < self.contacts[name].lost
                changes["left"] = np.where(lost, seen.entry + seen.time, months_of_leaving(seen))
            endpoints[name] = attrs.evolve(seen, **changes)
        return Cut(patients, self.cutoff, endpoints)


def _as_planned(patients: Patients, plan: Plan) -> Patients:
    """A plan that was made for want of a scenario has no strata, and one arm if it is blinded."""
    zeros = sealed(np.zeros(len(patients), np.int64))
    return attrs.evolve(
        patients,
        arms=plan.arms,
        strata=tuple(plan.strata),
        arm=arms_if_known(patients) if len(plan.arms) > 1 else zeros,
        stratum=patients.stratum if plan.strata else zeros,
    )


def _as_followed(
    seen: SurvivalData, contact: Contact, declared: Endpoint, design: CompiledDesign
) -> SurvivalData:
    """The data with the interval in which each event is fitted.

    If the engine will simulate scans, an event lies between its scan and the one before.
    Otherwise it stands at its date.
    """
    scans, last_free = design.operations[0].scans, contact.time
    if scans is not None and declared.read == "scan":
        given = (seen.last_free < seen.time).any()
        planned = np.maximum(seen.time - _intervals(seen.time, scans, design.plan), 0)
        last_free = np.where(seen.event, seen.last_free if given else planned, contact.time)
    return attrs.evolve(seen, time=sealed(contact.time.copy()), last_free=sealed(last_free.copy()))


def _intervals(time: Floats, schedule: Schedule, plan: Plan) -> Floats:
    """The planned interval that ends at each time, on the control's schedule."""
    times, last = schedule.planned(plan.arms)[0]
    return np.append(np.diff(times), last)[np.searchsorted(times[1:], time - schedule.window)]

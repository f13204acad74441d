"""Blinded re-estimation: the size follows the pooled variance, rate or hazard."""

import math
from typing import ClassVar

import attrs
import numpy as np

from trialsim.analysis import series
from trialsim.analysis.comparisons import NO_INFORMATION
from trialsim.analysis.keys import Alpha
from trialsim.analysis.prediction.completion import dropout_rate
from trialsim.analysis.scores import benefit_over_margin, require_effect
from trialsim.contract.data import SurvivalData
from trialsim.contract.decision import Decision
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints
from trialsim.contract.repeated_data import CountData
from trialsim.contract.triggers import walk
from trialsim.contract.units import EndpointName, PositiveMonths, ScaledCount, Share
from trialsim.stats import normal

CAPPED = "size_capped"
_SPARE = 2.33  # standard errors, so that a count of readings is reached in 99% of trials


@attrs.frozen(kw_only=True)
class BlindedSize(ReadsEndpoints):
    """Resizes the stage so that its last look has `power` at `effect`, from pooled data alone.

    Readings follow the pooled variance or rate. For survival it sets the events, and then the
    patients who would give those `by` a month at the pooled hazard.
    """

    effect: float  # the hazard ratio, other ratio or difference to be found
    max_patients: ScaledCount  # of those that the last look analyses
    min_patients: ScaledCount | None = None  # by default those planned
    power: Share = 0.9
    alpha: Alpha = 0.025
    margin: float | None = None
    by: PositiveMonths | None = None
    endpoint: EndpointName | None = None

    _summarised: ClassVar[tuple[str, ...]] = ("new_patients", "new_events", "new_readings")

    def prepare(self, plan: Plan) -> "BlindedSize":
        if len(plan.arms) < 2:
            raise ScenarioError("this sizes a comparison with a control. Add a second arm.")
        endpoint = self._endpoint(plan)
        require_effect(plan, endpoint, self.effect, "effect")
        require_effect(plan, endpoint, self.margin, "margin")
        if self._benefit(plan) <= 0:
            raise ScenarioError("this is no benefit. Give the effect to be found.", at=("effect",))
        if (self.by is None) == (series.unit(plan, endpoint) == "events"):
            raise ScenarioError(
                "this is the month by which the events are wanted. A survival endpoint needs it, "
                "and no other has it.",
                at=("by",),
            )
        for number in plan.asked:
            self._require_room(plan, number, endpoint)
        return attrs.evolve(self, endpoint=endpoint)

    def _require_room(self, plan: Plan, number: int, endpoint: str) -> None:
        stage, unit = plan.look(number).stage, series.unit(plan, endpoint)
        last, planned = plan.last_look(stage), series.planned_patients(plan, stage)
        waits = any(part.after == "accrual_closes" for _, part in walk(last.trigger))
        follows = series.target(plan, last.number, endpoint) or (waits and unit == "readings")
        counts = sum(getattr(part, unit) is not None for _, part in walk(last.trigger))
        if last.number == number or not follows or counts > 1:
            raise ScenarioError(
                f"this resizes a stage's last look, from an earlier one. Ask it before look "
                f"{last.number}, and make that count {endpoint} {unit}, once."
            )
        least = self.min_patients or planned
        if self.max_patients < least:
            raise ScenarioError(f"give at least {least}.", at=("max_patients",))
        series.require_within_cap(plan, stage, self.max_patients)

    def decide(self, look: Look) -> Decision:
        plan, endpoint = look.plan, self._endpoint(look.plan)
        about, data = plan.endpoints[endpoint], look.data[endpoint]
        variance = kind_of(about).pooled_variance(data, about.at)
        if not variance:
            return Decision.proceed().flag(NO_INFORMATION).because("the data are too few")
        if isinstance(data, CountData):
            variance += self._for_unequal_rates(data, plan, about.at or 1.0)
        needed = variance * self._size_per_variance(plan)
        planned = series.planned_patients(plan, plan.stage)
        counted = series.target(plan, plan.last_look(plan.stage).number, endpoint) or 0
        targets: dict[str, int] = {}
        if isinstance(data, SurvivalData):
            events = max(math.ceil(needed), 0 if self.min_patients else counted)
            values = {"hazard": float(data.event.sum() / data.midpoint.sum())}
            expected = self._events_by(self.by or 0.0, values["hazard"], look)
            wanted = float(len(data.entry) + expected.searchsorted(events))
            patients = self._within_limits(wanted, planned)
            if wanted > self.max_patients:  # the last of those events could take decades
                late = self._events_by(2 * (self.by or 0.0), values["hazard"], look)
                events = min(events, max(int(late[-1]), counted))
            targets["events"] = min(events, patients)
        else:
            values, read = {"variance": variance}, int(data.read.sum())
            usable = read / int((~data.pending).sum()) if read else 1.0  # the rest are missing
            if counted and read:
                usable /= 1 + _SPARE * math.sqrt((1 - usable) * (1 / read + 1 / needed))
            wanted = needed / usable
            patients = self._within_limits(wanted, planned)
            if counted:  # what is needed, as far as the patients allow
                least = max(counted * (self.min_patients or planned) // planned, 1)
                targets["readings"] = max(min(math.ceil(needed), int(patients * usable)), least)
        sizes = {"patients": patients, **targets}
        own = max(plan.stages[plan.stage].patients + patients - planned, 0)
        told = listed(f"{size:,} {what}" for what, size in sizes.items())
        decision = (
            Decision.proceed(**values, **{f"new_{what}": size for what, size in sizes.items()})
            .resize(patients=own, **targets)
            .because(f"the pooled data call for {told}")
        )
        return decision.flag(CAPPED) if wanted > self.max_patients else decision

    def _for_unequal_rates(self, data: CountData, plan: Plan, months: float) -> float:
        """What `effect` adds to the variance, by splitting the pooled rate between the arms."""
        control = plan.allocation[plan.arms[0]] / sum(plan.allocation.values())
        factor = (control + (1 - control) * self.effect) * (1 - control + control / self.effect)
        return float((factor - 1) * data.exposure.sum() / (data.count.sum() * months))

    def _within_limits(self, patients: float, planned: int) -> int:
        return math.ceil(min(max(patients, self.min_patients or planned), self.max_patients))

    def _events_by(self, month: float, hazard: float, look: Look) -> Floats:
        """The events to expect with no more patients, with one more, and so on up to the most."""
        plan, endpoint = look.plan, self._endpoint(look.plan)
        data, follow_up = look.data[endpoint], plan.endpoints[endpoint].follow_up or math.inf
        leaving = hazard + dropout_rate(data, data.midpoint, data.entry + follow_up > look.cutoff)

        def chances(entry: Floats, followed: Floats | float) -> Floats:
            left = np.maximum(np.minimum(month - entry, follow_up) - followed, 0)
            return np.asarray(hazard / leaving * -np.expm1(-leaving * left))

        expected = data.event.sum() + chances(data.entry, data.time)[data.at_risk].sum()
        entries = plan.expected_entries(self.max_patients - len(data.entry), look.cutoff)
        return np.asarray(expected + np.append(0, chances(entries, 0.0).cumsum()))

    def _size_per_variance(self, plan: Plan) -> float:
        """It is over all the open arms, and gives the power to the one with the least weight."""
        weights = plan.allocation
        control = weights[plan.arms[0]]
        own = min(weight for arm, weight in weights.items() if weight and arm != plan.arms[0])
        z = normal.critical_value(self.alpha) - normal.critical_value(self.power)
        return (z / self._benefit(plan)) ** 2 * sum(weights.values()) * (1 / control + 1 / own)

    def _benefit(self, plan: Plan) -> float:
        return benefit_over_margin(plan.endpoints[self._endpoint(plan)], self.effect, self.margin)

    def _endpoint(self, plan: Plan) -> str:
        return self.endpoint or plan.endpoint(None, *KINDS)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        endpoint, stage = self._endpoint(plan), plan.look(plan.asked[0]).stage
        effect = f"a {kind_of(plan.endpoints[endpoint]).effect} of {self.effect:g} on {endpoint}"
        when = f", so that the events come by month {self.by:g}" if self.by else ""
        least = self.min_patients or series.planned_patients(plan, stage)
        return (
            f"resizes on pooled data for a power of {self.power:g} at {effect} and a one-sided "
            f"alpha of {self.alpha:g}{when}; from {least} to {self.max_patients} patients"
        )

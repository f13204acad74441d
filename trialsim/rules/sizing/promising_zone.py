"""Unblinded re-estimation of a trial's size, with a final test whose weights are fixed."""

import math
from collections.abc import Iterator

import attrs

from trialsim.analysis import series
from trialsim.analysis.boundaries.adjusted import ComparisonSoFar
from trialsim.analysis.boundaries.boundary import next_bounds
from trialsim.analysis.boundaries.sequential_test import SequentialTest
from trialsim.analysis.scores import Score
from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision, Value
from trialsim.contract.errors import ScenarioError
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.triggers import walk
from trialsim.contract.units import Probability, ScaledCount
from trialsim.rules.confirming.group_sequential import GroupSequential
from trialsim.stats import normal


@attrs.frozen(kw_only=True, eq=False)
class WeightedAsPlanned(SequentialTest):
    """A test whose last look weights the data before and after the resizing as first planned."""

    def score(self, look: Look, pair: Cut, values: dict[str, Value]) -> Score:
        """At the last look, the statistic of Cui, Hung and Wang, at the planned size."""
        test = super().score(look, pair, values)
        if not look.history or "new_size" not in (interim := look.history[-1].values):
            return test
        planned, then = self.boundaries[look.number].planned or 0, interim["information"]
        values["unweighted_z"] = test.z
        if not test.informative or test.size <= then:
            return attrs.evolve(test, z=0.0, size=planned, informative=False, information=0.0)
        before = interim["z"] * math.sqrt(then)
        since = (test.z * math.sqrt(test.size) - before) / math.sqrt(test.size - then)
        z = (before + since * math.sqrt(planned - then)) / math.sqrt(planned)
        resized = interim["new_size"] > planned  # so the weights are not the observed effect's
        information = None if resized else test.effect_information
        return attrs.evolve(test, z=z, size=planned, effect_information=information)

    def comparisons(self, look: Look, decision: Decision) -> Iterator[ComparisonSoFar]:
        """The last Z weights its two parts as planned, and their means follow their real sizes."""
        for each in super().comparisons(look, decision):
            if "unweighted_z" in decision.values:
                then, last = look.history[-1].values["information"], each.looks[look.number]
                added = series.size_of(look.data, look.plan, str(each.claim.endpoint)) - then
                slope = (then + math.sqrt((last.information - then) * added)) / last.slope
                each = attrs.evolve(
                    each, looks=each.looks | {look.number: last._replace(slope=slope)}
                )
            yield each


@attrs.frozen(kw_only=True)
class PromisingZone(GroupSequential):
    """A group-sequential test that enlarges the trial if its last interim look is promising.

    That is when conditional power at the observed effect lies in `zone`. The trial then grows
    until that reaches `power`, or as far as `max_events` and `max_patients` allow. The final test
    weights the data before and after the look as first planned, which keeps the error at alpha.
    """

    zone: tuple[Probability, Probability] = (0.3, 0.9)
    power: Probability = 0.9
    max_events: ScaledCount | None = None
    max_patients: ScaledCount | None = None  # of those that the last look analyses

    def decide(self, look: Look) -> Decision:
        test = self._preparation_for(look.plan)
        decision = GroupSequential.decide(self, look)
        # A non-binding stop that is ignored leaves a trial that may still be resized.
        goes_on = decision.verdict == "proceed" or not decision.binding
        if look.number != look.plan.asked[-2] or not goes_on or decision.flags or decision.claims:
            return decision
        boundary = test.boundaries[look.number]
        planned, read = boundary.planned or 0, test.columns[look.arms[1]].read
        held = (*(read(each.values) for each in look.history), read(decision.values))
        now, z = held[-1][0], float(decision.values["z"] or 0)
        if now >= planned:
            return decision
        share, last = test.alpha_of_arm(look.plan), boundary.looks[-1]
        bound = next_bounds(boundary, share, held, last, 1.0, planned, planned).bound
        # What the Z of the data to come must exceed, however many they are.
        needed = (bound * math.sqrt(planned) - z * math.sqrt(now)) / math.sqrt(planned - now)
        trend = max(z / math.sqrt(now), 1e-9)
        chance = normal.tail(needed - z * math.sqrt((planned - now) / now))
        low, high = self.zone
        zone = "unfavourable" if chance < low else "promising" if chance <= high else "favourable"
        size = planned
        if zone == "promising":
            wanted = now + (max(needed - normal.critical_value(self.power), 0) / trend) ** 2
            size = max(planned, math.ceil(min(wanted, self._largest_size(test))))
        values = {**decision.values, "conditional_power": chance, "zone": zone}
        resized = attrs.evolve(decision, values={**values, "new_size": float(size)})
        if size > planned:
            resized = self._enlarged(resized, test, size)
        return resized.because(
            lambda: (
                f"{decision.reason}; conditional power is {chance:.2f}, which is {zone}, so the "
                f"last look takes {size} {series.unit(test.plan, test.endpoint)}"
            )
        )

    def _is_plain(self) -> bool:
        return False  # it weights its stages

    def describe(self, plan: Plan) -> str:
        limits = {"events": self.max_events, "patients": self.max_patients}
        most = " and ".join(f"{limit} {what}" for what, limit in limits.items() if limit)
        return (
            f"{GroupSequential.describe(self, plan)}; at look {plan.asked[-2]}, conditional power "
            f"from {self.zone[0]:g} to {self.zone[1]:g} is raised towards {self.power:g}, with at "
            f"most {most}; the final test keeps the planned weights"
        )

    def _largest_size(self, test: SequentialTest) -> int:
        """The most events or readings that the last look may wait for."""
        planned = test.boundaries[test.plan.asked[-1]].planned or 0
        return self.max_events or planned * (self.max_patients or 0) // _patients(test.plan)

    def _enlarged(self, decision: Decision, test: SequentialTest, size: int) -> Decision:
        plan, last = test.plan, test.plan.asked[-1]
        if self.max_patients:  # patients grow in proportion
            planned, patients = test.boundaries[last].planned or size, _patients(plan)
            added = min(math.ceil(patients * size / planned), self.max_patients) - patients
            decision = decision.resize(patients=plan.stages[plan.look(last).stage].patients + added)
        if self.max_events:
            return decision.resize(events=size, look=last)
        if series.target(plan, last, test.endpoint):
            return decision.resize(readings=size, look=last)
        return decision

    def _make_preparation(self, plan: Plan) -> SequentialTest:
        if len(plan.arms) > 2:
            raise ScenarioError("this rule resizes one comparison. Keep one treatment arm.")
        test = super()._make_preparation(plan)
        stages = {plan.look(number).stage for number in plan.asked[-2:]}
        if len(plan.asked) < 2 or len(stages) > 1 or len(set(test.boundaries.values())) > 1:
            raise ScenarioError(
                "this rule resizes at its last interim look, for a final look in the same stage. "
                "Ask it at both, and at no stage that is analysed apart."
            )
        for key in ("rho", "gamma", "planned_events"):
            if getattr(self, key):
                raise ScenarioError(
                    "re-estimation needs information to grow with the events that the last look "
                    "counts. Remove this.",
                    at=(key,),
                )
        if not self.zone[0] < self.zone[1]:
            raise ScenarioError("give the lower end first, as in [0.3, 0.9].", at=("zone",))
        if not 0 < self.power < 1:
            raise ScenarioError("write a power above 0 and below 1, as 0.9.", at=("power",))
        self._require_room(plan, test)
        fields = attrs.asdict(test, recurse=False)
        fields["follows_resizing"] = False  # the errors are spent as first planned
        return WeightedAsPlanned(**fields)

    def _require_room(self, plan: Plan, test: SequentialTest) -> None:
        last, patients = plan.look(plan.asked[-1]), _patients(plan)
        planned = test.boundaries[last.number].planned
        if self.max_patients and self.max_patients <= patients:
            raise ScenarioError(
                f"{patients} patients are planned already. Raise it.", at=("max_patients",)
            )
        series.require_within_cap(plan, last.stage, self.max_patients or 0)
        if series.unit(plan, test.endpoint) == "readings":
            if self.max_events or not self.max_patients:
                raise ScenarioError(
                    f"'{test.endpoint}' has readings, not events. Give max_patients alone."
                )
            waits = any(part.after == "accrual_closes" for _, part in walk(last.trigger))
            if not waits and not series.target(plan, last.number, test.endpoint):
                raise ScenarioError(
                    "the last look would not wait for added patients. Make it count readings, "
                    "or wait after accrual_closes."
                )
        elif not planned:
            raise ScenarioError(
                f"the last look has no count of {test.endpoint} events to raise. Give it one."
            )
        elif not planned < (self.max_events or 0) <= (self.max_patients or patients):
            raise ScenarioError(
                f"give max_events above the {planned} planned, and no more than the "
                f"{self.max_patients or patients} patients; max_patients allows more of those.",
                at=("max_events",) if self.max_events else (),
            )


def _patients(plan: Plan) -> int:
    """Those planned for the rule's last look."""
    return series.planned_patients(plan, plan.look(plan.asked[-1]).stage)

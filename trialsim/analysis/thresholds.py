"""Rules that are one statistic and thresholds for each look."""

import math
from typing import ClassVar

import attrs

from trialsim.analysis.comparisons import columns, recordable, recorded, require_comparison
from trialsim.analysis.conclusions import conclude
from trialsim.analysis.keys import Thresholds, at_look, require_one_a_look
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import EndpointName


@attrs.frozen(kw_only=True)
class ThresholdRule:
    """Subclass it and write `measure`. An arm wins above `success` and fails below `futility`.

    A threshold is one number, or a list with a number or None for each look at which the rule is
    asked. A list for `futility` may leave out the last look. If a subclass has a field `margin`,
    its claims carry that margin.
    """

    success: Thresholds = None
    futility: Thresholds = None
    endpoint: EndpointName | None = None
    binding: bool = False  # whether a run must obey the futility stops
    stops: bool = True  # False claims a win and lets the trial go on

    keyword: ClassVar[str] = "statistic"  # its column in `results.looks`

    def measure(self, look: Look) -> float | None:
        """A number that is larger when treatment does better, or None without information.

        It is called for each open arm, with `look.data` holding that arm and its concurrent
        controls.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a measure(look) method")

    def prepare(self, plan: Plan) -> "ThresholdRule":
        """Refuses a design that the thresholds do not fit. A subclass's own should call it."""
        if type(self).measure is ThresholdRule.measure:
            raise ScenarioError("this rule has no statistic. Give it a measure(look) method.")
        self._require_arms(plan)
        require_one_a_look(self.success, "success", plan, last=True)
        require_one_a_look(self.futility, "futility", plan)
        for number in plan.asked:
            success, futility = self.thresholds(plan, number)
            if success is not None and futility is not None and futility > success:
                raise ScenarioError(
                    f"at look {number}, futility ({futility:g}) is above success ({success:g}). "
                    "Futility is for a statistic below its threshold, so lower it.",
                    at=("futility",),
                )
        return self

    def decide(self, look: Look) -> Decision:
        """Claims the arms that are above `success`, and drops those below `futility`."""
        measured, tests = {}, []
        for arm in look.data.patients.arms[1:] or look.plan.arms:
            data = look.concurrent(arm) if len(look.plan.arms) > 1 else look.data
            pair = look if data is look.data else attrs.evolve(look, data=data)
            value = measured[arm] = self.measure(pair)
            if value is not None and math.isnan(value):
                raise ScenarioError("measure gave NaN. Return None if there is no information.")
            tests.append(self._test_record(pair, value))
        values = recordable(columns(look, self.keyword, measured))
        return conclude(look, tests, values, stops=self.stops, binding=self.binding)

    def hypotheses(self, plan: Plan) -> list[Hypothesis] | None:
        """One for each arm, at the looks that have a `success`. None if the endpoint is open."""
        looks = tuple(n for n in plan.asked if self.thresholds(plan, n)[0] is not None)
        endpoint, margin = self._named_endpoint(plan), getattr(self, "margin", None)
        if not looks:
            return []
        if endpoint is None:
            return None
        arms = plan.arms[1:] or plan.arms
        return [Hypothesis(endpoint, arm, margin=margin, looks=looks) for arm in arms]

    def _require_arms(self, plan: Plan) -> None:
        require_comparison(plan)

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        """`pair` is the look that `measure` was given."""
        success, futility = self.thresholds(pair.plan, pair.number)
        endpoint, margin = self._named_endpoint(pair.plan), getattr(self, "margin", None)
        return recorded(pair.data, endpoint, self.keyword, value, success, futility, margin=margin)

    def _named_endpoint(self, plan: Plan) -> str | None:
        if not self.endpoint and len(plan.endpoints) == 1:
            return next(iter(plan.endpoints))
        return self.endpoint

    def describe(self, plan: Plan) -> str:
        """The statistic and its thresholds, as `trialsim check` prints them."""
        return f"{type(self).__name__} {self.keyword}: {self._describe_thresholds(plan)}"

    def thresholds(self, plan: Plan, number: int) -> tuple[float | None, float | None]:
        """Those for success and futility at a look; None where there is none."""
        return at_look(self.success, plan, number), at_look(self.futility, plan, number)

    def _describe_thresholds(self, plan: Plan) -> str:
        told = []
        for key, side, i in (("success", "above", 0), ("futility", "below", 1)):
            each = {number: self.thresholds(plan, number)[i] for number in plan.asked}
            shown = [f"{v:g} at look {number}" for number, v in each.items() if v is not None]
            if shown and len(set(each.values())) == 1:
                shown = [f"{each[plan.asked[0]]:g}"]
            if shown:
                told.append(f"{key} {side} {', '.join(shown)}")
                if key == "futility":
                    told[-1] += " (binding)" if self.binding else " (non-binding)"
        return "; ".join(told) or "recorded only"

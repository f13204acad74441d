"""One arm's estimates and intervals, adjusted for the looks and given on its effect's own scale."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import attrs

from trialsim.analysis import series
from trialsim.analysis.boundaries.effect_scale import EffectScale
from trialsim.contract.decision import Decision
from trialsim.contract.hypotheses import Claim
from trialsim.contract.look import Look
from trialsim.stats.sequential.inference import LookStatistics, inference_from

REPEATED, MEDIAN_UNBIASED = "repeated", "median_unbiased"
_COLUMNS = "information", "z", "bound", "futility_bound"

Columns = dict[str, Any]


class Adjusted(NamedTuple):
    """An estimate and its interval. They are None if the statistic stands for no one effect."""

    method: str
    look: int
    estimate: float | None
    lower: float | None
    upper: float | None
    p: float | None = None


@attrs.frozen(kw_only=True)
class ComparisonSoFar:
    """An arm's test at the looks held so far."""

    claim: Claim
    looks: dict[int, LookStatistics]  # by number
    alpha: float  # of one side
    scale: EffectScale | None
    two_sided: bool = False
    correlated: bool = True  # whether the information gives the looks' correlation

    @property
    def level(self) -> float:
        """That at which an interval agrees with the test."""
        return 1 - 2 * self.alpha

    def repeated(self, number: int) -> Adjusted:
        """The unadjusted estimate, with an interval that holds at all the looks together."""
        look = self.looks[number]
        return self._on_scale(REPEATED, number, look.z / look.slope, look.repeated_interval)

    def stagewise(self) -> Adjusted:
        """At the look that ended the test, or as if the latest had."""
        found = inference_from(list(self.looks.values()), self.alpha, self.two_sided)
        number = list(self.looks)[found.look - 1]
        adjusted = self._on_scale(MEDIAN_UNBIASED, number, found.estimate, found.interval)
        return adjusted._replace(p=found.p)

    def _on_scale(
        self, method: str, number: int, estimate: float, interval: tuple[float, float]
    ) -> Adjusted:
        if self.scale is None:
            return Adjusted(method, number, None, None, None)
        lower, upper = sorted(map(self.scale.effect, interval))
        return Adjusted(method, number, self.scale.effect(estimate), lower, upper)


def columns_by_look(look: Look, decision: Decision) -> Iterator[tuple[Claim, dict[int, Columns]]]:
    """For each arm that this decision tests, the looks of its series that had information."""
    numbers = series.series_of(look.plan, look.number)
    held = {each.number: each.values for each in look.history if each.number in numbers}
    held[look.number] = decision.values
    for test in decision.tests:
        if test.value is not None:
            suffix = f"_{test.arm}" if len(look.plan.arms) > 2 else ""
            own = {n: {key: row.get(key + suffix) for key in _COLUMNS} for n, row in held.items()}
            yield test.claim, {number: row for number, row in own.items() if row["information"]}


def with_estimates(decision: Decision, comparisons: Iterable[ComparisonSoFar]) -> Decision:
    """Another rule may end the trial, so each look gives what would be reported if it did."""
    for each in comparisons:
        for found in (each.repeated(max(each.looks)), each.stagewise()):
            method, number, value, lower, upper, p = found
            if each.scale and value is not None and lower is not None and upper is not None:
                decision = decision.estimate(
                    value,
                    each.scale.unit / each.looks[number].slope,
                    each.scale.scale,
                    endpoint=each.claim.endpoint,
                    arm=each.claim.arm,
                    method=method,
                    interval=(lower, upper),
                    level=each.level,
                    p=p,
                )
    return decision

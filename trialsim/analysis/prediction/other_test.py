"""Says where a pooled test, as predicted, is not the test that the design will make."""

from collections.abc import Callable, Iterator
from typing import Any

from trialsim.analysis import series
from trialsim.analysis.boundaries.foreseen import OtherRule, is_plain_test, spends_by_calendar
from trialsim.analysis.prediction.final_test import tested_by, testers_of
from trialsim.contract import registry
from trialsim.contract.plan import Plan
from trialsim.stats import normal

_NEAR = 0.05  # in Z, which moves a predictive probability by about 0.01


def notes_on_pooled(
    plan: Plan, endpoint: str, bound: float, but: Callable[[Any], bool]
) -> Iterator[str]:
    """`bound` is the Z that is predicted. `but` is true of the rules that themselves predict."""
    interims = (plan.look(number) for number in plan.asked)
    for stage in dict.fromkeys(look.stage for look in interims if not look.ends_stage):
        number = plan.last_look(stage).number
        for other in testers_of(plan, stage, but):
            tests_it = endpoint in tested_by(other)
            if tests_it and (made := _difference(plan, other, number, endpoint, bound)):
                yield (
                    f"it predicts a pooled Z above {bound:.3f}, and look {number} is decided by "
                    f"{made}, so the probability is not that of success. To predict that test, "
                    "write final_test: design. To keep this one, write final_test: pooled."
                )


def _difference(plan: Plan, other: OtherRule, last: int, endpoint: str, bound: float) -> str | None:
    """The other rule's test in words, unless it is the same."""
    rule, name = other.rule, registry.label(other.rule)
    varied = (getattr(rule, key, None) for key in ("margin", "stratified", "stratify_by_stage"))
    if not is_plain_test(rule, endpoint) or any(varied) or plan.covariates(endpoint):
        return name
    looks = tuple(n for n in series.series_of(other.briefing, last) if n <= last)
    sizes = series.planned_sizes(plan, looks, endpoint, series.final_size(plan, last, endpoint))
    if sizes is None or spends_by_calendar(rule):
        return None  # its last bound is not known yet, and is usually near
    own = other.z_bounds(plan, dict(zip(looks, sizes, strict=True)))[last][0]
    if own is None or abs(own - bound) < _NEAR:
        return None
    return f"{name} at {own:.3f}, as with alpha: {normal.tail(own):.3g}"

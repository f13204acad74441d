"""Notes on designs that break what a test assumes."""

import math

from trialsim.contract import registry
from trialsim.contract.plan import Plan


def changed_ratio(plan: Plan, mend: str) -> list[str]:
    """A note, if a test pools patients who were randomised at different ratios.

    `mend` is the sentence that tells the user what to do about it.
    """
    last = plan.look(plan.asked[-1])
    analysed = plan.stages[last.stage].analysed
    cause = _planned_change(plan, analysed)
    for look in plan.looks[: last.number - 1]:
        labels = map(registry.label, plan.rules_at(look.number))
        if look.stage in analysed and "adaptive_randomisation" in labels:
            cause = cause or f"look {look.number} may change the allocation ratio"
    if cause is None:
        return []
    return [
        f"{cause}, and this test pools the patients from before and after. If outcomes drift over "
        f"time, that favours one arm, and the error can be several times alpha. {mend}"
    ]


def _planned_change(plan: Plan, analysed: range) -> str | None:
    weights, ratios = plan.allocation, dict[str, float]()
    for number, stage in enumerate(plan.stages[: analysed.stop]):
        weights = stage.allocation or weights
        control = weights[plan.arms[0]]
        for arm in (arm for arm in plan.arms[1:] if weights.get(arm) and number in analysed):
            ratio = weights[arm] / control if control else math.inf
            if not math.isclose(ratios.setdefault(arm, ratio), ratio):
                return f"stage {stage.name} changes the ratio of {arm} to the control"
    return None

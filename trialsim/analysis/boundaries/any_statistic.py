"""Alpha spending for any standard normal statistic, whose looks are read back from its columns."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from trialsim.analysis.boundaries.spending import Spending, error_spending
from trialsim.analysis.series import series_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.look import Look
from trialsim.contract.units import Quantity
from trialsim.stats import bounds_from_alpha, normal

AS_MUCH = 1 - 1e-9  # a smaller fall in information than this is only rounding
_ALPHA = Quantity("share", low=0, high=0.5, above=True)


def spending_bound(
    look: Look,
    information: float,
    fraction: float,
    *,
    alpha: float = 0.025,
    spending: Spending = "obrien_fleming",
    parameter: float | None = None,
    suffix: str = "",
) -> dict[str, float]:
    """The `bound` for a Z with this `information`, when so much of the trial has passed.

    Record all that it returns as keywords, as the next look reads them back. The rule's last look
    spends what is left. A `suffix` keeps one comparison's columns from another's.
    """
    if not (information > 0 and fraction >= 0):
        raise ScenarioError(
            f"got information {information} and fraction {fraction}. Ask once both are above 0."
        )
    looks, alpha = series_of(look.plan, look.number), _ALPHA.read(alpha)
    time = 1.0 if look.number == looks[-1] else fraction
    function = error_spending(spending, parameter, alpha, len(looks))
    spent = function.by(looks.index(look.number), time, alpha)
    history = [each.values for each in look.history if each.number in looks]
    found = bound_columns(information, spent, history, suffix)
    return {key + suffix: value for key, value in found.items()}


def bound_columns(
    information: float | None, spent: float, history: Sequence[Mapping[str, Any]], suffix: str
) -> dict[str, float]:
    """`history` has the columns of the test's earlier looks."""
    held = [
        (each.get("information" + suffix), each["alpha_spent" + suffix])
        for each in history
        if each.get("alpha_spent" + suffix) is not None
    ]
    spent = max(spent, held[-1][1] if held else 0.0)
    own = {"alpha_spent": spent, "bound": bound([*held, (information, spent)])}
    return own if information is None else {**own, "information": information}


def bound(looks: Sequence[tuple[float | None, float]]) -> float:
    """The last bound, from each look's information and cumulative alpha.

    A look without information, or with less than an earlier one, is tested alone at the alpha
    that it adds. That holds the error whatever its correlation with the others.
    """
    levels: list[float] = []
    added: list[float] = []
    before, joint, step = 0.0, False, 0.0
    for information, spent in looks:
        step, before, joint = spent - before, spent, False
        if information is not None and information >= max(levels, default=0.0) * AS_MUCH:
            levels.append(max([information, *levels]))
            added.append(step)
            joint = len(levels) > 1
    if joint:
        return float(bounds_from_alpha(levels, list(itertools.accumulate(added)))[-1])
    return normal.critical_value(step) if step > 0 else math.inf

"""A hazard ratio that changes over time: its range, and how to judge and describe it."""

from collections.abc import Sequence

import numpy as np

from trialsim.contract.draws import Floats
from trialsim.outcomes.common import tidy

Ratio = float | tuple[float, float]  # constant, or its lowest and highest value over time


def to_judge_by(hazards: Ratio, cumulative: Ratio) -> Ratio:
    """The ratio by which a claim of benefit is judged true or false.

    Hazards can cross although one arm's survival is never below the other's. The claim is then
    plainly true or false, so this gives the ratio of cumulative hazards, which stays on one side of
    1.
    """
    return cumulative if _crosses(hazards) and not _crosses(cumulative) else hazards


def divided(arm: Floats | Sequence[float], control: Floats | Sequence[float]) -> Floats:
    """Ratios that are inf where only the control is zero, and NaN where both are."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(arm, control)


def span(ratios: Floats) -> Ratio:
    """The lowest and highest ratio, or one number if they are the same.

    A NaN, where neither arm has events, does not count. Arms that never have any are alike.
    """
    ratios = ratios[~np.isnan(ratios)]
    if not len(ratios):
        return 1.0
    low, high = tidy(ratios.min()), tidy(ratios.max())
    return low if low == high else (low, high)


def _crosses(ratio: Ratio) -> bool:
    return isinstance(ratio, tuple) and ratio[0] < 1 < ratio[1]


def in_words(hazards: Ratio, cumulative: Ratio) -> str:
    if not isinstance(hazards, tuple):
        return f"hazard ratio {hazards:.3g}"
    words = f"hazard ratio between {hazards[0]:.3g} and {hazards[1]:.3g} over time"
    if _crosses(cumulative):
        return f"{words} (the survival curves cross)"
    if _crosses(hazards):
        side = "below" if np.max(cumulative) <= 1 else "above"
        return f"{words} (survival is never {side} the control's)"
    return words

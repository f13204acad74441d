"""What the models' `with_effects` methods share."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.outcomes.common import Arms, tidy

T = TypeVar("T")
Effects = Mapping[str, Mapping[str, float]]  # by endpoint, then by arm


def moved_arms(
    values: Sequence[T], wanted: Mapping[str, float], arms: Arms, move: Callable[[T, float], T]
) -> FrozenDict[str, T]:
    """Each arm's value, once every arm in `wanted` has the control's, moved by its effect.

    An effect for the control itself then moves all arms alike.
    """
    found = dict(zip(arms, values, strict=True))
    for arm in arms[1:]:
        if arm in wanted:
            found[arm] = move(values[0], wanted[arm])
    if arms[0] in wanted:
        found = {arm: move(value, wanted[arms[0]]) for arm, value in found.items()}
    return FrozenDict(found)


def moved_means(
    means: Sequence[float], wanted: Mapping[str, float], arms: Arms
) -> FrozenDict[str, float]:
    """A sole arm has no control, so what is wanted for it is its own mean."""
    if len(arms) == 1:
        return FrozenDict({arms[0]: wanted.get(arms[0], means[0])})
    return moved_arms(means, wanted, arms, lambda mean, difference: tidy(mean + difference))


def moved_probabilities(
    chances: Sequence[float], wanted: Mapping[str, float], arms: Arms
) -> FrozenDict[str, float]:
    found = moved_means(chances, wanted, arms)
    for arm, chance in found.items():
        if not 0 <= chance <= 1:
            raise ScenarioError(f"arm '{arm}' would have a probability of {chance:g}.")
    return found


def scaled(values: Sequence[float], factor: float) -> tuple[float, ...]:
    return tuple(float(each * factor) for each in values)


def must_unlink(
    effects: Effects, arms: Arms, reading: str, is_like_control: Callable[[str, str], bool]
) -> bool:
    """Whether survival must stop depending on a reading for these effects to be exact.

    While it depends on it, an arm's effects are exact only if the arm is like the control in both
    endpoints. `is_like_control(endpoint, arm)` says whether the arm's own parameters for an
    endpoint are the control's already.
    """
    no_effect = {"os": 1.0, reading: 0.0}
    named = {arm for wanted in effects.values() for arm in wanted if arm != arms[0]}
    for arm in named:
        for endpoint, neutral in no_effect.items():
            wanted = effects.get(endpoint, {})
            if not (wanted[arm] == neutral if arm in wanted else is_like_control(endpoint, arm)):
                return True
    return False

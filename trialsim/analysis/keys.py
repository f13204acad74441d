"""The kinds of value that many rules take, and thresholds that are given look by look."""

from typing import Annotated, Literal

from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan
from trialsim.contract.units import Probability, Quantity

Alpha = Annotated[float, Quantity("share", low=0, high=0.5, above=True)]
Dating = Literal["midpoint", "detection"]
Draws = Annotated[int, Quantity(low=1, high=100_000)]
# One for all the looks at which a rule is asked, or a list with one for each.
Thresholds = float | tuple[float | None, ...] | None
Probabilities = Probability | tuple[Probability | None, ...] | None


def choose_reading(plan: Plan, name: str | None, *kinds: str) -> str:
    """As `plan.endpoint`, for a rule's key `reading`. Its errors name that key."""
    try:
        return plan.endpoint(name, *kinds)
    except ScenarioError as error:
        problem = str(error).replace("as in endpoint:", "as in reading:")
        raise ScenarioError(problem, at=("reading",)) from None


def at_look(given: Thresholds, plan: Plan, number: int) -> float | None:
    if not isinstance(given, (tuple, list)):
        return given
    place = plan.asked.index(number)
    return given[place] if place < len(given) else None


def require_one_a_look(given: Thresholds, key: str, plan: Plan, *, last: bool = False) -> None:
    """A list needs an entry for each look. It may leave out the last, unless `last` is set."""
    asked = len(plan.asked)
    if isinstance(given, tuple | list) and len(given) not in (asked, asked if last else asked - 1):
        raise ScenarioError(
            f"there are {len(given)} thresholds, and the rule is asked at {asked} looks. "
            "Give one for each, with null where there is none, or one number for all.",
            at=(key,),
        )


def check_per_look(given: Thresholds, key: str, plan: Plan) -> None:
    """As `require_one_a_look`, and at least one look must have a threshold."""
    require_one_a_look(given, key, plan)
    if all(at_look(given, plan, number) is None for number in plan.asked):
        raise ScenarioError("no look has a threshold. Give a probability.", at=(key,))


def per_look_in_words(given: Thresholds, plan: Plan) -> str:
    if not isinstance(given, tuple | list):
        return f"{given:g}"
    each = zip(plan.asked, given, strict=False)
    return ", ".join(f"{value:g} at look {number}" for number, value in each if value is not None)

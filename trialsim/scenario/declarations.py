"""Asks a rule what it tests, and checks the answer."""

import inspect
from collections.abc import Collection, Iterable
from typing import Any

import attrs

from trialsim.contract.errors import Path, ScenarioError, unknown
from trialsim.contract.guard import guarded
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.plan import Plan
from trialsim.contract.subgroups import subgroups_of
from trialsim.contract.units import SHARE, Quantity


def declared(rule: Any, plan: Plan, at: Path) -> tuple[Hypothesis, ...] | None:
    """The rule's hypotheses, each with its looks. None if it does not say."""
    if not _declares(rule, plan):
        return None
    with guarded(rule, at):
        given = rule.hypotheses(plan)
        if not isinstance(given, Iterable):
            return None
        found = list(given)
        # A user's rule may have a helper of this name, which declares nothing.
        if found and not any(isinstance(each, Hypothesis) for each in found):
            return None
        return tuple(_checked(each, plan) for each in found)


def _declares(rule: Any, plan: Plan) -> bool:
    try:
        inspect.signature(rule.hypotheses).bind(plan)
    except (AttributeError, TypeError):
        return False
    # What a built-in rule declares need not hold for a subclass that decides in its own way.
    return not _is_inherited(rule, "hypotheses") or _is_inherited(rule, "decide")


def _is_inherited(rule: Any, method: str) -> bool:
    """Whether the method is one of trialsim's own."""
    return str(getattr(getattr(rule, method), "__module__", "")).startswith("trialsim.")


def _checked(given: object, plan: Plan) -> Hypothesis:
    if not isinstance(given, Hypothesis):
        raise ScenarioError(f"hypotheses gave {given!r}. Give only trialsim.Hypothesis objects.")
    names: list[tuple[str, str, Collection[str]]] = [
        ("endpoint", given.endpoint, plan.endpoints),
        ("treatment arm", given.arm, plan.arms[1:] or plan.arms),
    ]
    if given.subgroup is not None:
        what = "subgroup" if plan.regions else "stratum"
        names.append((what, given.subgroup, subgroups_of(plan)))
    asked = [str(number) for number in plan.asked]
    names += [("look of this rule", str(number), asked) for number in given.looks]
    for what, name, known in names:
        if name not in known:
            raise ScenarioError(f"in its hypotheses: {unknown(what, name, known)}")
    return attrs.evolve(
        given,
        looks=tuple(sorted(map(int, given.looks))) or plan.asked,
        alpha=None if given.alpha is None else SHARE.read(given.alpha),
        margin=None if given.margin is None else Quantity().read(given.margin),
    )

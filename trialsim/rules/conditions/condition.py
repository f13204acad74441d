"""A condition on a look's data, and the figures that it compares."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import attrs
import numpy as np

from trialsim.analysis.comparisons import require_comparison
from trialsim.analysis.scores import observed, require_effect, score
from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.draws import exactly_one
from trialsim.contract.endpoints import benefit_sign, kind_of, kinds_counted_in
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.repeated_data import CountData
from trialsim.contract.subgroups import rows_in
from trialsim.contract.units import ArmName, EndpointName, Quantity, SubgroupName

Figure = Literal["patients", "events", "readings", "mean", "sd", "effect", "z"]
_Bound = Annotated[float, Quantity("share")]
_COMPARED = ("effect", "z")


@attrs.frozen(kw_only=True)
class Condition:
    """A figure `of` the analysed data is `above` or `below` a value; or `any` or `all` of several.

    An `effect` or a `z` is an arm's against the control, by default the best open arm's. The other
    figures pool the arms, unless one is named.
    """

    of: Figure | None = None
    endpoint: EndpointName | None = None
    arm: ArmName | None = None
    subgroup: tuple[SubgroupName, ...] = ()  # any of these strata, in any of these regions
    above: _Bound | None = None
    below: _Bound | None = None
    any: "tuple[Condition, ...] | None" = None
    all: "tuple[Condition, ...] | None" = None

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "of", "any", "all")
        has_bound = self.above is not None or self.below is not None
        if self.of is None and (has_bound or self.endpoint or self.arm or self.subgroup):
            raise ScenarioError("any and all only join conditions. Move the other keys inside.")
        if self.of is None and not (self.any or self.all):
            raise ScenarioError("the list is empty. Give at least one condition.")
        if self.of and not has_bound:
            raise ScenarioError("there is nothing to compare with. Give above or below.")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ScenarioError("no value is both above and below these. For either, use any.")

    def __str__(self) -> str:
        if parts := self.any or self.all:
            words = [str(part) if part.of else f"({part})" for part in parts]
            return (" or " if self.any else " and ").join(words)
        sides = {"above": self.above, "below": self.below}
        bounds = [f"{side} {bound:g}" for side, bound in sides.items() if bound is not None]
        return f"{column_of(self).replace('_', ' ')} {listed(bounds)}"


def leaves(condition: Condition) -> Iterator[Condition]:
    if condition.of:
        yield condition
    for part in condition.any or condition.all or ():
        yield from leaves(part)


def column_of(leaf: Condition) -> str:
    """The name of its figure's column, as in `os_effect_of_low_in_positive`."""
    name = "analysed_patients" if leaf.of == "patients" else f"{leaf.endpoint}_{leaf.of}"
    name += f"_of_{leaf.arm}" if leaf.arm else ""
    return f"{name}_in_{'_'.join(leaf.subgroup)}" if leaf.subgroup else name


def needs_arms(leaf: Condition) -> bool:
    return leaf.of in _COMPARED or leaf.arm is not None


def settled(condition: Condition, plan: Plan) -> Condition:
    """With each figure's endpoint filled in; an error if one does not fit."""
    for key in ("any", "all"):
        if parts := getattr(condition, key):
            each = []
            for i, part in enumerate(parts):
                with within(key, i):
                    each.append(settled(part, plan))
            return attrs.evolve(condition, **{key: tuple(each)})  # type: ignore[arg-type]
    if needs_arms(condition):
        require_comparison(plan)
    if condition.of == "patients":
        return condition
    kinds = list(KINDS) if condition.of in _COMPARED else kinds_counted_in("readings")
    if condition.of == "events":
        kinds = [*kinds_counted_in("events"), "binary"]
    endpoint = plan.endpoint(condition.endpoint, *kinds)
    if condition.of in _COMPARED and condition.arm == plan.arms[0]:
        raise ScenarioError("that is the control. Name a treatment arm.", at=("arm",))
    if condition.of == "effect":
        require_effect(plan, endpoint, condition.above, "above")
        require_effect(plan, endpoint, condition.below, "below")
    return attrs.evolve(condition, endpoint=endpoint)


def is_met(condition: Condition, figures: dict[str, float | None]) -> bool | None:
    """None if that turns on a figure that is missing."""
    if parts := condition.any or condition.all:
        each = [is_met(part, figures) for part in parts]
        if condition.any and True in each:
            return True
        if condition.all and False in each:
            return False
        return None if None in each else all(each)
    if (figure := figures[column_of(condition)]) is None:
        return None
    above, below = condition.above, condition.below
    return (above is None or figure > above) and (below is None or figure < below)


def figure_of(leaf: Condition, look: Look) -> float | None:
    plan, endpoint = look.plan, str(leaf.endpoint)
    if leaf.of not in _COMPARED:
        cut = _in_subgroup(look.data, leaf.subgroup)
        if leaf.arm is not None:
            cut = cut.where(np.array([arm == leaf.arm for arm in cut.arms])[cut.arm])
        return float(len(cut.entry)) if leaf.of == "patients" else _pooled(leaf.of, cut[endpoint])
    arms = [leaf.arm] if leaf.arm else look.arms[1:]
    pairs = [_in_subgroup(look.concurrent(arm), leaf.subgroup) for arm in arms]
    if leaf.of == "z":
        scores = (score(pair, plan, endpoint) for pair in pairs)
        return max((each.z for each in scores if each.informative), default=None)
    about, estimates = plan.endpoints[endpoint], (observed(pair, plan, endpoint) for pair in pairs)
    effects = [math.exp(e.value) if kind_of(about).is_ratio else e.value for e in estimates if e]
    return max(effects, key=lambda effect: benefit_sign(about) * effect, default=None)


def _in_subgroup(cut: Cut, names: tuple[str, ...]) -> Cut:
    for groups in (cut.patients.strata, cut.patients.regions):
        if chosen := [name for name in names if name in groups]:
            cut = cut.where(np.any([rows_in(cut.patients, name) for name in chosen], axis=0))
    return cut


def _pooled(figure: Figure | None, data: Any) -> float | None:
    if isinstance(data, SurvivalData):
        return float(data.event.sum())
    values = data.value[data.read]
    if figure == "events":
        return float((data.count if isinstance(data, CountData) else values).sum())
    if figure == "readings":
        return float(len(values))
    if figure == "sd":
        return float(values.std(ddof=1)) if len(values) > 1 else None
    return float(values.mean()) if len(values) else None

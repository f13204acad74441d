"""The page of a lecturer's own scenario, with a slider for each operation that it has."""

import re
import typing
from collections.abc import Mapping
from typing import Any

import attrs

from trialsim.contract import registry
from trialsim.contract.errors import Path, listed
from trialsim.contract.units import LikeHost, percent
from trialsim.scenario import paths
from trialsim.scenario.compiled import compiled
from trialsim.scenario.fields import fields_of, is_draw
from trialsim.scenario.scenario import Scenario, edited, parts_of, titles_of
from trialsim.scenario.titles import title_of
from trialsim.scenario.unstructure import unstructure
from trialsim.study import wording
from trialsim.study.timelines import levers
from trialsim.teach.page import File, Menu, Settings, Slider, TrialPage


def page_of(scenario: Scenario, design: str) -> TrialPage:
    """A slider scales a lever everywhere that the scenario gives it, as the tornado does."""
    found = {
        re.sub(r"\W+", "_", name): (name, places)
        for name, places in levers.levers_of(scenario).items()
        if all(_scaled(value, 2) is not None for value in places.values())
    }

    def file(settings: Settings) -> File:
        changes = {
            at: _scaled(paths.value_at(scenario, at), factor)
            for at, factor in _factors(found, settings).items()
        }
        whole: File = unstructure(parts_of(edited(scenario, changes)))
        for section in ("designs", "truths"):
            name = settings[section.removesuffix("s")]
            whole[section] = {name: whole[section][name]}
        return whole

    titles, plan = titles_of(scenario), compiled(scenario).designs[design].plan

    def menu(section: str, start: str) -> Menu:
        names = getattr(scenario, section)
        shown = {name: title_of(titles, section, name).replace("_", " ") for name in names}
        return Menu(section.removesuffix("s").capitalize(), shown, start)

    return TrialPage(
        key="trial",
        tab="Your trial",
        question=f"{scenario.name}: why does it take as long as it does?",
        background=f"Its arms are {listed(plan.arms)}, and it measures {listed(plan.endpoints)}. "
        "Each slider is a percentage of what the scenario gives, which stands in brackets.",
        task="Guess which slider moves the end most. Then look at the levers.",
        sliders={
            key: Slider(
                f"{name[0].upper()}{name[1:]}, % ({_given(scenario, places)})", 25, 300, 5, 100
            )
            for key, (name, places) in found.items()
        },
        menus={
            "design": menu("designs", design),
            "truth": menu("truths", list(scenario.truths)[-1]),
        },
        file=file,
    )


def _factors(
    found: Mapping[str, tuple[str, Mapping[Path, Any]]], settings: Settings
) -> dict[Path, float]:
    """Two levers may hold one place, as do all sites' start-up and one region's."""
    factors: dict[Path, float] = {}
    for key, (_, places) in found.items():
        if settings[key] != 100:
            for at in places:
                factors[at] = factors.get(at, 1.0) * settings[key] / 100
    return factors


def _scaled(value: Any, factor: float) -> Any:
    """The value times the factor, or None if it cannot be scaled.

    The result must go into a scenario file, so a draw is scaled through its own parameters.
    """
    if isinstance(value, Mapping | tuple):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        parts = {key: _scaled(each, factor) for key, each in items}
        if None in parts.values():
            return None
        return parts if isinstance(value, Mapping) else list(parts.values())
    if not is_draw(value):
        return levers.scaled(value, factor)
    kind: type = type(value)
    keys = [key for key, field in fields_of(kind).items() if _has_its_unit(field.hint)]
    if not (keys and registry.is_built_in(value)):
        return None
    return attrs.evolve(value, **{key: _scaled(getattr(value, key), factor) for key in keys})


def _has_its_unit(hint: Any) -> bool:
    return isinstance(hint, LikeHost) or any(map(_has_its_unit, typing.get_args(hint)))


def _given(scenario: Scenario, places: Mapping[Path, Any]) -> str:
    def told(at: Path, value: Any) -> str:
        unit = paths.unit_at(scenario, at)
        words = {"time": wording.span, "share": percent}.get(str(unit), wording.number)
        shown = re.sub(r" on average \(90% from .*?\)", "", wording.quantity(value, words))
        return shown + (" a month" if unit == "rate" else "")

    values = list(dict.fromkeys(told(at, value) for at, value in places.items()))
    return listed(values) if len(values) <= 3 else "several values"

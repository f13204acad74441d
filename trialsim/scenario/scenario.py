"""A scenario: arms, operations, truths and designs. One that exists has been checked."""

import datetime
import functools
import os
from collections.abc import Mapping
from pathlib import Path as FilePath
from typing import Annotated, Any

import attrs

from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import Path, ScenarioError, dotted, unknown
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import OutcomeModel
from trialsim.contract.units import ArmName, EndpointName, NonNegative, Quantity
from trialsim.files.endings import YAML, require_ending
from trialsim.files.writing import whole_file
from trialsim.scenario import grids, inheritance, paths, scaling, titles, yaml_text
from trialsim.scenario.compiled import CompiledScenario, compiled, located
from trialsim.scenario.design import Design
from trialsim.scenario.fields import fields_of, given
from trialsim.scenario.operations import Operations
from trialsim.scenario.structure import AtMost, Place, check_keys, structure
from trialsim.scenario.truth import Truth
from trialsim.scenario.unstructure import unstructure
from trialsim.scenario.value import Value

FORMAT = 1
_Share = Annotated[float, Quantity("share", low=0, high=1, above=True)]


@attrs.frozen(kw_only=True, slots=False)
class Scenario:
    """Takes the keys of a scenario file. Each part may be plain data, as in the file, and a
    plugin or a draw may be an object.
    """

    format: int = FORMAT
    name: str = "Unnamed scenario"
    start: datetime.date | None = None
    arms: Annotated[tuple[str, ...], AtMost(100)]
    doses: tuple[NonNegative, ...] | Mapping[ArmName, NonNegative] | None = None
    strata: Annotated[Mapping[str, _Share], AtMost(200)] = FrozenDict()
    endpoints: Mapping[EndpointName, Endpoint] = FrozenDict()
    operations: Operations = Operations()
    truths: Annotated[Mapping[str, OutcomeModel | Truth | tuple[OutcomeModel, ...]], AtMost(1000)]
    designs: Annotated[Mapping[str, Design], AtMost(1000)]
    value: Value | None = None
    sweep: grids.Grid | None = None
    optimize: grids.Search | None = None
    _source: yaml_text.Source | None = attrs.field(
        default=None, eq=False, repr=False, alias="_source"
    )
    _folder: str = attrs.field(default="", eq=False, repr=False, alias="_folder")
    _titles: titles.Titles = attrs.field(default=FrozenDict(), repr=False, alias="_titles")

    def __attrs_post_init__(self) -> None:
        references: list[tuple[str, str, Path]] = []
        try:
            found: dict[Path, str] = {}
            for section in titles.SECTIONS:
                rest, own = titles.taken_out(section, getattr(self, section), self._titles)
                object.__setattr__(self, section, rest)
                found |= own
            object.__setattr__(self, "_titles", FrozenDict(found))
            for key, field in fields_of(Scenario).items():
                if not key.startswith("_"):
                    place = Place((key,), references, folder=self._folder)
                    built = structure(getattr(self, key), field.hint, place)
                    object.__setattr__(self, key, built)
            _check_format(self.format)
            self._compiled.check(references)
        except ScenarioError as error:
            raise located(error, self._source) from error.__cause__

    def set(self, path: str | Mapping[str, Any], value: Any = None) -> "Scenario":
        """A copy with one value changed, as in `set("truths.target.hazard_ratio", 0.75)`.

        An item of a list is named by its position from 0, or by its name, and `*` means all.
        `None` removes a key. A value inside the operations that a design or a stage inherits is
        changed for it alone, and the others stay as they were. Changes that hold only together go
        in one call, as a mapping.
        """
        changes = {
            at: new
            for each, new in (path.items() if isinstance(path, Mapping) else [(path, value)])
            for at in self._compiled.places(each)
        }
        scales = {at: changes.pop(at) for at in list(changes) if scaling.is_scale(self, at)}
        made = self
        try:
            # Sizes first, so that events and single values have the last word on the looks.
            for at in (at for at in scales if at[-1] == "size"):
                made = edited(made, scaling.scaled(made, at, scales[at]))
            for at in (at for at in scales if at[-1] == "events"):
                changes = {**scaling.scaled(made, at, scales[at]), **changes}
        except scaling.ScaleError as error:
            raise located(ScenarioError(str(error), at=error.at), None) from None
        made = edited(made, changes)
        for at, new in scales.items():
            if not scaling.is_scale(made, at) or scaling.current(made, at) != round(float(new)):
                raise ScenarioError(f"{dotted(at)}: another change overrides this. Remove one.")
        return made

    def get(self, path: str) -> Any:
        """The value at a path, in months where it is a time; the first, if `*` means several."""
        for at in self._compiled.places(path):
            if at in self._titles:
                return self._titles[at]
            if scaling.is_scale(self, at):
                return scaling.current(self, at)
            # A design's `operations` are its own overrides. A value inside is the one in force.
            root = self._compiled.spelled_out if "operations" in at[:-1] else self
            return paths.value_at(root, at)
        return None

    def with_rules(self, rules: Mapping[str, Any], *, at: str | None = None) -> "Scenario":
        """One design, and beside it a copy for each rule, by name, with that rule in its place.

        `at` is a design, or one of its stages or looks, as in `seamless.futility`; by default,
        the first design. It may also be the path of a rule.
        """
        place = self._rule_place(at or next(iter(self.designs)))
        name = str(place[1])
        if name in rules:
            raise ScenarioError(f"'{name}' is the design's own name. Give the rule another.")
        copies = {
            new: paths.edited(self.designs[name], place[2:], rule) for new, rule in rules.items()
        }
        designs = {name: self.designs[name], **copies}
        made = edited(self, {("designs",): designs, ("optimize",): None})
        for new in rules:
            asked = [rule.at[2 : len(place)] for rule in compiled(made).designs[new].rules]
            if place[2:] not in asked:
                raise ScenarioError(
                    f"a rule at {dotted(place)} would never be asked, since stages or looks have "
                    f"their own. Name one of them, as in at='{name}.its_name'."
                )
        return made

    def _rule_place(self, at: str) -> Path:
        if at.startswith("designs.") and at not in self.designs:
            return paths.resolve(self, at)[0]
        places: dict[str, Path] = {}
        for name, design in self._compiled.designs.items():
            places[name] = ("designs", name)
            for look, place in zip(design.plan.looks, design.look_places, strict=True):
                places[f"{name}.{design.plan.stages[look.stage].name}"] = place[:-2]
                places |= {f"{name}.{key}": place for key in (look.name, look.number) if key}
        if at not in places:
            raise ScenarioError(unknown("place", at, places))
        return (*places[at], "rule")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that loads as an equal scenario: YAML, or JSON if the name ends in .json.

        Times are written in months.
        """
        require_ending(path, "a scenario", *YAML, ".json")
        write = (
            yaml_text.write_json if FilePath(path).suffix.lower() == ".json" else yaml_text.write
        )
        try:
            text = write(unstructure(parts_of(self)))
        except ScenarioError as error:
            raise located(error, None) from None
        with whole_file(path, replace=True) as part:
            part.write_text(text, encoding="utf-8")

    def __getstate__(self) -> dict[str, Any]:
        # A worker prepares the rules again, since what `prepare` makes need not be picklable.
        return {k: v for k, v in vars(self).items() if k != "_compiled"}

    @functools.cached_property
    def _compiled(self) -> CompiledScenario:
        return CompiledScenario(self, self._source, self._folder)


def parts_of(scenario: Scenario) -> dict[str, Any]:
    """The keys that a file of this scenario would hold."""
    return titles.put_back(_parts_without_titles(scenario), scenario._titles)


def _parts_without_titles(scenario: Scenario) -> dict[str, Any]:
    return {"format": FORMAT, **{k: v for k, v in given(scenario).items() if k[0] != "_"}}


def titles_of(scenario: Scenario) -> dict[str, dict[str, dict[str, str]]]:
    return titles.by_section(scenario._titles)


def from_data(
    data: Mapping[str, Any],
    source: yaml_text.Source | None,
    folder: str = "",
    known_titles: titles.Titles | None = None,
) -> Scenario:
    """From a file's keys. Its tables are looked for in `folder`."""
    try:
        _check_format(data.get("format", FORMAT))  # first: a newer one may have newer keys
        check_keys(data, Scenario, Place((), []))
    except ScenarioError as error:
        raise located(error, source) from None
    return Scenario(**data, _source=source, _folder=folder, _titles=known_titles or {})


def edited(scenario: Scenario, changes: Mapping[Path, Any]) -> Scenario:
    """A copy with new values at these exact places. None removes a key."""
    data = _parts_without_titles(scenario)
    # One change turns the objects on its path into data, which leave their defaults out. Another
    # may lead inside such a default, so all that the changes pass through is written out first.
    for place in sorted({at[:depth] for at in changes for depth in range(1, len(at))}, key=len):
        if (value := paths.value_at(scenario, place)) is not None:
            data = paths.edited(data, place, value)
    data, copied = inheritance.edited(data, changes)
    # A design or a truth that is replaced whole keeps its title, as it keeps its name.
    kept = {at: text for at, text in scenario._titles.items() if at not in changes}
    made = from_data(data, None, compiled(scenario).folder, kept)
    needless = inheritance.needless_copies(made, copied)
    return edited(made, dict.fromkeys(needless)) if needless else made


def _check_format(given: object) -> None:
    if str(given) not in (str(FORMAT), f"{FORMAT}.0"):
        newer = isinstance(given, int) and given > FORMAT
        mend = "It is from a newer trialsim; upgrade." if newer else f"Write format: {FORMAT}."
        raise ScenarioError(
            f"this trialsim reads format {FORMAT}, and the file says {given!r}. {mend}",
            at=("format",),
        )

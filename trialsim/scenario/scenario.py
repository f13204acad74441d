"""A scenario: arms, operations, truths and designs. One that exists has been checked."""

import datetime
import functools
import os
from collections.abc import Mapping
from pathlib import Path as FilePath
from typing import Annotated, Any

import attrs

from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import Path, ScenarioError, dotted, unknown, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import OutcomeModel
from trialsim.contract.units import EndpointName, Quantity
from trialsim.files.endings import YAML, require_ending
from trialsim.files.writing import whole_file
from trialsim.scenario import grids, inheritance, paths, scaling, yaml_text
from trialsim.scenario.design import Design
from trialsim.scenario.endpoints import settle
from trialsim.scenario.fields import fields_of, given
from trialsim.scenario.operations import Operations
from trialsim.scenario.protocol import Protocol, make_protocol
from trialsim.scenario.structure import AtMost, Place, check_keys, structure
from trialsim.scenario.truth import Truth, World
from trialsim.scenario.unstructure import unstructure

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
    strata: Annotated[Mapping[str, _Share], AtMost(200)] = FrozenDict()
    endpoints: Mapping[EndpointName, Endpoint] = FrozenDict()
    operations: Operations = Operations()
    truths: Annotated[Mapping[str, OutcomeModel | Truth | tuple[OutcomeModel, ...]], AtMost(1000)]
    designs: Annotated[Mapping[str, Design], AtMost(1000)]
    sweep: grids.Grid | None = None
    optimize: grids.Search | None = None
    _source: yaml_text.Source | None = attrs.field(
        default=None, eq=False, repr=False, alias="_source"
    )
    _folder: str = attrs.field(default="", eq=False, repr=False, alias="_folder")

    def __attrs_post_init__(self) -> None:
        references: list[tuple[str, str, Path]] = []
        try:
            for key, field in fields_of(Scenario).items():
                if not key.startswith("_"):
                    place = Place((key,), references, folder=self._folder)
                    built = structure(getattr(self, key), field.hint, place)
                    object.__setattr__(self, key, built)
            _check_format(self.format)
            self._check(references)
        except ScenarioError as error:
            raise self._located(error) from error.__cause__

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
            for at in self._places(each)
        }
        scales = {at: changes.pop(at) for at in list(changes) if scaling.is_scale(self, at)}
        edited = self
        try:
            # Sizes first, so that events and single values have the last word on the looks.
            for at in (at for at in scales if at[-1] == "size"):
                edited = edited._with(scaling.scaled(edited, at, scales[at]))
            for at in (at for at in scales if at[-1] == "events"):
                changes = {**scaling.scaled(edited, at, scales[at]), **changes}
        except scaling.ScaleError as error:
            raise _locate(ScenarioError(str(error), at=error.at), None) from None
        edited = edited._with(changes)
        for at, new in scales.items():
            if not scaling.is_scale(edited, at) or scaling.current(edited, at) != round(float(new)):
                raise ScenarioError(f"{dotted(at)}: another change overrides this. Remove one.")
        return edited

    def get(self, path: str) -> Any:
        """The value at a path, in months where it is a time; the first, if `*` means several."""
        for at in self._places(path):
            if scaling.is_scale(self, at):
                return scaling.current(self, at)
            # A design's `operations` are its own overrides. A value inside is the one in force.
            return paths.value_at(self._spelled_out if "operations" in at[:-1] else self, at)
        return None

    def _places(self, path: str) -> list[Path]:
        return paths.resolve(self._spelled_out, path, extra=scaling.KEYS)

    @functools.cached_property
    def _spelled_out(self) -> Any:
        return inheritance.spelled_out(self)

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
        made = self._with({("designs",): {name: self.designs[name], **copies}, ("optimize",): None})
        for new in rules:
            asked = [seat.at[2 : len(place)] for seat in made._protocols[new].seats]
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
        for name, protocol in self._protocols.items():
            places[name] = ("designs", name)
            for look, place in zip(protocol.plan.looks, protocol.look_places, strict=True):
                places[f"{name}.{protocol.plan.stages[look.stage].name}"] = place[:-2]
                places |= {f"{name}.{key}": place for key in (look.name, look.number) if key}
        if at not in places:
            raise ScenarioError(unknown("place", at, places))
        return (*places[at], "rule")

    def _with(self, changes: Mapping[Path, Any]) -> "Scenario":
        data, copied = inheritance.edited(self._parts(), changes)
        made = Scenario._from_data(data, None, self._folder)
        needless = inheritance.needless_copies(made, copied)
        return made._with(dict.fromkeys(needless)) if needless else made

    def _at(self, point: Mapping[str, Any]) -> "Scenario":
        """At one point of a grid, and without grids of its own."""
        if not point and self.sweep is None:
            return self
        return self.set({**point, "sweep": None, "optimize": None})

    def _swept(self, only: list[grids.Point] | None = None) -> list[tuple[grids.Point, "Scenario"]]:
        found = []
        for point in only or ([{}] if self.sweep is None else grids.points(self.sweep)):
            try:
                found.append((point, self._at(point)))
            except ScenarioError as error:
                problem = f"at {grids.in_words(point)}: {error}"
                raise self._located(ScenarioError(problem, at=("sweep",))) from error.__cause__
        return found

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that loads as an equal scenario: YAML, or JSON if the name ends in .json.

        Times are written in months.
        """
        require_ending(path, "a scenario", *YAML, ".json")
        write = (
            yaml_text.write_json if FilePath(path).suffix.lower() == ".json" else yaml_text.write
        )
        try:
            text = write(unstructure(self._parts()))
        except ScenarioError as error:
            raise _locate(error, None) from None
        with whole_file(path, replace=True) as part:
            part.write_text(text, encoding="utf-8")

    def __getstate__(self) -> dict[str, Any]:
        # A worker prepares the rules again, since what `prepare` makes need not be picklable.
        derived = ("_worlds", "_protocols", "_spelled_out")
        return {k: v for k, v in vars(self).items() if k not in derived}

    def _parts(self) -> dict[str, Any]:
        return {"format": FORMAT, **{k: v for k, v in given(self).items() if k[0] != "_"}}

    @staticmethod
    def _from_data(
        data: Mapping[str, Any], source: yaml_text.Source | None, folder: str = ""
    ) -> "Scenario":
        try:
            _check_format(data.get("format", FORMAT))  # first: a newer one may have newer keys
            check_keys(data, Scenario, Place((), []))
        except ScenarioError as error:
            raise _locate(error, source) from None
        return Scenario(**data, _source=source, _folder=folder)

    def _located(self, error: ScenarioError) -> ScenarioError:
        return _locate(error, self._source)

    @functools.cached_property
    def _worlds(self) -> Mapping[str, World]:
        return {
            name: World.of(truth, self.arms, ("truths", name), self.strata)
            for name, truth in self.truths.items()
        }

    @functools.cached_property
    def _protocols(self) -> Mapping[str, Protocol]:
        blank = Plan(
            arms=self.arms,
            strata=self.strata,
            endpoints=settle(self._worlds, self.endpoints),
            stages=(),
            looks=(),
            allocations=(),
            max_patients=None,
            eligible=tuple(self.strata),
        )
        return {n: make_protocol(n, d, self.operations, blank) for n, d in self.designs.items()}

    def _check(self, references: list[tuple[str, str, Path]]) -> None:
        for key in ("arms", "truths", "designs"):
            if not getattr(self, key):
                raise ScenarioError("this is empty. Give at least one.", at=(key,))
        for i, arm in enumerate(self.arms):
            if arm in self.arms[:i]:
                raise ScenarioError(f"two arms are called '{arm}'. Rename one.", at=("arms", i))
        if self.strata and abs((total := sum(self.strata.values())) - 1) > 1e-9:
            raise ScenarioError(f"the shares add up to {total:g}. Make that 1.", at=("strata",))
        stages = [stage for design in self.designs.values() for stage in design.all_stages]
        known = {
            "arm": list(self.arms),
            "stratum": list(self.strata),
            "endpoint": [name for world in self._worlds.values() for name in world.endpoints],
            "stage": [stage.name for stage in stages],
            "look": [look.name for stage in stages for look in stage.looks if look.name],
        }
        for what, name, at in references:
            if name not in known[what]:
                raise ScenarioError(unknown(what, name, dict.fromkeys(known[what])), at=at)
        for at, operations in self._all_operations():
            with within(*at, "operations"):
                operations.check_arms(self.arms)
        for world in self._worlds.values():
            world.rehearse(tuple(self.strata))
        _ = self._protocols
        searched = self.optimize.grid if self.optimize else None
        for at, grid in ((("sweep",), self.sweep), (("optimize", "grid"), searched)):
            with within(*at):
                for path in {} if grid is None else grids.points(grid)[0]:
                    with within(path):
                        self._check_grid_path(path)

    def _check_grid_path(self, path: str) -> None:
        for at in self._places(path):
            if len(at) == 1 and at[0] not in ("operations", "strata", "endpoints"):
                raise ScenarioError(f"{path} is the same throughout a run. Name a value inside.")

    def _all_operations(self) -> list[tuple[Path, Operations]]:
        found: list[tuple[Path, Operations]] = [((), self.operations)]
        for name, design in self.designs.items():
            found.append((("designs", name), design.operations))
            for s, stage in enumerate(design.stages or ()):
                found.append((("designs", name, "stages", s), stage.operations))
        return found


def _check_format(given: object) -> None:
    if str(given) not in (str(FORMAT), f"{FORMAT}.0"):
        newer = isinstance(given, int) and given > FORMAT
        mend = "It is from a newer trialsim; upgrade." if newer else f"Write format: {FORMAT}."
        raise ScenarioError(
            f"this trialsim reads format {FORMAT}, and the file says {given!r}. {mend}",
            at=("format",),
        )


def _locate(error: ScenarioError, source: yaml_text.Source | None) -> ScenarioError:
    parts = [source.place(error.at) if source else "", dotted(error.at), str(error)]
    return type(error)(": ".join(part for part in parts if part), at=error.at)

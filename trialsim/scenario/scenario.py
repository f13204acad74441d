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
from trialsim.scenario import yaml_text
from trialsim.scenario.design import Design
from trialsim.scenario.endpoints import settle
from trialsim.scenario.fields import fields_of, given
from trialsim.scenario.operations import Operations
from trialsim.scenario.protocol import Protocol, make_protocol
from trialsim.scenario.structure import Place, check_keys, structure
from trialsim.scenario.truth import Truth, World
from trialsim.scenario.unstructure import edited, steps_of, unstructure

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
    arms: tuple[str, ...]
    strata: Mapping[str, _Share] = FrozenDict()
    endpoints: Mapping[EndpointName, Endpoint] = FrozenDict()
    operations: Operations = Operations()
    truths: Mapping[str, OutcomeModel | Truth | tuple[OutcomeModel, ...]]
    designs: Mapping[str, Design]
    _source: yaml_text.Source | None = attrs.field(
        default=None, eq=False, repr=False, alias="_source"
    )

    def __attrs_post_init__(self) -> None:
        references: list[tuple[str, str, Path]] = []
        try:
            for key, field in fields_of(Scenario).items():
                if not key.startswith("_"):
                    built = structure(getattr(self, key), field.hint, Place((key,), references))
                    object.__setattr__(self, key, built)
            _check_format(self.format)
            self._check(references)
        except ScenarioError as error:
            raise self._located(error) from error.__cause__

    def set(self, path: str | Mapping[str, Any], value: Any = None) -> "Scenario":
        """A copy with one value changed, as in `set("truths.target.hazard_ratio", 0.75)`.

        An item of a list is named by its position from 0, or by its name. `None` removes a key.
        Changes that hold only together go in one call: `set({path: value, ...})`.
        """
        data = self._parts()
        try:
            for each, new in path.items() if isinstance(path, Mapping) else [(path, value)]:
                data = edited(data, steps_of(each), new)
        except ScenarioError as error:
            raise _locate(error, None) from None
        return Scenario._from_data(data, None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a YAML file that loads as an equal scenario. Times are written in months."""
        try:
            text = yaml_text.write(unstructure(self._parts()))
        except ScenarioError as error:
            raise _locate(error, None) from None
        FilePath(path).write_text(text, encoding="utf-8")

    def __getstate__(self) -> dict[str, Any]:
        # A worker prepares the rules again, since what `prepare` makes need not be picklable.
        return {k: v for k, v in vars(self).items() if k not in ("_worlds", "_protocols")}

    def _parts(self) -> dict[str, Any]:
        return {"format": FORMAT, **{k: v for k, v in given(self).items() if k != "_source"}}

    @staticmethod
    def _from_data(data: Mapping[str, Any], source: yaml_text.Source | None) -> "Scenario":
        try:
            _check_format(data.get("format", FORMAT))  # first: a newer one may have newer keys
            check_keys(data, Scenario, Place((), []))
        except ScenarioError as error:
            raise _locate(error, source) from None
        return Scenario(**data, _source=source)

    def _located(self, error: ScenarioError) -> ScenarioError:
        return _locate(error, self._source)

    @functools.cached_property
    def _worlds(self) -> Mapping[str, World]:
        return {name: World.of(t, self.arms, ("truths", name)) for name, t in self.truths.items()}

    @functools.cached_property
    def _protocols(self) -> Mapping[str, Protocol]:
        blank = Plan(
            arms=self.arms,
            strata=self.strata,
            endpoints=settle(self._worlds, self.endpoints),
            stages=(),
            looks=(),
            allocations=(),
            most_patients=None,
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

"""A scenario as the rest of trialsim uses it: checked, with its truths and designs ready to run.

Users hold a `Scenario`, which has only what they wrote. `compiled(scenario)` gives this, and makes
it only once.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import attrs

from trialsim.contract.errors import Path, ScenarioError, dotted, listed, unknown, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.hypotheses import claim_name
from trialsim.contract.plan import Plan
from trialsim.contract.units import for_each_arm
from trialsim.scenario import grids, inheritance, paths
from trialsim.scenario.analyses import check_analysis
from trialsim.scenario.compiled_design import CompiledDesign, compile_design
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.endpoints import settle
from trialsim.scenario.operations import Operations
from trialsim.scenario.regions import check_region_limits, regions_in
from trialsim.scenario.value import check_sales, in_months
from trialsim.scenario.yaml_text import Source

# Keys that a design or a stage can be given by `Scenario.set`, though no file holds them.
SCALES = ("size", "events")


class CompiledScenario:
    def __init__(self, scenario: Any, source: Source | None, folder: str) -> None:
        self._scenario = scenario
        self.source = source  # None unless it was read from a file
        self.folder = folder  # where the tables that it names are looked for

    @functools.cached_property
    def doses(self) -> Mapping[str, float]:
        """By arm; empty if the arms have none."""
        arms, given = self._scenario.arms, self._scenario.doses
        if given is None:
            return FrozenDict()
        with within("doses"):
            doses: list[Any] = (
                for_each_arm(given, arms) if isinstance(given, Mapping) else list(given)
            )
            if len(doses) != len(arms):
                raise ScenarioError(
                    f"there are {len(doses)} for {len(arms)} arms. Give one for each, with 0 for a "
                    "placebo."
                )
            if any(later <= earlier for earlier, later in itertools.pairwise(doses)):
                raise ScenarioError(
                    "each arm's dose must be above the one before. List the arms in order of dose."
                )
        return FrozenDict(zip(arms, doses, strict=True))

    @functools.cached_property
    def regions(self) -> tuple[str, ...]:
        return regions_in(self.operations, self._scenario.strata)

    @property
    def _reviews(self) -> Mapping[str, str]:
        stated = self._scenario.endpoints
        return FrozenDict((name, each.reviews) for name, each in stated.items() if each.reviews)

    @functools.cached_property
    def truths(self) -> Mapping[str, CompiledTruth]:
        scenario = self._scenario
        shared = scenario.strata, self.doses, self.regions, self._reviews
        return {
            name: CompiledTruth.of(truth, scenario.arms, ("truths", name), *shared)
            for name, truth in scenario.truths.items()
        }

    @functools.cached_property
    def designs(self) -> Mapping[str, CompiledDesign]:
        scenario = self._scenario
        blank = Plan(
            arms=scenario.arms,
            strata=scenario.strata,
            endpoints=settle(self.truths, scenario.endpoints),
            stages=(),
            looks=(),
            allocations=(),
            max_patients=None,
            eligible=tuple(scenario.strata),
            doses=self.doses,
            regions=self.regions,
        )
        with within("value"):
            value = scenario.value and in_months(scenario.value, scenario.start)
        return {
            name: attrs.evolve(
                compile_design(name, design, scenario.operations, blank), value=value
            )
            for name, design in scenario.designs.items()
        }

    @functools.cached_property
    def operations(self) -> list[tuple[Path, Operations]]:
        """Each set of operations as it is written, with the place of its owner."""
        found: list[tuple[Path, Operations]] = [((), self._scenario.operations)]
        for name, design in self._scenario.designs.items():
            found.append((("designs", name), design.operations))
            for s, stage in enumerate(design.stages or ()):
                found.append((("designs", name, "stages", s), stage.operations))
        return found

    @functools.cached_property
    def spelled_out(self) -> Any:
        """The scenario, with the operations that each design and stage inherits written in."""
        return inheritance.spelled_out(self._scenario)

    def places(self, path: str) -> list[Path]:
        """Those that a dotted path means. With `*` in it, there may be several."""
        return paths.resolve(self.spelled_out, path, extra=SCALES)

    def located(self, error: ScenarioError) -> ScenarioError:
        return located(error, self.source)

    def check(self, references: list[tuple[str, str, Path]]) -> None:
        """Refuse what does not hold together. `references` are the names that its values use."""
        self._check_top_level()
        self._check_names(references)
        for at, operations in self.operations:
            with within(*at, "operations"):
                operations.check_arms(self._scenario.arms)
        for truth in self.truths.values():
            truth.rehearse()
        for design in self.designs.values():
            check_analysis(design, self.truths)
            check_region_limits(design)
        if self._scenario.value:
            with within("value"):
                self._check_value()
        self._check_grids()

    def _check_value(self) -> None:
        designs = list(self.designs.values())
        check_sales(self._scenario.value, designs[0].plan)
        for name in designs[0].filings_out_of_reach:
            if all(name in design.filings_out_of_reach for design in designs):
                made = (claim_name(h.claim, name_arm=False) for d in designs for h in d.hypotheses)
                raise ScenarioError(
                    "no design can make all these claims for one arm. Add a rule that can, or "
                    f"choose from: {listed(dict.fromkeys(made))}.",
                    at=("filings", name, "needs"),
                )

    def _check_top_level(self) -> None:
        scenario = self._scenario
        for key in ("arms", "truths", "designs"):
            if not getattr(scenario, key):
                raise ScenarioError("this is empty. Give at least one.", at=(key,))
        for i, arm in enumerate(scenario.arms):
            if arm in scenario.arms[:i]:
                raise ScenarioError(f"two arms are called '{arm}'. Rename one.", at=("arms", i))
        if scenario.strata and abs((total := sum(scenario.strata.values())) - 1) > 1e-9:
            raise ScenarioError(f"the shares add up to {total:g}. Make that 1.", at=("strata",))

    def _check_names(self, references: list[tuple[str, str, Path]]) -> None:
        scenario = self._scenario
        stages = [stage for design in scenario.designs.values() for stage in design.all_stages]
        known = {
            "arm": list(scenario.arms),
            "stratum": list(scenario.strata),
            "region": list(self.regions),
            "subgroup": [*scenario.strata, *self.regions],
            "endpoint": [
                *(n for truth in self.truths.values() for n in truth.endpoints),
                *self._reviews,
            ],
            "stage": [stage.name for stage in stages],
            "look": [look.name for stage in stages for look in stage.looks if look.name],
        }
        for what, name, at in references:
            if what == "stratum" and name in self.regions:
                raise ScenarioError(
                    f"'{name}' is a region, and this takes a stratum. For regions, a trigger has "
                    "the key regions, and a truth has the model regions.",
                    at=at,
                )
            if name not in known[what]:
                raise ScenarioError(unknown(what, name, dict.fromkeys(known[what])), at=at)

    def _check_grids(self) -> None:
        sweep, search = self._scenario.sweep, self._scenario.optimize
        for at, grid in ((("sweep",), sweep), (("optimize", "grid"), search and search.grid)):
            with within(*at):
                for path in {} if grid is None else grids.points(grid)[0]:
                    with within(path):
                        self._check_grid_path(path)

    def _check_grid_path(self, path: str) -> None:
        for at in self.places(path):
            if len(at) == 1 and at[0] not in ("operations", "strata", "endpoints", "value"):
                raise ScenarioError(f"{path} is the same throughout a run. Name a value inside.")


def compiled(scenario: Any) -> CompiledScenario:
    found: CompiledScenario = scenario._compiled
    return found


def located(error: ScenarioError, source: Source | None) -> ScenarioError:
    """The error, with its file, line and path put before its words."""
    parts = [source.place(error.at) if source else "", dotted(error.at), str(error)]
    return type(error)(": ".join(part for part in parts if part), at=error.at)

"""Runs a range of replicates, of every design under every truth at every point of a sweep."""

import functools
import json
import shlex
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs

from trialsim.contract.errors import PluginError, ScenarioError
from trialsim.engine.rows import Row
from trialsim.engine.setup import Obey, Setup
from trialsim.engine.trial import FROM_THE_START, Parts, Trial
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.sweeps import at_each_point
from trialsim.scenario.unstructure import unstructure
from trialsim.study import tables
from trialsim.study.plugins import plugin_files

_OF_ROWS = ("trials", "looks", "claims", "estimates")


@attrs.frozen(kw_only=True)
class Job:
    """How a scenario is run. The two together fix each replicate's rows."""

    seed: int
    obey: Obey = "all"
    also_ignoring: bool = False  # add each trial's result with non-binding stops ignored
    flags_errors: bool = False  # a trial in which a plugin fails ends there, and the run goes on
    designs: tuple[str, ...] | None = None  # None for all
    truths: tuple[str, ...] | None = None


class Cell(NamedTuple):
    point: int
    design: str
    truth: str


class Batch:
    def __init__(self, scenario: Scenario, job: Job) -> None:
        self.scenario, self.job, self.points = scenario, job, at_each_point(scenario)
        self.cells = [
            Cell(point, design, truth)
            for point in range(len(self.points))
            for design in job.designs or scenario.designs
            for truth in job.truths or scenario.truths
        ]
        # A sweep of one truth leaves the others as they are, so those are simulated once.
        # `twins` has each cell that is simulated, with the points that share its rows.
        self.twins: dict[Cell, list[int]] = {}
        first: dict[object, Cell] = {}
        for cell in self.cells:
            twin = first.setdefault(self._identity(cell), cell)
            self.twins.setdefault(twin, []).append(cell.point)
        self._setups: dict[tuple[Cell, Obey], Setup] = {}

    @functools.cached_property
    def own_plugins(self) -> list[object]:
        """One of each class of the user's own that the run may call."""
        chosen = []
        for cell in self.twins:
            _, at = self.points[cell.point]
            chosen.append((at.operations, at.designs[cell.design], at.truths[cell.truth]))
        return list({type(each): each for each in plugin_files.own_plugins(chosen)}.values())

    def _identity(self, cell: Cell) -> object:
        """All that a cell's rows depend on. Cells that agree in it are twins."""
        if len(self.points) == 1:
            return cell
        at = self.points[cell.point][1]
        parts = (
            at.designs[cell.design],
            at.truths[cell.truth],
            at.operations,
            at.doses,
            at.strata,
            at.endpoints,
            at.value,
        )
        return cell[1:], json.dumps(unstructure(parts, strict=False))

    def run(self, replicates: range) -> tables.Tables:
        rows: dict[str, list[Row]] = {name: [] for name in _OF_ROWS}
        tests: list[tuple[Any, ...]] = []
        for cell, points in self.twins.items():
            made, tested = self._rows_of(cell, replicates)
            swept = self.scenario.sweep is not None
            for name, each in zip(_OF_ROWS, made, strict=True):
                rows[name] += _at(points, each) if swept else each
            for point in points:
                key = (point if swept else None,)
                tests += [key + test for test in tested]
        found = {name: tables.from_rows(name, each) for name, each in rows.items()}
        return found | {"tests": tables.from_tuples("tests", tests)}

    def _rows_of(
        self, cell: Cell, replicates: range
    ) -> tuple[tuple[list[Row], ...], list[tuple[Any, ...]]]:
        """The rows of each table in `_OF_ROWS`, and then those of the tests, which are tuples."""
        trials, looks, claims, estimates, tests = [], [], [], [], []
        for replicate in replicates:
            trial = self.trial(cell, replicate, rows_only=True)
            row = trial.result()
            if self.job.also_ignoring:
                row |= self._ignoring_advice(cell, trial, row)
            trials.append(row)
            looks += trial.rows.looks
            claims += trial.rows.claims
            estimates += trial.rows.estimates
            tests += trial.rows.tests
        return (trials, looks, claims, estimates), tests

    def _ignoring_advice(self, cell: Cell, trial: Trial, row: Row) -> Row:
        """The trial's result had its non-binding stops been ignored."""
        if trial.board.met_non_binding:
            row = self.trial(cell, trial.replicate, obey="binding", rows_only=True).result()
        success = row["outcome"] == "success"
        return {"binding_success": success, "binding_false_claim": row["false_claim"]}

    def trial(
        self,
        cell: Cell,
        replicate: int,
        *,
        obey: Obey | None = None,
        trace: list[Any] | None = None,
        listener: Callable[..., None] | None = None,
        rows_only: bool = False,
        parts: Parts = FROM_THE_START,
    ) -> Trial:
        obey = obey or self.job.obey
        setup = self._setups.get((cell, obey))
        if setup is None:
            scenario = compiled(self.points[cell.point][1])
            design, truth = scenario.designs[cell.design], scenario.truths[cell.truth]
            setup = self._setups[cell, obey] = Setup(design, truth, cell.truth, self.job.seed, obey)
        try:
            trial = Trial(
                setup, replicate, trace=trace, listener=listener, rows_only=rows_only, parts=parts
            )
            return trial.run_or_flag() if self.job.flags_errors else trial.run()
        except Exception as error:
            replay = self._replay(cell, replicate, ignoring=obey == "binding")
            if not isinstance(error, ScenarioError):
                error.add_note(replay)
                raise
            problem = compiled(self.scenario).located(error)
            raise PluginError(f"{problem}\n{replay}") from error.__cause__ or error

    def _replay(self, cell: Cell, replicate: int, ignoring: bool) -> str:
        source, seed = compiled(self.scenario).source, self.job.seed
        point, _ = self.points[cell.point]
        if source is None:
            scenario = f"scenario.set({point!r})" if point else "scenario"
            option = ", ignore_non_binding=True" if ignoring else ""
            command = (
                f"trialsim.trace({scenario}, design={cell.design!r}, truth={cell.truth!r}, "
                f"replicate={replicate}, seed={seed}{option})"
            )
        else:
            words = ["trialsim", "trace", source.file, "--design", cell.design]
            words += ["--truth", cell.truth, "--replicate", str(replicate), "--seed", str(seed)]
            for path, value in {**source.edits, **point}.items():
                words += ["--set", f"{path}={json.dumps(unstructure(value, strict=False))}"]
            for module in plugin_files.modules_of(self.scenario):
                words += ["--plugin", module.file]
            if ignoring:
                words.append("--ignore-non-binding")
            command = shlex.join(words)
        return (
            f"This was replicate {replicate} of design '{cell.design}' under truth "
            f"'{cell.truth}'. To replay it:\n  {command}"
        )


def _at(points: list[int], rows: list[Row]) -> list[Row]:
    return [{**row, "point": point} for point in points for row in rows]

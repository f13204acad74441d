"""Searches a grid of design values for the best one that meets some constraints."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import attrs
import pandas as pd

from trialsim.contract.errors import PluginError, ScenarioError, listed, within
from trialsim.contract.inert import inert
from trialsim.scenario import grids
from trialsim.scenario.compiled import compiled
from trialsim.scenario.fields import given
from trialsim.scenario.scenario import Scenario, edited
from trialsim.study import arguments, progress_bars
from trialsim.study.batch import Batch, Job
from trialsim.study.manifest import shown
from trialsim.study.run_size import seconds_per_replicate
from trialsim.study.tuning.cautions import raised_alpha, warned
from trialsim.study.tuning.evaluator import Evaluator
from trialsim.study.tuning.goal import Goal, Row
from trialsim.study.workers import WorkerCount, Workers
from trialsim.study.worth import NPV


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Optimum:
    """Made by `optimize`. Print it for the best point and the trade-off near it."""

    scenario: Scenario | None  # at the best point; None if no point is feasible
    best: Mapping[str, Any] | None
    table: pd.DataFrame  # a row for each point that could be run, best first
    confirmation: pd.DataFrame | None  # the best point again, on fresh random numbers
    _goal: Goal
    _refused: tuple[str, ...]
    _skipped: int
    _replicates: int
    _flags: Mapping[str, str]  # of the confirmation, by truth
    _cautions: tuple[str, ...]

    def __repr__(self) -> str:
        return inert(self._in_words())

    def _in_words(self) -> str:
        table, goal = self.table, self._goal
        wanted = listed(goal.constraints) if goal.constraints else "no constraints"
        lines = [f"{'Least' if goal.sign > 0 else 'Most'} {goal.objective.text}, with {wanted}."]
        lines.append(f"{table['feasible'].sum():,} of {len(table):,} points are feasible.")
        if self._skipped:
            lines.append(f"Bisection spared {self._skipped:,} more.")
        if self._refused:
            lines.append(
                f"{len(self._refused):,} more are not valid designs, as {self._refused[0]}"
            )
        if self.best is None or self.confirmation is None:
            lines += [
                "",
                "Nothing is feasible. Widen the grid, or relax a constraint. The closest:",
            ]
            return "\n".join([*lines, goal.tabulated(table[:5], self._replicates)])
        lines += ["", f"Best: {grids.in_words(self.best)}", "On fresh random numbers:"]
        for row, measure in zip(self.confirmation.itertuples(), goal.measures, strict=True):
            doubt = "" if row.met else f", which misses by {row.errors_short:.1f} errors"
            shown = measure.shown(row.value, row.value_se, self._replicates)
            lines.append(f"  {row.goal}: {shown}{doubt}")
        lines += [f"  Flagged under {truth}: {told} trials." for truth, told in self._flags.items()]
        lines += [f"  {caution}" for caution in self._cautions]
        if not self.confirmation["met"].all():
            lines.append(
                "  A winner lies near its constraints. Use more replicates, or leave room."
            )
        front = table[table["frontier"]].sort_values(
            goal.objective.text, key=lambda c: goal.sign * c
        )
        first = int(front["feasible"].to_numpy().argmax())
        lines += [
            "",
            "The trade-off, where a better objective leaves less room in the constraints:",
        ]
        near = front[max(first - 4, 0) : first + 6]
        return "\n".join([*lines, goal.tabulated(near, self._replicates)])

    def _repr_html_(self) -> str:
        return str(self.table.to_html(index=False, max_rows=20))


def goal_of(optimum: Optimum) -> Goal:
    return optimum._goal


def optimize(
    scenario: Scenario,
    *,
    grid: Any = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: Iterable[str] | None = None,
    design: str | None = None,
    bisect: str | None = None,
    replicates: int = 10_000,
    seed: int = 1,
    workers: WorkerCount = 1,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Optimum:
    """Find the point of a grid with the best objective, among those that meet the constraints.

    What is not given here comes from the scenario's `optimize`.
    Thresholds that only stop the trial are replayed, so they add next to nothing to the cost.
    Along the path `bisect`, larger values must meet the constraints more easily: few are then run.
    The winner is confirmed on fresh random numbers, those of `seed + 1`.
    """
    scenario = arguments.a_scenario(scenario)
    search = _search(scenario, grid, minimize, maximize, require, design=design, bisect=bisect)
    base, points = arguments.without_sweep(scenario), grids.points(search.grid)
    try:
        with within("optimize"):
            goal = Goal.of(base, search, list(points[0]))
    except ScenarioError as error:
        raise compiled(scenario).located(error) from None
    replicates = arguments.replicates_in_memory(replicates, 2)
    team = Workers(workers, executor)
    evaluators = {
        obey: Evaluator(
            scenario=base,
            design=goal.design,
            job=Job(
                seed=arguments.whole_number("seed", seed, 0),
                obey=obey,
                designs=(goal.design,),
                truths=truths,
            ),
            replicates=replicates,
            team=team,
            progress=False,
            # A run stores no value by look, so that measure cannot be replayed.
            replays=all(measure.name != NPV for measure in goal.measures),
            measures=tuple({m.name: None for m in goal.measures if m.is_of_claims}),
        )
        for obey, truths in goal.truths_by_obey().items()
    }
    first = next(iter(evaluators.values()))
    ladders = _ladders(points, search, first.is_threshold)
    runs = sum(len(ladder).bit_length() for ladder in ladders)
    _announce(base, list(evaluators.values()), len(points), runs, progress)
    rows: list[Row] = []
    tried, refused = [], []

    def is_feasible(group: list[grids.Point]) -> bool | None:
        """Whether any of these points is; None if none is a valid design."""
        before = len(rows)
        for point in group:
            try:
                rows.append({k: shown(v) for k, v in point.items()} | goal.score(evaluators, point))
                tried.append(point)
            except ScenarioError as error:
                if isinstance(error, PluginError) and first.accepts(point):
                    raise
                refused.append(f"at {grids.in_words(point)}: {error}")
        return any(row["feasible"] for row in rows[before:]) if len(rows) > before else None

    so_far = functools.partial(_best_if_interrupted, goal, rows, len(points), replicates)
    with so_far(), progress_bars.bar("Searching", len(points), 0, progress) as advance:
        for ladder in ladders:
            while ladder:
                middle, size = len(ladder) // 2, sum(map(len, ladder))
                below, above = ladder[:middle], ladder[middle + 1 :]
                feasible = is_feasible(ladder[middle])
                if feasible is None:
                    ladder = below + above
                elif feasible:
                    ladder = below
                else:
                    ladder = above
                advance(size - sum(map(len, ladder)))
    if not rows:
        raise ScenarioError(f"no point of the grid is a valid design. The first, {refused[0]}")
    table = goal.ranked(pd.DataFrame(rows))
    best = tried[table.index[0]] if table["feasible"].iloc[0] else None
    fresh = {obey: evaluator.fresh() for obey, evaluator in evaluators.items()}
    tuned = None if best is None else scenario.set(best)
    with so_far():
        confirmation = None if best is None else goal.confirm(goal.score(fresh, best))
    return Optimum(
        scenario=tuned,
        best=best,
        table=table.reset_index(drop=True),
        confirmation=confirmation,
        goal=goal,
        refused=tuple(refused),
        skipped=len(points) - len(rows) - len(refused),
        replicates=replicates,
        flags={truth: told for each in fresh.values() for truth, told in each.flags.items()},
        cautions=tuple(warned(raised_alpha(scenario, tuned), 2)) if tuned else (),
    )


@contextlib.contextmanager
def _best_if_interrupted(
    goal: Goal, rows: list[Row], points: int, replicates: int
) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if rows:
            best = goal.tabulated(goal.ranked(pd.DataFrame(rows))[:5], replicates)
            interrupt.add_note(
                f"The best so far, from {len(rows):,} of {points:,} points, and not "
                f"confirmed:\n{best}"
            )
        raise


def _ladders(
    points: list[grids.Point], search: grids.Search, is_threshold: Callable[[str], bool]
) -> list[list[list[grids.Point]]]:
    """Ladders of rungs of points. Without bisection, each ladder has one rung.

    A rung's points differ only in thresholds, so one stored run serves them. A ladder's rungs
    differ only in the bisected value, which rises.
    """
    along = search.beside_bisected()
    others = [path for path in points[0] if path not in along and not is_threshold(path)]
    found: dict[str, dict[float, list[grids.Point]]] = {}
    for point in points:
        ladder = found.setdefault(repr([point[path] for path in others]), {})
        height = grids.amount(point[search.bisect]) if search.bisect else 0
        ladder.setdefault(height, []).append(point)
    return [[ladder[height] for height in sorted(ladder)] for ladder in found.values()]


def _search(
    scenario: Scenario, grid: Any, least: str | None, most: str | None, require: Any, **more: Any
) -> grids.Search:
    parts = given(scenario.optimize) if scenario.optimize else {}
    if least or most:
        parts |= {"minimize": least, "maximize": most}
    if require is not None:
        parts["require"] = require if isinstance(require, str) else list(require)
    if grid is not None and parts.get("bisect") not in _paths_of(grid):
        parts.pop("bisect", None)  # it was about the file's own grid
    parts |= {key: value for key, value in {"grid": grid, **more}.items() if value is not None}
    search = edited(scenario, {("optimize",): parts}).optimize
    assert search is not None
    return search


def _paths_of(grid: Any) -> list[str]:
    groups = grid if isinstance(grid, list | tuple) else [grid]
    return [path for group in groups if isinstance(group, Mapping) for path in group]


def _announce(
    base: Scenario, evaluators: list[Evaluator], points: int, runs: int, progress: bool | None
) -> None:
    if progress is not False:
        each = sum(seconds_per_replicate(Batch(base, e.job)) * e.replicates for e in evaluators)
        work = f"A grid of {points:,} points, in {runs:,} run{'s' if runs > 1 else ''}"
        if runs < points:
            work += " if its thresholds can be replayed"
        progress_bars.announce(work, (runs + 1) * each / evaluators[0].team.count + points / 100)

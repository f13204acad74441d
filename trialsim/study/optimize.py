"""Searches a grid of design values for the best one that meets some constraints."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import pandas as pd

from trialsim.contract.errors import PluginError, ScenarioError, listed, within
from trialsim.scenario import grids, paths, scaling
from trialsim.scenario.fields import given
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments, progress_bars
from trialsim.study.batch import Batch, Job
from trialsim.study.evaluator import Evaluator
from trialsim.study.manifest import shown
from trialsim.study.measures import Constraint, Measure
from trialsim.study.simulate import seconds_per_replicate

Row = dict[str, Any]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Optimum:
    scenario: Scenario | None  # at the best point; None if no point is feasible
    best: Mapping[str, Any] | None
    table: pd.DataFrame  # a row for each point that could be run, best first
    confirmation: pd.DataFrame | None  # the best point again, on fresh random numbers
    _goal: "_Goal"
    _refused: tuple[str, ...]

    def __repr__(self) -> str:
        table, goal = self.table, self._goal
        wanted = listed(goal.constraints) if goal.constraints else "no constraints"
        lines = [f"{'Least' if goal.sign > 0 else 'Most'} {goal.objective.text}, with {wanted}."]
        lines.append(f"{table['feasible'].sum():,} of {len(table):,} points are feasible.")
        if self._refused:
            lines.append(
                f"{len(self._refused):,} more are not valid designs, as {self._refused[0]}"
            )
        if self.best is None or self.confirmation is None:
            lines += [
                "",
                "Nothing is feasible. Widen the grid, or relax a constraint. The closest:",
            ]
            return "\n".join([*lines, goal.tabulated(table[:5])])
        lines += ["", f"Best: {grids.in_words(self.best)}", "On fresh random numbers:"]
        for row in self.confirmation.itertuples():
            doubt = "" if row.met else f", which misses by {row.errors_short:.1f} errors"
            lines.append(f"  {row.goal}: {row.value:.4g} ({row.value_se:.2g}){doubt}")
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
        return "\n".join([*lines, goal.tabulated(front[max(first - 4, 0) : first + 6])])

    def _repr_html_(self) -> str:
        return str(self.table.to_html(index=False, max_rows=20))


def optimize(
    scenario: Scenario,
    *,
    grid: Any = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: Iterable[str] | None = None,
    design: str | None = None,
    replicates: int = 10_000,
    seed: int = 1,
    workers: int = 1,
    progress: bool | None = None,
) -> Optimum:
    """What is not given here comes from the scenario's `optimize`.

    Thresholds that only stop the trial are replayed, so they add next to nothing to the cost.
    The winner is confirmed on fresh random numbers, those of `seed + 1`.
    """
    scenario = arguments.a_scenario(scenario)
    search = _search(scenario, grid, minimize, maximize, require, design)
    base, points = arguments.without_sweep(scenario), grids.points(search.grid)
    try:
        with within("optimize"):
            goal = _Goal.of(base, search, list(points[0]))
    except ScenarioError as error:
        raise scenario._located(error) from None
    replicates = arguments.whole_number("replicates", replicates, 2)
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
            workers=arguments.whole_number("workers", workers, 1),
            progress=False,
        )
        for obey, truths in goal.truths_by_obey().items()
    }
    # Points that differ only in thresholds come together, so one stored run serves them.
    first = next(iter(evaluators.values()))
    others = [path for path in points[0] if not first.is_threshold(path)]
    groups: dict[str, list[grids.Point]] = {}
    for point in points:
        groups.setdefault(repr([point[path] for path in others]), []).append(point)
    _announce(base, list(evaluators.values()), len(points), len(groups), progress)

    rows, tried, refused = [], [], []
    with progress_bars.bar("Searching", len(points), 0, progress) as advance:
        for point in (point for group in groups.values() for point in group):
            try:
                rows.append({k: shown(v) for k, v in point.items()} | goal.score(evaluators, point))
                tried.append(point)
            except ScenarioError as error:
                if isinstance(error, PluginError) and first.accepts(point):
                    raise
                refused.append(f"at {grids.in_words(point)}: {error}")
            advance(1)
    if not rows:
        raise ScenarioError(f"no point of the grid is a valid design. The first, {refused[0]}")
    table = goal.ranked(pd.DataFrame(rows))
    best = tried[table.index[0]] if table["feasible"].iloc[0] else None
    fresh = {obey: evaluator.fresh() for obey, evaluator in evaluators.items()}
    return Optimum(
        scenario=None if best is None else scenario.set(best),
        best=best,
        table=table.reset_index(drop=True),
        confirmation=None if best is None else goal.confirm(goal.score(fresh, best)),
        goal=goal,
        refused=tuple(refused),
    )


def _search(
    scenario: Scenario, grid: Any, least: str | None, most: str | None, require: Any, design: Any
) -> grids.Search:
    parts = given(scenario.optimize) if scenario.optimize else {}
    if least or most:
        parts |= {"minimize": least, "maximize": most}
    if require is not None:
        parts["require"] = require if isinstance(require, str) else list(require)
    parts |= {
        key: value for key, value in (("grid", grid), ("design", design)) if value is not None
    }
    search = scenario._with({("optimize",): parts}).optimize
    assert search is not None
    return search


def _announce(
    base: Scenario, evaluators: list[Evaluator], points: int, runs: int, progress: bool | None
) -> None:
    if progress is not False:
        each = sum(seconds_per_replicate(Batch(base, e.job)) * e.replicates for e in evaluators)
        work = f"A grid of {points:,} points, in {runs:,} run{'s' * (runs > 1)}"
        work += " if its thresholds can be replayed" * (runs < points)
        progress_bars.announce(work, (runs + 1) * each / evaluators[0].workers + points / 100)


@attrs.frozen
class _Goal:
    design: str
    paths: tuple[str, ...]
    objective: Measure
    sign: int  # 1 to minimise
    constraints: tuple[Constraint, ...]

    @staticmethod
    def of(scenario: Scenario, search: grids.Search, grid: list[str]) -> "_Goal":
        places = [at for path in grid for at in paths.resolve(scenario, path, extra=scaling.KEYS)]
        named = {str(at[1]) for at in places if at[0] == "designs"} or set(scenario.designs)
        if search.design is None and len(named) > 1:
            raise ScenarioError(f"say which design to optimise: {listed(sorted(named))}.")
        design = arguments.one_of("design", search.design or min(named), scenario.designs)
        if design not in named:
            raise ScenarioError(f"the grid changes {listed(sorted(named))}, not '{design}'.")
        about = scenario.truths, len(scenario._protocols[design].plan.looks)
        with within("minimize" if search.minimize else "maximize"):
            objective = Measure.read(search.minimize or search.maximize or "", *about)
        with within("require"):
            constraints = tuple(Constraint.read(text, *about) for text in search.require)
        return _Goal(design, tuple(grid), objective, 1 if search.minimize else -1, constraints)

    def truths_by_obey(self) -> dict[Any, tuple[str, ...]]:
        found: dict[str, dict[str, None]] = {}
        for measure in (self.objective, *(each.measure for each in self.constraints)):
            found.setdefault(_obey(measure), {}).update(dict.fromkeys(measure.truths))
        return {obey: tuple(truths) for obey, truths in found.items()}

    def score(self, evaluators: Mapping[Any, Evaluator], point: grids.Point) -> Row:
        """The objective is the mean over its truths; a constraint must hold under the worst."""
        trials = {obey: evaluator.trials(point) for obey, evaluator in evaluators.items()}
        means, errors = zip(*self.objective.under_each(trials[_obey(self.objective)]), strict=True)
        row: Row = {self.objective.text: sum(means) / len(means)}
        row[f"{self.objective.text}_se"] = math.hypot(*errors) / len(errors)
        for each in self.constraints:
            row[str(each)], row[f"{each}_se"] = each.worst(trials[_obey(each.measure)])
        row["room"] = min((c.slack(row[str(c)]) for c in self.constraints), default=math.inf)
        return row | {"feasible": all(c.is_met(row[str(c)]) for c in self.constraints)}

    def ranked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Feasible points by their objective, then by room; the others by how close they come."""
        cost = self.sign * table[self.objective.text]
        by_cost = table.assign(_cost=cost).sort_values(["_cost", "room"], ascending=[True, False])
        record = by_cost["room"].cummax().shift(fill_value=-math.inf)
        table = table.assign(
            frontier=by_cost["room"] > record, _cost=cost.where(table["feasible"], 0)
        )
        order = table.sort_values(["feasible", "_cost", "room"], ascending=[False, True, False])
        return order.drop(columns="_cost")

    def confirm(self, row: Row) -> pd.DataFrame:
        name = self.objective.text
        rows = [{"goal": name, "value": row[name], "value_se": row[f"{name}_se"], "met": True}]
        rows[0]["errors_short"] = 0.0
        for each in self.constraints:
            value, error = row[str(each)], row[f"{each}_se"]
            met = each.is_met(value)
            short = 0.0 if met else abs(value - each.limit) / error if error else math.inf
            rows.append(
                {
                    "goal": str(each),
                    "value": value,
                    "value_se": error,
                    "met": met,
                    "errors_short": short,
                }
            )
        return pd.DataFrame(rows)

    def tabulated(self, table: pd.DataFrame) -> str:
        shown = {path.removeprefix(f"designs.{self.design}."): table[path] for path in self.paths}
        for name in (self.objective.text, *map(str, self.constraints)):
            pairs = zip(table[name], table[f"{name}_se"], strict=True)
            shown[f"mean {name}" if name in shown else name] = [
                f"{value:.4g} ({error:.2g})" for value, error in pairs
            ]
        shown["feasible"] = table["feasible"].map({True: "yes", False: "no"})
        return str(pd.DataFrame(shown).to_string(index=False))


def _obey(measure: Measure) -> str:
    """An error rate must not lean on stops that may be overruled."""
    return "binding" if measure.name == "false_claim" else "all"

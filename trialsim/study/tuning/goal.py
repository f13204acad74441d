"""What a search wants: its objective and constraints, and how they score and rank points."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd

from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.scenario import grids
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments
from trialsim.study.tuning.evaluator import Evaluator
from trialsim.study.tuning.measures import Constraint, Measure
from trialsim.study.worth import NPV, require_value

Row = dict[str, Any]


@attrs.frozen
class Goal:
    design: str
    paths: tuple[str, ...]
    objective: Measure
    sign: int  # 1 to minimise, and -1 to maximise
    constraints: tuple[Constraint, ...]

    @staticmethod
    def of(scenario: Scenario, search: grids.Search, grid: list[str]) -> "Goal":
        places = [at for path in grid for at in compiled(scenario).places(path)]
        named = {str(at[1]) for at in places if at[0] == "designs"} or set(scenario.designs)
        if search.design is None and len(named) > 1:
            raise ScenarioError(f"say which design to optimise: {listed(sorted(named))}.")
        design = arguments.one_of("design", search.design or min(named), scenario.designs)
        if design not in named:
            raise ScenarioError(f"the grid changes {listed(sorted(named))}, not '{design}'.")
        about = scenario.truths, len(compiled(scenario).designs[design].plan.looks)
        with within("minimize" if search.minimize else "maximize"):
            objective = Measure.read(search.minimize or search.maximize or "", *about)
        with within("require"):
            constraints = tuple(Constraint.read(text, *about) for text in search.require)
        if NPV in (each.name for each in (objective, *(c.measure for c in constraints))):
            require_value(scenario.value)
        return Goal(design, tuple(grid), objective, 1 if search.minimize else -1, constraints)

    def truths_by_obey(self) -> dict[Any, tuple[str, ...]]:
        found: dict[str, dict[str, None]] = {}
        for measure in self.measures:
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
            met, short = each.is_met(value), 0.0
            if not met:
                short = abs(value - each.limit) / error if error else math.inf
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

    @property
    def measures(self) -> list[Measure]:
        return [self.objective, *(each.measure for each in self.constraints)]

    def tabulated(self, table: pd.DataFrame, replicates: int) -> str:
        shown = {path.removeprefix(f"designs.{self.design}."): table[path] for path in self.paths}
        names = self.objective.text, *map(str, self.constraints)
        for name, measure in zip(names, self.measures, strict=True):
            pairs = zip(table[name], table[f"{name}_se"], strict=True)
            shown[f"mean {name}" if name in shown else name] = [
                measure.shown(value, error, replicates) for value, error in pairs
            ]
        shown["feasible"] = table["feasible"].map({True: "yes", False: "no"})
        return str(pd.DataFrame(shown).to_string(index=False))


def _obey(measure: Measure) -> str:
    """An error rate must not lean on stops that may be overruled."""
    return "binding" if measure.name == "false_claim" else "all"

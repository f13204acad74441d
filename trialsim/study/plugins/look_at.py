"""One look of one replicate, just as a rule was shown it."""

import attrs

from trialsim.contract.copies import copy_of
from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.errors import FAILURES, ScenarioError, unknown
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.engine.board import Board
from trialsim.engine.decision_checks import answer_of
from trialsim.engine.setup import AskedRule
from trialsim.engine.trial import Parts
from trialsim.rules.effect import Effect
from trialsim.scenario.compiled import compiled
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.sweeps import at_point
from trialsim.study import arguments
from trialsim.study.batch import Batch, Cell, Job

_Shown = list[tuple[AskedRule, Look]]


def look_at(
    scenario: Scenario,
    look: int | str,
    *,
    design: str | None = None,
    truth: str | None = None,
    replicate: int = 0,
    seed: int = 1,
    rule: str | None = None,
    ignore_non_binding: bool = False,
) -> Look:
    """The `Look`, by its number or name, of the very trial that `simulate` makes with that seed.

    Rules differ in their `history` and `rng`. So where several are asked, it is the look of `rule`;
    by default of the one that fails there, or else of the first. A sweep is left out.
    """
    scenario = at_point(arguments.a_scenario(scenario), {})
    design = arguments.one_of("design", design, scenario.designs)
    truth = arguments.one_of("truth", truth, scenario.truths)
    replicate = arguments.whole_number("replicate", replicate, 0)
    number = _number(look, compiled(scenario).designs[design].plan)
    seed = arguments.whole_number("seed", seed, 0)
    job = Job(seed=seed, obey="binding" if ignore_non_binding else "all", designs=(design,))
    shown: _Shown = []

    class Stopping(Board):
        def recommend(self, planned: PlannedLook, data: Cut, everyone: Cut) -> Decision:
            if planned.number != number:
                return super().recommend(planned, data, everyone)
            own = self.setup.looks[number - 1].rules
            rules = own or (_no_rule(self.setup.design.plan, number),)
            shown.extend(self.looks_for(planned, data, everyone, rules))
            self.answers = []
            return Decision.inconclusive()

    batch = Batch(scenario, job)
    row = batch.trial(Cell(0, design, truth), replicate, parts=Parts(board=Stopping)).result()
    if not shown:
        why = f"it ended at look {row['last_look']}, with {row['outcome']}"
        if not row["last_look"] or row["last_look"] > number:
            why = "that look was skipped"
        raise ScenarioError(
            f"replicate {replicate} never held look {number}: {why}. Choose another look or "
            "replicate; results.looks has all that were held."
        )
    return copy_of(_chosen(shown, rule))


def _number(look: int | str, plan: Plan) -> int:
    known = {str(each.number): each.number for each in plan.looks}
    known |= {each.name: each.number for each in plan.looks if each.name}
    return known[arguments.one_of("look", str(look), known)]


def _no_rule(plan: Plan, number: int) -> AskedRule:
    """Stands in at a look that has no rule. It is never asked."""
    rule = PreparedRule("", Effect(), Effect(), True, (), (number,), "")
    return AskedRule(-1, rule, attrs.evolve(plan, asked=rule.asked), 0, True, None)


def _chosen(shown: _Shown, name: str | None) -> Look:
    if name is not None:
        named = {asked.rule.known_as: look for asked, look in shown}
        if name not in named:
            raise ScenarioError(unknown("rule at this look", name, filter(None, named)))
        return named[name]
    if len(shown) == 1:
        return shown[0][1]
    for asked, look in shown:
        try:
            answer_of(asked.rule.plugin, attrs.evolve(look), asked.is_built_in)
        except FAILURES:
            return look
    return shown[0][1]

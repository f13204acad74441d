"""The alphas that a design's rules declare, and the bound that they put on its error."""

import math
from typing import NamedTuple

from trialsim.contract import registry
from trialsim.contract.endpoints import kind_of
from trialsim.contract.hypotheses import USUAL_ALPHA, Claim, Hypothesis
from trialsim.contract.plan import Plan, planned_arms
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.fields import fields_of
from trialsim.scenario.prepared_rules import PreparedRule

# Two rules that differ only in these keys make the same test, so their alphas need not add up.
_MAY_DIFFER = {"margin", "alpha", "two_sided", "endpoint", "multiplicity", "stops"}
_MAY_DIFFER |= {"adjusted_estimates"}
_FUTILITY = {"futility_z", "beta", "beta_spending", "beta_parameter", "futility_looks"}


class Budget(NamedTuple):
    """One alpha, and the hypotheses that share it."""

    rule: PreparedRule
    alpha: float
    hypotheses: tuple[Hypothesis, ...]

    @property
    def looks(self) -> list[int]:
        return sorted({number for each in self.hypotheses for number in each.looks})

    @property
    def questions(self) -> frozenset[Claim]:
        """What it is about, without the margins."""
        return frozenset(Claim(e.endpoint, e.arm, e.subgroup) for e in self.hypotheses)

    @property
    def is_default(self) -> bool:
        """Whether the alpha is a default one, which its author may not have meant as a share."""
        field = fields_of(type(self.rule.given)).get("alpha")
        return self.alpha in (USUAL_ALPHA, field and field.default)

    @property
    def is_evenly_split(self) -> bool:
        """Whether the shares are fixed. If not, one may grow once other hypotheses are won."""
        bonferroni = getattr(self.rule.given, "multiplicity", None) == "bonferroni"
        return len(self.questions) == 1 or bonferroni


def budgets(design: CompiledDesign) -> list[Budget]:
    """The alphas of the obeyed rules, for the arms that the design opens."""
    plan, found = design.plan, []
    for rule in (rule for rule in design.rules if not rule.observes):
        families: dict[object, list[Hypothesis]] = {}
        for each in rule.hypotheses or ():
            if each.alpha is not None and each.arm in _arms_analysed(plan, each.looks[-1]):
                families.setdefault(each.family or each, []).append(each)
        for members in families.values():
            found.append(Budget(rule, max(each.alpha or 0 for each in members), tuple(members)))
    return _of_arms_that_go_on(found, design)


def _arms_analysed(plan: Plan, look: int) -> set[str]:
    """A later stage that is analysed alone has only the arms that it allocates."""
    analysed, weights = plan.stages[plan.look(look).stage].analysed, plan.allocation
    if not analysed.start:
        return set(planned_arms(plan))
    found: set[str] = set()
    for number, stage in enumerate(plan.stages[: analysed.stop]):
        weights = stage.allocation or weights
        if number in analysed:
            found.update(weights)
    return found


def _of_arms_that_go_on(found: list[Budget], design: CompiledDesign) -> list[Budget]:
    """A later stage that is analysed alone tests only as many arms as were chosen before it."""
    kept, counts = [], dict[object, int]()
    for budget in found:
        first, *others = budget.hypotheses
        about = budget.rule.at, first.endpoint, first.subgroup, first.margin, first.looks
        counts[about] = counts.get(about, 0) + 1
        if others or counts[about] <= most_arms(design, first.looks[0]):
            kept.append(budget)
    return kept


def most_arms(design: CompiledDesign, look: int) -> float:
    """The most arms that can be left by selections in stages that a look does not analyse."""
    plan = design.plan
    start = plan.stages[plan.look(look).stage].analysed.start
    return min(
        (
            _most_kept(rule, place)
            for rule in design.rules
            for place, number in enumerate(rule.asked)
            if plan.look(number).stage < start and not rule.observes
        ),
        default=math.inf,
    )


def _most_kept(rule: PreparedRule, place: int) -> float:
    """A user's rule is taken to choose one. If several go on, the trial is flagged instead."""
    name = registry.label(rule.given)
    if name == "select_dose" or not registry.is_built_in(rule.given):
        return 1
    if name != "select_arms":
        return math.inf
    keep, within, prefer = (getattr(rule.given, key) for key in ("keep", "within", "prefer"))
    keep = keep[place] if isinstance(keep, tuple) else keep
    if keep is None:
        return math.inf if within is not None and prefer == "best" else 1
    return math.inf if keep == "all" else int(keep)


def total_alpha(design: CompiledDesign, found: list[Budget] | None = None) -> float:
    """A bound on the chance of a false claim; for co-primary endpoints, of a false success.

    `found` may be the design's budgets with other alphas.
    """
    found = budgets(design) if found is None else found
    required = set(design.given.requires)
    one_population = len({claim.subgroup for each in found for claim in each.questions}) == 1
    by_arm: dict[object, list[float]] = {}
    for questions in dict.fromkeys(each.questions for each in found):
        own = [each for each in found if each.questions == questions]
        endpoints = {claim.endpoint for claim in questions}
        # An arm's success needs every required endpoint, so it is false no more often than one
        # claim is. But each arm may be null on another endpoint, so none may get the others' alpha.
        together = len(required) > 1 and len(endpoints) == 1 and endpoints <= required
        together &= one_population and all(each.is_evenly_split for each in own)
        group = frozenset(each.arm for each in questions) if together else questions
        by_arm.setdefault(group, []).append(_over_margins(own, design.plan))
    return sum(map(max, by_arm.values()))


def _over_margins(found: list[Budget], plan: Plan) -> float:
    """A test that beats a harder margin beats an easier one, so its largest alpha counts."""
    tests: dict[object, dict[object, float]] = {}
    for budget in found:
        margins = frozenset(claim_of(each, plan).margin for each in budget.hypotheses)
        own = tests.setdefault(_test_of(budget) if budget.is_evenly_split else id(budget), {})
        own[margins] = own.get(margins, 0.0) + budget.alpha
    return sum(max(each.values()) for each in tests.values())


def _test_of(budget: Budget) -> object:
    """The same for one statistic, on the same data, with alpha spent alike over the same looks."""
    rule = budget.rule.given
    free = _MAY_DIFFER if getattr(rule, "binding", False) else _MAY_DIFFER | _FUTILITY
    fields = (field for key, field in fields_of(type(rule)).items() if key not in free)
    keys = [repr(getattr(rule, field.attribute, budget.rule.at)) for field in fields]
    return type(rule), *keys, *budget.looks


def claim_of(hypothesis: Hypothesis, plan: Plan) -> Claim:
    """Its claim. A margin of no effect, such as a hazard ratio of 1, counts as no margin."""
    no_effect = kind_of(plan.endpoints[hypothesis.endpoint]).no_effect
    plain = hypothesis.margin == no_effect and len(plan.arms) > 1
    margin = None if plain else hypothesis.margin
    return Claim(hypothesis.endpoint, hypothesis.arm, hypothesis.subgroup, margin)

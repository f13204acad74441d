"""Adds up the alpha that a design's rules declare, and notes where it is more than was meant."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from trialsim.contract.errors import Path, listed
from trialsim.contract.hypotheses import USUAL_ALPHA, Claim, Hypothesis, claim_name
from trialsim.contract.plan import Plan, planned_arms
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.fields import fields_of
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.stats import normal

_ROUNDING = 1 + 1e-9
_TOLERATED = 0.1  # of alpha: a test's approximation is noted if it may be out by more


class Budget(NamedTuple):
    """One alpha, and the hypotheses that share it."""

    rule: PreparedRule
    alpha: float
    hypotheses: tuple[Hypothesis, ...]

    @property
    def looks(self) -> list[int]:
        return sorted({number for each in self.hypotheses for number in each.looks})

    @property
    def is_default(self) -> bool:
        """Then its author may never have thought of it as a share."""
        field = fields_of(type(self.rule.given)).get("alpha")
        return self.alpha in (USUAL_ALPHA, field and field.default)


def budgets(design: CompiledDesign) -> list[Budget]:
    """Of the obeyed rules, for the arms that the design opens."""
    plan, found = design.plan, []
    for rule in (rule for rule in design.rules if not rule.observes):
        families: dict[object, list[Hypothesis]] = {}
        for each in rule.hypotheses or ():
            if each.alpha is not None and each.arm in planned_arms(plan):
                families.setdefault(each.family or each, []).append(each)
        for members in families.values():
            found.append(Budget(rule, max(each.alpha or 0 for each in members), tuple(members)))
    return _one_arm_where_fresh(found, plan)


def _one_arm_where_fresh(found: list[Budget], plan: Plan) -> list[Budget]:
    """A later stage that is analysed alone is taken to test the one arm that was chosen.

    A trial that does test several there is flagged `unadjusted_arms`.
    """
    kept: dict[object, Budget] = {}
    for place, budget in enumerate(found):
        first, *others = budget.hypotheses
        fresh = plan.stages[plan.look(first.looks[0]).stage].analysed.start > 0
        about = budget.rule.at, first.endpoint, first.subgroup, first.margin, first.looks
        kept.setdefault(about if fresh and not others else place, budget)
    return list(kept.values())


def total_alpha(design: CompiledDesign) -> float:
    """A bound on the chance of a false claim; for co-primary endpoints, of a false success."""
    plan, required = design.plan, set(design.given.requires)
    by_arm: dict[object, dict[object, float]] = {}
    for questions, by_margin in _grouped(budgets(design), plan).items():
        # Beating a harder margin means beating an easier one, so only the largest alpha counts.
        alpha = max(sum(each.alpha for each in same) for same in by_margin.values())
        endpoints = {claim.endpoint for claim in questions}
        # Success needs every required endpoint, so it is false no more often than one claim is.
        together = len(required) > 1 and len(endpoints) == 1 and endpoints <= required
        group = (
            frozenset((each.arm, each.subgroup) for each in questions) if together else questions
        )
        by_arm.setdefault(group, {})[questions] = alpha
    return sum(max(alphas.values()) for alphas in by_arm.values())


def _grouped(
    found: list[Budget], plan: Plan
) -> dict[frozenset[Claim], dict[frozenset[float | None], list[Budget]]]:
    """By what they are about, and then by their margins."""
    groups: dict[frozenset[Claim], dict[frozenset[float | None], list[Budget]]] = {}
    for budget in found:
        questions = frozenset(Claim(e.endpoint, e.arm, e.subgroup) for e in budget.hypotheses)
        margins = frozenset(_claim(each, plan).margin for each in budget.hypotheses)
        groups.setdefault(questions, {}).setdefault(margins, []).append(budget)
    return groups


def _claim(hypothesis: Hypothesis, plan: Plan) -> Claim:
    """With no margin in place of one that is no effect."""
    no_effect = float(plan.endpoints[hypothesis.endpoint].kind == "survival")
    plain = hypothesis.margin == no_effect and len(plan.arms) > 1
    margin = None if plain else hypothesis.margin
    return Claim(hypothesis.endpoint, hypothesis.arm, hypothesis.subgroup, margin)


def in_words(design: CompiledDesign) -> str | None:
    """The total, where several alphas make it up."""
    found = budgets(design)
    if len(found) < 2:
        return None
    parts = listed(f"{each.alpha:.3g} on {_about(each, design.plan)}" for each in found)
    total = total_alpha(design)
    told = f"one-sided alpha is {total:.3g} in all: {parts}"
    if total * _ROUNDING < sum(each.alpha for each in found):
        told += ", where nested and co-primary hypotheses count once"
    return told


def _about(budget: Budget, plan: Plan) -> str:
    names = (claim_name(each.claim, name_arm=len(plan.arms) > 2) for each in budget.hypotheses)
    first, *others = names
    return f"{first} and {len(others)} more" if others else first


def notes(design: CompiledDesign) -> Iterator[tuple[Path, str]]:
    found, plan = budgets(design), design.plan
    twice = list(_spent_twice(found, plan))
    yield from twice
    if not twice:  # which would be told again as a total
        yield from _added_up(found, design)
    for budget in found:
        for hypothesis in budget.hypotheses:
            yield from ((budget.rule.at, text) for text in _few_events(hypothesis, plan))


def _spent_twice(found: list[Budget], plan: Plan) -> Iterator[tuple[Path, str]]:
    spenders: dict[Claim, list[Budget]] = {}
    for budget in found:
        for claim in dict.fromkeys(_claim(each, plan) for each in budget.hypotheses):
            spenders.setdefault(claim, []).append(budget)
    for claim, own in spenders.items():
        total = sum(each.alpha for each in own)
        if len(own) > 1 and (total > USUAL_ALPHA * _ROUNDING or any(e.is_default for e in own)):
            uses = listed(f"{each.alpha:.3g} {_where(each)}" for each in own)
            name = claim_name(claim, name_arm=False)
            text = (
                f"{name} gets alpha more than once: {uses}. So the errors add up, to as much as "
                f"{total:.3g}. {_once(own, plan)} Or split one alpha, with alpha: {_share(own)} "
                "for each."
            )
            yield own[-1].rule.at, text


def _where(budget: Budget) -> str:
    looks = budget.looks
    return f"by {budget.rule.known_as} at look{'s' if looks[1:] else ''} {listed(looks)}"


def _once(own: list[Budget], plan: Plan) -> str:
    """How to make one test of them."""
    if any(set(a.looks) & set(b.looks) for a, b in itertools.combinations(own, 2)):
        return "Keep one of these tests; maxcombo takes the best of several weightings."
    if len({plan.stages[plan.look(each.looks[0]).stage].analysed.start for each in own}) > 1:
        return "A stage with analyse: stage starts a new test, so test in one stage alone."
    return "To spend one alpha over the looks, give one rule to their stage or design."


def _share(found: list[Budget]) -> str:
    """Rounded down, so that the shares do not add up to more."""
    share = max(each.alpha for each in found) / len(found)
    step = 10 ** (math.floor(math.log10(share)) - 2)
    return f"{math.floor(share / step + 1e-6) * step:.3g}"


def _added_up(found: list[Budget], design: CompiledDesign) -> Iterator[tuple[Path, str]]:
    if len(found) < 2:
        return
    total, largest = total_alpha(design), max(each.alpha for each in found)
    one_rule = len({each.rule.at for each in found}) == 1
    by_default = any(each.is_default for each in found)
    if total <= largest * _ROUNDING or not (
        by_default or (one_rule and total > USUAL_ALPHA * _ROUNDING)
    ):
        return
    rule = found[-1].rule
    if one_rule and len({each.hypotheses[0].arm for each in found}) == len(found):
        arms = listed(each.hypotheses[0].arm for each in found)
        mend = f"give it alpha: {_share(found)}"
        if "multiplicity" in fields_of(type(rule.given)):
            mend = "set multiplicity: bonferroni"
        yield (
            rule.at,
            (
                f"{arms} each get the whole alpha of {largest:g}, so the chance of any false claim "
                f"can be higher, up to {total:.3g}. To control it, {mend}."
            ),
        )
        return
    parts = listed(f"{each.alpha:.3g} on {_about(each, design.plan)}" for each in found)
    yield (
        rule.at,
        (
            f"the hypotheses each have an alpha of their own: {parts}. So the chance of any false "
            f"claim can be up to {total:.3g}. To hold it to {largest:g}, give each rule alpha: "
            f"{_share(found)}, or test them all in one closed_test."
        ),
    )


def _few_events(hypothesis: Hypothesis, plan: Plan) -> Iterator[str]:
    """The log-rank Z is skewed when the arms differ in size. This is its Edgeworth term."""
    endpoint, look = plan.endpoints[hypothesis.endpoint], plan.look(hypothesis.looks[-1])
    events, alpha = look.target("events", hypothesis.endpoint), hypothesis.alpha
    if not (events and alpha and hypothesis.by_construction) or hypothesis.subgroup:
        return
    weights = plan.allocation
    for stage in plan.stages[: look.stage + 1]:
        weights = stage.allocation or weights
    control, own = weights[plan.arms[0]], weights.get(hypothesis.arm, 0)
    if not (control and own):
        return
    events = round(events * (control + own) / sum(weights.values()))
    # The control's share of the events, if the effect is at the margin.
    share = control / (control + own * (hypothesis.margin or 1))
    skew = (1 - 2 * share) / math.sqrt(max(events, 1) * share * (1 - share))
    z = normal.critical_value(alpha)
    excess = skew / 6 * (z * z - 1) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    if abs(excess) > _TOLERATED * alpha and control != own:
        higher = (excess > 0) == endpoint.higher_is_better
        yield (
            f"with about {events} events, and {own / control:.3g} patients on treatment for each "
            f"control, the log-rank test's normal approximation is rough: its error is "
            f"{'above' if higher else 'below'} alpha by a tenth of it or more. Allocate equally, "
            "or calibrate alpha under a null truth."
        )

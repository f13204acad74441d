"""Says how much alpha a design spends, and notes where that is more than was meant."""

import itertools
import math
from collections.abc import Iterator

from trialsim.contract import registry
from trialsim.contract.errors import Path, listed
from trialsim.contract.hypotheses import USUAL_ALPHA, Claim, Hypothesis, claim_name
from trialsim.contract.plan import Plan, planned_arms
from trialsim.scenario.budgets import Budget, budgets, claim_of, most_arms, total_alpha
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.fields import fields_of
from trialsim.stats import normal

_ROUNDING = 1 + 1e-9
_TOLERATED = 0.1  # of alpha: a test's approximation is noted if it may be out by more
_LOG_RANK = ("group_sequential", "promising_zone", "pampallona_tsiatis", "closed_test", "maxcombo")


def in_words(design: CompiledDesign) -> str | None:
    """The total, where several alphas make it up."""
    found = budgets(design)
    if len(found) < 2:
        return None
    total = total_alpha(design)
    told = f"one-sided alpha is {total:.3g} in all: {_each_alpha(found, design)}"
    if total * _ROUNDING < sum(each.alpha for each in found):
        told += ", where nested and co-primary hypotheses count once"
    return told


def _each_alpha(found: list[Budget], design: CompiledDesign) -> str:
    return listed(f"{each.alpha:.3g} on {_claims_in_words(each, design)}" for each in found)


def _claims_in_words(budget: Budget, design: CompiledDesign) -> str:
    claim, *others = (each.claim for each in budget.hypotheses)
    if not others and _follows_a_selection(budget, design):
        claim = Claim(claim.endpoint, "a chosen arm", claim.subgroup, claim.margin)
    first = claim_name(claim, name_arm=len(design.plan.arms) > 2)
    return f"{first} and {len(others)} more" if others else first


def _follows_a_selection(budget: Budget, design: CompiledDesign) -> bool:
    return most_arms(design, budget.looks[0]) < len(planned_arms(design.plan))


def notes(design: CompiledDesign) -> Iterator[tuple[Path, str]]:
    found, plan = budgets(design), design.plan
    twice = list(_spent_twice(found, design))
    yield from twice
    if not twice:  # that note already says how to hold the total down
        yield from _added_up(found, design)
    for budget in found:
        if registry.label(budget.rule.given) in _LOG_RANK:
            for hypothesis in budget.hypotheses:
                yield from ((budget.rule.at, text) for text in _few_events(hypothesis, plan))


def _spent_twice(found: list[Budget], design: CompiledDesign) -> Iterator[tuple[Path, str]]:
    spenders: dict[Claim, list[Budget]] = {}
    for budget in found:
        for claim in dict.fromkeys(claim_of(each, design.plan) for each in budget.hypotheses):
            spenders.setdefault(claim, []).append(budget)
    for claim, own in spenders.items():
        total = sum(each.alpha for each in own)
        if len(own) > 1 and (total > USUAL_ALPHA * _ROUNDING or any(e.is_default for e in own)):
            uses = listed(f"{each.alpha:.3g} by {_rule_and_looks(each)}" for each in own)
            name, whole = claim_name(claim, name_arm=False), total_alpha(design)
            more = f", and to {whole:.3g} in the whole design" if whole > total * _ROUNDING else ""
            text = (
                f"{name} gets alpha more than once: {uses}. So the errors add up, to as much as "
                f"{total:.3g}{more}. {_how_to_test_once(own, design.plan)} Or split one alpha of "
                f"{_intended_total(found):g}: {_how_to_split(found, design)}."
            )
            yield own[-1].rule.at, text


def _rule_and_looks(budget: Budget) -> str:
    looks = budget.looks
    return f"{budget.rule.known_as} at look{'s' if looks[1:] else ''} {listed(looks)}"


def _how_to_test_once(own: list[Budget], plan: Plan) -> str:
    if any(set(a.looks) & set(b.looks) for a, b in itertools.combinations(own, 2)):
        if plan.endpoints[own[0].hypotheses[0].endpoint].kind != "survival":
            return "Keep one of these tests."
        return "Keep one of these tests; maxcombo takes the best of several weightings."
    if len({plan.stages[plan.look(each.looks[0]).stage].analysed.start for each in own}) > 1:
        return "A stage with analyse: stage starts a new test, so test in one stage alone."
    return "To spend one alpha over the looks, give one rule to their stage or design."


def _added_up(found: list[Budget], design: CompiledDesign) -> Iterator[tuple[Path, str]]:
    if len(found) < 2:
        return
    total, largest = total_alpha(design), max(each.alpha for each in found)
    rules = {each.rule.at for each in found}
    arms = {(each.rule.at, each.hypotheses[0].arm) for each in found}
    # Nobody chose the total of one rule's own hypotheses, nor that of its unadjusted arms.
    unchosen = (len(rules) == 1 or len(arms) > len(rules)) and total > USUAL_ALPHA * _ROUNDING
    if total <= largest * _ROUNDING or not (unchosen or any(each.is_default for each in found)):
        return
    rule = found[-1].rule
    if len(rules) == 1 and len(arms) == len(found):
        who = listed(each.hypotheses[0].arm for each in found)
        if _follows_a_selection(found[0], design):
            who = f"the {len(found)} arms that may go on"
        shared = "multiplicity" in fields_of(type(rule.given))
        mend = "set multiplicity: bonferroni" if shared else _how_to_split(found, design)
        text = (
            f"{who} each get the whole alpha of {largest:g}, so the chance of any false claim "
            f"can be higher, up to {total:.3g}. To control it, {mend}."
        )
    else:
        mend = _how_to_split(found, design) + _other_remedy(found, design)
        text = (
            f"the hypotheses each have an alpha of their own: {_each_alpha(found, design)}. So the "
            f"chance of any false claim can be up to {total:.3g}. To hold it to "
            f"{_intended_total(found):g}, {mend}."
        )
    yield rule.at, text


def _other_remedy(found: list[Budget], design: CompiledDesign) -> str:
    def margins(budget: Budget) -> set[float | None]:
        return {claim_of(each, design.plan).margin for each in budget.hypotheses}

    if len(design.plan.arms) > 1 and all(margins(each) == {None} for each in found):
        return ", or test them all in one closed_test"
    for one, other in itertools.combinations(found, 2):
        adds_up = total_alpha(design, [one, other]) > max(one.alpha, other.alpha)
        if one.questions & other.questions and margins(one) != margins(other) and adds_up:
            return ". Margins share one alpha only under the same test, at the same looks"
    return ""


def _intended_total(found: list[Budget]) -> float:
    """The total that the author most likely had in mind."""
    defaults = [each.alpha for each in found if each.is_default]
    return min(defaults) if defaults else max(USUAL_ALPHA, *(each.alpha for each in found))


def _how_to_split(found: list[Budget], design: CompiledDesign) -> str:
    """Advice to cap every alpha at the highest level that keeps to the intended total."""

    def holds(cap: float) -> bool:
        capped = [each._replace(alpha=min(each.alpha, cap)) for each in found]
        return total_alpha(design, capped) <= _intended_total(found) * _ROUNDING

    cap, too_high = 0.0, max(each.alpha for each in found)
    for _ in range(40):
        middle = (cap + too_high) / 2
        cap, too_high = (middle, too_high) if holds(middle) else (cap, middle)
    largest = {each.rule.at: each for each in sorted(found, key=lambda each: each.alpha)}
    rules = [largest[at] for at in dict.fromkeys(each.rule.at for each in found)]
    lowered = [(each, _keys_to_write(each, cap)) for each in rules if each.alpha > cap * (1 + 1e-6)]
    if len(lowered) == len(rules) and len({keys for _, keys in lowered}) == 1:
        return f"give {'each rule' if rules[1:] else 'it'} {lowered[0][1]}"
    return "give " + listed(f"{_rule_and_looks(each)} {keys}" for each, keys in lowered)


def _keys_to_write(budget: Budget, alpha: float) -> str:
    """The keys that give this rule that one-sided alpha."""
    rule = budget.rule.given
    written = getattr(rule, "alpha", None) if "alpha" in fields_of(type(rule)) else None
    if not isinstance(written, float):
        return f"a one-sided error of {_rounded_down(alpha)}"
    told = f"alpha: {_rounded_down(alpha * written / budget.alpha)}"
    if getattr(rule, "two_sided", False):
        told += " (two-sided)"
    schedule = getattr(rule, "spending", None)
    if isinstance(schedule, tuple) and schedule[-1] != 1:  # it has to end at alpha, or at 1
        told += f" with spending: [{', '.join(f'{each / schedule[-1]:.4g}' for each in schedule)}]"
    return told


def _rounded_down(share: float) -> str:
    """To three figures, and down, so that the shares do not add up to more than the total."""
    step = 10 ** (math.floor(math.log10(share * (1 + 1e-8))) - 2)
    return f"{math.floor(share / step + 1e-6) * step:.3g}"


def _few_events(hypothesis: Hypothesis, plan: Plan) -> Iterator[str]:
    """The log-rank Z is skewed when the arms differ in size. This is its Edgeworth term."""
    endpoint, look = plan.endpoints[hypothesis.endpoint], plan.look(hypothesis.looks[-1])
    events, alpha = look.target("events", hypothesis.endpoint), hypothesis.alpha
    if not (events and alpha and endpoint.kind == "survival") or hypothesis.subgroup:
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

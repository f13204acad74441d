"""Tries a rule where the answer is plain, which shows a wrong sign or a wrong arm."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from trialsim.contract.decision import Decision
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import PluginError, ScenarioError
from trialsim.contract.look import Look
from trialsim.engine.setup import Setup
from trialsim.engine.trial import Trial
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.study.audit.truths import FixedTruth, Stratum

_REPLICATES = 5
_RATIO = 5.0  # of hazards
_SDS = 2.0  # between means
_SHARE = 0.9  # of the way from the control's probability to 0 or 1
_HINT = (
    "See that its statistic is larger when treatment does better, and that it compares data.arm "
    "with codes, where 0 is the control, and not with names."
)


class CaseResult(NamedTuple):
    """The result of a case that only warns."""

    case: str
    doubt: str = ""  # empty if it passed
    is_skipped: bool = False


def overwhelming_effects(
    design: CompiledDesign, place: int, truth: CompiledTruth
) -> Iterator[CaseResult]:
    """The rule is the design's at that place. Every arm is far better, or worse, in everything."""
    for case, sign in (("overwhelming benefit", 1), ("overwhelming harm", -1)):
        try:
            fixed = FixedTruth(truth.typical(), design.plan)
            wanted = {stratum: _effects(fixed, stratum, sign) for stratum in fixed.strata}
            extreme = fixed.with_effects(wanted).compiled
        except ScenarioError as error:
            yield CaseResult(
                case, f"the truth cannot be given such an effect: {error}", is_skipped=True
            )
            continue
        try:
            trials = [_answers(design, place, extreme, each) for each in range(_REPLICATES)]
        except PluginError as error:
            yield CaseResult(case, str(error))
            continue
        if any(trials):
            yield CaseResult(case, _doubt(trials, design.rules[place], sign > 0))


def _effects(truth: FixedTruth, stratum: Stratum, sign: int) -> dict[str, dict[str, float]]:
    plan, effects = truth.plan, {}
    for name, about in plan.endpoints.items():
        kind, way = kind_of(about), sign * benefit_sign(about)
        if kind.is_ratio:
            effect = _RATIO**way
        else:
            mean, sd = truth.control(name, stratum)
            lowest, highest = kind.parameter_range
            limit = highest if way > 0 else lowest
            effect = _SHARE * (limit - mean) if math.isfinite(limit) else way * _SDS * sd
            if len(plan.arms) == 1:  # its effect is its own level
                effect += mean
        effects[name] = dict.fromkeys(plan.arms[1:] or plan.arms, effect)
    return effects


def _answers(
    design: CompiledDesign, place: int, truth: CompiledTruth, replicate: int
) -> list[Decision]:
    """The rule's own answers, in a trial that no stop ends."""
    answers: list[Decision] = []

    def listen(rule: PreparedRule, look: Look, answer: Decision) -> None:
        if rule is design.rules[place] and not look.blinded:
            answers.append(answer)

    Trial(Setup(design, truth, "extreme", 1, "none"), replicate, listener=listen).run()
    return answers


def _doubt(trials: list[list[Decision]], rule: PreparedRule, works: bool) -> str:
    claiming = sum(any(answer.claims for answer in trial) for trial in trials)
    futile = sum(any(answer.verdict == "futility" for answer in trial) for trial in trials)
    if not works:
        told = f"it claims a benefit in {claiming} of {len(trials)} trials. {_HINT}"
        return told if claiming else ""
    if not claiming and rule.hypotheses != ():
        return (
            f"it claims nothing in {len(trials)} trials. {_HINT} If it is only for futility or "
            "safety, say so with a method hypotheses(plan) that returns []."
        )
    if not claiming and 2 * futile > len(trials):
        return f"it stops for futility in {futile} of {len(trials)} trials. {_HINT}"
    return ""

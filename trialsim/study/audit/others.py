"""What the effects that are not null may be: as given, absent or overwhelming."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import attrs

from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Claim
from trialsim.study.audit.questions import AuditedEffect, Pattern, Questions, no_effect
from trialsim.study.audit.truths import FixedTruth, Stratum, odds_moved

# An overwhelming effect, by the kind of endpoint.
HAZARD_RATIO, ODDS_RATIO, SDS = 0.25, 10.0, 2.0
# The shares of it, on the log scale for ratios, that are tried in turn if a model refuses it.
_STRENGTHS = (1.0, 0.8, 0.6, 0.45, 0.3, 0.15)

# Each effect's value, or what gives it in each stratum.
Values = Mapping[AuditedEffect, float | Callable[[Stratum], float | None]]


class NullAttempt(NamedTuple):
    """One way to build a null. In a list, each is tried only if those before it fail."""

    name: str
    build: Callable[[], FixedTruth]


@attrs.frozen
class Recipe:
    """The nulls that one pattern makes of one truth."""

    questions: Questions
    source: str
    truth: FixedTruth
    pattern: Pattern

    def attempts(self) -> Iterator[list[NullAttempt]]:
        plan, tested = self.questions.plan, self.questions.margins()
        null = self.questions.in_words(self.pattern)
        others = [each for each in all_effects(self.questions) if each not in self.pattern]
        untested = [each for each in others if each not in tested]
        null_groups = {(each.arm, each.subgroup) for each in self.pattern}
        # An early endpoint can get a null arm chosen, so it is tried both absent and strong.
        beside = [each for each in untested if (each.arm, each.subgroup) in null_groups]
        early = listed(dict.fromkeys(each.endpoint for each in beside))
        if not others:
            yield [self._attempt(f"{null} (from {self.source})", {})]
            return
        yield [self._attempt(f"{null}, the rest as in {self.source}", {})]
        if beside and len(plan.arms) > 1:
            absent = {each: no_effect(plan, each.endpoint) for each in beside}
            rest = f" (from {self.source})"
            if len(absent) < len(others):
                rest = f", the rest as in {self.source}"
            where = f"{early} there" if len(beside) < len(untested) else early
            yield [self._attempt(f"{null}, none on {where}{rest}", absent)]
        ladder = list(self._ladder(f"{null}, the rest overwhelming", others, {}))
        if untested and len(untested) < len(others):
            only_tested = [each for each in others if each in tested]
            ladder += self._ladder(
                f"{null}, the other tested effects overwhelming", only_tested, {}
            )
        yield ladder
        elsewhere = [each for each in untested if each not in beside]
        if beside and elsewhere and len(plan.arms) > 1:
            absent = {each: no_effect(plan, each.endpoint) for each in elsewhere}
            strong = [each for each in others if each not in absent]
            name = f"{null}, the rest overwhelming, but no other arm gains on {early}"
            yield list(self._ladder(name, strong, absent))

    def _ladder(
        self, name: str, strong: list[AuditedEffect], fixed: Pattern
    ) -> Iterator[NullAttempt]:
        """Weaker and weaker: first in the arms that have a null effect, and then in all."""
        null_arms = {each.arm for each in self.pattern}
        for in_all in (False, True):
            for strength in _STRENGTHS[1:] if in_all else _STRENGTHS:  # full strength only once
                values = {
                    each: overwhelming(
                        self.questions,
                        self.truth,
                        each,
                        strength if in_all or each.arm in null_arms else 1.0,
                    )
                    for each in strong
                }
                weaker = "" if strength == 1 else f", some at {strength:.0%} strength"
                yield self._attempt(f"{name} (from {self.source}{weaker})", {**fixed, **values})

    def _attempt(self, name: str, others: Values) -> NullAttempt:
        return NullAttempt(name, functools.partial(self._built, others))

    def _built(self, others: Values) -> FixedTruth:
        built = changed(self.questions, self.truth, {**others, **self.pattern})
        for effect, margin in self.pattern.items():
            for stratum in self.questions.strata_in(effect.subgroup):
                _require_at_margin(built, Claim(effect.endpoint, effect.arm, stratum, margin))
        return built


def all_effects(questions: Questions) -> list[AuditedEffect]:
    plan = questions.plan
    return [
        AuditedEffect(endpoint, arm, subgroup)
        for endpoint in plan.endpoints
        if not plan.endpoints[endpoint].reviews
        for arm in plan.arms[1:] or plan.arms
        for subgroup in questions.subgroups
    ]


def changed(questions: Questions, truth: FixedTruth, values: Values) -> FixedTruth:
    wanted: dict[Stratum, dict[str, dict[str, float]]] = {each: {} for each in truth.strata}
    for effect, given in values.items():
        for stratum in questions.strata_in(effect.subgroup):
            if (value := given(stratum) if callable(given) else given) is not None:
                wanted[stratum].setdefault(effect.endpoint, {})[effect.arm] = value
    return truth.with_effects(wanted)


def overwhelming(
    questions: Questions, truth: FixedTruth, effect: AuditedEffect, strength: float
) -> Callable[[Stratum], float | None]:
    """Gives an overwhelming effect against the control, for any stratum.

    A sole arm has no control. Its reading is moved from its own level, and a ratio is left alone.
    """
    endpoint, sole = questions.plan.endpoints[effect.endpoint], len(questions.plan.arms) == 1
    step = strength * benefit_sign(endpoint)

    def value(stratum: Stratum) -> float | None:
        if kind_of(endpoint).is_ratio:
            return None if sole else round(HAZARD_RATIO**-step, 3)
        mean, sd = truth.control(effect.endpoint, stratum)
        binary = endpoint.kind == "binary"
        level = odds_moved(mean, ODDS_RATIO**step) if binary else mean + SDS * sd * step
        return float(f"{level if sole else level - mean:.3g}")

    return value


def _require_at_margin(truth: FixedTruth, claim: Claim) -> None:
    """Refuse a model that missed the margin, since a null far inside it understates the error."""
    name = str(claim.endpoint)
    endpoint = truth.plan.endpoints[name]
    effect = truth.compiled.effect(name, str(claim.arm), claim.subgroup)
    if effect is None:
        raise ScenarioError(f"the model of {name} does not say what its true effect is.")
    if (
        not truth.compiled.is_false(claim, endpoint)
        or min(truth.compiled.gains(claim, endpoint)) < -1e-6
    ):
        ends = effect if isinstance(effect, tuple) else (effect,)
        raise ScenarioError(
            f"asked for an effect of {claim.margin:g} on {name}, its model gives "
            f"{' to '.join(f'{each:.3g}' for each in ends)}."
        )

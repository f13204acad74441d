"""Stops on the posterior probability that treatment beats the control, or a fixed value."""

import math
from collections.abc import Iterable, Mapping
from typing import ClassVar, Literal, Self

import attrs

from trialsim.analysis.comparisons import recorded, require_unblinded
from trialsim.analysis.conclusions import conclude
from trialsim.analysis.keys import Probabilities
from trialsim.analysis.posteriors.keys import (
    AnyModel,
    WithModel,
    adjusts,
    benefit_in_words,
    chance_of_benefit,
    model_of,
    notes_on_against,
    require_reference,
    source_in_words,
)
from trialsim.analysis.posteriors.prepared import (
    EMPTY_SUBGROUP,
    Against,
    PreparedModel,
    against_in,
    takes_controls,
)
from trialsim.analysis.scores import require_effect
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.decision import Decision, Drop, Value
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import changed
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import with_preparation
from trialsim.contract.units import StratumName


@attrs.frozen(kw_only=True)
class Posterior(WithModel, ThresholdRule):
    """Stops on the posterior probability that treatment beats the control by a margin.

    That is P(hazard ratio < margin) for survival, and P(difference > margin) for a reading. With
    `against`, it is the probability of beating that rate, mean or median. With `subgroups`, each
    is claimed or closed by itself. `estimates` records each posterior median and interval. With
    `drops: false`, futility ends the trial if every arm is futile, and drops none before that.
    """

    success: Probabilities = None
    futility: Probabilities = None
    margin: float | None = None
    against: Against | None = None
    subgroups: Literal["all"] | tuple[StratumName, ...] | None = None
    estimates: bool = False
    drops: bool = True

    keyword: ClassVar[str] = "probability"

    _adjusts = property(adjusts)

    @property
    def _estimates(self) -> str | None:
        return self.endpoint if self.estimates else None

    def prepare(self, plan: Plan) -> Self:
        model = self._make_preparation(plan)
        require_effect(plan, model.endpoint, self.margin, "margin")
        if self.margin is not None and self.against is not None:
            raise ScenarioError(
                "a margin is against a control. Remove it, and move against.", at=("margin",)
            )
        if self.subgroups is not None and not self._subgroups(plan):
            raise ScenarioError("there are none to judge. Add strata.", at=("subgroups",))
        for subgroup in self._subgroups(plan):
            against_in(self.against, subgroup)
        ready = with_preparation(self, model, endpoint=model.endpoint)
        ThresholdRule.prepare(ready, plan)
        return ready

    def _make_preparation(self, plan: Plan) -> AnyModel:
        by_stratum = self.subgroups is not None
        return model_of(
            self, plan, against=self.against, by_stratum=by_stratum, needs_fit=self.estimates
        )

    def _require_arms(self, plan: Plan) -> None:
        require_reference(self, plan, self.against)
        require_unblinded(plan)

    def _subgroups(self, plan: Plan) -> tuple[str | None, ...]:
        """None stands for everyone."""
        if self.subgroups is None:
            return (None,)
        return tuple(plan.strata if self.subgroups == "all" else dict.fromkeys(self.subgroups))

    def _claimed_margin(self, plan: Plan, endpoint: str, subgroup: str | None) -> float | None:
        """A sole arm's claim names the rate or mean it beats, but no median: truths give none."""
        if len(plan.arms) > 1 or kind_of(plan.endpoints[endpoint]).counted == "events":
            return self.margin
        return against_in(self.against, subgroup)

    def measure(self, look: Look) -> float | None:
        return chance_of_benefit(self._preparation_for(look.plan), look, look.data, self.margin)

    def decide(self, look: Look) -> Decision:
        decision = self._judged(look)
        if self.drops:
            return decision
        actions = tuple(each for each in decision.actions if not isinstance(each, Drop))
        return changed(decision, actions=actions)

    def _judged(self, look: Look) -> Decision:
        model = self._preparation_for(look.plan)
        if not isinstance(model, PreparedModel):
            return ThresholdRule.decide(self, look)
        if self.subgroups is None and len(look.plan.arms) > 1:
            decision = ThresholdRule.decide(self, look)
        else:
            decision = self._by_group(look, model)
        if self.estimates:
            found = (
                model.estimate(look, arm, subgroup=subgroup)
                for arm in look.arms[1:] or look.arms
                for subgroup in self._subgroups(look.plan)
            )
            decision = changed(decision, estimates=tuple(filter(None, found)))
        return model.with_diagnostics(look, decision)

    def _by_group(self, look: Look, model: PreparedModel) -> Decision:
        """One test of each arm in each subgroup. One without data shows its prior, unjudged."""
        plan, endpoint, strata = look.plan, model.endpoint, list(look.plan.strata)
        kind, bounds = kind_of(plan.endpoints[endpoint]), self.thresholds(plan, look.number)
        values: dict[str, Value] = {}
        tests: list[RecordedTest] = []
        any_empty, needs_controls = False, self.against is None and takes_controls(plan)
        for arm in look.arms[1:] or look.arms:
            pair = look.concurrent(arm) if len(plan.arms) > 1 else look.data
            for subgroup in self._subgroups(plan):
                own = pair
                if subgroup is not None:
                    own = pair.where(pair.stratum == strata.index(subgroup))
                chance = model.probability(look, arm, margin=self.margin, subgroup=subgroup)
                # A prior alone is no evidence, in a subgroup as in everyone.
                has, seen = kind.has_data(own[endpoint]), kind.counts(own[endpoint]).any()
                has_data = has[-1] and seen and (has[0] or not needs_controls)
                any_empty |= subgroup is not None and not has_data
                is_judged = has_data and (subgroup is None or subgroup in plan.eligible)
                margin = self._claimed_margin(plan, endpoint, subgroup)
                names = filter(None, (arm if len(plan.arms) > 2 else None, subgroup))
                suffix, limits = "".join(f"_{name}" for name in names), bounds
                if not is_judged:
                    limits = None, None
                elif any(f"futile{suffix}" in earlier.values for earlier in look.history):
                    limits = None, math.inf
                test = recorded(own, endpoint, self.keyword, chance, *limits, margin=margin)
                tests.append(test._replace(subgroup=subgroup))
                values[self.keyword + suffix] = chance
                if test.fails and self.binding and len(plan.arms) > 2:
                    values[f"futile{suffix}"] = True  # though the subgroup stays open for others
        decision = conclude(look, tests, values, stops=self.stops, binding=self.binding)
        return decision.flag(EMPTY_SUBGROUP) if any_empty else decision

    def hypotheses(self, plan: Plan) -> list[Hypothesis] | None:
        if self.subgroups is None and len(plan.arms) > 1:
            return ThresholdRule.hypotheses(self, plan)
        endpoint = self._preparation_for(plan).endpoint
        looks = tuple(n for n in plan.asked if self.thresholds(plan, n)[0] is not None)
        margins = {s: self._claimed_margin(plan, endpoint, s) for s in self._subgroups(plan)}
        return [
            Hypothesis(endpoint, arm, subgroup=subgroup, margin=margin, looks=looks)
            for arm in (plan.arms[1:] or plan.arms)
            for subgroup, margin in margins.items()
            if looks
        ]

    def notes(self, plan: Plan) -> Iterable[str]:
        return notes_on_against(plan, self.against)

    def describe(self, plan: Plan) -> str:
        about = benefit_in_words(self._preparation_for(plan), plan, self.margin, self.against)
        if self.subgroups is not None and not isinstance(self.against, Mapping):
            about += f" in each of {listed(self._subgroups(plan))}"
        told = f"{about}, with {source_in_words(self)}: {self._describe_thresholds(plan)}"
        return told if self.drops else f"{told}; it stops if all arms are futile, and drops none"

"""Stops an arm that is probably too harmful."""

from collections.abc import Iterator
from typing import Self

import attrs

from trialsim.analysis.comparisons import columns, recorded, require_comparison
from trialsim.analysis.keys import Probabilities, at_look, check_per_look, per_look_in_words
from trialsim.analysis.posteriors.conjugate import Conjugate, count_readings
from trialsim.analysis.posteriors.keys import WithPrior
from trialsim.analysis.posteriors.priors import in_words
from trialsim.analysis.scores import benefit_over_margin, require_effect
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import preparation_of, with_preparation
from trialsim.contract.units import Probability


@attrs.frozen(kw_only=True)
class Safety(WithPrior):
    """Stops an arm whose posterior probability of harm is above `threshold`.

    Harm is a rate of toxicity above `limit`, or else a hazard ratio or difference against the
    concurrent controls that is worse than `tolerance`.
    """

    threshold: Probabilities
    limit: Probability | None = None
    tolerance: float | None = None  # not `margin`, which is what a rule's claims must beat
    binding: bool = True

    def prepare(self, plan: Plan) -> Self:
        model = self._new_model(plan)
        name = model.endpoint
        if model.kind == "binary" and model.higher_is_better:
            raise ScenarioError(
                f"a reading of 1 on '{name}' counts as good, so this rule would stop an arm for "
                f"having too few. For a toxicity, write endpoints: {{{name}: {{better: lower}}}}."
            )
        if self.limit is not None and (model.kind != "binary" or self.tolerance is not None):
            raise ScenarioError(
                "a limit is for the rate of a binary toxicity, whatever the control's. To compare "
                "with the control, remove it and use tolerance alone.",
                at=("limit",),
            )
        if self.limit is None or any(plan.look(number).blinded for number in plan.asked):
            require_comparison(plan)
        self._check_tolerance(plan, model)
        check_per_look(self.threshold, "threshold", plan)
        return with_preparation(self, model, endpoint=model.endpoint)

    def _check_tolerance(self, plan: Plan, model: Conjugate) -> None:
        if self.tolerance is None:
            return
        require_effect(plan, model.endpoint, self.tolerance, "tolerance")
        survival = model.kind == "survival"
        if benefit_over_margin(plan.endpoints[model.endpoint], self.tolerance, None) > 0:
            meant = 1 / self.tolerance if survival else -self.tolerance
            raise ScenarioError(
                f"a {'hazard ratio' if survival else 'difference'} of {self.tolerance:g} favours "
                f"the treatment on '{model.endpoint}', so an arm that does no harm would be "
                f"stopped. Write {meant:.3g}.",
                at=("tolerance",),
            )

    def notes(self, plan: Plan) -> Iterator[str]:
        name = self._model_for(plan).endpoint
        if plan.endpoints[name].if_lost == "failure" and plan.endpoints[name].at:
            yield (
                f"a death or dropout before '{name}' is read counts as a toxicity. If it should "
                "not, give that endpoint if_lost: missing."
            )

    def decide(self, look: Look) -> Decision:
        harms = harm_probabilities(self, look)
        unsafe, values = unsafe_arms(self, look, harms), columns(look, "harm", harms)
        if unsafe and len(unsafe) == len(harms):
            decision = Decision.futility(**values)
            decision = decision if self.binding else decision.non_binding()
        else:
            decision = Decision.proceed(**values).drop(*unsafe, binding=self.binding)
        decision = decision.record(*harm_tests(self, look, harms))
        if not unsafe:
            return decision.because("no arm crosses the threshold for harm")
        told = (f"{arm} is harmful with probability {harms[arm]:.4g}" for arm in unsafe)
        return decision.flag("safety").because(listed(told))

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        model = self._model_for(plan)
        harm = model.describe(plan, self.tolerance, harm=True)
        if self.limit is not None:
            harm = f"P({model.endpoint} rate > {self.limit:g})"
        threshold = per_look_in_words(self.threshold, plan)
        return f"stops an arm if {harm} is above {threshold}, with {in_words(self.prior)}"


def harm_probabilities(rule: Safety, look: Look) -> dict[str, float | None]:
    """Each open arm's probability of harm; None before it has data."""
    model: Conjugate = preparation_of(rule, look.plan)
    if rule.limit is None:
        pairs = [(arm, look.concurrent(arm)) for arm in look.arms[1:]]
        safe = {arm: model.probability_of_benefit(pair, rule.tolerance) for arm, pair in pairs}
        return {arm: None if chance is None else 1 - chance for arm, chance in safe.items()}
    # Everyone who took the treatment counts, whichever stage is being analysed.
    toxic, read = count_readings(look.everyone[model.endpoint])
    harms: dict[str, float | None] = {}
    for arm in look.arms[1:] or look.arms:
        i = look.plan.arms.index(arm)
        posterior = model.priors[arm][0].update(toxic[i], read[i] - toxic[i])
        harms[arm] = 1 - float(posterior.cdf(rule.limit)) if read[i] else None
    return harms


def harm_tests(rule: Safety, look: Look, harms: dict[str, float | None]) -> list[RecordedTest]:
    """They record the probability of no harm, since a test's larger value is the better one."""
    name = preparation_of(rule, look.plan).endpoint
    threshold, tests = at_look(rule.threshold, look.plan, look.number), []
    futility = None if threshold is None else 1 - threshold
    for arm, harm in harms.items():
        safe = None if harm is None else 1 - harm
        if rule.limit is None:
            data = look.concurrent(arm)
        else:
            own = look.everyone.arm == look.plan.arms.index(arm)
            data = look.everyone.where(own, arms=(arm,))
        tests.append(recorded(data, name, "1 - harm", safe, None, futility, margin=rule.tolerance))
    return tests


def unsafe_arms(rule: Safety, look: Look, harms: dict[str, float | None]) -> list[str]:
    threshold = at_look(rule.threshold, look.plan, look.number)
    if threshold is None:
        return []
    return [arm for arm, harm in harms.items() if harm is not None and harm > threshold]

"""Response-adaptive randomisation."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal, Self

import attrs
import numpy as np

from trialsim.analysis.comparisons import require_comparison
from trialsim.analysis.keys import Draws
from trialsim.analysis.posteriors.conjugate import Conjugate
from trialsim.analysis.posteriors.keys import (
    AnyModel,
    WithModel,
    model_of,
    source_in_words,
    with_diagnostics,
)
from trialsim.analysis.posteriors.prepared import (
    PreparedModel,
    draws_at,
    share_of_leads,
    takes_controls,
)
from trialsim.contract.decision import Decision
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import preparation_of, with_preparation
from trialsim.contract.units import Probability, Quantity, ScaledCount, Share
from trialsim.rules.selection.utility import Penalties, require_utility, utilities, utility_in_words


@attrs.frozen(kw_only=True)
class AdaptiveRandomisation(WithModel):
    """Randomises more patients to the arms that are most likely to be the best.

    The control keeps `control_share`. An arm with fewer than `burn_in` patients takes an equal
    share. The others get `base_share`, and the rest in proportion to P(best) raised to `exponent`.
    `by: leader` uses each arm's chance of beating the one with the highest posterior mean, and a
    half for that one. With a `penalty`, arms are compared by their utility.
    """

    control_share: Annotated[float, Quantity("share", low=0, high=1, below=True)]
    burn_in: ScaledCount
    exponent: Annotated[float, Quantity(low=0, high=100)] = 0.5
    min_share: Share = 0.05
    control_competes: bool = False  # its share is then the least that it gets
    draws: Draws = 2000
    by: Literal["best", "leader"] = "best"
    base_share: Probability = 0.0
    penalty: Penalties = FrozenDict()

    def prepare(self, plan: Plan) -> Self:
        require_comparison(plan)
        treatments = len(plan.arms) - 1
        if treatments == 1 and not self.control_competes:
            raise ScenarioError(
                "with one treatment arm and a fixed share for the control, nothing can adapt. "
                "Add an arm, or write control_competes: true."
            )
        if not self.control_share and (takes_controls(plan) or self.control_competes):
            raise ScenarioError(
                "0 is for a trial without a control. Give it a share, or an allocation of 0.",
                at=("control_share",),
            )
        if self.control_share + treatments * self.min_share >= 1:
            raise ScenarioError(
                f"{self.control_share:g} for the control and {self.min_share:g} for each of "
                f"{treatments} arms leave nothing to adapt. Lower control_share or min_share."
            )
        if self.base_share >= (equal := _equal_share(self, plan.arms)):
            problem = f"an equal share is {equal:.3g}, so this leaves nothing to adapt. Lower it."
            raise ScenarioError(problem, at=("base_share",))
        if _by_utility(self):
            require_utility(plan, self.penalty)
            if self.control_competes:
                problem = "this does not go with by: leader or a penalty. Remove it."
                raise ScenarioError(problem, at=("control_competes",))
        if all(number == len(plan.looks) for number in plan.asked):
            raise ScenarioError(
                "only the final look asks this rule, when nobody is left to randomise. "
                "Add interim looks, such as {patients: 100}."
            )
        if self.burn_in * 2 >= (most := sum(stage.patients for stage in plan.stages)):
            raise ScenarioError(
                f"this is for each arm, so {most} patients would never get past it. Lower it.",
                at=("burn_in",),
            )
        model = self._make_preparation(plan)
        return with_preparation(self, model, endpoint=model.endpoint)

    def _make_preparation(self, plan: Plan) -> AnyModel:
        return model_of(self, plan, needs_fit=_by_utility(self), compares=False)

    def _endpoints_read(self) -> tuple[str, ...] | None:
        return None if self.endpoint is None else (self.endpoint, *self.penalty)

    def notes(self, plan: Plan) -> Iterator[str]:
        weights = list(plan.allocations[0].weights.values())
        rivals = sorted(weights if self.control_competes else weights[1:])
        patients = sum(stage.patients for stage in plan.stages)
        if len(rivals) > 1 and (each := patients * rivals[-2] / sum(weights)) <= self.burn_in:
            yield (
                f"burn_in is for each arm, and an arm can expect {each:.0f} patients in all. "
                "Unless others are dropped, the shares never adapt. Lower it."
            )

    def decide(self, look: Look) -> Decision:
        if look.is_final:
            return Decision.proceed()
        best = chances_of_best(self, look, look.arms)
        if not best and len(look.plan.allocations) == 1:
            return Decision.proceed().because("the burn-in goes on")
        shares = new_shares(self, look.arms, best)
        decision = Decision.proceed(**share_columns(best, shares)).allocate(shares)
        decision = with_diagnostics(self._preparation_for(look.plan), look, decision)
        return decision.because(lambda: shares_in_words(shares))

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        control = f"{'at least ' if self.control_competes else ''}{self.control_share:g}"
        about = self._preparation_for(plan).endpoint
        about = utility_in_words(plan, about, self.penalty) if self.penalty else about
        chance = f"P({'best' if self.by == 'best' else 'beats the leader'} on {about})"
        base = f", on top of {self.base_share:g} each" if self.base_share else ""
        return (
            f"after {self.burn_in} {'patients' if self.burn_in > 1 else 'patient'} on an arm, "
            f"randomises in proportion to {chance} to the power {self.exponent:g}{base}, with "
            f"{control} for the control and at least "
            f"{self.min_share:g} for each arm; " + source_in_words(self)
        )


def chances_of_best(
    rule: AdaptiveRandomisation, look: Look, arms: Sequence[str]
) -> dict[str, float]:
    """Among those of `arms` that compete and are past the burn-in, if there are two."""
    model, cut = preparation_of(rule, look.plan), look.data
    patients = np.bincount(cut.arm, minlength=len(cut.arms))
    has_data = kind_of(look.plan.endpoints[model.endpoint]).has_data(cut[model.endpoint])
    ready = (patients >= rule.burn_in) & has_data
    ready[0] &= rule.control_competes
    rivals = {arm: code for code, arm in enumerate(cut.arms) if ready[code] and arm in arms}
    if len(rivals) < 2:
        return {}
    if isinstance(model, PreparedModel) and _by_utility(rule):
        return _chances_by_utility(rule, model, look, rivals)
    if not isinstance(model, Conjugate):
        return model.chances_of_best(look, list(rivals))
    if (belief := model.belief(cut)) is None:
        return {}
    levels = belief.levels(look.rng, draws_at(look, rule.draws))[:, list(rivals.values())]
    chances = share_of_leads(levels if model.higher_is_better else -levels)
    return dict(zip(rivals, chances, strict=True))


def _by_utility(rule: AdaptiveRandomisation) -> bool:
    return rule.by == "leader" or bool(rule.penalty)


def _chances_by_utility(
    rule: AdaptiveRandomisation, model: PreparedModel, look: Look, rivals: Mapping[str, int]
) -> dict[str, float]:
    if (found := utilities(model, rule.penalty, look)) is None:
        return {}
    places = [code - 1 for code in rivals.values()]
    if rule.by == "best":
        drawn = (found.benefits.draws - found.penalties)[:, places]
        return dict(zip(rivals, share_of_leads(drawn), strict=True))
    own = np.eye(len(found.means))[places]
    gaps = own - own[found.means[places].argmax()]  # the leader ties with itself, so it gets a half
    chances = found.benefits.chances_above(gaps, gaps @ found.penalties)
    return dict(zip(rivals, chances.tolist(), strict=True))


def _equal_share(rule: AdaptiveRandomisation, arms: Sequence[str]) -> float:
    return 1 / len(arms) if rule.control_competes else (1 - rule.control_share) / (len(arms) - 1)


def new_shares(
    rule: AdaptiveRandomisation, arms: Sequence[str], best: Mapping[str, float]
) -> dict[str, float]:
    """`arms` begins with the control. Those without a chance in `best` take an equal share."""
    rivals = arms if rule.control_competes else arms[1:]
    equal = _equal_share(rule, arms)
    adapts = (equal - rule.base_share) * len(best)
    total = sum(chance**rule.exponent for chance in best.values())
    weights = {
        arm: rule.base_share + adapts * best[arm] ** rule.exponent / total if arm in best else equal
        for arm in rivals
    }
    least = dict.fromkeys(arms, rule.min_share) | {arms[0]: rule.control_share}
    held = {} if rule.control_competes else {arms[0]: rule.control_share}
    while True:  # raising one arm to its least share can take another below its own
        free = [arm for arm in arms if arm not in held]
        scale = (1 - sum(held.values())) / sum(weights[arm] for arm in free)
        low = {arm: least[arm] for arm in free if weights[arm] * scale < least[arm]}
        if not low:
            return {arm: held[arm] if arm in held else weights[arm] * scale for arm in arms}
        held |= low


def share_columns(best: Mapping[str, float], shares: Mapping[str, float]) -> dict[str, float]:
    columns = {f"best_{arm}": chance for arm, chance in best.items()}
    return columns | {f"share_{arm}": share for arm, share in shares.items()}


def shares_in_words(shares: Mapping[str, float]) -> str:
    return "the shares become " + ", ".join(f"{arm} {share:.0%}" for arm, share in shares.items())

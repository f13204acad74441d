"""Keeps the arm that is most likely to beat the control, or has the best utility; or stops."""

import math
from typing import Any, Literal

import attrs
import numpy as np

from trialsim.analysis.comparisons import (
    NO_INFORMATION,
    columns,
    recordable,
    recorded,
    require_comparison,
)
from trialsim.analysis.keys import Dating
from trialsim.analysis.posteriors.keys import (
    AnyModel,
    adjusts,
    benefit_in_words,
    chance_of_benefit,
    model_of,
    notes_on_against,
    require_reference,
    source_in_words,
    with_diagnostics,
)
from trialsim.analysis.posteriors.prepared import Controls, PreparedModel
from trialsim.analysis.posteriors.priors import Priors
from trialsim.analysis.scores import benefit_over_margin, require_effect
from trialsim.contract.decision import Decision, Drop, Estimate, Value, Verdict
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict, changed
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import Model
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import EndpointName, Probability, Share
from trialsim.rules.selection.utility import (
    Penalties,
    Utilities,
    require_utility,
    utilities,
    utility_in_words,
)
from trialsim.stats.normal import critical_value


@attrs.frozen(kw_only=True)
class LowerDose:
    """The lowest earlier arm with this `probability` of over a `share` of the leader's benefit."""

    share: Share
    probability: Probability


@attrs.frozen(kw_only=True)
class SelectDose(PreparingRule[AnyModel], ReadsEndpoints):
    """Selects as soon as the best posterior probability of benefit exceeds `threshold`.

    If none has by the rule's last look, it stops. A run that ignores that stop takes the best.
    Without a control, `against` is the rate, mean or median to beat, or `arms` for each dose's
    probability of being the best.

    `by: utility` leads with the highest posterior mean of benefit less any `penalty`, records each
    arm's estimate, and may `also_keep` a lower dose. It needs no threshold.
    """

    prior: Priors | None = None
    model: Model | None = None
    threshold: Probability | None = None
    endpoint: EndpointName | None = None
    margin: float | None = None
    against: float | Literal["arms"] | None = None
    controls: Controls = "concurrent"
    dating: Dating = "midpoint"
    binding: bool = False
    by: Literal["probability", "utility"] = "probability"
    penalty: Penalties = FrozenDict()
    also_keep: LowerDose | None = None

    _adjusts = property(adjusts)

    def __attrs_post_init__(self) -> None:
        if self.by == "probability" and self.threshold is None:
            raise ScenarioError("threshold must be given. Add it here, or write by: utility.")
        for key in ("penalty", "also_keep"):
            if self.by == "probability" and getattr(self, key):
                raise ScenarioError("this goes with by: utility. Add that.", at=(key,))
        if self.by == "utility" and self.against is not None:
            raise ScenarioError("a utility is against the control. Remove this.", at=("against",))

    @property
    def _estimates(self) -> str | None:
        return self._preparation.endpoint if self._preparation and self.by == "utility" else None

    def prepare(self, plan: Plan) -> "SelectDose":
        require_comparison(plan)
        if len(plan.arms) < 3:
            raise ScenarioError(
                "there is one treatment arm, so nothing to select. Add a dose, or use posterior "
                "with a futility threshold."
            )
        require_reference(self, plan, self.against)
        if self.by == "utility":
            require_utility(plan, self.penalty)
        model = self._make_preparation(plan)
        require_effect(plan, model.endpoint, self.margin, "margin")
        if self.margin is not None and self.against is not None:
            raise ScenarioError("a margin is against a control. Remove it.", at=("margin",))
        return with_preparation(self, model)

    def _make_preparation(self, plan: Plan) -> AnyModel:
        if self.against == "arms":
            return model_of(self, plan, needs_fit=True, compares=False)
        return model_of(self, plan, against=self.against, needs_fit=self.by == "utility")

    def _endpoints_read(self) -> tuple[str, ...] | None:
        return (self._preparation.endpoint, *self.penalty) if self._preparation else None

    def decide(self, look: Look) -> Decision:
        model, margin = self._preparation_for(look.plan), self.margin
        chances, tests = {}, []
        leads = _chances_of_best(model, look) if self.against == "arms" else None
        for arm in look.data.patients.arms[1:]:
            pair = look.concurrent(arm)
            chance = chances[arm] = (
                chance_of_benefit(model, look, pair, margin) if leads is None else leads.get(arm)
            )
            tests.append(
                recorded(pair, model.endpoint, "probability", chance, self.threshold, margin=margin)
            )
        values = columns(look, "probability", chances)
        found = None
        if isinstance(model, PreparedModel) and self.by == "utility":
            found = utilities(model, self.penalty, look)
        if found is None:
            tied = [arm for arm in chances if chances[arm] == values["probability"]]
            if len(tied) > 1 and isinstance(model, PreparedModel):
                tied = self._furthest_ahead(model, look, tied)
            kept = [tied[look.rng.integers(len(tied))] if len(tied) > 1 else tied[0]]
        else:
            kept = self._by_utility(look, found, values)
        others = tuple([arm for arm in chances if arm not in kept])
        drops = (Drop(others, True),) if others else ()
        verdict: Verdict = "proceed"
        best, uninformed = chances[kept[0]], self.by == "utility" and found is None
        why = "there is no information" if uninformed else self._why_none_chosen()
        if (
            best is not None
            and not uninformed
            and (self.threshold is None or best > self.threshold)
        ):
            values["selected"], why = kept[0], self._chosen_in_words(kept)
        elif look.number == look.plan.asked[-1] and not _has_selected(look):
            verdict = "futility"
        else:
            drops = ()
        decision = Decision(
            verdict,
            recordable(values),
            drops,
            flags=(NO_INFORMATION,) if uninformed or None in chances.values() else (),
            binding=self.binding or verdict != "futility",
            reason=why,
            tests=tuple(tests),
        )
        if found is not None:
            decision = _with_means(decision, look, model.endpoint, found)
        return with_diagnostics(model, look, decision)

    def _furthest_ahead(self, model: PreparedModel, look: Look, tied: list[str]) -> list[str]:
        """Draws cannot tell probabilities near 1 apart, but their distance from no benefit can."""
        about, lead = look.plan.endpoints[model.endpoint], {}
        for arm in tied:
            found = None if self.against == "arms" else model.estimate(look, arm)
            if found is None or not found.se > 0:
                return tied
            effect = math.exp(found.value) if kind_of(about).is_ratio else found.value
            lead[arm] = benefit_over_margin(about, effect, self.margin) / found.se
        return [arm for arm in tied if lead[arm] == max(lead.values())]

    def _by_utility(self, look: Look, found: Utilities, values: dict[str, Value]) -> list[str]:
        """The leader, and then any lower dose. It adds their columns to `values`."""
        arms, leader = look.arms[1:], int(found.means.argmax())
        values |= columns(look, "utility", dict(zip(arms, found.means, strict=True)))
        if self.also_keep is None:
            return [arms[leader]]
        own = np.eye(len(arms))
        beyond = found.benefits.chances_above(
            own[:leader] - self.also_keep.share * own[leader], 0.0
        )
        chances = dict(zip(arms[:leader], beyond.tolist(), strict=True))
        values |= {f"retains_{arm}": chance for arm, chance in chances.items()}
        lower = [arm for arm in chances if chances[arm] > self.also_keep.probability]
        return [arms[leader], *lower[:1]]

    def _chosen_in_words(self, kept: list[str]) -> str:
        if self.by == "probability":
            return f"{kept[0]} is the most likely to {self._aim()}, and above {self.threshold:g}"
        lower = [f"{arm} is likely to keep enough of its benefit" for arm in kept[1:]]
        return listed([f"{kept[0]} has the highest utility", *lower])

    def _why_none_chosen(self) -> str:
        who = "no arm is" if self.by == "probability" else "the leader is not"
        return f"{who} above {self.threshold or 0:g}"

    def _aim(self) -> str:
        if self.against == "arms":
            return "be the best"
        return "beat the control" if self.against is None else f"beat {self.against:g}"

    def notes(self, plan: Plan) -> list[str]:
        return notes_on_against(plan, self.against)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        model = self._preparation_for(plan)
        if self.against == "arms":
            chance = f"P(best on {model.endpoint})"
        else:
            chance = benefit_in_words(model, plan, self.margin, self.against)
        if self.by == "utility":
            utility = utility_in_words(plan, model.endpoint, self.penalty)
            told = f"keeps the arm with the highest mean {utility}"
            if self.threshold is not None:
                told += f", if its {chance} is above {self.threshold:g}, and otherwise stops"
            if lower := self.also_keep:
                told += (
                    f"; also the lowest earlier arm with P(over {lower.share:g} of the leader's "
                    f"benefit) above {lower.probability:g}"
                )
            return f"{told}; {source_in_words(self)}"
        return (
            f"keeps the arm with the highest {chance} if that is above {self.threshold:g}, and "
            f"otherwise stops; {source_in_words(self)}"
        )


def _chances_of_best(model: AnyModel, look: Look) -> dict[str, float]:
    """Empty until every arm has data, since a vague prior alone can look the best."""
    assert isinstance(model, PreparedModel)
    has_data = kind_of(look.plan.endpoints[model.endpoint]).has_data(look.data[model.endpoint])
    return model.chances_of_best(look, look.arms[1:]) if has_data[1:].all() else {}


def _with_means(decision: Decision, look: Look, endpoint: str, found: Utilities) -> Decision:
    """Adds each arm's posterior mean. An interval keeps it in the report after later looks."""
    about, half = look.plan.endpoints[endpoint], critical_value(0.025) * found.benefits.sds
    means = benefit_sign(about) * found.benefits.means
    rows = np.array([means, found.benefits.sds, means - half, means + half]).T.tolist()
    more: dict[str, Any] = {"method": "posterior_mean", "level": 0.95}
    estimates = (
        Estimate(mean, sd, kind_of(about).scale, endpoint, arm, lower=low, upper=high, **more)
        for arm, (mean, sd, low, high) in zip(look.arms[1:], rows, strict=True)
    )
    return changed(decision, estimates=tuple(estimates))


def _has_selected(look: Look) -> bool:
    return any(record.values.get("selected") for record in look.history)

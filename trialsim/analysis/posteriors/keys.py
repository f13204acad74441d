"""The keys by which a rule is given a prior or a model, and the words for them."""

from typing import Any

import attrs

from trialsim.analysis.keys import Dating
from trialsim.analysis.posteriors.conjugate import Conjugate
from trialsim.analysis.posteriors.prepared import (
    Against,
    Controls,
    PreparedModel,
    prepare_model,
    takes_controls,
)
from trialsim.analysis.posteriors.priors import Priors, in_words
from trialsim.contract import registry
from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.guard import guarded_within, sentences
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import Model
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints
from trialsim.contract.units import EndpointName, Positive, PositiveMonths

# The keys that shape a conjugate prior's likelihood, and their defaults.
_OF_A_PRIOR = {"dating": "midpoint", "changes_at": (), "horizon": None, "sd": None}

AnyModel = Conjugate | PreparedModel  # the first needs no fit, and is the quicker


@attrs.frozen(kw_only=True, slots=False)
class WithPrior(PreparingRule[Any], ReadsEndpoints):
    """The keys of a rule that compares arms by their posteriors. Its preparation is its model."""

    prior: Priors
    endpoint: EndpointName | None = None
    dating: Dating = "midpoint"
    changes_at: tuple[PositiveMonths, ...] = ()
    horizon: PositiveMonths | None = None
    sd: Positive | None = None

    def _model_for(self, plan: Plan) -> Conjugate:
        model: Conjugate = self._preparation_for(plan)
        return model

    def _make_preparation(self, plan: Plan) -> Any:
        return self._new_model(plan)

    def _new_model(self, plan: Plan) -> Conjugate:
        return conjugate_of(self, plan)


@attrs.frozen(kw_only=True, slots=False)
class WithModel(PreparingRule[AnyModel], ReadsEndpoints):
    """The same keys, for a rule that also takes a `model` in place of the `prior`."""

    prior: Priors | None = None
    model: Model | None = None
    controls: Controls = "concurrent"
    endpoint: EndpointName | None = None
    dating: Dating = "midpoint"
    changes_at: tuple[PositiveMonths, ...] = ()
    horizon: PositiveMonths | None = None
    sd: Positive | None = None

    def _make_preparation(self, plan: Plan) -> AnyModel:
        return model_of(self, plan)


def conjugate_of(rule: Any, plan: Plan, **more: Any) -> Conjugate:
    keys = {
        key: getattr(rule, key) for key in ("changes_at", "horizon", "sd") if hasattr(rule, key)
    }
    return Conjugate.of(plan, rule.endpoint, rule.prior, rule.dating, **keys | more)


def require_one_source(rule: Any) -> None:
    if rule.model is None:
        return
    if rule.prior is not None:
        raise ScenarioError(
            "a model brings its own prior. Give prior or model, not both.", at=("model",)
        )
    for key, default in _OF_A_PRIOR.items():
        if getattr(rule, key, default) != default:
            raise ScenarioError(
                "this goes with prior, and a model has its own keys. Remove it.", at=(key,)
            )


def model_of(
    rule: Any,
    plan: Plan,
    *,
    against: Against | None = None,
    by_stratum: bool = False,
    needs_fit: bool = False,
    compares: bool = True,
) -> AnyModel:
    """The model that a rule's keys describe.

    A prior stays a `Conjugate`, which is quicker, unless the rule needs what only a fit can give.
    """
    require_one_source(rule)
    if (model := rule.model) is None:
        if rule.prior is None:
            raise ScenarioError("prior or model must be given. Add one of them here.")
        compares = compares and against is None
        model = attrs.evolve(conjugate_of(rule, plan), by_stratum=by_stratum, compares=compares)
        if not (needs_fit or by_stratum or against is not None or rule.controls == "all"):
            return model
    return prepare_model(
        plan, model, endpoint=rule.endpoint, controls=rule.controls, against=against
    )


def adjusts(rule: Any) -> bool:
    """Whether a rule's model adjusts for the design's covariates. A user's own is trusted to."""
    model = rule.model
    return model is not None and (
        getattr(model, "_adjusts", False) or not registry.is_built_in(model)
    )


def require_reference(rule: Any, plan: Plan, against: object = None) -> None:
    """Refuse to compare arms with a control of which nothing is known."""
    if against is not None or takes_controls(plan):
        return
    other = ", or give the rate, mean or median to beat, as in against: 0.2"
    other = other if hasattr(rule, "against") else ""
    if len(plan.arms) < 2:
        raise ScenarioError(f"this rule compares arms with a control. Add a second arm{other}.")
    if rule.model is not None and getattr(rule.model, "_needs_controls", False):
        raise ScenarioError(
            "the control takes no patients, and this model knows nothing else of it. "
            f"Randomise to it{other}.",
            at=("model",),
        )


def chance_of_benefit(model: AnyModel, look: Look, pair: Cut, margin: float | None) -> float | None:
    """For the arm that `pair` holds beside its concurrent controls."""
    if isinstance(model, Conjugate):
        return model.probability_of_benefit(pair, margin)
    return model.probability(look, pair.arms[-1], margin=margin)


def with_diagnostics(
    model: AnyModel | None, look: Look, decision: Decision, prefix: str = ""
) -> Decision:
    if isinstance(model, PreparedModel):
        return model.with_diagnostics(look, decision, prefix=prefix)
    return decision


def notes_on_against(plan: Plan, against: object) -> list[str]:
    if against is None or not takes_controls(plan):
        return []
    return [
        f"against leaves the control out, so '{plan.arms[0]}' takes patients and is never judged. "
        "If it is a dose, put a control before it in arms, with an allocation of 0."
    ]


def source_in_words(rule: Any) -> str:
    if rule.model is None:
        return in_words(rule.prior)
    told = registry.title(rule.model)
    if hasattr(rule.model, "describe"):
        with guarded_within(rule.model, ("model",)):
            told += f" ({'; '.join(sentences(rule.model.describe()))})"
    return f"{told}, on all controls" if rule.controls == "all" else told


def benefit_in_words(
    model: AnyModel, plan: Plan, margin: float | None, against: Against | None = None
) -> str:
    """As in `P(os hazard ratio < 1)`."""
    if isinstance(model, Conjugate):
        return model.describe(plan, margin)
    about = plan.endpoints[model.endpoint]
    kind, side = kind_of(about), ">" if benefit_sign(about) > 0 else "<"
    if against is None:
        value = kind.no_effect if margin is None else margin
        return f"P({model.endpoint} {kind.effect} {side} {value:g})"
    what = "median" if kind.counted == "events" else kind.parameter
    if isinstance(against, float | int):
        values = f"{against:g}"
    else:
        values = ", ".join(f"{value:g} in {name}" for name, value in against.items())
    return f"P({model.endpoint} {what} {'>' if about.higher_is_better else '<'} {values})"

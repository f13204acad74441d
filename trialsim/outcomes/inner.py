"""Calls to the methods of a model that another model holds."""

from collections.abc import Mapping
from typing import Any

from trialsim.contract import registry
from trialsim.contract.copies import own_copy
from trialsim.contract.data import Patients
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.guard import sentences
from trialsim.contract.plugins import OutcomeModel, Uniforms
from trialsim.outcomes.common import Arms
from trialsim.outcomes.effects import Effects


def called(model: OutcomeModel, method: str, *arguments: Any) -> Any:
    return getattr(model, method)(*[own_copy(model, each) for each in arguments])


def optional(model: OutcomeModel, method: str, otherwise: Any, *arguments: Any) -> Any:
    return called(model, method, *arguments) if hasattr(model, method) else otherwise


def level_of(model: OutcomeModel, endpoint: str, arms: Arms, subgroup: str | None) -> Any:
    """The first arm's level: in the stratum if the model gives one, and else in everyone."""
    own = optional(model, "level_in", None, endpoint, arms, subgroup) if subgroup else None
    return optional(model, "level", None, endpoint, arms) if own is None else own


def required(model: OutcomeModel, method: str, *arguments: Any) -> Floats:
    if not hasattr(model, method):
        mend = "Use another model, or one of your own with that method."
        if isinstance(model, Wrapper) and method == "at_percentile":
            mend = "Nest the models the other way round."
        raise ScenarioError(
            f"'{registry.label(model)}' has no {method} method, which this needs. {mend}"
        )
    found: Floats = called(model, method, *arguments)
    return found


def with_effects(model: OutcomeModel, effects: Effects, arms: Arms) -> OutcomeModel:
    """The model with those of the effects that are on its endpoints."""
    own = {name: dict(effects[name]) for name in model.endpoints() if effects.get(name)}
    if not own:
        return model
    method = getattr(model, "with_effects", None)
    # What a built-in model does need not hold for a subclass that makes its outcomes its own way.
    if method is None or (_is_ours(method) and not _is_ours(model.outcomes)):
        raise ScenarioError(f"'{registry.label(model)}' has no with_effects method of its own.")
    changed: OutcomeModel = method(own, arms)
    if not hasattr(changed, "outcomes"):
        raise ScenarioError(f"with_effects returned {changed!r}. Return an outcome model.")
    return changed


def _is_ours(method: object) -> bool:
    return str(getattr(method, "__module__", "")).startswith("trialsim.")


def described(model: OutcomeModel, arms: Arms) -> list[str]:
    return sentences(optional(model, "describe", registry.label(model), arms))


class Wrapper:
    """A model that changes another's outcomes, and otherwise answers as that one does."""

    __slots__ = ()
    model: OutcomeModel

    def endpoints(self) -> Mapping[str, Endpoint]:
        return self.model.endpoints()

    def baseline(self, stratum: Ints, u: Uniforms) -> Mapping[str, Floats]:
        return dict(optional(self.model, "baseline", {}, stratum, u))

    def can_cease(self, arms: Arms) -> tuple[str, ...]:
        return tuple(optional(self.model, "can_cease", (), arms))

    def effect(self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None) -> Any:
        return optional(self.model, "effect", None, endpoint, arm, arms, subgroup)

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        with within("model"):
            return required(self.model, "percentile", endpoint, patients, u)

    def _unchanged(self, patients: Patients, u: Uniforms) -> dict[str, Floats]:
        with within("model"):
            return dict(called(self.model, "outcomes", patients, u))

"""What a plugin may ask of a kind of endpoint, so that one rule or model serves them all."""

from typing import Any, Literal, Protocol

from trialsim.contract import endpoints
from trialsim.contract.draws import Bools


class Kind(Protocol):
    """What is measured, what counts as information, and the scale of an effect."""

    name: str  # as in a scenario
    counted: Literal["events", "readings"]
    parameter: str  # each arm's own, in words
    effect: str  # in words
    is_ratio: bool  # of two arms' parameters; otherwise the effect is their difference
    no_effect: float

    def counts(self, data: Any) -> Bools:
        """Which patients of `cut[endpoint]` add information: those with an event, or a reading."""

    def effect_of(self, treatment: Any, control: Any) -> Any:
        """From the two arms' parameters."""

    def link(self, parameter: Any) -> Any:
        """The scale on which a parameter has no limits: log hazard, log odds, or the mean."""

    def unlink(self, value: Any) -> Any:
        """The inverse of `link`."""


def kind_of(endpoint: endpoints.Endpoint) -> Kind:
    """That of one of `plan.endpoints`."""
    return endpoints.kind_of(endpoint)

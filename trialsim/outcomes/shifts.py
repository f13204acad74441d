"""Applies a ratio or a difference to any distribution, directly or by moving a percentile."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint, Kind
from trialsim.contract.errors import ScenarioError
from trialsim.outcomes.common import BELOW_ONE


class Key(NamedTuple):
    """The scenario key that shifts a kind of endpoint."""

    name: str
    neutral: float  # the value that changes nothing


KEYS: dict[Kind | None, Key] = {
    "survival": Key("hazard_ratio", 1.0),
    "binary": Key("odds_ratio", 1.0),
    "continuous": Key("difference", 0.0),
    "ordinal": Key("odds_ratio", 1.0),
    "repeated": Key("difference", 0.0),
    "count": Key("rate_ratio", 1.0),
}
NEUTRAL = dict(KEYS.values())
ADDED = ("continuous", "repeated")  # the kinds whose shift is a difference, and not a ratio
DIRECT = (*ADDED, "count")  # the kinds whose outcome is shifted, and not its percentile


def shifted(kind: Kind | None, outcome: Floats, by: Floats) -> Floats:
    """The shifted outcomes of a `DIRECT` kind. A difference is added at every visit."""
    return (outcome.T + by).T if kind in ADDED else outcome * by


def moved(kind: Kind | None, percentile: Floats, ratio: Floats) -> Floats:
    """The percentiles that multiply the hazard, or the odds of a higher reading, by `ratio`."""
    if kind == "survival":
        found = 1 - (1 - percentile) ** (1 / ratio)
    else:
        found = ratio * percentile / (1 - percentile + ratio * percentile)
    return np.asarray(np.minimum(found, BELOW_ONE))


def require_endpoints(model: object, endpoints: Mapping[str, Endpoint]) -> None:
    """Refuse a key that would shift nothing."""
    fitting = [KEYS[endpoint.kind].name for endpoint in endpoints.values()]
    for key in NEUTRAL:
        if key not in fitting and getattr(model, key, None) is not None:
            kinds = " or ".join(str(kind) for kind in KEYS if KEYS[kind].name == key)
            raise ScenarioError(
                f"{key} is for a {kinds} endpoint, and there is none here. Use {fitting[0]}.",
                at=(key,),
            )

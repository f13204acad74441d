"""Applies a ratio or a difference to any distribution, directly or by moving a percentile."""

from collections.abc import Mapping

import numpy as np

from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint, Kind
from trialsim.contract.errors import ScenarioError
from trialsim.outcomes.common import BELOW_ONE

# The key that shifts each kind of endpoint, and its value where nothing changes.
KEYS: dict[Kind | None, tuple[str, float]] = {
    "survival": ("hazard_ratio", 1.0),
    "binary": ("odds_ratio", 1.0),
    "continuous": ("difference", 0.0),
    "ordinal": ("odds_ratio", 1.0),
    "repeated": ("difference", 0.0),
    "count": ("rate_ratio", 1.0),
}
NEUTRAL = dict(KEYS.values())
ADDED = ("continuous", "repeated")
DIRECT = (*ADDED, "count")  # the outcome itself is shifted, and not its percentile


def shifted(kind: Kind | None, outcome: Floats, by: Floats) -> Floats:
    """For the `DIRECT` kinds. A difference is added at every visit."""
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
    fitting = [KEYS[endpoint.kind][0] for endpoint in endpoints.values()]
    for key in NEUTRAL:
        if key not in fitting and getattr(model, key, None) is not None:
            kinds = " or ".join(str(kind) for kind in KEYS if KEYS[kind][0] == key)
            raise ScenarioError(
                f"{key} is for a {kinds} endpoint, and there is none here. Use {fitting[0]}.",
                at=(key,),
            )

"""The standard shapes of a dose response, each as its rise from a dose of 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.stats.inputs import Floats

# Each shape's parameters, named as in the R package DoseFinding.
PARAMETERS = {
    "linear": (),
    "emax": ("ed50",),
    "sigmoid_emax": ("ed50", "h"),
    "quadratic": ("delta",),
    "exponential": ("delta",),
    "logistic": ("ed50", "delta"),
    "beta": ("delta1", "delta2", "scal"),
}
_POINTS = 2001


def rise(name: str, dose: Any, given: Mapping[str, Any]) -> Any:
    """The doses and the parameters may be arrays that broadcast together."""
    match name:
        case "linear":
            return dose
        case "emax":
            return dose / (given["ed50"] + dose)
        case "sigmoid_emax":
            with np.errstate(divide="ignore"):
                return scipy.special.expit(given["h"] * np.log(dose / given["ed50"]))
        case "quadratic":
            return dose + given["delta"] * dose**2
        case "exponential":
            return np.expm1(dose / given["delta"])
        case "logistic":
            at = scipy.special.expit((dose - given["ed50"]) / given["delta"])
            return at - scipy.special.expit(-given["ed50"] / given["delta"])
    share = dose / given["scal"]
    return share ** given["delta1"] * np.maximum(1 - share, 0) ** given["delta2"]


def peak(name: str, top: float, given: Mapping[str, float]) -> float:
    """The dose, from 0 to the top one, at which the shape is highest."""
    if name == "quadratic" and given["delta"] < 0:
        return min(-0.5 / given["delta"], top)
    if name == "beta":
        return min(given["scal"] * given["delta1"] / (given["delta1"] + given["delta2"]), top)
    return top


def lowest_dose(effect_at: Any, wanted: float, top: float) -> float | None:
    """The first dose up to `top` at which an effect reaches `wanted`, which is above 0."""
    doses: Floats = top * np.linspace(0, 1, _POINTS) ** 3  # closer together near 0
    reached = np.flatnonzero(effect_at(doses) >= wanted)
    if not len(reached):
        return None
    below, above = doses[reached[0] - 1], doses[reached[0]]
    return float(scipy.optimize.brentq(lambda dose: effect_at(dose) - wanted, below, above))

"""Fits one family of curves to the doses' effects, by generalised least squares."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.optimize on first use

from trialsim.stats.dose_response.shapes import PARAMETERS, rise
from trialsim.stats.inputs import Floats

# DoseFinding's default limits. Those for a dose are multiples of the top one.
_DOSE_LIMITS = {
    "emax": {"ed50": (0.001, 1.5)},
    "sigmoid_emax": {"ed50": (0.001, 1.5)},
    "exponential": {"delta": (0.1, 2.0)},
    "logistic": {"ed50": (0.001, 1.5), "delta": (0.01, 0.5)},
}
_OTHER_LIMITS = {"h": (0.5, 10.0), "delta1": (0.05, 4.0), "delta2": (0.05, 4.0)}
_GRID = 25


class FittedCurve(NamedTuple):
    """The effect against placebo is `sizes` times the columns of its shape."""

    name: str
    sizes: Floats  # one; or for a quadratic, those of the dose and its square
    parameters: Mapping[str, float]
    covariance: Floats  # of the sizes and then the fitted parameters, whatever their limits
    errors: Floats  # of its effect at each dose
    misfit: float  # the weighted sum of squares

    @property
    def aic(self) -> float:
        """With placebo's own level counted as a parameter."""
        return self.misfit + 2 * (len(self.covariance) + 1)

    def effect_at(self, dose: Any) -> Any:
        return _columns(self.name, np.asarray(dose), self.parameters) @ self.sizes


def fitted_curve(
    name: str, doses: Floats, effects: Floats, covariance: Floats, scal: float | None = None
) -> FittedCurve:
    """`doses` are the active ones. A beta curve keeps its `scal`."""
    limits = {k: (a * doses[-1], b * doses[-1]) for k, (a, b) in _DOSE_LIMITS.get(name, {}).items()}
    limits |= {key: _OTHER_LIMITS[key] for key in PARAMETERS[name] if key in _OTHER_LIMITS}
    fixed = {} if scal is None else {"scal": scal}
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    target = whiten @ effects

    def columns(values: Any) -> Floats:
        return _columns(name, doses, dict(zip(limits, values, strict=True)) | fixed)

    def residuals(logs: Floats) -> Floats:
        """Given the shape, its size has a closed form."""
        own = columns(np.exp(logs).T[..., None])[..., 0] @ whiten.T
        sizes = (own @ target) / np.maximum(np.square(own).sum(axis=-1), 1e-300)
        return np.asarray(target - own * sizes[..., None])

    values = np.zeros(0)
    if limits:
        low, high = np.log(list(limits.values())).T
        grid = np.array(list(itertools.product(*np.linspace(low, high, _GRID).T)))
        start = grid[np.square(residuals(grid)).sum(axis=1).argmin()].clip(low + 1e-9, high - 1e-9)
        close = {"ftol": 1e-13, "xtol": 1e-10, "gtol": 1e-10}
        found = scipy.optimize.least_squares(residuals, start, bounds=(low, high), **close)
        values = np.exp(found.x)
    own = columns(values)
    sizes: Floats = np.asarray(np.linalg.lstsq(whiten @ own, target, rcond=None)[0])
    nudges = np.diag(values * 1e-5)
    slopes = [
        (columns(values + by) - columns(values - by)) @ sizes / (2 * by.sum()) for by in nudges
    ]
    jacobian = np.column_stack([own, *slopes])
    root = np.linalg.pinv(whiten @ jacobian)
    misfit = float(np.square(target - whiten @ own @ sizes).sum())
    parameters = dict(zip(limits, values.tolist(), strict=True)) | fixed
    errors = np.linalg.norm(jacobian @ root, axis=1)
    return FittedCurve(name, sizes, parameters, root @ root.T, errors, misfit)


def _columns(name: str, dose: Floats, given: Mapping[str, Any]) -> Floats:
    if name == "quadratic":
        return np.stack([dose, dose**2], axis=-1)
    return np.asarray(rise(name, dose, given))[..., None]

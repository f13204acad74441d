"""The prior under which groups borrow, and the nodes for its spread τ."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.stats.inputs import Floats

_STEP = 0.25


class Borrowing(NamedTuple):
    """With the chance `exchangeable` a group's value is Normal(μ, τ²), and otherwise its own.

    μ is Normal(`mean`, `sd`²), and τ is half-normal. With a `tau_scale` of 0, τ is 0.
    """

    mean: float
    sd: float
    tau_scale: float
    exchangeable: float = 1.0
    own_mean: float = 0.0
    own_sd: float = 1.0

    def largest_tau(self, estimates: Floats) -> float:
        """How far τ's nodes must reach. Estimates that lie far apart pull it into its tail."""
        squares = float(estimates.var()) * len(estimates) if len(estimates) else 0.0
        return 5 * self.tau_scale + math.sqrt(self.tau_scale * math.sqrt(squares))

    def taus(self, finest: float, largest: float) -> tuple[Floats, Floats]:
        """Nodes with their log prior weights. Below `finest`, τ changes little.

        Every integrand is even in τ, so even steps in asinh(τ) converge very fast.
        """
        if not self.tau_scale:
            return np.zeros(1), np.zeros(1)
        unit = min(finest, self.tau_scale)
        steps = np.arange(_STEP / 2, math.asinh(largest / unit) + _STEP, _STEP)
        taus = unit * np.sinh(steps)
        return taus, np.log(np.cosh(steps)) - (taus / self.tau_scale) ** 2 / 2


def normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())

"""The Gibbs posterior of the mixture model, and the probability that treatment lengthens life.

In arm z and stratum x the hazards are λ0·η0^z·β_x early on, λ1·η1^z·β_x without local control, and
λ1·γ·η2^z·β_x with it. The first stratum has β = 1.
"""

import operator
from typing import NamedTuple

import numpy as np

from trialsim.stats.inputs import Floats
from trialsim.stats.jit import kernel
from trialsim.stats.local_control.tally import Cells

_BURN_IN = 50  # the slowest parameter's autocorrelation is about 0.65 a sweep
# A very vague gamma gives draws that underflow, and a hazard of zero has no mean survival.
_LEAST = 1e-30


class Priors(NamedTuple):
    """Each ratio has a gamma prior with mean 1, and so one number for its shape and rate."""

    events: float = 1.0  # the shape and rate of λ0 and λ1
    months: float = 1.0
    treatment: float = 1.0  # η0, η1 and η2
    local_control: float = 1.0  # γ
    stratum: float = 1.0  # β
    successes: float = 1.0  # the beta prior on each arm's chance of local control
    failures: float = 1.0


class MixtureDraws(NamedTuple):
    """A row for each draw."""

    hazards: Floats  # by arm and state, in the first stratum
    ratios: Floats  # by stratum
    chances: Floats  # of local control, by arm


def sample(
    cells: Cells, priors: Priors, rng: np.random.Generator, *, draws: int, thin: int
) -> MixtureDraws:
    """Every `thin`-th sweep after the burn-in."""
    # Plain floats: NumPy's cost for each call would outweigh the sampler's.
    control, treated = cells.deaths.sum(axis=2).tolist()
    early, without, with_ = map(operator.add, control, treated)
    by_stratum = cells.deaths.sum(axis=(0, 1)).tolist()[1:]
    ratios = [priors.local_control, *[priors.treatment] * 3, *[priors.stratum] * len(by_stratum)]
    deaths = [early, without + with_, with_, *treated, *by_stratum]
    shapes = map(operator.add, [priors.events] * 2 + ratios, deaths)
    # Only the rates of the full conditionals change from sweep to sweep, so draw the rest at once.
    gammas = np.empty((len(deaths), _BURN_IN + draws * thin))
    for shape, row in zip(shapes, gammas, strict=True):
        rng.standard_gamma(shape, out=row)
    rates = np.array([priors.months] * 2 + ratios)
    chances = np.empty((draws, 2))
    for arm, (no, yes) in enumerate(cells.assessed.tolist()):
        chances[:, arm] = rng.beta(priors.successes + yes, priors.failures + no, draws)
    return MixtureDraws(*_gibbs(cells.exposure, rates, gammas, draws, thin), chances)


def mean_survival(hazards: Floats, chances: Floats, landmark: float) -> Floats:
    """The last axis of `hazards` is the state."""
    early, without, with_ = np.moveaxis(hazards, -1, 0)
    later = (1 - chances) / without + chances / with_
    means: Floats = -np.expm1(-landmark * early) / early + np.exp(-landmark * early) * later
    return means


def probability_of_benefit(
    cells: Cells, priors: Priors, rng: np.random.Generator, *, landmark: float, draws: int
) -> float:
    """φ, the probability that mean survival in the first stratum is longer on treatment."""
    drawn = sample(cells, priors, rng, draws=draws, thin=2)
    means = mean_survival(drawn.hazards, drawn.chances, landmark)
    return int(np.count_nonzero(means[:, 1] > means[:, 0])) / draws


@kernel("f8[:,:,:], f8[:], f8[:,:], i8, i8")
def _gibbs(
    exposure: Floats, rates: Floats, gammas: Floats, draws: int, thin: int
) -> tuple[Floats, Floats]:
    """`rates` and `gammas` have a row for each of λ0, λ1, γ, η0, η1, η2 and the further β."""
    strata = exposure.shape[2]
    hazards, ratios = np.empty((draws, 2, 3)), np.empty((draws, strata))
    h, u = np.empty((2, 3)), np.empty((2, 3))
    eta, beta, gamma = np.ones(3), np.ones(strata), 1.0
    for sweep in range(gammas.shape[1]):
        for z in range(2):
            for s in range(3):
                u[z, s] = 0.0
                for x in range(strata):
                    u[z, s] += beta[x] * exposure[z, s, x]
        early, without = u[0, 0] + eta[0] * u[1, 0], u[0, 1] + eta[1] * u[1, 1]
        with_ = u[0, 2] + eta[2] * u[1, 2]
        h[0, 0] = max(gammas[0, sweep] / (rates[0] + early), _LEAST)
        h[0, 1] = max(gammas[1, sweep] / (rates[1] + without + gamma * with_), _LEAST)
        gamma = max(gammas[2, sweep] / (rates[2] + h[0, 1] * with_), _LEAST)
        h[0, 2] = h[0, 1] * gamma
        for s in range(3):
            eta[s] = max(gammas[3 + s, sweep] / (rates[3 + s] + h[0, s] * u[1, s]), _LEAST)
            h[1, s] = h[0, s] * eta[s]
        for x in range(1, strata):
            rate = rates[5 + x]
            for z in range(2):
                for s in range(3):
                    rate += h[z, s] * exposure[z, s, x]
            beta[x] = max(gammas[5 + x, sweep] / rate, _LEAST)
        if sweep >= _BURN_IN:  # each sweep overwrites the last, so one in `thin` is kept
            draw = (sweep - _BURN_IN) // thin
            for s in range(3):
                hazards[draw, 0, s], hazards[draw, 1, s] = h[0, s], h[1, s]
            for x in range(strata):
                ratios[draw, x] = beta[x]
    return hazards, ratios

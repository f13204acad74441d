"""Futures simulated patient by patient, each with a Gibbs sampler of its own."""

import numpy as np

from trialsim.stats.inputs import Floats, Integers
from trialsim.stats.local_control.posterior import MixtureDraws, Priors, probability_of_benefit
from trialsim.stats.local_control.tally import (
    EARLY,
    UNCONTROLLED,
    AtRisk,
    Cells,
    Entrants,
)


def futures(
    cells: Cells,
    followed: AtRisk,
    entrants: Entrants,
    drawn: MixtureDraws,
    rng: np.random.Generator,
    *,
    landmark: float,
    horizon: float,
    priors: Priors,
    inner_draws: int,
) -> Floats:
    """For each draw of the parameters, φ after one completion of the trial to month `horizon`."""
    everyone = _joined(followed, entrants)
    phi = []
    for parameters in zip(*drawn, strict=True):
        future = completed(cells, everyone, MixtureDraws(*parameters), rng, landmark, horizon)
        phi.append(
            probability_of_benefit(future, priors, rng, landmark=landmark, draws=inner_draws)
        )
    return np.array(phi)


def completed(
    cells: Cells,
    followed: AtRisk,
    truth: MixtureDraws,
    rng: np.random.Generator,
    landmark: float,
    horizon: float,
) -> Cells:
    """The statistics at month `horizon`, simulated under `truth`, which is a single draw."""
    arm, stratum, entry, state, since = followed
    deaths, exposure, assessed = (each.copy() for each in cells)

    def survivors(rows: Integers, states: Integers, months: Floats) -> Integers:
        cell = arm[rows], states, stratum[rows]
        hazard = truth.hazards[cell[:2]] * truth.ratios[cell[2]]
        life = rng.standard_exponential(len(rows)) / hazard
        np.add.at(deaths, cell, (life < months).astype(np.float64))
        np.add.at(exposure, cell, np.clip(months, 0, life))
        return np.compress(life >= months, rows)

    seen, early = horizon - entry, np.flatnonzero(state == EARLY)
    alive = survivors(early, state[early], np.minimum(seen[early], landmark) - since[early])
    read = alive[seen[alive] >= landmark]
    controlled = (rng.random(len(read)) < truth.chances[arm[read]]).astype(np.int64)
    np.add.at(assessed, (arm[read], controlled), 1.0)
    survivors(read, UNCONTROLLED + controlled, seen[read] - landmark)
    late = np.flatnonzero(state != EARLY)
    survivors(late, state[late], seen[late] - since[late])
    return Cells(deaths, exposure, assessed)


def _joined(followed: AtRisk, entrants: Entrants) -> AtRisk:
    """Entrants are dealt to arms and strata in their shares, evenly over time."""
    count = len(entrants.entry)
    shares = np.outer(entrants.arms, entrants.strata).ravel()
    # A cell's j-th patient is due at (j + ½) / share, and the first `count` who are due enter.
    with np.errstate(divide="ignore"):
        due = (np.arange(count)[:, None] + 0.5) / shares
    cell = np.argsort(due, axis=None, kind="stable")[:count] % len(shares)
    arm, stratum = np.divmod(cell, len(entrants.strata))
    new = arm, stratum, entrants.entry, np.full(count, EARLY), np.zeros(count)
    return AtRisk._make(map(np.concatenate, zip(followed, new, strict=True)))

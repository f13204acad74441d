"""The joint model of tumour reduction and survival: its posterior, and the trials it completes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trialsim.analysis.prediction.completion import Future, dropout_rate, lagging_entries
from trialsim.contract.data import SurvivalData
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.look import Look
from trialsim.contract.units import DAYS_PER_MONTH
from trialsim.stats.survival.lognormal import NormalBelief, laplace_posterior
from trialsim.stats.survival.tumour_imputation import completed_times

_BATCH = 250_000  # patients imputed at once, which bounds the memory
_HALF_A_DAY = 0.5 / DAYS_PER_MONTH  # stands for a time of 0, which has no logarithm


class Seen(NamedTuple):
    """One arm and its controls at a look."""

    life: SurvivalData
    size: Floats  # at baseline, less the reference size
    reduction: Floats  # NaN if it is pending or missing
    strata: int

    @property
    def read(self) -> Bools:
        return ~np.isnan(self.reduction)

    @property
    def log_time(self) -> Floats:
        return np.log(np.maximum(self.life.midpoint, _HALF_A_DAY))

    def design(self, by_arm: Floats) -> Floats:
        """The regression's columns, with the arm's value where there is no reduction."""
        later_strata = self.life.stratum[:, None] == np.arange(1, self.strata)
        reduction = np.where(self.read, self.reduction, by_arm[self.life.arm])
        return np.column_stack([np.ones(len(reduction)), later_strata, self.size, reduction])


class TumourDraws(NamedTuple):
    """A row for each draw from the posterior."""

    coefficients: Floats  # the columns of `Seen.design`
    sigma: Floats
    mean_reduction: Floats  # by arm
    sd_reduction: Floats
    shares: Floats  # of the strata, among those still to enter


def posterior(
    seen: Seen, prior: NormalBelief, eligible: Bools, rng: np.random.Generator, draws: int
) -> TumourDraws | None:
    """None if the reductions are too few for their flat priors to give a posterior."""
    arm, reduction = seen.life.arm[seen.read], seen.reduction[seen.read]
    counts = np.bincount(arm, minlength=2)
    if not counts.all() or len(arm) < 3:
        return None
    means = np.bincount(arm, reduction) / counts
    squares = np.sum((reduction - means[arm]) ** 2)
    sd = np.sqrt(squares / rng.chisquare(len(arm) - 2, draws))
    mean = means + sd[:, None] / np.sqrt(counts) * rng.standard_normal((draws, 2))
    fit = laplace_posterior(prior, seen.design(means), seen.log_time, seen.life.event)
    survival = fit.sample(rng, draws)
    enrolled = np.bincount(seen.life.stratum, minlength=seen.strata)
    shares = rng.standard_gamma(1.0 + enrolled, (draws, seen.strata)) * eligible
    shares /= shares.sum(axis=1, keepdims=True)
    sigma = np.exp(survival[:, -1].clip(-50, 50))
    return TumourDraws(survival[:, :-1].copy(), sigma, mean, sd, shares)


def completed(
    look: Look,
    seen: Seen,
    coming: Future,
    drawn: TumourDraws,
    follow_up: float,
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, Floats, Bools, Ints]]:
    """Batches of entry, time, event and arm, which hold a trial for each draw."""
    life, so_far = seen.life, seen.life.midpoint
    entry, arm = lagging_entries(look, life, so_far, coming), np.append(life.arm, coming.arm)
    dropout = dropout_rate(life, so_far, life.entry + follow_up > look.cutoff)
    status = so_far, seen.log_time, life.event, life.at_risk
    patients = *status, arm, life.stratum, seen.size, seen.reduction
    rows = _BATCH // len(arm) + 1
    for first in range(0, len(drawn.sigma), rows):
        batch = TumourDraws(*(column[first : first + rows] for column in drawn))
        yield entry, *completed_times(*patients, *batch, dropout, follow_up, rng), arm

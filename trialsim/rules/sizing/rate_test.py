"""A posterior test of two rates, and the outcomes that it still waits for."""

import bisect
import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.analysis.posteriors.beliefs import Hazards
from trialsim.analysis.posteriors.conjugate import Conjugate, count_readings
from trialsim.contract.data import Cut
from trialsim.contract.draws import Floats, Ints
from trialsim.stats import BetaMixture, prob_difference_above


class Completed(NamedTuple):
    """Imputed trials. In each array, the last axis is the control and the treatment."""

    ones: Ints  # by draw
    patients: Ints
    chance: Floats  # by draw, that a new patient's reading is 1

    def with_more(self, patients: Ints, rng: np.random.Generator) -> "Completed":
        ones = self.ones + rng.binomial(patients, self.chance)
        return Completed(ones, self.patients + patients, self.chance)


@attrs.frozen(cache_hash=True)
class RateTest:
    """Passes if the posterior probability of beating the margin is above `success`."""

    priors: tuple[BetaMixture, BetaMixture]
    margin: float
    higher_is_better: bool
    success: float

    def mean_probability(self, trials: Completed) -> float:
        patients = tuple(trials.patients.tolist())
        each = [probability(self, tuple(ones), patients) for ones in trials.ones.tolist()]
        return math.fsum(each) / len(each)

    def share_passing(self, trials: Completed) -> float:
        (control, treatment), patients = trials.ones.T, tuple(trials.patients.tolist())
        distinct, place = np.unique(control, return_inverse=True)
        turns = np.array([_turning_point(self, ones, patients) for ones in distinct.tolist()])
        return float(np.mean((treatment >= turns[place]) == self.higher_is_better))


# Simulated trials meet the same counts again and again, so both of these are cached.
@functools.lru_cache(maxsize=2**16)
def probability(test: RateTest, ones: tuple[int, int], patients: tuple[int, int]) -> float:
    counts = zip(test.priors, ones, patients, strict=True)
    control, treatment = (prior.update(x, n - x) for prior, x, n in counts)
    higher = prob_difference_above(test.margin, treatment, control)
    return higher if test.higher_is_better else 1 - higher


@functools.lru_cache(maxsize=2**16)
def _turning_point(test: RateTest, control: int, patients: tuple[int, int]) -> int:
    """The treatment's fewest ones that pass; where lower is better, the fewest that fail."""

    def beyond(ones: int) -> bool:
        passes = probability(test, (control, ones), patients) > test.success
        return passes == test.higher_is_better

    return bisect.bisect_left(range(patients[1] + 1), True, key=beyond)


def from_readings(
    cut: Cut, endpoint: str, test: RateTest, draws: int, rng: np.random.Generator
) -> Completed | None:
    """Whoever has no reading is like those of their arm who have one."""
    ones, read = count_readings(cut[endpoint])
    if not read.all():
        return None
    counts = zip(test.priors, ones, read - ones, strict=True)
    chance = np.column_stack([prior.update(s, f).sample(rng, draws) for prior, s, f in counts])
    so_far = Completed(np.tile(ones, (draws, 1)), read, chance)
    return so_far.with_more(np.bincount(cut.arm, minlength=2) - read, rng)


def from_times(
    cut: Cut, endpoint: str, at: float, model: Conjugate, draws: int, rng: np.random.Generator
) -> Completed | None:
    """Whoever has no reading runs their arm's hazards, from their last news until `at`."""
    belief = model.belief(cut) if model.has_data(cut).all() else None
    if not isinstance(belief, Hazards):
        return None
    reading, timed = cut[endpoint], cut[model.endpoint]
    so_far, hazards = model.times(timed), belief.hazards(rng, draws)
    had = np.where(reading.read, reading.value == 1, timed.event & (so_far <= at))
    unsettled = ~reading.read & ~timed.event
    edges = np.minimum([0.0, *model.changes_at, math.inf], at)
    ones = np.tile(np.bincount(cut.arm[had], minlength=2), (draws, 1))
    for arm in (0, 1):
        starts = np.maximum(so_far[unsettled & (cut.arm == arm)], edges[:-1, None])
        to_run = hazards[:, :, arm] @ np.maximum(edges[1:, None] - starts, 0)
        ones[:, arm] += (rng.standard_exponential(to_run.shape) < to_run).sum(axis=1)
    chance = -np.expm1(-np.einsum("p,dpa->da", np.diff(edges), hazards))
    return Completed(ones, np.bincount(cut.arm, minlength=2), chance)

"""A rate that changes once or twice, at unknown times. Hazards and accrual both use it.

The rates of the pieces are independent gamma multiples of a common level, whose logarithm has a
flat prior. Every model that is weighed against this one gives its level the same prior, so the
evidences can be compared.
"""

import itertools
import math

import attrs
import numpy as np
from scipy import special

from trialsim.contract.draws import Floats, Ints

BINS = 8  # a change may fall between any two
_SHAPE = 3.0  # 95% of neighbouring pieces are within a factor of 6 of each other, a priori
_STEP = 0.1
_LOG_LEVELS = np.arange(-5, 5, _STEP)  # about the crude rate
_STARTS = [(0, *cuts) for k in (1, 2) for cuts in itertools.combinations(range(1, BINS), k)]
_PRIOR = np.array([0.5 / math.comb(BINS - 1, len(starts) - 1) for starts in _STARTS])


def constant_evidence(count: float, exposure: float) -> float:
    """The log evidence for a rate that never changes."""
    return float(special.gammaln(count) - count * math.log(exposure))


@attrs.frozen(eq=False)
class Categorical:
    """A distribution over the indices of an array, made from the logarithms of their weights."""

    shares: Floats
    _cumulative: Floats

    @staticmethod
    def of(log_weights: Floats) -> "Categorical":
        shares = special.softmax(log_weights)
        return Categorical(shares, shares.cumsum())

    def draw(self, rng: np.random.Generator) -> int:
        return int(self._cumulative.searchsorted(rng.random() * self._cumulative[-1]))


class Steps:
    """The posterior, from the count and the exposure in each bin."""

    def __init__(self, counts: Floats, exposures: Floats) -> None:
        self._levels = counts.sum() / exposures.sum() * np.exp(_LOG_LEVELS)
        self._pieces = [
            (np.add.reduceat(counts, starts), np.add.reduceat(exposures, starts))
            for starts in _STARTS
        ]
        prior_rate, logs = _SHAPE / self._levels[:, None], []
        for count, exposure in self._pieces:
            each = special.gammaln(_SHAPE + count) - special.gammaln(_SHAPE)
            each = each + _SHAPE * np.log(prior_rate)
            logs.append((each - (_SHAPE + count) * np.log(prior_rate + exposure)).sum(axis=1))
        weights = (np.array(logs) + np.log(_PRIOR * _STEP)[:, None]).ravel()
        self.evidence = float(special.logsumexp(weights))
        self._posterior = Categorical.of(weights)

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The first bin of each piece, and its rate."""
        which, level = divmod(self._posterior.draw(rng), len(self._levels))
        count, exposure = self._pieces[which]
        rates = rng.standard_gamma(_SHAPE + count) / (_SHAPE / self._levels[level] + exposure)
        return np.array(_STARTS[which]), rates

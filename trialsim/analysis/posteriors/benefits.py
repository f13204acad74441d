"""The open arms' benefits against the control, as one posterior: exact if it can be, else drawn."""

import functools

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.analysis.posteriors.fit import Fit
from trialsim.contract.draws import Floats


class Benefits:
    """A benefit is a difference or a log ratio, turned by `sign` so that more is better."""

    def __init__(self, fit: Fit, arms: tuple[str, ...], sign: int) -> None:
        each = np.eye(len(fit.arms))
        self._fit = fit
        self._of_levels = sign * (each[[fit.arms.index(arm) for arm in arms]] - each[0])
        exact = fit.distribution.sums(self._of_levels)
        if exact is None:
            self.means, self.sds = self.draws.mean(axis=0), self.draws.std(axis=0)
        else:
            means, sds, shares = exact
            self.means = means @ shares
            self.sds = np.sqrt((sds**2 + (means - self.means[:, None]) ** 2) @ shares)

    @functools.cached_property
    def draws(self) -> Floats:
        """A column for each arm."""
        levels = self._fit.overall(self._fit.draws)
        if self._fit.kind.is_ratio:  # a vague prior's draws can underflow to 0
            levels = np.log(levels.clip(1e-150, 1e150))
        return np.asarray(levels @ self._of_levels.T)

    def chances_above(self, weights: Floats, values: Floats | float) -> Floats:
        """For each row of `weights`, the chance that this sum of the benefits exceeds its value.

        A tie counts as a half.
        """
        exact = self._fit.distribution.sums(weights @ self._of_levels)
        if exact is None:
            return np.asarray((1 + np.sign(self.draws @ weights.T - values).mean(axis=0)) / 2)
        means, sds, shares = exact
        return np.asarray(scipy.special.ndtr((means.T - values).T / sds) @ shares)

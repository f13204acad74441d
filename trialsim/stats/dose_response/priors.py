"""Priors on the doses' effects against placebo. Given their other parameters, they are normal."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.stats.borrowing.joint_normal import NormalPriors
from trialsim.stats.dose_response.shapes import rise
from trialsim.stats.inputs import Floats

Nodes = tuple[Floats, Floats]  # a parameter's values, and their log weights
_REACH = 5.6  # normal scores


def nodes_of(quantile: Callable[[Floats], Floats], step: float = 0.2) -> Nodes:
    """Nodes that are evenly spaced in the normal score, on which integrals converge quickly."""
    scores = np.arange(-_REACH, _REACH + step / 2, step)
    return np.asarray(quantile(scipy.special.ndtr(scores)), np.float64), -(scores**2) / 2


def half_normal(scale: float) -> Nodes:
    return nodes_of(lambda u: scale * math.sqrt(2) * scipy.special.erfinv(u))


def emax(doses: Floats, mean: float, sd: float, ed50: Nodes, hill: Nodes) -> NormalPriors:
    """The effect at an infinite dose is normal. `doses` begin with the control's."""
    given = {"ed50": ed50[0][:, None, None], "h": hill[0][:, None]}
    shapes = rise("sigmoid_emax", doses, given).reshape(-1, len(doses))
    shapes = shapes[:, 1:] - shapes[:, :1]
    covariances = sd**2 * shapes[:, :, None] * shapes[:, None, :]
    return NormalPriors(mean * shapes, covariances, (ed50[1][:, None] + hill[1]).ravel())


def random_walk(steps: Floats, tau: Nodes) -> NormalPriors:
    """Each step to the next dose is normal about 0, with the variance τ² times its length."""
    reached = np.cumsum(steps)
    covariances = tau[0][:, None, None] ** 2 * np.minimum.outer(reached, reached)
    return NormalPriors(np.zeros((len(tau[0]), len(steps))), covariances, tau[1])


def with_controls(effects: NormalPriors, means: Floats, sds: Floats) -> NormalPriors:
    """The prior of every arm's own value, from those of the effects and of each stratum's control.

    Values and effects run arm by arm, and within an arm stratum by stratum.
    """
    strata, count = len(means), effects.means.shape[1]
    stratum = np.arange(count + strata) % strata
    covariances = np.zeros((len(effects.logs), count + strata, count + strata))
    covariances[:, strata:, strata:] = effects.covariances
    covariances += (stratum == stratum[:, None]) * sds[stratum] ** 2
    centres = means[stratum] + np.zeros((len(effects.logs), 1))
    centres[:, strata:] += effects.means
    return NormalPriors(centres, covariances, effects.logs)

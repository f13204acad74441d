"""Futures simulated by group, with φ in closed form: fast enough to simulate designs.

It holds for the default priors only. docs/explanation/seamless-mixture.md gives the formulas and
their errors.
"""

import math

import numpy as np

from trialsim.stats.inputs import Floats, Integers
from trialsim.stats.jit import inline, kernel
from trialsim.stats.local_control.posterior import MixtureDraws
from trialsim.stats.local_control.tally import AtRisk, Cells, Entrants

# An arm's groups. The first three are in the early state: those enrolled and those to come who
# can reach the landmark by the horizon, and whoever cannot.
_WAITING, _NEW, _SHORT, _UNCONTROLLED, _CONTROLLED = range(5)
# A group's size, and its total months of follow-up before and after the landmark.
_SIZE, _BEFORE, _AFTER = range(3)
_NORMALS = 11  # for one arm in one future: two for each group, and one for local control


def futures(
    cells: Cells,
    followed: AtRisk,
    entrants: Entrants,
    drawn: MixtureDraws,
    rng: np.random.Generator,
    *,
    landmark: float,
    horizon: float,
) -> Floats:
    """For each draw of the parameters, φ after one completion of the trial to month `horizon`."""
    arm, _, entry, state, since = followed
    groups = _groups(arm, entry, state, since, entrants.entry, entrants.arms, landmark, horizon)
    normals = rng.standard_normal((len(drawn.hazards), 2, _NORMALS))
    return _futures(*cells, groups, *drawn, entrants.strata, normals, landmark)


@inline
def _add(groups: Floats, z: int, group: int, size: float, before: float, after: float) -> None:
    groups[z, group, _SIZE] += size
    groups[z, group, _BEFORE] += size * max(before, 0.0)
    groups[z, group, _AFTER] += size * max(after, 0.0)


@kernel("i8[:], f8[:], i8[:], f8[:], f8[:], f8[:], f8, f8")
def _groups(
    arm: Integers,
    entry: Floats,
    state: Integers,
    since: Floats,
    to_come: Floats,
    shares: Floats,
    landmark: float,
    horizon: float,
) -> Floats:
    groups = np.zeros((2, 5, 3))
    for i in range(len(arm)):
        seen = horizon - entry[i]
        if state[i]:
            _add(groups, arm[i], _SHORT + state[i], 1.0, 0.0, seen - since[i])
        else:
            group = _WAITING if seen >= landmark else _SHORT
            _add(groups, arm[i], group, 1.0, min(seen, landmark) - since[i], seen - landmark)
    for i in range(len(to_come)):
        seen = horizon - to_come[i]
        for z in range(2 if seen > 0 else 0):
            group = _NEW if seen >= landmark else _SHORT
            _add(groups, z, group, shares[z], min(seen, landmark), seen - landmark)
    return groups


@inline
def _binomial(size: float, chance: float, normal: float) -> float:
    return min(max(size * chance + normal * math.sqrt(size * chance * (1 - chance)), 0.0), size)


@inline
def _follow(
    size: float, total: float, hazard: float, first: float, second: float
) -> tuple[float, float]:
    """The deaths and exposure of a group that is followed for `total` months in all."""
    if size <= 0 or total <= 0:
        return 0.0, 0.0
    months = total / size
    dies = -math.expm1(-hazard * months)
    if hazard * months < 1e-3:  # rounding would make the exact variance negative
        mean, variance = months / 2, months**2 / 12
    else:
        odds = (1 - dies) / dies
        mean, variance = 1 / hazard - months * odds, 1 / hazard**2 - months**2 * odds / dies
    deaths = _binomial(size, dies, first)
    lived = max(deaths * mean + second * math.sqrt(deaths * variance), 0.0)
    return deaths, (size - deaths) * months + lived


@inline
def _log_mean(
    h: Floats, k: Floats, assessed: Floats, z: int, landmark: float
) -> tuple[float, float, float]:
    """The first three cumulants of an arm's log mean survival, from gammas with shapes k."""
    n = assessed[z, 0] + assessed[z, 1] + 2
    p, lives = (assessed[z, 1] + 1) / n, math.exp(-landmark * h[z, 0])
    early = (1 - lives) / h[z, 0]
    without, with_ = lives * (1 - p) / h[z, 1], lives * p / h[z, 2]
    mean = early + without + with_
    w1, w2, k1, k2 = without / mean, with_ / mean, k[z, 1], k[z, 2]
    late = w1**2 / k1 + w2**2 / k2
    slope = (landmark * lives - early) / mean - landmark * h[z, 0] * (w1 + w2)
    return (
        math.log(mean) + w1 * (2 - w1) / (2 * k1) + w2 * (2 - w2) / (2 * k2),
        late + slope**2 / k[z, 0] + (w2 / p - w1 / (1 - p)) ** 2 * p * (1 - p) / (n + 1),
        4 * (w1**3 / k1**2 + w2**3 / k2**2) - 3 * late**2,
    )


@inline
def closed_form(deaths: Floats, exposure: Floats, assessed: Floats, landmark: float) -> float:
    """φ, from deaths and exposure by arm and state, with each stratum's ratio in its exposure."""
    h, k = np.empty((2, 3)), np.empty((2, 3))
    for s in range(3):
        h[0, s] = (deaths[0, s] + 0.5) / (exposure[0, s] + 10)
    for _ in range(3):  # towards the mode of the log hazards, which the priors tie together
        for s in range(3):
            k[1, s] = deaths[1, s] + 1
            h[1, s] = k[1, s] / (exposure[1, s] + 1 / h[0, s])
            k[0, s] = deaths[0, s] + h[1, s] / h[0, s]
        k[0, 1] = max(0.5, k[0, 1] + h[0, 2] / h[0, 1] - 1)
        h[0, 2] = k[0, 2] / (exposure[0, 2] + 1 / h[0, 1])
        for s in range(2):
            h[0, s] = k[0, s] / (exposure[0, s] + 1)
    for s in range(3):
        k[0, s] += h[1, s] / h[0, s]
    control, treated = (
        _log_mean(h, k, assessed, 0, landmark),
        _log_mean(h, k, assessed, 1, landmark),
    )
    variance = treated[1] + control[1]
    y = (treated[0] - control[0]) / math.sqrt(variance)
    skew = (treated[2] - control[2]) * (min(y * y, 9.0) - 1) / (6 * variance**1.5)
    return math.erfc(-(y + skew) / math.sqrt(2)) / 2


@kernel(
    "f8[:,:,:], f8[:,:,:], f8[:,:], f8[:,:,:], f8[:,:,:], f8[:,:], f8[:,:], f8[:], f8[:,:,:], f8"
)
def _futures(
    deaths: Floats,
    exposure: Floats,
    assessed: Floats,
    groups: Floats,
    hazards: Floats,
    ratios: Floats,
    chances: Floats,
    strata: Floats,
    normals: Floats,
    landmark: float,
) -> Floats:
    phi, d, u, n = np.empty(len(hazards)), np.empty((2, 3)), np.empty((2, 3)), np.empty((2, 2))
    for i in range(len(phi)):
        pooled = 0.0  # what is still to come is not split by stratum
        for x in range(len(strata)):
            pooled += strata[x] * ratios[i, x]
        for z in range(2):
            for s in range(3):
                d[z, s] = u[z, s] = 0.0
                for x in range(ratios.shape[1]):
                    d[z, s] += deaths[z, s, x]
                    u[z, s] += ratios[i, x] * exposure[z, s, x]
            alive = after = 0.0  # those who reach the landmark, and their months to follow
            controlled = 0.0
            for g in range(5):
                s, size = max(g - _SHORT, 0), groups[z, g, _SIZE]
                total = groups[z, g, _AFTER if s else _BEFORE]
                if g == _UNCONTROLLED:
                    controlled = _binomial(alive, chances[i, z], normals[i, z, -1])
                if s:
                    joining = controlled if g == _CONTROLLED else alive - controlled
                    n[z, s - 1] = assessed[z, s - 1] + joining
                    size += joining
                    total += after * joining / alive if joining > 0 else 0.0
                hazard = hazards[i, z, s] * pooled
                died, lived = _follow(
                    size, total, hazard, normals[i, z, 2 * g], normals[i, z, 2 * g + 1]
                )
                d[z, s] += died
                u[z, s] += pooled * lived
                if g < _SHORT and size > 0:
                    alive += size - died
                    after += groups[z, g, _AFTER] * (1 - died / size)
        phi[i] = closed_form(d, u, n, landmark)
    return phi

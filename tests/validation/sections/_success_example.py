"""The examples of the probability of success, and their figures that need no simulation."""

import math
from math import log
from statistics import NormalDist

import numpy as np
from scipy import integrate
from scipy.stats import norm

from tests.validation.figures import Figure
from trialsim.stats import Evidence, FlatPrior, NormalPrior, probability_of_success


def _bound(z, events):
    return -z * 2 / events**0.5


EVENTS = [800, 1600]
ZS = [NormalDist().inv_cdf(1 - level / 2) for level in (0.001, 0.049)]
EFFICACY, FUTILITY = list(map(_bound, ZS, EVENTS)), [log(1.025)]
PRIORS = {"normal": NormalPrior(log(0.85), 0.11), "flat": FlatPrior(log(0.866), 0.21, 2.48)}
EVIDENCE = [
    Evidence(log(0.396), 0.837, name="substudy 1"),
    Evidence(log(0.287), 0.658, name="both substudies", supersedes="substudy 1"),
]
# The efficacy and futility bounds of the paper's rows 6 to 8.
BLINDED = {
    "both bounds": (EFFICACY, FUTILITY),
    "futility only": ([None, EFFICACY[1]], FUTILITY),
    "efficacy only": (EFFICACY, [None]),
}

GALLIUM_ZS = [None, 2.5028231888636, 1.9936294555664]
GALLIUM = {
    "prior": NormalPrior(log(0.9288563), (4 / 12) ** 0.5),
    "events": [111, 248, 370],
    "efficacy": [None, _bound(GALLIUM_ZS[1], 248), _bound(GALLIUM_ZS[2], 370)],
    "futility": [0, None],
}

_ROWS = (
    *("P(HR ≤ 0.7)", "P(HR ≥ 1)", "at first", "after substudy 1", "after both substudies"),
    *(f"blinded, {bounds}" for bounds in BLINDED),
    *("disclosed, at the efficacy bound", "disclosed, at the futility bound"),
)
_PUBLISHED = {
    "normal": (0.039, 0.070, 0.702, 0.740, 0.783, 0.705, 0.822, 0.653, 0.997, 0.024),
    "flat": (0.039, 0.147, 0.612, 0.665, 0.727, 0.617, 0.782, 0.547, 0.997, 0.016),
}


def _before_the_interim(prior):
    found = probability_of_success(
        prior, EVENTS, EFFICACY, FUTILITY, evidence=EVIDENCE, final_only=True
    )
    tails = prior.cdf(log(0.7)), 1 - prior.cdf(0)
    return [*tails, *(step.probability for step in found.steps().values())]


def _after_the_interim(prior, evidence):
    found = [
        probability_of_success(prior, EVENTS, *bounds, passed=1, evidence=evidence)
        for bounds in BLINDED.values()
    ]
    return [*(each.probability for each in found), *found[0].at_bounds]


def _figures(case, names, references, obtained, precision):
    rows = zip(names, references, obtained, strict=True)
    return [Figure(case, name, given, float(ours), 0, precision) for name, given, ours in rows]


def _ours(name):
    return _before_the_interim(PRIORS[name]) + _after_the_interim(PRIORS[name], EVIDENCE)


def table_one():
    centre = PRIORS["normal"].update(log(0.287), 0.658).mean()
    recentred, flat = _after_the_interim(FlatPrior(centre, 0.21, 2.48), []), _PUBLISHED["flat"]
    return [
        *_figures("normal", _ROWS, _PUBLISHED["normal"], _ours("normal"), 5e-4),
        *_figures("flat", _ROWS[:5], flat[:5], _ours("flat")[:5], 5e-4),
        *_figures("flat, re-centred", _ROWS[5:], flat[5:], recentred, 5e-4),
    ]


def as_the_text_says():
    return _figures("flat, updated", _ROWS[5:], _PUBLISHED["flat"][5:], _ours("flat")[5:], 5e-4)


def _on_a_grid(name):
    """Table 1 by sums over the true effect and the interim estimate."""
    effect = (np.arange(-12_000, 12_000) + 0.5) / 10_000
    beyond = np.maximum(abs(effect - log(0.866)) - 0.105, 0)
    tails = (1 - 0.21 * 2.48) / (2.48 * math.sqrt(math.tau))
    first = norm.pdf(effect, log(0.85), 0.11) if name == "normal" else norm.pdf(beyond, 0, tails)
    one, both = (first * norm.pdf(each.estimate, effect, each.se) for each in EVIDENCE)
    below = np.interp([log(0.7), 0], effect + 0.5e-4, first.cumsum() / first.sum())
    found = [below[0], 1 - below[1]]
    found += [
        np.average(norm.cdf((EFFICACY[1] - effect) * 20), weights=q) for q in (first, one, both)
    ]

    def given(estimate):
        """Its density, and that times the chance of success after it."""
        weights = both * norm.pdf(estimate, effect, 200**-0.5)
        return np.array(
            [weights.sum(), weights @ norm.cdf((2 * EFFICACY[1] - estimate - effect) * 200**0.5)]
        )

    for efficacy, futility in BLINDED.values():
        passing, wins = integrate.quad_vec(given, efficacy[0] or -1.2, futility[0] or 1.2)[0]
        found.append(wins / passing)
    return found + [wins / density for density, wins in map(given, (EFFICACY[0], FUTILITY[0]))]


def against_a_grid():
    return [
        f for name in PRIORS for f in _figures(name, _ROWS, _on_a_grid(name), _ours(name), 1e-5)
    ]

"""Survival data, and a slow log-rank test written straight from the textbook."""

import numpy as np
from hypothesis import strategies as st

# Rows of time, event, arm and stratum, with many ties and some wild times.
PATIENTS = st.lists(
    st.tuples(
        st.integers(0, 5).map(float) | st.floats(0, 1e308),
        st.booleans(),
        st.integers(0, 1),
        st.integers(0, 3),
    ),
    min_size=1,
    max_size=50,
).map(lambda rows: tuple(np.array(column) for column in zip(*rows, strict=True)))


def trial(size=300, hazard_ratio=0.7):
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 2, size)
    occurs = rng.exponential(17 / hazard_ratio**arm)
    censored = rng.uniform(0, 40, size)
    return np.minimum(occurs, censored), occurs <= censored, arm


def plain_logrank(time, event, arm, strata=None, rho=0, gamma=0):
    """Z and the variance of the score."""
    strata = np.zeros(len(time)) if strata is None else strata
    score = variance = 0.0
    for stratum in set(strata):
        inside, survival = strata == stratum, 1.0
        for t in sorted(set(time[inside & event])):
            at_risk, dying = inside & (time >= t), inside & event & (time == t)
            n, d, share = at_risk.sum(), dying.sum(), arm[at_risk].mean()
            weight = survival**rho * (1 - survival) ** gamma
            score += weight * (d * share - arm[dying].sum())
            variance += weight**2 * d * share * (1 - share) * (n - d) / max(n - 1, 1)
            survival *= 1 - d / n
    return (score / variance**0.5 if variance else 0.0), variance

"""Each test that `score` makes, against a plain form of it."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from tests.rules.helpers import at, exponential, watched
from trialsim.analysis.scores import score
from trialsim.stats import logrank, proportions_z
from trialsim.stats.margins import rates_test

STRATA = {"strata": {"fit": 0.6, "frail": 0.35, "rare": 0.05}}


def a_look(truth, counted="readings", **top):
    given = {"truth": truth, "looks": at(counted, 60), "top": STRATA | top}
    return watched(1, **given)[0][0]


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize("margin", [0.7, 1.0, 1.3])
def test_a_hazard_ratio_margin_is_the_cox_score_test(margin, stratified):
    look = a_look(exponential(0.8), "events")
    os = look.data["os"]
    together = (os.stratum[:, None] == os.stratum) | (not stratified)
    at_risk = ((os.time >= os.time[:, None]) & together)[os.event]

    def likelihood(step):
        linear = (math.log(margin) + step) * os.arm
        return (linear[os.event] - np.log(at_risk @ np.exp(linear))).sum()

    low, middle, high = map(likelihood, (-1e-3, 0, 1e-3))
    information = (2 * middle - low - high) / 1e-6
    test = score(look.data, look.plan, "os", margin=margin, stratified=stratified)
    assert test.information == approx(information, rel=1e-5)
    assert test.z == approx((low - high) / 2e-3 / math.sqrt(information), abs=1e-5)


def test_a_margin_of_one_is_the_log_rank_test_with_ties():
    given = {"operations": {"scans": {"every": 3}}, "top": {"endpoints": {"os": {"read": "scan"}}}}
    look = watched(1, **given)[0][0]
    os = look.data["os"]
    assert len(np.unique(os.time[os.event].round(9))) < 10
    assert score(look.data, look.plan, "os", margin=1.0).z == approx(
        logrank(os.time, os.event, os.arm).z
    )


@pytest.mark.parametrize("margin", [-0.6, -0.1, 0.05, 0.5])
@pytest.mark.parametrize("successes", [(12, 20), (0, 0), (30, 45), (0, 45), (30, 1), (15, 22)])
def test_a_margin_on_rates_uses_the_restricted_estimates(successes, margin):
    patients = np.array([30.0, 45.0])
    p0 = optimize.minimize_scalar(
        lambda p: -stats.binom.logpmf(successes, patients, [p, p + margin]).sum(),
        bounds=(max(0, -margin), min(1, 1 - margin)),
        method="bounded",
        options={"xatol": 1e-10},
    ).x
    variance = sum(p * (1 - p) / n for p, n in zip((p0, p0 + margin), patients, strict=True))
    expected = (np.diff(successes / patients)[0] - margin) / math.sqrt(variance), 1 / variance
    assert rates_test(np.array([successes], float), patients[None], margin) == approx(
        expected, rel=1e-5
    )


def test_rates_get_the_pooled_or_the_cochran_mantel_haenszel_test():
    look = a_look({"use": "binary", "probability": 0.4, "difference": 0.2})
    data = look.data["response"]
    arm, value, stratum = (each[data.read] for each in (data.arm, data.value, data.stratum))
    pooled = proportions_z(np.bincount(arm, value).tolist(), np.bincount(arm).tolist())
    assert score(look.data, look.plan, "response").z == approx(pooled)
    excess = variance = 0
    for rows in (stratum == each for each in set(stratum) if sum(stratum == each) > 1):
        null = stats.hypergeom(rows.sum(), int(value[rows].sum()), arm[rows].sum())
        excess += value[rows] @ arm[rows] - null.mean()
        variance += null.var()
    test = score(look.data, look.plan, "response", stratified=True)
    assert test.z == approx(excess / math.sqrt(variance))


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("stratified", [False, True])
def test_means_get_the_t_test_of_least_squares(stratified, better):
    truth = {"use": "continuous", "mean": 5, "sd": 2, "difference": 2}
    look = a_look(truth, endpoints={"score": {"better": better}})
    data, sign = look.data["score"], 1 if better == "higher" else -1
    groups = data.stratum[data.read] * stratified
    x = np.column_stack([data.arm[data.read], *(groups == each for each in set(groups))])
    fitted, (squares,), rank, _ = np.linalg.lstsq(x, data.value[data.read])
    scale = math.sqrt(np.linalg.inv(x.T @ x)[0, 0])
    t = (fitted[0] - 0.5) / scale / math.sqrt(squares / (60 - rank))
    given = {"stratified": stratified, "margin": 0.5}
    test = score(look.data, look.plan, "score", **given)
    assert test.z == approx(sign * stats.norm.isf(stats.t.sf(t, 60 - rank)))
    known = score(look.data, look.plan, "score", sd=2, **given)
    assert known.z == approx(sign * (fitted[0] - 0.5) / (2 * scale))
    assert known.information == approx((2 * scale) ** -2)

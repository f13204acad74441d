"""The Goldilocks design with a posterior test, against sums and plain imputation."""

import itertools

import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.rules.helpers import DOSES, FLAT, PRIOR, at, share_error, watched
from tests.support import scenario

RULE = {"use": "goldilocks_posterior", "prior": FLAT, "close_accrual": 1}
TIMING = {"endpoint": "failure_time", "prior": PRIOR, "changes_at": [2]}
FAILURE = {"use": "event_by", "at": 6, "probability": 0.4}
HARM = FAILURE | {"endpoint": "harm", "probability": 0.2}
CLOSES = {"wait": 6, "after": "accrual_closes"}
ONE = {"success": {"failure": 0.8}, "margin": {"failure": 0.15}}
BOTH = {"success": {"failure": 0.8, "harm": 0.7}, "margin": {"failure": 0.15, "harm": 0.1}}
DRAWS = 4000


def design(keys, **more):
    looks = [*at("patients", 24), CLOSES]
    given = {"truth": [FAILURE, HARM], "patients": 36, "operations": {"accrual": {"rate": 2}}}
    return given | {"looks": looks, "rule": RULE | keys} | more


def posteriors(patients, margin):
    """P(treatment − control < margin), by each arm's ones, from the midpoint rule."""
    x = (np.arange(2000) + 0.5) / 2000
    ones = [np.arange(n + 1)[:, None] for n in patients]
    control = stats.beta.pdf(x, 1 + ones[0], 1 + patients[0] - ones[0])
    return control @ stats.beta.cdf(x + margin, 1 + ones[1], 1 + patients[1] - ones[1]).T / len(x)


@pytest.mark.parametrize("better", ["lower", "higher"])
def test_predictions_from_readings_are_beta_binomial_sums(better):
    margin = 0.15 if better == "lower" else -0.15
    keys = ONE | {"draws": DRAWS, "margin": {"failure": margin}}
    for look, row in watched(4, **design(keys, top={"endpoints": {"failure": {"better": better}}})):
        data = look.data["failure"]
        ones, read = (
            np.bincount(data.arm[rows], minlength=2) for rows in (data.value == 1, data.read)
        )
        for column, n in [("probability_now", 12), ("probability", 18)]:
            below = posteriors((n, n), margin)
            benefit = below if better == "lower" else 1 - below
            if look.is_final:
                continue
            control, treatment = (
                stats.betabinom.pmf(np.arange(n + 1) - x, n - m, 1 + x, 1 + m - x)
                for x, m in zip(ones, read, strict=True)
            )
            expected = control @ (benefit > 0.8) @ treatment
            assert abs(row[column] - expected) <= 4 * share_error(expected, DRAWS) + 1 / DRAWS
        if look.is_final:
            assert row["posterior"] == pytest.approx(benefit[tuple(ones)], abs=1e-4)


def imputed_ones(data, arm, new, rng):
    """Plain imputation: a time for each unfinished patient, drawn one piece after the other."""
    time, event = data.time[data.arm == arm], data.event[data.arm == arm]
    early = rng.gamma(1 + np.sum(event & (time <= 2)), 1 / (17 + np.minimum(time, 2).sum()), DRAWS)
    late = rng.gamma(
        1 + np.sum(event & (time > 2)), 1 / (17 + np.maximum(time - 2, 0).sum()), DRAWS
    )
    ones = np.full(DRAWS, event.sum())
    for start in [*time[~event], *[0] * new]:
        first = start + rng.exponential(1 / early)
        ones += np.where(first < 2, first, max(start, 2) + rng.exponential(1 / late)) < 6
    return ones


def test_unfinished_and_lost_patients_are_imputed_from_the_hazards():
    keys = ONE | {"draws": DRAWS, "timing": {"failure": TIMING}}
    operations = {"accrual": {"rate": 4}, "dropout": {"probability": 0.3, "by": 6}}
    rng = np.random.default_rng(1)
    for look, row in watched(4, **design(keys, operations=operations)):
        cases = (
            [("posterior", 18)] if look.is_final else [("probability_now", 12), ("probability", 18)]
        )
        for column, n in cases:
            new = n - len(look.data.entry) // 2
            ones = tuple(imputed_ones(look.data["failure_time"], arm, new, rng) for arm in (0, 1))
            each = posteriors((n, n), 0.15)[ones]
            each = each if look.is_final else each > 0.8
            assert abs(row[column] - each.mean()) <= 4 * each.std() * (2 / DRAWS) ** 0.5 + 1 / DRAWS


def test_every_endpoint_must_be_promising_and_one_is_enough_for_futility():
    made = scenario(**design(BOTH | {"close_accrual": 0.6, "futility": 0.3}))
    results = trialsim.simulate(made, replicates=150)
    first, last = (results.looks.query(f"look == {n}").set_index("replicate") for n in (1, 2))
    closes = (first.probability_now_failure > 0.6) & (first.probability_now_harm > 0.6)
    stops = ~closes & ((first.probability_failure < 0.3) | (first.probability_harm < 0.3))
    wins = (last.posterior_failure > 0.8) & (last.posterior_harm > 0.7)
    assert all(0 < each.mean() < 1 for each in (closes, stops, wins))
    assert list(results.trials.patients) == list(np.where(closes | stops, 24, 36))
    assert list(first.action == "futility") == list(stops)
    claims = results.claims[["replicate", "endpoint", "margin"]].itertuples(index=False)
    expected = itertools.product(wins.index[wins], BOTH["margin"].items())
    assert [tuple(each) for each in claims] == [(i, *claim) for i, claim in expected]


@pytest.mark.parametrize(("harm", "label"), [(0.05, "power"), (0.1, "type I error")])
def test_success_is_an_error_if_either_endpoint_is_at_its_margin(harm, label):
    made = scenario(**design(BOTH, truth=[FAILURE, HARM | {"difference": harm}]))
    row = trialsim.simulate(made, replicates=40).summary().iloc[0]
    assert (row.success_is, row.false_claim) == (label, row.success * (label != "power"))
    assert row.success > 0


def test_a_trial_without_any_event_can_show_non_inferiority():
    keys = ONE | {"timing": {"failure": TIMING}}
    made = scenario(**design(keys, truth=FAILURE | {"probability": 0}))
    assert set(trialsim.simulate(made, replicates=3).trials.outcome) == {"success"}


@pytest.mark.parametrize("timing", [{}, {"failure": TIMING}])
def test_it_conforms(timing):
    made = scenario(**design(BOTH | {"timing": timing, "futility": 0.1}))
    assert "an empty arm" in trialsim.check_plugin(made.designs["design"].rule, scenario=made)


@pytest.mark.parametrize(
    ("keys", "more", "words"),
    [
        ({"success": {}, "margin": {}}, {}, "name an endpoint"),
        ({"margin": {"harm": 0.1}}, {}, "'harm' is not tested"),
        ({"margin": {"failure": 15}}, {}, "between -1 and 1"),
        ({"success": {"failure_time": 0.9}, "margin": {}}, {}, "outcome model event_by"),
        ({"timing": {"failure": TIMING | {"endpoint": "harm"}}}, {}, "needs a survival endpoint"),
        ({"futility": [0.1, 0.1, 0.1]}, {}, "3 thresholds"),
        ({}, {"arms": DOSES}, "two arms"),
        ({}, {"looks": [*at("patients", 24), CLOSES | {"wait": 5}]}, "wait: 6, after"),
        ({}, {"looks": [CLOSES]}, "no interim look"),
    ],
)
def test_a_design_that_does_not_fit_is_refused(keys, more, words):
    with pytest.raises(trialsim.ScenarioError, match=words):
        scenario(**design(ONE | keys, **more))

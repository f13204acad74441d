import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import trialsim
from tests.rules.helpers import FLAT, HISTORY, VAGUE, exponential, run, watched
from tests.support import scenario
from trialsim import ScenarioError
from trialsim.stats import BetaMixture, effect_quantile
from trialsim.study.batch import Job
from trialsim.study.tuning.evaluator import Evaluator

RULE = {"use": "go_nogo", "go_margin": 0.8, "prior": VAGUE}
THREE_WAY = {**RULE, "no_go_margin": 0.9, "go_probability": 0.6, "no_go_probability": 0.7}
BINARY = {"use": "binary", "probability": {"control": 0.3, "treatment": 0.4}}


def program(rule, looks=({"events": 30},), **more):
    third = {"use": "logrank", "success": 1}
    return {
        "stages": [
            {"name": "two", "patients": 50, "looks": list(looks), "rule": rule},
            {"name": "three", "patients": 50, "looks": [{"events": 70}], "rule": third},
        ],
        **more,
    }


def test_each_call_follows_the_f_distribution_of_the_hazard_ratio():
    seen = set()
    for look, row in watched(100, truth=exponential(0.9), rule=THREE_WAY):
        data = look.data["os"]
        shape = 0.01 + np.bincount(data.arm, data.event)
        mean = shape / (0.12 + np.bincount(data.arm, data.time))
        ratio = stats.f(2 * shape[1], 2 * shape[0], scale=mean[1] / mean[0])
        assert row["probability"] == approx(ratio.cdf(0.8))
        assert [row["go_bound"], row["no_go_bound"]] == approx(ratio.ppf([0.6, 0.3]))
        assert row["benefit"] == approx(1 - row["go_bound"])
        call = "success" if ratio.cdf(0.8) > 0.6 else "futility" if ratio.sf(0.9) > 0.7 else None
        assert row["action"] == call if call else row["action"] not in ("success", "futility")
        seen.add(call)
    assert len(seen) == 3


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
def test_a_binary_endpoint_either_way(better, sign):
    rule = {**RULE, "go_margin": sign * 0.02, "go_probability": 0.7, "prior": FLAT}
    truth, top = {**BINARY, "endpoint": "y"}, {"endpoints": {"y": {"better": better}}}
    for look, row in watched(15, truth=truth, looks=[{"readings": 100}], rule=rule, top=top):
        data = look.data["y"]
        ones, read = np.bincount(data.arm, data.value), np.bincount(data.arm)
        control, treatment = (
            BetaMixture([1], [1 + s], [1 + n - s]) for s, n in zip(ones, read, strict=True)
        )
        bound = effect_quantile(0.5 - sign * 0.2, treatment, control)
        assert row["go_bound"] == approx(bound, abs=1e-6)
        assert (row["action"] == "success") == (row["probability"] > 0.7) == (sign * bound > 0.02)


def test_a_mean_with_known_sd_and_flat_priors_is_bounded_by_its_confidence_limit():
    rule = {
        **RULE,
        "go_margin": 100,
        "go_probability": 0.9,
        "prior": {"mean": 0, "sd": 1e7},
        "sd": 500,
    }
    truth = {"use": "continuous", "mean": 0, "sd": 500, "difference": 300, "endpoint": "y"}
    for look, row in watched(5, truth=truth, looks=[{"readings": 100}], rule=rule):
        means = np.bincount(look.data["y"].arm, look.data["y"].value) / 50
        assert row["go_bound"] == approx(means[1] - means[0] - 100 * stats.norm.ppf(0.9), abs=1e-3)


@pytest.mark.parametrize("otherwise", ["stop", "advance"])
def test_in_a_program_a_go_starts_the_next_stage_and_claims_nothing(otherwise):
    rule = {**THREE_WAY, "if_indeterminate": otherwise}
    results = run(100, truth=exponential(0.9), **program(rule))
    first = results.looks[results.looks["look"] == 1].reset_index()
    go, no_go = first["go_bound"] < 0.8, first["no_go_bound"] > 0.9
    assert min(go.sum(), no_go.sum(), (~go & ~no_go).sum()) > 0
    assert ((results.trials["patients"] == 100) == (go if otherwise == "stop" else ~no_go)).all()
    assert set(results.trials["outcome"][no_go]) == {"futility"}
    assert set(results.claims["look"]) == {2}


def test_a_vague_prior_does_not_decide_by_itself():
    """With no data at all, P(hazard ratio < 0.86) would be 0.97 against the historical control."""
    rule = {**RULE, "prior": {"control": HISTORY, "treatment": VAGUE}}
    results = run(20, looks=[{"month": 1}], rule=rule)
    assert set(results.trials["outcome"]) == {"inconclusive"}
    assert results.looks["events"].between(1, 4).any()


def test_the_f_test_is_that_of_the_f_distribution():
    for look, row in watched(5, rule={"use": "f_test", "success": 0.8}):
        data = look.data["os"]
        events = np.bincount(data.arm, data.event)
        hazards = events / np.bincount(data.arm, data.time)
        assert row["confidence"] == approx(stats.f.cdf(hazards[0] / hazards[1], *2 * events[::-1]))


@pytest.mark.parametrize("obey", ["all", "binding"])
@pytest.mark.parametrize(
    ("design", "place", "replayed"),
    [
        ({"rule": RULE}, "rule", True),
        ({"rule": THREE_WAY, "looks": [{"events": 20}, {"events": 50}]}, "rule", True),
        ({"rule": [RULE, {"use": "logrank", "success": 0.3}]}, "rule.0", True),
        (program(THREE_WAY), "stages.0.rule", True),
        (
            program({**THREE_WAY, "binding": True, "if_indeterminate": "advance"}),
            "stages.0.rule",
            True,
        ),
        (program(RULE, [{"events": 15}, {"events": 30}]), "stages.0.rule", False),
        (program(RULE, operations={"dsmb": {"follows": 0.5}}), "stages.0.rule", False),
    ],
)
def test_replaying_a_margin_gives_the_trials_of_simulating_it(design, place, replayed, obey):
    evaluator = Evaluator(
        scenario=scenario(**design),
        design="design",
        job=Job(seed=1, obey=obey, designs=("design",), truths=("truth",)),
        replicates=60,
        progress=False,
    )
    point = {f"designs.design.{place}.go_margin": 0.87}
    ours = evaluator.trials(point)
    assert evaluator.replays == replayed
    evaluator.replays = False
    columns = ["outcome", "error", "duration", "patients", "last_look"]
    pd.testing.assert_frame_equal(
        ours[columns], evaluator.trials(point)[columns], check_dtype=False
    )


def test_the_margin_is_calibrated_from_one_run():
    found = trialsim.calibrate(
        scenario(rule=RULE), "designs.design.rule.go_margin", error=0.2, replicates=1000
    )
    (row,) = found.table.itertuples()
    assert row.how.startswith("replayed from 1 run")
    assert abs(row.value - np.exp(stats.norm.ppf(0.2) * 2 / 50**0.5)) < 4 * row.value_se < 0.06


@pytest.mark.parametrize("rule", [THREE_WAY, {"use": "f_test", "success": 0.8}])
def test_they_keep_the_contract(rule):
    trialsim.check_plugin(scenario(rule=rule).designs["design"].rule)


@pytest.mark.parametrize(
    ("change", "design", "words"),
    [
        ({"no_go_margin": 0.7}, {}, "no_go_margin: .* 0.7 is a better effect"),
        ({"go_margin": -0.2}, {}, "go_margin: .* got -0.2; write a hazard ratio"),
        ({"no_go_probability": 0.3}, {}, "add up to less than 1"),
        ({"go_probability": 80}, {}, "For 80%, write 0.8"),
        ({"prior": {"events": 1, "exposure": 3}}, {}, "must name its unit"),
        ({}, {"looks": [{"events": 3}]}, "lower min_events"),
        ({}, {"arms": ("control", "low", "high")}, "one treatment"),
    ],
)
def test_bad_input(change, design, words):
    with pytest.raises(ScenarioError, match=words):
        scenario(rule={**RULE, **change}, **design)

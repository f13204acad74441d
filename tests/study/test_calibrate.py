import math

import pandas as pd
import pytest
from scipy import stats

import trialsim
from tests.study.test_characteristics import THREE, ScoreZ
from tests.support import scenario
from trialsim import ScenarioError
from trialsim.study.batch import Job
from trialsim.study.tuning.evaluator import Evaluator

RULE = "designs.design.rule"
TARGET = {"use": "exponential", "median": 12, "hazard_ratio": 0.7}
NORMAL = {"use": "continuous", "mean": 0, "sd": 1}
ONE_LOOK = scenario(patients=500, looks=[{"events": 250}], rule={"use": "logrank", "success": 2.5})
ONE_LOOK = ONE_LOOK.set("truths.target", TARGET)


@pytest.mark.slow
def test_a_one_look_log_rank_threshold_is_1_96_from_one_run():
    found = trialsim.calibrate(ONE_LOOK, f"{RULE}.success", error=0.025, replicates=20_000)
    (row,) = found.table.itertuples()
    assert abs(row.value - 1.96) < 4 * row.value_se
    assert row.value_se == pytest.approx(
        math.sqrt(0.025 * 0.975 / 20_000) / stats.norm.pdf(1.96), rel=0.5
    )
    assert (row.truth, row.holds, row.how) == ("truth", True, "replayed from 1 run of 20,000")
    assert found.scenario == ONE_LOOK.set(f"{RULE}.success", row.value)


@pytest.mark.slow
def test_events_come_within_3_percent_of_schoenfelds():
    fixed = ONE_LOOK.set(f"{RULE}.success", 1.959964)
    found = trialsim.calibrate(fixed, "designs.design.events", power=0.9, replicates=20_000)
    assert found.scenario.designs["design"].looks[0].events == pytest.approx(331, rel=0.03)
    assert found.table.holds.all()


def test_it_confirms_on_fresh_random_numbers():
    found = trialsim.calibrate(ONE_LOOK, f"{RULE}.success", error=0.1, replicates=500, seed=7)
    rates = [
        trialsim.simulate(found.scenario, replicates=500, seed=s).summary().success[0]
        for s in (7, 8)
    ]
    assert rates == [0.1, found.table.confirmed[0]]


@pytest.mark.slow
def test_the_worst_null_decides_and_non_binding_stops_are_ignored():
    rule = ScoreZ(success=[None, 2], futility=[0.8])
    looks = [{"readings": 20}, {"readings": 40}]
    noisy = scenario(truth=NORMAL, looks=looks, rule=rule).set("truths.wide", {**NORMAL, "sd": 1.5})
    found = trialsim.calibrate(noisy, f"{RULE}.success.-1", error=0.1, replicates=2000).table
    assert found.truth.tolist() == ["truth", "wide"]
    assert abs(found.value[0] - 1.5 * stats.norm.isf(0.1)) < 4 * found.value_se[0]


@pytest.mark.slow
def test_a_value_that_is_no_threshold_is_searched_for():
    spending = ONE_LOOK.set(RULE, {"use": "group_sequential", "alpha": 0.01})
    (row,) = trialsim.calibrate(
        spending, f"{RULE}.alpha", error=0.1, replicates=2000
    ).table.itertuples()
    assert row.how.startswith("searched")
    assert abs(row.value - 0.1) < 4 * row.value_se < 0.05


@pytest.mark.slow
def test_sizes_are_scaled_to_match_designs_on_power():
    one = scenario(
        truth={**NORMAL, "difference": 0.5}, looks=[{"readings": 100}], rule=ScoreZ(success=1.96)
    )
    two = one.with_rules({"lax": ScoreZ(success=1.28)})
    found = trialsim.calibrate(two, "designs.*.size", power=0.8, replicates=1500)
    for row, bound in zip(found.table.itertuples(), (1.96, 1.28), strict=True):
        assert (
            abs(row.value - 4 * ((bound + stats.norm.ppf(0.8)) / 0.5) ** 2) < 4 * row.value_se + 1
        )
        design = found.scenario.designs[row.design]
        assert design.patients == design.looks[0].readings == row.value


@pytest.mark.slow
def test_an_unreachable_target_says_how_close_it_came():
    few = ONE_LOOK.set({"designs.design.patients": 60, "designs.design.looks.0.events": 30})
    with pytest.raises(
        ScenarioError, match=r"gives power 0\.9\. The closest was 0\.1\d+, at (5\d|60)\."
    ):
        trialsim.calibrate(few, "designs.design.events", power=0.9, replicates=1000)


@pytest.mark.parametrize(
    ("tune", "arguments", "words"),
    [
        ([f"{RULE}.succes"], {"error": 0.025}, f"nearest paths are: {RULE}.success"),
        ([f"{RULE}.success"], {}, "either error or power"),
        ([f"{RULE}.success"], {"error": 2.5}, "For 2.5%, write 0.025"),
        ([f"{RULE}.success"], {"error": 0.001, "replicates": 100}, "at least 10,000"),
        ([f"{RULE}.futility"], {"error": 0.025}, "starts from one number"),
        (["truths.target.median"], {"power": 0.9}, "not a value of a design"),
        ([f"{RULE}.success", "designs.design.size"], {"power": 0.9}, "has two"),
    ],
)
def test_bad_requests(tune, arguments, words):
    with pytest.raises(ScenarioError, match=words):
        trialsim.calibrate(ONE_LOOK, *tune, **arguments)


PRIOR = {"events": 1, "exposure": "1 year"}
LOOKS = [{"events": 15}, {"events": 30}, {"events": 50}]
Z = {"use": "logrank", "success": [2.2, 1.8, 1.2], "futility": [-0.5, 0.2]}
BAYES = {"use": "posterior", "prior": PRIOR, "success": 0.97, "futility": 0.3}
STAGES = [
    {
        "name": "a",
        "patients": 45,
        "looks": LOOKS[:1],
        "rule": {"use": "select_dose", "prior": PRIOR, "threshold": 0.6},
    },
    {"name": "b", "patients": 80, "looks": LOOKS[1:], "rule": BAYES},
]


@pytest.mark.slow
@pytest.mark.parametrize("obey", ["all", "binding"])
@pytest.mark.parametrize(
    ("design", "point", "replays"),
    [
        ({"rule": Z}, {"rule.success.0": 1.0, "rule.futility": [0.1, None]}, True),
        ({"rule": {**Z, "binding": True}}, {"rule.futility.1": 0.9}, True),
        ({"rule": BAYES}, {"rule.success": 0.8, "rule.futility": 0.5}, True),
        ({"rule": [Z, BAYES]}, {"rule.posterior.success": 0.7}, True),
        ({"rule": [BAYES, Z]}, {"rule.posterior.futility": 0.6}, True),
        ({"rule": [{**BAYES, "binding": True}, Z]}, {"rule.0.futility": 0.96}, True),
        ({"rule": [{**Z, "futility": None}, BAYES]}, {"rule.0.success.2": 3}, True),
        ({"rule": [BAYES, Z]}, {"rule.0.futility": 0.6, "rule.1.success.2": 0.5}, True),
        ({"arms": THREE, "stages": STAGES}, {"stages.b.rule.success": 0.8}, True),
        ({"arms": THREE, "rule": Z}, {"rule.futility.0": 0.3}, False),
        ({"rule": [{**Z, "stops": False}, BAYES]}, {"rule.posterior.futility": 0.6}, False),
    ],
)
def test_replaying_a_threshold_gives_the_trials_of_simulating_it(design, point, replays, obey):
    operations = {"reporting_lag": 0.3, "dsmb": {"lock": 0.5}, "costs": {"patient": 1, "month": 3}}
    design = design if "stages" in design else {"looks": LOOKS, **design}
    base = scenario(operations=operations, **design).set("truths.target", TARGET)
    unsure = {"draw": "lognormal", "median": 0.95, "sigma": 0.2}
    base = base.set("truths.belief", {**TARGET, "hazard_ratio": unsure})
    point = {f"designs.design.{path}": value for path, value in point.items()}
    settings = {"scenario": base, "design": "design", "job": Job(seed=1, obey=obey)}
    settings |= {"replicates": 60, "progress": False}
    quick, plain = Evaluator(**settings), Evaluator(**settings, replays=False)
    replayed, simulated = quick.trials(point), plain.trials(point)
    assert quick.replays == replays
    columns = ["outcome", "error", "duration", "patients", "cost", "events", "last_look"]
    pd.testing.assert_frame_equal(replayed[columns], simulated[columns], check_dtype=False)
    assert not simulated[columns].equals(plain.trials({})[columns]) or obey == "binding"


@pytest.mark.slow
def test_a_threshold_at_a_jump_is_short_and_safe_and_says_so():
    rule = {"use": "posterior", "prior": {"successes": 1, "failures": 1}, "success": 0.9}
    truth = {"use": "binary", "probability": 0.5}
    tiny = scenario(truth=truth, patients=8, looks=[{"readings": 8}], rule=rule)
    found = trialsim.calibrate(tiny, f"{RULE}.success", error=0.02, replicates=4000)
    # Of the 256 equally likely results, 4 against 0 is the best, at 0.996; the next 8 are at 0.976.
    (row,) = found.table.itertuples()
    assert row.value == 0.98
    assert abs(row.reached - 1 / 256) < 4 * math.sqrt(1 / 256 / 4000)
    assert "the error jumps from 0.00" in str(found)


def test_a_sweep_is_left_out_with_a_note():
    swept = ONE_LOOK.set("sweep", {"truths.truth.median": [4, 30]})
    with pytest.warns(trialsim.ScenarioWarning, match="sweep is left out"):
        found = trialsim.calibrate(swept, f"{RULE}.success", error=0.1, replicates=100)
    assert found.scenario.sweep == swept.sweep

import math

import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.outcomes.helpers import assert_share, drawn, world
from tests.stats.survival import trial
from tests.support import assert_mean, scenario
from trialsim import ScenarioError, Table

TIME, EVENT, ARM = trial(size=120)
TIME = np.ceil(TIME)  # with ties
RESPONDED = np.where(np.arange(120) % 10 == 0, np.nan, TIME > 12)
COLUMNS = {"weeks": TIME * 30.4375 / 7, "died": EVENT, "cnsr": 2 * ~EVENT, "cr": RESPONDED}
COLUMNS |= {"trt": np.array(["Placebo", "Drug"])[ARM], "size": TIME - 20, "old": np.arange(120) % 2}
OS = {"time": "weeks", "unit": "weeks", "event": "died"}
TRUTH = {"use": "resample", "data": Table(COLUMNS), "survival": {"os": OS}}
TRUTH |= {"binary": {"response": "cr"}, "continuous": {"score": "size"}}
BY_ARM = TRUTH | {"arm": "trt", "labels": {"control": "placebo", "treatment": "Drug"}}


def survival(month, rows=slice(None)):
    observed = stats.CensoredData.right_censored(TIME[rows], ~EVENT[rows])
    return stats.ecdf(observed).sf.evaluate(month)


@pytest.mark.parametrize(("arm", "ratio"), [(0, 1), (1, 0.6)])
def test_times_follow_the_curve_and_then_the_tail(arm, ratio):
    truth, end = TRUTH | {"hazard_ratio": 0.6}, TIME.max()
    times = drawn(truth, arm=arm)["os"]
    for month in (1.5, 8.5, 20.5, end + 0.001):
        assert_share(times > month, survival(month) ** ratio)
    further = math.exp(-10 * EVENT.sum() / TIME.sum())
    assert_share(times > end + 10, (survival(end) * further) ** ratio)
    cured = drawn(truth | {"tail": "cured"}, arm=arm)["os"]
    assert_share(np.isinf(cured), survival(end) ** ratio)
    assert world(truth).effect("os", "treatment", None) == 0.6


def test_a_patients_values_stay_together():
    made = drawn(TRUTH)
    censored_at = made["score"] + 20
    assert (made["os"] >= censored_at - 1e-9).all()
    assert_share(np.isclose(made["os"], censored_at, rtol=1e-12), EVENT.mean())
    assert_share(made["response"], np.nanmean(RESPONDED))
    assert (made["response"] == (censored_at > 12)).mean() > 0.9


def test_effects_on_readings_are_those_stated_by_the_model():
    truth = BY_ARM | {"odds_ratio": 2, "difference": 3}
    control, treated = drawn(truth), drawn(truth, arm=1)
    for name in ("response", "score"):
        assert_mean(treated[name] - control[name], world(truth).effect(name, "treatment", None))
    rate = np.nanmean(RESPONDED[ARM == 1])
    assert_share(treated["response"], 2 * rate / (1 + rate))
    assert world(truth).effect("os", "treatment", None) is None


def test_arms_and_strata_draw_from_their_own_rows():
    strata = {"young": 0.8, "old": 0.2}
    labels = {"control": "Drug", "treatment": "Drug", "young": 0, "old": 1}
    truth = BY_ARM | {"stratum": "old", "labels": labels}
    times = drawn(truth, stratum=1, strata=strata)["os"]
    assert_share(times > 10.5, survival(10.5, (ARM == 1) & (COLUMNS["old"] == 1)))
    made = world(truth, strata=strata)
    assert made.effect("os", "treatment", None) == 1
    assert f"not used: {(ARM == 0).sum()} with trt Placebo" in made.models[0].describe(made.arms)[0]


def test_a_censoring_flag_is_an_event_flag_reversed():
    flagged = TRUTH | {"survival": {"os": OS | {"event": None, "censored": "cnsr"}}}
    assert (drawn(flagged, n=500)["os"] == drawn(TRUTH, n=500)["os"]).all()


def test_pfs_never_follows_death():
    data = Table({"pfs": [1, 2, 9, 9], "p": [1, 0, 1, 0], "os": [3, 3, 9, 12], "d": [1, 1, 1, 0]})
    times = {k: {"time": k, "unit": "months", "event": e} for k, e in (("pfs", "p"), ("os", "d"))}
    made = drawn({"use": "resample", "data": data, "survival": times}, n=500)
    assert (made["pfs"] <= made["os"]).all()


def test_it_conforms_describes_itself_and_is_saved_whole(tmp_path):
    made = scenario(truth=BY_ARM, rule={"use": "logrank"})
    model = made.truths["truth"]
    assert trialsim.check_plugin(model, scenario=made)
    assert f"os, treatment, from {ARM.sum()} rows" in model.describe(made.arms)[2]
    made.save(tmp_path / "s.yaml")
    assert trialsim.load(tmp_path / "s.yaml") == made


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"arm": "trt"}, "no row has 'control'; it holds .*labels: {control: "),
        ({"stratum": "old"}, "no strata"),
        ({"labels": {"contrl": "x"}}, "Did you mean 'control'"),
        ({"survival": {"os": {"time": "weeks", "event": "died"}}}, "unit must be given"),
        ({"survival": {"os": OS | {"time": "week"}}}, "survival.os.*Did you mean 'weeks'"),
        ({"survival": {"os": OS | {"time": "size"}}}, "column 'size'.*out of range"),
        ({"survival": {"os": OS | {"event": "cnsr"}}}, "got 2; write 1 or 0"),
        ({"survival": {"os": OS | {"event": None, "censored": "weeks"}}}, "no row has an event"),
        ({"data": COLUMNS | {"paramcd": ["OS", "PFS"] * 60}}, "different endpoints: OS.* PFS"),
        ({"data": COLUMNS | {"USUBJID": [*range(119), 7]}}, "row 120.*patient 7 has an earlier"),
        (
            BY_ARM
            | {
                "data": COLUMNS | {"trt": ["a", "A"] * 60},
                "labels": {"control": "a", "treatment": "A"},
            },
            "'A' and 'a' count as one",
        ),
        ({"binary": {"os": "cr"}}, "each endpoint once"),
        ({"binary": {}, "odds_ratio": 2}, "is for a binary or ordinal endpoint"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(ScenarioError, match=words):
        world(TRUTH | change)


@pytest.mark.parametrize("spelling", ["Placebo.", "ＰＬＡＣＥＢＯ"])
def test_a_label_that_is_spelled_another_way_keeps_its_row(spelling):
    labels = COLUMNS["trt"].tolist()
    labels[labels.index("Placebo")] = spelling
    (model,) = world(BY_ARM | {"data": COLUMNS | {"trt": labels}}).models
    told = model.describe(("control", "treatment"))
    assert "not used" not in told[0] and f"control, from {(ARM == 0).sum()} rows" in told[1]

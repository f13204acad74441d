"""Decisions that a file states: conditions, an order of preference, and re-estimation."""

import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from scipy.stats import norm

import trialsim
from tests.engine.helpers import DOSES, run, stage
from tests.support import SCENARIOS, Spy, assert_mean, assert_near, scenario
from trialsim import ScenarioError, ScenarioWarning, stats
from trialsim.report import program_views
from trialsim.report.views import Views
from trialsim.scenario.notes import notes

STRATA = {"strata": {"positive": 0.4, "negative": 0.6}}
TWO = [{"events": 40}, {"any": [{"events": 80}, {"month": 99}], "name": "final"}]
EXTENDED = Path(__file__).with_name("extended-cap.yaml")
ALWAYS = {"of": "patients", "above": 0}


def conditions(when, then, **more):
    return {"use": "conditions", "when": when, "then": then, **more}


def at_first(rule, looks=TWO):
    """With a spy beside the rule, and at the later looks."""
    spy = Spy()
    listed = [rule | {"name": "if"}, spy]
    return spy, {"looks": [looks[0] | {"rule": listed}, *looks[1:]], "rule": spy}


def chance_of_fewer_than_220_events():
    """Entries are fixed and blocks hold one control in three, so the count is nearly binomial."""
    entries = np.interp(np.arange(1, 511), [0, 15, 60, 510], [0, 3, 6, 24])
    dropout, counts = -math.log(0.95) / 12, np.ones(1)
    for block in entries.reshape(-1, 3):
        for entry, ratio in zip(np.roll(block, len(counts)), (1, 0.7, 0.7), strict=True):
            hazard = ratio * math.log(2) / 8
            chance = hazard / (hazard + dropout) * -math.expm1(-(hazard + dropout) * (24 - entry))
            counts = np.convolve(counts, [1 - chance, chance])
    return counts[:220].sum()


def power_on_340_deaths():
    """From each arm's share of the deaths, at the mean follow-up of about 28 months."""
    control, treated = (n * (1 - 0.5 ** (28 * ratio / 18)) for n, ratio in ((1, 1), (2, 0.78)))
    information = 340 * control * treated / (control + treated) ** 2
    return norm.cdf(-math.log(0.78) * information**0.5 - norm.isf(0.01))


@pytest.mark.slow
def test_a_cap_moves_if_pooled_events_are_few():
    results = trialsim.simulate(trialsim.load(EXTENDED), replicates=3000)
    looks = results.looks.set_index("replicate")
    blinded, final = looks.query("look == 2"), looks.query("look == 4")
    assert (blinded.is_met == (blinded.pfs_events < 220)).all()
    met = blinded.is_met.astype(float)
    assert_mean(met, chance_of_fewer_than_220_events())
    latest = final.cutoff.groupby(blinded.is_met).max()
    assert latest[False] == 48 < latest[True] <= 54
    assert_near(results.summary().iloc[0], "duration", 39.5)
    claimed = results.by_hypothesis().set_index("endpoint")
    assert_near(claimed.loc["pfs"], "claimed", 0.77)
    assert_mean(results.trials.last_look > 1, 0.82)
    assert_near(claimed.loc["os"], "claimed", 0.82 * power_on_340_deaths())
    (view,) = program_views.recorded(Views(results))
    assert view.rows[0][3:5] == ["is_met", f"{met.mean():.3f} ({met.sem():.3f})"]


def test_it_enriches_on_the_two_estimates_joined_by_all():
    inside = {"of": "effect", "subgroup": "positive", "below": 0.7}
    outside = {"of": "effect", "subgroup": "negative", "above": 0.9}
    spy, design = at_first(conditions({"all": [inside, outside]}, {"restrict": "positive"}))
    looks = run(60, top=STRATA, patients=400, **design).looks.query("look == 1")
    for row, first, last in zip(
        looks.to_dict("records"), spy.looks[::2], spy.looks[1::2], strict=True
    ):
        data = first.data["os"]
        ratios = [
            math.exp(stats.cox(data.time[own], data.event[own], data.arm[own]).log_hr)
            for own in (data.stratum == 0, data.stratum == 1)
        ]
        assert row["if.os_effect_in_positive"] == pytest.approx(ratios[0])
        assert (last.plan.eligible == ("positive",)) == (ratios[0] < 0.7 and ratios[1] > 0.9)
    assert 0 < looks["if.is_met"].sum() < 60


@pytest.mark.slow
def test_a_closed_test_after_that_choice_passes_the_audit():
    when = {
        "any": [
            {"of": "z", "subgroup": "negative", "below": 0},
            {"of": "z", "subgroup": "positive", "above": 1},
        ]
    }
    test = {"use": "closed_test", "subgroups": ["positive"], "weights": [1, 1]}
    stages = [
        stage("one", 100, {"readings": 100}, rule=conditions(when, {"restrict": "positive"})),
        stage("two", 100, {"wait": 0, "after": "accrual_closes"}, rule=test),
    ]
    truth = {"use": "continuous", "mean": 0, "sd": 1, "difference": 0.4}
    found = trialsim.audit(
        scenario(top=STRATA, truth=truth, stages=stages), replicates=1500, progress=False
    )
    assert found.table.upper[0] > 0.0125  # it can claim, so it could have failed
    assert found.table.lower[0] < 0.025


def test_each_pooled_figure_is_that_of_the_analysed_data():
    truth = [{"use": "exponential", "median": 12}, {"use": "binary", "probability": 0.3}]
    figures = [
        {"of": of, "endpoint": "response", "above": 0}
        for of in ("events", "readings", "mean", "sd")
    ]
    figures += [ALWAYS | {"arm": "control"}, {"of": "z", "endpoint": "os", "below": 9}]
    spy, design = at_first(conditions({"all": figures}, {}))
    row, data = run(truth=truth, **design).looks.iloc[0], spy.looks[0].data
    value, life = data["response"].value, data["os"]
    assert row[[f"if.response_{of}" for of in ("events", "readings", "mean", "sd")]].tolist() == (
        pytest.approx([value.sum(), len(value), value.mean(), value.std(ddof=1)])
    )
    assert row["if.analysed_patients_of_control"] == (data.arm == 0).sum()
    assert row["if.os_z"] == pytest.approx(stats.logrank(life.time, life.event, life.arm).z)


@pytest.mark.parametrize(
    ("then", "check"),
    [
        ({"stop": "futility"}, lambda made: made.trial.outcome == "futility"),
        ({"drop": "low"}, lambda made: made.trial.selected == "high"),
        ({"close_accrual": True}, lambda made: made.trial.patients == made.looks.patients[0]),
        ({"patients": 310, "events": 300, "month": 500}, lambda made: made.trial.events == 300),
        ({"month": 13, "look": 2}, lambda made: made.trial.duration == 13),
        ({"pause": 2}, lambda made: made.trial.last_entry == pytest.approx(12 + 2)),
    ],
)
def test_each_action_is_taken_if_the_condition_is_met_and_else_the_other(then, check):
    never, even = {"of": "patients", "below": 0}, {"accrual": {"rate": 10, "spacing": "even"}}
    for when, key in itertools.product((ALWAYS, never), ("then", "otherwise")):
        _, design = at_first(conditions(when, {}) | {key: then}, [{"month": 10}, TWO[1]])
        is_taken = (when is ALWAYS) == (key == "then")
        assert check(run(arms=DOSES, patients=120, operations=even, **design)) == is_taken


@pytest.mark.parametrize(("join", "flagged"), [("any", False), ("all", True)])
def test_a_missing_figure_matters_only_if_it_would_decide(join, flagged):
    rule = conditions(
        {join: [{"of": "effect", "below": 1}, ALWAYS]},
        {"stop": "futility"},
        otherwise={"stop": "inconclusive"},
    )
    _, design = at_first(rule, [{"patients": 1}, {"events": 50}])
    trial = run(**design).trial
    assert (trial.flagged, trial.last_look) == (flagged, 1 + flagged)


@pytest.mark.parametrize(
    ("last", "is_noted"),
    [
        ({"rule": {"use": "group_sequential"}}, True),
        ({"rule": {"use": "group_sequential"}, "analyse": "stage"}, False),
        ({"rule": {"use": "closed_test", "weights": [1, 1]}}, False),
    ],
)
def test_a_change_between_stages_is_safe_only_for_a_test_that_allows_for_it(last, is_noted):
    shrinks = conditions({"of": "z", "above": 1}, {"patients": 20})
    stages = [stage("one", 100, {"readings": 100}, rule=shrinks)]
    stages.append(stage("two", 100, {"wait": 0, "after": "accrual_closes"}, **last))
    made = scenario(truth={"use": "continuous", "mean": 0, "sd": 1}, stages=stages)
    assert any("can raise a later" in note for note in notes(made)) == is_noted


def test_a_change_on_results_by_arm_gets_a_note():
    _, design = at_first(conditions({"of": "z", "below": 1}, {"events": 95}))
    with pytest.warns(ScenarioWarning, match="can raise a later test's error"):
        run(**design | {"rule": {"use": "group_sequential"}})


@pytest.mark.parametrize(
    ("when", "then", "told"),
    [
        ({"of": "events"}, {}, "Give above or below"),
        ({"of": "z", "above": 2, "below": 1}, {}, "For either, use any"),
        ({"any": [ALWAYS], "below": 3}, {}, "only join conditions"),
        ({"all": [ALWAYS, {"of": "mean", "above": 0}]}, {}, "when.all.1.*needs a binary"),
        ({"of": "effect", "below": -0.3}, {}, "hazard ratio above 0"),
        ({"of": "z", "above": 0, "subgroup": "old"}, {}, "unknown subgroup 'old'"),
        (ALWAYS, {"readings": 5}, "key readings exactly once"),
        (ALWAYS, {"events": 5, "look": 1}, "Name a look after look 1"),
        (ALWAYS, {"month": 5, "look": "finale"}, "Did you mean 'final'"),
        (ALWAYS, {"drop": "control"}, "control cannot be dropped"),
    ],
)
def test_conditions_that_cannot_be_are_refused(when, then, told):
    with pytest.raises(ScenarioError, match=told):
        scenario(**at_first(conditions(when, then))[1])


def test_a_blinded_look_has_no_effect_to_compare():
    looks = [{"month": 5, "by": "sponsor", "rule": conditions({"of": "z", "above": 0}, {})}, *TWO]
    with pytest.raises(ScenarioError, match="needs the arms"):
        scenario(looks=looks)


@pytest.mark.parametrize(
    "rule",
    [
        conditions({"any": [{"of": "effect", "below": 0.7}, ALWAYS]}, {"events": 90}),
        {"use": "blinded_size", "effect": 0.6, "by": 40, "max_patients": 400},
    ],
)
def test_they_conform_and_a_real_trial_keeps_their_amendment(rule, tmp_path):
    made = scenario(looks=[TWO[0] | {"rule": rule}, TWO[1]])
    assert "an empty arm" in trialsim.check_plugin(
        made.designs["design"].looks[0].rule, scenario=made
    )
    first, last = (
        trialsim.read_data(*trialsim.export_data(made, tmp_path / f"{k}.csv", look=k))
        for k in (1, 2)
    )
    final = trialsim.decide(made, last, earlier=trialsim.decide(made, first))
    assert final.record["events"] > 80
    assert not [note for note in final.record["notes"] if "not reached" in note]


# An order of preference


@pytest.mark.parametrize(
    ("keys", "preferred", "if_none"),
    [
        ({"prefer": "lowest", "if_none": "keep_all"}, "low", lambda row: "low, high"),
        ({"prefer": ["high", "low"]}, "high", lambda row: None),
        (
            {"prefer": "lowest", "if_none": "keep_best"},
            "low",
            lambda row: "low" if row.merit_low >= row.merit_high else "high",
        ),
    ],
)
def test_the_first_dose_that_passes_is_taken(keys, preferred, if_none):
    truth = {"use": "binary", "probability": {"control": 0.2, "low": 0.3, "high": 0.35}}
    rule = {"use": "select_arms", "futility": 1.28, **keys}
    looks = run(
        80, arms=DOSES, truth=truth, patients=150, looks=[{"readings": 150}], rule=rule
    ).looks
    expected = []
    for row in looks.itertuples():
        passing = [arm for arm in ("low", "high") if getattr(row, f"merit_{arm}") > 1.28]
        expected.append(preferred if passing[1:] else passing[0] if passing else if_none(row))
    assert [None if pd.isna(each) else each for each in looks.selected] == expected
    assert len(set(expected)) >= 2 + (keys.get("if_none") != "keep_best")


# Blinded re-estimation


def resizing(rule, last=None, **settings):
    rule = {"use": "blinded_size", "max_patients": 2000} | rule
    looks = [{"patients": 80, "by": "sponsor", "rule": rule}, last or {"readings": 100}]
    return {"looks": looks, "truth": {"use": "continuous", "mean": 0, "sd": 2}} | settings


@pytest.mark.parametrize("ratio", [1, 2])
def test_the_size_follows_the_pooled_variance(ratio):
    made = run(**resizing({"effect": 0.5}, allocation={"control": 1, "treatment": ratio}))
    pooled = made.last.data[next(iter(made.last.data))].value[:80].var(ddof=1)
    needed = math.ceil((1.959964 + 1.281552) ** 2 * pooled / 0.25 * (1 + ratio) ** 2 / ratio)
    assert made.trial.analysed == made.trial.patients == needed


@pytest.mark.parametrize(
    ("rule", "size"),
    [({"effect": 9}, 100), ({"effect": 9, "min_patients": 90}, 90), ({"effect": 0.01}, 2000)],
)
def test_it_stays_within_its_limits(rule, size):
    assert run(**resizing(rule)).trial.patients == size


def test_with_too_few_patients_it_waits_only_for_what_they_give_in_twice_the_time():
    made = trialsim.load(SCENARIOS / "blinded_size.yaml")
    made = made.set("designs.resized.looks.review.rule.max_patients", 500)
    trials = trialsim.simulate(made, replicates=100, designs=["resized"]).trials
    assert set(trials.flag) == {"size_capped"}
    assert trials.duration.median() == pytest.approx(144, abs=4 * 1.25 * trials.duration.sem())


def test_a_count_of_readings_is_nearly_always_reached_though_some_are_missing():
    top = {"endpoints": {"score": {"missed": 0.2}}}
    trials = run(200, **resizing({"effect": 0.8}, {"readings": 70}, top=top)).results.trials
    assert trials.flagged.mean() < 0.01 + 4 * (0.01 / 200) ** 0.5


def test_the_patients_added_give_the_events_by_the_month():
    made = trialsim.load(SCENARIOS / "blinded_size.yaml")
    results = trialsim.simulate(made, replicates=200, designs=["resized"], truths=["no_effect"])
    assert set(results.trials.events) == {508}
    assert results.trials.duration.median() == pytest.approx(72, abs=1)


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        (resizing({"effect": -0.5}), "no benefit"),
        (resizing({"effect": 0.5, "by": 9}), "no other has it"),
        (resizing({"effect": 0.5, "max_patients": 50}), "at least 100"),
        (resizing({"effect": 0.5}, {"month": 50}), "make that count"),
        (resizing({"effect": 0.7}, {"events": 50}, truth=None), "A survival endpoint needs it"),
    ],
)
def test_a_re_estimation_that_cannot_be_is_refused(settings, told):
    with pytest.raises(ScenarioError, match=told):
        scenario(**settings)


# The effect to expect at each look


def test_a_table_gives_the_hazard_ratio_to_expect_under_a_delayed_effect():
    """With everyone entering at once, Cox's limit solves an equation in the survival curves."""
    delayed = {
        "use": "piecewise_exponential",
        "changes_at": [4],
        "hazard": 0.06,
        "hazard_ratio": [1, 0.5],
    }
    settings = {"operations": {"accrual": {"over": 0}}, "observers": [{"use": "effect"}]}
    results = run(
        300, truth=delayed, patients=600, looks=[{"month": 4}, {"month": 24}], **settings
    ).results

    def score(ratio):
        def at(month):
            control, own = math.exp(-0.06 * month), math.exp(-0.03 * (month + min(month, 4)))
            return control * own / (control + ratio * own) * ((0.5 if month > 4 else 1) - ratio)

        return integrate.quad(at, 0, 24, points=[4])[0]

    table = results.effects_by_look()
    assert_near(table.iloc[0], "effect", 1)
    assert (
        score(table.effect[1] - 4 * table.effect_se[1])
        > 0
        > score(table.effect[1] + 4 * table.effect_se[1])
    )
    (view,) = program_views.effects_by_look(Views(results))
    assert view.rows[1][3] == "os hazard ratio"
    assert view.rows[1][4].startswith(f"{table.effect[1]:.3f}")

"""The closed test, against plain calculations from the patients' data."""

import math

import numpy as np
import pytest
from scipy import special, stats

import trialsim
from tests.rules.closed_testing.helpers import (
    BOTH,
    DELAYS,
    SELECT,
    STRATA,
    TEST,
    WORKS,
    claimed,
    new,
    seen,
    two_stages,
)
from tests.rules.helpers import DOSES, PRIOR, at, exponential
from tests.support import FAULTS, Spy, assert_mean, scenario
from trialsim import Decision
from trialsim.stats import efficacy_bounds, logrank

TWO_ARMS = ("control", "treatment")


def plain_z(look, arm, stage, *, events=None, endpoint="os", subgroup=False):
    """Of one stage's patients, followed to their so-manyth event on all arms."""
    data = look.everyone[endpoint]
    own, dates = data.stage == stage, data.entry + data.time
    end = math.inf if events is None else np.sort(dates[own & data.event])[events - 1]
    rows = own & np.isin(data.arm, [0, look.plan.arms.index(arm)]) & (data.entry <= end)
    rows &= (data.stratum == 0) | (not subgroup)
    time = np.where(dates > end, end - data.entry, data.time)
    return logrank(time[rows], (data.event & (dates <= end))[rows], data.arm[rows] > 0)


def larger_of_two(z, correlation):
    """The chance that either of two correlated normals is above z, by Owen's T."""
    return special.ndtr(-z) + 2 * special.owens_t(
        z, math.sqrt((1 - correlation) / (1 + correlation))
    )


def combined(p, weights):
    z = -special.ndtri(p) @ np.sqrt(weights) / math.sqrt(sum(weights))
    return special.ndtr(-z)


@pytest.mark.parametrize(
    ("intersection", "combination", "control"),
    [
        ("dunnett", "inverse_normal", 1),
        ("dunnett", "fisher", 2),
        ("simes", "inverse_normal", 1),
        ("bonferroni", "fisher", 1),
    ],
)
def test_a_selected_dose_pays_for_the_other_in_the_first_stage(intersection, combination, control):
    test = TEST | {"intersection": intersection, "combination": combination}
    made = two_stages(
        test=test | ({"weights": None} if combination == "fisher" else {}),
        operations=DELAYS,
        allocation={"control": control, "low": 1, "high": 1},
    )
    results, looks = seen(made, 20)
    for look, row in looks[1::2]:
        arm = look.arms[1]
        z = {each: plain_z(look, each, 0, events=60).z for each in DOSES[1:]}
        small, large = sorted(special.ndtr(-each) for each in z.values())
        both = {
            "dunnett": larger_of_two(max(z.values()), 1 / (1 + control)),
            "simes": min(2 * small, large),
            "bonferroni": min(2 * small, 1),
        }[intersection]
        p = [max(both, special.ndtr(-z[arm])), special.ndtr(-plain_z(look, arm, 1).z)]
        expected = (
            stats.combine_pvalues(p).pvalue if combination == "fisher" else combined(p, [2, 3])
        )
        assert row[f"p_{arm}"] == pytest.approx(expected, rel=1e-6)
        assert claimed(results, row) == ({("os", arm, None)} if expected < 0.025 else set())
    assert set(results.trials.outcome) == {"success", "futility"}


def test_the_first_stage_gives_the_same_evidence_whatever_is_done_after_it():
    def keep(arm, patients):
        script = Spy(lambda look: Decision.advance().drop(arm).resize(patients=patients))
        return trialsim.simulate(two_stages(script), replicates=10).looks.filter(like="z_part1")

    assert keep("low", 150).equals(keep("high", 200))


def test_each_earlier_stage_is_followed_as_its_own_entry_says():
    follow_up = [{"wait": 4}, {"stage": "two", "month": 24}]
    rules = SELECT | {"keep": "all"}, SELECT, TEST | {"follow_up": follow_up, "weights": [1, 1, 1]}
    stages = [
        {"name": name, "patients": 60, "looks": [{"month": month}], "rule": rule}
        for name, month, rule in zip(("one", "two", "three"), (9, 18, 40), rules, strict=True)
    ]
    for look, row in seen(scenario(arms=DOSES, stages=stages), 3)[1][2::3]:
        arm = look.arms[1]
        for stage, month in enumerate((13, 24, 40)):
            cut = look.everyone.as_of(month)
            os = cut.where(cut.stage == stage, arms=("control", arm))["os"]
            z = logrank(os.time, os.event, os.arm).z
            assert row[f"z_part{stage + 1}_{arm}"] == pytest.approx(z)


def test_split_by_time_the_second_part_is_what_the_score_has_gained():
    test = {"use": "closed_test", "split": "time", "weights": [1, 2]}
    made = two_stages(test=test, first={"events": 40}, looks=[{"events": 90}], truth=exponential())
    looks = seen(made, 3)[1]
    for (early, _), (late, row) in zip(looks[::2], looks[1::2], strict=True):
        arm = late.arms[1]
        one, two = (each.concurrent(arm)["os"] for each in (early, late))
        one, two = (logrank(each.time, each.event, each.arm) for each in (one, two))
        gained = two.z * math.sqrt(two.events) - one.z * math.sqrt(one.events)
        assert row[f"z_part1_{arm}"] == pytest.approx(one.z)
        assert row[f"z_part2_{arm}"] == pytest.approx(gained / math.sqrt(two.events - one.events))


def test_after_selection_on_pfs_the_second_stage_is_null():
    """Increments of the log-rank score would average 0.05 to 0.07, and be tied to the first."""
    looks = trialsim.simulate(two_stages(truth=BOTH), replicates=400).looks.query("look == 2")
    first, second = (looks.filter(like=f"z_part{k}").mean(axis=1) for k in (1, 2))
    for values, expected in ((second, 0), (second**2, 1), (first * second, 0)):
        assert_mean(values, expected)


def test_with_one_arm_and_events_as_planned_it_is_the_group_sequential_test():
    given = {"looks": at("events", 20, 50, 70), "truth": exponential(0.55)}
    ours, usual = (
        trialsim.simulate(scenario(rule={"use": use, "spending": "pocock"}, **given), replicates=40)
        for use in ("closed_test", "group_sequential")
    )
    assert list(ours.looks.action) == list(usual.looks.action)
    assert -special.ndtri(list(ours.looks.p)) == pytest.approx(list(usual.looks.z))
    assert -special.ndtri(list(ours.looks.level)) == pytest.approx(list(usual.looks.bound))
    assert set(ours.trials.last_look) == {1, 2, 3}


def test_in_one_look_bonferroni_is_holms_test_and_simes_is_hochbergs():
    truth = {"use": "binary", "probability": {"control": 0.3, "low": 0.55, "high": 0.6}}
    found = []
    for intersection in ("bonferroni", "simes"):
        rule = {"use": "closed_test", "intersection": intersection}
        made = scenario(arms=DOSES, truth=truth, looks=at("readings", 100), rule=rule)
        for row in trialsim.simulate(made, replicates=30).looks.to_dict("records"):
            small, large = sorted(special.ndtr(-row[f"z_part1_{arm}"]) for arm in DOSES[1:])
            first = min(2 * small, 1 if intersection == "bonferroni" else large)
            found.append(sorted([row["p_low"], row["p_high"]]))
            assert found[-1] == pytest.approx([first, max(first, large)])
    assert found[:30] != found[30:]


def test_an_arm_dropped_inside_a_part_is_still_paid_for():
    looks = [{"events": 20, "rule": SELECT}, {"events": 60}]
    made = scenario(arms=DOSES, looks=looks, rule={"use": "closed_test"}, truth=exponential(0.6))
    for look, row in seen(made, 10)[1][1::2]:
        arm = look.arms[1]
        assert row[f"p_{arm}"] == pytest.approx(larger_of_two(plain_z(look, arm, 0).z, 0.5))


def test_enrichment_tests_the_subgroup_and_everyone_together():
    choice = {"use": "enrich", "subgroup": "positive", "others_below": 1.5}
    test = TEST | {"subgroups": ["positive"], "intersection": "dunnett"}
    made = two_stages(choice, test, arms=TWO_ARMS, top=STRATA, operations=DELAYS)
    results, looks = seen(made, 20)
    for look, row in looks[1::2]:
        p, enriched = {"both": [], None: [], "positive": []}, len(look.plan.eligible) == 1
        for stage, events in ((0, 60), (1, None)):
            whole, part = (
                plain_z(look, "treatment", stage, events=events, subgroup=each) for each in (0, 1)
            )
            both = larger_of_two(max(whole.z, part.z), math.sqrt(part.events / whole.events))
            p["both"].append(special.ndtr(-part.z) if stage and enriched else both)
            p[None].append(special.ndtr(-whole.z))
            p["positive"].append(special.ndtr(-part.z))
        worst = {
            name: max(combined(p[name], [2, 3]), combined(p["both"], [2, 3]))
            for name in ["positive", None][: 2 - enriched]
        }
        assert row["p_positive"] == pytest.approx(worst["positive"], rel=1e-6)
        assert claimed(results, row) == {("os", "treatment", n) for n in worst if worst[n] < 0.025}
    assert set(results.looks.enriched.dropna()) == {True, False}


@pytest.mark.parametrize("shares", [None, (0.2, 0.8)])
def test_alpha_passes_between_endpoints_and_earlier_looks_are_tried_again(shares):
    pfs = {"looks": [2], "follow_up": {"events": 60}, "weights": [1, 2]}
    os = {"follow_up": {"events": 45}, "weights": [3, 4, 3]}
    if shares:
        pfs, os = pfs | {"share": 0.2}, os | {"share": 0.8, "passes_to": {"pfs": 1}}
    test = {"use": "closed_test", "endpoints": {"pfs": pfs, "os": os}}
    truth = BOTH | {"pfs_hazard_ratio": 0.62, "os_hazard_ratio": 0.58}
    results, looks = seen(two_stages(test=test, looks=[new(40), new(70)], truth=truth), 40)
    kinds = set()
    for look, row in (each for each in looks if each[0].number > 1):
        arm = look.arms[1]

        def first(endpoint, events, look=look, arm=arm):
            z = plain_z(look, arm, 0, events=events, endpoint=endpoint).z
            return min(2 * special.ndtr(-z), 1)

        z = plain_z(look, arm, 1).z
        if look.number == 2:
            second = special.ndtr(-plain_z(look, arm, 1, endpoint="pfs").z)
            p_pfs, interim = combined([first("pfs", 60), second], [1, 2]), z
            p_os = [combined([first("os", 45), special.ndtr(-z)], [3, 4])]
        else:
            gain = (z * math.sqrt(70) - interim * math.sqrt(40)) / math.sqrt(30)
            p_os.append(combined([first("os", 45), *special.ndtr([-interim, -gain])], [3, 4, 3]))

        def os_wins(alpha, p_os=p_os):
            bounds = efficacy_bounds([7, 10], alpha, "obrien_fleming")
            return any(p < level for p, level in zip(p_os, special.ndtr(-bounds), strict=False))

        opens = p_pfs < 0.005 or os_wins(0.02) if shares else p_pfs < 0.025
        wins = {"pfs": opens and p_pfs < 0.025}
        wins["os"] = os_wins(0.025) if wins["pfs"] else bool(shares) and os_wins(0.02)
        assert claimed(results, row) == {(name, arm, None) for name in wins if wins[name]}
        kinds.add((look.number, wins["pfs"], wins["os"], row["action"]))
    assert {(2, True, False, "proceed"), (2, True, True, "success")} <= kinds
    assert (2, False, False, "proceed" if shares else "futility") in kinds


def test_stops_says_whether_one_win_ends_the_trial():
    truth = exponential({"low": 1, "high": 0.1})
    for stops, last in ((True, 1), ("all", 2), (False, 2)):
        rule = {"use": "closed_test", "stops": stops}
        made = scenario(
            arms=DOSES, patients=240, truth=truth, looks=at("events", 90, 120), rule=rule
        )
        results = trialsim.simulate(made, replicates=3)
        assert set(results.trials.last_look) == {last}
        assert results.claims[["look", "arm"]].to_numpy().tolist() == [[1, "high"]] * 3


def test_a_test_waits_for_the_first_stage_and_the_last_look_cannot():
    test = TEST | {"follow_up": {"month": 500}, "weights": [1, 1, 1]}
    results = trialsim.simulate(two_stages(test=test, looks=[new(30), new(70)]), replicates=3)
    assert set(results.trials.flag) == {"follow_up_cut_short, test_deferred"}
    assert results.looks.query("look == 2").filter(like="p_").isna().all(axis=None)


def test_a_skipped_interim_hands_its_weight_to_the_next_part():
    skipping = two_stages(test=TEST | {"weights": [2, 1, 2]}, looks=[{"month": 900}, new(70)])
    ours, plain = (trialsim.simulate(each, replicates=5).looks for each in (skipping, two_stages()))
    p = [each.filter(regex="^p_").max(axis=1).dropna().tolist() for each in (ours, plain)]
    assert len(p[0]) == 5
    assert p[0] == pytest.approx(p[1])


def test_an_empty_second_stage_counts_as_z_of_zero():
    looks = [{"events": 55, "endpoint": "os"}]
    made = two_stages(looks=looks, patients=0, operations={"accrual": {"over": 1}})
    results, looks = seen(made, 5)
    assert set(results.trials.flag) == {"no_information"}
    for look, row in looks[1::2]:
        assert row[f"z_part2_{look.arms[1]}"] == row[f"size_part2_{look.arms[1]}"] == 0
        first = larger_of_two(max(row["z_part1_low"], row["z_part1_high"]), 0.5)
        first = max(first, special.ndtr(-row[f"z_part1_{look.arms[1]}"]))
        assert row[f"p_{look.arms[1]}"] == pytest.approx(combined([first, 0.5], [2, 3]))


def test_a_trial_that_leaves_every_tested_population_is_flagged():
    choice = Spy(lambda look: Decision.advance().restrict("positive"))
    trials = trialsim.simulate(two_stages(choice, top=STRATA), replicates=2).trials
    assert set(zip(trials.outcome, trials.flag, strict=True)) == {("futility", "nothing_to_test")}


def test_a_lower_reading_can_be_the_better_one():
    truth = {"use": "continuous", "mean": 0, "sd": 1, "difference": {"low": 2, "high": -2}}
    made = two_stages(
        test={"use": "closed_test", "weights": [1, 1]},
        first={"readings": 60},
        looks=[{"wait": 3, "after": "accrual_closes"}],
        truth=truth,
        top={"endpoints": {"score": {"better": "lower", "at": 2}}},
    )
    assert list(trialsim.simulate(made, replicates=3).claims.arm) == ["high"] * 3


GRAPH = {"use": "closed_test", "follow_up": {"events": 60}, "weights": [1, 1]}


@pytest.mark.parametrize(
    ("test", "words"),
    [
        (TEST | {"weights": [1, 1, 1]}, "3 weights, and the test of os has 2 parts"),
        (TEST | {"weights": None}, "planned share of the information"),
        (TEST | {"weights": [0.577, 0.816]}, r"squares: \[0.333, 0.666\]"),
        (TEST | {"combination": "fisher"}, "Remove weights"),
        (TEST | {"follow_up": None}, "must be fixed in advance"),
        (TEST | {"follow_up": {"events": 5, "month": 3}}, "exactly one"),
        (TEST | {"follow_up": {"events": 5, "stage": "two"}}, "each earlier stage: one"),
        (TEST | {"split": "time"}, "foretells"),
        (TEST | {"looks": [1]}, "asked only at those"),
        (TEST | {"stratified": True}, "no strata"),
        (TEST | {"subgroups": ["positive"]}, "unknown stratum"),
        (TEST | {"spending": "kim_demets"}, "positive power"),
        (TEST | {"endpoints": {"pfs": {}}}, "name one endpoint"),
        (GRAPH | {"endpoints": {"pfs": {}, "oss": {}}}, "Did you mean 'os'"),
        (GRAPH | {"endpoints": {"pfs": {}, "os": {}}, "intersection": "simes"}, "bonferroni"),
        (GRAPH | {"endpoints": {"pfs": {"share": 0.6}, "os": {"share": 0.6}}}, "add up to 1.2"),
        (GRAPH | {"endpoints": {"pfs": {}, "os": {"share": 1}}}, "no alpha ever reaches pfs"),
        (GRAPH | {"endpoints": {"pfs": {"passes_to": {"pfs": 1}}, "os": {}}}, "other endpoints"),
    ],
)
def test_a_test_that_does_not_fit_is_refused(test, words):
    with pytest.raises(trialsim.ScenarioError, match=words):
        two_stages(test=test)


def test_designs_that_it_cannot_combine_are_refused():
    stages = "designs.design.stages"
    made = two_stages(test=TEST | {"subgroups": ["positive"]}, top=STRATA)
    for change, words in (
        ({f"{stages}.two.rule.intersection": "dunnett"}, "Use simes or bonferroni"),
        (
            {f"{stages}.one.when_full": "pause", f"{stages}.two.rule.follow_up": {"events": 101}},
            "cannot come",
        ),
        ({f"{stages}.two.analyse": "stage"}, "none to end"),
        (
            {
                f"{stages}.one.allocation": {"control": 1, "low": 1},
                f"{stages}.two.allocation": dict.fromkeys(DOSES, 1),
            },
            "high opens only in two",
        ),
    ):
        with pytest.raises(trialsim.ScenarioError, match=words):
            made.set(change)


def test_a_subgroup_is_not_assumed_to_correlate_by_its_share():
    """With these rates the two Z correlate at 0.52, where Dunnett's test would take 0.89."""
    rates = {"positive": 0.05, "negative": 0.6}
    made = scenario(
        truth={
            "use": "subgroups",
            "models": {name: {"use": "binary", "probability": p} for name, p in rates.items()},
        },
        top={"strata": {"positive": 0.8, "negative": 0.2}},
        looks=at("readings", 100),
        rule={"use": "closed_test", "subgroups": ["positive"]},
    )
    for row in trialsim.simulate(made, replicates=10).looks.to_dict("records"):
        small, large = sorted(special.ndtr([-row["z_part1"], -row["z_part1_positive"]]))
        assert min(row["p"], row["p_positive"]) == pytest.approx(min(2 * small, large))


def test_an_enrichment_needs_its_subgroup_tested():
    choice = {"use": "enrich", "subgroup": "positive", "others_below": 1}
    with pytest.raises(trialsim.ScenarioError, match=r"Add subgroups: \[positive\]"):
        two_stages(choice, top=STRATA)


@pytest.mark.parametrize(
    "choice",
    [
        SELECT | {"endpoint": "pfs"},
        SELECT | {"utility": {"pfs": 1, "os": 1}},
        {"use": "select_dose", "endpoint": "pfs", "prior": PRIOR, "threshold": 0.5},
    ],
)
def test_increments_after_a_choice_on_another_endpoint_are_refused(choice):
    test = {"use": "closed_test", "endpoint": "os", "weights": [1, 2]}
    with pytest.raises(trialsim.ScenarioError, match=r"chooses on pfs.*Use split: patients"):
        two_stages(choice, test | {"split": "time"}, first={"month": 12})
    looks = [{"month": 12, "rule": [choice, test]}, {"month": 30, "rule": [test]}]
    with pytest.raises(trialsim.ScenarioError, match=r"chooses on pfs.*Let a stage end"):
        scenario(arms=DOSES, truth=BOTH, looks=looks)


def test_increments_after_a_choice_on_the_tested_endpoint_are_taken():
    test = {"use": "closed_test", "endpoint": "os", "weights": [1, 2], "split": "time"}
    made = two_stages(SELECT | {"endpoint": "os"}, test, first={"month": 12})
    assert trialsim.simulate(made, replicates=1).looks.filter(like="z_part2").notna().any(axis=None)


def test_a_scenario_with_a_graph_can_be_saved_and_read_again(tmp_path):
    test = GRAPH | {"endpoints": {"pfs": {"looks": 2}, "os": {}}}
    made = two_stages(test=test, truth=WORKS)
    made.save(tmp_path / "saved.yaml")
    assert trialsim.load(tmp_path / "saved.yaml").designs == made.designs


def test_a_tiny_edge_of_the_graph_brings_the_whole_alpha():
    results = trialsim.simulate(trialsim.load(FAULTS / "tiny-edge.yaml"), replicates=300)
    assert list(results.looks.level_c) == pytest.approx([0.025] * 300)
    won = results.trials.replicate.isin(results.claims.query("endpoint == 'c'").replicate)
    # The power of a t-test of 1.2 standard deviations, with 30 in each arm, is 0.995.
    assert won.mean() > 0.995 - 4 * math.sqrt(0.995 * 0.005 / 300)

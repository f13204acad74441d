"""Choosing arms and populations, and the shipped scenarios that do."""

import math

import pytest

import trialsim
from tests.rules.closed_testing.helpers import SELECT, STRATA, TEST, seen, two_stages
from tests.rules.helpers import DOSES, assert_share, at, watched
from tests.support import SCENARIOS, scenario
from trialsim.stats import cox, logrank

ARMS = ("control", "a", "b", "c")
# So little noise that each arm's effect is known: 1, 2.8 and 3, at a rising cost in side effects.
KNOWN = [
    {"use": "continuous", "mean": dict(zip(ARMS, (0, 1, 2.8, 3), strict=True)), "sd": 1e-6},
    {
        "use": "continuous",
        "endpoint": "harm",
        "mean": dict(zip(ARMS, (1, 1, 2, 4), strict=True)),
        "sd": 1e-6,
    },
]
EFFECT = {"endpoint": "score", "scale": "effect"}
ENRICH = {"use": "enrich", "subgroup": "positive", "others_below": 1, "futility": 0.5}


def selecting(keys, truth=KNOWN, arms=ARMS):
    looks = [{"patients": 24, "rule": SELECT | keys}, {"month": 20}]
    return scenario(arms=arms, truth=truth, patients=30, looks=looks)


@pytest.mark.parametrize(
    ("keys", "obeyed", "ignored"),
    [
        (EFFECT, "c", "c"),
        (EFFECT | {"keep": 2}, "b, c", "b, c"),
        (EFFECT | {"within": 0.5}, "b, c", "b, c"),
        (EFFECT | {"within": 0.1}, "c", "c"),
        (EFFECT | {"within": 0.5, "prefer": "lowest"}, "b", "b"),
        (EFFECT | {"futility": 2, "prefer": "lowest"}, "b", "b"),
        (EFFECT | {"futility": 2, "keep": "all"}, "b, c", "a, b, c"),
        (EFFECT | {"futility": 2, "keep": "all", "binding": True}, "b, c", "b, c"),
        (EFFECT | {"futility": 4}, None, "c"),
        (EFFECT | {"futility": 4, "binding": True}, None, None),
        (EFFECT | {"at_most": {"harm": 3}}, "b", "b"),
        (EFFECT | {"at_most": {"harm": 0.5}}, None, "c"),
        ({"utility": {"score": 1, "harm": -1}}, "b", "b"),
        ({"utility": {"score": 1, "harm": -2}}, "a", "a"),
    ],
)
def test_which_arms_go_on(keys, obeyed, ignored):
    made = selecting(keys).set("endpoints.harm.better", "lower")
    for ignore, expected in ((False, obeyed), (True, ignored)):
        looks = trialsim.simulate(made, replicates=1, ignore_non_binding=ignore).looks
        assert list(looks.open_arms[1:]) == [f"control, {expected}"] * bool(expected)


def test_where_lower_is_better_the_lowest_is_best():
    made = selecting(EFFECT | {"endpoint": "harm"}).set("endpoints.harm.better", "lower")
    row = trialsim.simulate(made, replicates=1).looks.iloc[0]
    assert (row.selected, row.merit_c) == ("a", pytest.approx(-3, abs=1e-4))


def test_ties_are_broken_at_random():
    made = selecting(
        {}, {"use": "binary", "probability": {"control": 0, "low": 1, "high": 1}}, DOSES
    )
    assert_share(trialsim.simulate(made, replicates=100).trials.selected == "low", 0.5)


def test_the_effect_on_survival_is_petos_log_hazard_ratio():
    for look, row in seen(two_stages(SELECT | {"scale": "effect"}), 5)[1][::2]:
        pfs = look.concurrent("low")["pfs"]
        test = logrank(pfs.time, pfs.event, pfs.arm)
        assert row["merit_low"] == pytest.approx(test.z / math.sqrt(test.variance))
        assert row["selected"] == ("low" if row["merit_low"] > row["merit_high"] else "high")


def test_arms_are_dropped_in_steps():
    rule = SELECT | EFFECT | {"keep": [2, 1, "all"]}
    made = scenario(arms=ARMS, truth=KNOWN, looks=at("patients", 20, 40, 60), rule=rule)
    assert list(trialsim.simulate(made, replicates=1).looks.selected) == ["b, c", "c", "c"]


def test_enrichment_follows_each_groups_z_and_slows_accrual():
    made = two_stages(ENRICH, {"use": "logrank"}, arms=DOSES[:2], top=STRATA)
    made = made.set("truths.truth.pfs_hazard_ratio", 0.7).set("truths.truth.os_hazard_ratio", 1)
    _, looks = seen(made, 30)
    choices = set()
    for look, row in looks:
        if look.number == 1:
            groups = (look.data.where(look.data.stratum == i)["pfs"] for i in (0, 1))
            inside, others = (logrank(each.time, each.event, each.arm).z for each in groups)
            choice = "everyone" if others >= 1 else "subgroup" if inside >= 0.5 else "stop"
            assert (row["action"] == "futility") == (choice == "stop")
            choices.add(choice)
        else:
            assert look.data.stratum[look.data.stage == 1].any() == (choice == "everyone")
    assert len(choices) == 3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "Say which"),
        (EFFECT | {"keep": 4}, "only 3 treatment arms"),
        (EFFECT | {"keep": [2, 1]}, "asked at 1 look"),
        (EFFECT | {"futility": [0, 1]}, "one for each"),
        (EFFECT | {"prefer": "lowest"}, "Add within or futility"),
        (EFFECT | {"utility": {"score": 1}}, "one or the other"),
        ({"utility": {"scor": 1}}, "Did you mean 'score'"),
        (EFFECT | {"at_most": {"harms": 1}}, "Did you mean 'harm'"),
        ({"endpoint": "scor"}, "Did you mean 'score'"),
    ],
)
def test_a_selection_that_does_not_fit_is_refused(keys, words):
    with pytest.raises(trialsim.ScenarioError, match=words):
        selecting(keys)


def test_designs_with_nothing_to_choose_are_refused():
    for make, words in (
        (lambda: two_stages(arms=DOSES[:2]), "nothing to select"),
        (lambda: two_stages(SELECT | {"at_most": {"os": 1}}), "survival endpoint"),
        (lambda: two_stages(ENRICH), "unknown stratum"),
        (lambda: scenario(rule=ENRICH, top=STRATA), "starts none"),
    ):
        with pytest.raises(trialsim.ScenarioError, match=words):
            make()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["multi_arm", "enrichment", "benefit_risk", "confirmatory"])
def test_the_rules_of_each_shipped_scenario_conform(name):
    made = trialsim.load(SCENARIOS / f"{name}.yaml")
    design = next(iter(made.designs.values()))
    made = made.set({"designs": {"first": design}, "truths": {"null": made.truths["no_effect"]}})
    for stage in design.stages:
        assert "an empty arm" in trialsim.check_plugin(stage.rule, scenario=made)
    told = str(trialsim.check(made))
    assert "closed test of" in told


def hurdles(given, arms=DOSES, **more):
    rule = {"use": "select_arms", "keep": "all", **given}
    return {"arms": arms, "rule": rule, "looks": at("events", 20, 40), **more}


@pytest.mark.parametrize("arms", [DOSES[:2], DOSES])
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_an_arm_is_dropped_if_its_cox_hazard_ratio_misses_the_hurdle(arms, better):
    top = {"endpoints": {"os": {"better": better}}}
    design = hurdles({"futility_hazard_ratio": [0.9, None]}, arms, top=top)
    cleared = set()
    for look, row in watched(20, **design):
        if "low" in look.arms:
            os = look.concurrent("low")["os"]
            ratio = math.exp(cox(os.time, os.event, os.arm).log_hr)
            clears = look.number == 2 or (ratio < 0.9) == (better == "higher")
            assert row["hazard_ratio_low"] == pytest.approx(ratio)
            assert ("low" in str(row["selected"])) == clears
            cleared.add((look.number, clears))
    assert len(cleared) == 3


def test_a_hurdle_conforms_and_needs_a_survival_endpoint():
    made = scenario(**hurdles({"futility_hazard_ratio": 0.9}))
    assert "an empty arm" in trialsim.check_plugin(made.designs["design"].rule, scenario=made)
    with pytest.raises(trialsim.ScenarioError, match="one survival endpoint"):
        selecting(EFFECT | {"futility_hazard_ratio": 0.9})


def test_a_hazard_ratio_written_as_a_merit_gets_a_note():
    made = scenario(**hurdles({"scale": "effect", "futility": [1, 0.92]}))
    with pytest.warns(trialsim.ScenarioWarning, match="write futility_hazard_ratio"):
        trialsim.simulate(made, replicates=1)


def test_a_utility_that_rewards_harm_gets_a_note():
    def told(weight):
        rule = SELECT | {"utility": {"score": 1, "harm": weight}}
        top = {"endpoints": {"harm": {"better": "lower"}}}
        looks = at("readings", 40, endpoint="score")
        made = scenario(arms=ARMS, truth=KNOWN, top=top, looks=looks, rule=rule)
        return " ".join(str(trialsim.check(made)).split())

    assert "write a negative one" in told(2)
    assert "write a negative one" not in told(-2)


@pytest.mark.parametrize(
    ("keys", "test", "told"),
    [
        ({"scale": "effect"}, TEST | {"subgroups": ["positive"]}, "0.8 asks the hazards to differ"),
        ({}, {"use": "group_sequential"}, "claims a benefit in everyone"),
    ],
)
def test_a_doubtful_enrichment_gets_a_note(keys, test, told):
    choice = {"use": "enrich", "subgroup": "positive", "others_below": 0.8, **keys}
    made = two_stages(choice, test, arms=("control", "treatment"), top=STRATA)
    with pytest.warns(trialsim.ScenarioWarning, match=told):
        trialsim.simulate(made, replicates=1)

"""Schedules, spending times and chosen looks, in every rule that spends alpha."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import trialsim
from tests.rules.helpers import DOSES, LATE, at, exponential, run
from tests.support import scenario
from tests.validation.sections.group_sequential import designs
from trialsim import ScenarioError
from trialsim.scenario.compiled import compiled
from trialsim.stats import (
    alpha_spent,
    bounds_from_alpha,
    conditional_power,
    efficacy_bounds,
    sequential_design,
)
from trialsim.study.describe import rule_in_words

TEST = {"use": "group_sequential"}
THREE, FOUR = at("events", 20, 40, 60), at("events", 24, 48, 64, 80)
SCHEDULE = [0.002, 0.01, 0.025]


def whole(replicates=6, **given):
    """The looks of each trial that held all of them."""
    looks = run(replicates, ignore=True, **given).looks
    trials = [each for _, each in looks.groupby("replicate") if len(each) == looks.look.nunique()]
    assert trials
    return trials


def told(**given):
    protocol = compiled(scenario(**given)).designs["design"]
    return "; ".join(rule_in_words(protocol.rules[-1], protocol))


OPTIONS = [case for case in designs("option") if len(case["inputs"]["information"]) == 4]


@pytest.mark.parametrize("case", OPTIONS, ids=lambda case: case["id"])
def test_the_rule_uses_and_describes_the_bounds_of_rpact_and_gsdesign(case):
    keys = {k: v for k, v in case["inputs"].items() if k not in ("information", "alpha")}
    efficacy = [math.inf if each is None else each for each in case["outputs"]["efficacy"]]
    futility = [-math.inf if each is None else each for each in case["outputs"]["futility"]]
    rule = TEST | {key: value for key, value in keys.items() if key != "beta"}
    if "beta_spending" in keys:
        rule["beta"] = keys["beta"]
    if "spending_time" in keys:
        rule["spending_time"] = {"planned": keys["spending_time"]}
    looks = whole(12, looks=FOUR, rule=rule, truth=exponential(0.7))[0]
    assert looks.bound.tolist() == pytest.approx(efficacy, abs=1e-5)
    words = told(looks=FOUR, rule=rule).replace("-,", "inf,")
    assert ", ".join(f"{z:.3f}" for z in efficacy) in words
    if "beta" in rule:
        used = looks.futility_bound.fillna(-math.inf).tolist()
        assert used[:-1] == pytest.approx(futility, abs=1e-5)
        assert ", ".join(f"{z:.3f}" for z in futility).replace("-inf", "inf") in words


TIMES = {
    "calendar": ({"calendar": "2 years"}, lambda looks: looks.cutoff / 24),
    "planned": ({"planned": True}, lambda looks: np.array([1, 2, 3]) / 3),
    "planned or observed": (
        {"planned": [0.35, 0.8, 1], "information": True},
        lambda looks: np.minimum([0.35, 0.8, 1], looks.events / 60),
    ),
    "calendar or observed": (
        {"calendar": 21, "information": True},
        lambda looks: np.minimum(looks.cutoff / 21, looks.events / 60),
    ),
}


@pytest.mark.parametrize("use", ["group_sequential", "maxcombo"])
@pytest.mark.parametrize("name", TIMES)
def test_the_time_says_what_is_spent_and_the_events_how_looks_are_correlated(name, use):
    keys, time = TIMES[name]
    rule = {"use": use, "spending": "pocock", "spending_time": keys}
    for looks in whole(looks=THREE, operations=LATE, rule=rule):
        spent = [*(alpha_spent(t, 0.025, "pocock") for t in list(time(looks))[:-1]), 0.025]
        assert looks.alpha_spent.tolist() == pytest.approx(spent)
        if use == "group_sequential":
            assert looks.bound.tolist() == pytest.approx(bounds_from_alpha(looks.events, spent))


def test_a_stage_analysed_alone_counts_its_months_from_its_own_start():
    rule = TEST | {"spending": "kim_demets", "parameter": 1, "spending_time": {"calendar": 40}}
    first = {"name": "a", "patients": 40, "looks": at("events", 10), "rule": {"use": "effect"}}
    second = {"name": "b", "patients": 80, "looks": THREE, "analyse": "stage", "rule": rule}
    for looks in whole(stages=[first, second]):
        months = looks.cutoff.iloc[1] - looks.acted.iloc[0]
        assert looks.alpha_spent.iloc[1] == pytest.approx(0.025 * months / 40)


@pytest.mark.parametrize(
    ("keys", "arms", "share"),
    [
        ({"spending": SCHEDULE}, DOSES[:2], 1),
        ({"spending": [0.08, 0.4, 1]}, DOSES[:2], 1),
        ({"spending": [0.004, 0.02, 0.05], "alpha": 0.05, "two_sided": True}, DOSES[:2], 1),
        ({"spending": SCHEDULE, "multiplicity": "bonferroni"}, DOSES, 0.5),
        ({"spending": SCHEDULE, "use": "milestone", "at": 2, "min_followed": 5}, DOSES[:2], 1),
    ],
)
def test_a_schedule_is_shared_as_alpha_is(keys, arms, share):
    looks = whole(looks=THREE, operations=LATE, arms=arms, rule=TEST | keys)[0]
    spent = looks["alpha_spent_low" if arms == DOSES else "alpha_spent"]
    assert spent.tolist() == pytest.approx(share * np.array(SCHEDULE))


@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
def test_a_skipped_look_leaves_its_alpha_to_the_next():
    looks = [{"month": 200}, *THREE[1:]]
    held = whole(looks=looks, rule=TEST | {"spending": SCHEDULE})[0]
    assert held.look.tolist() == [2, 3]
    assert held.bound.tolist() == pytest.approx(bounds_from_alpha([40, 60], SCHEDULE[1:]))


def test_chosen_looks_go_by_name_too():
    looks = [THREE[0] | {"name": "early"}, THREE[1], THREE[2] | {"name": "end"}]
    rule = TEST | {"efficacy_looks": [2, "end"], "beta": 0.2, "futility_looks": "early"}
    held = whole(looks=looks, rule=rule)[0]
    assert np.isinf(held.bound).tolist() == [True, False, False]
    assert held.futility_bound.notna().tolist() == [True, False, False]
    assert held.beta_spent.iloc[0] == held.beta_spent.iloc[1] > 0


def test_binding_futility_at_one_look_counts_only_that_stop():
    """rpact 4.4.0 gives the non-binding bounds here, so the reference is a simulation."""
    keys = {"beta_spending": "pocock", "futility_looks": [1], "binding": True}
    design = sequential_design([1, 2, 3], 0.025, "pocock", **keys)
    assert design.futility[1] == -math.inf
    noise = np.random.default_rng(1).normal(size=(1_000_000, 3)).cumsum(axis=1) / np.sqrt([1, 2, 3])
    for drift, chance in ((0, 0.025), (design.drift, 0.8)):
        z = noise + drift * np.sqrt(np.array([1, 2, 3]) / 3)
        won = (z[:, 0] >= design.futility[0]) & (z > design.efficacy).any(axis=1)
        assert won.mean() == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / 1e6))


def test_a_graph_scales_a_schedule_to_the_alpha_that_a_hypothesis_holds():
    graph = {
        "low": {"arm": "low", "share": 0.4},
        "high": {"arm": "high", "share": 0.6, "spending": "pocock", "passes_to": {"low": 1}},
    }
    graph["high"]["spending_time"] = {"planned": [0.1, 0.2, 1]}
    rule = {"use": "closed_test", "graph": graph, "spending": SCHEDULE}
    low, high = compiled(scenario(arms=DOSES, looks=THREE, rule=rule)).designs["design"].hypotheses
    alone, helped = (bounds_from_alpha([1, 2, 3], s * np.array(SCHEDULE)) for s in (0.4, 1))
    assert [case.bound for case in low._cases] == pytest.approx(np.ravel([alone, helped], "F"))
    spent = [alpha_spent(t, 0.015, "pocock") for t in (0.1, 0.2, 1)]
    first_cases = [case.bound for case in high._cases][::2]
    assert first_cases == pytest.approx(bounds_from_alpha([1, 2, 3], spent))


def test_a_closed_test_has_one_value_for_each_look_that_tests():
    rule = {"use": "closed_test", "looks": [1, 3], "spending": [0.005, 0.025]}
    levels = whole(looks=THREE, rule=rule)[0].level.iloc[[0, 2]]
    assert norm.isf(levels) == pytest.approx(bounds_from_alpha([1, 3], [0.005, 0.025]))


def test_fishers_product_spends_nothing_where_a_schedule_is_flat():
    rule = {"use": "closed_test", "combination": "fisher", "spending": [0, 0, 0.025]}
    assert whole(looks=THREE, rule=rule)[0].level.tolist() == pytest.approx([0, 0, 0.025])


FORESEEN = [
    {"spending": SCHEDULE},
    {"spending": "pocock", "efficacy_looks": [1, 3]},
    {"spending": "pocock", "spending_time": {"planned": [0.5, 0.55, 1], "information": True}},
]


@pytest.mark.parametrize("keys", FORESEEN)
def test_conditional_power_foresees_the_bounds_that_the_test_then_uses(keys):
    rule = [TEST | keys | {"name": "test"}, {"use": "conditional_power", "name": "cp"} | keys]
    looks = whole(looks=THREE, rule=rule)[0]
    expected = conditional_power(looks["test.z"].iloc[0], [20, 40, 60], looks["test.bound"][1:])
    assert looks["cp.probability"].iloc[0] == pytest.approx(expected)


@pytest.mark.parametrize("keys", FORESEEN)
def test_the_probability_of_success_follows_those_bounds_too(keys):
    observer = {"use": "probability_of_success", "name": "pos"}
    observer["prior"] = {"hazard_ratio": 0.7, "sd": 0.3}
    read = whole(looks=THREE, rule=TEST | keys, observers=[observer])[0]
    observer["efficacy_z"] = [None if math.isinf(z) else z for z in read.bound]
    given = whole(looks=THREE, rule=TEST | keys, observers=[observer])[0]
    assert read["pos.probability"].iloc[0] == pytest.approx(given["pos.probability"].iloc[0])


def test_the_description_says_what_sets_the_pace():
    rule = TEST | {"spending_time": {"calendar": 30, "information": True}}
    words = told(looks=THREE, rule=rule)
    assert "the lesser of the share of 60 events and the share of 30 months" in words
    assert "planned bounds" not in words  # the looks' months are not known


BY_MONTH = {"looks": at("month", 6, 12, 18)}
SUCCESS = {"use": "probability_of_success", "prior": {"hazard_ratio": 0.7, "sd": 0.3}}


@pytest.mark.parametrize(
    ("keys", "design", "message"),
    [
        ({"spending": [0.01, 0.025]}, {}, r"rule\.spending: .*2 values, and the test has 3"),
        ({"spending": [0.005, 0.005, 0.015]}, {}, "ends at 0.015; it is cumulative"),
        ({"spending": [0.01, 0.005, 0.025]}, {}, "never fall"),
        ({"spending": [0.01, 0.025, 0.025]}, {}, "nothing for the last look"),
        ({"spending": SCHEDULE, "parameter": 2}, {}, r"rule\.parameter: .*takes none"),
        ({"spending": SCHEDULE, "spending_time": {"calendar": 9}}, {}, "Remove spending_time"),
        ({"beta": 0.2, "beta_spending": [0.02, 0.05, 0.1]}, {}, r"rule\.beta_spending: .*0\.2"),
        ({"spending_time": {}}, {}, "names no time"),
        ({"spending_time": {"planned": [0.3, 0.6, 0.9]}}, {}, r"time\.planned: .*end at 1"),
        ({"spending_time": {"planned": True}}, BY_MONTH, "Give the fractions"),
        ({"spending_time": {"information": True}}, BY_MONTH, "Give planned_events"),
        ({"efficacy_looks": [1, 2]}, {}, "ends at look 3"),
        ({"efficacy_looks": [3, 4]}, {}, r"efficacy_looks\.1: .*unknown look '4'"),
        ({"futility_looks": [1]}, {}, "Add beta"),
        ({"beta": 0.2, "futility_looks": [3]}, {}, "no look before look 3"),
        ({"use": "closed_test", "spending_time": {"calendar": 9}}, {}, "levels in advance"),
        ({"use": "closed_test", "spending_time": {"information": True}}, {}, "levels in advance"),
        ({"use": "conditional_power", "efficacy_looks": [3]}, {}, "there is no spending"),
        (
            {"use": "conditional_power", "spending": "pocock", "spending_time": {"calendar": 9}},
            {},
            "months are not known",
        ),
        ({"spending_time": {"calendar": 9}}, {"observers": [SUCCESS]}, "spends by the calendar"),
    ],
)
def test_keys_that_cannot_hold_are_refused(keys, design, message):
    with pytest.raises(ScenarioError, match=message):
        scenario(**{"looks": THREE, "rule": TEST | keys} | design)


@pytest.mark.parametrize("function", [efficacy_bounds, sequential_design])
@pytest.mark.parametrize(
    ("spending", "keys", "message"),
    [
        ([0.01, 0.02], {}, "ends at 0.02"),
        ([0.01, 0.025], {"spending_time": [0.5, 1]}, "a schedule says"),
        ("pocock", {"spending_time": [12, 24]}, "spending_time"),
        ("pocock", {"efficacy_looks": [0, 1]}, "from 1 to 2"),
        ("pocock", {"efficacy_looks": [True, True]}, "numbers of looks"),
    ],
)
def test_the_functions_refuse_them_too(function, spending, keys, message):
    with pytest.raises(ValueError, match=message):
        function([1, 2], 0.025, spending, **keys)


def test_the_keys_are_written_back_as_they_were_read(tmp_path):
    rule = TEST | {"spending_time": {"planned": [0.2, 0.5, 1]}, "efficacy_looks": [2, 3]}
    made = scenario(looks=THREE, rule=rule | {"beta": 0.2, "beta_spending": [0.1, 0.1, 0.2]})
    made.save(tmp_path / "trial.yaml")
    assert trialsim.load(tmp_path / "trial.yaml") == made

"""What a closed test records of its tests, and says of its alpha."""

import pytest

import trialsim
from tests.rules.helpers import DOSES, at
from tests.support import scenario
from trialsim import ScenarioError, ScenarioWarning
from trialsim.scenario.compiled import compiled

MEANS = {"use": "continuous", "endpoint": "y", "mean": 0, "difference": 0.2, "sd": 1}
TWO_MEANS = [MEANS, MEANS | {"endpoint": "x"}]


def two_stages(arms=DOSES[:2], **keys):
    rule = {"use": "closed_test", **keys}
    stages = [
        {"name": "a", "patients": 50 * len(arms), "looks": at("readings", 50 * len(arms))},
        {"name": "b", "patients": 150 * len(arms), "looks": at("readings", 200 * len(arms))},
    ]
    return scenario(arms=arms, truth=MEANS, stages=[stages[0], stages[1] | {"rule": rule}])


def described(made):
    design = compiled(made).designs["design"]
    return design.rules[0].plugin.describe(design.briefing(design.rules[0]))


def test_stages_that_are_weighed_apart_have_no_one_information():
    nodes = {arm: {"arm": arm, "weights": [1, 3]} for arm in DOSES[1:]}
    for made in (two_stages(weights=[1, 3]), two_stages(DOSES, graph=nodes)):
        tests = trialsim.simulate(made, replicates=5).tests
        assert len(tests) and tests.information.isna().all()


def test_the_decision_table_then_finds_the_effect_at_the_bound():
    table = trialsim.simulate(two_stages(weights=[1, 3]), replicates=200).decision_table()
    assert table.effect.dropna().item() == pytest.approx(1.96 * 2 / 400**0.5, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "pooled"),
    [({}, True), ({"weights": [1, 1]}, False), ({"combination": "fisher"}, False)],
)
def test_later_looks_have_an_information_only_if_their_z_is_the_pooled_one(keys, pooled):
    rule = {"use": "closed_test", "stops": False, **keys}
    made = scenario(patients=200, looks=at("events", 30, 120), rule=rule)
    tests = trialsim.simulate(made, replicates=10).tests
    first, last = (tests[(tests.look == look) & tests.as_of.isna()] for look in (1, 2))
    assert first.information.notna().all()
    assert set(last.information.notna()) == {pooled}


def sharing(key, *shares):
    nodes = {name: {"share": share} for name, share in zip("yx", shares, strict=True)}
    if key == "graph":
        nodes = {name.upper(): node | {"endpoint": name} for name, node in nodes.items()}
    looks = at("readings", 100, endpoint="y")
    return scenario(truth=TWO_MEANS, looks=looks, rule={"use": "closed_test", key: nodes})


def test_a_graph_must_share_out_all_its_alpha():
    with pytest.raises(ScenarioError, match=r"rule\.graph: .*add up to 0\.6, and the rest"):
        sharing("graph", 0.3, 0.3)
    assert "alpha 0.024975" in described(sharing("graph", 0.333, 0.666))[0]


def test_endpoints_that_leave_alpha_unused_get_a_note_and_a_true_description():
    made = sharing("endpoints", 0.3, 0.3)
    with pytest.warns(ScenarioWarning, match=r"error is 0\.015, not 0\.025"):
        trialsim.simulate(made, replicates=1)
    assert "alpha 0.015, as the shares use only 60% of 0.025" in described(made)


def test_a_graph_is_described_a_hypothesis_at_a_time():
    assert described(sharing("graph", 1, 0)) == [
        "closed test of Y and X; family-wise one-sided alpha 0.025.",
        "Y is y for treatment. It starts with 100% of alpha, and if won passes what it holds to X. "
        "With its own, 0.025, it is won by p below 0.025 at look 1.",
        "X is x for treatment. It starts with no alpha. "
        "With the most that can reach it, 0.025, it is won by p below 0.025 at look 1.",
    ]

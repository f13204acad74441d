import math

import numpy as np
import pytest

import trialsim
from tests.outcomes.helpers import assert_share, drawn, world
from tests.support import assert_mean, scenario
from trialsim import Decision, ScenarioError
from trialsim.scenario.compiled import compiled

STRATA = {"positive": 0.3, "negative": 0.7}


def split(use, positive, negative, **shared):
    models = {"negative": negative, "positive": positive}
    return {
        "use": "subgroups",
        "models": {k: {"use": use, **shared, **v} for k, v in models.items()},
    }


def ratios(positive, negative):
    return split("exponential", {"hazard_ratio": positive}, {"hazard_ratio": negative}, median=12)


def test_each_stratum_follows_its_own_model():
    truth = split("exponential", {"median": 6, "hazard_ratio": 0.5}, {"median": 20})
    for stratum, arm, median in ((0, 0, 6), (0, 1, 12), (1, 0, 20), (1, 1, 20)):
        assert_share(drawn(truth, arm=arm, stratum=stratum, strata=STRATA)["os"] > median, 0.5)


def test_effects_by_stratum_and_overall():
    effect = world(ratios(0.5, 1.1), strata=STRATA).effect
    assert [effect("os", "treatment", name) for name in STRATA] == [0.5, 1.1]
    assert effect("os", "treatment", None) == pytest.approx(0.5**0.3 * 1.1**0.7)

    truth = split("binary", {"difference": 0.2}, {"difference": -0.05}, probability=0.3)
    mixed = (np.arange(100_000) % 10 >= 3).astype(int)
    control, treated = (drawn(truth, arm=a, stratum=mixed, strata=STRATA) for a in (0, 1))
    overall = world(truth, strata=STRATA).effect("response", "treatment", None)
    assert_mean(treated["response"] - control["response"], overall)


def test_check_tells_the_effect_in_everyone():
    made = scenario(truth=ratios(0.5, 1), top={"strata": STRATA})
    assert "in everyone: os, treatment: hazard ratio 0.812" in str(trialsim.check(made))


def test_a_stated_effect_is_for_everyone_where_strata_differ():
    truth = {"models": [ratios(0.5, 1)], "effects": {"os": 0.9}}
    effect = world(truth, strata=STRATA).effect
    assert [effect("os", "treatment", name) for name in (None, *STRATA)] == [0.9, 0.5, 1]


class ClaimsAll:
    def decide(self, look):
        claims = Decision.success().claim()
        return claims.claim(subgroup="positive").claim(subgroup="negative")


@pytest.mark.parametrize(
    ("negative", "false"),
    [(1, [False, False, True]), (2 ** (3 / 7), [True, False, True]), (0.9, [False] * 3)],
)
def test_false_claims_are_counted_by_subgroup(negative, false):
    made = scenario(truth=ratios(0.5, negative), top={"strata": STRATA}, rule=ClaimsAll())
    assert trialsim.simulate(made, replicates=1).claims["false"].tolist() == false


def test_a_draw_inside_a_stratum_is_resolved():
    truth = ratios({"draw": "uniform", "low": 0.4, "high": 0.6}, 1)
    made = scenario(truth=truth, top={"strata": STRATA})
    trials = trialsim.simulate(made, replicates=5).trials
    assert trials.filter(like="positive.hazard_ratio").iloc[:, 0].nunique() == 5
    overall = compiled(made).truths["truth"].typical().effect("os", "treatment", None)
    assert math.isclose(overall, 0.5**0.3)
    assert trialsim.check_plugin(made.truths["truth"], scenario=made)


@pytest.mark.parametrize(
    ("truth", "strata", "words"),
    [
        (ratios(1, 1), {}, "unknown stratum 'negative'"),
        (ratios(1, 1), {"positive": 0.3, "negative": 0.3, "other": 0.4}, "'other' has no model"),
        (split("exponential", {"endpoint": "pfs"}, {}, median=3), STRATA, "the same endpoints"),
        (ratios({"control": 2}, 1), STRATA, "models.positive.hazard_ratio"),
        ({"use": "subgroups", "models": {}}, STRATA, "a model for each stratum"),
    ],
)
def test_refusals(truth, strata, words):
    with pytest.raises(ScenarioError, match=words):
        world(truth, strata=strata)

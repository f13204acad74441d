"""What a claim is about, and whether the truth makes it false."""

import numpy as np
import pytest

import trialsim
from tests.engine.deciding import FUTILITY, GO, SUCCESS, decide
from tests.engine.helpers import DOSES, PFS_OS, Given, run
from tests.support import Spy, scenario
from trialsim import Decision, PluginError


def test_a_claim_need_not_stop_the_trial_and_is_made_once():
    pfs = GO.claim(endpoint="pfs")
    made = decide({1: pfs, 2: pfs, 3: FUTILITY}, truth=PFS_OS)
    claims = made.results.claims[["look", "acted", "endpoint", "arm"]]
    assert claims.values.tolist() == [[1, 3, "pfs", "treatment"]]
    assert [len(look.claims) for look in made.seen] == [0, 1, 1]
    assert (made.trial.outcome, made.trial.duration) == ("success", 50)


@pytest.mark.parametrize(
    ("last", "outcome"),
    [
        (SUCCESS.claim(endpoint="os", arm="low"), "success"),
        (SUCCESS.claim(endpoint="os", arm="high"), "inconclusive"),
        (FUTILITY, "futility"),
        (GO, "inconclusive"),
    ],
)
def test_success_needs_every_required_claim_for_one_arm(last, outcome):
    decisions = {1: GO.claim(endpoint="pfs", arm="low"), 3: last}
    made = decide(decisions, arms=DOSES, truth=PFS_OS, requires=["pfs", "os"])
    assert made.trial.outcome == outcome


def test_a_bare_success_claims_the_one_open_arm_on_the_endpoint_of_its_look():
    looks = [{"events": 5, "endpoint": "os"}, {"events": 40, "endpoint": "pfs"}]
    made = decide({1: GO.drop("low"), 2: SUCCESS}, arms=DOSES, truth=PFS_OS, looks=looks)
    assert made.results.claims[["endpoint", "arm"]].values.tolist() == [["pfs", "high"]]
    with pytest.raises(PluginError, match="must name its endpoint"):
        decide({1: SUCCESS}, truth=PFS_OS)


def survival(ratio):
    return {"use": "exponential", "median": 12, "hazard_ratio": ratio}


def binary(difference):
    return {"use": "binary", "probability": 0.3, "difference": difference}


@pytest.mark.parametrize(
    ("truth", "better", "margin", "false"),
    [
        (survival(0.7), "higher", None, False),
        (survival(1), "higher", None, True),
        (survival(1.2), "higher", None, True),
        (survival(1.2), "higher", 1.3, False),
        (survival(1.3), "higher", 1.3, True),
        (survival(0.9), "higher", 0.9, True),
        (survival(1.2), "lower", None, False),
        (survival(0.7), "lower", None, True),
        (binary(0.1), "higher", None, False),
        (binary(0), "higher", None, True),
        (binary(-0.05), "higher", -0.1, False),
        (binary(-0.1), "higher", -0.1, True),
        (binary(-0.1), "lower", None, False),
        ({"models": [Given("os", 3)], "effects": {"os": 1}}, "higher", None, True),
    ],
)
def test_the_true_effect_and_the_margin_say_whether_a_claim_is_false(truth, better, margin, false):
    top = {"endpoints": {"response" if "difference" in truth else "os": {"better": better}}}
    made = decide({1: SUCCESS.claim(margin=margin)}, truth=truth, top=top)
    assert made.results.claims["false"].item() == made.trial.false_claim == false


def test_a_claim_about_an_unknown_effect_is_not_counted_as_true():
    made = decide({1: SUCCESS}, truth=Given("os", 3))
    assert made.trials.false_claim.isna().all()
    assert made.results.summary().false_claim.isna().all()


def test_one_false_claim_among_true_ones_is_a_family_wise_error():
    truth = survival({"low": 1, "high": 0.7})
    high = SUCCESS.claim(arm="high")
    assert not decide({1: high}, arms=DOSES, truth=truth).trial.false_claim
    assert decide({1: high.claim(arm="low")}, arms=DOSES, truth=truth).trial.false_claim


def test_claims_and_estimates_are_judged_by_the_truth_drawn_for_their_replicate():
    truth = survival({"draw": "lognormal", "median": 1, "sigma": 0.3})
    made = run(40, {1: SUCCESS.estimate(-0.2, 0.1, "log_hazard_ratio")}, truth=truth)
    drawn = made.trials.hazard_ratio
    assert 0 < (drawn > 1).sum() < 40
    assert made.trials.false_claim.tolist() == (drawn > 1).tolist()
    assert made.results.estimates.query("not after_overrun")["true"].tolist() == pytest.approx(
        np.log(drawn).tolist()
    )


@pytest.mark.parametrize("trigger", [{"events": 40, "endpoint": "pfs"}, {"month": 20}])
def test_a_bare_success_claims_the_endpoint_that_the_rule_read(trigger):
    truth = {
        "use": "pfs_os",
        "pfs_median": 5,
        "os_median": 12,
        "kendall": 0.5,
        "os_hazard_ratio": 0.6,
    }

    def reading(*names):
        rule = Spy(
            lambda look: [look.concurrent("treatment")[n] for n in names] and Decision.success()
        )
        return trialsim.simulate(scenario(truth=truth, looks=[trigger], rule=rule), replicates=2)

    assert reading("os").claims[["endpoint", "false"]].to_numpy().tolist() == [["os", False]] * 2
    with pytest.raises(trialsim.PluginError, match="could be about os and pfs"):
        reading("pfs", "os")


@pytest.mark.parametrize(
    ("scale", "true"),
    [("hazard_ratio", 0.7), ("log_hazard_ratio", np.log(0.7)), ("difference", np.nan)],
)
def test_an_estimate_has_a_true_value_only_on_its_endpoints_own_scale(scale, true):
    made = decide({1: SUCCESS.estimate(0.5, 0.1, scale)}, truth=survival(0.7))
    assert made.results.estimates["true"].iloc[0] == pytest.approx(true, nan_ok=True)

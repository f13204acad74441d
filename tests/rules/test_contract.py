"""Conformance, users' subclasses and refusals."""

import math

import pytest

import trialsim
from tests.rules.helpers import DOSES, FLAT, PRIOR, at, exponential, run
from tests.support import scenario
from trialsim.rules import ThresholdRule
from trialsim.stats import logrank

TEST = {"use": "group_sequential"}
POSTERIOR = {"use": "posterior", "prior": PRIOR}
PREDICTIVE = {"use": "predictive", "prior": PRIOR}
NORMAL = {"use": "predictive", "method": "normal"}
SELECT = {"use": "select_dose", "prior": PRIOR, "threshold": 0.5}
THRESHOLDS = {"success": 0.6, "futility": 0.1}
BINARY = {"use": "binary", "probability": 0.3}
BOTH = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5}


class LogRankZ(ThresholdRule):
    def measure(self, look):
        os = look.data["os"]
        test = logrank(os.time, os.event, os.arm)
        return test.z if test.informative else None


@pytest.mark.parametrize("arms", [DOSES[:2], DOSES])
@pytest.mark.parametrize(
    ("rule", "binary"),
    [
        (TEST | {"futility_z": [0], "multiplicity": "bonferroni"}, False),
        (POSTERIOR | THRESHOLDS, False),
        (POSTERIOR | THRESHOLDS | {"prior": FLAT}, True),
        (PREDICTIVE | THRESHOLDS, False),
        (PREDICTIVE | THRESHOLDS | {"prior": FLAT}, True),
        (NORMAL | THRESHOLDS, False),
        (NORMAL | THRESHOLDS, True),
        (SELECT, False),
        (SELECT | {"prior": FLAT}, True),
        (LogRankZ(success=2), False),
    ],
)
def test_every_rule_conforms(rule, binary, arms):
    made = scenario(
        rule=rule,
        arms=DOSES if isinstance(rule, dict) and "threshold" in rule else arms,
        truth=BINARY if binary else None,
        top={"endpoints": {"response": {"at": 2}}} if binary else None,
        looks=at("readings" if binary else "events", 20, 50),
    )
    assert "an empty arm" in trialsim.check_plugin(made.designs["design"].rule, scenario=made)


def test_a_subclass_needs_only_measure():
    given = {"arms": DOSES, "truth": exponential(0.6)}
    ours, test = (run(50, rule=rule, **given) for rule in (LogRankZ(success=1.959964), TEST))
    assert list(ours.looks.statistic_low) == list(test.looks.z_low)
    assert list(ours.trials.outcome) == list(test.trials.outcome)
    assert ours.claims.equals(test.claims)
    assert set(ours.claims.arm) == {"low", "high"}
    assert "no patients" in trialsim.check_plugin(LogRankZ(success=2))


def test_nan_from_measure_is_an_error():
    class Broken(ThresholdRule):
        def measure(self, look):
            return math.nan

    with pytest.raises(trialsim.ScenarioError, match="Return None"):
        run(1, rule=Broken(success=1))


TWO = {"looks": at("events", 20, 50)}


@pytest.mark.parametrize(
    ("rule", "given", "told"),
    [
        (TEST, {"arms": ["only"]}, "Add a second arm"),
        ({"use": "logrank"}, {"truth": BINARY, "looks": at("readings", 50)}, "needs a survival"),
        (TEST, {"truth": BOTH, "looks": at("month", 9)}, "Say which"),
        (TEST, {"looks": [{"events": 9, "by": "sponsor", "rule": TEST}]}, "Remove by: sponsor"),
        (TEST | {"alpha": 0.95}, {}, "alpha"),
        (TEST | {"spending": "kim_demets"}, {}, "a positive power"),
        (TEST | {"parameter": 2}, {}, "leave it out"),
        (TEST | {"stratified": True}, {}, "no strata"),
        (TEST | {"futility_z": [0, 1]}, TWO, "2 bounds for 1 interim"),
        (POSTERIOR | {"success": [0.9]}, TWO, "Give one for each"),
        (POSTERIOR | {"success": 97.5}, {}, "success"),
        (POSTERIOR | {"success": 0.8, "futility": 0.9}, {}, "lower it"),
        (POSTERIOR | {"margin": 0}, {}, "a hazard ratio above 0"),
        (POSTERIOR | {"prior": FLAT}, {}, "events: 1, exposure"),
        (POSTERIOR | {"prior": {"events": 1, "exposure": 12}}, {}, "exposure"),
        (POSTERIOR | {"prior": [PRIOR, PRIOR]}, {}, "add up to 2"),
        (POSTERIOR | {"prior": {"events": 1}}, {}, "give events and exposure"),
        (POSTERIOR | {"prior": PRIOR | FLAT}, {}, "give events and exposure"),
        (POSTERIOR | {"prior": {"control": PRIOR}}, {}, "treatment"),
        (
            POSTERIOR | {"prior": FLAT, "margin": 10},
            {"truth": BINARY, "looks": at("readings", 50)},
            "between -1 and 1",
        ),
        ({"use": "predictive"}, {}, "either prior or method"),
        (NORMAL | {"prior": PRIOR}, {}, "either prior or method"),
        (PREDICTIVE | {"prior": []}, {}, "events: 1, exposure"),
        (NORMAL, {"looks": at("month", 9, 20)}, "Make that look count them"),
        (PREDICTIVE, {"looks": [{"all": [{"events": 50}, {"month": 9}]}]}, "cannot foresee"),
        (PREDICTIVE, {"looks": at("events", 20, arms=["control"])}, "cannot foresee"),
        (SELECT, {}, "nothing to select"),
        (ThresholdRule(success=1), {}, "a measure"),
    ],
)
def test_a_rule_that_does_not_fit_is_refused_at_load(rule, given, told):
    with pytest.raises(trialsim.ScenarioError, match=told) as refusal:
        scenario(rule=rule, **given)
    assert "rule" in refusal.value.at


@pytest.mark.parametrize(
    ("rule", "told"),
    [
        (TEST, "planned bounds 2.963, 1.969"),
        (
            POSTERIOR | {"margin": 0.9, "success": [0.99, 0.9]},
            "success above 0.99 at look 1, 0.9 at",
        ),
        (POSTERIOR | {"margin": 0.9}, "P(os hazard ratio < 0.9), with prior Gamma("),
        (NORMAL | {"alpha": 0.0125, "futility": 0.1}, "Z > 2.241: futility below 0.1 at look 1"),
        (LogRankZ(success=2), "LogRankZ statistic: success above 2"),
    ],
)
def test_check_says_what_a_rule_does(rule, told):
    said = str(trialsim.check(scenario(rule=rule, looks=at("events", 30, 60))))
    assert told in " ".join(said.split())


def test_a_threshold_rule_claims_the_endpoint_that_its_measure_reads():
    claims = run(2, rule=LogRankZ(success=-9), truth=BOTH, looks=at("month", 9)).claims
    assert claims.endpoint.tolist() == ["os", "os"]

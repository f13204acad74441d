import attrs
import numpy as np
import pytest

import trialsim
from tests.support import SCENARIOS, Proceed, scenario
from trialsim import Decision, Endpoint, PluginError, ScenarioError
from trialsim.processes.clinical_hold import ClinicalHold
from trialsim.stats import logrank


@attrs.frozen
class Measuring:
    measure: object

    def decide(self, look):
        return Decision.proceed(x=self.measure(look.data["os"]))


class Remembers:
    def __init__(self):
        self.calls = 0

    def decide(self, look):
        self.calls += 1
        return Decision.proceed()


@attrs.frozen
class Credulous:
    def decide(self, look):
        os = look.data["os"]
        return Decision.proceed() if os.event[os.arm == 1].any() else Decision.success()


@attrs.frozen
class Model:
    make: object

    def endpoints(self):
        return {"os": Endpoint("survival")}

    def outcomes(self, patients, u):
        return {"os": self.make(u("os"))}


def rate(os):
    return int(os.event[os.arm == 1].sum()) / float(os.time[os.arm == 1].sum())


@pytest.mark.parametrize(
    ("plugin", "case"),
    [
        (Measuring(lambda os: logrank(os.time, os.event, os.arm).z), "an empty arm"),
        (Model(lambda u: -np.log1p(-u)), "patients in another order"),
        (ClinicalHold(at=trialsim.Trigger(month=3), lasts=2), "the same trial twice"),
    ],
)
def test_a_sound_plugin_passes(plugin, case):
    assert case in trialsim.check_plugin(plugin)


@pytest.mark.parametrize(
    "model",
    [
        {"use": "exponential", "median": 12},
        {"use": "piecewise_exponential", "changes_at": [4], "hazard": [0.1, 0]},
        {"use": "weibull", "median": 12, "shape": 2},
        {"use": "cure", "cured": 0.3, "median": 6},
        {"use": "binary", "probability": 0.3},
        {"use": "continuous", "mean": 0, "sd": 1},
        {
            "use": "pfs_os",
            "pfs_median": 5,
            "os_median": 9,
            "kendall": 0.5,
            "response": 0.2,
            "response_at": 2,
        },
    ],
    ids=lambda model: model["use"],
)
def test_the_built_in_models_pass(model):
    built = scenario(truth=model, looks=[{"month": 9}]).truths["truth"]
    assert "no patients" in trialsim.check_plugin(built)


@pytest.mark.parametrize(
    ("plugin", "words"),
    [
        (Measuring(rate), r"an empty arm: .*ZeroDivisionError"),
        (Measuring(lambda os: 1.0 if os.event.any() else np.nan), "no events or readings: .*NaN"),
        (Measuring(lambda os: np.random.random()), "draw only from look.rng"),
        (Remembers(), "Keep no state"),
        (Credulous(), "claims a benefit without data"),
        (Model(lambda u: np.random.random(len(u))), "row i alone"),
        (Model(np.sort), "another order: .*row i alone"),
    ],
)
def test_a_faulty_plugin_is_told_which_case_it_fails(plugin, words):
    with pytest.raises(PluginError, match=words):
        trialsim.check_plugin(plugin)


def test_a_plugin_is_tried_in_the_scenario_that_uses_it():
    seamless = trialsim.load(SCENARIOS / "seamless.yaml")
    assert trialsim.check_plugin(seamless.designs["seamless"].stages[0].rule, scenario=seamless)
    with pytest.raises(ScenarioError, match="never calls Proceed"):
        trialsim.check_plugin(Proceed(), scenario=seamless)

"""What a trial is spared must change no row, and must never be spared for a user's code."""

import attrs
import numpy as np
import pytest

import trialsim
from tests.engine.helpers import PFS_OS, Does, run
from tests.engine.test_properties import reachable
from tests.support import SCENARIOS, scenario
from trialsim import Endpoint, PluginError
from trialsim.engine.setup import Setup
from trialsim.engine.trial import Trial
from trialsim.rules.confirming.group_sequential import GroupSequential
from trialsim.rules.selection.safety import Safety
from trialsim.scenario.compiled import compiled

SITES = {"count": 12, "rate": {"draw": "gamma", "mean": 1, "cv": 0.7}, "opens": 1}


def setups(made):
    ready = compiled(made)
    for design in ready.designs.values():
        name, truth = list(ready.truths.items())[-1]
        yield Setup(design, truth, name, 1, "all")


def all_rows(trial):
    rows = trial.run().rows
    return trial.result(), rows.looks, rows.claims, rows.estimates, rows.tests


@pytest.mark.parametrize(
    "made",
    [
        lambda: trialsim.load(SCENARIOS / "seamless.yaml"),
        lambda: scenario(operations={"sites": [SITES]}),
        lambda: scenario(operations={"sites": [SITES | {"cap": 9}]}),
    ],
    ids=["seamless", "sites", "caps"],
)
def test_a_run_for_its_rows_alone_gives_the_rows_of_the_whole_trial(made):
    for setup in setups(made()):
        for replicate in range(5):
            whole, short = (Trial(setup, replicate, rows_only=each) for each in (False, True))
            assert all_rows(short) == all_rows(whole)


def assert_only_its_own(data, patients):
    arrays = [each for each in reachable(data) if isinstance(each, np.ndarray)]
    assert arrays and 0 < patients < 100
    assert not any(each.flags.writeable or each.size > patients for each in arrays)


def test_nothing_leads_from_what_a_process_knows_to_the_future():
    known = []

    def steps(env, trial):
        yield env.timeout(4)
        known.append(trial.known())

    run(operations={"processes": [Does(steps)]})
    assert_only_its_own(known[0], len(known[0].entry))


def test_a_built_in_rule_that_holds_a_users_rule_is_the_users():
    @attrs.frozen(kw_only=True)
    class Mine(Safety):
        pass

    prior = {"events": 1, "exposure": "12 months"}
    for safety in (Safety, Mine):
        rule = {"use": "platform", "success": 0.99, "prior": prior}
        rule["safety"] = safety(threshold=0.99, prior=prior)
        (setup,) = setups(scenario(rule=rule))
        assert setup.looks[0].rules[0].is_built_in is (safety is Safety)


def test_a_subclass_of_a_built_in_rule_sees_every_endpoint():
    seen = []

    @attrs.frozen(kw_only=True)
    class Peeks(GroupSequential):
        def decide(self, look):
            seen.append(list(look.data))
            return super().decide(look)

    looks = [{"events": 50, "endpoint": "os"}]
    trialsim.simulate(scenario(truth=PFS_OS, looks=looks, rule=Peeks()), replicates=1)
    assert seen == [["pfs", "os"]]


@attrs.frozen
class FailsInLargeTrials:
    def endpoints(self):
        return {"os": Endpoint("survival")}

    def outcomes(self, patients, u):
        return {"os": u("os") - (len(patients) > 50)}


@pytest.mark.parametrize("inside_a_built_in", [False, True])
def test_a_users_model_is_checked_in_every_trial(inside_a_built_in):
    model, top = FailsInLargeTrials(), {}
    if inside_a_built_in:
        model, top = {"use": "subgroups", "models": {"all": model}}, {"strata": {"all": 1}}
    with pytest.raises(PluginError, match="a time of 0 or more"):
        trialsim.simulate(scenario(truth=model, top=top), replicates=1)

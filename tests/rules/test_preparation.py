"""A rule's preparation is no key of its own, and a subclass neither loses it nor narrows a cut."""

import inspect
import pickle

import attrs
import pytest

import trialsim
from tests.rules.helpers import DOSES, PRIOR, at
from tests.support import Spy, scenario
from trialsim.contract import registry
from trialsim.contract.preparation import endpoints_read, preparation_of
from trialsim.scenario.compiled import compiled

TRUTH = [
    {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5},
    {"use": "binary", "endpoint": "response", "probability": 0.3},
]
OS = {"endpoint": "os"}
# Each rule, with the endpoints that it says it reads.
RULES = [
    ({"use": "group_sequential", "beta": 0.2}, ("os",)),
    ({"use": "effect", "endpoint": "pfs"}, ("pfs",)),
    ({"use": "select_dose", "prior": PRIOR, "threshold": 0.6}, ("os",)),
    ({"use": "predictive", "method": "normal", "futility": 0.1}, ("os",)),
    ({"use": "predictive", "prior": PRIOR, "draws": 20}, ("os",)),
    ({"use": "posterior", "prior": PRIOR, "success": 0.99}, ("os",)),
    ({"use": "conditional_power", "spending": "pocock", "futility": 0.1}, ("os",)),
    ({"use": "maxcombo"}, ("os",)),
    ({"use": "logrank", "success": 2}, ("os",)),
    ({"use": "select_arms", "at_most": {"response": 0.9}}, ("os", "response")),
    ({"use": "select_arms", "utility": {"pfs": 1, "response": 2}}, ("pfs", "response")),
    ({"use": "closed_test"}, None),
    ({"use": "platform", "prior": PRIOR, "success": 0.99}, None),
]
each_rule = pytest.mark.parametrize(("keys", "read"), RULES, ids=[r["use"] for r, _ in RULES])


def trial(rule, **more):
    looks = at("events", 20, 50, **OS)
    return scenario(arms=DOSES, truth=TRUTH, patients=120, looks=looks, rule=rule, **more)


def prepared_in(made):
    design = compiled(made).designs["design"]
    return design.rules[0].plugin, design.briefing(design.rules[0])


@pytest.mark.parametrize("name", registry.BUILT_IN["rule"])
def test_a_rule_takes_only_its_users_keys(name):
    keys = inspect.signature(registry.find("rule", name)).parameters
    assert not [key for key in keys if key.startswith("_")]


@each_rule
def test_a_rule_decides_alike_however_it_was_prepared(keys, read):
    spy = Spy()
    made = trial(keys, observers=[spy])
    trialsim.simulate(made, replicates=2)
    given, (prepared, _) = made.designs["design"].rule, prepared_in(made)
    assert type(prepared) is type(given)
    look = attrs.evolve(spy.looks[0], history=())
    first = prepared.decide(attrs.evolve(look))
    assert given.decide(attrs.evolve(look)) == first
    for copy in attrs.evolve(prepared), pickle.loads(pickle.dumps(prepared)):
        again = copy.decide(attrs.evolve(look))
        assert again == first and again.tests == first.tests


@each_rule
def test_a_subclass_sees_every_endpoint_and_gives_the_same_rows(keys, read):
    made, seen = trial(keys), []
    given = made.designs["design"].rule

    @attrs.frozen(kw_only=True)
    class Own(type(given)):
        def decide(self, look):
            seen.append(set(look.everyone))
            return super().decide(look)

    own = trial(Own(**{f.alias: getattr(given, f.name) for f in attrs.fields(Own) if f.init}))
    assert endpoints_read(prepared_in(made)[0]) == read
    assert endpoints_read(prepared_in(own)[0]) is None
    built_in, subclass = (trialsim.simulate(each, replicates=3) for each in (made, own))
    assert built_in.looks.equals(subclass.looks)
    assert seen and all(names == {"os", "pfs", "response"} for names in seen)


def test_a_subclass_that_changes_a_key_as_it_prepares_is_prepared_for_that_key():
    @attrs.frozen(kw_only=True)
    class Stricter(trialsim.rules.GroupSequential):
        def prepare(self, plan):
            return attrs.evolve(super().prepare(plan), alpha=0.01)

    prepared, plan = prepared_in(trial(Stricter()))
    assert preparation_of(prepared, plan) is preparation_of(prepared, plan)
    assert preparation_of(prepared, plan).alpha == 0.01

"""An edit does what it says, and nothing else."""

import functools
import random
from collections.abc import Mapping

import attrs
import pytest

import trialsim
from tests.study.test_simulate import assert_same
from tests.support import SCENARIOS, Proceed, scenario
from trialsim import Decision, ScenarioError
from trialsim.contract.errors import dotted
from trialsim.contract.frozen import FrozenDict
from trialsim.scenario import paths
from trialsim.scenario.compiled import compiled

SHIPPED = sorted(SCENARIOS.glob("*.yaml"))
SEAMLESS = trialsim.load(SCENARIOS / "seamless.yaml")
LATER = "designs.seamless.stages.phase3.operations"


def values_in(value, at=()):
    """Every place that holds something, whether a number or a whole record."""
    for key, part in (paths.children(value) or {}).items():
        if part is not None and not isinstance(part, type):
            yield (*at, key), part
            yield from values_in(part, (*at, key))


def edits_of(made):
    """Each value as it stands, and each of the operations again for every design and stage."""
    found = dict(values_in(made))
    for name, design in made.designs.items():
        in_force = compiled(made).designs[name].operations
        owners = {("designs", name): made.operations.overridden(design.operations)}
        owners |= {
            ("designs", name, "stages", s): in_force[s] for s, _ in enumerate(design.stages or ())
        }
        for owner, operations in owners.items():
            inside = values_in(operations, (*owner, "operations"))
            found |= {at: value for at, value in inside if len(at) > len(owner) + 2}
        found["designs", name, "size"] = sum(stage.patients for stage in design.all_stages)
    return found


def once(made, **only):
    return trialsim.simulate(made, replicates=1, progress=False, **only)


def assert_nothing_changes(file, most):
    made = trialsim.load(file)
    edits, truths = list(edits_of(made).items()), list(made.truths)[-1:]
    before = functools.cache(lambda design: once(made, designs=[design], truths=truths))
    for at, value in random.Random(file.name).sample(edits, min(most, len(edits))):
        assert made.get(dotted(at)) == value, dotted(at)
        edited = made.set(dotted(at), value)
        if edited != made:  # an equal scenario has equal rows
            assert_same(once(edited, designs=[at[1]], truths=truths), before(at[1]))


@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
@pytest.mark.parametrize("file", SHIPPED, ids=lambda file: file.stem)
def test_setting_a_value_to_the_one_in_force_changes_no_row(file):
    assert_nothing_changes(file, most=12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
@pytest.mark.parametrize("file", SHIPPED, ids=lambda file: file.stem)
def test_that_holds_for_every_path(file):
    assert_nothing_changes(file, most=10_000)


def test_one_inherited_cost_changes_alone():
    dearer = SEAMLESS.set("designs.seamless.operations.costs.patient", 60000)
    only = {"designs": ["seamless", "separate"], "truths": ["high_dose_works"]}
    before, after = once(SEAMLESS, **only).trials, once(dearer, **only).trials
    assert list(after.cost - before.cost) == pytest.approx([10000 * before.patients[0], 0])


def test_a_file_still_replaces_a_key_whole():
    made = SEAMLESS.set("designs.seamless.operations.costs", {"patient": 50000})
    trials = once(made, designs=["seamless"]).trials
    assert (trials.cost == 50000 * trials.patients).all()


def test_a_stage_inherits_from_its_design_as_the_same_call_edits_it():
    made = SEAMLESS.set(
        {
            f"{LATER}.dsmb.lock": 2,
            "designs.seamless.operations.dsmb.meeting": 3,
            "operations.dsmb.action": 4,
        }
    )
    first, second = (each.dsmb for each in compiled(made).designs["seamless"].operations)
    assert (first.lock, first.meeting, first.action) == pytest.approx((28 / 30.4375, 3, 4))
    assert (second.lock, second.meeting, second.action) == (2, 3, 4)


@pytest.mark.parametrize(
    ("key", "common", "path", "value", "wanted"),
    [
        ("accrual", {"over": 9, "spacing": "even"}, "rate", 5, {"rate": 5, "spacing": "even"}),
        ("accrual", {"rate": [2, 9], "changes_at": [3]}, "rate", 5, {"rate": 5}),
        ("accrual", {"rate": [2, 9], "changes_at": [3]}, "over", 5, {"over": 5}),
        (
            "accrual",
            {"rate": [2, 9], "changes_at": [3]},
            "rate.1",
            5,
            {"rate": [2, 5], "changes_at": [3]},
        ),
        ("dropout", {"probability": 0.1, "by": 12}, "rate", 0.2, {"rate": 0.2}),
        (
            "dropout",
            {"probability": 0.1, "by": 12},
            "probability",
            0.2,
            {"probability": 0.2, "by": 12},
        ),
        (
            "contacts",
            {"every": [1, 2], "changes_at": [3], "missed": 0.1},
            "every",
            3,
            {"every": 3, "missed": 0.1},
        ),
        (
            "reporting_lag",
            {"control": 1, "treatment": 2},
            "control",
            3,
            {"control": 3, "treatment": 2},
        ),
    ],
)
def test_an_edit_removes_only_what_it_contradicts(key, common, path, value, wanted):
    edited = scenario(operations={key: common}).set(
        f"designs.design.operations.{key}.{path}", value
    )
    as_written = scenario(operations={key: wanted})
    assert compiled(edited).designs["design"].operations == (as_written.operations,)


def test_a_later_stage_does_not_reopen_its_sites_by_accident():
    with pytest.raises(ScenarioError, match=r"would start afresh.*operations\.sites whole"):
        SEAMLESS.set(f"{LATER}.sites.0.count", 50)


def test_an_inherited_value_can_be_swept():
    swept = SEAMLESS.set("sweep", {"designs.seamless.operations.sites.0.count": [10, 40]})
    trials = once(swept, designs=["seamless"], truths=["high_dose_works"]).trials
    plain = once(SEAMLESS, designs=["seamless"], truths=["high_dose_works"]).trials
    assert trials.duration[0] > trials.duration[1] == plain.duration[0]


TEST = {"use": "group_sequential", "spending": "pocock"}
TWO_LOOKS = [{"events": 30}, {"events": 60}]


def test_a_rule_that_stands_alone_may_have_a_name(tmp_path):
    named = scenario(looks=TWO_LOOKS, rule={"name": "efficacy", **TEST})
    results, plain = once(named), once(scenario(looks=TWO_LOOKS, rule=TEST))
    assert results.trials.equals(plain.trials) and results.looks.equals(plain.looks)
    assert set(results.tests.rule) == {"efficacy"}
    named.save(tmp_path / "named.yaml")
    assert trialsim.load(tmp_path / "named.yaml") == named
    assert (
        named.set("designs.design.rule.alpha", 0.01).get("designs.design.rule.name") == "efficacy"
    )


def test_a_named_rule_is_one_rule_alone_and_in_a_list():
    named = {"name": "efficacy", **TEST}
    looks = [{"events": 30, "rule": named}, {"events": 60, "rule": [named, Proceed()]}]
    seats = compiled(scenario(looks=looks)).designs["design"].rules
    assert seats[0].asked == (1, 2)


def test_a_rule_inside_another_may_have_a_name():
    platform = trialsim.load(SCENARIOS / "platform.yaml")
    path = "designs.adaptive.rule.safety"
    assert platform.set(path, {"name": "harm", "use": platform.get(path)}) == platform


def test_a_plugins_own_name_is_still_its_own():
    @attrs.frozen
    class Greets:
        name: str

        def decide(self, look):
            return Decision.proceed(greets=self.name)

    assert once(scenario(rule={"use": Greets, "name": "Ada"})).looks.greets[0] == "Ada"


def test_changes_in_one_call_keep_the_rest_of_a_default():
    @attrs.frozen
    class Weighs(Proceed):
        bound: float = 1.0
        weights: Mapping[str, float] = FrozenDict(early=1.0, late=2.0)

    made = scenario(rule=Weighs()).set(
        {"designs.design.rule.bound": 2, "designs.design.rule.weights.early": 3}
    )
    assert made.designs["design"].rule == Weighs(2.0, {"early": 3.0, "late": 2.0})

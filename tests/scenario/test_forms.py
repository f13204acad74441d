"""Files and Python say the same things, and each can be turned into the other."""

import dataclasses
import json

import attrs
import pandas as pd
import pytest

import trialsim
from tests.support import SCENARIOS, Proceed, assert_mean, scenario
from trialsim import Decision, Endpoint, Months, ScenarioError, ScenarioWarning
from trialsim.scenario.scenario import parts_of
from trialsim.scenario.unstructure import unstructure
from trialsim.stats import GammaMixture

EVERYTHING = """
name: Every form
start: 2027-01-01
arms: [control, 10, no]
strata: {positive: 30%, negative: 0.7}
endpoints:
  os: {read: contact, follow_up: 5 years}
  toxicity: {at: 8 weeks, better: lower, if_lost: missing}
operations:
  sites:
    - {count: 20, rate: {draw: gamma, mean: 0.5, cv: 0.7}, opens: {draw: uniform, low: 0, high: 6}}
    - {count: 10, rate: 3 per year, opens: 4, stage: phase3, cap: 5}
    - {count: 5, rate: 0.3, after: early}
  ramp_up: 2
  screening: {failure: 0.25, takes: {draw: uniform, low: 7 days, high: 28 days}}
  dropout:
    probability: {control: 0.05, 10: 0.05, no: 0.1}
    by: 12
    endpoints: {pfs: {time: {draw: weibull, median: 5 years, shape: 1.5}}}
  scans: {every: [6 weeks, 12 weeks], changes_at: [48 weeks], window: 7 days, missed: 0.05}
  contacts: {every: 9 weeks, sweep: 7 days}
  reporting_lag: {draw: gamma, mean: 8 days, cv: 0.7}
  dsmb: {lock: 28 days, meeting: 14 days, action: 3 days, every: 3}
  costs: {patient: 1, site: 2}
  processes: [{use: clinical_hold, at: {events: 5, endpoint: os}, lasts: 6 weeks}]
truths:
  belief:
    - use: pfs_os
      pfs_median: 5
      os_median: 12
      spearman: 0.6
      os_hazard_ratio: {draw: lognormal, median: 0.85, sigma: 0.05}
    - {use: binary, endpoint: toxicity, probability: 0.1}
  stated:
    models:
      - {use: pfs_os, pfs_median: 5, os_median: 12, kendall: 0.5}
      - {use: binary, endpoint: toxicity, probability: {control: 0.1, 10: 0.1, no: 0.3}}
    effects: {os: 1}
designs:
  program:
    patients: 200
    randomisation: stratified
    block_size: 6
    requires: [os]
    observers: [{name: watch, use: posterior, endpoint: os, prior: {events: 1, exposure: 1 year}}]
    stages:
      - name: phase2
        patients: 90
        when_full: continue
        looks:
          - {name: early, readings: 20, by: sponsor}
          - {all: [{events: 50, endpoint: pfs}, {wait: 2, after: previous_look}]}
        rule: {use: select_dose, endpoint: pfs, threshold: 0, prior: {events: 1, exposure: 1 year}}
      - name: phase3
        patients: 150
        operations: {reporting_lag: 0}
        looks: [{any: [{events: 100, endpoint: os}, {month: 60}]}]
        rule: [{use: group_sequential, multiplicity: bonferroni}]
"""


@pytest.fixture
def everything(tmp_path):
    (tmp_path / "all.yaml").write_text(EVERYTHING)
    return trialsim.load(tmp_path / "all.yaml")


@pytest.fixture(scope="module")
def survival():
    return trialsim.load(SCENARIOS / "survival.yaml")


@pytest.mark.slow
def test_every_form_loads_runs_and_is_written_back(everything, tmp_path):
    assert everything.arms == ("control", "10", "no")
    assert everything.operations.sites[1].rate == 0.25
    assert everything.operations.reporting_lag.mean == pytest.approx(8 / 30.4375)
    everything.save(tmp_path / "again.yaml")
    again = trialsim.load(tmp_path / "again.yaml")
    assert again == everything
    first, second = (trialsim.simulate(each, replicates=5) for each in (everything, again))
    pd.testing.assert_frame_equal(first.looks, second.looks)
    assert set(first.trials.stage) == {"phase3"}
    assert "Look 3 at 100 os events or month 60" in trialsim.check(everything)


@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
def test_shipped_scenarios_survive_yaml_and_json(file, tmp_path):
    shipped = trialsim.load(file)
    shipped.save(tmp_path / "a.yaml")
    (tmp_path / "a.json").write_text(json.dumps(unstructure(parts_of(shipped)), indent="\t"))
    assert trialsim.load(tmp_path / "a.yaml") == shipped == trialsim.load(tmp_path / "a.json")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("# Zürich\n" + text).encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("  ", "\u00a0\u00a0").encode(),
        lambda text: text.replace("0.05", "5%").replace("by: 12", "by: 1 Year").encode(),
        lambda text: text.replace("0.025", "25e-3").replace("600", "6e2").encode(),
    ],
)
def test_files_as_people_save_them(saved, survival, tmp_path):
    (tmp_path / "a.yaml").write_bytes(saved((SCENARIOS / "survival.yaml").read_text()))
    assert trialsim.load(tmp_path / "a.yaml") == survival


def test_python_builds_what_the_file_says(survival):
    model = trialsim.outcomes.Exponential
    assert survival == trialsim.Scenario(
        name=survival.name,
        arms=["control", "treatment"],
        operations={
            "accrual": {"rate": "300 per year"},
            "dropout": {"probability": 0.05, "by": 12},
        },
        truths={"no_effect": model(median="1 year"), "target": model(median=12, hazard_ratio=0.7)},
        designs={
            "three_looks": {
                "patients": 600,
                "allocation": {"control": 1, "treatment": 1},
                "looks": [trialsim.Trigger(events=events) for events in (150, 300, 400)],
                "rule": trialsim.rules.GroupSequential(),
            }
        },
    )


def test_a_scenario_cannot_be_changed_in_place(survival):
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        survival.name = "other"
    with pytest.raises(TypeError, match="read-only"):
        survival.designs["three_looks"].allocation["control"] = 2


def test_set_gives_an_edited_copy(survival, everything):
    design = "designs.three_looks"
    assert survival.set("truths.target.hazard_ratio", 0.8).truths["target"].hazard_ratio == 0.8
    assert survival.truths["target"].hazard_ratio == 0.7
    for path in ("looks.2.events", "looks[2].events", "looks.-1.events"):
        assert survival.set(f"{design}.{path}", 450).designs["three_looks"].looks[2].events == 450
    assert survival.set("operations.dsmb.lock", "4 weeks").operations.dsmb.lock == 28 / 30.4375
    assert survival.set("operations.dropout", None).operations.dropout is None
    assert list(survival.set("truths.no_effect", None).truths) == ["target"]
    both = survival.set({f"{design}.patients": 350, f"{design}.looks.2.events": 320})
    assert both.designs["three_looks"].patients == 350
    dotted = survival.set("truths", {"hr_0.7": survival.truths["target"]})
    assert dotted.set("truths.hr_0.7.median", 9).truths["hr_0.7"].median == 9
    named = everything.set("designs.program.stages.phase3.rule.group_sequential.alpha", 0.01)
    assert named.designs["program"].stages[1].rule[0].rule.alpha == 0.01


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("truths.targt.median", "Did you mean 'target'"),
        ("truths.target.medain", "Did you mean 'median'"),
        ("operations.dsmb.lok", "Did you mean 'lock'"),
        ("designs.three_looks.looks.3.events", "Choose from: 0, 1, 2"),
        ("designs.three_looks.patients.many", "has no 'many'"),
        ("designs.three_looks.patients", "150 events cannot come from 1 patients"),
    ],
)
def test_set_refuses_what_a_file_would(survival, path, words):
    with pytest.raises(ScenarioError, match=words):
        survival.set(path, 1)


@trialsim.register("forms_attrs")
@attrs.frozen
class WithAttrs(Proceed):
    after: Months = attrs.field(default=0.0, validator=attrs.validators.le(100))


@trialsim.register("forms_dataclass")
@dataclasses.dataclass(frozen=True)
class WithDataclass:
    after: "Months" = 0.0

    def decide(self, look):
        return Decision.proceed()


@trialsim.register("forms_plain")
class Plain:
    def __init__(self, after: Months = 0.0):
        self.after = after

    def decide(self, look):
        return Decision.proceed()


@pytest.mark.parametrize("name", ["forms_attrs", "forms_dataclass", "forms_plain"])
def test_units_work_in_a_plugins_fields(name):
    built = scenario(rule={"use": name, "after": "2 years"})
    assert built.designs["design"].rule.after == 24
    assert built.set("designs.design.rule.after", "1 year").designs["design"].rule.after == 12
    with pytest.raises(ScenarioError, match="Did you mean 'after'"):
        scenario(rule={"use": name, "aftr": 1})


def test_units_work_in_fields_that_do_not_name_them():
    class Bare(Plain):
        def __init__(self, wait: float, pace, note):
            self.wait, self.pace, self.note = wait, pace, note

    given = {"use": Bare, "wait": "2 years", "pace": "6 per year", "note": "2 doses"}
    assert vars(scenario(rule=given).designs["design"].rule) == {
        "wait": 24,
        "pace": 0.5,
        "note": "2 doses",
    }


def test_a_plugins_own_validator_is_reported_in_place():
    with pytest.raises(ScenarioError, match=r"designs\.design\.rule: WithAttrs refused.*<= 100"):
        scenario(rule={"use": "forms_attrs", "after": 101})


def test_a_field_that_may_be_one_of_two_records_takes_the_one_with_its_keys():
    one = attrs.make_class("One", ["weight", "events"], frozen=True)
    other = attrs.make_class("Other", ["weight", "successes"], frozen=True)

    @attrs.frozen
    class Either(Proceed):
        prior: one | other

    built = scenario(rule={"use": Either, "prior": {"weight": 1, "successes": 2}})
    assert built.designs["design"].rule.prior == other(1, 2)


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(ScenarioError, match="built-in rule"):
        trialsim.register("posterior")(Plain)


def test_an_unregistered_plugin_runs_but_cannot_be_saved(tmp_path):
    with pytest.raises(ScenarioError, match=r"trialsim\.register"):
        scenario().save(tmp_path / "a.yaml")
    assert not (tmp_path / "a.yaml").exists()


@trialsim.register("forms_model")
@attrs.frozen
class FixedTime:
    time: float = attrs.field(validator=attrs.validators.gt(0))

    def endpoints(self):
        return {"os": Endpoint("survival")}

    def outcomes(self, patients, u):
        return {"os": patients.entry * 0 + self.time}


@pytest.mark.parametrize(
    "draw", [{"draw": "gamma", "mean": 5, "shape": 2}, GammaMixture([1], [2], [0.4])]
)
def test_a_users_model_sees_a_plain_number_that_becomes_a_column(draw):
    drawn = scenario(
        truth={"use": "forms_model", "time": draw}, operations={"accrual": {"over": 0}}
    )
    trials = trialsim.simulate(drawn, replicates=400).trials
    assert trials.duration.tolist() == trials.time.tolist()
    assert_mean(trials.time, 5)
    assert_mean((trials.time - 5) ** 2, 12.5)


def test_a_draw_is_shared_by_the_arms_unless_given_for_each():
    draw, arms = {"draw": "lognormal", "median": 0.8, "sigma": 0.2}, ("control", "low", "high")
    truth = {"use": "exponential", "median": 12}
    shared = scenario(arms=arms, truth={**truth, "hazard_ratio": draw})
    each = scenario(arms=arms, truth={**truth, "hazard_ratio": {"low": draw, "high": draw}})
    assert trialsim.simulate(shared, replicates=3).trials["hazard_ratio"].nunique() == 3
    trials = trialsim.simulate(each, replicates=400).trials
    assert abs(trials["hazard_ratio.low"].corr(trials["hazard_ratio.high"])) < 4 / 400**0.5


CURE = {"use": "cure", "cured": 0.5, "median": 6}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"operations": {"scans": {"every": 2}}}, "no endpoint is read by scan"),
        ({"operations": {"dsmb": {"lock": 28}}}, "write '28 days'"),
        ({"operations": {"costs": {"site": 1}}}, "site costs are never incurred"),
        ({"operations": {"contacts": {"every": 2, "sweep": 1}}}, "ends after the lock"),
        ({"truth": CURE}, "calendar backstop"),
        ({"looks": [{"events": 50}, {"events": 20}]}, "always overtakes this look"),
        ({"arms": ("drug", "Placebo")}, "put it first"),
        ({"looks": [{"events": 60, "arms": ["control"]}]}, "from about 50 patients"),
        ({"rule": None}, "there is no rule"),
    ],
)
def test_what_was_probably_not_meant_gets_a_note(arguments, words):
    doubtful = scenario(**arguments)
    with pytest.warns(ScenarioWarning, match=words):
        trialsim.simulate(doubtful, replicates=1)
    assert words in " ".join(trialsim.check(doubtful).split())


def test_a_backstop_silences_the_note():
    looks = [{"any": [{"events": 50}, {"month": 60}]}]
    assert "Notes" not in trialsim.check(scenario(truth=CURE, looks=looks))

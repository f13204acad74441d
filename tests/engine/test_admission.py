"""Processes that hold candidates up, or turn them away."""

import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
import simpy

import trialsim
from tests.engine.helpers import DOSES, EVEN, PFS_OS, acts, rows, run, stage, traced
from tests.support import SCENARIOS, Proceed, scenario
from trialsim import Decision, PluginError, ScenarioWarning
from trialsim.engine.backlog import Backlog
from trialsim.scenario.compiled import compiled

SITES = {"sites": [{"count": 5, "rate": 2, "opens": {"draw": "uniform", "low": 0, "high": 3}}]}
TABLES = ("trials", "looks", "claims", "estimates", "tests")


@attrs.frozen(eq=False)
class Admits:
    """A user's process, from a function."""

    steps: object

    def admit(self, env, candidate):
        return self.steps(env, candidate)


def at_once(env, candidate):
    return
    yield


def after(months):
    def steps(env, candidate):
        yield env.timeout(months)

    return Admits(steps)


def with_process(made, process):
    changes = {}
    for name, design in compiled(made).designs.items():
        if not design.processes:
            changes[f"designs.{name}.operations.processes"] = [process]
    return made.set(changes)


def tables(made, replicates):
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        results = trialsim.simulate(made, replicates=replicates, progress=False)
    return [getattr(results, name) for name in TABLES]


def assert_same_rows(one, other, replicates):
    for mine, theirs in zip(tables(one, replicates), tables(other, replicates), strict=True):
        pd.testing.assert_frame_equal(mine, theirs, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
def test_a_process_that_admits_at_once_changes_no_row_of_a_shipped_scenario(file):
    made = trialsim.load(file).set("sweep", None)
    assert_same_rows(made, with_process(made, Admits(at_once)), 3)


def awkward(rng):
    """Screening, caps, pauses, strata and looks that may lapse, in random combinations."""
    operations = [
        {"accrual": {"rate": 12}},
        {"accrual": {"over": 6}},
        {"accrual": {"over": 0}},
        {"accrual": {"rate": [10, 0], "changes_at": [9]}},
        {"sites": [SITES["sites"][0] | {"cap": int(rng.integers(20, 40))}]},
    ][rng.integers(5)]
    if rng.random() < 0.6:
        operations["screening"] = {"failure": 0.3, "takes": {"draw": "exponential", "mean": 1}}
    if rng.random() < 0.6:
        operations |= {"dsmb": {"lock": 0.5, "action": 0.5}, "reporting_lag": 0.3}
    operations |= {"dropout": {"rate": rng.choice([0.01, 0.2])}, "scans": {"every": 2}}
    looks = [
        {"patients": 25},
        {"events": int(rng.integers(5, 50)), "endpoint": "pfs"},
        {"events": 12, "endpoint": "os", "arms": ["control"]},
        {"wait": 2, "after": "accrual_closes"},
    ]
    moves = [Decision.proceed().pause(months=2), Decision.proceed().drop("low")]
    moves += [Decision.proceed().restrict("young"), Decision.proceed().resize(patients=70)]
    when_full = ["pause", "continue"][rng.integers(2)]
    return scenario(
        operations=operations,
        truth=PFS_OS,
        arms=DOSES,
        top={"strata": {"young": 0.6, "old": 0.4}},
        randomisation=["blocks", "simple", "stratified"][rng.integers(3)],
        rule=Says(moves[rng.integers(4)]),
        stages=[
            stage("first", 60, *looks[: rng.integers(2, 5)], when_full=when_full),
            stage("second", 60, {"events": 55, "endpoint": "os"}, white_space=rng.choice([0, 2])),
        ],
    )


@attrs.frozen(eq=False)
class Says:
    first: Decision

    def decide(self, look):
        return Decision.proceed() if look.history else self.first


@pytest.mark.parametrize("seed", range(40))
def test_nor_of_an_awkward_one(seed):
    made = awkward(np.random.default_rng(seed))
    assert_same_rows(made, with_process(made, Admits(at_once)), 4)


def whim(env, candidate):
    """It holds some for a while, and turns some away."""
    rng = candidate.trial.rng
    yield env.timeout(rng.exponential(1.5) * (rng.random() < 0.5))
    return rng.random() < 0.8


@pytest.mark.parametrize("seed", range(25))
def test_adding_patients_in_batches_is_the_same_as_adding_each_at_once(seed, monkeypatch):
    made = with_process(awkward(np.random.default_rng(seed)), Admits(whim))
    batched = tables(made, 3)
    monkeypatch.setattr(Backlog, "clear_if_due", Backlog.clear)
    for mine, theirs in zip(batched, tables(made, 3), strict=True):
        pd.testing.assert_frame_equal(mine, theirs)


@pytest.mark.parametrize("seed", range(6))
def test_a_trace_is_of_the_trial_that_was_simulated(seed):
    made = with_process(awkward(np.random.default_rng(seed)), Admits(whim))
    trials, looks, *_ = tables(made, 1)
    table = trialsim.trace(made).table
    assert table.month.is_monotonic_increasing
    assert rows(table, "randomised").patient.tolist() == list(range(1, trials.patients[0] + 1))
    assert rows(table, "cut-off").month.tolist() == looks.cutoff.tolist()
    deaths = rows(table, "event").query("endpoint == 'os'")
    assert deaths.patient.is_unique
    assert looks.look.iloc[-1] < len(compiled(made).designs["design"].plan.looks) or (
        len(deaths) == trials.total_events[0]
    )


def test_a_candidate_is_randomised_when_admit_returns():
    made = run(
        operations={**EVEN, "processes": [after(1), after(0.5)]}, patients=16, looks=[{"month": 9}]
    )
    assert made.last.data.entry.tolist() == [1.5 + k / 8 for k in range(1, 17)]
    assert made.trial.screened == 28  # they keep coming until the trial is full


def test_a_candidate_shows_their_site_region_and_stratum():
    seen = []

    def only_young_at_site_two(env, candidate):
        seen.append((candidate.site, candidate.region, candidate.stratum))
        return (candidate.site, candidate.stratum) == (2, "young")

    sites = [{"count": 1, "rate": 5, "region": region} for region in ("east", "west")]
    operations = {"sites": sites, "processes": [Admits(only_young_at_site_two)]}
    data = run(operations=operations, top={"strata": {"old": 0.5, "young": 0.5}}).last.data
    assert set(seen) == {(n, r, s) for n, r in ((1, "east"), (2, "west")) for s in ("old", "young")}
    assert (set(data.region), set(data.stratum)) == ({1}, {1})


def test_whoever_is_turned_away_frees_their_place_under_a_cap_and_costs_as_a_screen_failure():
    operations = {"sites": [{"count": 2, "rate": 5, "cap": 50}], "costs": {"screen_failure": 1}}
    trial = run(operations=operations | {"processes": [Admits(whim)]}).trial
    assert (trial.patients, trial.flagged) == (100, False)
    assert trial.cost == trial.screened - 100 > 10


def test_whoever_is_let_in_during_a_pause_is_turned_away_and_the_process_learns_it():
    fates = []

    def steps(env, candidate):
        yield env.timeout(1)
        candidate.randomised.callbacks.append(lambda event: fates.append((env.now, event.value)))

    hold = acts((2.01, Decision.proceed().pause(months=0.5)))
    made = run(
        operations={**EVEN, "processes": [Admits(steps), hold]}, patients=20, looks=[{"month": 9}]
    )
    assert [month for month, entered in fates if not entered][:4] == [2.125, 2.25, 2.375, 2.5]
    assert [month for month, entered in fates if entered] == made.last.data.entry.tolist()


def test_a_process_waits_for_a_count_that_its_own_candidates_make():
    class Cohorts:
        def run(self, env, trial):
            trial.state.review = trial.when({"events": 5})

        def admit(self, env, candidate):
            if len(candidate.trial.known().entry) >= 10:
                yield candidate.trial.state.review

    data = run(operations={"processes": [Cohorts()]}).last.data["os"]
    deaths = np.sort((data.entry + data.time)[:10][data.event[:10]])
    assert data.entry[10] == pytest.approx(deaths[4])


@pytest.mark.filterwarnings("ignore:.*never reach")
@pytest.mark.parametrize("accrual", [{"rate": 10}, {"over": 0}])
@pytest.mark.parametrize("how", ["waits", "refuses", "polls"])
def test_a_queue_that_never_moves_ends_the_trial_with_a_flag(how, accrual, monkeypatch):
    def steps(env, candidate):
        state = candidate.trial.state
        state.seen = getattr(state, "seen", 0) + 1
        while state.seen > 20 and how != "refuses":
            yield env.timeout(12) if how == "polls" else env.event()
        return state.seen <= 20

    monkeypatch.setattr("trialsim.engine.admission.MOST_OFFERS_STALLED", 5000)
    trial = run(operations={"accrual": accrual, "processes": [Admits(steps)]}).trial
    assert (trial.patients, trial.flag) == (20, "admission_stalled, out_of_reach")


def test_a_long_pause_is_no_stalled_queue():
    hold = acts((2, Decision.proceed().pause(months=200)))
    assert not run(operations={"processes": [after(1), hold]}).trial.flagged


def test_a_stages_own_processes_take_over_its_admissions():
    stages = [
        stage("slow", 8, {"patients": 8}),
        stage("quick", 8, {"month": 30}, operations={"processes": []}, white_space=10),
    ]
    entry = run(operations={**EVEN, "processes": [after(5)]}, stages=stages).last.data.entry
    assert (entry[0], entry[8]) == (5.125, 16.125)


class Supply:
    unblinded = True

    def __init__(self, then):
        self.then = then

    def admit(self, env, candidate):
        candidate.randomised.callbacks.append(lambda _: self.then(candidate))


def test_an_unblinded_process_learns_each_arm():
    arms = []
    process = Supply(lambda candidate: arms.append(candidate.arm))
    data = run(arms=DOSES, operations={"processes": [process]}, looks=[{"month": 50}]).last.data
    assert arms == [DOSES[code] for code in data.arm]


@pytest.mark.parametrize(
    ("process", "told"),
    [
        (Admits(lambda env, candidate: candidate.arm), "blinded, so it cannot know the arm"),
        (Supply(lambda candidate: candidate.trial.known()), "may not see outcomes"),
        (Supply(lambda candidate: candidate.trial.act(Decision.futility())), "may not act"),
        (Admits(lambda env, candidate: env.timeout(1)), "To wait for an event, yield it"),
        (Admits(lambda env, candidate: (yield 3)), "not a SimPy event"),
        (Admits(lambda env, candidate: 1 / 0), r"processes.0.*ZeroDivisionError.*\n.*line \d+"),
        (Admits(lambda env, candidate: candidate.trial.record(kits="few")), "finite number"),
    ],
)
def test_a_slip_is_named(process, told):
    with pytest.raises(PluginError, match=told):
        run(operations={"processes": [process]})


def test_an_admit_that_takes_other_arguments_gets_a_note():
    class Odd:
        def run(self, env, trial):
            yield env.timeout(1)

        def admit(self, candidate):
            return False

    with pytest.warns(ScenarioWarning, match=r"does not take \(env, candidate\)"):
        assert run(operations={"processes": [Odd()]}).trial.patients == 100


def test_each_trial_has_its_own_state_and_its_figures_are_columns():
    class Beds:
        def run(self, env, trial):
            trial.state.beds = simpy.Container(env, init=60)

        def admit(self, env, candidate):
            beds = candidate.trial.state.beds
            yield beds.get(0.5)
            candidate.trial.record(left=beds.level, luck=candidate.trial.rng.random())

    made = scenario(operations={"processes": [Beds()]}, looks=[{"month": 50}], rule=Proceed())
    results = trialsim.simulate(made, replicates=3)
    assert results.trials["Beds.left"].tolist() == [10, 10, 10]
    assert results.trials["Beds.luck"].nunique() == 3
    assert results.recorded().set_index("figure").loc["Beds.left", "mean"] == 10
    assert "the same trial twice" in trialsim.check_plugin(Beds())


def test_a_trace_tells_who_was_turned_away():
    table = traced(operations={**SITES, "processes": [Admits(lambda env, c: c.site != 3)]})
    assert set(rows(table, "turned away").site) == {3}
    assert 3 not in set(rows(table, "randomised").site)

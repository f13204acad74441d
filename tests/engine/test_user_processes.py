"""SimPy runs the trial, and a user's process takes part in it."""

import numpy as np
import pytest
import simpy

import trialsim
from tests.engine.helpers import EVEN, PFS_OS, Does, Given, acts, months, rows, run, stage, traced
from tests.support import scenario
from trialsim import Decision, PluginError

PAUSE, RESUME = Decision.proceed().pause(), Decision.proceed().resume()
BUSY = {
    "truth": PFS_OS,
    "operations": {
        "sites": [{"count": 6, "rate": 2, "opens": {"draw": "uniform", "low": 0, "high": 3}}],
        "screening": {"failure": 0.2, "takes": 0.5},
        "dropout": {"rate": 0.02},
        "scans": {"every": 1.5, "window": 0.2},
        "reporting_lag": {"draw": "exponential", "mean": 0.3},
        "dsmb": {"lock": 1, "meeting": 0.5, "action": 0.25},
    },
    "looks": [{"events": 20, "endpoint": "pfs"}, {"events": 40, "endpoint": "os"}],
}


def entries(*processes, decisions=None, looks=(100,), **operations):
    operations = {**EVEN, "processes": list(processes), **operations}
    return run(
        1, decisions, operations=operations, patients=60, looks=months(*looks)
    ).last.data.entry


def stopped(start, length):
    """The entries of `EVEN`, with accrual stopped for a time."""
    steady = np.arange(1, 61) / 8
    return pytest.approx(np.where(steady > start, steady + length, steady))


def test_six_simpy_processes_each_write_their_own_rows():
    table = traced(**BUSY)
    assert table.groupby("process").what.agg(set).to_dict() == {
        "sites": {"site opens"},
        "accrual": {"randomised", "screen failure"},
        "events": {"event", "dropout"},
        "scans": {"scan", "event detected", "event reported"},
        "looks": {"cut-off", "lock"},
        "dsmb": {"recommendation", "action"},
    }


def test_every_row_is_written_by_its_process_at_its_time(monkeypatch):
    woke, resume = set(), simpy.Process._resume

    def watched(process, event):
        woke.add((process.name, process.env.now))
        resume(process, event)

    monkeypatch.setattr(simpy.Process, "_resume", watched)
    table = traced(**BUSY)
    assert len(table) > 400
    assert table.month.is_monotonic_increasing
    assert set(zip(table.process, table.month, strict=True)) <= woke

    stepping = len(woke)
    woke.clear()
    made = run(**BUSY)
    assert {name for name, _ in woke} == set(table.process)
    assert len(woke) < stepping / 10
    assert rows(table, "randomised").month.tolist() == made.last.data.entry.tolist()
    assert rows(table, "cut-off").month.tolist() == made.looks.cutoff.tolist()
    assert rows(table, "action").month.tolist() == made.looks.acted.tolist()


@pytest.mark.parametrize("replicate", range(4))
def test_a_pause_at_the_30th_death_moves_what_is_later_and_nothing_earlier(replicate):
    def hold(env, trial):
        yield trial.when(trialsim.Trigger(events=30))
        trial.act(PAUSE)
        yield env.timeout(4)
        trial.act(RESUME)

    design = {"patients": 200, "looks": [{"events": 20}, {"events": 70}, {"events": 120}]}
    lag = {"reporting_lag": {"draw": "exponential", "mean": 0.5}}
    free = traced(replicate, operations=lag, **design)
    held = traced(replicate, operations={**lag, "processes": [Does(hold)]}, **design)
    start = rows(free, "event reported").month.iloc[29]

    assert held[held.process == "Does"].month.tolist() == [start, start + 4]
    assert held[held.month < start].equals(free[free.month < start])
    before, after = (rows(table, "randomised").month.to_numpy() for table in (free, held))
    assert after == pytest.approx(np.where(before > start, before + 4, before)[: len(after)])
    moved = rows(held, "cut-off").month.to_numpy() - rows(free, "cut-off").month.to_numpy()
    assert moved[0] == 0
    assert ((moved[1:] > 0) & (moved[1:] <= 4 + 1e-9)).all()


@pytest.mark.parametrize(
    "processes",
    [
        [acts((2, PAUSE), (3, PAUSE), (4, RESUME), (7, RESUME))],
        [acts((2, PAUSE), (4, RESUME)), acts((3, PAUSE), (7, RESUME))],
        [acts((2, PAUSE), (7, RESUME)), acts((3, RESUME))],
        [acts((2, Decision.proceed().pause(months=5)), (3, Decision.proceed().pause(months=1)))],
        [acts((2, Decision.proceed().pause(months=2)), (3, Decision.proceed().pause(months=4)))],
        [acts((2, Decision.proceed().pause(months=5))), acts((3, PAUSE), (4, RESUME))],
        [acts((2, PAUSE), (7, RESUME)), acts((3, Decision.proceed().pause(months=1)))],
    ],
    ids=["own", "two owners", "not theirs", "inside", "overlap", "hold in timed", "timed in hold"],
)
def test_pauses_nest(processes):
    assert entries(*processes) == stopped(2, 5)


def test_a_rule_cannot_lift_the_pause_of_a_process():
    hold = acts((2, PAUSE), (7, RESUME))
    assert entries(hold, decisions={1: RESUME}, looks=(3, 100)) == stopped(2, 5)


def test_two_acts_at_one_instant():
    def blink(env, trial):
        yield env.timeout(2)
        trial.act(PAUSE)
        trial.act(RESUME)

    assert entries(Does(blink)) == stopped(2, 0)


@pytest.mark.parametrize("amended", [False, True])
def test_accrual_ramps_up_again_after_a_pause(amended):
    moves = [(3, Decision.proceed().pause(months=4))]
    moves += [(5, Decision.proceed().resize(patients=61))] * amended
    entry = entries(acts(*moves), ramp_up=2)[:60]
    # A ramp to 8 a month over 2 months has brought 2t² patients by time t, and 8 in all.
    ramp = np.sqrt(np.arange(1, 9) / 2)
    assert entry[:16] == pytest.approx([*ramp, *(2 + np.arange(1, 9) / 8)])
    assert entry[16:] == pytest.approx([*(7 + ramp), *(9 + np.arange(1, 37) / 8)])


def test_known_is_pooled_and_holds_only_what_has_been_reported():
    known = []

    def peek(env, trial):
        yield env.timeout(5)
        known.append(trial.known())

    operations = {**EVEN, "reporting_lag": 1, "processes": [Does(peek)]}
    run(truth=Given("os", 2), operations=operations)
    (cut,) = known
    assert (cut.cutoff, len(cut.entry)) == (5, 40)
    assert cut["os"].event.tolist() == (cut.entry <= 2).tolist()
    assert cut["os"].time == pytest.approx(np.clip(4 - cut.entry, 0, 2))
    with pytest.raises(trialsim.ScenarioError, match="blinded"):
        cut.arm  # noqa: B018


def test_known_straight_after_acting_is_unchanged():
    counts = []

    def peek(env, trial):
        yield trial.when({"events": 10})
        counts.append(trial.known()["os"].event.sum())
        trial.act(Decision.proceed().resize(patients=150))
        counts.append(trial.known()["os"].event.sum())
        yield trial.when({"patients": 140})
        counts.append(len(trial.known().entry))

    run(operations={"processes": [Does(peek)]}, looks=months(50))
    assert counts == [10, 10, 140]


def test_a_process_acts_after_a_cut_off_at_the_same_instant():
    made = run(
        operations={**EVEN, "processes": [acts((2, Decision.proceed().close_accrual()))]},
        looks=months(2, 9),
    )
    assert made.looks.patients.tolist() == [16, 16]


def test_a_process_can_end_the_trial():
    trial = run(operations={**EVEN, "processes": [acts((3, Decision.futility()))]}).trial
    assert (trial.outcome, trial.duration, trial.patients, trial.looks) == ("futility", 3, 24, 0)


@pytest.mark.parametrize("decision", [Decision.success(), Decision.advance()])
def test_a_process_can_neither_claim_nor_advance(decision):
    with pytest.raises(PluginError, match=r"blinded|only a look"):
        run(operations={"processes": [acts((3, decision))]})


def test_a_process_that_never_resumes_leaves_a_flagged_trial():
    operations = {**EVEN, "processes": [acts((2, PAUSE))]}
    trial = run(truth=Given("os", 3), operations=operations).trial
    assert (trial.patients, trial.events, trial.duration, trial.flagged) == (16, 16, 5, True)


def test_a_look_waits_for_a_long_hold_to_be_lifted():
    operations = {**EVEN, "processes": [acts((2, PAUSE), (500, RESUME))]}
    trial = run(truth=Given("os", 3), operations=operations).trial
    assert (trial.events, trial.duration, trial.flagged) == (50, 498 + 50 / 8 + 3, False)


def tick(env, trial):
    while True:
        yield env.timeout(1)


def test_a_process_that_loops_for_ever_does_not_keep_the_trial_alive():
    assert run(5, operations={"processes": [Does(tick)]}).trials.equals(run(5).trials)


def test_an_endless_loop_that_blocks_the_trial_is_an_error(monkeypatch):
    monkeypatch.setattr("trialsim.engine.user_processes.MOST_STEPS", 5000)
    with pytest.raises(PluginError, match="pause never lifted"):
        run(operations={"processes": [Does(tick), acts((1, PAUSE))]})


def test_an_error_in_a_process_names_it_and_the_replicate():
    def fails(env, trial):
        yield env.timeout(1)
        raise KeyError("oops")

    with pytest.raises(PluginError, match=r"(?s)Does.*oops.*replicate 0"):
        trialsim.simulate(scenario(operations={"processes": [Does(fails)]}), replicates=1)


def test_a_process_starts_once_with_the_stage_that_lists_it():
    began = []

    def note(env, trial):
        began.append(env.now)
        yield env.timeout(1)

    own = {"processes": [Does(note)]}
    stages = [stage("a", 9, *months(2)), stage("b", 9, *months(5), operations=own)]
    run(operations=own, stages=[*stages, stage("c", 9, *months(8))])
    assert began == [0, 2]


def test_a_trigger_on_a_later_stage_does_not_count_this_stages_patients():
    hold = {"use": "clinical_hold", "at": {"patients": 8, "stages": ["later"]}, "lasts": 3}
    stages = [
        {"name": name, "patients": 24, "looks": [{"patients": patients}]}
        for name, patients in (("first", 24), ("later", 48))
    ]
    made = scenario(operations={**EVEN, "processes": [hold]}, stages=stages)
    assert list(trialsim.simulate(made, replicates=1).looks.cutoff) == pytest.approx([3, 9])


@pytest.mark.parametrize("method", ["peek", "step"])
def test_the_clock_does_not_show_a_process_the_future(method):
    class Peeks:
        def run(self, env, trial):
            yield env.timeout(1)
            getattr(env, method)()

    with pytest.raises(PluginError, match=f"env.{method}"):
        entries(Peeks())


def test_a_run_that_ignores_non_binding_stops_ignores_those_of_a_process():
    class Advises:
        def run(self, env, trial):
            yield env.timeout(2)
            trial.act(Decision.futility().non_binding())

    made = scenario(
        operations={**EVEN, "processes": [Advises()]},
        looks=months(30),
        rule={"use": "logrank", "success": -9},
    )
    obeyed = trialsim.simulate(made, replicates=1, also_ignore_non_binding=True).trials.iloc[0]
    assert (obeyed.outcome, obeyed.duration, obeyed.binding_success) == ("futility", 2, True)

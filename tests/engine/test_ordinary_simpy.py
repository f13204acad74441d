"""What is ordinary in SimPy works in a user's process, and a slip is refused at its line."""

import math
import sys

import numpy as np
import pytest
import simpy

import trialsim
from tests.engine.helpers import EVEN, Does, Given, months, run, stage
from tests.support import scenario
from trialsim import Decision, PluginError, ScenarioWarning

PAUSE, RESUME = Decision.proceed().pause(), Decision.proceed().resume()


def using(steps):
    """Patient k enters in month k / 8 and dies 3 months later."""
    return {"truth": Given("os", 3), "operations": {**EVEN, "processes": [Does(steps)]}}


def milestone_wins(env, trial):
    yield trial.when({"patients": 16}) | env.timeout(240)


def timeout_wins(env, trial):
    yield trial.when({"month": 240}) | env.timeout(2)


def nested(env, trial):
    yield (env.timeout(240) & trial.when({"month": 100})) | env.timeout(2)


def never_yielded(env, trial):
    env.timeout(240)
    trial.when({"month": 100})
    yield env.timeout(2)


def interrupted(env, trial):
    def sleeper():
        with pytest.raises(simpy.Interrupt):
            yield env.timeout(240) | trial.when({"month": 100})

    sleeping = env.process(sleeper())
    yield env.timeout(2)
    sleeping.interrupt()


@pytest.mark.parametrize("wait", [milestone_wins, timeout_wins, nested, never_yielded, interrupted])
def test_an_event_that_nobody_waits_for_does_not_keep_a_paused_trial_alive(wait):
    def steps(env, trial):
        yield from wait(env, trial)
        trial.act(PAUSE)

    trial = run(**using(steps)).trial
    assert (trial.patients, trial.events, trial.duration, trial.flagged) == (16, 16, 5, True)
    assert trialsim.trace(scenario(**using(steps))).table.month.max() == 5


@pytest.mark.parametrize(
    "wait",
    [
        lambda env, trial: env.timeout(238) | trial.when({"events": 17}),
        lambda env, trial: env.timeout(1) & (trial.when({"month": 240}) | env.event()),
    ],
)
def test_a_look_still_waits_for_a_condition_that_will_lift_the_pause(wait):
    def steps(env, trial):
        yield env.timeout(2)
        trial.act(PAUSE)
        yield wait(env, trial)
        trial.act(RESUME)

    trial = run(**using(steps)).trial
    assert (trial.events, trial.duration, trial.flagged) == (50, 238 + 50 / 8 + 3, False)


def test_a_look_still_waits_for_a_callback_that_will_lift_the_pause():
    def steps(env, trial):
        yield env.timeout(2)
        trial.act(PAUSE)
        env.timeout(238).callbacks.append(lambda _: trial.act(RESUME))

    assert run(**using(steps)).trial.duration == 238 + 50 / 8 + 3


def test_a_later_pause_is_waited_for_though_an_earlier_one_was_not():
    def steps(env, trial):
        yield env.timeout(2)
        trial.act(PAUSE)
        waiting.append(env.event())
        yield waiting[0]
        trial.act(RESUME)
        yield env.timeout(1)
        trial.act(PAUSE)
        yield env.timeout(100)
        trial.act(RESUME)

    def wake(look):
        if look.number == 1:
            waiting[0].succeed()

    stages = [stage("a", 30, {"events": 20}), stage("b", 70, {"events": 50})]
    waiting = []
    trial = run(script=wake, stages=stages, **using(steps)).trial
    assert (trial.events, trial.duration) == (50, 3 + 100 + 50 / 8 + 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("inner", [False, True])
def test_finally_runs_as_the_trial_ends_and_changes_nothing(inner, monkeypatch):
    ended, unraisable = [], []
    monkeypatch.setattr(sys, "unraisablehook", unraisable.append)

    def steps(env, trial):
        try:
            with simpy.Resource(env).request() as request:
                yield request
                yield env.timeout(1000)
        finally:
            ended.append((env.now, len(trial.known().entry)))
            trial.act(Decision.futility())
            yield env.timeout(1)

    def starts(env, trial):
        yield env.process(steps(env, trial))

    settings = {**using(starts if inner else steps), "looks": months(5)}
    assert run(2, **settings).trials.outcome.tolist() == ["inconclusive"] * 2
    trialsim.trace(scenario(**settings))
    assert ended == [(5, 40)] * 3
    assert not unraisable


def test_an_error_in_finally_is_a_note():
    def steps(env, trial):
        try:
            yield env.timeout(1000)
        finally:
            sys.exit(1)

    with pytest.warns(ScenarioWarning, match=r"no result changes.*sys.exit\(1\).*\n.*line \d+"):
        assert run(**using(steps)).trial.events == 50


def sleeps(env):
    yield env.timeout(1)


SLIPS = {
    "yielded 3, which is not a SimPy event. To wait, yield env.timeout": lambda env: 3,
    "yielded None": lambda env: None,
    "yielded Trigger.*trial.when": lambda env: trialsim.Trigger(events=3),
    "yielded <generator.*env.process": sleeps,
    "another SimPy environment": lambda env: simpy.Environment().timeout(1),
    "cannot wait for nan months": lambda env: env.timeout(math.nan),
    "cannot wait for -1 months": lambda env: env.timeout(-1),
    "env.process got <function": lambda env: env.process(sleeps),
    "already running": lambda env: env.run(until=5),
}


@pytest.mark.parametrize("inner", [None, "awaited", "left to run"])
@pytest.mark.parametrize("told", SLIPS)
def test_a_slip_is_refused_at_the_users_line(told, inner):
    def steps(env, trial):
        yield SLIPS[told](env)

    def starts(env, trial):
        process = env.process(steps(env, trial))
        yield process if inner == "awaited" else env.timeout(50)

    line = rf"\n  at \S*test_ordinary_simpy.py, line \d+: (yield SLIPS|.{told}|.already)"
    with pytest.raises(PluginError, match=rf"^operations.processes.*{told}.*{line}"):
        run(**using(starts if inner else steps))


def test_a_loop_on_an_event_that_has_happened_is_refused():
    def steps(env, trial):
        reached = trial.when({"events": 3})
        while True:
            yield reached

    with pytest.raises(PluginError, match=r"no time passing.*\n.*: yield reached"):
        run(**using(steps))


def test_a_numpy_delay_leaves_the_clock_a_float():
    times = []

    def steps(env, trial):
        yield env.timeout(0.1)
        yield env.timeout(np.float32(2))
        times.append(env.now)

    run(**using(steps))
    assert [(type(time), time) for time in times] == [(float, 2.1)]

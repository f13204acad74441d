"""No plugin can change what others see, end the run in silence, or slip past the seed unnoticed."""

import contextlib
import math
import random
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import trialsim
from tests.engine.helpers import DOSES, PFS_OS, Does, Given, months, run
from tests.support import Proceed, Spy, scenario
from trialsim import Decision, Endpoint, PluginError, ScenarioError, ScenarioWarning

EXPONENTIAL = {"use": "exponential", "median": 12}
UNIFORM = {"draw": "uniform", "low": 0, "high": 30}


def overwrite(*arrays):
    for array in arrays:
        array.setflags(write=True)
        array[:] = 0


def arrays_of(cut):
    found = [cut.arm, cut.entry, cut.stage, cut.stratum, *cut.baseline.values()]
    for name in cut:
        columns = ("time", "event", "last_free", "midpoint", "at_risk", "value", "read", "pending")
        found += [getattr(cut[name], each) for each in columns if hasattr(cut[name], each)]
    return found


@attrs.frozen
class Vandal:
    def decide(self, look):
        np.add.at(look.data["os"].time, [0], 1)  # this ignores the read-only flag
        overwrite(*arrays_of(look.data), *arrays_of(look.everyone))
        return Decision.proceed()


@pytest.mark.parametrize("dropped", [(), ("low",)])
def test_what_a_rule_does_to_its_data_is_seen_by_nobody_else(dropped):
    def seen(first):
        spy = Spy(lambda look: Decision.proceed().drop(*dropped))
        rules = [{"name": "first", "use": first}, {"name": "spy", "use": spy}]
        rules.append({"use": "logrank", "endpoint": "os", "success": 9})
        truth = {**PFS_OS, "response": 0.3, "response_at": 2}
        settings = {"arms": DOSES, "truth": truth, "operations": {"scans": {"every": 2}}}
        results = run(2, rule=rules, looks=months(8, 20), **settings).results
        return results.looks, [
            arrays_of(c) for look in spy.looks for c in (look.data, look.everyone)
        ]

    (looks, arrays), (clean_looks, clean_arrays) = seen(Vandal()), seen(Proceed())
    assert looks.equals(clean_looks)
    assert looks.events.min() > 0
    np.testing.assert_equal(arrays, clean_arrays)


@attrs.frozen
class Marker:
    """A reading of 1 for everyone. With `edits`, it overwrites all that it is given."""

    edits: bool

    def endpoints(self):
        return {"marker": Endpoint("continuous")}

    def baseline(self, stratum, u):
        if self.edits:
            overwrite(stratum)
        return {"age": u("age")}

    def outcomes(self, patients, u):
        if self.edits:
            overwrite(patients.arm, patients.entry, patients.stratum, patients.baseline["age"])
        return {"marker": np.ones(len(patients))}


@pytest.mark.parametrize(
    "holder",
    [
        lambda model: model,
        lambda model: {"use": "drift", "model": model, "months": [0, 9], "difference": [0, 5]},
        lambda model: {"use": "subgroups", "models": {"a": model, "b": model}},
    ],
    ids=["alone", "in drift", "in subgroups"],
)
def test_what_a_model_does_to_its_patients_is_seen_by_nobody_else(holder):
    def seen(edits):
        by_stratum = {"a": {**EXPONENTIAL, "hazard_ratio": 0.2}, "b": EXPONENTIAL}
        truth = [holder(Marker(edits)), {"use": "subgroups", "models": by_stratum}]
        top = {"strata": {"a": 0.5, "b": 0.5}}
        return arrays_of(run(truth=truth, top=top, looks=months(20)).last.data)

    np.testing.assert_equal(seen(True), seen(False))


@attrs.frozen(eq=False)
class Drawn:
    function: object

    def quantile(self, u):
        return self.function(u)


def test_a_draw_that_works_in_place_changes_no_other_quantity():
    def in_place(u):
        u *= 30
        return u

    def seen(time):
        dropout = {"time": time, "endpoints": {"pfs": {"time": UNIFORM}}}
        made = run(truth=PFS_OS, operations={"dropout": dropout}, looks=months(20))
        return arrays_of(made.last.data)

    np.testing.assert_equal(seen(Drawn(in_place)), seen(UNIFORM))


def rarely(otherwise):
    """A draw that passes at load, where it is tried at its median and its ends."""
    return Drawn(lambda u: otherwise() if 0.6 < u < 0.9 else 0.1 + u / 10)


@pytest.mark.parametrize(
    ("fails", "told"),
    [(lambda: 1 / 0, r"raised ZeroDivisionError.*\n.*1 / 0"), (lambda: math.nan, "gave NaN")],
)
@pytest.mark.parametrize(
    "using",
    [
        lambda draw: {"truth": {"use": "exponential", "hazard": draw}},
        lambda draw: {"operations": {"dropout": {"rate": draw}}},
        lambda draw: {"operations": {"reporting_lag": draw}},
    ],
    ids=["in a truth", "once a trial", "for each patient"],
)
def test_a_draw_that_fails_is_named(using, fails, told):
    with pytest.raises(PluginError, match=f"draw 'Drawn'.*{told}"):
        run(30, **using(rarely(fails)))


def exits(*_):
    sys.exit(0)


def with_method(base, name, method):
    return type("Mine", (base,), {name: method})


def exiting_process(env, trial):
    yield env.timeout(1)
    exits()


def starts_exiting_process(env, trial):
    env.process(exiting_process(env, trial))
    yield env.timeout(5)


EXITS = {
    **{
        method: {"rule": with_method(Proceed, method, exits)()}
        for method in ("decide", "prepare", "describe", "notes")
    },
    **{
        method: {"truth": with_method(Given, method, exits)("os", 3)}
        for method in ("endpoints", "outcomes", "baseline", "effect", "can_cease")
    },
    "constructor": {"rule": {"use": with_method(Proceed, "__init__", exits)}},
    "observer": {"observers": [with_method(Proceed, "decide", exits)()]},
    "draw": {"operations": {"reporting_lag": Drawn(exits)}},
    "process": {"operations": {"processes": [Does(exiting_process)]}},
    "inner process": {"operations": {"processes": [Does(starts_exiting_process)]}},
}


@pytest.mark.parametrize("settings", EXITS.values(), ids=EXITS)
def test_sys_exit_is_an_error_that_gives_the_line(settings):
    with pytest.raises(ScenarioError, match=r"called sys\.exit\(0\).*\n.*line \d+: sys\.exit\(0\)"):
        trialsim.simulate(made := scenario(**settings), replicates=1)
        trialsim.check(made)


def test_sys_exit_in_a_reason_a_plugin_file_a_worker_or_a_check_is_an_error(tmp_path):
    (file := tmp_path / "script.py").write_text("import sys\nsys.exit()\n")
    with pytest.raises(PluginError, match=r"loading it called sys.exit.*\n.*line 2"):
        trialsim.load_plugin(file)
    with pytest.raises(PluginError, match=r"called sys\.exit"):
        trialsim.trace(scenario(rule=Spy(lambda look: Decision.proceed().because(exits))))
    with pytest.raises(PluginError, match=r"called sys\.exit"):
        trialsim.check_plugin(with_method(Proceed, "decide", exits)())

    def decide(self, look):
        return exits() if look._key[1] == 15 else Decision.proceed()

    late = scenario(rule=with_method(Proceed, "decide", decide)())
    with ThreadPoolExecutor(1) as pool, pytest.raises(PluginError, match="replicate 15"):
        trialsim.simulate(late, replicates=20, executor=pool)


def test_ctrl_c_is_no_fault_of_the_plugin():
    def interrupted(look):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(script=interrupted)


def test_notes_may_be_one_sentence():
    noting = with_method(Proceed, "notes", lambda self, plan: "mind the gap.")()
    with pytest.warns(ScenarioWarning) as said:
        run(rule=noting)
    assert [str(each.message) for each in said] == ["designs.design.rule: mind the gap."]


@attrs.frozen
class Tosses:
    """Draws in one replicate alone, and keeps what it drew to itself."""

    source: str
    replicate: int = 0

    def decide(self, look):
        if look._key[1] == self.replicate:
            {"np.random": np.random, "Python's random": random, "": look.rng}[self.source].random()
        return Decision.proceed()


@pytest.mark.parametrize("source", ["np.random", "Python's random"])
@pytest.mark.parametrize("pooled", [False, True])
def test_one_draw_from_a_global_generator_gives_one_note(source, pooled):
    executor = ThreadPoolExecutor(1) if pooled else contextlib.nullcontext()
    with executor as pool, pytest.warns(ScenarioWarning) as said:
        results = trialsim.simulate(scenario(rule=Tosses(source, 25)), replicates=40, executor=pool)
    (note,) = said
    assert str(note.message).startswith(f"rule 'Tosses' draws from {source}")
    assert len(results.trials) == 40


@pytest.mark.parametrize(
    "use",
    [
        trialsim.check_plugin,
        lambda rule: trialsim.trace(scenario(rule=rule)),
        lambda rule: trialsim.check(scenario(rule=rule)),
        lambda rule: trialsim.timing(scenario(rule=rule), replicates=5),
    ],
    ids=["check_plugin", "trace", "check", "timing"],
)
def test_whatever_runs_a_plugin_notices_a_global_draw(use):
    with pytest.warns(ScenarioWarning, match=r"rule 'Tosses' draws from np\.random"):
        use(Tosses("np.random"))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*draws from", ScenarioWarning)
        use(Tosses(""))


@pytest.mark.filterwarnings("error")
def test_a_plugin_is_not_blamed_for_what_another_thread_draws():
    with ThreadPoolExecutor(1) as other:
        made = run(script=lambda look: other.submit(random.random).result() and None)
    assert len(made.seen) == 1


def test_a_global_draw_is_noticed_in_prepare_and_in_a_model():
    def prepare(self, plan):
        np.random.normal()

    for _ in range(2):  # one of the two only takes the spare of a pair
        with pytest.warns(ScenarioWarning, match=r"rule 'Mine' draws from np\.random"):
            scenario(rule=with_method(Proceed, "prepare", prepare)())
    model = with_method(Given, "outcomes", lambda _, rows, u: {"os": np.random.rand(len(rows))})
    with pytest.warns(ScenarioWarning, match=r"one of .*outcome model 'Mine'.* draws from np"):
        run(truth=model("os", None))


@pytest.mark.parametrize("values", [{"patients": 7}, {"p": float("nan")}])
def test_the_keywords_of_a_decision_that_is_built_directly_are_checked(values):
    class Direct:
        def decide(self, look):
            return trialsim.Decision("proceed", values)

    with pytest.raises(trialsim.PluginError, match=f"the keyword '{next(iter(values))}'"):
        trialsim.simulate(scenario(rule=Direct()), replicates=1)

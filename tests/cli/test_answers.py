"""What the terminal says first, what it says while it waits, and what an interrupt leaves."""

import json
import threading

import pytest

import trialsim
from tests.cli.test_commands import SURVIVAL
from tests.examples import blocks
from tests.support import ROOT, SCENARIOS
from trialsim import activity
from trialsim.cli import waiting
from trialsim.report import answer
from trialsim.report.views import Views
from trialsim.study import simulate
from trialsim.study.tuning.evaluator import Evaluator

SEAMLESS = str(SCENARIOS / "seamless.yaml")


@pytest.mark.slow
def test_the_readmes_command_prints_the_answer_and_one_table_on_one_screen(command):
    lines = command("run", SEAMLESS, "--workers", "1")[1].splitlines()
    assert (len(lines) <= 40, max(map(len, lines)) <= 100) == (True, True)
    assert sum(line.startswith("──") for line in lines) == 1
    assert blocks(ROOT / "README.md", "text")[0] in "\n".join(lines)


def test_it_is_the_reports_answer_and_an_option_prints_the_rest(command):
    brief, whole = (
        command("run", SURVIVAL, "--replicates", "9", *more)[1] for more in ([], ["--all"])
    )
    for sentence in answer.findings(
        Views(trialsim.simulate(trialsim.load(SURVIVAL), replicates=9))
    ):
        assert sentence in " ".join(brief.split())
    assert ("Where trials end" in brief, "Where trials end" in whole) == (False, True)


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_the_summary_comes_before_the_reports_extras(form, command, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    words = "run", SURVIVAL, "--replicates", "5", "--out", "kept", *form
    with monkeypatch.context() as patch:
        patch.setattr(simulate, "make_appendix", interrupted)
        code, early, errors = command(*words)
    assert (code, "same command resumes" in errors) == (130, True)
    assert command(*words)[:2] == (0, early)
    assert len(trialsim.load_results("kept").decision_table())


def test_a_wait_is_named_once_and_work_with_its_own_bar_is_not(monkeypatch):
    said, heard = [], threading.Event()
    monkeypatch.delenv("TRIALSIM_QUIET")
    for name, value in {"_TICK": 0.001, "_QUIET_START": 0}.items():
        monkeypatch.setattr(waiting, name, value)
    monkeypatch.setattr(
        waiting, "print", lambda text, **_: (said.append(text), heard.set()), raising=False
    )
    with waiting.announcing(), activity.doing(activity.ON_SCREEN):
        for what in ("Thinking", "Writing"):
            with activity.doing(what):
                heard.wait(60)
                heard.clear()
    assert said == ["Thinking...", "Writing..."]


@pytest.mark.slow
def test_compiling_is_an_activity(monkeypatch):
    from trialsim.stats.jit import kernel

    begun = []
    monkeypatch.setattr(activity, "begin", begun.append)
    monkeypatch.setattr(activity, "end", lambda: None)
    scope = {}
    exec("def double(x): return 2 * x", scope)  # with no file, it is never in the cache
    assert kernel("f8")(scope["double"])(1.5) == 3
    assert begun[0].startswith("Compiling")


@pytest.fixture
def third_value_is_interrupted(monkeypatch):
    tried, trials = [], Evaluator.trials

    def counted(self, point):
        if len(tried) == 2:
            raise KeyboardInterrupt
        found = trials(self, point)
        tried.append(
            (*point.values(), (found.query("truth == 'target'").outcome == "success").mean())
        )
        return found

    monkeypatch.setattr(Evaluator, "trials", counted)
    return tried


SIZE = "designs.three_looks.size"


def test_an_interrupted_calibration_prints_its_closest_value(command, third_value_is_interrupted):
    code, out, _ = command(
        "calibrate", SURVIVAL, "--tune", SIZE, "--power", "0.3", "--replicates", "40"
    )
    size, power = min(third_value_is_interrupted, key=lambda each: abs(each[1] - 0.3))
    assert (code, f"{SIZE} = {size} gives power {power:.4f}" in out) == (130, True)


def test_an_interrupted_search_prints_its_best_points(command, third_value_is_interrupted):
    words = ["--set", f"{SIZE}=60,600,900", "--maximize", "success@target", "--replicates", "20"]
    code, out, _ = command("optimize", SURVIVAL, *words)
    assert (code, "from 2 of 3 points" in out, out.splitlines()[2].split()[0]) == (130, True, "600")


def test_two_runs_are_told_apart_by_their_inputs_and_compared_even_if_not_pairs(command):
    command("run", SURVIVAL, "--replicates", "9", "--out", "a")
    edits = ["--set", "operations.dsmb.lock=2", "--set", "designs.three_looks.looks.0.events=140"]
    command("run", SURVIVAL, "--replicates", "9", "--out", "b", "--seed", "2", *edits)
    code, out, errors = command("compare", "a", "b", "--json")
    inputs = {each["input"]: each["values"] for each in json.loads(out)["inputs"]}
    assert inputs == {
        "seed": [1, 2],
        "operations.dsmb.lock": [None, 2],
        "designs.three_looks.looks.0.events": [150, 140],
    }
    assert (code, "without pairing, since they have different seeds" in errors) == (0, True)
    shown = " ".join(command("compare", "a", "b")[1].split())
    assert "operations.dsmb.lock not given 2" in shown and "same patients" not in shown
    assert "No input differs." in command("compare", "a", "a")[1]
    code, _, errors = command("compare", "a", "b", "--ignore-non-binding")
    assert (code, "compared as they are" in errors) == (2, True)

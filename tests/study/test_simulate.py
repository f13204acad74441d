import math
import subprocess
import sys

import attrs
import numpy as np
import pandas as pd
import pytest

import trialsim
from tests.support import SCENARIOS, Spy, scenario
from trialsim import Decision, Endpoint, PluginError, ScenarioError


@attrs.frozen
class Coin:
    def decide(self, look):
        coin = look.rng.random()
        return Decision.success(coin=coin) if coin < 0.2 else Decision.proceed(coin=coin, tail=True)


TOSSING = scenario(rule=Coin(), looks=[{"events": 20}, {"events": 50}])


def assert_same(one, other):
    for table in ("trials", "looks", "claims", "estimates", "tests"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [2, 7])
def test_rows_do_not_depend_on_the_workers(workers):
    alone = trialsim.simulate(TOSSING, replicates=90, seed=0)
    assert alone.looks.coin.is_unique
    assert_same(trialsim.simulate(TOSSING, replicates=90, seed=0, workers=workers), alone)


def test_a_replicate_depends_on_the_seed_and_not_on_the_others():
    many = trialsim.simulate(TOSSING, replicates=400, seed=5).trials
    pd.testing.assert_frame_equal(
        trialsim.simulate(TOSSING, replicates=38, seed=5).trials, many[:38]
    )
    assert trialsim.trace(TOSSING, replicate=37, seed=5).table.month.iloc[-1] == many.duration[37]
    other = trialsim.simulate(TOSSING, replicates=400, seed=6).trials
    assert not set(other.duration) & set(many.duration)


@pytest.mark.slow
def test_a_rule_from_a_notebook_cell_reaches_the_workers():
    cell = f"""
import attrs, trialsim
@trialsim.register("mine")
@attrs.frozen
class Mine:
    def decide(self, look):
        return trialsim.Decision.proceed(coin=look.rng.random())
s = trialsim.load({str(SCENARIOS / "survival.yaml")!r})
s = s.set("designs.three_looks.rule", {{"use": "mine"}})
one, two = (trialsim.simulate(s, replicates=30, workers=w).looks for w in (1, 2))
print(one.equals(two), one.coin.nunique())
"""
    assert subprocess.check_output([sys.executable, "-c", cell], text=True).split() == [
        "True",
        "180",
    ]


@pytest.mark.slow
def test_a_rule_from_an_installed_package(tmp_path, monkeypatch):
    (tmp_path / "lab_rules.py").write_text(
        "import trialsim\nclass Always:\n"
        "    def decide(self, look): return trialsim.Decision.success()\n"
    )
    info = tmp_path / "lab_rules-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-rules\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[trialsim.plugins]\nlab_always = lab_rules:Always\n")
    monkeypatch.syspath_prepend(tmp_path)
    results = trialsim.simulate(scenario(rule={"use": "lab_always"}), replicates=30, workers=2)
    assert set(results.trials.outcome) == {"success"}


@pytest.mark.parametrize(
    "arguments",
    [{"replicates": 0}, {"replicates": 2.5}, {"seed": -1}, {"seed": None}, {"workers": 0}],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ScenarioError, match=f"^{next(iter(arguments))}: "):
        trialsim.simulate(TOSSING, **arguments)


@attrs.frozen
class Unlucky:
    def decide(self, look):
        return Decision.proceed(x=1 / (look.number < 2 or look.rng.random() > 0.1))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_in_a_rule_names_it_and_replays(workers):
    failing = TOSSING.set("designs.design.rule", Unlucky())
    with pytest.raises(PluginError) as caught:
        trialsim.simulate(failing, replicates=100, workers=workers)
    message = str(caught.value)
    assert "rule 'Unlucky' at look 2 raised ZeroDivisionError" in message
    assert "test_simulate.py, line" in message
    with pytest.raises(PluginError, match=r"(?s)ZeroDivisionError.*look 1 action"):
        eval(message.splitlines()[-1], {"trialsim": trialsim, "scenario": failing})


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (lambda look: Decision.proceed(z=np.float64("nan")), "'z' is NaN"),
        (lambda look: "continue", "got 'continue' for a decision"),
        (lambda look: Decision.proceed(cutoff=1), "already a column"),
        (lambda look: look.data["pfs"], "unknown endpoint 'pfs'"),
        (lambda look: Decision.proceed().drop("control"), "unknown treatment arm"),
        (lambda look: Decision.proceed(x="a" if look.number == 1 else 1), "different kinds"),
        (lambda look: Decision.proceed(x=True if look.number == 1 else 0.5), "different kinds"),
    ],
)
def test_a_rule_that_breaks_the_contract_never_passes_silently(script, words):
    with pytest.raises(PluginError, match=words):
        trialsim.simulate(TOSSING.set("designs.design.rule", Spy(script)), replicates=3)


@pytest.mark.parametrize("bad", [math.nan, -1.0])
def test_a_model_that_gives_an_impossible_time_is_stopped(bad):
    class Rarely:
        def endpoints(self):
            return {"os": Endpoint("survival")}

        def outcomes(self, patients, u):
            return {"os": np.where(patients.entry > 8, bad, 1.0)}

    with pytest.raises(
        PluginError, match=r"(?s)outcome model 'Rarely'.*'os' has the value.*replicate"
    ):
        trialsim.simulate(scenario(truth=Rarely()), replicates=5)


def test_a_progress_bar_is_drawn_on_request(capsys):
    trialsim.simulate(TOSSING, replicates=20)
    assert capsys.readouterr() == ("", "")
    trialsim.simulate(TOSSING, replicates=20, progress=True)
    assert "Simulating" in capsys.readouterr().err


@pytest.mark.slow
def test_a_rule_with_state_is_noted_when_workers_would_split_it():
    class Counts:
        calls = 0

        def decide(self, look):
            self.calls += 1
            return Decision.proceed()

    with pytest.warns(trialsim.ScenarioWarning, match="Counts changes as it runs"):
        trialsim.simulate(scenario(rule=Counts()), replicates=20, workers=2)


def test_a_last_look_that_most_trials_never_reach_is_noted():
    capped = scenario(operations={"sites": [{"count": 4, "rate": 2, "cap": 10}]})
    with pytest.warns(trialsim.ScenarioWarning, match="never reach"):
        trialsim.simulate(capped, replicates=10, progress=False)

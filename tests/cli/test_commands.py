import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import trialsim
from tests.support import SCENARIOS

SURVIVAL = str(SCENARIOS / "survival.yaml")
PLUGIN = """
import attrs
import trialsim
from trialsim import Decision, Look

@trialsim.register("coin")
@attrs.frozen
class Coin:
    breaks: float = 0.0

    def decide(self, look: Look) -> Decision:
        print("chatter")
        coin = look.rng.random()
        if look.number == 2 and coin < self.breaks:
            raise KeyError("oops")
        return Decision.success(coin=coin) if coin < 0.1 else Decision.proceed(coin=coin)
"""


def with_plugin(folder, rule):
    (folder / "my coin.py").write_text(PLUGIN)
    text = (SCENARIOS / "survival.yaml").read_text()
    (folder / "a.yaml").write_text(text[: text.index("    rule:")] + f"    rule: {rule}\n")
    return "a.yaml", "--plugin", "my coin.py"


def test_the_starter_checks_and_runs_and_is_never_overwritten(command, tmp_path):
    assert command("new")[0] == 0
    assert "Design bayesian" in command("check", "scenario.yaml")[1]
    code, out, errors = command("run", "scenario.yaml", "--replicates", "20")
    assert (code, errors) == (0, "")
    assert "for frequentist and" in " ".join(out.split())
    (tmp_path / "scenario.yaml").write_text("mine")
    assert command("new")[0] == 2
    assert (tmp_path / "scenario.yaml").read_text() == "mine"


def test_json_is_the_summary(command):
    code, out, _ = command("run", SURVIVAL, "--replicates", "30", "--seed", "0", "--json")
    summary = trialsim.simulate(trialsim.load(SURVIVAL), replicates=30, seed=0).summary()
    assert code == 0
    assert pd.DataFrame(json.loads(out)["summary"]).equals(summary)


@pytest.mark.slow
def test_the_table_shows_the_summary(command):
    out = command("run", str(SCENARIOS / "seamless.yaml"), "--replicates", "10")[1]
    summary = trialsim.simulate(trialsim.load(SCENARIOS / "seamless.yaml"), replicates=10).summary()
    rows = [line for line in out.split("─\n")[1].splitlines() if line.endswith(")")]
    summary = summary.sort_values("truth", key=lambda c: pd.factorize(c)[0], kind="stable")
    for row, line in zip(summary.itertuples(), rows, strict=True):
        shown = [
            f"{row.success:.3f}",
            f"{row.false_claim:.3f}",
            f"{row.duration:.1f}",
            f"{row.patients:.0f}",
            f"{row.cost / 1e6:.1f}",
        ]
        assert row.design.replace("_", " ") in line.lower()
        assert line.split()[-10::2] == shown


@pytest.mark.slow
def test_a_plugin_file_gives_the_same_rows_on_workers(tmp_path):
    words = [sys.executable, "-m", "trialsim", "run", *with_plugin(tmp_path, "{use: coin}")]
    one, two = (
        subprocess.run(
            [*words, "--replicates", "30", "--json", "--workers", n],
            cwd=tmp_path,
            capture_output=True,
        ).stdout
        for n in "12"
    )
    assert json.loads(one)["replicates"] == 30
    assert one == two


def test_a_changed_plugin_is_refused_for_the_same_folder(command, tmp_path):
    words = "run", *with_plugin(tmp_path, "{use: coin}"), "--replicates", "5", "--out", "out"
    assert command(*words)[0] == command(*words)[0] == 0
    (tmp_path / "my coin.py").write_text(PLUGIN.replace("0.1", "0.2"))
    code, _, errors = command(*words)
    assert code == 2
    assert "different plugin source" in errors


def test_a_failing_plugin_prints_the_command_that_replays_it(command, tmp_path):
    code, _, errors = command("run", *with_plugin(tmp_path, "{use: coin, breaks: 0.05}"))
    assert code == 2
    assert "a.yaml, line 15" in errors
    assert "rule 'coin' at look 2 raised KeyError: 'oops'" in errors
    assert "my coin.py, line 15" in errors
    code, _, replayed = command(*shlex.split(errors.splitlines()[-1])[1:])
    assert code == 2
    assert replayed.startswith(errors)
    assert "look 2 cut-off" in replayed


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["run", "missing.yaml"], "cannot read it"),
        (["run", SURVIVAL, "--plugin", "missing.py"], "cannot read it"),
        (["run", SURVIVAL, "--plugin", SURVIVAL], "SyntaxError"),
        (["run", SURVIVAL, "--replicates", "0"], "1 or more"),
        (["trace", SURVIVAL, "--truth", "targte"], "Did you mean 'target'"),
        (["new", "--example", "seemless"], "Did you mean 'seamless'"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(command, words, said):
    code, out, errors = command(*words)
    assert (code, out) == (2, "")
    assert said in errors
    assert "Traceback" not in errors


def test_the_log_tells_the_trial_that_was_simulated(command):
    row = trialsim.simulate(trialsim.load(SURVIVAL), replicates=4).trials.iloc[-1]
    out = command("trace", SURVIVAL, "--truth", "target", "--replicate", "3")[1]
    assert (
        f"Outcome: {row.outcome}, after {row.duration:.2f} months and {row.patients} patients"
        in out
    )
    assert out.count("cut-off") == row.looks
    everything = command(
        "trace", SURVIVAL, "--truth", "target", "--replicate", "3", "--every-item"
    )[1]
    assert everything.count(") randomised") == row.patients


def test_names_stay_text(command, tmp_path):
    text = (SCENARIOS / "survival.yaml").read_text().replace("target:", "'[/red]:smile:':")
    (tmp_path / "a.yaml").write_text(text)
    assert "[/red]:smile:" in command("run", "a.yaml", "--replicates", "2")[1]


@pytest.mark.slow
def test_a_reader_that_has_gone_does_not_leave_the_folder_unfinished(tmp_path):
    words = ["run", str(SCENARIOS / "survival.yaml"), "--replicates", "2", "--out", str(tmp_path)]
    with subprocess.Popen(
        [sys.executable, "-m", "trialsim", *words], stdout=subprocess.PIPE
    ) as run:
        run.stdout.close()
    assert len(trialsim.load_results(tmp_path).decision_table())

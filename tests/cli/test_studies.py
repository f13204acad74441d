"""Sweeping, comparing, tuning and reporting from the command line."""

import json
import shlex

import pytest

import trialsim
from tests.cli.test_commands import SURVIVAL, with_plugin
from tests.support import SCENARIOS, scenario

RATIO = "truths.target.hazard_ratio"


def test_set_changes_one_value_and_sweeps_several(command):
    sets = ["--set", f"{RATIO}=0.6:0.8:0.1", "--set", "operations.dsmb.lock=4 weeks,0.25 years"]
    sets += ["--set", "operations.accrual={rate: [10, 50], changes_at: [6]}"]
    code, out, errors = command(
        "run", SURVIVAL, *sets, "--replicates", "5", "--truth", "target", "--json"
    )
    rows = json.loads(out)["summary"]
    assert (code, errors[:19]) == (0, "A sweep of 6 points")
    edits = {
        RATIO: 0.8,
        "operations.dsmb.lock": 3,
        "operations.accrual": {"rate": [10, 50], "changes_at": [6]},
    }
    plain = trialsim.simulate(trialsim.load(SURVIVAL).set(edits), replicates=5).summary()
    assert rows[-1]["duration"] == plain.duration[1]
    assert "hazard ratio under target" in command("run", SURVIVAL, *sets, "--replicates", "2")[1]


def test_a_failure_in_a_sweep_replays_at_its_point(command, tmp_path):
    sets = [
        "--set",
        "designs.three_looks.rule.breaks=0,0.3",
        "--set",
        "operations.reporting_lag=1 week",
    ]
    errors = command("run", *with_plugin(tmp_path, "{use: coin}"), *sets, "--replicates", "20")[2]
    assert "KeyError" in command(*shlex.split(errors.splitlines()[-1])[1:])[2]


@pytest.mark.slow
def test_a_rule_is_compared_calibrated_and_reported(command, tmp_path):
    rule = "{name: fixed, use: logrank, success: 2.5}"
    code, out, _ = command(
        "compare", SURVIVAL, "--rule", rule, "--replicates", "50", "--save", "two.yaml"
    )
    assert code == 0
    assert "How often they disagree" in out
    tune = ["--tune", "designs.fixed.rule.success", "--error", "0.1", "--replicates", "300"]
    code, out, _ = command("calibrate", "two.yaml", *tune, "--out", "tuned.yaml", "--json")
    assert trialsim.load("tuned.yaml").get(tune[1]) == json.loads(out)["calibration"][0]["value"]
    assert command("calibrate", "two.yaml", *tune, "--out", "tuned.yaml")[0] == 2
    for design in ("fixed", "three_looks"):
        command("run", "tuned.yaml", "--replicates", "20", "--design", design, "--out", design)
    assert (
        json.loads(command("compare", "fixed", "three_looks", "--json")[1])["differences"][0][
            "replicates"
        ]
        == 20
    )
    assert command("report", "fixed", "--tables", "csv")[0] == 0
    assert command("report", "fixed", "--chart", "boundaries", "--out", "b.png")[0] == 0
    assert all(
        (tmp_path / name).stat().st_size for name in ("report.html", "csv/summary.csv", "b.png")
    )


def test_optimize_writes_its_winner_or_exits_1(command, tmp_path):
    words = [
        "optimize",
        SURVIVAL,
        "--set",
        "designs.three_looks.size=60,600,900",
        "--replicates",
        "100",
    ]
    words += ["--minimize", "patients@target"]
    files = ["--out", "best.yaml", "--table", "all.csv", "--chart", "all.svg"]
    code, out, _ = command(*words, "--require", "success@target >= 0.8", *files)
    assert code == 0
    assert "Best: designs.three_looks.size = 600" in out
    assert trialsim.load("best.yaml") == trialsim.load(SURVIVAL)
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 4
    code, out, _ = command(*words, "--require", "duration@target < 1", "--out", "none.yaml")
    assert (code, (tmp_path / "none.yaml").exists()) == (1, False)
    assert "Nothing is feasible" in out


def test_the_decision_table_and_a_readout_are_printed_on_request(command):
    out = command("run", SURVIVAL, "--replicates", "30", "--decision-table", "--by", "3 years")[1]
    assert "HR 0.818" in out
    assert "ended by 3 years" in out


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["run", SURVIVAL, "--set", "truths.target.hr=1,2"], "nearest paths"),
        (["run", SURVIVAL, "--set", RATIO], "PATH=VALUE"),
        (["run", SURVIVAL, "--by", "2030-01-01"], "no start"),
        (["trace", SURVIVAL, "--set", f"{RATIO}=1,2"], "takes one"),
        (["compare", SURVIVAL], "only one design"),
        (["compare", SURVIVAL, "--rule", "postrior"], "Did you mean 'posterior'"),
        (["optimize", SURVIVAL, "--minimize", "patients"], "grid must be given"),
        (["report", "."], "not a trialsim results folder"),
    ],
)
def test_bad_input_exits_2(command, words, said):
    code, _, errors = command(*words)
    assert code == 2
    assert said in errors


def varied(tmp_path, **keys):
    trialsim.load(SURVIVAL).set(keys).save(tmp_path / "varied.yaml")
    return "varied.yaml"


def summary_of(command, *words):
    code, out, _ = command("run", *words, "--replicates", "5", "--json")
    assert code == 0
    return json.loads(out)["summary"]


def test_one_value_takes_a_path_out_of_the_files_sweep(command, tmp_path):
    swept, one = varied(tmp_path, sweep={RATIO: [0.6, 0.9]}), ["--set", f"{RATIO}=0.5"]
    assert summary_of(command, swept, *one) == summary_of(command, SURVIVAL, *one)


def test_the_rest_of_a_wildcard_is_still_swept(command, tmp_path):
    swept = varied(tmp_path, sweep={"truths.*.median": [6, 24]})
    rows = summary_of(command, swept, "--set", "truths.target.median=12")
    months = {
        t: {row["duration"] for row in rows if row["truth"] == t} for t in ("no_effect", "target")
    }
    assert len(months["no_effect"]) == 2
    assert months["target"] == {summary_of(command, SURVIVAL)[1]["duration"]}


def test_a_value_that_the_sweep_would_undo_is_refused(command, tmp_path):
    swept = varied(tmp_path, sweep={"operations.dsmb": [{"lock": 1}, {"lock": 2}]})
    code, _, error = command("run", swept, "--set", "operations.dsmb.meeting=1")
    assert code == 2 and "would undo the change to operations.dsmb.meeting" in error


def test_one_value_takes_a_path_out_of_the_files_search(command, tmp_path):
    size, alpha = "designs.three_looks.size", "designs.three_looks.rule.alpha"
    search = {"grid": {size: [300, 600], alpha: [0.01, 0.02]}, "minimize": "patients@target"}
    words = ["optimize", varied(tmp_path, optimize=search), "--replicates", "5", "--json"]
    points = json.loads(command(*words, "--set", f"{size}=60")[1])["points"]
    assert [point["patients@target"] <= 60 for point in points] == [True, True]


def test_a_caution_about_a_tuned_design_is_printed_once(command, tmp_path):
    scenario(rule={"use": "group_sequential"}).save(tmp_path / "a.yaml")
    grid = ["--set", "designs.design.rule.alpha=0.3,0.4", "--maximize", "success"]
    _, printed, said = command("optimize", "a.yaml", *grid, "--replicates", "10")
    assert (printed + said).count("up from 0.025") == 1


def test_interim_gives_power_from_a_summary(command):
    given = ["interim", SURVIVAL, "--events", "148", "--effect", "0.81"]
    code, out, _ = command(*given, "--json")
    found = trialsim.interim(trialsim.load(SURVIVAL), events=148, effect=0.81)
    assert (code, [row["chance"] for row in json.loads(out)["chances"]]) == (
        0,
        pytest.approx(found.table.chance.tolist()),
    )
    assert " ".join(command(*given)[1].split()) == " ".join(str(found).split())


@pytest.mark.slow
def test_value_is_a_measure_of_compare_and_timing(command):
    optimus = [str(SCENARIOS / "optimus.yaml"), "--truth", "belief", "--replicates", "5"]
    code, out, _ = command("compare", *optimus, "--measure", "npv")
    assert (code, "npv, M USD" in out) == (0, True)
    code, out, _ = command("timing", *optimus, "--design", "seamless", "--measure", "npv")
    assert (code, "Value added by moving one lever, in M USD" in out) == (0, True)
    code, _, errors = command("timing", SURVIVAL, "--measure", "npv")
    assert (code, "value" in errors) == (2, True)

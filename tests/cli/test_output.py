"""What commands write: whole, in the format that was named, and with users' text inert."""

import contextlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import trialsim
from tests.support import FIRST_RESULTS, SCENARIOS
from trialsim.report.charts import renderer

posix = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX limits")
STORED = str(FIRST_RESULTS)
SURVIVAL = str(SCENARIOS / "survival.yaml")
TUNE = "calibrate", SURVIVAL, "--tune", "designs.three_looks.rule.alpha", "--error", "0.025"
SEARCH = "optimize", SURVIVAL, "--set", "designs.three_looks.patients=500,600"
SEARCH += "--minimize", "duration@target", "--replicates", "4"
FILES = "--out", "s.yaml", "--table", "t.csv", "--chart", "c.svg"


def written():
    return sorted(file for file in Path().rglob("*") if file.is_file())


@pytest.mark.parametrize(
    "words",
    [
        ("report", STORED, "--out", "r.pdf"),
        ("report", STORED, "--tables", "t.xlsx"),
        ("report", STORED, "--chart", "power", "--out", "c.pdf"),
        ("new", "s.json"),
        ("run", SURVIVAL, "--out", "r.csv"),
        ("compare", SURVIVAL, "--rule", "logrank", "--save", "s.csv"),
        (*TUNE, "--out", "s.html"),
        (*SEARCH, "--out", "s.xlsx"),
        (*SEARCH, "--table", "t.xlsx"),
        (*SEARCH, "--chart", "c.jpg"),
        ("trace", SURVIVAL, "--out", "t.pdf"),
        ("timing", SURVIVAL, "--out", "t.pdf"),
        ("decide", SURVIVAL, "data.csv", "--look", "1", "--out", "look.docx"),
    ],
    ids=lambda words: f"{words[0]} {words[-1]}",
)
def test_another_formats_ending_is_refused(words, command):
    code, output, errors = command(*words)
    assert (code, output, list(Path().iterdir())) == (2, "", [])
    assert errors.startswith(f"error: {words[-1]}: ")


@pytest.mark.parametrize("name", ["t.csv.gz", "t.zip"])
def test_a_table_is_compressed_as_its_name_says(name, command):
    assert command(*SEARCH, "--table", name)[0] == 0
    assert len(pd.read_csv(name)) == 2 and b"patients" not in Path(name).read_bytes()


def test_the_python_writers_refuse_another_formats_ending(tmp_path):
    scenario, results = trialsim.load(SURVIVAL), trialsim.load_results(STORED)
    for write in (
        scenario.save,
        results.save,
        lambda file: trialsim.write_report(results, file),
        lambda file: trialsim.write_timeline(trialsim.trace(scenario), file),
    ):
        with pytest.raises(trialsim.ScenarioError, match=r"not as (one )?\.pdf"):
            write(tmp_path / "x.pdf")
    assert not list(tmp_path.iterdir())


def test_a_scenario_saved_as_json_is_json(tmp_path):
    scenario = trialsim.load(SURVIVAL).set({"name": "😀 ≥65\u00a0", "truths.target.median": 1e-5})
    scenario.save(file := tmp_path / "s.json")
    assert json.loads(file.read_text())["name"] == scenario.name
    assert trialsim.load(file) == scenario


@pytest.fixture
def full_disk():
    """Within it, the system refuses to let a file grow beyond so many bytes."""
    import resource

    @contextlib.contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@posix
@pytest.mark.parametrize(
    ("room", "words"),
    [
        (100, ("new",)),
        (100, ("trace", SURVIVAL, "--out", "t.csv")),
        (100, ("trace", SURVIVAL, "--out", "t.svg")),
        (100, ("report", STORED, "--chart", "power", "--out", "c.png")),
        # These have room for their first files, and not for the last.
        (2000, (*SEARCH, *FILES, "--require", "patients@target <= 600")),
        pytest.param(50_000, ("report", STORED, "--tables", "tables"), marks=pytest.mark.slow),
    ],
    ids=["new", "trace csv", "trace svg", "png", "optimize", "report"],
)
def test_a_full_disk_leaves_nothing_that_blocks_the_retry(room, words, command, full_disk):
    with full_disk(room):
        code, _, errors = command(*words)
    assert (code, written()) == (2, [])
    assert "Make room" in errors
    assert command(*words)[0] == 0
    assert not [file for file in written() if file.name.startswith(".")]


def test_a_search_with_nothing_to_draw_keeps_its_other_files(command):
    code, _, errors = command(*SEARCH, *FILES)
    assert (code, written()) == (2, [Path("s.yaml"), Path("t.csv")])
    assert "no trade-off" in errors


@posix
def test_a_full_disk_spares_the_file_that_would_be_replaced(tmp_path, full_disk):
    scenario = trialsim.load(SURVIVAL)
    for name, write in {
        "s.yaml": scenario.save,
        "t.html": lambda file: trialsim.write_timeline(trialsim.trace(scenario), file),
    }.items():
        write(file := tmp_path / name)
        before = file.read_bytes()
        with full_disk(100), pytest.raises(trialsim.ScenarioError, match="Make room"):
            write(file)
        assert file.read_bytes() == before


# A terminal's title and colour, Word's soft line break, a one-byte escape, and a reversal.
ACTIVE = "\x1b]0;x\x07\x1b[31m\x0b\x9b\u202e\r"
SPELLED = r"\u001b]0;x\u0007\u001b[31m\u000b\u009b\u202e\u000d"
PLUGIN = f"""
import trialsim
@trialsim.register("loud")
class Loud:
    def decide(self, look):
        said = {ACTIVE!r}
        return trialsim.Decision.proceed(**{{said: said}}).flag(said).because(said)
    def notes(self, plan):
        return [{ACTIVE!r}]
"""


def assert_inert(text):
    assert not re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]", text)
    assert SPELLED[:20] in text  # a chart shortens a long label


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """A folder with a scenario whose every name is active, its plugin and its results."""
    folder = tmp_path_factory.mktemp("named")
    looks = [{"events": 20, "name": f"l{ACTIVE}"}, {"events": 40}]
    design = {"patients": 60, "looks": looks, "rule": {"use": "group_sequential"}}
    data = {
        "name": f"n{ACTIVE}",
        "arms": ["control", f"a{ACTIVE}"],
        "operations": {"accrual": {"rate": 20}},
        "truths": {f"t{ACTIVE}": {"use": "exponential", "median": 12, "endpoint": f"e{ACTIVE}"}},
        "designs": {f"d{ACTIVE}": design, "loud": {**design, "rule": {"use": "loud"}}},
    }
    (folder / "s.json").write_text(json.dumps(data))
    (folder / "loud.py").write_text(PLUGIN)
    trialsim.load_plugin(folder / "loud.py")
    with pytest.warns(trialsim.ScenarioWarning):
        trialsim.simulate(trialsim.load(folder / "s.json"), replicates=4, out=folder / "results")
    return folder


@pytest.mark.parametrize(
    "words",
    [
        ("run", "s.json", "--replicates", "4", "--decision-table"),
        ("run", "s.json", "--truth", "misspelt"),
        ("check", "s.json"),
        ("compare", "results"),
        ("timing", "results"),
        ("trace", "s.json", "--design", "loud"),
        ("new", f"s{ACTIVE}.yaml"),
    ],
    ids=lambda words: words[0],
)
@posix
def test_no_control_character_reaches_the_terminal(words, named, command):
    shutil.copytree(named, ".", dirs_exist_ok=True)
    _, output, errors = command(*words)
    assert_inert(output + errors)


def test_json_keeps_names_as_they_are(named, command):
    _, output, _ = command("run", str(named / "s.json"), "--replicates", "2", "--json")
    assert json.loads(output)["name"] == f"n{ACTIVE}"


def test_what_python_prints_is_inert(named):
    scenario, results = trialsim.load(named / "s.json"), trialsim.load_results(named / "results")
    with pytest.raises(trialsim.ScenarioError) as refused:
        trialsim.trace(scenario, truth="misspelt")
    with pytest.warns(trialsim.ScenarioWarning) as noted:
        trialsim.simulate(scenario, replicates=1)
    for each in (
        refused.value,
        noted[0].message,
        trialsim.trace(scenario),
        trialsim.timing(results),
    ):
        assert_inert(str(each))


def test_a_terminal_still_gets_bold_type(command, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert command("run", SURVIVAL, "--replicates", "2")[1].startswith("\x1b[1mSurvival")


@pytest.mark.slow
def test_a_timeline_is_drawn_whatever_the_names(named, command, tmp_path):
    assert command("trace", str(named / "s.json"), "--out", "t.svg")[0] == 0
    trialsim.chart(trialsim.trace(trialsim.load(named / "s.json"))).save(tmp_path / "u.svg")
    for name in ("t.svg", "u.svg"):
        assert_inert("".join(ElementTree.parse(name).getroot().itertext()))


@pytest.mark.slow
def test_the_report_and_its_charts_are_drawn_whatever_the_names(named, tmp_path):
    results = trialsim.load_results(named / "results")
    trialsim.write_report(results, tmp_path / "r.html")
    assert_inert(page := (tmp_path / "r.html").read_bytes().decode())
    assert page.count("<svg") >= 8


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to `ulimit -v`")
def test_a_chart_under_a_limit_on_virtual_memory_gives_advice(tmp_path):
    limited = 'ulimit -v 6000000; exec "$@"'
    words = "-m", "trialsim", "trace", SURVIVAL, "--out", tmp_path / "t.svg"
    done = subprocess.run(
        ["bash", "-c", limited, "bash", sys.executable, *words], capture_output=True, text=True
    )
    if done.returncode == 0:
        pytest.skip("this version of vl-convert starts within the limit")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "ulimit -v unlimited" in done.stderr


@posix
def test_a_limit_within_which_the_renderer_starts_is_no_bar(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (2**50, 2**50))
    renderer.require_renderer()
    assert renderer._starts(2**50)

import json
import subprocess
import sys

import pandas as pd
import pytest

import trialsim
from tests.study.test_simulate import TOSSING, assert_same
from tests.support import SCENARIOS
from trialsim import ScenarioError, ScenarioWarning
from trialsim.study.folder import Folder

TWO = TOSSING.set("truths.other", {"use": "exponential", "median": 5})


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def results():
    return trialsim.simulate(TWO, replicates=45)


def test_saved_and_streamed_results_open_the_same(results, tmp_path):
    results.save(tmp_path / "saved")
    streamed = trialsim.simulate(TWO, replicates=45, out=tmp_path / "deep" / "streamed")
    for other in (
        streamed,
        *map(trialsim.load_results, [tmp_path / "saved", tmp_path / "deep/streamed"]),
    ):
        assert_same(other, results)
        pd.testing.assert_frame_equal(other.summary(), results.summary())
        assert other.manifest == results.manifest


def test_a_folder_opens_without_its_plugins(results, tmp_path):
    results.save(tmp_path)
    code = "import trialsim; print(trialsim.load_results('.').summary().replicates.sum())"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip()
        == "90"
    )


def test_a_run_that_is_cut_short_says_so_and_resumes(results, tmp_path, monkeypatch):
    add = Folder.add

    def interrupted(folder, replicates, made):
        if replicates.start >= 20:
            raise KeyboardInterrupt
        add(folder, replicates, made)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "add", interrupted)
        trialsim.simulate(TWO, replicates=45, out=tmp_path)
    with pytest.warns(ScenarioWarning, match="partial, with 20 of 45"):
        assert len(trialsim.load_results(tmp_path).trials) == 40
    assert_same(trialsim.simulate(TWO, replicates=45, out=tmp_path), results)


def test_more_replicates_extend_a_run_and_fewer_lose_nothing(results, tmp_path):
    trialsim.simulate(TWO, replicates=13, out=tmp_path)
    assert_same(trialsim.simulate(TWO, replicates=45, out=tmp_path), results)
    assert len(trialsim.simulate(TWO, replicates=7, out=tmp_path).trials) == 14
    assert_same(trialsim.load_results(tmp_path), results)


@pytest.mark.parametrize("name", ["thesis.docx", "manifest.json"])
def test_a_folder_that_holds_something_else_is_never_touched(name, results, tmp_path):
    (tmp_path / name).write_text("{}")
    before = contents(tmp_path)
    for place in (tmp_path, tmp_path / name):
        with pytest.raises(ScenarioError, match="never overwritten"):
            results.save(place)
        with pytest.raises(ScenarioError, match="never overwritten"):
            trialsim.simulate(TWO, replicates=2, out=place)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("other", "arguments", "words"),
    [
        (TWO, {"seed": 2}, "different seed"),
        (TWO, {"ignore_non_binding": True}, "non-binding"),
        (TWO.set("truths.other.median", 6), {}, r"(?s)different scenario.*median: 6"),
    ],
)
def test_another_run_is_refused_by_its_difference(other, arguments, words, results, tmp_path):
    results.save(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ScenarioError, match=words):
        trialsim.simulate(other, replicates=50, out=tmp_path, **arguments)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "harm", [lambda file: file.unlink(), lambda file: file.write_bytes(b"PAR1")]
)
def test_a_damaged_chunk_is_reported(harm, tmp_path):
    trialsim.simulate(TWO, replicates=30, out=tmp_path)
    harm(sorted((tmp_path / "looks").iterdir())[1])
    with pytest.raises(ScenarioError, match=r"000000010-000000020\.parquet.*missing or damaged"):
        trialsim.load_results(tmp_path)


def test_a_newer_format_says_so(results, tmp_path):
    results.save(tmp_path)
    (tmp_path / "manifest.json").write_text(json.dumps({**results.manifest, "format": 2}))
    with pytest.raises(ScenarioError, match="upgrade trialsim"):
        trialsim.load_results(tmp_path)


def test_a_scripts_rule_resumes_until_a_constant_that_it_reads_changes(tmp_path):
    script = f"""
import sys, attrs, trialsim
BOUND = float(sys.argv[1])
def bound():
    return BOUND
@attrs.frozen
class Mine:
    def decide(self, look):
        return trialsim.Decision.proceed(bound=bound())
s = trialsim.load({str(SCENARIOS / "survival.yaml")!r})
trialsim.simulate(s.set("designs.three_looks.rule", Mine()), replicates=int(sys.argv[2]), out="out")
"""
    first, more, changed = (
        subprocess.run(
            [sys.executable, "-c", script, *words], cwd=tmp_path, capture_output=True, text=True
        )
        for words in (["2.5", "2"], ["2.5", "4"], ["1", "6"])
    )
    assert (first.stderr, more.stderr) == ("", "")
    assert "never overwritten" in changed.stderr
    assert trialsim.load_results(tmp_path / "out").looks.bound.tolist() == [2.5] * 24

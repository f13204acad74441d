import errno
import itertools
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import trialsim
from tests.study.test_simulate import TOSSING, assert_same
from tests.support import SCENARIOS
from trialsim import Decision, ScenarioError, ScenarioWarning
from trialsim.study.folder import Folder

TWO = TOSSING.set("truths.other", {"use": "exponential", "median": 5})


class Tosses:
    def decide(self, look):
        return Decision.success() if look.rng.random() < 0.5 else Decision.futility()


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
        partial = trialsim.load_results(tmp_path)
    assert len(partial.trials) == 40
    assert "20 of 45 replicates (a partial run)" in repr(partial)
    assert_same(trialsim.simulate(TWO, replicates=45, out=tmp_path), results)
    partial.save(tmp_path / "copy")
    with pytest.warns(ScenarioWarning, match="partial, with 20 of 45"):
        trialsim.load_results(tmp_path / "copy")


def test_a_disk_that_fills_during_any_write_leaves_a_folder_that_resumes(tmp_path, monkeypatch):
    unbroken, real = trialsim.simulate(TOSSING, replicates=12), Path.open
    for room in range(12):  # the manifest, five files for each of two chunks, and the appendix
        writes, out = itertools.count(), tmp_path / str(room)

        def filling(file, mode="r", *more, room=room, writes=writes, **options):
            if mode == "wb" and next(writes) >= room:
                with real(file, mode) as stream:
                    stream.write(b"PAR1")
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(file, mode, *more, **options)

        with monkeypatch.context() as patch, pytest.raises(ScenarioError, match="No space left"):
            patch.setattr(Path, "open", filling)
            trialsim.simulate(TOSSING, replicates=12, out=out)
        assert not list(out.rglob("*.part"))
        with monkeypatch.context() as patch:
            patch.setattr(Folder, "finish", lambda *_, **__: None)  # slow, and adds no rows
            assert_same(trialsim.simulate(TOSSING, replicates=12, out=out), unbroken)


def test_a_chunk_that_was_cut_short_leaves_no_rows_for_another_reader(tmp_path, monkeypatch):
    write = Folder._write

    def interrupted(folder, file, data, **options):
        write(folder, file, data, **options)
        if file.parent.name == "trials" and file.name.startswith("000000010"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "_write", interrupted)
        trialsim.simulate(TOSSING, replicates=15, out=tmp_path)
    (mine := tmp_path / "trials" / "_notes.txt").touch()
    trialsim.simulate(TOSSING, replicates=25, out=tmp_path)  # its chunks end elsewhere
    assert sorted(pd.read_parquet(tmp_path / "trials").replicate) == list(range(25))
    assert mine.exists()


@pytest.mark.parametrize("stored", [250, 500])
def test_a_run_until_an_error_resumes_to_the_same_end(stored, tmp_path, monkeypatch):
    add, tossing = Folder.add, TOSSING.set("designs.design.rule", Tosses())

    def interrupted(folder, replicates, made):
        add(folder, replicates, made)
        if replicates.stop == stored:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "add", interrupted)
        trialsim.simulate(tossing, until_error=0.025, out=tmp_path)
    monkeypatch.setattr("trialsim.study.simulate.make_appendix", lambda *_: None)  # slow
    trialsim.simulate(tossing, until_error=0.025, out=tmp_path)
    resumed = trialsim.load_results(tmp_path)
    # A chance of a half has that error after 400 replicates, and so at the second check.
    assert list(resumed.trials.replicate) == list(range(500))
    assert "planned_replicates" not in resumed.manifest


def test_a_kill_before_the_first_manifest_leaves_a_folder_that_is_used(results, tmp_path):
    (tmp_path / ".lock").touch()
    (tmp_path / ".manifest.json.part").write_text('{"kind": "tri')
    results.save(tmp_path)
    assert_same(trialsim.load_results(tmp_path), results)


def test_a_run_with_no_rows_yet_opens(results, tmp_path):
    with Folder.for_run(tmp_path, results.manifest), pytest.warns(ScenarioWarning, match="0 of 45"):
        assert trialsim.load_results(tmp_path).summary().empty


def test_other_libraries_are_noted(results, tmp_path):
    with Folder.for_run(tmp_path, {**results.manifest, "versions": {"numpy": "1.0"}}):
        pass
    with pytest.warns(ScenarioWarning, match=r"begun with numpy 1\.0"):
        trialsim.simulate(TWO, replicates=2, out=tmp_path)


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


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 4] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize("harm", [Path.unlink, lambda file: file.write_bytes(b"PAR1"), flip_a_bit])
def test_a_damaged_chunk_is_reported_and_made_again(harm, results, tmp_path):
    trialsim.simulate(TWO, replicates=45, out=tmp_path)
    harm(sorted((tmp_path / "looks").iterdir())[1])
    said = r"000000010-000000020\.parquet.*missing or damaged"
    with pytest.raises(ScenarioError, match=said):
        trialsim.load_results(tmp_path)
    with pytest.warns(ScenarioWarning, match=said):
        trialsim.simulate(TWO, replicates=45, out=tmp_path)
    assert_same(trialsim.load_results(tmp_path), results)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format": 2}, "upgrade trialsim"),
        ({"format": None}, "Restore manifest.json"),
        ({"chunks": [[0, 10, {}], [20, 45, {}]]}, "list of the replicates is damaged"),
        ({"chunks": 3}, "list of the replicates is damaged"),
    ],
)
def test_a_newer_or_damaged_manifest_says_so(change, said, results, tmp_path):
    (tmp_path / "manifest.json").write_text(
        json.dumps({**results.manifest, "chunks": [], **change})
    )
    for opening in (trialsim.load_results, results.save):
        with pytest.raises(ScenarioError, match=said):
            opening(tmp_path)


@pytest.mark.slow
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

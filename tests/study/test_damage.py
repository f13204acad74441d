"""Damage to a results folder is reported as damage, by file and key, and a lock holds no grudge."""

import errno
import json
import shutil
import sys

import pytest

import trialsim
from tests.study.test_simulate import TOSSING, assert_same
from tests.support import FIRST_RESULTS
from trialsim import ScenarioError, ScenarioWarning

SWEPT = TOSSING.set("sweep", {"truths.truth.median": [6, 12]})


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    trialsim.simulate(SWEPT, replicates=3, out=(folder := tmp_path_factory.mktemp("results")))
    return folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "results")


@pytest.mark.parametrize("kept", [None, 0, 10, 300, -3], ids=lambda kept: f"{kept} bytes")
def test_a_manifest_that_is_lost_or_cut_short_is_called_damaged(kept, folder):
    file = folder / "manifest.json"
    file.unlink() if kept is None else file.write_bytes(file.read_bytes()[:kept])
    for use in (trialsim.load_results, lambda out: trialsim.simulate(SWEPT, replicates=3, out=out)):
        with pytest.raises(ScenarioError, match=r"manifest\.json: this is damaged.*Restore"):
            use(folder)


def test_a_manifest_cut_short_before_any_chunk_is_called_damaged(made, tmp_path):
    (tmp_path / "manifest.json").write_bytes((made / "manifest.json").read_bytes()[:80])
    with pytest.raises(ScenarioError, match="cut short"):
        trialsim.load_results(tmp_path)


def harmed(value, depth):
    """Copies of a mapping with one key lost or of another type, down to a depth."""
    items = value.items() if isinstance(value, dict) else list(enumerate(value))[:1]
    for key, item in items:
        inner = harmed(item, depth - 1) if depth and isinstance(item, dict | list) else ()
        for at, new in [((), [[3.5]]), *inner]:
            copy = value.copy()
            copy[key] = new
            yield (key, *at), copy
        if isinstance(value, dict):
            yield (key,), {k: v for k, v in value.items() if k != key}


def test_damage_to_any_key_of_the_manifest_is_reported(folder):
    file, opened = folder / "manifest.json", set()
    for at, manifest in harmed(json.loads(file.read_text()), 5):
        file.write_text(json.dumps(manifest))
        try:
            trialsim.load_results(folder).summary()
            opened.add(at)
        except ScenarioError as error:
            assert "damaged" in str(error) or at == ("format",)
    # A run is whole without any one of these. Folders of 0.1.0 have no doses.
    opened.discard(("doses",))
    assert {at[0] for at in opened if at[-1] != "ties"} <= {"versions", "plugins", "units"}
    assert all(at[1:] for at in opened)


@pytest.mark.parametrize(
    "change", [{"start": "soon"}, {"replicates": 2}, {"arms": []}, {"sweep": []}, {"truths": {}}]
)
def test_values_that_no_run_could_have_written_are_reported(change, folder):
    file = folder / "manifest.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(
        ScenarioError, match=rf"manifest\.json: this is damaged.*{next(iter(change))}"
    ):
        trialsim.load_results(folder)


@pytest.mark.parametrize(
    "harm",
    [
        lambda text: "{}",
        lambda text: "null",
        lambda text: text[:500],
        lambda text: text.replace('"replicates": 3', '"replicates": 8'),
    ],
)
def test_a_damaged_appendix_is_reported_and_made_again(harm, folder):
    file = folder / "appendix.json"
    file.write_text(harm(whole := file.read_text()))
    with pytest.raises(ScenarioError, match=r"appendix\.json: this is damaged"):
        trialsim.load_results(folder)
    with pytest.warns(ScenarioWarning, match=r"appendix\.json is damaged, so it is made again"):
        trialsim.simulate(SWEPT, replicates=3, out=folder)
    assert file.read_text() == whole


def test_damage_to_any_key_of_the_first_releases_appendix_is_reported(tmp_path):
    file = shutil.copytree(FIRST_RESULTS, tmp_path / "results") / "appendix.json"
    stored = json.loads(file.read_text())
    short = {key: value[:1] if isinstance(value, list) else value for key, value in stored.items()}
    for at, appendix in harmed(short, 2):
        if at[-1] != "point":  # nothing reads it
            file.write_text(json.dumps(appendix))
            with pytest.raises(ScenarioError, match=rf"appendix\.json: this is damaged.*{at[0]}"):
                trialsim.load_results(file.parent)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows locks in another way")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_a_job_that_was_killed_elsewhere_resumes(code, folder, monkeypatch):
    def flock(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    (folder / ".lock").write_text("4242\nanother-host\n")
    with pytest.warns(ScenarioWarning, match="no locks. Let no other run write there"):
        resumed = trialsim.simulate(SWEPT, replicates=5, out=folder)
    assert_same(resumed, trialsim.simulate(SWEPT, replicates=5))

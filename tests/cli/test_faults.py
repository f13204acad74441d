"""Real processes that are killed, interrupted, or denied a place to write."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

import trialsim
from tests.study.test_simulate import assert_same
from tests.support import ROOT, SCENARIOS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and modes")

# While the file `gate` exists, it stalls once the folder holds three chunks.
PLUGIN = """
import os, pathlib, time, trialsim

@trialsim.register("stalls")
class Stalls:
    def decide(self, look):
        while os.path.exists("gate") and len(list(pathlib.Path("out").glob("looks/0*"))) >= 3:
            time.sleep(0.05)
        return trialsim.Decision.proceed(coin=look.rng.random())
"""
SCENARIO = """
arms: [control, treatment]
operations: {accrual: {rate: 10}}
truths: {truth: {use: exponential, median: 12}}
designs: {design: {patients: 30, looks: [{events: 10}], rule: {use: stalls}}}
"""
WORDS = "run", "a.yaml", "--plugin", "rule.py", "--replicates", "200", "--out", "out"


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def chunks_in(folder):
    file = folder / "manifest.json"
    return len(json.loads(file.read_text())["chunks"]) if file.exists() else 0


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def stalled(tmp_path):
    """A run on two workers that has stored part of its rows, and its child processes."""
    if os.name != "posix":
        pytest.skip("this signals a process group")
    for name, text in {"rule.py": PLUGIN, "a.yaml": SCENARIO, "gate": ""}.items():
        (tmp_path / name).write_text(text)
    with (tmp_path / "errors").open("w") as errors:
        process = subprocess.Popen(
            [sys.executable, "-m", "trialsim", *WORDS, "--workers", "2"],
            cwd=tmp_path,
            stderr=errors,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    children = []
    try:
        wait_until(lambda: chunks_in(tmp_path / "out") >= 2 or process.poll() is not None)
        assert process.poll() is None, (tmp_path / "errors").read_text()
        children = psutil.Process(process.pid).children()
        assert len(children) >= 2
        yield process, children
    finally:
        for each in (process, *children):
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()


def assert_resumes(command, folder):
    with pytest.warns(trialsim.ScenarioWarning, match=r"partial, with \d+ of 200"):
        assert 20 <= len(trialsim.load_results("out").trials) < 200
    (folder / "gate").unlink()
    assert command(*WORDS)[0] == 0
    unbroken = trialsim.simulate(trialsim.load("a.yaml"), replicates=200)
    assert_same(trialsim.load_results("out"), unbroken)


@pytest.mark.slow
def test_a_second_writer_is_refused_and_a_killed_run_resumes(stalled, command, tmp_path):
    process, children = stalled
    code, _, errors = command(*WORDS)
    assert code == 2
    assert "another run is writing" in errors
    process.kill()
    process.wait()
    wait_until(lambda: all(map(has_ended, children)))
    assert_resumes(command, tmp_path)


@pytest.mark.slow
def test_ctrl_c_says_how_to_go_on(stalled, command, tmp_path):
    process, children = stalled
    # A worker that is still importing has not yet begun to ignore the signal.
    workers = [child for child in children if "popen_loky" in " ".join(child.cmdline())]
    wait_until(lambda: all(worker.num_threads() > 1 for worker in workers))
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert process.wait(300) == 130
    wait_until(lambda: all(map(has_ended, children)))
    said = "Interrupted. What is done is kept in out, and the same command resumes the run.\n"
    assert (tmp_path / "errors").read_text() == said
    assert_resumes(command, tmp_path)


@pytest.mark.slow
def test_a_read_only_install_with_no_home_runs(tmp_path):
    install = tmp_path / "install"
    shutil.copytree(ROOT / "trialsim", install / "trialsim", ignore=lambda *_: ["__pycache__"])
    folders = [path for path in install.rglob("*") if path.is_dir()]
    # Modes do not stop the superuser, but a file in the place of a cache folder does.
    for blocked in (tmp_path / "home", *(folder / "__pycache__" for folder in folders)):
        blocked.touch()
    for folder in folders:
        folder.chmod(0o555)
    before = set(tmp_path.rglob("*"))
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_C", "XDG_"))}
    environment |= {"PYTHONPATH": str(install), "HOME": str(tmp_path / "home")}
    code = (
        "import sys, trialsim; assert trialsim.__file__.startswith(sys.argv[1]);"
        "print(trialsim.simulate(trialsim.load(sys.argv[2]), replicates=3).looks.z.tolist())"
    )
    survival = SCENARIOS / "survival.yaml"
    done = subprocess.run(
        [sys.executable, "-c", code, install, survival],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    for folder in folders:
        folder.chmod(0o755)
    assert done.stderr == ""
    here = trialsim.simulate(trialsim.load(survival), replicates=3)
    assert json.loads(done.stdout) == here.looks.z.tolist()
    assert set(tmp_path.rglob("*")) == before

"""A real Dask scheduler and two worker processes, on loopback."""

import json
import os
import subprocess
import sys

import pytest

import trialsim
from tests.study.test_simulate import TOSSING, assert_same
from tests.study.test_workers import DiesOnce
from tests.support import SCENARIOS

distributed = pytest.importorskip("distributed")

SURVIVAL = str(SCENARIOS / "survival.yaml")
PLUGIN = """
import os, trialsim
from far_helper import SCALE

@trialsim.register("far")
class Far:
    def decide(self, look):
        from far_tools.shift import SHIFT
        open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.pid"), "w").close()
        return trialsim.Decision.proceed(coin=SHIFT + SCALE * look.rng.random())
"""


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.slow
def test_a_plugin_file_and_its_imports_reach_workers_that_lack_them(address, command, tmp_path):
    (tmp_path / "far.py").write_text(PLUGIN)
    (tmp_path / "far_tools").mkdir()
    (tmp_path / "far_tools" / "shift.py").write_text("SHIFT = 1000")
    words = "run", SURVIVAL, "--plugin", "far.py", "--replicates", "40", "--truth", "target"
    words += "--set", "designs.three_looks.rule={use: far}"
    for scale in (1, 100):  # the workers outlive the first run, and must forget its helper
        (tmp_path / "far_helper.py").write_text(f"SCALE = {scale}")
        sys.modules.pop("far_helper", None)
        assert command(*words, "--out", f"far{scale}", "--cluster", address)[::2] == (0, "")
        assert command(*words, "--out", f"near{scale}")[0] == 0
        far = trialsim.load_results(f"far{scale}")
        assert_same(far, trialsim.load_results(f"near{scale}"))
        assert 1000 + scale / 2 < far.looks.coin.max() < 1000 + scale
    assert {int(file.stem) for file in tmp_path.glob("*.pid")} > {os.getpid()}


@pytest.mark.slow
def test_a_rule_from_main_reaches_the_workers(address):
    script = f"""
import distributed, trialsim
class Mine:
    def decide(self, look):
        return trialsim.Decision.proceed(coin=look.rng.random())
s = trialsim.load({SURVIVAL!r}).set("designs.three_looks.rule", Mine())
with distributed.Client({address!r}) as client:
    alone = trialsim.simulate(s, replicates=30).looks
    for executor in (client, client.get_executor()):
        print(trialsim.simulate(s, replicates=30, executor=executor).looks.equals(alone))
print(alone.coin.nunique())
"""
    said = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert said.split() == ["True", "True", "180"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["compare", "--rule", "{use: logrank, success: 2.3}"],
        ["calibrate", "--tune", "designs.three_looks.rule.alpha", "--power", "0.5"],
        ["optimize", "--set", "designs.three_looks.size=500,600", "--minimize", "patients@target"],
    ],
    ids=lambda words: words[0],
)
def test_design_studies_find_the_same_on_a_cluster(words, address, command, monkeypatch):
    sent, submit = [], distributed.Client.submit
    monkeypatch.setattr(
        distributed.Client, "submit", lambda *a, **k: sent.append(1) or submit(*a, **k)
    )
    words = [*words, SURVIVAL, "--replicates", "20", "--json"]
    near, far = command(*words), command(*words, "--cluster", address)
    assert json.loads(near[1]) == json.loads(far[1])
    assert sent


def test_a_lost_workers_chunk_is_run_again(address, tmp_path):
    dying = TOSSING.set("designs.design.rule", DiesOnce(os.getpid(), str(tmp_path / "died")))
    with distributed.Client(address, set_as_default=False) as client:
        results = trialsim.simulate(dying, replicates=200, executor=client)
    assert (tmp_path / "died").exists()
    assert_same(results, trialsim.simulate(dying, replicates=200))


def test_without_dask_it_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, errors = command("run", SURVIVAL, "--cluster", "tcp://127.0.0.1:1")
    assert code == 2
    assert 'pip install ".[cluster]"' in errors


@pytest.mark.parametrize(
    ("given", "said"), [("tcp://127.0.0.1:1", "cannot connect"), ("", "empty")]
)
def test_a_scheduler_that_is_not_there_is_named(given, said, command, monkeypatch):
    def refuse(*_, **__):
        raise OSError("Timed out")

    monkeypatch.setattr(distributed, "Client", refuse)
    code, _, errors = command("run", SURVIVAL, "--cluster", given)
    assert code == 2
    assert said in errors

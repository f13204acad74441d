"""The example package in docs/, found through the entry points that it declares."""

import json
import os
import shlex
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import trialsim
from tests.examples import blocks
from tests.support import ROOT

PACKAGE = ROOT / "docs" / "plugin-package"
# Run apart, so that its plugins are not left registered here.
SESSION = """
import json, sys
import numpy as np, trialsim
from tests.support import Spy
from trialsim.cli import main
for words in json.loads(sys.argv[1]):
    sys.argv = [*words, "--replicates", "400", "--workers", "1"]
    try:
        main()
    except SystemExit as exit:
        assert not exit.code, words
scenario = trialsim.load("both.yaml")
model, rule = scenario.truths["target"], scenario.designs["net_benefit"].rule
trialsim.check_plugin(model), trialsim.check_plugin(rule)
spy = Spy()
watched = scenario.set("designs.net_benefit.observers", [spy])
looks = trialsim.simulate(watched, replicates=1, designs=["net_benefit"], truths=["target"]).looks
os = spy.looks[0].data["os"]
np.savez("look.npz", time=os.time, event=os.event, arm=os.arm, statistic=looks.statistic[0])
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the page's commands have been run, beside the metadata that pip would write."""
    folder = tmp_path_factory.mktemp("installed")
    project = tomllib.loads((PACKAGE / "pyproject.toml").read_text("utf-8"))["project"]
    (info := folder / "acme_trials-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    with (info / "entry_points.txt").open("w") as file:
        for group, points in project["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, points.items()), sep="\n", file=file)
    script = blocks(ROOT / "docs" / "how-to" / "packaging-a-plugin.md", "sh")[-1]
    commands = [
        [str(ROOT / word) if word.startswith("docs/") else word for word in shlex.split(line)]
        for line in script.splitlines()
    ]
    done = subprocess.run(
        [sys.executable, "-B", "-c", SESSION, json.dumps(commands)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (folder, PACKAGE, ROOT)))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.slow
def test_the_calibrated_rule_holds_its_error_and_the_results_open_without_the_package(folder):
    summary = trialsim.load_results(folder / "results").summary().set_index(["design", "truth"])
    null, target = (summary.loc["net_benefit", truth] for truth in ("no_effect", "target"))
    assert (null.success_is, target.success_is) == ("type I error", "power")
    assert null.success < 0.025 + 4 * np.sqrt(2 * 0.025 * 0.975 / 400) < target.success


@pytest.mark.slow
def test_the_statistic_counts_pairs(folder):
    with np.load(folder / "look.npz") as look:
        time, event, arm, statistic = (look[key] for key in look.files)
    outlives = (time[:, None] > time + 1) & event
    net = outlives[arm == 1][:, arm == 0].mean() - outlives[arm == 0][:, arm == 1].mean()
    assert statistic == pytest.approx(net)

"""The scenario on the page for rpact's users gives the rpact figures that the page prints."""

import re

import numpy as np
import pytest

import trialsim
from tests.examples import blocks
from tests.support import ROOT

PAGE = ROOT / "docs" / "tutorials" / "from-rpact-and-simtrial.md"


def test_the_translation_agrees_with_rpact(tmp_path):
    (tmp_path / "trial.yaml").write_text(blocks(PAGE, "yaml")[0], "utf-8")
    ours = trialsim.simulate(trialsim.load(tmp_path / "trial.yaml"), replicates=1000).summary()
    rows = re.findall(r"\| `(\w+)` \| ([\d.]+) \| [\d.]+ \(", PAGE.read_text("utf-8"))
    assert len(rows) == 6
    for column, theirs in rows:
        error = ours[f"{column}_se"][0] * (1 + 1000 / 10_000) ** 0.5
        assert abs(ours[column][0] - float(theirs)) <= 4 * error, column


def first_look_gaps(scenario, replicates=1000):
    """In errors, from the shares that rpact 4.4.0 gives for the page's call."""
    results = trialsim.simulate(scenario, replicates=replicates)
    first, second = (results.looks[results.looks.look == k] for k in (1, 2))
    counts = [(first.action == action).sum() for action in ("success", "futility")]
    counts += [second.open_arms.str.contains(arm).sum() for arm in scenario.arms[1:]]
    theirs = np.array([0.02595, 0.0134, 0.2072, 0.44205, 0.77195])
    error = np.sqrt(theirs * (1 - theirs) * (1 / replicates + 1 / 20_000))
    return np.abs(np.array(counts) / replicates - theirs) / error


@pytest.mark.slow
def test_the_selection_agrees_with_rpact_only_with_its_defaults_written_out(tmp_path):
    (tmp_path / "trial.yaml").write_text(blocks(PAGE, "yaml")[1], "utf-8")
    scenario = trialsim.load(tmp_path / "trial.yaml")
    assert first_look_gaps(scenario).max() <= 4
    on_z = scenario.set("designs.selection.stages.first.rule.1.scale", None)
    first_win = scenario.set(
        "designs.selection.stages.*.rule", {"use": "closed_test", "weights": [1, 1]}
    )
    assert first_look_gaps(on_z, 400)[2:].max() > 4
    assert first_look_gaps(first_win, 100)[0] > 4

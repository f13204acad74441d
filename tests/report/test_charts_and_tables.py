import csv
import re

import pandas as pd
import pytest

import trialsim
from tests.engine.helpers import DOSES
from tests.report.conftest import NAMES
from tests.support import FAULTS, SCENARIOS, scenario
from trialsim import ScenarioError
from trialsim.report.answer import findings
from trialsim.report.cells import estimate
from trialsim.report.views import Views


def drawn(chart):
    spec = chart.to_dict()
    return pd.DataFrame(spec["data"].get("values") or spec["datasets"][spec["data"]["name"]])


def test_a_chart_saves_as_svg_and_png(awkward, tmp_path):
    for name, start in (("a.svg", b"<svg"), ("a.png", b"\x89PNG")):
        trialsim.chart(awkward, "stopping").save(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_charts_hold_the_runs_own_numbers(awkward):
    summary = awkward.summary().set_index(["design", "truth"])
    assert drawn(trialsim.chart(awkward, "power")).value.tolist() == summary.success.tolist()
    shares = drawn(trialsim.chart(awkward, "stopping")).groupby("truth").share.sum()
    assert shares.tolist() == pytest.approx([2, 2])
    medians = drawn(trialsim.chart(awkward, "duration")).query("y == 0.5")
    for row in medians.itertuples():
        trials = awkward.trials[
            (awkward.trials.design == row.design) & (awkward.trials.truth == row.truth)
        ]
        assert row.x == pytest.approx(sorted(trials.duration)[59], abs=1e-3)


def test_a_sweep_gives_power_curves():
    sweep = {"truths.target.hazard_ratio": [0.6, 0.7, 0.8], "designs.*.size": [300, 600]}
    swept = trialsim.load(SCENARIOS / "survival.yaml").set("sweep", sweep)
    results = trialsim.simulate(swept, replicates=10, truths=["target"], progress=False)
    curves = drawn(trialsim.chart(results, "power"))
    assert set(curves.line) == {"300", "600"}
    assert curves.x.tolist() == [0.6, 0.6, 0.7, 0.7, 0.8, 0.8]
    assert drawn(trialsim.chart(results, "patients", point=4)).x.max() == 300


@pytest.mark.parametrize(
    ("name", "words"),
    [("powr", "Did you mean 'power'"), ("differences", "two designs"), ("roc", "observer")],
)
def test_a_chart_that_cannot_be_drawn_says_why(name, words):
    with pytest.raises(ScenarioError, match=words):
        trialsim.chart(trialsim.simulate(scenario(), replicates=2), name)


def test_exported_names_stay_text_and_numbers_stay_numbers(awkward, tmp_path):
    trialsim.export_tables(awkward, tmp_path, rows=True)
    assert len(list(tmp_path.glob("*.csv"))) == 13
    for file in tmp_path.glob("*.csv"):
        with file.open(encoding="utf-8-sig", newline="") as stream:
            assert not any(cell.startswith("=") for row in csv.reader(stream) for cell in row)
    read = pd.read_csv(tmp_path / "differences.csv")
    assert read.truth.tolist() == ["'=1+1", NAMES[3]]
    assert read.duration.tolist() == pytest.approx(trialsim.compare(awkward).duration.tolist())
    assert read.success.dtype == float
    assert pd.read_csv(tmp_path / "looks.csv").z.min() < 0
    with pytest.raises(ScenarioError, match="never overwritten"):
        trialsim.export_tables(awkward, tmp_path)


@pytest.mark.parametrize(
    ("error", "shown"),
    [(0.3, "33.7 (0.3)"), (0.097, "33.7 (0.1)"), (0.004, "33.7 (0.004)"), (0, "33.7 (0.0)")],
)
def test_an_error_never_rounds_to_nothing(error, shown):
    assert estimate("x", 1)({"x": 33.68, "x_se": error}) == shown


def test_a_subject_has_a_main_chart_and_wrong_options_are_named(awkward):
    assert trialsim.chart(awkward).to_dict() == trialsim.chart(awkward, "power").to_dict()
    with pytest.raises(ScenarioError, match=r"no option 'pont'\. It takes point"):
        trialsim.chart(awkward, "stopping", pont=1)
    with pytest.raises(ScenarioError, match="no point 1"):
        trialsim.chart(awkward, "stopping", point=1)
    with pytest.raises(ScenarioError, match=r"cannot draw a str.*Results"):
        trialsim.chart("results")


def test_hypotheses_that_share_a_look_have_a_panel_each_for_their_bounds():
    made = trialsim.load(SCENARIOS / "two_populations.yaml")
    drawn = trialsim.chart(trialsim.simulate(made, replicates=3, truths=["target"]), "boundaries")
    assert set(re.findall(r'"graph, target([^"]*)"', drawn.to_json())) == {
        f": {name}" for name in ("pfs in high", "os in high", "pfs", "os")
    }


def test_the_cases_of_a_bound_share_one_labelled_mark_and_the_legend_has_only_what_is_drawn():
    made = trialsim.load(FAULTS / "pfs-then-os.yaml")
    chart = trialsim.chart(trialsim.simulate(made, replicates=3, truths=["both"]), "boundaries")
    assert drawn(chart).query("part == 'bound' and look == 2").label.tolist() == ["1.96 to 2.05"]
    assert "futility" not in chart.to_json()


def test_headings_speak_of_required_claims_and_right_arms_only_where_there_are_such():
    made = scenario(
        arms=DOSES,
        truth={"models": [{"use": "exponential", "median": 12, "hazard_ratio": 0.7}]},
        looks=[{"events": 20, "rule": {"use": "select_arms"}}, {"events": 50}],
        rule={"use": "closed_test"},
    )
    named = made.set({"truths.truth.right_arms": ["low"], "designs.design.requires": ["os"]})
    plain, told = (Views(trialsim.simulate(each, replicates=3)) for each in (made, named))
    assert [list(each.hypotheses())[1].headers[-1] for each in (plain, told)] == [
        "all",
        "those required",
    ]
    assert next(plain.selection()).title.endswith("the best is on the final endpoint")
    assert next(told.selection()).title.endswith("the best is low under truth, by right_arms")
    assert "Success is winning os on any arm." in findings(plain)[0]
    assert "Success is winning os on any arm." in findings(told)[0]

import html
import re
import shlex
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

import trialsim
from tests.report.browser import needs_browser, opened
from tests.report.conftest import NAMES
from tests.support import SCENARIOS, narrowed, scenario
from trialsim import ScenarioError
from trialsim.study.results import Results, stored

CHARTS = "overview", "design-1", "power", "stopping", "duration", "patients", "differences"
CHARTS += "boundaries", "roc", "time_split", "enrolment", "events", "tornado"
DOSE_CHARTS = "dose_response", "allocation", "selection"


@pytest.mark.slow
@needs_browser
def test_in_a_browser_charts_are_drawn_and_nothing_leaves_the_page(awkward, tmp_path):
    trialsim.write_report(awkward, tmp_path / "report.html")
    with opened(tmp_path / "report.html") as page:
        for name in CHARTS:
            drawn = page.locator(f"#chart-{name} > svg")
            assert drawn.bounding_box()["height"] > 80, name
            assert drawn.locator(".role-mark path, .role-mark line").count() >= 4, name
        assert page.locator("h1").inner_text() == NAMES[2]
        assert page.locator("script, img, b").count() == 0
        for name in NAMES:
            assert name in page.locator("#chart-power").text_content()
            assert name in page.locator("table").first.inner_text()
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 673, "height": 1000})  # A4, less the margins
        too_wide = (
            "[...document.querySelectorAll('svg')].some(e => e.getBoundingClientRect().right > 674)"
        )
        assert not page.evaluate(too_wide)


@pytest.mark.slow
def test_a_run_with_doses_has_their_charts(tmp_path):
    made = narrowed(trialsim.load(SCENARIOS / "dose_finding.yaml"), "plain", "emax")
    trialsim.write_report(trialsim.simulate(made, replicates=5), tmp_path / "report.html")
    with opened(tmp_path / "report.html") as page:
        for name in DOSE_CHARTS:
            assert "0.5 mg" in page.locator(f"#chart-{name} > svg").text_content(), name


@pytest.mark.slow
def test_its_figures_are_the_summarys(awkward, tmp_path):
    trialsim.write_report(awkward, tmp_path / "report.html")
    text = html.unescape(re.sub(r"<[^>]+>", " ", (tmp_path / "report.html").read_text("utf-8")))
    for row in awkward.summary().itertuples():
        assert f"{row.success:.4f} ({row.success_se:.4f})" in text
    assert "HR 0.818" in text  # exp(−2 × 2.012 / √400)


@pytest.mark.slow
def test_the_command_in_it_reruns_it(tmp_path):
    swept = trialsim.load(SCENARIOS / "starter.yaml").set(
        "sweep", {"truths.target.hazard_ratio": [0.6, 0.8]}
    )
    options = {"replicates": 15, "seed": 4, "truths": ["target"], "also_ignore_non_binding": True}
    trialsim.write_report(
        trialsim.simulate(swept, **options, progress=False), tmp_path / "first.html"
    )
    first = (tmp_path / "first.html").read_text("utf-8")
    *_, commands, text = map(html.unescape, re.findall(r"(?s)<pre>(.*?)</pre>", first))
    (tmp_path / "scenario.yaml").write_text(text, "utf-8")
    for command in commands.splitlines():
        subprocess.run(
            [sys.executable, "-m", *shlex.split(command)],
            cwd=tmp_path,
            check=True,
            capture_output=True,
        )
    assert (tmp_path / "report.html").read_text("utf-8") == first


@pytest.mark.slow
def test_a_report_on_100_000_replicates_is_small(awkward, tmp_path):
    """The rows are copies, with a little noise so that no two durations are alike."""
    copies, rng = 100_000 // 120 + 1, np.random.default_rng(0)

    def repeated(name):
        table = stored(awkward).table(name)
        table = pa.concat_tables([table] * copies)
        shift = np.repeat(np.arange(copies) * 120, len(table) // copies)
        changes = {"replicate": table["replicate"].to_numpy() + shift}
        for column in {"duration", f"{NAMES[1]}.z"} & set(table.column_names):
            changes[column] = table[column].to_numpy() + rng.normal(0, 0.01, len(table))
        for column, values in changes.items():
            table = table.set_column(table.column_names.index(column), column, pa.array(values))
        return table

    large = Results({**awkward.manifest, "replicates": 100_000}, repeated, stored(awkward).appendix)
    trialsim.write_report(large, tmp_path / "report.html")
    assert len(large.trials) == 400_000
    assert (tmp_path / "report.html").stat().st_size < 5_000_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {
            "arms": ["only"],
            "truth": {"use": "binary", "probability": 0.3},
            "looks": [{"readings": 9}],
        },
        {"looks": [{"month": month} for month in range(1, 9)]},
        {"operations": {"accrual": {"rate": [0.001, 0], "changes_at": [1]}}},
    ],
    ids=["one arm", "many looks", "no patients"],
)
def test_odd_runs_of_one_replicate_have_reports(arguments, tmp_path):
    trialsim.write_report(
        trialsim.simulate(scenario(**arguments), replicates=1), tmp_path / "r.html"
    )
    assert 'id="chart-power"' in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.slow
def test_it_replaces_a_report_and_no_other_file(tmp_path):
    results = trialsim.simulate(scenario(), replicates=2)
    for _ in range(2):
        trialsim.write_report(results, tmp_path / "report.html")
    (tmp_path / "mine.html").write_text("<p>mine</p>")
    with pytest.raises(ScenarioError, match="never overwritten"):
        trialsim.write_report(results, tmp_path / "mine.html")
    assert (tmp_path / "mine.html").read_text() == "<p>mine</p>"

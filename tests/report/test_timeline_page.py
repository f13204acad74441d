import html
import re
from xml.etree import ElementTree

import altair as alt
import pytest
import vl_convert

import trialsim
from tests.report.browser import needs_browser, opened
from tests.report.conftest import NAMES
from tests.support import ROOT, SCENARIOS, Proceed, Spy, scenario
from trialsim import Decision, ScenarioError
from trialsim.report.charts.svg import svg_of

BOLD, FORMULA, SCRIPT, QUOTED = NAMES
SEAMLESS = trialsim.load(SCENARIOS / "seamless.yaml")


def words(chart):
    svg = vl_convert.vegalite_to_svg(chart.to_dict())
    return html.unescape(" ".join(re.findall(r">([^<]+)<", svg)))


@pytest.fixture(scope="module")
def named():
    """Two designs, in which every name would be markup or would end a script."""
    rule = Spy(lambda look: Decision.proceed().because(f"<!-- {BOLD}"))
    stages = [
        {"name": BOLD, "patients": 60, "looks": [{"name": SCRIPT, "events": 20}]},
        {"name": FORMULA, "patients": 60, "looks": [{"events": 70}], "white_space": 5},
    ]
    operations = {
        "sites": [{"count": 9, "rate": 1, "opens": {"draw": "uniform", "low": 0, "high": 6}}],
        "reporting_lag": 2,
        "dsmb": {"lock": 1, "meeting": 0.5, "action": 0.2},
    }
    one = scenario(
        arms=(BOLD, QUOTED),
        operations=operations,
        stages=stages,
        rule=rule,
        top={"name": SCRIPT, "start": "2027-01-01"},
    )
    short = {"patients": 50, "looks": [{"events": 30}], "rule": Proceed()}
    return one.set("designs", {QUOTED: one.designs["design"], "short": short})


@pytest.mark.slow
@needs_browser
def test_in_a_browser_the_slider_and_the_views_show_the_results_numbers(named, tmp_path):
    traces = [trialsim.trace(named, design=design, replicate=1) for design in named.designs]
    trialsim.write_timeline(traces[0], tmp_path / "t.html", beside=traces[1])
    results = trialsim.simulate(named, replicates=2)
    trial, look = results.trials.iloc[1], results.looks.query("replicate == 1").iloc[0]
    with opened(tmp_path / "t.html") as page:
        slider = page.locator("#month")

        def shown():
            view = page.locator("[name=view]:checked").get_attribute("value")
            page.wait_for_selector(f"#chart[data-stop='{slider.input_value()}'][data-view={view}]")
            return " ".join(page.locator("#chart text").all_text_contents())

        assert f"{trial.outcome} after {trial.duration:.1f} months" in shown()
        assert f"{trial.patients} randomised" in shown()
        assert "Jan 2027" in shown()
        assert all(name in shown() for name in NAMES)
        assert page.locator("img, b").count() == 0
        assert page.title() == f"{SCRIPT}: timeline"

        marks = page.locator("#chart .role-mark path").count()
        slider.fill("0")
        assert " 0 randomised" in shown()
        assert page.locator("#chart .role-mark path").count() < marks / 2
        page.get_by_text("What the DSMB saw").first.click()
        assert "No data cut has reached the DSMB yet" in shown()
        for _ in range(2):  # the cut-off, then the lock
            page.click("#next")
        assert f"What the DSMB saw in month {look.locked:.1f}" in shown()
        assert f"{look.patients} randomised" in shown()
        assert f"{look.events} os in the cut" in shown()
        page.click("#next")
        assert "<!--" in shown()
        page.get_by_text("What the sponsor knew").first.click()
        assert "<!--" not in shown()
        assert "occurred" not in shown()
        page.click("#back")
        assert f"What the sponsor knew in month {look.locked:.1f}" in shown()
        before = int(slider.input_value())
        page.click("#play")
        page.wait_for_function(
            f"() => document.querySelector('#chart').dataset.stop > {before + 1}"
        )


def test_a_still_picture_has_the_looks_numbers_and_is_valid_vega_lite():
    options = {"replicates": 1, "designs": ["seamless"], "truths": ["high_dose_works"]}
    look = trialsim.simulate(SEAMLESS, **options).looks.iloc[0]
    trace = trialsim.trace(SEAMLESS, truth="high_dose_works")
    drawn = trialsim.chart(trace, month=look.acted, view="dsmb")
    said = words(drawn)
    assert f"{look.events} pfs in the cut" in said
    assert f"Overrun: {look.overrun} patients" in said
    assert "Look 2" not in said
    alt.HConcatChart.validate({**drawn.to_dict(), "datasets": {}})


@pytest.mark.parametrize(
    "arguments",
    [
        {
            "arms": ["only"],
            "truth": {"use": "binary", "probability": 0.3},
            "looks": [{"readings": 9}],
        },
        {"looks": [{"month": month} for month in range(1, 21)]},
        {"operations": {"accrual": {"rate": [0.001, 0], "changes_at": [1]}}},
        {"operations": {"accrual": {"over": 0}}, "looks": [{"patients": 100}]},
    ],
    ids=["one arm", "many looks", "no patients", "no time"],
)
def test_odd_trials_are_drawn(arguments, tmp_path):
    source = scenario(**arguments)
    trace, trial = trialsim.trace(source), trialsim.simulate(source, replicates=1).trials.iloc[0]
    assert f"{trial.patients} randomised" in words(trialsim.chart(trace))
    trialsim.write_timeline(trace, tmp_path / "t.html")
    spec = re.search(r"const spec = (.*)", (tmp_path / "t.html").read_text("utf-8"))[1]
    assert not re.search(r"NaN|Infinity", spec)


def test_the_picture_does_not_grow_with_the_trial():
    def rows(patients):
        source = scenario(
            patients=patients, operations={"accrual": {"over": 12}}, looks=[{"month": 30}]
        )
        datasets = trialsim.chart(trialsim.trace(source)).to_dict()["datasets"]
        return sum(map(len, datasets.values()))

    assert rows(5000) < 1.1 * rows(100)


def test_it_replaces_a_timeline_and_no_other_file(tmp_path):
    trace = trialsim.trace(scenario())
    for _ in range(2):
        trialsim.write_timeline(trace, tmp_path / "t.html")
    with pytest.raises(ScenarioError, match="not a report"):
        trialsim.write_report(trialsim.simulate(scenario(), replicates=1), tmp_path / "t.html")
    (tmp_path / "mine.html").write_text("<p>mine</p>")
    with pytest.raises(ScenarioError, match="not a timeline"):
        trialsim.write_timeline(trace, tmp_path / "mine.html")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"view": "dmsb"}, "Did you mean 'dsmb'"),
        ({"month": -1}, "month"),
        ({"beside": "separate"}, "what trialsim.trace returns"),
    ],
)
def test_bad_options_are_named(options, said):
    with pytest.raises(ScenarioError, match=said):
        trialsim.chart(trialsim.trace(scenario()), **options)


def test_the_timings_charts_hold_its_numbers(named):
    timing = trialsim.timing(named, replicates=5)
    said = words(trialsim.chart(timing))
    assert all(f"{months:.1f}" in said for months in timing.split().duration)
    for name, column, table in (
        ("enrolment", "q95", timing.fans().query("counted == 'patients'").q95),
        ("events", "q50", timing.fans().query("counted == 'events'").q50),
        ("tornado", "months", [*timing.tornado().less, *timing.tornado().more]),
    ):
        [rows] = trialsim.chart(timing, name).to_dict()["datasets"].values()
        assert [row[column] for row in rows] == pytest.approx(list(table))


def test_a_still_picture_has_no_key_or_panel_that_it_does_not_use():
    trace = trialsim.trace(scenario(operations={"reporting_lag": 6}))
    assert "not yet reported" in words(trialsim.chart(trace))
    at_the_start = words(trialsim.chart(trace, month=0))
    assert "not yet reported" not in at_the_start
    assert "Stage" not in at_the_start


def test_a_shortened_svg_keeps_every_word(named):
    drawn = trialsim.chart(trialsim.trace(named.set("name", 'x d="1.23456" class="y"')))
    whole, short = vl_convert.vegalite_to_svg(drawn.to_dict()), svg_of(drawn)
    assert [*ElementTree.XML(short).itertext()] == [*ElementTree.XML(whole).itertext()]
    assert len(short) < 0.7 * len(whole)


def test_the_picture_in_the_docs_has_the_words_that_its_command_draws():
    one, other = (
        trialsim.trace(SEAMLESS, design=design, truth="high_dose_works", replicate=1)
        for design in ("seamless", "separate")
    )
    kept = ElementTree.parse(ROOT / "docs/images/timeline.svg").getroot()
    assert " ".join(kept.itertext()) == words(trialsim.chart(one, beside=other))

"""The pages as a student gets them, without a browser."""

import base64
import re
from xml.etree import ElementTree

import attrs
import pytest

import trialsim
from tests.report.conftest import NAMES
from tests.teach.support import figure
from trialsim import ScenarioError
from trialsim.teach import builder, charts, screen
from trialsim.teach.builder import BUILDER
from trialsim.teach.lessons import LESSONS
from trialsim.teach.page import Answer


def words_in_charts(html):
    pictures = re.findall(r'base64,([^"]*)', html)
    return " ".join(
        w for each in pictures for w in ElementTree.XML(base64.b64decode(each)).itertext()
    )


@pytest.mark.parametrize("page", screen.PAGES.values(), ids=screen.PAGES)
def test_the_download_loads_as_the_scenario_on_the_page(page, tmp_path):
    name, text = screen.scenario_file(page, page.settings(), 5)
    (tmp_path / name).write_text(text, "utf-8")
    assert trialsim.load(tmp_path / name) == page.scenario(page.settings())
    assert f"trialsim trace {name} --seed 5" in text


def test_the_builders_numbers_are_those_of_the_results():
    settings = BUILDER.settings(sites=60, lag=0, scans=0)
    results = trialsim.simulate(BUILDER.scenario(settings), replicates=builder.MANY, seed=3)
    summary, first = results.summary().iloc[0], results.trials.iloc[0]
    many = builder.answer(settings, 3, "Many trials")
    assert figure(many, "months, on average")[0] == round(summary.duration, 1)
    assert figure(many, "power")[0] == round(100 * summary.success)
    one = words_in_charts(screen.shown(lambda: builder.answer(settings, 3, "What was true")))
    assert f"{first.outcome} after {first.duration:.1f} months" in one


@pytest.mark.parametrize("key", BUILDER.sliders)
def test_each_slider_moves_the_end(key):
    slider = BUILDER.sliders[key]
    moved = BUILDER.settings(**{key: slider.start + 2 * slider.step})
    ends = {
        tuple(trialsim.simulate(BUILDER.scenario(each), replicates=2).trials.duration)
        for each in (BUILDER.settings(), moved)
    }
    assert len(ends) == 2


@pytest.mark.parametrize(
    ("key", "moved", "said"),
    [
        ("trial", {"sites": 0}, "With no sites"),
        ("trial", {"rate": 0}, "nobody ever enrols"),
        ("trial", {"sites": 5, "rate": 0.05}, "about 150 years"),
        ("trial", {"patients": 100}, "100 patients can never give 300 events"),
        ("enrolment", {"sites": 0}, "With no sites"),
        ("events", {"events": 410}, "400 patients can never give 410 events"),
        ("overrun", {"rate": 0}, "nobody ever enrols"),
        ("seamless", {"rate": 0}, "nobody ever enrols"),
    ],
)
def test_an_impossible_trial_gets_a_sentence(key, moved, said):
    page = screen.PAGES[key]
    with pytest.raises(ScenarioError, match=said):
        page.scenario(page.settings(**moved))


def corners(page, **lifted):
    """Every slider at its top, and at the lowest setting that makes a trial."""
    sliders = page.sliders.items()
    lowest = {key: each.low or each.step * (key in ("sites", "rate")) for key, each in sliders}
    return [
        lowest | lifted,
        {key: min(s.high, 400) if key == "events" else s.high for key, s in sliders},
    ]


@pytest.mark.slow
@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.key)
def test_a_lesson_is_answered_at_the_ends_of_its_sliders(lesson):
    for settings in corners(lesson, **{"sites": 20} if "sites" in lesson.sliders else {}):
        html = screen.shown(lambda settings=settings: lesson.answer(settings, 1))
        assert html.count("<img") == 2
        text = re.sub("<[^>]*>", " ", html) + words_in_charts(html)
        assert not re.search(r"\b(nan|inf)\b", text, re.IGNORECASE)


@pytest.mark.parametrize("view", ["What the DSMB saw", *builder.SUMMARIES])
def test_the_smallest_trial_is_drawn(view):
    smallest, _ = corners(BUILDER, rate=1)
    assert "<img" in screen.shown(lambda: builder.answer(smallest, 1, view, 0))


def test_a_target_that_dropouts_put_out_of_reach_is_explained():
    answer = builder.many_trials(BUILDER.settings(patients=100, events=100, hazard_ratio=0.4), 1)
    assert "dropouts left too few patients to reach 100 events" in answer.sentences[-1]


@pytest.mark.parametrize("given", ["", "-1", "1.5", "one", "1" * 10, None, "٣"])
def test_a_bad_seed_gets_a_sentence(given):
    with pytest.raises(ScenarioError, match="whole number from 0"):
        screen.seed_from(given)


@pytest.mark.parametrize("name", NAMES[::2])
def test_text_stays_text(name):
    chart = charts.titled(charts.bars({name: {name: 1}}, name), name, name)
    answer = Answer(figures={name: name}, sentences=[name], charts=[[chart]], basis=name)
    pages = [
        screen.shown(lambda: answer),
        screen.introduction(attrs.evolve(BUILDER, question=name, background=name, task=name)),
        screen.problem(ScenarioError(name)),
    ]
    assert not any(name in page for page in pages)
    assert all("&lt;" in page for page in pages)
    assert name in words_in_charts(pages[0])

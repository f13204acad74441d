"""The pages as a student gets them, without a browser."""

import re

import attrs
import pytest

import trialsim
from tests.report.conftest import NAMES
from tests.teach.support import figure, settings_of, words_in_charts
from trialsim import ScenarioError
from trialsim.teach import charts, screen, trial_views
from trialsim.teach.builder import BUILDER
from trialsim.teach.classroom import Visit, pages_of, seed_from
from trialsim.teach.page import Answer

PAGES = pages_of()


def downloaded(address, folder):
    name, text = Visit(PAGES, address).scenario_file()
    (folder / name).write_text(text, "utf-8")
    assert f"trialsim trace {name} --seed 5" in text
    return trialsim.load(folder / name)


@pytest.mark.parametrize("key", [key for key in PAGES if key != "dsmb"])
def test_the_download_loads_as_the_scenario_on_the_page(key, tmp_path):
    page = PAGES[key]
    name, slider = list(page.sliders.items())[-1]
    moved = slider.start + slider.step
    address = {"page": key, "seed": "5", f"{key}.{name}": str(moved)}
    assert downloaded(address, tmp_path) == page.scenario(settings_of(page, **{name: moved}))


def test_the_games_scenario_is_kept_back_until_the_end(tmp_path):
    with pytest.raises(ScenarioError, match="would give the truth away"):
        downloaded({"page": "dsmb", "seed": "5", "game": "go"}, tmp_path)
    over = {"page": "dsmb", "seed": "5", "game": "go,stop"}
    assert downloaded(over, tmp_path) == PAGES["dsmb"].charter.scenario


@pytest.mark.parametrize(
    ("given", "sites"), [("62", 60), ("1e9", 200), ("-5", 0), ("nan", 40), ("many", 40), ("", 40)]
)
def test_an_address_can_only_put_a_slider_where_it_could_be(given, sites):
    assert Visit(PAGES, {"trial.sites": given}).settings["sites"] == sites


def test_a_hidden_answer_is_not_sent():
    answer = Visit(PAGES, {"page": "events", "answer": "hidden"}).answer()
    assert not (answer.figures or answer.charts)


def test_the_dsmbs_view_is_never_empty():
    first = trialsim.simulate(BUILDER.scenario(settings_of(BUILDER)), replicates=1).looks.iloc[0]
    answer = Visit(PAGES, {"view": "dsmb", "month": str(first.cutoff)}).answer()
    assert answer.calendar.month == first.locked
    assert answer.calendar.steps["Look 1: meeting"] == first.met


def test_the_builders_numbers_are_those_of_the_results():
    settings = settings_of(BUILDER, sites=60, lag=0, scans=0)
    made = BUILDER.scenario(settings)
    results = trialsim.simulate(made, replicates=trial_views.MANY, seed=3)
    summary, first = results.summary().iloc[0], results.trials.iloc[0]
    many = trial_views.answer(made, 3, "many")
    assert figure(many, "months, on average")[0] == round(summary.duration, 1)
    assert figure(many, "power")[0] == round(100 * summary.success)
    one = words_in_charts(screen.as_html(trial_views.answer(made, 3, "truth")))
    assert f"{first.outcome} after {first.duration:.1f} months" in one


@pytest.mark.parametrize("key", BUILDER.sliders)
def test_each_slider_moves_the_end(key):
    slider = BUILDER.sliders[key]
    moved = settings_of(BUILDER, **{key: slider.start + 2 * slider.step})
    ends = {
        tuple(trialsim.simulate(BUILDER.scenario(each), replicates=2).trials.duration)
        for each in (settings_of(BUILDER), moved)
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
    page = PAGES[key]
    with pytest.raises(ScenarioError, match=said):
        page.scenario(settings_of(page, **moved))


@pytest.mark.parametrize("view", trial_views.VIEWS)
def test_the_smallest_trial_is_drawn_in_plain_words(view):
    lowest = {f"trial.{key}": "0" for key in BUILDER.sliders} | {"trial.sites": "5"}
    html = screen.shown(Visit(PAGES, lowest | {"trial.rate": "1", "view": view}).answer)
    assert "<img" in html
    assert "_" not in re.sub("<[^>]*>", " ", html) + words_in_charts(html)


def test_a_target_that_dropouts_put_out_of_reach_is_explained():
    made = BUILDER.scenario(settings_of(BUILDER, patients=100, events=100, hazard_ratio=0.4))
    assert "too few patients were left" in trial_views.answer(made, 1, "many").sentences[-1]


@pytest.mark.parametrize("given", ["", "-1", "1.5", "one", "1" * 10, None, "٣"])
def test_a_bad_seed_gets_a_sentence(given):
    with pytest.raises(ScenarioError, match="whole number from 0"):
        seed_from(given)


@pytest.mark.parametrize("name", NAMES[::2])
def test_text_stays_text(name):
    chart = charts.titled(charts.bars({name: {name: 1}}, name), name, name)
    answer = Answer(figures={name: name}, sentences=[name], charts=[[chart]], basis=name)
    page = attrs.evolve(BUILDER, tab=name, question=name, background=name, task=name)

    def refuse():
        raise ScenarioError(name)

    pages = [
        screen.shown(lambda: answer),
        screen.controls(Visit({"trial": page}, {"seed": name})),
        screen.shown(refuse),
    ]
    assert not any(name in page for page in pages)
    assert all("&lt;" in page for page in pages)
    assert name in words_in_charts(pages[0])

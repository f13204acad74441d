"""The classroom with a lecturer's own scenario."""

import re

import pytest

import trialsim
from tests.support import SCENARIOS, scenario
from tests.teach.support import figure, follow_the_rules, settings_of, words_in_charts
from trialsim import ScenarioError
from trialsim.teach import game_report, screen, trial_views
from trialsim.teach.classroom import Visit, pages_of
from trialsim.teach.game import Game

SEAMLESS = trialsim.load(SCENARIOS / "seamless.yaml")
PAGE = pages_of(SEAMLESS, "seamless")["trial"]


def months(made, **which):
    return list(trialsim.simulate(made, replicates=3, **which).trials.duration)


def test_it_starts_as_the_scenario_is():
    own = months(SEAMLESS, designs=["separate"], truths=["no_effect"])
    assert months(PAGE.scenario(settings_of(PAGE, design="separate", truth="no_effect"))) == own


@pytest.mark.parametrize("key", PAGE.sliders)
def test_each_slider_moves_the_end(key):
    settings = settings_of(PAGE, design="separate")
    assert months(PAGE.scenario({**settings, key: 200})) != months(PAGE.scenario(settings))


def test_there_are_sliders_only_for_the_operations_that_it_has():
    operations = {"accrual": {"rate": 20}, "dsmb": {"lock": "2 months"}}
    made = scenario(operations=operations, rule={"use": "group_sequential"})
    page = pages_of(made, *made.designs)["trial"]
    rate, lock = page.sliders
    assert "(20 a month)" in page.sliders[rate].label
    moved = page.scenario(settings_of(page, **{rate: 150, lock: 25}))
    assert (moved.get("operations.accrual.rate"), moved.get("operations.dsmb.lock")) == (30, 0.5)


def test_many_trials_are_those_of_the_results():
    made = PAGE.scenario(settings_of(PAGE, truth="high_dose_works"))
    summary = trialsim.simulate(made, replicates=trial_views.MANY, seed=3).summary().iloc[0]
    many = trial_views.answer(made, 3, "many")
    assert figure(many, "months, on average")[0] == round(summary.duration, 1)
    assert figure(many, "power")[0] == round(100 * summary.success)


def test_the_game_is_not_the_trial_that_the_first_page_shows_under_each_truth():
    game = Game(pages_of(SEAMLESS, "seamless")["dsmb"].charter, 1)
    shown = trialsim.simulate(SEAMLESS, replicates=1, designs=["seamless"]).looks
    assert game.yours.looks[1]["cutoff"] not in set(shown.cutoff)


def test_a_design_with_no_open_look_says_why_it_has_no_game():
    made = scenario(looks=[{"events": 50, "by": "sponsor"}])
    with pytest.raises(ScenarioError, match="no DSMB ever meets"):
        Visit(pages_of(made, *made.designs), {"page": "dsmb"}).answer()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
def test_a_shipped_scenario_opens_and_its_game_is_its_own_trial(file, monkeypatch):
    monkeypatch.setattr("trialsim.teach.game.OTHERS", 3)
    made = trialsim.load(file).set({"sweep": None, "optimize": None})
    design = next(iter(made.designs))
    pages = pages_of(made, design)
    visit, game = Visit(pages, {"view": "dsmb"}), Game(pages["dsmb"].charter, 1)
    assert 'type="range"' in screen.controls(visit)
    over = follow_the_rules(game)
    for answer in (visit.answer(), game_report.report(game), game_report.report(over)):
        html = screen.as_html(answer)
        text = re.sub("<[^>]*>", " ", html) + words_in_charts(html)
        assert not re.search(r"\b(nan|inf|None)\b", text)
    if file.stem in ("goldilocks", "platform"):  # whose boards overrule advice at random
        made = made.set("operations.dsmb.follows", 1)
    truths = [game.charter.truth_of(1)]
    trial = trialsim.simulate(made, replicates=2, designs=[design], truths=truths).trials.iloc[1]
    for column in ("outcome", "duration", "patients"):
        assert over.yours.result[column] == trial[column]

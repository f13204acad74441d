"""The game as one file, and its key."""

import base64
import gzip
import json
import re

import pytest

import trialsim
from tests.report.browser import needs_browser, opened
from tests.report.conftest import NAMES
from tests.support import SCENARIOS, scenario
from tests.teach.support import assert_usable
from trialsim import ScenarioError
from trialsim.teach.classroom import charter_of
from trialsim.teach.handout import key_beside, write_handout

SEAMLESS = trialsim.load(SCENARIOS / "seamless.yaml")
SEED = 3


@pytest.fixture(scope="module")
def handout(tmp_path_factory):
    file = tmp_path_factory.mktemp("handout") / "game.html"
    write_handout(charter_of(SEAMLESS, "seamless"), file, SEED, trials=2)
    return file


def unpacked(file):
    [packed] = re.findall(r'atob\("([^"]*)"', file.read_text("utf-8"))
    return json.loads(gzip.decompress(base64.b64decode(packed)))


class Decides:
    """As a student might: it keeps one dose, and then goes on until it stops at one look."""

    def __init__(self, arm, last):
        self.arm, self.last = arm, last

    def decide(self, look):
        if look.number == self.last:
            return trialsim.Decision.futility()
        return trialsim.Decision.proceed().drop(*set(look.arms[1:]) - {self.arm})


def engines_figures(trial, arm, last):
    seed, made = SEED + trial - 1, SEAMLESS
    truth = charter_of(made, "seamless").truth_of(seed)
    design = "designs.seamless.stages"
    for at in ("0.rule", "1.looks.0.rule", "1.looks.1.rule"):
        made = made.set(f"{design}.{at}", Decides(arm, last))
    which = {"designs": ["seamless"], "truths": [truth]}
    row = trialsim.simulate(made, replicates=2, seed=seed, **which).trials.iloc[1]
    return f"your decision, after {row.duration:.1f} months and {row.patients} patients"


@pytest.mark.slow
def test_it_holds_every_choice_with_the_engines_figures_and_is_small(handout):
    trials = unpacked(handout)
    for number, pages in trials.items():
        for page in pages.values():
            assert set(re.findall(r'name="game" value="([^"]*)"', page)) <= pages.keys()
        for key, arm in (("keep1", "low"), ("keep2", "high")):
            for last, choices in ((2, f"{key},stop"), (3, f"{key},go,stop")):
                assert engines_figures(int(number), arm, last) in pages[choices]
    assert handout.stat().st_size / len(trials) * 6 < 5_000_000  # with the usual six trials


@pytest.mark.slow
def test_the_truth_is_in_the_key_and_the_endings_and_nowhere_else(handout):
    truth = re.compile("The truth was|true hazard ratio")
    assert not truth.search(source := handout.read_text("utf-8"))
    assert not any(name in source for name in SEAMLESS.truths)
    for choices, page in unpacked(handout)["1"].items():
        assert bool(truth.search(page)) == choices.endswith(("win", "stop"))
    key, *papers = key_beside(handout).read_text("utf-8").split('<div class="paper">')
    assert f"{charter_of(SEAMLESS, 'seamless').truth_of(SEED)}, {SEED}, 1" in key
    assert len(papers) == 2 * 5  # one selection, and two later meetings with each dose
    assert not any(map(truth.search, papers))


@pytest.mark.slow
@needs_browser
def test_it_is_played_to_two_ends_from_a_disk_with_no_request(handout):
    from playwright.sync_api import expect

    with opened(handout) as page:
        figures = page.locator(".figures")
        for words in ("Go on with high", "Continue the trial", "Declare failure"):
            assert_usable(page)
            page.get_by_role("button", name=words).click()
        expect(figures).to_contain_text(engines_figures(1, "high", 3))
        assert_usable(page)
        page.go_back()
        expect(page.locator("h2")).to_contain_text("meeting 3")
        page.get_by_role("tab", name="Trial 2").click()
        for words in ("Go on with low", "Stop for futility"):
            page.get_by_role("button", name=words).click()
        expect(figures).to_contain_text(engines_figures(2, "low", 2))


@pytest.mark.slow
@needs_browser
def test_names_stay_text(tmp_path):
    bold, _, script, quoted = NAMES
    truth = {"use": "exponential", "median": 12, "endpoint": quoted}
    made = scenario(arms=("control", bold), truth=truth).set("name", script)
    made = made.set("truths", {script: truth})
    write_handout(charter_of(made, *made.designs), file := tmp_path / "game.html", 1, 1)
    with opened(file) as page:
        page.wait_for_selector(".answer")
        assert all(name in page.inner_text("body") for name in (bold, script, quoted))
        page.get_by_role("button", name="Declare failure").click()
        page.wait_for_selector("h2:text('The truth')")
        assert page.locator("img[src=x], b:text-is('A')").count() == 0
    with opened(key_beside(file)) as page:
        assert all(name in page.inner_text("body") for name in (bold, script, quoted))


@pytest.mark.parametrize("name", ["game.html", "game-key.html"])
def test_it_replaces_no_other_file(name, tmp_path):
    (tmp_path / name).write_text("my lecture")
    with pytest.raises(ScenarioError, match=name):
        write_handout(charter_of(None, ""), tmp_path / "game.html", 1, 1)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [(name, "my lecture")]


def test_a_design_with_too_many_paths_is_refused_before_anything_is_written(tmp_path):
    made = scenario(looks=[{"month": month} for month in range(1, 61)])
    with pytest.raises(ScenarioError, match="too many for a handout"):
        write_handout(charter_of(made, *made.designs), tmp_path / "game.html", 1, 1)
    assert not list(tmp_path.iterdir())

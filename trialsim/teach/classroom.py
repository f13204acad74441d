"""The classroom's pages, and what an address asks of them. An address holds the whole state."""

import math
import re
from collections.abc import Mapping
from typing import Any

import attrs

from trialsim.contract.errors import ScenarioError
from trialsim.scenario import yaml_text
from trialsim.scenario.scenario import FORMAT, Scenario, parts_of
from trialsim.scenario.unstructure import unstructure
from trialsim.teach import builder, built_in_game, game_report, own_trial, trial_views
from trialsim.teach.game import Charter, Game
from trialsim.teach.lessons import LESSONS
from trialsim.teach.page import Answer, GamePage, Lesson, Page, Settings, Slider, SliderPage

LARGEST_SEED = 999_999_999


def charter_of(scenario: Scenario | None, design: str) -> Charter:
    # Not the first replicate, which the page of the trial shows under every truth.
    return built_in_game.charter() if scenario is None else Charter(scenario, design, replicate=1)


def pages_of(scenario: Scenario | None = None, design: str = "") -> dict[str, Page]:
    first = builder.BUILDER if scenario is None else own_trial.page_of(scenario, design)
    game = game_report.page_of(charter_of(scenario, design))
    return {page.key: page for page in (first, *LESSONS, game)}


def seed_from(given: object) -> int:
    """What a student typed, or an address holds."""
    if re.fullmatch(r"[0-9]{1,9}", text := str(given).strip()):
        return int(text)
    raise ScenarioError(f"The seed must be a whole number from 0 to {LARGEST_SEED:,}. Type one.")


@attrs.frozen
class Visit:
    """One address. A slider's key in it is its page's and its own, as in `trial.sites`."""

    pages: Mapping[str, Page]
    address: Mapping[str, str]

    @property
    def page(self) -> Page:
        return self.pages.get(self.address.get("page", ""), next(iter(self.pages.values())))

    @property
    def seed_as_typed(self) -> str:
        return self.address.get("seed", "1")

    @property
    def shows_answer(self) -> bool:
        return not isinstance(self.page, Lesson) or self.address.get("answer") != "hidden"

    @property
    def view(self) -> str:
        given = self.address.get("view", "")
        return given if given in trial_views.VIEWS else next(iter(trial_views.VIEWS))

    @property
    def settings(self) -> Settings:
        """A value that a control could not have is moved to the nearest that it can."""
        page, found = self.page, dict[str, Any]()
        if isinstance(page, SliderPage):
            for key, slider in page.sliders.items():
                found[key] = _on_slider(_number(self.address.get(f"{page.key}.{key}")), slider)
            for key, menu in page.menus.items():
                given = self.address.get(f"{page.key}.{key}")
                found[key] = given if given in menu.choices else menu.start
        return found

    def answer(self) -> Answer:
        page, seed = self.page, seed_from(self.seed_as_typed)
        if isinstance(page, GamePage):
            return game_report.report(self._game(page))
        assert isinstance(page, SliderPage)
        if not isinstance(page, Lesson):
            month = _number(self.address.get("month"))
            return trial_views.answer(page.scenario(self.settings), seed, self.view, month)
        if not self.shows_answer:
            return Answer(sentences=["The answer is hidden. What do you predict?"])
        return page.answer(self.settings, seed)

    def _game(self, page: GamePage) -> Game:
        page.charter.require_a_meeting()
        choices = tuple(filter(None, self.address.get("game", "").split(",")))
        return Game(page.charter, seed_from(self.seed_as_typed), choices)

    def scenario_file(self) -> tuple[str, str]:
        """Its name and its text."""
        page, seed = self.page, seed_from(self.seed_as_typed)
        name, which = f"{page.key}.yaml", ""
        if isinstance(page, SliderPage):
            scenario = page.scenario(self.settings)
        else:
            assert isinstance(page, GamePage)
            if not self._game(page).over:
                raise ScenarioError(
                    "The scenario would give the truth away. Finish the game first."
                )
            scenario, charter = page.charter.scenario, page.charter
            which = f" --design {charter.design} --truth {charter.truth_of(seed)}"
            which = " ".join(f"{which} --replicate {charter.replicate}".splitlines())
        commands = f"#   trialsim run {name} --seed {seed}\n"
        commands += f"#   trialsim trace {name} --seed {seed}{which} --out timeline.html\n"
        text = yaml_text.write({"format": FORMAT} | unstructure(parts_of(scenario)))
        return name, f"# From the classroom. Bare times are months. Try:\n{commands}{text}"


def _number(text: str | None) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _on_slider(value: float | None, slider: Slider) -> float:
    if value is None:
        return slider.start
    steps = round((min(max(value, slider.low), slider.high) - slider.low) / slider.step)
    nearest = round(slider.low + steps * slider.step, 9)
    return int(nearest) if nearest == int(nearest) else nearest

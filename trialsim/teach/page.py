"""What a page of the classroom is made of. Nothing here knows of HTML."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs

from trialsim.contract.errors import ScenarioError
from trialsim.report.cells import View
from trialsim.scenario.scenario import Scenario

if TYPE_CHECKING:
    from trialsim.teach.game import Charter

Settings = Mapping[str, Any]  # the sliders' values, by key
File = dict[str, Any]  # what a scenario file holds
_MOST_YEARS = 50


@attrs.frozen
class Slider:
    label: str  # with its unit
    low: float
    high: float
    step: float
    start: float


@attrs.frozen
class Menu:
    label: str
    choices: Mapping[str, str]  # the words for each value
    start: str


class Move(NamedTuple):
    """A button of the game."""

    words: str
    choices: str  # all those made once it is pressed, as the address holds them


class MonthControl(NamedTuple):
    """The control that moves through one trial."""

    month: float
    end: float
    steps: Mapping[str, float]  # the months to jump to, by name


@attrs.frozen(kw_only=True)
class Answer:
    """`figures` are the headline numbers, by what each measures. Each row of `charts` fills the
    page's width. `basis` says how many trials it all comes from.
    """

    heading: str = ""
    moves: Sequence[Move] = ()
    calendar: MonthControl | None = None
    figures: Mapping[str, str] = attrs.field(factory=dict)
    sentences: Sequence[str] = ()
    charts: Sequence[Sequence[Any]] = ()
    tables: Sequence[View] = ()
    basis: str = ""


@attrs.frozen(kw_only=True)
class Page:
    key: str  # in the address, and in the name of the file to download
    tab: str
    question: str
    background: str
    task: str
    notes: Mapping[str, str] = attrs.field(factory=dict)  # terms that it explains, in the margin


@attrs.frozen(kw_only=True)
class GamePage(Page):
    charter: "Charter"


@attrs.frozen(kw_only=True)
class SliderPage(Page):
    sliders: Mapping[str, Slider]
    menus: Mapping[str, Menu] = attrs.field(factory=dict)
    file: Callable[[Settings], File]

    def scenario(self, settings: Settings) -> Scenario:
        return Scenario(**self.file(settings))


@attrs.frozen(kw_only=True)
class TrialPage(SliderPage):
    """Its scenario has one design and one truth, and is shown in each of the trial's views."""


@attrs.frozen(kw_only=True)
class Lesson(SliderPage):
    """Each number in its answer's words is one that its charts draw, or one of its settings."""

    answer: Callable[[Settings, int], Answer]  # from the settings and a seed


def require_enrolment(patients: int, sites: int, rate: float) -> None:
    if sites == 0:
        raise ScenarioError("With no sites, nobody can enrol. Open at least one.")
    if rate == 0:
        raise ScenarioError("At a rate of zero, nobody ever enrols. Raise the rate.")
    if (years := patients / (sites * rate) / 12) > _MOST_YEARS:
        raise ScenarioError(
            f"At this pace, {patients} patients would take about {years:.0f} years to enrol. "
            "Add sites, or raise the rate."
        )


def require_events(events: int, patients: int) -> None:
    if events > patients:
        raise ScenarioError(
            f"{patients} patients can never give {events} events, since each has one at most. "
            "Wait for fewer events."
        )

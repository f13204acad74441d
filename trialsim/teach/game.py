"""Be the DSMB: a trial whose truth is hidden, and which stops when the student says so."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import attrs

from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.decision import Decision
from trialsim.contract.look import Look
from trialsim.report.charts.drawing import Z95
from trialsim.stats import GammaMixture, cox, efficacy_bounds, prob_hazard_ratio_below
from trialsim.study.timelines.trace import TracedTrial, trace, traced
from trialsim.teach.builder import dsmb_delays, reporting_lag, sites
from trialsim.teach.page import File, Page, Settings

Choice = Literal["proceed", "success", "futility"]

ARMS = ("control", "treatment")
PATIENTS, EVENTS, FUTILITY, ALPHA = 600, (80, 160, 240, 320), (-0.5, 0.0, 0.7), 0.025
HAZARD_RATIOS = {1.25: 0.1, 1.0: 0.3, 0.85: 0.2, 0.7: 0.25, 0.55: 0.15}  # with their chances
PRIOR = GammaMixture([1], [1], [20])  # on each arm's hazard: one death in 20 months
_SPENDING = "obrien_fleming"
_INTERIM: dict[Choice, str] = {
    "proceed": "Continue the trial",
    "success": "Stop for success",
    "futility": "Stop for futility or harm",
}
_FINAL: dict[Choice, str] = {"success": "Declare success", "futility": "Declare failure"}


def _file(_: Settings) -> File:
    ratio = {"draw": "choice", "values": [*HAZARD_RATIOS], "weights": [*HAZARD_RATIOS.values()]}
    rule = {"use": "group_sequential", "alpha": ALPHA, "spending": _SPENDING}
    return {
        "name": "Be the DSMB",
        "arms": ARMS,
        "operations": {
            "sites": sites(50, 0.4, start_up=6),
            "dropout": {"probability": 0.05, "by": 12},
            "reporting_lag": reporting_lag(30),
            "dsmb": dsmb_delays(45),
        },
        "truths": {"hidden": {"use": "exponential", "median": 14, "hazard_ratio": ratio}},
        "designs": {
            "charter": {
                "patients": PATIENTS,
                "looks": [{"events": events} for events in EVENTS],
                "rule": {**rule, "futility_z": FUTILITY},
            }
        },
    }


GAME = Page(
    key="dsmb",
    tab="Be the DSMB",
    question="You are the monitoring board. Does this trial go on?",
    background=f"A new drug is tested against a control on survival, in up to {PATIENTS} patients. "
    f"You meet {len(EVENTS)} times, and only you see the results by arm. The drug may help, do "
    "nothing or harm.",
    task="Read the closed report, and decide. Your charter's bounds are advice, and the choice is "
    "yours.",
    notes={
        "Seed": "Everyone with the same seed has the same trial. Type another for a new one.",
        "Hazard ratio": "The death rate on treatment, divided by that on control.",
        "Z": "How far the drug leads, in standard errors.",
        "Bounds": "The charter stops for success above the upper one. It starts high, so that "
        f"a useless drug crosses it in at most {ALPHA:.1%} of trials over all the meetings.",
        "Futility": "Below the lower bound, success is too unlikely to go on for.",
        "Posterior": "What the data so far say about the true hazard ratio.",
    },
    sliders={},
    file=_file,
)


@attrs.frozen
class _Student:
    """A rule that decides as the student did, and otherwise goes on."""

    choices: tuple[Choice, ...]

    def decide(self, look: Look) -> Decision:
        rest = self.choices[len(look.history) :]
        verdict: Decision = getattr(Decision, rest[0] if rest else "proceed")()
        return verdict


class Meeting(NamedTuple):
    """The closed report of one look. Nothing in it is from after the lock."""

    number: int
    month: float
    cut: Cut
    z: float
    bound: float

    @property
    def data(self) -> SurvivalData:
        data: SurvivalData = self.cut["os"]
        return data

    @property
    def events(self) -> int:
        return int(self.data.event.sum())

    def hazard_ratio(self) -> tuple[float, float, float]:
        """Cox's estimate, and its 95% interval."""
        fit = cox(self.data.time, self.data.event, self.data.arm)
        ratio, spread = math.exp(fit.log_hr), math.exp(Z95 * fit.se)
        return ratio, ratio / spread, ratio * spread

    def chances_below(self, ratios: Sequence[float]) -> list[float]:
        """The posterior distribution of the hazard ratio."""
        data = self.data
        control, treatment = (
            PRIOR.update(data.event[data.arm == arm].sum(), data.time[data.arm == arm].sum())
            for arm in (0, 1)
        )
        return [prob_hazard_ratio_below(ratio, treatment, control) for ratio in ratios]


def bounds(meetings: Sequence[Meeting]) -> tuple[list[int], list[float]]:
    """The events and the efficacy bound of each look: as held so far, and then as planned."""
    events = [each.events for each in meetings] + list(EVENTS[len(meetings) :])
    found = efficacy_bounds(events, ALPHA, _SPENDING, planned=EVENTS[-1], final=True)
    return events, found.tolist()


@attrs.frozen
class Game:
    seed: int
    choices: tuple[Choice, ...] = ()

    @property
    def over(self) -> bool:
        return bool(self.choices) and self.choices[-1] != "proceed"

    def moves(self) -> dict[str, "Game"]:
        """What the student may do now, each with the game that it leads to."""
        choices = _FINAL if len(self.choices) == len(EVENTS) - 1 else _INTERIM
        moves = {
            words: Game(self.seed, (*self.choices, choice))
            for choice, words in ({} if self.over else choices).items()
        }
        return moves | ({"Start again": Game(self.seed)} if self.choices else {})

    def meetings(self) -> list[Meeting]:
        """Those so far. Once the game is over, also those that the trial would have gone on to."""
        whole = self._played(())
        held = [
            Meeting(row["look"], row["met"], each.everyone, row["charter.z"], row["charter.bound"])
            for row, each in zip(whole.course.looks, whole.advice, strict=True)
        ]
        return held if self.over else held[: len(self.choices) + 1]

    def yours(self) -> TracedTrial:
        return self._played(self.choices)

    def by_the_rule(self) -> TracedTrial:
        return traced(trace(GAME.scenario({}), seed=self.seed))

    def _played(self, choices: tuple[Choice, ...]) -> TracedTrial:
        """The charter's rule looks on, so that its statistic and bounds are recorded."""
        scenario = GAME.scenario({})
        charter = {"name": "charter", "use": "group_sequential", "alpha": ALPHA}
        changes = {"rule": _Student(choices), "observers": [charter | {"spending": _SPENDING}]}
        played = scenario.set({f"designs.charter.{key}": new for key, new in changes.items()})
        return traced(trace(played, seed=self.seed))

"""What the student reads at a meeting. Nothing here is given the truth, or a later look."""

import math
from collections.abc import Iterator

from trialsim.contract.data import SurvivalData
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import listed
from trialsim.contract.hypotheses import claim_name
from trialsim.report.cells import View
from trialsim.teach import game_charts
from trialsim.teach.estimates import by_arm, estimate_of
from trialsim.teach.game import Charter, Game
from trialsim.teach.game_ending import ending
from trialsim.teach.page import Answer, GamePage, Move
from trialsim.teach.student import Meeting, most_meetings

_MOST_TILES = 3  # of arms; more go in the table alone
_ENDPOINTS = {
    "os": "Overall survival: the time to death.",
    "pfs": "Progression-free survival: the time until a tumour grows, or to death.",
}


def page_of(charter: Charter) -> GamePage:
    plan = charter.compiled.plan
    meetings = most_meetings(plan)
    control, *others = plan.arms
    arms = f"compares {listed(others)} with {control}" if others else f"has one arm, {control}"
    times = "once" if meetings == 1 else f"up to {meetings} times"
    return GamePage(
        key="dsmb",
        tab="Be the DSMB",
        question="You are the monitoring board. Does this trial go on?",
        background=f"This trial {arms}, on {listed(plan.endpoints)}. You meet {times}, and only "
        "you see the results by arm. What the treatment really does is hidden until the end.",
        task="Read the closed report, and decide. Your charter's rules give advice, and the choice "
        "is yours.",
        notes=dict(_notes(charter)),
        charter=charter,
    )


def _notes(charter: Charter) -> Iterator[tuple[str, str]]:
    """The terms that this trial's reports may use."""
    design = charter.compiled
    yield "Seed", "Everyone with the same seed has the same trial."
    for name in design.plan.endpoints:
        if name in _ENDPOINTS:
            yield name, _ENDPOINTS[name]
    if any(each.kind == "survival" for each in design.plan.endpoints.values()):
        yield "Hazard ratio", "The rate of events on treatment, divided by that on control."
    yield "Z", "How far the treatment leads, in standard errors."
    yield "Bounds", "The limits in your charter. Above one a test passes, and below one it fails."
    yield "Futility", "Success is too unlikely to go on for."
    yield "Posterior", "What the data so far say about the true effect."
    if any(rule.known_as == "predictive" for rule in design.rules):
        yield "Predictive", "The chance that the trial would end in success, if it went on."


def report(game: Game) -> Answer:
    """The next meeting's closed report, or the ending."""
    if game.over:
        return ending(game)
    *_, now = meetings = game.yours.meetings[: len(game.choices) + 1]
    row, name = game.yours.looks[now.look.number], now.look.name
    moves = [Move(o.words, ",".join((*game.choices, key))) for key, o in now.options.items()]
    return Answer(
        heading=f"Closed report for meeting {len(meetings)}" + (f": {name}" if name else ""),
        moves=[*moves, Move("Start again", "")] if game.choices else moves,
        figures=dict(_figures(now)),
        sentences=[_advice(now)],
        charts=[list(game_charts.of_meeting(meetings))],
        tables=[view for view in (by_arm(now), _tests(now)) if view.rows],
        basis=f"You meet in month {row['met']:.1f}, on data cut off in month {row['cutoff']:.1f}.",
    )


def _figures(now: Meeting) -> Iterator[tuple[str, str]]:
    look, data = now.look, now.look.data[now.endpoint]
    kind = kind_of(look.plan.endpoints[now.endpoint])
    for arm in look.arms[1:] if len(look.arms) <= _MOST_TILES + 1 else ():
        if found := estimate_of(look, arm, now.endpoint):
            whose = f" for {arm}" if len(look.plan.arms) > 2 else ""
            value, low, high = found.shown()
            interval = f"with a 95% interval of {low} to {high}"
            yield f"{kind.effect} on {now.endpoint}{whose}, {interval}", value
    if game_charts.has_posterior(now):
        margins = (
            t.margin for a in now.answers.values() for t in a.tests if t.endpoint == now.endpoint
        )
        margin = next(margins, None) or 1
        [chance] = game_charts.chances_below(now, [margin])
        what = "the treatment helps" if margin == 1 else f"the hazard ratio is below {margin:g}"
        yield f"posterior chance that {what}", _percent(chance)
    counted = data.event.sum() if isinstance(data, SurvivalData) else data.read.sum()
    unit = "events" if isinstance(data, SurvivalData) else "readings"
    yield (
        f"analysed, with {counted:,} {unit} of {now.endpoint}",
        f"{len(look.data.entry):,} patients",
    )


def _percent(chance: float) -> str:
    """A chance is never rounded to 0% or 100%, which would read as a certainty."""
    if chance > 0.999:
        return "over 99.9%"
    return "under 0.1%" if chance < 0.001 else f"{chance:.1%}"


def _advice(now: Meeting) -> str:
    reasons = (
        f"The {_in_words(rule)} rule's reason: {answer.reason.rstrip('.')}."
        for rule, answer in now.answers.items()
        if answer.reason
    )
    return " ".join([f"The charter advises: {now.options[now.advised].words}.", *reasons])


def _in_words(rule: str) -> str:
    return rule.replace("_", " ")


def _tests(now: Meeting) -> View:
    def shown(value: float | None) -> str:
        return "-" if value is None or math.isinf(value) else f"{value:.3f}"

    name_arm = len(now.look.plan.arms) > 2
    rows = [
        [
            _in_words(rule),
            claim_name(test.claim, name_arm=name_arm and bool(test.arm))
            if test.endpoint
            else test.arm or "-",
            game_charts.statistic_in_words(test.statistic),
            *map(shown, (test.value, test.bound, test.futility)),
        ]
        for rule, answer in now.answers.items()
        for test in answer.tests
    ]
    headers = ["rule", "question", "statistic", "value", "passes above", "futile below"]
    return View("The charter's tests", headers, rows, 3)

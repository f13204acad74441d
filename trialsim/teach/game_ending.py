"""The end of a game: the truth, what other choices would have led to, and how they fare."""

from collections.abc import Iterator

import numpy as np

from trialsim.contract.endpoints import kind_of
from trialsim.engine.rows import Row
from trialsim.report.cells import View
from trialsim.scenario.scenario import titles_of
from trialsim.teach import game_charts
from trialsim.teach.game import Game
from trialsim.teach.page import Answer, Move
from trialsim.teach.runs import share, with_error
from trialsim.teach.student import Played

_FEWEST_ALIKE = 10


def ending(game: Game) -> Answer:
    yours, rules = game.yours, game.played(())
    if not yours.meetings:
        return Answer(heading="The truth", sentences=["This trial ended before any meeting."])
    index, works = game.turning_point(), game.charter.works(yours)
    sentences = [truth_in_words(game), _judged(yours.result, works)]
    if yours.choices == rules.choices:
        sentences.append("The charter's rules would have done as you did.")
    else:
        advised = yours.meetings[index].options[yours.meetings[index].advised].words
        sentences.append(
            f"You left the charter's rules at meeting {index + 1}. They advised: {advised}."
        )
    many, about_many = _over_many_trials(game, index)
    return Answer(
        heading="The truth",
        moves=[Move("Start again", "")],
        figures={
            **dict(true_effects(game)),
            f"your decision, {_cost(yours.result)}": _ended(yours),
            f"the rules', {_cost(rules.result)}": _ended(rules),
        },
        sentences=[*sentences, about_many],
        charts=[list(game_charts.of_ending(game))],
        tables=[_otherwise(game), *many],
        basis="After each other choice, the charter's rules decide the rest. A figure after ± is "
        "its Monte Carlo standard error.",
    )


def truth_in_words(game: Game) -> str:
    scenario, name = game.charter.scenario, game.charter.truth_of(game.seed)
    works = {True: "The treatment works.", False: "The treatment does not work.", None: ""}
    told = [works[game.charter.works(game.yours)]]
    if len(scenario.truths) > 1:
        words = titles_of(scenario)["truths"].get(name, {})
        told.insert(0, f"The truth was “{words.get('title', name.replace('_', ' '))}”.")
        told.insert(1, words.get("description", ""))
    return " ".join(filter(None, told)) or "The truth does not say whether the treatment works."


def true_effects(game: Game) -> Iterator[tuple[str, str]]:
    design = game.charter.compiled
    plan, endpoint = design.plan, design.main_endpoint
    last = game.yours.meetings[-1].look.arms[1:] if game.yours.meetings else ()
    for arm in plan.arms[1:] if len(plan.arms) <= 4 else last[:3]:
        effect = game.yours.truth.as_analysed(plan).effect(endpoint, arm, None)
        if effect is not None:
            whose = f" for {arm}" if len(plan.arms) > 2 else ""
            shown = " to ".join(f"{each:.3g}" for each in np.atleast_1d(effect))
            yield f"true {kind_of(plan.endpoints[endpoint]).effect} on {endpoint}{whose}", shown


def _outcome(result: Row) -> str:
    if result["outcome"] != "success":
        return "no success"
    return "a false success" if result["false_claim"] else "success"


def _ended(played: Played) -> str:
    """In the words of the button."""
    last = played.meetings[-1]
    return f"{last.options[last.taken].words} at meeting {len(played.meetings)}"


def _cost(result: Row) -> str:
    return f"after {result['duration']:.1f} months and {result['patients']} patients"


def _judged(result: Row, works: bool | None) -> str:
    if result["outcome"] == "success":
        if result["false_claim"] is None:
            return "You declared success, and this truth cannot judge that claim."
        return (
            "You backed a claim that is false."
            if result["false_claim"]
            else "You were right to declare success."
        )
    if works is None:
        return "You did not declare success."
    return (
        "You gave up on a treatment that works."
        if works
        else "You were right not to declare success."
    )


def _otherwise(game: Game) -> View:
    rows = []
    for index, meeting in enumerate(game.yours.meetings):
        for key, option in meeting.options.items():
            if key != meeting.taken:
                result = game.played((*game.choices[:index], key)).result
                sizes = f"{result['duration']:.1f}", f"{result['patients']:,}"
                rows.append([str(index + 1), option.words, _outcome(result), *sizes])
    headers = ["at meeting", "had you chosen", "it ends in", "months", "patients"]
    return View("On these same patients", headers, rows, 3)


def _over_many_trials(game: Game, index: int) -> tuple[list[View], str]:
    """Under every truth, since the student could not know which held."""
    meeting, alike = game.yours.meetings[index], game.alike(index)
    if len(alike) < _FEWEST_ALIKE:
        return [], f"Too few other trials reach meeting {index + 1} to say how each choice fares."
    rows = []
    for key, option in meeting.options.items():
        choices = (*game.choices[:index], key)
        played = (game.charter.replayed(each.cell, each.replicate, choices) for each in alike)
        # Where an option is the rules' own, another trial may not offer it.
        results = [each.result for each in played if each.choices[: index + 1] == choices]
        if len(results) >= _FEWEST_ALIKE:
            outcomes = np.array([_outcome(each) for each in results])
            rows.append(
                [
                    option.words + (" (yours)" if key == meeting.taken else ""),
                    *(share(outcomes == each) for each in ("success", "a false success")),
                    with_error([each["duration"] for each in results]),
                    with_error([each["patients"] for each in results], 0),
                ]
            )
    title = f"Over the {len(alike)} other trials that looked most like yours at meeting {index + 1}"
    told = "One trial's luck does not judge a choice: see how each fares in many."
    if None not in (works := [each.works for each in alike]):
        told = (
            f"One trial's luck does not judge a choice. Of the {len(alike)} other trials that "
            f"looked most like yours at meeting {index + 1}, the treatment worked in "
            f"{sum(map(bool, works))}."
        )
    headers = ["choice", "success", "false success", "months", "patients"]
    return [View(title, headers, rows, 1)], told

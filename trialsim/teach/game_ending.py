"""The end of a game: the truth, what other choices would have led to, and how they fare."""

import itertools

import attrs
import numpy as np

from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import listed
from trialsim.contract.hypotheses import claim_name
from trialsim.engine.rows import Row
from trialsim.report.cells import View
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.scenario import titles_of
from trialsim.teach import game_charts
from trialsim.teach.game import ALIKE, Game
from trialsim.teach.page import Answer, Move
from trialsim.teach.runs import share, with_error
from trialsim.teach.student import Played, ways_to_win

_FEWEST_ALIKE, _MOST_TILES = 10, 3


def ending(game: Game) -> Answer:
    yours, rules = game.yours, game.played(())
    if not yours.meetings:
        return Answer(heading="The truth", sentences=["This trial ended before any meeting."])
    index, sentences = game.turning_point(), [truth_in_words(game), _judged(game)]
    if yours.choices == rules.choices:
        sentences.append("The charter's rules would have done as you did.")
    else:
        advised = yours.meetings[index].options[yours.meetings[index].advised].words
        sentences.append(
            f"You left the charter's rules at meeting {index + 1}. They advised: {advised}."
        )
    many, about_many = _over_many_trials(game, index)
    effects = true_effects(game)
    return Answer(
        heading="The truth",
        moves=[Move("Start again", "")],
        figures={
            **dict(list(effects.items())[:_MOST_TILES]),
            f"your decision, {_cost(yours.result)}": _ended(yours),
            f"the rules', {_cost(rules.result)}": _ended(rules),
        },
        sentences=[*sentences, about_many],
        charts=[list(game_charts.of_ending(game))],
        tables=[*_all_effects(effects), _otherwise(game), *many],
        basis="After each other choice, the charter's rules decide the rest. A figure after ± is "
        "its Monte Carlo standard error.",
    )


def truth_in_words(game: Game) -> str:
    scenario, name = game.charter.scenario, game.charter.truth_of(game.seed)
    design, works = game.charter.compiled, game.charter.works(game.yours)
    told = [] if works is None else [_whether_it_works(design, works)]
    if len(scenario.truths) > 1:
        words = titles_of(scenario)["truths"].get(name, {})
        told.insert(0, f"The truth was “{words.get('title', name.replace('_', ' '))}”.")
        told.insert(1, words.get("description", ""))
    return " ".join(filter(None, told)) or "The truth does not say whether the treatment works."


def _whether_it_works(design: CompiledDesign, works: bool) -> str:
    ways = ways_to_win(design, design.plan.arms)
    arms, subgroups = ({getattr(way[0], key) for way in ways} for key in ("arm", "subgroup"))
    has_margin = len(design.plan.arms) > 1 and any(
        each.margin not in (None, kind_of(design.plan.endpoints[str(each.endpoint)]).no_effect)
        for each in ways[0]
    )
    does, does_not = ("works", "does not work")
    if has_margin:
        does, does_not = "truly beats its margin", "does not truly beat its margin"
    if len(arms) > 1:
        return f"{'At least one' if works else 'No'} treatment {does}."
    where = " in at least one group" if works and len(subgroups) > 1 else ""
    return f"The treatment {does if works else does_not}{where}."


def true_effects(game: Game) -> dict[str, str]:
    """Of all that was claimed, and then of all else that could make the trial a success."""
    plan, found = game.charter.compiled.plan, {}
    for claim in itertools.chain(game.yours.claims, *ways_to_win(game.charter.compiled, plan.arms)):
        endpoint = str(claim.endpoint)
        effect = game.yours.truth.effect(endpoint, str(claim.arm), claim.subgroup)
        if effect is not None:
            what = kind_of(plan.endpoints[endpoint]).effect if len(plan.arms) > 1 else "level"
            name = claim_name(attrs.evolve(claim, margin=None), name_arm=len(plan.arms) > 2)
            found[f"true {what} on {name}"] = " to ".join(f"{e:.3g}" for e in np.atleast_1d(effect))
    return found


def _all_effects(effects: dict[str, str]) -> list[View]:
    """Where there are too many for the tiles."""
    rows = [list(each) for each in effects.items()]
    return [View("The whole truth", ["", "value"], rows, 1)] if len(rows) > _MOST_TILES else []


def _outcome(result: Row) -> str:
    if result["outcome"] != "success":
        return "no success"
    return "a false success" if result["false_claim"] else "success"


def _ended(played: Played) -> str:
    return f"{played.meetings[-1].taken_in_words} at meeting {len(played.meetings)}"


def _cost(result: Row) -> str:
    return f"after {result['duration']:.1f} months and {result['patients']} patients"


def _judged(game: Game) -> str:
    yours, plan = game.yours, game.charter.compiled.plan
    if yours.result["outcome"] == "success":
        verdicts = {
            claim_name(each, name_arm=len(plan.arms) > 2): yours.truth.is_false(
                each, plan.endpoints[str(each.endpoint)]
            )
            for each in yours.claims
        }
        if false := [name for name, is_false in verdicts.items() if is_false]:
            return f"You declared success, but your claim on {listed(false)} is false."
        if None in verdicts.values():
            return "You declared success, and this truth cannot judge that claim."
        return f"You were right to declare success, on {listed(verdicts)}."
    left = yours.meetings[-1].look.arms
    works = game.charter.works(yours, left)
    if works is None:
        return "You did not declare success."
    if works:
        return "You gave up on a treatment that deserved to succeed."
    if game.charter.works(yours):
        return (
            f"You were right not to declare success for {listed(left[1:])}, but an arm that was "
            "no longer in the trial deserved it."
        )
    return "You were right not to declare success."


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
    at, are_alike = f"meeting {index + 1}", len(alike) >= _FEWEST_ALIKE
    others = alike if are_alike else game.at_the_same_look(index)[:ALIKE]
    if len(others) < _FEWEST_ALIKE:
        return [], f"Too few other trials reach {at} to say how each choice fares."
    rows = []
    for key, option in meeting.options.items():
        choices = (*game.choices[:index], key)
        played = (game.charter.replayed(each.cell, each.replicate, choices) for each in others)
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
    which = f"other trials that looked like yours at {at}"
    told = "One trial's luck does not judge a choice."
    if not are_alike:
        which = f"other trials that reached {at}, whatever their data"
        told += (
            f" Few others looked like yours at {at}, so the table shows what each choice does when "
            "it is made blindly."
        )
    elif None not in (works := [each.works for each in alike]):
        told += f" Of {len(alike)} {which}, {sum(map(bool, works))} deserved to succeed."
    headers = ["choice", "success", "false success", "months", "patients"]
    return [View(f"Over {len(others)} {which}", headers, rows, 1)] if rows else [], told

"""Applies a design's rules to a real trial's data."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from trialsim import activity
from trialsim.contract import registry
from trialsim.contract.data import sealed, with_columns
from trialsim.contract.decision import LOOK_COLUMNS
from trialsim.contract.errors import PluginError, ScenarioError, listed, unknown
from trialsim.contract.plan import Plan
from trialsim.engine.real_trial import HeldLook
from trialsim.live import record as records
from trialsim.live.calendar import When
from trialsim.live.data import TrialData, provenance_of
from trialsim.live.inference import inference
from trialsim.live.matching import baseline_names, matched
from trialsim.live.random_key import RandomKey
from trialsim.live.recommendation import Grounds, Recommendation
from trialsim.live.record import Record
from trialsim.live.remarks import remarks
from trialsim.live.replay import ReplayedLook, replay_looks
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.scenario.scenario import Scenario, titles_of
from trialsim.scenario.titles import with_title
from trialsim.scenario.unstructure import unstructure
from trialsim.study import arguments, manifest
from trialsim.study.describe import rule_in_words


@activity.doing("Asking the rules")
def decide(
    scenario: Scenario,
    data: TrialData,
    *,
    design: str | None = None,
    look: int | str | None = None,
    earlier: Any = (),
    acted: Mapping[int, When] | None = None,
    overruled: Iterable[int] = (),
    amended: bool = False,
    seed: int | None = None,
) -> Recommendation:
    """Ask a design's rules about a trial's data, at the look after the `earlier` ones.

    `earlier` is the previous look's recommendation, closed record or folder. `acted` gives the
    dates on which the sponsor acted on earlier looks, and `overruled` those whose non-binding
    advice was not followed. `amended` accepts a design that has changed since the last look.
    """
    scenario, before = arguments.a_scenario(scenario), records.history(earlier)
    compiled_design = compiled(scenario).designs[design_followed(scenario, design, before)]
    data = matched(data, scenario, start=records.start_of(before))
    if before and not data.entry_known:  # its cut-off is only its longest time
        cutoff = max(data.cutoff, before[-1]["cutoff"])
        data = attrs.evolve(data, cut=attrs.evolve(data.cut, cutoff=cutoff))
    terms, key = _terms(scenario, compiled_design), _key(data, seed, before)
    notes = list(_changes(before, terms, key, amended))
    held = records.held_looks(before, data, compiled_design, acted=acted, overruled=overruled)
    held = _acted_by(held, data, acted or {})
    number = _number(compiled_design.plan, look, before)
    if before and look is None and records.data_digest(data) == before[-1]["data"]["sha256"]:
        raise ScenarioError(
            f"these are the very data of look {before[-1]['look']}. Give the new cut, or to "
            "decide that look again, leave its record out of --earlier."
        )
    replay = _checked_replay(
        scenario, compiled_design, key, data, (*held, HeldLook(number, data.cutoff))
    )
    final = replay.plan.last_look(replay.plan.look(number).stage)
    is_final = final.number in replay.due and final.number in compiled_design.stand_ins[number - 1]
    if look is None and (later := [each for each in replay.due if each > number]):
        anyway = "" if is_final else f" To hold look {number} all the same, give --look {number}."
        raise ScenarioError(
            f"look {number} would come next, but these data already have what look {later[-1]} "
            f"waits for ({replay.plan.look(later[-1]).trigger}). Give the record of the last look "
            f"held with --earlier, or if none was held in between, give --look {later[-1]}.{anyway}"
        )
    if is_final:
        raise ScenarioError(
            f"--look {look}: these data already have what look {final.number} waits for "
            f"({final.trigger}), so they are that look's, as in the simulation. Give --look "
            f"{final.number}, or cut them back to look {number} with --cutoff."
        )
    notes += remarks(compiled_design, data, replay, before, held, acted or {})
    entry = _record(scenario, compiled_design, data, replay, before, held, notes)
    entry |= {"rule": terms, "random_key": key._asdict(), "versions": _versions()}
    if replay.plan.look(number).blinded:
        data = attrs.evolve(data, cut=data.cut.blinded())
    record = records.sealed(entry | {"earlier": before})
    title = with_title(titles_of(scenario), "designs", compiled_design.name)
    return Recommendation(record, data, Grounds(compiled_design, replay.look, title))


def _described(rule: PreparedRule, design: CompiledDesign) -> str:
    """The rule in words, with the defaults that a scenario leaves out."""
    told = rule_in_words(rule, design)
    return f"{registry.label(rule.given)}: {'; '.join(told)}"


def _versions() -> dict[str, str]:
    libraries = ("trialsim", "numpy", "scipy", "numba", "simpy", "pandas")
    return {"python": sys.version.split()[0]} | {name: manifest.version(name) for name in libraries}


def design_followed(scenario: Scenario, given: str | None, before: list[Record]) -> str:
    given = given or (before[-1]["design"] if before else None)
    if given is None and len(scenario.designs) > 1:
        raise ScenarioError(
            f"the scenario has the designs {listed(scenario.designs)}. Say which one the trial "
            "follows, with --design."
        )
    return arguments.one_of("design", given, scenario.designs)


def _terms(scenario: Scenario, design: CompiledDesign) -> dict[str, Any]:
    """All of the scenario that bears on the decisions, and digests of the plugins' code."""
    plan, own = design.plan, attrs.evolve(scenario.designs[design.name], target_error=None)
    parts = {"arms": plan.arms, "strata": list(plan.strata), "endpoints": plan.endpoints}
    described = {**parts, "design": own, "plugins": manifest.plugin_digests(own)}
    found: dict[str, Any] = unstructure(described, strict=False)
    return found


def _key(data: TrialData, seed: int | None, before: list[Record]) -> RandomKey:
    if seed is not None:
        return RandomKey(arguments.whole_number("seed", seed, 0))
    if before:
        return RandomKey(**before[-1]["random_key"])
    exported = provenance_of(data).random_key
    return RandomKey.parse(exported) if exported else RandomKey(1)


def _changes(
    before: list[Record], terms: Mapping[str, Any], key: RandomKey, amended: bool
) -> Iterator[str]:
    if not before:
        return
    last, now = before[-1], records.from_json(records.as_json(dict(terms)))
    changed = [part for part in now if now[part] != last["rule"][part]]
    if key._asdict() != last["random_key"]:
        changed.append("seed")
    if changed and not amended:
        raise ScenarioError(
            f"these have changed since look {last['look']}: {listed(changed)}. Use the scenario "
            "and plugins as they were, which its record shows, or if the protocol was amended, "
            "give --amended."
        )
    if changed:
        yield f"Amended since look {last['look']}: {listed(changed)}."
    if (version := last["versions"]["trialsim"]) != manifest.version("trialsim"):
        yield f"Look {last['look']} was decided with another version of trialsim, {version}."


def _acted_by(
    held: tuple[HeldLook, ...], data: TrialData, acted: Mapping[int, When]
) -> tuple[HeldLook, ...]:
    """A look waits for the action on the look before, so that action is by this cut-off."""
    if not held or (held[-1].acted or 0.0) <= data.cutoff:
        return held
    if held[-1].number in acted:
        raise ScenarioError(f"--acted: the date for look {held[-1].number} is after this cut-off.")
    return (*held[:-1], attrs.evolve(held[-1], acted=data.cutoff))


def _number(plan: Plan, given: int | str | None, before: list[Record]) -> int:
    following = records.next_look(plan, before)
    if given is None:
        return following
    known = {
        str(name): look.number for look in plan.looks for name in (look.number, look.name) if name
    }
    if str(given) not in known:
        raise ScenarioError(unknown("look", given, known))
    if known[str(given)] < following:
        raise ScenarioError(
            f"--look {given}: the records go up to look {before[-1]['look']}. To decide a look "
            "again, give the record of the one before it."
        )
    return known[str(given)]


def _checked_replay(
    scenario: Scenario,
    design: CompiledDesign,
    key: RandomKey,
    data: TrialData,
    held: tuple[HeldLook, ...],
) -> ReplayedLook:
    """Refuses data that lack what the rules turn out to need: arms, baselines or entries."""
    plan, cut = design.plan, data.cut
    if data.blinded:
        if not plan.look(held[-1].number).blinded:
            raise ScenarioError(
                f"look {held[-1].number} compares the arms, and these data have none. Name their "
                "column with --column arm=NAME."
            )
        cut = with_columns(cut, arm=cut.patients.stage)  # all 0, and hidden from the rules
    try:
        replay = replay_looks(scenario, design, key, cut, held)
    except PluginError as error:
        absent = [name for name in baseline_names(scenario) if name not in cut.baseline]
        hint = (
            f"\nThe data have no column for the baseline values {listed(absent)}." if absent else ""
        )
        raise PluginError(f"{compiled(scenario).located(error)}{hint}") from (
            error.__cause__ or error
        )
    if data.blinded and set(replay.plan.compared_arms) - set(replay.plan.open_arms):
        raise ScenarioError(
            "an arm has been dropped, and blinded data cannot tell its patients. Give the arms: "
            "the rule of a blinded look does not see them."
        )
    if not data.entry_known:
        # To find out whether the rules use the dates of entry, ask them again with made-up ones.
        other = with_columns(cut, entry=sealed(np.linspace(0, 12, len(data))))
        other = attrs.evolve(other, cutoff=cut.cutoff + 24)
        again = replay_looks(
            scenario, design, key, other, (*held[:-1], HeldLook(held[-1].number, other.cutoff))
        )
        has_periods = len(replay.plan.allocations) > 1 or len(plan.stages) > 1
        if replay.answers != again.answers or has_periods:
            raise ScenarioError(
                "this design needs to know when each patient entered. Name that column with "
                "--column entry=NAME."
            )
    return replay


def _record(
    scenario: Scenario,
    design: CompiledDesign,
    data: TrialData,
    replay: ReplayedLook,
    before: list[Record],
    held: tuple[HeldLook, ...],
    notes: list[str],
) -> Record:
    row = replay.row
    return {
        "kind": records.KIND,
        "format": records.FORMAT,
        "scenario": scenario.name,
        "design": design.name,
        **{key: row[key] for key in ("look", "look_name", "stage", "cutoff", "acted")},
        "start": data.start and str(data.start),
        "cutoff_date": data.start and str(data.date(data.cutoff)),
        **{key: row[key] for key in ("patients", "events", "readings", "action")},
        "advisory": replay.advisory,
        "done": replay.done,
        "statistics": {key: value for key, value in row.items() if key not in LOOK_COLUMNS},
        "answers": {
            name: {
                "rule": _described(rule, design),
                "observer": rule.observes,
            }
            | records.answer_as_data(answer)
            for name, (rule, answer) in replay.answers.items()
        },
        "inference": inference(replay, before),
        "notes": notes,
        "data": {
            "sha256": records.data_digest(data),
            "patients": len(data),
            "files": provenance_of(data).files,
            "arms": provenance_of(data).arms,
        },
        "conduct": [
            {"look": each.number, "acted": each.acted, "overruled": not each.followed}
            for each in held
        ],
        "follows": [each["checksum"] for each in before],
    }

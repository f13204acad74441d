"""Tries thresholds on stored statistics, without simulating again.

A threshold that only stops the trial changes nothing before it does so. So one run with that
stopping switched off holds the ending of every trial under every value.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.decision import Claim
from trialsim.contract.errors import Path
from trialsim.contract.plugins import Rule
from trialsim.engine.randomness import Randomness
from trialsim.rules.confirming.group_sequential import GroupSequential
from trialsim.rules.programs.go_nogo import GoNoGo
from trialsim.scenario import paths
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.scenario.scenario import Scenario, edited
from trialsim.scenario.structure import Named, Place, structure
from trialsim.study.results import Results
from trialsim.study.tuning.stopping import NotReplayable as NotReplayable
from trialsim.study.tuning.stopping import Thresholds, stopping_of

_ENDING = ("success", "futility", "inconclusive", "advance")
Threshold = tuple[PreparedRule, Path]  # a rule, and a place in it


def threshold_of(scenario: Scenario, design: str, path: str) -> Threshold | None:
    """The rule and the place in it, if the path is a threshold that may only stop the trial."""
    places = compiled(scenario).places(path)
    for seat in compiled(scenario).designs[design].rules if len(places) == 1 else ():
        stopping, inside = stopping_of(seat.plugin), places[0][len(seat.at) :]
        its = places[0][: len(seat.at)] == seat.at and not seat.observes
        if its and stopping and inside and inside[0] in stopping.keys:
            return seat, inside
    return None


def switched_off(scenario: Scenario, design: str, seats: list[PreparedRule]) -> Scenario:
    try:
        off = {}
        for seat in seats:
            rule: Any = attrs.evolve(seat.given, **dict.fromkeys(_stopping(seat).keys))  # type: ignore[misc]
            off[seat.at] = Named(seat.name, rule) if seat.name else rule
        without = edited(scenario, off)
    except (TypeError, ValueError):
        raise NotReplayable from None
    protocol = compiled(scenario).designs[design]
    if any(each.dsmb and each.dsmb.follows < 1 for each in protocol.operations):
        advice = (seat for seat in seats if not getattr(seat.plugin, "binding", False))
        if any(seat.asked[0] < len(protocol.plan.looks) for seat in advice):
            raise NotReplayable  # the stored run does not say which advice would be followed
    before, after = (
        [(s.at, s.asked) for s in compiled(e).designs[design].rules] for e in (scenario, without)
    )
    if before != after:  # rules that were equal, and so were one, have parted or met
        raise NotReplayable
    return without


def _stopping(seat: PreparedRule) -> Thresholds:
    stopping = stopping_of(seat.plugin)
    assert stopping is not None
    return stopping


class _Step(NamedTuple):
    """One rule at one look, with a row for each trial in which it could have had the say."""

    seat: PreparedRule
    look: int
    rows: Any
    statistics: list[Any]
    ends: dict[str, Any]
    is_false: Any


class Replay:
    def __init__(
        self, scenario: Scenario, design: str, seats: list[PreparedRule], stored: Results
    ) -> None:
        self._scenario, self._protocol = scenario, compiled(scenario).designs[design]
        self._ignoring, self._seed = stored.manifest["ignore_non_binding"], stored.manifest["seed"]
        self._trials, looks, ids = measurable(stored.trials), stored.looks, ["truth", "replicate"]
        # A claim that did not end the trial would outlive a later stop.
        claimed = stored.claims.merge(looks[[*ids, "look", "action"]], on=[*ids, "look"])
        if (claimed["action"] != "success").any():
            raise NotReplayable
        looks = looks.merge(self._trials[ids].reset_index(names="_row"), on=ids)
        self._seats, self._steps = seats, list(self._make_steps(self._protocol, seats, looks))
        self._numbers = {name: np.array(self._trials[name], float) for name in _NUMBERS}

    def _make_steps(
        self, protocol: CompiledDesign, seats: list[PreparedRule], looks: Any
    ) -> Iterator[_Step]:
        for planned, panel in zip(protocol.plan.looks, protocol.asked_at, strict=True):
            at = looks[looks["look"] == planned.number]
            obeyed = [protocol.rules[i] for i in panel if not protocol.rules[i].observes]
            left = sum(seat is each for seat in obeyed for each in seats)
            for seat in obeyed:
                if any(seat is each for each in seats):
                    yield self._step(seat, planned.number, at)
                    left -= 1
                # A rule that comes before ours in the list, so that its ending wins.
                elif left and f"{seat.name}.action" in at:
                    said = at[f"{seat.name}.action"]
                    if planned.number == len(protocol.plan.looks) and (said == "futility").any():
                        known = isinstance(seat.plugin, ThresholdRule | GroupSequential | GoNoGo)
                        if not known or getattr(seat.plugin, "binding", False):
                            raise NotReplayable  # the columns do not say whether that binds
                        said = said.replace("futility", "proceed")
                    at = at[~(said.isin(_ENDING) & ((said == at["action"]) | (said == "advance")))]

    def _step(self, seat: PreparedRule, look: int, at: Any) -> _Step:
        rule: Any = seat.plugin
        plan, endpoint = self._protocol.plan, rule.endpoint
        if endpoint is None and len(plan.endpoints) == 1:  # of several, only a claim would tell
            (endpoint,) = plan.endpoints
        single = {f"{plan.arms[0]}, {arm}": arm for arm in plan.arms[1:]}
        # With several arms open, futility drops one and the others go on.
        if not at["open_arms"].isin(single).all() or endpoint is None:
            raise NotReplayable
        if len(plan.arms) > 2 and any(", " in arm for arm in plan.arms):
            raise NotReplayable  # open_arms may then read like one arm, and be two
        if set(self._protocol.given.requires) - {endpoint}:
            raise NotReplayable
        false = np.zeros(len(at), dtype=np.bool_)
        for (truth, arms), rows in at.groupby(["truth", "open_arms"]).indices.items():
            world, randomness = (
                compiled(self._scenario).truths[truth].as_analysed(plan),
                Randomness(self._seed, truth),
            )
            claim = Claim(endpoint, single[arms], None, getattr(rule, "margin", None))
            replicates = at["replicate"].to_numpy()[rows].tolist() if world.draws else [0]
            worlds = (world.drawn(randomness.of_truth(each))[0] for each in replicates)
            false[rows] = [w.is_false(claim, plan.endpoints[endpoint]) is not False for w in worlds]
        prefix = f"{seat.name}." if seat.name else ""
        statistics = [
            at[prefix + column].to_numpy(float, na_value=np.nan) if len(at) else np.empty(0)
            for column in _stopping(seat).columns(rule, plan, look)
        ]
        ends = {"duration": "acted", "patients": "randomised", "cost": "cost", "events": "events"}
        values = {name: at[source].to_numpy(float) for name, source in ends.items()}
        return _Step(seat, look, at["_row"].to_numpy(), statistics, values, false)

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest statistic."""
        known = np.concatenate(
            [each[np.isfinite(each)] for step in self._steps for each in step.statistics]
        )
        return (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)

    def trials(self, thresholds: Mapping[tuple[Path, Path], Any]) -> pd.DataFrame:
        """The stored trials as they would have ended. Keys are a rule's place, and one in it."""
        columns = {name: column.copy() for name, column in self._numbers.items()}
        outcome, error = (
            np.array(self._trials["outcome"].cat.codes),
            np.array(self._trials["error"]),
        )
        running = np.ones(len(outcome), dtype=np.bool_)
        rules = {seat.at: _rule_with(seat, thresholds) for seat in self._seats}
        for step in self._steps:
            rule, final = rules[step.seat.at], step.look == len(self._protocol.plan.looks)
            plan = attrs.evolve(self._protocol.plan, asked=step.seat.asked)
            said = _stopping(step.seat).endings(rule, plan, step.look, *step.statistics)
            wins, fails = said.wins, said.fails
            if self._ignoring and not said.binding and not final:
                fails = np.zeros_like(fails)
            yields = final and not said.binding  # to another rule's success
            if yields:
                fails = fails & (outcome[step.rows] != _OUTCOMES.index("success"))
            ends = (wins | fails | said.stalls) & running[step.rows]
            rows = step.rows[ends]
            running[rows] = fails[ends] & yields
            columns["last_look"][rows] = step.look
            outcome[rows] = 2 * wins[ends] + fails[ends]
            error[rows] = (wins & step.is_false)[ends]
            for name, values in step.ends.items():
                columns[name][rows] = values[ends]
        named = pd.Categorical.from_codes(outcome, pd.Index(_OUTCOMES))
        truth = self._trials["truth"].array
        return pd.DataFrame({"truth": truth, "outcome": named, "error": error} | columns)


_OUTCOMES = ["inconclusive", "futility", "success"]
_NUMBERS = ("duration", "patients", "cost", "events", "last_look")


def measurable(trials: pd.DataFrame) -> pd.DataFrame:
    """With `error`, a false claim. One that the truth cannot judge counts, which is the safe side.

    A grid has thousands of points, and comparing text would be most of their cost, so it is coded.
    """
    return trials.assign(
        truth=pd.Categorical(trials["truth"]),
        outcome=pd.Categorical(trials["outcome"], _OUTCOMES),
        error=trials["false_claim"].astype("boolean").fillna(True).astype(bool),
    )


def _rule_with(seat: PreparedRule, thresholds: Mapping[tuple[Path, Path], Any]) -> Any:
    rule = seat.given
    for (at, inside), value in thresholds.items():
        if at == seat.at:
            rule = paths.edited(rule, inside, value)
    return structure(rule, Rule, Place(seat.at, []))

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
from trialsim.contract.errors import Path
from trialsim.contract.hypotheses import Claim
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
from trialsim.study.tuning.stopping import NotReplayable, Thresholds, stopping_of

_ENDING = ("success", "futility", "inconclusive", "advance")
_OUTCOMES = ["inconclusive", "futility", "success"]
_INCONCLUSIVE, _FUTILITY, _SUCCESS = range(3)  # their codes
_NUMBERS = ("duration", "patients", "cost", "events", "last_look")
Threshold = tuple[PreparedRule, Path]  # a rule, and a place in it


def threshold_of(scenario: Scenario, design: str, path: str) -> Threshold | None:
    """The rule and the place in it, if the path is a threshold that may only stop the trial."""
    places = compiled(scenario).places(path)
    if len(places) != 1:
        return None
    for rule in compiled(scenario).designs[design].rules:
        stopping, inside = stopping_of(rule.plugin), places[0][len(rule.at) :]
        its = places[0][: len(rule.at)] == rule.at and not rule.observes
        if its and stopping and inside and inside[0] in stopping.keys:
            return rule, inside
    return None


def switched_off(scenario: Scenario, design: str, rules: list[PreparedRule]) -> Scenario:
    try:
        off = {}
        for rule in rules:
            plugin: Any = attrs.evolve(rule.given, **dict.fromkeys(_stopping(rule).keys))  # type: ignore[misc]
            off[rule.at] = Named(rule.name, plugin) if rule.name else plugin
        without = edited(scenario, off)
    except (TypeError, ValueError):
        raise NotReplayable from None
    own = compiled(scenario).designs[design]
    if any(each.dsmb and each.dsmb.follows < 1 for each in own.operations):
        advice = (rule for rule in rules if not getattr(rule.plugin, "binding", False))
        if any(rule.asked[0] < len(own.plan.looks) for rule in advice):
            raise NotReplayable  # the stored run does not say which advice would be followed
    before, after = (
        [(r.at, r.asked) for r in compiled(e).designs[design].rules] for e in (scenario, without)
    )
    if before != after:  # equal rules are compiled as one, and the edit changed which are equal
        raise NotReplayable
    return without


def _stopping(rule: PreparedRule) -> Thresholds:
    stopping = stopping_of(rule.plugin)
    assert stopping is not None
    return stopping


class _Step(NamedTuple):
    """One rule at one look, with a row for each trial in which it could have had the say."""

    rule: PreparedRule
    look: int
    rows: Any
    statistics: list[Any]
    ends: dict[str, Any]
    is_false: Any


class Replay:
    def __init__(
        self, scenario: Scenario, design: str, rules: list[PreparedRule], stored: Results
    ) -> None:
        self._scenario, self._design = scenario, compiled(scenario).designs[design]
        self._ignoring, self._seed = stored.manifest["ignore_non_binding"], stored.manifest["seed"]
        self._trials, looks, ids = measurable(stored.trials), stored.looks, ["truth", "replicate"]
        # A claim that did not end the trial would outlive a later stop.
        claimed = stored.claims.merge(looks[[*ids, "look", "action"]], on=[*ids, "look"])
        if (claimed["action"] != "success").any():
            raise NotReplayable
        looks = looks.merge(self._trials[ids].reset_index(names="_row"), on=ids)
        self._rules, self._steps = rules, list(self._make_steps(self._design, rules, looks))
        self._numbers = {name: np.array(self._trials[name], float) for name in _NUMBERS}

    def _make_steps(
        self, design: CompiledDesign, rules: list[PreparedRule], looks: Any
    ) -> Iterator[_Step]:
        for planned, asked in zip(design.plan.looks, design.asked_at, strict=True):
            at = looks[looks["look"] == planned.number]
            obeyed = [design.rules[i] for i in asked if not design.rules[i].observes]
            left = sum(rule is each for rule in obeyed for each in rules)
            for rule in obeyed:
                if any(rule is each for each in rules):
                    yield self._step(rule, planned.number, at)
                    left -= 1
                # A rule that comes before ours in the list, so that its ending wins.
                elif left and f"{rule.name}.action" in at:
                    said = at[f"{rule.name}.action"]
                    if planned.number == len(design.plan.looks) and (said == "futility").any():
                        known = isinstance(rule.plugin, ThresholdRule | GroupSequential | GoNoGo)
                        if not known or getattr(rule.plugin, "binding", False):
                            raise NotReplayable  # the columns do not say whether that binds
                        said = said.replace("futility", "proceed")
                    at = at[~(said.isin(_ENDING) & ((said == at["action"]) | (said == "advance")))]

    def _step(self, rule: PreparedRule, look: int, at: Any) -> _Step:
        plugin: Any = rule.plugin
        plan, endpoint = self._design.plan, plugin.endpoint
        if endpoint is None and len(plan.endpoints) == 1:  # of several, only a claim would tell
            (endpoint,) = plan.endpoints
        single = {f"{plan.arms[0]}, {arm}": arm for arm in plan.arms[1:]}
        # With several arms open, futility drops one and the others go on.
        if not at["open_arms"].isin(single).all() or endpoint is None:
            raise NotReplayable
        if len(plan.arms) > 2 and any(", " in arm for arm in plan.arms):
            raise NotReplayable  # open_arms may then read like one arm, and be two
        if set(self._design.given.requires) - {endpoint}:
            raise NotReplayable
        false = np.zeros(len(at), dtype=np.bool_)
        for (name, arms), rows in at.groupby(["truth", "open_arms"]).indices.items():
            truth = compiled(self._scenario).truths[name].as_analysed(plan)
            randomness = Randomness(self._seed, name)
            claim = Claim(endpoint, single[arms], None, getattr(plugin, "margin", None))
            replicates = at["replicate"].to_numpy()[rows].tolist() if truth.draws else [0]
            drawn = (truth.drawn(randomness.of_truth(each))[0] for each in replicates)
            false[rows] = [t.is_false(claim, plan.endpoints[endpoint]) is not False for t in drawn]
        prefix = f"{rule.name}." if rule.name else ""
        statistics = [
            at[prefix + column].to_numpy(float, na_value=np.nan) if len(at) else np.empty(0)
            for column in _stopping(rule).columns(plugin, plan, look)
        ]
        ends = {"duration": "acted", "patients": "randomised", "cost": "cost", "events": "events"}
        values = {name: at[source].to_numpy(float) for name, source in ends.items()}
        return _Step(rule, look, at["_row"].to_numpy(), statistics, values, false)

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
        outcome = np.array(self._trials["outcome"].cat.codes)
        error = np.array(self._trials["error"])
        running = np.ones(len(outcome), dtype=np.bool_)
        plugins = {rule.at: _rule_with(rule, thresholds) for rule in self._rules}
        for step in self._steps:
            plugin, final = plugins[step.rule.at], step.look == len(self._design.plan.looks)
            plan = attrs.evolve(self._design.plan, asked=step.rule.asked)
            said = _stopping(step.rule).endings(plugin, plan, step.look, *step.statistics)
            wins, fails = said.wins, said.fails
            if self._ignoring and not said.binding and not final:
                fails = np.zeros_like(fails)
            # At the last look, non-binding futility gives way to another rule's success.
            yields = final and not said.binding
            if yields:
                fails = fails & (outcome[step.rows] != _SUCCESS)
            ends = (wins | fails | said.stalls) & running[step.rows]
            rows = step.rows[ends]
            running[rows] = fails[ends] & yields
            columns["last_look"][rows] = step.look
            outcome[rows] = np.select(
                [wins[ends], fails[ends]], [_SUCCESS, _FUTILITY], _INCONCLUSIVE
            )
            error[rows] = (wins & step.is_false)[ends]
            for name, values in step.ends.items():
                columns[name][rows] = values[ends]
        named = pd.Categorical.from_codes(outcome, pd.Index(_OUTCOMES))
        truth = self._trials["truth"].array
        return pd.DataFrame({"truth": truth, "outcome": named, "error": error} | columns)


def measurable(trials: pd.DataFrame) -> pd.DataFrame:
    """With `error`, a false claim. One that the truth cannot judge counts, which is the safe side.

    A grid has thousands of points, and comparing text would be most of their cost, so it is coded.
    """
    return trials.assign(
        truth=pd.Categorical(trials["truth"]),
        outcome=pd.Categorical(trials["outcome"], _OUTCOMES),
        error=trials["false_claim"].astype("boolean").fillna(True).astype(bool),
    )


def _rule_with(rule: PreparedRule, thresholds: Mapping[tuple[Path, Path], Any]) -> Any:
    plugin = rule.given
    for (at, inside), value in thresholds.items():
        if at == rule.at:
            plugin = paths.edited(plugin, inside, value)
    return structure(plugin, Rule, Place(rule.at, []))

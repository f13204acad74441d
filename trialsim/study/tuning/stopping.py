"""What replay must know of a rule: its thresholds, and how they end trials on stored statistics."""

from typing import Any, NamedTuple

import numpy as np

from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan
from trialsim.rules.evidence.posterior import Posterior
from trialsim.rules.futility.predictive import Predictive
from trialsim.rules.programs.go_nogo import GoNoGo, check_margins, go_and_no_go, indeterminate_stops

_BY_THRESHOLDS = ThresholdRule.decide, Posterior.decide, Predictive.decide


class NotReplayable(Exception):
    """The thresholds do more than stop, so each value has to be simulated."""


class Endings(NamedTuple):
    """For each trial at a look, whether the rule says success, futility or inconclusive."""

    wins: Any
    fails: Any
    stalls: Any
    binding: bool


class Thresholds:
    keys: tuple[str, ...] = ("success", "futility")  # with all of them None, the rule only records

    def columns(self, rule: Any, plan: Plan, look: int) -> tuple[str, ...]:
        """The keywords that `endings` needs."""
        return (rule.keyword,)

    def endings(self, rule: Any, plan: Plan, look: int, *statistics: Any) -> Endings:
        (statistic,), (success, futility) = statistics, rule.thresholds(plan, look)
        if success is not None and futility is not None and futility > success:
            raise ScenarioError(f"at look {look}, futility is above success.")
        wins = statistic > (np.inf if success is None else success)
        fails = statistic < (-np.inf if futility is None else futility)
        if look == len(plan.looks) and success is not None and futility is None:
            fails = ~np.isnan(statistic) & ~wins
        return Endings(wins, fails, False, rule.binding and futility is not None)


class Margins(Thresholds):
    keys = ("go_margin", "no_go_margin")

    def columns(self, rule: Any, plan: Plan, look: int) -> tuple[str, ...]:
        if plan.look(look).stage < len(plan.stages) - 1 and not plan.look(look).ends_stage:
            raise NotReplayable  # a Go here starts the next stage early
        return "go_bound", "no_go_bound"

    def endings(self, rule: Any, plan: Plan, look: int, *statistics: Any) -> Endings:
        check_margins(rule, plan)
        go, no_go = go_and_no_go(rule, plan, *statistics)
        wins = go & (plan.look(look).stage == len(plan.stages) - 1)
        stalls = rule.go_margin is not None and indeterminate_stops(rule, plan, look)
        return Endings(wins, no_go & ~go, ~go & ~no_go & stalls, rule.binding)


def stopping_of(rule: Any) -> Thresholds | None:
    """None unless the rule decides in a way that is known here, and its wins stop the trial."""
    if isinstance(rule, ThresholdRule) and type(rule).decide in _BY_THRESHOLDS:
        by_subgroup = isinstance(rule, Posterior) and rule.subgroups is not None
        return Thresholds() if rule.stops and not by_subgroup else None
    return Margins() if isinstance(rule, GoNoGo) and type(rule).decide is GoNoGo.decide else None

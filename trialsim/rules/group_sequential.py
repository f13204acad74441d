"""The group-sequential log-rank test, with alpha spent at the observed information."""

import functools
import itertools
from typing import Annotated, Literal

import attrs
import numpy as np

from trialsim.contract.decision import Decision, Value
from trialsim.contract.errors import ScenarioError
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import Count, EndpointName, Quantity
from trialsim.rules.comparisons import Comparison, columns, conclude, require_comparison
from trialsim.stats import alpha_spent, bounds_from_alpha, logrank

Alpha = Annotated[float, Quantity("share", low=0, high=0.5, above=True)]


@attrs.frozen(kw_only=True)
class GroupSequential:
    """`alpha` is one-sided, and is all spent by the last look at which the rule is asked.

    It applies to each arm's comparison, unless `multiplicity: bonferroni` shares it among the
    arms that have been open in the analysed stages. The efficacy bounds ignore `futility_z`.
    """

    alpha: Alpha = 0.025
    spending: Literal["obrien_fleming", "pocock", "hwang_shih_decani", "kim_demets"] = (
        "obrien_fleming"
    )
    parameter: float | None = None
    futility_z: tuple[float | None, ...] | None = None
    endpoint: EndpointName | None = None
    planned_events: Count | None = None
    multiplicity: Literal["none", "bonferroni"] = "none"
    stratified: bool = False
    stops: bool = True  # False claims a win and lets the trial go on

    def prepare(self, plan: Plan) -> "GroupSequential":
        require_comparison(plan)
        try:
            alpha_spent(0.5, self.alpha, self.spending, parameter=self.parameter)
        except ValueError as error:
            raise ScenarioError(f"{error}.", at=("parameter",)) from None
        if self.stratified and not plan.strata:
            raise ScenarioError("there are no strata. Add them.", at=("stratified",))
        for number in plan.asked if self.futility_z is not None else ():
            interims = len(_series(plan, number)) - 1
            if len(self.futility_z or ()) != interims:
                raise ScenarioError(
                    f"there are {len(self.futility_z or ())} bounds for {interims} interim looks. "
                    "Give one for each, with null where there is none.",
                    at=("futility_z",),
                )
        return attrs.evolve(self, endpoint=plan.endpoint(self.endpoint, "survival"))

    def decide(self, look: Look) -> Decision:
        plan = look.plan
        endpoint = self.endpoint or plan.endpoint(None, "survival")
        series = _series(plan, look.number)
        history = [record.values for record in look.history if record.number in series]
        events = int(np.count_nonzero(look.data[endpoint].event))
        spent = self._spent(plan, series, look.number, events, endpoint)
        before = history[-1]["alpha_spent"] if history else 0.0
        spent = max(spent, before)
        futility = (*self.futility_z, None)[series.index(look.number)] if self.futility_z else None
        sign = 1 if plan.endpoints[endpoint].higher_is_better else -1

        values: dict[str, Value] = {"alpha_spent": spent}
        if futility is not None:
            values["futility_bound"] = futility
        comparisons, zs = {}, {}
        for arm in look.arms[1:]:
            data, suffix = look.concurrent(arm)[endpoint], f"_{arm}" if len(plan.arms) > 2 else ""
            strata = data.stratum if self.stratified else None
            test = logrank(data.time, data.event, data.arm, strata=strata)
            information = f"information{suffix}"
            tested = [
                (each[information], each["alpha_spent"]) for each in history if information in each
            ]
            bound = _bound(*tested, (test.events, spent))
            values[information], values[f"bound{suffix}"] = test.events, bound
            zs[arm] = sign * test.z
            comparisons[arm] = Comparison(zs[arm] if test.informative else None, bound, futility)
        values |= columns(look, "z", zs)
        decision = conclude(look, comparisons, values, endpoint=endpoint, stops=self.stops)
        # An arm that joins late shrinks every share, and the others may have spent more already.
        return decision.flag("alpha_overspent") if before > self._share(plan) else decision

    def _share(self, plan: Plan) -> float:
        """The whole alpha of one comparison."""
        if self.multiplicity == "bonferroni":
            return self.alpha / len(plan.compared_arms)
        return self.alpha

    def _spent(
        self, plan: Plan, series: list[int], number: int, events: int, endpoint: str
    ) -> float:
        """The cumulative alpha of one comparison."""
        if number == series[-1]:
            return self._share(plan)
        planned = self._planned(plan, series, endpoint)
        # Without planned events, steps fixed in advance keep the error just as well.
        fraction = events / planned if planned else (series.index(number) + 1) / len(series)
        return alpha_spent(fraction, self._share(plan), self.spending, parameter=self.parameter)

    def _planned(self, plan: Plan, series: list[int], endpoint: str) -> int | None:
        return self.planned_events or plan.look(series[-1]).target("events", endpoint)

    def describe(self, plan: Plan) -> str:
        endpoint, series = plan.endpoint(self.endpoint, "survival"), _series(plan, plan.asked[-1])
        told = [f"{'stratified ' * self.stratified}log-rank test of {endpoint}"]
        told.append(f"one-sided alpha {self.alpha:g}")
        if len(plan.arms) > 2 and self.multiplicity == "bonferroni":
            told[-1] += ", shared by Bonferroni among the arms ever open in the analysed stages"
        elif len(plan.arms) > 2:
            told[-1] += " for each arm, not adjusted for testing or selecting among several"
        if len(series) > 1:
            planned = self._planned(plan, series, endpoint)
            pace = f"over {planned} events" if planned else "in equal steps, one a look"
            told.append(f"{self.spending} spending {pace}")
            targets = [plan.look(number).target("events", endpoint) or 0 for number in series]
            if len(plan.arms) == 2 and targets[0] > 0 and targets == sorted(targets):
                pairs = zip(series, targets, strict=True)
                spent = [self._spent(plan, series, *pair, endpoint) for pair in pairs]
                bounds = ", ".join(f"{z:.3f}" for z in bounds_from_alpha(targets, spent))
                told.append(f"planned bounds {bounds}")
        if self.futility_z:
            bounds = ", ".join("-" if z is None else f"{z:g}" for z in self.futility_z)
            told.append(f"non-binding futility below Z = {bounds}")
        return "; ".join(told)


def _series(plan: Plan, number: int) -> list[int]:
    """The rule's looks that share this one's patients. A stage analysed alone is a new test."""

    def first_stage(each: int) -> int:
        return plan.stages[plan.look(each).stage].analysed.start

    if len(plan.stages) == 1:
        return list(plan.asked)
    return [each for each in plan.asked if first_stage(each) == first_stage(number)]


@functools.lru_cache(maxsize=4096)
def _bound(*looks: tuple[float, float]) -> float:
    """The last bound, from each look's events and cumulative alpha."""
    events, spent = zip(*looks, strict=True)
    return float(bounds_from_alpha(list(itertools.accumulate(events, max)), spent)[-1])

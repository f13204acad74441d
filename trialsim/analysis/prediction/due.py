"""When a completed trial would hold each of its looks."""

import math

import numpy as np

from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.draws import Bools
from trialsim.contract.hidden_columns import visit_months
from trialsim.contract.plan import Plan
from trialsim.contract.triggers import Trigger


class Dates:
    """When a completed trial meets a trigger. One that waits for another endpoint never comes."""

    def __init__(self, plan: Plan, trial: Cut, endpoint: str) -> None:
        self._plan, self._trial, self._endpoint, data = plan, trial, endpoint, trial[endpoint]
        if isinstance(data, SurvivalData):
            self._months = np.where(data.event, data.entry + data.time, math.inf)
        else:
            self._months = np.where(data.read, visit_months(data), math.inf)

    def last(self) -> float:
        """When all is known that ever will be."""
        return float(self._months[self._months < math.inf].max(initial=self._trial.entry[-1]))

    def due(self, trigger: Trigger, previous: float) -> float:
        """`previous` is the cut-off of the look before."""
        if parts := trigger.any or trigger.all:
            return (min if trigger.any else max)(self.due(part, previous) for part in parts)
        if trigger.count:
            return self._reached(trigger, trigger.count[1])
        if trigger.wait is None:
            return trigger.month or 0.0
        if isinstance(trigger.after, Trigger):
            return trigger.wait + self.due(trigger.after, previous)
        plan = self._plan
        started = next(each.since for each in plan.allocations if each.stage == plan.stage)
        since = {"stage_starts": started, "accrual_closes": float(self._trial.entry[-1])}
        return trigger.wait + since.get(str(trigger.after), previous)

    def _reached(self, trigger: Trigger, target: int) -> float:
        months = (self._trial.entry if trigger.patients else self._months)[self._counted(trigger)]
        if target > len(months) or not (trigger.patients or trigger.endpoint == self._endpoint):
            return math.inf
        return float(np.partition(months, target - 1)[target - 1])

    def _counted(self, trigger: Trigger) -> Bools:
        plan, patients = self._plan, self._trial.patients
        analysed = [plan.stages[stage].name for stage in plan.stages[plan.stage].analysed]
        arms, stages = trigger.arms or plan.open_arms, trigger.stages or analysed
        rows: Bools = np.array([arm in arms for arm in plan.arms])[patients.arm]
        rows &= np.array([stage.name in stages for stage in plan.stages])[patients.stage]
        if trigger.strata:
            rows &= np.array([name in trigger.strata for name in plan.strata])[patients.stratum]
        if trigger.regions:
            rows &= np.array([name in trigger.regions for name in plan.regions])[patients.region]
        return rows

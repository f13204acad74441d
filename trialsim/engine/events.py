"""Events: what really happens to each patient, and when they drop out."""

import functools
import heapq
import math
from collections.abc import Iterable

import attrs
import numpy as np

from trialsim.contract.data import Patients
from trialsim.contract.draws import Draw, Floats, values
from trialsim.contract.endpoints import DEATH, kind_of
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plan import Plan
from trialsim.engine.clock import EVENTS
from trialsim.engine.readers import as_called
from trialsim.engine.stream import Item, PatientStream
from trialsim.engine.tables import NO_FLOATS, Columns, PatientTable, replanned
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.operations import Loss


@attrs.define(eq=False)
class Events(PatientStream):
    """Reads each new patient's entry, arm and stratum, and asks the truth's outcome models.

    It writes their baseline values, outcomes and dropout. Those who are already in the trial keep
    theirs, whatever is decided.
    """

    name, priority = "events", EVENTS

    truth: CompiledTruth

    def plan(self) -> None:
        patients, kept = self.patients, self.patients.kept
        if patients.outcome and kept == len(patients.entry):  # nobody is to come
            patients.baseline = _first(patients.baseline, kept)
            patients.outcome = _first(patients.outcome, kept)
            patients.dropout = _first(patients.dropout, kept)
            return
        baseline, outcome = self._outcomes()
        dropout = self._dropout()
        if kept:
            baseline = _joined(patients.baseline, kept, baseline)
            outcome = _joined(patients.outcome, kept, outcome)
            dropout = _joined(patients.dropout, kept, dropout)
        patients.baseline, patients.outcome, patients.dropout = baseline, outcome, dropout

    def _outcomes(self) -> tuple[Columns, Columns]:
        """The new rows' baseline values and outcomes."""
        patients, plan, kept = self.patients, self.status.plan, self.patients.kept
        u = functools.partial(self.random.per_patient, patients, kept, "model")
        arm, entry, stratum = patients.arm[kept:], patients.entry[kept:], patients.stratum[kept:]
        stage = patients.stage[kept:]
        baseline = self.truth.baseline(stratum, u)
        regions = plan.regions, None if patients.region is None else patients.region[kept:]
        new = Patients(
            plan.arms, tuple(plan.strata), arm, entry, stratum, stage, baseline, *regions
        )
        outcome: Columns = self.truth.outcomes(new, u)
        if self.status.design.readers:
            u = functools.partial(self.random.per_patient, patients, kept, "engine")
            outcome = as_called(outcome, new, self.status.design, u)
        return baseline, outcome

    def _dropout(self) -> Columns:
        """The new rows' months in follow-up, for each endpoint."""
        patients, endpoints = self.patients, self.status.plan.endpoints
        dropout = self.status.operations.dropout
        if dropout is None:
            return dict.fromkeys(endpoints, np.full(len(patients.entry) - patients.kept, math.inf))
        # One uniform for all endpoints: who leaves one early leaves the others early.
        u = self.random.per_patient(patients, patients.kept, "engine", "dropout")
        columns = dict.fromkeys(endpoints, self._leaves("dropout", dropout, u))
        for name, loss in dropout.endpoints.items():
            columns[name] = self._leaves(f"dropout.endpoints.{name}", loss, u)
        for name in self.status.design.readers:  # both readers need the same scans
            if name not in dropout.endpoints:
                columns[name] = columns[endpoints[name].reviews or name]
        return columns

    def _leaves(self, path: str, loss: Loss, u: Floats) -> Floats:
        """`path` is where the scenario gives this loss, and names the column of a drawn value."""
        key = "time" if loss.time is not None else "rate" if loss.by is None else "probability"
        given = getattr(loss, key)
        if not isinstance(given, dict):
            return self._leaving_times(f"{path}.{key}", given, loss, u)
        times = np.empty(len(u))
        for arm, rows in self.patients.new_rows_by_arm(self.status.plan.arms):
            times[rows] = self._leaving_times(f"{path}.{key}.{arm}", given[arm], loss, u[rows])
        return times

    def _leaving_times(self, name: str, quantity: float | Draw, loss: Loss, u: Floats) -> Floats:
        if loss.time is not None:
            return values(quantity, u)
        hazard = self.random.per_trial(name, quantity, self.status.plan.stage)
        if loss.by is not None:  # so it is the probability of leaving by then
            hazard = -math.log1p(-hazard) / loss.by if hazard < 1 else math.inf
        return np.log1p(-u) / -hazard if hazard else np.full(len(u), math.inf)

    def items(self) -> Iterable[Item]:
        patients, plan, items = self.patients, self.status.plan, []
        entry, death = patients.entry, time_of_death(patients, plan)
        for name, endpoint in plan.endpoints.items():
            lost = patients.dropout[name]
            is_timed = kind_of(endpoint).counted == "events"
            ends = patients.outcome[name] if is_timed else endpoint.at or 0.0
            followed = math.inf if endpoint.follow_up is None else endpoint.follow_up
            if is_timed:
                counts = ends <= np.minimum(lost, followed)
                items.append(
                    self._items_at(np.where(counts, entry + ends, math.inf), "event", name)
                )
            leaves = (lost < np.minimum(ends, followed)) & (lost < death)
            items.append(self._items_at(np.where(leaves, entry + lost, math.inf), "dropout", name))
        return heapq.merge(*items)


def time_of_death(patients: PatientTable, plan: Plan) -> Floats | float:
    """Months since entry; never, if the trial has no such endpoint."""
    endpoint = plan.endpoints.get(DEATH)
    return patients.outcome[DEATH] if endpoint and endpoint.kind == "survival" else math.inf


def _first(columns: Columns, count: int) -> Columns:
    return FrozenDict({name: column[:count] for name, column in columns.items()})


def _joined(old: Columns, kept: int, new: Columns) -> Columns:
    return FrozenDict({k: replanned(old.get(k, NO_FLOATS), kept, v) for k, v in new.items()})

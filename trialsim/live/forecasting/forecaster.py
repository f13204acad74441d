"""Reads dates and outcomes off the simulated futures of a real trial."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.plan import PlannedLook
from trialsim.engine.trial import Trial
from trialsim.live.forecasting.hazards import HazardFit
from trialsim.live.forecasting.outlook import Futures
from trialsim.live.forecasting.projection import Projection, WhatIf
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.scenario import Scenario

ENROLMENT = "End of enrolment"
_NEVER = 1200.0  # months after the cut-off
_MOST_POINTS = 10_000_000  # that are kept for the fans


@attrs.frozen
class Forecaster:
    projection: Projection
    scenario: Scenario | None
    truth_name: str | None
    events: int | None
    passed: int | None
    replicates: int
    _pasts: list[object] = attrs.field(factory=list, init=False)  # each future's plan so far

    @property
    def target(self) -> str:
        if self.events is not None:
            return f"Event {self.events:,}"
        return _named(self.projection.design.plan.looks[-1]) if self.scenario else ENROLMENT

    def so_far(self) -> Trial:
        """The trial at the data's cut-off, with whatever its looks have amended."""
        return self._run(self.projection.trial(0, "none"), self.projection.cutoff)

    def simulated(self, what_if: WhatIf, notes: list[str]) -> Futures:
        projection, notes = self.projection, list(notes)
        effects = self._effects(notes)
        effect = next(iter(effects.values()), None) if self.truth_name else None
        rows, amended = [], False
        paths: dict[str, list[Any]] = {}
        for replicate in range(self.replicates):
            trial = projection.trial(replicate, "none", effect=effect, what_if=what_if)
            # Without rules nothing can amend the trial, so it is all planned by the cut-off.
            self._run(trial, None if self.scenario else projection.cutoff)
            rows.append(dict(self._months(trial)))
            amended |= trial.status.plan is not projection.design.plan
            if replicate * len(trial.patients.entry) < _MOST_POINTS:
                for counted, months in self._paths(trial):
                    paths.setdefault(counted, []).append(months)
            size = trial.status.plan.limit
            trial.close()
        if amended and projection.blinded and self.scenario:
            assumed = f"the effect of '{self.truth_name}'" if effect else "no effect"
            notes.append(f"The rules amend the trial, and these dates assume {assumed}.")
        months = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        for each in months.values():
            each[each > projection.cutoff + _NEVER] = math.inf
        if (months[self.target] <= projection.cutoff).all():
            notes.append(f"{self.target} has been reached already.")
        totals = {} if amended else {"patients": (ENROLMENT, size)}
        if count := self.events or self._final_events():
            totals["events"] = self.target, count
        success = [self._success(name, each, what_if, notes) for name, each in effects.items()]
        return Futures(months, paths, totals, success, list(dict.fromkeys(notes)))

    def _run(self, trial: Trial, until: float | None = None) -> Trial:
        try:
            if self.projection.blinded:
                self._require_one_past(trial.run(self.projection.cutoff))
            return trial.run(until)
        except ScenarioError as error:
            raise (
                compiled(self.scenario).located(error) if self.scenario else error
            ) from error.__cause__

    def _require_one_past(self, trial: Trial) -> None:
        """Refuse blinded data if the arms that are drawn for them change the plan so far.

        The real trial has only one past, so every future must agree on it.
        """
        if trial.status.verdict is not None:
            return
        plan, first = trial.status.plan, trial.status.plan.allocations[0].weights
        self._pasts.append((plan.closed_at, plan.eligible, plan.stages, plan.looks))
        if self._pasts[-1] != self._pasts[0] or any(a.weights != first for a in plan.allocations):
            raise ScenarioError(
                "a look before the cut-off may have amended the trial, and blinded data do not "
                "show how. Give the arms, or a design that is as amended, or forecast with "
                "--events and without the scenario."
            )

    def _months(self, trial: Trial) -> Iterator[tuple[str, float]]:
        entry, plan = trial.patients.entry, self.projection.design.plan
        yield ENROLMENT, entry[-1] if len(entry) >= trial.status.plan.limit else math.inf
        if self.events is not None:
            months = np.sort(dict(self._paths(trial))["events"])
            yield self.target, months[self.events - 1] if self.events <= len(months) else math.inf
        if self.scenario:
            held = {row["look"]: row for row in trial.rows.looks}
            if trial.looks.out_of_reach == len(plan.looks):
                del held[len(plan.looks)]
            recorded = max((look.number for look in self.projection.held), default=0)
            for look in plan.looks[min(recorded, len(plan.looks) - 1) :]:
                row = held.get(look.number, {})
                yield _named(look), row.get("cutoff", math.inf)
                if self.projection.design.operations[look.stage].dsmb:
                    yield f"Action on look {look.number}", row.get("acted", math.inf)

    def _paths(self, trial: Trial) -> Iterator[tuple[str, Any]]:
        yield "patients", trial.patients.entry
        name = self.projection.endpoint
        fit = self.projection.fits.get(name)
        nothing_to_go_on = isinstance(fit, HazardFit) and not fit.events
        if (events := trial.patients.survival.get(name)) and not nothing_to_go_on:
            # When an event in the data was reported is not known, so it stands at its date.
            known = events.reported <= self.projection.cutoff
            yield "events", np.where(known, events.date, events.reported)

    def _final_events(self) -> int | None:
        plan = self.projection.design.plan
        whole = self.scenario and len(plan.stages) == 1 and plan.looks[-1].trigger.events
        return plan.looks[-1].target("events", self.projection.endpoint) if whole else None

    def _effects(self, notes: list[str]) -> dict[str, CompiledTruth | None]:
        """Where each chance of success takes its treatment effect from."""
        scenario, projection = self.scenario, self.projection
        if scenario is None or not projection.design.rules:
            return {}
        if not projection.fits:
            return {str(self.truth_name): None}
        if not projection.blinded:
            return {"the data": None}
        if len(projection.design.plan.endpoints) > 1 or not projection.contacts:
            notes.append(
                "Blinded data give a chance of success only for a single time to an event."
            )
            return {}
        truths = {
            k: v for k, v in compiled(scenario).truths.items() if self.truth_name in (None, k)
        }
        unfit = [k for k, v in truths.items() if not _is_proportional(v, projection.endpoint)]
        if unfit:
            notes.append(
                f"Blinded data give no chance of success under {listed(unfit)}, since that needs "
                "one hazard ratio for each arm."
            )
        return {k: v for k, v in truths.items() if k not in unfit}

    def _success(
        self, name: str, effect: CompiledTruth | None, what_if: WhatIf, notes: list[str]
    ) -> dict[str, Any]:
        """The chance of success, among the futures in which the trial is still going on today."""
        won, passed = [], set()
        for replicate in range(self.replicates):
            trial = self._run(
                self.projection.trial(replicate, "all", effect=effect, what_if=what_if)
            )
            behind = [row["look"] for row in trial.rows.looks if self._has_passed(row)]
            passed.update(behind)
            if len(behind) < len(trial.rows.looks):
                won.append(trial.result()["outcome"] == "success")
            trial.close()
        if unrecorded := passed - {look.number for look in self.projection.held}:
            notes.append(
                f"The trial is taken to have gone on after look {max(unrecorded)}. If that is not "
                "yet known, give the last look that it has passed with --passed."
            )
        if not won:
            notes.append(
                f"With the effect from {name}, the rules always end the trial at a look that it "
                "has passed, so there is no chance of success to give."
            )
        share = float(np.mean(won)) if won else math.nan
        error = math.sqrt(share * (1 - share) / len(won)) if won else math.nan
        return {"effect": name, "success": share, "success_se": error, "futures": len(won)}

    def _has_passed(self, row: dict[str, Any]) -> bool:
        if row["look"] == len(self.projection.design.plan.looks):
            return False
        if self.passed is None:
            return bool(row["acted"] < self.projection.cutoff)
        return bool(row["look"] <= self.passed)


def _named(look: PlannedLook) -> str:
    return f"Look {look.number} ({look.name or look.trigger})"


def _is_proportional(truth: CompiledTruth, endpoint: str) -> bool:
    """Whether each arm has one hazard ratio, which is the same for all its patients.

    Each draw is tried away from its median, where unequal values may happen to agree.
    """
    tried = [truth.with_one_draw_at(i, 0.8) for i in range(len(truth.draws))] or [truth]
    return all(
        isinstance(ratio := each.effect(endpoint, arm, None), float | int)
        and 0 < ratio < math.inf
        and not each.differs(endpoint, arm)
        for each in tried
        for arm in truth.arms[1:]
    )

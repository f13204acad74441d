"""The rows that one trial adds to the results."""

import math
from typing import Any

import numpy as np

from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.decision import Decision, Estimate
from trialsim.contract.endpoints import kind_of
from trialsim.contract.hypotheses import Claim, RecordedTest
from trialsim.contract.plan import PlannedLook
from trialsim.contract.repeated_data import CountData
from trialsim.engine.clock import Clock
from trialsim.engine.costs import CostLedger
from trialsim.engine.repeats import Recurrences
from trialsim.engine.setup import Setup
from trialsim.engine.status import Status
from trialsim.engine.tables import PatientTable
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.prepared_rules import PreparedRule

Row = dict[str, Any]


class Rows:
    """Reads the whole trial and its truth, and keeps a list of rows for each table of results."""

    def __init__(
        self,
        clock: Clock,
        status: Status,
        patients: PatientTable,
        ledger: CostLedger,
        setup: Setup,
        truth: CompiledTruth,
        replicate: int,
    ) -> None:
        self._clock, self._status, self._patients, self._ledger = clock, status, patients, ledger
        self._setup, self._truth = setup, truth
        self._key = setup.design.name, setup.truth_name, replicate
        self.plan_at_last_look = status.plan
        self.looks: list[Row] = []
        self.claims: list[Row] = []
        self.estimates: list[Row] = []
        self.tests: list[tuple[Any, ...]] = []  # tuples, which cost a third as much as rows

    def look_row(
        self, look: PlannedLook, data: Cut, everyone: Cut, locked: float, met: float
    ) -> Row:
        """A look's row as things stand now, before the sponsor acts and changes them."""
        plan, name = self._status.plan, self._setup.looks[look.number - 1].counted
        self.plan_at_last_look = plan
        measured, events, readings, pending = data[name], None, None, 0
        if isinstance(measured, SurvivalData):
            events = int(np.count_nonzero(measured.event))
        else:
            readings = int(np.count_nonzero(measured.read))
            pending = int(np.count_nonzero(everyone[name].pending))
            if plan.endpoints[name].kind == "binary":
                events = int(np.count_nonzero(measured.value == 1))
            elif isinstance(measured, CountData):
                events = int(measured.count.sum())
        now, in_cut = self._clock.now, len(everyone.patients.entry)
        randomised = self._patients.randomised(now) if now > data.cutoff else in_cut
        design, truth, replicate = self._key
        return {
            "design": design,
            "truth": truth,
            "replicate": replicate,
            "look": look.number,
            "look_name": look.name,
            "stage": plan.stages[look.stage].name,
            "cutoff": data.cutoff,
            "locked": locked,
            "met": met,
            "acted": now,
            "patients": len(data.patients.entry),
            "events": events,
            "readings": readings,
            "randomised": randomised,
            "overrun": randomised - in_cut + pending,
            "cost": self._ledger.spent(),
            "open_arms": ", ".join(data.patients.arms),
        }

    def add_claim(self, look: PlannedLook, claim: Claim) -> None:
        design, truth, replicate = self._key
        endpoint = self._status.plan.endpoints[str(claim.endpoint)]
        self.claims.append(
            {
                "design": design,
                "truth": truth,
                "replicate": replicate,
                "look": look.number,
                "acted": self._clock.now,
                "endpoint": claim.endpoint,
                "arm": claim.arm,
                "subgroup": claim.subgroup,
                "margin": claim.margin,
                "false": self._truth.is_false(claim, endpoint),
            }
        )

    def add_tests(self, look: int, rule: PreparedRule, tests: tuple[RecordedTest, ...]) -> None:
        whose = (*self._key, look, rule.known_as, rule.observes)
        for test in tests:
            self.tests.append(whose + test)

    def add_estimates(
        self, look: int, rule: PreparedRule, decision: Decision, *, after_overrun: bool
    ) -> None:
        design, truth, replicate = self._key
        for estimate in decision.estimates:
            self.estimates.append(
                {
                    "design": design,
                    "truth": truth,
                    "replicate": replicate,
                    "look": look,
                    "rule": rule.name or None,
                    "endpoint": estimate.endpoint,
                    "arm": estimate.arm,
                    "scale": estimate.scale,
                    "estimate": estimate.value,
                    "se": estimate.se,
                    "true": self._true_value(estimate),
                    "after_overrun": after_overrun,
                    "method": estimate.method,
                    "lower": estimate.lower,
                    "upper": estimate.upper,
                    "level": estimate.level,
                    "p": estimate.p,
                    "subgroup": estimate.subgroup,
                }
            )

    def _true_value(self, estimate: Estimate) -> float | None:
        """What the estimate aims at, on its own scale; None if the truth does not tell."""
        plan, endpoint, scale = self._status.plan, str(estimate.endpoint), estimate.scale
        effect = self._truth.effect(endpoint, str(estimate.arm), estimate.subgroup)
        # The truth gives a sole arm's level, and an effect only on its endpoint's own scale.
        own = kind_of(plan.endpoints[endpoint]).scale
        is_known = len(plan.arms) == 1 if scale == "level" else own in (scale, f"log_{scale}")
        if isinstance(effect, tuple):  # it changes over time
            effect = effect[0] if len(set(effect)) == 1 else None
        if effect is None or not is_known:
            return None
        if scale.startswith("log_"):
            return math.log(effect) if effect > 0 else None
        return float(effect)

    def trial_row(self, skipped: int, flags: set[str], drawn: dict[str, float]) -> Row:
        """The finished trial's row. `drawn` has the values that were drawn for it, by name."""
        status, table, plan, now = self._status, self._patients, self._status.plan, self._clock.now
        design, truth, replicate = self._key
        patients = table.randomised(now)
        last = self.looks[-1] if self.looks else {}
        analysed = last.get("patients", 0) if last.get("readings") is None else last["readings"]
        row = {
            "design": design,
            "truth": truth,
            "replicate": replicate,
            "outcome": status.outcome,
            "duration": now,
            "first_claim": self.claims[0]["acted"] if self.claims else None,
            "patients": patients,
            "events": last.get("events", 0),
            "looks": len(self.looks),
            "skipped": skipped,
            "last_look": last.get("look"),
            "stage": plan.stages[plan.stage].name,
            "selected": ", ".join(plan.open_arms[1:]) if status.dropped else None,
            "best_selected": self._best_selected() if status.dropped else None,
            "analysed": analysed,
            "overrun": last.get("overrun", 0),
            "total_events": self._total_events(last.get("look", 1)),
            "last_entry": table.entry.item(patients - 1) if patients else None,
            "screened": patients if table.all_enter else table.screened(now),
            "sites": self._ledger.sites.opened(now)[0],
            "cost": self._ledger.spent(),
            "false_claim": self._has_false_claim() if self.claims else False,
            "flagged": bool(flags),
            "flag": ", ".join(sorted(flags)) if flags else None,
        }
        by_arm = np.bincount(table.arm[:patients], minlength=len(plan.arms)).tolist()
        row.update(zip(self._setup.arm_columns, by_arm, strict=True))
        if self._setup.has_comma_in_arm:  # `selected` cannot then be split into its arms
            kept = plan.open_arms if status.dropped else ()
            row |= {f"selected_{arm}": arm in kept for arm in plan.arms[1:]}
        for name, value in drawn.items():
            row[f"true_{name}" if name in row else name] = value
        return row

    def _has_false_claim(self) -> bool | None:
        """None if the truth cannot judge some claim, and finds no other one false."""
        false = [claim["false"] for claim in self.claims]
        if True in false:
            return True
        return None if None in false else False

    def _best_selected(self) -> bool | None:
        """Whether an arm that was kept is truly the best, on the design's main endpoint."""
        plan = self._status.plan
        ever = {arm for allocation in plan.allocations for arm in allocation.weights}
        arms = [arm for arm in plan.arms[1:] if arm in ever]
        best = self._truth.best_of(arms, self._setup.main_endpoint, plan)
        return not plan.allocation.keys().isdisjoint(best) if best else None

    def _total_events(self, look: int) -> int | None:
        """Among everyone randomised, dated by the last action, reported or not."""
        table, name, now = self._patients, self._setup.looks[look - 1].counted, self._clock.now
        if name in table.survival:
            return int(np.count_nonzero(table.survival[name].date <= now))
        if isinstance(events := table.repeats.get(name), Recurrences):
            return int(np.count_nonzero(events.date <= now))
        if self._status.plan.endpoints[name].kind != "binary" or name not in table.readings:
            return None
        value, date, _ = table.readings[name]
        return int(np.count_nonzero((value == 1) & (date <= now)))

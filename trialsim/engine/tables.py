"""The rows that one trial adds to the results."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.decision import Claim, Decision, Verdict
from trialsim.contract.endpoints import DEATH
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.hypotheses import RecordedTest
from trialsim.contract.look import Record
from trialsim.contract.plan import PlannedLook
from trialsim.scenario.seats import Seat

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial

Row = dict[str, Any]


class Tables:
    def __init__(self, trial: "Trial") -> None:
        self.trial = trial
        setup = trial.setup
        self._key = {
            "design": setup.protocol.name,
            "truth": setup.truth,
            "replicate": trial.replicate,
        }
        self.looks: list[Row] = []
        self.claims: list[Row] = []
        self.estimates: list[Row] = []
        self.tests: list[tuple[Any, ...]] = []  # tuples, which cost a third as much as rows

    def _endpoint(self, look: PlannedLook) -> str:
        """The one whose events a row counts."""
        endpoints = self.trial.plan.endpoints
        return look.endpoint or (DEATH if DEATH in endpoints else next(iter(endpoints)))

    def look_row(
        self, look: PlannedLook, data: Cut, everyone: Cut, locked: float, met: float
    ) -> Row:
        trial, name = self.trial, self._endpoint(look)
        measured, events, readings, pending = data[name], None, None, 0
        if isinstance(measured, SurvivalData):
            events = int(np.count_nonzero(measured.event))
        else:
            readings, pending = int(measured.read.sum()), int(everyone[name].pending.sum())
            if trial.plan.endpoints[name].kind == "binary":
                events = int(np.count_nonzero(measured.value == 1))
        now, seen = trial.env.now, len(everyone.patients.entry)
        randomised = trial.accrual.randomised(now) if now > data.cutoff else seen
        return {
            **self._key,
            "look": look.number,
            "look_name": look.name,
            "stage": trial.plan.stages[look.stage].name,
            "cutoff": data.cutoff,
            "locked": locked,
            "met": met,
            "acted": now,
            "patients": len(data.patients.entry),
            "events": events,
            "readings": readings,
            "randomised": randomised,
            "overrun": randomised - seen + pending,
            "cost": trial.ledger.spent(),
            "open_arms": ", ".join(data.arms),
        }

    def add_look(self, row: Row, verdict: Verdict, decision: Decision) -> Record:
        row.update(decision.values, action=verdict)
        self.looks.append(row)
        values = FrozenDict(decision.values)
        return Record(row["look"], row["cutoff"], row["patients"], row["events"], verdict, values)

    def add_claim(self, look: PlannedLook, claim: Claim) -> None:
        trial = self.trial
        self.claims.append(
            {
                **self._key,
                "look": look.number,
                "acted": trial.env.now,
                "endpoint": claim.endpoint,
                "arm": claim.arm,
                "subgroup": claim.subgroup,
                "margin": claim.margin,
                "false": trial.world.is_false(claim, trial.plan.endpoints[str(claim.endpoint)]),
            }
        )

    def add_tests(self, look: int, seat: Seat, tests: tuple[RecordedTest, ...]) -> None:
        whose = (*self._key.values(), look, seat.known_as, seat.observes)
        self.tests += [whose + test for test in tests]

    def add_estimates(
        self, look: PlannedLook, rule: str, decision: Decision, *, after_overrun: bool
    ) -> None:
        for estimate in decision.estimates:
            effect = self.trial.world.effect(str(estimate.endpoint), str(estimate.arm), None)
            if isinstance(effect, tuple):
                effect = effect[0] if len(set(effect)) == 1 else None
            if effect is not None and estimate.scale == "log_hazard_ratio":
                effect = math.log(effect) if effect > 0 else None
            self.estimates.append(
                {
                    **self._key,
                    "look": look.number,
                    "rule": rule or None,
                    "endpoint": estimate.endpoint,
                    "arm": estimate.arm,
                    "scale": estimate.scale,
                    "estimate": estimate.value,
                    "se": estimate.se,
                    "true": effect,
                    "after_overrun": after_overrun,
                    "method": estimate.method,
                    "lower": estimate.lower,
                    "upper": estimate.upper,
                    "level": estimate.level,
                    "p": estimate.p,
                }
            )

    def trial_row(self) -> Row:
        trial, plan, now = self.trial, self.trial.plan, self.trial.env.now
        patients = trial.accrual.randomised(now)
        last = self.looks[-1] if self.looks else {}
        analysed = last.get("patients", 0) if last.get("readings") is None else last["readings"]
        false = {claim["false"] for claim in self.claims}
        by_arm = np.bincount(trial.accrual.arm[:patients], minlength=len(plan.arms)).tolist()
        row = {
            **self._key,
            "outcome": trial.sponsor.outcome,
            "duration": now,
            "first_claim": self.claims[0]["acted"] if self.claims else None,
            "patients": patients,
            "events": last.get("events", 0),
            "looks": len(self.looks),
            "skipped": trial.looks.skipped,
            "last_look": last.get("look"),
            "stage": plan.stages[plan.stage].name,
            "selected": ", ".join(plan.open_arms[1:]) if trial.sponsor.dropped else None,
            "best_selected": self._best_selected() if trial.sponsor.dropped else None,
            "analysed": analysed,
            "overrun": last.get("overrun", 0),
            "total_events": self._total_events(plan.look(last.get("look", 1))),
            "last_entry": float(trial.accrual.entry[patients - 1]) if patients else None,
            "screened": trial.accrual.screened(),
            "sites": trial.sites.opened()[0],
            "cost": trial.ledger.spent(),
            "false_claim": True if True in false else None if None in false else False,
            "flagged": bool(trial.flags),
            "flag": ", ".join(sorted(trial.flags)) or None,
            **{f"patients_{arm}": count for arm, count in zip(plan.arms, by_arm, strict=True)},
        }
        if trial.setup.has_comma_in_arm:  # `selected` cannot then be split into its arms
            kept = plan.open_arms if trial.sponsor.dropped else ()
            row |= {f"selected_{arm}": arm in kept for arm in plan.arms[1:]}
        for name, value in trial.drawn.items():
            row[f"true_{name}" if name in row else name] = value
        return row

    def _best_selected(self) -> bool | None:
        """Whether an arm that was kept is truly the best, on the design's main endpoint."""
        trial, plan, name = self.trial, self.trial.plan, self.trial.protocol.main_endpoint
        ever = {arm for allocation in plan.allocations for arm in allocation.weights}
        best = trial.world.best_of([arm for arm in plan.arms[1:] if arm in ever], name, plan)
        return any(arm in plan.allocation for arm in best) if best else None

    def _total_events(self, look: PlannedLook) -> int | None:
        """Among everyone randomised, dated by the last action, reported or not."""
        trial, name = self.trial, self._endpoint(look)
        if name in trial.scans.survival:
            return int(np.count_nonzero(trial.scans.survival[name].date <= trial.env.now))
        if trial.plan.endpoints[name].kind != "binary":
            return None
        value, date, _ = trial.scans.readings[name]
        return int(np.count_nonzero((value == 1) & (date <= trial.env.now)))

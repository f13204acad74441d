"""Asks the rules and observers of a look, and makes one decision of their answers."""

from typing import TYPE_CHECKING

import attrs

from trialsim.contract.data import Cut
from trialsim.contract.decision import Claim, Decision, Drop, Value, Verdict
from trialsim.contract.frozen import FrozenDict, changed
from trialsim.contract.guard import guarded
from trialsim.contract.look import Look, Record
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.engine.state import HeldLook
from trialsim.engine.vetting import answer_of
from trialsim.scenario.seats import Seat

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial


class Panel:
    def __init__(self, trial: "Trial") -> None:
        self.trial = trial
        self._earlier: tuple[Record, ...] = ()
        self._histories: dict[int, tuple[Record, ...]] = {}
        self._answers: dict[int, Decision] = {}  # at the look under way, by seat
        self._looks: dict[int, Look] = {}
        self._held: HeldLook | None = None
        self.met_non_binding = False  # so ignoring such stops would make another trial

    def ask(
        self, planned: PlannedLook, data: Cut, everyone: Cut, held: HeldLook | None
    ) -> Decision:
        trial, self._held = self.trial, held
        if held is not None and held.answers is not None:
            panel, seats = trial.protocol.panels[planned.number - 1], trial.protocol.seats
            self._answers = {i: held.answers[seats[i].name] for i in panel}
            return self._combined(planned)
        if planned.blinded:
            data, everyone = data.blinded(), everyone.blinded()
        self._answers, self._looks = {}, {}
        number, claims = planned.number, tuple(trial.sponsor.claims)
        for i in trial.protocol.panels[number - 1]:
            seat = trial.protocol.seats[i]
            earlier, history = self._earlier, self._histories.get(i, ())
            if planned.blinded:
                earlier, history = self._disclosed(earlier), self._disclosed(history)
            key = trial.setup.seat_keys[i], trial.replicate
            look = Look(number, data, everyone, self._plan(i, seat), earlier, history, claims, key)
            self._looks[i] = look
            with guarded(seat.given, seat.at, f" at look {planned.number}"):
                decision = self._answers[i] = answer_of(seat.rule, look)
                if trial.trace is not None:
                    what = "observation" if seat.observes else "recommendation"
                    trial.log(what, look=planned.number, text=_told(seat, decision, look.is_final))
            if decision.tests:
                trial.tables.add_tests(number, seat, decision.tests)
            if decision.claims and not _are_declared(decision.claims, seat, number):
                trial.flag("undeclared_claim")
            if decision.estimates:
                trial.tables.add_estimates(planned, seat.name, decision, after_overrun=False)
            if trial.listener is not None:
                trial.listener(seat, look, decision)
        return self._combined(planned)

    def estimated(self) -> set[str]:
        """The endpoints on which the rules made estimates at the latest look."""
        return {
            str(each.endpoint) for answer in self._answers.values() for each in answer.estimates
        }

    def estimate_again(self, planned: PlannedLook, data: Cut, everyone: Cut) -> None:
        """Ask those who made estimates for new ones from later data, and heed nothing else."""
        for i, answer in self._answers.items():
            if answer.estimates:
                seat = self.trial.protocol.seats[i]
                look = attrs.evolve(self._looks[i], data=data, everyone=everyone)
                with guarded(seat.given, seat.at, f" after the overrun of look {planned.number}"):
                    decision = answer_of(seat.rule, look)
                self.trial.tables.add_estimates(planned, seat.name, decision, after_overrun=True)

    def remember(self, record: Record) -> None:
        self._earlier += (record,)
        for i, answer in self._answers.items():
            own = record
            if answer.verdict != record.action or answer.values != record.values:
                own = changed(record, action=answer.verdict, values=FrozenDict(answer.values))
            self._histories[i] = (*self._histories.get(i, ()), own)

    def _plan(self, i: int, seat: Seat) -> Plan:
        if self.trial.plan is self.trial.protocol.plan:
            return self.trial.setup.seat_plans[i]
        return changed(self.trial.plan, asked=seat.asked)

    def _disclosed(self, records: tuple[Record, ...]) -> tuple[Record, ...]:
        """The sponsor knows what was done at a DSMB's look, and none of its numbers."""
        return tuple(
            r if self.trial.plan.look(r.number).blinded else attrs.evolve(r, values=FrozenDict())
            for r in records
        )

    def _combined(self, planned: PlannedLook) -> Decision:
        """The first decision that ends the program or the stage wins; the rest adds up."""
        seats = self.trial.protocol.seats
        values: dict[str, Value] = {}
        obeyed = []
        for i, answer in self._answers.items():
            if not seats[i].name and len(self._answers) == 1:
                return self._followed(answer, planned)
            prefix = seats[i].name and f"{seats[i].name}."
            values |= {prefix + key: value for key, value in answer.values.items()}
            if prefix:
                values[f"{prefix}action"] = answer.verdict
            if not seats[i].observes:
                obeyed.append(self._followed(answer, planned))
        # At the end there is nothing left to stop, so advice to do so yields to a success.
        final = planned.number == len(self.trial.plan.looks)
        won = final and any(each.verdict == "success" for each in obeyed)
        ending = [e.verdict for e in obeyed if e.verdict != "proceed" and (e.binding or not won)]
        verdict: Verdict = ending[0] if ending else "proceed"
        # An overruled stop is not carried out, so a success that lost claims nothing.
        heard = [each for each in obeyed if each.verdict in ("proceed", "advance", verdict)]
        return Decision(
            verdict,
            values,
            actions=tuple(action for each in heard for action in each.actions),
            claims=tuple(claim for each in heard for claim in each.claims),
            flags=tuple(flag for each in obeyed for flag in each.flags),
        )

    def _followed(self, decision: Decision, planned: PlannedLook) -> Decision:
        """The decision without the stops that this run ignores."""
        obey = self.trial.setup.obey
        if obey != "none" and decision.binding and not decision.actions:
            return decision
        stops = decision.verdict in ("success", "futility", "inconclusive")
        interim = planned.number < len(self.trial.plan.looks)
        ignored = stops and interim and (obey == "none" or not decision.binding)
        actions = tuple(a for a in decision.actions if not isinstance(a, Drop) or a.binding)
        if obey == "all":
            if not ignored and len(actions) == len(decision.actions):
                return decision
            if self._heeds(planned):
                self.met_non_binding = True
                return decision
            self.trial.log("overruled", look=planned.number, text="the advice is not binding")
        verdict = "proceed" if ignored else decision.verdict
        return attrs.evolve(decision, verdict=verdict, actions=actions)

    def _heeds(self, planned: PlannedLook) -> bool:
        """One draw a look, so the board follows all of that look's advice or none."""
        if self._held is not None:
            return self._held.followed
        board = self.trial.operations.dsmb
        if board is None or board.follows == 1 or planned.blinded:
            return True
        return bool(self.trial.uniforms("follows", planned.number)[-1] < board.follows)


def _are_declared(claims: tuple[Claim, ...], seat: Seat, look: int) -> bool:
    if seat.hypotheses is None or seat.observes:
        return True
    allowed = [each.claim for each in seat.hypotheses if look in each.looks]
    return all(claim in allowed for claim in claims)


def _told(seat: Seat, decision: Decision, final: bool) -> str:
    numbers = ", ".join(
        f"{key} = {value:.4g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in decision.values.items()
        if value is not None
    )
    verdict = decision.verdict + ("" if decision.binding or final else " (non-binding)")
    parts = [f"{seat.name}: {verdict}" if seat.name else verdict, decision.reason, numbers]
    return "; ".join(part for part in parts if part)

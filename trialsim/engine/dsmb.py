"""The DSMB: meets on each locked cut, asks the rules, and has the sponsor act on what they say."""

import math

import attrs

from trialsim.contract.plan import PlannedLook
from trialsim.engine.board import Board
from trialsim.engine.clock import ACTION, Clock, Steps
from trialsim.engine.cuts import Database, analysed
from trialsim.engine.looks import Handover
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.rows import Row, Rows
from trialsim.engine.setup import endpoints_for
from trialsim.engine.sponsor import Sponsor
from trialsim.engine.status import Status

_ALL_REPORTED = 1200.0  # months to a lock so late that every report is in


@attrs.define(eq=False)
class Dsmb:
    """Reads each locked cut, and writes its row. What it decides, the sponsor puts in force.

    Enrolment and follow-up go on while it waits for its meeting, and then for the action.
    """

    clock: Clock
    random: TrialRandomness
    status: Status
    database: Database
    handover: Handover
    board: Board
    sponsor: Sponsor
    rows: Rows

    def run(self) -> Steps:
        clock, status = self.clock, self.status
        while True:
            look, everyone, acted = yield self.handover.next_cut()
            locked = clock.now
            met, acts = self._dates(look)
            if met > locked:
                yield clock.at(met, ACTION)
            data = analysed(everyone, status.plan)
            decision = self.board.recommend(look, data, everyone)
            if acts > met:
                yield clock.at(acts, ACTION)
            row = self.rows.look_row(look, data, everyone, locked, met)
            action = self.sponsor.act_on_look(decision, look, len(everyone.patients.entry))
            row.update(decision.values, action=action)
            self._record(row)
            if status.verdict is None:
                self.board.remember(row, decision)
                acted.succeed()
            elif self.rows.estimates:
                self._estimate_after_overrun(look)

    def _dates(self, look: PlannedLook) -> tuple[float, float]:
        """When the board meets on the cut that has just been locked, and the sponsor acts."""
        met, delays = self.clock.now, self.status.operations.dsmb
        if delays is None:
            return met, met
        if not look.blinded:  # the sponsor holds a blinded look itself, with no meeting
            met += self.random.per_look("meeting", delays.meeting, look.number)
            if delays.every is not None:
                met = _standing_meeting(met, delays.every, delays.first)
        return met, max(met + self.random.per_look("action", delays.action, look.number), met)

    def _record(self, row: Row) -> None:
        self.rows.looks.append(row)

    def _estimate_after_overrun(self, look: PlannedLook) -> None:
        """From everyone randomised, once all is reported and their readings have come in."""
        plan = self.status.plan
        answers = [(asked, answer) for asked, answer in self.board.answers if answer.estimates]
        if not answers:
            return
        names = {str(each.endpoint) for _, answer in answers for each in answer.estimates}
        endpoints = map(plan.endpoints.__getitem__, names)
        cutoff = self.clock.now + max((each.at or 0) + (each.window or 0) for each in endpoints)
        needed = endpoints_for(tuple(asked for asked, _ in answers), plan)
        everyone = self.database.cut(cutoff, cutoff + _ALL_REPORTED, needed)
        self.board.estimate_again(analysed(everyone, plan), everyone)


def _standing_meeting(ready: float, every: float, first: float | None) -> float:
    """The first meeting from a month on, when the board meets at fixed intervals."""
    first = every if first is None else first
    return max(first + every * max(math.ceil((ready - first) / every - 1e-9), 0), ready)

"""One trial: six SimPy processes, one for each stream of work, and any that the user adds.

    sites → accrual → events → scans → looks → dsmb → the sponsor
      ↑________↑________↑________↑_______________________|   a decision interrupts the streams

This file makes the parts and gives each its inputs. No part holds the trial itself.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import simpy

from trialsim.contract.errors import FAILURES, PluginError
from trialsim.contract.guard import original
from trialsim.engine.accrual import Accrual
from trialsim.engine.admission import Admission, Wiring
from trialsim.engine.backlog import Backlog
from trialsim.engine.board import Board, Listener
from trialsim.engine.clock import Clock, Steps
from trialsim.engine.costs import CostLedger
from trialsim.engine.cuts import Database
from trialsim.engine.dates import TriggerDates
from trialsim.engine.dsmb import Dsmb
from trialsim.engine.events import Events
from trialsim.engine.handles import Engine
from trialsim.engine.last_look import LastLook
from trialsim.engine.log import Log, TraceRow
from trialsim.engine.looks import Handover, Looks
from trialsim.engine.milestones import Milestones
from trialsim.engine.quotas import MINIMUM_MISSED, has_missed_a_minimum
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.rows import Row, Rows
from trialsim.engine.scans import Scans, Sweep
from trialsim.engine.setup import Setup
from trialsim.engine.sites import SiteActivation
from trialsim.engine.sponsor import Sponsor
from trialsim.engine.status import Status
from trialsim.engine.tables import PatientTable, SiteTable
from trialsim.engine.user_clock import UserClock
from trialsim.engine.user_processes import UserProcesses
from trialsim.engine.valuation import value_columns


class Parts(NamedTuple):
    """What makes each part. `resume.py` has others, for a trial that is already under way."""

    sites: Callable[..., SiteActivation] = SiteActivation
    accrual: Callable[..., Accrual] = Accrual
    events: Callable[..., Events] = Events
    scans: Callable[..., Scans] = Scans
    looks: Callable[..., Looks] = Looks
    dsmb: Callable[..., Dsmb] = Dsmb
    board: Callable[..., Board] = Board
    needs_sites: bool = False  # even if the design has none
    admits: bool = True  # False leaves the users' processes out of accrual


FROM_THE_START = Parts()
PLUGIN_ERROR = "plugin_error"


class Trial:
    """One replicate of a design under a truth. It stays readable after `run` has ended it.

    With `rows_only`, it leaves out the work that no row of the results depends on: each patient's
    site, unless sites have caps or regions, and the endpoints that no rule reads at a look.
    """

    def __init__(
        self,
        setup: Setup,
        replicate: int,
        *,
        trace: list[TraceRow] | None = None,
        listener: Listener | None = None,
        rows_only: bool = False,
        parts: Parts = FROM_THE_START,
    ) -> None:
        design, truth = setup.design, setup.truth
        drawn: dict[str, float] = {}
        self.setup, self.replicate = setup, replicate
        if truth.beliefs is not None:
            truth, drawn = truth.drawn(setup.randomness.of_truth(replicate))

        # What the processes share.
        self.clock = clock = UserClock() if design.processes else Clock(0.0)
        self.log = log = Log(clock, trace, set())
        self.random = random = TrialRandomness(setup.randomness, replicate, setup.prefixes, drawn)
        white_space = random.per_trial("white_space", design.white_space[0], 0)
        self.status = status = Status(design, white_space)
        self.sites = sites = SiteTable()
        self.patients = patients = PatientTable()
        self.dates = TriggerDates(status, patients)
        milestones = Milestones(clock, self.dates)
        self.database = database = Database(clock, status, patients)
        self._ledger = ledger = CostLedger(clock, status, sites, patients)
        self.rows = rows = Rows(clock, status, patients, ledger, setup, truth, replicate)

        # Each stream plans from the columns of those before it, so they start in this order.
        common, streams = (clock, log, random, status), []
        if setup.has_sites or parts.needs_sites:
            streams.append(_start(clock, "sites", parts.sites(*common, sites).run()))
        accrual = Admission if setup.admits and parts.admits else parts.accrual
        self._accrual = accrual(*common, patients, sites, setup, setup.needs_site or not rows_only)
        events = parts.events(*common, patients, truth)
        scans = parts.scans(*common, patients, setup, milestones.retime)
        streams.append(_start(clock, "accrual", self._accrual.run()))
        streams.append(_start(clock, "events", events.run()))
        streams.append(_start(clock, "scans", scans.run()))

        sponsor = Sponsor(*common, setup, patients, ledger, rows, milestones, streams)
        self._sponsor, handover = sponsor, Handover(clock)
        sweep = functools.partial(_sweep, scans, streams[-1])
        self.looks = looks = parts.looks(
            *common, setup, milestones, database, handover, sweep, sponsor.note_passed, rows_only
        )
        self.board = parts.board(log, random, status, setup, rows, replicate, listener)
        dsmb = parts.dsmb(clock, random, status, database, handover, self.board, sponsor, rows)
        self._processes = [
            *streams,
            _start(clock, "looks", looks.run()),
            _start(clock, "dsmb", dsmb.run()),
        ]

        self._step, self._users = clock.step, None
        if isinstance(clock, UserClock):
            self._users = users = self._with_users(clock, milestones, (events, scans))
            sponsor.on_new_stage, self._step = users.start, users.step
            users.start()

    def _with_users(
        self, clock: UserClock, milestones: Milestones, later: tuple[Events, Scans]
    ) -> UserProcesses:
        *_, accrual, events, scans, looks, dsmb = self._processes
        admission = self._accrual if isinstance(self._accrual, Admission) else None
        backlog = Backlog(clock, admission, self.dates, (looks, dsmb)) if admission else None
        parts = self.database, self.looks, self.board, self._sponsor, backlog
        users = UserProcesses(
            clock, self.log, self.status, Engine(clock, milestones, *parts), admission
        )
        if admission:
            streams = list(zip(later, (events, scans), strict=True))
            admission.wiring = Wiring(users.offer, milestones.retime, accrual, streams)
        return users

    def run(self, until: float | None = None, looks: float = math.inf) -> "Trial":
        """Run to the end. Or stop at a month, or after so many looks, and go on later."""
        status, held, step = self.status, self.rows.looks, self._step
        try:
            while status.verdict is None and len(held) < looks:
                if until is not None and Clock.peek(self.clock) > until:
                    self._catch_up()
                    return self
                step()
        except FAILURES as copy:
            error = original(copy)
            raise error from error.__cause__
        if status.verdict is not None:
            self.close()
        if self._accrual.has_run_dry():
            self.log.flag("accrual_ran_dry")
        return self

    def run_or_flag(self) -> "Trial":
        """As `run`, but if a plugin fails the trial ends there, with the claims that it has."""
        try:
            return self.run()
        except PluginError:
            self.log.flag(PLUGIN_ERROR)
            self._sponsor.abandon()
            self.close()
            return self

    def close(self) -> None:
        """End the processes. `run` does this itself when the program ends."""
        self._catch_up()
        self.clock.release(self._processes)

    def _catch_up(self) -> None:
        if self._users and self._users.engine.backlog:
            self._users.engine.backlog.clear()

    def result(self) -> Row:
        """The trial's row of `results.trials`."""
        rows, plan, value = self.rows, self.status.plan, self.setup.design.value
        if self.status.operations.regions and self.patients.region is not None:
            enrolled = self.patients.region[: self.patients.randomised(self.clock.now)]
            if has_missed_a_minimum(self.status, enrolled):
                self.log.flag(MINIMUM_MISSED)
        row = rows.trial_row(self.looks.skipped, self.log.flags, self.random.drawn)
        if self._users:
            row |= self._users.recorded()
        if plan.regions:
            last = LastLook(self.database, rows)
            row |= last.by_region(self.setup.main_endpoint, row["patients"])
        if value is not None:
            months = (each["acted"] for each in rows.claims)
            claimed = dict(zip(self.status.claims, months, strict=True))
            row |= value_columns(value, claimed, plan, self._ledger, LastLook(self.database, rows))
        return row


def _start(clock: Clock, name: str, steps: Steps) -> simpy.Process:
    steps.__name__ = name  # type: ignore[attr-defined]  # SimPy names the process by it
    return simpy.Process(clock, steps)


def _sweep(scans: Scans, process: simpy.Process, sweep: Sweep) -> None:
    """A sweep finds deaths sooner, so the scans plan again."""
    scans.sweeps += (sweep,)
    process.interrupt()

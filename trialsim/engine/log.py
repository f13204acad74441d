"""A trial's flags, and its trace if somebody wants one."""

from typing import NamedTuple

import attrs

from trialsim.engine.clock import Clock


class TraceRow(NamedTuple):
    month: float
    process: str
    what: str
    look: int | None
    patient: int | None  # randomisation number, from 1
    site: int | None  # from 1
    arm: str | None
    endpoint: str | None
    text: str | None


@attrs.define(eq=False)
class Log:
    clock: Clock
    trace: list[TraceRow] | None  # the rows so far; None if no trace is kept
    flags: set[str]

    def flag(self, name: str) -> None:
        """Mark the trial as irregular."""
        if name not in self.flags:
            self.write("flag", text=name)
        self.flags.add(name)

    def write(
        self,
        what: str,
        *,
        look: int = 0,
        patient: int = -1,
        site: int = -1,
        arm: str | None = None,
        endpoint: str | None = None,
        text: str | None = None,
    ) -> None:
        """Add a row to the trace. Its month and its process are taken from SimPy."""
        if self.trace is not None and (process := self.clock.active_process) is not None:
            # The trace counts from 1, and has None where an argument was left out.
            numbers = look or None, patient + 1 or None, site + 1 or None
            month = float(self.clock.now)
            self.trace.append(TraceRow(month, process.name, what, *numbers, arm, endpoint, text))

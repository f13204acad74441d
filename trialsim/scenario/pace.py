"""The pace of randomisation that the operations' means imply. No replicate's draws enter it."""

import numpy as np

from trialsim.contract.draws import evenly, mean
from trialsim.contract.plan import Pace
from trialsim.scenario.operations import Accrual, Operations, Screening, Sites, pieces

_OPENINGS = 64  # equally likely opening dates that stand for a group of sites


def restart_delay(operations: Operations) -> float:
    """What starting from a standstill costs: screening, and half the length of a linear ramp."""
    takes = (operations.screening or Screening()).takes
    return mean(takes) + (operations.ramp_up or 0) / 2


def expected_pace(source: Accrual | Sites, operations: Operations, patients: int) -> Pace:
    """From the source's own start. `patients` are those whom `over` spreads."""
    passes = 1 - mean((operations.screening or Screening()).failure)
    delay = restart_delay(operations)
    if isinstance(source, Sites):
        months = evenly(source.opens, _OPENINGS)
        rates = passes * source.count * mean(source.rate) * np.arange(1, _OPENINGS + 1) / _OPENINGS
    elif source.over is not None:
        months, rates = np.zeros(1), np.array([patients / max(mean(source.over), 1e-9)])
    else:
        months = np.array([0, *source.changes_at], dtype=np.float64)
        rates = passes * np.array([mean(rate) for rate in pieces(source.rate)])
    totals = np.concatenate([[0], np.cumsum(rates[:-1] * np.diff(months))])
    return Pace(tuple((months + delay).tolist()), tuple(totals.tolist()), float(rates[-1]))

"""The log-rank test and its risk sets, for one data cut."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats, Integers
from trialsim.stats.survival.kernels import checked_risk_sets, weighted_logrank


class LogRank(NamedTuple):
    """A log-rank test. Without information, `z` is 0 and `informative` is false."""

    z: float
    variance: float  # of the score, which Z divides by its root
    events: int
    informative: bool


def logrank(
    time: ArrayLike,
    event: ArrayLike,
    arm: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    rho: float = 0,
    gamma: float = 0,
) -> LogRank:
    """The log-rank test, as a `LogRank`. Z is positive when arm 1 has fewer events than expected.

    Each column has a value for every patient, and may be a list, an array or a pandas column.
    `time` is finite and not negative. `event` is 1 for an event and 0 for censoring, and `arm` is 0
    or 1. `strata` are numbers or text, with none missing.

    `rho` and `gamma` give Fleming-Harrington weights S^rho (1 − S)^gamma, where S is the stratum's
    pooled Kaplan-Meier estimate just before the event.
    """
    columns = inputs.survival_columns(time, event, arm, strata)
    rho, gamma = inputs.non_negative("rho", rho), inputs.non_negative("gamma", gamma)
    valid, z, variance, events = weighted_logrank(*columns, rho, gamma)
    if not valid:
        _refuse(columns[0], columns[2])
    return LogRank(z, variance, events, variance > 0)


def risk_sets(
    time: ArrayLike, event: ArrayLike, arm: ArrayLike, strata: ArrayLike | None
) -> Floats:
    """A row per stratum and event time: at risk in arms 0 and 1, events in each, stratum."""
    columns = inputs.survival_columns(time, event, arm, strata)
    valid, table = checked_risk_sets(*columns)
    if not valid:
        _refuse(columns[0], columns[2])
    return table


def _refuse(time: Floats, arm: Integers) -> None:
    """Raise the error for what a kernel found invalid. Checking first would slow every call."""
    inputs.require_codes("arm", arm)
    inputs.require_times(time)

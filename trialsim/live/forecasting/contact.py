"""What the time since each patient's last contact says of reporting lag and of dropout.

An event that follows a patient's last contact is not in the data, even if it has occurred. How long
patients in follow-up have gone unseen is therefore how long an event takes to be reported.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import special

from trialsim.contract.data import SurvivalData
from trialsim.contract.draws import Bools, Floats
from trialsim.live.forecasting.hazards import HALF_A_DAY

_POINTS = 500
_DENSER = 5  # a band of recent contacts is so many times as dense as the dropouts before it
_EVIDENT = 6.0  # and raises the log likelihood by this much


@attrs.frozen(eq=False)
class Sample:
    """A `Draw` of equally likely values."""

    values: Floats  # in order

    @staticmethod
    def of(values: Floats, weights: Floats, otherwise: float) -> "Sample":
        if not weights.sum():
            return Sample(np.array([otherwise]))
        order = values.argsort()
        shares = (np.arange(_POINTS) + 0.5) / _POINTS * weights.sum()
        return Sample(values[order][weights[order].cumsum().searchsorted(shares)])

    def quantile(self, u: Any) -> Any:
        return self.values[(np.asarray(u) * len(self.values)).astype(np.int64)]


class Contact(NamedTuple):
    """One row a patient."""

    time: Floats  # since entry: to the event, or as far as it is known that there was none
    lost: Floats  # the chance that they have dropped out
    lag: Floats  # NaN for those who are not in follow-up
    lags: Sample  # for everyone else
    dropout_time: Floats  # the part of follow-up in which a dropout can be told, and
    dropped: Bools  # whether it ended in one
    lost_after: float | None  # the months unseen beyond which we took a patient to have left


def contact_of(
    seen: SurvivalData,
    cutoff: float,
    *,
    dropout_known: bool,
    follow_up: float | None = None,
    lag: float | None = None,
) -> Contact:
    """`lag` is the least that any report takes, for data that count no news as event-free."""
    time, age = seen.time, cutoff - seen.entry
    completed = time >= (np.inf if follow_up is None else follow_up - HALF_A_DAY)
    open_, dropped = seen.at_risk & ~completed, ~seen.at_risk & ~seen.event & ~completed
    lost, dropout_time, lost_after = dropped.astype(np.float64), time, None
    if not dropout_known and open_.any():
        lost[open_], lost_after = _chances_lost(seen.entry, time, open_, cutoff)
        dropped = (open_ | dropped) & (age - time > lost_after)
        if dropped.any():
            dropout_time = np.minimum(time, np.maximum(age - lost_after, 0))
    followed = open_ & ~dropped
    if lag:
        time = np.where(followed, np.minimum(time, np.maximum(age - lag, 0)), time)
    own = _lags(np.maximum(age - time, lag or 0.0), time > 0, followed)
    lags = Sample.of(own[followed], 1 - lost[followed], otherwise=lag or 0.0)
    return Contact(time, lost, own, lags, dropout_time, dropped, lost_after)


def _lags(unseen: Floats, heard_of: Bools, followed: Bools) -> Floats:
    """Each followed patient's reporting lag, which is the time for which they have gone unseen.

    For a patient not heard of since entry, that time is only a lower limit. They get the mean of
    the known lags that are at least as long.
    """
    known = np.sort(unseen[followed & heard_of])
    longer = len(known) - known.searchsorted(unseen)
    mean_longer = np.append(0, known[::-1].cumsum())[longer] / np.maximum(longer, 1)
    return np.where(followed, np.where(heard_of | (longer == 0), unseen, mean_longer), np.nan)


def _chances_lost(entry: Floats, time: Floats, open_: Bools, cutoff: float) -> tuple[Floats, float]:
    """The chance that each open patient has dropped out, and the time unseen that makes it sure.

    Looking back from the cut-off, last contacts come thickly at first, and then at the thin and
    steady rate of dropout. Bands are split off while they are clearly denser than what precedes
    them. In each, as many are lost as that steady rate accounts for.
    """
    unseen = cutoff - entry - time
    stale, counts = np.unique(unseen[open_ & (time > 0)].round(6), return_counts=True)
    if not len(stale):
        return np.zeros(open_.sum()), float(unseen.max()) + HALF_A_DAY
    # Last contacts, and months of follow-up, within each of those times of the cut-off.
    contacts = np.append(0, counts.cumsum())
    exposure = _excess(stale, unseen) - _excess(stale, cutoff - entry)
    exposure = np.append(0, exposure + HALF_A_DAY * contacts[1:])
    total = time.sum() + HALF_A_DAY * contacts[-1]

    def fit(count: Any, months: Any) -> Any:
        return special.xlogy(count, count / np.maximum(months, HALF_A_DAY))

    ends = [0]
    while (start := ends[-1]) < len(stale):
        near = contacts[start + 1 :] - contacts[start], exposure[start + 1 :] - exposure[start]
        far = contacts[-1] - contacts[start + 1 :], total - exposure[start + 1 :]
        gain = fit(*near) + fit(*far) - fit(contacts[-1] - contacts[start], total - exposure[start])
        gain[near[0] * far[1] < _DENSER * far[0] * near[1]] = 0
        if gain.max() < _EVIDENT:
            break
        ends.append(start + 1 + int(gain.argmax()))
    if len(ends) == 1:  # too few to tell, so nobody is given up
        ends.append(len(stale))
    # Lags have a tail that is too thin to show, so one more band allows for it.
    tail = ((stale <= 2 * stale[ends[-1] - 1]) & (exposure[1:] <= total / 2)).sum()
    if tail > ends[-1]:
        ends.append(int(tail))
    rate = (contacts[-1] - contacts[ends[-1]]) / max(total - exposure[ends[-1]], HALF_A_DAY)
    chances = np.minimum(rate * np.diff(exposure[ends]) / np.diff(contacts[ends]), 1)
    limits = stale[np.array(ends[1:]) - 1] + HALF_A_DAY
    return np.append(chances, 1.0)[limits.searchsorted(unseen[open_])], float(limits[-1])


def _excess(limits: Floats, values: Floats) -> Floats:
    """For each limit, the sum over the values below it of how far below they are."""
    ordered = np.sort(values)
    below = ordered.searchsorted(limits)
    return np.asarray(below * limits - np.append(0, ordered.cumsum())[below])

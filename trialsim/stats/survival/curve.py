"""The Kaplan-Meier curve, and what is read from it: medians, milestones and restricted means."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs, normal
from trialsim.stats.inputs import Floats, Integers

Transform = Literal["log-log", "log", "plain"]
_ROUNDING = 1e-9  # a product such as 3/4 × 2/3 is one half


class Estimate(NamedTuple):
    """A value read from one curve, and its standard error."""

    estimate: float
    se: float


class Quantile(NamedTuple):
    """A time and its confidence limits; inf where the curve, or its limit, stays too high."""

    estimate: float
    lower: float
    upper: float


class Difference(NamedTuple):
    """Arm 1 minus arm 0. Without a variance, `z` is 0 and `informative` is false."""

    estimate: float
    se: float
    z: float
    informative: bool
    control: Estimate  # arm 0's own `Estimate`
    treatment: Estimate  # arm 1's


@attrs.frozen(eq=False)
class KaplanMeier:
    """A row for each distinct time, of an event or a censoring. `survival` holds from then on."""

    time: Floats
    at_risk: Integers
    events: Integers
    censored: Integers
    survival: Floats

    @property
    def se(self) -> Floats:
        """Greenwood's standard error of `survival`."""
        return np.asarray(self.survival * np.sqrt(self._increments().cumsum()))

    def band(
        self, *, level: float = 0.95, transform: Transform = "log-log"
    ) -> tuple[Floats, Floats]:
        """Pointwise lower and upper limits of `survival`. They are NaN once it has reached 0.

        `transform` is `log-log`, `log` or `plain`.
        """
        if not 0 < inputs.number("level", level) < 1:
            raise ValueError(f"level is {level}; give a probability, such as 0.95")
        s = np.where(self.survival > 0, self.survival, np.nan)
        spread = np.outer([-1, 1], normal.critical_value((1 - level) / 2) * self.se / s)
        if transform == "plain":
            limits = s * (1 + spread)
        elif transform == "log":
            limits = s * np.exp(spread)
        elif transform == "log-log":
            limits = s ** np.exp(spread / np.where(s == 1, 1, np.log(s)))
        else:
            raise ValueError(f"transform is {transform!r}; choose from log-log, log and plain")
        lower, upper = np.clip(limits, 0, 1)
        return lower, upper

    def median(self, *, level: float = 0.95, transform: Transform = "log-log") -> Quantile:
        """The time by which half have had the event, as a `Quantile`. See `band` for options."""
        return self.quantile(0.5, level=level, transform=transform)

    def quantile(
        self, share: float, *, level: float = 0.95, transform: Transform = "log-log"
    ) -> Quantile:
        """The time by which `share` have had the event, as a `Quantile`.

        Its limits are the times at which the `band` crosses that height.
        """
        if not 0 < inputs.number("share", share) < 1:
            raise ValueError(f"share is {share}; give a probability, such as 0.25")
        curves = self.survival, *self.band(level=level, transform=transform)
        return Quantile(*(self._crossing(curve, 1 - share) for curve in curves))

    def at(self, time: float) -> Estimate:
        """The share who are still event-free after `time`, as an `Estimate`."""
        rows = self._rows_to("time", time)
        survival = float(self.survival[rows - 1]) if rows else 1.0
        return Estimate(survival, survival * math.sqrt(self._increments()[:rows].sum()))

    def restricted_mean(self, tau: float) -> Estimate:
        """The area under the curve up to `tau`, or mean event-free time, as an `Estimate`."""
        rows = self._rows_to("tau", tau)
        if not rows:
            return Estimate(float(tau), 0.0)
        starts = self.time[:rows]
        widths = np.concatenate((starts[1:], (tau,))) - starts
        beyond = (widths * self.survival[:rows])[::-1].cumsum()[::-1]
        variance = beyond**2 @ self._increments()[:rows]
        return Estimate(float(starts[0] + beyond[0]), math.sqrt(variance))

    def at_risk_at(self, times: ArrayLike) -> Integers:
        """The number of patients at risk at each of `times`, as printed under a plot."""
        return np.append(self.at_risk, 0)[self.time.searchsorted(inputs.floats("times", times))]

    def followed_to(self, time: float) -> float:
        """How many patients would have been followed to `time`, had none of them had an event."""
        row = int(self.time.searchsorted(time))
        if row == len(self.time):
            if not row or self.survival[-1] > 0:
                return 0.0
            row -= 1
        return float(self.at_risk[row] / (self.survival[row - 1] if row else 1))

    def _increments(self) -> Floats:
        """Greenwood's terms. The one that ends the curve at 0 is multiplied by 0 wherever used."""
        return np.asarray(self.events / (self.at_risk * np.maximum(self.at_risk - self.events, 1)))

    def _rows_to(self, name: str, time: float) -> int:
        time = inputs.non_negative(name, time)
        if not len(self.time):
            raise ValueError("there are no patients, so there is no curve; give at least one")
        if time > self.time[-1] and self.survival[-1] > 0:
            raise ValueError(
                f"{name} is {time:g}, but follow-up ends at {self.time[-1]:g} and the curve is "
                f"unknown from there; give a {name} within the follow-up of every group"
            )
        return int(self.time.searchsorted(time, "right"))

    def _crossing(self, curve: Floats, height: float) -> float:
        """Where a curve runs along that height, the middle of the stretch."""
        reached, below = self.time[curve <= height + _ROUNDING], curve < height - _ROUNDING
        if not len(reached):
            return math.inf
        return float(reached[0] + self.time[below.argmax() if below.any() else -1]) / 2


def kaplan_meier(time: ArrayLike, event: ArrayLike) -> KaplanMeier:
    """One group's survival curve, as a `KaplanMeier`. `time` and `event` are as in `logrank`."""
    times, events = inputs.one_group(time, event)
    return _curve(times, events)


def _curve(times: Floats, events: inputs.Flags) -> KaplanMeier:
    order = times.argsort()
    times = times[order]
    starts = np.ones(len(times) + 1, np.bool_)
    starts[1:-1] = times[1:] != times[:-1]
    edges = starts.nonzero()[0]
    first = edges[:-1]
    at_risk, failed = len(times) - first, np.add.reduceat(events[order], first, dtype=np.int64)
    survival = (1 - failed / at_risk).cumprod()
    return KaplanMeier(times[first], at_risk, failed, edges[1:] - first - failed, survival)


def rmst_difference(time: ArrayLike, event: ArrayLike, arm: ArrayLike, tau: float) -> Difference:
    """Arm 1's gain in restricted mean survival time up to `tau`, as a `Difference`.

    The columns are those of `logrank`. `tau` must lie within the follow-up of each arm whose curve
    has not reached 0.
    """
    return difference(curves(time, event, arm), KaplanMeier.restricted_mean, tau)


def milestone_difference(
    time: ArrayLike, event: ArrayLike, arm: ArrayLike, at: float
) -> Difference:
    """Arm 1's gain in the share who are event-free after the time `at`, as a `Difference`.

    The columns are those of `logrank`. `at` must lie within the follow-up of each arm whose curve
    has not reached 0.
    """
    return difference(curves(time, event, arm), KaplanMeier.at, at)


def curves(time: ArrayLike, event: ArrayLike, arm: ArrayLike) -> tuple[KaplanMeier, KaplanMeier]:
    """The control's curve and the treatment's."""
    times, events, arms, _ = inputs.survival_columns(time, event, arm, None)
    inputs.require_times(times)
    inputs.require_codes("arm", arms)
    treated = arms == 1
    return _curve(times[~treated], events[~treated]), _curve(times[treated], events[treated])


def difference(
    pair: tuple[KaplanMeier, KaplanMeier],
    read: Callable[[KaplanMeier, float], Estimate],
    time: float,
) -> Difference:
    control, treatment = read(pair[0], time), read(pair[1], time)
    gain, se = treatment.estimate - control.estimate, math.hypot(control.se, treatment.se)
    return Difference(gain, se, gain / se if se else 0.0, se > 0, control, treatment)

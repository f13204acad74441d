"""Fits the time to an event, or to dropout: exponential, piecewise and Weibull, by their evidence.

Groups of patients, such as arms, share the shape of the hazard and each have their own level.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.units import DAYS_PER_MONTH
from trialsim.live.forecasting.steps import BINS, Categorical, Steps, constant_evidence

MODELS = ("exponential", "piecewise", "weibull")
HALF_A_DAY = 0.5 / DAYS_PER_MONTH  # stands for an event on the day of entry
_PRIOR_EVENTS = 0.5  # in each group, at the pooled rate
# The fewest months of exposure that are assumed when there is no event. Without this floor, a
# trial that has barely begun, and has lost nobody, would draw enormous rates of dropout.
_LEAST_EXPOSURE = 60.0
_LOG_POWERS = np.linspace(-1.8, 1.8, 181)
_POWER_SD = 0.45  # of the logarithm: 95% of Weibull shapes lie from 0.4 to 2.4, a priori
_ZERO, _ONE = np.zeros(1), np.ones(1)


class HazardShape(NamedTuple):
    """A cumulative hazard, up to its level: a power of a broken line."""

    starts: Floats = _ZERO
    slopes: Floats = _ONE
    reached: Floats = _ZERO  # the line at each start
    power: float = 1.0

    def at(self, time: Floats) -> Floats:
        if self.starts is _ZERO:  # unbroken, which is quicker
            return np.asarray(time**self.power)
        piece = self.starts.searchsorted(time, "right") - 1
        line = self.reached[piece] + self.slopes[piece] * (time - self.starts[piece])
        return np.asarray(line**self.power)

    def when(self, cumulative: Floats) -> Floats:
        line = cumulative ** (1 / self.power)
        if self.starts is _ZERO:
            return np.asarray(line)
        piece = self.reached.searchsorted(line, "right") - 1
        return np.asarray(self.starts[piece] + (line - self.reached[piece]) / self.slopes[piece])


class DrawnCurve(NamedTuple):
    """One draw from a fit. With a single group it is a `Draw` of the time."""

    shape: HazardShape
    levels: Floats  # by group

    def quantile(self, u: Any) -> Any:
        return self.shape.when(-np.log1p(-u) / self.levels[0])


class HazardFit:
    def __init__(
        self,
        time: Floats,
        event: Bools,
        *,
        group: Ints | None = None,
        groups: int = 1,
        models: Sequence[str] = MODELS,
    ) -> None:
        self._time = np.maximum(time, HALF_A_DAY)
        self._group = np.zeros(len(time), np.int64) if group is None else group
        self._events = np.bincount(self._group, event, groups)
        self.events = int(event.sum())
        evidence = {"exponential": 0.0}  # without an event, nothing can be said of a shape
        if self.events:
            of_all = self._log_evidences(event)
            evidence = {name: of_all[name] for name in models}
        self._names = list(evidence)
        self._posterior = Categorical.of(np.array(list(evidence.values())))

    @property
    def weights(self) -> dict[str, float]:
        """Each model's posterior probability, from equal prior ones."""
        return dict(zip(self._names, self._posterior.shares.tolist(), strict=True))

    def draw(self, rng: np.random.Generator) -> DrawnCurve:
        name, shape = self._names[self._posterior.draw(rng)], HazardShape()
        if name == "weibull":
            shape = HazardShape(power=float(np.exp(_LOG_POWERS[self._powers.draw(rng)])))
        elif name == "piecewise":
            first, slopes = self._steps.draw(rng)
            starts = self._edges[first]
            shape = HazardShape(
                starts, slopes, np.append(0, (slopes[:-1] * np.diff(starts)).cumsum())
            )
        return DrawnCurve(
            shape, rng.standard_gamma(self._events + _PRIOR_EVENTS) / self._exposed(shape)
        )

    def _exposed(self, shape: HazardShape) -> Floats:
        """Each group's exposure on the shape's own clock, and the prior's."""
        exposure = np.bincount(self._group, shape.at(self._time), len(self._events))
        if not self.events:
            return np.maximum(exposure, _LEAST_EXPOSURE)
        return np.asarray(exposure + _PRIOR_EVENTS * exposure.sum() / self.events)

    def _log_evidences(self, event: Bools) -> dict[str, float]:
        """By model. The ratios between the groups' levels are fixed at their crude estimates."""
        crude = (self._events + _PRIOR_EVENTS) / self._exposed(HazardShape())
        times, place = np.unique(self._time, return_inverse=True)
        risk, failed = np.bincount(place, crude[self._group]), np.bincount(place, event)

        # Bins of equal exposure, so that each holds about as much information as the others.
        knots = np.append(0.0, times)
        exposure = np.append(0.0, (risk[::-1].cumsum()[::-1] * np.diff(knots)).cumsum())
        self._edges = np.interp(np.arange(BINS) / BINS * exposure[-1], exposure, knots)
        counts = np.bincount(self._edges.searchsorted(times) - 1, failed, BINS)
        self._steps = Steps(counts.astype(np.float64), np.full(BINS, exposure[-1] / BINS))

        logs = np.log(times)
        weibull = special.log_softmax(-0.5 * (_LOG_POWERS / _POWER_SD) ** 2)
        for i, power in enumerate(np.exp(_LOG_POWERS).tolist()):
            weibull[i] += constant_evidence(self.events, float(risk @ np.exp(power * logs)))
            weibull[i] += self.events * _LOG_POWERS[i] + (power - 1) * (failed @ logs)
        self._powers = Categorical.of(weibull)
        return {
            "exponential": constant_evidence(self.events, exposure[-1]),
            "piecewise": self._steps.evidence,
            "weibull": float(special.logsumexp(weibull)),
        }

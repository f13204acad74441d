"""Which truths and arms meet the same bound, so that their trials can be pooled.

The difference that crosses depends on the rates or the SD, a look in the calendar has more events
under one truth than another, and a prior helps more where the control is as it expects.
"""

import math
from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.study.bound_scales import ESTIMATED, OUT_OF_REACH, TOO_FEW, Bound, ScaledBound, scales
from trialsim.study.listener import Heard

Source = tuple[str, str | None]  # a truth and an arm
_CLOSE = 0.03  # of the observed effect's standard error
_CLOSE_BOUNDS = 0.002  # of a bound's own size
_ERRORS = 4  # figures within so many Monte Carlo errors of each other agree


class _Traits(NamedTuple):
    """What one source's trials show by themselves."""

    threshold: ScaledBound
    error: ScaledBound  # the standard error of the observed effect, near the bound
    z: ScaledBound
    benefit: ScaledBound

    @property
    def is_placed(self) -> bool:
        """Whether it has enough trials on each side of the bound to say where that lies."""
        return TOO_FEW not in (self.z.how, self.benefit.how)

    def is_like(self, other: "_Traits") -> bool:
        error, size = self.error.value or 0.0, abs(self.threshold.value or 0.0)
        # Rough or missing figures agree too easily, so then the standard errors must agree too.
        rough = {each.how for each in (*self, *other)} & {ESTIMATED, TOO_FEW}
        return (
            _agree(self.threshold, other.threshold, _CLOSE_BOUNDS * size)
            and _agree(self.z, other.z, _CLOSE)
            and _agree(self.benefit, other.benefit, _CLOSE * error)
            and (not rough or _agree(self.error, other.error, _CLOSE * error))
        )


def pools(bound: Bound, endpoint: Endpoint | None, margin: float | None) -> list[set[Source]]:
    """The sources that meet the same bound. Without an endpoint, only thresholds are compared."""
    heard: dict[Source, list[Heard]] = {}
    for each in bound.heard:
        heard.setdefault(source_of(each), []).append(each)
    if len(heard) < 2:
        return [set(heard)]
    traits = {key: _traits(bound.of(own), endpoint, margin) for key, own in heard.items()}
    found: dict[Source, set[Source]] = {}  # by the member that the others are held against
    for key in sorted(heard, key=lambda key: (not traits[key].is_placed, -len(heard[key]))):
        alike = [first for first in found if traits[first].is_like(traits[key])]
        # One with no figure of its own cannot choose between pools that differ.
        joins = len(alike) == 1 or (alike and traits[key].is_placed)
        found.setdefault(alike[0] if joins else key, set()).add(key)
    return list(found.values())


def source_of(heard: Heard) -> Source:
    return heard.truth, heard.test.arm


def _traits(bound: Bound, endpoint: Endpoint | None, margin: float | None) -> _Traits:
    if endpoint is None:
        return _Traits(
            _mean(bound.thresholds), ScaledBound(None), ScaledBound(None), ScaledBound(None)
        )
    near = bound.nearest(max(len(bound.heard) / 5, 10)).heard
    # Cox's own error moves with the estimate, which would tell truths apart for nothing.
    errors = [2 / math.sqrt(e.at_risk.events) if e.at_risk else e.se for e in near]
    z, benefit, _ = scales(bound, endpoint, margin)
    return _Traits(_mean(bound.thresholds), _mean(np.array([*filter(None, errors)])), z, benefit)


def _mean(values: Floats) -> ScaledBound:
    if not len(values):
        return ScaledBound(None)
    return ScaledBound(
        float(values.mean()), se=float(values.std()) / math.sqrt(max(len(values) - 1, 1))
    )


def _agree(one: ScaledBound, other: ScaledBound, close: float) -> bool:
    if one.value is None or other.value is None:
        return (one.how == OUT_OF_REACH) == (other.how == OUT_OF_REACH)
    return abs(one.value - other.value) <= max(close, _ERRORS * math.hypot(one.se, other.se))

"""P-values, estimates and intervals that allow for the looks of a group-sequential trial.

Outcomes are ordered stage-wise: crossing the efficacy bound earlier is stronger evidence, and so
is a larger Z at the same look. An effect's P is its chance of evidence as strong as that observed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize on first use
from numpy.typing import ArrayLike

from trialsim.stats import inputs, normal
from trialsim.stats.inputs import Floats
from trialsim.stats.sequential.bounds import per_look
from trialsim.stats.sequential.crossing import Running


class SequentialInference(NamedTuple):
    """Inference on the effect at which Z has the mean effect × √information."""

    p: float  # stage-wise
    estimate: float  # median-unbiased
    interval: tuple[float, float]
    repeated_intervals: Floats  # a row for each look, with the lower and the upper limit
    look: int  # the one that ended the test, from 1


class LookStatistics(NamedTuple):
    """One look at one comparison."""

    information: float  # on any scale: it gives the looks' correlation
    slope: float  # Z has the mean effect × slope
    z: float
    efficacy: float
    futility: float = -math.inf  # binding
    advisory: float = -math.inf  # futility that does not bind

    @property
    def ends_test(self) -> bool:
        return not self.futility <= self.z <= self.efficacy

    @property
    def repeated_interval(self) -> tuple[float, float]:
        return (self.z - self.efficacy) / self.slope, (self.z + self.efficacy) / self.slope


def sequential_inference(
    information: ArrayLike,
    z: ArrayLike,
    efficacy: ArrayLike,
    *,
    alpha: float = 0.025,
    two_sided: bool = False,
    futility: ArrayLike | None = None,
    binding: bool = False,
) -> SequentialInference:
    """The p-value, estimate and intervals that allow for a trial's looks: a `SequentialInference`.

    `information`, `z` and the `efficacy` bound have a value for each look that was held. The test
    ended at the first look that crossed a bound which binds, or else at the last one given.

    `alpha` and `p` are one-sided unless `two_sided`, and the interval leaves out a one-sided alpha
    on each side. `futility` has a Z, or -inf, for each look before the last. If it is not
    `binding`, it moves only the interval's upper limit.
    """
    levels = per_look("information", information)
    if levels[0] == 0:
        raise ValueError("information[0] is 0; leave out a look without information")
    zs, uppers = _each("z", z, len(levels)), _each("efficacy", efficacy, len(levels))
    inputs.require("z", zs, np.isfinite(zs), "give a finite Z")
    inputs.require("efficacy", uppers, uppers > 0, "give a positive Z, or inf where there is none")
    lowers = np.full(len(levels), -math.inf)
    if futility is not None:
        lowers[:-1] = _each("futility", futility, len(levels) - 1)
        mend = "give a Z that is not above the efficacy bound, or -inf where there is none"
        inputs.require("futility", lowers, lowers <= uppers, mend)
    elif binding:
        raise ValueError("binding is True but futility is missing; give the bounds that bind")
    side = inputs.number("alpha", alpha) / (2 if two_sided else 1)
    if not 0 < side < 0.5:
        raise ValueError(f"alpha is {alpha:g}; give the test's level, such as 0.025")
    looks = [
        with_futility(
            LookStatistics(level, math.sqrt(level), value, upper), lower, binding, two_sided
        )
        for level, value, upper, lower in zip(
            levels, zs.tolist(), uppers.tolist(), lowers.tolist(), strict=True
        )
    ]
    return inference_from(looks, side, two_sided)


def with_futility(
    look: LookStatistics, bound: float | None, binding: bool, two_sided: bool
) -> LookStatistics:
    """A two-sided test also ends below minus its efficacy bound, which always binds."""
    harm = -look.efficacy if two_sided else -math.inf
    if bound is None:
        return look._replace(futility=harm)
    if binding:
        return look._replace(futility=max(harm, bound))
    return look._replace(futility=harm, advisory=bound)


def inference_from(
    looks: Sequence[LookStatistics], alpha: float, two_sided: bool
) -> SequentialInference:
    """`alpha` is that of one side."""
    repeated = np.array([look.repeated_interval for look in looks])
    count = next((k for k, look in enumerate(looks, 1) if look.ends_test), len(looks))
    looks = looks[:count]
    p = _as_strong(looks, 0.0)
    if two_sided:
        mirrored = [
            look._replace(z=-look.z, efficacy=-look.futility, futility=-look.efficacy)
            for look in looks
        ]
        p = min(2 * p, 2 * _as_strong(mirrored, 0.0), 1.0)
    # Stops that do not bind may or may not be made. Leaving them out is cautious for p and the
    # lower limit, and counting them is cautious for the upper. A bound that this trial crossed
    # without stopping is not counted.
    obeyed = [
        look._replace(futility=max(look.futility, look.advisory))
        if look.z >= look.advisory
        else look
        for look in looks
    ]
    interval = _effect_with(looks, alpha), _effect_with(obeyed, 1 - alpha)
    return SequentialInference(p, _effect_with(looks, 0.5), interval, repeated, count)


def _as_strong(looks: Sequence[LookStatistics], effect: float) -> float:
    """The chance of crossing an efficacy bound earlier, or of a last Z as large as this."""
    *earlier, last = looks
    running, total = Running(), 0.0
    for look in earlier:
        running, mean = running.at(look.information), effect * look.slope
        total += running.above(look.efficacy - mean)
        running = running.between(look.futility - mean, look.efficacy - mean)
    return min(total + running.at(last.information).above(last.z - effect * last.slope), 1.0)


def _effect_with(looks: Sequence[LookStatistics], chance: float) -> float:
    """The effect under which evidence as strong has this chance, which rises with the effect."""
    last = looks[-1]
    unadjusted = (last.z - normal.critical_value(chance)) / last.slope
    if len(looks) == 1:
        return unadjusted

    def excess(effect: float) -> float:
        return _as_strong(looks, effect) - chance

    near, step = unadjusted, math.copysign(0.25 / last.slope, -excess(unadjusted))
    while excess(near + step) * step < 0:
        near, step = near + step, 2 * step
    return float(scipy.optimize.brentq(excess, near, near + step, xtol=1e-8 / last.slope))


def _each(name: str, values: ArrayLike, count: int) -> Floats:
    array = inputs.floats(name, values)
    if array.shape != (count,):
        which = "look before the last" if name == "futility" else "look"
        raise ValueError(f"{name} has shape {array.shape}; give one for each {which}, here {count}")
    return array

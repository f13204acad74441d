"""Whether a measured chance of a false claim is within alpha."""

import math

from trialsim.stats.normal import Z95
from trialsim.stats.proportions import binomial_interval

TOLERANCE = 1.1  # times alpha, since an error of exactly alpha is never shown to be within it


def limits(false: int, unjudged: int, trials: int) -> tuple[float, float]:
    """Exact 95% limits. The upper takes every claim that was not judged for a false one."""
    return binomial_interval(false, trials)[0], binomial_interval(false + unjudged, trials)[1]


def holds(lower: float, upper: float, alpha: float) -> bool | None:
    if upper <= TOLERANCE * alpha:
        return True
    return False if lower > alpha else None


def replicates_to_tell(alpha: float) -> int:
    """Enough that no interval reaches from alpha to beyond its tolerance, to two digits."""
    gap, middle = (TOLERANCE - 1) * alpha, (TOLERANCE + 1) / 2 * alpha
    # An exact interval is wider than the normal one by one trial's share, which adds 2 / gap.
    needed = (2 * Z95 / gap) ** 2 * middle * (1 - middle) + 2 / gap
    step = 10 ** (math.floor(math.log10(needed)) - 1)
    return int(math.ceil(needed / step) * step)

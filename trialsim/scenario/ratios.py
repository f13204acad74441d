"""An allocation ratio as a block of arm codes."""

import functools
import math

_LARGEST = 100


@functools.lru_cache(maxsize=256)
def block_of(weights: tuple[float, ...], at_least: int) -> tuple[int, ...]:
    """The smallest block of at least that size with the weights' ratio.

    It is empty if the ratio needs more than 100 places, as response-adaptive weights do.
    """
    total = sum(weights)
    for size in range(1, _LARGEST + 1):
        counts = [size * weight / total for weight in weights]
        if all(abs(count - round(count)) < 1e-9 for count in counts):
            block = tuple(arm for arm, count in enumerate(counts) for _ in range(round(count)))
            return block * math.ceil(at_least / size)
    return ()

"""A truth drawn from a prior that is written as a rule's is."""

import functools
from typing import Any

import attrs
import numpy as np
from scipy import special

from trialsim.analysis.posteriors.priors import Single, mixture_of
from trialsim.contract.draws import Floats
from trialsim.contract.errors import within

_PROBITS = np.linspace(-7.5, 7.5, 3001)


@attrs.frozen(kw_only=True)
class PriorDraw:
    """A hazard, a probability or a mean from one arm's prior: a mixture, or a history."""

    of: Single

    def __attrs_post_init__(self) -> None:
        with within("of"):
            _quantiles(self.of)

    def quantile(self, u: Any) -> Any:
        return np.interp(special.ndtri(u), _PROBITS, _quantiles(self.of))


@functools.lru_cache(maxsize=64)
def _quantiles(prior: Single) -> Floats:
    """Tabulated, since inverting a mixture takes longer than simulating a trial."""
    found: Floats = mixture_of(prior).quantile(special.ndtr(_PROBITS))
    return found

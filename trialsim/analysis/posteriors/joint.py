"""What a model's `fit` returns: one posterior over all the arms in a cut."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from trialsim.analysis.comparisons import recordable
from trialsim.contract.data import sealed
from trialsim.contract.decision import Value
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict


class Parameters(NamedTuple):
    """Draws of each arm's own hazard, probability or mean."""

    values: Floats  # by draw and arm, and perhaps by stratum
    pieces: Floats | None = None  # hazards by draw, piece and arm, if they change with time
    changes_at: tuple[float, ...] = ()
    sds: Floats | None = None  # of a reading, by draw, if the model draws that too


class Marginal(NamedTuple):
    """One quantity's posterior in closed form. Where either gives None, draws are used."""

    cdf: Callable[[float], float | None]
    quantile: Callable[[Floats], Floats | None] = lambda levels: None


class Distribution:
    """What stands behind a `JointPosterior`: a sampler's draws, or a closed form."""

    by_stratum = False
    flags: tuple[str, ...] = ()  # for the trial

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        raise NotImplementedError

    def effect(self, arm: int, stratum: int) -> Marginal | None:
        """An arm's ratio to the control, or difference from it."""
        return None

    def parameter(self, arm: int, stratum: int) -> Marginal | None:
        return None

    def sums(self, weights: Floats) -> tuple[Floats, Floats, Floats] | None:
        """Weighted sums of the arms' parameters, or of their logs if effects are ratios.

        If those are mixtures of normals: the means and SDs by sum and component, and the shares.
        """
        return None


class Drawn(Distribution):
    def __init__(self, draws: Parameters) -> None:
        self.draws, self.by_stratum = draws, draws.values.ndim == 3

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        """Each draw is used once before any is used again."""
        values, pieces, changes_at, _ = self.draws
        rows = np.resize(rng.permutation(len(values)), size)
        return Parameters(values[rows], None if pieces is None else pieces[rows], changes_at)


@attrs.frozen(eq=False)
class JointPosterior:
    """A posterior of each arm's own parameter: its hazard a month, its probability or its mean."""

    _distribution: Distribution = attrs.field(repr=False)
    diagnostics: Mapping[str, Value] = FrozenDict()

    @staticmethod
    def from_draws(draws: ArrayLike, **diagnostics: object) -> "JointPosterior":
        """From any sampler: a row for each draw, and a column for each of `data.arms`.

        A third axis runs over the strata. The keywords become columns of `results.looks`.
        """
        return JointPosterior(Drawn(Parameters(_array("draws", draws))), recordable(diagnostics))

    def with_pieces(self, hazards: ArrayLike, changes_at: Sequence[float]) -> "JointPosterior":
        """Add the hazards, by draw, piece and arm, from which to predict events.

        They change at `changes_at`, in months since entry. Arms are still compared by the draws.
        """
        pieces, times = _array("hazards", hazards), _array("changes_at", changes_at)
        if not isinstance(drawn := self._distribution, Drawn) or drawn.draws.values.ndim != 2:
            raise ScenarioError("pieces go with draws that have two axes. Use from_draws first.")
        if times.ndim != 1 or not (np.diff(times, prepend=0) > 0).all():
            raise ScenarioError(f"changes_at is {changes_at}. Give months above 0, in order.")
        rows, arms = drawn.draws.values.shape
        if pieces.shape != (wanted := (rows, len(times) + 1, arms)):
            raise ScenarioError(
                f"the hazards have the shape {pieces.shape}. Give {wanted}: draws, pieces, arms."
            )
        more = drawn.draws._replace(pieces=pieces, changes_at=tuple(times.tolist()))
        return JointPosterior(Drawn(more), self.diagnostics)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """So many draws, shaped as `from_draws` takes them."""
        return self._distribution.sample(rng, size).values


def distribution_of(posterior: JointPosterior) -> Distribution:
    return posterior._distribution


def _array(name: str, given: Any) -> Floats:
    try:
        return sealed(np.array(given, np.float64))
    except (TypeError, ValueError) as error:
        raise ScenarioError(f"{name} must be an array of numbers ({error}).") from None

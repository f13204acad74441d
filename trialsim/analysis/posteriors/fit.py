"""One call of a model's `fit`, checked, and the questions that rules put to its posterior."""

import functools
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.posteriors.joint import (
    Drawn,
    JointPosterior,
    Marginal,
    Parameters,
    distribution_of,
)
from trialsim.contract.copies import own_copy
from trialsim.contract.data import Cut
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.guard import guarded_within
from trialsim.contract.kinds.kind import EndpointKind

FEWEST_DRAWS = 20  # with fewer, a probability is only noise


def fitted(
    model: Any, cut: Cut, endpoint: str, kind: EndpointKind, rng: np.random.Generator
) -> JointPosterior | None:
    """None if the model finds no information in the data."""
    with guarded_within(model, ("model",)):
        posterior: JointPosterior | None = model.fit(own_copy(model, cut), endpoint, rng)
        if posterior is not None:
            _check(posterior, cut, kind)
    return posterior


def _check(posterior: object, cut: Cut, kind: EndpointKind) -> None:
    if not isinstance(posterior, JointPosterior):
        raise ScenarioError(
            f"fit returned a {type(posterior).__name__}. Return JointPosterior.from_draws(draws), "
            "or None if the data say nothing yet."
        )
    if not isinstance(drawn := distribution_of(posterior), Drawn):
        return
    values, pieces, *_ = drawn.draws
    arms, strata = cut.arms, cut.patients.strata
    if values.shape[1:] not in ((len(arms),), (len(arms), len(strata) or None)):
        third = f", and perhaps a third axis for the {len(strata)} strata" if strata else ""
        raise ScenarioError(
            f"the draws have the shape {values.shape}. Give a row for each draw and a column for "
            f"each of data.arms, which are {listed(arms)} here{third}."
        )
    if len(values) < FEWEST_DRAWS:
        raise ScenarioError(f"there are only {len(values)} draws. Give some thousands.")
    if pieces is not None and kind.counted != "events":
        raise ScenarioError(f"a {kind.name} endpoint has no hazards. Remove with_pieces.")
    low, high = kind.parameter_range
    for by_arm in (values, *(() if pieces is None else [pieces.swapaxes(1, 2)])):
        if (wrong := ~(np.isfinite(by_arm) & (by_arm >= low) & (by_arm <= high))).any():
            place = tuple(np.argwhere(wrong)[0])
            value = "NaN" if np.isnan(by_arm[place]) else f"{by_arm[place]:.4g}"
            raise ScenarioError(
                f"a draw for {arms[place[1]]} is {value}. Each column holds the arm's own "
                f"{kind.parameter}, not an effect or a logarithm, so give {kind.parameter_wanted}."
            )


@attrs.define(eq=False, slots=False)
class Fit:
    """A posterior at one look. Arms and strata are given by their places in its cut."""

    posterior: JointPosterior
    arms: tuple[str, ...]
    kind: EndpointKind
    shares: tuple[float, ...]  # of the strata
    rng: np.random.Generator
    size: int  # how many to draw from a closed form, where that cannot answer

    def __attrs_post_init__(self) -> None:
        self.distribution = distribution_of(self.posterior)

    @functools.cached_property
    def draws(self) -> Floats:
        if isinstance(self.distribution, Drawn):
            return self.distribution.draws.values
        return self.distribution.sample(self.rng, self.size).values

    def sample(self, size: int) -> Parameters:
        return self.distribution.sample(self.rng, size)

    def overall(self, values: Floats) -> Floats:
        """Averaged over the strata by their shares, as a truth's effect in everyone is."""
        if values.ndim == 2:
            return values
        if not self.kind.is_ratio:
            return np.asarray(values @ self.shares)
        return np.asarray(np.exp(np.log(np.maximum(values, 1e-300)) @ self.shares))

    def chance_beyond(
        self, arm: int, stratum: int | None, compared: bool, value: float, sign: int
    ) -> float:
        """The chance that the arm's effect is above a value, or with a `sign` of -1 below it.

        If the arm is not `compared` with the control, its own parameter takes the effect's place.
        """
        exact = self._exact(arm, stratum, compared)
        if exact is not None and (below := exact.cdf(value)) is not None:
            return float(1 - below if sign > 0 else below)
        return float(np.mean(sign * self._drawn(arm, stratum, compared) > sign * value))

    def quantiles(self, arm: int, stratum: int | None, compared: bool, levels: Floats) -> Floats:
        exact = self._exact(arm, stratum, compared)
        if exact is not None and (found := exact.quantile(levels)) is not None:
            return found
        return np.asarray(np.quantile(self._drawn(arm, stratum, compared), levels))

    def _exact(self, arm: int, stratum: int | None, compared: bool) -> Marginal | None:
        if stratum is None and self.distribution.by_stratum:
            return None
        marginal = self.distribution.effect if compared else self.distribution.parameter
        return marginal(arm, stratum or 0)

    def _drawn(self, arm: int, stratum: int | None, compared: bool) -> Floats:
        values = self.overall(self.draws) if stratum is None else self.draws[:, :, stratum]
        if self.kind.is_ratio:  # a vague prior's draws can underflow to 0
            values = values.clip(1e-150, 1e150)
        own = values[:, arm]
        return np.asarray(self.kind.effect_of(own, values[:, 0]) if compared else own)

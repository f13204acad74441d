"""How a belief about the hazard ratio is written, with the outside studies that revise it."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Annotated, Any

import attrs
import numpy as np

from trialsim.contract.draws import exactly_one
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.units import Months, NonNegative, Positive, Probability
from trialsim.stats import normal
from trialsim.stats.mixtures.normal_mixture import NormalMixture
from trialsim.stats.programs.effect_priors import (
    EffectPrior,
    Evidence,
    FlatPrior,
    NormalPrior,
    Normals,
    after,
)


@attrs.frozen(kw_only=True)
class Component:
    """Centred on a hazard ratio: normal with an `sd`, or flat with a `width` and a `height`.

    Those three are on the logarithmic scale. In a list, normal ones make a mixture.
    """

    hazard_ratio: Positive
    sd: Positive | None = None
    width: Positive | None = None
    height: Positive | None = None
    weight: NonNegative = 1.0

    def __attrs_post_init__(self) -> None:
        given = [key for key in ("sd", "width", "height") if getattr(self, key) is not None]
        if given not in (["sd"], ["width", "height"]):
            raise ScenarioError("give sd for a normal prior, or width and height for a flat one.")

    def __str__(self) -> str:
        if self.sd:
            return f"normal (hazard ratio {self.hazard_ratio:.4g}, SD {self.sd:.4g})"
        shape = f"width {self.width:g}, height {self.height:g}"
        return f"flat (hazard ratio {self.hazard_ratio:.4g}, {shape})"


@attrs.frozen(kw_only=True)
class Study:
    """An outside estimate, which is known from a `month` of the program.

    Its precision is the `se` of its logarithm, its 95% `interval`, or its `events` at 1:1.
    """

    hazard_ratio: Positive
    se: Positive | None = None
    interval: tuple[Positive, Positive] | None = None
    events: Positive | None = None
    month: Months = 0.0
    name: str | None = None
    weight: Probability = 1.0  # the share of its events with which it is credited
    supersedes: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "se", "interval", "events")
        if self.interval and not self.interval[0] < self.hazard_ratio < self.interval[1]:
            raise ScenarioError(
                f"this does not hold the hazard ratio, {self.hazard_ratio:g}. Give [low, high].",
                at=("interval",),
            )

    @property
    def error(self) -> float:
        if self.interval:
            return math.log(self.interval[1] / self.interval[0]) / 2 / normal.critical_value(0.025)
        return self.se or 2 / math.sqrt(self.events or 0)


def _as_written(given: Any) -> Any:
    """Priors from Python as a file would give them, so that the scenario can be saved."""
    if isinstance(given, FlatPrior):
        return {
            "hazard_ratio": math.exp(given.centre),
            "width": given.width,
            "height": given.height,
        }
    if isinstance(mixture := given.mixture if isinstance(given, Normals) else given, NormalMixture):
        rows = zip(*attrs.astuple(mixture), strict=True)
        return [{"weight": w, "hazard_ratio": math.exp(mean), "sd": sd} for w, mean, sd in rows]
    if isinstance(given, EffectPrior):
        raise ScenarioError("a file cannot say this. Give the first prior, and then the evidence.")
    return given


def _as_studies(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_as_studies(each) for each in given]
    if not isinstance(given, Evidence):
        return given
    keys = attrs.asdict(given)
    return {"hazard_ratio": math.exp(keys.pop("estimate")), **keys}


WrittenPrior = Annotated[Component | tuple[Component, ...], _as_written]
Studies = Annotated[tuple[Study, ...], _as_studies]


@attrs.frozen(kw_only=True, cache_hash=True)
class EffectBelief:
    """A hazard ratio from the sponsor's prior, as it stands after all the evidence."""

    prior: WrittenPrior
    evidence: Studies = ()

    def __attrs_post_init__(self) -> None:
        with _refusing("prior"):
            first = self.first()
        with _refusing("evidence"):
            after(first, self.known())

    def quantile(self, u: Any) -> Any:
        return np.exp(_after_all_evidence(self).quantile(u))

    def first(self, sign: float = 1) -> EffectPrior:
        """The prior on `sign` × the log hazard ratio."""
        parts = self._parts
        if abs((total := sum(each.weight for each in parts)) - 1) > 0.02:
            raise ScenarioError(f"the weights add up to {total:g}. Make that 1.")
        centres = [sign * math.log(each.hazard_ratio) for each in parts]
        if len(parts) == 1:
            (only,), (centre,) = parts, centres
            flat = only.width or 0, only.height or 0
            return NormalPrior(centre, only.sd) if only.sd else FlatPrior(centre, *flat)
        if not all(sds := [each.sd or 0 for each in parts]):
            raise ScenarioError("a mixture is of normal priors. Give each component an sd.")
        return Normals(NormalMixture([each.weight for each in parts], centres, sds))

    def studies(self, month: float = math.inf) -> list[Study]:
        """Those known by then, in the order in which they came."""
        return sorted((s for s in self.evidence if s.month <= month), key=lambda s: s.month)

    def known(self, month: float = math.inf, sign: float = 1) -> list[Evidence]:
        return [
            Evidence(
                sign * math.log(each.hazard_ratio),
                each.error,
                name=each.name,
                weight=each.weight,
                supersedes=each.supersedes,
            )
            for each in self.studies(month)
        ]

    @property
    def _parts(self) -> tuple[Component, ...]:
        return tuple(self.prior) if isinstance(self.prior, tuple | list) else (self.prior,)

    def __str__(self) -> str:
        parts = self._parts
        return " + ".join(f"{each.weight:g} × {each}" if parts[1:] else str(each) for each in parts)


@functools.lru_cache(maxsize=64)
def _after_all_evidence(belief: EffectBelief) -> EffectPrior:
    return after(belief.first(), belief.known())


@contextlib.contextmanager
def _refusing(key: str) -> Iterator[None]:
    with within(key):
        try:
            yield
        except ScenarioError:
            raise
        except ValueError as error:
            raise ScenarioError(f"{error}.") from None

"""How a rule's prior is written, and the conjugate mixtures that it stands for."""

from collections.abc import Mapping
from typing import Annotated, Any

import attrs

from trialsim.analysis.posteriors.history import History
from trialsim.contract.draws import Hazard
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.units import ByArm, Finite, NonNegative, Positive, Quantity, months
from trialsim.stats.mixtures.beta_mixture import BetaMixture
from trialsim.stats.mixtures.gamma_mixture import GammaMixture
from trialsim.stats.mixtures.normal_mixture import NormalMixture

_KEYS = {
    "survival": ("events", "exposure"),
    "binary": ("successes", "failures"),
    "continuous": ("mean", "sd"),
}
_FAMILIES = {"survival": GammaMixture, "binary": BetaMixture, "continuous": NormalMixture}
# Beyond this, rounding spoils the difference of two betas, and its integral does not converge.
_Patients = Annotated[float, Quantity(low=0, high=1e10, above=True)]
_EXAMPLES = {
    "survival": "{events: 1, exposure: 12 months}",
    "binary": "{successes: 1, failures: 1}",
    "continuous": "{mean: 0, sd: 10}",
}


@attrs.frozen(kw_only=True)
class Prior:
    """A gamma prior on a hazard, worth so many events in so much exposure; a beta prior on the
    chance that a binary reading is 1; or a normal prior on a mean. Or earlier trials, from which
    one is fitted. In a list, it is a component of a mixture.
    """

    events: Positive | None = None
    exposure: str | None = None
    successes: _Patients | None = None
    failures: _Patients | None = None
    mean: Finite | None = None
    sd: Positive | None = None
    history: History | None = None
    weight: NonNegative = 1.0

    def __attrs_post_init__(self) -> None:
        given = [sum(getattr(self, key) is not None for key in keys) for keys in _KEYS.values()]
        if sorted(given) != [0, 0, 2 if self.history is None else 0]:
            raise ScenarioError(
                "give events and exposure for a hazard, successes and failures for a binary, "
                "mean and sd for a continuous reading, or a history alone."
            )
        if self.events and self.exposure:
            Hazard(events=self.events, exposure=self.exposure)  # the draw refuses the same faults

    def mixture(self) -> Any:
        if self.history is not None:
            return self.history.mixture()
        if self.events and self.exposure:
            return GammaMixture([1], [self.events], [months(self.exposure)])
        if self.successes and self.failures:
            return BetaMixture([1], [self.successes], [self.failures])
        return NormalMixture([1], [self.mean or 0], [self.sd or 0])

    def __str__(self) -> str:
        if self.history is not None:
            return self.history.describe()
        if self.events:
            return f"Gamma({self.events:g} events, {self.exposure})"
        if self.successes:
            return f"Beta({self.successes:g}, {self.failures:g})"
        return f"Normal({self.mean:g}, SD {self.sd:g})"


Single = Prior | tuple[Prior, ...]


@attrs.frozen(kw_only=True)
class Pieces:
    """A prior for each piece of a piecewise-constant hazard."""

    pieces: tuple[Single, ...]


def _as_written(given: Any) -> Any:
    """Mixtures from Python as the components that a file would list, so that it can be saved."""
    if isinstance(given, GammaMixture):
        raise ScenarioError(
            "a prior on a hazard must name the time unit of its rates. "
            'Write {"mixture": it, "unit": "years"}, or "months".'
        )
    if isinstance(given, BetaMixture):
        return _components("binary", given.weights, given.a, given.b)
    if isinstance(given, NormalMixture):
        return _components("continuous", given.weights, given.means, given.sds)
    if isinstance(given, list | tuple):
        return [_as_written(each) for each in given]
    if isinstance(given, History):
        return {"history": given}
    if not isinstance(given, Mapping) or "history" in given:
        return given
    if given.keys() == {"mixture", "unit"} and isinstance(fitted := given["mixture"], GammaMixture):
        exposures = [f"{rate!r} {given['unit']}" for rate in fitted.rates]
        return _components("survival", fitted.weights, fitted.shapes, exposures)
    return {key: _as_written(each) for key, each in given.items()}


def _components(kind: str, *columns: Any) -> list[dict[str, Any]]:
    keys = ("weight", *_KEYS[kind])
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


Priors = Annotated[ByArm[Single | Pieces], _as_written]


def in_words(given: Priors) -> str:
    if isinstance(given, Mapping):
        return "priors " + ", ".join(
            f"{one_in_words(each)} on {arm}" for arm, each in given.items()
        )
    return f"prior {one_in_words(given)} on each arm"


def one_in_words(given: Single | Pieces) -> str:
    if isinstance(given, Pieces):
        return " then ".join(map(one_in_words, given.pieces))
    if isinstance(given, tuple):
        return " + ".join(f"{each.weight:g} × {each}" if given[1:] else str(each) for each in given)
    return str(given)


def mixtures(given: Single | Pieces, endpoint: str, kind: str, pieces: int) -> tuple[Any, ...]:
    """One arm's mixture for each piece, with hazards per month."""
    if not isinstance(given, Pieces):
        return (_mixture(given, endpoint, kind),) * pieces
    if len(given.pieces) != pieces:
        raise ScenarioError(
            f"this gives {len(given.pieces)} pieces, and the rule has {pieces}. Give it a "
            "changes_at with one time fewer than the pieces here."
        )
    with within("pieces"):
        return tuple(_mixture(each, endpoint, kind) for each in given.pieces)


def _mixture(given: Single, endpoint: str, kind: str) -> Any:
    parts = given if isinstance(given, tuple) else (given,)
    if {type(part.mixture()) for part in parts} != {_FAMILIES[kind]}:
        raise ScenarioError(
            f"'{endpoint}' is a {kind} endpoint, so write {_EXAMPLES[kind]}, or a history of "
            "that kind."
        )
    return mixture_of(given)


def mixture_of(given: Single) -> Any:
    """A prior, or a list of components, as one mixture. Hazards are per month."""
    parts = given if isinstance(given, tuple) else (given,)
    if abs((total := sum(part.weight for part in parts)) - 1) > 0.02:
        raise ScenarioError(f"the weights add up to {total:g}. Make that 1.")
    each = [part.mixture() for part in parts]
    if len({type(mixture) for mixture in each}) > 1:
        raise ScenarioError("these components are of different kinds. Write them all alike.")
    rows = [
        (part.weight * weight, first, second)
        for part, mixture in zip(parts, each, strict=True)
        for weight, first, second in zip(*attrs.astuple(mixture), strict=True)
    ]
    return type(each[0])(*zip(*rows, strict=True))

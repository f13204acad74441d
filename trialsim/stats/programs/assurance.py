"""The probability of success, as it is revised through a trial (Rufibach, Jordan and Abt 2016)."""

import functools
import math
import warnings
from collections.abc import Iterable, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.mixtures.normal_mixture import NormalMixture
from trialsim.stats.programs.continuation import (
    Analyses,
    AnalysisBounds,
    Continued,
    chances,
    followed,
    restarted,
)
from trialsim.stats.programs.effect_priors import EffectPrior, Evidence, after, as_prior

Bounds = Sequence[float | None] | None

_LEAST_PASSING = 1e-12
_SUSPECT_BOUND = 0.5  # a hazard ratio of 1.65, which is beyond any margin of non-inferiority


class CannotPass(ValueError):
    """Under this prior, no trial comes this far."""


@attrs.frozen(slots=False, repr=False, kw_only=True)
class Prospect:
    """A trial's chance of success on what is known. `probability_of_success` makes it."""

    _first_prior: EffectPrior
    _evidence: tuple[Evidence, ...] = ()
    _analyses: Analyses
    _passed: int
    _estimate: float | None = None
    _final_only: bool = False
    _chances: inputs.Floats = attrs.field(init=False, eq=False)  # of passing, then of each success

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_chances", self._integrated())

    @property
    def probability(self) -> float:
        """The chance of success, as `definition` says."""
        return min(sum(self.by_look), 1.0)

    @property
    def by_look(self) -> tuple[float, ...]:
        """The chance of succeeding at each look that is still to come."""
        return tuple((self._chances[1:] / self._chances[0]).tolist())

    @property
    def passing(self) -> float | None:
        """The chance, beforehand, of coming this far. None after a disclosed estimate."""
        return min(float(self._chances[0]), 1.0) if self._estimate is None else None

    @functools.cached_property
    def prior(self) -> EffectPrior:
        """The belief about the log hazard ratio with the outside evidence, but not the trial's."""
        return after(self._first_prior, self._evidence)

    @functools.cached_property
    def posterior(self) -> EffectPrior:
        """The belief with the trial's news too. As a prior it suits another trial, not this one."""
        if self._estimate is not None:
            information = self._analyses[self._passed - 1].information
            return self.prior.update(self._estimate, information**-0.5)
        return Continued(self.prior, self._analyses, self._passed) if self._passed else self.prior

    @functools.cached_property
    def at_bounds(self) -> tuple[float | None, float | None]:
        """A pair: `probability`, had the last look's estimate been at each of its two bounds.

        The efficacy bound comes first, and a bound that the look does not have gives None.
        """
        best, worst = (each.probability if each else None for each in if_at_bounds(self))
        return best, worst

    @property
    def definition(self) -> str:
        """What counts as success."""
        if self._final_only:
            return "success at the final analysis, ignoring later interims"
        if len(self._analyses) == self._passed + 1:
            return "success at the final analysis"
        return "success at any remaining analysis"

    def steps(self) -> dict[str, "Prospect"]:
        """A `Prospect` by label: at first, after each piece of evidence, and after each look."""
        start = attrs.evolve(self, passed=0, estimate=None)
        found = {"At first": attrs.evolve(start, evidence=())}
        for count, each in enumerate(self._evidence, 1):
            name = each.name or f"evidence {count}"
            found[f"After {name}"] = attrs.evolve(start, evidence=self._evidence[:count])
        for look in range(1, self._passed):
            found[f"After passing look {look}"] = attrs.evolve(start, passed=look)
        if self._passed:
            found[f"After {self._news}"] = self
        return found

    @property
    def _news(self) -> str:
        return f"{'passing' if self._estimate is None else 'the estimate at'} look {self._passed}"

    @property
    def _counted(self) -> Analyses:
        """The looks, without the bounds that `final_only` ignores."""
        analyses, passed = self._analyses, self._passed
        if not self._final_only:
            return analyses
        idle = (
            AnalysisBounds(each.information, -math.inf, math.inf) for each in analyses[passed:-1]
        )
        return (*analyses[:passed], *idle, analyses[-1])

    @property
    def _ahead(self) -> tuple[Analyses, int]:
        """The looks to follow and how many are passed. A disclosed estimate starts them afresh."""
        if self._estimate is None:
            return self._counted, self._passed
        return restarted(self._counted, self._passed, self._estimate), 0

    def _integrated(self) -> inputs.Floats:
        if self._estimate is not None:
            return chances(self.posterior, *self._ahead)
        found = chances(self.prior, *self._ahead)
        if not found[0] >= _LEAST_PASSING:
            raise CannotPass(
                f"under this prior the chance of passing look {self._passed} is numerically zero; "
                "check that the prior and the bounds are log hazard ratios, or widen the prior"
            )
        return found

    def __repr__(self) -> str:
        news = f", after {self._news}" if self._passed else ""
        return f"<probability of {self.definition}{news}: {self.probability:.4f}>"


def if_at_bounds(prospect: Prospect) -> list[Prospect | None]:
    """The prospects had the last look's estimate been at its efficacy and futility bounds."""
    if not prospect._passed:
        return [None, None]
    return [
        attrs.evolve(prospect, estimate=bound) if math.isfinite(bound) else None
        for bound in prospect._analyses[prospect._passed - 1][1:]
    ]


def power_given(prospect: Prospect, effect: float) -> float:
    """The chance of success on the trial's news, if this is the true log hazard ratio."""
    passing, *wins = followed(*prospect._ahead, effect, 0.0)
    return min(sum(wins) / passing, 1.0) if passing >= _LEAST_PASSING else math.nan


def probability_of_success(
    prior: EffectPrior | NormalMixture,
    events: ArrayLike,
    efficacy: Bounds,
    futility: Bounds,
    *,
    passed: int = 0,
    allocation: float = 0.5,
    estimate: float | None = None,
    evidence: Iterable[Evidence] = (),
    final_only: bool = False,
) -> Prospect:
    """A survival trial's power, averaged over a belief about its log hazard ratio: a `Prospect`.

    `prior` is a `NormalPrior`, a `FlatPrior` or a `NormalMixture`, and each `Evidence` in
    `evidence` revises it. `events` is the total at each look, and `allocation` is the share
    randomised to one arm.

    A look succeeds if the estimate is at most its `efficacy` bound, and an interim stops if it is
    at least its `futility` bound. Both list log hazard ratios, with None where there is no bound.

    The trial has gone on through `passed` looks, which is all that is known of it unless the
    `estimate` at the last of them is given. `final_only` supposes that no later interim stops the
    trial.
    """
    analyses = _analyses(events, efficacy, futility, allocation)
    passed = inputs.count("passed", passed)
    if passed >= len(analyses):
        raise ValueError(
            f"passed is {passed}, which leaves none of the {len(analyses)} looks; give at most "
            f"{len(analyses) - 1}"
        )
    if estimate is not None and not passed:
        raise ValueError("estimate needs passed; give the number of the look that it comes from")
    if max(each.efficacy for each in analyses) > _SUSPECT_BOUND:
        caution = "efficacy has a bound that looks like a hazard ratio or a Z."
        warnings.warn(f"{caution} Give log hazard ratios, as log(0.8).", stacklevel=2)
    return Prospect(
        first_prior=as_prior(prior),
        evidence=(evidence,) if isinstance(evidence, Evidence) else tuple(evidence),
        analyses=analyses,
        passed=passed,
        estimate=estimate,
        final_only=bool(final_only),
    )


def _analyses(events: ArrayLike, efficacy: Bounds, futility: Bounds, allocation: float) -> Analyses:
    counts = np.atleast_1d(inputs.floats("events", events))
    if counts.ndim > 1 or not counts.size:
        raise ValueError(
            f"events has shape {counts.shape}; give a list with the total at each look"
        )
    rising = (np.diff(counts, prepend=0) > 0) & (counts < math.inf)
    inputs.require("events", counts, rising, "give totals above 0 that rise from look to look")
    if not 0 < (share := inputs.number("allocation", allocation)) < 1:
        raise ValueError(f"allocation is {share:g}; give one arm's share, as 2 / 3 for 2:1")
    wins = _bounds("efficacy", efficacy, -math.inf, len(counts), "look")
    stops = [*_bounds("futility", futility, math.inf, len(counts) - 1, "interim"), math.inf]
    if wins[-1] == -math.inf:
        raise ValueError("efficacy has no bound at the final look; give the one for success")
    for look, (win, stop) in enumerate(zip(wins, stops, strict=True), 1):
        if win >= stop:
            raise ValueError(
                f"at look {look}, efficacy ({win:g}) is not below futility ({stop:g}), so every "
                "trial would stop; give log hazard ratios, which are negative for a benefit"
            )
    information = (counts * share * (1 - share)).tolist()
    return tuple(map(AnalysisBounds, information, wins, stops))


def _bounds(name: str, given: Bounds, absent: float, count: int, what: str) -> list[float]:
    listed = [None] * count if given is None else np.atleast_1d(np.array(given, object)).tolist()
    if what == "interim" and listed[count:] == [None]:
        listed.pop()  # the final look has none, and may say so
    if len(listed) != count:
        raise ValueError(
            f"{name} has {len(listed)} bounds and there are {count} {what}s; give one for each, "
            "with None where there is none"
        )
    return [
        absent if each is None else inputs.number(f"{name}[{look}]", each)
        for look, each in enumerate(listed)
    ]

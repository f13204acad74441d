"""One bound, as a Z and as the observed effect that would cross it, from the trials that met it."""

import math
from statistics import fmean
from typing import NamedTuple

import attrs
import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.contract.draws import Bools, Floats
from trialsim.contract.endpoints import Endpoint, benefit_sign, kind_of
from trialsim.contract.hypotheses import ADJUSTED_Z, BENEFIT, ONE_MINUS_P, Z
from trialsim.contract.registry import is_built_in
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.study.listener import Heard, benefit_at, z_of
from trialsim.study.risk_sets import log_ratios_at

EXACT, ESTIMATED, TOO_FEW = "from the bound", "from simulated trials", "too few trials on one side"
SCHOENFELD, APPROXIMATE, OUT_OF_REACH = "by Schoenfeld's formula", "approximate", "out of reach"
_FEWEST = 5  # trials on each side of a bound, to place it
_FEWEST_TO_FIT = 20
_RESAMPLES = 100


class ScaledBound(NamedTuple):
    value: float | None
    how: str = EXACT
    se: float = 0.0  # its Monte Carlo error
    strays: float | None = None  # the root mean square distance to each trial's own value


class Scales(NamedTuple):
    z: ScaledBound
    benefit: ScaledBound
    agreement: float | None = None  # how often an estimated effect gives the rule's decision


@attrs.frozen(eq=False, kw_only=True)
class Bound:
    """One bound of one rule at one look, and the tests that were held against it."""

    rule: PreparedRule
    side: str  # success, futility, or go for a hurdle that claims nothing
    statistic: str
    heard: list[Heard]
    given: str | None = None
    planned: float | None = None  # if it was known before the run

    @property
    def thresholds(self) -> Floats:
        if self.planned is not None:
            return np.full(len(self.heard), self.planned)
        field = "futility" if self.side == "futility" else "bound"
        return np.array([getattr(each.test, field) for each in self.heard], np.float64)

    @property
    def threshold(self) -> float:
        return fmean(self.thresholds) if self.planned is None else self.planned

    @property
    def values(self) -> Floats:
        return np.array([each.test.value for each in self.heard], np.float64)

    @property
    def above(self) -> Bools:
        passes = np.greater_equal if self.side == "futility" else np.greater
        return passes(self.values, self.thresholds)

    def of(self, heard: list[Heard]) -> "Bound":
        return attrs.evolve(self, heard=heard)

    def nearest(self, count: float) -> "Bound":
        """With only the trials that came closest to it."""
        order = np.abs(self.values - self.thresholds).argsort(kind="stable")
        return self.of([self.heard[i] for i in order[: math.ceil(count)]])


def scales(bound: Bound, endpoint: Endpoint, margin: float | None) -> Scales:
    """The bound as a Z and as a benefit: converted where its scale allows, or else estimated."""
    statistic, threshold = bound.statistic, bound.threshold
    at_margin, z, benefit = benefit_at(margin, endpoint), None, None
    # A rule gives its information only if one observed effect stands for its statistic.
    known = [each.test.information for each in bound.heard]
    informed = bound.of([each for each in bound.heard if each.test.information])
    converts = bool(informed.heard) and None not in known
    if statistic == BENEFIT:
        benefit = ScaledBound(threshold)
        if converts:
            z = _averaged((threshold - at_margin) / _errors(informed.nearest(len(known) / 5)))
    elif statistic in (Z, ADJUSTED_Z) or (statistic == ONE_MINUS_P and 0 < threshold < 1):
        z = ScaledBound(float(_as_z(np.array(threshold), statistic)))
        if converts and endpoint.kind == "survival":
            benefit = _log_hazard_ratio(informed, at_margin, benefit_sign(endpoint))
        elif converts:
            benefit = _difference(informed, at_margin, endpoint)
    if z and benefit:
        return Scales(z, benefit)
    estimate = _estimated(bound, endpoint)
    return Scales(z or estimate.z, benefit or estimate.benefit, estimate.agreement)


def _as_z(values: Floats, statistic: str) -> Floats:
    if statistic != ONE_MINUS_P:
        return values
    return np.asarray(scipy.special.ndtri(values.clip(1e-300, 1 - 1e-16)))


def _errors(bound: Bound) -> Floats:
    return np.array([each.test.information for each in bound.heard], np.float64) ** -0.5


def _averaged(own: Floats) -> ScaledBound:
    """The mean of the trials' own values, which is exact if they are all the same."""
    mean, sd = float(own.mean()), float(own.std(ddof=1)) if len(own) > 1 else math.nan
    if sd <= 1e-9 * abs(mean):
        return ScaledBound(mean)
    if math.isnan(sd):
        return ScaledBound(mean, APPROXIMATE)
    return ScaledBound(mean, APPROXIMATE, sd / math.sqrt(len(own)), sd)


def _difference(bound: Bound, at_margin: float, endpoint: Endpoint) -> ScaledBound:
    """A rate's error depends on the rate, so only results near the bound count."""
    near = bound.nearest(max(len(bound.heard) / 5, _FEWEST))
    steps, plugin = _as_z(near.thresholds, bound.statistic), bound.rule.plugin
    if kind_of(endpoint).has_sd and is_built_in(plugin) and getattr(plugin, "sd", None) is None:
        # A built-in t test reports the Z that has its p-value.
        freedom = np.array([max((each.test.readings or 0) - 2, 1) for each in near.heard])
        tails = scipy.special.ndtr(-np.abs(steps))
        steps = np.copysign(scipy.special.stdtrit(freedom, tails), steps)
    return _averaged(at_margin + steps * _errors(near))


def _log_hazard_ratio(bound: Bound, at_margin: float, sign: float) -> ScaledBound | None:
    """At equal allocation, the figure that protocols quote. Otherwise, the one that crosses."""
    heard = [each for each in bound.heard if each.at_risk]
    if getattr(bound.rule.plugin, "two_sided", False):  # its statistic may have lost its sign
        heard = [e for e in heard if (e.benefit or 0) * (e.test.value or 0) >= 0]
    if not heard:
        return None
    crossing = _crossing(bound.of(heard), at_margin, sign)
    if crossing.value is None or not all(each.evenly_allocated for each in heard):
        return crossing
    events = np.array([e.test.events or 4 * (e.test.information or 0) for e in bound.heard])
    z = float(_as_z(np.array(bound.threshold), bound.statistic))
    formula = _averaged(at_margin + 2 * z / np.sqrt(events))
    strays = math.hypot(crossing.strays or 0, (formula.value or 0) - crossing.value)
    return ScaledBound(formula.value, SCHOENFELD, formula.se, strays)


def _crossing(bound: Bound, at_margin: float, sign: float) -> ScaledBound:
    """The log hazard ratio that just crosses the bound.

    Each trial's test is inverted at the bound. A line through the answers then gives the value
    for a trial that lies exactly on it.
    """
    near = bound.nearest(max(len(bound.heard) / 2, _FEWEST_TO_FIT))
    trials = [each.at_risk for each in near.heard if each.at_risk]
    reached, needed = (_as_z(each, bound.statistic) for each in (near.values, near.thresholds))
    own = sign * log_ratios_at(trials, sign * at_margin, sign * needed)
    if np.isnan(own).mean() > 0.5:
        return ScaledBound(None, OUT_OF_REACH)
    # Starting from the trial's own estimate allows for ties, and for Wald's test or the F-test.
    # The estimate has no strata, so it is not the one that a stratified test stands for.
    if not any(getattr(bound.rule.plugin, k, False) for k in ("stratified", "stratify_by_stage")):
        observed = np.array([each.benefit for each in near.heard], np.float64)
        own += np.nan_to_num(
            observed - sign * log_ratios_at(trials, sign * at_margin, sign * reached)
        )
    own, distances = own[np.isfinite(own)], (reached - needed)[np.isfinite(own)]
    if len(own) < _FEWEST or not distances.std() > 0:
        return _averaged(own)._replace(how=APPROXIMATE)
    # Who is left at risk depends on how well the arm has done, so far trials are a little off.
    slope, value = np.polyfit(distances, own, 1)
    sd = float(np.std(own - slope * distances, ddof=2))
    se = sd * math.sqrt((1 + distances.mean() ** 2 / distances.var()) / len(own))
    return ScaledBound(float(value), APPROXIMATE, se, math.hypot(sd, se))


def _estimated(bound: Bound, endpoint: Endpoint) -> Scales:
    """The effect and the Z beyond which as many trials lie as crossed."""
    bound = bound.of([each for each in bound.heard if each.benefit is not None])
    heard, above, missing = bound.heard, bound.above, ScaledBound(None, TOO_FEW)
    if min(above.sum(), (~above).sum()) < _FEWEST:
        return Scales(missing, missing)
    resamples = np.random.default_rng(0).integers(len(heard), size=(_RESAMPLES, len(heard)))

    def figure(values: Floats) -> ScaledBound:
        edges = [_edge(values[rows], above[rows]) for rows in resamples]
        error = float(np.std(edges)) if np.isfinite(edges).all() else math.nan
        edge = _edge(values, above)
        return ScaledBound(edge, ESTIMATED, error) if math.isfinite(edge) else missing

    benefits = np.array([each.benefit for each in heard], np.float64)
    zs = np.array([z_of(each, endpoint) for each in heard], np.float64)
    agreement = float(np.mean((benefits > _edge(benefits, above)) == above))
    return Scales(figure(zs), figure(benefits), agreement)


def _edge(values: Floats, above: Bools) -> float:
    below = min(max(int((~above).sum()), 1), len(values) - 1)
    return float(np.sort(values)[below - 1 : below + 1].mean())

"""Checks a model against itself: with the truth drawn from its prior, its intervals must cover.

This is simulation-based calibration (Cook, Gelman and Rubin 2006). It finds a wrong likelihood, a
sampler that has not converged, and columns that are in the wrong order.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from trialsim.analysis.posteriors.joint import Parameters
from trialsim.analysis.posteriors.prepared import PreparedModel, fit_to, prepare_model
from trialsim.contract.data import Cut, Patients, ReadingData, SurvivalData
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.kinds.kind import ReadingKind
from trialsim.contract.plan import Plan
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.study.audit.truths import FixedTruth
from trialsim.study.plugins.overwhelming import CaseResult

CASE = "coverage under its own prior"
_TRIALS = 400
_PATIENTS = 40  # on each arm, in each stratum
_FOLLOW_UP = 24.0  # months
_DRAWS = 500
_LEVEL = 0.9
_ERRORS = 4.0  # a right model is this many standard errors out once in 16,000 comparisons
_EXTREME = 14  # log odds, or a log hazard: no trial could tell what lies beyond


def model_in(design: CompiledDesign, place: int) -> PreparedModel:
    rule = design.rules[place]
    given: Any = rule.given
    return prepare_model(design.briefing(rule), given.model, endpoint=given.endpoint)


def prior_coverage(design: CompiledDesign, place: int, truth: CompiledTruth) -> CaseResult:
    """Check the model of the design's rule at that place. `truth` gives only a reading's SD."""
    plan, rng, sd = design.plan, np.random.default_rng(1), math.nan
    try:
        model = model_in(design, place)
        kind = kind_of(plan.endpoints[model.endpoint])
        if not kind.can_be_drawn or plan.covariates(model.endpoint):
            raise ScenarioError("such an endpoint, or its covariates, cannot yet be drawn.")
        if kind.has_sd:
            fixed = FixedTruth(truth.typical(), plan)
            _, sd = fixed.control(model.endpoint, fixed.strata[0])
        truths = _prior_draws(model, plan, rng)
        places = np.array(list(_places(model, plan, truths, sd, rng)))
    except ScenarioError as error:
        return CaseResult(CASE, str(error), is_skipped=True)
    if len(places) < _TRIALS / 2:
        why = "most trials from its prior gave no events or no posterior."
        return CaseResult(CASE, why, is_skipped=True)
    for arm, own in zip(plan.arms, places.swapaxes(0, 1), strict=True):
        if doubt := _doubt(own.reshape(len(own), -1)):
            mend = "See its likelihood, the order of its columns, and whether it has converged."
            if not math.isnan(sd):
                mend += f" The readings had an SD of {sd:g}; if it knows another, pass a scenario."
            return CaseResult(CASE, f"for {arm}, in {len(places)} trials, {doubt}. {mend}")
    return CaseResult(CASE)


def _prior_draws(model: PreparedModel, plan: Plan, rng: np.random.Generator) -> Parameters:
    nobody = np.zeros(0, np.int64)
    empty = _cut(plan, model.endpoint, nobody, nobody, np.zeros(0))
    try:
        with np.errstate(all="ignore"):
            prior = fit_to(model, empty, plan, rng, _DRAWS)
    except ScenarioError as error:
        raise ScenarioError(f"fit gives no prior on an empty cut: {error}") from None
    if prior is None:
        raise ScenarioError("fit gives no prior on an empty cut.")
    drawn = prior.sample(_TRIALS)
    with np.errstate(all="ignore"):
        far = np.abs(prior.kind.link(_by_arm(drawn))) > _EXTREME
    if not prior.kind.has_sd and far.mean(axis=0).max() > 0.5:
        raise ScenarioError("its prior is too vague to draw a trial from.")
    return drawn


def _by_arm(drawn: Parameters) -> Floats:
    """By draw and arm, and then by piece or stratum."""
    return drawn.values if drawn.pieces is None else drawn.pieces.swapaxes(1, 2)


def _places(
    model: PreparedModel, plan: Plan, truths: Parameters, sd: float, rng: np.random.Generator
) -> Iterator[Floats]:
    """For each trial, the share of the posterior that is below each true value."""
    kind = kind_of(plan.endpoints[model.endpoint])
    cells = np.indices((len(plan.arms), len(plan.strata) or 1, _PATIENTS)).reshape(3, -1)
    for true in _by_arm(truths):
        # A control of which the model knows nothing takes no patients.
        arm, stratum, _ = cells[:, ~np.isnan(true).reshape(len(true), -1)[cells[0], 0]]
        own = true[arm, stratum] if truths.values.ndim == 3 else true[arm]
        if isinstance(kind, ReadingKind):
            outcomes = kind.draw(own, np.full(len(arm), sd), rng)
            outcomes[::4] = math.nan  # still pending
        else:
            outcomes = _event_times(own.reshape(len(arm), -1), truths.changes_at, rng)
        cut = _cut(plan, model.endpoint, arm, stratum, outcomes)
        # Leaving a trial out on account of its data alone does not bias the others.
        has_data = kind.counts(cut[model.endpoint]).any()
        if has_data and (fit := fit_to(model, cut, plan, rng, _DRAWS)):
            drawn = _by_arm(fit.sample(_DRAWS))
            tied = (drawn == true).mean(axis=0) * rng.random(true.shape)
            yield np.where(np.isnan(true), math.nan, (drawn < true).mean(axis=0) + tied)


def _event_times(
    hazards: Floats, changes_at: tuple[float, ...], rng: np.random.Generator
) -> Floats:
    """`hazards` are by patient and piece. The first piece to give an event within it decides."""
    starts = np.array([0.0, *changes_at])
    times = starts + rng.standard_exponential(hazards.shape) / np.maximum(hazards, 1e-290)
    return np.asarray(np.where(times < [*changes_at, math.inf], times, math.inf).min(axis=1))


def _cut(plan: Plan, endpoint: str, arm: Ints, stratum: Ints, outcomes: Floats) -> Cut:
    entry, stage = np.zeros(len(arm)), np.zeros(len(arm), np.int64)
    patients = Patients(
        plan.arms,
        tuple(plan.strata),
        arm,
        entry,
        stratum,
        stage,
        FrozenDict(),
        plan.regions,
        stage if plan.regions else None,
    )
    visits = np.where(np.isnan(outcomes), math.inf, 0)
    data: SurvivalData | ReadingData = ReadingData(patients, outcomes, visits)
    if kind_of(plan.endpoints[endpoint]).counted == "events":
        time = np.minimum(outcomes, _FOLLOW_UP)
        data = SurvivalData(patients, time, outcomes <= time, time, entry + math.inf)
    return Cut(patients, _FOLLOW_UP, {endpoint: data})


def _doubt(places: Floats) -> str:
    """`places` has a row for each trial, and each column should be uniform."""
    for column in places.T[~np.isnan(places[0])]:
        covered, above = np.mean(abs(column - 0.5) < _LEVEL / 2), np.mean(column > 0.5)
        if abs(covered - _LEVEL) > _ERRORS * math.sqrt(_LEVEL * (1 - _LEVEL) / len(column)):
            return f"its {_LEVEL:.0%} intervals held the truth in {covered:.0%}"
        if abs(above - 0.5) > _ERRORS * math.sqrt(0.25 / len(column)):
            return f"the truth was above its median in {above:.0%}, not in half"
    return ""

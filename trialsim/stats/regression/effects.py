"""Each arm's effect against the control, from one model of all the arms and any covariates."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Flags, Floats, Integers
from trialsim.stats.regression import families, repeated
from trialsim.stats.regression.design import DesignMatrix, Fitted, design_of

FAMILIES = ("linear", "logistic", "ordinal", "negative_binomial", "cox", "mmrm")
_UNBOUNDED = 1e5  # a variance on a log scale that shows a maximum at infinity
_MOST_ARMS, _MOST_VISITS, _MOST_EVENTS = 1000, 30, 1_000_000


class ArmEffects(NamedTuple):
    """Effects are each arm minus the control, on the model's linear scale and never flipped.

    One that cannot be estimated has an infinite error. It is then 0, or infinite itself if all of
    one arm's outcomes lie at an extreme.
    """

    effects: Floats
    covariance: Floats
    df: Floats  # infinite where the normal distribution serves
    means: Floats  # by arm, at the covariates' means; for cox and ordinal, only differences count
    means_covariance: Floats
    slopes: Floats  # 0 for a covariate that is constant, or follows from the others
    dispersion: float  # the variance of a reading or the last visit, or a count's k; else NaN

    @property
    def se(self) -> Floats:
        """Each effect's standard error."""
        return np.sqrt(self.covariance.diagonal())


class Outcomes(NamedTuple):
    """Checked columns, with a row for each patient."""

    y: Floats
    arm: Integers
    covariates: Floats
    event: Flags | None = None
    exposure: Floats | None = None
    stratum: Integers | None = None  # for cox
    common: int = 0  # for mmrm: how many of the last covariates have one slope for all visits


def arm_effects(
    family: str,
    outcome: ArrayLike,
    arm: ArrayLike,
    covariates: ArrayLike | None = None,
    event: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    *,
    strata: ArrayLike | None = None,
    common: ArrayLike | None = None,
) -> ArmEffects:
    """Each arm's effect against arm 0, from one model of all the arms, as an `ArmEffects`.

    `family` is `linear`, `logistic`, `ordinal`, `negative_binomial`, `cox` or `mmrm`. `outcome` and
    `arm` have a value for each patient, and arms are numbered from 0. `covariates` has a column of
    numbers for each covariate. A NaN outcome is missing, except that `cox` refuses it.

    An effect is a difference in means for `linear` and `mmrm`. Otherwise it is the log of a ratio:
    of the odds of a 1 or of a higher category, of rates, or of hazards.

    `cox` takes times with `event`, and may have a baseline hazard for each of the `strata`.
    `negative_binomial` takes counts, and may have each patient's `exposure`. For `mmrm`, `outcome`
    has a column for each visit and the effects are the last one's. Each covariate then has a slope
    at each visit, and those under `common` have one for all.
    """
    if family not in FAMILIES:
        raise ValueError(f"family is {family!r}; write one of {', '.join(FAMILIES)}")
    for name, given, wanted in (
        ("event", event, "cox"),
        ("exposure", exposure, "negative_binomial"),
        ("strata", strata, "cox"),
        ("common", common, "mmrm"),
    ):
        if given is not None and family != wanted:
            raise ValueError(f"{name} is for the family {wanted}; leave it out")
    y = _outcome(family, outcome)
    arms = _column("arm", arm, y)
    is_code = (arms >= 0) & (arms < _MOST_ARMS) & (arms == np.floor(arms))
    inputs.require("arm", arms, is_code, "number the arms from 0, for the control")
    shared = _matrix("common", common, y)
    matrix = np.concatenate((_matrix("covariates", covariates, y), shared), axis=1)
    data = Outcomes(y, arms.astype(np.int64), matrix, common=shared.shape[1])
    if family == "cox":
        if event is None:
            raise ValueError("cox needs event; give 1 for an event and 0 for a censored time")
        _, flags, _, stratum = inputs.survival_columns(y, event, np.zeros(len(y), np.int64), strata)
        data = data._replace(event=flags, stratum=stratum if len(stratum) else None)
    if exposure is not None:
        months = _column("exposure", exposure, y)
        is_time = (months < math.inf) & ((months > 0) | ((months == 0) & ~(y > 0)))
        inputs.require("exposure", months, is_time, "give a finite time, above 0 if it has events")
        data = data._replace(exposure=months)
    return fitted_arms(family, data, max(int(arms.max(initial=0)) + 1, 2))


def _outcome(family: str, outcome: ArrayLike) -> Floats:
    y = inputs.floats("outcome", outcome)
    fits, wanted = y.ndim == 1, "one value"
    if family == "mmrm":
        fits = y.ndim == 2 and 0 < y.shape[1] <= _MOST_VISITS
        wanted = f"a row of up to {_MOST_VISITS} visits"
    if not fits:
        raise ValueError(f"outcome has shape {y.shape}; give {wanted} per patient")
    valid, mend = np.isfinite(y), "give a finite number"
    if family == "logistic":
        valid, mend = (y == 0) | (y == 1), "give 0 or 1"
    elif family == "negative_binomial":
        valid = (y >= 0) & (y <= _MOST_EVENTS) & (y == np.floor(y))
        mend = f"give a whole number from 0 to {_MOST_EVENTS:,}"
    if family == "cox":
        inputs.require_times(y)
    inputs.require("outcome", y, valid | np.isnan(y), f"{mend}, or NaN if it is missing")
    return y


def _column(name: str, given: ArrayLike, y: Floats) -> Floats:
    column = inputs.floats(name, given)
    if column.shape != y.shape[:1]:
        raise ValueError(f"{name} has shape {column.shape}; give one value for each of {len(y)}")
    return column


def _matrix(name: str, given: ArrayLike | None, y: Floats) -> Floats:
    matrix = np.zeros((len(y), 0)) if given is None else inputs.floats(name, given)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != len(y):
        raise ValueError(f"{name} has shape {matrix.shape}; give a row for each of {len(y)}")
    inputs.require(name, matrix, np.isfinite(matrix), "give a finite number, or leave the row out")
    return matrix


def fitted_arms(family: str, data: Outcomes, arms: int) -> ArmEffects:
    """`arm_effects` without its checks, and with two more families.

    `standardised` gives rates from the logistic model. `visits` is `mmrm`, but in closed form
    where nobody has a gap.
    """
    rows, whole = _informative(data), data
    has_data, limits = _limits(family, data, rows, arms)
    kept = np.flatnonzero(has_data & (limits == 0))
    if len(kept) < arms:
        rows &= np.isin(data.arm, kept)
    if not rows.all():
        data = Outcomes._make(each[rows] if isinstance(each, np.ndarray) else each for each in data)
    count = data.covariates.shape[1]
    unknown = ArmEffects(
        _extremes(has_data, limits),
        _unknown(arms - 1).copy(),
        np.full(arms - 1, math.inf),
        np.where(limits, np.copysign(math.inf, limits), 0),
        _unknown(arms).copy(),
        np.zeros(count),
        math.nan,
    )
    if family == "standardised" and limits.any():
        return _plain_rates(unknown, whole, has_data)
    if len(kept) < (2 if family in ("cox", "ordinal") else 1):
        return unknown
    try:
        design = design_of(kept.searchsorted(data.arm), len(kept), data.covariates)
        fitted = _fit(family, data, design)
    except np.linalg.LinAlgError:
        return unknown
    is_log = family in ("logistic", "ordinal", "negative_binomial", "cox")
    return _filled(unknown, fitted, design, kept, _UNBOUNDED if is_log else math.inf)


@functools.cache
def _unknown(size: int) -> Floats:
    return np.diag(np.full(size, math.inf))


def _informative(data: Outcomes) -> Flags:
    seen = data.y if data.y.ndim == 1 else functools.reduce(np.fmax, data.y.T)
    rows: Flags = ~np.isnan(seen)
    return rows if data.exposure is None else rows & (data.exposure > 0)


def _limits(family: str, data: Outcomes, rows: Flags, arms: int) -> tuple[Flags, Floats]:
    """Which arms have data; and -1 or 1 for those whose every outcome is at that extreme."""

    def any_on_arm(holds: Any) -> Flags:
        return np.bincount(data.arm, rows & holds, arms) > 0

    y = data.y
    has_data, limits = any_on_arm(True if y.ndim == 1 else ~np.isnan(y[:, -1])), np.zeros(arms)
    if family in ("negative_binomial", "cox"):
        limits[has_data & ~any_on_arm(y > 0 if data.event is None else data.event)] = -1
    elif family in ("logistic", "standardised", "ordinal") and has_data.any():
        low, high = (y[rows].min(), y[rows].max()) if family == "ordinal" else (0, 1)
        limits[has_data & ~any_on_arm(y < high)] = 1
        limits[has_data & ~any_on_arm(y > low)] = -1
    return has_data, limits


def _extremes(has_data: Flags, limits: Floats) -> Floats:
    """Each effect before any fit: 0, unless an arm at an extreme makes it infinite."""
    signs = np.where(has_data[1:] & has_data[0], limits[1:] - limits[0], 0)
    return np.where(signs, np.copysign(math.inf, signs), 0)


def _plain_rates(found: ArmEffects, data: Outcomes, has_data: Flags) -> ArmEffects:
    """If all or none of an arm respond, the logistic model has no maximum, and is left out.

    Each rate's variance then adds one response and one failure (Agresti and Caffo 2000).
    """
    ones, read = (np.bincount(data.arm, each, len(has_data)) for each in (data.y == 1, data.y >= 0))
    rates, nearer = ones / np.maximum(read, 1), (ones + 1) / (read + 2)
    variances = np.where(has_data, nearer * (1 - nearer) / (read + 2), math.inf)
    known = has_data[1:] & has_data[0]
    shared = np.where(np.outer(known, known), variances[0], 0)
    return found._replace(
        effects=np.where(known, rates[1:] - rates[0], 0),
        covariance=shared + np.diag(np.where(known, variances[1:], math.inf)),
        means=rates,
        means_covariance=np.diag(variances),
    )


def _fit(family: str, data: Outcomes, design: DesignMatrix) -> Fitted:
    y, count = data.y, len(data.y)
    if family == "cox":
        stratum = np.zeros(count, np.int64) if data.stratum is None else data.stratum
        return families.cox(design, y, data.event, stratum)  # type: ignore[arg-type]
    if family == "negative_binomial":
        exposure = np.ones(count) if data.exposure is None else data.exposure
        return families.negative_binomial(design, y, exposure)
    if family == "visits" and not repeated.has_gaps(y):
        return repeated.visit_by_visit(design, y)
    if family in ("visits", "mmrm"):
        common = int(np.count_nonzero(design.kept >= data.covariates.shape[1] - data.common))
        return repeated.mmrm(design, y, common)
    fits = {
        "linear": families.linear,
        "logistic": families.logistic,
        "standardised": families.standardised,
        "ordinal": families.ordinal,
    }
    return fits[family](design, y)


def _filled(
    found: ArmEffects, fitted: Fitted, design: DesignMatrix, kept: Integers, most: float
) -> ArmEffects:
    """Puts the fit of the `kept` arms in place. A variance beyond `most` stays unknown."""
    arms = design.arms
    beta, covariance = fitted.coefficients[:arms], fitted.covariance[:arms, :arms]
    if not np.isfinite(covariance).all():
        return found

    def put(values: Floats, errors: Floats, places: Integers, own: Floats, joint: Floats) -> None:
        known = (joint.diagonal() >= 0) & (joint.diagonal() < most)
        if np.count_nonzero(known) == len(values):
            values[:], errors[:] = own, joint
            return
        places, own, joint = places[known], own[known], joint[np.ix_(known, known)]
        values[places], errors[places[:, None], places] = own, joint

    to_means = np.eye(arms)
    to_means[:, 0] = 1
    joint = to_means @ covariance @ to_means.T
    put(found.means, found.means_covariance, kept, to_means @ beta, joint)
    if kept[0] == 0:
        put(found.effects, found.covariance, kept[1:] - 1, beta[1:], covariance[1:, 1:])
        found.df[kept[1:] - 1] = fitted.df
    if len(fitted.coefficients) > arms:
        found.slopes[design.kept] = fitted.coefficients[arms:] / design.scales
    return found._replace(dispersion=fitted.dispersion)

"""The first of an analysis's two steps: each arm's estimate, adjusted as the design says.

The second step is a test or a prior across the arms, and knows nothing of the endpoint.
"""

import math
from typing import NamedTuple

import numpy as np

from trialsim.contract.data import Cut, kept_with
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.kinds.kind import FEW, EndpointKind, Totals
from trialsim.contract.plan import Analysis, Plan
from trialsim.stats.regression.effects import ArmEffects, Outcomes, fitted_arms

STRATUM, REGION = "stratum", "region"  # as covariates
_PLAIN = Analysis()


def is_modelled(plan: Plan, endpoint: str) -> bool:
    """Whether the endpoint's test is a regression, and not its kind's plain one."""
    return kind_of(plan.endpoints[endpoint]).is_modelled or bool(plan.covariates(endpoint))


def regression(cut: Cut, plan: Plan, endpoint: str, strata: Ints | None = None) -> ArmEffects:
    """One fit of all the cut's arms. `strata` are further codes to adjust for.

    Without those, the fit is kept with the cut, so that the rules at a look share it.
    """
    data, kept, key = cut[endpoint], kept_with(cut), (regression, endpoint)
    if strata is None and key in kept:
        found: ArmEffects = kept[key]
        return found
    analysis, columns, groups = plan.analysis.get(endpoint, _PLAIN), [], strata
    for name in analysis.covariates:
        if name in cut.baseline:
            columns.append(cut.baseline[name])
        elif name == STRATUM:
            groups = cut.stratum if groups is None else groups * len(plan.strata) + cut.stratum
        elif name == REGION and plan.regions:
            groups = cut.region if groups is None else groups * len(plan.regions) + cut.region
        else:
            raise ScenarioError(
                f"the design adjusts for {name}, and the data have no such column. Name it with "
                f"--column {name}.baseline=NAME."
            )
    kind = kind_of(plan.endpoints[endpoint])
    family, y, event, exposure = kind.modelled(data, analysis.visits == "all")
    if groups is not None and family != "cox":  # Cox's gives each group its own baseline hazard
        columns += [groups == code for code in np.unique(groups)[1:]]
    covariates = np.array(columns, np.float64).reshape(len(columns), len(y)).T
    outcomes = Outcomes(y, cut.arm, covariates, event, exposure, groups)
    found = fitted_arms(family, outcomes, len(cut.arms))
    if strata is None:
        kept[key] = found
    return found


class Levels(NamedTuple):
    """Each arm's parameter on the link scale. One without an estimate has an infinite variance."""

    values: Floats
    covariance: Floats
    are_sparse: bool  # so the estimates are far from normal


def levels(cut: Cut, plan: Plan, endpoint: str) -> Levels | None:
    """Each arm's estimate, or None if the data cannot give any yet."""
    kind, data = kind_of(plan.endpoints[endpoint]), cut[endpoint]
    plain = _plain(kind, kind.totals(data, cut.arm, len(cut.arms))) if kind.has_totals else None
    if kind.has_totals and not is_modelled(plan, endpoint):
        return plain
    fit = regression(cut, plan, endpoint)
    known = np.isfinite(fit.means_covariance.diagonal())
    at_extreme = bool(np.isinf(fit.means).any())
    if plain is not None and kind.name == "binary" and np.isin(fit.means[known], (0, 1)).any():
        return plain
    if plain is not None and (known != np.isfinite(plain.covariance.diagonal())).any():
        return plain._replace(are_sparse=True)  # too few to adjust
    if not known.any() or (kind.has_sd and fit.df.min(initial=math.inf) < FEW):
        return None  # the second step takes the SD as known, and these are too few to give it
    values, covariance = _on_link_scale(kind, fit, known, plain)
    few = bool((np.bincount(cut.arm, kind.counts(data), len(known))[known] < FEW).any())
    are_sparse = plain.are_sparse if plain else at_extreme or (few and not kind.has_sd)
    return Levels(values, covariance, are_sparse)


def levels_by_stratum(cut: Cut, plan: Plan, endpoint: str) -> Levels | None:
    """Arm by arm, and within an arm stratum by stratum."""
    kind, strata = kind_of(plan.endpoints[endpoint]), len(cut.patients.strata)
    groups = len(cut.arms) * strata
    if kind.has_totals and not is_modelled(plan, endpoint):  # all strata share one SD
        return _plain(kind, kind.totals(cut[endpoint], cut.arm * strata + cut.stratum, groups))
    values, covariance, are_sparse = np.zeros(groups), np.diag(np.full(groups, math.inf)), False
    for code in range(strata):
        if (own := levels(cut.where(cut.stratum == code), plan, endpoint)) is not None:
            values[code::strata], covariance[code::strata, code::strata] = own[:2]
            are_sparse |= own.are_sparse
    return Levels(values, covariance, are_sparse)


def _plain(kind: EndpointKind, totals: Totals | None) -> Levels | None:
    if totals is None:
        return None
    values, variances, are_sparse = kind.estimates(totals)
    return Levels(values, np.diag(variances), are_sparse)


def _on_link_scale(
    kind: EndpointKind, fit: ArmEffects, known: Bools, plain: Levels | None
) -> tuple[Floats, Floats]:
    values, both = np.where(known, fit.means, 0), np.outer(known, known)
    covariance = np.where(both, fit.means_covariance, 0)
    if kind.name == "binary":  # the standardised rates
        rates = np.where(known, values, 0.5)
        slopes = 1 / (rates * (1 - rates))
        values, covariance = kind.link(rates), covariance * np.outer(slopes, slopes)
    elif not covariance[first := known.argmax(), first]:  # the model gives only differences
        level, variance = (
            (plain.values[first], plain.covariance[first, first]) if plain else (0, 1e-8)
        )
        values, covariance = values + level, covariance + variance * both
    return values, covariance + np.diag(np.where(known, 0, math.inf))

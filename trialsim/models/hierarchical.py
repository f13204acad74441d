"""Arms or subgroups that borrow strength from each other, wholly or in part."""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import attrs
import numpy as np

from trialsim.analysis.posteriors.joint import JointPosterior
from trialsim.analysis.posteriors.prepared import takes_controls
from trialsim.analysis.regression import Levels, is_modelled, levels, levels_by_stratum
from trialsim.contract.data import Cut
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.kinds.kind import EndpointKind, Totals
from trialsim.contract.plan import Plan
from trialsim.contract.units import Finite, NonNegative, Positive, Quantity, StratumName
from trialsim.models.borrowed import BorrowedParameters
from trialsim.models.two_step import NormalLevels, TwoStep, with_flat_controls
from trialsim.stats.borrowing.estimates import MOST_ROBUST_GROUPS, exchangeable
from trialsim.stats.borrowing.joint_normal import JointNormals
from trialsim.stats.borrowing.likelihoods import AmongLikelihoods
from trialsim.stats.borrowing.prior import Borrowing


@attrs.frozen(kw_only=True)
class Hierarchical(TwoStep):
    """Takes the arms' or the subgroups' values to be normal about μ, with an SD of τ.

    A value is the effect against the control, or in a trial without controls the group's own
    parameter. It is on the link scale: a log hazard, log odds, a log rate or a mean.
    μ is normal with `mean` and `sd`. τ is half-normal, and a `tau_scale` of 0 pools the groups.
    """

    across: Literal["arms", "subgroups"]
    mean: Finite = 0.0
    sd: Positive
    tau_scale: NonNegative
    # Each basket's null rate, mean or median.
    relative_to: Mapping[StratumName, float] | None = None

    def prepare(self, plan: Plan, endpoint: str) -> Self:
        """Refuses a trial with too few groups."""
        kind, treatments = kind_of(plan.endpoints[endpoint]), plan.arms[1:] or plan.arms
        groups = treatments if self.across == "arms" else tuple(plan.strata)
        if len(groups) < 2:
            what = "treatment arms" if self.across == "arms" else "strata"
            raise ScenarioError(f"borrowing needs two or more {what}. Add them.", at=("across",))
        if self.across == "subgroups" and len(treatments) > 1:
            raise ScenarioError(
                f"it borrows for one treatment, and there are {listed(treatments)}. Keep one.",
                at=("across",),
            )
        prior = self._borrowing()
        if prior.exchangeable < 1 and len(groups) > MOST_ROBUST_GROUPS:
            raise ScenarioError(
                f"there are {len(groups)} groups. Give at most {MOST_ROBUST_GROUPS}."
            )
        if not takes_controls(plan) and (is_modelled(plan, endpoint) or not kind.has_totals):
            raise ScenarioError(
                "without controls, it takes only a survival, binary or continuous endpoint with no "
                "covariates. Add a control, or use independent."
            )
        if self.relative_to is not None:
            _check_nulls(self.relative_to, groups, kind, takes_controls(plan))
        return self._prepared(plan, endpoint, prior.mean, prior.sd, prior.tau_scale, prior.own_sd)

    def fit(self, data: Cut, endpoint: str, rng: np.random.Generator) -> JointPosterior | None:
        plan, found = self._trial(), None
        kind = kind_of(plan.endpoints[endpoint])
        strata = data.patients.strata if self.across == "subgroups" else ()
        shape = len(data.arms), len(strata) or 1
        if takes_controls(plan):
            found = (levels_by_stratum if strata else levels)(data, plan, endpoint)
            if found is None or not np.isfinite(found.covariance.diagonal()).any():
                return None
            return JointPosterior(self._of_effects(kind, found, shape))
        group = data.arm * len(strata) + data.stratum if strata else data.arm
        totals = kind.totals(data[endpoint], group, math.prod(shape))
        if totals is None:
            return None
        return JointPosterior(self._of_parameters(kind, totals, shape, strata))

    def _of_effects(
        self, kind: EndpointKind, found: Levels, shape: tuple[int, int]
    ) -> NormalLevels:
        """In two steps: each group's estimate, and then the prior across their differences."""
        values, variances = found.values.reshape(shape), found.covariance.diagonal().reshape(shape)
        known = np.where(np.isfinite(variances[0]), variances[1:], math.inf).ravel()
        effects = exchangeable((values[1:] - values[0]).ravel(), np.diag(known), self._borrowing())
        return NormalLevels.of(kind, found, with_flat_controls(effects, found, shape[1]), shape[1])

    def _of_parameters(
        self, kind: EndpointKind, totals: Totals, shape: tuple[int, int], strata: tuple[str, ...]
    ) -> BorrowedParameters:
        """With each group's own likelihood, since baskets are too small for a normal one."""
        first_arm = 1 if len(self._trial().arms) > 1 else 0
        first = first_arm * shape[1]
        totals = Totals(totals.amount[first:], totals.size[first:])
        offsets = np.zeros(len(totals.size))
        if self.relative_to is not None:
            nulls = np.array([self.relative_to[name] for name in strata])
            offsets = kind.link(math.log(2) / nulls if kind.counted == "events" else nulls)
        found: JointNormals | AmongLikelihoods
        if kind.has_sd:
            values, variances, _ = kind.estimates(totals)
            given = values - offsets, np.diag(variances)
            found = JointNormals(*given, exchangeable(*given, self._borrowing()))
        else:
            groups = tuple(zip(totals.amount, totals.size, offsets, strict=True))
            found = _among_likelihoods(kind, groups, self._borrowing())
        return BorrowedParameters(kind, found, offsets, shape, first_arm)

    def _borrowing(self) -> Borrowing:
        return Borrowing(self.mean, self.sd, self.tau_scale)

    def describe(self) -> str:
        how = f"differ by a half-normal SD of scale {self.tau_scale:g}, about"
        how = how if self.tau_scale else "share one value, which is"
        told = f"{self.across} {how} Normal({self.mean:g}, SD {self.sd:g})"
        if self.relative_to is None:
            return told
        return f"{told}, from {listed(f'{v:g} in {name}' for name, v in self.relative_to.items())}"


@attrs.frozen(kw_only=True)
class Exnex(Hierarchical):
    """As `hierarchical`, but any group may stand apart (Neuenschwander et al. 2016).

    With the chance `exchangeable` it is like the others. Otherwise its value has a normal prior of
    its own, with `own_mean` and `own_sd`, which by default are those of μ.
    """

    exchangeable: Annotated[float, Quantity("share", low=0, high=1, above=True)] = 0.5
    own_mean: Finite | None = None
    own_sd: Positive | None = None

    def _borrowing(self) -> Borrowing:
        own = self.mean if self.own_mean is None else self.own_mean, self.own_sd or self.sd
        return Borrowing(self.mean, self.sd, self.tau_scale, self.exchangeable, *own)

    def describe(self) -> str:
        *_, mean, sd = self._borrowing()
        apart = f"with chance {1 - self.exchangeable:g} one is Normal({mean:g}, SD {sd:g}) instead"
        return f"{Hierarchical.describe(self)}; {apart}"


@functools.lru_cache(maxsize=8)  # the fit after the overrun often has the last look's data
def _among_likelihoods(
    kind: EndpointKind, groups: tuple[tuple[float, float, float], ...], prior: Borrowing
) -> AmongLikelihoods:
    """Each group has its two totals and its offset."""
    amounts, sizes, offsets = np.array(groups).T
    totals = Totals(amounts, sizes)
    values, variances, _ = kind.estimates(totals)
    likelihood, known = functools.partial(_log_likelihood, kind, totals, offsets), sizes > 0
    return AmongLikelihoods(likelihood, (values - offsets)[known], variances[known], prior)


def _log_likelihood(kind: EndpointKind, totals: Totals, offsets: Floats, nodes: Floats) -> Floats:
    if not offsets.any():
        return kind.log_likelihood(totals, nodes)
    each = zip(totals.amount[:, None], totals.size[:, None], offsets, strict=True)
    return np.vstack([kind.log_likelihood(Totals(a, size), nodes + by) for a, size, by in each])


def _check_nulls(
    nulls: Mapping[str, float], groups: tuple[str, ...], kind: EndpointKind, has_controls: bool
) -> None:
    problem, (low, high) = None, kind.parameter_range
    if has_controls or nulls.keys() != set(groups):
        problem = "this is for subgroups without controls. Give one value for each, or remove it."
    elif not all(low < each < high for each in nulls.values()):
        wanted = "a median in months" if kind.counted == "events" else kind.parameter_wanted
        problem = f"give {wanted}, and not at a limit."
    if problem:
        raise ScenarioError(problem, at=("relative_to",))

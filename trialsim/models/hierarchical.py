"""Arms or subgroups that borrow strength from each other, wholly or in part."""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import attrs
import numpy as np

from trialsim.analysis.posteriors.joint import JointPosterior
from trialsim.analysis.posteriors.prepared import takes_controls
from trialsim.contract.data import Cut
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.kinds.kind import EndpointKind, Totals
from trialsim.contract.plan import Plan
from trialsim.contract.units import Finite, NonNegative, Positive, Quantity, StratumName
from trialsim.models.borrowed import BorrowedEffects, BorrowedParameters
from trialsim.stats.borrowing.estimates import MOST_ROBUST_GROUPS, AmongEstimates
from trialsim.stats.borrowing.likelihoods import AmongLikelihoods
from trialsim.stats.borrowing.prior import Borrowing

_WIDEST = 50  # an SD in log odds or log hazard; wider says nothing more, and overflows
_UNKNOWN = 1e3  # times the prior's SD: the error of a group that has no data


@attrs.frozen
class _Trial:
    """What the model must know of the trial, and a cut does not tell."""

    kind: EndpointKind
    has_control_arm: bool
    takes_controls: bool


@attrs.frozen(kw_only=True)
class Hierarchical:
    """Takes the arms' or the subgroups' values to be normal about μ, with an SD of τ.

    A value is the effect against the control, or in a trial without controls the group's own
    parameter. It is a log hazard or its ratio, log odds or their ratio, or a mean or difference.
    μ is normal with `mean` and `sd`. τ is half-normal, and a `tau_scale` of 0 pools the groups.
    """

    across: Literal["arms", "subgroups"]
    mean: Finite = 0.0
    sd: Positive
    tau_scale: NonNegative
    relative_to: Mapping[StratumName, float] | None = None  # each basket's rate under the null
    _trial: _Trial | None = attrs.field(default=None, init=False, eq=False, repr=False)

    def prepare(self, plan: Plan, endpoint: str) -> Self:
        """Refuses a trial with too few groups, and notes the endpoint's kind."""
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
        if (
            not kind.has_sd
            and max(prior.sd, prior.tau_scale, prior.own_sd, abs(prior.mean)) > _WIDEST
        ):
            raise ScenarioError(f"its priors are on a log scale. Keep each value within {_WIDEST}.")
        trial = _Trial(kind, len(plan.arms) > 1, takes_controls(plan))
        if self.relative_to is not None:
            _check_nulls(self.relative_to, groups, trial)
        ready = attrs.evolve(self)
        object.__setattr__(ready, "_trial", trial)
        return ready

    def fit(self, data: Cut, endpoint: str, rng: np.random.Generator) -> JointPosterior | None:
        if (trial := self._trial) is None:
            raise ScenarioError("it does not know the trial yet. Use prepare(look.plan, endpoint).")
        strata = data.patients.strata if self.across == "subgroups" else ()
        group = data.arm * len(strata) + data.stratum if strata else data.arm
        shape = len(data.arms), len(strata) or 1
        totals = trial.kind.totals(data[endpoint], group, math.prod(shape))
        if totals is None:
            return None
        if trial.takes_controls:
            return JointPosterior(self._of_effects(trial.kind, totals, shape))
        return JointPosterior(self._of_parameters(trial, totals, shape, strata))

    def _of_effects(
        self, kind: EndpointKind, totals: Totals, shape: tuple[int, int]
    ) -> BorrowedEffects:
        """In two steps: each group's estimate, and then the prior across their differences."""
        values, variances, are_sparse = kind.estimates(totals)
        values, variances = values.reshape(shape), self._finite(variances).reshape(shape)
        # Arms of one stratum share its control, and so the error of that.
        shared = np.kron(np.ones((shape[0] - 1,) * 2), np.diag(variances[0]))
        covariance = np.diag(variances[1:].ravel()) + shared
        effects = AmongEstimates((values[1:] - values[0]).ravel(), covariance, self._borrowing())
        return BorrowedEffects(kind, effects, values, variances, are_sparse)

    def _of_parameters(
        self, trial: _Trial, totals: Totals, shape: tuple[int, int], strata: tuple[str, ...]
    ) -> BorrowedParameters:
        """With each group's own likelihood, since baskets are too small for a normal one."""
        kind, first = trial.kind, shape[1] if trial.has_control_arm else 0
        totals = Totals(totals.amount[first:], totals.size[first:])
        offsets = np.zeros(len(totals.size))
        if self.relative_to is not None:
            offsets = kind.link(np.array([self.relative_to[name] for name in strata]))
        found: AmongEstimates | AmongLikelihoods
        if kind.has_sd:
            values, variances, _ = kind.estimates(totals)
            covariance = np.diag(self._finite(variances))
            found = AmongEstimates(values - offsets, covariance, self._borrowing())
        else:
            groups = tuple(zip(totals.amount, totals.size, offsets, strict=True))
            found = _among_likelihoods(kind, groups, self._borrowing())
        return BorrowedParameters(kind, found, offsets, shape, trial.has_control_arm)

    def _finite(self, variances: Floats) -> Floats:
        unknown = (_UNKNOWN * (self.sd + self.tau_scale + abs(self.mean))) ** 2
        return np.where(np.isfinite(variances), variances, unknown)

    def _borrowing(self) -> Borrowing:
        return Borrowing(self.mean, self.sd, self.tau_scale)

    def describe(self) -> str:
        how = f"differ by a half-normal SD of scale {self.tau_scale:g}, about"
        how = how if self.tau_scale else "share one value, which is"
        return f"{self.across} {how} Normal({self.mean:g}, SD {self.sd:g})"

    _needs_controls = True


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


def _check_nulls(nulls: Mapping[str, float], groups: tuple[str, ...], trial: _Trial) -> None:
    problem, (low, high) = None, trial.kind.parameter_range
    if trial.takes_controls or nulls.keys() != set(groups):
        problem = "this is for subgroups without controls. Give one value for each, or remove it."
    elif not all(low < each < high for each in nulls.values()):
        problem = f"give {trial.kind.parameter_wanted}, and not at a limit."
    if problem:
        raise ScenarioError(problem, at=("relative_to",))

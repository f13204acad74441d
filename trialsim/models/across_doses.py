"""Priors across the arms, for any kind of endpoint: none, an Emax curve, or a random walk.

Their values are on the link scale: means, or log odds, log rates or log hazards.
"""

import functools
from typing import Literal, Self

import attrs
import numpy as np

from trialsim.analysis.curves import require_doses
from trialsim.analysis.posteriors.joint import JointPosterior
from trialsim.analysis.regression import Levels, levels
from trialsim.contract.data import Cut, kept_with
from trialsim.contract.draws import Draw, Floats, LogNormal, exactly_one, values
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.plan import Plan
from trialsim.contract.units import Finite, Positive
from trialsim.models.two_step import NormalLevels, TwoStep, with_flat_controls
from trialsim.stats.borrowing.joint_normal import NormalPriors
from trialsim.stats.dose_response import priors

_MOST_NODES = 200


@attrs.frozen(kw_only=True)
class ControlPrior:
    """A normal prior on the control's own value."""

    mean: Finite
    sd: Positive


@attrs.frozen(kw_only=True)
class _AcrossArms(TwoStep):
    def fit(self, data: Cut, endpoint: str, rng: np.random.Generator) -> JointPosterior | None:
        # It draws nothing, so rules with the same model can share one fit.
        kept, key = kept_with(data), (self, endpoint)
        if key not in kept:
            kept[key] = self._posterior(data, endpoint)
        posterior: JointPosterior | None = kept[key]
        return posterior

    def _posterior(self, data: Cut, endpoint: str) -> JointPosterior | None:
        plan = self._trial()
        found = levels(data, plan, endpoint)
        if found is None or not np.isfinite(found.covariance.diagonal()).any():
            return None
        prior = self._prior(plan, data.arms, found)
        return JointPosterior(NormalLevels.of(kind_of(plan.endpoints[endpoint]), found, prior))

    def _prior(self, plan: Plan, arms: tuple[str, ...], found: Levels) -> NormalPriors:
        raise NotImplementedError


@attrs.frozen(kw_only=True)
class Independent(_AcrossArms):
    """Each arm's own value is normal with `mean` and `sd`, and no arm borrows from another."""

    mean: Finite = 0.0
    sd: Positive

    def prepare(self, plan: Plan, endpoint: str) -> Self:
        """Notes how the design analyses the endpoint."""
        return self._prepared(plan, endpoint, self.mean, self.sd)

    def _prior(self, plan: Plan, arms: tuple[str, ...], found: Levels) -> NormalPriors:
        covariance = self.sd**2 * np.eye(len(arms))
        return NormalPriors(np.full((1, len(arms)), self.mean), covariance[None], np.zeros(1))

    def describe(self) -> str:
        return f"each arm is Normal({self.mean:g}, SD {self.sd:g})"


@attrs.frozen(kw_only=True)
class _DoseResponse(_AcrossArms):
    control: ControlPrior | None = None  # flat by default

    def _prior(self, plan: Plan, arms: tuple[str, ...], found: Levels) -> NormalPriors:
        doses = tuple(require_doses(plan.doses).tolist()) if plan.doses else None
        means, covariances, logs = _effects_of(self, doses or tuple(range(len(plan.arms))))
        if arms != plan.arms:  # a dose that is left out keeps its place in the curve
            kept = np.array([plan.arms.index(arm) - 1 for arm in arms[1:]], np.int64)
            means, covariances = means[:, kept], covariances[:, kept[:, None], kept]
        effects = NormalPriors(means, covariances, logs)
        if self.control is None:
            return with_flat_controls(effects, found, 1)
        return priors.with_controls(
            effects, np.array([self.control.mean]), np.array([self.control.sd])
        )

    def _effects(self, doses: Floats) -> NormalPriors:
        raise NotImplementedError

    def _prepared_for_doses(self, plan: Plan, endpoint: str, *sizes: float) -> Self:
        if len(plan.arms) < 3:
            raise ScenarioError("a curve needs two doses or more. Add one, or use independent.")
        own = (self.control.mean, self.control.sd) if self.control else ()
        return self._prepared(plan, endpoint, *sizes, *own)

    def _control_in_words(self) -> str:
        prior = self.control and f"Normal({self.control.mean:g}, SD {self.control.sd:g})"
        return f"the control is {prior or 'flat'}"


@attrs.frozen(kw_only=True)
class Emax(_DoseResponse):
    """A dose d adds E × d^h ÷ (d^h + `ed50`^h) to the control's value.

    E is normal with `mean` and `sd`. `ed50` and `h` are each a list of equally likely values, or
    the `median` and `sigma` of a lognormal prior.
    """

    mean: Finite = 0.0
    sd: Positive
    ed50: tuple[Positive, ...] | LogNormal
    h: tuple[Positive, ...] | LogNormal = (1.0,)

    def prepare(self, plan: Plan, endpoint: str) -> Self:
        """Refuses a trial without doses."""
        self._effects(require_doses(plan.doses))
        return self._prepared_for_doses(plan, endpoint, self.mean, self.sd)

    def _effects(self, doses: Floats) -> NormalPriors:
        return priors.emax(doses, self.mean, self.sd, _nodes(self, "ed50"), _nodes(self, "h"))

    def describe(self) -> str:
        hill = "" if self.h == (1.0,) else f" and h {_in_words(self.h)}"
        return (
            f"the full effect is Normal({self.mean:g}, SD {self.sd:g}), with ED50 "
            f"{_in_words(self.ed50)}{hill}; {self._control_in_words()}"
        )


@attrs.frozen(kw_only=True)
class Ndlm(_DoseResponse):
    """A first-order normal dynamic linear model: each step to the next dose is Normal(0, τ²).

    τ is one of `tau`, all equally likely, or half-normal with `tau_scale`. With `steps: dose`, a
    step's variance is τ² times the difference in dose.
    """

    tau: tuple[Positive, ...] | None = None
    tau_scale: Positive | None = None
    steps: Literal["equal", "dose"] = "equal"

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "tau", "tau_scale")

    def prepare(self, plan: Plan, endpoint: str) -> Self:
        """The arms are taken to be in order of dose."""
        if self.steps == "dose":
            with within("steps"):
                require_doses(plan.doses)
        return self._prepared_for_doses(
            plan, endpoint, self.tau_scale or _nodes(self, "tau")[0].max()
        )

    def _effects(self, doses: Floats) -> NormalPriors:
        steps = np.diff(doses) if self.steps == "dose" else np.ones(len(doses) - 1)
        tau = priors.half_normal(self.tau_scale) if self.tau_scale else _nodes(self, "tau")
        return priors.random_walk(steps, tau)

    def describe(self) -> str:
        tau = _in_words(self.tau) if self.tau else f"half-normal with scale {self.tau_scale:g}"
        per = " times the root of the step in dose" if self.steps == "dose" else ""
        return f"each step's SD is {tau}{per}; {self._control_in_words()}"


@functools.lru_cache(maxsize=32)  # every look of every trial has the same prior
def _effects_of(model: _DoseResponse, doses: tuple[float, ...]) -> NormalPriors:
    return model._effects(np.array(doses, np.float64))


def _nodes(model: object, key: str) -> priors.Nodes:
    given = getattr(model, key)
    if isinstance(given, Draw):
        return priors.nodes_of(functools.partial(values, given))
    if not 0 < np.size(given) <= _MOST_NODES:
        raise ScenarioError(f"give from 1 to {_MOST_NODES} values.", at=(key,))
    return np.ravel(given).astype(np.float64), np.zeros(np.size(given))


def _in_words(given: tuple[float, ...] | LogNormal) -> str:
    if isinstance(given, LogNormal):
        return f"lognormal with median {given.median:g} and sigma {given.sigma:g}"
    each = listed(f"{value:g}" for value in np.ravel(given))
    return f"one of {each}" if np.size(given) > 1 else each

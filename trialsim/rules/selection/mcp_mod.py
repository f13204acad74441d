"""MCP-Mod: tests for a dose response, then fits its curve and finds the dose."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.analysis.comparisons import NO_INFORMATION, recorded, require_comparison
from trialsim.analysis.curves import Shape, parameters_of, require_doses, rises
from trialsim.analysis.keys import Alpha
from trialsim.analysis.regression import regression
from trialsim.analysis.scores import benefit_over_margin, require_effect
from trialsim.contract.decision import Decision
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.hypotheses import ADJUSTED_Z, Hypothesis
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import EndpointName
from trialsim.stats import normal
from trialsim.stats.dose_response.contrasts import contrast_test
from trialsim.stats.dose_response.fitting import FittedCurve, fitted_curve
from trialsim.stats.dose_response.shapes import lowest_dose
from trialsim.stats.normal import Z95

_MOST_CANDIDATES = 12


class _Candidates(NamedTuple):
    endpoint: str
    rises: Floats  # by candidate and arm


@attrs.frozen(kw_only=True)
class McpMod(PreparingRule[_Candidates], ReadsEndpoints):
    """Tests the best of several `candidates` shapes against a flat curve, at one-sided `alpha`.

    Of the significant ones, it fits the family with the lowest AIC. It takes the lowest arm whose
    fitted effect reaches `target`, or else the one with the largest. At the final look it claims
    that arm, and at an earlier one keeps it. Without a dose response, it stops.
    """

    candidates: tuple[Shape, ...]
    alpha: Alpha = 0.025
    target: float | None = None  # the difference or ratio that a dose should reach
    endpoint: EndpointName | None = None
    binding: bool = False

    _adjusts = True

    def prepare(self, plan: Plan) -> "McpMod":
        require_comparison(plan)
        if len(plan.asked) > 1:
            raise ScenarioError("this test has one analysis. Give the rule to one look alone.")
        ready = self._make_preparation(plan)
        require_effect(plan, ready.endpoint, self.target, "target")
        if self.target is not None and self._target_benefit(plan, ready.endpoint) <= 0:
            raise ScenarioError(
                f"{self.target:g} is no benefit, since {plan.endpoints[ready.endpoint].better} "
                f"{ready.endpoint} is better. Give the effect with its direction.",
                at=("target",),
            )
        return with_preparation(self, ready, endpoint=ready.endpoint)

    def _make_preparation(self, plan: Plan) -> _Candidates:
        doses, found = require_doses(plan.doses), []
        if doses[0] or len(doses) < 3:
            raise ScenarioError("this needs a placebo, with a dose of 0, and two doses or more.")
        if not 0 < len(self.candidates) <= _MOST_CANDIDATES:
            raise ScenarioError(f"give from 1 to {_MOST_CANDIDATES} shapes.", at=("candidates",))
        for i, shape in enumerate(self.candidates):
            with within("candidates", i):
                if (needed := len(parameters_of(shape).keys() - {"scal"}) + 1) >= len(doses):
                    raise ScenarioError(f"fitting this takes {needed} doses. Remove it.")
                found.append(rises(shape, doses))
        return _Candidates(plan.endpoint(self.endpoint, *KINDS), np.array(found))

    def decide(self, look: Look) -> Decision:
        plan, (endpoint, shapes) = look.plan, self._preparation_for(look.plan)
        about, fit = plan.endpoints[endpoint], regression(look.data, plan, endpoint)
        known, sign = np.flatnonzero(np.isfinite(fit.se)), benefit_sign(about)
        arms = [look.arms[k + 1] for k in known]
        shapes = shapes[:, [plan.arms.index(arm) for arm in arms]]
        if len(arms) < 2 or not shapes.any(axis=1).all():
            stop = Decision.futility(p=None).flag(NO_INFORMATION)
            return self._stop(stop.because("too few doses have an estimate"))
        effects, covariance = sign * fit.effects[known], fit.covariance[np.ix_(known, known)]
        test = contrast_test(effects, covariance, shapes, float(fit.df[known[0]]))
        each_p = [test.largest.tail(t) for t in test.t]
        doses = np.array([plan.doses[arm] for arm in arms])
        curve, p = self._fitted(each_p, doses, effects, covariance), min(each_p)
        fitted, wanted = curve.effect_at(doses), self._target_benefit(plan, endpoint)
        arm = arms[int((fitted >= wanted).argmax() if fitted.max() >= wanted else fitted.argmax())]
        values: dict[str, object] = {"p": p, "t": test.t.max(), "curve": curve.name}
        if self.target is not None:
            values["target_dose"] = lowest_dose(curve.effect_at, wanted, doses[-1])
        others = [each for each in look.arms[1:] if each != arm]
        if p >= self.alpha:
            stop = self._stop(Decision.futility(**values))
            decision = stop if look.is_final else stop.drop(*others)
        elif look.is_final:
            decision = Decision.success(**values, selected=arm).claim(endpoint=endpoint, arm=arm)
        else:
            decision = Decision.proceed(**values, selected=arm).drop(*others)
        for each, value, se in zip(arms, fitted, curve.errors, strict=True):
            decision = decision.estimate(
                sign * value,
                se,
                kind_of(about).scale,
                endpoint=endpoint,
                arm=each,
                method="fitted_curve",
                interval=(sign * value - Z95 * se, sign * value + Z95 * se),
            )
        if len(arms) < len(look.arms) - 1:
            decision = decision.flag(NO_INFORMATION)
        z, bound = normal.z_of(min(max(p, 1e-300), 1 - 1e-16)), normal.z_of(self.alpha)
        bounds = (bound, None) if look.is_final else (None, bound)
        return decision.record(
            recorded(look.concurrent(arm), endpoint, ADJUSTED_Z, z, *bounds)
        ).because(
            f"a flat curve has an adjusted p of {p:.3g} against {self.alpha:g}, and the fitted "
            f"{curve.name} curve points to {arm}"
        )

    def _stop(self, decision: Decision) -> Decision:
        return decision if self.binding else decision.non_binding()

    def _fitted(
        self, each_p: list[float], doses: Floats, effects: Floats, covariance: Floats
    ) -> FittedCurve:
        """Without any significant shape, that of the lowest p is fitted."""
        pairs = zip(self.candidates, each_p, strict=True)
        families = {(s.curve, s.scal): None for s, p in pairs if p < self.alpha or p == min(each_p)}
        fits = (fitted_curve(name, doses, effects, covariance, scal) for name, scal in families)
        return min(fits, key=lambda fit: fit.aic)

    def _target_benefit(self, plan: Plan, endpoint: str) -> float:
        if self.target is None:
            return math.inf
        return benefit_over_margin(plan.endpoints[endpoint], self.target, None)

    @property
    def _estimates(self) -> str | None:
        return self.endpoint

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        endpoint = self._preparation_for(plan).endpoint
        arms = plan.arms[1:] if len(plan.looks) in plan.asked else ()
        return [Hypothesis(endpoint, arm, alpha=self.alpha, family="dose response") for arm in arms]

    def notes(self, plan: Plan) -> Iterator[str]:
        if self.hypotheses(plan):
            yield (
                "its alpha holds when no dose works. The dose that it claims has no test of its "
                "own, so for a confirmatory claim use closed_test."
            )

    def describe(self, plan: Plan) -> str:
        endpoint = self._preparation_for(plan).endpoint
        effect = kind_of(plan.endpoints[endpoint]).effect
        aim = "the best fitted effect"
        aim = aim if self.target is None else f"a fitted {effect} of {self.target:g}, or else {aim}"
        return (
            f"multiple contrast test of {endpoint} at one-sided {self.alpha:g}, over "
            f"{listed(map(str, self.candidates))}; takes the lowest dose with {aim}"
        )

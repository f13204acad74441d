"""The seamless phase II/III rule of Inoue, Thall and Berry (2002)."""

import functools
import math
from typing import Literal, NamedTuple

import attrs
import numpy as np

from trialsim.analysis.comparisons import NO_INFORMATION, recorded, require_comparison
from trialsim.analysis.keys import Draws, choose_reading
from trialsim.contract.decision import Decision, Verdict
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import (
    EndpointName,
    Months,
    Positive,
    Probability,
    Share,
    months,
)
from trialsim.stats.local_control import grouped, nested, posterior
from trialsim.stats.local_control.tally import AtRisk, Cells, Entrants, tally

_Needs = Literal["either", "both"]
_THIN = 5  # sweeps between draws, which leaves an autocorrelation of 0.1 at most
_NOBODY = np.empty(0)


@attrs.frozen(kw_only=True)
class LocalControlPrior:
    """Gamma priors on the two baseline hazards and, with mean 1, on the three kinds of ratio; and
    a beta prior on each arm's probability of local control.
    """

    events: Positive = 1.0
    exposure: str = "1 month"
    treatment_variance: Positive = 1.0
    local_control_variance: Positive = 1.0
    stratum_variance: Positive = 1.0
    successes: Positive = 1.0
    failures: Positive = 1.0

    def __attrs_post_init__(self) -> None:
        with within("exposure"):
            if months(self.exposure) == 0:
                raise ScenarioError("exposure must be above 0.")


class _Shares(NamedTuple):
    """The shares of the simulated futures that end with φ above the threshold."""

    closing: float  # nobody else enters
    completing: float  # the trial runs its full course


@attrs.frozen(kw_only=True)
class SeamlessMixture:
    """Stops, continues or expands, by predictions from a model of local control and survival.

    φ is the posterior probability that treatment lengthens mean survival. The rule simulates
    `draws` futures in which entry closes now and follow-up lasts `follow_up` more, and as many in
    which the trial is completed. `success`, `futility` and `expand` are shares of those that end
    with φ above `threshold`. To expand is to advance to the next stage.
    """

    threshold: Share = 0.98
    success: Probability = 1.0
    futility: Probability = 0.0
    expand: Probability = 0.8
    success_in: _Needs = "either"  # kinds of future
    futility_in: _Needs = "either"
    gate: Literal["stop", "expand"] = "stop"  # at the first stage's last look
    follow_up: Months = 12.0
    draws: Draws = 50
    method: Literal["fast", "nested"] = "fast"  # a real trial is always nested
    inner_draws: Draws = 1000  # for each φ from Gibbs sampling
    prior: LocalControlPrior = LocalControlPrior()
    endpoint: EndpointName | None = None
    reading: EndpointName | None = None  # the binary endpoint

    def prepare(self, plan: Plan) -> "SeamlessMixture":
        require_comparison(plan)
        if self.futility >= self.success:
            raise ScenarioError(
                f"futility ({self.futility:g}) must be below success ({self.success:g}). Lower it.",
                at=("futility",),
            )
        if self.method == "fast" and _priors(self.prior) != posterior.Priors():
            raise ScenarioError(
                "the fast method holds for the default priors only. Add method: nested.",
                at=("prior",),
            )
        _check_design(plan)
        endpoint = plan.endpoint(self.endpoint, "survival")
        reading = choose_reading(plan, self.reading, "binary")
        _check_endpoints(plan, endpoint, reading)
        method = "nested" if plan.live else self.method  # the fast one is right only on average
        return attrs.evolve(self, endpoint=endpoint, reading=reading, method=method)

    def decide(self, look: Look) -> Decision:
        if self.endpoint is None or self.reading is None:
            return self.prepare(look.plan).decide(look)
        life, control = look.data[self.endpoint], look.data[self.reading]
        landmark = look.plan.endpoints[self.reading].at or 0.0
        cells, followed = tally(
            *(life.arm, life.stratum, life.entry, life.midpoint, life.event, life.at_risk),
            *(control.value, control.pending),
            landmark=landmark,
            strata=len(look.plan.strata) or 1,
        )
        if not cells.informative:
            return self._without_information(look)
        phi = None
        if look.is_final or self.method == "nested":
            phi = posterior.probability_of_benefit(
                cells, _priors(self.prior), look.rng, landmark=landmark, draws=self.inner_draws
            )
            if look.is_final:
                test = recorded(look.data, self.endpoint, "probability", phi, self.threshold)
                return self._at_the_end(phi).record(test)
        shares = self._predict(look, cells, followed, landmark)
        verdict, why = self._verdict(look, shares)
        decision = self._decision(verdict, shares, phi).record(*self._records(look, shares))
        return decision.because(
            lambda: (
                f"P(longer mean survival) passes {self.threshold:g} in {shares.closing:.0%} of "
                f"futures if entry closes now, and {shares.completing:.0%} if the trial is "
                f"completed: {why}"
            )
        )

    def _predict(self, look: Look, cells: Cells, followed: AtRisk, landmark: float) -> _Shares:
        priors, end = _priors(self.prior), _last_month(look.plan)
        futures = grouped.futures
        if self.method == "nested":
            futures = functools.partial(nested.futures, priors=priors, inner_draws=self.inner_draws)
        drawn = posterior.sample(cells, priors, look.rng, draws=self.draws, thin=_THIN)

        def share(entrants: Entrants, horizon: float) -> float:
            phi = futures(
                cells, followed, entrants, drawn, look.rng, landmark=landmark, horizon=horizon
            )
            return int(np.count_nonzero(phi > self.threshold)) / self.draws

        entrants = _entrants(look)
        soon = min(look.cutoff + self.follow_up, end)
        return _Shares(share(Entrants(_NOBODY, *entrants[1:]), soon), share(entrants, end))

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return [Hypothesis(plan.endpoint(self.endpoint, "survival"), plan.arms[1])]

    def _records(self, look: Look, shares: _Shares) -> list[RecordedTest]:
        """A share that equals its threshold counts, so each bound lies just beyond that."""
        hopeful = (max if self.success_in == "either" else min)(shares)
        doubtful = (min if self.futility_in == "either" else max)(shares)
        success, futility = math.nextafter(self.success, -1), math.nextafter(self.futility, 2)
        return [
            recorded(look.data, self.endpoint, "share of futures", hopeful, success),
            recorded(look.data, self.endpoint, "share of futures", doubtful, None, futility),
        ]

    def _verdict(self, look: Look, shares: _Shares) -> tuple[Verdict, str]:
        if (max if self.success_in == "either" else min)(shares) >= self.success:
            return "success", "enough to stop for success"
        if (min if self.futility_in == "either" else max)(shares) <= self.futility:
            return "futility", "too few to go on"
        if not _can_expand(look.plan):
            return "proceed", "too early to stop"
        if shares.completing >= self.expand:
            return "advance", "enough to expand"
        if not look.ends_stage:
            return "proceed", "too early to stop, and too few to expand"
        if self.gate == "stop":
            return "futility", "too few to expand, and this was the last chance"
        return "advance", "the stage is over, so the trial expands"

    def _at_the_end(self, phi: float) -> Decision:
        """No future is left to simulate."""
        won = phi > self.threshold
        decision = self._decision("success" if won else "futility", None, phi)
        side = "above" if won else "not above"
        return decision.because(f"P(longer mean survival) is {phi:.4g}, {side} {self.threshold:g}")

    def _without_information(self, look: Look) -> Decision:
        """The priors alone are not neutral between the arms, so they stop and expand nothing."""
        ends = look.is_final or (look.ends_stage and self.gate == "stop")
        decision = self._decision("inconclusive" if ends else "proceed", None, None)
        return decision.flag(NO_INFORMATION).because(
            "nobody has died, or an arm has nobody assessed for local control"
        )

    def _decision(self, verdict: Verdict, shares: _Shares | None, phi: float | None) -> Decision:
        closing, completing = shares or (None, None)
        decision: Decision = getattr(Decision, verdict)(
            if_closed=closing, if_completed=completing, p=phi
        )
        return decision.claim(endpoint=self.endpoint) if verdict == "success" else decision

    def describe(self, plan: Plan) -> str:
        ready = self.prepare(plan)
        told = [
            f"mixture model of {ready.endpoint} and {ready.reading}, {ready.method} method",
            f"of {self.draws} futures with entry closed and {self.follow_up:g} more months, and "
            f"{self.draws} completed to month {_last_month(plan):g}, counts those with "
            f"P(longer mean survival) > {self.threshold:g}",
            f"success at {self.success:.0%} of {self.success_in}",
            f"binding futility at {self.futility:.0%} of {self.futility_in}",
        ]
        if _can_expand(plan):
            told.append(
                f"expands at {self.expand:.0%} of the completed, or else {self.gate}s when "
                f"{plan.stages[0].name} ends"
            )
        return "; ".join(told)


@functools.lru_cache(maxsize=64)
def _priors(prior: LocalControlPrior) -> posterior.Priors:
    variances = prior.treatment_variance, prior.local_control_variance, prior.stratum_variance
    treatment, local_control, stratum = (1 / variance for variance in variances)
    hazard, chance = (prior.events, months(prior.exposure)), (prior.successes, prior.failures)
    return posterior.Priors(*hazard, treatment, local_control, stratum, *chance)


def _can_expand(plan: Plan) -> bool:
    return plan.stage + 1 < len(plan.stages)


def _last_month(plan: Plan) -> float:
    month = plan.looks[-1].trigger.month
    if month is None:
        raise ScenarioError(
            "this rule predicts the data at the end of the trial, and needs to know when that is. "
            "Make the last look a month, as in {month: 72}."
        )
    return month


def _entrants(look: Look) -> Entrants:
    """Everyone still to come. Before the trial has expanded, as if it did so now."""
    plan, enrolled = look.plan, len(look.everyone.entry)
    advancing, then = _can_expand(plan), plan
    weights = plan.allocation
    if advancing:
        filled = min(enrolled, plan.earlier_patients + plan.stages[plan.stage].patients)
        then = attrs.evolve(plan, stage=plan.stage + 1, earlier_patients=filled, closed_at=None)
        weights = then.stages[then.stage].allocation or weights
    entry = plan.expected_entries(then.limit - enrolled, look.cutoff, advancing=advancing)
    arms = np.array([weights[arm] for arm in plan.arms])
    strata = np.bincount(look.data.stratum, minlength=len(plan.strata) or 1)
    return Entrants(entry, arms / arms.sum(), strata / len(look.data.entry))


def _check_design(plan: Plan) -> None:
    _last_month(plan)
    if len(plan.arms) > 2:
        raise ScenarioError("this rule compares one treatment with the control. Give two arms.")
    if len(plan.stages) > 2:
        raise ScenarioError("this rule can expand a trial once. Give one stage, or two.")
    if plan.stages[-1].analysed.start > 0:
        raise ScenarioError("this rule analyses both stages together. Remove analyse: stage.")


def _check_endpoints(plan: Plan, endpoint: str, reading: str) -> None:
    life, control = plan.endpoints[endpoint], plan.endpoints[reading]
    if not life.higher_is_better or life.follow_up is not None:
        raise ScenarioError(
            f"this rule predicts '{endpoint}' to the end of the trial, and takes a later event to "
            "be better. Under endpoints, remove its follow_up and better."
        )
    if not control.at or control.window:
        raise ScenarioError(
            f"the model's hazards change at the one time when '{reading}' is assessed. Under "
            "endpoints, give it a time above 0 and no window, as in {at: 5}."
        )

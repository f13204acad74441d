"""The Goldilocks sample size when the final test is Bayesian, as in many device trials."""

import math
from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import attrs
import numpy as np

from trialsim.analysis.comparisons import NO_INFORMATION, recorded, require_comparison
from trialsim.analysis.keys import (
    Dating,
    Draws,
    Probabilities,
    at_look,
    check_per_look,
    per_look_in_words,
)
from trialsim.analysis.posteriors.conjugate import Conjugate, count_readings
from trialsim.analysis.posteriors.prepared import draws_at
from trialsim.analysis.posteriors.priors import Priors, in_words
from trialsim.analysis.prediction.completion import Ending, ending, future, quick_rng
from trialsim.analysis.scores import require_effect
from trialsim.contract.decision import Decision, Value
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, with_preparation
from trialsim.contract.units import EndpointName, PositiveMonths, Probability, Quantity
from trialsim.rules.sizing.goldilocks import FOLLOWING_UP, check_open_size, closing_threshold
from trialsim.rules.sizing.rate_test import (
    Completed,
    RateTest,
    from_readings,
    from_times,
    probability,
)


@attrs.frozen(kw_only=True)
class Timing:
    """The time to the event that makes a reading 1, and the model of its hazard."""

    endpoint: EndpointName
    prior: Priors
    changes_at: tuple[PositiveMonths, ...] = ()
    dating: Dating = "midpoint"


class _Primary(NamedTuple):
    rates: Conjugate
    test: RateTest
    times: Conjugate | None


@attrs.frozen(kw_only=True)
class GoldilocksPosterior(PreparingRule[Mapping[str, _Primary]]):
    """A Goldilocks design that ends with a posterior test of one or more co-primary rates.

    It wins if, for each binary endpoint in `success`, the posterior probability of beating its
    `margin` is above that threshold. Accrual closes if each is predicted to pass with a
    probability above `close_accrual`. The trial is futile if any would, with the most patients,
    pass with one below `futility`. With `timing`, unfinished follow-up informs the predictions.
    For a final log-rank, Z or t test, use `goldilocks`.
    """

    success: Mapping[EndpointName, Probability]
    prior: Priors
    close_accrual: Probabilities
    futility: Probabilities = None
    margin: Mapping[EndpointName, Annotated[float, Quantity("share")]] = FrozenDict()
    timing: Mapping[EndpointName, Timing] = FrozenDict()
    draws: Draws = 200
    binding: bool = False

    def prepare(self, plan: Plan) -> Self:
        require_comparison(plan)
        if len(plan.arms) > 2:
            raise ScenarioError("this rule sizes a trial of two arms. Keep one treatment arm.")
        if not self.success:
            raise ScenarioError("name an endpoint, as in {response: 0.975}.", at=("success",))
        for key in ("margin", "timing"):
            untested = (each for each in getattr(self, key) if each not in self.success)
            if name := next(untested, None):
                raise ScenarioError(
                    f"'{name}' is not tested. Add it to success, or remove it.", at=(key, name)
                )
        if self.futility is not None:
            check_per_look(self.futility, "futility", plan)
        primaries = self._make_preparation(plan)
        margin = FrozenDict({name: each.test.margin for name, each in primaries.items()})
        return with_preparation(self, primaries, margin=margin)

    def _make_preparation(self, plan: Plan) -> Mapping[str, _Primary]:
        return {name: self._primary(plan, name) for name in self.success}

    def _primary(self, plan: Plan, name: str) -> _Primary:
        about, margin = plan.endpoints[name], self.margin.get(name, 0.0)
        if about.kind != "binary":
            raise ScenarioError(
                f"this rule tests rates, and '{name}' is {about.kind}. Use goldilocks; or, for the "
                "share with an event by a fixed time, the outcome model event_by.",
                at=("success", name),
            )
        check_open_size(plan, self.close_accrual, name)
        _require_whole_follow_up(plan, name)
        rates = Conjugate.of(plan, name, self.prior, "midpoint")
        require_effect(plan, name, margin, "margin")
        control, treatment = (rates.priors[arm][0] for arm in plan.arms)
        test = RateTest((control, treatment), margin, about.higher_is_better, self.success[name])
        if name not in self.timing:
            return _Primary(rates, test, None)
        with within("timing", name):
            return _Primary(rates, test, _hazard_model(plan, self.timing[name], about.at))

    def decide(self, look: Look) -> Decision:
        if look.ends_stage:
            return self._final(look)
        if look.plan.closed_at is not None:
            return FOLLOWING_UP
        to_come = np.bincount(future(look, Ending()).arm, minlength=2)
        now, most = {}, {}
        for name, primary in self._preparation_for(look.plan).items():
            if (trials := self._completed(look, name, primary)) is None:
                return Decision.proceed().flag(NO_INFORMATION).because(f"no news of {name}")
            now[name] = primary.test.share_passing(trials)
            most[name] = primary.test.share_passing(trials.with_more(to_come, look.rng))
        return self._interim(look, now, most)

    def _interim(self, look: Look, now: dict[str, float], most: dict[str, float]) -> Decision:
        values = _columns("probability_now", now) | _columns("probability", most)
        enough = closing_threshold(self.close_accrual, look)
        futility = at_look(self.futility, look.plan, look.number)
        tests = [self._record(look, n, "probability_now", p, enough) for n, p in now.items()]
        tests += [self._record(look, n, "probability", p, None, futility) for n, p in most.items()]
        if enough is not None and min(now.values()) > enough:
            why = f"those enrolled pass with probability {_each_in_words(now)}, above {enough:g}"
            return Decision.proceed(**values).record(*tests).close_accrual().because(why)
        why = f"the most patients would pass with probability {_each_in_words(most)}"
        if futility is not None and min(most.values()) < futility:
            stop = Decision.futility(**values).record(*tests)
            stop = stop.because(f"{why}, and {futility:g} is needed")
            return stop if self.binding else stop.non_binding()
        return Decision.proceed(**values).record(*tests).because(why)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        looks = tuple(number for number in plan.asked if plan.look(number).ends_stage)
        return [
            Hypothesis(
                name, plan.arms[1], margin=self.margin.get(name), looks=looks, co_primary=True
            )
            for name in (self.success if looks else ())
        ]

    def _record(
        self,
        look: Look,
        name: str,
        statistic: str,
        value: float,
        bound: float | None,
        futility: float | None = None,
    ) -> RecordedTest:
        margin = self.margin.get(name)
        return recorded(look.data, name, statistic, value, bound, futility, margin=margin)

    def _final(self, look: Look) -> Decision:
        found = {}
        for name, primary in self._preparation_for(look.plan).items():
            if (posterior := self._posterior(look, name, primary)) is None:
                return Decision.proceed().flag(NO_INFORMATION).because(f"no news of {name}")
            found[name] = posterior
        values = _columns("posterior", found)
        why = f"the posterior probability is {_each_in_words(found)}"
        tests = [self._record(look, n, "posterior", p, self.success[n]) for n, p in found.items()]
        if missed := [test for test in tests if not test.passes]:
            # The endpoints are co-primary, so each miss stands in the way of those that passed.
            tests += [
                test._replace(
                    statistic=f"posterior of {miss.endpoint}", value=miss.value, bound=miss.bound
                )
                for test in tests
                for miss in missed
                if test.passes
            ]
            stop = Decision.futility(**values).record(*tests).because(why)
            return stop.non_binding() if look.is_final else stop
        decision = Decision.success(**values).record(*tests).because(why)
        for name in found:
            decision = decision.claim(endpoint=name, margin=self.margin.get(name))
        return decision

    def _posterior(self, look: Look, name: str, primary: _Primary) -> float | None:
        if trials := self._timed(look, name, primary):
            return primary.test.mean_probability(trials)
        ones, read = count_readings(look.data[name])
        return probability(primary.test, tuple(ones), tuple(read)) if read.all() else None

    def _completed(self, look: Look, name: str, primary: _Primary) -> Completed | None:
        timed = self._timed(look, name, primary)
        draws = draws_at(look, self.draws)
        return timed or from_readings(look.data, name, primary.test, draws, look.rng)

    def _timed(self, look: Look, name: str, primary: _Primary) -> Completed | None:
        """None without a model of the hazard, or before the first event."""
        if primary.times is None:
            return None
        at, draws = look.plan.endpoints[name].at or 0.0, draws_at(look, self.draws)
        return from_times(look.data, name, at, primary.times, draws, quick_rng(look))

    def describe(self, plan: Plan) -> str:
        tests = [
            f"{each.rates.describe(plan, each.test.margin)} > {each.test.success:g}"
            + (f" (imputed from {each.times.endpoint})" if each.times else "")
            for each in self._preparation_for(plan).values()
        ]
        told = (
            f"wins if {' and '.join(tests)}, with {in_words(self.prior)}; closes accrual if each "
            f"is predicted above {per_look_in_words(self.close_accrual, plan)} with those enrolled"
        )
        if self.futility is not None:
            bounds = per_look_in_words(self.futility, plan)
            told += f"; futility if any is below {bounds} with the most patients"
        return told


def _require_whole_follow_up(plan: Plan, name: str) -> None:
    at = plan.endpoints[name].at or 0.0
    for stage in {plan.look(number).stage for number in plan.asked}:
        end = ending(plan, stage, name)
        if end != Ending(after_accrual=end.after_accrual) or (end.after_accrual or 0) < at - 1e-9:
            raise ScenarioError(
                f"this rule predicts a test of everyone's {name}, so look "
                f"{plan.last_look(stage).number} must wait for that alone. "
                f"Write it as {{wait: {math.ceil(at * 100) / 100:g}, after: accrual_closes}}."
            )


def _hazard_model(plan: Plan, timing: Timing, at: float | None) -> Conjugate:
    name = plan.endpoint(timing.endpoint, "survival")
    if not at:
        raise ScenarioError("the reading is made at entry. Give it an at, under endpoints.")
    horizon = math.inf if timing.changes_at else None
    return Conjugate.of(
        plan, name, timing.prior, timing.dating, changes_at=timing.changes_at, horizon=horizon
    )


def _columns(keyword: str, by_endpoint: Mapping[str, float]) -> dict[str, Value]:
    """The least of the endpoints' values, and each one's if there are several."""
    each = {f"{keyword}_{name}": value for name, value in by_endpoint.items()}
    return {keyword: min(by_endpoint.values()), **(each if len(each) > 1 else {})}


def _each_in_words(by_endpoint: Mapping[str, float]) -> str:
    return listed(f"{value:.4g} for {name}" for name, value in by_endpoint.items())

"""The group-sequential test, with errors spent at the observed information."""

import operator
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, Self

import attrs

from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision, Value
from trialsim.contract.endpoints import KINDS
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import USUAL_ALPHA, Hypothesis, RecordedTest, Z
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import EndpointName, NonNegative, Positive, ScaledCount
from trialsim.rules import assumptions, series
from trialsim.rules.comparisons import (
    columns,
    conclude,
    recorded,
    require_comparison,
)
from trialsim.rules.keys import Alpha
from trialsim.rules.scores import Score, effect_information, named_test, require_fit, score
from trialsim.rules.sequential.boundary import (
    Boundary,
    Bounds,
    Spending,
    next_bounds,
    require_spending,
)
from trialsim.stats import normal


class _Columns(NamedTuple):
    """Where one arm's bounds are recorded."""

    names: tuple[str, ...]
    read: Callable[[Mapping[str, Any]], tuple[Any, ...]]
    harm: str


class Ready(NamedTuple):
    """What is the same for every trial."""

    plan: Plan  # before any amendment
    endpoint: str
    test: Mapping[str, Any]  # the options of `score`
    boundaries: Mapping[int, Boundary]  # by look
    columns: Mapping[str, _Columns]  # by arm


@attrs.frozen(kw_only=True)
class GroupSequential:
    """Tests each arm against the control at every look, with alpha and beta spending.

    `alpha` is all spent by the last look at which the rule is asked. It applies to each arm's
    comparison, unless `multiplicity: bonferroni` shares it among the arms that have been open in
    the analysed stages. The efficacy bounds ignore futility unless that is `binding`.
    """

    alpha: Alpha = 0.025
    spending: Spending = "obrien_fleming"
    parameter: float | None = None
    two_sided: bool = False  # half of alpha goes to each side
    futility_z: tuple[float | None, ...] | None = None
    beta: Alpha | None = None
    beta_spending: Spending = "obrien_fleming"
    beta_parameter: float | None = None
    binding: bool = False
    endpoint: EndpointName | None = None
    margin: float | None = None
    stratified: bool = False
    stratify_by_stage: bool = False  # and by each other change of the allocation
    rho: NonNegative = 0.0
    gamma: NonNegative = 0.0
    sd: Positive | None = None
    planned_events: ScaledCount | None = None
    multiplicity: Literal["none", "bonferroni"] = "none"
    stops: bool = True  # False claims a win and lets the trial go on
    _ready: Ready | None = attrs.field(default=None, eq=False, repr=False, alias="_ready")

    def prepare(self, plan: Plan) -> Self:
        ready = self._made_ready(plan)
        return attrs.evolve(self, endpoint=ready.endpoint, _ready=ready)

    def decide(self, look: Look) -> Decision:
        plan, number = look.plan, look.number
        ready = self._ready or self._made_ready(plan)
        boundary, arms, share = ready.boundaries[number], look.data.arms, self._share(plan)
        planned = boundary.planned if plan is ready.plan else self._planned(plan, ready, boundary)
        history = [each.values for each in look.history if each.number in boundary.looks]
        values: dict[str, Value] = {}
        tests, zs, overspent = [], {}, False
        for arm in arms[1:]:
            names, read, harm = ready.columns[arm]
            pair = look.concurrent(arm)
            test, precision = self._score(look, pair, ready, values)
            size, own = test.size, planned
            if len(plan.arms) > 2:
                size = series.size_of(look.data, plan, ready.endpoint)
                own = planned and round(planned * series.pair_share(plan, arm))
            # A weighted score's variance does not grow in step with the events.
            information = test.information if self.rho or self.gamma else test.size
            held = tuple([read(each) for each in history if names[0] in each])
            fraction = boundary.fraction(number, size, planned)
            bounds = next_bounds(boundary, share, held, number, fraction, information, own)
            if not test.informative:  # it stops nobody, which binding bounds have to know
                bounds = bounds._replace(futility_bound=None)
            values.update(zip(names, bounds, strict=False))
            _, spent, bound, futility, _ = bounds
            if self.two_sided:
                values[harm] = test.z < -bound
                if number != boundary.looks[-1] and (futility is None or futility < -bound):
                    futility = -bound
            z = test.z if test.informative else None
            tests.append(
                recorded(
                    pair,
                    ready.endpoint,
                    Z,
                    z,
                    bound,
                    futility,
                    margin=self.margin,
                    information=precision,
                )
            )
            zs[arm], overspent = test.z, overspent or spent > share
        values |= columns(look, "z", zs)
        binding = self.binding or (self.two_sided and _only_harm(tests))
        decision = conclude(look, tests, values, stops=self.stops, binding=binding)
        # An arm that joins late shrinks every share, and the others may have spent more already.
        if overspent:
            return decision.flag("alpha_overspent")
        if self.multiplicity == "none" and series.unforeseen_arms(look):
            return decision.flag("unadjusted_arms")
        return decision

    def describe(self, plan: Plan) -> str:
        ready = self._made_ready(plan)
        boundary = ready.boundaries[plan.asked[-1]]
        told = [named_test(plan, ready.endpoint, **ready.test)]
        if self.stratify_by_stage:
            told[-1] += ", stratified by stage"
        told.append(f"{'two' if self.two_sided else 'one'}-sided alpha {self.alpha:g}")
        if len(plan.arms) > 2 and self.multiplicity == "bonferroni":
            told[-1] += ", shared by Bonferroni among the arms ever open in the analysed stages"
        elif len(plan.arms) > 2:
            told[-1] += " for each arm, not adjusted for testing or selecting among several"
        if len(boundary.looks) == 1:
            return "; ".join(told)
        pace = f"over {boundary.planned} {series.unit(plan, ready.endpoint)}"
        pace = pace if boundary.planned else "in equal steps, one a look"
        told.append(f"{self.spending} spending {pace}")
        if foreseen := self._foreseen(plan, boundary):
            told.append("planned bounds " + ", ".join(f"{each.bound:.3f}" for each in foreseen))
        futility = f"{'non-' * (not self.binding)}binding futility"
        if self.futility_z:
            bounds = ", ".join("-" if z is None else f"{z:g}" for z in self.futility_z)
            told.append(f"{futility} below Z = {bounds}")
        elif self.beta is not None:
            bounds = ", ".join(f"{each.futility_bound:.3f}" for each in foreseen[:-1])
            told.append(f"{futility} by {self.beta_spending} spending of beta {self.beta:g}")
            told[-1] += f", below Z = {bounds}" * bool(bounds)
        return "; ".join(told)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        endpoint, shared = plan.endpoint(self.endpoint, *KINDS), self.multiplicity == "bonferroni"
        alpha = self.alpha / 2 if self.two_sided else self.alpha
        return series.spent_on(plan, endpoint, alpha, shared=shared, margin=self.margin)

    def notes(self, plan: Plan) -> list[str]:
        mend = "Add stratify_by_stage: true."
        notes = [] if self.stratify_by_stage else assumptions.changed_ratio(plan, mend)
        endpoint, last = plan.endpoint(self.endpoint, *KINDS), plan.asked[-1]
        # A smaller alpha is a share of a split, with which nobody means to gate.
        if not self.stops and last < len(plan.looks) and self._share(plan) >= USUAL_ALPHA:
            hurdle = normal.critical_value(self._share(plan))
            notes.append(
                f"this gates nothing: the trial goes on whether or not {endpoint} is won at look "
                f"{last}. For a gate, write {{use: select_arms, endpoint: {endpoint}, keep: all, "
                f"futility: {hurdle:.4f}, binding: true}}. To test another endpoint only after a "
                "win here, give one closed_test both endpoints, in order."
            )
        return notes

    def _score(
        self, look: Look, pair: Cut, ready: Ready, values: dict[str, Value]
    ) -> tuple[Score, float | None]:
        """An arm's statistic and, if one observed effect stands for it, that effect's information.

        A subclass may add its own columns to `values`.
        """
        test = score(
            pair, look.plan, ready.endpoint, stratify_by_stage=self.stratify_by_stage, **ready.test
        )
        weighted = self.rho or self.gamma
        return test, None if weighted else effect_information(test, pair, look.plan, ready.endpoint)

    def _share(self, plan: Plan) -> float:
        """The whole alpha of one comparison, on the side of benefit."""
        alpha = self.alpha / 2 if self.two_sided else self.alpha
        return alpha / len(plan.compared_arms) if self.multiplicity == "bonferroni" else alpha

    def _planned(self, plan: Plan, ready: Ready, boundary: Boundary) -> int | None:
        """The last look's size, as amended."""
        if self.planned_events or (
            plan.looks is ready.plan.looks and plan.stages is ready.plan.stages
        ):
            return boundary.planned
        return series.final_size(plan, boundary.looks[-1], ready.endpoint)

    def _foreseen(self, plan: Plan, boundary: Boundary) -> list[Bounds]:
        """The planned bounds, where the looks' sizes tell the information."""
        plain = len(plan.arms) == 2 and not (self.rho or self.gamma)
        return boundary.as_planned(self._share(plan)) if plain else []

    def _made_ready(self, plan: Plan) -> Ready:
        require_comparison(plan)
        endpoint = plan.endpoint(self.endpoint, *KINDS)
        keys = ("stratified", "margin", "rho", "gamma", "sd")
        test = {k: v for k in keys if (v := getattr(self, k)) or (k == "margin" and v is not None)}
        require_fit(plan, endpoint, **test)
        self._require_keys_to_agree(plan, endpoint)
        boundaries: dict[int, Boundary] = {}
        for looks in {series.series_of(plan, number) for number in plan.asked}:
            boundaries |= dict.fromkeys(looks, self._boundary(plan, looks, endpoint))
        recorded = Bounds._fields[: 5 if self.beta else 4 if self.futility_z else 3]
        by_arm = {}
        for arm in plan.arms[1:]:
            suffix = f"_{arm}" if len(plan.arms) > 2 else ""
            names = tuple(name + suffix for name in recorded)
            by_arm[arm] = _Columns(names, operator.itemgetter(*names), f"harm{suffix}")
        return Ready(plan, endpoint, test, boundaries, by_arm)

    def _boundary(self, plan: Plan, looks: tuple[int, ...], endpoint: str) -> Boundary:
        planned = self.planned_events or series.final_size(plan, looks[-1], endpoint)
        if self.futility_z is not None and len(self.futility_z) != len(looks) - 1:
            raise ScenarioError(
                f"there are {len(self.futility_z)} bounds for {len(looks) - 1} interim looks. "
                "Give one for each, with null where there is none.",
                at=("futility_z",),
            )
        if self.beta and len(looks) == 1:
            raise ScenarioError(
                "there is no interim look at which to spend it. Add one, or remove beta.",
                at=("beta",),
            )
        if self.beta and not planned:
            raise ScenarioError(
                "the last look does not say how many events it holds. Give planned_events.",
                at=("beta",),
            )
        boundary = Boundary(
            looks=looks,
            sizes=series.planned_sizes(plan, looks, endpoint, planned),
            planned=planned,
            spending=self.spending,
            parameter=self.parameter,
            futility_z=self.futility_z,
            beta=self.beta,
            beta_spending=self.beta_spending,
            beta_parameter=self.beta_parameter,
            binding=self.binding,
        )
        foreseen = self._foreseen(plan, boundary) if self.futility_z else []
        for number, (_, _, bound, futility, _) in zip(looks, foreseen, strict=False):
            if futility is not None and (futility >= bound):
                raise ScenarioError(
                    f"at look {number}, futility ({futility:g}) is not below the efficacy bound "
                    f"({bound:.3f}), so every trial would stop. Lower the futility bounds.",
                    at=("futility_z",),
                )
        return boundary

    def _require_keys_to_agree(self, plan: Plan, endpoint: str) -> None:
        require_spending(self.spending, self.parameter, "parameter")
        for key, wrong, problem in (
            (
                "two_sided",
                self.two_sided and self.margin is not None,
                "a test against a margin has one side. Remove two_sided, and halve alpha.",
            ),
            (
                "planned_events",
                self.planned_events and series.unit(plan, endpoint) != "events",
                f"'{endpoint}' has readings, not events. Remove this: the last look's readings, "
                "or else the patients, set the pace.",
            ),
            (
                "beta_spending",
                not self.beta
                and (self.beta_spending != "obrien_fleming" or self.beta_parameter is not None),
                "there is no beta to spend. Add one, as in beta: 0.2.",
            ),
            (
                "binding",
                self.binding and not (self.beta or self.futility_z),
                "there is no futility bound to bind. Add beta or futility_z.",
            ),
            (
                "beta",
                self.beta and self.futility_z is not None,
                "beta and futility_z both set the futility bounds. Remove one.",
            ),
            (
                "beta",
                self.beta and (self.rho or self.gamma),
                "beta spending needs an effect that is constant over time. Use futility_z.",
            ),
            (
                "beta",
                self.alpha + (self.beta or 0) >= 1,
                "the power, 1 − beta, must be above alpha. Lower beta.",
            ),
        ):
            if wrong:
                raise ScenarioError(problem, at=(key,))
        require_spending(self.beta_spending, self.beta_parameter, "beta_parameter")


def _only_harm(tests: list[RecordedTest]) -> bool:
    """A stop for harm is a rejection, not advice that a run may ignore."""
    return all((test.value or 0) < -(test.bound or 0) for test in tests if test.fails)

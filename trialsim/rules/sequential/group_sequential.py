"""The group-sequential test, with errors spent at the observed information."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, Self

import attrs

from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision, Value
from trialsim.contract.endpoints import KINDS
from trialsim.contract.errors import ScenarioError, within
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
from trialsim.rules.scores import (
    Score,
    effect_information,
    named_test,
    require_fit,
    score,
    z_against,
)
from trialsim.rules.sequential.adjusted import Comparison, columns_by_look, with_estimates
from trialsim.rules.sequential.boundary import Boundary, Bounds, next_bounds
from trialsim.rules.sequential.effect_scale import EffectScale, inverted_test
from trialsim.rules.sequential.key_checks import require_keys_to_agree
from trialsim.rules.sequential.spending import (
    Looks,
    Spending,
    SpendingTime,
    error_spending,
    idle_looks,
    spending_plan,
)
from trialsim.stats import normal
from trialsim.stats.sequential.inference import Analysis, with_futility
from trialsim.stats.sequential.spending import ErrorSpending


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
    spending_time: SpendingTime | None = None  # by default, the observed information
    efficacy_looks: Looks | None = None
    two_sided: bool = False  # half of alpha goes to each side
    futility_z: tuple[float | None, ...] | None = None
    beta: Alpha | None = None
    beta_spending: Spending = "obrien_fleming"
    beta_parameter: float | None = None
    futility_looks: Looks | None = None  # those that spend beta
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
    adjusted_estimates: bool = False  # in a simulation; a real trial's look always has them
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
            time = boundary.spending.time_at(look, size, planned)
            bounds = next_bounds(boundary, share, held, number, time, information, own)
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
        if self.adjusted_estimates:
            decision = with_estimates(decision, self._comparisons(look, decision))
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
        unit = series.unit(plan, ready.endpoint)
        told.append(boundary.spending.in_words(self.alpha, boundary.planned, unit))
        return "; ".join([*told, *boundary.in_words(self._foreseen(plan, boundary))])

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

    def _comparisons(self, look: Look, decision: Decision) -> Iterator[Comparison]:
        """Each arm's looks up to this decision, from the columns that every release records."""
        ready = self._ready or self._made_ready(look.plan)
        for claim, rows in columns_by_look(look, decision):
            pair, looks = look.concurrent(str(claim.arm)), {}
            for number, row in rows.items():
                size = row["information"]
                analysis = Analysis(size, math.sqrt(size), row["z"], row["bound"])
                futility = row["futility_bound"]
                looks[number] = with_futility(analysis, futility, self.binding, self.two_sided)
            yield Comparison(
                claim=claim,
                looks=looks,
                alpha=self._share(look.plan),
                scale=self._scale(pair, look.plan, ready),
                two_sided=self.two_sided,
            )

    def _scale(self, pair: Cut, plan: Plan, ready: Ready) -> EffectScale | None:
        if self.rho or self.gamma:
            return None
        data = pair, plan, ready.endpoint
        options: dict[str, Any] = {"stratified": self.stratified, "sd": self.sd}
        options["stratify_by_stage"] = self.stratify_by_stage
        test = score(*data, margin=self.margin, **options)
        about, information = plan.endpoints[ready.endpoint], effect_information(test, *data)
        return inverted_test(
            about, self.margin, z_against(*data, **options), test.size, information
        )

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
        require_keys_to_agree(self, plan, endpoint)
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
            spending=spending_plan(
                plan, looks, endpoint, planned, self.spending, self, self._beta(plan, looks)
            ),
            futility_z=self.futility_z,
            beta=self.beta,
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

    def _beta(self, plan: Plan, looks: tuple[int, ...]) -> ErrorSpending | None:
        if not self.beta:
            return None
        with within("futility_looks"):
            idle = idle_looks(plan, looks, self.futility_looks) - {len(looks) - 1}
            if len(idle) == len(looks) - 1:
                raise ScenarioError(f"no look before look {looks[-1]} spends beta. Name one.")
        given = self.beta_spending, self.beta_parameter, self.beta
        return error_spending(*given, len(looks), idle=idle, prefix="beta_")


def _only_harm(tests: list[RecordedTest]) -> bool:
    """A stop for harm is a rejection, not advice that a run may ignore."""
    return all((test.value or 0) < -(test.bound or 0) for test in tests if test.fails)

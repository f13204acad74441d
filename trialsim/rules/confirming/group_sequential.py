"""The group-sequential test, with errors spent at the observed information."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import attrs

from trialsim.analysis import assumptions, series
from trialsim.analysis.boundaries.adjusted import with_estimates
from trialsim.analysis.boundaries.boundary import Boundary, Bounds
from trialsim.analysis.boundaries.foreseen import HasZBounds, ZBounds
from trialsim.analysis.boundaries.sequential_test import BoundColumns, SequentialTest
from trialsim.analysis.boundaries.spending import (
    Looks,
    Spending,
    SpendingTime,
    error_spending,
    idle_looks,
    spending_plan,
)
from trialsim.analysis.comparisons import require_comparison
from trialsim.analysis.keys import Alpha
from trialsim.analysis.scores import named_test, require_fit
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.hypotheses import USUAL_ALPHA, Hypothesis
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import EndpointName, NonNegative, Positive, ScaledCount
from trialsim.rules.confirming.key_checks import require_keys_to_agree
from trialsim.stats import normal
from trialsim.stats.sequential.spending import ErrorSpending


@attrs.frozen(kw_only=True)
class GroupSequential(PreparingRule[SequentialTest], ReadsEndpoints, HasZBounds):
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

    _adjusts = True

    def prepare(self, plan: Plan) -> Self:
        test = self._make_preparation(plan)
        return with_preparation(self, test, endpoint=test.endpoint)

    def decide(self, look: Look) -> Decision:
        test = self._preparation or self._make_preparation(look.plan)
        decision = test.decide(look)
        if self.adjusted_estimates:
            return with_estimates(decision, test.comparisons(look, decision))
        return decision

    def _is_plain(self) -> bool:
        return self.stops and not (self.rho or self.gamma)

    def _z_bounds(self, briefing: Plan, plan: Plan, sizes: Mapping[int, int]) -> ZBounds:
        return self._preparation_for(briefing).z_bounds(plan, sizes)

    def describe(self, plan: Plan) -> str:
        test = self._make_preparation(plan)
        boundary = test.boundaries[plan.asked[-1]]
        told = [named_test(plan, test.endpoint, **self._test_options())]
        if self.stratify_by_stage:
            told[-1] += ", stratified by stage"
        told.append(f"{'two' if self.two_sided else 'one'}-sided alpha {self.alpha:g}")
        if len(plan.arms) > 2 and self.multiplicity == "bonferroni":
            told[-1] += ", shared by Bonferroni among the arms ever open in the analysed stages"
        elif len(plan.arms) > 2:
            told[-1] += " for each arm, not adjusted for testing or selecting among several"
        if len(boundary.looks) == 1:
            return "; ".join(told)
        unit = series.unit(plan, test.endpoint)
        told.append(boundary.spending.in_words(self.alpha, boundary.planned, unit))
        return "; ".join([*told, *boundary.in_words(self._planned_bounds(plan, boundary))])

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        endpoint, shared = plan.endpoint(self.endpoint, *KINDS), self.multiplicity == "bonferroni"
        return series.spent_on(
            plan, endpoint, self._one_sided_alpha, shared=shared, margin=self.margin
        )

    def notes(self, plan: Plan) -> list[str]:
        mend = "Add stratify_by_stage: true."
        notes = [] if self.stratify_by_stage else assumptions.changed_ratio(plan, mend)
        endpoint, last = plan.endpoint(self.endpoint, *KINDS), plan.asked[-1]
        # A smaller alpha suggests that it is split between endpoints, and that no gate is meant.
        if not self.stops and last < len(plan.looks) and self._alpha_of_arm(plan) >= USUAL_ALPHA:
            hurdle = normal.critical_value(self._alpha_of_arm(plan))
            notes.append(
                f"this gates nothing: the trial goes on whether or not {endpoint} is won at look "
                f"{last}. For a gate, write {{use: select_arms, endpoint: {endpoint}, keep: all, "
                f"futility: {hurdle:.4f}, binding: true}}. To test another endpoint only after a "
                "win here, give one closed_test both endpoints, in order."
            )
        return notes

    @property
    def _one_sided_alpha(self) -> float:
        return self.alpha / 2 if self.two_sided else self.alpha

    def _alpha_of_arm(self, plan: Plan) -> float:
        """The whole alpha of one comparison, on the side of benefit."""
        alpha = self._one_sided_alpha
        return alpha / len(plan.compared_arms) if self.multiplicity == "bonferroni" else alpha

    def _planned_bounds(self, plan: Plan, boundary: Boundary) -> list[Bounds]:
        """The planned bounds, where the looks' sizes tell the information."""
        plain = len(plan.arms) == 2 and not (self.rho or self.gamma)
        return boundary.as_planned(self._alpha_of_arm(plan)) if plain else []

    def _test_options(self) -> dict[str, Any]:
        """The keys that choose the statistic, where they are given."""
        options = {key: getattr(self, key) for key in ("stratified", "rho", "gamma", "sd")}
        options = {key: value for key, value in options.items() if value}
        return options if self.margin is None else options | {"margin": self.margin}

    def _make_preparation(self, plan: Plan) -> SequentialTest:
        require_comparison(plan)
        endpoint, options = plan.endpoint(self.endpoint, *KINDS), self._test_options()
        require_fit(plan, endpoint, **options)
        require_keys_to_agree(self, plan, endpoint)
        if self.stratify_by_stage:
            options["stratify_by_stage"] = True
        boundaries: dict[int, Boundary] = {}
        for looks in {series.series_of(plan, number) for number in plan.asked}:
            boundaries |= dict.fromkeys(looks, self._boundary(plan, looks, endpoint))
        recorded: tuple[str, ...] = ("information", "alpha_spent", "bound")  # in `Bounds`' order
        if self.beta or self.futility_z:
            recorded += ("futility_bound",)
        if self.beta:
            recorded += ("beta_spent",)
        arms, several = plan.arms[1:], len(plan.arms) > 2
        return SequentialTest(
            plan=plan,
            endpoint=endpoint,
            options=options,
            boundaries=boundaries,
            columns={arm: BoundColumns.of(recorded, f"_{arm}" if several else "") for arm in arms},
            alpha=self._one_sided_alpha,
            margin=self.margin,
            several_arms=several,
            arms_share_alpha=self.multiplicity == "bonferroni",
            follows_resizing=not self.planned_events,
            weighted=bool(self.rho or self.gamma),
            two_sided=self.two_sided,
            binding=self.binding,
            stops=self.stops,
        )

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
            raise ScenarioError(series.why_unsized(plan, endpoint), at=("beta",))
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
        foreseen = self._planned_bounds(plan, boundary) if self.futility_z else []
        for number, (_, _, bound, futility, _) in zip(looks, foreseen, strict=False):
            if futility is not None and futility >= bound:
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

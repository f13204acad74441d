"""A closed combination test of arms, subgroups and endpoints."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, Literal

import attrs

from trialsim.analysis import assumptions
from trialsim.analysis.boundaries.spending import Spending, SpendingTime
from trialsim.analysis.comparisons import require_comparison
from trialsim.analysis.keys import Alpha
from trialsim.analysis.scores import require_fit
from trialsim.contract.decision import Decision
from trialsim.contract.errors import Path, ScenarioError, listed, within
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, with_preparation
from trialsim.contract.units import Count, EndpointName, LookName, Positive, StratumName, percent
from trialsim.rules.closed_testing import checks
from trialsim.rules.closed_testing.closed_decision import decided
from trialsim.rules.closed_testing.closure import Intersection
from trialsim.rules.closed_testing.evidence import Contrast, Contrasts
from trialsim.rules.closed_testing.graph import Graph, share_of
from trialsim.rules.closed_testing.procedures import (
    ByEndpoint,
    ByHypothesis,
    Procedure,
    Target,
    targets_of,
)
from trialsim.rules.closed_testing.resizing import resized_follow_up, resized_weights
from trialsim.rules.closed_testing.series import (
    Combination,
    EndpointTest,
    FollowUp,
    GraphNode,
    Series,
    Split,
    levels,
    series_of,
    with_cohorts,
)

_MOST_CONTRASTS = 10  # each one more doubles the intersections
_MOST_NODES = 50


@attrs.frozen(kw_only=True)
class ClosedTest(PreparingRule[Procedure]):
    """Tests arms, subgroups and endpoints, and keeps the family-wise error after any selection.

    The trial is divided into independent parts, whose p-values are combined with `weights` fixed
    in advance. `alpha` is one-sided. Several `endpoints` form a hierarchy, or a graph. To pass
    alpha among arms and populations too, name each hypothesis in `graph`. If the allocation
    adapts in the first stage, give the planned sizes of the `cohorts` between its looks.
    """

    alpha: Alpha = 0.025
    endpoint: EndpointName | None = None
    endpoints: Mapping[EndpointName, EndpointTest] | None = None
    graph: Mapping[str, GraphNode] | None = None
    subgroups: tuple[StratumName, ...] = ()
    intersection: Intersection | None = None  # by default Dunnett's, or Simes's with subgroups
    combination: Combination = "inverse_normal"
    split: Split = "patients"
    weights: tuple[Positive, ...] | None = None
    follow_up: tuple[FollowUp, ...] | None = None
    looks: tuple[Count | LookName, ...] | None = None
    spending: Spending = "obrien_fleming"
    parameter: float | None = None
    spending_time: SpendingTime | None = None  # by default, the weights so far
    stratified: bool = False
    stops: bool | Literal["all"] = True  # when one open arm has won, or all have, or never
    cohorts: tuple[Positive, ...] | None = None

    _adjusts = True

    def prepare(self, plan: Plan) -> "ClosedTest":
        require_comparison(plan)
        checks.require_one_trial(plan)
        named = (node.subgroup for node in (self.graph or {}).values() if node.subgroup)
        checks.require_subgroups(plan, (*self.subgroups, *named))
        procedure = self._make_preparation(plan)
        for series in dict.fromkeys(target.series for target in procedure.targets):
            checks.require_new_evidence(plan, series)
        checks.require_distinct_columns(plan, procedure.targets)
        first = procedure.targets[0].series.endpoint
        require_fit(plan, first, stratified=self.stratified)
        endpoint = self.endpoint if self.endpoints or self.graph else first
        return with_preparation(self, procedure, endpoint=endpoint)

    def _make_preparation(self, plan: Plan) -> Procedure:
        if self.graph is None:
            return self._by_endpoint(plan)
        return self._by_hypothesis(plan, self.graph)

    def _by_endpoint(self, plan: Plan) -> ByEndpoint:
        if self.endpoints is not None and (self.endpoint is not None or not self.endpoints):
            raise ScenarioError(
                "name one endpoint, or give several under endpoints.", at=("endpoints",)
            )
        tests = self.endpoints or {plan.endpoint(self.endpoint, *KINDS): EndpointTest()}
        subgroups = None, *dict.fromkeys(self.subgroups)
        contrasts = tuple(Contrast(arm, each) for arm in plan.arms[1:] for each in subgroups)
        nodes = {}
        for name, test in tests.items():
            with within(*(("endpoints", name) if self.endpoints else ())):
                nodes[name] = self._series(plan, name, test), contrasts
        with within("endpoints"):
            graph = Graph.of(tests, "endpoint")
        intersection = self._intersection(len(contrasts), len(tests))
        return ByEndpoint(self.alpha, graph, targets_of(plan, nodes), intersection)

    def _by_hypothesis(self, plan: Plan, nodes: Mapping[str, GraphNode]) -> ByHypothesis:
        for key in ("endpoints", "subgroups", "intersection"):
            if getattr(self, key) and getattr(self, key) != "bonferroni":
                raise ScenarioError(
                    f"a graph names each hypothesis, and shares alpha by itself. Remove {key}.",
                    at=(key,),
                )
        if not 0 < len(nodes) <= _MOST_NODES:
            problem = f"there are {len(nodes)} hypotheses. Give from 1 to {_MOST_NODES}."
            raise ScenarioError(problem, at=("graph",))
        names: dict[tuple[str, Contrast], str] = {}
        tested: dict[str, tuple[Series, Contrasts]] = {}
        for name, node in nodes.items():
            with within("graph", name):
                endpoint = plan.endpoint(node.endpoint or self.endpoint, *KINDS)
                contrast = Contrast(_arm(plan, node.arm), node.subgroup)
                if (twin := names.setdefault((endpoint, contrast), name)) != name:
                    raise ScenarioError(f"this is the same hypothesis as {twin}. Remove one.")
                tested[name] = self._series(plan, endpoint, node), (contrast,)
        with within("graph"):
            graph = Graph.of(nodes, "hypothesis")
            if not graph.uses_all_alpha:
                raise ScenarioError(
                    f"the shares of alpha add up to {graph.total:g}, and the rest would never be "
                    "used. Make them add up to 1; for a smaller error, lower alpha."
                )
        return ByHypothesis(self.alpha, graph, targets_of(plan, tested))

    def _series(self, plan: Plan, endpoint: str, test: EndpointTest) -> Series:
        keys = ["looks", "weights", "follow_up"]
        if test.spending is None:
            keys += ["spending", "parameter"]
        if not isinstance(test.spending, tuple):  # its own schedule needs no time
            keys.append("spending_time")
        inherited = {key: getattr(self, key) for key in keys if getattr(test, key) is None}
        test = attrs.evolve(test, **inherited)
        series = series_of(plan, endpoint, test, self.split, self.combination, self.alpha)
        with within("cohorts"):
            return series if self.cohorts is None else with_cohorts(plan, series, self.cohorts)

    def _intersection(self, contrasts: int, endpoints: int) -> Intersection:
        if contrasts > 1 and endpoints > 1:
            if self.intersection not in (None, "bonferroni") or self.combination == "fisher":
                raise ScenarioError(
                    "with several endpoints and several arms or subgroups, the error is kept only "
                    "by intersection: bonferroni with combination: inverse_normal. Use those.",
                    at=("combination" if self.combination == "fisher" else "intersection",),
                )
            return "bonferroni"
        if contrasts > _MOST_CONTRASTS:
            raise ScenarioError(
                f"{contrasts} arms and subgroups have too many intersections. Test at most "
                f"{_MOST_CONTRASTS}, or use group_sequential with multiplicity: bonferroni."
            )
        if self.subgroups and contrasts > 2 and self.intersection == "dunnett":
            raise ScenarioError(
                "Dunnett's test fits several arms, or one arm with one subgroup. "
                "Use simes or bonferroni.",
                at=("intersection",),
            )
        if self.cohorts and self.intersection in ("dunnett", "simes"):
            raise ScenarioError(
                "an allocation that adapts makes the correlations random. Use sidak or bonferroni.",
                at=("intersection",),
            )
        if self.cohorts:
            return self.intersection or "sidak"
        # A subgroup's share of the data overstates its correlation if its prognosis differs.
        return self.intersection or ("simes" if self.subgroups else "dunnett")

    def hypotheses(self, plan: Plan) -> Iterator[Hypothesis]:
        """Alpha that is passed on can win a hypothesis at any look after its first test."""
        procedure = self._preparation_for(plan)
        for target in procedure.targets:
            first = min(part.look for part in target.series.parts if part.tested)
            yield Hypothesis(
                target.series.endpoint,
                target.contrast.arm,
                subgroup=target.contrast.subgroup,
                looks=tuple(number for number in plan.asked if number >= first),
                alpha=self.alpha * procedure.graph.total,
                family="closed test",
                by_construction=True,
                cases=procedure.cases(target),
            )

    def _resized_counts(self, plan: Plan, growth: Sequence[Fraction]) -> dict[Path, Any]:
        """Its counts, once each stage has grown by its own factor."""
        key = "endpoints" if self.graph is None else "graph"
        changes: dict[Path, Any] = {}
        for target in self._preparation_for(plan).targets:
            name, series = target.node, target.series
            own = (getattr(self, key) or {}).get(name)
            for field in ("weights", "follow_up"):
                inherits = own is None or getattr(own, field) is None
                if given := getattr(self if inherits else own, field):
                    resize = resized_weights if field == "weights" else resized_follow_up
                    path = (field,) if inherits else (key, name, field)
                    changes[path] = resize(given, series, growth)
        return changes

    def notes(self, plan: Plan) -> list[str]:
        graph, notes = self._preparation_for(plan).graph, []
        if not graph.uses_all_alpha:
            notes.append(
                f"the endpoints' shares of alpha add up to {graph.total:g}, so the family-wise "
                f"error is {self.alpha * graph.total:g}, not {self.alpha:g}. To use all of alpha, "
                "make them add up to 1."
            )
        if not self.cohorts and checks.allocation_adapts(plan):
            notes.append(
                "the allocation adapts to the data, so a stage's pooled Z need not be standard "
                "normal. For a first stage, add cohorts; else check the error by simulation."
            )
        if self.split == "time":
            mend = "Use split: patients, which compares within stages."
            notes += assumptions.changed_ratio(plan, mend)
        return notes

    def decide(self, look: Look) -> Decision:
        return decided(self._preparation_for(look.plan), look, self.stratified, self.stops)

    def describe(self, plan: Plan) -> str | list[str]:
        """One sentence; or for a graph, one more for each hypothesis."""
        procedure = self._preparation_for(plan)
        graph = procedure.graph
        among = listed(plan.arms[1:] if self.graph is None else self.graph)
        if self.subgroups:
            among += f", in everyone and in {listed(self.subgroups)}"
        alpha = self.alpha * graph.total
        told = [f"closed test of {among}", f"family-wise one-sided alpha {alpha:g}"]
        if not graph.uses_all_alpha:
            told[-1] += f", as the shares use only {percent(graph.total)} of {self.alpha:g}"
        if isinstance(procedure, ByEndpoint) and len(procedure.targets) > len(graph.names):
            told.append(f"{procedure.intersection.capitalize()} intersections")
        if any(len(target.series.parts) > 1 for target in procedure.targets):
            name = "Fisher" if self.combination == "fisher" else "inverse-normal"
            told.append(f"{name} combination, split by {self.split}")
        nodes = {target.node: target for target in procedure.targets}.values()
        if self.graph is None:
            return "; ".join(told + [self._describe_endpoint(plan, graph, each) for each in nodes])
        return ["; ".join(told) + ".", *(self._describe_node(plan, graph, each) for each in nodes)]

    def _describe_endpoint(self, plan: Plan, graph: Graph, target: Target) -> str:
        several = len(graph.names) > 1
        told = [graph.in_words(target.node)] if several else []
        alpha, tests = self._levels_in_words(graph, target)
        told += _parts_in_words(plan, target.series)
        told.append(f"with alpha {alpha:g}, {tests}" if several else tests)
        return f"{target.node}: {', '.join(told)}"

    def _describe_node(self, plan: Plan, graph: Graph, target: Target) -> str:
        name, series = target.node, target.series
        alpha, tests = self._levels_in_words(graph, target)
        held = "its own" if share_of(graph, name, frozenset()) else "the most that can reach it"
        told = f"{name} is {series.endpoint} for {target.contrast}. It {graph.in_words(name)}. "
        told += f"With {held}, {alpha:g}, it is won by {tests}"
        return "; ".join([told, *_parts_in_words(plan, series)]) + "."

    def _levels_in_words(self, graph: Graph, target: Target) -> tuple[float, str]:
        """The alpha that it starts with, or else the most that reaches it, and its levels then."""
        name, series = target.node, target.series
        start = share_of(graph, name, frozenset())
        alpha = self.alpha * (start or share_of(graph, name, frozenset(graph.names)))
        bounds = zip(series.parts, levels(series, alpha), strict=True)
        tests = listed(f"{level:.3g} at look {part.look}" for part, level in bounds if part.tested)
        return alpha, f"p below {tests}"


def _parts_in_words(plan: Plan, series: Series) -> list[str]:
    told = []
    if len(series.parts) > 1 and series.combination != "fisher":
        told.append(f"weights {listed(f'{part.weight:.3g}' for part in series.parts)}")
    for part in series.parts:
        if part.cohorts:
            shares = listed(f"{share:.3g}" for share in part.cohorts)
            told.append(f"{plan.stages[part.stage].name} is in cohorts with weights {shares}")
        if part.follow_up:
            told.append(f"{plan.stages[part.stage].name} is followed to {part.follow_up}")
    return told


def _arm(plan: Plan, given: str | None) -> str:
    if given is None and len(plan.arms) > 2:
        raise ScenarioError(f"this could mean {listed(plan.arms[1:])}. Say which, with arm.")
    if given == plan.arms[0]:
        raise ScenarioError(f"'{given}' is the control. Name a treatment arm.", at=("arm",))
    return given or plan.arms[1]

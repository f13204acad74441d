"""A closed combination test of arms, subgroups and endpoints."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

import attrs

from trialsim.contract.decision import Claim, Decision, Value
from trialsim.contract.endpoints import Kind
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import Count, EndpointName, LookName, Positive, StratumName
from trialsim.rules.comparisons import NO_INFORMATION, require_comparison
from trialsim.rules.keys import Alpha
from trialsim.rules.scores import require_fit
from trialsim.rules.seamless.closure import Finding, Intersection, closed, shared_out
from trialsim.rules.seamless.evidence import Evidence, Gatherer, Hypothesis
from trialsim.rules.seamless.fit import (
    require_distinct_columns,
    require_new_evidence,
    require_one_trial,
    require_subgroups,
)
from trialsim.rules.seamless.graph import Graph, share_of
from trialsim.rules.seamless.series import (
    Combination,
    EndpointTest,
    FollowUp,
    Series,
    Split,
    levels,
    series_of,
)
from trialsim.rules.sequential.boundary import Spending

Findings = dict[tuple[str, Hypothesis], Finding]
_MOST_HYPOTHESES = 10  # each one more doubles the intersections


class _Ready(NamedTuple):
    hypotheses: tuple[Hypothesis, ...]
    series: tuple[Series, ...]
    graph: Graph
    intersection: Intersection


@attrs.frozen(kw_only=True)
class ClosedTest:
    """Tests arms, subgroups and endpoints, and keeps the family-wise error after any selection.

    The trial is divided into independent parts, whose p-values are combined with `weights` fixed
    in advance. `alpha` is one-sided. Several `endpoints` form a hierarchy, or a graph.
    """

    alpha: Alpha = 0.025
    endpoint: EndpointName | None = None
    endpoints: Mapping[EndpointName, EndpointTest] | None = None
    subgroups: tuple[StratumName, ...] = ()
    intersection: Intersection | None = None  # by default Dunnett's, or Simes's with subgroups
    combination: Combination = "inverse_normal"
    split: Split = "patients"
    weights: tuple[Positive, ...] | None = None
    follow_up: tuple[FollowUp, ...] | None = None
    looks: tuple[Count | LookName, ...] | None = None
    spending: Spending = "obrien_fleming"
    parameter: float | None = None
    stratified: bool = False
    stops: bool | Literal["all"] = True  # when one open arm has won, or all have, or never
    _ready: _Ready | None = attrs.field(default=None, eq=False, repr=False, alias="_ready")

    def prepare(self, plan: Plan) -> "ClosedTest":
        require_comparison(plan)
        require_one_trial(plan)
        require_subgroups(plan, self.subgroups)
        ready = self._made_ready(plan)
        for series in ready.series:
            require_new_evidence(plan, series)
        require_fit(plan, ready.series[0].endpoint, stratified=self.stratified)
        endpoint = None if self.endpoints else ready.series[0].endpoint
        return attrs.evolve(self, endpoint=endpoint, _ready=ready)

    def _made_ready(self, plan: Plan) -> _Ready:
        if self.endpoints is not None and (self.endpoint is not None or not self.endpoints):
            raise ScenarioError(
                "name one endpoint, or give several under endpoints.", at=("endpoints",)
            )
        tests = self.endpoints or {plan.endpoint(self.endpoint, *get_args(Kind)): EndpointTest()}
        series = []
        for name, test in tests.items():
            with within(*(("endpoints", name) if self.endpoints else ())):
                series.append(
                    series_of(plan, name, self._filled(test), self.split, self.combination)
                )
        with within("endpoints"):
            graph = Graph.of(tests)
        subgroups = None, *dict.fromkeys(self.subgroups)
        hypotheses = tuple(Hypothesis(arm, each) for arm in plan.arms[1:] for each in subgroups)
        require_distinct_columns(plan, list(tests), hypotheses)
        return _Ready(hypotheses, tuple(series), graph, self._intersection(hypotheses, len(tests)))

    def _filled(self, test: EndpointTest) -> EndpointTest:
        keys = ["looks", "weights", "follow_up"]
        keys += ["spending", "parameter"] * (test.spending is None)
        return attrs.evolve(
            test, **{key: getattr(self, key) for key in keys if getattr(test, key) is None}
        )

    def _intersection(self, hypotheses: tuple[Hypothesis, ...], endpoints: int) -> Intersection:
        if len(hypotheses) > 1 and endpoints > 1:
            if self.intersection not in (None, "bonferroni") or self.combination == "fisher":
                raise ScenarioError(
                    "with several endpoints and several arms or subgroups, the error is kept only "
                    "by intersection: bonferroni with combination: inverse_normal. Use those.",
                    at=("combination" if self.combination == "fisher" else "intersection",),
                )
            return "bonferroni"
        if len(hypotheses) > _MOST_HYPOTHESES:
            raise ScenarioError(
                f"{len(hypotheses)} arms and subgroups have too many intersections. Test at most "
                f"{_MOST_HYPOTHESES}, or use group_sequential with multiplicity: bonferroni."
            )
        if self.subgroups and len(hypotheses) > 2 and self.intersection == "dunnett":
            raise ScenarioError(
                "Dunnett's test fits several arms, or one arm with one subgroup. "
                "Use simes or bonferroni.",
                at=("intersection",),
            )
        # A subgroup's share of the data overstates its correlation if its prognosis differs.
        return self.intersection or ("simes" if self.subgroups else "dunnett")

    def decide(self, look: Look) -> Decision:
        plan, ready = look.plan, self._ready or self._made_ready(look.plan)
        gatherer = Gatherer(look, ready.hypotheses, self.stratified)
        labels = {s.endpoint: f"_{s.endpoint}" * (len(ready.series) > 1) for s in ready.series}
        evidence = {s: gatherer.evidence(s, labels[s.endpoint]) for s in ready.series}
        running = [h for h in ready.hypotheses if h.is_open(plan, look.arms, plan.eligible)]
        if not running:  # entry is restricted to a stratum that `subgroups` does not name
            gatherer.flags.add("nothing_to_test")
        findings = self._findings(plan, ready, evidence, running)
        values: dict[str, Value] = {}
        for (endpoint, h), finding in findings.items():
            suffix = labels[endpoint] + h.suffix(plan)
            values[f"p{suffix}"], values[f"level{suffix}"] = finding.p, finding.level
        won = [key for key, finding in findings.items() if finding.rejected]
        if won and _is_blank(look):
            won = []
            gatherer.flags.add(NO_INFORMATION)
        to_come = {
            s.endpoint
            for s, parts in evidence.items()
            if not parts or parts[-1].last + 1 < len(s.parts)
        }
        values |= gatherer.values
        decision = self._verdict(look, ready, running, won, to_come, values)
        if decision.verdict == "futility" and NO_INFORMATION in gatherer.flags and _is_blank(look):
            decision = Decision.proceed(**values)
        for endpoint, h in won:
            decision = decision.claim(endpoint=endpoint, arm=h.arm, subgroup=h.subgroup)
        for flag in sorted(gatherer.flags):
            decision = decision.flag(flag)
        return decision.because(lambda: _told(findings))

    def _findings(
        self,
        plan: Plan,
        ready: _Ready,
        evidence: Mapping[Series, list[Evidence]],
        running: list[Hypothesis],
    ) -> Findings:
        # An arm that was added later is in no part, and is not tested.
        tested = {
            series: [h for h in running if h in parts[-1].z]
            for series, parts in evidence.items()
            if any(series.parts[part.last].tested for part in parts)
        }
        if len(ready.series) > 1:
            return self._through_graph(ready, evidence, tested)
        alpha = self.alpha * ready.graph.shares[0]
        return {
            (s.endpoint, h): finding
            for s, wanted in tested.items()
            for h, finding in closed(
                plan, s, evidence[s], wanted, ready.intersection, alpha
            ).items()
        }

    def _through_graph(
        self,
        ready: _Ready,
        evidence: Mapping[Series, list[Evidence]],
        tested: Mapping[Series, list[Hypothesis]],
    ) -> Findings:
        """Each arm has its own copy of the graph. A win frees alpha, so all are tried again."""
        found: Findings = {}
        won: dict[Hypothesis, frozenset[str]] = dict.fromkeys(ready.hypotheses, frozenset())
        while True:
            before = dict(won)
            rivals = [h for h in ready.hypotheses if len(won[h]) < len(ready.series)]
            for series, wanted in tested.items():
                name = series.endpoint
                for h in (h for h in wanted if name not in won[h]):
                    alpha = self.alpha * share_of(ready.graph, name, won[h])
                    found[name, h] = shared_out(series, evidence[series], h, rivals, alpha)
                    if found[name, h].rejected:
                        won[h] |= {name}
            if won == before:
                return found

    def _verdict(
        self,
        look: Look,
        ready: _Ready,
        running: list[Hypothesis],
        won: list[tuple[str, Hypothesis]],
        to_come: set[str],
        values: dict[str, Value],
    ) -> Decision:
        """It stops once there is nothing more to win: for one hypothesis, or for all."""
        if not self.stops:
            return Decision.proceed(**values)
        gains = {h: frozenset(name for name, winner in won if winner == h) for h in running}
        done = {
            h: not any(share_of(ready.graph, name, gained) for name in to_come - gained)
            for h, gained in gains.items()
        }
        first = self.stops != "all" and any(done[h] and gains[h] for h in running)
        if won and (first or all(done.values())):
            # A win stands at every later look, and must not pass for the final look's own.
            new = [each for each in won if Claim(each[0], *each[1]) not in look.claims]
            return (Decision.success if new or not look.is_final else Decision.proceed)(**values)
        claimed = any(claim.endpoint in ready.graph.endpoints for claim in look.claims)
        if all(done.values()) and not claimed and (to_come or look.is_final):
            return Decision.futility(**values).non_binding()
        return Decision.proceed(**values)

    def describe(self, plan: Plan) -> str:
        ready = self._made_ready(plan)
        among = listed(plan.arms[1:]) + f", in everyone and in {listed(self.subgroups)}" * bool(
            self.subgroups
        )
        told = [f"closed test of {among}", f"family-wise one-sided alpha {self.alpha:g}"]
        if len(ready.hypotheses) > 1:
            told.append(f"{ready.intersection.capitalize()} intersections")
        if any(len(series.parts) > 1 for series in ready.series):
            name = "Fisher" if self.combination == "fisher" else "inverse-normal"
            told.append(f"{name} combination, split by {self.split}")
        return "; ".join(told + [self._describe_series(plan, ready, s) for s in ready.series])

    def _describe_series(self, plan: Plan, ready: _Ready, series: Series) -> str:
        graph, name, told = ready.graph, series.endpoint, []
        if len(ready.series) > 1:
            told.append(graph.told(name))
        if len(series.parts) > 1 and self.combination != "fisher":
            told.append(f"weights {listed(f'{part.weight:.3g}' for part in series.parts)}")
        told += [
            f"{plan.stages[part.stage].name} is followed to {part.follow_up}"
            for part in series.parts
            if part.follow_up
        ]
        start = share_of(graph, name, frozenset())
        alpha = self.alpha * (start or share_of(graph, name, frozenset(graph.endpoints)))
        bounds = zip(series.parts, levels(series, alpha), strict=True)
        tests = listed(f"{level:.3g} at look {part.look}" for part, level in bounds if part.tested)
        told.append(f"{f'with alpha {alpha:g}, ' * (len(ready.series) > 1)}p below {tests}")
        return f"{name}: {', '.join(told)}"


def _is_blank(look: Look) -> bool:
    data = [look.everyone[name] for name in look.plan.endpoints]
    return not any((each.event if hasattr(each, "event") else each.read).any() for each in data)


def _told(findings: Findings) -> str:
    told = [
        f"{endpoint} is {'won' if finding.rejected else 'not won'} for {h}, with an adjusted "
        f"p of {finding.p:.3g} against {finding.level:.3g}"
        for (endpoint, h), finding in findings.items()
    ]
    return "; ".join(told) or "no test is due, or an earlier stage is still being followed"

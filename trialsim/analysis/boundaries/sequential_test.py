"""A group-sequential rule's test, as prepared for one design, and its decision at each look."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from trialsim.analysis import series
from trialsim.analysis.boundaries.adjusted import ComparisonSoFar, columns_by_look
from trialsim.analysis.boundaries.boundary import Boundary, Bounds, next_bounds
from trialsim.analysis.boundaries.effect_scale import EffectScale, inverted_test
from trialsim.analysis.boundaries.foreseen import ZBounds
from trialsim.analysis.boundaries.spending import months_spent
from trialsim.analysis.comparisons import columns
from trialsim.analysis.conclusions import conclude
from trialsim.analysis.scores import Score, score, z_against
from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision, Value
from trialsim.contract.hypotheses import RecordedTest, Z
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.stats.sequential.inference import LookStatistics, with_futility


class BoundColumns(NamedTuple):
    """Where one arm's bounds are recorded, and from where its later looks read them."""

    names: tuple[str, ...]
    read: Callable[[Mapping[str, Any]], tuple[Any, ...]]
    harm: str

    @staticmethod
    def of(fields: tuple[str, ...], suffix: str) -> "BoundColumns":
        names = tuple(name + suffix for name in fields)
        return BoundColumns(names, operator.itemgetter(*names), f"harm{suffix}")


@attrs.frozen(kw_only=True, eq=False)
class SequentialTest:
    """Holds what is the same in every trial of a design, and decides each look from it."""

    plan: Plan  # before any amendment
    endpoint: str
    options: Mapping[str, Any]  # of `score`
    boundaries: Mapping[int, Boundary]  # by look
    columns: Mapping[str, BoundColumns]  # by arm
    alpha: float  # on the side of benefit
    margin: float | None
    several_arms: bool
    arms_share_alpha: bool
    follows_resizing: bool  # the planned size is the last look's, as amended
    weighted: bool
    two_sided: bool
    binding: bool
    stops: bool

    def decide(self, look: Look) -> Decision:
        plan, number = look.plan, look.number
        boundary = self.boundaries[number]
        spending, looks, planned = boundary.spending, boundary.looks, boundary.planned
        if plan.looks is not self.plan.looks or plan.stages is not self.plan.stages:
            planned = self.planned_size(plan, boundary)
        alpha = self.alpha_of_arm(plan) if self.arms_share_alpha else self.alpha
        months = months_spent(look) if spending.calendar else 0.0
        values: dict[str, Value] = {}
        tests: tuple[RecordedTest, ...] = ()
        zs, overspent = {}, False
        for arm in look.data.patients.arms[1:]:
            names, read, harm = self.columns[arm]
            found = self.score(look, look.concurrent(arm), values)
            size, own_planned = found.size, planned
            if self.several_arms:
                size = series.size_of(look.data, plan, self.endpoint)
                own_planned = planned and round(planned * series.pair_share(plan, arm))
            # A weighted score's variance does not grow in step with the events.
            information = found.information if self.weighted else found.size
            held = [
                read(earlier.values)
                for earlier in look.history
                if earlier.number in looks and names[0] in earlier.values
            ]
            time = spending.time(number, size, planned, months)
            bounds = next_bounds(
                boundary, alpha, tuple(held), number, time, information, own_planned
            )
            if not found.informative:  # later binding bounds must know that it stopped no trial
                bounds = bounds._replace(futility_bound=None)
            values |= zip(names, bounds, strict=False)
            _, spent, bound, futility, _ = bounds
            if self.two_sided:
                values[harm] = found.z < -bound
                if number != looks[-1] and (futility is None or futility < -bound):
                    futility = -bound
            test = RecordedTest(
                Z,
                found.z if found.informative else None,
                bound,
                futility,
                self.endpoint,
                arm,
                None,
                self.margin,
                found.patients,
                found.events,
                found.readings,
                found.effect_information,
            )
            tests += (test,)
            zs[arm], overspent = found.z, overspent or spent > alpha
        if self.several_arms or not tests:
            values |= columns(look, "z", zs)
        else:
            values["z"] = found.z
        binding = self.binding or (self.two_sided and _only_harm(tests))
        decision = conclude(look, tests, values, stops=self.stops, binding=binding)
        # An arm that joins late shrinks every share, and the others may have spent more already.
        if overspent:
            return decision.flag("alpha_overspent")
        if self.several_arms and not self.arms_share_alpha and series.unforeseen_arms(look):
            return decision.flag("unadjusted_arms")
        return decision

    def score(self, look: Look, pair: Cut, values: dict[str, Value]) -> Score:
        """An arm's statistic. A subclass may add its own columns to `values`."""
        return score(pair, look.plan, self.endpoint, **self.options)

    def alpha_of_arm(self, plan: Plan) -> float:
        """The whole alpha of one comparison, on the side of benefit."""
        return self.alpha / len(plan.compared_arms) if self.arms_share_alpha else self.alpha

    def planned_size(self, plan: Plan, boundary: Boundary) -> int | None:
        """The size at which the errors are all spent, under a plan that may have been amended."""
        if not self.follows_resizing:
            return boundary.planned
        return series.final_size(plan, boundary.looks[-1], self.endpoint)

    def z_bounds(self, plan: Plan, sizes: Mapping[int, int]) -> ZBounds:
        """The bounds at looks of these sizes, solved in turn just as `decide` solves them."""
        held: list[Bounds] = []
        found: ZBounds = {}
        for number, size in sizes.items():
            boundary = self.boundaries[number]
            planned, alpha = self.planned_size(plan, boundary), self.alpha_of_arm(plan)
            time = boundary.spending.time(number, size, planned)
            bounds = next_bounds(boundary, alpha, tuple(held), number, time, size, planned)
            stops = [bounds.futility_bound, -bounds.bound if self.two_sided else None]
            found[number] = bounds.bound, max((z for z in stops if z is not None), default=None)
            held.append(bounds)
        return found

    def comparisons(self, look: Look, decision: Decision) -> Iterator[ComparisonSoFar]:
        """Each arm's looks up to this decision, from the columns that every release records."""
        for claim, rows in columns_by_look(look, decision):
            pair, looks = look.concurrent(str(claim.arm)), {}
            for number, row in rows.items():
                size = row["information"]
                analysis = LookStatistics(size, math.sqrt(size), row["z"], row["bound"])
                futility = row["futility_bound"]
                looks[number] = with_futility(analysis, futility, self.binding, self.two_sided)
            yield ComparisonSoFar(
                claim=claim,
                looks=looks,
                alpha=self.alpha_of_arm(look.plan),
                scale=self._effect_scale(pair, look.plan),
                two_sided=self.two_sided,
            )

    def _effect_scale(self, pair: Cut, plan: Plan) -> EffectScale | None:
        found = score(pair, plan, self.endpoint, **self.options)
        if found.effect_information is None:
            return None
        options = {key: value for key, value in self.options.items() if key != "margin"}
        z_at = z_against(pair, plan, self.endpoint, **options)
        about = plan.endpoints[self.endpoint]
        return inverted_test(about, self.margin, z_at, found.size, found.effect_information)


def _only_harm(tests: tuple[RecordedTest, ...]) -> bool:
    """A stop for harm is a rejection, not advice that a run may ignore."""
    return all((test.value or 0) < -(test.bound or 0) for test in tests if test.fails)

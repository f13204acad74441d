"""Goes on in everyone, or in a subgroup alone, or stops."""

import math

import attrs

from trialsim.analysis.comparisons import NO_INFORMATION, require_comparison
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints
from trialsim.contract.units import EndpointName, StratumName
from trialsim.rules.confirming.group_sequential import GroupSequential
from trialsim.rules.selection.benefit import Scale, benefit_test, in_words, ratio_for_log


@attrs.frozen(kw_only=True)
class Enrich(ReadsEndpoints):
    """Restricts entry to a subgroup if the other patients' benefit is below `others_below`.

    If the subgroup's own is then below `futility`, it stops. With several open arms, each
    population is judged by its best. Test afterwards with `closed_test` and its `subgroups`.
    """

    subgroup: StratumName
    others_below: float
    futility: float | None = None
    endpoint: EndpointName | None = None
    scale: Scale = "z"
    binding: bool = False

    def prepare(self, plan: Plan) -> "Enrich":
        require_comparison(plan)
        if len(plan.strata) < 2:
            raise ScenarioError(
                "a subgroup is one of two or more strata. Add them, as in "
                "strata: {positive: 0.4, negative: 0.6}.",
                at=("subgroup",),
            )
        for number in plan.asked:
            if not plan.look(number).ends_stage or number == len(plan.looks):
                raise ScenarioError(
                    f"this chooses who enters the next stage, and look {number} starts none. "
                    "Give the rule to the last look of an earlier stage."
                )
        return attrs.evolve(self, endpoint=self._endpoint(plan))

    def notes(self, plan: Plan) -> list[str]:
        notes = [
            f"{doubt} For a hazard ratio of 0.8, write 0.223."
            for key, bound in (("others_below", self.others_below), ("futility", self.futility))
            if (doubt := ratio_for_log(plan, self._endpoint(plan), self.scale, key, bound or 0))
        ]
        later = (r for look in plan.looks[plan.asked[0] :] for r in plan.rules_at(look.number))
        if any(isinstance(rule, GroupSequential) for rule in later):
            notes.append(
                "group_sequential claims a benefit in everyone, even after entry is restricted "
                f"to {self.subgroup}. Use closed_test with subgroups: [{self.subgroup}]."
            )
        return notes

    def _endpoint(self, plan: Plan) -> str:
        return self.endpoint or plan.endpoint(None, *KINDS)

    def decide(self, look: Look) -> Decision:
        own, rest = self._tests(look, inside=True), self._tests(look, inside=False)
        inside, others = _best(own), _best(rest)
        restricted = look.plan.eligible == (self.subgroup,)
        enriches = restricted or (others is not None and others < self.others_below)
        values = {"subgroup_benefit": inside, "others_benefit": others, "enriched": enriches}
        futility = -math.inf if self.futility is None else self.futility
        if not enriches:
            decision, why = Decision.proceed(**values), "the others may benefit too"
        elif inside is not None and inside < futility:
            decision, why = Decision.futility(**values), "neither group shows enough benefit"
            decision = decision if self.binding else decision.non_binding()
        else:
            decision, why = Decision.proceed(**values), "the others show too little benefit"
        if enriches and not restricted:
            decision = decision.restrict(self.subgroup)
        if inside is None or others is None:
            decision = decision.flag(NO_INFORMATION)
        return decision.record(*own, *rest).because(why)

    def _tests(self, look: Look, *, inside: bool) -> list[RecordedTest]:
        """Of each open arm, in the subgroup or in the others."""
        plan, endpoint, tests = look.plan, self._endpoint(look.plan), []
        rest = [name for name in plan.strata if name != self.subgroup]
        for arm in look.arms[1:]:
            pair = look.concurrent(arm)
            pair = pair.where((pair.stratum == list(plan.strata).index(self.subgroup)) == inside)
            futility = self.futility if inside else self.others_below
            test = benefit_test(pair, plan, endpoint, self.scale, futility)
            tests.append(test._replace(subgroup=self.subgroup if inside else listed(rest)))
        return tests

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        told = (
            f"restricts entry to {self.subgroup} if the others' "
            f"{in_words(plan, self._endpoint(plan), self.scale)} is below {self.others_below:g}"
        )
        if self.futility is None:
            return told
        stop = "stops" if self.binding else "stops (non-binding)"
        return f"{told}, and {stop} if that of {self.subgroup} is also below {self.futility:g}"


def _best(tests: list[RecordedTest]) -> float | None:
    return max((test.value for test in tests if test.value is not None), default=None)

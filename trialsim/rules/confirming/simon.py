"""Simon's two-stage rule for the response rate of a single arm."""

from typing import NamedTuple

import attrs

from trialsim.analysis import series
from trialsim.analysis.comparisons import NO_INFORMATION, require_unblinded
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, with_preparation
from trialsim.contract.triggers import walk
from trialsim.contract.units import EndpointName, Probability, ScaledSize
from trialsim.stats.sequential.simon import simon_chances


class TwoStages(NamedTuple):
    """What the design's looks and arms make of the rule."""

    endpoint: str
    arm: str
    n1: int
    n: int
    margin: float | None  # p0, unless the scenario has a control to stand for that


@attrs.frozen(kw_only=True)
class Simon(PreparingRule[TwoStages]):
    """Stops a single arm with `r1` or fewer responses, and passes it with more than `r` in all.

    Its two looks give the sizes n1 and n. Passing is success at the program's last look, and
    before that starts the next stage without a claim.
    """

    p0: Probability  # the rate under the null hypothesis
    r1: ScaledSize
    r: ScaledSize
    p1: Probability | None = None  # a rate at which to state the power
    endpoint: EndpointName | None = None

    @property
    def margin(self) -> float | None:
        """What its claim exceeds: p0, unless the scenario has a control to stand for that."""
        return self._preparation.margin if self._preparation else None

    def prepare(self, plan: Plan) -> "Simon":
        return with_preparation(self, self._make_preparation(plan))

    def decide(self, look: Look) -> Decision:
        endpoint, arm, n1, n, margin = self._preparation_for(look.plan)
        data, interim = look.data[endpoint], look.number == look.plan.asked[0]
        code = look.arms.index(arm) if arm in look.arms else -1
        # Late reports can add to a cut, and the bounds are for exactly n1 and n.
        read = data.value[data.read & (data.arm == code)][: n1 if interim else n]
        responses, patients = int(read.sum()), len(read)
        values = {"responses": responses, "evaluated": patients}
        if not patients:
            decision = (Decision.proceed if interim else Decision.inconclusive)(**values)
            return decision.flag(NO_INFORMATION).because("nobody has been read")
        # Alpha relies on the first stage's stop, so that applies even if its look was skipped.
        first = int(read[:n1].sum())
        test = RecordedTest(
            "responses",
            responses,
            endpoint=endpoint,
            arm=arm,
            margin=margin,
            patients=patients,
            readings=patients,
        )
        if first <= self.r1 and (interim or not look.history):
            told = f"{first} of the first {min(patients, n1)} responded, not more than {self.r1}"
            test = test._replace(value=first, futility=self.r1 + 1)
            decision = Decision.futility(**values).record(test).because(told)
        else:
            bound = self.r1 if interim else self.r
            more = "more" if responses > bound else "not more"
            told = f"{responses} of {patients} responded, {more} than"
            verdict = self._verdict(look, interim, responses, values)
            test = test._replace(futility=self.r1 + 1) if interim else test._replace(bound=self.r)
            decision = verdict.record(test).because(f"{told} {bound}")
        return decision.flag("too_few_read") if patients < (n1 if interim else n) else decision

    def _verdict(
        self, look: Look, interim: bool, responses: int, values: dict[str, int]
    ) -> Decision:
        if interim:
            return Decision.proceed(**values)
        if responses <= self.r:
            return Decision.futility(**values)
        if not look.is_final:
            return Decision.advance(**values)
        endpoint, arm, *_, margin = self._preparation_for(look.plan)
        return Decision.success(**values).claim(endpoint=endpoint, arm=arm, margin=margin)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        if plan.asked[-1] < len(plan.looks):
            return []
        endpoint, arm, n1, n, margin = self._preparation_for(plan)
        alpha, _ = simon_chances(self.r1, n1, self.r, n, self.p0)
        claimed = Hypothesis(endpoint, arm, margin=margin, looks=plan.asked[-1:])
        # Beside a control, the claim is to beat that, and its rate need not be p0.
        exact = margin is not None and 0 < alpha < 1
        return [attrs.evolve(claimed, alpha=alpha, by_construction=True) if exact else claimed]

    def describe(self, plan: Plan) -> str:
        endpoint, arm, n1, n, _ = self._preparation_for(plan)
        alpha, stop = simon_chances(self.r1, n1, self.r, n, self.p0)
        told = (
            f"Simon's design for {endpoint} on {arm}: stops with at most {self.r1} of {n1}, and "
            f"passes with more than {self.r} of {n}; at a rate of {self.p0:g}, alpha is "
            f"{alpha:.4f} and {stop:.0%} stop early"
        )
        if self.p1 is None:
            return told
        power, _ = simon_chances(self.r1, n1, self.r, n, self.p1)
        return f"{told}; at {self.p1:g}, power is {power:.3f}"

    def _make_preparation(self, plan: Plan) -> TwoStages:
        require_unblinded(plan)
        endpoint = plan.endpoint(self.endpoint, "binary")
        if not plan.endpoints[endpoint].higher_is_better:
            raise ScenarioError(
                f"this rule counts responses, and lower is better for '{endpoint}'. Model the "
                "good outcome instead."
            )
        if len(plan.asked) != 2 or series.series_of(plan, plan.asked[0]) != plan.asked:
            raise ScenarioError(
                "this rule needs two looks, of which the second analyses the first one's patients "
                "too. Write them as looks: [{readings: 10}, {readings: 29}]."
            )
        n1, n = (_size(plan, number, endpoint) for number in plan.asked)
        if n1 >= n:
            raise ScenarioError(f"its looks read {n1} and then {n} patients. Add to the second.")
        for key, bound, size in (("r1", self.r1, n1), ("r", self.r, n)):
            if bound >= size:
                raise ScenarioError(
                    f"more than {bound} of {size} can never respond. Lower it.", at=(key,)
                )
        if self.r < self.r1:
            raise ScenarioError(
                f"r counts both stages, so it cannot be below r1 ({self.r1}). Raise it.", at=("r",)
            )
        if self.p1 is not None and self.p1 <= self.p0:
            raise ScenarioError(f"this is not above p0 ({self.p0:g}). Raise it.", at=("p1",))
        return TwoStages(endpoint, _only_arm(plan), n1, n, self.p0 if len(plan.arms) == 1 else None)


def _size(plan: Plan, number: int, endpoint: str) -> int:
    look = plan.look(number)
    analysed = {plan.stages[stage].name for stage in plan.stages[look.stage].analysed}
    for path, part in walk(look.trigger):
        is_partial = part.strata or part.regions or "after" in path
        if part.readings and part.endpoint == endpoint and not is_partial:
            if part.stages and set(part.stages) != analysed:
                raise ScenarioError(
                    f"look {number} counts readings in {listed(part.stages)} alone, and the "
                    "bounds are for all patients so far. Remove stages, and count them all."
                )
            return part.readings
    if not look.ends_stage:
        raise ScenarioError(
            f"look {number} does not say how many patients it reads. Give it readings."
        )
    return series.final_size(plan, number, endpoint) or 0


def _only_arm(plan: Plan) -> str:
    """The one that takes patients in the stages that the rule analyses."""
    analysed = plan.stages[plan.look(plan.asked[-1]).stage].analysed
    weights, taking = plan.allocations[0].weights, set[str]()
    for number, stage in enumerate(plan.stages[: analysed.stop]):
        weights = stage.allocation or weights
        taking |= {arm for arm, weight in weights.items() if weight and number in analysed}
    if len(taking) > 1 or (len(plan.arms) > 1 and plan.arms[0] in taking):
        raise ScenarioError(
            f"this rule judges one treatment, and patients go to {listed(sorted(taking))}. "
            "List one arm, or give the others an allocation of 0."
        )
    return taking.pop()

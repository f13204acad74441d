"""The sponsor's probability of success as a trial goes on (Rufibach, Jordan and Abt 2016)."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import attrs

from trialsim.analysis import series
from trialsim.analysis.comparisons import NO_INFORMATION, require_unblinded
from trialsim.analysis.keys import Probabilities, at_look, require_one_a_look
from trialsim.analysis.scores import score
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, with_preparation
from trialsim.rules.programs.effect_belief import EffectBelief, Studies, WrittenPrior
from trialsim.rules.programs.pivotal import Pivotal, Progress, Zs
from trialsim.stats.programs.assurance import CannotPass, Prospect
from trialsim.stats.programs.effect_priors import EffectPrior, after

_BLINDED_COLUMNS = ("passing", "at_efficacy", "at_futility")


class SponsorView(NamedTuple):
    """The trial as its protocol describes it, and what the sponsor believes of the effect."""

    pivotal: Pivotal
    belief: EffectBelief

    def prospect(
        self,
        plan: Plan,
        month: float,
        held: Mapping[int, int],
        since: int,
        hazard_ratio: float | None = None,
    ) -> Prospect | None:
        """In a month after look `since`, with these events at the looks that were passed."""
        pivotal, belief = self
        progress = pivotal.progress(plan, held, since=since)
        latest = max((each.month for each in belief.evidence if each.month <= month), default=-1)
        if hazard_ratio is None:
            return _blinded_prospect(belief, latest, pivotal.sign, progress)
        return _prospect(
            belief, latest, pivotal.sign, progress, pivotal.sign * math.log(hazard_ratio)
        )


@attrs.frozen(kw_only=True)
class ProbabilityOfSuccess(PreparingRule[SponsorView]):
    """The chance that the trial succeeds, as a blinded sponsor judges it; may stop for futility.

    The sponsor knows its `prior`, the `evidence` that has come, the protocol's bounds, the pooled
    events, and that the trial goes on. At a DSMB's look the value is that if the trial passes it.
    With `disclosed`, the interim estimate is known too.
    """

    prior: WrittenPrior
    evidence: Studies = ()
    futility: Probabilities = None  # stop below this
    binding: bool = False  # whether a run must obey that stop
    disclosed: bool = False
    efficacy_z: Zs | None = None  # in place of the bounds of the design's own test
    futility_z: Zs | None = None

    @property
    def keyword(self) -> str | None:
        """The column that scores it as an observer. Blinded, it cannot tell trials apart."""
        return "probability" if self.disclosed else None

    def prepare(self, plan: Plan) -> Self:
        return with_preparation(self, self._make_preparation(plan))

    def _make_preparation(self, plan: Plan) -> SponsorView:
        if self.disclosed:
            require_unblinded(plan)
        belief = EffectBelief(prior=self.prior, evidence=self.evidence)
        pivotal = Pivotal.of(plan, self.efficacy_z, self.futility_z, self._can_ignore)
        require_one_a_look(self.futility, "futility", plan)
        for number in plan.asked:
            if number < pivotal.looks[-1]:
                self._require_to_come_last(plan, number)
        return SponsorView(pivotal, belief)

    def _can_ignore(self, rule: Any) -> bool:
        """Whether passing this rule tells the sponsor nothing that it does not know."""
        if not isinstance(rule, ProbabilityOfSuccess):
            return False
        return rule == self or rule.futility is None or not rule.disclosed

    def _require_to_come_last(self, plan: Plan, number: int) -> None:
        """The first stop in a list wins, and this one supposes that the test has let it go on."""
        look = plan.look(number)
        if look.blinded or at_look(self.futility, plan, number) is None:
            return
        for rule, following in itertools.pairwise(plan.rules_at(number)):
            mine = isinstance(rule, ProbabilityOfSuccess) and rule == self
            if mine and not isinstance(following, ProbabilityOfSuccess):
                raise ScenarioError(
                    "its stop could overrule a success at the same look. List it after the test."
                )

    def decide(self, look: Look) -> Decision:
        plan, number = look.plan, look.number
        view = self._preparation_for(plan)
        pivotal = view.pivotal
        more = ("hazard_ratio",) if self.disclosed else _BLINDED_COLUMNS
        values = dict.fromkeys(("probability", *more))
        if number >= pivotal.looks[-1] or (self.disclosed and number not in pivotal.looks):
            return Decision.proceed(**values)
        held = {e.number: e.events or 0 for e in look.earlier if e.number in pivotal.looks}
        if number in pivotal.looks:
            held[number] = series.size_of(look.data, plan, pivotal.endpoint)
        if self.disclosed:
            values["hazard_ratio"] = _hazard_ratio(look, pivotal)
            if values["hazard_ratio"] is None:
                return Decision.proceed(**values).flag(NO_INFORMATION)
        found = view.prospect(plan, look.cutoff, held, number, values.get("hazard_ratio"))
        if found is None:
            return Decision.proceed(**values).because("under the prior, no trial passes this look")
        values["probability"] = chance = found.probability
        if not self.disclosed:
            values |= zip(_BLINDED_COLUMNS, (found.passing, *found.at_bounds), strict=True)
        threshold = at_look(self.futility, plan, number)
        test = RecordedTest("probability", chance, None, threshold, pivotal.endpoint, plan.arms[1])
        if not test.fails:
            return Decision.proceed(**values).record(test)
        stop = Decision.futility(**values).record(test)
        stop = stop.because(f"{chance:.3f} is below {threshold:g}")
        return stop if self.binding else stop.non_binding()

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        view = self._preparation_for(plan)
        pivotal, belief = view
        who = "with the interim estimates" if self.disclosed else "of a blinded sponsor"
        told = [f"probability of success on {pivotal.endpoint}, {who}", f"prior {belief}"]
        months = sorted({each.month for each in belief.evidence})
        for month in (-1.0, *months):
            found = view.prospect(plan, month, {}, 0)
            assert found is not None
            when = "at first" if month < 0 else f"with the evidence of month {month:g}"
            told.append(f"{found.probability:.3f} {when}")
        held = {}
        for number in () if self.disclosed else pivotal.looks[:-1]:
            held[number] = plan.look(number).target("events", pivotal.endpoint) or 0
            if found := view.prospect(plan, math.inf, held, number):
                told.append(f"{found.probability:.3f} if it then passes look {number}")
        if plan.look(pivotal.looks[0]).stage:
            told.append("it learns nothing from the earlier stages")
        stops = {n: at_look(self.futility, plan, n) for n in plan.asked if n < pivotal.looks[-1]}
        if shown := [f"{below:g} at look {n}" for n, below in stops.items() if below is not None]:
            told.append(f"futility below {', '.join(shown)}")
        return "; ".join(told)


def _hazard_ratio(look: Look, pivotal: Pivotal) -> float | None:
    """From the log-rank Z, so that it stands against the bounds just as that does."""
    test = score(look.data, look.plan, pivotal.endpoint, **pivotal.options)
    if not test.informative:
        return None
    share, margin = pivotal.allocation(look.plan), pivotal.options["margin"]
    return math.exp(pivotal.sign * pivotal.log_hazard_ratio(test.z, test.size, share, margin))


def _prospect(
    belief: EffectBelief,
    month: float,
    sign: float,
    progress: Progress,
    estimate: float | None = None,
) -> Prospect | None:
    prior = _prior(belief, month, sign)
    try:
        return Prospect(first_prior=prior, **progress._asdict(), estimate=estimate)
    except CannotPass:
        return None


@functools.lru_cache(maxsize=256)
def _prior(belief: EffectBelief, month: float, sign: float) -> EffectPrior:
    return after(belief.first(sign), belief.known(month, sign))


# Blinded, all trials with the same counts of events have the same prospect.
_blinded_prospect = functools.lru_cache(maxsize=4096)(_prospect)

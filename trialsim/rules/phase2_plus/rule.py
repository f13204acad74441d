"""The probabilities of success of the phase 2+ program (Götte, Xiong, Kirchner and Kieser)."""

import math
from typing import ClassVar, Literal, NamedTuple, Self

import attrs
import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import

from trialsim.analysis.comparisons import recorded, with_schoenfeld
from trialsim.analysis.keys import Alpha, Draws, Probabilities
from trialsim.analysis.prediction import completion
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Hypothesis, RecordedTest, Z
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, with_preparation
from trialsim.contract.units import EndpointName
from trialsim.rules.phase2_plus.class_model import ClassModel, ClassPrior
from trialsim.stats import analyse_completions, cox
from trialsim.stats.normal import critical_value
from trialsim.stats.survival import class_imputation
from trialsim.stats.survival.class_imputation import ClassBeliefs, Followed
from trialsim.stats.survival.completions import Completions

_LIVE_DRAWS = 20_000  # a real trial's probability then has a Monte Carlo error under 0.004


class Imputation(NamedTuple):
    """Which survival times are completed, from what model, and how often."""

    endpoint: str
    model: ClassModel | None  # None for the plain method
    draws: int


@attrs.frozen(kw_only=True)
class Phase2Plus(ThresholdRule, PreparingRule[Imputation]):
    """Stops a program when the probability that its phase III succeeds is at most `futility`.

    Phase III is the last stage, and phase II is all before it. Unfinished survival times are
    simulated from each patient's arm and response class. At the final look the rule makes the
    test that it has been predicting: Cox's Wald test at `alpha`, on phase III alone.
    """

    futility: Probabilities = None
    prior: ClassPrior | None = None
    alpha: Alpha = 0.025
    draws: Draws = 200  # completions; a real trial is decided on at least 20,000
    method: Literal["classes", "plain"] = "classes"  # plain needs no prior
    hazards: Literal["shared", "per_patient"] = "shared"  # how often each is drawn
    fit: Literal["final_test", "pooled"] = "final_test"  # of a running trial
    before_entry: Literal["future", "running"] = "future"  # into phase III
    unclassified: Literal["draw_class", "arm_alone"] = "draw_class"  # with no class yet
    reading: EndpointName | None = None  # the class, from 0

    keyword: ClassVar[str] = "probability"

    def prepare(self, plan: Plan) -> Self:
        how = self._make_preparation(plan)
        return with_preparation(self, how, endpoint=how.endpoint, draws=how.draws)

    def _make_preparation(self, plan: Plan) -> Imputation:
        endpoint = plan.endpoint(self.endpoint, "survival")
        ThresholdRule.prepare(self, plan)
        _check_program(plan, endpoint)
        self._check_keys(plan)
        model = None if self.prior is None else ClassModel.of(plan, self.prior, self.reading)
        draws = max(self.draws, _LIVE_DRAWS) if plan.live else self.draws
        return Imputation(endpoint, model, draws)

    def _check_keys(self, plan: Plan) -> None:
        if self.success is not None:
            raise ScenarioError(
                "only the final test can succeed, and alpha sets its level. Remove success.",
                at=("success",),
            )
        if (self.prior is None) != (self.method == "plain"):
            raise ScenarioError(
                "give a prior, as in {median: [8, 11, 16], exposure: 5 months}, or else "
                "method: plain, which takes none."
            )
        if self.method != "plain":
            return
        for look in map(plan.look, plan.asked):
            if look.stage == len(plan.stages) - 1 and not look.ends_stage:
                raise ScenarioError(
                    f"the plain method reads only phase II, and look {look.number} is in phase "
                    "III. Remove that look, or give it a rule of its own.",
                    at=("method",),
                )

    def thresholds(self, plan: Plan, number: int) -> tuple[float | None, float | None]:
        if number == len(plan.looks):
            return 0.5, None  # the probability is 1 or 0 by then
        futility = super().thresholds(plan, number)[1]
        # A share of the completions can equal the boundary, and that too is a stop.
        return None, None if futility is None else math.nextafter(futility, math.inf)

    def measure(self, look: Look) -> float | None:
        how = self._preparation_for(look.plan)
        in_phase3 = look.everyone.stage == len(look.plan.stages) - 1
        if look.is_final or how.model is None:
            life = look.everyone.where(in_phase3 if look.is_final else ~in_phase3)[how.endpoint]
            fit = cox(life.time, life.event, life.arm)
            if look.is_final:
                return float(fit.z > critical_value(self.alpha)) if fit.estimable else None
            return self._of_future_trial(look.plan, how, np.array([fit.log_hr]), np.array([fit.se]))
        patients = how.model.followed(look.everyone, how.endpoint)
        beliefs = how.model.beliefs(patients, ~in_phase3, self.unclassified == "arm_alone")
        started = look.plan.stage == len(look.plan.stages) - 1
        if in_phase3.any() or (started and self.before_entry == "running"):
            return self._of_running_trial(look, how, patients, beliefs)
        if not len(patients.arm):
            return None
        fits = self._fits(look, how.draws, patients, beliefs, np.zeros(len(patients.arm)))
        return self._of_future_trial(look.plan, how, fits.log_hr, fits.se)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        """Phase III's patients are new, so no stop before it raises the error."""
        if plan.asked[-1] < len(plan.looks):
            return []
        claimed = Hypothesis(plan.endpoint(self.endpoint, "survival"), plan.arms[1])
        return [
            attrs.evolve(claimed, looks=plan.asked[-1:], alpha=self.alpha, by_construction=True)
        ]

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        test = super()._test_record(pair, value)
        if not pair.is_final:
            return test
        endpoint = pair.plan.endpoint(self.endpoint, "survival")
        phase3 = pair.everyone.where(pair.everyone.stage == len(pair.plan.stages) - 1)
        life = phase3[endpoint]
        z = None if value is None else cox(life.time, life.event, life.arm).z
        final = with_schoenfeld(
            recorded(phase3, endpoint, Z, z, critical_value(self.alpha)), phase3
        )
        return final if final.passes == test.passes else test  # a subclass may measure otherwise

    def _of_future_trial(
        self, plan: Plan, how: Imputation, log_hr: Floats, se: Floats
    ) -> float | None:
        """The mean, over Cox fits of phase II, of the power that each gives a new trial."""
        estimable = se < math.inf
        if not estimable.any():
            return None
        final_se = _final_se(plan, how.endpoint)
        lead = np.where(estimable, -log_hr - critical_value(self.alpha) * final_se, 0)
        return float(scipy.special.ndtr(lead / np.hypot(final_se, se)).mean())

    def _of_running_trial(
        self, look: Look, how: Imputation, patients: Followed, beliefs: ClassBeliefs
    ) -> float | None:
        """The share of the completed trials that are significant."""
        plan, life = look.plan, look.everyone[how.endpoint]
        end = completion.ending(plan, plan.stage, how.endpoint)
        coming = completion.future(look, end)
        entry = completion.lagging_entries(look, life, patients.time, coming)
        patients = patients.joined_by(coming.arm)
        rows = np.ones(len(entry), np.bool_)
        events, date = None, None
        if self.fit == "final_test":
            rows[: len(life.stage)] = life.stage == plan.stage
            events, date = end.target, coming.month if coming.month < math.inf else None
        if not rows.any() or not len(life.stage):
            return None
        fits = self._fits(look, how.draws, patients.where(rows), beliefs, entry[rows], events, date)
        if np.isinf(fits.se).all():
            return None
        return int(np.count_nonzero(fits.z > critical_value(self.alpha))) / how.draws

    def _fits(
        self,
        look: Look,
        draws: int,
        patients: Followed,
        beliefs: ClassBeliefs,
        entry: Floats,
        events: int | None = None,
        date: float | None = None,
    ) -> Completions:
        rng, size, fits = completion.quick_rng(look), completion.batch_size(len(entry)), []
        for done in range(0, draws, size):
            count, shared = min(size, draws - done), self.hazards == "shared"
            time, event = class_imputation.completions(patients, beliefs, count, rng, shared=shared)
            trials = entry, time, event, patients.arm
            fits.append(analyse_completions(*trials, events=events, date=date, test="cox"))
        return Completions._make(map(np.concatenate, zip(*fits, strict=True)))

    def notes(self, plan: Plan) -> list[str]:
        final, listing = len(plan.looks), isinstance(self.futility, tuple | list)
        if listing and final in plan.asked and super().thresholds(plan, final)[1] is not None:
            return [f"look {final} is the final test, so the last futility boundary is not used."]
        return []

    def describe(self, plan: Plan) -> str:
        endpoint, model, draws = self._preparation_for(plan)
        how = "a plain Cox fit of phase II"
        if model is not None:
            hazards = "shared hazards" if self.hazards == "shared" else "hazards for each patient"
            how = f"{draws} completions by arm and {model.reading}, with {hazards}"
            if self.fit == "pooled":
                how += ", both phases fitted together"
        told = [
            f"probability that phase III ends with a Cox Z of {endpoint} above "
            f"{critical_value(self.alpha):.3f}, from {how}"
        ]
        interims = (number for number in plan.asked if number < len(plan.looks))
        bounds = {number: ThresholdRule.thresholds(self, plan, number)[1] for number in interims}
        stops = [f"{bound:g} at look {k}" for k, bound in bounds.items() if bound is not None]
        if stops:
            told.append(f"futility at or below {listed(stops)}")
        if len(plan.looks) in plan.asked:
            told.append(f"look {len(plan.looks)} makes that test")
        return "; ".join(told)


def _final_se(plan: Plan, endpoint: str) -> float:
    """Schoenfeld's standard error of phase III's log hazard ratio."""
    later = [stage.allocation for stage in plan.stages[plan.stage + 1 :] if stage.allocation]
    control, treatment = ([plan.allocation, *later][-1][arm] for arm in plan.arms)
    events = completion.ending(plan, len(plan.stages) - 1, endpoint).target or 0
    information = events * control * treatment / (control + treatment) ** 2
    if not information:
        raise ScenarioError(
            f"this rule needs the precision of phase III. Randomise to both arms there, and end "
            f"it at a count of {endpoint} events, as in any: [{{events: 256}}, {{month: 60}}]."
        )
    return 1 / math.sqrt(information)


def _check_program(plan: Plan, endpoint: str) -> None:
    last, life = len(plan.stages) - 1, plan.endpoints[endpoint]
    if len(plan.arms) > 2:
        raise ScenarioError("phase 2+ follows one treatment and the control. Give two arms.")
    if last == 0 or plan.stages[last].analysed.start < last:
        raise ScenarioError(
            "this rule predicts a phase III that is analysed apart from phase II. Give at least "
            "two stages, and the last one analyse: stage."
        )
    if not all(plan.allocation.values()):
        raise ScenarioError("this rule compares the arms of phase II. Randomise to both there.")
    if life.follow_up is not None or not life.higher_is_better:
        raise ScenarioError(
            f"this rule follows everyone to death or dropout, and takes longer '{endpoint}' to be "
            "better. Remove that endpoint's follow_up and better."
        )
    _final_se(plan, endpoint)

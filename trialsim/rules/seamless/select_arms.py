"""Keeps the best arms, or the lowest adequate ones, and drops the rest."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, get_args

import attrs

from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.endpoints import Kind, benefit_sign
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import Count, EndpointName, Finite, NonNegative, Positive, Quantity
from trialsim.rules.comparisons import (
    NO_INFORMATION,
    columns,
    recorded,
    require_comparison,
)
from trialsim.rules.keys import at_look
from trialsim.rules.seamless.merits import (
    Scale,
    benefit,
    in_words,
    increase,
    mean,
    ratio_for_log,
    record_of,
)
from trialsim.stats import cox

_Limit = Annotated[float, Quantity("share")]
_TIED = 1e-9  # rates that are equal as fractions may differ as floats


@attrs.frozen(kw_only=True)
class SelectArms:
    """Keeps the best arms, those within a margin of the best, or the lowest adequate dose.

    An arm's merit is its Z or effect on `endpoint`, or a `utility` of several. Arms over `at_most`
    or futile go first, then those not `within` reach of the best. Of the rest, it takes `keep`, as
    `prefer` says. With none left it stops. Test afterwards with `closed_test`.
    """

    endpoint: EndpointName | None = None
    scale: Scale | None = None  # by default, Z
    utility: Mapping[EndpointName, Finite] | None = None
    at_most: Mapping[EndpointName, _Limit] | None = None
    futility: float | tuple[float | None, ...] | None = None
    futility_hazard_ratio: Positive | tuple[Positive | None, ...] | None = None
    within: NonNegative | None = None
    keep: Count | Literal["all"] | tuple[Count | Literal["all"], ...] | None = None
    prefer: Literal["best", "lowest"] = "best"  # lowest is the first in the scenario's `arms`
    binding: bool = False

    def prepare(self, plan: Plan) -> "SelectArms":
        require_comparison(plan)
        if len(plan.arms) < 3 and not self._can_be_futile:
            raise ScenarioError(
                "there is one treatment arm, so nothing to select. Add a dose, or a futility "
                "threshold."
            )
        self._check_lists(plan)
        for name in self.at_most or ():
            if plan.endpoints[name].kind == "survival":
                raise ScenarioError(
                    f"this limits a rate or a mean, and {name} is a survival endpoint. "
                    "Put it in utility instead.",
                    at=("at_most", name),
                )
        if self.prefer == "lowest" and self.within is None and not self._can_be_futile:
            raise ScenarioError(
                "nothing says which doses are adequate, so the lowest would always be taken. "
                "Add within or futility.",
                at=("prefer",),
            )
        if self.futility_hazard_ratio is not None and not self._times_events(plan):
            raise ScenarioError(
                "this needs arms to be judged on one survival endpoint. Name one, or use futility.",
                at=("futility_hazard_ratio",),
            )
        if self.utility is None:
            return attrs.evolve(self, endpoint=self._endpoint(plan))
        if self.endpoint or self.scale or not any(self.utility.values()):
            raise ScenarioError(
                "a utility weighs effects, as in {response: 60, toxicity: -40}, and takes the "
                "place of endpoint and scale. Give one or the other.",
                at=("utility",),
            )
        return self

    @property
    def _can_be_futile(self) -> bool:
        return self.futility is not None or self.futility_hazard_ratio is not None

    def _times_events(self, plan: Plan) -> bool:
        return self.utility is None and plan.endpoints[self._endpoint(plan)].kind == "survival"

    def notes(self, plan: Plan) -> list[str]:
        if self.utility is not None:
            return [
                f"lower is better for {name}, and its weight of {weight:g} favours the arm with "
                "more of it. Weights carry their own signs, so write a negative one."
                for name, weight in self.utility.items()
                if weight > 0 and not plan.endpoints[name].higher_is_better
            ]
        highest = max(at_look(self.futility, plan, number) or 0 for number in plan.asked)
        doubt = ratio_for_log(plan, self._endpoint(plan), self.scale, "futility", highest)
        mend = "For a hurdle on the hazard ratio itself, write futility_hazard_ratio."
        return [f"{doubt} {mend}"] * bool(doubt)

    def _check_lists(self, plan: Plan) -> None:
        for key in ("keep", "futility", "futility_hazard_ratio"):
            given = getattr(self, key)
            if isinstance(given, tuple) and len(given) != len(plan.asked):
                raise ScenarioError(
                    f"there are {len(given)} values, and the rule is asked at {len(plan.asked)} "
                    "looks. Give one for each, or one for all.",
                    at=(key,),
                )
        for number in plan.asked:
            if len(plan.arms) <= self._settings(plan, number)[0] < math.inf:
                raise ScenarioError(
                    f"there are only {len(plan.arms) - 1} treatment arms. Keep fewer, or all.",
                    at=("keep",),
                )

    def _endpoint(self, plan: Plan) -> str:
        return self.endpoint or plan.endpoint(None, *get_args(Kind))

    def _settings(self, plan: Plan, number: int) -> tuple[float, float | None]:
        """How many to keep at a look, and its futility threshold."""
        place = plan.asked.index(number)
        keep = self.keep[place] if isinstance(self.keep, tuple) else self.keep
        if keep is None:
            keep = "all" if self.within is not None and self.prefer == "best" else 1
        return math.inf if keep == "all" else keep, at_look(self.futility, plan, number)

    def decide(self, look: Look) -> Decision:
        keep, futility = self._settings(look.plan, look.number)
        pairs = {arm: look.concurrent(arm) for arm in look.arms[1:]}
        measured = {arm: self._merit(pair, look.plan) for arm, pair in pairs.items()}
        values = columns(look, "merit", measured)
        tests = [self._record(look.plan, pairs[a], m, futility) for a, m in measured.items()]
        over = set()
        for name, limit in (self.at_most or {}).items():
            means = {arm: mean(pair, name, 1) for arm, pair in pairs.items()}
            over |= {
                arm for arm, each in means.items() if each is not None and each > limit + _TIED
            }
            values |= {f"{name}_{arm}": each for arm, each in means.items()}
            for arm, each in means.items():
                room = None if each is None else limit - each
                tests.append(recorded(pairs[arm], name, f"room below {limit:g}", room, None, 0.0))
        # An arm without information is neither ahead of the control nor futile.
        merits = {arm: merit or 0.0 for arm, merit in measured.items()}
        bound = -math.inf if futility is None else futility - _TIED
        futile = {arm for arm, merit in measured.items() if merit is not None and merit < bound}
        ratios = self._hazard_ratios(look, pairs)
        hurdles = [self._hurdle(look, pairs[arm], ratio) for arm, ratio in ratios.items()]
        futile |= {str(test.arm) for test in hurdles if test.fails}
        values |= {f"hazard_ratio_{arm}": ratio for arm, ratio in ratios.items()}
        ranked = self._ranked(look, merits)
        safe = [arm for arm in ranked if arm not in over]
        kept = self._taken([arm for arm in safe if arm not in futile], merits, keep)
        # What a run that ignores futility goes on with.
        spared = self._taken(safe or ranked, merits, keep)
        if kept:
            decision = Decision.proceed(
                **values, selected=", ".join(a for a in merits if a in kept)
            )
            spared = spared if set(kept) <= set(spared) else kept
            decision = decision.drop(*(a for a in spared if a not in kept), binding=self.binding)
        else:
            decision = Decision.futility(**values)
            decision = decision if self.binding else decision.non_binding()
        decision = decision.drop(*(arm for arm in merits if arm not in spared))
        if None in measured.values():
            decision = decision.flag(NO_INFORMATION)
        return decision.record(*tests, *hurdles).because(lambda: _told(kept, over, futile))

    def _hazard_ratios(self, look: Look, pairs: Mapping[str, Cut]) -> dict[str, float]:
        """Cox's, since Peto's is biased at unequal allocation. Arms without one are left out."""
        if self.futility_hazard_ratio is None:
            return {}
        data = {arm: pair[self._endpoint(look.plan)] for arm, pair in pairs.items()}
        fits = {arm: cox(each.time, each.event, each.arm) for arm, each in data.items()}
        return {arm: math.exp(f.log_hr) for arm, f in fits.items() if f.estimable or f.log_hr}

    def _hurdle(self, look: Look, pair: Cut, ratio: float) -> RecordedTest:
        hurdle = at_look(self.futility_hazard_ratio, look.plan, look.number)
        endpoint = self._endpoint(look.plan)
        sign = benefit_sign(look.plan.endpoints[endpoint])
        futility = None if hurdle is None else sign * math.log(hurdle)
        gain = sign * (math.log(ratio) if ratio else -math.inf)
        return record_of(pair, endpoint, "effect", gain, futility)

    def _record(
        self, plan: Plan, pair: Cut, merit: float | None, futility: float | None
    ) -> RecordedTest:
        if self.utility is None:
            return record_of(pair, self._endpoint(plan), self.scale or "z", merit, futility)
        return recorded(pair, None, "utility", merit, None, futility)

    def _merit(self, pair: Cut, plan: Plan) -> float | None:
        if self.utility is None:
            return benefit(pair, plan, self._endpoint(plan), self.scale or "z")
        total = 0.0
        for name, weight in self.utility.items():
            if (more := increase(pair, plan, name)) is None:
                return None
            total += weight * more
        return total

    def _ranked(self, look: Look, merits: Mapping[str, float]) -> list[str]:
        """In order of preference, with ties broken at random."""
        arms = list(merits)
        if self.prefer == "lowest":
            return arms
        rounded = {arm: round(merit / _TIED) for arm, merit in merits.items()}
        if len(set(rounded.values())) < len(arms):
            arms = [arms[i] for i in look.rng.permutation(len(arms))]
        return sorted(arms, key=lambda arm: -rounded[arm])

    def _taken(self, ranked: list[str], merits: Mapping[str, float], keep: float) -> list[str]:
        if self.within is not None and ranked:
            least = max(merits[arm] for arm in ranked) - self.within - _TIED
            ranked = [arm for arm in ranked if merits[arm] >= least]
        return ranked[: int(min(keep, len(ranked)))]

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        if self.utility is None:
            merit = in_words(plan, self._endpoint(plan), self.scale or "z")
        else:
            merit = "utility " + " ".join(f"{w:+g} x {name}" for name, w in self.utility.items())
        settings = [self._settings(plan, number) for number in plan.asked]
        keeps = ["all" if math.isinf(k) else f"the {self.prefer} {k:g}" for k, _ in settings]
        told = [f"judges arms by {merit}"]
        told += [f"drops those with {n} above {most:g}" for n, most in (self.at_most or {}).items()]
        for key, side in (
            ("futility", "below"),
            ("futility_hazard_ratio", "at hazard ratios worse than"),
        ):
            if (given := getattr(self, key)) is not None:
                each = (at_look(given, plan, number) for number in plan.asked)
                bounds = ", ".join("-" if bound is None else f"{bound:g}" for bound in each)
                told.append(f"{'' if self.binding else 'non-'}binding futility {side} {bounds}")
        keeps = keeps if len(set(keeps)) > 1 else keeps[:1]
        within = "" if self.within is None else f" within {self.within:g} of the best"
        return "; ".join([*told, f"keeps {', then '.join(keeps)}{within}"])


def _told(kept: list[str], over: set[str], futile: set[str]) -> str:
    told = [f"{listed(sorted(over))} over a limit"] * bool(over)
    told += [f"{listed(sorted(futile))} below the futility threshold"] * bool(futile)
    return "; ".join([*told, f"{listed(kept)} kept"])

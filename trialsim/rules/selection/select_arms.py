"""Keeps the best arms, or the lowest adequate ones, and drops the rest."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

import attrs

from trialsim.analysis.comparisons import (
    NO_INFORMATION,
    columns,
    recordable,
    recorded,
    require_comparison,
    with_schoenfeld,
)
from trialsim.analysis.keys import at_look
from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision, Drop, Value
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import BENEFIT, Hypothesis, RecordedTest
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints
from trialsim.contract.units import (
    ArmName,
    Count,
    EndpointName,
    Finite,
    NonNegative,
    Positive,
    Quantity,
)
from trialsim.rules.selection.benefit import (
    Scale,
    benefit_test,
    in_words,
    increase,
    mean,
    ratio_for_log,
)
from trialsim.stats import cox

_Limit = Annotated[float, Quantity("share")]
_TIED = 1e-9  # rates that are equal as fractions may differ as floats


@attrs.frozen(kw_only=True)
class SelectArms(ReadsEndpoints):
    """Keeps the best arms, those within a margin of the best, or the lowest adequate dose.

    An arm's merit is its Z or effect on `endpoint`, or a `utility` of several. Arms over `at_most`
    or futile go first, then those not `within` reach of the best. Of the rest, it takes `keep`, as
    `prefer` says. With none left it does as `if_none` says. Test afterwards with `closed_test`.
    """

    endpoint: EndpointName | None = None
    scale: Scale | None = None  # by default, Z
    utility: Mapping[EndpointName, Finite] | None = None
    at_most: Mapping[EndpointName, _Limit] | None = None
    futility: float | tuple[float | None, ...] | None = None
    futility_hazard_ratio: Positive | tuple[Positive | None, ...] | None = None
    within: NonNegative | None = None
    keep: Count | Literal["all"] | tuple[Count | Literal["all"], ...] | None = None
    # Lowest is the first in the scenario's `arms`. A list gives the order of preference.
    prefer: Literal["best", "lowest"] | tuple[ArmName, ...] = "best"
    if_none: Literal["stop", "keep_all", "keep_best"] = "stop"  # when every arm is futile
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
            if kind_of(about := plan.endpoints[name]).is_ratio:
                raise ScenarioError(
                    f"this limits a share or a mean, and {name} is a {about.kind} endpoint. "
                    "Put it in utility instead.",
                    at=("at_most", name),
                )
        if isinstance(self.prefer, tuple) and sorted(self.prefer) != sorted(plan.arms[1:]):
            raise ScenarioError(f"list each of {listed(plan.arms[1:])} once.", at=("prefer",))
        if self.if_none != "stop" and not self._can_be_futile:
            raise ScenarioError(
                "no arm can be futile. Add futility, or remove this.", at=("if_none",)
            )
        if self.prefer != "best" and self.within is None and not self._can_be_futile:
            raise ScenarioError(
                "nothing says which doses are adequate, so the first would always be taken. "
                "Add within or futility.",
                at=("prefer",),
            )
        if self.futility_hazard_ratio is not None and not self._judges_survival(plan):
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

    def _judges_survival(self, plan: Plan) -> bool:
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
        return [f"{doubt} {mend}"] if doubt else []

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
        return self.endpoint or plan.endpoint(None, *KINDS)

    def _endpoints_read(self) -> tuple[str, ...] | None:
        judged = tuple(self.utility) if self.utility else super()._endpoints_read()
        return judged and (*judged, *(self.at_most or ()))

    def _settings(self, plan: Plan, number: int) -> tuple[float, float | None]:
        """How many to keep at a look, and its futility threshold."""
        place = plan.asked.index(number)
        keep = self.keep[place] if isinstance(self.keep, tuple) else self.keep
        if keep is None:
            keep = "all" if self.within is not None and self.prefer == "best" else 1
        return math.inf if keep == "all" else keep, at_look(self.futility, plan, number)

    def decide(self, look: Look) -> Decision:
        keep, futility = self._settings(look.plan, look.number)
        pairs, measured, merits, tests = {}, {}, {}, []
        futile: set[str] = set()
        for arm in look.data.patients.arms[1:]:
            pairs[arm] = look.concurrent(arm)
            test = self._merit_test(pairs[arm], look.plan, futility)
            tests.append(test)
            # An arm without information is neither ahead of the control nor futile.
            measured[arm], merits[arm] = test.value, test.value or 0.0
            if futility is not None and test.value is not None and test.value < futility - _TIED:
                futile.add(arm)
        values = columns(look, "merit", measured)
        over = self._over_limits(pairs, values, tests) if self.at_most else set()
        if self.futility_hazard_ratio is not None:
            futile |= self._below_hurdle(look, pairs, values, tests)
        ranked = self._ranked(look, merits)
        safe = [arm for arm in ranked if arm not in over]
        # A run goes on with the arms `kept`, or with those `spared` if it ignores futility.
        kept = spared = self._taken(safe or ranked, merits, keep)
        if futile or not safe:
            kept = self._taken([arm for arm in safe if arm not in futile], merits, keep)
        if not kept and safe and self.if_none != "stop":
            kept = spared = (
                safe if self.if_none == "keep_all" else [max(safe, key=merits.__getitem__)]
            )
        drops = []
        if kept:
            values["selected"] = ", ".join([arm for arm in merits if arm in kept])
            spared = spared if set(kept) <= set(spared) else kept
            if advised := [arm for arm in spared if arm not in kept]:
                drops.append(Drop(tuple(advised), self.binding))
        if dropped := [arm for arm in merits if arm not in spared]:
            drops.append(Drop(tuple(dropped), True))
        return Decision(
            "proceed" if kept else "futility",
            recordable(values) if self.at_most else values,  # its columns have the user's names
            tuple(drops),
            flags=(NO_INFORMATION,) if None in measured.values() else (),
            binding=self.binding or bool(kept),
            reason=lambda: _reason(kept, over, futile),
            tests=tuple(tests),
        )

    def _merit_test(self, pair: Cut, plan: Plan, futility: float | None) -> RecordedTest:
        if self.utility is None:
            return benefit_test(pair, plan, self._endpoint(plan), self.scale or "z", futility)
        return recorded(pair, None, "utility", _utility(pair, plan, self.utility), None, futility)

    def _over_limits(
        self, pairs: Mapping[str, Cut], values: dict[str, Value], tests: list[RecordedTest]
    ) -> set[str]:
        """The arms that are above a limit of `at_most`. It adds its columns and its tests."""
        over = set()
        for name, limit in (self.at_most or {}).items():
            for arm, pair in pairs.items():
                own = values[f"{name}_{arm}"] = mean(pair, name, 1)
                room = None if own is None else limit - own
                tests.append(recorded(pair, name, f"room below {limit:g}", room, None, 0.0))
                if own is not None and own > limit + _TIED:
                    over.add(arm)
        return over

    def _below_hurdle(
        self,
        look: Look,
        pairs: Mapping[str, Cut],
        values: dict[str, Value],
        tests: list[RecordedTest],
    ) -> set[str]:
        """The arms that fail `futility_hazard_ratio`. It adds its columns and its tests.

        The ratio is Cox's, since Peto's is biased at unequal allocation.
        """
        endpoint, below = self._endpoint(look.plan), set()
        sign = benefit_sign(look.plan.endpoints[endpoint])
        hurdle = at_look(self.futility_hazard_ratio, look.plan, look.number)
        futility = None if hurdle is None else sign * math.log(hurdle)
        for arm, pair in pairs.items():
            data = pair[endpoint]
            fit = cox(data.time, data.event, data.arm)
            if fit.estimable or fit.log_hr:
                values[f"hazard_ratio_{arm}"] = math.exp(fit.log_hr)
                test = recorded(pair, endpoint, BENEFIT, sign * fit.log_hr, None, futility)
                tests.append(with_schoenfeld(test, pair))
                if test.fails:
                    below.add(arm)
        return below

    def _ranked(self, look: Look, merits: Mapping[str, float]) -> list[str]:
        """In order of preference, with ties broken at random."""
        arms = list(merits)
        if self.prefer != "best":
            return arms if self.prefer == "lowest" else [arm for arm in self.prefer if arm in arms]
        rounded = {arm: round(merits[arm] / _TIED) for arm in arms}
        if len(set(rounded.values())) < len(arms):
            arms = [arms[i] for i in look.rng.permutation(len(arms))]
        return sorted(arms, key=rounded.__getitem__, reverse=True)

    def _taken(self, ranked: list[str], merits: Mapping[str, float], keep: float) -> list[str]:
        if self.within is not None and ranked:
            least = max(merits[arm] for arm in ranked) - self.within - _TIED
            ranked = [arm for arm in ranked if merits[arm] >= least]
        return ranked if keep == math.inf else ranked[: int(keep)]

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        if self.utility is None:
            merit = in_words(plan, self._endpoint(plan), self.scale or "z")
        else:
            merit = "utility " + " ".join(f"{w:+g} x {name}" for name, w in self.utility.items())
        settings = [self._settings(plan, number) for number in plan.asked]
        order = self.prefer if isinstance(self.prefer, str) else "first"
        keeps = ["all" if math.isinf(k) else f"the {order} {k:g}" for k, _ in settings]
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
        told.append(f"keeps {', then '.join(keeps)}{within}")
        if isinstance(self.prefer, tuple):
            told[-1] += f", in the order {', '.join(self.prefer)}"
        if self.if_none != "stop":
            kept = "them all" if self.if_none == "keep_all" else "the best"
            told.append(f"if all are futile, keeps {kept}")
        return "; ".join(told)


def _utility(pair: Cut, plan: Plan, weights: Mapping[str, float]) -> float | None:
    total = 0.0
    for name, weight in weights.items():
        if (more := increase(pair, plan, name)) is None:
            return None
        total += weight * more
    return total


def _reason(kept: list[str], over: set[str], futile: set[str]) -> str:
    told = []
    if over:
        told.append(f"{listed(sorted(over))} over a limit")
    if futile:
        told.append(f"{listed(sorted(futile))} below the futility threshold")
    return "; ".join([*told, f"{listed(kept)} kept"])

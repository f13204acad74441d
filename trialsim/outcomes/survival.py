"""Models of one time to an event. Each inverts its survival curve at the patient's uniform."""

import itertools
import math
import operator
from collections.abc import Mapping

import attrs
import numpy as np
from scipy import special

from trialsim.analysis.curves import ByDose
from trialsim.contract.data import Cut, Patients
from trialsim.contract.draws import Floats, Ints, exactly_one
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import ByArm, Positive, PositiveMonths, Probability, Rate, percent
from trialsim.outcomes.common import (
    BELOW_ONE,
    LN2,
    Arms,
    by_arm,
    refuse_twice,
    remembered,
    tidy,
    unit_exponential,
)
from trialsim.outcomes.effects import Effects, moved_arms, scaled
from trialsim.outcomes.hazard_ratios import Ratio, divided, in_words, span, to_judge_by


class _Survival:
    __slots__ = ()
    endpoint: str

    def _times(self, arms: Arms, arm: Ints, u: Floats) -> Floats:
        raise NotImplementedError

    def _survival(self, arms: Arms, arm: Ints, time: Floats) -> Floats:
        raise NotImplementedError

    def _ratios(self, arms: Arms, arm: int) -> tuple[Ratio, Ratio]:
        """Against the control: the ratio of hazards, and that of cumulative hazards."""
        raise NotImplementedError

    def _details(self, arms: Arms, arm: int) -> list[str]:
        return []

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {self.endpoint: Endpoint("survival")}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        return {self.endpoint: self._times(patients.arms, patients.arm, u(self.endpoint))}

    def outcomes_given(self, data: Cut, u: Uniforms) -> Mapping[str, Floats]:
        seen = data[self.endpoint].time
        later = 1 - self._survival(data.arms, data.arm, seen) * (1 - u(self.endpoint))
        times = self._times(data.arms, data.arm, np.minimum(later, BELOW_ONE))
        return {self.endpoint: np.maximum(times, seen)}

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        return u(self.endpoint)

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        return self._times(patients.arms, patients.arm, percentile)

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> Ratio | None:
        """The hazard ratio against the control, or its lowest and highest value over time."""
        if endpoint != self.endpoint:
            return None
        return to_judge_by(*self._ratios(arms, arms.index(arm)))

    def describe(self, arms: Arms) -> list[str]:
        medians = self._times(arms, np.arange(len(arms)), np.full(len(arms), 0.5))
        lines = []
        for i, median in enumerate(medians):
            facts = [f"median {median:.3g} months" if median < math.inf else "median never reached"]
            facts += self._details(arms, i)
            if i:
                facts.append(in_words(*self._ratios(arms, i)))
            lines.append(f"{self.endpoint}, {arms[i]}: {', '.join(facts)}")
        return lines


@attrs.frozen(kw_only=True)
class Exponential(_Survival):
    """A constant hazard in each arm."""

    median: ByArm[PositiveMonths] | None = None
    hazard: ByArm[Rate] | None = None
    hazard_ratio: ByDose[Positive] | None = None
    endpoint: str = "os"

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "median", "hazard")
        refuse_twice(self, "hazard_ratio", "median", "hazard")

    def can_cease(self, arms: Arms) -> tuple[str, ...]:
        return (self.endpoint,) if 0 in by_arm(self, "hazard", arms) else ()

    def with_effects(self, effects: Effects, arms: Arms) -> "Exponential":
        hazards = moved_arms(self._hazards(arms), effects[self.endpoint], arms, operator.mul)
        if self.median is None:
            return attrs.evolve(self, hazard=hazards, hazard_ratio=None)
        medians = FrozenDict({arm: tidy(LN2 / hazard) for arm, hazard in hazards.items()})
        return attrs.evolve(self, median=medians, hazard_ratio=None)

    def _base(self, arms: Arms) -> list[float]:
        if self.median is None:
            return by_arm(self, "hazard", arms)
        return [LN2 / median for median in by_arm(self, "median", arms)]

    @remembered
    def _hazards(self, arms: Arms) -> list[float]:
        ratios = by_arm(self, "hazard_ratio", arms, control=1.0)
        return [base * ratio for base, ratio in zip(self._base(arms), ratios, strict=True)]

    def _survival(self, arms: Arms, arm: Ints, time: Floats) -> Floats:
        return np.asarray(np.exp(-np.array(self._hazards(arms))[arm] * time))

    def _times(self, arms: Arms, arm: Ints, u: Floats) -> Floats:
        hazards = self._hazards(arms)
        needed, hazard = unit_exponential(u), np.array(hazards)[arm]
        # Plain division where it is safe, which is faster.
        times: Floats = _wait(needed, hazard) if 0 in hazards else needed / hazard
        return times

    def _ratios(self, arms: Arms, arm: int) -> tuple[Ratio, Ratio]:
        base, given = self._base(arms), by_arm(self, "hazard_ratio", arms, control=1.0)
        ratio = span(divided([base[arm]], [base[0]]) * given[arm])
        return ratio, ratio


@attrs.frozen(kw_only=True)
class PiecewiseExponential(_Survival):
    """Hazards that change at fixed times since entry."""

    changes_at: tuple[PositiveMonths, ...]
    hazard: ByArm[tuple[Rate, ...]]  # for each piece, or one for all
    hazard_ratio: ByArm[tuple[Positive, ...]] | None = None
    endpoint: str = "os"

    def __attrs_post_init__(self) -> None:
        refuse_twice(self, "hazard_ratio", "hazard")
        pieces = np.size(self.changes_at) + 1
        for field in ("hazard", "hazard_ratio"):
            given = getattr(self, field)
            for arm, values in given.items() if isinstance(given, Mapping) else [(None, given)]:
                if np.size(values) not in (1, pieces):
                    noun = "pieces" if pieces > 1 else "piece"
                    raise ScenarioError(
                        f"got {np.size(values)} values, and changes_at makes {pieces} "
                        f"{noun}. Give one for each piece, or one for all.",
                        at=(field,) if arm is None else (field, arm),
                    )

    def can_cease(self, arms: Arms) -> tuple[str, ...]:
        last = [np.ravel(hazards)[-1] for hazards in by_arm(self, "hazard", arms)]
        return (self.endpoint,) if 0 in last else ()

    def with_effects(self, effects: Effects, arms: Arms) -> "PiecewiseExponential":
        _, base, ratios, _ = self._tables(arms)
        now = [tuple(hazards) for hazards in (base * ratios).tolist()]
        hazards = moved_arms(now, effects[self.endpoint], arms, scaled)
        return attrs.evolve(self, hazard=hazards, hazard_ratio=None)

    def _tables(self, arms: Arms) -> tuple[Floats, Floats, Floats, Floats]:
        """The start of each piece; then, by arm and piece, the hazard before any ratio, the
        ratio, and the cumulative hazard at the piece's start."""
        starts = np.append(0.0, self.changes_at)
        for earlier, later in itertools.pairwise(starts.tolist()):
            if later <= earlier:
                raise ScenarioError(
                    f"month {later:g} follows month {earlier:g}. List the changes in increasing "
                    "order, as times since entry.",
                    at=("changes_at",),
                )
        base, ratios, reached = np.zeros((3, len(arms), len(starts)))
        for i, hazards in enumerate(by_arm(self, "hazard", arms)):
            base[i] = hazards
        for i, given in enumerate(by_arm(self, "hazard_ratio", arms, control=(1.0,))):
            ratios[i] = given
        reached[:, 1:] = ((base * ratios)[:, :-1] * (starts[1:] - starts[:-1])).cumsum(axis=1)
        return starts, base, ratios, reached

    def _survival(self, arms: Arms, arm: Ints, time: Floats) -> Floats:
        starts, base, ratios, reached = self._tables(arms)
        piece = starts.searchsorted(time, "right") - 1
        return np.exp(-reached[arm, piece] - (base * ratios)[arm, piece] * (time - starts[piece]))

    def _times(self, arms: Arms, arm: Ints, u: Floats) -> Floats:
        starts, base, ratios, reached = self._tables(arms)
        needed = unit_exponential(u)
        # The last piece whose start is reached, which steps over any with a zero hazard.
        piece = (reached.T[1:].take(arm, axis=1) <= needed).sum(axis=0)
        cell = arm * len(starts) + piece
        times: Floats = starts[piece]
        return times + _wait(needed - reached.take(cell), (base * ratios).take(cell))

    def _ratios(self, arms: Arms, arm: int) -> tuple[Ratio, Ratio]:
        _, base, ratios, reached = self._tables(arms)
        pieces = divided(base[arm], base[0]) * ratios[arm]
        # The cumulative ratio is monotone within a piece, and tends to the last piece's ratio.
        return span(pieces), span(np.append(divided(reached[arm], reached[0]), pieces[-1]))

    def _details(self, arms: Arms, arm: int) -> list[str]:
        _, base, _, reached = self._tables(arms)
        if base[arm, -1] > 0:
            return []
        return [f"{percent(math.exp(-reached[arm, -1]))} never have the event"]


@attrs.frozen(kw_only=True)
class Weibull(_Survival):
    """A hazard that rises (shape above 1) or falls (below 1) with time since entry."""

    median: ByArm[PositiveMonths]
    shape: ByArm[Positive]
    hazard_ratio: ByDose[Positive] | None = None
    endpoint: str = "os"

    def __attrs_post_init__(self) -> None:
        refuse_twice(self, "hazard_ratio", "median", "shape")

    def with_effects(self, effects: Effects, arms: Arms) -> "Weibull":
        def move(curve: tuple[float, float], ratio: float) -> tuple[float, float]:
            median, shape = curve
            return median / ratio ** (1 / shape), shape

        given = np.column_stack(self._parameters(arms, np.arange(len(arms)))).tolist()
        now = [move((median, shape), ratio) for median, shape, ratio in given]
        medians, shapes = _unzipped(moved_arms(now, effects[self.endpoint], arms, move))
        return attrs.evolve(self, median=medians, shape=shapes, hazard_ratio=None)

    def _parameters(self, arms: Arms, arm: Ints) -> tuple[Floats, Floats, Floats]:
        median = np.array(by_arm(self, "median", arms))[arm]
        shape = np.array(by_arm(self, "shape", arms))[arm]
        return median, shape, np.array(by_arm(self, "hazard_ratio", arms, control=1.0))[arm]

    def _survival(self, arms: Arms, arm: Ints, time: Floats) -> Floats:
        median, shape, ratio = self._parameters(arms, arm)
        return np.exp(-LN2 * ratio * (time / median) ** shape)

    def _times(self, arms: Arms, arm: Ints, u: Floats) -> Floats:
        median, shape, ratio = self._parameters(arms, arm)
        times: Floats = median * (unit_exponential(u) / (LN2 * ratio)) ** (1 / shape)
        return times

    def _ratios(self, arms: Arms, arm: int) -> tuple[Ratio, Ratio]:
        shapes = by_arm(self, "shape", arms)
        if shapes[arm] != shapes[0]:
            return (0.0, math.inf), (0.0, math.inf)
        ratio = _proportional(self, arms, arm, shapes[0])
        return ratio, ratio


@attrs.frozen(kw_only=True)
class Cure(_Survival):
    """A share who never have the event; exponential or Weibull times for the rest."""

    cured: ByArm[Probability]
    median: ByArm[PositiveMonths]  # of the uncured
    shape: Positive = 1.0  # Weibull, for the uncured
    hazard_ratio: ByDose[Positive] | None = None  # among the uncured
    endpoint: str = "os"

    def __attrs_post_init__(self) -> None:
        refuse_twice(self, "hazard_ratio", "median")

    def can_cease(self, arms: Arms) -> tuple[str, ...]:
        return (self.endpoint,) if any(c != 0 for c in by_arm(self, "cured", arms)) else ()

    def with_effects(self, effects: Effects, arms: Arms) -> "Cure":
        """Two arms with cured patients have no constant hazard ratio but 1, so others are rough."""

        def move(curve: tuple[float, float], ratio: float) -> tuple[float, float]:
            cured, median = curve
            return cured**ratio, median / ratio ** (1 / self.shape)

        now = zip(by_arm(self, "cured", arms), self._uncured_medians(arms).tolist(), strict=True)
        cured, medians = _unzipped(moved_arms(list(now), effects[self.endpoint], arms, move))
        return attrs.evolve(self, cured=cured, median=medians, hazard_ratio=None)

    def _uncured_medians(self, arms: Arms) -> Floats:
        ratios = np.array(by_arm(self, "hazard_ratio", arms, control=1.0))
        medians: Floats = np.array(by_arm(self, "median", arms)) / ratios ** (1 / self.shape)
        return medians

    def _survival(self, arms: Arms, arm: Ints, time: Floats) -> Floats:
        cured = np.array(by_arm(self, "cured", arms))[arm]
        uncured = np.exp(-LN2 * (time / self._uncured_medians(arms)[arm]) ** self.shape)
        return np.asarray(cured + (1 - cured) * uncured)

    def _times(self, arms: Arms, arm: Ints, u: Floats) -> Floats:
        # One uniform for both cure and time, so that a better arm is better for every patient.
        uncured = 1 - np.array(by_arm(self, "cured", arms))[arm]
        fails = u < uncured
        needed = unit_exponential(np.divide(u, uncured, out=np.zeros(len(u)), where=fails))
        times = self._uncured_medians(arms)[arm] * (needed / LN2) ** (1 / self.shape)
        return np.where(fails, times, np.inf)

    def _ratios(self, arms: Arms, arm: int) -> tuple[Ratio, Ratio]:
        cured = by_arm(self, "cured", arms)
        return _cure_ratios(cured[arm], cured[0], _proportional(self, arms, arm, self.shape))

    def _details(self, arms: Arms, arm: int) -> list[str]:
        return [
            f"{percent(by_arm(self, 'cured', arms)[arm])} cured",
            f"median of the uncured {self._uncured_medians(arms)[arm]:.3g} months",
        ]


def _unzipped(pairs: Mapping[str, tuple[float, float]]) -> list[FrozenDict[str, float]]:
    return [FrozenDict({arm: pair[i] for arm, pair in pairs.items()}) for i in (0, 1)]


def _proportional(model: Weibull | Cure, arms: Arms, arm: int, shape: float) -> float:
    """The hazard ratio between Weibull times of one shape."""
    medians, given = by_arm(model, "median", arms), by_arm(model, "hazard_ratio", arms, control=1.0)
    return tidy((medians[0] / medians[arm]) ** shape * given[arm])


def _cure_ratios(cured: float, control: float, ratio: float) -> tuple[Ratio, Ratio]:
    """The two ratios for whole arms, given their cured shares and the ratio among the uncured."""
    first = divided([1 - cured], [1 - control]) * ratio
    if cured == control == 0 or 1 in (cured, control):
        return span(first), span(first)
    # Time is measured as x, the cumulative hazard of the control's uncured, so shape drops out.
    x = np.geomspace(1e-3 / max(ratio, 1), 50 / min(ratio, 1), 1000)
    with np.errstate(divide="ignore", over="ignore"):
        arm_log, control_log = (
            np.logaddexp(np.log(share), math.log1p(-share) - speed * x)  # log survival
            for share, speed in ((cured, ratio), (control, 1))
        )
        hazards = first * np.exp((1 - ratio) * x + control_log - arm_log)
        last_cumulative = np.log(cured) / np.log(control)
    if cured == 0 or control == 0:
        last = math.inf if cured == 0 else 0.0
    elif ratio != 1:
        last = math.inf if ratio < 1 else 0.0
    else:
        last = math.exp(special.logit(control) - special.logit(cured))
    return (
        span(np.concatenate([first, hazards, [last]])),
        span(np.concatenate([first, arm_log / control_log, [last_cumulative]])),
    )


def _wait(needed: Floats, hazard: Floats) -> Floats:
    """Months until a constant hazard adds up to `needed`; never, if it is zero."""
    times: Floats = np.divide(needed, hazard, out=np.full(len(needed), np.inf), where=hazard > 0)
    return times

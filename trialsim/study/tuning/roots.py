"""Finds the value at which a simulated chance meets a target, in few evaluations.

On common random numbers the chance is a fixed, nearly monotone step function of the value. The
search works on probits, which are close to linear in a threshold or in the logarithm of a size.
"""

import itertools
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Literal

import attrs

Scale = Literal["line", "log", "logit"]
_MOST_WIDENINGS = 12
_MOST_NARROWINGS = 12


@attrs.define(kw_only=True)
class Root:
    chance: Callable[[float], float | None]  # None for a value that the scenario refuses
    target: float
    replicates: int
    at_most: bool  # the side of the target to prefer
    scale: Scale  # on which the search takes its steps
    whole: bool  # the value must be a whole number
    free: bool  # evaluations cost next to nothing, so the step itself is found
    tried: dict[float, float] = attrs.field(factory=dict)
    beyond: float | None = None  # the chance just past the value found, on the wrong side

    @property
    def error(self) -> float:
        return math.sqrt(self.target * (1 - self.target) / self.replicates)

    def find(self, start: float, between: tuple[float, float] | None) -> float | None:
        """None if the target is out of reach; `closest` then says how near it came."""
        for value in between or (start,):
            self._try(value)
        if between is None:
            self._widen(start)
        for turn in range(60 if self.free else _MOST_NARROWINGS):
            bracket = self._bracket()
            if bracket is None or (not self.free and self._is_near(self.closest(), 0.25)):
                break
            # Every third step halves, so that a lopsided bracket still closes.
            middle = self._between(*bracket, halve=self.free or turn % 3 == 2)
            if middle in self.tried or self._try(middle) is None:
                break
        if not self.free and self._is_near(self.closest(), 0.25):
            return self.closest()
        bracket = self._bracket()
        if bracket is None:
            return self.closest() if self._is_near(self.closest(), 1) else None
        safe, unsafe = (
            bracket if (self.tried[bracket[0]] <= self.target) == self.at_most else bracket[::-1]
        )
        self.beyond = self.tried[unsafe]
        return self._rounded(safe, away_from=unsafe) if self.free else safe

    def _rounded(self, value: float, away_from: float) -> float:
        """The shortest decimal on the same step, so that no later rounding crosses its edge."""
        outward = math.ceil if value > away_from else math.floor
        for places in range(2, 13):
            short = outward(value * 10**places) / 10**places
            if self._try(short) == self.tried[value]:
                return float(short)
        return value

    def closest(self) -> float:
        return min(self.tried, key=lambda value: abs(self.tried[value] - self.target))

    def error_of(self, value: float) -> float:
        """The chance's Monte Carlo error, divided by its slope there; NaN at a jump."""
        if not self._is_near(value, 2):
            return math.nan
        for way in (1, -1):
            if all(self._is_near(v, 2) or not 0 < self.tried[v] < 1 for v in self.tried):
                self._try(self._value(self._place(value) + way * self._step(value)))
        far = [v for v in self.tried if not self._is_near(v, 2) and 0 < self.tried[v] < 1]
        sides = [
            min(side, key=lambda v: abs(v - value))
            for side in ([v for v in far if v < value], [v for v in far if v > value])
            if side
        ]
        one, other = (*sides, value, value)[:2]
        rise = abs(self._gap(one) - self._gap(other))
        density = NormalDist().pdf(NormalDist().inv_cdf(self.target))
        return self.error / density * abs(one - other) / rise if rise else math.nan

    def _is_near(self, value: float, errors: float) -> bool:
        return abs(self.tried[value] - self.target) <= errors * self.error

    def _try(self, value: float) -> float | None:
        if value not in self.tried and (found := self.chance(value)) is not None:
            self.tried[value] = found
        return self.tried.get(value)

    def _gap(self, value: float) -> float:
        """How far the chance there is above the target, in probits."""
        edge = 0.5 / (self.replicates + 1)
        probit = NormalDist().inv_cdf
        return probit(min(max(self.tried[value], edge), 1 - edge)) - probit(self.target)

    def _bracket(self) -> tuple[float, float] | None:
        for low, high in itertools.pairwise(sorted(self.tried)):
            if (self.tried[low] <= self.target) != (self.tried[high] <= self.target):
                return low, high
        return None

    def _between(self, low: float, high: float, halve: bool) -> float:
        rise = self._gap(low) - self._gap(high)
        share = 0.5 if halve or not rise else min(max(self._gap(low) / rise, 0.02), 0.98)
        if self.free:
            return float(f"{(low + high) / 2:.12g}")
        middle = self._value(self._place(low) + share * (self._place(high) - self._place(low)))
        return min(max(middle, low + 1), max(high - 1, low)) if self.whole else middle

    def _widen(self, start: float) -> None:
        """Step outward, the way that the slope points, until the target is passed."""
        step = self._step(start)
        limits = {1: math.inf, -1: math.inf}  # how far each way the scenario still accepts
        for turn in range(_MOST_WIDENINGS):
            if self._bracket() or self._is_near(self.closest(), 0.25):
                return
            low, high = min(self.tried), max(self.tried)
            rise, run = self._gap(high) - self._gap(low), self._place(high) - self._place(low)
            way = (1 if self._gap(high) * rise < 0 else -1) if rise else (-1) ** turn
            edge = high if way > 0 else low
            reach = 1.15 * abs(self._gap(edge) * run / rise) if rise else step * 2 ** (turn // 2)
            reach = min(max(reach, step / 4), 8 * step * (turn + 1), limits[way] / 2)
            for _ in range(20):
                value = self._value(self._place(edge) + way * reach)
                value = edge + way if self.whole and value == edge else value
                if self._try(value) is not None:
                    break
                limits[way], reach = reach, reach / 2
            if value in (low, high) or (value not in self.tried and rise):
                return

    def _step(self, value: float) -> float:
        return {"log": 0.2, "logit": 0.5, "line": max(abs(value) / 5, 0.1)}[self.scale]

    def _place(self, value: float) -> float:
        """The value on the search's scale. `_value` is its inverse."""
        if self.scale == "line":
            return value
        value = max(value, 1e-12)
        return math.log(value if self.scale == "log" else value / max(1 - value, 1e-12))

    def _value(self, place: float) -> float:
        if self.scale != "line":
            place = math.exp(min(place, 50))
            place = place if self.scale == "log" else place / (1 + place)
        return round(place) if self.whole else float(f"{place:.7g}")

"""Objectives and constraints, as in `patients@target` and `success@no_effect <= 0.2`."""

import fnmatch
import math
import operator
import re
from collections.abc import Iterable

import attrs
import numpy as np
import pandas as pd

from trialsim.contract.draws import Bools
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.units import Quantity
from trialsim.study import claims, wording
from trialsim.study.worth import NPV

_MEANS = ("duration", "patients", "cost", "events", NPV)
_OUTCOMES = ("success", "futility", "inconclusive")
_SIGNS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


@attrs.frozen
class Measure:
    """A column of the summary, under the truths that a name or a pattern matches."""

    text: str
    name: str
    truths: tuple[str, ...]

    @staticmethod
    def read(text: str, truths: Iterable[str], looks: int) -> "Measure":
        name, _, pattern = (part.strip() for part in text.partition("@"))
        known = [*_OUTCOMES, "any_claim", "all_claims", "false_claim", *_MEANS]
        known += [f"{end}_look_{k + 1}" for end in ("stop", *_OUTCOMES[:2]) for k in range(looks)]
        if name not in known and not claims.is_measure(name):
            problem = f"{unknown('measure', name, known)} Or name a hypothesis, as in claimed[os]."
            raise ScenarioError(f"in '{text}': {problem}")
        names = list(truths)
        matched = [pattern] if pattern in names else fnmatch.filter(names, pattern or "*")
        if not matched:
            raise ScenarioError(f"in '{text}': {unknown('truth', pattern, names)}")
        return Measure(f"{name}@{pattern}" if pattern else name, name, tuple(matched))

    @property
    def is_of_claims(self) -> bool:
        return self.name != "success" and claims.is_measure(self.name)

    def shown(self, value: float, error: float, replicates: int) -> str:
        if self.name not in _MEANS and value in (0, 1):
            return wording.chance(value, error, replicates, 4)
        if self.name == NPV and abs(value) >= 1e4:
            return wording.with_error(value, error, 0)
        return f"{value:.4g} ({error:.2g})"

    def under_each(self, trials: pd.DataFrame) -> list[tuple[float, float]]:
        """Its mean and Monte Carlo error under each of its truths."""
        end, _, look = self.name.partition("_look_")
        if self.name in _MEANS or self.is_of_claims:
            values = trials[self.name].to_numpy(float, na_value=np.nan)
        elif self.name == "false_claim":
            values = trials["error"].to_numpy(float)
        else:
            ended = _equals(trials["outcome"], end) | (end == "stop")
            if look:
                ended &= _equals(trials["last_look"], int(look))
            values = ended.astype(float)
        under = [values[_equals(trials["truth"], truth)] for truth in self.truths]
        return [(float(each.mean()), float(each.std() / math.sqrt(len(each)))) for each in under]


def _equals(column: pd.Series, value: object) -> Bools:
    return np.array(column.array == value)  # a series would spend most of its time on the index


@attrs.frozen
class Constraint:
    measure: Measure
    sign: str
    limit: float

    @staticmethod
    def read(text: str, truths: Iterable[str], looks: int) -> "Constraint":
        match = re.fullmatch(r"(.+?)\s*(<=|>=|<|>)\s*([^<>=]+)", text.strip())
        if match is None:
            raise ScenarioError(f"cannot read '{text}'. Write, say, success@target >= 0.8.")
        measure = Measure.read(match[1], truths, looks)
        quantity = Quantity("share", low=0, high=1)
        if measure.name in _MEANS:
            quantity = Quantity("time" if measure.name == "duration" else None)
        try:
            return Constraint(measure, match[2], quantity.read(match[3]))
        except ScenarioError as error:
            raise ScenarioError(f"in '{text}': {error}") from None

    def __str__(self) -> str:
        return f"{self.measure.text} {self.sign} {self.limit:g}"

    def worst(self, trials: pd.DataFrame) -> tuple[float, float]:
        return (max if "<" in self.sign else min)(self.measure.under_each(trials))

    def is_met(self, value: float) -> bool:
        return bool(_SIGNS[self.sign](value, self.limit))

    def slack(self, value: float) -> float:
        """Room to spare, or if negative the shortfall: absolute for a chance, else relative."""
        room = self.limit - value if "<" in self.sign else value - self.limit
        return room / (abs(self.limit) or 1) if self.measure.name in _MEANS else room

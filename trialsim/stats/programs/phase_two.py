"""Closed forms for planning a Go/NoGo trial: how long it takes, and what a Go is worth."""

import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs


def time_to_events(
    events: float, patients: ArrayLike, hazards: ArrayLike, *, accrual: float = 0
) -> float:
    """The time from the start of accrual at which `events` are expected in all arms together.

    `patients` and the constant `hazards` have a value for each arm. Patients enter uniformly over
    `accrual`, and nobody drops out. Times are in the hazards' unit.
    """
    events, accrual = inputs.non_negative("events", events), inputs.non_negative("accrual", accrual)
    sizes, rates = inputs.floats("patients", patients), inputs.floats("hazards", hazards)
    if sizes.shape != rates.shape:
        raise ValueError("patients and hazards differ in length; give one of each for every arm")
    inputs.require("patients", sizes, (sizes >= 0) & (sizes < np.inf), "give 0 or more")
    inputs.require("hazards", rates, (rates > 0) & (rates < np.inf), "give finite rates above 0")
    if events >= sizes.sum():
        raise ValueError(f"events is {events:g}; give fewer than the {sizes.sum():g} patients")

    def expected(time: float) -> float:
        if not accrual:
            return float(np.sum(sizes * -np.expm1(-rates * time)))
        entering = min(time, accrual)
        free = np.exp(-rates * (time - entering)) * -np.expm1(-rates * entering) / rates
        return float(np.sum(sizes * (entering - free)) / accrual)

    # By `high`, even the last to enter have had that share of events in the slowest arm.
    low, high = 0.0, accrual - float(np.log1p(-events / sizes.sum()) / rates.min())
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if expected(middle) < events else (low, middle)
    return high


def predictive_value(prevalence: float, *, true_positive: float, false_positive: float) -> float:
    """The share of Go decisions that are right, if a share `prevalence` of all drugs work.

    `true_positive` is the chance of a Go for a drug that works, and `false_positive` for one that
    does not.
    """
    _require_shares(prevalence=prevalence, true_positive=true_positive)
    _require_shares(false_positive=false_positive)
    return _share(prevalence * true_positive, (1 - prevalence) * false_positive)


def prevalence_needed(value: float, *, true_positive: float, false_positive: float) -> float:
    """The share of drugs that must work for a Go to have this predictive `value`.

    It is the inverse of `predictive_value`, and takes the same two chances.
    """
    _require_shares(value=value, true_positive=true_positive, false_positive=false_positive)
    return _share(value * false_positive, (1 - value) * true_positive)


def _require_shares(**given: float) -> None:
    for name, value in given.items():
        if not 0 <= inputs.number(name, value) <= 1:
            raise ValueError(f"{name} is {value:g}; give a share from 0 to 1")


def _share(part: float, rest: float) -> float:
    if not part + rest:
        raise ValueError("with these rates the share is 0 out of 0; give rates above 0")
    return part / (part + rest)

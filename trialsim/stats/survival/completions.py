"""Cuts and tests the many completions of a trial that a predictive rule has imputed."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats, Integers
from trialsim.stats.survival.kernels import cut_and_test


class Completions(NamedTuple):
    """One value per completion. Without information, `z` is 0 and `se` is infinite.

    `cutoff` is infinite where nothing cut the trial.
    """

    z: Floats
    log_hr: Floats
    se: Floats
    cutoff: Floats
    events: Integers


def analyse_completions(
    entry: ArrayLike,
    time: ArrayLike,
    event: ArrayLike,
    arm: ArrayLike,
    *,
    events: int | None = None,
    date: float | None = None,
    test: Literal["logrank", "cox"] = "logrank",
) -> Completions:
    """Cut each completed trial at its `events`-th event or at `date`, if earlier, and test it.

    `time` and `event` have a row for each completion and a column for each patient. `time` runs
    from entry to the event or to dropout, and is infinite if neither comes. `entry` and `arm` have
    that shape too, or one value per patient.

    Events tied with the cut-off are all in the cut, and patients who enter after it add nothing. If
    neither `events` nor `date` cuts a trial, all of it counts.

    The result is a `Completions`. The test is unweighted and unstratified. With `test="cox"` its
    results are those of `cox`. With the log-rank test, `log_hr` is Peto's estimate, −Z/√V, and `se`
    is 1/√V.
    """
    if test not in ("logrank", "cox"):
        raise ValueError(f"test is {test!r}; write 'logrank' or 'cox'")
    times, flags = inputs.floats("time", time), inputs.codes("event", event, np.bool_)
    entries, arms = inputs.floats("entry", entry), inputs.codes("arm", arm, np.int64)
    if times.ndim != 2 or flags.shape != times.shape:
        raise ValueError(
            f"time has shape {times.shape} and event has {flags.shape}; "
            "give both a row per completion and a column per patient"
        )
    for name, column in (("entry", entries), ("arm", arms)):
        if column.shape not in (times.shape, times.shape[1:]):
            raise ValueError(
                f"{name} has shape {column.shape}; give it {times.shape[1:]} or {times.shape}"
            )
    inputs.require("entry", entries, entries > -math.inf, "give a date, or inf for never")
    inputs.require("time", times, times >= 0, "give a time since entry of 0 or more")
    inputs.require_codes("arm", arms)
    out_of_reach = times.shape[1] + 1
    target = out_of_reach if events is None else inputs.count("events", events, least=1)
    latest = math.inf if date is None else inputs.number("date", date)
    entries, arms = np.atleast_2d(entries), np.atleast_2d(arms)
    target = min(target, out_of_reach)
    return Completions(*cut_and_test(entries, times, flags, arms, target, latest, test == "cox"))

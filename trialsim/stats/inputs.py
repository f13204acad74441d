"""Turn what callers pass into what kernels take, and say what is wrong when that fails."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_NO_STRATA = np.empty(0, np.int64)
_CUT_TYPES = np.dtype(np.float64), np.dtype(np.bool_), np.dtype(np.int64)
_CODING = {
    "event": "1 for an event and 0 for censoring",
    "arm": "0 for control and 1 for treatment",
}


def number(name: str, value: Any) -> float:
    """One number, which may be infinite but not NaN."""
    if type(value) is float and value == value:
        return value
    try:
        result = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if math.isnan(result):
        raise ValueError(f"{name} is {value!r}; give one number")
    return result


def non_negative(name: str, value: Any) -> float:
    if type(value) in (float, int) and 0 <= value < 1e300:
        return float(value)
    result = number(name, value)
    if not 0 <= result < math.inf:
        raise ValueError(f"{name} is {result:g}; give a finite number of 0 or more")
    return result


def significance_level(alpha: Any) -> float:
    result = number("alpha", alpha)
    if not 0 < result < 1:
        raise ValueError(f"alpha is {result:g}; give a level between 0 and 1, such as 0.025")
    return result


def count(name: str, value: Any, *, least: int = 0) -> int:
    result = number(name, value)
    if result < least or not result.is_integer():
        raise ValueError(f"{name} is {value}; give a whole number of {least} or more")
    return int(result)


def floats(name: str, values: ArrayLike) -> Floats:
    """A C-contiguous float array, copied only if need be."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiubO":  # dates and text would convert, but mean something else
            return np.asarray(array, np.float64, "C")
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} has missing, ragged or non-numeric values; give plain numbers")


def require(name: str, values: NDArray[Any], valid: Flags, mend: str) -> None:
    """Refuse the first of `values` that is not `valid`, by its position."""
    if not valid.all():
        position = np.argwhere(~valid)[0].tolist()
        raise ValueError(f"{name}{position or ''} is {values[tuple(position)]:g}; {mend}")


def require_codes(name: str, values: NDArray[Any]) -> None:
    require(name, values, (values == 0) | (values == 1), f"use {_CODING[name]}")


def codes(name: str, values: ArrayLike, dtype: type[np.generic]) -> NDArray[Any]:
    """The `event` or `arm` column. If it has the right type already, the kernel checks it."""
    if type(values) is np.ndarray and values.dtype == dtype:
        return np.asarray(values, order="C")
    array = floats(name, values)
    require_codes(name, array)
    return array.astype(dtype)


def survival_columns(
    time: ArrayLike, event: ArrayLike, arm: ArrayLike, strata: ArrayLike | None
) -> tuple[Floats, Flags, Integers, Integers]:
    """Columns of one length. Strata become codes from 0, and are empty if there are none."""
    if strata is None and _are_ready(time, event, arm):
        return time, event, arm, _NO_STRATA  # type: ignore[return-value]
    times, events = _time_and_event(time, event)
    arms = codes("arm", arm, np.int64)
    _require_length("arm", arms, times)
    return times, events, arms, _NO_STRATA if strata is None else stratum_codes(strata, times)


def _are_ready(time: Any, event: Any, arm: Any) -> bool:
    """Whether they are just what a kernel takes, as the columns of a data cut are."""
    return (
        type(time) is type(event) is type(arm) is np.ndarray
        and (time.dtype, event.dtype, arm.dtype) == _CUT_TYPES
        and time.shape == event.shape == arm.shape
        and (time.strides, event.strides, arm.strides) == ((8,), (1,), (8,))
    )


def one_group(time: ArrayLike, event: ArrayLike) -> tuple[Floats, Flags]:
    times, events = _time_and_event(time, event)
    require_times(times)
    return times, events


def require_times(time: Floats) -> None:
    valid = (time >= 0) & (time < math.inf)
    require("time", time, valid, "give a finite time since entry of 0 or more")


def _time_and_event(time: ArrayLike, event: ArrayLike) -> tuple[Floats, Flags]:
    times = floats("time", time)
    if times.ndim != 1:
        raise ValueError(f"time has shape {times.shape}; give one value per patient")
    events = codes("event", event, np.bool_)
    _require_length("event", events, times)
    return times, events


def _require_length(name: str, column: NDArray[Any], time: Floats) -> None:
    if column.shape != time.shape:
        raise ValueError(
            f"{name} has shape {column.shape} but time has {time.shape}; give one value per patient"
        )


def stratum_codes(strata: ArrayLike, time: Floats) -> Integers:
    # As objects, so that a NaN among text does not turn into the label "nan".
    labels = strata if isinstance(strata, np.ndarray) else np.asarray(strata, object)
    _require_length("strata", labels, time)
    if labels.dtype.kind in "iub" and labels.size and 0 <= labels.min() <= labels.max() < time.size:
        return np.asarray(labels, np.int64, "C")
    seen: dict[Any, int] = {}
    try:
        coded = [seen.setdefault(label, len(seen)) for label in labels.tolist()]
        complete = all(label is not None and label == label for label in seen)
    except TypeError:  # pandas' NA is neither equal nor unequal to itself
        complete = False
    if not complete:
        raise ValueError("strata has a missing label; give every patient a number or a name")
    return np.array(coded, np.int64)

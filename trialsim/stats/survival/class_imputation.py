"""Finishes survival times under a constant hazard for each arm and response class.

Beliefs are gamma distributions of hazards. A table of them is indexed by arm and class.
"""

import math
from typing import NamedTuple

import numpy as np

from trialsim.stats.inputs import Flags, Floats, Integers
from trialsim.stats.jit import inline, kernel

UNKNOWN = -1  # the class of a patient who has not shown one
_LARGEST_POWER = 300.0  # shapes well below 1 have tails that would overflow


class Gammas(NamedTuple):
    shape: Floats
    rate: Floats


class Followed(NamedTuple):
    """Patients as far as they are known. Someone who is still to enter is at risk from time 0."""

    arm: Integers
    classes: Integers
    time: Floats
    event: Flags
    at_risk: Flags

    def where(self, rows: Flags) -> "Followed":
        return Followed._make(column[rows] for column in self)

    def joined_by(self, arm: Integers) -> "Followed":
        new = len(arm)
        more = arm, np.full(new, UNKNOWN), np.zeros(new), np.zeros(new, bool), np.ones(new, bool)
        return Followed._make(map(np.concatenate, zip(self, more, strict=True)))


class ClassBeliefs(NamedTuple):
    hazards: Gammas
    shares: Floats  # by arm and class, for patients whose class is unknown
    dropout: Gammas | None  # one for everyone


def _totals(patients: Followed, values: Floats | Flags | None, classes: int) -> Floats:
    """By arm and class, among those whose class is known."""
    known = patients.classes != UNKNOWN
    cell = (patients.arm * classes + patients.classes)[known]
    totals = np.bincount(cell, None if values is None else values[known], 2 * classes)
    return totals.reshape(2, classes).astype(np.float64)


def after_landmark(prior: Gammas, patients: Followed, landmark: float) -> Gammas:
    """The posterior. Only survivors show a class, so time before the landmark does not count."""
    classes = prior.shape.shape[1]
    deaths = _totals(patients, patients.event, classes)
    exposure = _totals(patients, np.maximum(patients.time - landmark, 0), classes)
    return Gammas(prior.shape + deaths, prior.rate + exposure)


def observed_shares(patients: Followed, classes: int) -> Floats:
    """Equal in an arm where nobody has shown a class."""
    counts = _totals(patients, None, classes)
    counts[counts.sum(axis=1) == 0] = 1
    shares: Floats = counts / counts.sum(axis=1, keepdims=True)
    return shares


def with_arm_alone(beliefs: ClassBeliefs, prior: Gammas, patients: Followed) -> ClassBeliefs:
    """Adds a last class, which takes every unknown patient and ignores response.

    Its prior is the mean of the arm's classes', and it learns from the whole arm from entry.
    """
    deaths, exposure = (np.bincount(patients.arm, x, 2) for x in (patients.event, patients.time))
    hazards = Gammas(
        np.column_stack([beliefs.hazards.shape, prior.shape.mean(axis=1) + deaths]),
        np.column_stack([beliefs.hazards.rate, prior.rate.mean(axis=1) + exposure]),
    )
    shares = np.zeros_like(hazards.shape)
    shares[:, -1] = 1
    return beliefs._replace(hazards=hazards, shares=shares)


def completions(
    patients: Followed, beliefs: ClassBeliefs, count: int, rng: np.random.Generator, *, shared: bool
) -> tuple[Floats, Flags]:
    """Times and events, with a row for each completion, once everyone has died or dropped out.

    With `shared`, the patients of a completion share one draw of each hazard. Otherwise each
    has their own.
    """
    # Dropout is one more cell of the flattened table. Without a belief, it never comes.
    shape, rate = map(np.append, beliefs.hazards, beliefs.dropout or (1.0, math.inf))
    if shared:
        hazards, tails = rng.gamma(shape, 1 / rate, (count, len(shape))), np.zeros(len(shape))
    else:
        hazards, tails = (shape / rate)[None], 1 / shape
    going = np.flatnonzero(patients.at_risk)
    classes = patients.classes[going]
    return _complete(
        *(patients.time, patients.event, going, patients.arm[going], classes),
        beliefs.shares.cumsum(axis=1),
        1 / np.maximum(hazards, 1e-290),  # a vague belief's draws can underflow to 0
        tails,
        rng.random((count, np.count_nonzero(classes == UNKNOWN))),
        rng.standard_exponential((count, len(going), 2)),
    )


@inline
def _wait(unit: float, scale: float, tail: float) -> float:
    """An exponential time if `tail` is 0, and otherwise a Lomax time, which is never shorter.

    That is what a fresh gamma hazard of shape 1 / `tail`, and then an exponential time, come to.
    """
    return scale * ((math.exp(min(unit * tail, _LARGEST_POWER)) - 1) / tail if tail else unit)


@kernel("f8[:], b1[:], i8[:], i8[:], i8[:], f8[:,:], f8[:,:], f8[:], f8[:,:], f8[:,:,:]")
def _complete(
    so_far: Floats,
    had: Flags,
    going: Integers,
    arm: Integers,
    classes: Integers,
    edges: Floats,
    scales: Floats,
    tails: Floats,
    to_class: Floats,
    units: Floats,
) -> tuple[Floats, Flags]:
    count, width = len(units), edges.shape[1]
    time, event = np.empty((count, len(had)), np.float64), np.empty((count, len(had)), np.bool_)
    for c in range(count):
        for i in range(len(had)):
            time[c, i], event[c, i] = so_far[i], had[i]
        scale, drawn = scales[c % len(scales)], 0
        for j in range(len(going)):
            cell = arm[j] * width + max(classes[j], 0)
            if classes[j] == UNKNOWN:
                for k in range(width - 1):
                    cell += to_class[c, drawn] >= edges[arm[j], k]
                drawn += 1
            dies = _wait(units[c, j, 0], scale[cell], tails[cell])
            leaves = units[c, j, 1] * scale[-1]
            if leaves <= dies:  # for most patients, this lower bound spares an exp
                leaves = _wait(units[c, j, 1], scale[-1], tails[-1])
            time[c, going[j]] += min(dies, leaves)
            event[c, going[j]] = dies < leaves
    return time, event

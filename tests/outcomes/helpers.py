"""Calls a model as the engine does, on seeded uniforms."""

import math
import zlib

import numpy as np

from tests.support import scenario
from trialsim.contract.data import Patients
from trialsim.scenario.compiled import compiled

TWO = ("control", "treatment")
THREE = ("control", "low", "high")
N = 100_000
# Four standard errors, and the Kolmogorov-Smirnov level that matches them.
ERRORS, LEVEL = 4, 6e-5


def patients(arm, arms=TWO):
    zeros = np.zeros(len(arm), dtype=np.int64)
    return Patients(arms, ("all",), np.asarray(arm, dtype=np.int64), zeros * 1.0, zeros, zeros, {})


def uniforms(n):
    def u(name):
        values = np.random.default_rng([0, zlib.crc32(name.encode())]).random(n)
        values.setflags(write=False)
        return values

    return u


def sample(model, arm="control", arms=TWO, n=N):
    """The same `n` patients, all given one arm."""
    return model.outcomes(patients(np.full(n, arms.index(arm)), arms), uniforms(n))


def assert_share(happened, expected):
    error = math.sqrt(expected * (1 - expected) / len(happened))
    assert abs(np.mean(happened) - expected) <= ERRORS * error


def assert_statistic(statistic, x, y, expected, rounding=0.0):
    """Takes the Monte Carlo error from 50 batches."""
    each = [statistic(*pair) for pair in zip(np.split(x, 50), np.split(y, 50), strict=True)]
    error = np.std(each, ddof=1) / math.sqrt(50)
    assert abs(np.mean(each) - expected) <= ERRORS * error + rounding


def world(truth, *, strata=None, arms=TWO):
    """A truth as a scenario file gives it, checked and ready."""
    made = scenario(truth=truth, arms=arms, top={"strata": strata or {}}, looks=[{"month": 9}])
    return compiled(made).truths["truth"]


def drawn(truth, *, arm=0, stratum=0, entry=0.0, strata=None, n=N):
    """The outcomes of the same `n` patients under a whole truth."""
    arm, stratum, entry = (np.broadcast_to(column, n) for column in (arm, stratum, entry))
    group = Patients(TWO, tuple(strata or ()), arm, entry, stratum, arm * 0, {})
    return world(truth, strata=strata).outcomes(group, uniforms(n))

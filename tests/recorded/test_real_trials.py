"""The survival statistics on three real trials, beside R's survival, survRM2 and simtrial."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from trialsim import stats
from trialsim.stats.normal import tail

CASES = json.loads(Path(__file__).with_name("real_trials.json").read_text())


def _logrank(columns, strata):
    test = stats.logrank(*columns, strata=strata)
    return [test.z, test.variance, test.z * math.sqrt(test.variance)]


def _cox(columns, strata):
    return stats.cox(*columns, strata=strata)[:2]


def _km(columns, strata, landmark):
    time, event, arm = columns
    for code in (0, 1):
        curve = stats.kaplan_meier(time[arm == code], event[arm == code])
        yield curve.median().estimate
        for transform in ("log", "log-log", "plain"):
            yield from curve.median(transform=transform)[1:]
        yield from curve.at(landmark)


def _rmst(columns, strata, tau):
    gain = stats.rmst_difference(*columns, tau)
    return [*gain.control, *gain.treatment, gain.estimate, 2 * tail(abs(gain.z))]


def _fh(columns, strata, rho, gamma):
    return [stats.logrank(*columns, rho=r, gamma=g).z for r, g in zip(rho, gamma, strict=True)]


def _maxcombo(columns, strata, rho, gamma):
    test = stats.maxcombo(*columns, weights=list(zip(rho, gamma, strict=True)))
    return [*test.z, *test.correlation[np.triu_indices(len(rho), 1)], test.p]


METHODS = {f.__name__[1:]: f for f in (_logrank, _cox, _km, _rmst, _fh, _maxcombo)}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_a_real_trial(case, reference_folder):
    _, trial, *stratified, method = case["id"].split("-")
    data = pd.read_csv(reference_folder / "data" / "open" / f"{trial}.csv")
    columns, strata = (data.time, data.event, data.arm), data.stratum if stratified else None
    obtained = METHODS[method](columns, strata, **case["inputs"])
    for (name, reference), value in zip(case["figures"].items(), obtained, strict=True):
        if reference is None:
            assert math.isinf(value), name
        else:
            assert value == pytest.approx(reference, rel=1e-4 if name == "p" else 1e-7), name

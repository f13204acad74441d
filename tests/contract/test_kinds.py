"""A new kind of endpoint is one class and a row in each table."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.rules.helpers import FLAT, assert_share, at, run
from tests.support import scenario
from trialsim.analysis import JointPosterior
from trialsim.contract.kinds import KINDS
from trialsim.contract.kinds.binary import BinaryKind
from trialsim.contract.kinds.kind import ReadingKind, cells
from trialsim.engine.scans import OBSERVED
from trialsim.live.readings import READERS


class Tally(ReadingKind):
    """A Poisson count."""

    name, parameter, effect_in_full = "tally", "rate", "difference in rates"
    parameter_range, defaults = (0, math.inf), BinaryKind.defaults | {"if_lost": "missing"}

    def test_name(self, sd):
        return "Poisson test"

    def against(self, data, strata, groups, sd):
        *_, ((n0, n1),), ((x0, x1),) = cells(data, strata, groups)
        variance = (x0 + x1) / (n0 * n1)
        return lambda margin: ((x1 / n1 - x0 / n0 - margin) / variance**0.5, 1 / variance)

    def draw(self, parameters, sds, rng):
        return rng.poisson(parameters).astype(float)


@attrs.frozen
class Tallies:
    def endpoints(self):
        return {"count": trialsim.Endpoint("tally")}

    def outcomes(self, patients, u):
        return {"count": stats.poisson.ppf(u("count"), 3 + 0.5 * patients.arm)}


@attrs.frozen
class Rates:
    def fit(self, data, endpoint, rng):
        seen = data[endpoint]
        totals, sizes = (
            np.bincount(seen.arm[seen.read], w, 2) for w in (seen.value[seen.read], None)
        )
        return JointPosterior.from_draws(rng.gamma(1 + totals, 1 / (0.3 + sizes), (500, 2)))


@pytest.fixture
def given(monkeypatch):
    monkeypatch.setitem(KINDS, "tally", Tally())
    monkeypatch.setitem(OBSERVED, "tally", OBSERVED["binary"])
    return {"truth": Tallies(), "patients": 200, "looks": at("readings", 100, 200)}


def test_each_kind_has_its_rows():
    assert KINDS.keys() == OBSERVED.keys() == READERS.keys() | {"survival"}  # it is only matched


def test_a_new_kind_is_tested_by_its_own_statistic(given):
    trials = run(
        400, rule={"use": "group_sequential"}, **given | {"looks": at("readings", 200)}
    ).trials
    assert_share(trials.outcome == "success", stats.norm.sf(1.96 - 0.5 / math.sqrt(6.5 / 100)))


def test_a_new_kind_takes_a_model_and_is_predicted(given):
    rule = {"use": "predictive", "model": Rates(), "final_test": "design", "draws": 20}
    looks = run(3, rule=[{"use": "group_sequential"}, rule], **given).looks
    assert looks["predictive.probability"].between(0, 1).all()


@pytest.mark.parametrize(
    ("rule", "told"),
    [
        ({"use": "posterior", "prior": FLAT}, "no conjugate prior"),
        ({"use": "predictive", "method": "normal"}, "no pooled test of a tally"),
    ],
)
def test_a_new_kind_is_never_taken_for_another(given, rule, told):
    with pytest.raises(trialsim.ScenarioError, match=told):
        scenario(rule=rule, **given)

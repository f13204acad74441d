"""Whole trials beside lrstat, simtrial and TrialSimulator, and the seamless program."""

import functools
import math

import pytest

import trialsim
from tests.recorded import simulators
from tests.support import SCENARIOS
from tests.validation.sections import engine
from tests.validation.sections._whole_trials import beside, trial_of

pytestmark = pytest.mark.slow
REPLICATES = 2000
TRIALS = {case["id"]: case for case in engine.CASES}


@functools.cache
def summary(trial):
    made = trial_of(TRIALS[trial]).set("operations.accrual.spacing", "poisson")
    return trialsim.simulate(made, replicates=REPLICATES).summary().iloc[0]


@pytest.mark.parametrize("case", simulators.CASES, ids=lambda c: f"{c.trial}: {c.source}")
def test_other_packages_agree(case):
    names = list(TRIALS[case.trial]["outputs"])
    outputs = dict(zip(names, case.figures, strict=True))
    spreads = {n: e * math.sqrt(case.replicates) for n, e in zip(names, case.errors, strict=True)}
    figures = beside("", summary(case.trial), REPLICATES, outputs, spreads, case.replicates)
    assert [each for each in figures if not each.agrees] == []


def program(replicates, **options):
    made = trialsim.load(SCENARIOS / "seamless.yaml")
    results = trialsim.simulate(
        made, replicates=replicates, designs=["seamless", "separate"], **options
    )
    return results.summary().set_index(["truth", "design"])


def test_the_seamless_program_agrees():
    ours = program(500)
    ours[["cost", "cost_se"]] /= 1e6
    names = ("success", "stop_look_1", "stop_look_2", "duration", "patients", "cost")
    for cell, figures in simulators.PROGRAM.items():
        for name, value, rounding in zip(names, figures, simulators.ROUNDINGS, strict=True):
            error = math.sqrt(value * (1 - value) / 500) if value < 1 else ours[f"{name}_se"][cell]
            assert ours[name][cell] == pytest.approx(value, abs=4 * error + rounding), (cell, name)


def test_and_so_does_its_family_wise_error():
    ours = program(1000, truths=["no_effect", "pfs_only"], ignore_non_binding=True)
    for cell, value in simulators.FAMILY_WISE.items():
        assert ours.false_claim[cell] == pytest.approx(value, abs=4 * math.sqrt(value / 1000))

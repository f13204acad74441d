"""Seamless dose finding

[`dose_finding.yaml`](../methods/dose-finding.md) beside a separate patient-level implementation,
which ran 10,000 to 100,000 replicates a row. Errors are our own.
"""

import math
import warnings

import numpy as np

import trialsim
from tests.validation.figures import Figure, Table, scaled
from tests.validation.sections._dose_finding import (
    CHECKS,
    DOSES,
    EFFECTS,
    NULLS,
    PROGRAM,
    TOXICITY,
    VARIANTS,
    with_comparators,
)


def run(scenario, design, truth, replicates, workers, ignore=False):
    chosen = {"designs": [design], "truths": [truth], "ignore_non_binding": ignore}
    with warnings.catch_warnings(action="ignore", category=trialsim.ScenarioWarning):
        return trialsim.simulate(
            scenario, replicates=replicates, seed=1, workers=workers, progress=False, **chosen
        )


def mean(case, name, reference, values, tolerance):
    values = np.asarray(values, float)
    error = values.std() / math.sqrt(len(values))
    return Figure(case, name, reference, values.mean(), error, tolerance)


def program(truth, design, replicates, workers=1):
    results = run(PROGRAM, design, truth, replicates, workers)
    trials, looks = results.trials.set_index("replicate"), results.looks.query("look == 3")
    goes_on = trials.stage == "phase3"
    leader = looks.set_index("replicate")["select_dose.selected"].reindex(trials.index)
    figures = {
        "success": (trials.outcome == "success", 0.02),
        "false claim": (trials.false_claim, 0.004),
        "stops in phase II": (~goes_on, 0.02),
        "months": (trials.duration, 0.5),
        "patients": (trials.patients, 8),
        **{f"goes on, led by {dose}": (goes_on & leader.isin([dose]), 0.02) for dose in DOSES},
        "goes on with two": (trials.selected.astype(str).str.contains(",", na=False), 0.02),
    }
    pairs = zip(figures.items(), CHECKS[truth, design], strict=True)
    return [mean(f"{truth}, {design}", name, check, *own) for (name, own), check in pairs]


def would_stop(results):
    """In a run that ignored the advice."""
    tests = results.tests.dropna(subset="futility")
    futile = (tests.value < tests.futility).groupby([tests.replicate, tests.look]).all()
    return futile.groupby("replicate").any()


def variant(name, replicates, workers=1):
    design, changes, stops, *references = VARIANTS[name]
    scenario = PROGRAM.set(changes)
    flat = run(scenario, design, "flat", replicates, workers).trials
    yield mean(name, "stops, under flat", stops, flat.stage == "phase2", 0.02)
    for (truth, effects), (success, lost, error) in zip(EFFECTS.items(), references, strict=True):
        results = run(scenario, design, truth, replicates, workers, ignore=True)
        wins = (results.trials.set_index("replicate").outcome == "success") & ~would_stop(results)
        yield mean(name, f"success, under {truth}", success, wins, 0.02)
        utility = dict(zip(DOSES, effects - TOXICITY, strict=True))
        leaders = results.looks["select_dose.selected"].dropna().astype(str)
        shortfall = max(utility.values()) - leaders.map(utility)
        yield mean(name, f"utility lost, under {truth}", lost, shortfall, 0.005)
        rows = results.estimates
        squares = ((rows.estimate - rows["true"]) ** 2).groupby(rows.replicate).mean()
        root = math.sqrt(squares.mean())
        yield Figure(name, f"RMSE, under {truth}", error, root, squares.sem() / 2 / root, 0.005)


def errors(name, replicates, workers=1):
    truth, changes, nulls, (own, pooled, naive) = NULLS[name]
    scenario = with_comparators(PROGRAM.set(changes))
    results = run(scenario, "full", truth, replicates, workers, ignore=True)
    final = results.looks.query("look == 4")
    p, z = (
        final.reindex(columns=[prefix + dose for dose in nulls]).astype(float)
        for prefix in ("pooled.p_", "Naive.z_")
    )
    yield mean(name, "this test", own, results.trials.false_claim, 0.003)
    yield mean(name, "phase II as one cohort", pooled, (p < 0.025).any(axis=1), 0.003)
    # The tolerance grows with the Monte Carlo error of a larger chance.
    tolerance = 0.003 * math.sqrt(max(naive / 0.025, 1))
    yield mean(name, "naive", naive, (z > 1.96).any(axis=1), tolerance)
    if truth == "fading":
        yield mean(name, "stops in phase II", 0.44, would_stop(results), 0.02)


def tables(effort, workers):
    replicates, more = scaled(10_000, effort), scaled(40_000, effort)
    yield Table(
        "The three designs",
        f"{replicates:,} replicates, with stops obeyed. Chances agree within 0.02, false claims "
        "within 0.004, months within 0.5 and patients within 8.",
        [each for cell in CHECKS for each in program(*cell, replicates, workers)],
    )
    yield Table(
        "One change at a time",
        f"{replicates:,} replicates. The best dose's true utility less the leader's, and the root "
        "mean square error of the five posterior means, are taken at the selection with stops "
        "ignored. They agree within 0.005, and chances within 0.02.",
        [each for name in VARIANTS for each in variant(name, replicates, workers)],
    )
    yield Table(
        "Family-wise error",
        f"`full` with every stop ignored, at {more:,} replicates; within 0.003, or 0.004 near "
        "0.05. The naive test sets each chosen dose's Z, from all patients, against 1.96. The last "
        "case leaves no slack, so there a valid test should be near 0.025.",
        [each for name in NULLS for each in errors(name, more, workers)],
    )

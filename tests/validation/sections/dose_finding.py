"""Seamless dose finding

What [`dose_finding.yaml`](../explanation/dose-finding.md) does. No publication has this program, so
only its family-wise error has a reference, which is the limit that it must keep. The power of its
MCP-Mod test is on the page for [endpoints](endpoints.md).
"""

import itertools
import math
import warnings

import trialsim
from tests.validation.figures import Figure, Table, exceeds, mean, scaled, share
from tests.validation.sections._dose_finding import (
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


def program(truth, design, replicates, workers=1):
    results = run(PROGRAM, design, truth, replicates, workers)
    trials, looks = results.trials.set_index("replicate"), results.looks.query("look == 3")
    goes_on = trials.stage == "phase3"
    leader = looks.set_index("replicate")["select_dose.selected"].reindex(trials.index)
    figures = {
        "success": trials.outcome == "success",
        "false claim": trials.false_claim,
        "stops in phase II": ~goes_on,
        "months": trials.duration,
        "patients": trials.patients,
        **{f"goes on, led by {dose}": goes_on & leader.isin([dose]) for dose in DOSES},
        "goes on with two": trials.selected.astype(str).str.contains(",", na=False),
    }
    return [mean(f"{truth}, {design}", name, values) for name, values in figures.items()]


def would_stop(results):
    """In a run that ignored the advice."""
    tests = results.tests.dropna(subset="futility")
    futile = (tests.value < tests.futility).groupby([tests.replicate, tests.look]).all()
    return futile.groupby("replicate").any()


def variant(name, replicates, workers=1):
    design, changes = VARIANTS[name]
    scenario = PROGRAM.set(changes)
    flat = run(scenario, design, "flat", replicates, workers).trials
    yield mean(name, "stops, under flat", flat.stage == "phase2")
    for truth, effects in EFFECTS.items():
        results = run(scenario, design, truth, replicates, workers, ignore=True)
        wins = (results.trials.set_index("replicate").outcome == "success") & ~would_stop(results)
        yield mean(name, f"success, under {truth}", wins)
        utility = dict(zip(DOSES, effects - TOXICITY, strict=True))
        leaders = results.looks["select_dose.selected"].dropna().astype(str)
        shortfall = max(utility.values()) - leaders.map(utility)
        yield mean(name, f"utility lost, under {truth}", shortfall)
        rows = results.estimates
        squares = ((rows.estimate - rows["true"]) ** 2).groupby(rows.replicate).mean()
        root = math.sqrt(squares.mean())
        yield Figure(name, f"RMSE, under {truth}", None, root, squares.sem() / 2 / root)


def errors(name, replicates, workers=1):
    truth, changes, nulls = NULLS[name]
    scenario = with_comparators(PROGRAM.set(changes))
    results = run(scenario, "full", truth, replicates, workers, ignore=True)
    final = results.looks.query("look == 4")
    p, z = (
        final.reindex(columns=[prefix + dose for dose in nulls]).astype(float)
        for prefix in ("pooled.p_", "Naive.z_")
    )
    yield share(name, "this test", 0.025, results.trials.false_claim.astype(bool), at_most=True)
    yield mean(name, "phase II as one cohort", (p < 0.025).any(axis=1))
    naive = (z > 1.96).any(axis=1)
    yield mean(name, "naive", naive)
    if len(nulls) > 1:
        yield exceeds(name, "naive", 0.025, naive.mean(), naive.sem())
    if truth == "fading":
        yield mean(name, "stops in phase II", would_stop(results))


def tables(effort, workers):
    replicates, more = scaled(10_000, effort), scaled(40_000, effort)
    cells = itertools.product(PROGRAM.truths, PROGRAM.designs)
    yield Table(
        "The three designs",
        f"{replicates:,} replicates, with stops obeyed.",
        [each for cell in cells for each in program(*cell, replicates, workers)],
    )
    yield Table(
        "One change at a time",
        f"{replicates:,} replicates. The best dose's true utility less the leader's, and the root "
        "mean square error of the five posterior means, are taken at the selection with stops "
        "ignored.",
        [each for name in VARIANTS for each in variant(name, replicates, workers)],
    )
    yield Table(
        "Family-wise error",
        f"`full` with every stop ignored, at {more:,} replicates. The naive test sets each chosen "
        "dose's Z, from all patients, against 1.96, and must fail wherever several doses are null. "
        "The last case leaves no slack, so there a valid test should be near 0.025.",
        [each for name in NULLS for each in errors(name, more, workers)],
    )

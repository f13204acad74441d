"""Seamless inference

Closed tests after a selection, set beside rpact's, and their family-wise error under real
operations. The methods are in [seamless inference](../explanation/seamless-inference.md).
"""

import numpy as np

import trialsim
from tests.support import SCENARIOS, narrowed
from tests.validation import packages
from tests.validation.figures import Table, exceeds, mean, scaled, share
from tests.validation.sections import _multi_arm
from tests.validation.sections import _seamless_designs as designs

ALPHA, REPLICATES = 0.025, 100_000
CASES = packages.cases("multi_arm")
DESIGNS = {
    "Best of two doses on PFS; OS by Dunnett and inverse normal": designs.dunnett,
    "Doses within a margin on PFS; OS by Simes and Fisher": designs.simes_and_fisher,
    "Best dose on PFS; a graph over PFS and OS, with an OS interim": designs.graphical,
    "Enrichment on PFS; OS in the subgroup and in everyone": designs.enrichment,
    "Utility of PFS and toxicity; OS by Bonferroni and inverse normal": designs.benefit_and_risk,
    "Three doses, then two, then one; PFS split by time, with interims": designs.multi_stage,
}


def against_rpact(case, replicates, workers=1):
    made, theirs = _multi_arm.scenario_of(case), case["outputs"]
    results = trialsim.simulate(made, replicates=replicates, workers=workers)
    trials, claims = results.trials, results.claims
    rows = [("any arm is claimed", trials.outcome == "success", theirs["any"])]
    for arm, claimed, goes_on in zip(
        made.arms[1:], theirs["claimed"], theirs["goes_on"], strict=True
    ):
        won = np.isin(trials.replicate, claims.replicate[claims.arm == arm])
        rows += [
            (f"{arm} is claimed", won, claimed),
            (f"{arm} goes on", trials.selected.isin([arm]), goes_on),
        ]
    if theirs["early"]:
        rows.append(("stop at look 1", trials.last_look == 1, theirs["early"]))
    return [mean(packages.label(case), *row, theirs=case["replicates"]) for row in rows]


def _false_claims(made, replicates, workers):
    """By truth, with futility ignored."""
    trials = trialsim.simulate(
        made, replicates=replicates, workers=workers, ignore_non_binding=True
    ).trials
    assert trials.false_claim.notna().all(), "a truth cannot judge some claim"
    return trials.false_claim.astype(bool).groupby(trials.truth, observed=True, sort=False)


def family_wise(label, made, replicates, workers=1):
    by_truth = _false_claims(made, replicates, workers)
    return [share(label, truth, ALPHA, false, at_most=True) for truth, false in by_truth]


def naive_pooling(replicates, workers=1):
    made = narrowed(trialsim.load(SCENARIOS / "multi_arm.yaml"), "naive_pooling", "no_effect")
    [(_, false)] = _false_claims(made, replicates, workers)
    return [
        exceeds("multi_arm.yaml: naive_pooling", "global null", ALPHA, false.mean(), false.sem())
    ]


def tables(effort, workers):
    replicates, fewer = scaled(REPLICATES, effort), scaled(10_000, effort)
    yield Table(
        "Against rpact",
        f"{fewer:,} replicates, against 10,000 of rpact's `getSimulationMultiArm` functions. For "
        "survival rpact draws Z statistics and no patients, so the accrual and the median are "
        "ours.",
        [figure for case in CASES for figure in against_rpact(case, fewer, workers)],
    )
    yield Table(
        "Naive pooling",
        f"The best of three doses, tested as if it were the only one: {replicates:,} replicates, "
        "with futility ignored. Its error must exceed the limit that the others keep.",
        naive_pooling(replicates, workers),
    )
    yield Table(
        "Family-wise error",
        "About 300 patients at equal allocation, with scans, reporting lag and overrun, and "
        f"futility ignored; {replicates:,} replicates. The partial null is one that is hard on the "
        "design, as when the dose that is nearly always chosen lengthens no lives.",
        [
            figure
            for label, design in DESIGNS.items()
            for figure in family_wise(label, design(), replicates, workers)
        ],
    )

"""Audits of the shipped designs

[`trialsim audit`](../how-to/audit.md) on shipped designs that are meant to hold a one-sided
0.025. **It covers only the scenarios in its tables.** The confirmatory designs of the others have
not been audited at this size, so audit one before you rely on it.

Some shipped designs have another aim, and are left out. Those of `go_nogo.yaml`,
`go_nogo_stress.yaml`, `simon.yaml`, `basket.yaml` and `platform.yaml` are phase II rules. STAMPEDE
was published with 0.025 for each of five arms, and ADVENT and the three mixture designs with 0.05.
`naive_pooling`, in `multi_arm.yaml`, is shipped as a warning.
"""

import math

import pandas as pd

import trialsim
from tests.support import SCENARIOS
from tests.validation.figures import Figure, Table, scaled
from tests.validation.sections.audit import ALPHA, audited, worst

REPLICATES = 100_000
# By file, the designs that are meant to hold 0.025; None for all. `prior_widths` is `published`
# with other observers.
CONFIRMATORY = {
    "survival": None,
    "starter": None,
    "non_inferiority": None,
    "promising_zone": None,
    "delayed_effect": None,
    "stress": None,
    "tumour_size": ["published", "real"],
    "probability_of_success": None,
    "seamless_mixture": ["four_looks", "eighteen_looks", "simon_then_phase3", "four_looks_real"],
    "assurance": None,
    "multi_arm": ["closed_test", "multi_stage"],
    "enrichment": None,
    "two_populations": None,
    "seamless": None,
    "confirmatory": None,
    "benefit_risk": None,
    "phase2_plus": None,
    "goldilocks": None,
    "exacerbations": None,
    "dose_finding": None,
    "blinded_size": None,
    "optimus": None,
}
AUDITED = list(CONFIRMATORY)[:14]
TOO_HIGH = "enrichment.yaml: adaptive"
WHY_TOO_HIGH = """\
If accrual is twice as fast as planned, most of the second stage's places are taken before the
population is chosen. That stage then has about 40 patients in the subgroup, and its last look waits
until all of them have died. The log-rank test is liberal in so small a group, where its Z has a
standard deviation of 1.04. The trials are flagged `out_of_reach`."""


def confirmatory(file, replicates, workers, keep):
    scenario = trialsim.load(SCENARIOS / f"{file}.yaml")
    error = math.sqrt(ALPHA * (1 - ALPHA) / replicates)
    for design in CONFIRMATORY[file] or scenario.designs:
        out = keep and keep / f"{file}-{design}"
        row = audited(scenario, replicates, workers, designs=[design], out=out)
        verdict = "too close to tell" if pd.isna(row.holds) else "holds" if row.holds else "fails"
        case = f"{file}.yaml: {design} ({verdict})"
        yield Figure(case, worst(row), ALPHA, row.false_claim, error, at_most=True)


def tables(effort, workers, keep):
    replicates = scaled(REPLICATES, effort)
    found = [each for file in AUDITED for each in confirmatory(file, replicates, workers, keep)]
    too_high = [each for each in found if each.case.startswith(TOO_HIGH)]
    yield Table(
        "The chance of a false claim under each design's worst null",
        f"At {replicates:,} replicates and seed 1. The audit's own verdict is in brackets.",
        [each for each in found if each not in too_high],
    )
    yield Table("One design whose error is too high", WHY_TOO_HIGH, too_high, "reading")

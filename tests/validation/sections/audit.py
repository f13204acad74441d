"""Audits of the shipped designs

[`trialsim audit`](../audit.md) on designs whose error is known, on designs that are known to be
invalid, and on every shipped design that is meant to hold a one-sided 0.025.

The other shipped designs have another aim, and are left out. Those of `go_nogo.yaml`,
`go_nogo_stress.yaml`, `simon.yaml`, `basket.yaml` and `platform.yaml` are phase II rules. STAMPEDE
was published with 0.025 for each of five arms, and ADVENT and the three mixture designs with 0.05.
"""

import math

import numpy as np
import pandas as pd
from scipy import integrate, stats

import trialsim
from tests.support import FAULTS, SCENARIOS, narrowed
from tests.validation.figures import Figure, Table, scaled

ALPHA, REPLICATES = 0.025, 10_000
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


def with_only_an_effect(file, median):
    """A design that goes wrong, under one truth that has an effect and no drift."""
    truth = {"use": "exponential", "median": median, "hazard_ratio": 0.7}
    return trialsim.load(FAULTS / file).set("truths", {"works": truth})


def only(file, design, truth):
    return narrowed(trialsim.load(file), design, truth)


INVALID = {
    "alpha restarts in a second stage": lambda: with_only_an_effect("alpha-restarts.yaml", 12),
    "two tests at one look": lambda: with_only_an_effect("two-tests-at-one-look.yaml", 12),
    "a new allocation ratio, unstratified": lambda: with_only_an_effect(
        "new-ratio-under-drift.yaml", 6
    ),
    "naive pooling": lambda: only(SCENARIOS / "multi_arm.yaml", "naive_pooling", "dose_response"),
}


def any_of_three():
    """That one of three Z statistics, which share a control and so correlate at 1/2, passes."""

    def none_given(control):
        return (
            stats.norm.pdf(control) * stats.norm.cdf(stats.norm.isf(ALPHA) * 2**0.5 + control) ** 3
        )

    return 1 - integrate.quad(none_given, -9, 9)[0]


def simons_error():
    """More than 1 of the first 10 respond, and more than 5 of all 29, at a rate of 0.1."""
    first = np.arange(2, 11)
    return float(stats.binom.pmf(first, 10, 0.1) @ stats.binom.sf(5 - first, 19, 0.1))


KNOWN = {
    "three unadjusted arms": (
        lambda: only(FAULTS / "shared-control.yaml", "plan", "all_work"),
        any_of_three,
    ),
    "Simon's two stages": (lambda: only(SCENARIOS / "simon.yaml", "pause", "active"), simons_error),
}


def audited(scenario, replicates, workers, design=None):
    found = trialsim.audit(
        scenario, replicates=replicates, designs=design, workers=workers, progress=False
    )
    return next(found.table.itertuples())


def known(case, replicates, workers=1):
    make, exact = KNOWN[case]
    row, reference = audited(make(), replicates, workers), exact()
    error = math.sqrt(reference * (1 - reference) / replicates)
    return Figure(case, _worst(row), reference, row.false_claim, error, 4 * error)


def invalid(case, replicates, workers=1):
    row = audited(INVALID[case](), replicates, workers)
    # It agrees only if the audit fails it.
    tolerance = -math.inf if pd.isna(row.holds) or row.holds else 0
    figure = Figure(case, _worst(row), ALPHA, row.false_claim, row.false_claim_se, tolerance)
    return figure._replace(at_least=True)


def confirmatory(file, design, replicates, workers=1):
    row = audited(trialsim.load(SCENARIOS / f"{file}.yaml"), replicates, workers, design)
    verdict = "too close to tell" if pd.isna(row.holds) else "holds" if row.holds else "fails"
    tolerance = -math.inf if verdict == "fails" else math.inf
    case = f"{file}.yaml: {design} ({verdict})"
    figure = Figure(case, _worst(row), ALPHA, row.false_claim, row.false_claim_se, tolerance)
    return figure._replace(at_most=True)


def _worst(row):
    return f"worst of {row.nulls}: {row.null}"


def tables(effort, workers):
    replicates = scaled(REPLICATES, effort)
    yield Table(
        "Errors that are known",
        f"Each scenario has only a truth with an effect, and the audit has {replicates:,} "
        "replicates. The references are a normal integral and a binomial sum; within four errors.",
        [known(case, replicates, workers) for case in KNOWN],
    )
    yield Table(
        "Designs that are invalid",
        "Each scenario has only a truth with an effect and no drift. A figure agrees if the audit "
        "fails the design.",
        [invalid(case, replicates, workers) for case in INVALID],
    )
    yield Table(
        "Shipped confirmatory designs",
        f"At {replicates:,} replicates and seed 1. A figure agrees unless the audit fails the "
        "design, which it does when the lower 95% limit is above 0.025.",
        [
            confirmatory(file, design, replicates, workers)
            for file, designs in CONFIRMATORY.items()
            for design in designs or trialsim.load(SCENARIOS / f"{file}.yaml").designs
        ],
    )

"""The audit itself

[`trialsim audit`](../how-to/audit.md) on designs whose error is known, and on designs that are
known to be invalid. The [shipped designs](shipped-designs.md) have a page of their own.
"""

import math

import numpy as np
from scipy import integrate, stats

import trialsim
from tests.support import FAULTS, SCENARIOS, narrowed
from tests.validation.figures import Figure, Table, scaled

ALPHA, REPLICATES = 0.025, 10_000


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


def audited(scenario, replicates, workers, **options):
    found = trialsim.audit(
        scenario, replicates=replicates, workers=workers, progress=False, **options
    )
    return next(found.table.itertuples())


def known(case, replicates, workers=1):
    make, exact = KNOWN[case]
    row, reference = audited(make(), replicates, workers), exact()
    error = math.sqrt(reference * (1 - reference) / replicates)
    return Figure(case, worst(row), reference, row.false_claim, error)


def invalid(case, replicates, workers=1):
    row = audited(INVALID[case](), replicates, workers)
    return Figure(case, worst(row), ALPHA, row.lower, at_least=True)


def worst(row):
    return f"worst of {row.nulls:,}: {row.null}"


def tables(effort, workers):
    replicates = scaled(REPLICATES, effort)
    yield Table(
        "Errors that are known",
        f"Each scenario has only a truth with an effect, and the audit has {replicates:,} "
        "replicates. The references are a normal integral and a binomial sum.",
        [known(case, replicates, workers) for case in KNOWN],
    )
    yield Table(
        "Designs that are invalid",
        "Each scenario has only a truth with an effect and no drift. The figure is the lower 95% "
        "limit of the error, which must be above alpha for the audit to fail the design.",
        [invalid(case, replicates, workers) for case in INVALID],
    )

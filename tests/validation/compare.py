"""Runs the reference trials, and sets each figure beside its reference."""

import functools
import math
from typing import NamedTuple

import trialsim
from tests.support import SCENARIOS, scenario
from tests.validation import references
from tests.validation.references import CASES, FAMILY_WISE, NULL_TOLERANCE, NULLS, PROGRAM, TRIALS


class Figure(NamedTuple):
    case: str
    name: str
    reference: float
    obtained: float
    error: float  # Monte Carlo: combined against other packages, else our own
    tolerance: float

    @property
    def difference(self):
        return self.obtained - self.reference

    @property
    def agrees(self):
        return abs(self.difference) <= self.tolerance


@functools.cache
def _summary(trial, spacing, replicates, workers):
    made = scenario(**TRIALS[trial]).set("operations.accrual.spacing", spacing)
    return trialsim.simulate(made, replicates=replicates, workers=workers).summary().iloc[0]


def _names(trial):
    looks = range(1, len(TRIALS[trial]["looks"]) + 1)
    futile = looks[:-1] if "futility_z" in TRIALS[trial]["rule"] else ()
    by_look = [f"success_look_{k}" for k in looks] + [f"futility_look_{k}" for k in futile]
    return ["success", *by_look, "duration", "events", "patients"]


def against_package(case, replicates, workers=1):
    """Within four combined Monte Carlo errors."""
    even = case.replicates is None or case.source.startswith("rpact")
    ours = _summary(case.trial, "even" if even else "poisson", replicates, workers)
    # An asymptotic figure is known to hold only as closely as a simulation has confirmed it,
    # so it takes the error of the first, and largest, simulation of its trial.
    simulated = case
    if case.replicates is None:
        simulated = next(each for each in CASES if each.trial == case.trial and each.replicates)
    figures = []
    for name, value, error in zip(_names(case.trial), case.figures, simulated.errors, strict=True):
        # Both runs estimate one spread, and a run that never met a rare outcome puts it at 0.
        spread = max(
            error * math.sqrt(simulated.replicates), ours[f"{name}_se"] * math.sqrt(replicates)
        )
        combined = spread * math.sqrt(1 / simulated.replicates + 1 / replicates)
        label = f"{case.trial}: {case.source}"
        figures.append(Figure(label, name, value, ours[name], combined, 4 * combined))
    return figures


def program(replicates, workers=1):
    seamless = trialsim.load(SCENARIOS / "seamless.yaml")
    summary = trialsim.simulate(seamless, replicates=replicates, workers=workers).summary()
    summary[["cost", "cost_se"]] /= 1e6
    names = ("success", "stop_look_1", "stop_look_2", "duration", "patients", "cost")
    figures = []
    for (truth, design), expected in PROGRAM.items():
        ours = summary.set_index(["truth", "design"]).loc[truth, design]
        for name, value, allowed in zip(
            names, expected, references.PROGRAM_TOLERANCES, strict=True
        ):
            allowed = NULL_TOLERANCE if name == "success" and truth in NULLS else allowed
            label = f"{truth}: {design}"
            figures.append(Figure(label, name, value, ours[name], ours[f"{name}_se"], allowed))
    return figures


def family_wise(replicates, workers=1):
    nulls = trialsim.load(SCENARIOS / "seamless.yaml").set(
        {"truths.high_dose_works": None, "truths.low_dose_as_good": None}
    )
    final = "designs.seamless.stages.phase3.looks.final"
    naive = nulls.set({"designs.separate": None, f"{final}.rule.multiplicity": "none"})
    rows = {}
    for made, label in ((nulls, None), (naive, "naive pooling")):
        results = trialsim.simulate(
            made, replicates=replicates, workers=workers, ignore_non_binding=True
        )
        rows |= {(row.truth, label or row.design): row for row in results.summary().itertuples()}
    return [
        Figure(
            ": ".join(key),
            "false_claim",
            value,
            row.false_claim,
            row.false_claim_se,
            NULL_TOLERANCE,
        )
        for key, value in FAMILY_WISE.items()
        for row in [rows[key]]
    ]


def markdown(figures):
    lines = [
        "| Case | Figure | Reference | Obtained | Difference | Error | Agrees |",
        "|---|---|--:|--:|--:|--:|---|",
    ]
    for before, each in zip([None, *figures], figures, strict=False):
        digits = 2 if each.name in ("duration", "events", "patients", "cost") else 4
        cells = [
            "" if before and before.case == each.case else each.case,
            each.name,
            f"{each.reference:.{digits}f}",
            f"{each.obtained:.{digits}f}",
            f"{each.difference:+.{digits}f}",
            f"{each.error:.{digits}f}",
            "yes" if each.agrees else "**no**",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)

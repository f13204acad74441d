"""What many tests share."""

import math
import os
from pathlib import Path

import attrs

import trialsim
from trialsim import Decision

ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = ROOT / "scenarios"
FAULTS = ROOT / "tests" / "faults"  # scenarios that once gave a wrong answer
FIRST_RESULTS = ROOT / "tests" / "formats" / "results_1"
# Real trial data that may not be redistributed, kept beside the checkout.
REFERENCE = Path(os.environ.get("TRIALSIM_REFERENCE", ROOT.parent / "shared" / "reference"))


def scenario(*, operations=None, truth=None, arms=("control", "treatment"), top=None, **design):
    """One design under one truth. By default: 10 patients a month, and a median of 12."""
    if "stages" not in design:
        design = {"patients": 100, "looks": [{"events": 50}], "rule": Proceed(), **design}
    operations = operations or {}
    return trialsim.Scenario(
        arms=arms,
        operations=operations if "sites" in operations else {"accrual": {"rate": 10}, **operations},
        truths={"truth": truth or {"use": "exponential", "median": 12}},
        designs={"design": design},
        **(top or {}),
    )


def narrowed(made, design, truth):
    return made.set(
        {"designs": {design: made.designs[design]}, "truths": {truth: made.truths[truth]}}
    )


@attrs.frozen
class Proceed:
    def decide(self, look):
        return Decision.proceed()


@attrs.frozen(eq=False)
class Spy:
    """Keeps the looks that it sees, and decides as `script(look)` says. One worker only."""

    script: object = None
    looks: list = attrs.field(factory=list)

    def decide(self, look):
        self.looks.append(look)
        return (self.script and self.script(look)) or Decision.proceed()


def assert_near(row, name, expected, reference_error=0.0):
    """A table's figure is within four of its own errors, combined with the reference's."""
    error = math.hypot(row[f"{name}_se"], reference_error)
    assert abs(row[name] - expected) <= 4 * error, f"{name}: {row[name]} ± {error}, not {expected}"


def assert_mean(values, expected, reference_error=0.0):
    """Within four Monte Carlo errors, combined with the reference's own."""
    error = math.hypot(values.std(ddof=1) / math.sqrt(len(values)), reference_error)
    assert abs(values.mean() - expected) <= 4 * error, f"{values.mean()} ± {error}, not {expected}"

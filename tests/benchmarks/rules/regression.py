"""Each family with three covariates, on 600 patients with three looks; and dose finding."""

import functools

import trialsim
from tests.benchmarks.case import Case
from tests.support import SCENARIOS, narrowed
from tests.validation.sections.endpoints import FAMILIES, adjusted

LOOKS = [{"patients": 300}, {"patients": 500}, {"wait": 6, "after": "accrual_closes"}]


def _cases():
    """There is no effect, so nearly every trial pays for every look."""
    for family in FAMILIES:
        made = functools.partial(adjusted, family, looks=LOOKS)
        yield Case(
            f"Three covariates, `{family}`", made, *(30, 30) if family == "mmrm" else (200, 3)
        )
    yield Case("`dose_finding.yaml`, `full` under `emax`", _program, 100, 10)


def _program():
    return narrowed(trialsim.load(SCENARIOS / "dose_finding.yaml"), "full", "emax")


CASES = list(_cases())

"""Quick forms of `python -m tests.validation`."""

import json
import math
import re
from pathlib import Path

import pytest

from tests.validation.__main__ import main
from tests.validation.references import CASES
from tests.validation.sections import engine


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.trial}: {case.source}")
def test_other_packages_agree(case):
    assert [each for each in engine.against_package(case, 2000) if not each.agrees] == []


@pytest.mark.slow
@pytest.mark.parametrize(("run", "replicates"), [(engine.program, 500), (engine.family_wise, 1000)])
def test_the_seamless_program_agrees(run, replicates):
    """The tolerances are meant for long runs, so a short one adds four errors of its own."""
    for each in run(replicates):
        error = each.error
        if each.reference < 1:  # a short run may not meet a rare outcome at all
            error = math.sqrt(each.reference * (1 - each.reference) / replicates)
        assert abs(each.difference) <= each.tolerance + 4 * error, each


def test_the_command_prints_tables_and_fails_on_a_disagreement(capsys):
    # No share of eight trials is within 0.004 of an error rate of 0.0175.
    status = main(["engine", "--effort=0.0002"])
    printed = capsys.readouterr().out
    assert status == 1
    assert printed.count("| Reference | Obtained | Difference | Error |") == 3
    assert "| no_effect: seamless | false_claim | 0.0175 |" in printed
    assert printed.rstrip().endswith("| **no** |")


def test_every_reference_case_is_validated(reference_folder):
    files = [*Path(__file__).parent.rglob("*.py"), *Path(__file__).parent.rglob("*.json")]
    sources = "".join(file.read_text("utf-8") for file in files)
    powers = {(case.source, round(case.figures[0], 5)) for case in CASES}
    for case in json.loads((reference_folder / "values.json").read_text())["cases"]:
        if case["category"] == "oc_survival":
            assert (case["source"], round(case["outputs"]["power"], 5)) in powers
        else:
            assert re.search(rf"{case['id']}(?![\w-])", sources), case["id"]

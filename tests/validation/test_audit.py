"""A quick form of `python -m tests.validation audit`."""

import pytest

from tests.support import SCENARIOS
from tests.validation.sections import audit, shipped_designs
from trialsim.study.audit import nuisance

NOT_CONFIRMATORY = {
    "advent",
    "basket",
    "go_nogo",
    "go_nogo_stress",
    "platform",
    "simon",
    "stampede",
}


def test_every_shipped_scenario_is_audited_or_has_another_aim():
    assert {file.stem for file in SCENARIOS.glob("*.yaml")} == {
        *shipped_designs.CONFIRMATORY,
        *NOT_CONFIRMATORY,
    }


def test_the_references_are_the_textbooks():
    assert (round(audit.any_of_three(), 3), round(audit.simons_error(), 4)) == (0.063, 0.0471)


@pytest.fixture
def plain_nulls(monkeypatch):
    """With three arms, the other control rates, drifts and paces take most of the time."""
    monkeypatch.setattr(nuisance, "varied", lambda *arguments: ())
    monkeypatch.setattr(nuisance, "PACES", {})


@pytest.mark.slow
@pytest.mark.usefixtures("plain_nulls")
@pytest.mark.parametrize("case", audit.KNOWN)
def test_a_known_error_is_found(case):
    assert audit.known(case, 4000).agrees


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "replicates"),  # fewer where the error is higher
    [
        ("alpha restarts in a second stage", 2000),
        ("two tests at one look", 3000),
        ("a new allocation ratio, unstratified", 1000),
    ],
)
def test_an_invalid_design_fails_when_given_only_an_effect(case, replicates):
    assert audit.invalid(case, replicates).agrees


@pytest.mark.slow
@pytest.mark.usefixtures("plain_nulls")
def test_naive_pooling_fails_when_given_only_an_effect():
    assert audit.invalid("naive pooling", 3000).agrees

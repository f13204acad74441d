"""The rule that judges a figure, and the command that sets a run beside its page."""

import types

import pytest

from tests.validation import pages
from tests.validation.__main__ import main
from tests.validation.figures import Figure, Table, exceeds


@pytest.mark.parametrize(
    ("figure", "agrees"),
    [
        (Figure("", "", 1, 1.44, 0.1, 0.05), True),
        (Figure("", "", 1, 0.54, 0.1, 0.05), False),
        (Figure("", "", 1, 0.54, 0.1, at_most=True), True),
        (Figure("", "", 1, 0.54, 0.1, at_least=True), False),
        (Figure("", "", None, float("nan")), False),
        (exceeds("", "", 0, 0.19, 0.1), False),
        (exceeds("", "", 0, 0.2, 0.1), True),
    ],
)
def test_the_rule(figure, agrees):
    assert figure.agrees == agrees


@pytest.fixture
def made_up(monkeypatch, tmp_path):
    """A section with a check, a published miss and a figure of our own. Its page is written."""
    found = {"check": 1.0, "published": 0.7, "own": 5.0}

    def tables(effort, workers):
        own = Figure("a", "own", None, found["own"], 0.1)
        yield Table("Checks", "So.", [Figure("a", "check", 1, found["check"], 0.01), own])
        yield Table("Paper", "So.", [Figure("a", "p", 0.85, found["published"], 0.03)], "published")

    section = types.SimpleNamespace(tables=tables, PAPER="A paper", FITTED_INPUTS="None")
    section.__doc__ = "A title"
    for name, value in {
        "FOLDER": tmp_path,
        "NAMES": ["mine"],
        "section": lambda _: section,
    }.items():
        monkeypatch.setattr(pages, name, value)
    (tmp_path / "index.md").write_text("<!-- papers -->\n<!-- end of papers -->\n")
    assert main(["--write"]) == 0
    assert "| [A paper](mine.md) | 0 | 1 | 0 | None |" in (tmp_path / "index.md").read_text()
    return found


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, ""),
        ({"own": 5.3}, ""),
        ({"own": 5.5}, "a, own: 5.5000, but the page has 5.0000"),
        ({"check": 1.1}, "a, check does not agree"),
        ({"published": 0.75}, "0.7500 (agrees), but the page has 0.7000 (does not agree)"),
    ],
)
def test_it_exits_with_0_only_if_every_figure_is_as_the_page_says(made_up, changes, said, capsys):
    made_up |= changes
    assert main([]) == bool(said)
    assert said in capsys.readouterr().err


def test_the_index_counts_what_the_pages_hold():
    assert (pages.FOLDER / "index.md").read_text("utf-8") == pages.index()


@pytest.mark.parametrize("name", pages.NAMES)
def test_a_page_is_of_todays_section_and_has_no_unexplained_miss(name):
    text = pages.file_of(name).read_text("utf-8")
    assert text.startswith(f"# {pages.section(name).__doc__.strip()}")
    assert f"({pages.file_of(name).name})" in pages.index()
    if not hasattr(pages.section(name), "PAPER"):
        assert "**no**" not in text.partition("## One design whose error is too high")[0]

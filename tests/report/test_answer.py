"""The sentences with which a report and the terminal begin."""

import re

import attrs
import pytest

import trialsim
from tests.report.conftest import SWEEPS, swept
from tests.report.pages import contents
from tests.support import SCENARIOS, scenario
from trialsim import Decision, Hypothesis
from trialsim.report import answer
from trialsim.report.cells import gain_in_success
from trialsim.report.views import Views

FIGURE = re.compile(r"[\d,.]+ \([<>]?[\d,.]+\)")
# A sentence's words for each column, and for the sign of a difference.
UNITS = {"months": "months", "patients": "patients", "M": ("cost", "npv")}
LESS = ("sooner", "fewer", "less")


def faults_in(sentence, tables):
    """Its figures that no table has in a row about the same truth, designs and point."""
    rows = [dict(zip(table[0], row, strict=True)) for table in tables for row in table[1:]]
    rows = [row for row in rows if "truth" in row and row["truth"] in sentence]
    for found in FIGURE.finditer(sentence):
        after = sentence[found.end() :]
        clause = re.split(r"\. [A-Z]|; ", after)[0]
        words = clause.replace(",", " ").split()[:3]
        is_difference = " than " in clause
        cell = ("-" if set(words) & set(LESS) else "+") * is_difference + found[0]
        unit = next((UNITS[word] for word in words[:2] if word in UNITS), "")
        design = re.match(r" for (.+?)(,| and |\.$|\. | on all)", after)
        if not any(
            text == cell
            and header.startswith(unit)
            and (not design or row.get("design") == design[1])
            and (not is_difference or f"than {row.get('against')}" in clause)
            and all(
                f"= {row[key]}" in clause
                for key in list(row)[: list(row).index("truth")]
                if f"{key} = " in clause
            )
            for row in rows
            for header, text in row.items()
        ):
            yield found[0]


def assert_sentences_are_the_tables(results, file):
    trialsim.write_report(results, file)
    page, sentences = contents(file), answer.findings(Views(results))
    assert set(sentences) <= set(page.paragraphs)
    assert any(map(FIGURE.search, sentences))
    for sentence in sentences:
        assert not list(faults_in(sentence, page.tables)), sentence
    return page


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
def test_each_figure_in_a_shipped_scenarios_sentences_is_in_its_tables(file, tmp_path):
    results = trialsim.simulate(trialsim.load(file), replicates=4, progress=False)
    page = assert_sentences_are_the_tables(results, tmp_path / "report.html")
    assert not [each for each in page.paragraphs if "too long for the page" in each]


@pytest.mark.slow
@pytest.mark.parametrize("kind", SWEEPS)
def test_and_so_is_each_in_a_sweeps(kind, tmp_path):
    page = assert_sentences_are_the_tables(swept(kind), tmp_path / "report.html")
    assert any("chance of success at each point" in each for each in page.captions) == (
        kind != "three paths"
    )
    assert not [each for each in page.paragraphs if "'power' is left out" in each]


def test_that_check_sees_a_wrong_design_sign_unit_or_point():
    tables = [
        [["n", "truth", "design", "success"], ["1", "t", "a", "0.5 (0.1)"]],
        [["truth", "against", "months", "patients"], ["t", "b", "-2.0 (0.1)", "+9 (1)"]],
    ]
    for sentence, right, wrong in [
        ("Under t, power is 0.5 (0.1) for {}.", "a", "b"),
        ("Under t, a ends 2.0 (0.1) months {} than b.", "sooner", "later"),
        ("Under t, a has 9 (1) more {} than b.", "patients", "months"),
        ("Under t, it is 0.5 (0.1) with n = {}.", 1, 2),
    ]:
        assert not list(faults_in(sentence.format(right), tables))
        assert list(faults_in(sentence.format(wrong), tables))


@attrs.frozen
class Wins:
    """With one chance under the truth `null`, whose controls die fast, and another otherwise."""

    error: float
    power: float
    alpha: float | None = 0.1

    def hypotheses(self, plan):
        return [Hypothesis("os", "treatment", alpha=self.alpha)]

    def decide(self, look):
        chance = self.error if look.data["os"].event.all() else self.power
        return Decision.success() if look.rng.random() < chance else Decision.futility()


def told(replicates=300, **designs):
    truths = {"null": {"median": 0.001}, "works": {"median": 999, "hazard_ratio": 0.5}}
    made = scenario().set(
        {
            "truths": {name: {"use": "exponential"} | each for name, each in truths.items()},
            "designs": {
                name: {"patients": 4, "looks": [{"month": month}], "rule": rule, **dict(more)}
                for name, (month, rule, *more) in designs.items()
            },
        }
    )
    views = Views(trialsim.simulate(made, replicates=replicates))
    return answer.verdict(views), " ".join(answer.findings(views))


GOOD, WEAK, CHEATS = Wins(0.02, 0.9), Wins(0.02, 0.5), Wins(0.4, 1)


@pytest.mark.parametrize(
    ("designs", "verdict"),
    [
        ({"a": (20, GOOD), "b": (10, GOOD)}, "The best design where the treatment works is b."),
        ({"a": (10, GOOD), "b": (10, WEAK)}, "The best design where the treatment works is a."),
        ({"a": (20, GOOD), "b": (10, WEAK)}, "No design is best .*: each has an advantage."),
        ({"a": (10, GOOD), "b": (10, GOOD)}, "No design is best .*cannot tell them apart."),
        ({"a": (9, CHEATS), "b": (10, GOOD)}, "Only b is left .* its target rules out a."),
        ({"a": (9, CHEATS), "b": (10, CHEATS)}, "No design is chosen, since each has an error.*"),
        (
            {"a": (9, Wins(0.4, 1, None)), "b": (10, GOOD)},
            "No design is best .*: each has an advantage.",
        ),
        (
            {"a": (30, WEAK), "b": (10, WEAK), "c": (20, GOOD)},
            "The best designs .* are b and c. They are ahead of a, and each has an advantage.",
        ),
        (
            {"a": (15, WEAK), "b": (10, WEAK), "c": (20, GOOD)},
            "The best designs .* are b and c: each has an advantage. Of the rest, a is behind b.",
        ),
    ],
)
def test_the_verdict(designs, verdict):
    assert re.fullmatch(verdict, told(**designs)[0])


def test_the_best_design_is_set_against_the_others_the_right_way_round():
    words = told(slow=(20, GOOD), quick=(10, GOOD))[1]
    assert "quick ends 10.0 (0.0) months sooner than slow." in words
    assert "Any difference in patients and success is within Monte Carlo error." in words


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ((9, GOOD), "That meets the target of 0.1."),
        ((9, Wins(0.1, 1), ("target_error", 0.5)), "That meets the target of 0.5."),
        ((9, CHEATS), "That is above the target of 0.1."),
        ((9, Wins(0.02, 1, None)), "That has no target"),
    ],
)
def test_an_error_is_set_against_its_target(design, words):
    assert words in told(only=design)[1]


def test_few_replicates_cannot_show_that_an_error_meets_its_target():
    assert "That is within Monte Carlo error of the target" in told(5, only=(9, Wins(0, 1)))[1]


def test_a_run_of_some_truths_says_so_first_and_shows_no_other(tmp_path):
    made = trialsim.load(SCENARIOS / "survival.yaml")
    trialsim.write_report(
        trialsim.simulate(made, replicates=2, truths=["target"]), tmp_path / "r.html"
    )
    page = contents(tmp_path / "r.html")
    assert page.paragraphs[1] == "This run has only 1 of the scenario's 2 truths: target."
    assert "no_effect" not in repr(page)
    assert "No truth of this run makes a claim false, so it shows no error rate." in page.paragraphs


def test_a_lower_error_is_named_where_it_is_a_designs_only_advantage():
    words = told(a=(10, GOOD), b=(9, Wins(0.4, 1, None)))[1]
    assert "The chance of a false claim is lower for a than for b." in words


@pytest.mark.slow
def test_a_truth_in_which_one_subgroup_gains_counts_and_is_told():
    views = Views(trialsim.simulate(trialsim.load(SCENARIOS / "enrichment.yaml"), replicates=300))
    assert "adaptive" in views.choice.best
    assert [each for each in answer.findings(views) if "positive_only" in each]


def test_the_truth_that_decides_is_the_one_that_is_told():
    truths = {
        "first": {"use": "exponential", "median": 999, "hazard_ratio": 0.5},
        "second": {"use": "exponential", "median": 0.001, "hazard_ratio": 0.5},
    }
    designs = {
        name: {"patients": 4, "looks": [{"month": 9}], "rule": Wins(chance, 1)}
        for name, chance in (("a", 0.9), ("b", 0.1))
    }
    made = scenario().set({"truths": truths, "designs": designs})
    views = Views(trialsim.simulate(made, replicates=100))
    assert views.choice.best == ["a"]
    assert answer.findings(views)[1].startswith("Under second, a has 0.")


def test_a_belief_in_harm_is_not_said_to_be_where_the_treatment_works():
    harm = {"draw": "lognormal", "median": 1.3, "sigma": 0.1}
    designs = {
        name: {"patients": 4, "looks": [{"month": month}], "rule": GOOD}
        for name, month in (("a", 9), ("b", 20))
    }
    truths = {"doubt": {"use": "exponential", "median": 999, "hazard_ratio": harm}}
    made = scenario().set({"truths": truths, "designs": designs})
    views = Views(trialsim.simulate(made, replicates=20))
    assert answer.verdict(views) == "The best design under doubt is a."


def test_an_error_is_called_the_highest_only_if_it_is():
    rules = [Wins(0.2, 1, alpha=0.01), Wins(0.6, 1, alpha=0.5)]
    made = scenario().set(
        {
            "truths": {"null": {"use": "exponential", "median": 0.001}},
            "designs": {"a": {"patients": 4, "looks": [{"month": 9}], "rule": rules[0]}},
            "sweep": {"designs.a.rule": rules},
        }
    )
    words = answer.findings(Views(trialsim.simulate(made, replicates=200)))[-1]
    assert "that stands worst against its target is" in words
    assert "highest" not in words


def test_no_difference_between_unpaired_runs_has_a_limit_and_not_an_error_of_zero():
    row = {"success": 0.0, "success_se": 0.0, "disagree": float("nan"), "replicates": 100}
    assert gain_in_success(row) == "+0.000 (<0.037)"


@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
@pytest.mark.parametrize(("events", "is_said"), [(50, False), (92, True)])
def test_a_common_flag_is_explained_before_any_figure_and_by_check(events, is_said):
    made = scenario(looks=[{"events": events}], operations={"dropout": {"rate": 0.005}})
    results = trialsim.simulate(made, replicates=40)
    said = " ".join(answer.cautions(Views(results)))
    assert (f"{results.trials.flagged.mean():.0%} of the trials of design" in said) == is_said
    for text in (said, " ".join(trialsim.check(made).split())):
        assert ("Lower its count or add patients" in text) == is_said

"""The game says what is true of the trial at hand, whatever its kind."""

import pytest

import trialsim
from tests.support import SCENARIOS, scenario
from trialsim.teach import game_report
from trialsim.teach.game import Charter, Game

TEST = {"use": "group_sequential"}


@pytest.fixture
def few_others(monkeypatch):
    monkeypatch.setattr("trialsim.teach.game.OTHERS", 4)


def game(made, seed=1, choices=""):
    made = trialsim.load(SCENARIOS / f"{made}.yaml") if isinstance(made, str) else made
    charter = Charter(made, next(iter(made.designs)), replicate=1)
    return Game(charter, seed, tuple(filter(None, choices.split(","))))


def report(*given):
    return game_report.report(game(*given))


@pytest.mark.slow
def test_trials_are_alike_on_what_success_needs_as_well_as_on_what_the_look_counts():
    played = game("confirmatory", 1, "keep2,win")
    own, alike = played.charter.leads_at(played.yours.meetings[1]), played.alike(1)
    assert {claim.endpoint for claim in own} == {"pfs", "os"}
    assert len(alike) >= 10
    for other in alike:
        assert all(abs(other.leads[at].value - own[at].value) <= own[at].se for at in own)


def test_a_trial_unlike_any_other_is_not_said_to_look_like_them(monkeypatch):
    monkeypatch.setattr("trialsim.teach.game.OTHERS", 12)
    made = scenario(rule=TEST)
    lucky = {"draw": "choice", "values": [1, 0.05], "weights": [0.98, 0.02]}
    made = made.set("truths.truth.hazard_ratio", lucky)
    seed = next(s for s in range(999) if game(made, s).yours.result["hazard_ratio"] < 1)
    ending = report(made, seed, "win")
    assert "Few others looked like yours" in ending.sentences[-1]
    assert ending.tables[-1].title.endswith("whatever their data")


@pytest.mark.usefixtures("few_others")
def test_the_truth_that_is_shown_first_is_that_of_the_claim():
    first = next(iter(report("enrichment", 1, "go,win").figures.items()))
    assert first == ("true hazard ratio on os in positive", "0.62")


@pytest.mark.usefixtures("few_others")
def test_a_false_claim_is_named_and_each_basket_has_its_data_and_its_truth():
    ending = report("basket", 2, "go,win")
    assert "claim on response in thyroid against 0.15 is false" in ending.sentences[1]
    assert ["true level on response in thyroid", "0.15"] in ending.tables[0].rows
    data = report("basket", 2, "go").tables[0]
    assert data.headers[2:] == ["lung", "colon", "breast", "thyroid"]
    whole, *parts = (int(cell.split()[0]) for cell in data.rows[1][1:])
    assert whole == sum(parts)


@pytest.mark.usefixtures("few_others")
def test_giving_up_on_a_dud_dose_is_right_though_another_worked():
    said = report("multi_arm", 1, "keep1,stop").sentences[1]
    assert said.startswith("You were right not to declare success for low, but an arm")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("enrichment", "Continue, and enrol only positive"),
        ("goldilocks", "Continue, and stop enrolling"),
    ],
)
def test_a_button_says_what_going_on_would_change(name, words):
    assert report(name).moves[0].words == words


def test_chance_overrules_no_advice_when_a_student_is_the_board():
    deaf = {"dsmb": {"follows": 0}}
    looks, rule = [{"events": 20}, {"events": 50}], TEST | {"futility_z": [2.5]}
    assert game(scenario(operations=deaf, looks=looks, rule=rule)).yours.choices == ("stop",)


@pytest.mark.usefixtures("few_others")
def test_a_margin_is_spoken_of_as_one():
    truth = {"use": "exponential", "median": 12, "hazard_ratio": 1.1}
    made = scenario(truth=truth, rule=TEST | {"margin": 1.3})
    assert "posterior chance that the hazard ratio is below 1.3" in report(made).figures
    assert report(made, 1, "win").sentences[0] == "The treatment truly beats its margin."


def test_rare_events_keep_their_digits():
    truth = {"use": "binary", "probability": {"control": 0.012, "treatment": 0.006}}
    made = scenario(truth=truth, patients=5000, looks=[{"readings": 5000}], rule=TEST)
    _, counts, difference = report(made).tables[0].rows
    control, treated = (int(cell.split()[0]) for cell in counts[1:])
    assert difference[2].startswith(f"{(treated - control) / 2500:.3f} (")

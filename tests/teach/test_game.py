import math
import re

import numpy as np
import pytest

import trialsim
from tests.support import ROOT, SCENARIOS, scenario
from tests.teach.support import figure, follow_the_rules
from trialsim import ScenarioError
from trialsim.teach import built_in_game, game_charts, game_report, screen
from trialsim.teach.estimates import estimate_of
from trialsim.teach.game import ALIKE, Charter, Game

CHARTER = built_in_game.charter()
SEAMLESS = Charter(trialsim.load(SCENARIOS / "seamless.yaml"), "seamless", replicate=1)
TO_THE_END = ("go", "go", "go", "stop")


def simulated(charter, seed, **changes):
    """The trial of that game, as `simulate` makes it: its row, and its looks."""
    results = trialsim.simulate(
        charter.scenario.set(changes),
        replicates=charter.replicate + 1,
        seed=seed,
        designs=[charter.design],
        truths=[charter.truth_of(seed)],
    )
    return results.trials.iloc[-1], results.looks.query(f"replicate == {charter.replicate}")


def z_at(game, index):
    [lead] = game.charter.leads_at(game.yours.meetings[index]).values()
    return lead.z


def table(answer, title):
    [view] = (each for each in answer.tables if each.title.startswith(title))
    return view.rows


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("charter", [CHARTER, SEAMLESS], ids=["built in", "seamless"])
def test_a_student_who_follows_the_rules_has_the_trial_in_the_results(charter, seed):
    trial, looks = simulated(charter, seed)
    yours = follow_the_rules(Game(charter, seed)).yours
    for column in ("outcome", "duration", "patients", "false_claim"):
        assert yours.result[column] == trial[column]
    assert [row["met"] for row in yours.looks.values()] == list(looks.met)


def test_a_student_who_overrules_them_has_the_trial_of_a_design_that_never_stops():
    assert simulated(CHARTER, 8)[0].looks == 1
    trial, _ = simulated(CHARTER, 8, **{"designs.charter.rule": {"use": "effect"}})
    ending = game_report.report(Game(CHARTER, 8, TO_THE_END))
    cost = f"your decision, after {trial.duration:.1f} months and {trial.patients} patients"
    assert ending.figures[cost] == "Declare failure at meeting 4"
    assert "left the charter's rules at meeting 1" in ending.sentences[2]
    assert figure(ending, "true hazard ratio") == (trial.hazard_ratio,)


class Keep:
    def __init__(self, arm):
        self.arm = arm

    def decide(self, look):
        return trialsim.Decision.proceed().drop(*{"low", "high"} - {self.arm})


@pytest.mark.parametrize(("key", "arm"), [("keep1", "low"), ("keep2", "high")])
def test_the_dose_that_a_student_picks_goes_on_as_if_a_rule_had_picked_it(key, arm):
    game = Game(SEAMLESS, 4)
    assert f"Go on with {arm}" in [move.words for move in game_report.report(game).moves]
    trial, _ = simulated(SEAMLESS, 4, **{"designs.seamless.stages.0.rule": Keep(arm)})
    yours = follow_the_rules(game.after(key)).yours.result
    for column in ("outcome", "duration", "patients_low", "patients_high"):
        assert yours[column] == trial[column]


def test_the_ending_says_what_each_other_choice_would_have_led_to():
    ending = game_report.report(Game(CHARTER, 17, ("stop",)))
    trial, _ = simulated(CHARTER, 17)
    going_on = ["1", "Continue the trial", "success", f"{trial.duration:.1f}", str(trial.patients)]
    assert going_on in table(ending, "On these same patients")
    assert "You gave up on a treatment that deserved to succeed." in ending.sentences


def test_a_choice_is_judged_over_trials_that_looked_alike_under_every_truth():
    game = Game(CHARTER, 17, ("stop",))
    alike, own = game.alike(0), z_at(game, 0)
    results = trialsim.simulate(CHARTER.scenario, replicates=240, seed=2**31)
    first = results.looks.query("look == 1").set_index("replicate").z
    # The distance is in Wald's Z, which is near the log-rank's.
    assert (first[[each.replicate for each in alike]] - own).abs().max() < 0.6
    trials = results.trials.set_index("replicate").loc[[each.replicate for each in alike]]
    worked = (trials.hazard_ratio < 1).sum()
    assert 0 < worked < ALIKE
    ending = game_report.report(game)
    assert ending.sentences[-1].endswith(f", {worked} deserved to succeed.")
    rows = {row[0]: row for row in table(ending, "Over 40 other trials that looked like yours")}
    true_successes = ((trials.outcome == "success") & (trials.hazard_ratio < 1)).mean()
    assert rows["Continue the trial"][1].startswith(f"{100 * true_successes:.0f}% ±")
    assert rows["Continue the trial"][3].startswith(f"{trials.duration.mean():.1f} ±")
    assert rows["Stop for success"][2].startswith(f"{100 * (1 - worked / ALIKE):.0f}% ±")
    assert rows["Stop for futility or harm (yours)"][1:3] == ["0%", "0%"]


def test_the_posterior_is_that_of_the_rule_with_the_same_prior():
    rule = {"use": "posterior", "prior": {"events": 1, "exposure": "20 months"}}
    _, looks = simulated(CHARTER, 3, **{"designs.charter.rule": rule})
    meetings = Game(CHARTER, 3, TO_THE_END).yours.meetings
    found = [game_charts.chances_below(each, [1])[0] for each in meetings]
    assert found == pytest.approx(list(looks.probability))


def test_the_estimate_agrees_with_the_log_rank_test():
    last = Game(CHARTER, 3, TO_THE_END).yours.meetings[-1]
    ratio, low, high = estimate_of(last.look, "treatment", "os")
    [test] = last.answers["group_sequential"].tests
    assert -math.log(ratio) / (math.log(high / low) / 3.92) == pytest.approx(test.value, abs=0.15)


def test_a_closed_report_is_the_same_whatever_comes_later():
    """Here the treatment turns deadly after everything that the first meeting can see."""

    def first_report(late_ratio):
        ratios = {"use": "piecewise_exponential", "changes_at": [24], "hazard": [0.03, 0.03]}
        truth = ratios | {"hazard_ratio": [0.7, late_ratio]}
        made = scenario(truth=truth, looks=[{"month": 12}, {"month": 60}])
        game = Game(Charter(made, next(iter(made.designs))), 1)
        return screen.as_html(game_report.report(game)), z_at(game, -1)

    (one, its_end), (other, another_end) = first_report(0.7), first_report(9)
    assert its_end != another_end
    assert one == other


def test_a_seed_fixes_the_trial_and_seeds_meet_every_truth():
    def z(seed):
        return z_at(Game(CHARTER, seed), 0)

    assert z(7) == z(7) != z(8)
    truths = [SEAMLESS.truth_of(seed) for seed in range(400)]
    _, counts = np.unique(truths, return_counts=True)
    assert counts / 400 == pytest.approx(
        [1 / len(SEAMLESS.scenario.truths)] * len(counts), abs=0.08
    )


def test_the_last_meeting_must_decide():
    def buttons(*choices):
        return [move.words for move in game_report.report(Game(CHARTER, 1, choices)).moves]

    assert buttons() == ["Continue the trial", "Stop for success", "Stop for futility or harm"]
    assert buttons("go", "go", "go") == ["Declare success", "Declare failure", "Start again"]


@pytest.mark.parametrize("choices", [("keep1",), ("stop", "go"), ("go",) * 4, ("<b>",)])
def test_choices_that_this_trial_never_offered_get_a_sentence(choices):
    with pytest.raises(ScenarioError, match="do not fit this trial"):
        game_report.report(Game(CHARTER, 1, choices))


def test_the_seeds_that_the_docs_recommend_end_as_they_say():
    [page] = (ROOT / "docs").rglob("teaching.md")
    row = r"^\| (\d+) \| ([\d.]+) \| (\w+) at meeting (\d) \|"
    rows = re.findall(row, page.read_text("utf-8"), re.MULTILINE)
    assert len(rows) == 5
    for seed, ratio, outcome, looks in rows:
        trial = Game(CHARTER, int(seed)).yours.result
        assert (trial["hazard_ratio"], trial["outcome"]) == (float(ratio), outcome)
        assert trial["looks"] == int(looks)

import math
import re

import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.support import ROOT
from tests.teach.support import figure
from trialsim.teach import game_report
from trialsim.teach.game import EVENTS, GAME, Game, bounds

TO_THE_END = ("proceed",) * 3 + ("futility",)


def simulated(seed, **changes):
    return trialsim.simulate(GAME.scenario({}).set(changes), replicates=1, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_student_who_follows_the_rule_has_the_trial_in_the_results(seed):
    results = simulated(seed)
    game = Game(seed, tuple(results.looks.action))
    trial, yours = results.trials.iloc[0], game.yours().course.result
    for column in ("outcome", "duration", "patients", "events", "hazard_ratio"):
        assert yours[column] == trial[column]
    for meeting, look in zip(game.meetings(), results.looks.itertuples(), strict=False):
        assert (meeting.month, meeting.events, meeting.z) == (look.met, look.events, look.z)
    ending = game_report.report(game)
    assert figure(ending, "true hazard ratio") == (trial.hazard_ratio,)
    assert "done as you did" in ending.sentences[1]


def test_a_student_may_overrule_the_rule():
    trial = simulated(1).trials.iloc[0]
    assert trial.looks < len(EVENTS)
    game = Game(1, TO_THE_END)
    assert game.yours().course.result["duration"] > trial.duration
    ending = game_report.report(game)
    assert f"{trial.outcome} at meeting {trial.looks}" in ending.figures.values()
    assert "done otherwise" in ending.sentences[1]


def test_the_posterior_is_that_of_the_rule_with_the_same_prior():
    prior = {"events": 1, "exposure": "20 months"}
    looks = simulated(3, **{"designs.charter.rule": {"use": "posterior", "prior": prior}}).looks
    found = [each.chances_below([1])[0] for each in Game(3, TO_THE_END).meetings()]
    assert found == pytest.approx(list(looks.probability))


def test_the_estimate_agrees_with_the_log_rank_test():
    last = Game(3, TO_THE_END).meetings()[-1]
    ratio, low, high = last.hazard_ratio()
    assert -math.log(ratio) / (math.log(high / low) / 3.92) == pytest.approx(last.z, abs=0.1)


def test_the_drawn_bounds_are_the_rules_own_and_then_the_planned_ones():
    meetings = Game(2, ("proceed",)).meetings()
    events, heights = bounds(meetings)
    assert events == [meetings[0].events, meetings[1].events, *EVENTS[2:]]
    assert heights[:2] == pytest.approx([each.bound for each in meetings], abs=1e-4)
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / math.sqrt(events[0] / EVENTS[-1]))
    assert heights[0] == pytest.approx(stats.norm.isf(spent), abs=1e-4)


def test_a_closed_report_holds_nothing_from_later():
    game = Game(4, ("proceed",))
    assert [each.number for each in game.meetings()] == [1, 2]
    now = game.meetings()[-1]
    assert np.max(now.data.entry + now.data.time) <= now.cut.cutoff + 1e-9 < now.month
    report = game_report.report(game)
    assert "truth" not in str([chart.to_dict() for row in report.charts for chart in row])
    assert not any("true" in label for label in report.figures)


def test_a_seed_fixes_the_trial():
    def z(seed):
        return Game(seed).meetings()[0].z

    assert z(7) == z(7) != z(8)


def test_the_last_meeting_must_decide():
    game = Game(1)
    assert "Start again" not in game.moves()
    for _ in EVENTS[1:]:
        game = game.moves()["Continue the trial"]
    assert list(game.moves()) == ["Declare success", "Declare failure", "Start again"]
    assert game.moves()["Declare failure"].moves() == {"Start again": Game(1)}


def test_the_seeds_that_the_docs_recommend_end_as_they_say():
    page = (ROOT / "docs/teaching.md").read_text("utf-8")
    rows = re.findall(r"^\| (\d+) \| ([\d.]+) \| (\w+) at meeting (\d) \|", page, re.MULTILINE)
    assert len(rows) == 5
    for seed, ratio, outcome, looks in rows:
        trial = Game(int(seed)).by_the_rule().course.result
        assert (trial["hazard_ratio"], trial["outcome"]) == (float(ratio), outcome)
        assert trial["looks"] == int(looks)

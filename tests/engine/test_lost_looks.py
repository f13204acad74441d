"""No look is lost without a word, and a look's action is what happened at it."""

import math
import warnings

import pytest
from scipy.stats import norm

import trialsim
from tests.engine.helpers import DOSES, EVEN, PFS_OS, Given, run
from tests.rules.helpers import assert_share
from tests.support import FAULTS, SCENARIOS, Spy, scenario
from trialsim import Decision, ScenarioWarning, Trigger
from trialsim.scenario.look_order import never_later
from trialsim.scenario.notes import notes
from trialsim.study.timelines.narration import Narration
from trialsim.study.timelines.trace import traced

ON = {name: {"use": "logrank", "endpoint": name, "success": 9} for name in ("pfs", "os")}
AFTER_PREVIOUS = {"wait": 0, "after": "previous_look"}


def held(looks, **settings):
    made = scenario(truth=PFS_OS, looks=looks, **settings)
    return trialsim.simulate(made, replicates=1).looks


def test_two_looks_in_one_month_test_both_endpoints():
    made = trialsim.load(FAULTS / "two-looks-at-once.yaml")
    results = trialsim.simulate(made, replicates=100, designs=["d"])
    pfs = results.tests.query("endpoint == 'pfs'")
    mean_z = -math.log(0.55) * math.sqrt(pfs.events.mean() / 4)  # Schoenfeld's
    assert_share(results.trials.outcome == "success", norm.sf(norm.isf(0.0125) - mean_z))
    # A win on PFS ends the trial, so OS is reached only if PFS misses.
    missed = made.set("designs.d.looks.0.rule.alpha", 1e-6).set("truths.t.pfs_hazard_ratio", 1)
    results = trialsim.simulate(missed, replicates=5, designs=["d"])
    assert list(results.tests.endpoint) == ["pfs", "os"] * 5
    assert (results.looks.cutoff == 24).all() and not results.trials.skipped.any()


def test_looks_that_fall_due_during_a_meeting_each_ask_their_own_question():
    looks = [{"month": 5}, {"month": 6, "rule": ON["pfs"]}, {"month": 7, "rule": ON["os"]}]
    rows = held(looks, operations={"dsmb": {"meeting": 3}})
    assert list(zip(rows.look, rows.cutoff, strict=True)) == [(1, 5), (2, 8), (3, 11)]


def test_a_look_on_the_same_endpoint_still_gives_way_to_the_later_one():
    earlier = {"use": "logrank", "endpoint": "os", "futility": -9}
    looks = [{"month": 5}, {"month": 6, "rule": earlier}, {"month": 7, "rule": ON["os"]}]
    assert list(held(looks, operations={"dsmb": {"meeting": 3}}).look) == [1, 3]


def test_late_reports_do_not_turn_a_look_at_one_endpoint_into_a_look_at_another():
    final = {"events": 5, "endpoint": "os", "rule": ON["os"]}
    late = {"reporting_lag": 5, "dsmb": {"lock": 5}}
    assert list(held([{"month": 7, "rule": ON["os"]}, final], operations=late).look) == [2]
    assert list(held([{"month": 7, "rule": ON["pfs"]}, final], operations=late).look) == [1, 2]


def test_one_rule_at_two_equal_looks_is_noted():
    (note,) = notes(scenario(looks=[{"month": 9}, {"month": 9}]))
    assert "looks.0: look 2 falls due with this one" in note


FOLLOWED = {"all": [{"events": 20}, {"wait": 12, "after": "accrual_closes"}]}


def test_a_minimum_follow_up_on_the_first_look_alone_is_noted():
    made = scenario(looks=[FOLLOWED, {"events": 40}])
    assert "look 2 of design 'design' overtakes look 1" in " ".join(trialsim.check(made).split())
    with pytest.warns(ScenarioWarning, match="overtakes look 1 in most trials"):
        assert trialsim.simulate(made, replicates=20).trials.skipped.mean() > 0.5


def test_following_that_note_holds_both_looks():
    made = scenario(looks=[FOLLOWED, {"all": [{"events": 40}, AFTER_PREVIOUS]}])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (trialsim.simulate(made, replicates=20).trials.looks == 2).all()
    assert "Notes" not in trialsim.check(made)


def test_a_look_that_is_certainly_overtaken_is_noted_at_load():
    first = {"all": [{"events": 45}, {"month": 3}]}
    (note,) = notes(scenario(looks=[first, {"any": [{"events": 40}, {"month": 50}]}]))
    assert "always overtakes this look" in note


SIMPLE = [Trigger(events=20), Trigger(events=40), Trigger(month=8), Trigger(patients=90)]
SIMPLE += [Trigger(wait=1, after="accrual_closes"), Trigger(wait=2, after=Trigger(events=20))]


def test_the_order_read_from_two_triggers_is_the_order_in_every_trial():
    triggers = [*SIMPLE, Trigger(all=SIMPLE[::2]), Trigger(any=SIMPLE[1::2])]
    dates = [run(30, looks=[trigger]).looks.cutoff for trigger in triggers]
    ordered = [
        (mine <= theirs).all()
        for one, mine in zip(triggers, dates, strict=True)
        for other, theirs in zip(triggers, dates, strict=True)
        if one != other and never_later(one, other)
    ]
    assert len(ordered) >= 10 and all(ordered)


def test_an_earlier_win_is_not_the_final_looks_success():
    made = trialsim.load(FAULTS / "pfs-then-os.yaml")
    results = trialsim.simulate(made, replicates=60)
    final = results.looks.query("look == 2").merge(results.trials, on=["truth", "replicate"])
    assert set(final.action) == {"success", "futility", "inconclusive"}
    assert (final.action == final.outcome).all()
    log = trialsim.trace(made, truth="pfs_only", replicate=1).text()
    assert "the program ends: inconclusive" in log and "Outcome: inconclusive" in log


def ending(made, **which):
    trace = traced(trialsim.trace(made, **which))
    return trace.table.query("what == 'action'").text.iloc[-1], Narration(trace).until(
        999, "truth"
    )[-1]


def test_a_platform_that_has_a_winner_does_not_end_for_futility():
    made = trialsim.load(SCENARIOS / "platform.yaml")
    results = trialsim.simulate(made, replicates=10, designs=["adaptive"], truths=["mixed"])
    last = results.looks.groupby("replicate").action.last()
    won = results.trials.set_index("replicate").outcome == "success"
    for told in ending(made, truth="mixed", replicate=last.index[won & (last == "futility")][0]):
        assert "what is left is futile, and the program ends in success" in told
        assert "beats the control on response" in told


def test_a_stop_on_a_claim_that_is_not_the_required_one_says_so():
    rule = Spy(lambda look: Decision.success().claim(endpoint="pfs"))
    for told in ending(scenario(truth=PFS_OS, looks=[{"month": 9}], rule=rule, requires=["os"])):
        assert "is inconclusive: success needs os" in told


def test_the_last_arm_leaving_as_a_winner_is_no_futility():
    decisions = {1: Decision.proceed().claim(arm="high").drop("low", "high")}
    made = run(decisions=decisions, arms=DOSES, looks=[{"month": 5}, {"month": 9}])
    assert list(made.looks.action) == ["success"] == list(made.trials.outcome)


def test_the_last_patient_is_not_lost_to_rounding():
    trials = trialsim.simulate(trialsim.load(FAULTS / "last-patient.yaml"), replicates=1).trials
    assert (trials.patients[0], trials.last_entry[0], trials.flagged[0]) == (123, 15, False)


@pytest.mark.parametrize("tenths", range(1, 100, 3))
def test_even_arrivals_count_as_they_do_by_hand(tenths):
    """In month 10, 20 or 30, a whole number have come at so many tenths of a patient a month."""
    accrual = {"rate": [tenths / 10, 0, tenths / 10], "changes_at": [20, 25], "spacing": "even"}
    looks = [{"month": month} for month in (10, 24, 35)]
    made = run(patients=400, operations={"accrual": accrual}, looks=looks)
    assert list(made.looks.patients) == [tenths, 2 * tenths, 3 * tenths]


@pytest.mark.parametrize("weeks", range(1, 30))
def test_a_visit_in_weeks_is_in_time_for_the_same_wait_in_days(weeks):
    top = {"endpoints": {"score": {"at": f"{weeks} weeks"}}}
    looks = [{"wait": f"{7 * weeks} days", "after": "accrual_closes"}]
    made = run(patients=1, truth=Given("score", 1, "binary"), top=top, operations=EVEN, looks=looks)
    assert made.looks.readings.item() == 1

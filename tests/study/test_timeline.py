"""A timeline's numbers are those of the results, and no view knows more than it could."""

import math

import numpy as np
import pytest

import trialsim
from tests.support import SCENARIOS, Spy, scenario
from trialsim import Decision
from trialsim.study.timelines.narration import Narration
from trialsim.study.timelines.timeline import Timeline, known
from trialsim.study.timelines.trace import traced

SEAMLESS = trialsim.load(SCENARIOS / "seamless.yaml")
DELAYS = {"reporting_lag": 2, "dsmb": {"lock": 1, "meeting": 0.5, "action": 0.25}}
RESPONSE = {"use": "binary", "endpoint": "response", "probability": 0.4}
CASES = {
    "seamless": (SEAMLESS, "seamless", "high_dose_works"),
    "separate": (SEAMLESS, "separate", "high_dose_works"),
    "no delays": (scenario(looks=[{"events": 20}, {"events": 50}]), "design", "truth"),
    "contacts": (
        scenario(operations={**DELAYS, "contacts": {"every": 3, "sweep": 0.2}}),
        "design",
        "truth",
    ),
    "counts": (
        scenario(
            truth={"use": "count", "endpoint": "relapses", "rate": 0.3, "dispersion": 0.5},
            operations={**DELAYS, "dropout": {"rate": 0.05}},
            looks=[{"events": 40}, {"readings": 80}],
            top={"endpoints": {"relapses": {"at": 6}}},
        ),
        "design",
        "truth",
    ),
    "readings": (
        scenario(
            truth=RESPONSE,
            operations=DELAYS,
            looks=[{"readings": 20}, {"readings": 80}],
            top={"endpoints": {"response": {"at": 2, "missed": 0.1}}},
        ),
        "design",
        "truth",
    ),
}


def totals(timeline, view, month):
    counts = known(timeline.counts(view, np.unique([*timeline.milestones, month])), month)
    latest = counts[month < counts.replaced]
    assert not latest.duplicated(["subject", "kind"]).any()
    return {(row.subject, row.kind): row.count for row in latest.itertuples()}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    source, design, truth = CASES[request.param]
    results = trialsim.simulate(source, replicates=3, seed=7, designs=[design], truths=[truth])
    trace = trialsim.trace(source, design=design, truth=truth, replicate=2, seed=7)
    return Timeline(traced(trace)), results.trials.iloc[2], results.looks.query("replicate == 2")


def test_its_numbers_are_the_replicates_rows(case):
    timeline, trial, looks = case
    for column in timeline.looks.columns.drop("look_name"):
        assert timeline.looks[column].tolist() == looks[column].tolist(), column
    assert timeline.stages.end.iloc[-1] == timeline.duration == trial.duration
    at_the_end = totals(timeline, "truth", trial.duration)
    assert at_the_end["patients", "randomised"] == trial.patients
    assert at_the_end.get(("sites", "opened"), 0) == trial.sites
    if ("os", "occurred") in at_the_end and trial.design != "design":
        assert at_the_end["os", "occurred"] == trial.total_events
    for look in looks.itertuples():
        assert totals(timeline, "sponsor", look.acted)["patients", "randomised"] == look.randomised
    first, endpoint = looks.iloc[0], timeline.course.plan.looks[0].endpoint
    seen = totals(timeline, "dsmb", first.locked)
    assert seen["patients", "randomised"] == first.patients
    counted = first[timeline.course.endpoints[endpoint].counted]
    assert seen[endpoint, "reported"] == counted


def test_the_sponsors_totals_count_the_traces_reports(case):
    timeline = case[0]
    table = timeline.trace.table
    for month in np.linspace(0, timeline.duration, 5):
        reported = table[table.what.str.endswith("reported") & (table.month <= month)]
        for (name, kind), count in totals(timeline, "sponsor", month).items():
            assert kind != "occurred"
            if kind == "reported" and not timeline.course.endpoints[name].recurs:
                assert count == (reported.endpoint == name).sum()


@pytest.mark.parametrize("view", ["truth", "dsmb", "sponsor"])
def test_marks_on_all_lanes_add_up_to_the_totals(case, view):
    timeline = case[0]
    everyone = np.arange(1, 10_000)
    marks, lanes = timeline.marks(view, everyone), timeline.lanes(view, everyone)
    assert (marks.month <= marks.since).all()
    assert lanes.arm.isna().all() == (view == "sponsor")
    for month in timeline.milestones:
        shown, counts = known(marks, month), totals(timeline, view, month)
        assert len(known(lanes, month)) == counts.get(("patients", "randomised"), 0)
        for name in timeline.course.endpoints:
            own = shown[shown.endpoint == name]
            assert own.reported.sum() == counts.get((name, "reported"), 0)
            assert view != "truth" or len(own) == counts[name, "occurred"]


def test_a_death_reaches_each_view_in_its_own_time():
    spy = Spy()
    trace = trialsim.trace(scenario(operations=DELAYS, rule=spy))
    timeline, death = Timeline(traced(trace)), trace.table.query("what == 'event'").iloc[0]
    patient, lock = np.array([death.patient]), timeline.looks.locked[0]
    marks = {view: timeline.marks(view, patient) for view in ("truth", "sponsor", "dsmb")}
    assert marks["truth"].reported.tolist() == [False, True]
    assert marks["truth"].since.tolist() == pytest.approx([death.month, death.month + 2])
    assert marks["sponsor"].since.tolist() == pytest.approx([death.month + 2])
    assert marks["dsmb"].since.tolist() == [lock]
    believed = timeline.lanes("sponsor", patient)
    assert known(believed, death.month + 1).end.item() > death.month + 1
    assert known(believed, death.month + 3).end.item() == pytest.approx(death.month)
    cut = spy.looks[0].data["os"]
    lanes = timeline.lanes("dsmb", np.arange(1, 101))
    assert lanes.end.tolist() == pytest.approx(cut.entry + cut.time)


def test_a_count_is_told_in_events_and_earlier_visits_are_marked():
    made = CASES["counts"][0]
    events = trialsim.simulate(made, replicates=1).looks.events[0]
    told = Narration(traced(trialsim.trace(made))).until(math.inf, "dsmb")
    assert f"with {events} relapses events" in told[0]
    trace = trialsim.trace(trialsim.load(SCENARIOS / "dose_finding.yaml"), truth="emax")
    timeline = Timeline(traced(trace))
    endpoint = timeline.course.plan.endpoints["improvement"]
    marks = timeline.marks("truth", np.array([1])).query("what == 'visit'")
    since_entry = marks.month - timeline.course.entry[0]
    assert since_entry.tolist() == pytest.approx(endpoint.visits[:-1], abs=endpoint.window + 1e-9)


def test_white_space_is_a_bar_of_its_own():
    stages = Timeline(
        traced(trialsim.trace(SEAMLESS, design="separate", truth="high_dose_works"))
    ).stages
    assert stages.name.tolist() == ["phase2", "white space", "phase3"]
    assert stages.end[1] - stages.start[1] == pytest.approx(9)
    assert stages.start[1:].tolist() == stages.end[:-1].tolist()


def test_a_decision_is_told_only_to_those_who_know_it_yet():
    rule = Spy(lambda look: Decision.futility().because("The curves have crossed."))
    trace = trialsim.trace(
        scenario(operations=DELAYS, rule=rule, looks=[{"month": 8}, {"month": 20}])
    )
    told, patients = Narration(traced(trace)).until, len(rule.looks[0].data.patients)
    assert told(7.9, "truth") == []
    assert "being cleaned" in told(8.5, "dsmb")[0]
    assert "crossed" not in told(9.2, "dsmb")[0]
    assert f"On {patients} patients" in told(9.6, "dsmb")[0]
    assert told(9.6, "dsmb")[0].endswith("stopping for futility: The curves have crossed.")
    [sponsors] = told(math.inf, "sponsor")
    assert "crossed" not in sponsors
    assert "acts in month 9.8: the program ends for futility" in sponsors


def test_a_blinded_look_is_not_the_dsmbs_and_holds_and_skips_are_told():
    hold = {"use": "clinical_hold", "at": {"month": 2}, "lasts": 1}
    looks = [{"month": 5, "by": "sponsor", "rule": Spy()}, {"month": 90}, {"events": 50}]
    timeline = Timeline(
        traced(trialsim.trace(scenario(operations={"processes": [hold]}, looks=looks)))
    )
    assert totals(timeline, "dsmb", 6) == {}
    told = Narration(timeline.trace).until(timeline.duration, "sponsor")
    assert told[0] == "In month 2.0, a clinical hold begins; accrual is paused."
    assert "the sponsor, blinded, recommends going on" in told[2]
    assert told[3].startswith("Look 2 is skipped")


@pytest.mark.parametrize(
    ("arms", "claim", "words"),
    [
        (("a", "b"), {"margin": 1}, "b beats the control on os"),
        (("a", "b"), {"margin": 1.3}, "b beats the margin of 1.3 on os"),
        (("a", "b"), {"subgroup": "young"}, "b beats the control on os, in young"),
        (("a",), {}, "a succeeds on os"),
    ],
)
def test_a_claim_is_told_with_its_margin_and_subgroup(arms, claim, words):
    rule = Spy(lambda look: Decision.success().claim(**claim))
    strata = {"strata": {"young": 0.5, "old": 0.5}}
    trace = trialsim.trace(scenario(arms=arms, rule=rule, top=strata))
    assert f"claim: {words}\n" in trace.text()
    assert f"it claims that {words};" in Narration(traced(trace)).until(math.inf, "truth")[-1]


@pytest.mark.parametrize(("design", "name"), [("frequentist", "z"), ("bayesian", "probability")])
def test_a_reason_names_its_statistic(design, name):
    trace = trialsim.trace(trialsim.load(SCENARIOS / "starter.yaml"), design=design)
    value = Timeline(traced(trace)).course.looks[0][name]
    assert f"stands at {name} = {value:.4g}" in Narration(traced(trace)).until(math.inf, "dsmb")[0]

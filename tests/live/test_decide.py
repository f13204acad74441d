import json

import attrs
import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import survdiff

import trialsim
from tests.engine.helpers import PFS_OS
from tests.live.helpers import frame
from tests.support import Proceed, scenario
from trialsim import Decision, ScenarioError, decide, read_data
from trialsim.live.recommendation import grounds_of

RANDOM = np.random.default_rng(3)
ENTRY = pd.Timestamp("2021-03-01") + pd.to_timedelta(np.sort(RANDOM.integers(0, 400, 500)), "D")
TRIAL = pd.DataFrame({"id": range(500), "arm": RANDOM.choice(["A", "B"], 500), "entry_date": ENTRY})
TRIAL["end_date"] = ENTRY + pd.to_timedelta(RANDOM.exponential(500, 500).round(), "D")
TRIAL["event"] = 1
TWO_LOOKS = scenario(
    patients=500, looks=[{"events": 150}, {"events": 300}], rule={"use": "group_sequential"}
)


@attrs.frozen
class Scripted:
    script: object

    def decide(self, look):
        return self.script(look) or Decision.proceed()


def at(events, table=TRIAL, **options):
    """The trial on the day of that event."""
    cutoff = TRIAL.end_date.sort_values().iloc[events - 1]
    return read_data(table, **{"cutoff": cutoff, "control": "A", **options})


def exactly(events):
    """With later events of the same day censored."""
    later = TRIAL.end_date.rank(method="first") > events
    return at(events, TRIAL.assign(event=(~later).astype(int)))


def test_z_is_the_log_rank_statistic_of_the_file():
    cutoff = TRIAL.end_date.sort_values().iloc[149]
    cut = TRIAL[TRIAL.entry_date <= cutoff]
    time, event = (cut.end_date.clip(upper=cutoff) - cut.entry_date).dt.days, cut.end_date <= cutoff
    expected, _ = survdiff(time, event, cut.arm == "A")
    z = decide(TWO_LOOKS, at(150)).statistics["z"]
    assert z**2 == pytest.approx(expected, rel=1e-9)
    assert decide(TWO_LOOKS, at(150, control="B")).statistics["z"] == pytest.approx(-z)


@pytest.mark.parametrize(("events", "bound"), [(300, 1.9686), (330, 1.9702), (270, 1.9667)])
def test_bounds_are_for_the_observed_information(events, bound, tmp_path):
    first = decide(TWO_LOOKS, exactly(150))
    first.save(tmp_path / "closed_record.json")
    final = decide(TWO_LOOKS, exactly(events), earlier=tmp_path)
    assert first.statistics["bound"] == pytest.approx(2.9626, abs=1e-4)
    assert (final.look, final.statistics["bound"]) == (2, pytest.approx(bound, abs=1e-4))
    assert ("not reached" in str(final)) == (events < 300)
    with pytest.raises(ScenarioError, match="the trial ended at look 2"):
        decide(TWO_LOOKS, at(400), earlier=final)


def test_a_forgotten_record_is_not_taken_for_a_skipped_look():
    with pytest.raises(ScenarioError, match=r"--earlier.*--look 2"):
        decide(TWO_LOOKS, at(300))
    alone = decide(TWO_LOOKS, at(300), look=2)
    assert alone.statistics["bound"] == pytest.approx(1.96, abs=1e-3)
    assert "No record was given of look 1" in str(alone)


def test_an_interim_look_is_not_held_on_the_data_of_the_final_one():
    with pytest.raises(ScenarioError, match=r"already have what look 2 waits for.* --look 2"):
        decide(TWO_LOOKS, at(300), look=1)
    assert decide(TWO_LOOKS, exactly(299), look=1).look == 1


def test_two_looks_that_test_different_endpoints_may_share_a_cut():
    looks = [
        {"month": 12, "rule": {"use": "logrank", "endpoint": name, "success": 9}}
        for name in ("pfs", "os")
    ]
    made = scenario(truth=PFS_OS, looks=looks)
    table = TRIAL.rename(columns={"end_date": "pfs_date", "event": "pfs_event"})
    data = at(300, table.assign(os_date=table.pfs_date, os_event=1))
    with pytest.raises(ScenarioError, match="all the same, give --look 1"):
        decide(made, data)
    assert decide(made, data, earlier=decide(made, data, look=1), look=2).look == 2


def test_the_record_is_strict_json_without_patients(tmp_path):
    rule = Scripted(lambda look: Decision.proceed(bound=np.inf, word="inf"))
    made = scenario(looks=[{"events": 2}, {"events": 50}], rule=rule)
    first = decide(made, read_data(frame(id=[f"Smith{i}" for i in range(5)])), seed=4)
    first.save(file := tmp_path / "one.json")
    record = json.loads(file.read_text(), parse_constant=pytest.fail)
    assert "Smith" not in file.read_text()
    assert record["random_key"]["seed"] == 4
    assert record["versions"]["trialsim"] == trialsim.__version__
    assert grounds_of(decide(made, at(50), earlier=file)).look.history[0].values == {
        "bound": np.inf,
        "word": "inf",
    }
    with pytest.raises(ScenarioError, match="never overwritten"):
        first.save(file)


def test_the_hash_is_of_the_data_and_not_of_their_spelling():
    def digest(table):
        return decide(TWO_LOOKS, at(150, table)).record["data"]["sha256"]

    assert digest(TRIAL) == digest(TRIAL[::-1].rename(columns=str.upper).assign(EVENT="yes"))
    assert digest(TRIAL) != digest(TRIAL.assign(arm=TRIAL.arm.shift(fill_value="A")))


def test_earlier_records_must_be_intact_and_of_this_trial(tmp_path):
    first = decide(TWO_LOOKS, at(150))
    first.save(file := tmp_path / "one.json")
    other = TWO_LOOKS.set("designs.design.rule.alpha", 0.05)
    for made, data, given, told in [
        (TWO_LOOKS, at(150), {}, "the very data of look 1"),
        (TWO_LOOKS, at(100), {}, "after these data"),
        (TWO_LOOKS, at(300), {"look": 1}, "records go up to look 1"),
        (TWO_LOOKS, at(300), {"seed": 2}, "changed since look 1: seed"),
        (TWO_LOOKS, at(300), {"overruled": [1]}, "no advice"),
        (TWO_LOOKS, at(300), {"acted": {1: "2021-04-01"}}, "cannot have acted"),
        (TWO_LOOKS, at(300), {"acted": {2: "2021-04-01"}}, "no record of look 2"),
        (other, at(300), {}, "changed since look 1: design"),
    ]:
        with pytest.raises(ScenarioError, match=told):
            decide(made, data, earlier=file, **given)
    assert "Amended since look 1" in str(decide(other, at(300), earlier=first, amended=True))
    with pytest.raises(ScenarioError, match="is not one on which"):
        decide(TWO_LOOKS, at(300), earlier=[first, decide(TWO_LOOKS, at(160))])
    for text, told in [
        (file.read_text().replace("proceed", "success"), "has changed"),
        ("[", "not"),
    ]:
        file.write_text(text)
        with pytest.raises(ScenarioError, match=told):
            decide(TWO_LOOKS, at(300), earlier=file)


def test_only_advice_that_is_not_binding_can_be_overruled():
    made = TWO_LOOKS.set("designs.design.rule.futility_z", [2.9])
    first = decide(made, at(150))
    assert first.action == "futility" and "not binding" in str(first)
    with pytest.raises(ScenarioError, match="--overruled 1"):
        decide(made, at(300), earlier=first)
    assert decide(made, at(300), earlier=first, overruled=[1]).look == 2
    bound = made.set("designs.design.rule.binding", True).set("designs.design.rule.futility_z", [2])
    with pytest.raises(ScenarioError, match="--overruled: look 1 gave no advice"):
        decide(bound, at(300), earlier=decide(bound, at(150)), overruled=[1])


@pytest.mark.parametrize(
    ("labels", "given", "codes"),
    [
        ("0 1 2 0 1", {"arms": {0: "soc", 1: "low", 2: "high_dose"}}, [0, 1, 2, 0, 1]),
        ("SOC Low High-dose SOC Low", {}, [0, 1, 2, 0, 1]),
        ("Placebo low X Placebo low", {}, [0, 1, 2, 0, 1]),
        ("0 1 2 0 1", {"control": 0}, "--arm LABEL=NAME"),
        ("soc low Placebo soc low", {}, "the control is 'Placebo' in the data"),
        ("soc low high_dose soc low", {"control": "low"}, "the control is 'low' in the data"),
    ],
)
def test_arms_are_matched_by_name_and_never_by_order(labels, given, codes):
    made = scenario(arms=["soc", "low", "high_dose"])
    data = read_data(frame(arm=labels.split()), **given)
    if isinstance(codes, str):
        with pytest.raises(ScenarioError, match=codes):
            decide(made, data)
    else:
        assert grounds_of(decide(made, data)).look.everyone.arm.tolist() == codes


def test_names_that_differ_by_case_or_by_a_sign_stay_apart():
    made = scenario(arms=["control", "a", "A"], top={"strata": {"ER": 0.5, "ER−": 0.5}})
    table = frame(
        arm=["Control", "a", "A", "A ", "control"], stratum=["ER", "er-", "er", "ER-", "ER"]
    )
    everyone = grounds_of(decide(made, read_data(table))).look.everyone
    assert (everyone.arm.tolist(), everyone.stratum.tolist()) == ([0, 1, 2, 2, 0], [0, 1, 0, 1, 0])
    earlier = grounds_of(decide(made, read_data(table, cutoff="2020-03-01"))).look.everyone
    assert earlier.arm.tolist() == [0, 1, 2]


def test_a_slip_is_not_taken_for_an_arm_that_has_no_patients():
    made = scenario(arms=["control", "low", "high"])
    data = read_data(frame(arm=["control", "low", "contorl", "control", "low"]))
    with pytest.raises(ScenarioError, match="the data have contorl"):
        decide(made, data)


def test_the_arms_labels_are_said_back_and_a_swap_between_looks_is_noted():
    first = decide(TWO_LOOKS, at(150))
    assert "control is the file's 'A'" in " ".join(str(first.data).split())
    assert "recoded" not in str(decide(TWO_LOOKS, at(300), earlier=first).record["notes"])
    swapped = decide(TWO_LOOKS, at(300, control="B"), earlier=first)
    assert "'B' is control now, and was treatment at look 1" in str(swapped.record["notes"])


def test_events_that_have_gone_since_the_last_look_are_noted():
    fewer = at(300, TRIAL.assign(event=(TRIAL.id % 3 == 0) * 1))
    made = decide(TWO_LOOKS, fewer, earlier=decide(TWO_LOOKS, exactly(150)))
    assert "These data have fewer events than the 150 that look 1 counted." in made.record["notes"]


def test_events_are_compared_on_the_earlier_looks_arms_and_endpoint():
    table = TRIAL.assign(arm=np.resize(["A", "B", "C"], 500))
    rule = Scripted(lambda look: Decision.proceed().drop("C") if look.number == 1 else None)
    made = scenario(
        arms=["A", "B", "C"], patients=500, looks=[{"events": 150}, {"events": 300}], rule=rule
    )
    first = decide(made, at(150, table))
    second = decide(made, at(170, table), earlier=first)
    assert second.record["events"] < 150 and "fewer" not in str(second)
    gone = table.assign(event=(table.arm != "C") * 1)
    assert "fewer events" in str(decide(made, at(170, gone), earlier=first))

    table = TRIAL.rename(columns={"end_date": "pfs_date", "event": "pfs_event"})
    table = table.assign(os_date=table.pfs_date, os_event=(table.id % 3 == 0) * 1)
    made = scenario(
        truth=PFS_OS,
        patients=500,
        looks=[{"events": 150, "endpoint": "pfs"}, {"events": 100, "endpoint": "os"}],
    )
    second = decide(made, at(300, table), earlier=decide(made, at(150, table)))
    assert second.record["events"] < 150 and "fewer" not in str(second)


@pytest.mark.parametrize(("day", "reached"), [(364, False), (365, True)])
def test_a_look_is_due_on_the_day_in_which_its_month_falls(day, reached):
    looks = [{"any": [{"month": 12}, {"events": 250}]}, {"events": 300}]  # 365.25 days
    design = scenario(patients=500, looks=looks, rule={"use": "group_sequential"})
    made = decide(design, at(1, cutoff=ENTRY[0] + pd.Timedelta(days=day)))
    assert ("not reached" not in str(made.record["notes"])) == reached


def test_what_the_scenario_needs_is_asked_for():
    for made, data, told in [
        (TWO_LOOKS, at(150, control=None), "which is the control. Give --control"),
        (TWO_LOOKS, at(150, blinded=True), "--column arm=NAME"),
        (TWO_LOOKS, at(150, endpoints={"event": "pfs"}), "--param LABEL=os"),
        (TWO_LOOKS.set("strata", {"a": 0.5, "b": 0.5}), at(150), "--column stratum=NAME"),
        (TWO_LOOKS.set("start", "2022-01-01"), at(150), "start the trial on 2022-01-01"),
        (TWO_LOOKS.with_rules({"other": Proceed()}), at(150), "--design"),
    ]:
        with pytest.raises(ScenarioError, match=told):
            decide(made, data)


@attrs.frozen
class Spares:
    live: bool = False

    def prepare(self, plan):
        return Spares(plan.live)

    def decide(self, look):
        return Decision.proceed(live=self.live, coin=look.rng.random(), month=look.cutoff)


def test_a_real_trial_is_live_and_its_draws_follow_the_seed():
    made, data = scenario(rule=Spares(), top={"start": "2020-01-01"}), read_data(frame())
    one, again, other = (decide(made, data, seed=seed).statistics for seed in (0, 0, 1))
    assert one == again and one["coin"] != other["coin"] and one["live"]
    assert one["month"] == pytest.approx(365 / 30.4375)


def test_later_looks_know_the_stages_and_the_date_of_each_action():
    def script(look):
        return Decision.advance().drop("C") if look.number == 1 else None

    stages = [
        {"name": "one", "patients": 200, "looks": [{"events": 30}]},
        {"name": "two", "patients": 300, "looks": [{"events": 100}, {"events": 300}]},
    ]
    made = scenario(
        arms=["A", "B", "C"],
        stages=stages,
        rule=Scripted(script),
        operations={"dsmb": {"action": 1}},
    )
    first = decide(made, at(30))
    assert "C dropped" in str(first) and "The arm C is open, and has no patients" in str(first)
    assumed = decide(made, at(100), earlier=first)
    assert grounds_of(assumed).look.plan.allocations[-1].since == pytest.approx(
        first.data.cutoff + 1
    )
    assert "--acted sets that" in str(assumed)
    day = first.data.date(first.data.cutoff + 0.5)
    second = decide(made, at(100), earlier=first, acted={1: day})
    look = grounds_of(decide(made, at(300), earlier=second)).look
    assert look.plan.allocations[-1].since == first.data.month(day)
    assert (look.everyone.stage == 0).sum() == len(first.data)
    assert look.arms == ("A", "B")


def test_a_blinded_look_needs_no_arms_and_shows_none():
    looks = [{"events": 2, "by": "sponsor", "rule": Proceed()}, {"events": 50}]
    for blinded in (True, False):
        made = decide(scenario(looks=looks), read_data(frame(), blinded=blinded))
        assert made.data.blinded and len(grounds_of(made).look.data.entry) == 5


def test_without_entries_only_rules_that_need_none_are_asked():
    def undated(events):
        life = at(events).survival()
        return read_data(
            pd.DataFrame({"arm": life.arm, "months": life.time, "event": life.event}), control=0
        )

    first = decide(TWO_LOOKS, undated(150))
    final = decide(TWO_LOOKS, undated(300), earlier=first)
    dated = decide(TWO_LOOKS, at(300), earlier=decide(TWO_LOOKS, at(150)))
    assert final.statistics == pytest.approx(dated.statistics)
    with pytest.raises(ScenarioError, match="when each patient entered"):
        decide(scenario(rule=Spares()), undated(150))


def test_a_response_counts_only_when_its_visit_is_due():
    response = {"use": "binary", "endpoint": "response", "probability": 0.2}
    made = scenario(
        truth=[{"use": "exponential", "median": 12}, response],
        top={"endpoints": {"response": {"at": 3}}},
    )
    table = frame(response=["", "yes", "no", "", "yes"], event=[1, 0, 0, 0, 0])
    with pytest.raises(ScenarioError, match="row 5: whether this response is due"):
        decide(made, read_data(table))
    decided = decide(made, read_data(table, cutoff="2020-12-31"))
    told, seen = str(decided.data.notes), grounds_of(decided).look.data["response"]
    np.testing.assert_array_equal(seen.value, [0, 1, 0, np.nan, np.nan])  # the first died before
    assert seen.pending.tolist() == [0, 0, 0, 0, 1]
    assert "count as failures" in told and "are pending" in told and "missing" in told
    with pytest.raises(ScenarioError, match="row 2, column 'response': this is a binary"):
        decide(made, read_data(table.assign(response=[0, 2, 0, 0, 0])))
    with pytest.raises(ScenarioError, match=r"--column response\.value=NAME"):
        decide(made, read_data(frame()))
    named = decide(
        made, read_data(frame(ORR=1), cutoff="2020-12-31", columns={"response.value": "ORR"})
    )
    assert grounds_of(named).look.data["response"].read.sum() == 4


def test_the_last_clear_scan_gives_midpoints_and_its_absence_is_noted():
    made = scenario(
        truth={"use": "exponential", "median": 12, "endpoint": "pfs"},
        operations={"scans": {"every": "6 weeks"}},
    )
    assert "last event-free scan" in str(decide(made, read_data(frame())))
    table = frame(last_scan_date=["2020-02-04", None, None, None, "2020-10-01"])
    assert "last event-free scan" not in str(decide(made, read_data(table)))
    midpoint = grounds_of(decide(made, read_data(table))).look.data["pfs"].midpoint * 30.4375
    assert midpoint == pytest.approx([45, 341, 0, 140, 2.5])


def test_the_open_report_does_not_depend_on_the_arms_or_the_patients_names(tmp_path):
    def pages(table):
        made = decide(TWO_LOOKS.set("name", "<b>Mine</b>"), at(150, table.assign(site="<i>")))
        trialsim.write_open_report(made, tmp_path / "open.html")
        trialsim.write_closed_report(made, tmp_path / "closed.html")
        return made, *((tmp_path / f"{kind}.html").read_text() for kind in ("open", "closed"))

    made, opened, closed = pages(TRIAL)
    arms = np.where(TRIAL.end_date < TRIAL.end_date.median(), "A", "B")
    other, same, changed = pages(TRIAL.assign(arm=arms, id=TRIAL.id + 7000))
    assert (made.action, other.action) == ("proceed", "success")
    assert opened == same and closed != changed
    assert f"{made.statistics['z']:.5g}" in closed and made.record["data"]["sha256"] in closed
    assert "<b>Mine" not in opened + closed and "<i>" not in opened
    with pytest.raises(ScenarioError, match="never overwritten"):
        trialsim.write_closed_report(made, tmp_path / "open.html")

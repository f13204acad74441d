"""One trial, in the tables that data managers send. Each gives the truth, or is refused."""

import numpy as np
import pandas as pd
import pytest

from tests.live.helpers import days
from trialsim import ScenarioError, read_data

CUTOFF = pd.Timestamp("2021-01-01")
STATE = pd.Series(["event", "on", "left", "on", "event", "on"])
EVENT, ON, LEFT = (STATE.eq(state) for state in ("event", "on", "left"))
ENTRY = pd.Series(pd.date_range("2020-01-01", periods=6, freq="30D"))
END = (ENTRY + pd.Timedelta("100D")).where(~ON, CUTOFF)
DAYS = (END - ENTRY).dt.days
LATER = END + pd.to_timedelta(20 * EVENT, "D")


def words(event, on, left):
    return STATE.map({"event": event, "on": on, "left": left})


def read(table, **options):
    return read_data(pd.DataFrame({"rand_date": ENTRY, **table}), cutoff=CUTOFF, **options)


def assert_is_the_truth(life, *, leavers=True):
    assert (days(life.time), life.event.tolist()) == (DAYS.tolist(), EVENT.tolist())
    assert life.at_risk.tolist() == (ON if leavers else ~EVENT).tolist()


SAY_WHO_LEFT = {
    "no end while ongoing": {"end_date": END.where(~ON), "event": EVENT},
    "no time while ongoing": {"time_days": DAYS.where(~ON), "event": EVENT},
    "ongoing in words": {"end_date": END.where(~ON), "status": words("Dead", "On study", "Alive")},
    "dates of endings": {"event_date": END.where(EVENT), "censor_date": END.where(LEFT)},
    "a date of loss": {"event_date": END.where(EVENT), "LTFU date": END.where(LEFT)},
    "ongoing despite a date": {"end_date": END, "event": EVENT, "ongoing": ON, "eos_date": END},
    "a reference end": {
        "end_date": END,
        "event": EVENT,
        "EOSSTT": words("DISCONTINUED", "ONGOING", "DISCONTINUED"),
        "RFENDT": END,
    },
    "off treatment": {
        "end_date": END,
        "event": EVENT,
        "censor_reason": words("", "Discontinued treatment", "Withdrew consent"),
    },
    "a key": {"end_date": END, "Outcome (1=ongoing, 2=dead, 3=lost)": words(2, 1, 3)},
    "a key for dropout": {"end_date": END, "event": EVENT, "Lost (0=yes; 1=no)": 1 - LEFT},
}
DO_NOT_SAY = {
    "censoring, else contact": {
        "event_date": END.where(EVENT),
        "censor_date": END.where(LEFT),
        "last_contact": END.where(~LEFT, CUTOFF),
    },
    "a last assessment": {"event_date": END.where(EVENT), "last_scan_date": END.where(~EVENT)},
    "an end after death": {"death_date": END.where(EVENT), "end_date": LATER, "died": EVENT},
    "a death after the event": {"death_date": LATER.where(EVENT), "end_date": END, "event": EVENT},
    "a contact after censoring": {"event_date": END, "event": EVENT, "last_contact": CUTOFF},
    "a reversed key": {"Event/censor date": END, "Event (0=yes, 1=no)": 1 - EVENT},
    "half a key that agrees": {"Days on study": DAYS, "Event (1=yes)": EVENT * 1},
    "other names": {"End of follow-up": END, "Deceased": EVENT},
}


@pytest.mark.parametrize("name", SAY_WHO_LEFT | DO_NOT_SAY)
def test_a_table_gives_the_truth(name):
    life = read((SAY_WHO_LEFT | DO_NOT_SAY)[name]).survival()
    assert_is_the_truth(life, leavers=name in SAY_WHO_LEFT)


FIRST_DENIED = EVENT & (STATE.index > 0)


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"death_date": END.where(EVENT), "last_contact": END, "died": FIRST_DENIED}, "row 1,"),
        ({"event_date": END.where(EVENT), "last_contact": LATER, "event": FIRST_DENIED}, "row 1,"),
        ({"end_date": END, "status": words("Withdrawn (died)", "Alive", "Lost")}, "--event-value"),
        ({"end_date": END, "Event (0=yes)": 1 - EVENT}, "--event-value"),
        ({"end_date": END.drop(1), "event": EVENT}, "row 2: there is no date"),
        ({"end_date": END.drop(1), "event": EVENT, "eos_date": END[LEFT]}, "row 2: there is no"),
    ],
)
def test_a_table_that_is_in_doubt_is_refused(columns, told):
    with pytest.raises(ScenarioError, match=told):
        read(columns)


@pytest.mark.parametrize(
    ("table", "role"),
    [
        ({"death_date": LATER.where(EVENT), "died": EVENT}, "end"),
        ({"event_date": END.where(EVENT), "censor_date": ENTRY}, "last_contact"),
    ],
)
def test_a_usual_name_does_not_overrule_the_column_that_was_named(table, role):
    assert_is_the_truth(read(table | {"D2": END}, columns={role: "D2"}).survival(), leavers=False)


def test_a_value_for_one_endpoint_does_not_reverse_another():
    columns = {"os_days": DAYS, "os_cnsr": 1 - EVENT, "pfs_days": DAYS, "pfs_status": EVENT * 1}
    with pytest.raises(ScenarioError, match=r"'os_cnsr'.*would reverse"):
        read(columns, event_value=1)
    data = read(columns, columns={"pfs.event": "pfs_status"})
    for name in ("os", "pfs"):
        assert_is_the_truth(data.survival(name), leavers=False)


@pytest.mark.parametrize(
    ("label", "is_control"),
    [("Arm A: Control", True), ("Docetaxel (control)", True), ("Tight control", False)],
)
def test_an_arm_that_only_speaks_of_control_is_not_the_control(label, is_control):
    data = read({"end_date": END, "event": EVENT, "arm": np.where(ON, label, "Usual care")})
    assert data.control == (label if is_control else None)


def test_doubtful_dates_are_noted():
    table = pd.DataFrame({"rand_date": ENTRY, "end_date": END, "event": EVENT})
    assert read_data(table, cutoff="2021-03-01").notes[1:] == ()
    assert "12 months before the cut-off" in read_data(table, cutoff="2022-01-01").notes[-1]
    assert "row 3, column 'RFENDT': seen after" in str(read_data(table.assign(RFENDT=ENTRY[LEFT])))


def test_sites_are_in_the_order_of_their_numbers():
    data = read({"end_date": END, "event": EVENT, "site": words("Site 10", "Site 9", "Basel")})
    assert data.sites == ("Basel", "Site 9", "Site 10")


@pytest.mark.parametrize(("column", "unit"), [("os_days", 1), ("os_months", 30.4375)])
def test_durations_that_count_the_first_day(column, unit):
    elapsed = (CUTOFF - ENTRY).dt.days.where(~LEFT, 100)  # both events are on the cut-off date
    table = {"rand_date": ENTRY, "os_event": EVENT, "pfs_event": True, "cutoff_date": CUTOFF}
    table = pd.DataFrame(table | {column: ((elapsed + 1) / unit).round(2), "pfs_days": 51})
    data = read_data(table)
    assert data.survival("os").event.tolist() == EVENT.tolist()
    assert days(data.survival("os").time) == pytest.approx(elapsed.tolist(), abs=0.005 * unit)
    assert days(data.survival("pfs").time) == [50] * 6 and "first day" in data.notes[0]
    # A cut-off that the user gives may be meant to cut back, so nothing is assumed.
    data = read_data(table.drop(columns="cutoff_date"), cutoff=CUTOFF)
    assert not data.survival("os").event.any() and "If they count the first day" in str(data.notes)


def test_one_event_after_the_files_own_cut_off_is_named_and_changes_no_other_time():
    late = DAYS.where(STATE.index != 0, (CUTOFF - ENTRY[0]).days + 1)
    data = read({"time_days": late, "event": EVENT, "cutoff_date": CUTOFF})
    assert days(data.survival().time)[1:] == DAYS.tolist()[1:]
    assert "row 1: these events are after the file's own cut-off" in str(data.notes)


@pytest.mark.parametrize("role", ["arm", "stratum", "site"])
def test_a_typing_slip_is_named(role):
    def notes(*labels):
        return str(read({"end_date": END, "event": EVENT, role: labels}).notes)

    usual = ("control", "control", "control", "drug", "drug")
    assert f"row 6, column '{role}': 'control' and 'control.' are" in notes(*usual, "control.")
    assert f"row 6, column '{role}': 'contorl' is taken as a sep" in notes(*usual, "contorl")
    for common, rare in (("Arm A", "Arm B"), ("dose 10", "dose 20"), ("HER2+", "HER2-")):
        assert role not in notes(*[common] * 5, rare)


def test_a_full_stop_makes_no_third_arm_and_loses_no_event():
    status = words("dead", "alive", "alive").where(STATE.index != 0, "dead.")
    table = {
        "end_date": END,
        "status": status,
        "arm": ["control.", *["control", "drug"] * 2, "drug"],
    }
    data = read(table, event_value="dead")
    assert data.arms == ("control", "drug")
    assert_is_the_truth(data.survival(), leavers=False)
    slip = read(table | {"status": status.replace("dead.", "daed")}, event_value="dead")
    assert "'alive' and 'daed' are all taken as censored" in str(slip.notes)


@pytest.mark.parametrize("mark", ["N/A", "#N/A", "NULL", "#VALUE!"])
def test_a_status_that_is_missing_is_not_taken_as_censored(mark):
    with pytest.raises(ScenarioError, match="row 3, column 'status'"):
        read({"end_date": END, "status": words("2", "1", mark)}, event_value=2)

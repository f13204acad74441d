"""ADSL with ADTTE."""

import numpy as np
import pandas as pd
import pytest

from tests.live.helpers import DAYS, assert_is_the_plain_trial, frame
from tests.support import REFERENCE
from trialsim import ScenarioError, read_data

DATED = REFERENCE / "data" / "dated"
needs_data = pytest.mark.skipif(not DATED.is_dir(), reason="the real trials' data are absent")

PLAIN = frame()
ADSL = pd.DataFrame({"USUBJID": PLAIN.id, "TRT01P": PLAIN.arm, "RANDDT": PLAIN.entry_date})
ADSL["TRT01A"] = "drug"  # what was taken is not what was randomised
ADTTE = pd.DataFrame(
    {
        "USUBJID": PLAIN.id,
        "PARAMCD": "OS",
        "STARTDT": PLAIN.entry_date,
        "ADT": PLAIN.end_date,
        "AVAL": np.array(DAYS) + 1,
        "AVALU": "DAYS",
        "CNSR": 1 - PLAIN.event,
    }
)[::-1]


@pytest.mark.parametrize(
    "tables",
    [
        (ADSL, ADTTE),
        (ADTTE, ADSL),
        (ADTTE.assign(TRTP=PLAIN.arm),),
        (ADSL, ADTTE.drop(columns="ADT")),
        (ADSL, ADTTE.drop(columns="ADT").assign(AVAL=ADTTE.AVAL / 30.4375, AVALU="Months")),
        (ADSL, ADTTE.assign(CNSR=ADTTE.CNSR.replace(0, 5.397605346934028e-79))),
        (ADSL, ADTTE.assign(CNSR=ADTTE.CNSR.replace(0, "5.397605346934028e-79"))),
        (ADSL.drop(columns="RANDDT").assign(TRTSDT="2021-01-01"), ADTTE),
    ],
)
def test_zero_is_an_event_and_aval_counts_the_first_day(tables):
    data = read_data(*tables)
    assert_is_the_plain_trial(data)
    assert len(data.notes) == 1  # of the cut-off


@pytest.mark.parametrize("marks", [{"ARMNRS": "SCREEN FAILURE"}, {"ITTFL": "N"}, {}])
def test_a_screen_failure_may_have_no_arm_and_no_date(marks):
    data = read_data(pd.concat([ADSL, pd.DataFrame({"USUBJID": ["006"], **marks})]), ADTTE)
    assert_is_the_plain_trial(data)
    assert "row 6: left out" in data.notes[0]
    with pytest.raises(ScenarioError, match="row 6: this patient has no row"):
        read_data(pd.concat([ADSL, pd.DataFrame({"USUBJID": ["006"], "TRT01P": "drug"})]), ADTTE)


def test_whoever_is_left_out_is_named():
    failure = pd.DataFrame({"USUBJID": ["006"], "TRT01P": ["Screen Failure"]})
    response = ADTTE[:2].assign(PARAMCD="DOR")
    data = read_data(pd.concat([ADSL, failure]), pd.concat([ADTTE, response]))
    assert_is_the_plain_trial(data)
    assert "row 6: left out" in data.notes[0] and "rows 6 and 7: DOR is left out" in data.notes[1]


@pytest.mark.parametrize(
    ("tables", "told"),
    [
        ((ADSL, ADTTE[1:]), "row 5: this patient has no row in"),
        ((ADSL[1:], ADTTE), "row 5: this patient is not in"),
        ((ADSL, pd.concat([ADTTE, ADTTE[:1]])), "rows 1 and 6, .* several rows for OS"),
        ((ADSL, ADTTE.drop(columns="ADT").assign(AVAL=0)), "before the patient was randomised"),
        ((ADSL, ADTTE.drop(columns=["ADT", "AVALU"])), "--unit"),
        ((ADSL, ADSL), "ADSL with ADTTE"),
    ],
)
def test_tables_that_do_not_hold_together_are_refused(tables, told):
    with pytest.raises(ScenarioError, match=told):
        read_data(*tables)


def test_several_endpoints_and_the_end_of_study():
    adsl = ADSL.assign(EOSSTT=["DISCONTINUED", "ONGOING", "COMPLETED", "DISCONTINUED", "ONGOING"])
    data = read_data(adsl, pd.concat([ADTTE, ADTTE.assign(PARAMCD="PFS", CNSR=0)]))
    assert data.survival("os").at_risk.tolist() == [0, 1, 0, 0, 0]
    assert data.survival("pfs").event.all()
    with pytest.raises(ScenarioError, match="--endpoint"):
        data.survival()


@needs_data
@pytest.mark.parametrize(
    ("name", "patients", "events"),
    [
        ("cdisc_pilot", 254, 152),
        ("cdisc_pilot/adtte.xpt", 254, 152),
        ("cgd.csv", 128, 44),
        ("udca.csv", 170, 72),
    ],
)
def test_real_trials_need_no_option(name, patients, events):
    data = read_data(DATED / name)
    assert (len(data), data.survival().event.sum(), len(data.notes)) == (patients, events, 1)


@pytest.mark.parametrize(
    "other",
    [
        {"AVAL": 2, "AVALU": "COUNT", "ADT": None},
        {"AVAL": 2, "AVALU": "COUNT"},
        {"AVAL": 2, "AVALU": None, "CNSR": None},
    ],
)
def test_a_parameter_that_is_no_time_is_left_out_and_named(other):
    count = ADTTE.assign(PARAMCD="NEVT", **other)
    data = read_data(ADSL, pd.concat([ADTTE, count]))
    assert_is_the_plain_trial(data)
    assert "rows 6, 7, 8, 9 and 10: NEVT is left out" in data.notes[0]
    with pytest.raises(ScenarioError, match="NEVT is left out"):
        read_data(ADSL, count)


def test_each_read_of_an_endpoint_is_kept_apart():
    local = ADTTE.assign(PARAMCD="PFS", PARQUAL="INVESTIGATOR", CNSR=0)
    central = ADTTE.assign(PARAMCD="PFS", PARQUAL="Central review", ANL01FL="Y")
    tables = ADSL, pd.concat([ADTTE.assign(ANL01FL="Y"), local, central])
    data = read_data(*tables)
    events = {name: data.survival(name).event.sum() for name in data.endpoints}
    assert events == {"OS": 3, "PFS_Central_review": 3, "PFS_INVESTIGATOR": 5}
    assert read_data(*tables, endpoints={"pfs_investigator": "pfs"}).survival("pfs").event.all()


def test_of_several_rows_the_flagged_one_is_analysed():
    spare = ADTTE[:2].assign(ADT="2020-10-11", CNSR=0)
    data = read_data(ADSL, pd.concat([spare, ADTTE.assign(ANL01FL="Y")]))
    assert_is_the_plain_trial(data)
    assert "rows 1 and 2, column 'ANL01FL': left out" in data.notes[0]


def at_nine(dates):
    return pd.to_datetime(dates) + pd.Timedelta("9h")


@pytest.mark.parametrize(
    ("written", "given"),
    [
        (lambda dates: at_nine(dates).dt.strftime("%Y-%m-%dT%H:%M:%S"), {}),
        (lambda dates: at_nine(dates).dt.strftime("%Y-%m-%dT%H"), {}),
        (
            lambda dates: (at_nine(dates) - pd.Timestamp("1960")).dt.total_seconds(),
            {"dates": "sas"},
        ),
    ],
)
def test_dates_with_their_times(written, given):
    both = ADTTE.assign(TRTP=PLAIN.arm, STARTDTM=written(ADTTE.STARTDT), ADTM=written(ADTTE.ADT))
    assert_is_the_plain_trial(read_data(both, **given))
    assert_is_the_plain_trial(read_data(both.drop(columns=["STARTDT", "ADT", "AVAL"]), **given))


def test_a_bad_cell_of_adsl_is_placed_in_adsl(tmp_path):
    ADSL.assign(EOSSTT=["ONGOING", "?", *["ONGOING"] * 3]).to_csv(tmp_path / "adsl.csv")
    with pytest.raises(ScenarioError, match=r"adsl\.csv, line 3, column 'EOSSTT'"):
        read_data(tmp_path / "adsl.csv", ADTTE)

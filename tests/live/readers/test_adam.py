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

"""However a file was saved, it gives the same trial; and what is unclear is refused."""

import datetime
import gzip
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from tests.live.helpers import DAYS, ENTRY, PLAIN, assert_is_the_plain_trial, days, frame, read
from trialsim import ScenarioError, read_data
from trialsim.live.record import data_digest

HEADER, *ROWS = PLAIN.splitlines()


def spelled(form):
    def respell(match):
        return datetime.date.fromisoformat(match[0]).strftime(form)

    return re.sub(r"\d{4}-\d\d-\d\d", respell, PLAIN)


def flagged(yes, no, name="event"):
    return re.sub(
        r"[01]\n", lambda m: f"{yes if m[0][0] == '1' else no}\n", PLAIN.replace("event", name)
    )


SAVED = {
    "plain": PLAIN,
    "semicolons and dots in dates": spelled("%d.%m.%Y").replace(",", ";"),
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "a title with commas": "Study 7, cut, final\n\n" + PLAIN.replace(",", ";"),
    "a footnote": PLAIN + "\nSource: the data centre,,,,,\nTotal,,,,,3\n",
    "a title on two lines": "Cut: 1 May, 2020\nBy: Li, J\n" + PLAIN.replace(",", "\t"),
    "a semicolon in a name": PLAIN.replace("event", "event (1=yes; 0=no)"),
    "names of months in French": spelled("%d %m %Y")
    .replace(" 02 ", " févr. ")
    .replace(" 01 ", " janvier "),
    "empty rows": PLAIN.replace("\n", "\n,,,,,\n\n"),
    "the header again": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "another order": "\n".join([HEADER, *ROWS[::-1]]),
    "capitals": PLAIN.upper(),
    "mixed case": PLAIN.replace("placebo", "Placebo", 1),
    "words for names": PLAIN.replace(
        HEADER, "Patient ID,Centre,Treatment,Date of randomisation,EndDate,Event (yes/no)"
    ),
    **{form: spelled(form) for form in ("%d%b%Y", "%d-%b-%y", "%m/%d/%Y", "%d/%m/%Y", "%Y%m%d")},
    **{form: spelled(form) for form in ('"%B %d, %Y"', "%Y/%m/%d %H:%M", "%d%b%Y:00:00:00")},
    **{yes: flagged(yes, no) for yes, no in (("Yes", "no"), ("TRUE", "FALSE"), ("1.0", "0.0"))},
    "status in words": flagged("Dead", "Alive", "status"),
    "censored": flagged(0, 1, "censored"),
    "reasons for censoring": flagged(0, 2, "CNSR"),
}


@pytest.mark.parametrize("contents", SAVED.values(), ids=SAVED)
def test_a_file_reads_the_same_however_it_was_saved(contents, tmp_path):
    data = read(tmp_path, contents)
    assert_is_the_plain_trial(data)
    assert data.ids == ("001", "002", "003", "004", "005")
    assert [site.lower() for site in data.sites] == ["oslo", "zürich"]


def test_lines_that_are_not_data_are_named(tmp_path):
    assert "lines 8 and 9: taken as a footnote" in str(read(tmp_path, SAVED["a footnote"]).notes)
    assert "line 1: taken as a title" in read(tmp_path, SAVED["a title with commas"]).notes[0]


ENDS = frame().end_date
LAYOUTS = {
    "days": frame(end_date=None, time_days=DAYS),
    "months": frame(end_date=None, os_months=np.array(DAYS) / 30.4375),
    "units in the cells": frame(end_date=None, time=pd.to_timedelta(DAYS, "D")),
    "named endpoint": frame(end_date=None, event=None, pfs_date=ENDS, pfs_cnsr=1 - frame().event),
    "date of death and last contact": frame(
        end_date=None, event=None, death_date=ENDS.where(frame().event == 1), last_contact=ENDS
    ),
    "a last contact after the event": frame(
        end_date=None, time_days=DAYS, last_followup_date=ENDS.max()
    ),
    "a status that the dates explain": frame(
        event=None, status=2 - frame().event, event_date=ENDS.where(frame().event == 1)
    ),
    "an adverse event beside it": frame(ae_date="", ae_status=""),
    "time stamps": frame(end_date=pd.to_datetime(ENDS) + pd.Timedelta("15h")),
    "ids as the index": frame().set_index("id"),
}


@pytest.mark.parametrize("table", LAYOUTS.values(), ids=LAYOUTS)
def test_a_table_reads_the_same_however_it_is_laid_out(table):
    before = table.copy()
    assert_is_the_plain_trial(read_data(table))
    pd.testing.assert_frame_equal(table, before)


def test_an_endpoint_has_the_name_that_its_columns_show():
    assert read_data(frame()).endpoints == ("event",)
    assert read_data(LAYOUTS["date of death and last contact"]).endpoints == ("os",)
    assert read_data(frame(end_date=None, pfs_days=DAYS)).endpoints == ("pfs",)


def test_decimal_commas(tmp_path):
    text = LAYOUTS["months"].to_csv(sep=";", decimal=",", index=False)
    assert_is_the_plain_trial(read(tmp_path, text))


def test_every_kind_of_file(tmp_path):
    frame().to_parquet(tmp_path / "t.parquet")
    pyreadstat.write_xport(frame(), str(tmp_path / "t.xpt"))
    # The plain trial, written by ReadStat's command line, which gives dates no format.
    packed = Path(__file__).with_name("plain.sas7bdat.gz").read_bytes()
    (tmp_path / "t.sas7bdat").write_bytes(gzip.decompress(packed))
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("cut")
    for row in (["Study 7"], [], list(frame()), *frame().to_numpy().tolist()):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    for file in list(tmp_path.iterdir()):
        before = file.read_bytes()
        assert_is_the_plain_trial(read_data(file, dates="sas" if "sas" in file.name else None))
        assert file.read_bytes() == before
        file.write_bytes(before[:-1001])
        with pytest.raises(ScenarioError, match=file.name):
            read_data(file)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ScenarioError, match="--sheet 'cut'"):
        read_data(tmp_path / "t.xlsx")
    assert_is_the_plain_trial(read_data(tmp_path / "t.xlsx", sheet="cut"))


def serial(origin):
    return {
        name: [(day - origin).days for day in frame()[name]] for name in ("entry_date", "end_date")
    }


SETTLED = [
    (frame(event=None, status=frame().event), "--event-value", {"event_value": 1}),
    (frame(event=None, censor=1 - frame().event), "--event-value", {"event_value": 0}),
    (frame(event=frame().event + 1), "--event-value", {"event_value": "2"}),
    (
        frame(event=["dead", "alive", "progressed", "alive", "dead"]),
        "--event-value",
        {"event_value": ["dead", "progressed"]},
    ),
    (frame(end_date=None, time=DAYS), "--unit", {"unit": "days"}),
    (frame(**serial(datetime.date(1899, 12, 30))), "--dates excel", {"dates": "excel"}),
    (frame(**serial(datetime.date(1960, 1, 1))), "--dates sas", {"dates": "sas"}),
    (
        frame(event=None, outcome7=frame().event),
        "--column event=",
        {"columns": {"event": "OUTCOME7"}},
    ),
    (frame(enrolment_date="2019-01-01"), "--column 'entry=", {"columns": {"entry": "entry_date"}}),
]


@pytest.mark.parametrize(("table", "option", "given"), SETTLED)
def test_what_is_ambiguous_names_the_option_that_settles_it(table, option, given):
    with pytest.raises(ScenarioError, match=option):
        read_data(table)
    assert_is_the_plain_trial(read_data(table, **given))


def test_day_or_month_first_is_never_guessed(tmp_path):
    text = "id,entry_date,end_date,event\n1,01/02/2020,03/04/2020,1\n"
    with pytest.raises(ScenarioError, match="--dates day-first or --dates month-first"):
        read(tmp_path, text)
    assert days(read(tmp_path, text, dates="day-first").survival().time) == [62]
    assert days(read(tmp_path, text, dates="month-first").survival().time) == [62]
    assert read(tmp_path, text, dates="month-first").start == datetime.date(2020, 1, 2)
    with pytest.raises(ScenarioError, match="--dates day-first or --dates year-first"):
        read(tmp_path, text.replace("01/02/2020,03/04/2020", "20/02/21,21/04/21"))
    with pytest.raises(ScenarioError, match="--cutoff: '01/06/2020' could start"):
        read(tmp_path, spelled("%d/%m/%Y"), cutoff="01/06/2020")


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("004,", "002,", "lines 3 and 5, column 'id': a patient has several rows"),
        ("2020-09-01", "2020-04-13", "line 5, column 'end_date': this is before the patient"),
        ("2020-09-01", "2020-02-30", "line 5, column 'end_date': '2020-02-30' is not a whole"),
        ("2020-09-01", "2020-09", "line 5, column 'end_date': '2020-09' is not a whole"),
        ("2020-09-01", "9999-12-31", "line 5, column 'end_date': .* the year 9999"),
        ("2020-09-01", "", "line 5: there is no date of last contact"),
        ("2020-10-15", "", "line 6: this event has no date"),
        ("2020-04-14", "", "line 5, column 'entry_date': this is empty"),
        ("09-01,0", "09-01,", "line 5, column 'event': this is empty"),
        ("09-01,0", "09-01,?", "line 5, column 'event': cannot tell"),
        ("09-01,0", "09-01", "line 5: there are 5 values for 6 columns"),
        ("Oslo,drug", "Oslo,", "line 4, column 'arm': this is empty"),
        ("10-15,1\n", "10-15,1\nPatient 6,,,,,\n", "line 7, column 'entry_date': this is empty"),
        ("site", "ARM", "two columns are called"),
        (PLAIN[len(HEADER) :], "", "there are no rows"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(old, new, told, tmp_path):
    with pytest.raises(ScenarioError, match=told):
        read(tmp_path, PLAIN.replace(old, new))


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"control": "sham"}, "--control: unknown arm"),
        ({"columns": {"entri": "id"}}, "Did you mean 'entry'"),
        ({"columns": {"entry": "D1"}}, "unknown column 'D1'"),
        ({"arms": {"B": "x"}}, "--arm: unknown label"),
        ({"event_value": "yes please"}, "no row has"),
        ({"cutoff": "2019-01-01"}, "between the first entry"),
        ({"cutoff": "2020"}, "--cutoff"),
        ({"start": "2020-02-01"}, "lines 2 and 3, column 'entry_date': this is before the trial"),
        ({"lost_after": -3}, "--lost-after"),
        ({"cutoff": 1e9}, "over a century"),
        ({"unit": "fortnights"}, "--unit"),
    ],
)
def test_a_bad_option_is_refused(given, told, tmp_path):
    with pytest.raises(ScenarioError, match=told):
        read(tmp_path, PLAIN, **given)


def test_a_duration_that_disagrees_with_the_dates_is_noted():
    data = read_data(frame(time_days=[65, 342, 0, 100, 5]))  # the second counts the first day
    assert_is_the_plain_trial(data)
    assert "row 4, column 'time_days': this disagrees" in data.notes[0]


def test_cutting_back():
    data = read_data(frame(), cutoff="12OCT2020")
    assert days(data.survival().time) == [65, 261, 0, 140, 2]
    assert data.survival().event.tolist() == [1, 0, 1, 0, 0]
    assert data_digest(data) == data_digest(read_data(frame()).as_of(datetime.date(2020, 10, 12)))
    earlier = data.as_of("2020-02-03")
    assert (earlier.ids, earlier.site.tolist()) == (("001", "002", "003"), [1, 1, 0])
    assert "leaves out 2 later patients and 1 later events" in earlier.notes[-1]


@pytest.mark.parametrize("column", ["end_date", "time_months"])
def test_an_event_on_the_cut_off_date_counts_whatever_the_rounding(column):
    first = pd.Timestamp("2020-01-01")
    entry = first + pd.to_timedelta(np.arange(900), "D")
    for last in (first + pd.Timedelta(days=day) for day in (900, 1234, 2000)):
        ends = last if column == "end_date" else np.round((last - entry).days / 30.4375, 2)
        data = read_data(pd.DataFrame({"entry_date": entry, column: ends, "event": 1}), cutoff=last)
        assert data.survival().event.all()
        assert not data.as_of(last - pd.Timedelta(days=1)).survival().event.any()


@pytest.mark.parametrize(
    ("table", "given"),
    [
        (frame(dropout=["no", "no", "", "yes", "no"]), {}),
        (frame(event=["event", "ongoing", "event", "Lost to follow-up", "event"]), {}),
        (frame(withdrawal_date=[None, None, None, "2020-09-01", None]), {}),
        (frame(), {"lost_after": "13 weeks"}),
    ],
)
def test_who_has_left_is_no_longer_at_risk(table, given):
    data = read_data(table, **given)
    assert data.dropout_known and data.survival().at_risk.tolist() == [0, 1, 0, 0, 0]
    assert data.as_of("2020-08-31").survival().at_risk.tolist() == [0, 1, 0, 1]
    assert not read_data(frame()).dropout_known


def test_without_last_contacts_no_news_is_event_free_and_that_is_said():
    table = frame(end_date=None, event=None, event_date=ENDS.where(frame().event == 1))
    data = read_data(table, cutoff="2021-01-09")
    assert days(data.survival().time) == [65, 350, 0, 270, 5]
    assert "no date of last contact (2 in all)" in data.notes[0]


def test_times_without_dates():
    table = frame(entry_date=None, end_date=None, entry_day=ENTRY, time_days=DAYS)
    assert_is_the_plain_trial(read_data(table, start="2020-01-10"))
    assert len(read_data(table, cutoff="100 days")) == 4
    with pytest.raises(ScenarioError, match="--start"):
        read_data(table, cutoff="2020-06-01")
    with pytest.raises(ScenarioError, match="cannot be cut back"):
        read_data(table.drop(columns="entry_day"), cutoff=3)


def test_the_summary_says_what_was_understood():
    told = " ".join(read_data(frame(end_date=None, time=DAYS), unit="days").summary().split())
    for words in ("Patients 5,", "3 in 'placebo', 2 in 'drug'", "the control is placebo"):
        assert words in told
    for words in ("3 events, 2 censored", "event is 1", "time in days", "Cut-off 2020-12-31"):
        assert words in told
    assert read_data(frame(arm=[0, 1, 1, 0, 0])).control is None
    assert "placebo" not in read_data(frame(), blinded=True).summary()
    assert read_data(frame(arm="Blinded")).blinded

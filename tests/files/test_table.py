import pickle

import attrs
import numpy as np
import pandas as pd
import pytest

import trialsim
from trialsim import Decision, Months, ScenarioError
from trialsim.files.table import Table, as_csv
from trialsim.scenario.fingerprints import fingerprint

ROWS = [
    {"study": "Zürich", "events": 14, "months": 45.5},
    {"study": "B", "events": 1200, "months": 1.25},
]
PLAIN = "study,events,months\nZürich,14,45.5\nB,1200,1.25\n"
SAVED = {
    "plain": PLAIN.encode(),
    "bom and crlf": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "combining accents": PLAIN.replace("ü", "u\u0308").encode(),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "windows": PLAIN.encode("cp1252"),
    "unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "semicolons": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "hint": ("sep=;\n" + PLAIN.replace(",", ";")).encode(),
    "blank rows": ("\n" + PLAIN.replace("\n", ",\n,,,\n\n")).encode(),
    "spaces": PLAIN.replace(",", " , ").encode(),
    "thousands": PLAIN.replace("1200", '"1,200"').encode(),
    "german thousands": "study;events;months\nZürich;14;45,5\nB;1.200;1,250\n".encode(),
    "quoted commas": 'study,events,months\nZürich,14,"45,5"\nB,1200,"1,25"\n'.encode(),
    "from R": '"","study","events","months"\n"1","Zürich",14,45.5\n"2","B",1200,1.25'.encode(),
}


@pytest.mark.parametrize("raw", SAVED.values(), ids=SAVED)
def test_a_file_reads_the_same_however_it_was_saved(raw, tmp_path):
    (tmp_path / "t.csv").write_bytes(raw)
    table = Table("t.csv", folder=tmp_path)
    assert table.rows() == ROWS
    assert fingerprint(table) == fingerprint(Table(ROWS))


def test_every_form_gives_an_equal_table():
    table = Table(ROWS)
    frame = pd.DataFrame(ROWS)
    for other in (PLAIN, frame, frame.to_dict("list"), as_csv(table), table):
        assert Table(other) == table
    assert hash(pickle.loads(pickle.dumps(table))) == hash(table)


def test_columns_take_units_flags_and_blanks():
    table = Table("Time,died,dose\n2 years,yes,10\n3,FALSE,\n")
    assert table.numbers("time", kind=Months).tolist() == [24, 3]
    assert table.numbers("died").tolist() == [1, 0]
    assert table.texts("dose", blanks=True) == ("10", "")
    assert np.isnan(table.numbers("dose", blanks=True)[1])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("a,b\n\n1,2\n-3,4", "line 4, column 'a': -3.0 is out of range"),
        ("a,b\n1,2\n,4", "line 3, column 'a': this is empty"),
        ([{"a": 1}, {"a": "soon"}], "row 2, column 'a': cannot read 'soon'"),
        ("a,b\n1,5,2\n", "line 2: there are 3 values for 2 columns"),
        ('a,b\n"1,500",2\n', "decimal mark or a thousands separator"),
        ("aa,b\n1,2", "unknown column 'a'. Did you mean 'aa'"),
        ('a,b\n1,"x\n2,y\n', "a quote is not closed"),
        ("b,a\nx,1\nTotal,1", "line 3: a total"),
        ("a,A\n1,2", "two columns"),
        ("a,b\n1,2\n#REF!,4", "line 3, column 'a': this is a spreadsheet's error"),
        ("Study 7\na,b\n1,2", "Remove any title"),
        ({"a": [1], "b": [1, 2]}, "differ in length"),
        ([], "no rows"),
        (3, "not a table"),
        ("absent.csv", "absent.csv: cannot read it"),
        (".", "not a file"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(data, words):
    with pytest.raises(ScenarioError, match=words):
        Table(data).numbers("a", kind=Months)


@trialsim.register("counts_rows")
@attrs.frozen
class CountsRows:
    data: Table

    def decide(self, look):
        return Decision.proceed(total=self.data.numbers("x").sum())


SCENARIO = """
arms: [control, treatment]
operations: {accrual: {rate: 10}}
truths: {none: {use: exponential, median: 12}}
designs: {d: {patients: 20, looks: [{events: 5}], rule: {use: counts_rows, data: in/t.csv}}}
"""


@pytest.mark.parametrize("rows", [3, 80])
def test_a_scenario_keeps_its_table_by_content(rows, tmp_path):
    file, table, out = tmp_path / "s.yaml", tmp_path / "in" / "t.csv", tmp_path / "out"
    file.write_text(SCENARIO)
    table.parent.mkdir()
    table.write_text("x,y\n" + "1.125,a\n" * rows)
    scenario = trialsim.load(file)
    assert scenario.set("designs.d.rule.data", "in/t.csv") == scenario
    trialsim.simulate(scenario, replicates=2, workers=1, out=out)

    table.write_text("x,y\n" + "1.125,a\n" * (rows - 1) + "2,a\n")
    with pytest.raises(ScenarioError, match="scenario"):
        trialsim.simulate(trialsim.load(file), replicates=4, workers=1, out=out)

    table.unlink()
    assert set(trialsim.load_results(out).looks["total"]) == {1.125 * rows}
    scenario.save(file)
    assert trialsim.load(file) == scenario


def test_a_table_that_came_from_sas_has_its_text_and_zeros():
    frame = pd.DataFrame({"a": [5.397605346934028e-79, 1e-100], "b": [b"x", "é".encode("cp1252")]})
    assert Table(frame).rows() == [{"a": 0.0, "b": "x"}, {"a": 1e-100, "b": "é"}]
    assert Table("a\n5.397605e-79\n1").numbers("a").tolist() == [0, 1]


def test_a_failed_formula_is_no_label_and_harms_no_other_column():
    table = Table("arm,x\ncontrol,1\n#NAME?,#N/A\n")
    assert np.isnan(table.numbers("x", blanks=True)).tolist() == [False, True]
    with pytest.raises(ScenarioError, match=r"line 3, column 'arm': .* error, #NAME\?"):
        table.texts("arm")

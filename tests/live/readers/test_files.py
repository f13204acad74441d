"""Which files, sheets and tables are read, in which encoding, and up to what size."""

import gzip
import io
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from tests.live.helpers import PLAIN, assert_is_the_plain_trial, days, frame, read
from tests.live.readers.test_adam import ADSL, ADTTE
from trialsim import ScenarioError, read_data
from trialsim.live.data import provenance_of
from trialsim.live.readers import limits

CYRILLIC = PLAIN.replace("ü", "u").replace("drug", "препарат")


def said(data):
    return " ".join(data.summary().split())


def workbook(file, **sheets):
    with pd.ExcelWriter(file) as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False)
    return file


def transport(file, version=8, **tables):
    """Several tables in one file, as SAS's PROC COPY writes them."""
    members = []
    for name, table in tables.items():
        pyreadstat.write_xport(table, str(file), table_name=name, file_format_version=version)
        members.append(file.read_bytes())
    file.write_bytes(members[0] + b"".join(member[240:] for member in members[1:]))
    return file


@pytest.mark.parametrize(
    ("saved", "told"),
    [("utf-8", "utf-8"), ("utf-8-sig", "utf-8"), ("utf-16", "utf-16"), ("cp1252", "cp1252; if")],
)
def test_the_encoding_is_said_back(saved, told, tmp_path):
    data = read(tmp_path, PLAIN.encode(saved))
    assert f"Encoding {told}" in said(data) and "Zürich" in data.sites


@pytest.mark.parametrize("encoding", ["cp1251", "koi8-r", "shift_jis", "utf-16"])
def test_any_other_encoding_can_be_named(encoding, tmp_path):
    data = read(tmp_path, CYRILLIC.encode(encoding), encoding=encoding)
    assert data.arms == ("placebo", "препарат") and f"Encoding {encoding}" in said(data)


def test_an_encoding_that_does_not_fit_is_refused(tmp_path):
    with pytest.raises(ScenarioError, match=r"trial\.csv: this text is not utf-8"):
        read(tmp_path, CYRILLIC.encode("cp1251"), encoding="utf-8")
    for name in ("cyrillic please", "hex"):
        with pytest.raises(ScenarioError, match="--encoding: unknown encoding"):
            read(tmp_path, PLAIN, encoding=name)
    assert "препарат" in read(tmp_path, CYRILLIC.encode("utf-8-sig"), encoding="cp1251").arms


@pytest.mark.parametrize(
    ("name", "saved", "given"), [("Zürich", "cp1252", None), ("Москва", "cp1251", "cp1251")]
)
def test_the_encoding_of_a_transport_file(name, saved, given, tmp_path):
    file = transport(tmp_path / "t.xpt", DATA=frame(site="XXXXXX"))
    file.write_bytes(file.read_bytes().replace(b"XXXXXX", name.encode(saved)))
    data = read_data(file, encoding=given)
    assert data.sites == (name,) and f"Encoding {saved}" in said(data)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_several_tables(version, tmp_path):
    labs = ADTTE.assign(PARAMCD="ALT")
    file = transport(tmp_path / "t.xpt", version, ADLB=labs, ADSL=ADSL, ADTTE=ADTTE)
    data = read_data(file)
    assert_is_the_plain_trial(data)
    assert "not read: 'ADLB'" in data.notes[0]
    assert read_data(file, sheet="ADLB").endpoints == ("ALT",)
    with pytest.raises(ScenarioError, match=r"several tables.*--sheet 'A'"):
        read_data(transport(file, version, A=ADTTE, B=ADTTE))


def test_adam_is_found_under_longer_names_and_the_rest_is_named(tmp_path):
    ADSL.to_csv(tmp_path / "adsl.csv")
    ADTTE.to_csv(tmp_path / "adtte_eff.csv")
    ADTTE.assign(PARAMCD="TTAE").to_csv(tmp_path / "study7_ADTTESAF.csv")
    (tmp_path / "adtte_spec.pdf").write_text("%PDF")
    data = read_data(tmp_path)
    assert data.endpoints == ("OS", "TTAE") and "not read: adtte_spec.pdf" in data.notes[0]
    ADTTE.to_csv(tmp_path / "adtte_old.csv")
    with pytest.raises(ScenarioError, match="another table has OS too"):
        read_data(tmp_path)
    ADTTE.to_csv(tmp_path / "adtte.csv")
    data = read_data(tmp_path)
    assert_is_the_plain_trial(data)
    assert "not read: adtte_eff.csv, adtte_old.csv" in data.notes[0]
    data = read_data(workbook(tmp_path / "t.xlsx", ADSL=ADSL, ADTTE_eff=ADTTE, AE=frame()))
    assert_is_the_plain_trial(data)
    assert data.endpoints == ("OS",) and "not read: 'AE'" in data.notes[0]


def test_two_files_of_one_name_each_have_their_hash(tmp_path):
    for name, table in (("a", ADSL), ("b", ADTTE)):
        (tmp_path / name).mkdir()
        table.to_csv(tmp_path / name / "cut.csv")
    data = read_data(tmp_path / "a" / "cut.csv", tmp_path / "b" / "cut.csv")
    assert len(set(provenance_of(data).files.values())) == 2


ENDS = frame().end_date
BY_DEATHS = frame(
    end_date=None, event=None, death_date=ENDS.where(frame().event == 1), last_contact=ENDS, bmi=25
)


def with_cell(file, column, value):
    """The plain trial, with one cell of row 4 replaced."""
    table = BY_DEATHS.astype(object)
    table.loc[2, column] = value
    return workbook(file, cut=table) if file.suffix == ".xlsx" else table.to_csv(file) or file


@pytest.mark.parametrize("name", ["t.xlsx", "t.csv"])
@pytest.mark.parametrize("column", ["death_date", "last_contact", "id", "arm", "site"])
def test_a_failed_formula_is_refused_by_row_and_column(name, column, tmp_path):
    with pytest.raises(ScenarioError, match=f" 4, column '{column}': .* error, #DIV/0!"):
        read_data(with_cell(tmp_path / name, column, "#DIV/0!"))


@pytest.mark.parametrize("name", ["t.xlsx", "t.csv"])
def test_an_unused_column_may_have_failed_and_not_available_is_missing(name, tmp_path):
    assert_is_the_plain_trial(read_data(with_cell(tmp_path / name, "bmi", "#REF!")))
    assert not read_data(with_cell(tmp_path / name, "death_date", "#N/A")).survival().event[2]


def test_a_formula_counts_by_its_stored_value_and_is_refused_without_one(tmp_path):
    file = with_cell(tmp_path / "t.xlsx", "death_date", "=F4")
    with pytest.raises(ScenarioError, match="row 4, column 'death_date': this formula has no"):
        read_data(file)
    with zipfile.ZipFile(file) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    for stored, died in ((b"2020-02-03", True), (b"", False)):
        with zipfile.ZipFile(file, "w") as book:
            for name, part in parts.items():
                part = part.replace(b"<v />", b"<v></v>")
                new = b' t="str"><f>F4</f><v>' + stored + b"</v>"
                book.writestr(name, part.replace(b"><f>F4</f><v></v>", new))
        assert read_data(file).survival().event[2] == died


def test_a_failed_formula_in_an_old_workbook(tmp_path):
    # Two patients, written by xlwt.
    packed = Path(__file__).with_name("error_cell.xls.gz").read_bytes()
    (tmp_path / "t.xls").write_bytes(gzip.decompress(packed))
    with pytest.raises(ScenarioError, match=r"row 3, column 'death_date': .* #REF!"):
        read_data(tmp_path / "t.xls")


def test_a_stored_number_does_not_take_the_decimal_comma_of_a_typed_one(tmp_path):
    table = pd.DataFrame({"time_days": [1.125, "2,5"], "event": 1})
    data = read_data(workbook(tmp_path / "t.xlsx", cut=table))
    assert days(data.survival().time) == [1.125, 2.5]


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_ROWS", "MOST_COLUMNS", "MOST_CELLS"])
def test_every_kind_of_file_is_held_to_the_limits(limit, tmp_path, monkeypatch):
    frame().to_csv(tmp_path / "t.csv")
    frame().to_parquet(tmp_path / "t.parquet")
    workbook(tmp_path / "t.xlsx", cut=frame())
    transport(tmp_path / "t.xpt", DATA=frame())
    monkeypatch.setattr(limits, limit, 4)
    for file in tmp_path.iterdir():
        with pytest.raises(ScenarioError, match=r"over (the limit of )?4\b.*Keep only"):
            read_data(file)


def test_a_stray_cell_far_from_the_table_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    with pytest.raises(ScenarioError, match="limit"):
        read(tmp_path, saved.getvalue())

import errno
import itertools
import random
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import trialsim
from tests.live.helpers import frame
from tests.support import SCENARIOS, scenario
from trialsim import ScenarioError, decide, export_data, read_data
from trialsim.live.readers import limits
from trialsim.live.recommendation import grounds_of
from trialsim.report.dsmb_pages import write_look
from trialsim.study.timelines.trace import traced

DAY = 1 / 30.4375


@pytest.fixture(scope="module")
def seamless():
    return trialsim.load(SCENARIOS / "seamless.yaml")


@pytest.mark.parametrize("layout", ["dates", "adam"])
@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "xpt"])
def test_dates_are_the_simulated_cut_to_the_day(seamless, layout, ending, tmp_path):
    cut = traced(trialsim.trace(seamless)).advice[0].everyone
    data = read_data(*export_data(seamless, tmp_path / f"cut.{ending}", look=1, layout=layout))
    assert [data.arms[code] for code in data.cut.arm] == [cut.arms[code] for code in cut.arm]
    assert data.notes == () and len(data.sites) > 1
    for name in cut:
        read, made = data.survival(name), cut[name]
        assert (read.event == made.event).all() and (read.at_risk == made.at_risk).all()
        for key in ("entry", "time", "last_free"):
            assert np.abs(getattr(read, key) - getattr(made, key)).max() < DAY


def test_a_blinded_cut_in_any_month(tmp_path):
    made = scenario(top={"start": "2030-01-01"})
    (file,) = export_data(made, tmp_path / "cut.csv", month="2030-07-01", blinded=True)
    data = read_data(file)
    assert data.blinded and str(data.date(data.cutoff)) == "2030-07-01"
    assert len(data) == (traced(trialsim.trace(made)).course.entry <= data.cutoff).sum()


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_name_is_never_a_formula_and_still_reads_back(ending, tmp_path):
    made = scenario(arms=["=1+1", "+drug"])
    (file,) = export_data(made, tmp_path / f"cut.{ending}")
    if ending == "csv":
        assert ",=1+1" not in file.read_text()
    else:
        assert {cell.data_type for cell in openpyxl.load_workbook(file).active["B"]} == {"s"}
    assert decide(made, read_data(file)).data.arms == made.arms


@pytest.mark.parametrize(
    ("name", "given", "told"),
    [
        ("old.csv", {}, "never overwritten"),
        ("cut.txt", {}, "unknown file ending"),
        ("no/cut.csv", {}, "no such folder"),
        ("cut.csv", {"look": 2}, "held no look 2"),
        ("cut.csv", {"month": 900}, "no data in month 900"),
        ("cut.csv", {"look": 1, "month": 3}, "Give one of them"),
    ],
)
def test_a_bad_export_writes_nothing(name, given, told, tmp_path):
    (tmp_path / "old.csv").write_text("mine")
    with pytest.raises(ScenarioError, match=told):
        export_data(scenario(), tmp_path / name, **given)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_ROWS", "MOST_CELLS"])
@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "xpt"])
def test_an_export_too_large_to_read_back_is_still_written(limit, ending, tmp_path, monkeypatch):
    file = tmp_path / f"cut.{ending}"
    with monkeypatch.context() as patched:
        patched.setattr(limits, limit, 10)
        with pytest.warns(trialsim.ScenarioWarning, match="larger than trialsim reads"):
            export_data(scenario(), file, look=1)
    export_data(scenario(), tmp_path / "small.csv", look=1)
    assert len(read_data(file)) == len(read_data(tmp_path / "small.csv")) > 10


ENDINGS, LAYOUTS = ("csv", "xlsx", "parquet", "xpt"), ("dates", "durations", "adam")
# The names in a row are easily taken for one another, so they always go together.
AWKWARD = [
    ("a", "A"),
    ("+", "-", "−"),
    ("=x", "'=x", "@x"),
    ("a, b", "a; b", 'say "b"'),
    ("NA", "na", "#N/A"),
    ("1", "01", "1.0"),
    ("1,5", "1.5"),
    (" x", "x", "\tx"),
    ("high dose", "high_dose", "high dose."),
    ("плацебо", "ПЛАЦЕБО", "安慰剂"),
    ("m²", "m2", "é", "e\u0301"),
    ("a\vb", "a\nb", "a\x1b[0mb", "a_x000B_b"),
    ("#REF!", "Screen failure", "TRUE"),
]


def awkward(seed):
    """Arms and strata that, over twelve seeds, go through every row of AWKWARD."""
    rows = random.Random(0).sample(AWKWARD, len(AWKWARD)) * 2
    draw = random.Random(seed)
    arms, strata = ({*rows[seed + shift], *draw.choice(AWKWARD)} for shift in (0, 1))
    return draw.sample(sorted(arms), len(arms)), sorted(strata)


def assert_reads_back(arms, strata, file, layout):
    shares = dict.fromkeys(strata, 1 / len(strata))
    made = scenario(arms=arms, top={"strata": shares}, patients=60, looks=[{"events": 30}])
    cut = traced(trialsim.trace(made)).advice[0].everyone
    data = read_data(*export_data(made, file, layout=layout))
    assert [data.arms[code] for code in data.cut.arm] == [arms[code] for code in cut.arm]
    assert [data.cut.patients.strata[code] for code in data.cut.stratum] == [
        strata[code] for code in cut.stratum
    ]
    seen = grounds_of(decide(made, data)).look.everyone
    assert (seen.arm == cut.arm).all() and (seen.stratum == cut.stratum).all()
    assert (seen["os"].event == cut["os"].event).all()
    assert np.abs(seen["os"].time - cut["os"].time).max() < DAY


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_awkward_names_read_back_in_every_format_and_layout(ending, layout, tmp_path):
    # Each format meets every name, in one layout or another.
    for seed in range(LAYOUTS.index(layout), 12, len(LAYOUTS)):
        assert_reads_back(*awkward(seed), tmp_path / f"cut{seed}.{ending}", layout)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("name", "not_held_by"), [("x ", "xpt"), ("a\rb", "csv")])
def test_a_name_that_a_format_would_change_is_refused(name, not_held_by, ending, tmp_path):
    given = ["x", name], ["s"], tmp_path / f"cut.{ending}", "adam"
    if ending == not_held_by:
        with pytest.raises(ScenarioError, match=r"cannot hold '.*parquet"):
            assert_reads_back(*given)
        assert not list(tmp_path.iterdir())
    else:
        assert_reads_back(*given)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_endpoint_may_have_the_name_of_a_usual_column(layout, tmp_path):
    def named(*names):
        truth = [{"use": "exponential", "median": 9, "endpoint": name} for name in names]
        looks = [{"events": 20, "endpoint": names[0]}]
        return scenario(truth=truth, looks=looks, operations={"dropout": {"rate": 0.05}})

    made = named("event", "death", "ae", "time")
    cut = traced(trialsim.trace(made)).advice[0].everyone
    data = read_data(*export_data(made, tmp_path / "cut.csv", layout=layout))
    for name in cut:
        assert (data.survival(name).event == cut[name].event).all()
        assert (data.survival(name).at_risk == cut[name].at_risk).all()
    with pytest.raises(ScenarioError, match="Rename the endpoint 'entry'"):
        export_data(named("entry"), tmp_path / "other.csv")


def fail_after(count, monkeypatch, owner, name, path_at):
    """After so many calls, the disk fills up halfway through a file."""
    write, calls = getattr(owner, name), itertools.count()

    def until_full(*given, **options):
        write(*given, **options)
        if next(calls) >= count:
            with open(given[path_at], "r+b") as file:
                file.truncate(100)
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(owner, name, until_full)


@pytest.mark.parametrize(
    ("ending", "count", "writer"),
    [
        ("csv", 1, (pd.DataFrame, "to_csv", 1)),
        ("xlsx", 0, (Path, "write_bytes", 0)),
        ("parquet", 1, (Path, "write_bytes", 0)),
        ("xpt", 1, (pyreadstat, "write_xport", 1)),
    ],
)
def test_a_full_disk_leaves_nothing_in_the_way(ending, count, writer, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        fail_after(count, patch, *writer)
        with pytest.raises(ScenarioError, match=rf"\w\.{ending}: cannot write it .No space"):
            export_data(scenario(), tmp_path / f"cut.{ending}", layout="adam")
    assert not list(tmp_path.iterdir())
    data = read_data(*export_data(scenario(), tmp_path / f"cut.{ending}", layout="adam"))
    assert data.survival().event.sum() == 50


def test_a_runs_tables_are_written_all_or_none(tmp_path, monkeypatch):
    results = trialsim.simulate(scenario(), replicates=2, workers=1)
    fail_after(1, monkeypatch, pd.DataFrame, "to_csv", 1)
    with pytest.raises(ScenarioError, match="No space"):
        trialsim.export_tables(results, tmp_path / "new" / "tables")
    assert not list(tmp_path.iterdir())


def test_a_looks_files_are_written_all_or_none(tmp_path, monkeypatch):
    made = decide(scenario(), read_data(frame()))
    for count, write in enumerate([made.save, lambda folder: write_look(made, folder)]):
        with monkeypatch.context() as patch:
            fail_after(2 * count, patch, Path, "write_bytes" if count else "write_text", 0)
            with pytest.raises(ScenarioError, match="No space"):
                write(tmp_path / "look")
        assert not list(tmp_path.iterdir())

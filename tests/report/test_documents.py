"""One description gives the page and the Word file, and both print whole on A4."""

import re
import zipfile

import docx
import pytest

import trialsim
from tests.report.browser import needs_browser, opened
from tests.report.conftest import NAMES, SWEEPS, swept
from tests.report.pages import contents, needs_office, needs_poppler, printed
from tests.support import SCENARIOS, scenario
from trialsim import ScenarioError
from trialsim.report.cells import View
from trialsim.report.charts import chart
from trialsim.report.charts.fitting import PAGE_HEIGHT, PAGE_WIDTH, fitted
from trialsim.report.document import figures
from trialsim.report.sweep_axes import axes_of
from trialsim.report.table_layout import PAGE, parts_of

FORMATS = [pytest.param("html", marks=needs_browser), pytest.param("docx", marks=needs_office)]


@pytest.fixture(scope="module")
def last_look(tmp_path_factory):
    made, folder, decided = (
        trialsim.load(SCENARIOS / "seamless.yaml"),
        tmp_path_factory.mktemp("cuts"),
        None,
    )
    for look in (1, 2, 3):
        files = trialsim.export_data(
            made, folder / f"{look}.csv", look=look, truth="high_dose_works", replicate=1
        )
        decided = trialsim.decide(
            made, trialsim.read_data(*files), design="seamless", earlier=decided
        )
    return decided


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["report", "open_report", "closed_report"])
def test_word_has_all_that_the_page_has(kind, awkward, last_look, tmp_path):
    files = tmp_path / "a.html", tmp_path / "a.docx"
    for file in files:
        getattr(trialsim, f"write_{kind}")(awkward if kind == "report" else last_look, file)
    page, word = map(contents, files)
    assert page == word
    assert word.pictures and word.tables
    with zipfile.ZipFile(files[1]) as parts:
        body, footer = (parts.read(f"word/{name}.xml").decode() for name in ("document", "footer1"))
    assert len(re.findall('w:instr="SEQ (Table|Figure)', body)) == len(word.captions)
    assert body.count("<w:tblHeader") == len(word.tables)
    assert 'w:instr="PAGE"' in footer
    if kind == "report":
        assert {cell for row in word.tables[0] for cell in row} >= set(NAMES)


@pytest.mark.slow
@needs_poppler
@pytest.mark.parametrize("ending", FORMATS)
@pytest.mark.parametrize("kind", ["seamless", "two ratios"])
def test_nothing_is_cut_off_or_under_7_points_on_a4(kind, ending, tmp_path):
    seamless = trialsim.load(SCENARIOS / "seamless.yaml")
    results = swept(kind) if kind in SWEEPS else trialsim.simulate(seamless, replicates=20)
    trialsim.write_report(results, file := tmp_path / f"report.{ending}")
    pages = printed(file)
    assert min(page.smallest for page in pages) >= 7
    assert max(page.right for page in pages) < 191
    assert f"Page 2 of {len(pages)}" in " ".join(pages[1].text.split())
    text = " ".join(" ".join(page.text for page in pages).split())
    assert all(row[-1] in text for row in contents(file).tables[0])


@pytest.mark.slow
@needs_poppler
@pytest.mark.parametrize("ending", FORMATS)
def test_every_page_of_a_closed_report_says_that_it_is_closed(ending, last_look, tmp_path):
    trialsim.write_closed_report(last_look, file := tmp_path / f"closed.{ending}")
    pages = printed(file)
    assert len(pages) > 2
    assert all("Closed report" in page.text and page.smallest >= 7 for page in pages)


@pytest.mark.slow
def test_a_closed_report_keeps_unlike_things_apart(last_look, tmp_path):
    trialsim.write_closed_report(last_look, tmp_path / "closed.html")
    page = contents(tmp_path / "closed.html")
    rows = {row[0]: row[1:] for table in page.tables for row in table}
    first, second = last_look.record["earlier"]
    assert rows["events of pfs"] == [str(first["events"]), "-", "-"]
    assert rows["events of os"] == ["-", str(second["events"]), str(last_look.record["events"])]
    assert rows["probability on pfs, by rule select_dose"][1:] == ["-", "-"]
    os = last_look.data.cut["os"]
    assert rows["high"][:2] == [
        f"{os.event[os.arm == a].sum()} of {(os.arm == a).sum()}" for a in (2, 0)
    ]
    assert "of the design seamless" in page.paragraphs[0]
    assert not [each for each in page.paragraphs if "Observer" in each]


@pytest.mark.slow
def test_a_word_file_is_replaced_only_until_somebody_edits_it(tmp_path):
    results, file = trialsim.simulate(scenario(), replicates=2), tmp_path / "report.DOCX"
    for _ in range(2):
        trialsim.write_report(results, file)
    edited = docx.Document(file)
    edited.add_paragraph("Our conclusions")
    edited.save(file)
    (tmp_path / "other.docx").write_text("no archive")
    for name in ("report.DOCX", "other.docx"):
        with pytest.raises(ScenarioError, match="never overwritten"):
            trialsim.write_report(results, tmp_path / name)
    with pytest.raises(ScenarioError, match=r"written as \.html or \.docx, not as \.doc\."):
        trialsim.write_report(results, tmp_path / "report.doc")


@pytest.mark.parametrize("letters", [3, 30, 300])
def test_a_wide_table_is_set_in_parts_that_lose_no_cell(letters):
    rows = [["n" * letters, *(f"{i}{k}.000 (0.001)" for k in range(20))] for i in range(3)]
    parts = list(parts_of(View("Wide", ["name", *map(str, range(20))], rows, 1)))
    assert len(parts) > 1
    assert all(sum(widths) < PAGE + 0.1 and part.rows[0][0] == rows[0][0] for part, widths in parts)
    assert [cell for part, _ in parts for cell in part.rows[2][1:]] == rows[2][1:]


def many_truths(count):
    truths = {f"truth{i}x": {"use": "exponential", "median": 12} for i in range(count)}
    return trialsim.simulate(scenario().set("truths", truths), replicates=2)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "truths"), [("duration", 16), ("overview", 70)])
def test_a_tall_chart_is_set_in_parts_that_lose_no_truth(name, truths):
    parts = fitted(chart(many_truths(truths), name))
    shown = [found for part in parts for found in re.findall(r">(truth\d+x)<", part.svg)]
    assert (len(parts) > 1, shown) == (True, [f"truth{i}x" for i in range(truths)])
    for part in parts:
        assert part.width * part.scale <= PAGE_WIDTH and part.height * part.scale <= PAGE_HEIGHT
        assert part.smallest_text * part.scale * 0.75 >= 7


@pytest.mark.slow
def test_a_chart_that_is_left_out_says_why():
    (told,) = figures("duration", lambda: chart(many_truths(120), "duration"), "")
    assert re.match(r"The chart 'duration' is left out: it would fill \d+ pages", told.text)


@pytest.mark.slow
@needs_browser
@pytest.mark.parametrize("kind", SWEEPS)
def test_a_sweeps_text_is_whole_and_as_large_as_the_pages(kind, tmp_path):
    results = swept(kind)
    for name in ("power", *(["heat_map"] if kind != "three paths" else [])):
        for part in fitted(chart(results, name)):
            assert (part.scale, part.smallest_text, "…" in part.svg) == (1, 14, False)
    trialsim.write_report(results, tmp_path / "report.html")
    with opened(tmp_path / "report.html") as page:
        assert page.evaluate("getComputedStyle(document.body).fontSize") == "14px"
        width = page.locator("#chart-power > svg").bounding_box()["width"]
        assert width == float(page.locator("#chart-power > svg").get_attribute("width"))


@pytest.mark.parametrize(
    ("path", "values", "name"),
    [
        (
            "truths.pfs_only.pfs_hazard_ratio.high",
            [0.5, 0.6],
            "PFS hazard ratio on high under PFS only",
        ),
        ("truths.*.os_median", [12, 14], "OS median (months)"),
        ("operations.dsmb.lock", ["2 weeks", 1], "DSMB lock (months)"),
        ("operations.sites.1.rate.mean", [1, 2], "sites (no. 2) rate mean (per month)"),
        ("operations.sites.0.opens.sigma", [0.1, 0.2], "sites opens sigma"),
        (
            "designs.separate.stages.phase3.white_space",
            [3, 6],
            "white space in phase3 of Separate (months)",
        ),
        ("designs.*.stages.1.looks.-1.events", [300, 350], "events at the last look"),
    ],
)
def test_a_swept_path_has_a_name_in_words_with_its_unit(path, values, name):
    made = trialsim.load(SCENARIOS / "seamless.yaml").set("sweep", {path: values})
    ((axis,),) = axes_of(trialsim.simulate(made, replicates=1, progress=False).manifest)
    assert axis.name == name


def test_a_heat_map_has_each_points_figure():
    grid = {"truths.truth.median": [5, 10, 20], "designs.design.patients": [60, 90]}
    results = trialsim.simulate(scenario().set("sweep", grid), replicates=3, progress=False)
    spec = chart(results, "heat_map", measure="duration").to_dict()
    (rows,) = spec.get("datasets", {}).values() or [spec["data"]["values"]]
    expected = results.summary().set_index(list(grid)).duration
    assert {(int(row["y"]), int(row["x"])): row["value"] for row in rows} == expected.to_dict()


@pytest.mark.slow
def test_a_diagram_has_the_designs_stages_arms_and_looks():
    results = trialsim.simulate(trialsim.load(SCENARIOS / "seamless.yaml"), replicates=10)
    (drawing,) = fitted(chart(results, "design", design="separate"))
    text = " ".join(re.findall(r">([^<]+)</text>", drawing.svg))
    assert "515 new patients, analysed alone, after 9 months of white space" in text
    assert "Look 1: selection 160 pfs events" in text and "Look 3: final 360 os events" in text
    assert drawing.svg.count('opacity="0.3"') == 2 + 1  # both doses in phase III, and the key
    many = trialsim.simulate(scenario(looks=[{"month": m} for m in range(1, 13)]), replicates=1)
    assert "Looks 4 to 11" in fitted(chart(many, "design"))[0].svg

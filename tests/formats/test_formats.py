"""What users stored with any release must open, whole, in every later one.

The files here are never made again. A new format adds files of its own beside them.
"""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import trialsim
from trialsim import ScenarioError
from trialsim.study.audit import ledger
from trialsim.study.audit.findings import Audit

HERE = Path(__file__).parent
TABLES = ("trials", "looks", "claims", "estimates")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(HERE / "results_1", tmp_path / "results")


def test_a_scenario_of_format_1_means_what_it_did():
    scenario = trialsim.load(HERE / "scenario_1.yaml")
    assert scenario.arms == ("control", "low", "high")
    for path, value in {
        "strata.positive": 0.4,
        "endpoints.toxicity.at": 56 / 30.4375,
        "operations.sites.0.rate.mean": 0.75,
        "operations.dropout.by": 12,
        "operations.dsmb.meeting": 14 / 30.4375,
        "truths.high_works.0.os_median": 12,
        "truths.high_works.0.os_hazard_ratio.high": 0.55,
        "designs.seamless.stages.phase3.patients": 160,
        "designs.one_dose.looks.-1.events": 140,
    }.items():
        assert scenario.get(path) == pytest.approx(value), path
    trials = trialsim.simulate(scenario, replicates=3, progress=False).trials
    assert len(trials) == 2 * 2 * 2 * 3
    assert (trials.query("design == 'one_dose'").patients_low == 0).all()


@pytest.mark.parametrize("name", TABLES)
def test_every_stored_cell_of_format_1_is_read(name, stored):
    keys = ["point", "design", "truth", "replicate"]
    raw = pq.read_table(stored / name).to_pandas().sort_values(keys, kind="stable")
    read = getattr(trialsim.load_results(stored), name).sort_values(keys, kind="stable")
    assert len(raw) > 0
    for column in raw:
        assert read[column].isna().tolist() == raw[column].isna().tolist(), column
        assert read[column].dropna().tolist() == raw[column].dropna().tolist(), column


def test_results_of_format_1_give_their_tables_report_and_scenario(stored, tmp_path):
    results = trialsim.load_results(stored)
    raw = pq.read_table(stored / "trials").to_pandas()
    means = raw.groupby(["point", "design", "truth"], observed=True).duration.mean()
    for row in results.summary().itertuples():
        assert row.duration == pytest.approx(means[row.point, row.design, row.truth])
    for table in (results.by_look(), results.estimation(), results.decision_table()):
        assert set(table.design) <= {"seamless", "one_dose"} and len(table) > 0
    assert len(trialsim.compare(results)) == 4
    trialsim.write_report(results, tmp_path / "report.html")
    assert "Two doses, then one" in (tmp_path / "report.html").read_text("utf-8")
    (tmp_path / "kept.yaml").write_text(results.manifest["scenario"], "utf-8")
    assert trialsim.load(tmp_path / "kept.yaml") == trialsim.load(HERE / "scenario_1.yaml")


def test_a_later_look_goes_on_from_a_closed_record_of_format_1():
    folder = HERE / "closed_record_1"
    scenario, data = (
        trialsim.load(folder / "scenario.yaml"),
        trialsim.read_data(folder / "data.csv"),
    )
    made = trialsim.decide(scenario, data, earlier=folder)
    first, second = made.record["earlier"]
    assert (made.look, first["events"], second["events"], made.record["events"]) == (3, 12, 27, 44)
    assert made.record["conduct"][0] == {
        "look": 1,
        "acted": pytest.approx(239 / 30.4375),
        "overruled": True,
    }
    # From gsDesign, for the information that the three looks had.
    assert made.statistics["bound"] == pytest.approx(2.297422, abs=1e-4)


def test_an_audit_of_format_1_says_what_it_did():
    found = Audit(ledger.read(HERE / "audit_1")["findings"])
    assert found.table[["design", "nulls", "replicates"]].to_numpy().tolist() == [["pause", 3, 200]]
    assert "The worst of the 3 nulls is: inactive." in str(found)


def test_a_newer_format_says_so(stored, tmp_path):
    newer = (HERE / "scenario_1.yaml").read_text().replace("format: 1", "format: 99\nnew_key: 1")
    (tmp_path / "newer.yaml").write_text(newer)
    with pytest.raises(ScenarioError, match="from a newer trialsim"):
        trialsim.load(tmp_path / "newer.yaml")
    manifest = json.loads((stored / "manifest.json").read_text())
    (stored / "manifest.json").write_text(json.dumps({**manifest, "format": 99}))
    with pytest.raises(ScenarioError, match="from a newer version"):
        trialsim.load_results(stored)

"""A simulated trial, exported at each look and put through `decide`, decides as it did."""

import functools

import attrs
import numpy as np
import pandas as pd
import pytest

import trialsim
from tests.support import SCENARIOS, scenario
from trialsim import Decision
from trialsim.contract.decision import LOOK_COLUMNS
from trialsim.live.decide import decide
from trialsim.live.readers.reading import read_data
from trialsim.report.data_files import export_data
from trialsim.scenario import yaml_text
from trialsim.study.batch import Batch
from trialsim.study.timelines.trace import traced

DESIGNS = [
    (file.name, design)
    for file in sorted(SCENARIOS.glob("*.yaml"))
    for design in yaml_text.read(file.read_text("utf-8"), file.name)[0]["designs"]
]
loaded = functools.cache(trialsim.load)


def assert_decides_as_simulated(made, folder, *, ending=".csv", replicate=0, **chosen):
    """Every statistic to the last digit. Gives the simulation's looks."""
    chosen |= {"replicate": replicate, "seed": 7}
    trace, record, overruled = traced(trialsim.trace(made, **chosen)), None, []
    for row in trace.course.looks:
        file = folder / f"{replicate}_{row['look']}{ending}"
        export_data(made, file, look=row["look"], layout="durations", **chosen)
        decided = decide(
            made,
            read_data(file),
            design=chosen.get("design"),
            look=row["look"],
            earlier=record,
            overruled=overruled,
        )
        assert {k: v for k, v in row.items() if k not in LOOK_COLUMNS} == decided.statistics
        for key in ("cutoff", "acted", "patients", "events", "readings", "stage"):
            assert decided.record[key] == row[key], key
        overruled = [e.look for e in trace.rows if e.what == "overruled" and e.look == row["look"]]
        assert overruled or decided.action == row["action"]
        said = {a.rule: a.decision.reason for a in trace.advice if a.look == row["look"]}
        assert said.items() <= {(k, a["reason"]) for k, a in decided.record["answers"].items()}
        assert "fewer" not in str(decided.record["notes"])
        decided.save(record := file.with_suffix(".json"))
    return pd.DataFrame(trace.course.looks)


@pytest.mark.slow
@pytest.mark.parametrize(("file", "design"), DESIGNS)
def test_every_shipped_design(file, design, tmp_path, monkeypatch):
    trials, simulate = [], Batch.trial

    def once(*given, **options):
        """Each export would simulate the same trial again, and some rules are slow."""
        trials[:] = trials or [simulate(*given, **options)]
        return trials[0]

    monkeypatch.setattr(Batch, "trial", once)
    made = loaded(SCENARIOS / file)
    looks = assert_decides_as_simulated(made, tmp_path, design=design, truth=list(made.truths)[-1])
    assert len(looks) >= 1


@pytest.mark.parametrize("ending", [".xlsx", ".parquet", ".xpt"])
def test_every_kind_of_file_keeps_every_digit(ending, tmp_path):
    made = scenario(looks=[{"events": 20}, {"events": 50}], rule=Everything())
    assert len(assert_decides_as_simulated(made, tmp_path, ending=ending)) == 2


@attrs.frozen
class Everything:
    """Sums up all that a look offers, so that anything lost on the way shows."""

    def decide(self, look):
        cuts = {"now": look.everyone, "before": look.everyone.as_of(look.cutoff * 0.7)}
        values = {"coin": look.rng.random(), "next": look.plan.expected_entries(3, look.cutoff)[2]}
        for when, cut in cuts.items():
            columns = {"arm": cut.arm, "entry": cut.entry, "stratum": cut.stratum, **cut.baseline}
            for name in cut:
                keys = ("time", "event", "midpoint", "at_risk", "value", "pending")
                columns |= {name + k: getattr(cut[name], k) for k in keys if hasattr(cut[name], k)}
            weights = np.sqrt(np.arange(len(cut.entry)) + 1)
            values |= {when + key: np.nansum(each * weights) for key, each in columns.items()}
        return Decision.proceed(**values, remembered=len(look.history))


@attrs.frozen
class WithAge:
    def endpoints(self):
        return {"death": trialsim.Endpoint("binary", at=2, window=0.5, missed=0.2)}

    def baseline(self, stratum, u):
        return {"age": 40 + 40 * u("age")}

    def outcomes(self, patients, u):
        return {"death": (u("death") < patients.baseline["age"] / 200) * 1.0}


@pytest.mark.parametrize("replicate", range(2))
def test_scans_contacts_lags_dropout_readings_strata_and_baseline_values(replicate, tmp_path):
    operations = {
        "sites": [{"count": 8, "rate": 1.5}],
        "scans": {"every": "6 weeks", "window": "7 days", "missed": 0.1},
        "contacts": {"every": "9 weeks", "sweep": "7 days"},
        "reporting_lag": {"draw": "gamma", "mean": 1, "cv": 0.7},
        "dropout": {"rate": 0.03},
        "dsmb": {"lock": {"draw": "uniform", "low": 0.2, "high": 1}, "meeting": 0.5},
    }
    made = scenario(
        truth=[{"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.4}, WithAge()],
        operations=operations,
        top={"strata": {"NA": 0.3, "rest of world": 0.7}},
        looks=[{"events": 15, "endpoint": "pfs"}, {"events": 40, "endpoint": "os"}],
        rule=Everything(),
    )
    assert len(assert_decides_as_simulated(made, tmp_path, replicate=replicate)) == 2


def test_a_board_that_overrules(tmp_path):
    made = scenario(
        looks=[{"events": 10}, {"events": 30}, {"events": 50}],
        rule={"use": "group_sequential", "futility_z": [3, 2]},
        operations={"dsmb": {"follows": 0}},
    )
    looks = assert_decides_as_simulated(made, tmp_path)
    assert (looks.z[:2] < [3, 2]).all() and len(looks) == 3

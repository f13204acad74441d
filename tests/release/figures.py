"""The figures of release 0.1.0 that every later release must give again.

`python -m tests.release.figures NAME` pins one group anew. Do that only to correct a wrong result,
in a commit that says which.
"""

import functools
import json
import math
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import trialsim
from tests.release import program

HERE = Path(__file__).parent
TABLES = ("trials", "looks", "claims", "estimates")
REPLICATES, SEED = 4, 2026

# A scenario's design and truth. Together they use every process and most actions.
TRACED = {
    "survival": ("three_looks", "target"),
    "seamless": ("separate", "high_dose_works"),
    "platform": ("adaptive", "mixed"),
    "enrichment": ("adaptive", "positive_only"),
    "stress": (None, None),
}
RECORDED = sorted(folder.name for folder in (HERE / "records").glob("*/"))


def scenario(name):
    return trialsim.load(HERE / "scenarios" / f"{name}.yaml")


def rows(name):
    results = trialsim.simulate(scenario(name), replicates=REPLICATES, seed=SEED, progress=False)
    return {table: getattr(results, table) for table in TABLES}


def trace(name):
    design, truth = TRACED[name]
    table = trialsim.trace(scenario(name), design=design, truth=truth, replicate=1, seed=SEED).table
    of_streams = table.process.isin(["sites", "accrual", "events", "scans"])
    # There are thousands of items. These sums change if one moves, or goes to somebody else.
    items = table[of_streams].assign(
        by_patient=table.month * table.patient.astype(float),
        by_site=table.month * table.site.astype(float),
        items=1,
    )
    groups = items.fillna({"endpoint": "", "arm": ""}).groupby(
        ["process", "what", "endpoint", "arm"]
    )
    return {
        "steps": table.loc[~of_streams, ["month", "process", "what", "look", "arm", "endpoint"]],
        "items": groups[["items", "month", "by_patient", "by_site"]].sum().reset_index(),
    }


def decision(name):
    """The next look of a trial whose earlier ones were decided, and stored, by the release."""
    folder = HERE / "records" / name
    for plugin in folder.glob("*.py"):
        trialsim.load_plugin(plugin)
    own = folder / "scenario.yaml"
    design = trialsim.load(own) if own.exists() else scenario(name)
    made = trialsim.decide(design, trialsim.read_data(folder / "next_cut.csv"), earlier=folder)
    counts = {key: made.record[key] for key in ("look", "cutoff", "acted", "patients", "events")}
    return {"decision": pd.DataFrame([{**counts, "action": made.action, **made.statistics}])}


def forecast(name):
    folder = HERE / "records" / name
    data = trialsim.read_data(folder / "next_cut.csv")
    plain = trialsim.forecast(data, events=400, patients=680, endpoint="os", replicates=99)
    planned = trialsim.forecast(data, scenario=scenario(name), earlier=folder, replicates=39)
    dates = ["lower", "median", "upper", "never"]
    return {
        "plain": plain.milestones()[dates],
        "models": plain.models().select_dtypes("number"),
        "planned": planned.milestones()[dates],
        "success": planned.success().drop(columns="effect"),
    }


def programs_output():
    with tempfile.TemporaryDirectory() as folder:
        return program.main(HERE / "scenarios", Path(folder))


GROUPS = {
    **{
        f"rows_{file.stem}": functools.partial(rows, file.stem)
        for file in sorted((HERE / "scenarios").glob("*.yaml"))
    },
    **{f"trace_{name}": functools.partial(trace, name) for name in TRACED},
    **{f"decide_{name}": functools.partial(decision, name) for name in RECORDED},
    "forecast_seamless": functools.partial(forecast, "seamless"),
    "program": programs_output,
}


def made(group):
    """A group's tables as they are today: for each, its columns as lists of plain values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", trialsim.ScenarioWarning)  # notes are wording
        tables = GROUPS[group]()
    return {
        name: {str(column): [_plain(cell) for cell in table[column]] for column in table}
        for name, table in tables.items()
    }


def pinned(group):
    return json.loads((HERE / "pinned" / f"{group}.json").read_text("utf-8"))


def _plain(cell):
    if pd.isna(cell):
        return None
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float):
        return str(cell) if math.isinf(cell) else float(f"{cell:.11g}")
    return cell if isinstance(cell, int) else str(cell)


def _pin(group):
    """A line for each column, so that a diff shows which figures moved."""
    tables = []
    for name, columns in made(group).items():
        lines = [f"  {json.dumps(key)}: {json.dumps(cells)}" for key, cells in columns.items()]
        tables.append(f" {json.dumps(name)}: {{\n" + ",\n".join(lines) + "\n }")
    text = "{\n" + ",\n".join(tables) + "\n}\n"
    (HERE / "pinned" / f"{group}.json").write_text(text, "utf-8")


if __name__ == "__main__":
    for each in sys.argv[1:]:
        _pin(each)

"""The tables that a run makes."""

import copy
import functools
import os
import warnings
from collections.abc import Callable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from trialsim.contract.errors import ScenarioWarning
from trialsim.study import tables
from trialsim.study.folder import Folder
from trialsim.study.manifest import Manifest
from trialsim.study.summary import summarise


class Results:
    """Made by `simulate` and `load_results`. Each table is a pandas frame, read on first use."""

    def __init__(self, manifest: Manifest, read: Callable[[str], pa.Table]) -> None:
        self._manifest, self._read = manifest, read

    @property
    def manifest(self) -> Manifest:
        """The run's seed, replicates, scenario and versions."""
        return copy.deepcopy(self._manifest)

    @functools.cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each design, truth and replicate."""
        return self._frame("trials")

    @functools.cached_property
    def looks(self) -> pd.DataFrame:
        """A row for each look that was held, with the rules' keywords."""
        return self._frame("looks")

    @functools.cached_property
    def claims(self) -> pd.DataFrame:
        """A row for each claim, and whether the truth makes it false."""
        return self._frame("claims")

    @functools.cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each estimate that a rule recorded, beside the true value."""
        return self._frame("estimates")

    def summary(self) -> pd.DataFrame:
        """A row for each design and truth. Column `x_se` is the Monte Carlo error of `x`."""
        return summarise(self.trials, self._manifest)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a results folder. A folder that holds anything else is refused."""
        folder = Folder.for_run(path, self._manifest)
        new = range(folder.stored, self._manifest["replicates"])
        if new:
            wanted = pc.field("replicate") >= new.start
            folder.add(new, {name: self._table(name).filter(wanted) for name in tables.COLUMNS})

    def __repr__(self) -> str:
        run = self._manifest
        return (
            f"<Results of {run['name']!r}: {len(run['designs'])} designs × "
            f"{len(run['truths'])} truths × {run['replicates']:,} replicates, seed {run['seed']}>"
        )

    def _table(self, name: str) -> pa.Table:
        table = self._read(name).filter(pc.field("replicate") < self._manifest["replicates"])
        order = {
            key: pc.index_in(table[key], pa.array(list(self._manifest[f"{key}s"])))
            for key in ("design", "truth")
        }
        # A stable sort, so replicates and looks stay in order.
        return table.take(pc.sort_indices(pa.table(order), [(key, "ascending") for key in order]))

    def _frame(self, name: str) -> pd.DataFrame:
        table = self._table(name)
        frame = table.to_pandas()
        for field in table.schema:
            if field.type == pa.bool_() and table[field.name].null_count:
                frame[field.name] = frame[field.name].astype("boolean")
        return frame


def load_results(path: str | os.PathLike[str]) -> Results:
    """Open a results folder. It needs none of the plugins that made it."""
    folder = Folder.open(path)
    run = {key: value for key, value in folder.manifest.items() if key != "chunks"}
    if folder.stored < run["replicates"]:
        warnings.warn(
            f"{path}: this run is partial, with {folder.stored:,} of {run['replicates']:,} "
            "replicates. The command that began it will finish it.",
            ScenarioWarning,
            stacklevel=2,
        )
    stored = {name: folder.read(name) for name in tables.COLUMNS}
    return Results({**run, "replicates": folder.stored}, stored.__getitem__)

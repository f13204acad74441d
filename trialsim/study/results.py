"""The tables that a run makes."""

import copy
import datetime
import functools
import html
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from trialsim.contract.errors import ScenarioError, ScenarioWarning
from trialsim.contract.units import DAYS_PER_MONTH, Quantity
from trialsim.study import arguments, characteristics, decision_table, summary, tables, tallies
from trialsim.study.appendix import Appendix
from trialsim.study.cells import Blocks, keys_of
from trialsim.study.claims import by_hypothesis
from trialsim.study.folder import Folder
from trialsim.study.manifest import Manifest


class Results:
    """Made by `simulate` and `load_results`. Each table is a pandas frame, read on first use.

    The summary, `by_look`, `readout` and `observers` read a folder a block at a time.
    """

    def __init__(
        self,
        manifest: Manifest,
        source: Folder | Callable[[str], pa.Table],
        appendix: Callable[[], Appendix | None],
    ) -> None:
        self._manifest, self._appendix = manifest, functools.cache(appendix)
        self._source = source if isinstance(source, Folder) else functools.cache(source)

    def __reduce__(self) -> tuple[Any, ...]:
        stored = {name: self._table(name) for name in tables.COLUMNS}
        return _stored, (self._manifest, stored, self._appendix())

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

    @functools.cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each test that a rule recorded: its statistic, bounds and counts."""
        return self._frame("tests")

    def summary(self) -> pd.DataFrame:
        """A row for each design and truth. Column `x_se` is the Monte Carlo error of `x`."""
        return self._summary.copy()

    @functools.cached_property
    def _summary(self) -> pd.DataFrame:
        return summary.summarise(self._blocks("trials"), self._blocks("claims"), self._manifest)

    def _flags(self) -> pd.DataFrame:
        return summary.flags(self._blocks("trials"))

    def by_hypothesis(self) -> pd.DataFrame:
        """For each hypothesis: the chance that it is claimed, when, and whether that is true."""
        return by_hypothesis(self._blocks("trials"), self._blocks("claims"), self._manifest)

    def by_look(self) -> pd.DataFrame:
        """For each look: how often it is reached and ends the trial, and the spend by then."""
        return characteristics.by_look(
            self._blocks("trials"), self._blocks("looks"), self._manifest
        )

    def readout(self, *by: float | str | datetime.date) -> pd.DataFrame:
        """The chance that the program has ended, and has succeeded, by each month or date."""
        months = [(str(each), month_of(each, self._manifest["start"])) for each in by]
        return characteristics.readout(self._blocks("trials"), self._manifest, months)

    def estimation(self) -> pd.DataFrame:
        """Bias, mean squared error and 95% coverage at the last look, and after the overrun."""
        return characteristics.estimation(self.trials, self.estimates, self._manifest)

    def observers(self) -> pd.DataFrame:
        """How well each observer, at each look, foretold whether the trial would succeed."""
        return characteristics.observers(
            self._blocks("trials"), self._blocks("looks"), self._manifest
        )

    def roc(self, column: str, *, truths: tuple[str, str] | None = None) -> pd.DataFrame:
        """ROC curves of a column of `looks`, with their areas.

        Positives are the trials that succeed. Given a null and a target truth, they are instead
        the trials under the target.
        """
        return characteristics.roc(self.trials, self.looks, self._manifest, column, truths)

    def decision_table(self) -> pd.DataFrame:
        """When each look falls, and each bound as a nominal p-value and as an observed effect."""
        if (appendix := self._appendix()) is None:
            raise ScenarioError("this run is partial, so it has no decision table. Finish the run.")
        return pd.DataFrame(appendix["decisions"], columns=list(decision_table.COLUMNS))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a results folder. A folder that holds anything else is refused."""
        run = dict(self._manifest)
        held = run["replicates"]
        run["replicates"] = run.pop("planned_replicates", held)

        def chunk(replicates: range) -> tables.Tables:
            if replicates.stop > held:
                raise ScenarioError(f"{path}: these results lack those replicates. Repeat the run.")
            return {name: self._table(name, replicates) for name in tables.COLUMNS}

        with Folder.for_run(path, run) as folder:
            folder.mend(chunk)
            for block in tallies.blocks(held, self._cells):
                if new := range(max(block.start, folder.stored), block.stop):
                    folder.add(new, chunk(new))
            folder.finish(self._appendix)

    def _repr_html_(self) -> str:
        shown = [*keys_of(self._manifest), "success_is"]
        shown += [
            f"{x}{se}" for x in ("success", "duration", "patients", "cost") for se in ("", "_se")
        ]
        table = self.summary()[shown].to_html(
            index=False, max_rows=60, float_format="{:,.4g}".format
        )
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{table}"

    def __repr__(self) -> str:
        run = self._manifest
        return (
            f"<Results of {run['name']!r}: {len(run['designs'])} designs × "
            f"{len(run['truths'])} truths × {size_of(run)}, seed {run['seed']}>"
        )

    @property
    def _cells(self) -> int:
        run = self._manifest
        return len(run["designs"]) * len(run["truths"]) * max(len(run["sweep"]), 1)

    def _blocks(self, name: str) -> Blocks:
        def read() -> Iterator[pd.DataFrame]:
            blocks = list(tallies.blocks(self._manifest["replicates"], self._cells))
            for block in blocks:
                yield self._frame(name, block) if blocks[1:] else getattr(self, name)

        return read

    def _table(self, name: str, replicates: range | None = None) -> pa.Table:
        source, wanted = self._source, replicates or range(self._manifest["replicates"])
        table = source.read(name, wanted) if isinstance(source, Folder) else source(name)
        table = tallies.within(table, wanted)
        order = {
            key: pc.index_in(table[key], pa.array(list(self._manifest[f"{key}s"])))
            for key in ("design", "truth")
        }
        order = {"point": table["point"], **order}
        # A stable sort, so replicates and looks stay in order.
        return table.take(pc.sort_indices(pa.table(order), [(key, "ascending") for key in order]))

    def _frame(self, name: str, replicates: range | None = None) -> pd.DataFrame:
        table = self._table(name, replicates)
        frame, sweep = table.to_pandas(use_threads=False), self._manifest["sweep"]
        for place, path in enumerate(sweep[0] if sweep else (), 1):
            values = pd.Series([point[path] for point in sweep])
            column = values.take(frame["point"]).to_numpy()
            frame = frame.drop(columns=path, errors="ignore")  # the swept value was a draw's too
            frame.insert(place, path, column)
        for field in table.schema:
            if field.type == pa.bool_() and table[field.name].null_count:
                frame[field.name] = frame[field.name].astype("boolean")
        return frame if sweep else frame.drop(columns="point")


def size_of(run: Manifest) -> str:
    if "planned_replicates" in run:
        return f"{run['replicates']:,} of {run['planned_replicates']:,} replicates (a partial run)"
    return f"{run['replicates']:,} replicates"


def month_of(when: object, start: object) -> float:
    """A month, a time such as '3 years', or a date."""
    try:
        date = datetime.date.fromisoformat(str(when)[:10]) if "-" in str(when)[1:] else None
    except ValueError:
        date = None
    if date is None:
        return arguments.number("by", when, Quantity("time", low=0))
    if start is None:
        raise ScenarioError(f"by: {when} is a date, and the scenario has no start. Give a month.")
    return (date - datetime.date.fromisoformat(str(start))).days / DAYS_PER_MONTH


def _stored(manifest: Manifest, stored: tables.Tables, appendix: Appendix | None) -> Results:
    return Results(manifest, stored.__getitem__, lambda: appendix)


def load_results(path: str | os.PathLike[str]) -> Results:
    """Open a results folder. It needs none of the plugins that made it.

    Every file is checked now, and the tables are read when they are first used.
    """
    folder = Folder.open(path)
    folder.verify()
    run = {key: value for key, value in folder.manifest.items() if key != "chunks"}
    if folder.stored < run["replicates"]:
        warnings.warn(
            f"{path}: this run is partial, with {folder.stored:,} of {run['replicates']:,} "
            "replicates. The command that began it will finish it.",
            ScenarioWarning,
            stacklevel=2,
        )
        run["planned_replicates"] = run["replicates"]
    appendix = folder.read_appendix()
    return Results({**run, "replicates": folder.stored}, folder, lambda: appendix)

"""The tables that a run makes."""

import copy
import datetime
import functools
import html
import os
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
import pyarrow as pa

from trialsim import activity
from trialsim.contract.errors import ScenarioError, ScenarioWarning
from trialsim.contract.units import DAYS_PER_MONTH, Quantity
from trialsim.study import (
    arguments,
    characteristics,
    decision_table,
    recorded,
    regions,
    summary,
    tables,
    tallies,
    worth,
)
from trialsim.study.appendix import Appendix
from trialsim.study.cells import keys_of
from trialsim.study.claims import by_hypothesis
from trialsim.study.diagnostics import diagnostics
from trialsim.study.folder import Folder
from trialsim.study.manifest import Manifest
from trialsim.study.stored_run import StoredRun


class Results:
    """Made by `simulate` and `load_results`. Each table is a pandas frame, read on first use.

    The summary, `by_look`, `readout` and `observers` read a folder a block at a time.
    """

    def __init__(
        self,
        manifest: Manifest,
        source: Folder | StoredRun | Callable[[str], pa.Table],
        appendix: Callable[[], Appendix | None],
    ) -> None:
        self._stored = StoredRun(manifest, source, appendix)
        self._manifest, self._appendix = manifest, self._stored.appendix

    def __reduce__(self) -> tuple[Any, ...]:
        kept = {name: self._stored.table(name) for name in tables.COLUMNS}
        return _stored, (self._manifest, kept, self._appendix())

    @property
    def manifest(self) -> Manifest:
        """The run's seed, replicates, scenario and versions."""
        return copy.deepcopy(self._manifest)

    @functools.cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each design, truth and replicate."""
        return self._stored.whole("trials")

    @functools.cached_property
    def looks(self) -> pd.DataFrame:
        """A row for each look that was held, with the rules' keywords."""
        return self._stored.whole("looks")

    @functools.cached_property
    def claims(self) -> pd.DataFrame:
        """A row for each claim, and whether the truth makes it false."""
        return self._stored.whole("claims")

    @functools.cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each estimate that a rule recorded, beside the true value."""
        return self._stored.whole("estimates")

    @functools.cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each test that a rule recorded: its statistic, bounds and counts."""
        return self._stored.whole("tests")

    def summary(self) -> pd.DataFrame:
        """A row for each design and truth. Column `x_se` is the Monte Carlo error of `x`."""
        return self._summary.copy()

    @functools.cached_property
    def _summary(self) -> pd.DataFrame:
        return summary.summarise(
            self._stored.blocks("trials"), self._stored.blocks("claims"), self._manifest
        )

    def by_hypothesis(self) -> pd.DataFrame:
        """For each hypothesis: the chance that it is claimed, when, and whether that is true."""
        return self._by_hypothesis.copy()

    @functools.cached_property
    def _by_hypothesis(self) -> pd.DataFrame:
        return by_hypothesis(
            self._stored.blocks("trials"), self._stored.blocks("claims"), self._manifest
        )

    def by_look(self) -> pd.DataFrame:
        """For each look: how often it is reached and ends the trial, and the spend by then."""
        return self._by_look.copy()

    @functools.cached_property
    def _by_look(self) -> pd.DataFrame:
        return characteristics.by_look(
            self._stored.blocks("trials"), self._stored.blocks("looks"), self._manifest
        )

    def readout(self, *by: float | str | datetime.date) -> pd.DataFrame:
        """The chance that the program has ended, and has succeeded, by each month or date."""
        months = [(str(each), month_of(each, self._manifest["start"])) for each in by]
        return characteristics.readout(self._stored.blocks("trials"), self._manifest, months)

    def estimation(self) -> pd.DataFrame:
        """Bias, mean squared error and 95% coverage at the last look, and after the overrun."""
        return characteristics.estimation(self.trials, self.estimates, self._manifest)

    def effects_by_look(self) -> pd.DataFrame:
        """The mean of each estimate at each look, geometric for a ratio, and its middle 80%."""
        return recorded.effects_by_look(self.estimates, self._manifest)

    def value(self) -> pd.DataFrame:
        """Expected net present value, and what a month and a point of power are worth."""
        return worth.value(self._stored.blocks("trials"), self._manifest)

    def by_region(self, *, keeps: float = 0.5) -> pd.DataFrame:
        """Each region's patients and effect, and how often it `keeps` that share of the overall."""
        share = arguments.number("keeps", keeps, Quantity("share", low=0, high=1))
        return regions.by_region(self._stored.blocks("trials"), self._manifest, share)

    def recorded(self) -> pd.DataFrame:
        """The mean of each figure that a process recorded, and of each keyword at each look."""
        return recorded.recorded(
            self._stored.blocks("trials"), self._stored.blocks("looks"), self._manifest
        )

    def diagnostics(self) -> pd.DataFrame:
        """The mean and the extremes of each keyword that a model recorded, over all looks."""
        return diagnostics(self._stored.blocks("looks"), self._manifest)

    def observers(self) -> pd.DataFrame:
        """How well each observer, at each look, foretold whether the trial would succeed."""
        return self._observers.copy()

    @functools.cached_property
    def _observers(self) -> pd.DataFrame:
        return characteristics.observers(
            self._stored.blocks("trials"), self._stored.blocks("looks"), self._manifest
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
            return {name: self._stored.table(name, replicates) for name in tables.COLUMNS}

        with Folder.for_run(path, run) as folder:
            folder.mend(chunk)
            for block in tallies.blocks(held, self._stored.cells):
                if new := range(max(block.start, folder.stored), block.stop):
                    folder.add(new, chunk(new))
            folder.finish(self._appendix)

    def _repr_html_(self) -> str:
        shown = [*keys_of(self._manifest), "success_is"]
        shown += tallies.with_errors(("success", "duration", "patients", "cost"))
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


def stored(results: Results) -> StoredRun:
    return results._stored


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


def _stored(manifest: Manifest, kept: tables.Tables, appendix: Appendix | None) -> Results:
    """Makes pickled results again."""
    return Results(manifest, kept.__getitem__, lambda: appendix)


@activity.doing("Checking the stored results")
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

"""A run's rows as they are kept, in memory or in a folder. `Results` is its public face."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from trialsim.study import tallies
from trialsim.study.appendix import Appendix
from trialsim.study.cells import Blocks
from trialsim.study.folder import Folder
from trialsim.study.manifest import Manifest


class StoredRun:
    def __init__(
        self,
        manifest: Manifest,
        source: "Folder | StoredRun | Callable[[str], pa.Table]",
        appendix: Callable[[], Appendix | None],
    ) -> None:
        self.manifest = manifest
        self.appendix = functools.cache(appendix)  # gives None if the run is partial
        self._source = functools.cache(source) if callable(source) else source
        self.titled: Any = None  # these results with titles for names, once they are made
        self._whole: dict[str, pd.DataFrame] = {}

    @property
    def cells(self) -> int:
        run = self.manifest
        return len(run["designs"]) * len(run["truths"]) * max(len(run["sweep"]), 1)

    def whole(self, name: str) -> pd.DataFrame:
        """Read once, and then kept."""
        if name not in self._whole:
            self._whole[name] = self.frame(name)
        return self._whole[name]

    def blocks(self, name: str) -> Blocks:
        def read() -> Iterator[pd.DataFrame]:
            blocks = list(tallies.blocks(self.manifest["replicates"], self.cells))
            for block in blocks:
                yield self.frame(name, block) if len(blocks) > 1 else self.whole(name)

        return read

    def table(self, name: str, replicates: range | None = None) -> pa.Table:
        source, wanted = self._source, replicates or range(self.manifest["replicates"])
        if isinstance(source, StoredRun):
            return self._with_titles(source.table(name, replicates))
        table = source.read(name, wanted) if isinstance(source, Folder) else source(name)
        table = tallies.within(table, wanted)
        order = {
            key: pc.index_in(table[key], pa.array(list(self.manifest[f"{key}s"])))
            for key in ("design", "truth")
        }
        order = {"point": table["point"], **order}
        # A stable sort, so replicates and looks stay in order.
        return table.take(pc.sort_indices(pa.table(order), [(key, "ascending") for key in order]))

    def _with_titles(self, table: pa.Table) -> pa.Table:
        for key in ("design", "truth"):
            names = self.manifest["names"][f"{key}s"]  # by title
            places = pc.index_in(table[key], pa.array(list(names.values())))
            titles = pc.take(pa.array(list(names)), places)
            table = table.set_column(table.column_names.index(key), key, titles)
        return table

    def frame(self, name: str, replicates: range | None = None) -> pd.DataFrame:
        table = self.table(name, replicates)
        frame, sweep = table.to_pandas(use_threads=False), self.manifest["sweep"]
        for place, path in enumerate(sweep[0] if sweep else (), 1):
            values = pd.Series([point[path] for point in sweep])
            column = values.take(frame["point"]).to_numpy()
            frame = frame.drop(columns=path, errors="ignore")  # a draw's column may have its name
            frame.insert(place, path, column)
        for field in table.schema:
            if field.type == pa.bool_() and table[field.name].null_count:
                frame[field.name] = frame[field.name].astype("boolean")
        return frame if sweep else frame.drop(columns="point")

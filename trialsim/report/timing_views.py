"""The tables of a timing, as people read them."""

from collections.abc import Iterator

import pandas as pd

from trialsim.report.cells import Cell, View, estimate, money_unit
from trialsim.report.program_views import worth_cells
from trialsim.study.timelines.levers import SIDES
from trialsim.study.timelines.time_split import PARTS
from trialsim.study.timelines.timing import Timing, measurements_of
from trialsim.study.titled import titled_timing


class TimingViews:
    def __init__(self, timing: Timing) -> None:
        self.timing = titled_timing(timing)

    def split(self) -> View:
        table = self.timing.split()
        table = table.iloc[pd.factorize(table["truth"])[0].argsort(kind="stable")]
        cells = {"total": estimate("duration", 1)}
        cells |= {key.replace("_", " "): estimate(key, 1) for key in PARTS}
        title = f"Where the time went: mean months over {table['replicates'].iloc[0]:,} replicates"
        return _view(title, table, ["truth", "design"], cells)

    def worth(self) -> Iterator[View]:
        if currency := measurements_of(self.timing).currency:
            table = self.timing.split()
            title, cells = worth_cells(table, currency)
            yield _view(title, table, ["truth", "design"], cells)

    def tornado(self) -> View:
        table, share = self.timing.tornado(), f"{measurements_of(self.timing).change * 100:g}%"
        unit, title = 1.0, "Months added by moving one lever: in trials that end at the same look"
        if currency := measurements_of(self.timing).currency:
            unit, name = money_unit(self.timing.split()[["npv", "discounted_cost"]], currency)
            title = (
                f"Value added by moving one lever, in {name}: in trials that end in the same way"
            )
        headers = {side: f"{share} {side}" for side in SIDES}
        headers |= {f"{side}_overall": f"{side}, overall" for side in SIDES}
        cells = {header: estimate(key, 2, unit=unit, sign="+") for key, header in headers.items()}
        return _view(f"{title}, and overall", table, ["truth", "design", "lever"], cells)


def _view(title: str, table: pd.DataFrame, names: list[str], cells: dict[str, Cell]) -> View:
    rows = [
        [*(row[name] for name in names), *(cell(row) for cell in cells.values())]
        for row in table.to_dict("records")
    ]
    return View(title, [*names, *cells], rows, len(names))

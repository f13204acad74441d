"""The tables of a forecast, as people read them."""

from collections.abc import Iterator

from trialsim.live.forecasting.outlook import Forecast, told
from trialsim.report.cells import View, chance


def forecast_views(forecast: Forecast, about: str = "") -> Iterator[View]:
    """Its dates, and its chances of success if it has any. `about` ends each title."""
    rows = [
        [row.milestone, *map(told, (row.lower, row.median, row.upper)), f"{row.never:.1%}"]
        for row in forecast.milestones().itertuples()
    ]
    title = f"Dates, with {forecast.level * 100:g}% intervals"
    if len(forecast.success()):
        title += ", if no look stops the trial"
    yield View(title + about, ["", "lower", "median", "upper", "never"], rows, 1)
    if chances := forecast.success().to_dict("records"):
        success = chance("success", 3, lambda row: row["futures"])
        rows = [[row["effect"], success(row)] for row in chances]
        yield View(
            f"Chance of success{about}", ["effect from", "chance (Monte Carlo error)"], rows, 1
        )


def weights_view(forecast: Forecast) -> View:
    rows = [
        [fitted, "; ".join(f"{row.model} {row.weight:.0%}" for row in models.itertuples())]
        for fitted, models in forecast.models().groupby("fitted", sort=False)
    ]
    return View("Models, weighed by their evidence", ["fitted to", "weights"], rows, 2)

"""A forecast: the simulated futures of a real trial, and the tables that are read from them."""

import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.units import Quantity
from trialsim.live.calendar import DAY, When
from trialsim.live.data import TrialData
from trialsim.live.forecasting.enrolment import SiteFit
from trialsim.live.forecasting.projection import NO_CHANGE, Projection, WhatIf
from trialsim.scenario.operations import MOST_SITES
from trialsim.study import arguments
from trialsim.study.timelines.fans import fan

Date = datetime.date | float | None  # a month if the data have no dates; None for never
_SITE_DRAWS = 1000
_FAN_POINTS = 120


class Futures(NamedTuple):
    months: Mapping[str, Floats]  # by milestone, one for each future; inf for never
    paths: Mapping[str, list[Floats]]  # the months of each future's entries, and of its events
    totals: Mapping[str, tuple[str, int]]  # by path: the milestone that it leads to, and its count
    success: list[dict[str, Any]]
    notes: list[str]


class Forecast:
    """Made by `forecast`. `lower`, `median` and `upper` are the dates of its `target`.

    They are None where the target is never reached, and months if the data have no dates.
    """

    target: str  # the milestone that was asked for
    lower: Date
    median: Date
    upper: Date
    level: float  # of the interval
    never: float  # the chance that the target is not reached
    notes: tuple[str, ...]  # whatever was assumed, or may mislead

    def __init__(
        self,
        data: TrialData,
        projection: Projection,
        simulate: Callable[[WhatIf], Futures],
        *,
        target: str,
        level: float,
        what_if: WhatIf = NO_CHANGE,
    ) -> None:
        self._data, self._projection, self._simulate = data, projection, simulate
        self._futures = simulate(what_if)
        self.target, self.level, self.notes = target, level, tuple(self._futures.notes)
        self.lower, self.median, self.upper = map(self._date, self._interval(target))
        self.never = float(np.isinf(self._futures.months[target]).mean())

    def milestones(self) -> pd.DataFrame:
        """The dates of the target, the end of enrolment and the looks, if no look stops the trial.

        `never` is the chance that one is not reached.
        """
        rows = [
            (name, *map(self._date, self._interval(name)), np.isinf(months).mean())
            for name, months in self._futures.months.items()
        ]
        columns = ["milestone", "lower", "median", "upper", "never"]
        return pd.DataFrame(rows, columns=columns, dtype=object).astype({"never": float})

    def chance_by(self, when: When, *, milestone: str | None = None) -> float:
        """The chance that the target, or another milestone, is reached by a date."""
        months, name = self._futures.months, milestone or self.target
        if name not in months:
            raise ScenarioError(unknown("milestone", name, months))
        return float((months[name] <= self._data.month(when) + 1e-9).mean())

    def success(self) -> pd.DataFrame:
        """The chance of `success` for each source of the `effect`, with its Monte Carlo error.

        `futures` counts those in which the trial gets past the looks that it has passed.
        """
        columns = ["effect", "success", "success_se", "futures"]
        return pd.DataFrame(self._futures.success, columns=columns)

    def models(self) -> pd.DataFrame:
        """The `weight` of each `model` that was `fitted` to accrual, events and dropout."""
        projection = self._projection
        fits: dict[str, object] = {"accrual": projection.accrual}
        fits |= {f"events ({name})": fit for name, fit in projection.fits.items()}
        fits |= {f"dropout ({name})": fit for name, fit in projection.dropouts.items()}
        rows = [
            (fitted, model, weight)
            for fitted, fit in fits.items()
            for model, weight in getattr(fit, "weights", {}).items()
        ]
        return pd.DataFrame(rows, columns=["fitted", "model", "weight"])

    def sites(self) -> pd.DataFrame:
        """Each site's `patients` and monthly `rate`, with its interval, if accrual is by site."""
        fit, columns = self._projection.accrual, ["site", "patients", "rate", "lower", "upper"]
        if not isinstance(fit, SiteFit):
            return pd.DataFrame(columns=columns)
        rng = np.random.default_rng(self._projection.seed)
        rates = np.array([fit.draw_by_site(rng)[1] for _ in range(_SITE_DRAWS)])
        ends = np.quantile(rates, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        names = [self._data.sites[code] for code in fit.codes]
        table = (names, fit.patients, rates.mean(axis=0), *ends)
        return pd.DataFrame(dict(zip(columns, table, strict=True)))

    def fans(self) -> pd.DataFrame:
        """Percentiles of the patients randomised, and of the events reported, by each month."""
        start, cutoff = self._data.cut.entry[0], self._data.cutoff
        known = np.concatenate([self._interval(name) for name in self._futures.months])
        # Where the upper end is never, go on until most of those that arrive have arrived.
        arrives = (each := self._futures.months[self.target])[each < math.inf]
        last = max(known[known < math.inf].max(initial=cutoff), cutoff + DAY)
        last = max(last, np.quantile(arrives, 0.9) if len(arrives) else 2 * cutoff - start)
        months = np.union1d(np.linspace(start, last + (last - start) / 20, _FAN_POINTS), cutoff)
        parts = [fan(v, months).assign(counted=k) for k, v in self._futures.paths.items()]
        table = pd.concat(parts, ignore_index=True)
        if self._data.start is not None:
            table.insert(1, "date", table["month"].map(self._date))
        return table

    def what_if(
        self, *, more_sites: int = 0, start_up: str | float = 0, pace: float = 1
    ) -> "Forecast":
        """The same forecast, on the same draws, with accrual changed from the cut-off on.

        `more_sites` like the present ones open after `start_up`, and `pace` multiplies every rate.
        """
        change = WhatIf(
            arguments.whole_number("more_sites", more_sites, 0, MOST_SITES),
            arguments.number("start_up", start_up, Quantity("time", low=0)),
            arguments.number("pace", pace, Quantity(low=0)),
        )
        if change.start_up and not change.more_sites:
            raise ScenarioError("start_up is that of further sites. Give their number too.")
        if self._projection.accrual is None:
            raise ScenarioError(
                "accrual was not fitted, so there is no pace to change. If enrolment is to go on, "
                "give --patients. If a scenario plans it, change the scenario."
            )
        given = self._data, self._projection, self._simulate
        return Forecast(*given, target=self.target, level=self.level, what_if=change)

    def __repr__(self) -> str:
        return "\n".join([self._sentence(self.target), *self.notes])

    def _sentence(self, milestone: str) -> str:
        lower, median, upper = (told(self._date(month)) for month in self._interval(milestone))
        never = np.isinf(self._futures.months[milestone]).mean()
        if never == 1 or (lower == upper and not never):
            return f"{milestone}: {median}"
        interval = f"{self.level * 100:g}% interval {lower} to {upper}"
        return f"{milestone}: {median} ({interval}{f'; {never:.1%} never' * bool(never)})"

    def _interval(self, milestone: str) -> Floats:
        """Order statistics between which one more future would fall with the chance `level`."""
        months = np.sort(self._futures.months[milestone])
        outside = max(round((len(months) + 1) * (1 - self.level) / 2), 1)
        return months[[outside - 1, (len(months) - 1) // 2, -outside]]

    def _date(self, month: float) -> Date:
        if month == math.inf or self._data.start is None:
            return None if month == math.inf else float(month)
        # The data hold the whole of the cut-off day, so any later moment is on a later day.
        return self._data.date(month + 0.999 * DAY)


def told(date: Date) -> str:
    return f"month {date:.1f}" if isinstance(date, float) else str(date or "never")

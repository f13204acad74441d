"""A forecast: the simulated futures of a real trial, and the tables that are read from them."""

import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.units import Quantity
from trialsim.live.calendar import DAY, When
from trialsim.live.data import TrialData
from trialsim.live.forecasting.enrolment import SiteFit
from trialsim.live.forecasting.projection import Projection, WhatIf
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


@attrs.frozen(eq=False)
class Outlook:
    """Behind a `Forecast`: the data, the fits to them, and the futures that those gave."""

    data: TrialData
    projection: Projection
    simulate: Callable[[WhatIf], Futures]
    futures: Futures

    def changed(self, what_if: WhatIf) -> "Outlook":
        return attrs.evolve(self, futures=self.simulate(what_if))

    def sentence(self, milestone: str, level: float) -> str:
        lower, median, upper = (told(self.date(month)) for month in self.interval(milestone, level))
        never = np.isinf(self.futures.months[milestone]).mean()
        if never == 1 or (lower == upper and not never):
            return f"{milestone}: {median}"
        interval = f"{level * 100:g}% interval {lower} to {upper}"
        if never:
            interval += f"; {never:.1%} never"
        return f"{milestone}: {median} ({interval})"

    def interval(self, milestone: str, level: float) -> Floats:
        """Order statistics between which one more future would fall with the chance `level`."""
        months = np.sort(self.futures.months[milestone])
        outside = max(round((len(months) + 1) * (1 - level) / 2), 1)
        return months[[outside - 1, (len(months) - 1) // 2, -outside]]

    def date(self, month: float) -> Date:
        if month == math.inf:
            return None
        if self.data.start is None:
            return float(month)
        # The data hold the whole of the cut-off day, so any later moment is on a later day.
        return self.data.date(month + 0.999 * DAY)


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

    def __init__(self, outlook: Outlook, *, target: str, level: float) -> None:
        self._outlook = outlook
        self.target, self.level, self.notes = target, level, tuple(outlook.futures.notes)
        self.lower, self.median, self.upper = map(outlook.date, outlook.interval(target, level))
        self.never = float(np.isinf(outlook.futures.months[target]).mean())

    def milestones(self) -> pd.DataFrame:
        """The dates of the target, the end of enrolment and the looks, if no look stops the trial.

        `never` is the chance that one is not reached.
        """
        outlook = self._outlook
        rows = [
            (name, *map(outlook.date, outlook.interval(name, self.level)), np.isinf(months).mean())
            for name, months in outlook.futures.months.items()
        ]
        columns = ["milestone", "lower", "median", "upper", "never"]
        return pd.DataFrame(rows, columns=columns, dtype=object).astype({"never": float})

    def chance_by(self, when: When, *, milestone: str | None = None) -> float:
        """The chance that the target, or another milestone, is reached by a date."""
        months, name = self._outlook.futures.months, milestone or self.target
        if name not in months:
            raise ScenarioError(unknown("milestone", name, months))
        return float((months[name] <= self._outlook.data.month(when) + 1e-9).mean())

    def success(self) -> pd.DataFrame:
        """The chance of `success` for each source of the `effect`, with its Monte Carlo error.

        `futures` counts those in which the trial gets past the looks that it has passed.
        """
        columns = ["effect", "success", "success_se", "futures"]
        return pd.DataFrame(self._outlook.futures.success, columns=columns)

    def models(self) -> pd.DataFrame:
        """The `weight` of each `model` that was `fitted` to accrual, events and dropout."""
        projection = self._outlook.projection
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
        fit = self._outlook.projection.accrual
        columns = ["site", "patients", "rate", "lower", "upper"]
        if not isinstance(fit, SiteFit):
            return pd.DataFrame(columns=columns)
        rng = np.random.default_rng(self._outlook.projection.seed)
        rates = np.array([fit.draw_by_site(rng)[1] for _ in range(_SITE_DRAWS)])
        ends = np.quantile(rates, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        names = [self._outlook.data.sites[code] for code in fit.codes]
        table = (names, fit.patients, rates.mean(axis=0), *ends)
        return pd.DataFrame(dict(zip(columns, table, strict=True)))

    def fans(self) -> pd.DataFrame:
        """Percentiles of the patients randomised, and of the events reported, by each month."""
        outlook = self._outlook
        start, cutoff = outlook.data.cut.entry[0], outlook.data.cutoff
        known = np.concatenate(
            [outlook.interval(name, self.level) for name in outlook.futures.months]
        )
        # Where the upper end is never, go on until most of those that arrive have arrived.
        targets = outlook.futures.months[self.target]
        arrives = targets[targets < math.inf]
        last = max(known[known < math.inf].max(initial=cutoff), cutoff + DAY)
        last = max(last, np.quantile(arrives, 0.9) if len(arrives) else 2 * cutoff - start)
        months = np.union1d(np.linspace(start, last + (last - start) / 20, _FAN_POINTS), cutoff)
        parts = [fan(v, months).assign(counted=k) for k, v in outlook.futures.paths.items()]
        table = pd.concat(parts, ignore_index=True)
        if outlook.data.start is not None:
            table.insert(1, "date", table["month"].map(outlook.date))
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
        if self._outlook.projection.accrual is None:
            raise ScenarioError(
                "accrual was not fitted, so there is no pace to change. If enrolment is to go on, "
                "give --patients. If a scenario plans it, change the scenario."
            )
        return Forecast(self._outlook.changed(change), target=self.target, level=self.level)

    def __repr__(self) -> str:
        return "\n".join([self._outlook.sentence(self.target, self.level), *self.notes])


def outlook_of(forecast: Forecast) -> Outlook:
    return forecast._outlook


def told(date: Date) -> str:
    return f"month {date:.1f}" if isinstance(date, float) else str(date or "never")

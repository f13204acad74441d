"""A simulated trial's data cut, as the tables that a real trial would hand over."""

import datetime
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hidden_columns import (
    arms_if_known,
    months_of_each_visit,
    months_of_leaving,
    scan_log,
    visit_months,
)
from trialsim.contract.repeated_data import CountData, VisitData
from trialsim.contract.units import DAYS_PER_MONTH
from trialsim.live.calendar import Calendar, When
from trialsim.live.random_key import RandomKey
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.sweeps import at_point
from trialsim.study.batch import Batch, Cell, Job

START = datetime.date(2025, 1, 1)  # of a trial whose scenario gives no date
_ADSL = {"id": "USUBJID", "arm": "TRT01P", "site": "SITEID", "stratum": "STRATUM"}
_ADSL |= {"entry_date": "RANDDT", "cutoff_date": "DCUTDT"}


class Simulated(NamedTuple):
    cut: Cut
    site: Ints
    start: datetime.date
    key: RandomKey

    @staticmethod
    def of(
        scenario: Scenario,
        design: str,
        key: RandomKey,
        look: int | str | None,
        month: When | None,
        ignore_non_binding: bool,
    ) -> "Simulated":
        """At a look, or as known in a month; by default at the last look that was held."""
        job = Job(seed=key.seed, obey="binding" if ignore_non_binding else "all")
        trial = Batch(at_point(scenario, {}), job).trial(
            Cell(0, design, str(key.truth)), key.replicate
        )
        rows, start = trial.rows.looks, scenario.start or START
        if month is not None or not rows:
            cutoff = lock = trial.clock.now if month is None else Calendar(start, True).month(month)
            if not trial.patients.entry.min(initial=math.inf) <= cutoff <= trial.clock.now:
                raise ScenarioError(
                    f"this trial has no data in month {cutoff:.4g}. Give a month from its first "
                    f"entry to its end, in month {trial.clock.now:.4g}."
                )
        else:
            held = [
                r for r in rows if look is None or str(look) in (str(r["look"]), r["look_name"])
            ]
            if not held:
                raise ScenarioError(
                    f"this trial held no look {look}, only {listed(r['look'] for r in rows)}."
                )
            cutoff, lock = held[-1]["cutoff"], held[-1]["locked"]
        cut = trial.database.cut(cutoff, lock)
        site = trial.patients.candidates.site[trial.patients.candidate[: len(cut.entry)]]
        return Simulated(cut, site if trial.setup.has_sites else site[:0], start, key)

    def durations(self) -> dict[str, pd.DataFrame]:
        """In months, with every digit."""
        table = self._patients("month", _finite)
        for name, data in self._survival().items():
            own: dict[str, Any] = {"months": data.time, "event": data.event.astype(int)}
            own["left_month"] = _finite(months_of_leaving(data))
            if scan_log(data) is not None:
                own["last_free_months"] = data.last_free
                own["scans_months"] = _scans(data, lambda _, time: repr(time))
            _add(table, name, own)
        return {"data": pd.DataFrame(table)}

    def dates(self) -> dict[str, pd.DataFrame]:
        table = self._patients("date", self._days)
        for name, data in self._survival().items():
            end, left, scans = self._follow_up(data)
            own = {"date": end, "event": data.event.astype(int), "left_date": left}
            _add(
                table, name, own | dict(zip(("last_free_date", "scans_date"), scans, strict=False))
            )
        return {"data": pd.DataFrame(table)}

    def adam(self) -> dict[str, pd.DataFrame]:
        adsl = pd.DataFrame(self._patients("date", self._days)).rename(columns=_ADSL)
        parts = []
        for name, data in self._survival().items():
            end, left, scans = self._follow_up(data)
            days = [(last - first).days + 1 for first, last in zip(adsl.RANDDT, end, strict=True)]
            part = {"USUBJID": adsl.USUBJID, "PARAMCD": name.upper(), "STARTDT": adsl.RANDDT}
            part |= {"ADT": end, "AVAL": days, "AVALU": "DAYS", "CNSR": (~data.event).astype(int)}
            part |= {"LEFTDT": left, **dict(zip(("LASTFREEDT", "SCANSDT"), scans, strict=False))}
            parts.append(pd.DataFrame(part))
        adtte = {"adtte": pd.concat(parts, ignore_index=True)} if parts else {}
        return {"adsl": adsl.rename(columns=str.upper), **adtte}

    def _survival(self) -> dict[str, SurvivalData]:
        return {n: self.cut[n] for n in self.cut if isinstance(self.cut[n], SurvivalData)}

    def _patients(self, word: str, written: Callable[[Floats], Any]) -> dict[str, Any]:
        """Their own columns, and their readings."""
        cut, count = self.cut, len(self.cut.entry)
        table: dict[str, Any] = {"id": [f"P{number:04}" for number in range(1, count + 1)]}
        if arms_if_known(cut.patients) is not None:
            table["arm"] = np.array(cut.arms, object)[cut.arm]
        if len(self.site):
            table["site"] = np.where(self.site < 0, math.nan, self.site + 1)
        if cut.patients.strata:
            table["stratum"] = np.array(cut.patients.strata, object)[cut.stratum]
        if cut.patients.regions:
            table["region"] = np.array(cut.patients.regions, object)[cut.region]
        table |= {f"entry_{word}": written(cut.entry), "trial_start_date": [self.start] * count}
        table |= {
            f"cutoff_{word}": written(np.full(count, cut.cutoff)),
            "random_key": str(self.key),
        }
        table |= {f"baseline_{name}": values for name, values in cut.baseline.items()}
        for name in cut:
            data = cut[name]
            if isinstance(data, SurvivalData):
                continue
            own = {"value": data.value, f"visit_{word}": written(visit_months(data))}
            if isinstance(data, CountData):
                own = {"count": data.count, "exposure_months": data.exposure} | own
                del own["value"]
            elif isinstance(data, VisitData):
                own = {}
                for k, dates in enumerate(months_of_each_visit(data).T):
                    own[f"{k + 1}_value"] = data.values[:, k]
                    own[f"{k + 1}_visit_{word}"] = written(dates)
            _add(table, name, own)
        return table

    def _follow_up(self, data: SurvivalData) -> tuple[Any, Any, list[Any]]:
        ends = np.minimum(data.entry + data.time, self.cut.cutoff)
        scans = scan_log(data) and [
            self._days(np.minimum(data.entry + data.last_free, ends)),
            _scans(data, lambda row, time: str(self._day(min(data.entry[row] + time, ends[row])))),
        ]
        return self._days(ends), self._days(months_of_leaving(data)), scans or []

    def _day(self, month: float) -> datetime.date:
        return self.start + datetime.timedelta(math.floor(month * DAYS_PER_MONTH + 1e-6))

    def _days(self, months: Floats) -> list[datetime.date | None]:
        return [self._day(month) if month < math.inf else None for month in months.tolist()]


def _add(table: dict[str, Any], endpoint: str, columns: dict[str, Any]) -> None:
    for ending, cells in columns.items():
        if (name := f"{endpoint}_{ending}").casefold() in map(str.casefold, table):
            raise ScenarioError(
                f"two columns would be called '{name}'. Rename the endpoint '{endpoint}'."
            )
        table[name] = cells


def _finite(months: Floats) -> Floats:
    return np.where(np.isinf(months), math.nan, months)


def _scans(data: SurvivalData, written: Callable[[int, float], str]) -> list[str]:
    """Each patient's event-free scans, from that at entry; none for those without a schedule."""
    log = scan_log(data)
    assert log is not None
    scheduled = enumerate(log.scheduled.tolist())
    lists = [[written(row, 0.0)] if has_scans else [] for row, has_scans in scheduled]
    for row, time in zip(log.row.tolist(), log.time.tolist(), strict=True):
        lists[row].append(written(row, time))
    return [" ".join(each) for each in lists]

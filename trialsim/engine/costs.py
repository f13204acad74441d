"""What has been spent, at the prices of the stage in which it was incurred."""

import itertools
import math
import operator

import attrs
import numpy as np

from trialsim.engine.clock import Clock
from trialsim.engine.status import Status
from trialsim.engine.tables import PatientTable, SiteTable
from trialsim.stats.discounting import level_flow


@attrs.define(eq=False)
class CostLedger:
    clock: Clock
    status: Status
    sites: SiteTable
    patients: PatientTable
    _closed: float = 0.0  # the cost of the earlier stages
    _billed: tuple[float, ...] = (0, 0, 0, 0, 0)  # what they used

    def spent(self) -> float:
        costs = self.status.operations.costs
        if costs is None:
            return self._closed
        prices = costs.patient, costs.screen_failure, costs.site, costs.site_month, costs.month
        unbilled = map(operator.sub, self._used(), self._billed)
        return self._closed + float(sum(map(operator.mul, prices, unbilled)))

    def present_value(self, force: float) -> float:
        """Of all that has been spent, each item discounted from the month in which it fell."""
        status, patients, now, total = self.status, self.patients, self.clock.now, 0.0
        failed = patients.candidates.ready.copy()
        failed[patients.candidate[: patients.randomised(now)]] = math.inf
        edges = [-math.inf, *status.stage_starts[1:], now]
        for operations, (after, until) in zip(
            status.design.operations, itertools.pairwise(edges), strict=False
        ):
            if (costs := operations.costs) is None:
                continue
            opens, start = self.sites.opens, max(after, 0.0)
            items = (
                (costs.patient, patients.entry),
                (costs.screen_failure, failed),
                (costs.site, opens),
            )
            for price, months in items:
                total += price * np.exp(-force * months[(after < months) & (months <= until)]).sum()
            open_from = np.maximum(opens[opens < until], start).tolist()
            total += costs.site_month * sum(level_flow(each, until, force) for each in open_from)
            total += costs.month * level_flow(start, until, force)
        return float(total)

    def close_stage(self) -> None:
        """Bill the stage that is ending, while its prices are still in force."""
        self._closed, self._billed = self.spent(), self._used()

    def _used(self) -> tuple[float, ...]:
        """Patients, screen failures, sites, site months and months, since the program began."""
        patients, now = self.patients, self.clock.now
        return patients.randomised(now), patients.turned_away(now), *self.sites.opened(now), now

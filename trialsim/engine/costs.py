"""What has been spent, at the prices of the stage in which it was incurred."""

import operator

import attrs

from trialsim.engine.clock import Clock
from trialsim.engine.status import Status
from trialsim.engine.tables import PatientTable, SiteTable


@attrs.define(eq=False)
class Ledger:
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

    def close_stage(self) -> None:
        """Bill the stage that is ending, while its prices are still in force."""
        self._closed, self._billed = self.spent(), self._used()

    def _used(self) -> tuple[float, ...]:
        """Patients, screen failures, sites, site months and months, since the program began."""
        patients, now = self.patients, self.clock.now
        return patients.randomised(now), patients.turned_away(now), *self.sites.opened(now), now

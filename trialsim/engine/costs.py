"""What has been spent, at the prices of the stage in which it was incurred."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial


class Ledger:
    def __init__(self, trial: "Trial") -> None:
        self.trial = trial
        self._closed = 0.0  # in earlier stages
        self._billed: tuple[float, ...] = (0, 0, 0, 0, 0)

    def spent(self) -> float:
        costs = self.trial.operations.costs
        if costs is None:
            return self._closed
        prices = costs.patient, costs.screen_failure, costs.site, costs.site_month, costs.month
        bill = zip(prices, self._used(), self._billed, strict=True)
        return self._closed + sum(price * (used - billed) for price, used, billed in bill)

    def close_stage(self) -> None:
        self._closed, self._billed = self.spent(), self._used()

    def _used(self) -> tuple[float, ...]:
        accrual, now = self.trial.accrual, self.trial.env.now
        return accrual.randomised(now), accrual.turned_away(), *self.trial.sites.opened(), now

"""Historical controls, and the keys and checks of the models that borrow from them."""

from typing import Any

import attrs
import numpy as np

from trialsim.analysis.posteriors.priors import Priors, mixtures
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.kinds import KINDS
from trialsim.contract.kinds.kind import EndpointKind, Totals
from trialsim.contract.plan import Plan
from trialsim.contract.units import Count, Finite, Positive, Size, for_each_arm, months

_KEYS = {
    "survival": ("events", "exposure"),
    "binary": ("successes", "patients"),
    "continuous": ("mean", "se"),
}


@attrs.frozen(kw_only=True)
class HistoricalControls:
    """Events in an exposure, successes among patients, or a mean with its standard error."""

    events: Count | None = None
    exposure: str | None = None
    successes: Size | None = None
    patients: Count | None = None
    mean: Finite | None = None
    se: Positive | None = None

    def __attrs_post_init__(self) -> None:
        given = [sum(getattr(self, key) is not None for key in keys) for keys in _KEYS.values()]
        if sorted(given) != [0, 0, 2]:
            raise ScenarioError("give events and exposure, successes and patients, or mean and se.")
        if (self.successes or 0) > (self.patients or 0):
            raise ScenarioError(f"there are only {self.patients} patients.", at=("successes",))
        with within("exposure"):
            if self.exposure is not None and not months(self.exposure):
                raise ScenarioError("events need some exposure. Give a time above 0.")

    @property
    def kind(self) -> EndpointKind:
        return next(
            KINDS[name] for name, (key, _) in _KEYS.items() if getattr(self, key) is not None
        )

    @property
    def totals(self) -> Totals:
        amount: Any = self.successes
        size: Any = self.patients
        if self.exposure is not None:
            amount, size = self.events, months(self.exposure)
        elif self.se is not None:
            amount, size = (self.mean or 0) / self.se**2, self.se**-2
        return Totals(np.array([amount], np.float64), np.array([size], np.float64))

    def __str__(self) -> str:
        if self.exposure is not None:
            return f"{self.events} historical events in {self.exposure}"
        if self.se is not None:
            return f"a historical mean of {self.mean:g}, with standard error {self.se:g}"
        return f"{self.successes} of {self.patients} historical controls"


@attrs.frozen(kw_only=True, slots=False)
class WithHistoricalControls:
    historical: HistoricalControls
    prior: Priors  # of each arm, before any data

    def prepare(self, plan: Plan, endpoint: str) -> None:
        """Refuses a trial that the historical controls do not fit."""
        given, wanted = self.historical.kind.name, plan.endpoints[endpoint].kind
        if wanted != given:
            raise ScenarioError(
                f"these are {given} data, and '{endpoint}' is {wanted}. Give data of that kind.",
                at=("historical",),
            )
        if len(plan.arms) < 2:
            raise ScenarioError(
                "the historical data are the control's, and there is no such arm. Add one first "
                "in arms; with an allocation of 0 it takes no patients."
            )
        self._priors(plan.arms, endpoint)

    def _priors(self, arms: tuple[str, ...], endpoint: str) -> list[Any]:
        with within("prior"):
            each: Any = for_each_arm(self.prior, arms)
            return [mixtures(given, endpoint, self.historical.kind.name, 1)[0] for given in each]


def updated(mixture: Any, kind: EndpointKind, amount: float, size: float) -> Any:
    """A conjugate prior after these totals."""
    if not size:
        return mixture
    if kind.has_sd:
        return mixture.update(amount / size, size**-0.5)
    return mixture.update(amount, size if kind.counted == "events" else size - amount)

"""Earlier trials in place of a prior: their meta-analytic-predictive prior, as a mixture."""

import functools
import math
import warnings
from typing import Annotated, Any, Literal

import attrs
import numpy as np

from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, ScenarioWarning
from trialsim.contract.units import Count, Positive, PositiveMonths, Quantity, Size, months
from trialsim.files.table import Table
from trialsim.stats import BetaMixture, GammaMixture, NormalMixture
from trialsim.stats.history.meta_analysis import (
    MOST_COMPONENTS,
    HistoryWarning,
    MapPrior,
    map_prior,
    map_prior_binary,
    map_prior_normal,
)
from trialsim.stats.mixtures.beta_mixture import has_elir

_Mixture = GammaMixture | BetaMixture | NormalMixture
_TOTALS = ("total", "totals", "grand total", "sum")
_COLUMNS = "events and exposure; successes and patients; mean and se; or mean, sd and patients"


@attrs.frozen(kw_only=True)
class History:
    """One arm of each earlier trial, a row each, and how much such arms may differ.

    The columns of `trials` are events and exposure; successes and patients; mean and se; or mean,
    sd and patients. `tau_scale`, `mu_mean` and `mu_sd` are as in `trialsim.stats.map_prior`.
    """

    trials: Table = attrs.field(converter=Table)
    tau_scale: Positive
    mu_mean: float | None = None
    mu_sd: Positive | None = None
    unit: Literal["days", "weeks", "months", "years"] | None = None  # of bare exposures, mu_mean
    components: Annotated[int, Quantity(low=1, high=MOST_COMPONENTS)] = 2
    robust: Annotated[float, Quantity("share", low=0, high=1)] = 0.0  # a vague component's weight
    sd: Positive | None = None  # of one reading, which is what that component is worth
    # It travels with a pickled scenario, so that no worker fits it again.
    _fitted: _Mixture = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_fitted", _fitted(self))

    def mixture(self) -> _Mixture:
        """The prior that a rule uses. Hazards are per month."""
        return self._fitted

    def map_prior(self) -> MapPrior[Any]:
        """What the mixture is fitted to. Hazards are per `unit`, which by default is the year."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HistoryWarning)  # they were given when this was made
            return _map_prior_of(self)

    def describe(self) -> str:
        """The number of trials and what they are worth, in words."""
        fit, count = self._fitted, len(self.trials)
        if isinstance(fit, GammaMixture):
            worth = f"{fit.ess():.0f} events by ELIR"
        elif isinstance(fit, BetaMixture) and has_elir(fit):
            worth = f"{fit.ess():.0f} patients by ELIR"
        elif isinstance(fit, BetaMixture):
            worth = f"{fit.ess('moment'):.2g} patients by the moment method, as ELIR fails here"
        elif self.sd:
            worth = f"{fit.ess(sd=self.sd):.0f} patients by ELIR"
        else:
            worth = f"a standard error of {fit.ess(sd=1) ** -0.5:.3g} by ELIR"
        robust = f", {self.robust:g} vague" if self.robust else ""
        trials = "trials" if count > 1 else "trial"
        return f"MAP of {count} {trials} (worth {worth}{robust})"


def time_unit(history: History) -> str:
    """The unit of `mu_mean`, and of the exposures that are written without one."""
    return history.unit or "years"


@functools.lru_cache(maxsize=256)
def _fitted(history: History) -> _Mixture:
    """Cached, since designs and the points of a search repeat one history."""
    try:
        with warnings.catch_warnings(record=True) as cautions:
            warnings.simplefilter("always", HistoryWarning)
            fit: _Mixture = _map_prior_of(history).fit(history.components)
    except ScenarioError:
        raise
    except ValueError as error:
        raise ScenarioError(f"{error}.") from None
    for caution in cautions:
        warnings.warn(f"in a history, {caution.message}", ScenarioWarning, stacklevel=2)
    if isinstance(fit, GammaMixture):
        length = months(f"1 {time_unit(history)}")
        fit = GammaMixture(fit.weights, fit.shapes, np.multiply(fit.rates, length))
    if not isinstance(fit, NormalMixture):
        if history.sd is not None:
            raise ScenarioError("only a history of means has an sd. Remove it.", at=("sd",))
        return fit.robustify(history.robust) if history.robust else fit
    if history.robust and history.sd is None:
        raise ScenarioError(
            "the vague component is worth one reading. Add sd, the standard deviation of one.",
            at=("robust",),
        )
    return fit.robustify(history.robust, sd=history.sd) if history.robust and history.sd else fit


def _map_prior_of(history: History) -> MapPrior[Any]:
    table, scale = history.trials, history.tau_scale
    given = {"mu_mean": history.mu_mean, "mu_sd": history.mu_sd}
    mu = {key: value for key, value in given.items() if value is not None}
    kinds = [name for name in ("events", "successes", "mean") if name in table]
    if len(kinds) != 1:
        problem = f"the columns are {', '.join(table.columns)}. Give {_COLUMNS}."
        raise ScenarioError(str(table.error(problem)), at=("trials",))
    for row, cells in enumerate(table.rows()):
        if any(str(cell).lower().rstrip(":") in _TOTALS for cell in cells.values()):
            raise table.error("a total would count the trials twice. Remove this row.", row=row)
    if kinds == ["events"]:
        if history.mu_sd is not None and history.mu_mean is None:
            problem = "no log hazard is a natural centre for this. Add mu_mean, and its unit."
            raise ScenarioError(problem, at=("mu_sd",))
        if history.mu_mean is not None and history.unit is None:
            problem = "a log hazard depends on the time unit. Add one, as in unit: years."
            raise ScenarioError(problem, at=("mu_mean",))
        # The default centre is one event a year in any unit, so that the unit changes nothing.
        mu.setdefault("mu_mean", math.log(months(f"1 {time_unit(history)}") / 12))
        return map_prior(table.numbers("events", kind=Size), _exposures(history), scale, **mu)
    if history.unit is not None:
        raise ScenarioError("only a history of events has a time unit. Remove it.", at=("unit",))
    if kinds == ["successes"]:
        return map_prior_binary(*_successes(table), scale, **mu)
    if history.mu_mean is not None and history.mu_sd is None:
        raise ScenarioError("without mu_sd the prior is flat. Add mu_sd.", at=("mu_mean",))
    return map_prior_normal(table.numbers("mean"), _errors(table), scale, **mu)


def _exposures(history: History) -> Floats:
    """In the history's unit."""
    table, length = history.trials, months(f"1 {time_unit(history)}")
    read = table.numbers("exposure", kind=PositiveMonths)
    bare = [not text[-1].isalpha() for text in table.texts("exposure")]
    if any(bare) and history.unit is None:
        raise table.error(
            "this has no time unit, and a wrong guess would be out by 12. Write it as in "
            "'177 years', or add unit: years to the history.",
            row=bare.index(True),
            column="exposure",
        )
    return np.where(bare, read, read / length)


def _successes(table: Table) -> tuple[Floats, Floats]:
    successes = table.numbers("successes", kind=Size)
    patients = table.numbers("patients", kind=Count)
    for row in np.flatnonzero((successes > patients) | (successes % 1 > 0)).tolist():
        problem = f"got {successes[row]:g}; give a whole number, at most {patients[row]:g}."
        raise table.error(problem, row=row, column="successes")
    return successes, patients


def _errors(table: Table) -> Floats:
    if "se" in table or "sd" not in table:
        return table.numbers("se", kind=Positive)
    return table.numbers("sd", kind=Positive) / np.sqrt(table.numbers("patients", kind=Count))

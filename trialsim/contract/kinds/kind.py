"""All that rules and studies know of a kind of endpoint."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from trialsim.contract.data import ReadingData
from trialsim.contract.decision import Scale
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.stats.regression.effects import ArmEffects

Against = Callable[[float], tuple[float, float]]  # from a margin to Z and the information
FEW = 5  # with fewer events, responses or failures, an estimate is far from normal


class Totals(NamedTuple):
    """Each group's data in brief: ones in so many readings, or events in so much exposure.

    For means, they are the sum and the count, each over the variance of a reading.
    """

    amount: Floats
    size: Floats


class Estimates(NamedTuple):
    """Each group's parameter on the link scale. A group without data has an infinite variance."""

    values: Floats
    variances: Floats
    are_sparse: bool


class Modelled(NamedTuple):
    """A family of `fitted_arms`, and the columns that it takes."""

    family: str
    y: Floats
    event: Bools | None = None
    exposure: Floats | None = None


class EndpointKind:
    """What is measured, what counts as information, and the scale of an effect.

    Each arm has a `parameter`, and the effect is the ratio or the difference of two. Plugins are
    promised only what `analysis/kinds.py` lists.
    """

    name: str
    counted: Literal["events", "readings"]
    parameter: str
    effect: str  # in words
    is_ratio: bool
    no_effect: float
    direction = 1  # -1 if a larger parameter means a lower outcome, as a hazard does
    effect_in_full: str
    model_name: str  # of its regression
    outcome_wanted = "a finite number"
    parameter_range = -math.inf, math.inf
    parameter_wanted = "a finite mean"
    effect_range = -math.inf, math.inf
    effect_wanted = "a finite difference"
    defaults: Mapping[str, Any]  # of its `Endpoint`
    has_sd = False
    scale: Scale = "difference"  # of its estimates
    also_counted: str | None = None  # by a trigger
    is_modelled = False  # its default test is a regression, even without covariates
    has_totals = True  # so it has `totals`, `log_likelihood` and `estimates`
    can_be_drawn = True  # a patient's outcome, from their arm's parameter

    def is_outcome(self, values: Floats) -> Bools:
        return np.isfinite(values)

    def counts(self, data: Any) -> Bools:
        """Which patients add information: those with an event, or with a reading."""
        raise NotImplementedError

    def has_data(self, data: Any) -> Bools:
        """For each arm, whether it has any reading or exposure."""
        return np.asarray(np.bincount(data.arm, self.counts(data), len(data.patients.arms)) > 0)

    def size(self, data: Any, months: float | None) -> int:
        """What a test's spending time counts. `months` is when its last reading is due."""
        return int(np.count_nonzero(self.counts(data)))

    def effect_of(self, treatment: Any, control: Any) -> Any:
        """From the two arms' parameters."""
        return treatment / control if self.is_ratio else treatment - control

    def on_effect_scale(self, effect: float) -> float:
        """A ratio's logarithm, or a difference as it is."""
        return math.log(effect) if self.is_ratio else effect

    # The default test

    def test_name(self, sd: float | None) -> str:
        return self.model_name

    def against(self, data: Any, strata: Ints | None, groups: int, sd: float | None) -> Against:
        """Z is positive when the second arm has the higher reading, or the later event."""
        raise NotImplementedError

    def estimate(self, data: Any) -> tuple[float, float] | None:
        """The log ratio or the difference, with its error; None if there is none."""
        raise NotImplementedError

    def pooled_variance(self, data: Any, months: float | None) -> float | None:
        """What one event or full reading adds to an arm's variance, on the effect's scale.

        It reads no arms, and is None if the data are too few.
        """
        raise NotImplementedError

    # The regression that adjusts for covariates

    def modelled(self, data: Any, all_visits: bool) -> Modelled:
        raise NotImplementedError

    def worth(self, data: Any, fit: ArmEffects, arm: int, months: float | None) -> float:
        """A size of one arm and the control that grows in step with their information."""
        return int(np.count_nonzero(self.counts(data) & ((data.arm == 0) | (data.arm == arm))))

    # What Bayesian models rest on

    def link(self, parameter: Any) -> Any:
        """The scale on which a parameter has no limits: log hazard, log odds, or the mean."""
        return parameter

    def unlink(self, value: Any) -> Any:
        return value

    def totals(self, data: Any, group: Ints, groups: int) -> Totals | None:
        """None if the data cannot give a likelihood yet."""
        raise NotImplementedError

    def log_likelihood(self, totals: Totals, values: Floats) -> Floats:
        """A row for each group, and a column for each value on the link scale."""
        raise NotImplementedError

    def estimates(self, totals: Totals) -> Estimates:
        raise NotImplementedError


class ReadingKind(EndpointKind):
    """A kind with one number for each patient, read at one visit."""

    counted, effect, is_ratio, no_effect = "readings", "difference", False, 0.0

    def counts(self, data: ReadingData) -> Bools:
        return data.read

    def estimate(self, data: ReadingData) -> tuple[float, float] | None:
        control, treatment = (data.value[data.read & (data.arm == code)] for code in (0, 1))
        if min(len(control), len(treatment)) < 2:
            return None
        se = math.sqrt(sum(each.var(ddof=1) / len(each) for each in (control, treatment)))
        return float(treatment.mean() - control.mean()), se

    def pooled_variance(self, data: Any, months: float | None) -> float | None:
        values = data.value[data.read]
        return float(values.var(ddof=1)) if len(values) > 1 else None

    def draw(self, parameters: Floats, sds: Floats, rng: np.random.Generator) -> Floats:
        """A reading for each parameter. Only a kind that `has_sd` uses `sds`."""
        raise NotImplementedError


def cells(data: ReadingData, strata: Ints | None, groups: int) -> tuple[Ints, Floats, Any, Any]:
    """Each reading's cell and value; then the counts and the sums, by stratum and arm."""
    read = data.read
    cell, value, count = data.arm[read], data.value[read], 2 * groups
    if strata is not None:
        cell = cell + 2 * strata[read]
    counts = np.bincount(cell, minlength=count).reshape(-1, 2).astype(np.float64)
    sums = np.bincount(cell, value, minlength=count).reshape(-1, 2).astype(np.float64)
    return cell, value, counts, sums

"""What a rule decides: a verdict, its numbers, and any actions and claims chained onto it."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import changed
from trialsim.contract.hypotheses import Claim, RecordedTest
from trialsim.contract.units import MOST_PATIENTS, Quantity, whole

Verdict = Literal["proceed", "advance", "success", "futility", "inconclusive"]
Value = float | bool | str | None
Scale = Literal[
    "hazard_ratio", "log_hazard_ratio", "difference", "level", "log_odds_ratio", "log_rate_ratio"
]

# The fixed columns of `results.looks`, which a keyword may not shadow.
LOOK_COLUMNS = (
    *("point", "design", "truth", "replicate", "look", "look_name", "stage", "cutoff", "locked"),
    *("met", "acted"),
    *("patients", "events", "readings", "randomised", "overrun", "cost", "action", "open_arms"),
)
DIAGNOSTICS = "diagnostics"  # the column that lists which others hold a model's diagnostics
_RESERVED = frozenset(LOOK_COLUMNS)
_NUMPY = (np.generic, np.ndarray)
_NUMBER, _NON_NEGATIVE, _CHANCE = Quantity(), Quantity(low=0), Quantity(low=0, high=1)
_TIME = Quantity("time", low=0)


@attrs.frozen
class Estimate:
    """An arm's effect against the control, as `Decision.estimate` recorded it."""

    value: float
    se: float
    scale: Scale
    endpoint: str | None
    arm: str | None
    method: str | None = attrs.field(default=None, kw_only=True)
    lower: float | None = attrs.field(default=None, kw_only=True)
    upper: float | None = attrs.field(default=None, kw_only=True)
    level: float | None = attrs.field(default=None, kw_only=True)  # of that interval
    p: float | None = attrs.field(default=None, kw_only=True)
    subgroup: str | None = attrs.field(default=None, kw_only=True)


@attrs.frozen
class Drop:
    arms: tuple[str, ...]
    binding: bool


@attrs.frozen
class Add:
    arm: str
    weight: float | None


@attrs.frozen
class Allocate:
    weights: Mapping[str, float]


@attrs.frozen
class Resize:
    patients: int | None
    events: int | None
    look: int | None
    readings: int | None = None
    month: float | None = None


@attrs.frozen
class Restrict:
    strata: tuple[str, ...]
    binding: bool = True


@attrs.frozen
class Pause:
    months: float | None


@attrs.frozen
class Resume:
    pass


@attrs.frozen
class CloseAccrual:
    pass


Action = Drop | Add | Allocate | Resize | Restrict | Pause | Resume | CloseAccrual


@attrs.frozen(slots=False)
class Decision:
    """Start with a verdict, whose keywords become columns of `results.looks`, then chain on.

    As in `Decision.advance(p=0.97).drop("low").resize(events=400).because("high leads")`.
    """

    verdict: Verdict
    values: Mapping[str, Value] = attrs.field(factory=dict)
    actions: tuple[Action, ...] = ()
    claims: tuple[Claim, ...] = ()
    estimates: tuple[Estimate, ...] = ()
    flags: tuple[str, ...] = ()
    binding: bool = True
    _reason: str | Callable[[], str] = attrs.field(default="", eq=False, repr=False)
    tests: tuple[RecordedTest, ...] = attrs.field(default=(), kw_only=True, eq=False, repr=False)

    @staticmethod
    def proceed(**values: object) -> "Decision":
        """Go on. At a stage's last look this advances; at the final look the program ends."""
        return Decision("proceed", recordable_values(values))

    @staticmethod
    def advance(**values: object) -> "Decision":
        """Start the next stage, or end the program if there is none."""
        return Decision("advance", recordable_values(values))

    @staticmethod
    def success(**values: object) -> "Decision":
        """End the program. Name what is won with `claim`, unless only one claim is possible."""
        return Decision("success", recordable_values(values))

    @staticmethod
    def futility(**values: object) -> "Decision":
        """End the program because it will not succeed. See `non_binding`."""
        return Decision("futility", recordable_values(values))

    @staticmethod
    def inconclusive(**values: object) -> "Decision":
        """End the program with neither success nor futility."""
        return Decision("inconclusive", recordable_values(values))

    def claim(
        self,
        *,
        endpoint: str | None = None,
        arm: str | None = None,
        subgroup: str | None = None,
        margin: float | None = None,
    ) -> "Decision":
        """Claim a benefit. `margin` is a hazard ratio, or a difference from the control."""
        claim = Claim(endpoint, arm, subgroup, None if margin is None else _NUMBER.read(margin))
        return changed(self, claims=(*self.claims, claim))

    def estimate(
        self,
        value: float,
        se: float,
        scale: Scale,
        *,
        endpoint: str | None = None,
        arm: str | None = None,
        subgroup: str | None = None,
        method: str | None = None,
        interval: tuple[float, float] | None = None,
        level: float = 0.95,
        p: float | None = None,
    ) -> "Decision":
        """Record an estimate of an arm's effect against the control.

        An `interval` at this `level` takes the place of the 95% Wald interval. `method` tells
        apart several estimates of one effect. The scale "level" is for a trial's only arm.
        """
        if math.isnan(value) or not se >= 0:
            raise ScenarioError(
                f"cannot record the estimate {value} with error {se}. Leave it out."
            )
        more: dict[str, Any] = {}
        if interval is not None:
            if np.shape(interval) != (2,) or not interval[0] <= interval[1]:
                raise ScenarioError(f"got {interval} for an interval. Give (lower, upper).")
            more.update(lower=float(interval[0]), upper=float(interval[1]))
            more["level"] = _CHANCE.read(level)
        if method is not None:
            more["method"] = str(method)
        if p is not None:
            more["p"] = _CHANCE.read(p)
        estimate = Estimate(
            float(value), float(se), scale, endpoint, arm, subgroup=subgroup, **more
        )
        return changed(self, estimates=(*self.estimates, estimate))

    def record(self, *tests: RecordedTest) -> "Decision":
        """Say which tests were made. They become rows of `results.tests`, and decide nothing."""
        return changed(self, tests=self.tests + tests)

    def because(self, reason: str | Callable[[], str]) -> "Decision":
        """Say why, in a sentence. A function is called only if somebody reads the reason."""
        return changed(self, _reason=reason)

    def flag(self, name: str) -> "Decision":
        """Mark the trial as irregular, as with `no_information`. The summary counts flags."""
        return changed(self, flags=(*self.flags, str(name)))

    def non_binding(self) -> "Decision":
        """Make a futility stop one that a run may ignore; its actions then apply instead."""
        if self.verdict != "futility":
            raise ScenarioError(f"only futility can be non-binding, and this is {self.verdict}.")
        return changed(self, binding=False)

    def drop(self, *arms: str, binding: bool = True) -> "Decision":
        """Close arms to new patients and to analysis. Their patients stay in follow-up."""
        return self._then(Drop(arms, binding)) if arms else self

    def add(self, arm: str, *, weight: float | None = None) -> "Decision":
        """Open one of the scenario's arms; by default with the control's weight."""
        return self._then(Add(arm, None if weight is None else _NON_NEGATIVE.read(weight)))

    def allocate(self, weights: Mapping[str, float]) -> "Decision":
        """Give every open arm a new weight."""
        return self._then(Allocate({arm: _NON_NEGATIVE.read(w) for arm, w in weights.items()}))

    def resize(
        self,
        *,
        patients: float | None = None,
        events: float | None = None,
        readings: float | None = None,
        month: float | None = None,
        look: int | None = None,
    ) -> "Decision":
        """Change a stage's new patients, or the events, readings or month of its last look.

        When the decision advances, this is the stage that starts. `look` names another look.
        """
        if patients is None and events is None and readings is None and month is None:
            raise ScenarioError("resize needs patients, events, readings or month.")
        sizes = _size(patients, 0), _size(events, 1), look, _size(readings, 1)
        return self._then(Resize(*sizes, None if month is None else _TIME.read(month)))

    def restrict(self, *strata: str, binding: bool = True) -> "Decision":
        """Let only these strata enter. Other candidates become screen failures."""
        if not strata:
            raise ScenarioError("restrict needs a stratum. To stop all entry, use close_accrual.")
        return self._then(Restrict(strata, binding))

    def pause(self, *, months: float | None = None) -> "Decision":
        """Stop randomising for so many months, or until `resume`. Pauses nest."""
        return self._then(Pause(None if months is None else _TIME.read(months)))

    def resume(self) -> "Decision":
        """Lift one open-ended pause of the caller's own making, if there is one."""
        return self._then(Resume())

    def close_accrual(self) -> "Decision":
        """Randomise nobody else in this stage. Follow-up goes on."""
        return self._then(CloseAccrual())

    @property
    def reason(self) -> str:
        """The sentence given to `because`, or an empty one."""
        return self._reason if isinstance(self._reason, str) else self._reason()

    def _then(self, action: Action) -> "Decision":
        return changed(self, actions=(*self.actions, action))


def _size(size: float | None, least: int) -> int | None:
    return None if size is None else whole(Quantity(low=least, high=MOST_PATIENTS).read(size))


def recordable_values(values: dict[str, Any]) -> dict[str, Value]:
    """Takes a call's own keywords, so it may change them in place."""
    if not _RESERVED.isdisjoint(values):
        key = min(_RESERVED.intersection(values))
        raise ScenarioError(
            f"the keyword '{key}' is already a column of results.looks. "
            f"Call it something else, such as 'my_{key}'."
        )
    for key, value in values.items():
        if type(value) is not float or value != value:
            values[key] = _plain(key, value)
    return values


def _plain(key: str, value: object) -> Value:
    if type(value) is int:
        return float(value)
    if isinstance(value, _NUMPY) and value.ndim == 0:
        value = value.item()
    if value is None or isinstance(value, (bool, str)):
        return value
    if not isinstance(value, (float, numbers.Real)):
        raise ScenarioError(
            f"the keyword '{key}' is a {type(value).__name__}. "
            "Record a number, a bool, text or None, with one keyword for each."
        )
    if math.isnan(value):
        raise ScenarioError(
            f"the keyword '{key}' is NaN. Every comparison with NaN is false, so the trial "
            "would go on unnoticed. Handle this case, and record None where there is no value."
        )
    return float(value)

"""What a rule says that it tests: its hypotheses before the run, and its tests at each look."""

from typing import NamedTuple

import attrs

USUAL_ALPHA = 0.025  # one-sided, and every built-in rule's default

# Statistics whose scale trialsim knows, so that their bounds convert exactly. Others keep theirs.
Z = "z"  # standard normal at the hypothesis's margin
ADJUSTED_Z = "adjusted z"  # the Z of a p-value that has paid for other hypotheses
ONE_MINUS_P = "1 - p"
BENEFIT = "observed benefit"  # the log hazard ratio or difference, turned so that more is better


@attrs.frozen
class Claim:
    """That an arm beats the control on an endpoint, by more than `margin` if one is given."""

    endpoint: str | None = None
    arm: str | None = None
    subgroup: str | None = None
    margin: float | None = None


class Case(NamedTuple):
    """A bound that holds on a look's data only if other hypotheses are won."""

    look: int
    given: str | None  # which, in words; None if the look has this bound alone
    bound: float


@attrs.frozen
class Hypothesis:
    """A claim that a rule may make. Its `hypotheses(plan)` gives one for each.

    `alpha` is the one-sided error that the rule allows itself for the claim, over all its `looks`.
    Those of one rule that name the same `family` share a single alpha.
    """

    endpoint: str
    arm: str
    subgroup: str | None = attrs.field(default=None, kw_only=True)
    margin: float | None = attrs.field(default=None, kw_only=True)
    looks: tuple[int, ...] = attrs.field(default=(), kw_only=True)  # () for all
    alpha: float | None = attrs.field(default=None, kw_only=True)
    family: str | None = attrs.field(default=None, kw_only=True)
    by_construction: bool = attrs.field(default=False, kw_only=True)  # alpha needs no calibration
    _co_primary: bool = attrs.field(default=False, kw_only=True, repr=False)
    _cases: tuple[Case, ...] = attrs.field(default=(), kw_only=True, repr=False)

    @property
    def claim(self) -> Claim:
        """As it stands in `look.claims` once it has been made."""
        return Claim(self.endpoint, self.arm, self.subgroup, self.margin)


def cases_of(hypothesis: Hypothesis) -> tuple[Case, ...]:
    return hypothesis._cases


def is_co_primary(hypothesis: Hypothesis) -> bool:
    """Whether its rule succeeds only by claiming this along with its others."""
    return hypothesis._co_primary


class RecordedTest(NamedTuple):
    """One test of one arm at one look, for `Decision.record`. A larger `value` is better.

    The arm passes above `bound`, and is futile below `futility`. If `statistic` is "z", the
    decision table takes those as they are. With `information`, which is 1 over the variance of the
    log hazard ratio or difference, it also gives the observed effect at each.
    """

    statistic: str
    value: float | None  # None without information
    bound: float | None = None
    futility: float | None = None
    endpoint: str | None = None
    arm: str | None = None
    subgroup: str | None = None
    margin: float | None = None
    patients: int | None = None  # on the arm and its control
    events: int | None = None
    readings: int | None = None
    information: float | None = None
    as_of: int | None = None  # an earlier look, if it is that look's data that are tested

    @property
    def passes(self) -> bool:
        """Whether the value is above the bound."""
        return self.value is not None and self.bound is not None and self.value > self.bound

    @property
    def fails(self) -> bool:
        """Whether the value is below the bound for futility."""
        return self.value is not None and self.futility is not None and self.value < self.futility

    @property
    def claim(self) -> Claim:
        """What the test is about."""
        return Claim(self.endpoint, self.arm, self.subgroup, self.margin)


def claim_name(claim: Claim, *, name_arm: bool) -> str:
    """As in `os for high in positive against 1.3`."""
    name = str(claim.endpoint)
    if name_arm:
        name += f" for {claim.arm}"
    if claim.subgroup is not None:
        name += f" in {claim.subgroup}"
    if claim.margin is not None:
        name += f" against {claim.margin:g}"
    return name

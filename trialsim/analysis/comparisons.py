"""What rules that compare each open arm with the control have in common."""

import functools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.decision import Decision, Drop, Value, Verdict
from trialsim.contract.draws import Ints
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Claim, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import Quantity

NO_INFORMATION = "no_information"
_NUMBER = Quantity()


def recorded(
    pair: Cut,
    endpoint: str | None,
    statistic: str,
    value: float | None,
    bound: float | None = None,
    futility: float | None = None,
    *,
    margin: float | None = None,
    information: float | None = None,
) -> RecordedTest:
    """A test of the arm that `pair` holds beside its controls, with the counts behind it."""
    patients, events, readings = pair.patients, None, None
    if endpoint is not None:
        data = pair[endpoint]
        if isinstance(data, SurvivalData):
            events = int(np.count_nonzero(data.event))
        else:
            readings = int(np.count_nonzero(data.read))
    about = endpoint, patients.arms[-1], None, margin
    counts = len(patients.entry), events, readings
    return RecordedTest(statistic, value, bound, futility, *about, *counts, information)


def schoenfeld(events: int, arm: Ints, patients: int) -> float:
    """The information on a log hazard ratio, by which a protocol turns a Z into that ratio."""
    if not events:
        return 0.0
    share = int(np.count_nonzero(arm)) / patients
    return events * share * (1 - share)


def with_schoenfeld(test: RecordedTest, pair: Cut) -> RecordedTest:
    if test.events is None:
        return test
    return test._replace(information=schoenfeld(test.events, pair.arm, len(pair.entry)))


def require_comparison(plan: Plan) -> None:
    if len(plan.arms) < 2:
        raise ScenarioError("this rule compares arms with a control. Add a second arm.")
    require_unblinded(plan)


def require_unblinded(plan: Plan) -> None:
    for number in plan.asked:
        if plan.look(number).blinded:
            raise ScenarioError(
                f"look {number} is the sponsor's, and this rule needs the arms. Remove by: sponsor."
            )


def against_control(look: Look) -> dict[str, Look]:
    """For each open arm, the look with only that arm and its concurrent controls."""
    return {arm: attrs.evolve(look, data=look.concurrent(arm)) for arm in look.arms[1:]}


def columns(look: Look, keyword: str, by_arm: Mapping[str, float | None]) -> dict[str, Value]:
    """The best arm's statistic, and each arm's if the trial has several."""
    values: dict[str, Value] = {keyword: None}
    best, several = None, len(look.plan.arms) > 2
    for arm, value in by_arm.items():
        if value is not None and (best is None or value > best):
            best = values[keyword] = value
        if several:
            values[f"{keyword}_{arm}"] = value
    return values


def recordable(values: Mapping[str, object]) -> Mapping[str, Value]:
    """Checked and made plain, as a verdict's keywords are."""
    return Decision.proceed(**values).values


def conclude(
    look: Look,
    tests: Sequence[RecordedTest],
    values: Mapping[str, Value],
    *,
    stops: bool = True,
    binding: bool = False,
) -> Decision:
    """From one test of each open arm: claim those that pass, and drop those that are futile.

    The `values` are kept as they are, so pass any that may not be plain through `recordable`.
    """
    claims: tuple[Claim, ...] = ()
    futile: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    all_futile, only_success = True, stops  # with no other bound, all else at the end is failure
    for test in tests:
        if test.value is None:
            flags, only_success = (NO_INFORMATION,), False
        elif test.bound is not None and test.value > test.bound:
            margin = None if test.margin is None else _NUMBER.read(test.margin)
            claims += (Claim(test.endpoint, test.arm, None, margin),)
        elif test.futility is not None or test.bound is None:
            only_success = False
            if test.fails and not _is_claimed(test, look):
                futile += (str(test.arm),)
                continue
        all_futile = False
    verdict: Verdict = "proceed"
    binds = True
    if claims:
        verdict = "success" if stops else "proceed"
    elif all_futile:
        verdict, binds = "futility", binding
    elif only_success and look.number == look.plan.looks[-1].number:
        # Not binding, so that another listed rule can still win at this look.
        verdict, binds = "futility", False
    drops = (Drop(futile, binding),) if futile and verdict == "proceed" else ()
    reason = functools.partial(_all_told, tests)
    return Decision(verdict, values, drops, claims, (), flags, binds, reason, tests=tuple(tests))


def _is_claimed(test: RecordedTest, look: Look) -> bool:
    """A claim stands, so its arm cannot turn futile on the same question."""
    return Claim(test.endpoint or look.endpoint, test.arm, None, test.margin) in look.claims


def _all_told(tests: Sequence[RecordedTest]) -> str:
    return listed(map(_told, tests))


def _told(test: RecordedTest) -> str:
    if test.value is None:
        return f"there is no information on {test.arm}"
    told = [f"{test.arm} stands at {test.statistic} = {test.value:.4g}"]
    if test.bound is not None and math.isfinite(test.bound):
        told.append(f"{'above' if test.passes else 'not above'} {test.bound:.4g} for success")
    if test.futility is not None and math.isfinite(test.futility):
        told.append(f"{'below' if test.fails else 'not below'} {test.futility:.4g} for futility")
    return ", ".join(told)

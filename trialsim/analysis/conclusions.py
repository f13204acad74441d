"""From a look's tests to its decision: who is claimed, who leaves, and whether the trial ends."""

import functools
import math
from collections.abc import Collection, Mapping, Sequence

from trialsim.analysis.comparisons import NO_INFORMATION
from trialsim.contract.decision import Action, Decision, Drop, Restrict, Value, Verdict
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Claim, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.units import Quantity

_NUMBER = Quantity()


def conclude(
    look: Look,
    tests: Sequence[RecordedTest],
    values: Mapping[str, Value],
    *,
    stops: bool = True,
    binding: bool = False,
) -> Decision:
    """From one test of each open arm: claim those that pass, and drop those that are futile.

    With tests by subgroup, a subgroup that wins or is futile closes, and the others go on. The
    `values` become the look's columns. `stops` and `binding` are as in a `ThresholdRule`.
    """
    claims: tuple[Claim, ...] = ()
    futile: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    # If the tests can only win, a final look without a win is a failure.
    all_futile, only_success = True, stops
    for test in tests:
        if test.subgroup is not None:
            return _by_subgroup(look, tests, values, stops, binding)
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
    reason = functools.partial(_reason, tests)
    return Decision(verdict, values, drops, claims, (), flags, binds, reason, tests=tuple(tests))


def _by_subgroup(
    look: Look,
    tests: Sequence[RecordedTest],
    values: Mapping[str, Value],
    stops: bool,
    binding: bool,
) -> Decision:
    """As `conclude`, for tests by subgroup. A subgroup that has closed is no longer judged."""
    eligible = look.plan.eligible
    if any(test.subgroup is None for test in tests):
        raise ScenarioError("some of these tests are by subgroup, and some not. Use two rules.")
    judged = [test for test in tests if test.subgroup in eligible]
    won = [test for test in judged if test.passes or _is_claimed(test, look)]
    futile = [test for test in judged if test.fails and test not in won]
    # The tests in `over` end in every run. Those in `advised` end if advice to stop is followed.
    over = [*(won if stops else ()), *(futile if binding else ())]
    advised = [*over, *futile]
    claims = tuple(test.claim for test in judged if test.passes)
    verdict: Verdict = "proceed"
    binds = True
    if claims and stops and (look.is_final or len(over) == len(judged)):
        verdict = "success"
    elif futile and all(test in advised for test in judged):
        verdict, binds = "futility", binding
    elif look.is_final and stops and not look.claims and all(map(_can_only_win, judged)):
        verdict, binds = "futility", False  # so that another listed rule can still win
    actions: tuple[Action, ...] = ()
    if not look.is_final:
        actions = _closing(judged, over, eligible, True)
        if len(advised) > len(over) and not binding:
            actions += _closing(judged, advised, eligible, False)
    flags = (NO_INFORMATION,) if any(test.value is None for test in judged) else ()
    reason = functools.partial(_reason, judged)
    return Decision(verdict, values, actions, claims, (), flags, binds, reason, tests=tuple(tests))


def _can_only_win(test: RecordedTest) -> bool:
    return test.futility is None and (test.value is None or test.bound is not None)


def _closing(
    judged: Sequence[RecordedTest],
    over: Collection[RecordedTest],
    eligible: tuple[str, ...],
    binding: bool,
) -> tuple[Action, ...]:
    """Closes each subgroup, and drops each arm, whose tests are all `over`."""
    going = [test for test in judged if test not in over]
    if not going:  # the trial ends
        return ()
    closed = {test.subgroup for test in over} - {test.subgroup for test in going}
    left = sorted({str(test.arm) for test in over} - {test.arm for test in going})
    actions: tuple[Action, ...] = (Drop(tuple(left), binding),) if left else ()
    if closed:
        actions += (Restrict(tuple(name for name in eligible if name not in closed), binding),)
    return actions


def _is_claimed(test: RecordedTest, look: Look) -> bool:
    """A claim stands, so its arm cannot turn futile on the same question."""
    return (
        Claim(test.endpoint or look.endpoint, test.arm, test.subgroup, test.margin) in look.claims
    )


def _reason(tests: Sequence[RecordedTest]) -> str:
    return listed(map(_in_words, tests))


def _in_words(test: RecordedTest) -> str:
    who = test.arm if test.subgroup is None else f"{test.arm} in {test.subgroup}"
    if test.value is None:
        return f"there is no information on {who}"
    told = [f"{who} stands at {test.statistic} = {test.value:.4g}"]
    if test.bound is not None and math.isfinite(test.bound):
        told.append(f"{'above' if test.passes else 'not above'} {test.bound:.4g} for success")
    if test.futility is not None and math.isfinite(test.futility):
        told.append(f"{'below' if test.fails else 'not below'} {test.futility:.4g} for futility")
    return ", ".join(told)

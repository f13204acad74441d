"""What rules that compare each open arm with the control have in common."""

from collections.abc import Mapping

import attrs
import numpy as np

from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.decision import Decision, Value
from trialsim.contract.draws import Ints
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan

NO_INFORMATION = "no_information"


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
    """For each open arm, the look with only that arm and any concurrent controls."""
    if len(look.plan.arms) == 1:
        return {look.arms[0]: look}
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

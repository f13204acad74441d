"""What a careful statistician would want to look into before passing a decision on."""

from collections.abc import Iterator, Mapping

import numpy as np

from trialsim.contract.data import SurvivalData
from trialsim.contract.errors import listed
from trialsim.contract.hidden_columns import scan_log
from trialsim.contract.repeated_data import CountData
from trialsim.engine.real_trial import HeldLook
from trialsim.engine.setup import counted_at
from trialsim.live.calendar import When
from trialsim.live.data import TrialData, provenance_of
from trialsim.live.record import Record, next_look
from trialsim.live.replay import ReplayedLook
from trialsim.scenario.compiled_design import CompiledDesign


def remarks(
    design: CompiledDesign,
    data: TrialData,
    replay: ReplayedLook,
    before: list[Record],
    held: tuple[HeldLook, ...],
    acted: Mapping[int, When],
) -> Iterator[str]:
    plan, number = replay.plan, replay.row["look"]
    if number not in replay.due:
        yield f"Look {number} was planned for {plan.look(number).trigger}, which is not reached."
    if (later := max(replay.due, default=0)) > number:
        yield f"These data already have what look {later} waits for: {plan.look(later).trigger}."
    if skipped := range(next_look(plan, before), number):
        yield f"No record was given of look {listed(skipped)}, which is taken as not held."
    if before:
        last = before[-1]
        if len(data) < last["data"]["patients"]:
            yield f"These data have fewer patients than look {last['look']} had."
        if _events_as_counted_at(last, data, replay) < (last["events"] or 0):
            yield (
                f"These data have fewer events than the {last['events']:,} that look "
                f"{last['look']} counted."
            )
        for label, arm in provenance_of(data).arms.items():
            if (was := last["data"]["arms"].get(label, arm)) != arm:
                yield (
                    f"The file's '{label}' is {arm} now, and was {was} at look {last['look']}. "
                    "Unless the arms were recoded, correct --control or --arm."
                )
        changes = last["action"] == "advance" or any(a["actions"] for a in last["answers"].values())
        if changes and last["look"] not in acted:
            when = provenance_of(data).calendar.told(held[-1].acted or 0.0)
            yield (
                f"The sponsor is taken to have acted on look {last['look']} at {when}, after the "
                "scenario's delays. --acted sets that."
            )
    if not data.blinded:
        counts = dict(
            zip(plan.arms, np.bincount(data.cut.arm, minlength=len(plan.arms)), strict=True)
        )
        ever = {arm for allocation in plan.allocations for arm in allocation.weights}
        yield from (
            f"The arm {arm} is open, and has no patients."
            for arm in plan.open_arms
            if not counts[arm]
        )
        yield from (
            f"The arm {arm} has patients, and was never opened."
            for arm in plan.arms
            if counts[arm] and arm not in ever
        )
    scanned = any(each.scans for each in design.operations)
    for name, endpoint in plan.endpoints.items():
        if scanned and endpoint.read == "scan" and scan_log(data.cut[name]) is None:
            yield (
                f"The data do not give the last event-free scan of {name}, so its events are "
                "dated when they were found. That biases a rule that models the hazard. Name "
                f"the column with --column {name}.last_free=NAME."
            )
    if not data.dropout_known:
        yield (
            "The data do not say who has dropped out, so a rule that predicts takes those "
            "who are censored to be in follow-up. --lost-after changes that."
        )


def _events_as_counted_at(earlier: Record, data: TrialData, replay: ReplayedLook) -> int:
    """On an earlier look's endpoint and patients, who may be in arms that have since closed."""
    plan, look = replay.plan, replay.plan.look(earlier["look"])
    measured = data.cut[counted_at(look, plan.endpoints)]
    counted = measured.event if isinstance(measured, SurvivalData) else measured.value == 1
    if isinstance(measured, CountData):
        counted = measured.count > 0
    if not data.blinded:
        before = [each for each in plan.allocations if each.since < earlier["cutoff"]]
        arms = (before or plan.allocations[:1])[-1].weights
        counted = counted & np.array([arm in arms for arm in plan.arms])[data.cut.arm]
    if replay.look is not None:
        counted = counted & (replay.look.everyone.stage >= plan.stages[look.stage].analysed.start)
    if isinstance(measured, CountData):
        return int(measured.count[counted].sum())
    return int(np.count_nonzero(counted))

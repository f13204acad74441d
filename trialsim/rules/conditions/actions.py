"""What a file says is to be done at a look."""

from typing import Any, Literal

import attrs

from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.contract.plan import Plan
from trialsim.contract.triggers import walk
from trialsim.contract.units import ArmName, Months, ScaledCount, ScaledSize, StratumName


@attrs.frozen(kw_only=True)
class Actions:
    """`events`, `readings` and `month` change the trigger of `look`, or of the stage's last."""

    stop: Literal["futility", "inconclusive"] | None = None
    advance: bool = False
    drop: tuple[ArmName, ...] = ()
    restrict: tuple[StratumName, ...] = ()
    close_accrual: bool = False
    pause: Months | None = None
    patients: ScaledSize | None = None  # the stage's new ones, in all
    events: ScaledCount | None = None
    readings: ScaledCount | None = None
    month: Months | None = None
    look: str | None = None  # by name or number

    def __attrs_post_init__(self) -> None:
        if self.stop and self.advance:
            raise ScenarioError("a trial cannot both stop and advance. Remove one.")
        if self.look is not None and not new_targets(self):
            raise ScenarioError("this needs events, readings or month beside it.", at=("look",))

    def __str__(self) -> str:
        told = {
            f"stops, with {self.stop}": self.stop,
            "starts the next stage": self.advance,
            f"drops {listed(self.drop)}": self.drop,
            f"restricts entry to {listed(self.restrict)}": self.restrict,
            "closes accrual": self.close_accrual,
            f"pauses accrual for {self.pause or 0:.3g} months": self.pause,
            f"sets the stage's patients to {self.patients}": self.patients is not None,
        }
        look = "the stage's last look" if self.look is None else f"look {self.look}"
        targets = [f"sets the {k} of {look} to {v:g}" for k, v in new_targets(self).items()]
        return listed(
            [*(words for words, is_done in told.items() if is_done), *targets] or ["goes on"]
        )


def new_targets(actions: Actions) -> dict[str, Any]:
    targets = {"events": actions.events, "readings": actions.readings, "month": actions.month}
    return {key: target for key, target in targets.items() if target is not None}


def _look_number(actions: Actions, plan: Plan) -> int | None:
    if actions.look is None:
        return None
    known = {
        str(key): look.number for look in plan.looks for key in (look.name, look.number) if key
    }
    if actions.look not in known:
        raise ScenarioError(unknown("look", actions.look, known), at=("look",))
    return known[actions.look]


def check_actions(actions: Actions, plan: Plan) -> None:
    if plan.arms[0] in actions.drop:
        raise ScenarioError("the control cannot be dropped. Name other arms.", at=("drop",))
    for asked in map(plan.look, plan.asked):
        advances = actions.advance or asked.ends_stage
        stage = min(asked.stage + 1, len(plan.stages) - 1) if advances else asked.stage
        look = plan.look(_look_number(actions, plan) or plan.last_look(stage).number)
        for key in new_targets(actions):
            held = sum(getattr(part, key) is not None for _, part in walk(look.trigger))
            if look.number <= asked.number or held != 1:
                raise ScenarioError(
                    f"look {look.number} is at {look.trigger}. Name a look after look "
                    f"{asked.number} whose trigger has the key {key} exactly once.",
                    at=(key,),
                )


def decision_to(actions: Actions, values: dict[str, Any], plan: Plan) -> Decision:
    verdict = actions.stop or ("advance" if actions.advance else "proceed")
    decision: Decision = getattr(Decision, verdict)(**values).drop(*actions.drop)
    if actions.restrict:
        decision = decision.restrict(*actions.restrict)
    if actions.patients is not None or new_targets(actions):
        number = _look_number(actions, plan)
        decision = decision.resize(patients=actions.patients, look=number, **new_targets(actions))
    if actions.pause:
        decision = decision.pause(months=actions.pause)
    return decision.close_accrual() if actions.close_accrual else decision

"""What the trace says of a rule's answer and of the sponsor's actions."""

import math

from trialsim.contract.decision import Decision
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import listed
from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan
from trialsim.engine.status import Status

NO_CHANGE = "the trial goes on"


def answer(rule: str, decision: Decision, is_final: bool) -> str:
    numbers = ", ".join(
        f"{key} = {value:.4g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in decision.values.items()
        if value is not None
    )
    verdict = decision.verdict + ("" if decision.binding or is_final else " (non-binding)")
    parts = [f"{rule}: {verdict}" if rule else verdict, decision.reason, numbers]
    return "; ".join(part for part in parts if part)


def claim(made: Claim, plan: Plan) -> str:
    no_effect = kind_of(plan.endpoints[str(made.endpoint)]).no_effect
    if made.margin is not None and (made.margin != no_effect or len(plan.arms) == 1):
        wins = f"beats the margin of {made.margin:g}"
    else:
        wins = "beats the control" if len(plan.arms) > 1 else "succeeds"
    among = f", in {made.subgroup}" if made.subgroup else ""
    return f"{made.arm} {wins} on {made.endpoint}{among}"


def ending(status: Status) -> str:
    if status.outcome == status.verdict:
        return f"the program ends: {status.verdict}"
    if status.outcome != "success":
        required = listed(status.design.given.requires)
        return f"the program ends on this claim, and is inconclusive: success needs {required}"
    now = "what is left is futile" if status.verdict == "futility" else "nothing more is won"
    won = listed(claim(each, status.plan) for each in status.claims)
    return f"{now}, and the program ends in success by its claims so far: {won}"


def amendment(old: Plan, new: Plan, paused: float, resumes: float, now: float) -> str:
    """Accrual was to resume in the month `paused`, and will now do so in `resumes`."""
    paused, resumes, told = max(paused, now), max(resumes, now), []
    if new.stage > old.stage:
        told.append(f"stage {new.stages[new.stage].name} starts")
    if closed := [arm for arm in old.open_arms if arm not in new.open_arms]:
        told.append(f"{listed(closed)} dropped")
    if new.allocation != old.allocation:
        told.append("allocation " + ", ".join(f"{a} {w:.3g}" for a, w in new.allocation.items()))
    if new.closed_at is not None and old.closed_at is None:
        told.append("accrual closes")
    elif new.limit != old.limit:
        told.append(f"{new.limit} patients in all")
    for before, after in zip(old.looks, new.looks, strict=True):
        if before != after:
            told.append(f"look {after.number} now waits for {after.trigger}")
    if new.eligible != old.eligible:
        told.append(f"only {listed(new.eligible)} may enter")
    if resumes == math.inf and paused < math.inf:
        told.append("accrual is paused")
    elif resumes != paused:
        told.append(f"no accrual until month {resumes:.1f}" if resumes > now else "accrual resumes")
    return "; ".join(told) or NO_CHANGE

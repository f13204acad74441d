"""A rule that takes every action once. Its closed record holds a digest of this file."""

import attrs

import trialsim
from trialsim import Decision


@trialsim.register("every_action")
@attrs.frozen
class EveryAction:
    def decide(self, look):
        if look.number == 1:
            return Decision.proceed().drop("a").add("c").pause()
        if look.number == 2:
            amended = Decision.proceed().resume().restrict("high").resize(patients=200, events=110)
            return amended.allocate({"control": 1, "b": 2, "c": 2})
        if look.number == 3:
            return Decision.proceed().close_accrual()
        plan = look.plan
        return Decision.inconclusive(
            arms=" ".join(plan.open_arms),
            eligible=" ".join(plan.eligible),
            limit=plan.limit,
            weight=plan.allocation["b"],
            target=plan.look(4).target("events"),
            concurrent=len(look.concurrent("c").entry),
        )

"""Kits at each site, which a depot tops up. It is the pattern for an unblinded process."""

from collections import Counter, defaultdict
from collections.abc import Generator
from typing import Any, ClassVar, Literal

import attrs
import simpy

from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import Candidate, Trial
from trialsim.contract.units import Count, Months, Size

Steps = Generator[simpy.Event, Any, Any]


@attrs.frozen(kw_only=True)
class DrugSupply:
    """A site starts with `stock` kits of each arm, and each patient takes one.

    Kits that fall to `reorder_at` are topped up, which takes the time `shipping`. So that no arm is
    forced, a site that lacks any open arm's kit makes its candidates queue, or loses them.
    """

    stock: Count
    reorder_at: Size
    shipping: Months
    when_out: Literal["queue", "lose"] = "queue"
    unblinded: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if self.reorder_at >= self.stock:
            raise ScenarioError("this must be below stock. Lower it.", at=("reorder_at",))

    def run(self, env: simpy.Environment, trial: Trial) -> Steps:
        state = trial.state
        state.desks = defaultdict(lambda: simpy.Resource(env))  # one candidate at a time
        state.shelves = defaultdict(lambda: simpy.Container(env, init=self.stock))
        state.on_order, state.count = set(), Counter(found_out=0, lost=0, used=0, shipments=0)
        state.shipped = 0
        try:
            yield env.event()  # it never fires, so this waits for the trial's end
        finally:
            left = sum(shelf.level for shelf in state.shelves.values())
            delivered = self.stock * len(state.shelves) + state.shipped
            trial.record(**state.count, delivered=delivered, left=left)

    def admit(self, env: simpy.Environment, candidate: Candidate) -> Steps:
        state = candidate.trial.state
        shelves = [state.shelves[candidate.site, arm] for arm in candidate.trial.arms]
        if not all(shelf.level for shelf in shelves):
            state.count["found_out"] += 1
        turn = state.desks[candidate.site].request()
        yield turn
        for shelf in (each for each in shelves if not each.level):
            if self.when_out == "lose":
                state.count["lost"] += 1
                state.desks[candidate.site].release(turn)
                return False
            yield shelf.get(1)  # wait for a delivery, and leave the kit on its shelf
            yield shelf.put(1)
        env.process(self._dispense(env, candidate, turn))

    def _dispense(self, env: simpy.Environment, candidate: Candidate, turn: Any) -> Steps:
        state = candidate.trial.state
        if (yield candidate.randomised):
            shelf = state.shelves[candidate.site, candidate.arm]
            state.count["used"] += 1
            yield shelf.get(1)
            if shelf.level <= self.reorder_at and shelf not in state.on_order:
                state.on_order.add(shelf)
                env.process(self._top_up(env, state, shelf))
        state.desks[candidate.site].release(turn)

    def _top_up(self, env: simpy.Environment, state: Any, shelf: simpy.Container) -> Steps:
        while shelf.level <= self.reorder_at:
            kits = self.stock - shelf.level
            yield env.timeout(self.shipping)
            shelf.put(kits)
            state.shipped += kits
            state.count["shipments"] += 1
        state.on_order.remove(shelf)

    def describe(self, plan: Plan) -> str:
        then = "queues" if self.when_out == "queue" else "is lost"
        return (
            f"each site stocks {self.stock} kits of each arm, and at {self.reorder_at} orders "
            f"more, which take {self.shipping:.3g} months; a candidate who finds one arm out {then}"
        )

"""Work that is the same for every replicate of a design under a truth."""

from typing import Literal

import attrs

from trialsim.engine.randomness import Randomness
from trialsim.engine.visits import timetable
from trialsim.scenario.protocol import Protocol
from trialsim.scenario.truth import World

# Which stops a run obeys. "none" lets every trial reach its last look, to see when looks fall.
Obey = Literal["all", "binding", "none"]


class Setup:
    def __init__(self, protocol: Protocol, world: World, truth: str, seed: int, obey: Obey) -> None:
        self.protocol, self.world, self.obey = protocol, world, obey
        self.randomness = Randomness(seed, truth)
        plan, stages = protocol.plan, protocol.operations
        self.seat_plans = [attrs.evolve(plan, asked=seat.asked) for seat in protocol.seats]
        self.timetables = {
            "scan": timetable([operations.scans for operations in stages], plan.arms),
            "contact": timetable([operations.contacts for operations in stages], plan.arms),
        }

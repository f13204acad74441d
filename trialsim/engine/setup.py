"""Work that is the same for every replicate of a design under a truth."""

from typing import Literal

import attrs

from trialsim.contract.triggers import counts_outcomes
from trialsim.engine.randomness import Randomness
from trialsim.engine.visits import timetable
from trialsim.scenario.fields import given
from trialsim.scenario.pace import restart_delay
from trialsim.scenario.protocol import Protocol
from trialsim.scenario.truth import World

# Which stops a run obeys. "none" lets every trial reach its last look, to see when looks fall.
Obey = Literal["all", "binding", "none"]


class Setup:
    def __init__(self, protocol: Protocol, world: World, truth: str, seed: int, obey: Obey) -> None:
        self.protocol, self.world, self.truth, self.obey = protocol, world, truth, obey
        self.randomness = Randomness(seed, truth)
        plan, stages = protocol.plan, protocol.operations
        self.seat_plans = [attrs.evolve(plan, asked=seat.asked) for seat in protocol.seats]
        keys = (self.randomness.key("rule", seat.name) for seat in protocol.seats)
        self.seat_keys = [low | high << 64 for low, high in keys]
        tables = {
            "scan": timetable([operations.scans for operations in stages], plan.arms),
            "contact": timetable([operations.contacts for operations in stages], plan.arms),
        }
        self.timetables = {read: table for read, table in tables.items() if table is not None}
        # Death comes first, because an endpoint that includes it learns of it from there.
        self.endpoints = sorted(plan.endpoints.items(), key=lambda each: bool(each[1].includes))
        self.counts_outcomes = [  # whether any of a stage's looks does
            any(counts_outcomes(look.trigger) for look in plan.looks if look.stage == stage)
            for stage in range(len(stages))
        ]
        # In each stage: the operations that a later stage gave, and that stage's name as a prefix.
        self.listed_by: list[dict[str, str]] = [{}]
        for stage in protocol.design.all_stages[1:]:
            own = dict.fromkeys(given(stage.operations), f"{stage.name}.")
            self.listed_by.append(self.listed_by[-1] | own)
        self.restart_delays = [restart_delay(operations) for operations in stages]
        self.has_sites = not all(supply.is_pool for supply in protocol.supplies)
        self.opening_looks = {supply.look for supply in protocol.supplies if supply.look}
        self.has_comma_in_arm = any(", " in arm for arm in plan.arms[1:])

"""A design's stages, arms and looks as plain data, from which its diagram is drawn."""

from typing import Any

from trialsim.engine.rows import Row
from trialsim.scenario.compiled_design import CompiledDesign


def outline(design: CompiledDesign, held: list[Row]) -> list[dict[str, Any]]:
    """A row for each stage. The looks that were `held` in some trials show which arms stay open."""
    plan, stages = design.plan, []
    weights = plan.allocation
    for s, stage in enumerate(plan.stages):
        weights = stage.allocation or weights
        looks = [look for look in plan.looks if look.stage == s]
        seen = {f", {row['open_arms']}, " for row in held if row["stage"] == stage.name}
        arms = {}
        for arm in plan.arms:
            is_open = [f", {arm}, " in each for each in seen] or [bool(weights.get(arm))]
            if any(is_open) or weights.get(arm):
                arms[arm] = all(is_open)
        stages.append(
            {
                "name": stage.name if design.given.stages else None,
                "patients": stage.patients,
                "white_space": stage.white_space,
                "is_new_trial": 0 < stage.analysed.start == s,
                "arms": arms,  # whether each is open throughout
                "looks": [
                    {
                        "number": look.number,
                        "name": look.name,
                        "trigger": str(look.trigger),
                        "blinded": look.blinded,
                    }
                    for look in looks
                ],
            }
        )
    return stages

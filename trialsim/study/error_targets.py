"""What a design's chance of a false claim is meant to stay within."""

from typing import Any

from trialsim.scenario.budgets import budgets, total_alpha
from trialsim.scenario.compiled_design import CompiledDesign


def error_target(design: CompiledDesign) -> dict[str, Any]:
    """Its `target_error`, or else its rules' alpha in all, if each claim has one.

    Co-primary endpoints each get the whole alpha, which then bounds only a false success.
    """
    found, target = budgets(design), design.given.target_error
    total = total_alpha(design, found)
    is_covered = design.all_declared and all(each.alpha for each in design.hypotheses)
    if target is None and found and is_covered:
        target = round(total, 12)
    together = len(design.given.requires) > 1 and total < sum(each.alpha for each in found) - 1e-12
    return {"target": target, "of": "success" if together else "false_claim"}

"""Notes on what only simulated trials show: looks that are mostly out of reach, or overtaken."""

import itertools
from collections import Counter
from collections.abc import Iterator

from trialsim.contract.plan import Plan
from trialsim.engine.rows import Row
from trialsim.scenario.look_order import always_overtakes, may_overtake

_FEWEST_TRIALS = 10


def out_of_reach(design: str, truth: str, trials: list[Row]) -> Iterator[str]:
    """Warns of a last look that most trials never reach, since their power can look plausible."""
    short = sum("out_of_reach" in (row["flag"] or "") for row in trials)
    if 2 * short > len(trials) >= _FEWEST_TRIALS:
        yield (
            f"under {truth}, most trials of design '{design}' never reach a stage's last "
            "look, and wait until nobody can add to it. Check its counts against the "
            "patients, sites and follow-up, with `trialsim check`."
        )


def overtaken(design: str, truth: str, plan: Plan, looks: list[Row]) -> Iterator[str]:
    """`looks` are the rows of one design under one truth."""
    held: dict[int, set[int]] = {}
    for row in looks:
        held.setdefault(row["replicate"], set()).add(row["look"])
    reached = Counter(number for numbers in held.values() for number in numbers)
    for look, later in itertools.pairwise(plan.looks):
        # One that is always overtaken has had its note when the scenario was read.
        certain = always_overtakes(later.trigger, look.trigger)
        if look.ends_stage or certain or not may_overtake(later.trigger, look.trigger):
            continue
        skipped = sum(later.number in each and look.number not in each for each in held.values())
        if 2 * skipped > skipped + reached[look.number] >= _FEWEST_TRIALS:
            yield (
                f"under {truth}, look {later.number} of design '{design}' overtakes look "
                f"{look.number} in most trials, so that look {look.number} is skipped. To hold "
                f"both, put the trigger of look {later.number} in an all, beside "
                "{wait: 0, after: previous_look}."
            )

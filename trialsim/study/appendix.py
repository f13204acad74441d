"""What a report needs beyond the tables, and can get only while the plugins are at hand.

It comes from running the first replicates again, at the scenario's own values if it has a sweep.
"""

from typing import Any

import attrs

from trialsim import activity
from trialsim.engine.rows import Row
from trialsim.scenario.compiled import compiled
from trialsim.scenario.notes import notes
from trialsim.scenario.sweeps import at_point
from trialsim.study import check, prospects
from trialsim.study.batch import Batch
from trialsim.study.decision_table import decision_table
from trialsim.study.listener import Listener
from trialsim.study.outline import outline
from trialsim.study.timelines import levers
from trialsim.study.timelines.time_split import Tally
from trialsim.study.timelines.trace import course_of, replayed

MOST_REPLICATES = 500
_PATHS = 25  # trials whose path is drawn against the bounds
_EXAMPLES = 2  # for each design under each truth, with different endings
_TORNADO_SHARE = 10  # a tornado has some twenty settings, so it runs one replicate in so many

Appendix = dict[str, Any]


@activity.doing("Adding what the report needs, from the first replicates")
def make_appendix(swept: Batch, replicates: int) -> Appendix:
    scenario = at_point(swept.scenario, {})
    batch = Batch(scenario, attrs.evolve(swept.job, also_ignoring=False))
    replicates = min(replicates, MOST_REPLICATES)
    listeners = {
        cell.design: Listener(compiled(scenario).designs[cell.design]) for cell in batch.cells
    }
    examples, tallies = [], [Tally(cell) for cell in batch.cells]
    followed: list[Row] = []
    for cell, tally in zip(batch.cells, tallies, strict=True):
        listener, courses = listeners[cell.design], []
        endings: dict[tuple[str, int], list[int]] = {}
        for replicate in range(replicates):
            trial = batch.trial(cell, replicate, listener=listener.hear(cell.truth, replicate))
            tally.add(course := course_of(trial))
            if replicate < prospects.TRIALS:
                courses.append(course)
            row = course.result
            listener.looks += course.looks
            endings.setdefault((row["outcome"], row["last_look"]), []).append(replicate)
        followed += prospects.prospects(listener.design, cell.truth, courses)
        for (outcome, look), which in sorted(endings.items(), key=lambda e: -len(e[1]))[:_EXAMPLES]:
            log = replayed(batch, cell, which[0]).text()
            share = len(which) / replicates
            examples.append(
                {
                    **cell._asdict(),
                    "replicate": which[0],
                    "outcome": outcome,
                    "look": look,
                    "share": share,
                    "log": log,
                }
            )
    slowest = levers.slowest_truth(tallies)
    few = max(replicates // _TORNADO_SHARE, 2)
    return {
        "replicates": replicates,
        "words": check.in_words(scenario, designs=list(listeners)),
        "notes": [
            note.split(": ", 1)[-1] if compiled(scenario).source else note
            for note in notes(scenario)
        ],
        "decisions": [
            row
            for each in listeners.values()
            for row in decision_table(each, replicates, scenario.start)
        ],
        "paths": [row for each in listeners.values() for row in each.paths(_PATHS)],
        "outlines": [
            {"design": name, "stages": outline(each.design, each.looks)}
            for name, each in listeners.items()
        ],
        "prospects": followed,
        "examples": examples,
        "split": [tally.split() for tally in tallies],
        "fans": [row for tally in tallies for row in tally.fans()],
        "tornado": levers.tornado(batch, slowest, few, levers.CHANGE),
    }

"""Tells of the trials in which a plugin failed, in a run that went on."""

import attrs

from trialsim.contract.errors import PluginError
from trialsim.engine.trial import PLUGIN_ERROR
from trialsim.study.batch import Batch, Cell
from trialsim.study.cells import Blocks


def failures(batch: Batch, trials: Blocks) -> str | None:
    """How many failed, and the error of the first, which is run again for it."""
    count, total, first = 0, 0, None
    for block in trials():
        flags = block["flag"].dropna().unique()
        failed = block[block["flag"].isin([f for f in flags if PLUGIN_ERROR in f.split(", ")])]
        count, total = count + len(failed), total + len(block)
        if first is None and len(failed):
            first = failed.iloc[0]
    if first is None:
        return None
    told = (
        f"a plugin failed in {count:,} of {total:,} trials. They have the flag {PLUGIN_ERROR}, and "
        "count in every figure as they stood then, so mend it before you quote any."
    )
    cell = Cell(int(first.get("point", 0)), first["design"], first["truth"])
    raising = Batch(batch.scenario, attrs.evolve(batch.job, flags_errors=False))
    try:
        raising.trial(cell, int(first["replicate"]))
    except PluginError as error:
        return f"{told} The first:\n{error}"
    return f"{told} The first, replicate {first['replicate']}, did not fail when it was run again."

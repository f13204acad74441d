"""What a user must be told of a tuned design, whether or not they print it."""

import warnings
from collections.abc import Iterable, Iterator

from trialsim.contract.errors import ScenarioWarning
from trialsim.scenario.budgets import total_alpha
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario


class Caution(ScenarioWarning):
    """The printed result repeats it, so a command that prints that leaves this out."""


def warned(cautions: Iterable[str], stacklevel: int) -> list[str]:
    """Warns of each, and gives their lines for the printed result."""
    lines = []
    for caution in cautions:
        warnings.warn(caution, Caution, stacklevel=stacklevel + 1)
        lines.append(f"Warning: {caution}")
    return lines


def raised_alpha(original: Scenario, tuned: Scenario) -> Iterator[str]:
    """A size or a cut-off can move an exact test's alpha, and more alpha always buys power."""
    for name, design in compiled(original).designs.items():
        before, after = total_alpha(design), total_alpha(compiled(tuned).designs[name])
        if before and after > before * (1 + 1e-9):
            shown = next(d for d in range(3, 17) if f"{before:.{d}g}" != f"{after:.{d}g}")
            yield (
                f"design '{name}' now declares a one-sided alpha of {after:.{shown}g}, up from "
                f"{before:.{shown}g}. If that is too much, tighten its rule and tune again."
            )

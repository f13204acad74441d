"""A figure beside its reference, and the tables that a section is made of."""

import math
from typing import NamedTuple


class Figure(NamedTuple):
    case: str
    name: str
    reference: float | None  # None for a figure of our own, with nothing to set beside it
    obtained: float
    error: float = 0.0  # Monte Carlo: combined against another simulation, else our own
    tolerance: float | None = None  # None reports the figure without judging it
    at_most: bool = False  # the reference is a limit, not a value to match
    at_least: bool = False

    @property
    def difference(self):
        return self.obtained - self.reference

    @property
    def judged(self):
        return self.reference is not None and self.tolerance is not None

    @property
    def agrees(self):
        return self.agrees_within(0)

    def agrees_within(self, errors):
        """Tolerances are meant for long runs, so a short one adds errors of its own."""
        if not self.judged:
            return not math.isnan(self.obtained)
        allowed = self.tolerance + errors * self.error
        low_enough = self.at_least or self.difference <= allowed
        return low_enough and (self.at_most or self.difference >= -allowed)


class Table(NamedTuple):
    title: str
    method: str  # a sentence or two: the source, the replicates and the tolerance
    figures: list[Figure]

    def markdown(self):
        judged = [each for each in self.figures if each.judged]
        count = f" {sum(each.agrees for each in judged)} of {len(judged)} figures agree."
        lines = [
            f"## {self.title}\n\n{self.method}{count * bool(judged)}\n",
            "| Case | Figure | Reference | Obtained | Difference | Error | Agrees |",
            "|---|---|--:|--:|--:|--:|---|",
        ]
        for before, each in zip([None, *self.figures], self.figures, strict=False):
            case = "" if before and before.case == each.case else each.case
            lines.append(f"| {' | '.join([case, each.name, *_cells(each)])} |")
        return "\n".join(lines)


def _cells(figure):
    size = abs(figure.obtained if figure.reference is None else figure.reference)
    form = ".2f" if size >= 10 else ".2e" if 0 < size < 1e-3 else ".4f"
    obtained, error = f"{figure.obtained:{form}}", f"{figure.error:{form}}" * bool(figure.error)
    if figure.reference is None:
        return ["", obtained, "", error, ""]
    limit = "≤ " * figure.at_most + "≥ " * figure.at_least
    verdict = ("yes" if figure.agrees else "**no**") * figure.judged
    reference, difference = f"{limit}{figure.reference:{form}}", f"{figure.difference:+{form}}"
    return [reference, obtained, difference, error, verdict]


def share(case, name, expected, happened, **limit):
    """How often something happened, within four Monte Carlo errors of its known chance."""
    error = math.sqrt(expected * (1 - expected) / len(happened))
    return Figure(case, name, expected, happened.mean(), error, 4 * error, **limit)


def scaled(replicates, effort):
    return max(2, round(replicates * effort))

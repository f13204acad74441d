"""A figure beside its reference, the one rule that judges it, and the tables of a page."""

import math
from typing import Literal, NamedTuple

import numpy as np

ERRORS = 4  # Monte Carlo standard errors by which a figure may miss
HEADER = "| Case | Figure | Reference | Obtained | Difference | Error | Allowed | Agrees |"
FITTED = " (fitted)"  # ends the name of a published figure to which an input was fitted


class Figure(NamedTuple):
    case: str
    name: str
    reference: float | None  # None for a figure of our own, with nothing to set beside it
    obtained: float
    error: float = 0.0  # Monte Carlo: of the difference if there is a reference, else our own
    precision: float = 0.0  # the reference's rounding, or a calculation's stated accuracy
    at_most: bool = False  # the reference is a limit, not a value to match
    at_least: bool = False
    contrast: bool = False  # it is meant to differ from the reference, so it has no verdict

    @property
    def difference(self):
        return self.obtained - self.reference

    @property
    def tolerance(self):
        return ERRORS * self.error + self.precision

    @property
    def judged(self):
        return self.reference is not None and not self.contrast

    @property
    def agrees(self):
        if not self.judged:
            return not math.isnan(self.obtained)
        low_enough = self.at_least or self.difference <= self.tolerance
        return low_enough and (self.at_most or self.difference >= -self.tolerance)


class Table(NamedTuple):
    """A `check` must agree. `published` figures are counted in the index, misses and all. A
    `reading` may miss too, and is not counted: another reading of a paper, or a known excess.
    """

    title: str
    method: str  # a sentence or two: the source and the replicates
    figures: list[Figure]
    kind: Literal["check", "published", "reading"] = "check"

    def markdown(self):
        judged = [each for each in self.figures if each.judged]
        assert self.kind == "check" or judged == self.figures, "a published figure needs a verdict"
        agreeing, what = sum(each.agrees for each in judged), "figures"
        what = "published figures" if self.kind == "published" else what
        count = f" {agreeing} of {len(judged)} {what} agree." if judged else ""
        lines = [f"## {self.title}\n\n{self.method}{count}\n"]
        lines += [HEADER, "|---|---|--:|--:|--:|--:|--:|---|"] if self.figures else []
        for before, each in zip([None, *self.figures], self.figures, strict=False):
            case = "" if before and before.case == each.case else each.case
            lines.append(f"| {' | '.join([case, each.name, *_cells(each)])} |")
        return "\n".join(lines)


def _cells(figure):
    size = abs(figure.obtained if figure.reference is None else figure.reference)
    form = ".2f" if size >= 10 else ".2e" if 0 < size < 1e-3 else ".4f"
    obtained, error = f"{figure.obtained:{form}}", f"{figure.error:.2g}" if figure.error else ""
    if figure.reference is None:
        return ["", obtained, "", error, "", ""]
    limit = "≤ " if figure.at_most else "≥ " if figure.at_least else ""
    cells = [f"{limit}{figure.reference:{form}}", obtained, f"{figure.difference:+{form}}", error]
    if not figure.judged:
        return [*cells, "", ""]
    return [*cells, f"{figure.tolerance:.2g}", "yes" if figure.agrees else "**no**"]


def share(case, name, expected, happened, **more):
    """How often something happened, beside its known chance."""
    error = math.sqrt(expected * (1 - expected) / len(happened))
    return Figure(case, name, expected, happened.mean(), error, **more)


def mean(case, name, values, reference=None, *, theirs=math.inf, their_spread=0.0, **more):
    """Beside a known value, or one that was simulated in `theirs` trials.

    The larger of the two spreads counts, since a short run may never meet a rare outcome.
    """
    values = np.asarray(values)
    if values.dtype == bool and reference is not None:
        their_spread = math.sqrt(reference * (1 - reference))
    spread = max(float(values.astype(float).std(ddof=1)), their_spread)
    error = spread * math.sqrt(1 / len(values) + 1 / theirs)
    return Figure(case, name, reference, float(values.astype(float).mean()), error, **more)


def two_runs(case, name, theirs, ours):
    """The means of the reference's trials and of ours."""
    theirs = np.asarray(theirs)
    return mean(case, name, ours, theirs.mean(), theirs=len(theirs), their_spread=theirs.std())


def exceeds(case, name, limit, value, error):
    """To show that something is above a limit takes more than being near it."""
    return Figure(case, f"{name}, lower 95% limit", limit, value - 1.96 * error, at_least=True)


def furthest(case, name, expected, obtained, precision):
    """Of several exact figures, the one that is furthest from its reference. None is infinite."""
    pairs = zip(np.ravel(expected).tolist(), np.ravel(obtained).tolist(), strict=True)
    pairs = [(one, other) for one, other in pairs if not (one is None and math.isinf(other))]
    pairs = [(math.inf if one is None else one, other) for one, other in pairs]
    if pairs:
        one, other = pairs[np.argmax([abs(one - other) for one, other in pairs])]  # NaN first
        yield Figure(case, name, one, other, precision=precision)


def about(value):
    """The precision of a figure that its source gives only roughly."""
    return 0.05 * abs(value)


def scaled(replicates, effort):
    return max(2, round(replicates * effort))

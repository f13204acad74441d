"""Finds the worst of a design's nulls by successive halving, and measures it afresh."""

import contextlib
import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import attrs

from trialsim.contract.hypotheses import Claim
from trialsim.scenario.scenario import edited
from trialsim.scenario.unstructure import unstructure
from trialsim.study import tables
from trialsim.study.audit.ledger import Ledger, Marks
from trialsim.study.audit.nulls import Null, Nulls
from trialsim.study.audit.questions import with_margin
from trialsim.study.batch import Batch, Job
from trialsim.study.claims import ABOUT
from trialsim.study.simulate import chunks_of
from trialsim.study.workers import Workers

# A truth's name keys its random numbers. So all nulls are screened on the same patients, which
# makes their differences precise, and the worst is measured on others.
SCREENED, MEASURED = "screened_null", "worst_null"
FALSE, UNJUDGED, FLAG = "false", "unjudged", "flag "
_KEEPS_ONE_IN = 4


class Round(NamedTuple):
    nulls: int
    replicates: int  # that each has had by its end


def rounds(nulls: int, replicates: int, alpha: float) -> list[Round]:
    """Each round shares `replicates` new trials among its nulls, and at least doubles theirs.

    However many nulls there are, each first gets enough trials to expect some five false claims.
    """
    found, done = [], 0
    least = math.ceil(max(replicates / 50, min(5 / alpha, replicates / 10)))
    while nulls > 1:
        done += max(replicates // nulls, done, least)
        found.append(Round(nulls, done))
        nulls = math.ceil(nulls / _KEEPS_ONE_IN)
    return found


class Screened(NamedTuple):
    null: Null
    replicates: int
    errors: int


@attrs.define(kw_only=True)
class NullScreening:
    nulls: Nulls
    replicates: int
    alpha: float
    seed: int
    team: Workers
    ledger: Ledger
    measures: bool = True  # whether the worst null is then measured on fresh trials
    _keys: dict[tuple[str, str], str] = attrs.field(factory=dict, init=False)

    @property
    def rounds(self) -> list[Round]:
        return rounds(len(self.nulls.built), self.replicates, self.alpha)

    @property
    def trials(self) -> int:
        total = done = 0
        for count, replicates in self.rounds:
            total, done = total + count * (replicates - done), replicates
        if self.measures and self.nulls.built:
            total += self.replicates
        return total

    def stored_trials(self) -> int:
        """How many of its trials the ledger holds. After an audit of another size it is rough."""
        most = {
            SCREENED: max([0, *(each.replicates for each in self.rounds)]),
            MEASURED: self.replicates,
        }
        held = (
            min(self.ledger.done(self._key(null, truth)), limit)
            for null in self.nulls.built
            for truth, limit in most.items()
        )
        return min(sum(held), self.trials)

    def ranked(self, advance: Callable[[int], None]) -> list[Screened]:
        """The worst first. Of nulls that tie, the plainer goes on."""
        left = [Screened(null, 0, 0) for null in self.nulls.built]
        place = {null.name: i for i, null in enumerate(self.nulls.built)}
        out: list[Screened] = []
        for count, replicates in self.rounds:
            left, out = left[:count], left[count:] + out
            tried = [each.null for each in left]
            self._run(tried, SCREENED, replicates, advance)
            left = [self._screened(null, replicates) for null in tried]
            left.sort(key=lambda each: (-each.errors, place[each.null.name]))
        return left + out

    def measured(self, null: Null, advance: Callable[[int], None]) -> Marks:
        self._run([null], MEASURED, self.replicates, advance)
        return self.ledger.marks(self._key(null, MEASURED), self.replicates)

    def batch(self, nulls: Sequence[Null], truth: str) -> Batch:
        """An ordinary sweep, with a point for each null."""
        design = self.nulls.design
        scenario = self.nulls.scenario_of({truth: nulls[0].truth}, nulls[0].design)
        path = "designs.*" if len(scenario.designs) == 1 else f"designs.{design}"
        grid = {f"truths.{truth}": [null.truth for null in nulls]}
        if any(null.design is not self.nulls.scenario.designs[design] for null in nulls):
            grid[path] = [null.design for null in nulls]
        job = Job(seed=self.seed, obey="binding", designs=(design,))
        return Batch(edited(scenario, {("sweep",): (grid,)}), job)

    def _screened(self, null: Null, replicates: int) -> Screened:
        marks = self.ledger.marks(self._key(null, SCREENED), replicates)
        return Screened(null, replicates, len(marks.get(FALSE, ())) + len(marks.get(UNJUDGED, ())))

    def _key(self, null: Null, truth: str) -> str:
        if (null.name, truth) not in self._keys:
            text = json.dumps(unstructure([null.truth, null.design], strict=False))
            digest = hashlib.sha256(text.encode()).hexdigest()[:16]
            self._keys[null.name, truth] = f"{self.nulls.design} {truth} {digest}"
        return self._keys[null.name, truth]

    def _run(
        self, nulls: list[Null], truth: str, replicates: int, advance: Callable[[int], None]
    ) -> None:
        by_start: dict[int, list[Null]] = defaultdict(list)
        for null in nulls:
            by_start[self.ledger.done(self._key(null, truth))].append(null)
        for start, group in by_start.items():
            if start >= replicates:
                continue
            chunks = chunks_of(range(start, replicates), len(group), self.team.count)
            running = self.team.run(self.batch(group, truth), chunks, replicates - start)
            with contextlib.closing(running) as finished:
                for chunk, made in finished:
                    marks: list[Marks] = [defaultdict(list) for _ in group]
                    for point, replicate, mark in self._marks(made, truth):
                        marks[point][mark].append(replicate)
                    keys = (self._key(null, truth) for null in group)
                    self.ledger.add(dict(zip(keys, marks, strict=True)), chunk.stop)
                    advance(len(chunk) * len(group))

    def _marks(self, made: tables.Tables, truth: str) -> Iterator[tuple[int, int, str]]:
        by_trial: dict[tuple[int, int], dict[Claim, bool | None]] = defaultdict(dict)
        for row in made["claims"].select(["point", "replicate", "false", *ABOUT]).to_pylist():
            claim = with_margin(Claim(*(row[key] for key in ABOUT)), self.nulls.questions.plan)
            by_trial[row["point"], row["replicate"]][claim] = row["false"]
        foreseen = set(self.nulls.questions.claims)
        for trial, claims in by_trial.items():
            counted = self._counted(claims)
            if any(claims[each] for each in counted):
                yield *trial, FALSE
            # An unforeseen claim had no null built for it, so its being true here proves nothing.
            elif any(claims[each] is None or each not in foreseen for each in counted):
                yield *trial, UNJUDGED
        if truth == MEASURED:
            for row in made["trials"].select(["point", "replicate", "flag"]).to_pylist():
                for flag in row["flag"].split(", ") if row["flag"] else ():
                    yield row["point"], row["replicate"], FLAG + flag

    def _counted(self, claims: dict[Claim, bool | None]) -> list[Claim]:
        """A claim on one of several required endpoints stands only with claims on all of them."""
        required = set(self.nulls.scenario.designs[self.nulls.design].requires)
        return [
            claim
            for claim in claims
            if claim.endpoint not in required
            or required <= {other.endpoint for other in claims if other.arm == claim.arm}
        ]

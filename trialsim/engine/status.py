"""Where the trial stands: the plan in force, its stages and pauses, and what has been claimed."""

import math
from collections.abc import Iterator

import numpy as np

from trialsim.contract.decision import Verdict
from trialsim.contract.draws import Ints
from trialsim.contract.hypotheses import Claim
from trialsim.scenario.compiled_design import CompiledDesign, Supply

RULES = "rules"  # the owner of the pauses that rules make


class Status:
    """Every process reads it, and only the sponsor writes it."""

    verdict: Verdict | None = None  # set when the program ends
    dropped: frozenset[str] = frozenset()  # arms
    holds_abandoned = False  # nothing is left that could lift the `holds`

    def __init__(self, design: CompiledDesign, white_space: float) -> None:
        self.design = design
        self.plan, self.operations = design.plan, design.operations[0]  # those in force
        self.claims: list[Claim] = []
        self.paused_until = white_space
        self.holds: list[object] = []  # the owner of each pause that has no end set
        self.passed: dict[int, float] = {}  # when each look that sites wait for was over
        # For each stage begun:
        self.stage_starts = [0.0]
        self.accrual_starts = [white_space]
        self.first_rows = [0]  # of the patients who belong to it for analysis

    @property
    def resumes(self) -> float:
        """The month from which accrual is open, as far as pauses and white space go."""
        return math.inf if self.holds else self.paused_until

    @property
    def held_by_process(self) -> bool:
        """A user's process has paused accrual, and may yet lift that."""
        return not self.holds_abandoned and any(owner != RULES for owner in self.holds)

    @property
    def outcome(self) -> str:
        """Of the whole program. It need not be the last look's verdict, as claims add up."""
        if self.claims and self._has_all_required():
            return "success"
        return "futility" if self.verdict == "futility" else "inconclusive"

    def _has_all_required(self) -> bool:
        """Whether one arm has a claim on each endpoint that the design requires."""
        required = set(self.design.given.requires)
        return not required or any(
            required <= {each.endpoint for each in self.claims if each.arm == claim.arm}
            for claim in self.claims
        )

    def stages_of(self, patients: int) -> Ints:
        """The stage to which each of the first so many belongs, for analysis."""
        stage = np.zeros(patients, np.int64)
        for first in self.first_rows[1:]:
            stage[first:] += 1
        return stage

    def supplies(self) -> Iterator[tuple[Supply, float]]:
        """The pool or site groups that have begun and are not replaced, and when each began."""
        stage = len(self.stage_starts) - 1
        for supply in self.design.supplies:
            if supply.since <= stage < supply.until:
                if supply.stage is not None and supply.stage <= stage:
                    yield supply, self.stage_starts[supply.stage]
                elif supply.look in self.passed:
                    yield supply, max(self.passed[supply.look], self.stage_starts[supply.since])

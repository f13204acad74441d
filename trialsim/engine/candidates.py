"""The people who come forward. The i-th owns position i of every patient's random numbers."""

from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints, values
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.status import Status
from trialsim.engine.tables import Candidates
from trialsim.scenario.operations import MOST_CANDIDATES


class DrawnCandidates(NamedTuple):
    """Those who are still to come, before the rate of accrual has placed them in time."""

    point: Floats
    passes: Bools
    stratum: Ints
    takes: Floats | None  # months in screening

    def first(self, count: int) -> "DrawnCandidates":
        takes = None if self.takes is None else self.takes[:count]
        return DrawnCandidates(self.point[:count], self.passes[:count], self.stratum[:count], takes)

    def placed(self, arrives: Floats, site: Ints) -> Candidates:
        """Those who do arrive: the sources may run dry first."""
        arrived = len(arrives)
        point, passes, stratum, takes = self.first(arrived) if arrived < len(self.point) else self
        ready = arrives if takes is None else arrives + takes
        return Candidates(point, passes, stratum, arrives, ready, site)


def failure_share(status: Status, random: TrialRandomness) -> float:
    """The share of candidates who fail screening in the stage under way."""
    screening = status.operations.screening
    if screening is None:
        return 0.0
    return random.per_trial("screening.failure", screening.failure, status.plan.stage)


def draw_candidates(
    status: Status, random: TrialRandomness, past: Candidates, count: int, *, even: bool
) -> DrawnCandidates:
    """The next `count` after those in the past, who come evenly or as a Poisson process."""
    known, screening, strata = len(past.point), status.operations.screening, status.plan.strata
    total = known + count
    # With room for chance, since the limit is on the number that a scenario expects.
    if total > 2 * MOST_CANDIDATES:
        raise ScenarioError(
            f"so few candidates are admitted that over {MOST_CANDIDATES:,} would be screened. "
            "Check the share who fail screening, and the shares of the strata that may enter."
        )
    gaps = np.ones(count) if even else -np.log1p(-random.uniforms("arrival", total)[known:])
    if known:
        gaps[0] += past.point[-1]
    stratum = np.zeros(count, np.int64)
    if strata:
        edges = np.cumsum(list(strata.values()))[:-1]
        stratum = edges.searchsorted(random.uniforms("stratum", total)[known:], "right")
    passes, takes = ~np.zeros(count, np.bool_), None  # twice as quick as np.ones
    if screening is not None:
        if failure := failure_share(status, random):
            passes = random.uniforms("failure", total)[known:] >= failure
        if screening.takes:
            takes = values(screening.takes, random.uniforms("screening", total)[known:])
    return DrawnCandidates(np.add.accumulate(gaps), passes, stratum, takes)


def admitted(plan: Plan, people: Candidates | DrawnCandidates) -> Bools:
    """Who passes screening, and is in a stratum that may enter."""
    if len(plan.eligible) == len(plan.strata):
        return people.passes
    eligible = np.array([name in plan.eligible for name in plan.strata])
    return np.asarray(people.passes & eligible[people.stratum])

"""The people who come forward. The i-th owns position i of every patient's random numbers."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints, values
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan
from trialsim.engine.stream import NO_BOOLS, NO_FLOATS, NO_INTS
from trialsim.scenario.operations import MOST_CANDIDATES, Screening

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial

_NO_SCREENING = Screening()


class Candidates(NamedTuple):
    """One row for each person screened, whether or not they are randomised."""

    point: Floats = NO_FLOATS  # on the unit-rate clock
    passes: Bools = NO_BOOLS
    stratum: Ints = NO_INTS
    arrives: Floats = NO_FLOATS
    ready: Floats = NO_FLOATS  # screening ends
    site: Ints = NO_INTS  # -1 in a pool

    def first(self, count: int) -> "Candidates":
        if count >= len(self.point):
            return self
        return Candidates._make([column[:count] for column in self])

    def then(self, later: "Candidates") -> "Candidates":
        if not len(self.point):
            return later
        return Candidates._make(np.concatenate(pair) for pair in zip(self, later, strict=True))


class Comers(NamedTuple):
    """Candidates who are drawn, but not yet placed in time."""

    point: Floats
    passes: Bools
    stratum: Ints
    takes: Floats | None  # in screening

    def first(self, count: int) -> "Comers":
        if count >= len(self.point):
            return self
        takes = None if self.takes is None else self.takes[:count]
        return Comers(self.point[:count], self.passes[:count], self.stratum[:count], takes)

    def placed(self, arrives: Floats, site: Ints) -> Candidates:
        """Those who do arrive: the sources may run dry first."""
        point, passes, stratum, takes = self.first(len(arrives))
        ready = arrives if takes is None else arrives + takes
        return Candidates(point, passes, stratum, arrives, ready, site)


def failure_share(trial: "Trial") -> float:
    screening = trial.operations.screening
    return trial.value("screening.failure", screening.failure) if screening else 0.0


def draw_comers(trial: "Trial", past: Candidates, count: int, even: bool) -> Comers:
    """The next `count` after those in the past."""
    known, failure = len(past.point), failure_share(trial)
    # With room for chance, since the limit is on the number that a scenario expects.
    if known + count > 2 * MOST_CANDIDATES:
        raise ScenarioError(
            f"so few candidates are admitted that over {MOST_CANDIDATES:,} would be screened. "
            "Check the share who fail screening, and the shares of the strata that may enter."
        )
    takes = (trial.operations.screening or _NO_SCREENING).takes

    def u(purpose: str) -> Floats:
        return trial.uniforms(purpose, known + count)[known:]

    gaps = np.ones(count) if even else -np.log1p(-u("arrival"))
    if known:
        gaps[0] += past.point[-1]
    stratum = np.zeros(count, np.int64)
    if trial.plan.strata:
        stratum = np.cumsum(list(trial.plan.strata.values()))[:-1].searchsorted(
            u("stratum"), "right"
        )
    passes = u("failure") >= failure if failure else stratum >= 0
    return Comers(gaps.cumsum(), passes, stratum, values(takes, u("screening")) if takes else None)


def admitted(plan: Plan, people: Candidates | Comers) -> Bools:
    """Who passes screening, and is in a stratum that may enter."""
    if len(plan.eligible) == len(plan.strata):
        return people.passes
    eligible = np.array([name in plan.eligible for name in plan.strata])
    return np.asarray(people.passes & eligible[people.stratum])

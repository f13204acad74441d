"""The nulls that `calibrate` tunes against when it is asked for the audit's."""

import warnings

from trialsim.contract.errors import ScenarioError, ScenarioWarning, listed
from trialsim.scenario.scenario import Scenario
from trialsim.study import progress_bars
from trialsim.study.audit.audit import announce
from trialsim.study.audit.findings import AT_THE_MARGIN
from trialsim.study.audit.ledger import Ledger
from trialsim.study.audit.nulls import derive
from trialsim.study.audit.screening import NullScreening
from trialsim.study.workers import Workers

# More than one, since the worst at the present value need not be so at the tuned one.
_FINALISTS = 3


def under_worst_nulls(
    scenario: Scenario,
    design: str,
    *,
    alpha: float,
    replicates: int,
    seed: int,
    team: Workers,
    progress: bool | None,
) -> Scenario:
    """The design at its worst null's pace, with the worst few nulls of that pace as its truths."""
    nulls = derive(scenario, design)
    missing = [
        f"{name}, because {each.why}" for name, each in nulls.not_built.items() if not each.milder
    ]
    if not nulls.built:
        raise ScenarioError(f"no null of design '{design}' could be built: {missing[0]}")
    if nulls.untried:
        raise ScenarioError(
            f"no null of design '{design}' puts {listed(nulls.untried)} at its margin, so the "
            f"tuned value would be too loose. {AT_THE_MARGIN}"
        )
    if missing:
        warnings.warn(
            f"design '{design}' is not tuned against the nulls that could not be built, which "
            f"trialsim audit lists. The first is {missing[0]}",
            ScenarioWarning,
            stacklevel=3,
        )
    screening = NullScreening(
        nulls=nulls,
        replicates=replicates,
        alpha=alpha,
        seed=seed,
        team=team,
        ledger=Ledger(),
        measures=False,
    )
    if progress is not False:
        announce([screening], team.count)
    with progress_bars.bar("Screening", screening.trials, 0, progress) as advance:
        ranked = [each.null for each in screening.ranked(advance)]
    finalists = [null for null in ranked if null.design is ranked[0].design][:_FINALISTS]
    return nulls.scenario_of({null.name: null.truth for null in finalists}, ranked[0].design)

"""The two ways in which patients are grouped: by stratum, and by region."""

from typing import Any

from trialsim.contract.data import Patients
from trialsim.contract.draws import Bools
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan


def subgroups_of(plan: Plan) -> tuple[str, ...]:
    """The strata, then the regions. No stratum has the name of a region."""
    return (*plan.strata, *plan.regions)


def rows_in(patients: Patients, subgroup: str) -> Bools:
    """Which patients are in a stratum or a region."""
    if subgroup in patients.regions:
        return patients.region == patients.regions.index(subgroup)  # type: ignore[no-any-return]
    return patients.stratum == patients.strata.index(subgroup)  # type: ignore[no-any-return]


def stratifiers(plan: Plan) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The strata and the regions by which a list or a test is stratified. Either may be none."""
    return (
        tuple(plan.strata) if "stratum" in plan.stratify_by else (),
        plan.regions if "region" in plan.stratify_by else (),
    )


def cells_of(plan: Plan, stratum: Any, region: Any) -> tuple[Any, int]:
    """For stratifying: each patient's code for their stratum and region, and the codes' number."""
    strata, regions = stratifiers(plan)
    if not regions:
        return stratum, max(len(strata), 1)
    if not strata:
        return region, len(regions)
    return stratum * len(regions) + region, len(strata) * len(regions)


def require_stratifiers(plan: Plan, key: str) -> None:
    if not any(stratifiers(plan)):
        raise ScenarioError("there are no strata. Add them, or give sites regions.", at=(key,))

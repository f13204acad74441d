"""How far each arm is ahead at a meeting, by which the game tells trials that look alike."""

import math
from typing import Any, NamedTuple

from trialsim.analysis.scores import observed
from trialsim.contract.data import SurvivalData
from trialsim.contract.endpoints import benefit_sign
from trialsim.contract.hypotheses import Claim
from trialsim.contract.look import Look
from trialsim.contract.subgroups import rows_in


class Lead(NamedTuple):
    """Over the control, or with one arm its own level. Larger is better."""

    value: float = 0.0
    se: float = math.inf  # with nothing to go on

    @property
    def z(self) -> float:
        return self.value / self.se


def lead_of(look: Look, claim: Claim) -> Lead:
    endpoint, has_control = str(claim.endpoint), len(look.plan.arms) > 1
    cut = look.concurrent(str(claim.arm)) if has_control else look.data
    if claim.subgroup is not None:
        cut = cut.where(rows_in(cut.patients, claim.subgroup))
    found = observed(cut, look.plan, endpoint) if has_control else _level(cut[endpoint])
    if found is None or not 0 < found.se < math.inf:
        return Lead()
    return Lead(benefit_sign(look.plan.endpoints[endpoint]) * found.value, found.se)


def _level(data: Any) -> Lead | None:
    """The log hazard, or the mean reading."""
    if isinstance(data, SurvivalData):
        events = data.event.sum() + 0.5
        return Lead(math.log(events / data.time.sum()), events**-0.5) if data.time.any() else None
    values = data.value[data.read]
    if not len(values):
        return None
    # Where all read alike, as when nobody responds, the spread is that of one reading more.
    spread = values.std() or len(values) ** -0.5
    return Lead(values.mean(), spread / math.sqrt(len(values)))

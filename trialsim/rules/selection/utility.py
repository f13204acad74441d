"""An arm's utility: its benefit against the control, less a penalty for each harm."""

from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.analysis.posteriors.benefits import Benefits
from trialsim.analysis.posteriors.conjugate import count_readings
from trialsim.analysis.posteriors.prepared import PreparedModel, fit_of_all, takes_controls
from trialsim.analysis.posteriors.priors import Prior
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import EndpointName, Positive


@attrs.frozen(kw_only=True)
class Penalty:
    """Takes off `weight` times the arm's chance of a 1, which is its mean under a beta `prior`."""

    weight: Positive
    prior: Prior

    def __attrs_post_init__(self) -> None:
        if self.prior.successes is None:
            raise ScenarioError("give a beta prior, as {successes: 1, failures: 9}.", at=("prior",))


Penalties = Mapping[EndpointName, Penalty]


class Utilities(NamedTuple):
    """Of each open treatment arm."""

    benefits: Benefits
    penalties: Floats

    @property
    def means(self) -> Floats:
        return np.asarray(self.benefits.means - self.penalties)


def require_utility(plan: Plan, penalties: Penalties) -> None:
    if not takes_controls(plan):
        raise ScenarioError("a utility starts from the benefit over a control. Randomise to one.")
    for name in penalties:
        try:
            plan.endpoint(name, "binary")
        except ScenarioError:
            with within("penalty", name):
                raise ScenarioError("a penalty is for a binary endpoint. Name one.") from None


def utilities(model: PreparedModel, penalties: Penalties, look: Look) -> Utilities | None:
    """None until every open arm has data, since a vague prior alone can look the best."""
    about = look.plan.endpoints[model.endpoint]
    if not kind_of(about).has_data(look.data[model.endpoint]).all():
        return None
    if (fit := fit_of_all(model, look)) is None:
        return None
    taken = np.zeros(len(look.arms))
    for name, penalty in penalties.items():
        ones, read = count_readings(look.data[name])
        successes, failures = penalty.prior.successes or 0.0, penalty.prior.failures or 0.0
        taken += penalty.weight * (ones + successes) / (read + successes + failures)
    return Utilities(Benefits(fit, look.arms[1:], benefit_sign(about)), taken[1:])


def utility_in_words(plan: Plan, endpoint: str, penalties: Penalties) -> str:
    kind = kind_of(plan.endpoints[endpoint])
    told = f"benefit in {endpoint}" + (f" (log {kind.effect})" if kind.is_ratio else "")
    for name, penalty in penalties.items():
        told += f" less {penalty.weight:g} × the rate of {name}, from {penalty.prior}"
    return told

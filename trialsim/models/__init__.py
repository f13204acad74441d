"""The built-in Bayesian models. A rule takes one as `model`, in place of a `prior`."""

from trialsim.models.across_doses import Emax, Independent, Ndlm
from trialsim.models.commensurate import Commensurate
from trialsim.models.hierarchical import Exnex, Hierarchical
from trialsim.models.power_prior import PowerPrior
from trialsim.models.proportional_hazards import ProportionalHazards

__all__ = [
    "Commensurate",
    "Emax",
    "Exnex",
    "Hierarchical",
    "Independent",
    "Ndlm",
    "PowerPrior",
    "ProportionalHazards",
]

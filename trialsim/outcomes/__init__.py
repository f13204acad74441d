"""The built-in outcome models: what is really so for each patient."""

from trialsim.outcomes.count import Count
from trialsim.outcomes.covariates import Covariates
from trialsim.outcomes.drift import Drift
from trialsim.outcomes.event_by import EventBy
from trialsim.outcomes.illness_death import IllnessDeath
from trialsim.outcomes.local_control import LocalControl
from trialsim.outcomes.ordinal import Ordinal
from trialsim.outcomes.pfs_os import PfsOs
from trialsim.outcomes.readings import Binary, Continuous
from trialsim.outcomes.repeated import Repeated
from trialsim.outcomes.resample import Resample
from trialsim.outcomes.response_classes import ResponseClasses
from trialsim.outcomes.subgroups import Regions, Subgroups
from trialsim.outcomes.survival import Cure, Exponential, PiecewiseExponential, Weibull
from trialsim.outcomes.switching import Switching
from trialsim.outcomes.tumour_size import TumourSize

__all__ = [
    "Binary",
    "Continuous",
    "Count",
    "Covariates",
    "Cure",
    "Drift",
    "EventBy",
    "Exponential",
    "IllnessDeath",
    "LocalControl",
    "Ordinal",
    "PfsOs",
    "PiecewiseExponential",
    "Regions",
    "Repeated",
    "Resample",
    "ResponseClasses",
    "Subgroups",
    "Switching",
    "TumourSize",
    "Weibull",
]

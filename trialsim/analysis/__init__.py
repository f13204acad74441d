"""The parts that rules are made of: kinds, statistics, boundaries, posteriors and prediction."""

from trialsim.analysis.boundaries.any_statistic import spending_bound
from trialsim.analysis.conclusions import conclude
from trialsim.analysis.kinds import kind_of
from trialsim.analysis.posteriors.joint import JointPosterior
from trialsim.analysis.posteriors.prepared import prepare_model
from trialsim.analysis.prediction.final_test import final_test
from trialsim.analysis.scores import observed, score
from trialsim.contract.plugins import Model

__all__ = [
    "JointPosterior",
    "Model",
    "conclude",
    "final_test",
    "kind_of",
    "observed",
    "prepare_model",
    "score",
    "spending_bound",
]

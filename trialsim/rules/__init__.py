"""The built-in decision rules, and the base class of those that are a statistic and thresholds."""

from trialsim.analysis.posteriors.history import History
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.rules.closed_testing.closed_test import ClosedTest
from trialsim.rules.conditions.rule import Conditions
from trialsim.rules.confirming.group_sequential import GroupSequential
from trialsim.rules.confirming.non_proportional import MaxCombo, Milestone, RestrictedMean
from trialsim.rules.confirming.pampallona_tsiatis import PampallonaTsiatis
from trialsim.rules.confirming.simon import Simon
from trialsim.rules.effect import Effect
from trialsim.rules.evidence.f_test import FTest
from trialsim.rules.evidence.log_rank import LogRank
from trialsim.rules.evidence.observed_effect import CoxWald, MeanDifference
from trialsim.rules.evidence.posterior import Posterior
from trialsim.rules.futility.conditional_power import ConditionalPower
from trialsim.rules.futility.predictive import Predictive
from trialsim.rules.mixture.rule import SeamlessMixture
from trialsim.rules.phase2_plus.rule import Phase2Plus
from trialsim.rules.programs.assurance import Assurance
from trialsim.rules.programs.go_nogo import GoNoGo
from trialsim.rules.programs.success_probability import ProbabilityOfSuccess
from trialsim.rules.selection.enrich import Enrich
from trialsim.rules.selection.mcp_mod import McpMod
from trialsim.rules.selection.platform import Platform
from trialsim.rules.selection.randomisation import AdaptiveRandomisation
from trialsim.rules.selection.safety import Safety
from trialsim.rules.selection.select_arms import SelectArms
from trialsim.rules.selection.select_dose import SelectDose
from trialsim.rules.sizing.blinded_size import BlindedSize
from trialsim.rules.sizing.goldilocks import Goldilocks
from trialsim.rules.sizing.goldilocks_posterior import GoldilocksPosterior
from trialsim.rules.sizing.promising_zone import PromisingZone
from trialsim.rules.tumour.predictive import TumourPredictive

__all__ = [
    "AdaptiveRandomisation",
    "Assurance",
    "BlindedSize",
    "ClosedTest",
    "ConditionalPower",
    "Conditions",
    "CoxWald",
    "Effect",
    "Enrich",
    "FTest",
    "GoNoGo",
    "Goldilocks",
    "GoldilocksPosterior",
    "GroupSequential",
    "History",
    "LogRank",
    "MaxCombo",
    "McpMod",
    "MeanDifference",
    "Milestone",
    "PampallonaTsiatis",
    "Phase2Plus",
    "Platform",
    "Posterior",
    "Predictive",
    "ProbabilityOfSuccess",
    "PromisingZone",
    "RestrictedMean",
    "Safety",
    "SeamlessMixture",
    "SelectArms",
    "SelectDose",
    "Simon",
    "ThresholdRule",
    "TumourPredictive",
]

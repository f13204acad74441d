"""Statistics on plain arrays. Arm 0 is the control, and Z is positive when arm 1 does better."""

from trialsim.stats.history.meta_analysis import (
    MapPrior,
    map_prior,
    map_prior_binary,
    map_prior_normal,
)
from trialsim.stats.mixtures.beta_mixture import BetaMixture
from trialsim.stats.mixtures.effect_quantiles import effect_quantile
from trialsim.stats.mixtures.gamma_mixture import GammaMixture, prob_hazard_ratio_below
from trialsim.stats.mixtures.mixture_difference import prob_difference_above
from trialsim.stats.mixtures.normal_mixture import NormalMixture
from trialsim.stats.multiplicity.intersections import dunnett_p
from trialsim.stats.programs.assurance import probability_of_success
from trialsim.stats.programs.effect_priors import Evidence, FlatPrior, NormalPrior
from trialsim.stats.programs.phase_two import predictive_value, prevalence_needed, time_to_events
from trialsim.stats.proportions import binomial_interval, predictive_proportions, proportions_z
from trialsim.stats.regression.effects import arm_effects
from trialsim.stats.sequential.bounds import bounds_from_alpha, efficacy_bounds
from trialsim.stats.sequential.conditional import conditional_power, predictive_power
from trialsim.stats.sequential.inference import sequential_inference
from trialsim.stats.sequential.planning import schoenfeld_events, sequential_design
from trialsim.stats.sequential.simon import simon_designs
from trialsim.stats.sequential.spending import alpha_spent
from trialsim.stats.survival.completions import analyse_completions
from trialsim.stats.survival.cox_model import cox
from trialsim.stats.survival.curve import kaplan_meier, milestone_difference, rmst_difference
from trialsim.stats.survival.log_rank import logrank
from trialsim.stats.survival.max_combo import maxcombo

__all__ = [
    "BetaMixture",
    "Evidence",
    "FlatPrior",
    "GammaMixture",
    "MapPrior",
    "NormalMixture",
    "NormalPrior",
    "alpha_spent",
    "analyse_completions",
    "arm_effects",
    "binomial_interval",
    "bounds_from_alpha",
    "conditional_power",
    "cox",
    "dunnett_p",
    "effect_quantile",
    "efficacy_bounds",
    "kaplan_meier",
    "logrank",
    "map_prior",
    "map_prior_binary",
    "map_prior_normal",
    "maxcombo",
    "milestone_difference",
    "predictive_power",
    "predictive_proportions",
    "predictive_value",
    "prevalence_needed",
    "prob_difference_above",
    "prob_hazard_ratio_below",
    "probability_of_success",
    "proportions_z",
    "rmst_difference",
    "schoenfeld_events",
    "sequential_design",
    "sequential_inference",
    "simon_designs",
    "time_to_events",
]

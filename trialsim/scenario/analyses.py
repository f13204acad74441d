"""Refuses a design whose `analysis` its truths cannot supply, or its rules would not make."""

from collections.abc import Mapping

from trialsim.analysis.regression import REGION, STRATUM
from trialsim.contract import registry
from trialsim.contract.errors import ScenarioError, unknown, within
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth


def check_analysis(design: CompiledDesign, truths: Mapping[str, CompiledTruth]) -> None:
    plan = design.plan
    for endpoint, analysis in plan.analysis.items():
        with within("designs", design.name, "analysis", endpoint):
            if analysis.visits == "last" and plan.endpoints[endpoint].kind != "repeated":
                raise ScenarioError("this is for a repeated endpoint. Remove it.", at=("visits",))
            for name, truth in truths.items():
                known = truth.baseline_names()
                known += [STRATUM] if plan.strata else []
                known += [REGION] if plan.regions else []
                for covariate in analysis.covariates:
                    if covariate not in known:
                        raise ScenarioError(
                            f"under {name}: {unknown('baseline value', covariate, known)} The "
                            "outcome model `covariates` adds some.",
                            at=("covariates",),
                        )
        if analysis.covariates:
            _require_adjusting_rules(design, endpoint)


def _require_adjusting_rules(design: CompiledDesign, endpoint: str) -> None:
    """Claims and estimates are judged by the adjusted effect, so they must be about that."""
    for rule in design.rules:
        plugin = rule.plugin
        claims = any(each.endpoint == endpoint for each in rule.hypotheses or ())
        estimates = getattr(plugin, "_estimates", None) == endpoint
        adjusts = getattr(plugin, "_adjusts", False) or not registry.is_built_in(plugin)
        if ((claims and not rule.observes) or estimates) and not adjusts:
            raise ScenarioError(
                f"the design adjusts {endpoint} for covariates, and {registry.label(plugin)} "
                "cannot with these keys. Use group_sequential or closed_test, or the model "
                "independent in place of a prior.",
                at=rule.at,
            )

"""Finds plugins by the name a scenario uses: built in, registered, or installed."""

import contextlib
import functools
import importlib
import importlib.metadata
import inspect
from collections.abc import Callable
from typing import Literal, TypeVar

from trialsim.contract.errors import FAILURES, ScenarioError, listed, unknown

Kind = Literal["rule", "outcome model", "process", "draw", "model"]
METHOD: dict[Kind, str] = {
    "rule": "decide",
    "outcome model": "outcomes",
    "process": "run",
    "draw": "quantile",
    "model": "fit",
}
ENTRY_POINTS = "trialsim.plugins"

# Dotted names within trialsim, so that a built-in loads on first use and no layer imports upward.
BUILT_IN: dict[Kind, dict[str, str]] = {
    "rule": {
        "group_sequential": "rules.confirming.group_sequential.GroupSequential",
        "effect": "rules.effect.Effect",
        "logrank": "rules.evidence.log_rank.LogRank",
        "select_dose": "rules.selection.select_dose.SelectDose",
        "seamless_mixture": "rules.mixture.rule.SeamlessMixture",
        "posterior": "rules.evidence.posterior.Posterior",
        "predictive": "rules.futility.predictive.Predictive",
        "goldilocks": "rules.sizing.goldilocks.Goldilocks",
        "adaptive_randomisation": "rules.selection.randomisation.AdaptiveRandomisation",
        "platform": "rules.selection.platform.Platform",
        "safety": "rules.selection.safety.Safety",
        "closed_test": "rules.closed_testing.closed_test.ClosedTest",
        "select_arms": "rules.selection.select_arms.SelectArms",
        "enrich": "rules.selection.enrich.Enrich",
        "go_nogo": "rules.programs.go_nogo.GoNoGo",
        "f_test": "rules.evidence.f_test.FTest",
        "pampallona_tsiatis": "rules.confirming.pampallona_tsiatis.PampallonaTsiatis",
        "simon": "rules.confirming.simon.Simon",
        "conditional_power": "rules.futility.conditional_power.ConditionalPower",
        "promising_zone": "rules.sizing.promising_zone.PromisingZone",
        "maxcombo": "rules.confirming.non_proportional.MaxCombo",
        "restricted_mean": "rules.confirming.non_proportional.RestrictedMean",
        "milestone": "rules.confirming.non_proportional.Milestone",
        "phase2_plus": "rules.phase2_plus.rule.Phase2Plus",
        "tumour_predictive": "rules.tumour.predictive.TumourPredictive",
        "cox_wald": "rules.evidence.observed_effect.CoxWald",
        "mean_difference": "rules.evidence.observed_effect.MeanDifference",
        "goldilocks_posterior": "rules.sizing.goldilocks_posterior.GoldilocksPosterior",
        "probability_of_success": "rules.programs.success_probability.ProbabilityOfSuccess",
        "assurance": "rules.programs.assurance.Assurance",
        "mcp_mod": "rules.selection.mcp_mod.McpMod",
        "conditions": "rules.conditions.rule.Conditions",
        "blinded_size": "rules.sizing.blinded_size.BlindedSize",
    },
    "outcome model": {
        "exponential": "outcomes.survival.Exponential",
        "piecewise_exponential": "outcomes.survival.PiecewiseExponential",
        "weibull": "outcomes.survival.Weibull",
        "cure": "outcomes.survival.Cure",
        "binary": "outcomes.readings.Binary",
        "continuous": "outcomes.readings.Continuous",
        "pfs_os": "outcomes.pfs_os.PfsOs",
        "subgroups": "outcomes.subgroups.Subgroups",
        "local_control": "outcomes.local_control.LocalControl",
        "drift": "outcomes.drift.Drift",
        "switching": "outcomes.switching.Switching",
        "resample": "outcomes.resample.Resample",
        "response_classes": "outcomes.response_classes.ResponseClasses",
        "tumour_size": "outcomes.tumour_size.TumourSize",
        "event_by": "outcomes.event_by.EventBy",
        "repeated": "outcomes.repeated.Repeated",
        "count": "outcomes.count.Count",
        "ordinal": "outcomes.ordinal.Ordinal",
        "covariates": "outcomes.covariates.Covariates",
        "illness_death": "outcomes.illness_death.IllnessDeath",
        "regions": "outcomes.subgroups.Regions",
    },
    "process": {
        "clinical_hold": "processes.clinical_hold.ClinicalHold",
        "site_capacity": "processes.site_capacity.SiteCapacity",
        "drug_supply": "processes.drug_supply.DrugSupply",
    },
    "draw": {
        name.lower(): f"contract.draws.{name}"
        for name in [
            "Beta",
            "Choice",
            "Exponential",
            "Gamma",
            "Hazard",
            "LogNormal",
            "Normal",
            "Related",
            "Uniform",
            "Weibull",
        ]
    }
    | {
        "prior": "analysis.posteriors.prior_draw.PriorDraw",
        "belief": "rules.programs.effect_belief.EffectBelief",
    },
    "model": {
        "power_prior": "models.power_prior.PowerPrior",
        "commensurate": "models.commensurate.Commensurate",
        "hierarchical": "models.hierarchical.Hierarchical",
        "exnex": "models.hierarchical.Exnex",
        "proportional_hazards": "models.proportional_hazards.ProportionalHazards",
        "independent": "models.across_doses.Independent",
        "emax": "models.across_doses.Emax",
        "ndlm": "models.across_doses.Ndlm",
    },
}
_registered: dict[Kind, dict[str, type]] = {kind: {} for kind in METHOD}

C = TypeVar("C", bound=type)


def register(name: str) -> Callable[[C], C]:
    """A class decorator that lets scenarios `use` a plugin of any kind by this name."""
    if not isinstance(name, str):
        raise ScenarioError('register needs a name, as in @trialsim.register("my_rule").')

    def add(cls: C) -> C:
        kind = kind_of(cls)
        if name in BUILT_IN[kind]:
            raise ScenarioError(f"'{name}' is a built-in {kind}. Give {cls.__name__} another name.")
        # A notebook cell that is run again replaces its class.
        _registered[kind][name] = cls
        return cls

    return add


def can_be(plugin: object, kind: Kind) -> bool:
    """Whether an object or a class has the method of that kind. A process may only admit."""
    methods = (METHOD[kind], "admit") if kind == "process" else (METHOD[kind],)
    return any(callable(getattr(plugin, method, None)) for method in methods)


def kind_of(plugin: object) -> Kind:
    for kind in METHOD:
        if can_be(plugin, kind):
            return kind
    needs = listed(f"{method} ({kind})" for kind, method in METHOD.items())
    raise ScenarioError(f"{plugin!r} is not a plugin. It needs one of the methods {needs}.")


def is_plugin(value: object) -> bool:
    """Tells a plugin of any kind from the data and the library objects that one may hold."""
    if _is_plugin_class(type(value)):  # type: ignore[arg-type]
        return True
    own = getattr(value, "__dict__", {})  # a function may have been put on a bare object
    return not isinstance(value, type) and any(map(callable, map(own.get, ("decide", "outcomes"))))


@functools.lru_cache(maxsize=1024)
def _is_plugin_class(cls: type) -> bool:
    kinds = [kind for kind in METHOD if can_be(cls, kind)]
    if kinds[:1] == ["draw"]:
        return not hasattr(cls, "__array__")  # a table has a `quantile` too
    if kinds == ["model"]:
        return _fits_a_cut(cls.fit)  # type: ignore[attr-defined]
    return bool(kinds)


def _fits_a_cut(fit: Callable[..., object]) -> bool:
    """Many a library's estimator has a `fit` too, which takes other arguments."""
    try:
        parameters = inspect.signature(fit).parameters
    except (TypeError, ValueError):
        return False
    required = [p for p in parameters.values() if p.default is p.empty]
    named = [p for p in required if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return "endpoint" in parameters or len(named) == 4  # self, data, endpoint and rng


def find(kind: Kind, name: str) -> type:
    if name in BUILT_IN[kind]:
        module, _, attribute = f"trialsim.{BUILT_IN[kind][name]}".rpartition(".")
        found: type = getattr(importlib.import_module(module), attribute)
        return found
    if name not in _registered[kind]:
        load_installed(name)
    if name not in _registered[kind]:
        for point in importlib.metadata.entry_points(group=ENTRY_POINTS):
            with contextlib.suppress(ScenarioError):  # so that installed names are offered too
                load_installed(point.name)
        raise ScenarioError(
            f"{unknown(kind, name, names(kind))} Load your own with --plugin FILE or load_plugin, "
            "or install its package."
        )
    return _registered[kind][name]


def names(kind: Kind) -> list[str]:
    return [*BUILT_IN[kind], *_registered[kind]]


def name_of(cls: type) -> str | None:
    """The name under which a class was registered, even if a later class has replaced it."""
    path = f"{cls.__module__}.{cls.__qualname__}"
    for kind in METHOD:
        known = {n: f"{c.__module__}.{c.__qualname__}" for n, c in _registered[kind].items()}
        built_in = {name: f"trialsim.{each}" for name, each in BUILT_IN[kind].items()}
        for name, each in (built_in | known).items():
            if each == path:
                return name
    return None


def label(plugin: object) -> str:
    """What to call a plugin in a message or a column."""
    return name_of(type(plugin)) or type(plugin).__name__


def title(plugin: object) -> str:
    """Its kind and its label, as in `rule 'my_rule'`."""
    return f"{kind_of(plugin)} '{label(plugin)}'"


def is_built_in(plugin: object) -> bool:
    """A user's subclass of a built-in plugin is the user's own."""
    return type(plugin).__module__.startswith("trialsim.")


def load_installed(name: str) -> None:
    points = importlib.metadata.entry_points(group=ENTRY_POINTS, name=name)
    if len(places := sorted({point.value for point in points})) > 1:
        raise ScenarioError(
            f"several installed packages offer '{name}': {listed(places)}. Keep only one."
        )
    for point in points:
        try:
            loaded = point.load()
        except FAILURES as error:
            raise ScenarioError(
                f"the installed plugin '{name}' ({point.value}) failed to load: {error!r}. "
                "Mend or reinstall its package."
            ) from error
        if isinstance(loaded, type):
            if name not in _registered[kind_of(loaded)]:  # a plugin file's class wins
                register(name)(loaded)
        elif point.attr:  # a module registers its own
            raise ScenarioError(
                f"the installed plugin '{name}' ({point.value}) is not a class. "
                "Point its entry point at one."
            )

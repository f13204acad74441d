"""The trial in which a plugin is checked, if its author gives none."""

import contextlib
import itertools
from typing import Any

import numpy as np

from trialsim.analysis.posteriors.prepared import fit_to
from trialsim.contract import registry
from trialsim.contract.errors import PluginError, ScenarioError
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario, from_data
from trialsim.study import arguments
from trialsim.study.plugins.coverage import model_in
from trialsim.study.plugins.look_at import look_at

_FOR_MODELS = ("os", "response", "score", "pfs")
_STRATA = {"first": 0.4, "second": 0.3, "third": 0.3}
_ARMS = (("control", "treatment"), ("control", "low", "high"))


def stand_in(plugin: object, kind: str, endpoint: str | None) -> Scenario:
    if kind != "model":
        return _trial_for(plugin, kind, None, {})
    # A model does not say what it is for, so it gets the first trial that it fits best.
    names: tuple[str, ...] = _FOR_MODELS[:3]
    if endpoint is not None:
        names = (arguments.one_of("endpoint", endpoint, _FOR_MODELS),)
    fitting, refusals = [], dict[str, str]()
    for strata, name in itertools.product(({}, _STRATA), names):
        try:
            trial = _trial_for(plugin, kind, name, strata)
            if _gives_a_prior(trial):
                return trial
            fitting.append(trial)
        except ScenarioError as error:
            refusals.setdefault(name, str(error))
    if not fitting:
        told = "".join(f"\n- {name}: {why}" for name, why in refusals.items())
        raise PluginError(f"{registry.label(plugin)} cannot be fitted to an ordinary cut of:{told}")
    return fitting[0]


def _trial_for(plugin: object, kind: str, endpoint: str | None, strata: Any) -> Scenario:
    truth: Any = {"use": "pfs_os", "pfs_median": 6, "os_median": 12, "kendall": 0.5}
    truth |= {"response": 0.3, "response_at": 2}
    looks = [{"events": events, "endpoint": "os"} for events in (20, 40, 60)]
    design: dict[str, Any] = {"patients": 100, "looks": looks}
    operations: dict[str, Any] = {
        "accrual": {"rate": 5},
        "scans": {"every": 2},
        "reporting_lag": 0.2,
    }
    if kind == "rule":
        design["rule"] = plugin
    elif kind == "model":
        truth = [truth, {"use": "continuous", "endpoint": "score", "mean": 0, "sd": 1}]
        rule = {"use": "posterior", "model": plugin, "endpoint": endpoint, "success": 0.99}
        design["rule"] = rule
    elif kind == "process":
        operations["processes"] = [plugin]
    else:
        truth, design["looks"] = plugin, [{"month": 30}]
    refusals = []
    for arms in _ARMS:
        data = {"arms": arms, "strata": strata, "operations": operations, "truths": {"any": truth}}
        try:
            return from_data({**data, "designs": {"any": design}}, None)
        except ScenarioError as error:
            refusals.append(error)
    raise PluginError(
        f"{refusals[0]}\nIf it needs another kind of trial, pass scenario= one that uses it."
    ) from refusals[0].__cause__


def _gives_a_prior(scenario: Scenario) -> bool:
    """Whether the model can be fitted to an empty cut. It raises if not even to an ordinary one."""
    look, rng = look_at(scenario, 1), np.random.default_rng(1)
    model = model_in(compiled(scenario).designs["any"], 0)
    with np.errstate(all="ignore"):
        fit_to(model, look.data, look.plan, rng, 1)
        with contextlib.suppress(ScenarioError):
            return bool(fit_to(model, look.data.where(look.data.entry < 0), look.plan, rng, 1))
    return False

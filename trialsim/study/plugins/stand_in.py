"""The trial in which a plugin is checked, if its author gives none."""

import contextlib
from typing import Any

import numpy as np

from trialsim.analysis.posteriors.prepared import fit_to
from trialsim.contract.errors import PluginError, ScenarioError
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario, from_data
from trialsim.study import arguments
from trialsim.study.plugins.coverage import model_in
from trialsim.study.plugins.look_at import look_at

_FOR_MODELS = ("os", "response", "score", "pfs")
_ARMS = (("control", "treatment"), ("control", "low", "high"))


def stand_in(plugin: object, kind: str, endpoint: str | None) -> Scenario:
    if kind != "model":
        return _trial_for(plugin, kind, None)
    if endpoint is not None:
        return _trial_for(plugin, kind, arguments.one_of("endpoint", endpoint, _FOR_MODELS))
    # A model does not say which kind of endpoint it is for, so it gets the one that it fits best.
    trials, refusals = [], []
    for name in _FOR_MODELS[:3]:
        try:
            trials.append(_trial_for(plugin, kind, name))
        except PluginError as error:
            refusals.append(error)
    if not trials:
        raise refusals[0]
    return max(trials, key=_cuts_fitted)


def _trial_for(plugin: object, kind: str, endpoint: str | None) -> Scenario:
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
        data = {"arms": arms, "operations": operations, "truths": {"any": truth}}
        try:
            return from_data({**data, "designs": {"any": design}}, None)
        except ScenarioError as error:
            refusals.append(error)
    raise PluginError(
        f"{refusals[0]}\nIf it needs another kind of trial, pass scenario= one that uses it."
    ) from refusals[0].__cause__


def _cuts_fitted(scenario: Scenario) -> tuple[bool, bool]:
    """Whether the model can be fitted to an ordinary cut, and to an empty one."""
    design, look = compiled(scenario).designs["any"], look_at(scenario, 1)
    model, fitted = model_in(design, 0), [False, False]
    for i, cut in enumerate((look.data, look.data.where(look.data.entry < 0))):
        with contextlib.suppress(ScenarioError), np.errstate(all="ignore"):
            fitted[i] = fit_to(model, cut, look.plan, np.random.default_rng(1), 1) is not None
    return fitted[0], fitted[1]

"""Each Bayesian rule on 600 patients, with two interim looks and a final one."""

import functools

import trialsim
from tests.benchmarks.case import Case
from tests.rules.helpers import FLAT, HISTORY, PRIOR, at, exponential
from tests.support import SCENARIOS, narrowed, scenario

NORMAL = {"mean": 0, "sd": 10}
CLOSES = {"wait": 12, "after": "accrual_closes"}
ENDPOINTS = {
    "survival": (exponential(0.75), {"prior": PRIOR}),
    "piecewise": (exponential(0.75), {"prior": PRIOR, "changes_at": [3, 9]}),
    "binary": ({"use": "binary", "probability": 0.3, "difference": 0.1}, {"prior": FLAT}),
    "continuous": ({"use": "continuous", "mean": 0, "sd": 4, "difference": 1}, {"prior": NORMAL}),
}
RANDOMISATION = {
    "use": "adaptive_randomisation",
    "prior": PRIOR,
    "control_share": 0.3,
    "burn_in": 20,
}
ARMS = ("control", "A", "B", "C")
INTERIMS = at("patients", 250, 450)


def _case(work, rule, truth, target=None, interims=INTERIMS, **more):
    """No threshold stops a trial early, so every look is paid for."""
    made = functools.partial(
        scenario,
        patients=600,
        operations={"accrual": {"rate": 25}},
        truth=truth,
        looks=[*interims, CLOSES],
        rule=rule,
        **more,
    )
    return Case(work, made, 30 if target else 200, target)


def _cases():
    for kind, (truth, model) in ENDPOINTS.items():
        horizon = {"horizon": 12} if "changes_at" in model else {}
        yield _case(f"`posterior`, {kind}", {"use": "posterior", **model, **horizon}, truth)
        yield _case(f"`predictive`, {kind}", {"use": "predictive", **model}, truth, 20)
        rule = {"use": "goldilocks", "close_accrual": 1, "futility": 0, **model}
        yield _case(f"`goldilocks`, {kind}", rule, truth, 20)
    timing = {"failure": {"endpoint": "failure_time", "prior": PRIOR, "changes_at": [3, 9]}}
    rule = {"use": "goldilocks_posterior", "prior": FLAT, "close_accrual": 1, "timing": timing}
    truth = {"use": "event_by", "at": 12, "probability": 0.3}
    yield _case("`goldilocks_posterior`", rule | {"success": {"failure": 0.975}}, truth, 20)
    truth = exponential(0.75)
    safety = {"use": "safety", "prior": {"control": HISTORY, "treatment": PRIOR}, "threshold": 1}
    yield _case("`safety`", safety, truth)
    yield _case("`adaptive_randomisation`, four arms", RANDOMISATION, truth, arms=ARMS)
    platform = {"use": "platform", "prior": PRIOR, "randomisation": RANDOMISATION}
    of_all_arms = [look | {"arms": ARMS} for look in INTERIMS]
    yield _case("`platform`, four arms", platform, truth, interims=of_all_arms, arms=ARMS)
    yield from _models(truth)


def _models(truth):
    history = {"historical": {"events": 150, "exposure": "2500 months"}, "prior": PRIOR}
    for name, keys in {
        "proportional_hazards": {"baseline": PRIOR, "changes_at": [3, 9]},
        "power_prior": {**history, "power_prior": [1, 1]},
        "commensurate": {**history, "tau_scale": 0.5},
    }.items():
        rule = {"use": "posterior", "model": {"use": name, **keys}}
        yield _case(f"`posterior`, `{name}`", rule, truth)
    rule = {"use": "predictive", "final_test": "design", "prior": PRIOR, "draws": 100}
    test = {"use": "posterior", "prior": PRIOR, "success": [None, None, 0.975]}
    slow = _case("`predictive` of the design's test, 100 draws", [rule, test], truth)
    yield slow._replace(replicates=10)
    for design in ("hierarchical", "exnex"):
        yield Case(f"Four baskets, `{design}`", functools.partial(_basket, design), 150, 5)


def _basket(design):
    return narrowed(trialsim.load(SCENARIOS / "basket.yaml"), design, "one_fails")


CASES = list(_cases())

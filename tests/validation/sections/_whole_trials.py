"""A two-arm trial that rpact simulated or calculated, as the engine runs it."""

import math

import numpy as np

import trialsim
from tests.rules.helpers import at
from tests.support import scenario
from tests.validation import packages
from tests.validation.figures import Figure


def trial_of(case):
    given = case["inputs"]
    rule = {key: given[key] for key in ("spending", "parameter") if key in given}
    rule["use"] = "group_sequential"
    if "futility_z" in given:
        rule["futility_z"] = np.ravel(given["futility_z"]).tolist()
    allocation = {"control": 1, "treatment": given["ratio"]}
    if "readings" not in given:
        return scenario(**_survival(given, rule), allocation=allocation)
    if case["kind"] == "means":
        truth = {"use": "continuous", "mean": 0, "sd": given["sd"]}
        truth["difference"], rule["sd"], top = given["difference"], given["sd"], None
    else:
        truth = {"use": "binary", "probability": {arm: given[arm] for arm in allocation}}
        top = {"endpoints": {"response": {"better": given["better"]}}}
    sizes = {"patients": given["readings"][-1], "looks": at("readings", *given["readings"])}
    return scenario(truth=truth, top=top, allocation=allocation, rule=rule, **sizes)


def _survival(given, rule):
    accrual = {"rate": given["rate"], "spacing": "even"}
    if "rate_changes_at" in given:
        accrual["changes_at"] = np.ravel(given["rate_changes_at"]).tolist()
    truth = {"use": "exponential", "hazard": math.log(2) / given["median"]}
    if "effect_changes_at" in given:
        truth |= {"use": "piecewise_exponential", "changes_at": [given["effect_changes_at"]]}
    if "max_events" in given:
        rule |= {"use": "promising_zone", "zone": [0, 1]}
        rule |= {key: given[key] for key in ("power", "max_events")}
    return {
        "operations": {"accrual": accrual, "dropout": {"probability": given["dropout"], "by": 12}},
        "truth": truth | {"hazard_ratio": given["hazard_ratio"]},
        "patients": given["patients"],
        "looks": at("events", *given["events"]),
        "rule": rule,
    }


def beside(label, ours, replicates, outputs, spreads, theirs):
    """`ours` is a row of the summary. The others are the reference's means, SDs and replicates."""
    for name, value in outputs.items():
        is_chance = name.startswith(("success", "futility"))
        spread = math.sqrt(value * (1 - value)) if is_chance else spreads.get(name, 0)
        spread = max(spread, ours[f"{name}_se"] * math.sqrt(replicates))
        yield Figure(
            label, name, value, ours[name], spread * math.sqrt(1 / theirs + 1 / replicates)
        )


def whole_trial(case, replicates, workers=1):
    results = trialsim.simulate(trial_of(case), replicates=replicates, workers=workers)
    reference = case["outputs"], case.get("spreads", {}), case.get("replicates", math.inf)
    return beside(packages.label(case), results.summary().iloc[0], replicates, *reference)

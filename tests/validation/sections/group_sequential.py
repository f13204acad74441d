"""Group-sequential designs

Bounds, sizes, conditional power, whole trials and Simon's designs, set beside rpact, gsDesign and
clinfun. Then the error rates of the options that those cases leave out.
"""

import math

import numpy as np

import trialsim
from tests.rules.helpers import at, exponential
from tests.support import SCENARIOS, scenario
from tests.validation.figures import Figure, Table, furthest, scaled, share
from tests.validation.packages import cases, label
from tests.validation.sections._whole_trials import whole_trial
from trialsim import stats

CLOSE = 1e-5
WHOLE_TRIALS = cases("rates", "means", "resizing")


def designs(prefix):
    return [case for case in cases("design") if case["id"].startswith(prefix)]


def bounds(prefix="bound"):
    for case in designs(prefix):
        name, expected = label(case), case["outputs"]
        design = stats.sequential_design(**case["inputs"])
        spent = np.diff(expected["spent"], prepend=0)
        # Z is ill-conditioned where a look spends next to nothing.
        looks = [k for k, z in enumerate(expected["efficacy"]) if z is None or spent[k] > 1e-6]
        efficacy = ([each[k] for k in looks] for each in (expected["efficacy"], design.efficacy))
        yield from furthest(name, "efficacy Z", *efficacy, CLOSE)
        yield from furthest(name, "futility Z", expected["futility"], design.futility, CLOSE)
        yield from furthest(name, "power", expected["power_by_look"], design.power_by_look, CLOSE)
        yield Figure(name, "inflation", expected["inflation"], design.inflation, precision=CLOSE)


def events():
    for case in cases("events"):
        given = case["inputs"]
        design = stats.sequential_design(
            np.ravel(given["information"]), 0.025, "obrien_fleming", beta=given["beta"]
        )
        ours = design.inflation * stats.schoenfeld_events(
            given["hazard_ratio"],
            beta=given["beta"],
            allocation=given["ratio"] / (1 + given["ratio"]),
            margin=given["margin"],
        )
        yield Figure(label(case), "events", case["outputs"]["events"], ours, precision=1e-3)


def conditional_power():
    for case in cases("conditional_power"):
        given, expected = case["inputs"], case["outputs"]
        ratio, now = given["ratio"], given["look"]
        information = np.array(given["events"][now - 1 :]) * ratio / (1 + ratio) ** 2
        later, assumed = expected["efficacy"][now:], -math.log(given["hazard_ratio"])
        for name, key, looks, effect in (
            ("assumed effect", "assumed", len(later), assumed),
            ("the same, next look", "next_look", 1, assumed),
            ("observed effect", "observed", len(later), None),
            ("no effect", "no_effect", len(later), 0),
        ):
            ours = stats.conditional_power(
                given["z"], information[: looks + 1], later[:looks], effect=effect
            )
            yield Figure(label(case), name, expected[key], ours, precision=CLOSE)


def simon():
    for case in cases("simon"):
        found = stats.simon_designs(**case["inputs"])
        for kind, expected in case["outputs"].items():
            for name, value in expected.items():
                ours = getattr(getattr(found, kind), name)
                yield Figure(label(case), f"{kind} {name}", value, ours, precision=1e-9)


def _options():
    """By name: the share of trials that should succeed, and the design."""
    test, zone = {"use": "group_sequential"}, {"use": "promising_zone", "zone": [0.05, 0.9]}
    deaths = {"patients": 400, "looks": at("events", 80, 160, 240)}
    read = {"patients": 300, "looks": at("readings", 100, 200, 300)}
    late = {"reporting_lag": {"draw": "exponential", "mean": 1}, "dsmb": {"lock": 1}}
    normal = {"use": "continuous", "mean": 0, "sd": 1}
    rates = {
        "fit": {"use": "binary", "probability": 0.7},
        "frail": {"use": "binary", "probability": 0.2},
    }
    beta = {"spending": "pocock", "beta": 0.2, "beta_spending": "pocock"}
    found = {}
    for margin in (0.9, 1.3):
        given = {**deaths, "truth": exponential(margin)}
        found[f"Hazard ratio at a margin of {margin}"] = given, test | {"margin": margin}
        grown = {"margin": margin, "max_events": 480, "max_patients": 800}
        found[f"The same at {margin}, with re-estimation"] = given, zone | grown
    given = {**read, "truth": {"use": "binary", "probability": 0.6, "difference": -0.15}}
    found["Rates at a margin of −0.15"] = given, test | {"margin": -0.15}
    found["Means, with patients re-estimated"] = (
        {**read, "truth": normal},
        zone | {"max_patients": 600},
    )
    found["Binding beta spending, under lag"] = (
        {**deaths, "operations": late},
        test | beta | {"binding": True},
    )
    found["Binding futility at Z = 1 and 1.5"] = (
        deaths,
        test | {"futility_z": [1, 1.5], "binding": True},
    )
    found["Two-sided at 0.05"] = deaths, test | {"alpha": 0.05, "two_sided": True}
    found["Fleming-Harrington(0, 1)"] = deaths, test | {"gamma": 1, "spending": "pocock"}
    given = {**read, "truth": {"use": "subgroups", "models": rates}}
    given["top"] = {"strata": {"fit": 0.5, "frail": 0.5}}
    found["Stratified rates"] = given, test | {"stratified": True}
    given = {"patients": 24, "looks": at("readings", 8, 16, 24), "truth": normal}
    found["t test from 8 patients"] = given, test | {"spending": "pocock"}
    options = {name: (0.025, given | {"rule": rule}) for name, (given, rule) in found.items()}
    for binding in (False, True):
        drift = stats.sequential_design([1, 2, 3], 0.025, binding=binding, **beta).drift
        given = {**read, "truth": normal | {"difference": drift * 2 / math.sqrt(300)}}
        rule = test | beta | {"binding": binding, "sd": 1}
        options[f"Power with {'binding' if binding else 'non-binding'} beta spending"] = (
            0.8,
            given | {"rule": rule},
        )
    return options


OPTIONS = _options()


def option(name, replicates, workers=1):
    expected, given = OPTIONS[name]
    trials = trialsim.simulate(scenario(**given), replicates=replicates, workers=workers).trials
    return share(name, "success", expected, trials.outcome == "success")


def simon_trials(replicates, workers=1):
    made, exact = trialsim.load(SCENARIOS / "simon.yaml"), cases("simon")[0]["outputs"]["optimal"]
    trials = trialsim.simulate(made, replicates=replicates, workers=workers).trials
    for design, each in trials.groupby("design", observed=True):
        null, active = each[each.truth == "inactive"], each[each.truth == "active"]
        case = f"simon.yaml: {design}"
        yield share(case, "alpha", exact["alpha"], null.outcome == "success")
        yield share(case, "early stop", exact["early_stop"], null.last_look == 1)
        yield share(case, "power", exact["power"], active.outcome == "success")


def tables(effort, workers):
    replicates = scaled(20_000, effort)
    yield Table(
        "Bounds",
        "Each row shows the look that is furthest from its reference. A look that spends less than "
        "a millionth is left out of the rows for Z, which is ill-conditioned there.",
        list(bounds()),
    )
    yield Table("Events", "Schoenfeld's formula times the inflation.", list(events()))
    yield Table("Conditional power", "Of crossing any later bound.", list(conditional_power()))
    yield Table("Simon's designs", "The optimal and the minimax.", list(simon()))
    yield Table(
        "Whole trials",
        f"{replicates:,} replicates. The continuous references are exact. rpact simulated the "
        "binary ones 40,000 times, and those with re-estimation 20,000 times.",
        [figure for case in WHOLE_TRIALS for figure in whole_trial(case, replicates, workers)],
    )
    yield Table(
        "Error rates",
        f"{replicates:,} replicates against the nominal rate, or Simon's exact one.",
        [
            *(option(name, replicates, workers) for name in OPTIONS),
            *simon_trials(replicates, workers),
        ],
    )

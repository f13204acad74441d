"""Group-sequential designs

Bounds, sizes, conditional power, whole trials and Simon's designs, set beside rpact, gsDesign and
clinfun. Then the error rates of the options that those cases leave out.
"""

import json
import math
import re
from pathlib import Path

import numpy as np

import trialsim
from tests.rules.helpers import at, exponential
from tests.support import SCENARIOS, scenario
from tests.validation.figures import Figure, Table, scaled, share
from trialsim import stats

CASES = json.loads(Path(__file__).with_name("_group_sequential.json").read_text("utf-8"))
_SPENDING = {"ld_obf": "obrien_fleming", "ld_pocock": "pocock", "hsd": "hwang_shih_decani"}
_CLOSE = 1e-5


def cases(*kinds):
    return [case for case in CASES if case["id"].split("-")[1] in kinds]


def _label(case):
    package = re.match(r"\w+ [\d.]+", case["source"])
    return f"{case['id']}: {package[0] if package else case['source']}"


def _spending(given, prefix=""):
    name = _SPENDING.get(given["family"], given["family"])
    return {f"{prefix}spending": name, f"{prefix}parameter": given.get("parameter")}


def _design(given):
    keys = _spending(given.get("alpha_spending", {"family": "ld_obf"}))
    if "beta_spending" in given:
        keys |= _spending(given["beta_spending"], "beta_") | {"binding": given["futility_binding"]}
    return stats.sequential_design(
        given["information_fractions"], given["alpha_one_sided"], beta=given["beta"], **keys
    )


def _worst(case, name, expected, obtained, tolerance=_CLOSE, looks=None):
    """Of a figure at each look, the one that is furthest from its reference."""
    gaps = np.abs(np.subtract(expected, obtained))
    k = int(np.argmax(gaps if looks is None else gaps * looks))
    name = f"{name}, look {k + 1} of {len(case['inputs']['information_fractions'])}"
    return Figure(_label(case), name, expected[k], obtained[k], tolerance=tolerance)


def bounds():
    for case in cases("bound"):
        given, expected = case["inputs"], case["outputs"]
        design = _design(given)
        spent = expected["cumulative_alpha_spent"]
        looks = np.diff(spent, prepend=0) > 1e-6
        yield _worst(case, "efficacy Z", expected["efficacy_z"], design.efficacy, looks=looks)
        if not looks.all():
            spending, parameter = _spending(given["alpha_spending"]).values()
            ours = [
                stats.alpha_spent(t, given["alpha_one_sided"], spending, parameter=parameter)
                for t in given["information_fractions"]
            ]
            yield _worst(case, "alpha spent", spent, ours, 1e-12, ~looks)
        if "futility_z" in expected:
            yield _worst(case, "futility Z", expected["futility_z"], design.futility)
        yield _worst(case, "power", expected["reject_by_look_h1"], design.power_by_look)
        inflation = expected["inflation_factor"]
        yield Figure(_label(case), "inflation", inflation, design.inflation, tolerance=_CLOSE)


def events():
    for case in cases("events"):
        given = case["inputs"]
        ratio = given["allocation_experimental_to_control"]
        ours = _design(given).inflation * stats.schoenfeld_events(
            given["hazard_ratio"],
            alpha=given["alpha_one_sided"],
            beta=given["beta"],
            allocation=ratio / (1 + ratio),
            margin=given["null_hazard_ratio"],
        )
        expected = case["outputs"]["max_events_unrounded"]
        yield Figure(_label(case), "events", expected, ours, tolerance=1e-3)


def conditional_power():
    for case in cases("cp"):
        given, expected = case["inputs"], case["outputs"]
        ratio, now = given["allocation_experimental_to_control"], given["current_look"]
        information = np.array(given["events_at_looks"][now - 1 :]) * ratio / (1 + ratio) ** 2
        z, later = given["observed_z"], given["efficacy_z"][now:]
        assumed = -math.log(given["assumed_hazard_ratio"])
        for name, value, looks, effect in (
            ("assumed effect", expected["cp_assumed_hr"], len(later), assumed),
            ("the same, next look", expected["cp_assumed_hr_by_later_look"][0], 1, assumed),
            ("observed effect", expected["cp_current_trend"], len(later), None),
            ("no effect", expected["cp_null"], len(later), 0),
        ):
            ours = stats.conditional_power(
                z, information[: looks + 1], later[:looks], effect=effect
            )
            yield Figure(_label(case), name, value, ours, tolerance=_CLOSE)


def simon():
    names = {"expected_n_p0": "expected_patients", "early_stop_p0": "early_stop"}
    for case in cases("simon"):
        given = case["inputs"]
        errors = {"alpha": given["alpha"], "beta": given["beta"]}
        found = stats.simon_designs(given["p0"], given["p1"], max_patients=given["n_max"], **errors)
        for kind, expected in case["outputs"].items():
            for key, value in expected.items():
                name = names.get(key, key)
                ours = getattr(getattr(found, kind), name)
                yield Figure(_label(case), f"{kind} {name}", value, ours, tolerance=1e-9)


def _trial(given):
    """The scenario of a reference's inputs."""
    rule = {"use": "group_sequential", "alpha": given["alpha_one_sided"]}
    rule |= _spending(given["alpha_spending"])
    if "planned_events_at_looks" in given:
        events = given["planned_events_at_looks"]
        rule |= {
            "use": "promising_zone",
            "zone": [0, 1],
            "power": given["target_conditional_power"],
        }
        return scenario(
            operations={"accrual": {"rate": given["accrual_rate"], "spacing": "even"}},
            truth=exponential(given["hazard_ratio"], median=given["control_median"]),
            patients=given["n"],
            looks=at("events", *events),
            rule=rule | {"max_events": events[0] + given["max_stage2_events"]},
        )
    if "sd" in given:
        truth = {"use": "continuous", "mean": 0, "sd": given["sd"]}
        truth["difference"], rule["sd"], top = given["mean_difference"], given["sd"], None
    else:
        rates = {"control": given["p_control"], "treatment": given["p_experimental"]}
        truth, better = {"use": "binary", "probability": rates}, given["higher_is_better"]
        top = {"endpoints": {"response": {"better": "higher" if better else "lower"}}}
    return scenario(
        truth=truth,
        top=top,
        patients=given["total_subjects_at_looks"][-1],
        allocation={"control": 1, "treatment": given["allocation_experimental_to_control"]},
        looks=at("readings", *given["total_subjects_at_looks"]),
        rule=rule | {"futility_z": given.get("futility_z_nonbinding_but_obeyed")},
    )


def _by_column(figures, futile):
    """A reference's figures, by the columns of the summary."""
    names = {"power": "success", "expected_subjects": "patients"}
    found = {}
    for key, value in figures.items():
        if not isinstance(value, list):
            found[names.get(key, key.removeprefix("expected_"))] = value
        elif futile or key == "reject_by_look":
            name = "success" if key == "reject_by_look" else "futility"
            found |= {f"{name}_look_{k}": each for k, each in enumerate(value, 1)}
    return found


def whole_trial(case, replicates, workers=1):
    results = trialsim.simulate(_trial(case["inputs"]), replicates=replicates, workers=workers)
    ours, futile = results.summary().iloc[0], "futility_z_nonbinding_but_obeyed" in case["inputs"]
    errors, theirs = _by_column(case.get("errors", {}), futile), case.get("replicates", math.inf)
    for name, value in _by_column(case["outputs"], futile).items():
        # Both runs estimate one spread, and a run that never met a rare outcome puts it at 0.
        spread = errors[name] * math.sqrt(theirs) if errors else 0
        if "success" in name or "futility" in name:
            spread = math.sqrt(value * (1 - value))
        spread = max(spread, ours[f"{name}_se"] * math.sqrt(replicates))
        error = spread * math.sqrt(1 / theirs + 1 / replicates)
        yield Figure(_label(case), name, value, ours[name], error, 4 * error)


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
        options[f"Power with {'non-' * (not binding)}binding beta spending"] = (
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
        yield share(case, "early stop", exact["early_stop_p0"], null.last_look == 1)
        yield share(case, "power", exact["power"], active.outcome == "success")


def tables(effort, workers):
    replicates = scaled(20_000, effort)
    yield Table(
        "Bounds",
        f"Within {_CLOSE:g}. Each row shows the look that is furthest from its reference. Where a "
        "look spends less than 1e-6, the alpha spent is compared in place of Z.",
        list(bounds()),
    )
    yield Table("Events", "Schoenfeld's formula times the inflation, within 0.001.", list(events()))
    yield Table("Conditional power", f"Within {_CLOSE:g}.", list(conditional_power()))
    yield Table("Simon's designs", "Within 1e-9.", list(simon()))
    simulated = cases("binary", "continuous", "reestimation")
    yield Table(
        "Whole trials",
        f"{replicates:,} replicates, within four combined Monte Carlo errors. The continuous "
        "references are exact, and the others are simulations.",
        [figure for case in simulated for figure in whole_trial(case, replicates, workers)],
    )
    yield Table(
        "Error rates",
        f"{replicates:,} replicates against the nominal rate, or Simon's exact one, within four "
        "Monte Carlo errors.",
        [
            *(option(name, replicates, workers) for name in OPTIONS),
            *simon_trials(replicates, workers),
        ],
    )

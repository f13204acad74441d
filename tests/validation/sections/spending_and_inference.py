"""Spending options, and inference after stopping

Schedules, spending times and chosen looks beside rpact and gsDesign, and their error rates under
lag. Then the stage-wise p-value, estimate and intervals beside rpact, and how they do in trials.
"""

import json
import math
from pathlib import Path

import numpy as np

import trialsim
from tests.rules.helpers import at, exponential
from tests.support import scenario
from tests.validation.figures import Figure, Table, scaled, share
from trialsim import stats

CASES = json.loads(Path(__file__).with_name("_sequential_inference.json").read_text("utf-8"))
FRACTIONS, TIMES, NONE = [0.3, 0.6, 0.8, 1], [0.25, 0.5, 0.75, 1], math.inf
_SCHEDULES = {
    "spending": [0.001, 0.005, 0.01, 0.025],
    "beta": 0.1,
    "beta_spending": [0.02, 0.04, 0.07, 0.1],
}
_TIMED = {
    "spending": "obrien_fleming",
    "spending_time": TIMES,
    "beta": 0.1,
    "beta_spending": "hwang_shih_decani",
    "beta_parameter": -2,
}
# By name: the keys, then the reference's efficacy bounds, futility bounds and inflation.
DESIGNS = {
    "rpact 4.4.0: userAlphaSpending and userBetaSpending": (
        _SCHEDULES,
        [3.09023231, 2.62213943, 2.42865684, 2.01643955],
        [-0.16885253, 0.751491628, 1.4625398],
        1.12708712,
    ),
    "rpact 4.4.0: the same, binding": (
        _SCHEDULES | {"binding": True},
        [3.09023231, 2.62183589, 2.42423335, 1.94043479],
        [-0.206594604, 0.698110657, 1.40063238],
        1.08240273,
    ),
    "rpact 4.4.0: efficacyStops": (
        {"spending": "pocock", "efficacy_looks": [1, 3, 4]},
        [2.3118353, NONE, 2.20622403, 2.33424238],
        [-NONE] * 3,
        1.16841747,
    ),
    "rpact 4.4.0: efficacyStops and futilityStops": (
        {"spending": "obrien_fleming", "efficacy_looks": [2, 3, 4], "beta": 0.1}
        | {"beta_spending": "pocock", "futility_looks": [1, 3]},
        [NONE, 2.66863015, 2.28871923, 2.03070258],
        [0.248452459, -NONE, 1.68923015],
        1.24515331,
    ),
    "gsDesign 3.9.0: sfPoints": (
        {"spending": [0.1, 0.3, 0.6, 1], "beta": 0.1},
        [2.80703377, 2.52323416, 2.27855664, 2.08880568],
        [-NONE] * 3,
        1.04771173,
    ),
    "gsDesign 3.9.0: usTime and lsTime": (
        _TIMED,
        [4.33263365, 2.9631316, 2.35177855, 2.00017864],
        [-0.488879268, 0.556095504, 1.2903265],
        1.06441597,
    ),
    "gsDesign 3.9.0: the same, binding": (
        _TIMED | {"binding": True},
        [4.33263365, 2.9631147, 2.35016754, 1.96012042],
        [-0.508894572, 0.52778959, 1.25763845],
        1.04128149,
    ),
}


def _furthest(case, name, expected, obtained, tolerance):
    """Of several figures, the one that is furthest from its reference."""
    pairs = zip(np.ravel(expected).tolist(), np.ravel(obtained).tolist(), strict=True)
    pairs = [(one, other) for one, other in pairs if not (math.isinf(one) and one == other)]
    if pairs:
        one, other = pairs[np.argmax([abs(one - other) for one, other in pairs])]  # NaN first
        yield Figure(case, name, one, other, tolerance=tolerance)


def bounds():
    for case, (keys, efficacy, futility, inflation) in DESIGNS.items():
        design = stats.sequential_design(FRACTIONS, 0.025, **keys)
        yield from _furthest(case, "efficacy Z", efficacy, design.efficacy, 1e-5)
        yield from _furthest(case, "futility Z", futility, design.futility, 1e-5)
        yield Figure(case, "inflation", inflation, design.inflation, tolerance=1e-5)
    # The looks were planned at 120, 180 and 240 events.
    times = [120 / 240, 170 / 240, 1]
    ours = stats.efficacy_bounds([130, 170, 250], 0.025, "obrien_fleming", spending_time=times)
    case = "gsDesign 3.9.0: the lesser of two fractions"
    yield from _furthest(case, "efficacy Z", [2.96258804, 2.43757526, 2.0082369], ours, 1e-5)


def after_stopping():
    for case in CASES:
        given, expected, name = case["inputs"], case["outputs"], case["id"]
        looks, errors = len(given["z"]), np.array(given["information"]) ** -0.5
        found = stats.sequential_inference(
            given["information"],
            given["z"],
            given["efficacy_z"][:looks],
            futility=given.get("futility_z"),
            binding=given.get("binding_futility", False),
        )
        sign, close = 1 if given["benefit"] == "higher" else -1, 1e-4 * errors[-1]
        yield Figure(name, "p", expected["final_p"], found.p, tolerance=1e-6)
        for figure, key, ours in (
            ("estimate", "median_unbiased", [found.estimate]),
            ("interval", "final_interval", found.interval),
            ("repeated intervals", "repeated_intervals", found.repeated_intervals),
        ):
            ours = np.sort(sign * np.array(ours))
            yield from _furthest(name, figure, expected[key], ours, close)


def _normal(difference):
    return {"use": "continuous", "mean": 0, "sd": 1, "difference": difference}


_LATE = {"reporting_lag": {"draw": "exponential", "mean": 1}, "dsmb": {"lock": 1, "meeting": 0.5}}
_DEATHS = {"patients": 400, "looks": at("events", 80, 160, 240), "operations": _LATE}
_READ = {"patients": 300, "looks": at("readings", 100, 200, 300), "operations": _LATE}
_TEST = {"use": "group_sequential", "spending": "pocock"}


def _spending_options():
    """By name: the share of trials that should succeed, and the design."""
    schedule = {"spending": [0.01, 0.015, 0.025]}
    chosen = {"beta": 0.2, "beta_spending": "pocock", "binding": True}
    chosen |= {"futility_looks": [1], "efficacy_looks": [2, 3]}
    by_month = {**_DEATHS, "looks": at("month", 16, 28, 40)}
    rules = {
        "A schedule": (_DEATHS, _TEST | schedule),
        "A two-sided schedule": (
            _DEATHS,
            _TEST | {"alpha": 0.05, "two_sided": True, "spending": [0.02, 0.03, 0.05]},
        ),
        "Calendar time, with looks by events": (
            _DEATHS,
            _TEST | {"spending_time": {"calendar": 42}},
        ),
        "Calendar time, with looks by month": (
            by_month,
            _TEST | {"spending_time": {"calendar": 40}},
        ),
        "The lesser of the planned and observed fractions": (
            by_month,
            _TEST
            | {"planned_events": 240}
            | {"spending_time": {"planned": [0.22, 0.56, 1], "information": True}},
        ),
        "The lesser of information and calendar time": (
            _DEATHS,
            _TEST | {"spending_time": {"calendar": 56, "information": True}},
        ),
        "Binding beta spending at the first look alone": (_DEATHS, _TEST | chosen),
        "restricted_mean, by calendar time": (
            _DEATHS,
            _TEST | {"use": "restricted_mean", "tau": 9, "spending_time": {"calendar": 42}},
        ),
        "closed_test, with a schedule": (_DEATHS, {"use": "closed_test"} | schedule),
        "promising_zone, with a schedule": (
            _READ | {"truth": _normal(0)},
            {"use": "promising_zone", "zone": [0.05, 0.9], "max_patients": 600} | schedule,
        ),
    }
    found = {name: (0.025, given | {"rule": rule}) for name, (given, rule) in rules.items()}
    drift = stats.sequential_design([1, 2, 3], 0.025, "pocock", **chosen).drift
    found["Power with that beta spending"] = (
        0.8,
        _READ | {"truth": _normal(drift * 2 / math.sqrt(300)), "rule": _TEST | chosen | {"sd": 1}},
    )
    return found


OPTIONS = _spending_options()


def option(name, replicates, workers=1):
    expected, given = OPTIONS[name]
    trials = trialsim.simulate(scenario(**given), replicates=replicates, workers=workers).trials
    return share(name, "success", expected, trials.outcome == "success")


_FIVE = {"patients": 200, "looks": at("readings", 40, 80, 120, 160, 200), "operations": _LATE}
_FUTILE = {"futility_z": [0, 0.5, 1, 1.5]}
_RATES = {"use": "binary", "probability": 0.4, "difference": -0.1}
# By name: the design, and what it adds to the rule.
TRIALS = {
    "Means, five looks": (_FIVE | {"truth": _normal(0.4)}, {}),
    "Means, two-sided, under harm": (
        _FIVE | {"truth": _normal(-0.3)},
        {"alpha": 0.05, "two_sided": True},
    ),
    "Means, binding futility": (_FIVE | {"truth": _normal(0.3)}, _FUTILE | {"binding": True}),
    "Means, non-binding futility": (_FIVE | {"truth": _normal(0.3)}, _FUTILE),
    "Means, from 8 patients": (
        {"patients": 24, "looks": at("readings", 8, 16, 24), "truth": _normal(1)},
        {},
    ),
    "Means, re-estimated": (
        _READ | {"truth": _normal(0.2)},
        {"use": "promising_zone", "zone": [0.05, 0.9], "max_patients": 900},
    ),
    "Rates, lower is better, a margin": (
        _READ | {"truth": _RATES, "top": {"endpoints": {"response": {"better": "lower"}}}},
        {"margin": 0.05},
    ),
    "Hazard ratio 0.7": (_DEATHS | {"truth": exponential(0.7)}, {}),
    "Hazard ratio 0.9, margin 1.3": (_DEATHS | {"truth": exponential(0.9)}, {"margin": 1.3}),
    "Hazard ratio 0.5, at 2:1": (
        _DEATHS | {"truth": exponential(0.5), "allocation": {"control": 1, "treatment": 2}},
        {},
    ),
}


def last_estimates(name, replicates, workers=1):
    """Those of each trial's last look, by method and by whether they follow the overrun."""
    given, keys = TRIALS[name]
    made = scenario(**given, rule=_TEST | keys | {"adjusted_estimates": True})
    found = trialsim.simulate(made, replicates=replicates, workers=workers).estimates
    last = found[found.look == found.groupby("replicate").look.transform("max")]
    return dict(list(last.groupby(["method", "after_overrun"])))


def _covers(rows):
    return rows.true.between(rows.lower, rows.upper)


def _unjudged(case, name, happened):
    return Figure(case, name, None, happened.mean(), happened.sem())


def in_trials(name, replicates, workers=1):
    found = last_estimates(name, replicates, workers)
    adjusted, naive = found["median_unbiased", False], found["repeated", False]
    # Stops that do not bind are left out of the lower limit and the estimate, which is cautious.
    cautious = "non-binding" in name
    yield share(name, "coverage", 0.95, _covers(adjusted), at_least=cautious)
    yield share(name, "estimate too high", 0.5, adjusted.estimate > adjusted.true, at_most=cautious)
    yield share(name, "repeated coverage", 0.95, _covers(naive), at_least=True)
    yield _unjudged(name, "coverage after overrun", _covers(found["median_unbiased", True]))
    error = naive.estimate - naive.true
    yield _unjudged(name, "unadjusted coverage", error.abs() <= 1.959964 * naive.se)
    yield _unjudged(name, "unadjusted estimate too high", error > 0)


def tables(effort, workers):
    replicates, fewer = scaled(10_000, effort), scaled(4_000, effort)
    yield Table(
        "Bounds",
        "Within 1e-5, for looks at 30%, 60%, 80% and 100% of the information. Each row shows the "
        "look that is furthest from its reference.",
        list(bounds()),
    )
    yield Table(
        "Error rates",
        f"{replicates:,} replicates with late reports and a DSMB's delays, within four Monte Carlo "
        "errors of the nominal rate.",
        [option(name, replicates, workers) for name in OPTIONS],
    )
    yield Table(
        "After stopping",
        "Beside rpact 4.4.0, within 1e-6 for p and 1e-4 standard errors for the rest. Of an "
        "interval's limits, each row shows the one that is furthest from its reference.",
        list(after_stopping()),
    )
    yield Table(
        "Estimates in trials",
        f"{fewer:,} replicates with Pocock spending, at each trial's last look, within four "
        "Monte Carlo errors. The unadjusted interval is the estimate ± 1.96 standard errors.",
        [figure for name in TRIALS for figure in in_trials(name, fewer, workers)],
    )

"""Spending options, and inference after stopping

Schedules, spending times and chosen looks beside rpact and gsDesign, and their error rates under
lag. Then the stage-wise p-value, estimate and intervals beside rpact, and how they do in trials.
"""

import math

import numpy as np

import trialsim
from tests.rules.helpers import at, exponential
from tests.support import scenario
from tests.validation.figures import Figure, Table, furthest, mean, scaled, share
from tests.validation.packages import cases, label
from tests.validation.sections import group_sequential
from trialsim import stats


def bounds():
    return group_sequential.bounds("option")


def after_stopping():
    for case in cases("after_stopping"):
        given, expected, name = case["inputs"], case["outputs"], label(case)
        z = np.ravel(given["z"])
        information = given["information"][: len(z)]
        found = stats.sequential_inference(
            information,
            z,
            expected["efficacy"][: len(z)],
            futility=given.get("futility_z"),
            binding=given.get("binding", False),
        )
        yield Figure(name, "p", expected["p"], found.p, precision=1e-6)
        for key in ("estimate", "interval", "repeated_intervals"):
            figures = expected[key], getattr(found, key)
            yield from furthest(
                name, key.replace("_", " "), *figures, 1e-4 / information[-1] ** 0.5
            )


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


def in_trials(name, replicates, workers=1):
    found = last_estimates(name, replicates, workers)
    adjusted, naive = found["median_unbiased", False], found["repeated", False]
    # Stops that do not bind are left out of the lower limit and the estimate, which is cautious.
    cautious = "non-binding" in name
    yield share(name, "coverage", 0.95, _covers(adjusted), at_least=cautious)
    yield share(name, "estimate too high", 0.5, adjusted.estimate > adjusted.true, at_most=cautious)
    yield share(name, "repeated coverage", 0.95, _covers(naive), at_least=True)
    yield mean(name, "coverage after overrun", _covers(found["median_unbiased", True]))
    error = naive.estimate - naive.true
    yield mean(name, "unadjusted coverage", error.abs() <= 1.959964 * naive.se)
    yield mean(name, "unadjusted estimate too high", error > 0)


def tables(effort, workers):
    replicates, fewer = scaled(10_000, effort), scaled(4_000, effort)
    yield Table(
        "Bounds",
        "Each row shows the look that is furthest from its reference.",
        list(bounds()),
    )
    yield Table(
        "Error rates",
        f"{replicates:,} replicates with late reports and a DSMB's delays, against the nominal "
        "rate.",
        [option(name, replicates, workers) for name in OPTIONS],
    )
    yield Table(
        "After stopping",
        "Of an interval's limits, each row shows the one that is furthest from its reference.",
        list(after_stopping()),
    )
    yield Table(
        "Estimates in trials",
        f"{fewer:,} replicates with Pocock spending, at each trial's last look. "
        "The unadjusted interval is the estimate ± 1.96 standard errors.",
        [figure for name in TRIALS for figure in in_trials(name, fewer, workers)],
    )

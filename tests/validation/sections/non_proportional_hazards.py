"""Survival statistics, and tests for non-proportional hazards

The statistics on three real trials, set beside R; then the rules' error rates and estimates in
simulated trials.
"""

import itertools
import math

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

import trialsim
from tests.support import REFERENCE, scenario
from tests.validation.figures import Figure, Table, scaled
from tests.validation.packages import cases, label
from trialsim import stats

CASES = cases("real_trial")
DATA = REFERENCE / "data" / "open"
WEIGHTS = [(0, 0), (0, 1), (1, 0), (1, 1)]


def _of_a_curve(data, landmark, tau):
    curve = stats.kaplan_meier(data.time, data.event)
    yield curve.median().estimate
    for transform in ("log", "log-log", "plain"):
        yield from curve.median(transform=transform)[1:]
    yield from curve.at(landmark)
    yield from curve.restricted_mean(tau)


def against_r(case):
    given = case["inputs"]
    data = pd.read_csv(DATA / f"{given['trial']}.csv")
    columns = data.time, data.event, data.arm
    strata = data.stratum if given["stratified"] else None
    ours = [stats.logrank(*columns, strata=strata, rho=rho).z for rho in (0, 1)]
    ours += stats.cox(*columns, strata=strata)[:2]
    for arm in () if given["stratified"] else (0, 1):
        ours += _of_a_curve(data[data.arm == arm], given["landmark"], given["tau"])
    for (name, reference), value in zip(case["outputs"].items(), ours, strict=True):
        if reference is None:
            yield Figure(label(case), f"{name}: not reached", 1, float(math.isinf(value)))
        else:
            yield Figure(label(case), name, reference, value, precision=1e-7 * abs(reference))


def _plain_weighted_tests(data):
    """The four scores and their covariance, one event time after another."""
    scores, covariance, alive = np.zeros(4), np.zeros((4, 4)), 1.0
    for time in sorted(set(data.time[data.event == 1])):
        at_risk = data[data.time >= time]
        died = at_risk[(at_risk.time == time) & (at_risk.event == 1)]
        n, deaths, treated = len(at_risk), len(died), at_risk.arm.mean()
        weights = np.array([alive**rho * (1 - alive) ** gamma for rho, gamma in WEIGHTS])
        variance = deaths * treated * (1 - treated) * (n - deaths) / max(n - 1, 1)
        scores += weights * (deaths * treated - died.arm.sum())
        covariance += np.outer(weights, weights) * variance
        alive *= 1 - deaths / n
    return scores, covariance


def against_a_plain_loop(trial):
    data = pd.read_csv(DATA / f"{trial}.csv")
    scores, covariance = _plain_weighted_tests(data)
    errors = np.sqrt(np.diag(covariance))
    ours = stats.maxcombo(data.time, data.event, data.arm, weights=WEIGHTS)
    for weights, z, own in zip(WEIGHTS, scores / errors, ours.z, strict=True):
        yield Figure(trial, f"Z with the weights {weights}", z, own, precision=1e-7)
    correlation = covariance / np.outer(errors, errors)
    joint = multivariate_normal(cov=correlation, allow_singular=True, seed=1)
    p = 1 - joint.cdf(np.full(4, max(scores / errors)))
    yield Figure(trial, "MaxCombo's p", p, ours.p, precision=1e-4)


def _observed(replicates, workers, time, spending, **given):
    """The three rules watch the same trials."""
    rules = [{"use": "maxcombo"}, {"use": "restricted_mean", "tau": time}]
    rules.append({"use": "milestone", "at": time})
    observers = [rule | {"spending": spending} for rule in rules]
    made = scenario(observers=observers, **given)
    return trialsim.simulate(made, replicates=replicates, workers=workers, progress=False).looks


NULLS = {
    "600 patients, 3 looks": ("obrien_fleming", 600, 25, (150, 300, 400)),
    "600 patients, 3 looks, Pocock": ("pocock", 600, 25, (150, 300, 400)),
    "200 patients, 2 looks, Pocock": ("pocock", 200, 10, (70, 140)),
}


def errors(name, replicates, workers=1):
    spending, patients, rate, events = NULLS[name]
    looks = _observed(
        replicates,
        workers,
        12,
        spending,
        patients=patients,
        looks=[{"events": each} for each in events],
        operations={"accrual": {"rate": rate}, "dropout": {"probability": 0.05, "by": 12}},
    )
    error = math.sqrt(0.025 * 0.975 / replicates)
    for rule in ("maxcombo", "restricted_mean", "milestone"):
        wins = (looks[f"{rule}.action"] == "success").groupby(looks.replicate).any().mean()
        yield Figure(name, rule, 0.025, wins, error, at_most=rule == "maxcombo")


def estimates(replicates, workers=1):
    """Against the closed forms for a hazard of 0.06 that falls to 0.036 after month 4."""
    truth = {"use": "piecewise_exponential", "changes_at": [4], "hazard": 0.06}
    looks = _observed(
        replicates,
        workers,
        12,
        "obrien_fleming",
        truth=truth | {"hazard_ratio": [1, 0.6]},
        patients=600,
        looks=[{"month": 20}, {"month": 32}],
        operations={"accrual": {"rate": 25}},
    )
    alive = [math.exp(-0.24 - 8 * hazard) for hazard in (0.06, 0.036)]
    later = [(math.exp(-0.24) - s) / h for s, h in zip(alive, (0.06, 0.036), strict=True)]
    for rule, (control, treated) in (("restricted_mean", later), ("milestone", alive)):
        gain, se = (
            looks.pivot(index="replicate", columns="look", values=f"{rule}.{key}").to_numpy(float)
            for key in ("difference", "se")
        )
        root, first, step = math.sqrt(replicates), gain[:, 0], gain[:, 0] - gain[:, 1]
        covered = np.mean(abs(first - (treated - control)) < 1.959964 * se[:, 0])
        for name, reference, value, error in (
            ("mean at look 1", treated - control, first.mean(), first.std() / root),
            ("coverage at look 1", 0.95, covered, math.sqrt(0.95 * 0.05) / root),
            (
                "correlation of look 2 with the change",
                0,
                np.corrcoef(step, gain[:, 1])[0, 1],
                1 / root,
            ),
        ):
            yield Figure(rule, name, reference, value, error)


def tables(effort, workers):
    replicates = scaled(20_000, effort)
    rates = itertools.chain.from_iterable(errors(name, replicates, workers) for name in NULLS)
    yield Table(
        "Type I error",
        f"{replicates:,} trials without an effect, a median of 12 months and a one-sided alpha of "
        "0.025; `tau` and `at` are 12 months.",
        list(rates),
    )
    yield Table(
        "Estimates under a delayed effect",
        f"{replicates // 4:,} trials of 600 patients, with looks in months 20 and 32, against "
        "closed forms. Independent increments mean that the later estimate is uncorrelated with "
        "its change from the earlier one.",
        list(estimates(replicates // 4, workers)),
    )
    if not DATA.is_dir():
        yield Table("Real trials", "Their data were not at hand, so these were not run.", [])
        return
    yield Table(
        "Real trials, against R",
        "The veteran, lung and aml data of R's survival package. Cox fits use Efron's ties.",
        [figure for case in CASES for figure in against_r(case)],
    )
    yield Table(
        "Real trials, against a plain loop",
        "Fleming-Harrington tests, and SciPy's multivariate normal for the largest of them.",
        [figure for trial in ("veteran", "lung", "aml") for figure in against_a_plain_loop(trial)],
    )

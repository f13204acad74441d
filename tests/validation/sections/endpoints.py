"""Counts, ordinal scales, visits and covariates

Whole simulated trials on [these endpoints](../how-to/choosing-an-endpoint.md), beside formulas,
rpact and DoseFinding.
"""

import math

import numpy as np
from scipy import stats

import trialsim
from tests.support import scenario
from tests.validation.figures import Figure, Table, scaled, share
from tests.validation.packages import cases

TEST, ALPHA = {"use": "group_sequential"}, 0.025
STRATA = {"mild": 0.6, "severe": 0.4}
VISITS = {"use": "repeated", "visits": [1, 3, 6], "mean": 0, "sd": 1, "correlation": 0.6}
# By family: a truth without an effect, its changes in the severe stratum, and a covariate's effect.
FAMILIES = {
    "linear": ({"use": "continuous", "mean": 0, "sd": 1}, {"mean": 1.5}, {"difference": 0.5}),
    "logistic": ({"use": "binary", "probability": 0.2}, {"probability": 0.6}, {"odds_ratio": 1.8}),
    "ordinal": (
        {"use": "ordinal", "probabilities": [0.4, 0.3, 0.2, 0.1]},
        {"probabilities": [0.1, 0.2, 0.3, 0.4]},
        {"odds_ratio": 1.8},
    ),
    "negative_binomial": (
        {"use": "count", "rate": 0.1, "dispersion": 0.7},
        {"rate": 0.3},
        {"rate_ratio": 1.4},
    ),
    "cox": ({"use": "exponential", "median": 12}, {"median": 4}, {"hazard_ratio": 1.5}),
    "mmrm": (VISITS, {"mean": 1.5}, {"difference": 0.5}),
}
READ = {"linear": {}, "negative_binomial": {"at": 6}, "mmrm": {"missed": 0.1}}
SHAPES = [
    {"curve": "linear"},
    {"curve": "emax", "ed50": 12},
    {"curve": "sigmoid_emax", "ed50": 40, "h": 3},
    {"curve": "quadratic", "delta": -0.007},
]
OTHER_SHAPES = [
    {"curve": "exponential", "delta": 45},
    {"curve": "logistic", "ed50": 45, "delta": 11},
    {"curve": "beta", "delta1": 1.1, "delta2": 0.9, "scal": 120},
]
MCT_POWER = cases("mct_power")[0]["outputs"]["power"]


def run(made, replicates, workers):
    return trialsim.simulate(made, replicates=replicates, seed=1, workers=workers, progress=False)


def adjusted(
    family, *, stratified=False, covariates=("age", "score0", "smoker"), more=None, **design
):
    """600 patients, of whose three baseline values two are normal and one is binary."""
    model, severe, effect = FAMILIES[family]
    model = model | {"endpoint": "y"} | (more or {})
    values = {"age": {"mean": 60, "sd": 10}, "score0": {"sd": 1}, "smoker": {"probability": 0.3}}
    top = {"endpoints": {"y": READ.get(family, {})}}
    if stratified:
        model = {"use": "subgroups", "models": {"mild": model, "severe": model | severe}}
        top["strata"], design["randomisation"] = STRATA, "stratified"
    values = {name: each | effect for name, each in values.items()}
    end = {"wait": 6, "after": "accrual_closes"}
    return scenario(
        truth={"use": "covariates", "model": model, "values": values},
        operations={"accrual": {"rate": 25}, "dropout": {"probability": 0.1, "by": 6}},
        top=top,
        **{
            "patients": 600,
            "looks": [end],
            "rule": TEST,
            "analysis": {"y": {"covariates": covariates}},
        }
        | design,
    )


def level(family, replicates, workers=1, covariates=("stratum", "age", "score0", "smoker")):
    made = adjusted(family, stratified=True, covariates=covariates)
    wins = run(made, replicates, workers).trials.outcome == "success"
    return share(family, "type I error", ALPHA, wins)


def variance_ratio(rho, replicates, workers=1):
    """The reading's SD is 1 in all, and a covariate explains the share ρ² of its variance."""
    model = {"use": "continuous", "mean": 0, "sd": math.sqrt(1 - rho**2)}
    truth = {"use": "covariates", "model": model, "values": {"x": {"sd": 1, "difference": rho}}}
    given = {
        "truth": truth,
        "patients": 600,
        "looks": [{"readings": 600}],
        "rule": {"use": "effect"},
    }
    plain, with_x = (
        run(scenario(**given, analysis=analysis), replicates, workers)
        .estimates.query("not after_overrun")
        .estimate
        for analysis in ({}, {"score": {"covariates": ["x"]}})
    )
    # The log ratio of two variances of estimates that correlate as √(1 − ρ²).
    error = (1 - rho**2) * math.sqrt(4 * rho**2 / replicates)
    ratio = with_x.var() / plain.var()
    return Figure(f"ρ = {rho:g}", "variance, over unadjusted", 1 - rho**2, ratio, error)


def _counts(sizes, rate, ratio, dispersion, months, accrual, looks):
    return scenario(
        truth={"use": "count", "rate": rate / 12, "rate_ratio": ratio, "dispersion": dispersion},
        top={"endpoints": {"count": {"at": months}}},
        operations={"accrual": {"over": accrual}},
        patients=sum(sizes),
        allocation=dict(zip(("control", "treatment"), sizes, strict=True)),
        looks=looks,
        rule=TEST,
    )


_AFTER = {"wait": 12, "after": "accrual_closes"}
# All enter at once, so half the information has come by this month.
_HALF = 12 / (2 + 0.6 * 2 / (1 / 1.4 + 1 / (1.4 * 0.72)))
COUNTS = {
    "counts-a-year-each": (12, 6, [_AFTER]),  # the most months of exposure, and those of accrual
    "counts-common-end": (30, 18, [_AFTER]),
    "counts-two-looks": (12, 0.001, [{"month": _HALF}, _AFTER]),
}


def count_power(name, replicates, workers=1):
    [case] = (each for each in cases("counts") if each["id"] == name)
    given = (case["inputs"][key] for key in ("sizes", "rate", "rate_ratio", "dispersion"))
    trials = run(_counts(*given, *COUNTS[name]), replicates, workers).trials
    yield share(name, "power", case["outputs"]["power"], trials.outcome == "success")
    if early := case["outputs"]["early"]:
        yield share(name, "stops at the first look", early, trials.last_look == 1)


def mct_power(shape, replicates, workers=1):
    """Of a true shape by its place, or of none."""
    truth, arms = {"use": "continuous", "mean": 0, "sd": 1}, ["0", "10", "25", "50", "100"]
    given = None if shape is None else [*SHAPES, *OTHER_SHAPES][shape]
    made = scenario(
        arms=arms,
        top={"doses": list(map(int, arms))},
        truth=truth | {"difference": given and given | {"largest": 0.55}},
        patients=200,
        allocation=dict(zip(arms, (6, 3, 3, 3, 5), strict=True)),
        looks=[{"readings": 200}],
        rule={"use": "mcp_mod", "candidates": SHAPES},
    )
    wins = run(made, replicates, workers).trials.outcome == "success"
    if given is None:
        return share("flat", "type I error", ALPHA, wins)
    return share(given["curve"], "power", MCT_POWER[shape], wins)


def leaving(visits, replicates, workers=1):
    """Those who read low leave, and more of them do on the control."""
    truth = VISITS | {"difference": 0.5, "dropout": {"probability": 0.2, "odds_ratio": 0.2}}
    made = scenario(
        truth=truth,
        patients=300,
        looks=[{"wait": 6, "after": "accrual_closes"}],
        rule={"use": "effect"},
        analysis={"score": {"visits": visits}},
    )
    rows = run(made, replicates, workers).estimates.query("not after_overrun")
    bias, case = rows.estimate - rows["true"], {"all": "all visits", "last": "completers"}[visits]
    covers = np.abs(bias) < stats.norm.isf(ALPHA) * rows.se
    figures = (
        Figure(case, "bias", 0, bias.mean(), bias.sem()),
        share(case, "coverage", 0.95, covers),
    )
    return figures if visits == "all" else [each._replace(contrast=True) for each in figures]


def tables(effort, workers):
    many, some = scaled(20_000, effort), scaled(5000, effort)
    yield Table(
        "Level under stratified randomisation",
        "600 patients in two strata of very different prognosis, adjusted for those and three "
        f"covariates; {many:,} replicates.",
        [level(family, many, workers) for family in FAMILIES],
    )
    yield Table(
        "What a covariate saves",
        f"Adjusting the linear model multiplies the variance by 1 − ρ²; {many:,} replicates.",
        [variance_ratio(rho, many, workers) for rho in (0.3, 0.7)],
    )
    yield Table(
        "Power for counts",
        f"Beside the formula of rpact 4.4.0, `getPowerCounts`; {many:,} replicates.",
        [each for case in COUNTS for each in count_power(case, many, workers)],
    )
    yield Table(
        "Power of MCP-Mod",
        "Four candidates and 200 patients, beside `powMCT` of DoseFinding 1.4-1. The last three "
        f"true shapes are not among the candidates; {some:,} replicates.",
        [mct_power(shape, some, workers) for shape in (None, *range(len(MCT_POWER)))],
    )
    yield Table(
        "Dropout that depends on the last reading",
        f"The true difference is 0.5, and completers are shown for contrast; {some:,} replicates.",
        [each for visits in ("all", "last") for each in leaving(visits, some, workers)],
    )

"""Bayesian models

The built-in models beside brute force, predictions beside the trials that they predict, and the
errors of the basket trial. Everything is read through the engine, from `results.looks`.
"""

import math

import numpy as np

import trialsim
from tests.rules.helpers import DOSES, FLAT, PRIOR, at, run, watched
from tests.support import SCENARIOS
from tests.validation.figures import Figure, Table, scaled, share
from tests.validation.sections import _weighted_draws as weighted

QUADRATURE = 1e-3
NORMAL_APPROXIMATION = 0.02
BASKETS = {"a": 0.25, "b": 0.25, "c": 0.25, "d": 0.25}
TRUTHS = {
    "response": {"use": "binary", "probability": 0.3},
    "os": {"use": "exponential", "median": 12},
    "score": {"use": "continuous", "mean": 0.3, "sd": 2},
}
HISTORIES = {
    "response": (FLAT, {"successes": 40, "patients": 200}),
    "os": (PRIOR, {"events": 80, "exposure": "1000 months"}),
    "score": ({"mean": 0, "sd": 3}, {"mean": -0.3, "se": 0.2}),
}
WAYS = {
    "a power of 0.4": {"use": "power_prior", "power": 0.4},
    "a power that is learnt": {"use": "power_prior", "power_prior": [0.5, 1]},
    "commensurate": {"use": "commensurate", "tau_scale": 0.5},
}


def _one_look(endpoint, rule, size, truth=None, **design):
    looks = at("events", size // 2) if endpoint == "os" else at("readings", size)
    rule = {"use": "posterior", **rule}
    given = {"truth": truth or TRUTHS[endpoint], "patients": size, "looks": looks, **design}
    ((look, row),) = watched(1, rule=rule, **given)
    return look, row


def _figures(case, row, found, allowed=QUADRATURE):
    for column, chance, error in found:
        yield Figure(case, f"`{column}`", chance, row[column], error, allowed)


def historical_controls(draws):
    rng = np.random.default_rng(1)
    for endpoint, (prior, history) in HISTORIES.items():
        margin = {"response": 0.05, "os": 0.9, "score": 0.3}[endpoint]

        def beats(d, margin=margin, endpoint=endpoint):
            control, treatment = d[:, 0, 0], d[:, 1, 0]
            return (
                treatment < margin * control if endpoint == "os" else treatment > control + margin
            )

        for way, keys in WAYS.items():
            model = {**keys, "prior": prior, "historical": history}
            look, row = _one_look(endpoint, {"model": model, "margin": margin}, 60)
            prior_draws = weighted.with_history(rng, draws, endpoint, model)
            found = weighted.chances(look, endpoint, prior_draws, {"probability": beats})
            yield from _figures(f"{endpoint}, {way}", row, found)


def _hierarchies(across, mean):
    plain = {"use": "hierarchical", "across": across, "mean": mean, "sd": 1, "tau_scale": 0.7}
    apart = {"use": "exnex", "exchangeable": 0.6, "own_mean": mean + 0.5, "own_sd": 1.2}
    return {"hierarchical": plain, "EXNEX": plain | apart, "pooled": plain | {"tau_scale": 0}}


def baskets(draws):
    rng = np.random.default_rng(1)
    for endpoint, against, mean, key, values in (
        ("response", 0.25, -1, "probability", (0.1, 0.2, 0.3, 0.6)),
        ("os", 12, -3, "median", (8, 10, 12, 30)),
        ("score", 0.3, 0, "mean", (0, 0.2, 0.4, 2)),
    ):
        models = {b: TRUTHS[endpoint] | {key: v} for b, v in zip(BASKETS, values, strict=True)}
        sign, limit = (-1, math.log(2) / against) if endpoint == "os" else (1, against)
        questions = {
            f"probability_{name}": lambda d, k=k, s=sign, x=limit: s * d[:, 0, k] > s * x
            for k, name in enumerate(BASKETS)
        }
        for way, model in _hierarchies("subgroups", mean).items():
            rule = {"model": model, "subgroups": "all", "against": against}
            design = {"arms": ["drug"], "top": {"strata": BASKETS}}
            truth = {"use": "subgroups", "models": models}
            look, row = _one_look(endpoint, rule, 48, truth, **design)
            own = weighted.LINKS[endpoint][1](weighted.exchangeable(rng, draws, 4, model))
            found = weighted.chances(look, endpoint, own[:, None, :], questions)
            yield from _figures(f"{endpoint}, {way}", row, found)


def doses(draws):
    rng = np.random.default_rng(1)
    for endpoint, centre in (("response", -0.8), ("os", -2.9), ("score", 0.3)):
        sign, unlink = -1 if endpoint == "os" else 1, weighted.LINKS[endpoint][1]
        questions = {
            f"probability_{arm}": lambda d, k=k, s=sign: s * d[:, k, 0] > s * d[:, 0, 0]
            for k, arm in enumerate(DOSES[1:], 1)
        }
        for way, model in list(_hierarchies("arms", 0).items())[:2]:
            look, row = _one_look(endpoint, {"model": model}, 180, arms=DOSES)
            effects = np.pad(weighted.exchangeable(rng, draws, 2, model), ((0, 0), (1, 0)))
            flat = rng.uniform(centre - 2, centre + 2, (draws, 1))
            found = weighted.chances(look, endpoint, unlink(flat + effects)[:, :, None], questions)
            allowed = QUADRATURE if endpoint == "score" else NORMAL_APPROXIMATION
            yield from _figures(f"{endpoint}, {way}", row, found, allowed)


def proportional_hazards(draws):
    rng = np.random.default_rng(1)
    model = {"use": "proportional_hazards", "baseline": {"events": 3, "exposure": "40 months"}}
    model |= {"changes_at": [3], "hazard_ratio": 0.9, "log_sd": 0.8}
    truth = {"use": "piecewise_exponential", "changes_at": [3], "hazard": [0.12, 0.05]}
    for arms, size in ((DOSES[:2], 8), (DOSES[:2], 80), (DOSES, 60), ((*DOSES, "c", "d", "e"), 36)):
        look, row = _one_look("os", {"model": model, "margin": 0.9}, size, truth, arms=arms)
        names = [f"probability_{arm}" for arm in arms[1:]] if arms[2:] else ["probability"]
        questions = {
            name: lambda d, k=k: d[:, k, 0] < 0.9 * d[:, 0, 0] for k, name in enumerate(names, 1)
        }
        prior_draws = weighted.proportional(rng, draws, len(arms), model)
        found = weighted.chances(look, "os", prior_draws, questions, [3])
        yield from _figures(f"{len(arms)} arms, {size // 2} events", row, found)


def _predicting(prior, draws):
    both = {"use": "predictive", "prior": prior, "draws": draws}
    return [both | {"name": test, "final_test": test} for test in ("design", "pooled")]


def _from_prior(arms, prior):
    if "events" in prior:
        return {"use": "exponential", "hazard": {arm: {"draw": "hazard", **prior} for arm in arms}}
    return {"use": "binary", "probability": {arm: {"draw": "beta", **prior} for arm in arms}}


def closed_test_design(draws):
    """The better of two doses goes on, and a combination test pays for that."""
    prior = {"successes": 4, "failures": 6}
    first = {"name": "first", "patients": 120, "looks": at("readings", 120)}
    looks = [
        {"readings": 130, "rule": _predicting(prior, draws)},
        {"readings": 180, "rule": {"use": "closed_test", "weights": [80, 100]}},
    ]
    second = {"name": "second", "patients": 100, "looks": looks}
    stages = [first | {"rule": {"use": "select_arms"}}, second]
    return {"arms": DOSES, "truth": _from_prior(DOSES, prior), "stages": stages}


def bayesian_test_design(draws):
    """A posterior with a margin decides."""
    prior = {"events": 6, "exposure": "100 months"}
    test = {"use": "posterior", "prior": prior, "margin": 1.25, "success": 0.95}
    looks = [{"events": 50, "rule": _predicting(prior, draws)}, {"events": 110, "rule": test}]
    truth, even = _from_prior(DOSES[:2], prior), {"accrual": {"rate": 8, "spacing": "even"}}
    return {"arms": DOSES[:2], "truth": truth, "patients": 200, "looks": looks, "operations": even}


def survival_design(draws):
    """The same on survival, with a test at the interim too, and a fixed first-stage follow-up."""
    prior, test = {"events": 6, "exposure": "100 months"}, {"use": "closed_test"}
    test |= {"follow_up": {"wait": 12}, "weights": [45, 25, 35]}
    first = {"name": "first", "patients": 120, "looks": at("events", 45)}
    looks = [
        {"events": 25, "stages": ["second"], "rule": [*_predicting(prior, draws)[:1], test]},
        {"events": 60, "stages": ["second"], "rule": test},
    ]
    second = {"name": "second", "patients": 120, "looks": looks}
    stages = [first | {"rule": {"use": "select_arms"}}, second]
    even = {"accrual": {"rate": 8, "spacing": "even"}}
    return {"arms": DOSES, "truth": _from_prior(DOSES, prior), "stages": stages, "operations": even}


PREDICTED = {
    "closed test": closed_test_design,
    "closed test of survival": survival_design,
    "Bayesian test": bayesian_test_design,
}


def predictions(case, replicates, draws, edges=(0, 0.05, 0.3, 0.7, 0.95, 1.01)):
    """Only those of the design's own test are judged."""
    results = run(replicates, **PREDICTED[case](draws))
    looks = results.looks[results.looks["design.probability"].notna()]
    won = (results.trials.outcome == "success").to_numpy()[looks.replicate]
    for test in (each for each in ("design", "pooled") if f"{each}.probability" in looks):
        chance = looks[f"{test}.probability"].to_numpy()
        bins = np.digitize(chance, edges)
        for k in np.unique(bins):
            said, happened = chance[bins == k], won[bins == k]
            # One success or failure more, so that a bin without any does not seem exact.
            p = (said.sum() + 1) / (len(said) + 2)
            error = math.sqrt(p * (1 - p) / len(said))
            name = f"{len(said):,} trials from {edges[k - 1]:g} to {min(edges[k], 1):g}"
            figure = Figure(f"{case}, `{test}`", name, said.mean(), happened.mean(), error)
            yield figure._replace(contrast=test != "design")


def basket_trial(replicates, workers=1):
    scenario = trialsim.load(SCENARIOS / "basket.yaml")
    # Not the seed with which the thresholds were calibrated.
    given = {"seed": 2, "workers": workers, "progress": False, "ignore_non_binding": True}
    results = trialsim.simulate(scenario, replicates=replicates, **given)
    lung = results.by_hypothesis().query("subgroup == 'lung'").set_index(["design", "truth"])
    for (design, truth), trials in results.trials.groupby(["design", "truth"], sort=False):
        false = trials.false_claim.astype(bool)
        if truth == "none_work":
            yield share(design, f"any false claim, {truth}", 0.1, false)
            continue
        power = lung.loc[design, truth]
        yield Figure(design, f"lung is claimed, {truth}", None, power.claimed, power.claimed_se)
        if truth != "all_work":
            yield Figure(design, f"any false claim, {truth}", None, false.mean(), false.sem())


def tables(effort, workers):
    draws = scaled(4_000_000, effort)
    brute_force = (
        f"The reference weights {draws:,} draws from the prior by the likelihood of one trial's "
        f"patients. The models' quadrature is accurate to {QUADRATURE}."
    )
    yield Table("Historical controls", brute_force, list(historical_controls(draws)))
    yield Table(
        "Four baskets without a control", "As above, with 48 patients.", list(baskets(draws))
    )
    yield Table(
        "Two doses and a control",
        "As above, with 180 patients. The model takes each arm's log odds or log hazard as normal, "
        f"and the reference does not, so for those its stated accuracy is {NORMAL_APPROXIMATION}.",
        list(doses(draws)),
    )
    yield Table("Proportional hazards", "As in the first table.", list(proportional_hazards(draws)))
    replicates = scaled(3000, effort)
    yield Table(
        "Predictions come true",
        f"{replicates:,} trials with each arm's truth drawn from the prior, no interim stop, and "
        "100 completions. They are grouped by the prediction. The reference is its mean, and "
        "beside it is the share that succeeded. The pooled test is not the design's, and is for "
        "contrast.",
        [each for case in PREDICTED for each in predictions(case, replicates, 100)],
    )
    replicates = scaled(5000, effort)
    yield Table(
        "The basket trial",
        f"`scenarios/basket.yaml`, with {replicates:,} trials and futility ignored. Lung responds "
        "in every truth but the first.",
        list(basket_trial(replicates, workers)),
    )

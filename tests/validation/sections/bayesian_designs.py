"""Bayesian designs

The Bayesian rules, set beside numerical integration of prior × likelihood, and beside slow plain
implementations. Rules are read through the engine, from `results.looks`.
"""

import itertools

import numpy as np
from scipy import stats

from tests.rules.helpers import FLAT, HISTORY, PRIOR, at, run, share_error, watched
from tests.validation.figures import Figure, Table, scaled, share, two_runs
from tests.validation.sections import _integrals as integrals
from tests.validation.sections import _plain_bayes as plain
from trialsim.stats import BetaMixture, prob_difference_above

GRID_ERROR = 1e-5
EVEN = {"accrual": {"rate": 5, "spacing": "even"}}
ROBUST_RATE = [{"weight": 0.8, "successes": 12, "failures": 28}, {"weight": 0.2, **FLAT}]
ROBUST_MEAN = {
    "control": [{"weight": 0.8, "mean": -1, "sd": 0.4}, {"weight": 0.2, "mean": 0, "sd": 2}],
    "treatment": {"mean": 0, "sd": 2.5},
}
PIECES = {
    "control": {"pieces": [HISTORY, {"events": 3, "exposure": "40 months"}]},
    "treatment": {"events": 2, "exposure": "17 months"},
}
FALLING = {"use": "piecewise_exponential", "changes_at": [3], "hazard": [0.2, 0.06]}
SCORE = {"use": "continuous", "mean": 0, "sd": 2, "difference": 1}
RESPONSE = {"use": "binary", "probability": 0.35, "difference": 0.1}

# A robust prior from earlier trials for 6 controls, and a vague one for 24 treated patients.
CONTROL = BetaMixture(
    [0.36903312, 0.15342496, 0.15151168, 0.12603024, 0.2],
    [33.9513487, 19.4400089, 12.269231, 2.2521243, 1],
    [103.0146367, 41.5205219, 55.9202833, 5.4812202, 1],
)
TREATMENT = BetaMixture([1], [0.5], [1])


def _shares(case, name, reference, obtained, draws):
    """Two estimates of one probability, from so many draws each."""
    return Figure(
        case, name, reference, obtained, share_error((reference + obtained) / 2, draws / 2)
    )


def posterior(controls, treated):
    """That the treatment is better, after so many successes."""
    arms = TREATMENT.update(treated, 24 - treated), CONTROL.update(controls, 6 - controls)
    return prob_difference_above(0, *arms)


def _posterior_on_a_grid(controls, treated):
    rate = (np.arange(4000) + 0.5) / 4000
    prior = stats.beta.pdf(rate[:, None], CONTROL.a, CONTROL.b) @ CONTROL.weights
    mass = prior * stats.binom.pmf(controls, 6, rate)
    return mass @ stats.beta.sf(rate, 0.5 + treated, 1 + 24 - treated) / mass.sum()


def exact_success(chances, control, treatment):
    mass = np.outer(
        stats.binom.pmf(range(7), 6, control), stats.binom.pmf(range(25), 24, treatment)
    )
    return mass[chances > 0.95].sum()


def against_enumeration(replicates):
    chances = np.array([[_posterior_on_a_grid(s0, s1) for s1 in range(25)] for s0 in range(7)])
    yield Figure(
        "14 of 24, and 1 of 6", "posterior", chances[1, 14], posterior(1, 14), 0, GRID_ERROR
    )
    rule = {"use": "posterior", "prior": {"control": CONTROL, "treatment": TREATMENT}}
    for p0, p1 in ((0.25, 0.25), (0.5, 0.5), (0.25, 0.6)):
        trials = run(
            replicates,
            patients=30,
            allocation={"control": 1, "treatment": 4},
            truth={"use": "binary", "probability": {"control": p0, "treatment": p1}},
            looks=at("readings", 30),
            rule=rule | {"success": 0.95},
        ).trials
        expected = exact_success(chances, p0, p1)
        yield share(f"{p1:g} against {p0:g}", "success", expected, trials.outcome == "success")


def posteriors(trials):
    hazards = {"control": HISTORY, "treatment": PRIOR}
    cases = {
        "constant hazards": (
            {"prior": hazards, "margin": 0.86},
            {"use": "exponential", "median": 3, "hazard_ratio": 0.8},
            lambda look: integrals.ratio_below(look, "treatment", hazards, 0.86),
        ),
        "piecewise hazards": (
            {"prior": PIECES, "changes_at": [3], "horizon": 9, "margin": 0.9},
            FALLING | {"hazard_ratio": 0.8},
            lambda look: integrals.cumulative_ratio_below(look, PIECES, [3], 9, 0.9),
        ),
        "binary": (
            {"prior": ROBUST_RATE, "margin": 0.05},
            RESPONSE,
            lambda look: 1 - integrals.difference_below(look, "treatment", ROBUST_RATE, 0.05),
        ),
        "continuous, known SD": (
            {"prior": ROBUST_MEAN, "margin": 0.5, "sd": 2},
            SCORE,
            lambda look: 1 - integrals.mean_difference_below(look, ROBUST_MEAN, 0.5, 2),
        ),
        "continuous, unknown SD": (
            {"prior": ROBUST_MEAN, "margin": 0.5},
            SCORE,
            lambda look: 1 - integrals.mean_difference_below(look, ROBUST_MEAN, 0.5),
        ),
    }
    for case, (rule, truth, expected) in cases.items():
        counted = "events" if "hazards" in case else "readings"
        given = {"rule": {"use": "posterior", **rule}, "looks": at(counted, 10, 60)}
        for look, row in watched(trials, truth=truth, **given):
            name = f"trial {row['replicate']}, {row[counted]:g} {counted}"
            yield Figure(case, name, expected(look), row["probability"], 0, GRID_ERROR)


def _first_looks(trials, truth, rule, last, at_month=None):
    """At 44 of 60 patients."""
    given = {"patients": 60, "block_size": 2, "operations": EVEN, "truth": truth}
    if at_month:
        given["top"] = {"endpoints": {at_month: {"at": 2.1}}}
    for look, row in watched(trials, rule=rule, looks=[{"patients": 44}, last], **given):
        if look.number == 1:
            yield f"trial {row['replicate']}", look, row


def predictions(trials, draws):
    rule = {"use": "predictive", "prior": PRIOR, "draws": draws}
    for case, changes_at in (("constant hazards", []), ("piecewise hazards", [2, 4])):
        truth, given = FALLING | {"hazard_ratio": 0.5}, rule | {"changes_at": changes_at}
        for name, look, row in _first_looks(trials, truth, given, {"events": 40}):
            expected = plain.survival(look, 60, {"events": 40}, draws, changes_at=changes_at)
            yield _shares(case, name, expected, row["probability"], draws)
    for case, sd in (("continuous, known SD", 2), ("continuous, unknown SD", None)):
        given = rule | {"prior": ROBUST_MEAN} | ({"sd": sd} if sd else {})
        for name, look, row in _first_looks(trials, SCORE, given, {"readings": 60}, "score"):
            expected = plain.continuous(look, 30, ROBUST_MEAN, draws, sd)
            yield _shares(case, name, expected, row["probability"], draws)
    given, truth = rule | {"prior": FLAT}, RESPONSE | {"difference": 0.25}
    for name, look, row in _first_looks(trials, truth, given, {"readings": 60}, "response"):
        expected = plain.binary(plain.tally(look), 30)
        yield Figure("binary", name, expected, row["probability"], 0, 1e-10)
    given = rule | {"use": "goldilocks", "close_accrual": 1, "changes_at": [3]}
    last = {"wait": 6, "after": "accrual_closes"}
    for name, look, row in _first_looks(trials, FALLING | {"hazard_ratio": 0.5}, given, last):
        for size, column in ((44, "probability_now"), (60, "probability")):
            expected = plain.survival(look, size, {"month": size / 5 + 6}, draws, changes_at=[3])
            yield _shares("Goldilocks", f"{name}, {size} patients", expected, row[column], draws)


def best_and_harm(trials, draws):
    arms = ("control", "A", "B", "C")
    rule = {"use": "adaptive_randomisation", "prior": ROBUST_RATE, "draws": draws}
    rule |= {"control_share": 0.3, "burn_in": 5}
    given = {"arms": arms, "truth": RESPONSE, "looks": at("patients", 60, 100)}
    for look, row in watched(trials, rule=rule, **given)[::2]:
        for arm, expected in integrals.highest_rate(look.data, arms[1:], ROBUST_RATE).items():
            name, error = f"trial {row['replicate']}, {arm}", share_error(expected, draws)
            yield Figure("P(best)", name, expected, row[f"best_{arm}"], error)
    rule = {"use": "safety", "prior": ROBUST_RATE, "threshold": 1}
    given = {"truth": RESPONSE, "top": {"endpoints": {"response": {"better": "lower"}}}}
    for key, value in (("limit", 0.35), ("tolerance", 0.05)):
        for look, row in watched(
            trials, rule=rule | {key: value}, looks=at("readings", 50), **given
        ):
            if key == "limit":
                expected = integrals.rate_above(
                    look.data, "treatment", ROBUST_RATE, value, "response"
                )
            else:
                expected = 1 - integrals.difference_below(look, "treatment", ROBUST_RATE, value)
            name = f"trial {row['replicate']}"
            yield Figure(f"P(harm), {key} {value}", name, expected, row["harm"], 0, GRID_ERROR)


def goldilocks_trials(replicates):
    rule = {"use": "goldilocks", "prior": FLAT, "close_accrual": 0.9, "futility": 0.1}
    for rate in (0.3, 0.55):
        trials = run(
            replicates,
            patients=120,
            operations=EVEN,
            top={"endpoints": {"response": {"at": 1.9}}},  # so 10 readings are pending
            truth={"use": "binary", "probability": {"control": 0.3, "treatment": rate}},
            looks=[*at("patients", 50, 80), {"wait": 2, "after": "accrual_closes"}],
            rule=rule,
        ).trials
        won, patients = plain.goldilocks((0.3, rate), (25, 40, 60), 5, 0.9, 0.1, replicates)
        case = f"Goldilocks, {rate} against 0.3"
        yield two_runs(case, "success", won, trials.outcome == "success")
        yield two_runs(case, "patients", patients, trials.patients)


def platform_trials(replicates):
    arms, sizes = ("control", "A", "B", "C", "D"), (60, 120, 180, 240)
    response, toxicity = (0.3, 0.3, 0.45, 0.55, 0.55), (0.1, 0.1, 0.1, 0.35, 0.1)
    about = {"endpoint": "response", "prior": FLAT}
    rule = {"use": "platform", "success": 0.975, "futility": 0.2, **about}
    rule["safety"] = {"use": "safety", "endpoint": "toxicity", "prior": FLAT}
    rule["safety"] |= {"limit": 0.25, "threshold": 0.9}
    rule["randomisation"] = {"use": "adaptive_randomisation", **about}
    rule["randomisation"] |= {"control_share": 0.4, "burn_in": 10, "min_share": 0.1}
    results = run(
        replicates,
        arms=arms,
        patients=240,
        allocation={"control": 4, "A": 3, "B": 3},
        randomisation="simple",
        truth=[
            {"use": "binary", "endpoint": name, "probability": dict(zip(arms, rates, strict=True))}
            for name, rates in (("response", response), ("toxicity", toxicity))
        ],
        top={"endpoints": {"toxicity": {"better": "lower"}}},
        looks=at("patients", *sizes, arms=arms),
        rule=rule,
    )
    rng = np.random.default_rng(3)
    theirs = [plain.platform(rng, response, toxicity, sizes) for _ in range(replicates)]
    for code, arm in enumerate(arms[1:], 1):
        ours = np.isin(range(replicates), results.claims.replicate[results.claims.arm == arm])
        yield two_runs("platform", f"{arm} wins", [code in won for won, _ in theirs], ours)
    yield two_runs("platform", "patients", [n.sum() for _, n in theirs], results.trials.patients)


def tables(effort, workers):
    replicates, draws = scaled(20_000, effort), scaled(20_000, effort)
    for title, method, figures in (
        (
            "A small trial, enumerated",
            "A robust five-component prior for 6 controls, against 24 treated patients, with "
            f"success above 0.95; {replicates:,} replicates. The reference sums over every "
            "outcome, with each posterior found on a grid.",
            against_enumeration(replicates),
        ),
        (
            "Posterior probabilities",
            "Mixture priors and margins, against integration on grids.",
            posteriors(2),
        ),
        (
            "Predictive probabilities",
            f"At 44 of 60 patients, against {draws:,} trials that are completed patient by "
            "patient. The binary is against a full enumeration.",
            predictions(3, draws),
        ),
        (
            "The best arm, and harm",
            f"Against integration on grids. P(best) takes {draws:,} draws.",
            best_and_harm(2, draws),
        ),
        (
            "Whole trials",
            f"{replicates:,} replicates each of the engine and of a plain loop that shares no code "
            "with it. The platform has adaptive randomisation, dropping, "
            "adding and safety stopping, and arm C is toxic.",
            itertools.chain(goldilocks_trials(replicates), platform_trials(replicates)),
        ),
    ):
        yield Table(title, method, list(figures))

"""The probability of success through a trial's life

The example of Rufibach, Jordan and Abt (Journal of Biopharmaceutical Statistics 2016;26:191-201).
The [method's page](../explanation/probability-of-success.md) has the paper's charts, and explains
the differences from it.
"""

import itertools
import math

import numpy as np

import trialsim
from tests.support import SCENARIOS
from tests.validation.figures import Figure, Table, scaled
from tests.validation.sections import _success_example as example
from trialsim.stats import probability_of_success

PAPER = "Rufibach, Jordan and Abt (2016)"
FITTED_INPUTS = (
    "None was fitted. The flat prior and the unrounded inputs are from the authors' R package"
)
OBSERVER = {"use": "probability_of_success"}


def _share(case, name, foreseen, won):
    """`foreseen` is one probability for all the trials, or one for each."""
    error = math.sqrt(np.mean(foreseen * (1 - foreseen)) / len(won))
    return Figure(case, name, float(np.mean(foreseen)), float(won.mean()), error)


def drawn_estimates(case, draws, prior, events, efficacy, futility, passed):
    """Brute force on normal increments, which shares no code with the integration."""
    rng, information = np.random.default_rng(1), np.divide(events, 4)
    effect, steps = prior.quantile(rng.random((draws, 1))), np.diff(information, prepend=0)
    scores = effect * steps + rng.normal(size=(draws, len(events))) * np.sqrt(steps)
    estimates = scores.cumsum(axis=1) / information
    wins = estimates <= np.array(efficacy, float)  # None is NaN, which nothing crosses
    ends = (wins | (estimates >= np.array([*futility, -math.inf], float))).argmax(axis=1)
    found = probability_of_success(prior, events, efficacy, futility, passed=passed)
    won = wins[np.arange(draws), ends][ends >= passed]
    return _share(case, f"success, {passed} passed", found.probability, won)


def estimates(draws):
    pooled = example.EVIDENCE[1]
    figures = [
        drawn_estimates(f"{name}, {case}", draws, updated, example.EVENTS, *bounds, 1)
        for name, prior in example.PRIORS.items()
        for updated in [prior.update(pooled.estimate, pooled.se)]
        for case, bounds in example.BLINDED.items()
    ]
    gallium = (
        drawn_estimates("two interims", draws, **example.GALLIUM, passed=k) for k in range(3)
    )
    return [*figures, *gallium]


def _with_outcomes(made, replicates, workers):
    results = trialsim.simulate(made, replicates=replicates, workers=workers, progress=False)
    won = (results.trials.set_index("replicate")["outcome"] == "success").rename("won")
    return results.looks.join(won, on="replicate")


def _among_the_passed(case, looks, look, observer, name=None):
    went_on = looks[(looks["look"] == look) & (looks["action"] == "proceed")]
    name = name or f"success after passing look {look}"
    return _share(case, name, went_on[f"{observer}.probability"], went_on["won"])


def patients(name, bounds, replicates, workers=1):
    shipped = trialsim.load(SCENARIOS / "probability_of_success.yaml")
    design, at = shipped.designs["published"], "designs.published"
    (blinded,) = (each for each in design.observers if each.name == name)
    keys = {"prior": blinded.rule.prior, "evidence": blinded.rule.evidence}
    observers = [blinded, {"name": "open", **OBSERVER, **keys, "disclosed": True}]
    changes = {f"{at}.observers": observers if bounds == "both bounds" else [blinded]}
    if bounds == "futility only":
        changes[f"{at}.rule.success"] = [None, design.rule.success[1]]
    if bounds == "efficacy only":
        changes[f"{at}.rule.futility"] = None
    alone = {"designs": {"published": design}, "truths": {name: shipped.truths[f"{name}_belief"]}}
    looks = _with_outcomes(shipped.set(alone).set(changes), replicates, workers)
    case, first = f"{name}, {bounds}", looks[looks["look"] == 1]
    figures = [
        _share(case, "passing", first[f"{name}.passing"], first["action"] == "proceed"),
        _among_the_passed(case, looks, 1, name),
    ]
    if bounds == "both bounds":
        doubtful = looks[looks["open.probability"] < 0.5]
        figures.append(_among_the_passed(case, doubtful, 1, "open", "disclosed, where below 0.5"))
    return figures


def spending(replicates, workers=1):
    prior = [
        {"weight": 0.6, "hazard_ratio": 0.75, "sd": 0.1},
        {"weight": 0.4, "hazard_ratio": 1, "sd": 0.05},
    ]
    ratio = {"draw": "belief", "prior": prior}
    design = {
        "patients": 700,
        "allocation": {"control": 1, "treatment": 2},
        "looks": [{"events": events} for events in (150, 300, 450)],
        "rule": {"use": "group_sequential", "beta": 0.1},
        "observers": [{"name": "sponsor", **OBSERVER, "prior": prior}],
    }
    made = trialsim.Scenario(
        arms=["control", "treatment"],
        operations={"accrual": {"rate": 30}, "reporting_lag": 0.5, "dsmb": {"lock": 1}},
        truths={"belief": {"use": "exponential", "median": 12, "hazard_ratio": ratio}},
        designs={"design": design},
    )
    looks = _with_outcomes(made, replicates, workers)
    return [_among_the_passed("mixture, 2:1, spending", looks, k, "sponsor") for k in (1, 2)]


def assurance(replicates, workers=1):
    shipped, rule = trialsim.load(SCENARIOS / "assurance.yaml"), "designs.assurance.stages.0.rule"
    priors = {**shipped.get(f"{rule}.prior"), "treatment": {"events": 25, "exposure": "10 years"}}
    hazards = {arm: {"draw": "prior", "of": prior} for arm, prior in priors.items()}
    alone = {"designs": {"assurance": shipped.designs["assurance"]}}
    alone["truths"] = {"priors": {"use": "exponential", "endpoint": "pfs", "hazard": hazards}}
    made = shipped.set(alone).set({f"{rule}.prior": priors, f"{rule}.go": 0})
    looks = _with_outcomes(made, replicates, workers).query("look == 1")
    return [
        _share(f"assurance {low:g} to {high:g}", "success", within["assurance"], within["won"])
        for low, high in itertools.pairwise((0, 0.3, 0.6, 0.8, 1))
        for within in [looks[looks["assurance"].between(low, high)]]
    ]


def programs(replicates, workers=1):
    made = trialsim.load(SCENARIOS / "assurance.yaml")
    results = trialsim.simulate(made, replicates=replicates, workers=workers, progress=False)
    trials = results.trials.assign(
        started=results.trials["stage"] == "phase3", won=results.trials["outcome"] == "success"
    )
    names = {"started": "phase III starts", "won": "success", "patients": "patients"}
    return [
        Figure(f"{design}, {truth}", name, None, rows[key].mean(), rows[key].astype(float).sem())
        for (design, truth), rows in trials.groupby(["design", "truth"], sort=False, observed=True)
        for key, name in names.items()
    ]


def tables(effort, workers):
    yield Table(
        "The paper's Table 1",
        "The rows before the interim are for the final analysis alone. For the later rows the "
        "authors' R package takes a fresh flat prior, re-centred on the normal prior's posterior "
        "mean, and so does this table.",
        example.table_one(),
        "published",
    )
    yield Table(
        "The flat prior, as the paper's text describes it",
        "The text carries the updated prior into the interim, which is the correct update and the "
        "one that trialsim makes. It does not give the paper's figures.",
        example.as_the_text_says(),
        "reading",
    )
    yield Table(
        "The correct figures, against a plain grid",
        "Sums over the true effect and the interim estimate.",
        example.against_a_grid(),
    )
    draws, trials = scaled(4_000_000, effort), scaled(40_000, effort)
    within = "The reference is the computed probability."
    yield Table(
        "Against simulated estimates",
        f"{draws:,} effects are drawn from the prior, each with normal estimates. {within}",
        estimates(draws),
    )
    cases = itertools.product(example.PRIORS, example.BLINDED)
    yield Table(
        "Against simulated patients",
        f"{trials:,} trials from the engine for each case, with the effect drawn from the "
        "sponsor's prior as it stood before the interim. The first six cases are the design of "
        "`probability_of_success.yaml`. The last has 700 patients, alpha and beta spending, and "
        "late reports that move the bounds. The reference is the mean of what the observer "
        "recorded.",
        [f for case in cases for f in patients(*case, trials, workers)] + spending(trials, workers),
    )
    yield Table(
        "Assurance foretells phase III",
        f"{trials:,} programs of `assurance.yaml`, all of which go on, with each arm's hazard "
        f"drawn from the rule's prior; the treatment's is Gamma(25, 10 years). {within}",
        assurance(trials, workers),
    )
    some = scaled(10_000, effort)
    yield Table(
        "A Go on assurance, on a margin, or no phase II",
        f"`trialsim run scenarios/assurance.yaml`, with {some:,} replicates.",
        programs(some, workers),
    )

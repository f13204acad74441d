"""Predicting survival from tumour size

The method of French, Polhamus and Gastonguay (2013) with reconstructed inputs, from
`scenarios/tumour_size.yaml`. [The method's page](../explanation/tumour-size.md) says where each
input comes from.
"""

import functools
import itertools
import math

import numpy as np
import pandas as pd
from scipy import stats

import trialsim
from tests.outcomes.helpers import uniforms
from tests.support import SCENARIOS, Spy
from tests.validation import figures
from tests.validation.figures import FITTED, Figure, Table, about, exceeds, scaled
from tests.validation.sections import _tumour_size as known
from tests.validation.sections._tumour_size import LOOKS, RULES
from trialsim.contract.data import Patients

PAPER = "French, Polhamus and Gastonguay (2013)"
FITTED_INPUTS = (
    "Three parameters of survival and the treatment's shrinkage are fitted, and the look of the "
    "rates is the one that fits best. The prior's widths are assumed"
)
BASE, SOME, FEW = 3000, 2000, 1000  # trials a row
PATIENTS = 1_000_000
LOST_SCANS = {"endpoints.reduction": {"if_lost": "missing", "missed": 0.05, "window": "7 days"}}


def only(design, truth):
    made = trialsim.load(SCENARIOS / "tumour_size.yaml")
    if design == "lost_scans":
        made, design = made.set(LOST_SCANS), "real"
    if design == "prior_widths":  # the second look alone is reported
        looks = made.designs[design].looks
        made = made.set("designs.prior_widths.looks", [looks[1], looks[3]])
    chosen = made.designs[design]
    made = made.set({"designs": {design: chosen}, "truths": {truth: made.truths[truth]}})
    estimate = {"use": "effect", "endpoint": "os"}
    return made.set(f"designs.{design}.observers", [*chosen.observers, estimate])


@functools.cache
def looks(design, truth, replicates, workers=1):
    """A row for each look of each trial, with how that trial ended."""
    results = trialsim.simulate(only(design, truth), replicates=replicates, workers=workers)
    rows, estimates = results.looks, results.estimates.query("not after_overrun")
    last = rows.groupby("replicate").transform("last")
    log_hr = estimates.groupby("replicate").estimate.last()
    return rows.assign(
        significant=last.z.abs() > last.bound,
        log_hr=rows.replicate.map(log_hr),
        lead=last.acted - rows.acted,
        to_enter=last.randomised - rows.randomised,
    )


def at(rows, look):
    return rows[rows.look == look]


def fires(rows, rule):
    """An observer that finds harm says futility, and that too predicts a significant end."""
    return rows[f"{rule}.action"] != "proceed"


def rates(rows, rule):
    """True and false positives, each with its error."""
    return [mean(fires(rows, rule)[rows.significant == ending]) for ending in (True, False)]


def mean(values):
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def area(rows, rule, less=None):
    """Under the ROC curve, or less another rule's, with DeLong's error."""
    won = rows.significant.to_numpy(bool)

    def placements(name):
        scores = rows[RULES[name]].fillna(0).to_numpy(float)
        ranks = stats.rankdata(scores)
        above = (ranks[won] - stats.rankdata(scores[won])) / np.sum(~won)
        return above, (ranks[~won] - stats.rankdata(scores[~won])) / np.sum(won)

    above, below = placements(rule)
    if less:
        above, below = above - placements(less)[0], below - placements(less)[1]
    return above.mean(), math.hypot(mean(above)[1], mean(below)[1])


@functools.cache
def population(arm, size):
    """Reductions and days of survival, straight from the model."""
    made, u = only("published", "target"), uniforms(size)
    stratum, zeros = (u("ecog") < 0.6).astype(int), np.zeros(size, int)
    arms = zeros + made.arms.index(arm)
    patients = Patients(made.arms, tuple(made.strata), arms, 0.0 * zeros, stratum, zeros, {})
    drawn = made.truths["target"].outcomes(patients, u)
    return drawn["reduction"], drawn["os"] * known.MONTH


def quantile(values, level):
    return mean(np.quantile(values.reshape(20, -1), level, axis=1))


def published(rows, size):
    second, source = at(rows, 2), {"theirs": known.TRIALS}
    control, treated = (
        quantile(population(arm, size)[1], 0.5) for arm in ("control", "experimental")
    )
    gain = treated[0] - control[0], math.hypot(treated[1], control[1])
    log_hr = figures.mean("", "", second.log_hr, **source)
    ratio = math.exp(log_hr.obtained)
    yield figures.mean("The trial", "power" + FITTED, second.significant, 0.816, **source)
    yield Figure("The trial", "gain in median survival, days" + FITTED, 100, *gain, about(100))
    yield Figure("The trial", "hazard ratio", 0.67, ratio, ratio * log_hr.error, 0.005)
    for look, deaths in zip(LOOKS, known.DEATHS, strict=True):
        name = f"deaths at look {look}" + (FITTED if look == 3 else "")
        yield figures.mean(
            "The trial", name, at(rows, look).events, deaths, precision=about(deaths), **source
        )
    for rule, counts in known.RATES.items():
        for kind, ending, (fired, of) in zip(("true", "false"), (True, False), counts, strict=True):
            ours = fires(second, rule)[second.significant == ending]
            yield figures.mean(f"{rule}, look 2", f"{kind} positive", ours, fired / of, theirs=of)


def order(rows):
    """The source ranks the rules as Bayes, Cox, tumour, and has Cox catch up as deaths come."""

    def lead(look, rule, other):
        return area(at(rows, look), rule, other)

    yield exceeds("Look 1", "bayes less cox", 0, *lead(1, "bayes", "cox"))
    for look in LOOKS:
        for rule in ("bayes", "cox"):
            yield exceeds(f"Look {look}", f"{rule} less tumour", 0, *lead(look, rule, "tumour"))
    yield Figure(
        "Look 3", "bayes less cox: Cox has caught up", 0, *lead(3, "bayes", "cox"), at_most=True
    )


def by_look(rows):
    for look in LOOKS:
        its, case = at(rows, look), f"Look {look}"
        for rule in RULES:
            for kind, found in zip(("true", "false"), rates(its, rule), strict=True):
                yield Figure(case, f"{rule}, {kind} positive", None, *found)
            yield Figure(case, f"{rule}, ROC area", None, *area(its, rule))
        yield Figure(case, "Cox fit not estimable", None, *mean(its["cox.informative"].eq(False)))


def pooled(base, null):
    both = pd.concat([base[base.replicate <= null.replicate.max()], null])
    for look, rule in itertools.product(LOOKS, RULES):
        yield Figure(
            f"Both truths, look {look}", f"{rule}, ROC area", None, *area(at(both, look), rule)
        )


def prior_widths(rows):
    for rule in ("narrow", "wide"):
        for kind, found in zip(("true", "false"), rates(at(rows, 1), rule), strict=True):
            yield Figure(f"{rule} prior, look 2", f"{kind} positive", None, *found)


def without_benefit(rows, truth):
    yield figures.share(truth, "significant, either way", 0.05, at(rows, 1).significant)
    for look, rule in itertools.product(LOOKS, RULES):
        yield Figure(
            truth, f"{rule} fires at look {look}", None, *mean(fires(at(rows, look), rule))
        )


def usefulness(rows):
    """What a look offers: how well it tells, and how early."""
    gap = fires(rows, "bayes").astype(int) - fires(rows, "tumour")
    (true, true_se), (false, false_se) = (mean(gap[rows.significant == e]) for e in (True, False))
    bayes = rates(rows, "bayes")
    return {
        "deaths": mean(rows.events),
        "month of the answer": mean(rows.acted),
        "months before the final answer": mean(rows.lead),
        "patients still to enter": mean(rows.to_enter),
        "bayes, true positive": bayes[0],
        "bayes, false positive": bayes[1],
        "true less false positives: bayes less tumour": (
            true - false,
            math.hypot(true_se, false_se),
        ),
        **{f"{rule}, ROC area": area(rows, rule) for rule in RULES},
        "ROC area: bayes less tumour": area(rows, "bayes", "tumour"),
    }


def beside(ideal, real):
    ideal = ideal[ideal.replicate <= real.replicate.max()]
    power, (before, error) = mean(at(real, 1).significant), mean(at(ideal, 1).significant)
    yield Figure("The end", "power", before, power[0], math.hypot(error, power[1]), contrast=True)
    for look in LOOKS:
        reference = usefulness(at(ideal, look))
        for name, (value, error) in usefulness(at(real, look)).items():
            before, its_error = reference[name]
            yield Figure(
                f"Look {look}", name, before, value, math.hypot(error, its_error), contrast=True
            )


def against_gibbs(replicates, draws):
    made, spy = only("published", "target"), Spy()
    bayes = made.set("designs.published.observers.0.draws", draws).designs["published"].observers[0]
    made = made.set("designs.published.observers", [bayes, spy])
    rows, rng = trialsim.simulate(made, replicates=replicates).looks, np.random.default_rng(1)
    for i, look in enumerate(LOOKS):
        exact = [known.gibbs_probability(each, rng, draws) for each in spy.looks[i::4]]
        gaps, case = at(rows, look)[RULES["bayes"]] - exact, f"Look {look}"
        yield figures.mean(case, "mean difference", gaps, 0, precision=known.LAPLACE)
        yield Figure(case, "root mean square", None, np.mean(gaps**2) ** 0.5)


def tables(effort, workers):
    many, some, few = (max(scaled(each, effort), 100) for each in (BASE, SOME, FEW))
    size, compared = 20 * scaled(PATIENTS / 20, effort), scaled(20, effort)
    base, null = (
        looks("published", *each, workers) for each in (("target", many), ("no_effect", few))
    )
    yield Table(
        "The published figures",
        f"{many:,} trials, against the source's 1,000. It gives the deaths and the gain roughly.",
        list(published(base, size)),
        "published",
    )
    yield Table(
        "The published order of the rules",
        "Differences between areas under the ROC curve, in the same trials. The source ranks the "
        "Bayesian rule first and the tumour rule last, and finds that Cox catches up.",
        list(order(base)),
        "published",
    )
    yield Table("Each rule at each look", f"The same {many:,} trials.", list(by_look(base)))
    misled = looks("published", "shrinkage_only", few, workers)
    yield Table(
        "Variations",
        "Trials of `target` and `no_effect` together; half and twice the prior's standard "
        f"deviations; no effect; and shrinkage without benefit. Each has {few:,} trials a truth.",
        [
            *pooled(base, null),
            *prior_widths(looks("prior_widths", "target", few, workers)),
            *without_benefit(null, "no_effect"),
            *without_benefit(misled, "shrinkage_only"),
        ],
    )
    yield Table(
        "Real operations",
        f"{some:,} trials of `real` under `target`. The reference is `published` with the "
        "same patients, so the errors, which take the two as independent, are too large.",
        list(beside(base, looks("real", "target", some, workers))),
    )
    lost = beside(base, looks("lost_scans", "target", few, workers))
    yield Table(
        "Real operations, with scans that can be lost",
        f"{few:,} trials of `real` in which the dead are not scanned, 5% of scans are missed, and "
        "each falls within a week of its date. The reference is `published` again.",
        [each for each in lost if "bayes" in each.name or "tumour" in each.name],
    )
    yield Table(
        "The approximate posterior against a Gibbs sampler",
        "The rule's predictive probability less that of a plain data-augmentation sampler, in "
        f"{compared} trials with 3,000 draws each.",
        list(against_gibbs(compared, 3000)),
    )

"""Seamless phase II/III with a mixture model

The tables of Inoue, Thall and Berry (2002), from `scenarios/seamless_mixture.yaml`.
**The published Bayesian power is not reproduced.**
[The method's page](../explanation/seamless-mixture.md) says why it cannot be, and which inputs are
reconstructed.
"""

import functools
import math

import numpy as np
import pandas as pd
from scipy import stats

import trialsim
from tests.support import SCENARIOS, narrowed
from tests.validation.figures import FITTED, Figure, Table, mean, scaled
from tests.validation.sections import _seamless_mixture as known

PAPER = "Inoue, Thall and Berry (2002)"
FITTED_INPUTS = (
    "The chance of local control on treatment, and that in Simon's phase II, are fitted. "
    "The stopping rule is the better of the paper's two"
)
FULL, SOME, FEW = 10_000, 4000, 1000  # trials a row
SEED = 3  # the tuned design was found with 1 and confirmed with 2


@functools.cache
def shipped():
    """With Table 2's truths, and two more variants of the design with real operations."""
    made = trialsim.load(SCENARIOS / "seamless_mixture.yaml")
    changes = {"optimize": None}
    for name, (shape, hazard, ratio, chance) in known.WEIBULL.items():
        changes[f"truths.{name}"] = {
            "use": "local_control",
            "assessed_at": 5,
            "shape": shape,
            "hazard": hazard,
            "stratum_ratio": {"stage_iii": ratio},
            "probability": {"standard": 0.16, "experimental": chance},
            "local_control_ratio": 0.4 if name.startswith("H1") else 1,
        }
    real, published = made.designs["tuned_real"], made.designs["published"]
    made = made.set(changes | {"designs.published_real": real, "designs.by_calendar": real})
    return made.set(
        {
            "designs.published_real.rule": published.rule,
            "designs.by_calendar.stages.phase2.looks": published.stages[0].looks,
            "designs.by_calendar.stages.phase3.looks": published.stages[1].looks,
        }
    )


def only(design, truth):
    return narrowed(shipped(), design, truth)


def _simulate(made, replicates, workers):
    return trialsim.simulate(made, replicates=replicates, seed=SEED, workers=workers)


@functools.cache
def trials(design, truth, replicates, workers):
    return _with_the_papers_columns(only(design, truth), replicates, workers)


def _with_the_papers_columns(made, replicates, workers):
    results, [truth] = _simulate(made, replicates, workers), made.truths.values()
    rows, last = results.trials, results.looks.groupby("replicate").tail(1)
    harm = last.harm.to_numpy(bool) if "harm" in last else False
    return pd.DataFrame(
        {
            "months": rows.duration,
            "patients": rows.patients,
            "deaths": rows.events,
            "success": rows.outcome == "success",
            "positive": (rows.outcome == "success") | harm,
            "local controls": rows.patients * _eventual_control(truth),
            "passes": (rows.stage != "phase2") | (rows.outcome == "success"),
        }
    )


def _eventual_control(model):
    """A patient's chance of living to show local control. Whether they enter depends only on
    earlier patients, so by Wald's identity this times the mean size is the mean count.
    """
    arms = shipped().arms
    chances = trialsim.for_each_arm(model.probability, arms)
    ratios = np.ravel(trialsim.for_each_arm(model.hazard_ratio or (1.0,), arms, control=(1.0,)))
    rates = model.hazard * np.outer([1, model.stratum_ratio["stage_iii"]], ratios)
    return float((np.exp(-((5 * rates) ** model.shape)) * chances).mean())


def _published(case, name, values, reference, fitted=False):
    limit = {"at_least": True} if reference == 0.99 else {}  # printed as > .99
    given = {"theirs": known.TRIALS, "precision": known.ROUNDING.get(name, 0.5), **limit}
    return mean(case, name + FITTED if fitted else name, values, reference, **given)


def row(design, truth, replicates, workers=1):
    """One row of the paper's Table 1 or 2."""
    ours = trials(design, truth, replicates, workers)
    if design == "four_looks":
        ours = ours.assign(months=ours.months.clip(upper=30))
    weibull, has_more_control = truth in known.WEIBULL, truth in ("H0_star", "H1", "H1_star")
    cells = (known.TABLE_2 if weibull else known.TABLE_1)[design][truth]
    return [
        _published(
            f"{design}: {truth}",
            name,
            ours[name],
            cell,
            name == "local controls" and has_more_control,
        )
        for name, cell in zip(known.COLUMNS_2 if weibull else known.COLUMNS, cells, strict=True)
    ]


def long_trials(replicates, workers=1):
    late = trials("published", "H1", replicates, workers).months > 54
    given = {"theirs": known.TRIALS, "precision": 0.0005}
    return mean("published: H1", "over 54 months", late, known.OVER_54_MONTHS, **given)


def gate(truth, replicates, workers=1):
    ours = trials("published", truth, replicates, workers)
    power = known.TABLE_1["published"][truth][-1]
    return mean(truth, "pass the gate", ours.passes, power, contrast=True)


def _with_prior(truth, prior, replicates, workers):
    """By the paper's own scheme, in which each φ comes from 100 draws."""
    keys = {"method": "nested", "inner_draws": 100, "prior": prior or None}
    made = only("published", truth).set({f"designs.published.rule.{k}": v for k, v in keys.items()})
    return _with_the_papers_columns(made, replicates, workers)


def other_prior(case, replicates, workers=1):
    truth, prior, cells = known.PRIORS[case]
    ours = _with_prior(truth, prior, replicates, workers)
    return [
        _published(case, n, ours[n], cell) for n, cell in zip(known.COLUMNS_2, cells, strict=True)
    ]


def harmless_priors(replicates, workers=1):
    usual = _with_prior("H1", None, replicates, workers).positive
    for case, prior in known.HARMLESS_PRIORS.items():
        change = 1.0 * _with_prior("H1", prior, replicates, workers).positive - usual
        yield mean(f"{case}, H1", "change in power", change, 0, precision=0.005)


@functools.cache
def _simons_phase2(chance, replicates, workers):
    """Each trial's last look in it."""
    made = only("simon_then_phase3", "H0")
    # The paper's chance of local control counts every patient, living or not.
    made = made.set({"endpoints": {"local_control": {"if_lost": "keep"}}})
    phase3 = "designs.simon_then_phase3.stages.phase3"  # cut short, as only phase II is read
    made = made.set({f"{phase3}.looks": [{"patients": 2}], f"{phase3}.patients": 2})
    looks = _simulate(made.set("truths.H0.probability", chance), replicates, workers).looks
    return looks[looks.stage != "phase3"].groupby("replicate").tail(1)


def simon(replicates, workers=1):
    """It stops with at most 4 of 21, and goes on with at least 13 of 51."""
    for chance in (0.16, 0.36):
        ends, case = _simons_phase2(chance, replicates, workers), f"local control {chance}"
        first = np.arange(5, 22)
        goes_on = stats.binom.pmf(first, 21, chance) @ stats.binom.sf(12 - first, 30, chance)
        yield mean(case, "stops early", ends.randomised == 21, stats.binom.cdf(4, 21, chance))
        yield mean(case, "goes on", ends.action == "advance", goes_on)


def simon_totals(replicates, workers=1):
    for truth, (chance, total) in known.SIMON_TOTALS.items():
        ends = _simons_phase2(chance, replicates, workers)
        accrual = trials("four_looks", truth, replicates, workers).months.clip(upper=30)
        months = ends.acted.to_numpy() + (ends.action == "advance").to_numpy() * (9 + accrual)
        yield _published(truth, "months", months, total, fitted=truth != "H0")


def tuned(truth, replicates, workers=1):
    ours, printed = (trials(name, truth, replicates, workers) for name in ("tuned", "published"))
    target = {}
    if truth in known.NULLS:
        target = {"reference": 0.05, "at_most": True}
    elif truth == "H1":
        target = {"reference": 0.8, "at_least": True}
    figures = [mean(truth, "positive", ours.success, **target)]
    for name in ("months", "patients"):
        figures.append(mean(truth, name, ours[name]))
        figures.append(mean(truth, f"extra {name}", ours[name] - printed[name]))
    return figures


def real_operations(replicates, ideal_replicates, workers=1):
    figures = []
    for truth in ("H0", "H1"):
        for suffix, count in (("", ideal_replicates), ("_real", replicates)):
            usual = trials(f"four_looks{suffix}", truth, count, workers)
            for design in ("four_looks", "published", "tuned"):
                ours, case = (
                    trials(design + suffix, truth, count, workers),
                    f"{truth}: {design}{suffix}",
                )
                figures.append(mean(case, "success", ours.success))
                for name in ("months", "patients"):
                    shown = (
                        (name, ours[name])
                        if ours is usual
                        else (f"{name} saved", usual[name] - ours[name])
                    )
                    figures.append(mean(case, *shown))
    for design, truth in (("tuned_real", "H0_star"), ("by_calendar", "H1")):
        success = trials(design, truth, replicates, workers).success
        figures.append(mean(f"{truth}: {design}", "success", success))
    return figures


def against_nested(replicates, workers=1, inner_draws=1000):
    """Both watch the same looks, beside a second run of the fast method with other draws."""
    rule = {"use": "seamless_mixture"}
    nested = {**rule, "name": "nested", "method": "nested", "inner_draws": inner_draws}
    looks = []
    for truth in ("H0", "H1"):
        made = only("published", truth).set(
            "designs.published.observers", [nested, {**rule, "name": "again"}]
        )
        looks.append(_simulate(made, replicates, workers).looks.query("cutoff < 72"))
    looks = pd.concat(looks, ignore_index=True)

    def per_look(name, reference, values, precision=0.0):
        """Looks of one trial are not independent, so the error is that of a ratio of totals."""
        totals = (values - values.mean()).groupby([looks.truth, looks.replicate]).sum()
        error = math.sqrt((totals**2).sum()) / len(looks)
        return Figure(f"{len(looks)} looks", name, reference, values.mean(), error, precision)

    figures = [
        per_look(f"{share}, fast minus nested", 0, looks[share] - looks[f"nested.{share}"], 0.02)
        for share in ("if_closed", "if_completed")
    ]
    alike = {name: 1.0 * (looks.action == looks[f"{name}.action"]) for name in ("nested", "again")}
    return [
        *figures,
        per_look("same decision, fast and nested", None, alike["nested"]),
        per_look("less that of fast twice", 0, alike["nested"] - alike["again"]),
    ]


def tables(effort, workers):
    full, some, few = (scaled(each, effort) for each in (FULL, SOME, FEW))

    def rows(designs, truths):
        pairs = [(design, truth) for design in designs for truth in truths]
        return [figure for pair in pairs for figure in row(*pair, full, workers)]

    yield Table(
        "Table 1: the Bayesian design",
        f"{full:,} trials a row. Local controls include those of patients not yet assessed; they "
        "are the mean size times each patient's chance.",
        [*rows(["published"], known.TRUTHS), long_trials(full, workers)],
        "published",
    )
    yield Table(
        "The gate",
        "The share of those trials that expand or succeed by month 12. No other can succeed, so "
        "the power cannot be higher. The reference is the published power.",
        [gate(truth, full, workers) for truth in ("H1", "H1_star", "H1_2star")],
    )
    yield Table(
        "Table 1: the log-rank designs",
        f"{full:,} trials a row. As in the paper, a rejection in either direction is positive, and "
        "the months of `four_looks` are those of accrual.",
        rows(["four_looks", "eighteen_looks"], known.TRUTHS),
        "published",
    )
    yield Table(
        "Table 2: Weibull times",
        f"{full:,} trials a row. The shapes are 0.75 (falling), 1 and 1.25 (rising).",
        rows(["published", "eighteen_looks"], known.WEIBULL),
        "published",
    )
    yield Table(
        "Other priors",
        f"{few:,} trials a row by the paper's nested scheme, with 100 draws for each posterior. A "
        "vague prior is a gamma with a variance of 100. The paper reports no change from the last "
        "two.",
        [figure for case in known.PRIORS for figure in other_prior(case, few, workers)]
        + list(harmless_priors(few, workers)),
        "published",
    )
    yield Table(
        "Simon's phase II, then a separate phase III",
        f"{full:,} trials a row. The totals add 9 months and the accrual time of `four_looks`.",
        list(simon_totals(full, workers)),
        "published",
    )
    yield Table("Simon's phase II alone", "Against binomial sums.", list(simon(full, workers)))
    yield Table(
        "Our tuned design",
        f"{full:,} trials a row, on random numbers not used in tuning, beside the authors' "
        "targets. Extra months and patients are against `published`, on the same patients.",
        [figure for truth in known.TRUTHS for figure in tuned(truth, full, workers)],
    )
    yield Table(
        "Real operations",
        f"{some:,} trials a row with real operations, and {full:,} without. Savings are against "
        "`four_looks` under the same operations, and months run to the sponsor's last action. "
        "`by_calendar` is `tuned_real` with its early looks left at months 8, 10 and 12.",
        real_operations(some, full, workers),
    )
    compared = scaled(75, effort)
    yield Table(
        "The fast method against the nested sampler",
        f"Every interim look of {compared} trials under each of H0 and H1, with 1,000 inner draws. "
        "The fast method's stated accuracy is one future in 50. It should decide as the sampler "
        "does about as often as it agrees with itself on other draws.",
        against_nested(compared, workers),
    )

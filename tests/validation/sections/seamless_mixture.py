"""Seamless phase II/III with a mixture model

The tables of Inoue, Thall and Berry (2002), from `scenarios/seamless_mixture.yaml`.
**The published Bayesian power is not reproduced**, here or by a separate implementation of the
printed design. Published figures without a verdict are those that the separate implementation
does not reach either. [The method's page](../methods/seamless-mixture.md) says which inputs are
reconstructed. Tolerances are those set for the full effort; a shorter run adds three times the
Monte Carlo error that it has beyond the full one's. The targets of the tuned design have none.
"""

import functools
import math

import numpy as np
import pandas as pd

import trialsim
from tests.support import SCENARIOS, narrowed
from tests.validation.figures import Figure, Table, scaled
from tests.validation.sections import _seamless_mixture as known

FULL, SOME = 10_000, 4000  # trials a row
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
    """A row for each trial, with the paper's columns."""
    results = _simulate(only(design, truth), replicates, workers)
    rows, last = results.trials, results.looks.groupby("replicate").tail(1)
    harm = last.harm.to_numpy(bool) if "harm" in last else False
    return pd.DataFrame(
        {
            "months": rows.duration,
            "patients": rows.patients,
            "deaths": rows.events,
            "success": rows.outcome == "success",
            "positive": (rows.outcome == "success") | harm,
            "local controls": rows.patients * _eventual_control(shipped().truths[truth]),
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


def _figure(case, name, reference, values, tolerance=None, **limit):
    error = values.std(ddof=1) / math.sqrt(len(values))
    return Figure(case, name, reference, values.mean(), error, tolerance, **limit)


def _tolerance(design, truth, name, published):
    """Against the paper, or against the separate implementation if `published` is None."""
    place = known.COLUMNS.index(name) + (name == "positive" and truth.startswith("H1"))
    wider = known.WIDER if truth in known.WEIBULL else 1
    if published is None:
        return wider * known.SEPARATE[place]
    if design != "published":
        accrual = design == "four_looks" and name == "months"
        return wider * (known.FOUR_LOOK_MONTHS if accrual else known.LOG_RANK[place])
    if name in known.NOT_REPRODUCED.get(truth, ()) or known.BAYESIAN[place] is None:
        return None
    return wider * known.BAYESIAN[place] * (published if 0 < place < 4 else 1)


def row(design, truth, replicates, workers=1, *, separate=False):
    """One row of the paper's Table 1 or 2."""
    ours = trials(design, truth, replicates, workers)
    if design == "four_looks":
        ours = ours.assign(months=ours.months.clip(upper=30))
    weibull = truth in known.WEIBULL
    cells = (known.TABLE_2 if weibull else known.TABLE_1)[design][truth]
    figures = []
    for name, cell in zip(known.COLUMNS_2 if weibull else known.COLUMNS, cells, strict=True):
        allowed = _tolerance(design, truth, name, None if separate else cell[0])
        figure = _figure(f"{design}: {truth}", name, cell[separate], ours[name])
        if allowed is not None:
            beyond = max(1 - math.sqrt(replicates / (SOME if weibull else FULL)), 0)
            figure = figure._replace(tolerance=allowed + 3 * beyond * figure.error)
        figures.append(figure)
    return figures


def simon(replicates, workers=1):
    made = only("simon_then_phase3", "H0")
    # The paper's chance of local control counts every patient, living or not.
    made = made.set({"endpoints": {"local_control": {"if_lost": "keep"}}})
    phase3 = "designs.simon_then_phase3.stages.phase3"  # cut short, as only phase II is read
    made = made.set({f"{phase3}.looks": [{"patients": 2}], f"{phase3}.patients": 2})
    figures, phase2 = [], {}
    for chance, exact in known.SIMON.items():
        looks = _simulate(made.set("truths.H0.probability", chance), replicates, workers).looks
        ends = looks[looks.stage != "phase3"].groupby("replicate").tail(1)
        phase2[chance] = ends.acted.to_numpy(), (ends.action == "advance").to_numpy()
        ours = ends.randomised == 21, ends.action == "advance", ends.randomised, ends.acted
        names = "stops early", "goes on", "patients", "months"
        for name, value, each in zip(names, exact, ours, strict=True):
            figure = _figure(f"local control {chance}", name, value, each)
            rounding = 0.05 if value > 1 else 0.0005
            figures.append(figure._replace(tolerance=4 * figure.error + rounding))
    for truth, (chance, total) in known.SIMON_TOTALS.items():
        months, goes_on = phase2[chance]
        accrual = trials("four_looks", truth, replicates, workers).months.clip(upper=30)
        figure = _figure(truth, "total months", total, months + goes_on * (9 + accrual))
        figures.append(figure._replace(tolerance=4 * figure.error + known.FOUR_LOOK_MONTHS))
    return figures


def tuned(truth, replicates, workers=1):
    ours, printed = (trials(name, truth, replicates, workers) for name in ("tuned", "published"))
    target = {"reference": None}
    if truth in known.NULLS:
        target = {"reference": 0.05, "tolerance": 0, "at_most": True}
    elif truth == "H1":
        target = {"reference": 0.8, "tolerance": 0, "at_least": True}
    figures = [_figure(truth, "positive", values=ours.success, **target)]
    for name in ("months", "patients"):
        figures.append(_figure(truth, name, None, ours[name]))
        figures.append(_figure(truth, f"extra {name}", None, ours[name] - printed[name]))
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
                figures.append(_figure(case, "success", None, ours.success))
                for name in ("months", "patients"):
                    shown = (
                        (name, ours[name])
                        if ours is usual
                        else (f"{name} saved", usual[name] - ours[name])
                    )
                    figures.append(_figure(case, shown[0], None, shown[1]))
    for design, truth in (("tuned_real", "H0_star"), ("by_calendar", "H1")):
        success = trials(design, truth, replicates, workers).success
        figures.append(_figure(f"{truth}: {design}", "success", None, success))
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

    def per_look(name, reference, values, tolerance):
        """Looks of one trial are not independent, so the error is that of a ratio of totals."""
        totals = (values - values.mean()).groupby([looks.truth, looks.replicate]).sum()
        error = math.sqrt((totals**2).sum()) / len(looks)
        return Figure(f"{len(looks)} looks", name, reference, values.mean(), error, tolerance)

    figures = [
        per_look(f"{share}, fast minus nested", 0, looks[share] - looks[f"nested.{share}"], 0.02)
        for share in ("if_closed", "if_completed")
    ]
    alike = {name: 1.0 * (looks.action == looks[f"{name}.action"]) for name in ("nested", "again")}
    agreement = per_look("same decision, fast and nested", 0.889, alike["nested"], None)
    figures.append(agreement._replace(tolerance=4 * agreement.error))
    return [*figures, per_look("same decision, fast twice", None, alike["again"], None)]


def tables(effort, workers):
    full, some, few = scaled(FULL, effort), scaled(SOME, effort), scaled(75, effort)

    def rows(designs, truths, replicates, **more):
        pairs = [(design, truth) for design in designs for truth in truths]
        return [figure for pair in pairs for figure in row(*pair, replicates, workers, **more)]

    yield Table(
        "Table 1: the Bayesian design, against the paper",
        f"{full:,} trials a row. Local controls include those of patients not yet assessed; they "
        "are the mean size times each patient's chance.",
        rows(["published"], known.TRUTHS, full),
    )
    yield Table(
        "Table 1: the Bayesian design, against a separate implementation",
        "The same trials, beside its 10,000 a row.",
        rows(["published"], known.TRUTHS, full, separate=True),
    )
    yield Table(
        "Table 1: the log-rank designs, against the paper",
        f"{full:,} trials a row. As in the paper, a rejection in either direction is positive, and "
        "the months of `four_looks` are those of accrual. A published 0.99 is printed as > .99.",
        rows(["four_looks", "eighteen_looks"], known.TRUTHS, full),
    )
    yield Table(
        "Table 2: Weibull times, against the paper",
        f"{some:,} trials a row. The shapes are 0.75 (falling), 1 and 1.25 (rising).",
        rows(["published", "eighteen_looks"], known.WEIBULL, some),
    )
    yield Table(
        "Table 2: the Bayesian design, against a separate implementation",
        "The same trials, beside its 4,000 a row.",
        rows(["published"], known.WEIBULL, some, separate=True),
    )
    yield Table(
        "Simon's phase II, then a separate phase III",
        f"{full:,} trials a row, within four errors. Phase II is set beside exact figures. The "
        "totals are the paper's, which add 9 months and the accrual time of `four_looks`.",
        simon(full, workers),
    )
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
    yield Table(
        "The fast method against the nested sampler",
        f"Every interim look of {few} trials under each of H0 and H1, with 1,000 inner draws. Mean "
        "shares must agree within one future in 50, and decisions as often as in the separate "
        "implementation, within four errors.",
        against_nested(few, workers),
    )

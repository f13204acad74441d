"""The phase 2+ program

The results table of Götte, Xiong, Kirchner and Kieser's poster, from `scenarios/phase2_plus.yaml`.
The truths are reconstructed, and two of their values were tuned to the published stops at look 1,
so **that figure is not evidence**. [The method's page](../explanation/phase2-plus.md) lists the
inputs. A case (f, g) has look 1 f months after phase II's last entry, and look 2 g months after
phase III opens. The poster does not say how many programs it ran. Its repeats of the same figure
differ as those of 5,000 would, so its errors are taken to be theirs.
"""

import functools
import itertools
import math

import numpy as np
import pandas as pd

import trialsim
from tests.support import SCENARIOS
from tests.validation.figures import FITTED, Figure, Table, mean, scaled
from tests.validation.sections import _phase2_plus as known

PAPER = "Götte et al. (poster)"
FITTED_INPUTS = (
    "The positive hazard ratio and the negative response are fitted. The control is assumed"
)
FULL, SOME, FEW = 4000, 2000, 1000  # programs a row
WHITE_SPACE = 5
TRUTHS, TIMINGS = tuple(known.TABLE), tuple(known.TABLE["positive"])
SHIPPED = trialsim.load(SCENARIOS / "phase2_plus.yaml")
F, G, GO, FUTILITY = SHIPPED.optimize.grid


@functools.cache
def run(design, truth, replicates, workers=1, *, timing=None, stops=True, **keys):
    changes = {f"designs.{design}.rule.{key}": value for key, value in keys.items()}
    for path, wait in (
        zip((F, G), (timing[0], timing[1] + WHITE_SPACE), strict=True) if timing else ()
    ):
        changes[path] = wait
    made = SHIPPED.set(changes)
    return _simulate(made, design, truth, replicates, workers, ignore_non_binding=not stops)


def _simulate(made, design, truth, replicates, workers, **more):
    chosen = {"designs": {design: made.designs[design]}, "truths": {truth: made.truths[truth]}}
    made = made.set({"optimize": None, **chosen})
    return trialsim.simulate(made, replicates=replicates, workers=workers, progress=False, **more)


def endings(results):
    """A row for each program."""
    trials, last = results.trials, results.looks.groupby("replicate").look_name.last().to_numpy()
    ends = {"stop at look 1": "go", "stop at look 2": "interim", "finish": "final"}
    return pd.DataFrame(
        {name: 1.0 * (last == look) for name, look in ends.items()}
        | {"months": trials.duration, "significant": 1.0 * (trials.outcome == "success")}
        | {"patients": trials.patients}
    )


class Search:
    """The scenario's own search. Its stored runs also give the published table."""

    def __init__(self, replicates, workers=1, grid=None):
        # Constraints that always hold put the table's other measures among the columns.
        shown = [f"{name}@{truth} >= 0" for name in known.COLUMNS.values() for truth in TRUTHS]
        self.replicates = replicates
        self.found = trialsim.optimize(
            SHIPPED,
            grid={**SHIPPED.optimize.grid, **(grid or {})},
            require=[*SHIPPED.optimize.require, *shown],
            replicates=replicates,
            workers=workers,
            progress=False,
        )
        table = self.found.table
        self.points = table.assign(**{G: table[G] - WHITE_SPACE}).set_index([F, G, GO, FUTILITY])

    def figure(self, truth, point, name):
        row, column = self.points.loc[point], f"{known.COLUMNS[name]}@{truth} >= 0"
        return Figure(f"{truth} {point[:2]}", name, None, row[column], row[f"{column}_se"])

    def published(self, timings=TIMINGS):
        for truth, timing in itertools.product(TRUTHS, timings):
            for name, cell in zip(known.COLUMNS, known.TABLE[truth][timing], strict=True):
                figure = self.figure(truth, (*timing, *known.BOUNDARIES), name)
                figure = _beside_the_poster(figure, cell, self.replicates)
                yield figure._replace(name=name + FITTED) if name == "stop at look 1" else figure

    @property
    def feasible(self):
        """The best first."""
        return self.points.index[self.points.feasible].tolist()

    def published_optimum(self):
        """Its boundaries, and the best timing of its table with them."""
        with_them = (each for each in self.feasible if each[2:] == known.BOUNDARIES)
        timing = next(with_them, (math.nan, math.nan))
        return [
            Figure("The best design", "boundary at look 1", 0.15, self.feasible[0][2], 0, 0.005),
            Figure("The best design", "boundary at look 2", 0.45, self.feasible[0][3], 0, 0.005),
            Figure("With the poster's boundaries", "f", 6, timing[0]),
            Figure("With the poster's boundaries", "g", 7, timing[1]),
        ]

    def optimum(self):
        yield Figure("The grid", "feasible designs", None, len(self.feasible))
        for row in self.found.confirmation[:3].itertuples():
            yield Figure(
                f"best {self.feasible[0]}", f"afresh: {row.goal}", None, row.value, row.value_se
            )
        for point in (each for each in self.feasible if each[2:] == known.BOUNDARIES):
            yield self.figure("negative", point, "months")._replace(case=f"feasible {point}")


def _beside_the_poster(figure, published, replicates):
    error = figure.error * math.sqrt(1 + replicates / known.PROGRAMS)
    rounding = 0.005 if figure.name == "months" else 0.0005
    return figure._replace(reference=published, error=error, precision=rounding)


def other_reading(truth, replicates, workers=1, timings=TIMINGS, **keys):
    """`response_only` is set beside the poster's negative rows."""
    for timing in timings:
        ours = endings(run("phase2_plus", truth, replicates, workers, timing=timing, **keys))
        cells = known.TABLE["positive" if truth == "positive" else "negative"][timing]
        for name, cell in zip(known.COLUMNS, cells, strict=True):
            yield _beside_the_poster(mean(f"{truth} {timing}", name, ours[name]), cell, replicates)


def phase3(truth, replicates, workers=1):
    changes = {"rule.futility": None, "observers": [{"use": "effect", "endpoint": "os"}]}
    made = SHIPPED.set({f"designs.plain_cox.{path}": value for path, value in changes.items()})
    results = _simulate(made, "plain_cox", truth, replicates, workers)
    log_hr = mean(truth, "", results.estimates.query("look == 2 and not after_overrun").estimate)
    ratio, is_null = math.exp(log_hr.obtained), truth == "response_only"
    opens = results.looks.query("look == 1").acted.to_numpy() + WHITE_SPACE
    return [
        Figure(truth, "hazard ratio", 1 if is_null else None, ratio, ratio * log_hr.error),
        mean(truth, "power", endings(results).significant == 1, 0.025 if is_null else None),
        mean(truth, "months", results.trials.duration - opens),
    ]


def options(truth, replicates, workers=1):
    figures = []
    for timing, key, value in (
        ((6, -1), "before_entry", "running"),
        (None, "unclassified", "arm_alone"),
    ):
        usual, changed = (
            endings(run("phase2_plus", truth, replicates, workers, timing=timing, **keys))
            for keys in ({}, {key: value})
        )
        case = f"{key}: {value}, {truth} {timing or (6, 7)}"
        figures.append(mean(case, "change in finishing", changed.finish - usual.finish))
    return figures


def comparators(truth, replicates, workers=1):
    figures = []
    for design in ("phase2_plus", "traditional", "plain_cox", "unlimited_follow_up"):
        ours, case = endings(run(design, truth, replicates, workers)), f"{truth}: {design}"
        columns = dict(ours.items()) | {
            "finish, given a go": ours.finish[ours["stop at look 1"] == 0]
        }
        if design != "phase2_plus":
            del columns["stop at look 2"], columns["finish, given a go"]
        if design == "unlimited_follow_up":
            del columns["months"]
        figures += [mean(case, name, values) for name, values in columns.items()]
    return figures


def distributions(replicates, workers=1):
    looks = {
        "plain Cox at look 1": ("plain_cox", 1),
        "with response at look 1": ("phase2_plus", 1),
        "unlimited follow-up": ("unlimited_follow_up", 1),
        "with phase III at look 2": ("phase2_plus", 2),
    }
    figures = []
    for case, (design, look) in looks.items():
        runs = (run(design, truth, replicates, workers, stops=False).looks for truth in TRUTHS)
        positive, negative = (
            each.probability[each.look == look].dropna().to_numpy() for each in runs
        )
        above = (1 + np.sign(positive[:, None] - negative)) / 2
        error = math.sqrt(sum(above.mean(axis).var(ddof=1) / replicates for axis in (0, 1)))
        figures += [
            mean(case, "mean, positive", positive),
            mean(case, "mean, negative", negative),
            Figure(case, "area under the ROC curve", None, above.mean(), error),
        ]
    return figures


def real_operations(truth, replicates, workers=1):
    calendar = SHIPPED.designs["phase2_plus"].stages[1].looks
    made = SHIPPED.set("designs.phase2_plus_real.stages.phase3.looks", calendar)
    names = "phase2_plus", "traditional", "phase2_plus_real", "traditional_real"
    ideal, ideal_usual, real, usual = (run(name, truth, replicates, workers) for name in names)
    by_calendar = _simulate(made, "phase2_plus_real", truth, replicates, workers)
    pairs = {
        "ideal": (ideal, ideal_usual),
        "real": (real, usual),
        "by calendar": (by_calendar, usual),
    }
    figures = []
    for name, pair in pairs.items():
        (ours, theirs), case = map(endings, pair), f"{truth}: {name}"
        figures += [
            *(mean(case, each, ours[each]) for each in ("stop at look 2", "finish", "months")),
            *(mean(case, f"{x} saved", theirs[x] - ours[x]) for x in ("months", "patients")),
            mean(case, "significant results lost", theirs.significant - ours.significant),
        ]
    return figures


def tables(effort, workers):
    full, some, few = (scaled(each, effort) for each in (FULL, SOME, FEW))

    def both(figures, replicates):
        return [each for truth in TRUTHS for each in figures(truth, replicates, workers)]

    search = Search(full, workers)
    yield Table(
        "The published table",
        f"{full:,} programs a row, with the boundaries 0.15 and 0.45. Look 2 fits phase III alone, "
        "cut as the final test is. The `negative` truth has a hazard ratio of 0.90.",
        list(search.published()),
        "published",
    )
    yield Table(
        "The published optimum",
        "The scenario's 3,249 designs, on the same programs. The poster does not give its grid.",
        search.published_optimum(),
        "published",
    )
    yield Table(
        "Our optimum",
        "A case is (f, g, and the two boundaries), and months are those of the negative truth.",
        list(search.optimum()),
    )
    yield Table(
        "The negative rows, with no effect on survival at all",
        f"{some:,} programs a row under `response_only`, which is the poster's negative case as "
        "its words describe it.",
        list(other_reading("response_only", some, workers)),
        "reading",
    )
    later = [each for each in TIMINGS if each[1] > 0]
    yield Table(
        "The published table with the poster's pooled fit",
        f"{few:,} programs a row. Look 2 fits both phases together, without a cut-off. The rows in "
        "which g is −1 do not change.",
        both(functools.partial(other_reading, timings=later, fit="pooled"), few),
        "reading",
    )
    shared = {"timings": [(3, 7), (6, 7), (9, 7)], "hazards": "shared"}
    yield Table(
        "The published table with shared hazards",
        f"{few:,} programs a row. Each completion draws a hazard once, and not for every patient.",
        both(functools.partial(other_reading, **shared), few),
        "reading",
    )
    yield Table("Two other options", f"{few:,} programs a row.", both(options, few))
    yield Table(
        "A phase III that is never stopped",
        f"{some:,} programs a row. The hazard ratio is the geometric mean of Cox's estimates.",
        both(phase3, some) + phase3("response_only", some, workers),
    )
    yield Table(
        "The comparators",
        f"{some:,} programs a row, on the same patients, at the timing (6, 7).",
        both(comparators, some),
    )
    yield Table(
        "The four probabilities of success",
        f"{few:,} programs a truth, none of them stopped. The area is the chance that a positive "
        "program has a higher probability than a negative one.",
        distributions(few, workers),
    )
    yield Table(
        "Real operations",
        f"{some:,} programs a row. Savings and losses are against `traditional` under the same "
        "operations. Look 2 of `real` waits for 210 patients; `by calendar` holds it 12 months "
        "after the go, as `ideal` does.",
        both(real_operations, some),
    )

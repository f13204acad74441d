"""Two published trials

STAMPEDE and ADVENT, as [rebuilt from their publications](../explanation/published-trials.md),
beside the published figures.
"""

import math

import trialsim
from tests.support import SCENARIOS, scenario
from tests.validation.figures import Figure, Table, mean, scaled

PAPER = "STAMPEDE and ADVENT"
FITTED_INPUTS = (
    "None was fitted. STAMPEDE's medians, accrual and correlation of endpoints are assumed"
)
# Royston et al. (2011), Table 4(a). For each stage: the cut-off for the hazard ratio, the control
# events, the stage's years, and the simulated chance of passing it at hazard ratios of 1 and 0.75.
ROYSTON = {
    "Design 1": [
        (1.000, 73, 1.53, 0.495, 0.957),
        (0.923, 140, 0.74, 0.452, 0.971),
        (0.843, 264, 2.10, 0.084, 0.923),
    ],
    "Design 3": [
        (0.885, 217, 3.00, 0.104, 0.953),
        (0.869, 272, 0.49, 0.431, 0.981),
        (0.844, 264, 0.87, 0.243, 0.932),
    ],
}
ROYSTON_REPLICATES = 50_000
# By truth: the endpoints that were tested, the chance of success and the mean patients.
ADVENT = {
    "equal": (["failure", "complication"], 0.9635, 504),
    "less_effective": (["failure"], 0.0487, 551),
    "less_safe": (["complication"], 0.0528, 457),
}
ADVENT_REPLICATES = 10_000


def _hurdle(endpoint, ratio):
    return {"use": "select_arms", "endpoint": endpoint, "futility_hazard_ratio": ratio}


def _joint(pfs_median, ratio):
    medians = {"pfs_median": pfs_median, "os_median": 2 * pfs_median, "kendall": 0.4}
    return {"use": "pfs_os", **medians, "pfs_hazard_ratio": ratio, "os_hazard_ratio": ratio}


def stampede_comparison(replicates, workers=1):
    """The final test of one arm, whose patients come as fast as they do among six arms."""
    two_arms = {
        "arms": ["control", "B"],
        "operations.accrual.rate": 29 * 3 / 7,
        "truths": {"null": _joint(24, 1), "target": _joint(24, 0.75)},
        "designs.with_delays": None,
        "designs.published.patients": round(2349 * 3 / 7),
        "designs.published.allocation": {"control": 2, "B": 1},
    }
    made = trialsim.load(SCENARIOS / "stampede.yaml").set(two_arms)
    results = trialsim.simulate(
        made, replicates=replicates, workers=workers, ignore_non_binding=True, progress=False
    )
    for truth, case, published in [("null", "No effect", 0.025), ("target", "Ratio 0.75", 0.90)]:
        won = results.trials[results.trials.truth == truth].outcome == "success"
        yield mean(
            case, "log-rank test wins", won, published, precision=0.005 if published > 0.5 else 0
        )


def royston_stages(replicates, workers=1, designs=tuple(ROYSTON)):
    for design in designs:
        stages = ROYSTON[design]
        looks = [
            {"events": events, "endpoint": on, "arms": ["control"], "rule": _hurdle(on, cut_off)}
            for on, (cut_off, events, *_) in zip(("pfs", "pfs", "os"), stages, strict=True)
        ]
        for i, ratio in enumerate((1, 0.75)):
            accrual = {"accrual": {"rate": "250 per year"}}
            made = scenario(truth=_joint(12, ratio), operations=accrual, patients=1400, looks=looks)
            held = trialsim.simulate(
                made, replicates=replicates, workers=workers, progress=False
            ).looks
            case, source = f"{design}, ratio {ratio}", {"theirs": ROYSTON_REPLICATES}
            for number, (_, _, _, *chances) in enumerate(stages, 1):
                passed = held[held.look == number].action != "futility"
                name = f"passes stage {number}, if reached"
                yield mean(case, name, passed, chances[i], precision=0.0005, **source)
                source["theirs"] *= chances[i]
        # Nearly every trial of the last run reached every look.
        for number in (1, 2, 3):
            years, ours = sum(each[2] for each in stages[:number]), held[held.look == number].cutoff
            yield mean(case, f"years to look {number}", ours / 12, years, precision=0.005 * number)


def advent(replicates, workers=1):
    whole = trialsim.load(SCENARIOS / "advent.yaml").set("designs.with_delays", None)
    for truth, (tested, success, patients) in ADVENT.items():
        changes = {"designs.published.requires": tested}
        for name in {"failure", "complication"} - set(tested):
            keys = ("success", "margin", "timing")
            changes |= {f"designs.published.rule.{key}.{name}": None for key in keys}
        trials = trialsim.simulate(
            whole.set(changes),
            replicates=replicates,
            truths=[truth],
            workers=workers,
            progress=False,
        ).trials
        won, source = trials.outcome == "success", {"theirs": ADVENT_REPLICATES}
        yield mean(truth, "success", won, success, precision=5e-5, **source)
        yield mean(truth, "patients", trials.patients, patients, precision=0.5, **source)


def with_delays(name, replicates, workers=1):
    made = trialsim.load(SCENARIOS / f"{name}.yaml")
    trials = trialsim.simulate(made, replicates=replicates, workers=workers, progress=False).trials
    trials = trials.assign(success=trials.outcome == "success", months=trials.duration)
    for truth in made.truths:
        plain, slow = (trials[(trials.truth == truth) & (trials.design == d)] for d in made.designs)
        for column in ("success", "months", "patients"):
            before, after = (each[column].to_numpy(float) for each in (plain, slow))
            error = (after - before).std(ddof=1) / math.sqrt(replicates)
            yield Figure(truth, column, before.mean(), after.mean(), error, contrast=True)


def tables(effort, workers):
    many, some = scaled(4000, effort), scaled(1000, effort)
    yield Table(
        "STAMPEDE: the final comparison",
        "James et al. (2016) give 90% power at a one-sided 2.5%, from roughly 400 control deaths. "
        f"Here one arm meets the control {many:,} times, with the hurdles ignored.",
        list(stampede_comparison(many, workers)),
        "published",
    )
    yield Table(
        "STAMPEDE's method: stage by stage",
        "Two of the two-arm designs in Table 4(a) of Royston et al. (2011), who simulated each "
        f"50,000 times; here {many:,} times. Stage 3 depends on the "
        "correlation of the endpoints, which is assumed. The paper's years come from a formula.",
        list(royston_stages(many, workers)),
        "published",
    )
    yield Table(
        "ADVENT",
        "The statistical analysis plan's figures, from 10,000 trials, as the R package goldilocks "
        f"restates them; here {many:,} trials. As in the plan, a type I error is that of one "
        "endpoint, with the other taken to pass.",
        list(advent(many, workers)),
        "published",
    )
    for name in ("stampede", "advent"):
        yield Table(
            f"{name.upper()} with delays",
            "The reference is our own `published` design, and beside it is `with_delays`, in "
            f"{some:,} trials on the same patients. The error is that of the difference.",
            list(with_delays(name, some, workers)),
        )

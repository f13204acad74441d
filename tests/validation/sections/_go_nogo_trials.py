"""The error rates of the Go/NoGo trial, from the engine and from a plain implementation."""

import functools
import math

import attrs
import numpy as np

import trialsim
from tests.support import SCENARIOS
from tests.validation.figures import about, exceeds, mean, two_runs
from tests.validation.sections import _plain_go_nogo as plain
from tests.validation.sections._go_nogo_priors import PUBLISHED, PUBLISHED_SINGLE, VAGUE

TRUTHS = {"no_effect": "FPR", "target": "TPR"}
DESIGN = "designs.map"
PRIORS = {"map": PUBLISHED, "vague": VAGUE, "single": PUBLISHED_SINGLE}
PRIORS["robust"] = PUBLISHED.robustify(0.2)
# The margin for Go, that for NoGo, and how sure each must be.
THREE_WAYS = {"cautious": (0.9, 0.9, 0.7), "two_margins": (0.86, 1, 0.5)}


def written(mixture):
    rows = zip(mixture.weights, mixture.shapes, mixture.rates, strict=True)
    return [{"weight": w, "events": a, "exposure": f"{b} years"} for w, a, b in rows]


def _rule(control, go=0.86, no_go=0.86, sure=0.5):
    keys = {
        "go_margin": go,
        "no_go_margin": no_go,
        "go_probability": sure,
        "no_go_probability": sure,
    }
    return {
        "use": "go_nogo",
        "prior": {"control": written(control), "treatment": written(VAGUE)},
        **keys,
    }


_OBSERVERS = {
    **{name: _rule(prior) for name, prior in PRIORS.items()},
    **{name: _rule(PUBLISHED, *keys) for name, keys in THREE_WAYS.items()},
    "logrank": {"use": "logrank", "success": 0.8416212},
    "f_test": {"use": "f_test", "success": 0.8},
}


@functools.cache
def published():
    """The shipped scenario, with the paper's own design alone."""
    made = trialsim.load(SCENARIOS / "go_nogo.yaml")
    return made.set({"designs": {"map": made.designs["map"]}})


def _times(ratio, hazard, shape):
    """Survival is exp(−ratio · hazard · t^shape). A hazard of None is drawn from the prior."""

    def times(arm, rng):
        control = hazard
        if hazard is None:
            part = rng.choice(2, (len(arm), 1), p=PUBLISHED.weights)
            control = rng.gamma(np.take(PUBLISHED.shapes, part)) / np.take(PUBLISHED.rates, part)
        return (rng.exponential(size=arm.shape) / (control * ratio**arm)) ** (1 / shape)

    return times


def _truth(ratio, hazard, shape):
    truth = {"use": "exponential", "endpoint": "pfs", "hazard_ratio": ratio}
    if hazard is None:
        return truth | {"hazard": {"draw": "prior", "of": written(PUBLISHED)}}
    truth["median"] = 12 * (math.log(2) / hazard) ** (1 / shape)
    return truth if shape == 1 else truth | {"use": "weibull", "shape": shape}


class Run:
    """One size and truth, with several rules watching the same trials."""

    def __init__(
        self, replicates, workers, rules, size=(60, 30, 68), hazard=3, shape=1, ratio=0.75
    ):
        treated, controls, events = size
        ratios, rng = dict(zip(TRUTHS, (1, ratio), strict=True)), np.random.default_rng(1)
        design = {
            "patients": treated + controls,
            "allocation.treatment": treated // controls,
            "block_size": treated // controls + 1,
            "looks.0.events": events,
            "observers": [{"name": name, **_OBSERVERS[name]} for name in rules if name != "map"],
        }
        changes = {f"{DESIGN}.{key}": value for key, value in design.items()}
        changes["truths"] = {name: _truth(r, hazard, shape) for name, r in ratios.items()}
        made = published().set({**changes, "optimize": None})
        results = trialsim.simulate(made, replicates=replicates, workers=workers, progress=False)
        self.looks = dict(list(results.looks.groupby("truth", observed=True)))
        self.plain = {
            name: plain.trials(replicates, *size, _times(r, hazard, shape), rng)
            for name, r in ratios.items()
        }

    def says(self, truth, rule, action="success"):
        return self.looks[truth]["action" if rule == "map" else f"{rule}.action"] == action

    def chance(self, truth, margin, prior=PUBLISHED):
        return plain.chance_below(margin, self.plain[truth], attrs.astuple(prior))

    def rates(self, case, rule="map"):
        for truth, name in TRUTHS.items():
            found = self.plain[truth]
            if rule in PRIORS:
                goes = self.chance(truth, 0.86, PRIORS[rule]) > 0.5
            else:
                goes = found.logrank > 0.8416212 if rule == "logrank" else plain.f_test(found) > 0.8
            yield two_runs(case, name, goes, self.says(truth, rule))


@functools.cache
def _runs(replicates, workers):
    """The paper's four designs, each with its rule."""
    main = Run(replicates, workers, _OBSERVERS)
    return {
        "MAP, 60:30": (main, "map"),
        "vague, 60:30": (main, "vague"),
        "vague, 80:80": (
            Run(replicates, workers, ["vague", "logrank", "f_test"], (80, 80, 120)),
            "vague",
        ),
        "MAP, drawn control, 60:30": (Run(replicates, workers, [], hazard=None), "map"),
        "MAP, drawn control, 80:40": (Run(replicates, workers, [], (80, 40, 90), None), "map"),
    }


def published_rates(replicates, workers=1):
    """The paper finds three designs near their targets, and two short of them."""
    for case, (run, rule) in _runs(replicates, workers).items():
        false, true = (run.says(truth, rule) for truth in TRUTHS)
        if case in ("vague, 60:30", "MAP, drawn control, 60:30"):
            for name, wrong in (("FPR", false), ("1 − TPR", ~true)):
                yield exceeds(case, name, 0.2, wrong.mean(), wrong.sem())
        else:
            for name, goes, target in (("FPR", false, 0.2), ("TPR", true, 0.8)):
                yield mean(case, name, goes, target, precision=about(target))


def designs(replicates, workers=1):
    runs = _runs(replicates, workers)
    for case, (run, rule) in runs.items():
        yield from run.rates(case, rule)
    main, balanced = runs["MAP, 60:30"][0], runs["vague, 80:80"][0]
    yield from main.rates("one gamma, 60:30", "single")
    for rule in ("logrank", "f_test"):
        yield from main.rates(f"{rule} at 0.2, 60:30", rule)
        yield from balanced.rates(f"{rule} at 0.2, 80:80", rule)
    yield two_runs(
        "MAP, 60:30", "years", main.plain["target"].years, main.looks["target"].acted / 12
    )


def three_way(replicates, workers=1):
    main, _ = _runs(replicates, workers)["MAP, 60:30"]
    for rule, (go, no_go, sure) in THREE_WAYS.items():
        case = f"Go below {go:g}, NoGo above {no_go:g}, {sure:.0%} sure"
        for truth in TRUTHS:
            goes, stops = main.chance(truth, go) > sure, 1 - main.chance(truth, no_go) > sure
            yield two_runs(case, f"Go, {truth}", goes, main.says(truth, rule))
            yield two_runs(case, f"NoGo, {truth}", stops, main.says(truth, rule, "futility"))


def drift(replicates, workers=1, hazards=(2, 2.5, 3, 3.5, 4)):
    for hazard in hazards:
        run = Run(replicates, workers, ["robust"], hazard=hazard)
        yield from run.rates(f"{hazard} a year")
        yield from run.rates(f"{hazard} a year, robustified", "robust")


def weibull(replicates, workers=1, shapes=(3 / 2, 5 / 4, 10 / 9, 9 / 10, 4 / 5, 2 / 3)):
    for k in shapes:
        forms = {  # the multiplier of t^k, and the hazard ratio
            "exp(−λt^k)": (3, 0.75),
            "exp(−(λt)^k)": (3**k, 0.75**k),
            "median kept": (3**k * math.log(2) ** (1 - k), 0.75),
        }
        for form, (hazard, ratio) in forms.items():
            run = Run(replicates, workers, [], hazard=hazard, shape=k, ratio=ratio)
            yield from run.rates(f"shape {k:.3g}, {form}")

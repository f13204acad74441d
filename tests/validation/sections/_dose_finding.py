"""The dose-finding program's variants, its hard nulls, and its invalid comparators."""

import attrs
import numpy as np

import trialsim
from tests.support import SCENARIOS
from trialsim import Decision
from trialsim.analysis import JointPosterior
from trialsim.analysis.regression import Levels
from trialsim.analysis.scores import scores_of_all
from trialsim.contract.kinds import KINDS
from trialsim.models import Ndlm
from trialsim.models.across_doses import ControlPrior
from trialsim.models.two_step import NormalLevels

PROGRAM = trialsim.load(SCENARIOS / "dose_finding.yaml")
DOSES = PROGRAM.arms[1:]
TOXICITY = np.array([0.05, 0.06, 0.08, 0.14, 0.35])
EFFECTS = {
    "emax": np.array([0.55 * d / (d + 1) for d in (0.5, 1, 2, 4, 8)]),
    "umbrella": np.array([0.2, 0.45, 0.45, 0.2, 0]),
}
LOOKS = "designs.full.stages.0.looks"
CONTROL = {"control": {"mean": 0, "sd": 1}}
EMAX = {"use": "emax", "sd": 1, "ed50": [0.25, 0.5, 1, 2, 4, 8, 16], **CONTROL}


def in_each_rule(key, value, places=((0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (2, 1))):
    return {f"{LOOKS}.{look}.rule.{rule}.{key}": value for look, rule in places}


_FIXED = {f"{LOOKS}.{k}.rule": PROGRAM.get(f"{LOOKS}.{k}.rule.0") for k in (0, 1)}
_INDEPENDENT = in_each_rule("model", {"use": "independent", "sd": 1}) | {
    f"{LOOKS}.{k}.rule.0.futility": bound for k, bound in enumerate((0.2, 0.35, 0.65))
}
VARIANTS = {  # the design, and its changes
    "full": ("full", {}),
    "fixed allocation": ("full", _FIXED),
    "completers": ("full", {"designs.full.analysis": {"improvement": {"visits": "last"}}}),
    "independent arms": ("full", _INDEPENDENT),
    "Emax model": ("full", in_each_rule("model", EMAX)),
    "plain": ("plain", {}),
}


@attrs.frozen(kw_only=True)
class LastReading(Ndlm):
    """Takes each patient's latest reading for their last, which an early effect fools."""

    def fit(self, data, endpoint, rng):
        first, second, third = data[endpoint].values.T
        last = np.where(np.isnan(third), np.where(np.isnan(second), first, second), third)
        arm, last = data.arm[~np.isnan(last)], last[~np.isnan(last)]
        counts = np.bincount(arm, minlength=len(data.arms))
        means = np.bincount(arm, last) / counts
        variance = np.square(last - means[arm]).sum() / (len(last) - len(counts))
        found = Levels(means, np.diag(variance / counts), False)
        prior = self._prior(self._trial(), data.arms, found)
        return JointPosterior(NormalLevels.of(KINDS["repeated"], found, prior))


@attrs.frozen
class Naive:
    """Each chosen dose's Z from all its patients, as if it had been the only one."""

    def decide(self, look):
        scores = scores_of_all(look.data, look.plan, "improvement", stratified=False)
        return Decision.proceed(**{f"z_{arm}": each.z for arm, each in scores.items()})


def _truth(effects, toxicity):
    return {
        "truths.flat.0.difference": dict(zip(DOSES, effects, strict=True)),
        "truths.flat.1.probability": dict(zip(PROGRAM.arms, [0.05, *toxicity], strict=True)),
    }


_TOXIC = [0.05, 0.95, 0.95, 0.95, 0.95]
_HEAVY = in_each_rule("penalty.toxicity.weight", 10, ((0, 1), (1, 1), (2, 1)))
_CARRIED = in_each_rule(
    "model", LastReading(tau=(0.1, 0.2, 0.4, 0.8), control=ControlPrior(mean=0, sd=1))
)
# The truth, its changes and its null doses.
NULLS = {
    "flat": ("flat", {}, DOSES),
    "fading, chosen on last readings": ("fading", _CARRIED, DOSES),
    "only a toxic top dose works": (
        "flat",
        _truth([0, 0, 0, 0, 0.5], [0.05, 0.05, 0.05, 0.05, 0.95]),
        DOSES[:4],
    ),
    "only toxic doses work": (
        "flat",
        _truth([0, 0.5, 0.5, 0.5, 0.5], _TOXIC),
        DOSES[:1],
    ),
    "the null dose is always chosen": (
        "flat",
        _truth([0, 2, 2, 2, 2], _TOXIC) | _HEAVY,
        DOSES[:1],
    ),
}


def with_comparators(scenario):
    """They never stop the trial, and their claims are read from their columns."""
    path = "designs.full.stages.1.rule"
    valid = scenario.get(path)
    pooled = attrs.evolve(valid, cohorts=None, intersection="sidak")
    return scenario.set(path, [{"use": Watched(pooled), "name": "pooled"}, Naive(), valid])


@attrs.frozen
class Watched:
    rule: object

    def prepare(self, plan):
        return Watched(self.rule.prepare(plan))

    def decide(self, look):
        return Decision.proceed(**self.rule.decide(look).values)

"""The dose-finding program's variants, its invalid comparators, and another program's figures."""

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
# Success, false claim, stop in phase II, months, patients, each dose's lead, and two doses.
CHECKS = {
    ("flat", "full"): (0.011, 0.011, 0.661, 25.0, 421, 0.06, 0.09, 0.11, 0.07, 0.01, 0.06),
    ("flat", "plain"): (0.013, 0.013, 0.670, 24.7, 416, 0.08, 0.09, 0.07, 0.06, 0.02, 0.04),
    ("flat", "separate"): (0.007, 0.007, 0.714, 31.2, 427, 0.05, 0.08, 0.10, 0.06, 0.00, 0.05),
    ("emax", "full"): (0.884, 0, 0.019, 36.1, 615, 0.03, 0.13, 0.34, 0.42, 0.06, 0.46),
    ("emax", "plain"): (0.821, 0, 0.073, 35.2, 598, 0.08, 0.16, 0.27, 0.31, 0.12, 0.25),
    ("emax", "separate"): (0.880, 0, 0.011, 50.4, 735, 0.02, 0.12, 0.36, 0.43, 0.05, 0.50),
    ("umbrella", "full"): (0.895, 0, 0.071, 35.3, 599, 0.04, 0.47, 0.40, 0.02, 0.00, 0.35),
    ("umbrella", "plain"): (0.826, 0, 0.117, 34.4, 585, 0.07, 0.40, 0.38, 0.04, 0.00, 0.25),
    ("umbrella", "separate"): (0.918, 0, 0.047, 49.4, 719, 0.03, 0.50, 0.41, 0.01, 0.00, 0.38),
    ("fading", "full"): (0.011, 0.011, 0.661, 25.0, 421, 0.06, 0.09, 0.11, 0.07, 0.01, 0.05),
    ("fading", "plain"): (0.013, 0.013, 0.665, 24.8, 418, 0.09, 0.08, 0.08, 0.06, 0.02, 0.04),
    ("fading", "separate"): (0.007, 0.007, 0.713, 31.1, 427, 0.05, 0.08, 0.10, 0.05, 0.00, 0.05),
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
# The design and its changes; stops under flat; then success, utility lost and error, for each of
# emax and umbrella.
VARIANTS = {
    "full": ("full", {}, 0.66, (0.884, 0.032, 0.169), (0.895, 0.029, 0.189)),
    "fixed allocation": ("full", _FIXED, 0.65, (0.882, 0.032, 0.168), (0.884, 0.030, 0.189)),
    "completers": (
        "full",
        {"designs.full.analysis": {"improvement": {"visits": "last"}}},
        *(0.62, (0.859, 0.035, 0.183), (0.856, 0.035, 0.205)),
    ),
    "independent arms": ("full", _INDEPENDENT, 0.73, (0.859, 0.050, 0.217), (0.871, 0.035, 0.218)),
    "Emax model": (
        "full",
        in_each_rule("model", EMAX),
        *(0.68, (0.872, 0.025, 0.146), (0.504, 0.124, 0.283)),
    ),
    "plain": ("plain", {}, 0.67, (0.821, 0.053, 0.242), (0.826, 0.043, 0.244)),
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
# The truth, its changes and its null doses; then the errors of this test, pooled and naive.
NULLS = {
    "flat": ("flat", {}, DOSES, (0.0152, 0.0144, 0.0469)),
    "fading, chosen on last readings": ("fading", _CARRIED, DOSES, (0.0144, 0.0141, 0.0506)),
    "only a toxic top dose works": (
        "flat",
        _truth([0, 0, 0, 0, 0.5], [0.05, 0.05, 0.05, 0.05, 0.95]),
        *(DOSES[:4], (0.0162, 0.0161, 0.0484)),
    ),
    "only toxic doses work": (
        "flat",
        _truth([0, 0.5, 0.5, 0.5, 0.5], _TOXIC),
        *(DOSES[:1], (0.0210, 0.0207, 0.0240)),
    ),
    "the null dose is always chosen": (
        "flat",
        _truth([0, 2, 2, 2, 2], _TOXIC) | _HEAVY,
        *(DOSES[:1], (0.0241, 0.0246, 0.0248)),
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

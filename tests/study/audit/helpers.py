"""Small designs to audit, and a user's own rule and model."""

import attrs
import numpy as np

import trialsim
from tests.support import scenario
from trialsim import Decision, Hypothesis

SCORE = {"use": "continuous", "mean": 0, "sd": 1, "difference": 0.8}


def small(rule=None, truth=SCORE, **more):
    """Forty readings and one look, so that a trial costs little."""
    looks = [{"wait": 1, "after": "accrual_closes"}]
    rule = rule or {"use": "group_sequential"}
    return scenario(truth=truth, **{"patients": 40, "looks": looks, "rule": rule, **more})


def audit(made, **options):
    return trialsim.audit(made, **{"replicates": 100, "progress": False, **options})


@attrs.frozen
class Silent:
    """It declares nothing, and claims if the arms' means differ by enough."""

    above: float
    margin: float | None = None

    def decide(self, look):
        score = look.data["score"]
        gain = score.value[score.arm == 1].mean() - score.value[score.arm == 0].mean()
        if gain > self.above:
            return Decision.proceed().claim(margin=self.margin)
        return Decision.proceed()


@attrs.frozen
class Declaring:
    """It declares superiority on the score, and claims when `wins(values)` says so."""

    wins: object
    margin: float | None = None

    def hypotheses(self, plan):
        return [Hypothesis("score", "treatment")]

    def decide(self, look):
        if self.wins(look.data["score"].value):
            return Decision.proceed().claim(margin=self.margin)
        return Decision.proceed()


@attrs.frozen
class OldModel:
    """Written before there was `with_effects`."""

    gain: float

    def endpoints(self):
        return {"score": trialsim.Endpoint("continuous")}

    def outcomes(self, patients, u):
        return {"score": np.log(u("score") / (1 - u("score"))) + self.gain * patients.arm}

    def effect(self, endpoint, arm, arms, subgroup):
        return self.gain

"""What the tests of the rules share."""

import math

import attrs

import trialsim
from tests.support import Spy, scenario
from trialsim import Decision

DOSES = ("control", "low", "high")
PRIOR = {"events": 1, "exposure": "17 months"}
FLAT = {"successes": 1, "failures": 1}
VAGUE = {"events": 0.01, "exposure": "0.01 years"}
LATE = {"reporting_lag": {"draw": "exponential", "mean": 1}, "dsmb": {"lock": 1}}
# The control prior of Bertsche et al. (2019).
HISTORY = [
    {"weight": 0.78, "events": 153.75, "exposure": "51.86 years"},
    {"weight": 0.22, "events": 3.12, "exposure": "0.89 years"},
]


@attrs.frozen
class Declares:
    declared: object
    said: object = Decision.proceed()

    def hypotheses(self, plan):
        return self.declared

    def decide(self, look):
        return self.said


def exponential(hazard_ratio=1, **more):
    return {"use": "exponential", "median": 12, "hazard_ratio": hazard_ratio, **more}


def at(counted, *targets, **more):
    return [{counted: target, **more} for target in targets]


def run(replicates, *, ignore=False, **given):
    return trialsim.simulate(scenario(**given), replicates=replicates, ignore_non_binding=ignore)


def watched(replicates, **given):
    """Each `Look` that the engine made, with the row of what the rule said there."""
    spy = Spy()
    rows = run(replicates, observers=[spy], **given).looks.to_dict("records")
    assert rows
    return list(zip(spy.looks, rows, strict=True))


def share_error(share, replicates):
    return math.sqrt(share * (1 - share) / replicates)


def assert_share(happened, expected, reference_error=0.0):
    """Within four Monte Carlo errors."""
    error = math.hypot(share_error(expected, len(happened)), reference_error)
    assert abs(happened.mean() - expected) <= 4 * error, f"{happened.mean()} ± {error}"

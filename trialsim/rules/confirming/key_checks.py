"""Refuses keys of a group-sequential test that do not go together."""

from typing import TYPE_CHECKING

from trialsim.analysis import series
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan

if TYPE_CHECKING:
    from trialsim.rules.confirming.group_sequential import GroupSequential


def require_keys_to_agree(rule: "GroupSequential", plan: Plan, endpoint: str) -> None:
    for key, wrong, problem in (
        (
            "two_sided",
            rule.two_sided and rule.margin is not None,
            "a test against a margin has one side. Remove two_sided, and halve alpha.",
        ),
        (
            "planned_events",
            rule.planned_events and series.unit(plan, endpoint) != "events",
            f"'{endpoint}' has readings, not events. Remove this: the last look's readings, "
            "or else the patients, set the pace.",
        ),
        (
            "beta_spending",
            not rule.beta
            and (rule.beta_spending != "obrien_fleming" or rule.beta_parameter is not None),
            "there is no beta to spend. Add one, as in beta: 0.2.",
        ),
        (
            "futility_looks",
            not rule.beta and rule.futility_looks is not None,
            "this says where beta is spent. Add beta, or in futility_z write null for a look "
            "without a bound.",
        ),
        (
            "binding",
            rule.binding and not (rule.beta or rule.futility_z),
            "there is no futility bound to bind. Add beta or futility_z.",
        ),
        (
            "beta",
            rule.beta and rule.futility_z is not None,
            "beta and futility_z both set the futility bounds. Remove one.",
        ),
        (
            "beta",
            rule.beta and (rule.rho or rule.gamma),
            "beta spending needs an effect that is constant over time. Use futility_z.",
        ),
        (
            "adjusted_estimates",
            rule.adjusted_estimates and (rule.rho or rule.gamma),
            "a weighted test estimates no one hazard ratio. Remove this, or the weights.",
        ),
        (
            "beta",
            rule.alpha + (rule.beta or 0) >= 1,
            "the power, 1 − beta, must be above alpha. Lower beta.",
        ),
    ):
        if wrong:
            raise ScenarioError(problem, at=(key,))

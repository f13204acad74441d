"""Settles how each endpoint is read: the scenario's word, then the model's, then the default."""

from collections.abc import Mapping

import attrs

from trialsim.contract.endpoints import Endpoint, kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.fields import given

_SCANNED = ("pfs", "ttp", "dfs", "efs", "rfs", "progression")
_SURVIVAL_ONLY = ("follow_up", "includes", "death_at", "no_news")
_READINGS_ONLY = ("at", "window", "missed", "if_lost")


def settle(
    truths: Mapping[str, CompiledTruth], stated: Mapping[str, Endpoint]
) -> Mapping[str, Endpoint]:
    """All truths must agree, since every design meets every one of them."""
    settled = {
        truth: {
            name: _settled(name, endpoint, stated.get(name, Endpoint()))
            for name, endpoint in ready.endpoints.items()
        }
        for truth, ready in truths.items()
    }
    (first, endpoints), *others = settled.items()
    for truth, other in others:
        if other.keys() != endpoints.keys():
            raise ScenarioError(
                f"this truth gives {listed(other)}, and '{first}' gives {listed(endpoints)}. "
                "Give every truth the same endpoints.",
                at=("truths", truth),
            )
        for name in endpoints:
            mine, theirs = attrs.asdict(other[name]), attrs.asdict(endpoints[name])
            for key in (key for key in mine if mine[key] != theirs[key]):
                raise ScenarioError(
                    f"'{name}' has {key}: {mine[key]} here and {theirs[key]} in '{first}'. "
                    "Make them agree, or settle it under endpoints.",
                    at=("truths", truth),
                )
    for name, endpoint in endpoints.items():
        death = endpoints.get(endpoint.includes or "")
        if endpoint.includes and (death is None or death.kind != "survival" or death.includes):
            raise ScenarioError(
                f"'{endpoint.includes}' is not a plain survival endpoint. Name the one for death.",
                at=("endpoints", name, "includes"),
            )
    return FrozenDict(endpoints)


def _settled(name: str, declared: Endpoint, stated: Endpoint) -> Endpoint:
    def refuse(key: str, problem: str) -> ScenarioError:
        return ScenarioError(problem, at=("endpoints", name, key))

    kind = declared.kind
    if stated.kind not in (None, kind):
        raise refuse("kind", f"the truths make '{name}' {kind}. Remove this, or change the models.")
    defaults = {"better": "higher", **kind_of(declared).defaults}
    is_timed = kind_of(declared).counted == "events"
    if is_timed and (name.lower() in _SCANNED or declared.includes or stated.includes):
        defaults["read"] = "scan"
    endpoint = Endpoint(**{**defaults, **given(declared), **given(stated)})
    for key in _READINGS_ONLY if is_timed else _SURVIVAL_ONLY:
        if getattr(endpoint, key) is not None:
            raise refuse(key, f"a {kind} endpoint has no {key}. Remove it.")
    if (endpoint.read == "visit") == is_timed:
        ways = "scan, contact or at_once" if is_timed else "visit"
        raise refuse("read", f"a {kind} endpoint cannot be read by {endpoint.read}. Write {ways}.")
    if endpoint.death_at and not (endpoint.includes and endpoint.read == "scan"):
        raise refuse("death_at", "this is for a scanned endpoint that includes death. Remove it.")
    if endpoint.if_lost == "failure" and defaults.get("if_lost") != "failure":
        raise refuse("if_lost", f"a {kind} reading has no failure value. Write missing or keep.")
    if (endpoint.window or 0) > (endpoint.at or 0):
        raise refuse("window", "the visit could come before randomisation. Make it at most `at`.")
    return endpoint

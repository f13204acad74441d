"""Settles how each endpoint is read: the scenario's word, then the model's, then the default."""

import itertools
import math
from collections.abc import Mapping

import attrs

from trialsim.contract.endpoints import Endpoint, kind_of
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.units import for_each_arm
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.fields import given

_SCANNED = ("pfs", "ttp", "dfs", "efs", "rfs", "progression")
_OF_READER = ("noise", "time_ratio", "lag")  # which a second reader does not share with the first
_SURVIVAL_ONLY = ("follow_up", "includes", "death_at", "no_news", *_OF_READER)
_READINGS_ONLY = ("at", "visits", "window", "missed", "if_lost")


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
            for key in mine:
                if mine[key] != theirs[key]:
                    raise ScenarioError(
                        f"'{name}' has {key}: {mine[key]} here and {theirs[key]} in '{first}'. "
                        "Make them agree, or settle it under endpoints.",
                        at=("truths", truth),
                    )
    endpoints |= {
        name: _review(name, each, endpoints) for name, each in stated.items() if each.reviews
    }
    for name, endpoint in endpoints.items():
        if endpoint.time_ratio is not None:
            with within("endpoints", name, "time_ratio"):
                for_each_arm(endpoint.time_ratio, truths[first].arms)
        death = endpoints.get(endpoint.includes or "")
        if endpoint.includes and (
            death is None or death.kind != "survival" or death.includes or death.reviews
        ):
            raise ScenarioError(
                f"'{endpoint.includes}' is not a plain survival endpoint. Name the one for death.",
                at=("endpoints", name, "includes"),
            )
    return FrozenDict(endpoints)


def _review(name: str, stated: Endpoint, endpoints: Mapping[str, Endpoint]) -> Endpoint:
    """A second read of an endpoint's scans. It is like the first, but for what is stated."""
    first, at = endpoints.get(str(stated.reviews)), ("endpoints", name, "reviews")
    if name in endpoints:
        mend = f"Give the second read a name of its own, such as {name}_central."
        raise ScenarioError(f"the truths already give '{name}'. {mend}", at=at)
    if first is None or first.read != "scan" or stated.read not in (None, "scan"):
        raise ScenarioError(
            "name an endpoint that the truths give and that is read by scan.", at=at
        )
    shared = attrs.evolve(first, **dict.fromkeys(_OF_READER), scans_stop=True)
    return _settled(name, shared, stated)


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
    for key in ("noise", "time_ratio"):
        if getattr(endpoint, key) is not None and endpoint.read != "scan":
            raise refuse(key, "this is for the reader of scans. Add read: scan, or remove it.")
    if endpoint.scans_stop is not None and not endpoint.reviews:
        raise refuse("scans_stop", "this is for a second read. Put it beside reviews.")
    if endpoint.if_lost == "failure" and defaults.get("if_lost") != "failure":
        raise refuse("if_lost", f"a {kind} reading has no failure value. Write missing or keep.")
    if endpoint.categories is not None and kind != "ordinal":
        raise refuse("categories", "these are for an ordinal endpoint. Remove them.")
    if kind in ("repeated", "count") or endpoint.visits is not None:
        with within("endpoints", name):
            endpoint = _with_visits(endpoint, declared)
    if (endpoint.window or 0) > (endpoint.at or 0):
        raise refuse("window", "the visit could come before randomisation. Make it at most `at`.")
    return endpoint


def _with_visits(endpoint: Endpoint, declared: Endpoint) -> Endpoint:
    """With `at` set to the last visit."""
    kind, visits, at = endpoint.kind, endpoint.visits or (), ("visits",)
    if kind not in ("repeated", "count"):
        raise ScenarioError(f"a {kind} endpoint is read once. Give at instead.", at=at)
    if kind == "repeated" and len(visits) != len(declared.visits or ()):
        raise ScenarioError(f"the truths have {len(declared.visits or ())}. Give as many.", at=at)
    if not visits:
        if not endpoint.at:
            raise ScenarioError(
                "say how long each patient is followed, as in at: 12 months, or give the visits at "
                "which events are told."
            )
        for key in ("window", "missed"):
            if getattr(endpoint, key):
                raise ScenarioError("this is for visits. Give those, or remove it.", at=(key,))
        return endpoint
    gaps = [later - earlier for earlier, later in itertools.pairwise(visits)]
    if min(gaps, default=1) <= 0:
        raise ScenarioError("these times must rise. Put them in order.", at=at)
    if (endpoint.window or 0) > min([visits[0], *(gap / 2 for gap in gaps)]):
        raise ScenarioError(
            "visits could change places, or precede entry. Narrow it.", at=("window",)
        )
    if endpoint.at is not None and not math.isclose(endpoint.at, visits[-1]):
        raise ScenarioError("it ends at the last of its visits. Remove this.", at=("at",))
    return attrs.evolve(endpoint, at=visits[-1])

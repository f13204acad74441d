"""The scenario that a forecast runs: the user's own, or a plain one with a single look."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trialsim.contract.data import Cut, ReadingData
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import Path, ScenarioError
from trialsim.contract.units import DAYS_PER_MONTH, Quantity
from trialsim.engine.real_trial import HeldLook
from trialsim.live.calendar import When
from trialsim.live.data import TrialData
from trialsim.live.decide import design_followed
from trialsim.live.matching import matched
from trialsim.live.record import held_looks, history, start_of
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.scenario import Scenario, edited, from_data
from trialsim.study import arguments


class Basis(NamedTuple):
    data: TrialData
    scenario: Scenario
    design_name: str
    endpoint: str  # whose events are counted
    held: tuple[HeldLook, ...] = ()
    given: CompiledTruth | None = None  # the truth that outcomes follow, if they are not fitted

    @property
    def design(self) -> CompiledDesign:
        return compiled(self.scenario).designs[self.design_name]

    def with_follow_up(self, scans: object, follow_up: object) -> "Basis":
        """With the interval between scans and the longest follow-up, where the user gives them."""
        changes: dict[Path, Any] = {}
        if scans is not None:
            every = arguments.number("scans", scans, Quantity("time", low=1 / DAYS_PER_MONTH))
            changes["designs", self.design_name, "operations", "scans"] = {"every": every}
            changes["endpoints", self.endpoint, "read"] = "scan"
        if follow_up is not None:
            longest = arguments.number("follow_up", follow_up, Quantity("time", low=0, above=True))
            changes["endpoints", self.endpoint, "follow_up"] = longest
        return self._replace(scenario=edited(self.scenario, changes)) if changes else self


def planned_basis(
    data: TrialData,
    scenario: Scenario,
    endpoint: str | None,
    patients: int | None,
    *,
    design_name: str | None,
    truth_name: str | None,
    earlier: Any,
    acted: Mapping[int, When] | None,
    overruled: Iterable[int] | None,
) -> Basis:
    if earlier and data.blinded and len(scenario.arms) > 1:
        raise ScenarioError(
            "closed records hold results by arm, so a blinded forecast does not read them. "
            "Give --passed, with the number of the last look that was held."
        )
    records = history(earlier)
    design_name = design_followed(scenario, design_name, records)
    data = matched(data, scenario, start=start_of(records))
    scenario = _resized(scenario, design_name, patients)
    design = compiled(scenario).designs[design_name]
    endpoints = design.plan.endpoints
    for name, each in endpoints.items():
        if not kind_of(each).can_be_drawn:
            raise ScenarioError(
                f"a forecast cannot yet go on from the data of '{name}', which is {each.kind}. To "
                "forecast accrual alone, leave out --scenario and give --patients."
            )
    endpoint = arguments.one_of("endpoint", endpoint or design.main_endpoint, endpoints)
    held = held_looks(records, data, design, acted=acted, overruled=overruled or ())
    if truth_name is not None:
        if design.readers:
            raise ScenarioError(
                f"a truth cannot yet go on from a reader's calls of '{design.readers[0]}'. Leave "
                "out --truth, and each read is fitted to its data."
            )
        truth = compiled(scenario).truths[arguments.one_of("truth", truth_name, scenario.truths)]
        # Blinded outcomes say something of each patient's arm, which only a fit can weigh.
        if not (data.blinded and _has_outcomes(data.cut, endpoint)):
            return Basis(data, scenario, design_name, endpoint, held, truth)
    for name, each in endpoints.items():
        if each.kind == "survival":
            _require_events(data.cut, name)
    return Basis(data, _with_readings_as_seen(scenario, data.cut), design_name, endpoint, held)


def plain_basis(
    data: TrialData, endpoint: str | None, events: int | None, patients: int | None
) -> Basis:
    """A scenario with one look. Its accrual and truth are placeholders, which the fits replace."""
    seen, size = data.survival(endpoint), patients or len(data)
    endpoint = next(name for name in data.endpoints if data.cut[name] is seen)
    if events is None and patients is None:
        raise ScenarioError(
            "there is nothing to forecast. Give --events, --patients or --scenario."
        )
    if events is not None:
        _require_events(data.cut, endpoint)
        if events > size:
            raise ScenarioError(
                f"{events:,} events cannot come from {size:,} patients. Wait for fewer, or give "
                "the number that will be randomised in all with --patients."
            )
    sizes = [1] if data.blinded else np.bincount(data.cut.arm, minlength=len(data.arms)).tolist()
    allocation = {f"arm {i + 1}": count for i, count in enumerate(sizes)}
    look = {"events": events} if events else {"patients": size}
    design = {"patients": size, "allocation": allocation, "randomisation": "simple"}
    parts = {
        "arms": list(allocation),
        "operations": {"accrual": {"rate": 1}},
        "truths": {"fitted": {"use": "exponential", "median": 1, "endpoint": endpoint}},
        "designs": {"plain": {**design, "looks": [look]}},
    }
    return Basis(data, from_data(parts, None), "plain", endpoint)


def _resized(scenario: Scenario, design_name: str, patients: int | None) -> Scenario:
    if patients is None:
        return scenario
    if scenario.designs[design_name].stages:
        raise ScenarioError(
            "this design has stages, each with its own patients. Change one of those, as in "
            f"--set designs.{design_name}.stages.0.patients={patients}."
        )
    return edited(scenario, {("designs", design_name, "patients"): patients})


def _with_readings_as_seen(scenario: Scenario, data: Cut) -> Scenario:
    """The readings so far already show what death and dropout do, so that is not done twice."""
    changes: dict[Path, Any] = {}
    for name in data:
        if isinstance(seen := data[name], ReadingData) and not seen.pending.all():
            missed = 1 - seen.read.sum() / (~seen.pending).sum()
            changes["endpoints", name, "if_lost"] = "keep"
            changes["endpoints", name, "missed"] = float(missed)
    return edited(scenario, changes) if changes else scenario


def _has_outcomes(data: Cut, name: str) -> bool:
    seen = data[name]
    return bool((seen.read if isinstance(seen, ReadingData) else seen.event).any())


def _require_events(data: Cut, name: str) -> None:
    if not _has_outcomes(data, name):
        raise ScenarioError(
            f"the data hold no event of '{name}', so there is no rate to fit. To go on from the "
            "planned rate, give --scenario and --truth. With --patients alone, the end of "
            "enrolment is forecast."
        )

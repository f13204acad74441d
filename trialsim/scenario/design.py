"""What we do: stages, patients, looks and rules."""

from collections.abc import Mapping
from typing import Annotated, Literal

import attrs

from trialsim.contract.draws import Draw, exactly_one
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plan import Analysis
from trialsim.contract.plugins import Rule
from trialsim.contract.triggers import Trigger
from trialsim.contract.units import (
    MOST_PATIENTS,
    ArmName,
    Count,
    EndpointName,
    Months,
    NonNegative,
    Quantity,
    Share,
    Size,
)
from trialsim.scenario.operations import Operations
from trialsim.scenario.structure import AtMost, Named

MOST_LOOKS = 500
Rules = Rule | Named | tuple[Named, ...]


@attrs.frozen(kw_only=True)
class LookSpec(Trigger):
    """A trigger that calls a look. A look by the sponsor is blinded, and has only its own rule."""

    name: str | None = None
    by: Literal["dsmb", "sponsor"] = "dsmb"
    rule: Rules | None = None


@attrs.frozen(kw_only=True)
class Stage:
    name: str
    patients: Size
    looks: Annotated[tuple[LookSpec, ...], AtMost(MOST_LOOKS)]
    rule: Rules | None = None
    allocation: Mapping[ArmName, NonNegative] | None = None
    when_full: Literal["pause", "continue"] = "pause"
    analyse: Literal["all", "stage"] = "all"
    white_space: Months | Draw = 0.0
    operations: Operations = Operations()


@attrs.frozen(kw_only=True)
class Design:
    """One stage, given by `patients` and `looks`, or several `stages`, which `patients` caps."""

    patients: Count | None = None
    allocation: Mapping[ArmName, NonNegative] | None = None
    randomisation: Literal["blocks", "simple", "stratified"] = "blocks"
    stratify_by: tuple[Literal["stratum", "region"], ...] = ("stratum", "region")
    block_size: Annotated[int, Quantity(low=1, high=1000)] | None = None
    looks: Annotated[tuple[LookSpec, ...], AtMost(MOST_LOOKS)] | None = None
    stages: Annotated[tuple[Stage, ...], AtMost(100)] | None = None
    rule: Rules | None = None
    observers: tuple[Named, ...] = ()
    analysis: Mapping[EndpointName, Analysis] = FrozenDict()
    requires: tuple[EndpointName, ...] = ()
    target_error: Share | None = None  # for the report to judge by; by default the rules' alpha
    operations: Operations = Operations()

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "looks", "stages")
        if self.stages is None and self.patients is None:
            raise ScenarioError("patients is missing. Say how many are randomised.")
        if self.stages == ():
            raise ScenarioError("the list is empty. Give at least one stage.", at=("stages",))
        if self.randomisation == "simple" and self.block_size is not None:
            raise ScenarioError(
                "simple randomisation has no blocks. Remove it.", at=("block_size",)
            )
        stages = self.all_stages
        for what, count, most in (
            ("looks", sum(len(stage.looks) for stage in stages), MOST_LOOKS),
            ("patients", self.patients or sum(stage.patients for stage in stages), MOST_PATIENTS),
        ):
            if count > most:
                raise ScenarioError(
                    f"these have {count:,} {what} in all. Give at most {most:,}.", at=("stages",)
                )

    @property
    def all_stages(self) -> tuple[Stage, ...]:
        return self.stages or (
            Stage(name="main", patients=self.patients or 0, looks=self.looks or ()),
        )

"""What is known of a trial that is under way: its patients so far, and the looks it has held."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.contract.copies import own_copy
from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.decision import Decision
from trialsim.contract.draws import Floats, Ints, values
from trialsim.contract.errors import ScenarioError
from trialsim.contract.guard import guarded
from trialsim.contract.plugins import Uniforms
from trialsim.contract.repeated_data import CountData, VisitData
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.operations import Accrual, Sites


@attrs.frozen
class HeldLook:
    number: int
    cutoff: float
    answers: Mapping[str, Decision] | None = None  # by rule name; None asks the rules now
    counts: Mapping[str, int | None] = {}  # its `patients` and `events`, as they were known then
    acted: float | None = None  # None leaves it to the operations' delays
    followed: bool = True  # False if advice that was not binding was overruled


class Recruiters(NamedTuple):
    """Sites, or the pieces of a pooled rate, as a real trial's data show them."""

    opens: Floats
    closes: Floats
    rate: Floats  # of randomisations, not of candidates


@attrs.frozen(eq=False)
class State:
    data: Cut  # everyone, in order of entry, with arms and strata coded as in the plan
    looks: tuple[HeldLook, ...] = ()
    site: Ints | None = None  # each patient's place among the scenario's sites
    recruiters: Recruiters | None = None  # in place of the scenario's sources that are under way
    lag: Floats | None = None  # each patient's reporting lag; NaN leaves it to the operations

    @property
    def deciding(self) -> bool:
        """The rules are to be asked about these very data, and no future is wanted."""
        return bool(self.looks) and self.looks[-1].answers is None

    def held(self, number: int) -> HeldLook | None:
        """The look with this number, if the trial has held it."""
        return next((look for look in self.looks if look.number == number), None)

    def outcomes(self, truth: CompiledTruth, u: Uniforms) -> dict[str, Floats]:
        """What has been seen, and for the rest a draw that is consistent with it."""
        drawn = {} if self.deciding else self._drawn(truth, u)
        found = {}
        for name in self.data:
            seen, rest = self.data[name], drawn.get(name, math.inf)
            if isinstance(seen, SurvivalData):
                # An event that a scan found occurred before it.
                occurred = (seen.last_free + seen.time) / 2
                found[name] = np.where(seen.event, occurred, np.where(seen.at_risk, rest, np.inf))
            elif isinstance(seen, VisitData):
                found[name] = seen.values
            elif isinstance(seen, CountData):
                found[name] = seen.count / np.where(seen.exposure > 0, seen.exposure, math.inf)
            else:
                found[name] = np.where(seen.pending, drawn.get(name, math.nan), seen.value)
        return found

    def _drawn(self, truth: CompiledTruth, u: Uniforms) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for model, place, declared in zip(truth.models, truth.places, truth.declared, strict=True):
            with guarded(model, place):
                if not hasattr(model, "outcomes_given"):
                    raise ScenarioError(
                        "it cannot go on from a trial's data. Give it outcomes_given(data, u)."
                    )
                made = model.outcomes_given(own_copy(model, self.data), u)
                for name in declared:
                    seen, found[name] = self.data[name], np.asarray(made[name], np.float64)
                    if isinstance(seen, SurvivalData) and not np.all(
                        (found[name] >= seen.time)[seen.at_risk]
                    ):
                        raise ScenarioError(
                            f"outcomes_given puts an event of '{name}' before the patient was last "
                            "seen without it. Give months from entry, not from the cut-off."
                        )
        return found

    def followed(self, name: str) -> Floats:
        """How long each patient is known to have stayed in follow-up."""
        seen = self.data[name]
        return seen.time if isinstance(seen, SurvivalData) else self.data.cutoff - self.data.entry

    def dropout(self, name: str, drawn: Floats) -> Floats:
        """Those who have left did so when last seen. The rest keep what was `drawn` for them."""
        seen = self.data[name]
        if isinstance(seen, SurvivalData):
            return np.where(seen.at_risk, drawn, np.where(seen.event, math.inf, seen.time))
        return np.where(seen.pending, drawn, math.inf)


def under_way(source: Accrual | Sites, start: float, cutoff: float) -> bool:
    """Whether a pool or group of sites that began at `start` can have shown itself in the data."""
    first = values(source.opens, np.zeros(1))[0] if isinstance(source, Sites) else 0.0
    return bool(start + first <= cutoff)

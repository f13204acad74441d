"""What is really so, as a scenario states it."""

from collections.abc import Mapping

import attrs

from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import OutcomeModel
from trialsim.contract.units import ArmName, ByArm, EndpointName
from trialsim.scenario.beliefs import Correlations


@attrs.frozen(kw_only=True)
class Truth:
    """The long form of a truth, which can state effects, and correlate its named draws."""

    models: tuple[OutcomeModel, ...]
    effects: Mapping[EndpointName, ByArm[float]] = FrozenDict()
    right_arms: tuple[ArmName, ...] = ()  # those that a selection should keep; by default, the best
    correlations: Correlations = FrozenDict()

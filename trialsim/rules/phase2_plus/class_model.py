"""An analysis model with a constant hazard for each arm and response class, and its prior."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from trialsim.analysis.keys import choose_reading
from trialsim.analysis.posteriors.priors import Prior
from trialsim.contract.data import Cut
from trialsim.contract.draws import Bools
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.plan import Plan
from trialsim.contract.units import ByArm, PositiveMonths, for_each_arm, months
from trialsim.stats.survival import class_imputation
from trialsim.stats.survival.class_imputation import UNKNOWN, ClassBeliefs, Followed, Gammas


@attrs.frozen(kw_only=True)
class ClassPrior:
    """Gamma priors on the hazard of each arm and class, each worth `exposure` and with its mean at
    the hazard of `median`; and one on the hazard of dropout, which the data never update.
    """

    median: ByArm[tuple[PositiveMonths, ...]]
    exposure: str
    dropout: Prior | None = None

    def __attrs_post_init__(self) -> None:
        with within("exposure"):
            if months(self.exposure) == 0:
                raise ScenarioError("a prior worth no time at all says nothing. Give some.")
        lists = self.median.values() if isinstance(self.median, Mapping) else [self.median]
        if len(lengths := {np.size(each) for each in lists}) > 1 or 0 in lengths:
            raise ScenarioError(
                "give every arm one median for each class, as in [8, 11, 16].", at=("median",)
            )
        if self.dropout is not None and self.dropout.events is None:
            raise ScenarioError(
                "this is a hazard. Write it as {events: 0.878, exposure: 100 months}.",
                at=("dropout",),
            )


@attrs.frozen(eq=False)
class ClassModel:
    reading: str  # its value is the class, from 0
    landmark: float  # the time since entry by which every survivor has had the visit
    hazards: Gammas  # before any data
    dropout: Gammas | None

    @staticmethod
    def of(plan: Plan, prior: ClassPrior, name: str | None) -> "ClassModel":
        reading = choose_reading(plan, name, "binary", "continuous")
        visit = plan.endpoints[reading]
        with within("prior", "median"):
            medians = np.array(for_each_arm(prior.median, plan.arms), np.float64).reshape(2, -1)
            if visit.kind == "binary" and medians.shape[1] != 2:
                raise ScenarioError(f"'{reading}' is binary. Give two medians, for 0 and for 1.")
        rate, dropout = np.full(medians.shape, months(prior.exposure)), None
        if (leaving := prior.dropout) is not None:
            dropout = Gammas(np.array(leaving.events), np.array(months(str(leaving.exposure))))
        landmark = (visit.at or 0.0) + (visit.window or 0.0)
        return ClassModel(reading, landmark, Gammas(rate * math.log(2) / medians, rate), dropout)

    @property
    def classes(self) -> int:
        return int(self.hazards.rate.shape[1])

    def followed(self, cut: Cut, endpoint: str) -> Followed:
        life, shown = cut[endpoint], cut[self.reading]
        if strange := set(shown.value[shown.read].tolist()) - set(range(self.classes)):
            raise ScenarioError(
                f"a patient's {self.reading} is {min(strange):g}, and the prior has medians for "
                f"the classes {listed(range(self.classes))}. Give one for each class, in order."
            )
        time = life.midpoint
        # Some endpoints read an early death as a failure. That patient's class was never seen.
        visible = shown.read & (life.at_risk | (time >= self.landmark))
        classes = np.where(visible, shown.value, UNKNOWN).astype(np.int64)
        return Followed(life.arm, classes, time, life.event, life.at_risk)

    def beliefs(self, patients: Followed, in_phase2: Bools, arm_alone: bool) -> ClassBeliefs:
        """Hazards learn from everyone, and the shares of the classes from phase II alone."""
        beliefs = ClassBeliefs(
            class_imputation.after_landmark(self.hazards, patients, self.landmark),
            class_imputation.observed_shares(patients.where(in_phase2), self.classes),
            self.dropout,
        )
        if arm_alone:
            return class_imputation.with_arm_alone(beliefs, self.hazards, patients)
        return beliefs

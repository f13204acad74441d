"""The kinds of plugin. They are protocols: a plugin inherits from nothing."""

from collections.abc import Callable, Generator, Mapping
from typing import Any, Protocol

import numpy as np
import simpy

from trialsim.contract.data import Cut, Patients
from trialsim.contract.decision import Decision
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.look import Look
from trialsim.contract.triggers import Trigger

Uniforms = Callable[[str], Floats]


class Rule(Protocol):
    """An immutable object that decides at a look. It may also have:

    - `prepare(plan)`, for one-off work. It raises `ScenarioError` if the rule does not fit the
      design, and may return the rule to use in its place.
    - `hypotheses(plan)`, a `Hypothesis` for each claim that it may make. Without it, what the rule
      tests is inferred from its trials.
    - `describe(plan)`, a sentence for `trialsim check`.
    - `notes(plan)`, sentences on what may mislead, which `check` prints and `simulate` warns of.
    """

    def decide(self, look: Look) -> Decision: ...


class Model(Protocol):
    """A Bayesian model, which a rule takes as `model`. It is immutable, and may also have:

    - `prepare(plan, endpoint)`, for one-off work. It raises `ScenarioError` if the model does not
      fit the design, and may return the model to use in its place.
    - `describe()`, its priors in words, for `trialsim check`.
    """

    def fit(self, data: Cut, endpoint: str, rng: np.random.Generator) -> Any:
        """A `JointPosterior` of all of `data.arms`, or None if the data cannot give one yet."""


class OutcomeModel(Protocol):
    """What is really so. Draws in its fields have become plain numbers before it is called.

    It may also have:

    - `baseline(stratum, u)`: named values for each patient, fixed before randomisation.
    - `effect(endpoint, arm, arms, subgroup)`: the true hazard ratio or difference against the
      control; a tuple of them if it changes over time; None if there is no such number. With
      None for everyone, the strata's effects are averaged.
    - `adjusted_effect(endpoint, arm, arms, subgroup, covariates)`: the same among patients with the
      same values of those baseline covariates, if that differs.
    - `percentile(endpoint, patients, u)`: each patient's place, from 0 to 1, among those of their
      arm, for `correlated_with`; and its inverse, `at_percentile`, for `drift`.
    - `level(endpoint, arms)`: the probability or mean of a trial's only arm, by which a claim with
      a margin is judged; and `level_in(endpoint, arms, subgroup)`, if that differs by stratum.
    - `with_effects(effects, arms)`: the same model with other effects, from which `audit` makes
      nulls. `effects` is like `{"os": {"low": 1.0}}`, on the scale of `effect`. A value for the
      control moves every arm by it, and that of a trial's only arm is its `level`.
    - `can_cease(arms)`: the endpoints whose event may never come, as with a cure.
    - `outcomes_given(data, u)`: like `outcomes`, for the patients of a trial under way, given
      what its `Cut` shows. Rows whose outcome is known are ignored.
    - `describe(arms)`: lines for `trialsim check`.
    """

    def endpoints(self) -> Mapping[str, Endpoint]: ...

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        """By endpoint: months from entry to the event (inf for never), or the reading's value.

        A repeated endpoint has a column for each visit. A count has the patient's rate a month.
        `u(name)` gives one uniform for each patient. Row i may depend only on row i.
        """


def effect_given(
    model: Any,
    endpoint: str,
    arm: str,
    arms: tuple[str, ...],
    subgroup: str | None,
    covariates: tuple[str, ...],
) -> Any:
    """An outcome model's true effect, for an analysis that adjusts for these covariates."""
    if covariates and hasattr(model, "adjusted_effect"):
        return model.adjusted_effect(endpoint, arm, arms, subgroup, covariates)
    return model.effect(endpoint, arm, arms, subgroup) if hasattr(model, "effect") else None


class Trial(Protocol):
    """What a user's process may do. It is blinded, and hides the planned future."""

    state: Any  # an empty object on which the process keeps what belongs to this one trial

    @property
    def arms(self) -> tuple[str, ...]:
        """Those that are open now, the control first."""

    @property
    def rng(self) -> np.random.Generator:
        """This process's own random numbers, for this replicate."""

    def when(self, trigger: Trigger) -> simpy.Event:
        """An event that fires once the trigger is met."""

    def known(self) -> Cut:
        """Everyone's pooled data, as reported by now."""

    def act(self, decision: Decision) -> None:
        """Apply a decision now."""

    def record(self, **figures: float) -> None:
        """Set figures of this trial. They become the columns `process.name` of `results.trials`."""


class Candidate(Protocol):
    """Somebody who has passed screening, as a process's `admit` is shown them."""

    site: int | None  # its number from 1; None in a pool
    region: str | None
    stratum: str | None
    trial: Trial  # the same that the process's `run` is given

    @property
    def randomised(self) -> simpy.Event:
        """An event that gives True when they are randomised, or False if they are turned away."""

    @property
    def arm(self) -> str:
        """Known once they are randomised, and only to a process with `unblinded = True`."""


class Process(Protocol):
    """A user's SimPy process. It has `run`, or `admit`, or both, and it may also have:

    - `admit(env, candidate)`, a generator that runs for each `Candidate` and may wait for any
      SimPy event. They are randomised when it returns, or turned away if it returns False.
    - `unblinded = True`, to learn each candidate's arm. It may then neither see outcomes nor act.
    - `prepare(plan)` and `describe(plan)`, like a rule.
    """

    def run(self, env: simpy.Environment, trial: Trial) -> Generator[simpy.Event, Any, None]: ...

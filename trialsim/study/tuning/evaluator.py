"""The trials of one design at other values: replayed where that is exact, else simulated."""

from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd

from trialsim.contract.errors import ScenarioError, listed
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.sweeps import at_point
from trialsim.study import claims
from trialsim.study.batch import Batch, Job
from trialsim.study.cells import cells
from trialsim.study.manifest import describe_run
from trialsim.study.results import Results
from trialsim.study.simulate import run
from trialsim.study.tuning import replay
from trialsim.study.tuning.stopping import NotReplayable
from trialsim.study.workers import Workers


@attrs.define(kw_only=True)
class Evaluator:
    """Every value meets the same patients, so that differences between values are precise."""

    scenario: Scenario
    design: str
    job: Job
    replicates: int
    # Processes take seconds to start, so all the runs and evaluators of a search share them.
    team: Workers = attrs.Factory(lambda: Workers(1))
    progress: bool | None
    measures: tuple[str, ...] = ()  # of claims, which become columns of `trials`
    runs: int = 0  # how many it has simulated
    replays: bool = True
    flags: dict[str, str] = attrs.Factory(dict)  # those of the last simulated run, by truth
    unjudged: list[str] = attrs.Factory(list)  # the truths that could not judge one of its claims
    _stored: tuple[str, replay.Replay] | None = None  # the last, and its other values
    _places: dict[str, replay.Threshold | None] = attrs.Factory(dict)  # kept, as finding is slow

    def fresh(self) -> "Evaluator":
        """One that meets new patients, and simulates the design exactly as it stands."""
        job = attrs.evolve(self.job, seed=self.job.seed + 1)
        return attrs.evolve(self, job=job, replays=False, runs=0, stored=None, flags={})

    def accepts(self, point: Mapping[str, Any]) -> bool:
        """Whether these values make a valid scenario."""
        try:
            self.scenario.set(point)
        except ScenarioError:
            return False
        return True

    def is_threshold(self, path: str) -> bool:
        if path not in self._places:
            self._places[path] = replay.threshold_of(self.scenario, self.design, path)
        # A stored run does not say which hypotheses another threshold would have claimed.
        return self.replays and not self.measures and self._places[path] is not None

    def trials(self, point: Mapping[str, Any]) -> pd.DataFrame:
        """With `outcome`, `error`, `duration`, `patients`, `cost`, `events` and `last_look`."""
        if stored := self.replay(point):
            places = {path: self._places[path] for path in point}
            return stored.trials({(at[0].at, at[1]): point[p] for p, at in places.items() if at})
        results = self._simulate(at_point(self.scenario, point))
        trials, run = replay.measurable(results.trials), results.manifest
        self.flags = _flags(trials)
        self.unjudged = list(trials["truth"][trials["false_claim"].isna()].unique())
        for measure in self.measures:
            made = [
                claims.met(
                    measure, cell, results.claims[results.claims["truth"] == key["truth"]], run, key
                )
                for key, cell in cells(trials, run)
            ]
            trials[measure] = claims.known(pd.concat(made), self.design)
        return trials

    def replay(self, point: Mapping[str, Any]) -> replay.Replay | None:
        """The stored run that serves this point, if its thresholds only stop the trial."""
        thresholds = [path for path in point if self.is_threshold(path)]
        others = {path: value for path, value in point.items() if path not in thresholds}
        if not thresholds:
            return None
        if self._stored is None or self._stored[0] != repr(others):
            scenario = at_point(self.scenario, others)
            found = [replay.threshold_of(scenario, self.design, path) for path in thresholds]
            rules = list({each[0].at: each[0] for each in found if each}.values())
            try:
                if None in found:
                    raise NotReplayable
                stored = self._simulate(replay.switched_off(scenario, self.design, rules))
                self._stored = repr(others), replay.Replay(scenario, self.design, rules, stored)
            except NotReplayable:
                self.replays = False
                return None
        return self._stored[1]

    def _simulate(self, scenario: Scenario) -> Results:
        self.runs += 1
        batch = Batch(scenario, self.job)
        manifest = describe_run(batch, self.replicates)
        # A search passes through odd values, so only its first run is worth a warning.
        return run(batch, manifest, self.team, self.progress, warn=self.runs == 1)


def _flags(trials: pd.DataFrame) -> dict[str, str]:
    found = {}
    for truth, under in trials.groupby("truth", sort=False, observed=True):
        counts = under["flag"].dropna().str.split(", ").explode().value_counts()
        if len(counts):
            told = (f"{flag} in {count:,} of {len(under):,}" for flag, count in counts.items())
            found[str(truth)] = listed(told)
    return found

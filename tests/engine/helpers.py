"""Plugins and short cuts for the engine's tests."""

import math

import attrs
import numpy as np

import trialsim
from tests.support import Spy, scenario
from trialsim import Endpoint

DAY = 1 / 30.4375
WEEK = 7 * DAY
HAZARD = math.log(2) / 12
DOSES = ("control", "low", "high")
PFS_OS = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.4}
# Patient k enters in month k / 8, which floating point holds exactly.
EVEN = {"accrual": {"rate": 8, "spacing": "even"}}
AT_ONCE = {"accrual": {"over": 0}}


@attrs.frozen(eq=False)
class Given:
    """Outcomes that a test dictates: one for all, or a list that repeats down the patients."""

    name: str
    values: object
    kind: str = "survival"
    includes: object = None

    def endpoints(self):
        return {self.name: Endpoint(self.kind, includes=self.includes)}

    def outcomes(self, patients, u):
        return {self.name: np.resize(np.array(self.values, dtype=float), len(patients))}


@attrs.frozen
class Tagged:
    """Gives each candidate a baseline number by which to know them in another trial."""

    def endpoints(self):
        return {"tagged": Endpoint("continuous")}

    def baseline(self, stratum, u):
        return {"tag": u("tag")}

    def outcomes(self, patients, u):
        return {"tagged": patients.baseline["tag"]}


@attrs.frozen(eq=False)
class Does:
    """A user's process, from a generator function."""

    steps: object

    def run(self, env, trial):
        yield from self.steps(env, trial)


def acts(*moves):
    """A process that applies each `(month, decision)`."""

    def steps(env, trial):
        for month, decision in moves:
            yield trial.when({"month": month})
            trial.act(decision)

    return Does(steps)


def says(decisions):
    """A script for a `Spy`: a decision by look number."""
    return lambda look: decisions.get(look.number)


def stage(name, patients, *looks, **settings):
    return {"name": name, "patients": patients, "looks": list(looks), **settings}


def months(*each):
    return [{"month": month} for month in each]


@attrs.frozen
class Run:
    """The results of a scenario, and every `Look` that its rule saw."""

    results: object
    seen: list

    @property
    def trials(self):
        return self.results.trials

    @property
    def looks(self):
        return self.results.looks

    @property
    def trial(self):
        (row,) = self.trials.itertuples()
        return row

    @property
    def last(self):
        return self.seen[-1]

    @property
    def held(self):
        return [(look.number, look.cutoff) for look in self.seen]


def run(replicates=1, decisions=None, *, script=None, ignore_non_binding=False, **settings):
    spy = Spy(script or says(decisions or {}))
    made = scenario(**{"rule": spy, **settings})
    results = trialsim.simulate(made, replicates=replicates, ignore_non_binding=ignore_non_binding)
    return Run(results, spy.looks)


def traced(replicate=0, **settings):
    return trialsim.trace(scenario(**settings), replicate=replicate).table


def rows(table, what):
    return table[table.what == what]


def ratio_and_error(top, bottom):
    """A ratio of sums over replicates, and its Monte Carlo error by the delta method."""
    top, bottom = np.asarray(top, dtype=float), np.asarray(bottom, dtype=float)
    ratio = top.sum() / bottom.sum()
    return ratio, (top - ratio * bottom).std(ddof=1) / bottom.mean() / math.sqrt(len(top))


def assert_share(hits, expected):
    """Within four binomial errors."""
    hits = np.asarray(hits)
    error = math.sqrt(expected * (1 - expected) / hits.size)
    assert abs(hits.mean() - expected) <= 4 * error, f"{hits.mean()} ± {error}, not {expected}"

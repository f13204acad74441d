"""trialsim beside rpact's simulators, taking turns so that both meet the same machine."""

import contextlib
import statistics
import subprocess
import time
from pathlib import Path

import attrs

import trialsim
from tests.support import SCENARIOS
from tests.validation.sections import _multi_arm
from trialsim import Decision
from trialsim.stats import logrank


@attrs.frozen
class UsersRule:
    """A plugin as a user would first write it."""

    bound: float = 2.5

    def decide(self, look):
        os = look.data["os"]
        z = logrank(os.time, os.event, os.arm).z
        if z > self.bound:
            return Decision.success(z=z)
        if look.is_final:
            return Decision.futility(z=z)
        return Decision.proceed(z=z, seen=look.number, when=look.cutoff, coin=look.rng.random())


OPERATIONS = {
    "sites": [
        {
            "count": 100,
            "rate": {"draw": "gamma", "mean": 0.3, "cv": 0.7},
            "opens": {"draw": "uniform", "low": 0, "high": 6},
        }
    ],
    "dropout": {"probability": 0.05, "by": 12},
    "reporting_lag": {"draw": "gamma", "mean": "8 days", "cv": 0.7},
    "dsmb": {"lock": "28 days", "meeting": "14 days", "action": "3 days"},
}


def works():
    """Each with rpact's work, the replicates of a round, and the target for the ratio of speeds."""
    survival = trialsim.load(SCENARIOS / "survival.yaml")
    plugin = survival.set("designs.three_looks.rule", UsersRule())
    real = survival.set("operations", OPERATIONS)
    return [
        ("`survival.yaml`, both truths", survival, "survival", 1000, 1.5),
        ("The same with a user's plugin", plugin, "survival", 1000, 1.5),
        ("With 100 sites, lag and DSMB delays", real, "survival", 1000, 1),
        ("Multi-arm selection with closed testing", _multi_arm.survival(), "multi_arm", 500, 1),
    ]


def cpu_per_trial(scenario, replicates, seed=1):
    """In µs, through `simulate` and as far as the pandas frames."""
    start = time.process_time()
    results = trialsim.simulate(scenario, replicates=replicates, seed=seed, progress=False)
    trials, _ = results.trials, results.looks
    return (time.process_time() - start) / len(trials) * 1e6


def warm_cost(scenario, replicates, rounds):
    cpu_per_trial(scenario, 5)
    return statistics.median(cpu_per_trial(scenario, replicates, seed) for seed in range(rounds))


@contextlib.contextmanager
def rpact(rscript):
    """Gives its version, and a function that times one of the works in rpact.R."""
    command = [rscript, str(Path(__file__).with_name("rpact.R"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:

        def cost(work, replicates):
            print(work, replicates, file=r.stdin, flush=True)
            return float(r.stdout.readline())

        version = r.stdout.readline().strip()
        if not version:
            raise SystemExit(f"{rscript} cannot load rpact. Install it, or give another --rscript.")
        yield version, cost

"""How a run scales: over workers, in memory, and at start-up. Each runs the real command."""

import os
import subprocess
import sys
import tempfile
from typing import NamedTuple

from tests.support import SCENARIOS

SURVIVAL = str(SCENARIOS / "survival.yaml")


class Cost(NamedTuple):
    clock: float  # seconds
    cpu: float  # seconds, with the workers'
    megabytes: float  # the peak resident memory of the largest process


# A process inherits its parent's peak memory, so a small one starts the command and reports on it.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def measure(*words):
    """Installed packages have their bytecode cached, so that is allowed here too."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "trialsim", *map(str, words)]
    clock, cpu, peak = map(float, subprocess.check_output(command, env=environment).split())
    return Cost(clock, cpu, peak / 1e6 * (1 if sys.platform == "darwin" else 1024))


def help_seconds(rounds=5):
    """CPU seconds of `trialsim --help`, for each round."""
    return [measure("--help").cpu for _ in range(rounds + 1)][1:]


def warm_run_seconds(rounds=5):
    """CPU seconds of 100 replicates with the kernels compiled, for each round."""
    return [measure("run", SURVIVAL, "--replicates", 100).cpu for _ in range(rounds + 1)][1:]


def two_worker_speedup(replicates=100_000):
    """By the clock, from command to summary. It needs two idle cores."""
    measure("run", SURVIVAL, "--replicates", 10)
    one, two = (
        measure("run", SURVIVAL, "--replicates", replicates, "--workers", n).clock for n in (1, 2)
    )
    return one / two


def peak_megabytes(counts=(100_000, 1_000_000), workers=2):
    """Of the largest process, for each count of replicates, with `--out` and the summary."""
    measure("run", SURVIVAL, "--replicates", 10)  # compiling takes memory of its own
    peaks = {}
    for count in counts:
        with tempfile.TemporaryDirectory() as out:
            words = "--truth", "target", "--replicates", count, "--workers", workers, "--out", out
            peaks[count] = measure("run", SURVIVAL, *words).megabytes
    return peaks

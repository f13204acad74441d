"""Measures speed, and exits 1 if a target is missed: `python -m tests.benchmarks`."""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time

import trialsim
from tests.support import SCENARIOS


def cpu_per_trial(name, replicates, rounds):
    """In µs, through `simulate` and as far as the tables, with the kernels compiled."""
    scenario = trialsim.load(SCENARIOS / f"{name}.yaml")
    trialsim.simulate(scenario, replicates=5, progress=False)
    costs = []
    for seed in range(rounds):
        start = time.process_time()
        results = trialsim.simulate(scenario, replicates=replicates, seed=seed, progress=False)
        trials, _ = results.trials, results.looks
        costs.append((time.process_time() - start) / len(trials) * 1e6)
    return costs


def first_run():
    """In seconds on the clock: the README's first command, with no kernel compiled."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "trialsim", "run", str(SCENARIOS / "seamless.yaml")]
        start = time.perf_counter()
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return [time.perf_counter() - start]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    print("| Work | Median | Range | Target |\n|---|---|---|---|")
    missed = False
    for work, unit, measured, target in (
        ("`survival.yaml`, CPU per trial", "µs", cpu_per_trial("survival", 2500, rounds), 500),
        ("`seamless.yaml`, CPU per trial", "µs", cpu_per_trial("seamless", 100, rounds), None),
        ("First run of `seamless.yaml`, compiling included", "s", first_run(), 60),
    ):
        median = statistics.median(measured)
        verdict = "" if target is None else f"{target} {unit}" + ", missed" * (median > target)
        missed |= verdict.endswith("missed")
        span = f"{min(measured):,.0f} to {max(measured):,.0f}" if measured[1:] else ""
        print(f"| {work} | {median:,.0f} {unit} | {span} | {verdict} |")
    sys.exit(missed)


if __name__ == "__main__":
    main()

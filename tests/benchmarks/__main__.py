"""Measures speed and memory, as Markdown. Exits 1 if a target is missed."""

import argparse
import importlib
import os
import pkgutil
import platform
import shutil
import statistics
import sys
import tempfile
import warnings
from unittest import mock

import trialsim
from tests.benchmarks import peer, rules, scale, work
from tests.benchmarks.rules.program import admitted
from tests.support import SCENARIOS


def beside_rpact(given):
    if given.rscript is None:
        print("Rscript was not found, so rpact is not timed. Give its path with --rscript.")
        return
    # To match rpact, one design counts events in a way that trialsim cautions against.
    unwarned = warnings.catch_warnings(action="ignore", category=trialsim.ScenarioWarning)
    with unwarned, peer.rpact(given.rscript) as (version, theirs):
        for name, scenario, their_work, replicates, target in peer.works():
            peer.cpu_per_trial(scenario, 5)
            turns = [
                (peer.cpu_per_trial(scenario, replicates, seed), theirs(their_work, 2 * replicates))
                for seed in range(given.rounds)
            ]
            ours, other = map(statistics.median, zip(*turns, strict=True))
            ratio = statistics.median(b / a for a, b in turns)
            figure = f"{ours:,.0f} µs; rpact {version} {other:,.0f} µs; {ratio:.2f} times its speed"
            yield name, figure, "No slower" if target == 1 else f"{target} times", ratio >= target


def _cases(package):
    for module in pkgutil.iter_modules(package.__path__):
        yield from importlib.import_module(f"{package.__name__}.{module.name}").CASES


def each_rule(given):
    for case in _cases(rules):
        cost = peer.warm_cost(case.scenario(), case.replicates, given.rounds) / 1000
        target = f"{case.target:g} ms" if case.target else ""
        yield case.work, f"{cost:.2f} ms", target, cost <= (case.target or cost)


def growth(given):
    small = trialsim.load(SCENARIOS / "survival.yaml").set("operations", peer.OPERATIONS)
    looks = [{"events": 10 * events} for events in (150, 300, 400)]
    design, group = "designs.three_looks", "operations.sites.0"
    patients = {f"{design}.patients": 6000, f"{design}.looks": looks, f"{group}.rate.mean": 3}
    base = 200 * peer.warm_cost(small, 200, given.rounds)
    for what, scenario, replicates in (
        ("patients", small.set(patients), 200),
        ("sites", small.set({f"{group}.count": 1000, f"{group}.rate.mean": 0.03}), 200),
        ("replicates", small, 2000),
    ):
        ratio = replicates * peer.warm_cost(scenario, replicates, given.rounds) / base
        yield f"Ten times the {what}", f"{ratio:.1f} times the time", "12 times", ratio <= 12
    few, many = (
        peer.warm_cost(admitted("site_capacity", n), 10, given.rounds) for n in (600, 6000)
    )
    work = "Ten times the patients through `admit`"
    yield work, f"{many / few:.1f} times the time", "12 times", many / few <= 12


def commands(given):
    for name, measured, target in (
        ("`trialsim --help`", scale.help_seconds(given.rounds), 0.3),
        ("A warm run of 100 replicates", scale.warm_run_seconds(given.rounds), 2.5),
        *zip(_FIRST_RUNS, ([each] for each in _first_runs()), (35, 20), strict=True),
        *((name, [timed()], target) for name, timed, target in _cases(work)),
    ):
        seconds = statistics.median(measured)
        yield name, f"{seconds:.2f} s", f"{target:g} s", seconds <= target


def workers(given):
    ratio = scale.two_worker_speedup()
    yield "Two workers on two cores", f"{ratio:.2f} times one", "1.8 times", ratio >= 1.8


def memory(given):
    for count, peak in scale.peak_megabytes().items():
        yield f"{count:,} replicates with `--out`", f"{peak:.0f} MB", "500 MB", peak < 500


_FIRST_RUNS = "The README's first command, when it must compile", "The same, once it has compiled"


def _first_runs():
    """By the clock, as the command uses both cores."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        return [scale.measure("run", SCENARIOS / "seamless.yaml").clock for _ in _FIRST_RUNS]


PARTS = {
    "rpact": beside_rpact,
    "rules": each_rule,
    "growth": growth,
    "commands": commands,
    "workers": workers,
    "memory": memory,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default, all of {', '.join(PARTS)}")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--rscript", default=shutil.which("Rscript"), help="one that has rpact")
    given = parser.parse_args()
    for name in set(given.parts) - set(PARTS):
        parser.error(f"there is no part '{name}'. Choose from {', '.join(PARTS)}.")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    missed = False
    for name in given.parts or PARTS:
        print("\n| Work | Figure | Target |\n|---|---|---|")
        for what, figure, target, met in PARTS[name](given):
            print(f"| {what} | {figure} | {target}{', **missed**' * (not met)} |", flush=True)
            missed |= not met
    sys.exit(missed)


if __name__ == "__main__":
    main()

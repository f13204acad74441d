import tracemalloc

import attrs
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import trialsim
from tests.study.test_simulate import TOSSING
from trialsim import Decision, Results
from trialsim.cli.display import show_answer
from trialsim.study import tallies
from trialsim.study.folder import Folder
from trialsim.study.results import stored

RNG = np.random.default_rng(0)
SAMPLES = {
    "smooth": RNG.normal(1e6, 1, 5000),
    "tied": RNG.poisson(3, 5000) * 1.0,
    "capped": RNG.exponential(1, 5000).clip(0, 0.7),
    "sorted": np.arange(3001.0),
    "two": np.array([3.0, 1.0]),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("size", [7, 1500, 10_000])
def test_blocks_give_what_numpy_gives_of_the_whole(name, size):
    values = SAMPLES[name]
    blocks = [values[i : i + size] for i in range(0, len(values), size)]
    means, quantiles = tallies.RunningMeans(), tallies.Quantiles(blocks[0])
    for block in blocks:
        means.add("x", pd.Series(block))
        quantiles.count(block)
    for block in blocks:
        quantiles.keep(block)
    expected = {"x": values.mean(), "x_se": values.std(ddof=1) / np.sqrt(len(values))}
    for p in (0.1, 0.5, 0.9):
        reach = 2 * np.sqrt(p * (1 - p) / len(values))
        low, middle, high = np.quantile(values, np.clip([p - reach, p, p + reach], 0, 1))
        expected |= {f"x_q{100 * p:.0f}": middle, f"x_q{100 * p:.0f}_se": (high - low) / 4}
    assert means.row() | quantiles.row("x") == pytest.approx(expected, rel=0, abs=1e-8)


@attrs.frozen
class Rare:
    """Most blocks of a few trials lack its column, its flag and its second look."""

    def decide(self, look):
        coin = look.rng.random()
        return Decision.proceed(z=coin) if coin < 0.1 else Decision.futility()


def two_designs():
    watched = TOSSING.set("designs.design.observers", [{"name": "rare", "use": Rare}])
    return watched.with_rules({"other": Rare()})


def every_table(results):
    return [
        *(results.summary(), results.by_look(), results.readout(8, 15), results.observers()),
        trialsim.compare(results),
    ]


@pytest.mark.slow
def test_no_figure_depends_on_the_blocks(monkeypatch, tmp_path):
    whole = every_table(trialsim.simulate(two_designs(), replicates=60, out=tmp_path))
    monkeypatch.setattr(tallies, "_TRIALS_A_BLOCK", 1)
    monkeypatch.setattr(tallies, "_LEAST_REPLICATES_A_BLOCK", 7)
    for one, other in zip(whole, every_table(trialsim.load_results(tmp_path)), strict=True):
        assert len(one)
        pd.testing.assert_frame_equal(one, other, rtol=1e-10, atol=1e-12)


@pytest.mark.slow
def test_printing_a_longer_run_takes_no_more_memory(monkeypatch, tmp_path, capsys):
    small = trialsim.simulate(TOSSING.with_rules({"other": Rare()}), replicates=500)
    monkeypatch.setattr(tallies, "_TRIALS_A_BLOCK", 2000)

    def peak(copies):
        run = {**small.manifest, "replicates": 500 * copies}
        with Folder.for_run(tmp_path / str(copies), run) as folder:
            for start in range(0, 500 * copies, 500):
                made = {}
                for name in ("trials", "looks", "claims", "estimates"):
                    table = stored(small).table(name)
                    shifted = pa.array(table["replicate"].to_numpy() + start)
                    made[name] = table.set_column(3, "replicate", shifted)
                folder.add(range(start, start + 500), made)
        tracemalloc.start()
        show_answer(Results(run, folder, lambda: None), ["12"], everything=True)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    shorter = peak(6)
    assert peak(30) < 1.5 * shorter
    assert "15,000 replicates" in capsys.readouterr().out

import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching, event

from trialsim.stats.jit import inline, kernel


@inline
def double(x):
    return 2 * x


def total(values, grid, scale):
    return double(values[0] + grid[1, 0]) * scale


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def compiles(action):
    with event.install_recorder("numba:compile") as recorder:
        action()
    return sum(e.is_start and e.data["dispatcher"].py_func is total for _, e in recorder.buffer)


def test_compiles_at_the_first_call_only_and_then_comes_from_the_cache():
    values, grid, made = np.ones(2), np.ones((2, 2), np.int64), []
    assert compiles(lambda: made.extend(kernel("f8[:], i8[:, :], f8")(total) for _ in "ab")) == 0
    assert compiles(lambda: made[0](values, grid, 1.0)) == 1
    values.flags.writeable = False
    assert compiles(lambda: made[0](values, grid, 1)) == 0
    assert compiles(lambda: made[1](values, grid, 1.0)) == 0
    assert made[0](values, grid, 3) == made[1](values, grid, 3) == total(values, grid, 3) == 12
    with pytest.raises(TypeError, match="No matching definition"):
        made[0](np.ones(4)[::2], grid, 1.0)


def test_works_without_a_writable_cache_folder(monkeypatch, tmp_path):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert kernel("f8[:], f8[:,:], i8")(total)(np.ones(1), np.ones((2, 1)), 2) == 8
    assert not list(tmp_path.rglob("*.nb?"))


def test_unknown_type_is_refused():
    with pytest.raises(ValueError, match="signature has the unknown type 'float'"):
        kernel("f8[:], float")


def test_importing_the_package_loads_nothing_slow_and_no_other_layer():
    code = "import sys, trialsim.stats; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"pandas", "scipy.stats", "scipy.optimize", "scipy.special"}
    ours = {name.split(".")[1] for name in loaded if name.startswith("trialsim.")}
    assert ours == {"activity", "stats", "version"}

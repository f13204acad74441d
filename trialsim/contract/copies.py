"""Gives a user's plugin data of its own, so that nobody else sees what it does to them.

The engine's own arrays are slices of columns that run on into the future. And NumPy lets the holder
of a read-only array make it writable again, while `np.add.at` does not even ask. Built-in plugins
neither peek nor write, so they share the engine's data and pay nothing.
"""

from typing import Any, TypeVar

import numpy as np

from trialsim.contract.data import Cut, Patients, sealed
from trialsim.contract.frozen import changed
from trialsim.contract.look import Look
from trialsim.contract.registry import is_built_in

T = TypeVar("T")


def own_copy(plugin: object, data: T) -> T:
    """What to pass to the plugin in place of a look, a cut, patients or an array."""
    return data if is_built_in(plugin) else copy_of(data)


def copy_of(data: T) -> T:
    """A copy whose arrays are read-only, and that nobody else holds."""
    copy: Any = data
    if isinstance(data, Look):
        everyone = copy_of(data.everyone)
        analysed = everyone if data.data is data.everyone else copy_of(data.data)
        copy = changed(data, data=analysed, everyone=everyone)
    elif isinstance(data, (Cut, Patients)):
        copy = data._copy()
    elif isinstance(data, np.ndarray):
        copy = sealed(data.copy())
    return copy  # type: ignore[no-any-return]

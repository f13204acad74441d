"""Gives a user's plugin data of its own, so that nobody else sees what it does to them.

NumPy lets the holder of a read-only array make it writable again, and `np.add.at` does not even
ask. Built-in plugins do neither, so they share the engine's data and pay nothing.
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


def copy_of(data: Any) -> Any:
    """With arrays that are read-only, and that nobody else holds."""
    if isinstance(data, Look):
        everyone = data.everyone._copy()
        analysed = everyone if data.data is data.everyone else data.data._copy()
        return changed(data, data=analysed, everyone=everyone)
    if isinstance(data, Cut | Patients):
        return data._copy()
    return sealed(data.copy()) if isinstance(data, np.ndarray) else data

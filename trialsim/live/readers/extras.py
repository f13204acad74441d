"""The libraries for Excel and SAS files, which are not installed by default."""

import importlib
from typing import Any

from trialsim.contract.errors import ScenarioError, how_to_install


def optional(module: str, wanted_for: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ScenarioError(f"{wanted_for} need {module}. {how_to_install('data')}") from None

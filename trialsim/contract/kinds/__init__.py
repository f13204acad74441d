"""The kinds of endpoint. Each file here but `kind.py` is one, and calls it `KIND`.

A new kind also needs a row in `engine/scans.py`, for how it is observed, and one in
`live/readings.py`, for how it is read from a real trial's data.
"""

import importlib
import pkgutil

from trialsim.contract.kinds.kind import EndpointKind

_FILES = [each.name for each in pkgutil.iter_modules(__path__) if each.name != "kind"]
_FOUND = [importlib.import_module(f"{__name__}.{file}").KIND for file in _FILES]

KINDS: dict[str, EndpointKind] = {
    kind.name: kind for kind in sorted(_FOUND, key=lambda kind: (kind.counted, kind.name))
}

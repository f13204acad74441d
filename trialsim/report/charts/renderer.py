"""Finds out whether vl-convert can start here. If it cannot, it aborts the whole program."""

import functools
import subprocess
import sys

from trialsim.contract.errors import ScenarioError

_TRY = (
    "import resource, vl_convert; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); "
    "vl_convert.vegalite_to_svg({'mark': 'point'})"
)


def require_renderer() -> None:
    """Its JavaScript engine reserves some 64 GB of addresses, though it uses little memory."""
    if sys.platform == "win32":
        return
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit != resource.RLIM_INFINITY and not _starts(limit):
        raise ScenarioError(
            f"charts cannot be drawn while virtual memory is limited to {limit / 2**30:.3g} GB. "
            "Their renderer reserves some 64 GB of addresses, and uses little of it. Lift the "
            "limit with `ulimit -v unlimited`, or draw them on another machine: a results folder "
            "can be copied there."
        )


@functools.cache
def _starts(limit: int) -> bool:
    """Tried in another process, which inherits the limit."""
    return subprocess.run([sys.executable, "-c", _TRY], capture_output=True).returncode == 0

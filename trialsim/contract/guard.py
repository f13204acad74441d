"""Calls into plugins: a failure names the plugin and its line, and no plugin can end the run."""

import os
import site
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path as FilePath
from types import TracebackType

from trialsim.contract import registry
from trialsim.contract.errors import FAILURES, Path, PluginError, ScenarioError

_PACKAGE = f"{FilePath(__file__).parents[1]}{os.sep}"
_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)


class guarded:
    """A context for a call into a plugin. It is a class because it is on the hot path."""

    __slots__ = ("at", "plugin", "when")
    raises: type[ScenarioError] = PluginError

    def __init__(self, plugin: object, at: Path, when: str = "") -> None:
        self.plugin, self.at, self.when = plugin, at, when

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, _: TracebackType | None) -> None:
        if not isinstance(error, FAILURES) or isinstance(error, PluginError):
            return
        who = f"{registry.title(self.plugin)}{self.when}"
        if isinstance(error, ScenarioError):
            raise self.raises(f"{who}: {error}{where(error)}", at=(*self.at, *error.at)) from error
        raise self.raises(f"{who} {failure(error)}", at=self.at) from error


class guarded_within(guarded):
    """For a plugin that a rule calls. The rule's own guard then adds the rule and the look."""

    __slots__ = ()
    raises = ScenarioError


def failure(error: BaseException) -> str:
    """What a user's code did, and on which line, to follow the name of whatever did it."""
    if isinstance(error, SystemExit):
        return (
            f"called sys.exit({error.code!r}), which would end the run with no results. Remove "
            f"that, or raise an error that says what is wrong.{where(error)}"
        )
    return f"raised {type(error).__name__}: {error}{where(error)}"


def where(error: BaseException) -> str:
    """The last line of the user's own code that the error passed through."""
    frames = [
        frame
        for frame in traceback.extract_tb(original(error).__traceback__)
        if not frame.filename.startswith((_PACKAGE, "<attrs", "<frozen"))
    ]
    if not frames:
        return ""
    files = (frame for frame in frames if os.path.isabs(frame.filename))  # not a compiled module's
    own = [frame for frame in files if not frame.filename.startswith(_INSTALLED)]
    # If the plugin is itself installed, the first frame is its own, as are the modules beside it.
    folder = FilePath(frames[0].filename).parent
    last = (own or [frame for frame in frames if FilePath(frame.filename).parent == folder])[-1]
    return f"\n  at {last.filename}, line {last.lineno}" + (f": {last.line}" if last.line else "")


def original(error: BaseException) -> BaseException:
    """SimPy passes on a copy of what a process raised, made from its arguments alone."""
    while (cause := error.__cause__) and type(cause) is type(error) and cause.args == error.args:
        error = cause
    return error


def sentences(told: str | Iterable[str] | None) -> list[str]:
    """What a plugin's `describe` or `notes` gave: one sentence, several or none."""
    return [told] if isinstance(told, str) else [str(each) for each in told or ()]

"""Turns whatever a plugin raises into an error that names the plugin and the line."""

import traceback
from pathlib import Path as FilePath
from types import TracebackType

from trialsim.contract import registry
from trialsim.contract.errors import Path, PluginError, ScenarioError

_PACKAGE = str(FilePath(__file__).parents[1])


class blaming:
    """A context for a call into a plugin. It is a class because it is on the hot path."""

    __slots__ = ("at", "plugin", "when")

    def __init__(self, plugin: object, at: Path, when: str = "") -> None:
        self.plugin, self.at, self.when = plugin, at, when

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, _: TracebackType | None) -> None:
        if not isinstance(error, Exception) or isinstance(error, PluginError):
            return
        who = f"{registry.kind_of(self.plugin)} '{registry.label(self.plugin)}'{self.when}"
        if isinstance(error, ScenarioError):
            raise PluginError(f"{who}: {error}{where(error)}", at=(*self.at, *error.at)) from error
        cause = f"{type(error).__name__}: {error}"
        raise PluginError(f"{who} raised {cause}{where(error)}", at=self.at) from error


def where(error: BaseException) -> str:
    """The last line of the user's own code that the error passed through."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((_PACKAGE, "<attrs", "<frozen"))
    ]
    if not frames:
        return ""
    last = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"\n  at {last.filename}, line {last.lineno}" + (f": {last.line}" if last.line else "")

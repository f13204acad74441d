"""The command line. Each command is a thin face on a public function."""

from trialsim.cli.commands import main

__all__ = ["main"]

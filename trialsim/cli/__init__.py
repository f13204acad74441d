"""The command line. Each command is a thin face on a public function."""

from trialsim.cli.app import main

__all__ = ["main"]

"""The command that lists plugins."""

from typing import Annotated

import typer

from trialsim.cli import options


def plugins(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Describe this one in full.")
    ] = None,
    files: options.Plugins = None,
) -> None:
    """List the rules, outcome models, processes, draws and models, with their parameters."""
    from trialsim.study.plugins.catalogue import list_plugins
    from trialsim.study.plugins.plugin_files import load_plugin

    for file in files or ():
        load_plugin(file)
    print(list_plugins(name=name))

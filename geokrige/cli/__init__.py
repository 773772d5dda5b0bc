"""The command line. Commands import the library only when they run, so that help is instant."""

import click

from geokrige._version import __version__
from geokrige.cli.extras import batch, demo, qgis_plugin
from geokrige.cli.inspecting import compare, validate, variogram
from geokrige.cli.mapping import map_command


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="geokrige")
def main() -> None:
    """Point surveys to maps with honest uncertainty."""


for _command in map_command, variogram, validate, compare, batch, demo, qgis_plugin:
    main.add_command(_command)

"""The command line.

A command declares its flags with `flags`, and runs within `terminal.Command`, which words errors
and warnings for whoever reads them. `inputs` turns the shared flags into a survey and a method, or
a saved model. `analysis` has the steps that follow for most commands, and `command_output` checks
where results go and prints them.

Commands import the library inside their functions, and so only when they run. That keeps NumPy
out of `--help`, which then appears at once.
"""

from typing import Any

import click

from geokrige._version import __version__
from geokrige.cli.batch_command import batch_command
from geokrige.cli.compare_command import compare_command
from geokrige.cli.demo_command import demo_command
from geokrige.cli.map_command import interpolate_command, map_command
from geokrige.cli.model_commands import (
    fit_command,
    predict_command,
    simulate_command,
    suggest_command,
)
from geokrige.cli.plugin_command import qgis_plugin_command
from geokrige.cli.polygon_commands import contours_command, zonal_command, zones_command
from geokrige.cli.validate_command import validate_command
from geokrige.cli.variogram_command import variogram_command


class _Commands(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        """On Windows click would expand wildcards and variables, even within quotes.

        "survey[1].csv" would then be survey1.csv. No command takes a list of files.
        """
        options["windows_expand_args"] = False
        return super().main(*args, **options)


@click.group(
    cls=_Commands,
    commands=[
        interpolate_command,
        map_command,
        fit_command,
        predict_command,
        simulate_command,
        suggest_command,
        variogram_command,
        validate_command,
        compare_command,
        zonal_command,
        zones_command,
        contours_command,
        batch_command,
        demo_command,
        qgis_plugin_command,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="geokrige")
def main() -> None:
    """Point surveys to maps with honest uncertainty."""

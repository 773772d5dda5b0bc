"""``geokrige qgis-plugin``: the plugin as an installable zip."""

import io
import json
import shutil
import sysconfig
import zipfile
from pathlib import Path

import click

from geokrige._version import __version__
from geokrige.cli import options, terminal
from geokrige.cli.options import PATH

_FOLDER = "geokrige_qgis"
_METADATA = f"""[general]
name=geokrige
version={__version__}
qgisMinimumVersion=3.22
description=Kriged maps with honest uncertainty
about=Runs the geokrige command, whose path is a Processing setting. Installs nothing into QGIS.
author=The geokrige developers
email=
category=Analysis
tags=kriging,interpolation,geostatistics
hasProcessingProvider=yes
"""


def plugin_zip() -> bytes:
    """The plugin's sources, its metadata, and this installation's command as the default."""
    command = shutil.which("geokrige", path=sysconfig.get_path("scripts")) or "geokrige"
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for source in sorted((Path(__file__).parents[1] / "qgis_plugin").glob("*.py")):
            archive.writestr(f"{_FOLDER}/{source.name}", source.read_bytes())
        archive.writestr(f"{_FOLDER}/metadata.txt", _METADATA)
        archive.writestr(f"{_FOLDER}/defaults.json", json.dumps({"command": command}))
    return buffer.getvalue()


@click.command("qgis-plugin", cls=terminal.Command, short_help="Write the QGIS plugin as a zip.")
@click.argument("output", type=PATH)
@options.overwrite
def qgis_plugin_command(output: Path, overwrite: bool) -> None:
    """Write the QGIS Processing plugin to OUTPUT, a .zip file."""
    from geokrige.io import staging

    terminal.check_suffix(output, "OUTPUT", ".zip")
    terminal.check_outputs([output], [], overwrite)
    staging.write_bytes(output, plugin_zip())
    click.echo(f"Wrote {output}. In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.")

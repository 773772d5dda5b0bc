"""``geokrige qgis-plugin``: the plugin as an installable zip.

The plugin cannot import geokrige, so the zip has what it needs to know beside its sources:

- `commands.json` describes each command's flags, from which it makes its parameters.
- `defaults.json` names this installation's program, the wheel, and the usual package index.
- The wheel is this geokrige, for the plugin to install on a computer that has none.
"""

import json
import os
import pkgutil
import re
import shutil
import sysconfig
from collections.abc import Mapping
from pathlib import Path

import click

from geokrige._version import __version__
from geokrige.cli import command_output, flags, terminal
from geokrige.cli.flags import PATH
from geokrige.options.of_methods import METHOD_OPTIONS, methods_with, options_of_any_method

#: The plugin's folder in the zip, which QGIS takes as its package's name.
_PLUGIN_FOLDER = "geokrige_qgis"
_METADATA = f"""[general]
name=geokrige
version={__version__}
qgisMinimumVersion=3.22
qgisMaximumVersion=4.99
supportsQt6=True
description=Kriged maps with honest uncertainty
about=Maps, validation, zonal statistics and reports from point surveys, in the Processing Toolbox.
    It has an external dependency: the Python package geokrige, which it carries, needs NumPy,
    SciPy, Numba, GeoPandas, rasterio and others. Run "Set up geokrige" once to download those,
    about 300 MB, into a private environment. QGIS's own Python is left alone.
author=The geokrige developers
category=Analysis
tags=kriging,interpolation,geostatistics
hasProcessingProvider=yes
"""
_CONTACT_PATTERNS = {
    "repository": r"https?://\S+",
    "tracker": r"https?://\S+",
    "email": r"[^@\s]+@[^@\s]+",
}


@click.command("qgis-plugin", cls=terminal.Command, short_help="Write the QGIS plugin as a zip.")
@click.argument("output", type=PATH)
@click.option("--repository", metavar="URL", help="To publish it: where its source code is.")
@click.option("--tracker", metavar="URL", help="To publish it: where to report problems.")
@click.option("--email", metavar="ADDRESS", help="To publish it: the publisher's address.")
@flags.overwrite
def qgis_plugin_command(output: Path, overwrite: bool, **contacts: str | None) -> None:
    """Write the QGIS Processing plugin to OUTPUT, a .zip file.

    The QGIS plugin repository needs --repository, --tracker and --email. With those, the zip holds
    nothing of this computer. Without them, it remembers this installation, and needs no setting up
    here.
    """
    from geokrige.io import staging

    staging.require_suffix(output, [".zip"], "OUTPUT")
    command_output.check_outputs([output], [], overwrite)
    group = click.get_current_context().find_root().command
    assert isinstance(group, click.Group)
    staging.write_bytes(output, _plugin_zip(group.commands, _contact_lines(contacts)))
    click.echo(f"Wrote {output}. In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.")


def _contact_lines(contacts: Mapping[str, str | None]) -> str:
    """The publisher's entries of metadata.txt; none if the zip is not to be published."""
    if not any(contacts.values()):
        return ""
    for name, pattern in _CONTACT_PATTERNS.items():
        if not re.fullmatch(pattern, contacts[name] or ""):
            subject = "an e-mail address" if name == "email" else "a web address"
            raise click.UsageError(f"To publish the plugin, give {subject} as --{name}.")
    entries = {**contacts, "homepage": contacts["repository"]}
    # QGIS reads the file with ConfigParser, for which a lone % begins a reference.
    return "".join(f"{name}={text}\n" for name, text in entries.items()).replace("%", "%%")


def _plugin_zip(commands: Mapping[str, click.Command], contact_lines: str) -> bytes:
    from geokrige.cli import wheel

    sources = sorted((Path(__file__).parents[1] / "qgis_plugin").glob("*.py"))
    program = None if contact_lines else _installed_program()
    defaults = {"command": program, "wheel": wheel.FILE_NAME, "index": _usual_index()}
    descriptions = {name: _describe_flags(command) for name, command in commands.items()}
    files = {source.name: source.read_bytes() for source in sources} | {
        "metadata.txt": (_METADATA + contact_lines).encode(),
        "LICENSE": wheel.licence(),
        "defaults.json": json.dumps(defaults).encode(),
        "commands.json": json.dumps(descriptions, indent=1).encode(),
        wheel.FILE_NAME: wheel.build(),
    }
    return wheel.zip_files({f"{_PLUGIN_FOLDER}/{name}": content for name, content in files.items()})


def _describe_flags(command: click.Command) -> dict[str, dict[str, object]]:
    """A command's options by flag. `qgis_plugin.widgets.FlagDescription` reads each entry."""
    from geokrige.stats.variogram.variogram_model import FAMILIES

    # These flags take other text too, so click has no list for them. QGIS offers these words.
    choices_by_flag = {
        "--method": list(METHOD_OPTIONS),
        "--variogram": ["auto", *sorted(FAMILIES.keys() - {"nugget"})],
    }
    descriptions: dict[str, dict[str, object]] = {}
    for option in command.params:
        if not isinstance(option, click.Option):
            continue
        flag = terminal.long_flag(option)
        click_type = option.type.to_info_dict()
        has_negative_form = bool(option.secondary_opts)  # as --anisotropy has --no-anisotropy
        declaration = option.declaration if isinstance(option, flags.DeclaredFlag) else None
        is_method_option = declaration in options_of_any_method().values()
        descriptions[flag] = {
            "type": "true or false" if has_negative_form else click_type["name"],
            "choices": choices_by_flag.get(flag, click_type.get("choices", [])),
            "default": option.default if isinstance(option.default, str | int | float) else None,
            "multiple": option.multiple,
            "label": declaration.label if declaration else "",
            "help": (option.help or "").replace(" Repeatable.", ""),
            "methods": methods_with(str(option.name)) if is_method_option else [],
        }
    return descriptions


def _installed_program() -> str | None:
    """The path of this installation's `geokrige` program, whatever else is on the PATH.

    The user's home folder is written "~", since the zip may be passed on.
    """
    schemes = sysconfig.get_default_scheme(), sysconfig.get_preferred_scheme("user")
    folders = (sysconfig.get_path("scripts", scheme) for scheme in schemes)
    program = shutil.which("geokrige", path=os.pathsep.join(folders))
    home = os.path.expanduser("~")
    if program and Path(program).is_relative_to(home):
        return str("~" / Path(program).relative_to(home))
    return program


def _usual_index() -> str:
    """pip's own default, and never the index that it is set to, which may hold a password."""
    try:
        return str(pkgutil.resolve_name("pip._internal.models.index:PyPI.simple_url"))
    except (ImportError, AttributeError):
        return ""

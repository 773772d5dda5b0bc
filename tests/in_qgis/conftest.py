import os
import shutil
import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def qgis_python():
    """QGIS's Python. GEOKRIGE_QGIS_PYTHON names it, and makes skipping an error."""
    if named := os.environ.get("GEOKRIGE_QGIS_PYTHON"):
        return named
    python = "/usr/bin/python3"
    if sys.platform != "linux":  # Wine would find Linux's, which cannot read its paths
        pytest.skip("GEOKRIGE_QGIS_PYTHON names no QGIS for this system")
    probe = [python, "-c", "import qgis.core"]
    if not shutil.which(python) or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("QGIS is not installed")
    return python


@pytest.fixture(scope="session")
def qgis_variables():
    """The environment for a QGIS with no window, and with its settings in a given folder."""

    def variables(folder):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("GDAL", "PROJ"))}
        own = {"XDG_CONFIG_HOME": str(folder / "config"), "QGIS_CUSTOM_CONFIG_PATH": str(folder)}
        return inherited | own | {"QT_QPA_PLATFORM": "offscreen"}

    return variables

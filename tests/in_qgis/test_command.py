"""The plugin's running of the command, which needs no QGIS."""

import ctypes
import sys
import time

import psutil
import pytest

from geokrige.qgis_plugin import command

# It does not stop when asked, as while compiling; and it has a child, as a long GeoTIFF does.
STUBBORN = """
import pathlib, signal, subprocess, sys, time
from geokrige.io import staging
signal.signal(signal.SIGTERM, signal.SIG_IGN)
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
with staging.staging_folder(pathlib.Path(sys.argv[1])) as folder, open(folder / "new", "w"):
    (folder / f"child-{child.pid}").touch()
    time.sleep(60)
"""


class CancelsOnceWriting:
    def __init__(self, folder):
        self.folder, self.child = folder, None

    def pushCommandInfo(self, text):
        pass

    def isCanceled(self):
        for path in self.folder.glob(".geokrige-*/child-*"):
            self.child = self.child or psutil.Process(int(path.name.partition("-")[2]))
        return self.child is not None


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_command_leaves_nothing_and_spares_other_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "_GRACE_SECONDS", 0.05)
    output, other = tmp_path / "map.tif", tmp_path / ".geokrige-ffffffff-1-00000000-0"
    output.write_text("old")
    other.mkdir()
    feedback = CancelsOnceWriting(tmp_path)
    arguments = ["-c", STUBBORN, str(output)]
    assert command.run(sys.executable, arguments, [str(output)], feedback) is None
    assert set(tmp_path.iterdir()) == {output, other}
    assert output.read_text() == "old"
    if sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version"):
        feedback.child.kill()
        pytest.skip("Wine's taskkill does not end a process's children")
    deadline = time.monotonic() + 10
    while not has_ended(feedback.child):
        assert time.monotonic() < deadline
        time.sleep(0.02)

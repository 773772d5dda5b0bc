"""Which builds of uv and of Python suit this computer, so that every package has a wheel.

QGIS's own processor is no guide. On a Mac it may be an Intel program that Rosetta translates, and
on Windows only x64 has all the wheels, which Windows on ARM can run too.
"""

from __future__ import annotations

import platform
import subprocess
import sys
from contextlib import suppress
from typing import NamedTuple

from .command import CommandError

#: Versions for which every dependency has wheels, on Intel Macs too.
_PYTHON_VERSIONS = ">=3.11,<3.14"
# rasterio has no wheel for Apple Silicon before macOS 14, whose kernel has this version.
_DARWIN_OF_MACOS_14 = 23
_PROCESSOR_ALIASES = {"amd64": "x86_64", "arm64": "aarch64"}


class Builds(NamedTuple):
    #: A pattern for the platform in the names of uv's wheels.
    uv_tag: str
    #: A request for Python, as uv takes one.
    python: str
    #: What the user should be told of the choice, if anything.
    remark: str = ""


def choose_builds() -> Builds:
    """Refuse a computer that has none, before anything is downloaded."""
    machine = platform.machine().lower()
    processor = _PROCESSOR_ALIASES.get(machine, machine)
    if processor not in ("x86_64", "aarch64") or sys.platform not in ("win32", "darwin", "linux"):
        raise CommandError(
            f"geokrige cannot be set up for {sys.platform} on {machine}. It needs a 64-bit "
            "Windows, macOS or Linux."
        )
    if sys.platform == "win32":
        return Builds("win_amd64", _request("windows-x86_64"))
    if sys.platform == "darwin":
        return _builds_for_mac(is_native_arm=processor == "aarch64")
    return Builds(rf"(many|musl)linux\w+_{processor}", _PYTHON_VERSIONS)  # musl's run on any Linux


def _request(system: str) -> str:
    return f"cpython-{_PYTHON_VERSIONS}-{system}"


def _builds_for_mac(*, is_native_arm: bool) -> Builds:
    intel = Builds(r"macosx_\w+_x86_64", _request("macos-x86_64"))
    if not is_native_arm and not _has_apple_silicon():
        return intel
    # An older program is told that any macOS is 10.16, so the kernel is asked.
    if int(platform.release().split(".")[0]) >= _DARWIN_OF_MACOS_14:
        return Builds(r"macosx_\w+_arm64", _request("macos-aarch64"))
    lack = "Before macOS 14, the package rasterio has no build for Apple Silicon."
    if is_native_arm:
        raise CommandError(f"{lack} Nothing was downloaded. Update macOS to 14 or later.")
    return intel._replace(
        remark=f"{lack} So geokrige is set up for Intel, as this QGIS is, and runs more slowly. "
        "After updating macOS, set it up again."
    )


def _has_apple_silicon() -> bool:
    """Whether the hardware is, even if this program is translated."""
    with suppress(OSError):
        question = ["/usr/sbin/sysctl", "-n", "hw.optional.arm64"]
        return subprocess.run(question, capture_output=True).stdout.strip() == b"1"
    return False

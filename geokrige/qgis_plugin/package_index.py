"""The user's Python package index, and fetching uv from it."""

from __future__ import annotations

import base64
import configparser
import hashlib
import io
import os
import platform
import re
import ssl
import sys
import urllib.request
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from html.parser import HTMLParser
from http.client import HTTPException
from pathlib import Path
from urllib.error import URLError
from urllib.parse import unquote, urldefrag, urljoin, urlsplit

from .command import CommandError

_SECONDS, _MOST_BYTES = 20, 200 * 2**20
_MACHINES = {"amd64": "x86_64", "arm64": "aarch64"}
#: How the names of uv's wheels end. Those for musl are static, and run on any Linux.
_PLATFORMS = {
    ("win32", "x86_64"): "win_amd64",
    ("win32", "aarch64"): "win_arm64",
    ("darwin", "x86_64"): r"macosx_\w+_x86_64",
    ("darwin", "aarch64"): r"macosx_\w+_arm64",
    ("linux", "x86_64"): r"(many|musl)linux\w+_x86_64",
    ("linux", "aarch64"): r"(many|musl)linux\w+_aarch64",
}


def _configurations(tool: str, name: str) -> Iterator[str]:
    """The text of a tool's files of settings, the user's before the system's."""
    home, variables = Path.home(), os.environ
    folders = [
        variables.get("APPDATA"),
        variables.get("XDG_CONFIG_HOME") or home / ".config",
        home / "Library" / "Application Support",
    ]
    system = [
        variables.get("PROGRAMDATA"),
        *variables.get("XDG_CONFIG_DIRS", "/etc/xdg").split(":"),
    ]
    for path in (
        variables.get(f"{tool.upper()}_CONFIG_FILE"),
        *(Path(folder, tool, name) for folder in folders if folder),
        home / f".{tool}" / name,
        Path("/etc", name),
        *(Path(folder, tool, name) for folder in (*system, "/etc") if folder),
    ):
        if path:
            with suppress(OSError, UnicodeError):
                yield Path(path).read_text("utf-8-sig")


def pip_setting(key: str) -> str:
    if value := os.environ.get(f"PIP_{key.upper().replace('-', '_')}"):
        return value
    for text in _configurations("pip", "pip.ini" if sys.platform == "win32" else "pip.conf"):
        parser = configparser.RawConfigParser()
        with suppress(configparser.Error):
            parser.read_string(text)
        for section in "install", "global":
            for spelling in key, key.replace("-", "_"):
                if value := parser.get(section, spelling, fallback=""):
                    return value
    return ""


def _uv_index() -> str:
    """QGIS's Python may be too old to read TOML, so only the usual layouts are understood."""
    if value := os.environ.get("UV_DEFAULT_INDEX") or os.environ.get("UV_INDEX_URL"):
        return re.sub(r"^[\w-]+=", "", value)
    for text in _configurations("uv", "uv.toml"):
        for table in re.split(r"(?m)^\s*\[", text):
            key = "url" if re.search(r"(?m)^\s*default\s*=\s*true", table) else "index-url"
            if found := re.search(rf"""(?m)^\s*{key}\s*=\s*["'](.+?)["']""", table):
                return found[1]
    return ""


def configured(usual: str = "") -> str:
    """The index that uv or pip is set to use, or else the usual one."""
    if index := _uv_index() or pip_setting("index-url") or usual:
        return index
    raise CommandError("No Python package index is known. Enter the address of one.")


def public(address: str) -> str:
    """An address without its user name and password."""
    return re.sub(r"(?<=//)[^/]*@", "", address, count=1)


def _get(address: str, index: str, proxy: str, step: Callable[[float], None]) -> tuple[bytes, str]:
    """The content, and its address after redirections. Only the index gets its password."""
    request, own = urllib.request.Request(public(address)), urlsplit(index)
    if own.username and urlsplit(public(address))[:2] == urlsplit(public(index))[:2]:
        secret = base64.b64encode(unquote(f"{own.username}:{own.password or ''}").encode())
        request.add_unredirected_header("Authorization", f"Basic {secret.decode()}")
    request.add_header("Accept", "text/html, */*;q=0.1")
    trust, content = ssl.create_default_context(), bytearray()
    with suppress(ImportError):  # QGIS for macOS has no other authorities
        import certifi

        trust.load_verify_locations(certifi.where())
    if authorities := pip_setting("cert"):
        trust.load_verify_locations(authorities)
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({"http": proxy, "https": proxy} if proxy else None),
        urllib.request.HTTPSHandler(context=trust),
    )
    with opener.open(request, timeout=_SECONDS) as response:
        size = int(response.headers.get("Content-Length") or 0)
        while part := response.read(2**16):
            content += part
            if len(content) > _MOST_BYTES:
                raise ValueError("its answer is too long")
            step(len(content) / size if size else 0)
        return bytes(content), response.url


class _Wheels(HTMLParser):
    """The links to finished releases of uv for this computer, by version."""

    def __init__(self, ending: str) -> None:
        super().__init__()
        self._name = re.compile(rf"uv-(\d+(?:\.\d+)*)-py3-none-([\w.]+\.)?{ending}\.whl")
        self.links: dict[tuple[int, ...], str] = {}

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        link = dict(attrs).get("href") or ""
        found = self._name.fullmatch(unquote(urlsplit(link).path).rpartition("/")[2])
        if found and "data-yanked" not in dict(attrs):
            self.links.setdefault(tuple(map(int, found[1].split("."))), link)


def fetch_uv(index: str, folder: Path, step: Callable[[float], None], proxy: str = "") -> Path:
    """Put the newest uv in a folder, if its hash is the index's. `step` is told the share done."""
    machine = platform.machine().lower()
    if not (ending := _PLATFORMS.get((sys.platform, _MACHINES.get(machine, machine)))):
        raise CommandError(f"geokrige cannot be set up for {sys.platform} on {machine}.")
    wheels, name = _Wheels(ending), public(index)
    try:
        listing = f"{index.rstrip('/')}/uv/" + "index.html" * index.startswith("file:")
        page, base = _get(listing, index, proxy, lambda share: step(0))
        wheels.feed(page.decode("utf-8", "replace"))
        if not wheels.links:
            raise CommandError(f"The package index {name} has no uv for this computer.")
        address, fragment = urldefrag(urljoin(base, wheels.links[max(wheels.links)]))
        if not fragment.startswith("sha256="):
            raise CommandError(f"The package index {name} gives no SHA-256 hash to check uv by.")
        wheel, _ = _get(address, index, proxy, step)
    except (OSError, ValueError, HTTPException) as error:
        cause = error.reason if type(error) is URLError else error
        raise CommandError(
            f"The package index {name} cannot be reached ({cause}). Setting up needs the network "
            "once. Check the connection and any proxy, or give your organization's index among "
            "the advanced parameters."
        ) from None
    if hashlib.sha256(wheel).hexdigest() != fragment.removeprefix("sha256=").lower():
        raise CommandError(
            "The download of uv does not match its hash, and was not run. Try again."
        )
    program = folder / ("uv.exe" if sys.platform == "win32" else "uv")
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        members = [n for n in archive.namelist() if n.endswith(f"/scripts/{program.name}")]
        if not members:
            raise CommandError(f"The uv of the package index {name} holds no program.")
        program.write_bytes(archive.read(members[0]))
    program.chmod(0o755)
    return program

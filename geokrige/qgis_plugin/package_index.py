"""The user's Python package index, and fetching the installer uv from it.

QGIS's Python may have no pip. But uv is one program within a wheel, and an index lists a package's
wheels as links on one page, each with its hash. So the standard library is enough to fetch it.
Users behind a firewall have usually set uv or pip to their organization's index, which is used.
"""

from __future__ import annotations

import base64
import configparser
import hashlib
import io
import os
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
from typing import NamedTuple
from urllib.error import URLError
from urllib.parse import unquote, urldefrag, urljoin, urlsplit

from . import failure_causes
from .command import CommandError
from .proxies import Proxies

#: It is told the share of a download that is done, and may raise to cancel it.
_OnProgress = Callable[[float], None]

# For each connection or read, and not a whole download. Cancelling goes unnoticed for this long.
_TIMEOUT_SECONDS = 20
# A download is held in memory. This is far above the size of uv, and stops an endless answer.
_MOST_BYTES = 200 * 2**20
# Progress is shown, and cancelling is noticed, after each read of this size.
_READ_BYTES = 2**16


def configured_index(usual_index: str = "") -> str:
    """The address of the index that uv or pip is set to use, or else of the usual one."""
    index = _uv_index() or pip_setting("index-url") or usual_index
    if not index:
        raise CommandError("No Python package index is known. Enter the address of one.")
    return index


def pip_setting(key: str) -> str:
    """A setting of pip's, such as "index-url", from its variable or its files. Empty if unset."""
    underscored_key = key.replace("-", "_")
    value = os.environ.get(f"PIP_{underscored_key.upper()}")
    if value:
        return value
    for text in _read_settings_files("pip", "pip.ini" if sys.platform == "win32" else "pip.conf"):
        parser = configparser.RawConfigParser()
        with suppress(configparser.Error):
            parser.read_string(text)
        for section in "install", "global":
            for spelling in key, underscored_key:
                value = parser.get(section, spelling, fallback="")
                if value:
                    return value
    return ""


def _uv_index() -> str:
    """The index that uv is set to use. Empty if unset.

    QGIS's Python may be too old to read TOML. So only the usual layouts of its file are understood:
    an `index-url`, or the `url` of a table that has `default = true`.
    """
    value = os.environ.get("UV_DEFAULT_INDEX") or os.environ.get("UV_INDEX_URL")
    if value:
        return re.sub(r"^[\w-]+=", "", value)  # it may be NAME=ADDRESS
    for text in _read_settings_files("uv", "uv.toml"):
        for table in re.split(r"(?m)^\s*\[", text):
            is_default_index = re.search(r"(?m)^\s*default\s*=\s*true", table)
            key = "url" if is_default_index else "index-url"
            assignment = re.search(rf"""(?m)^\s*{key}\s*=\s*["'](?P<address>.+?)["']""", table)
            if assignment:
                return assignment["address"]
    return ""


def _read_settings_files(tool: str, file_name: str) -> Iterator[str]:
    """The text of each of a tool's files of settings, the user's before the system's."""
    home = Path.home()
    user_folders = [
        os.environ.get("APPDATA"),
        os.environ.get("XDG_CONFIG_HOME") or home / ".config",
        home / "Library" / "Application Support",
    ]
    system_folders = [
        os.environ.get("PROGRAMDATA"),
        *os.environ.get("XDG_CONFIG_DIRS", "/etc/xdg").split(":"),
        "/etc",
    ]
    paths = [
        os.environ.get(f"{tool.upper()}_CONFIG_FILE"),
        *(Path(folder, tool, file_name) for folder in user_folders if folder),
        home / f".{tool}" / file_name,
        Path("/etc", file_name),
        *(Path(folder, tool, file_name) for folder in system_folders if folder),
    ]
    for path in paths:
        if path:
            with suppress(OSError, UnicodeError):
                yield Path(path).read_text("utf-8-sig")


def without_credentials(address: str) -> str:
    """An address without its user name and password."""
    return re.sub(r"(?<=//)[^/]*@", "", address, count=1)


def fetch_uv(
    index: str, proxies: Proxies, platform_tag: str, folder: Path, on_progress: _OnProgress
) -> Path:
    """Put the newest uv in a folder, if it has the hash that the index gives. Return its path."""
    index_name = without_credentials(index)
    try:
        address, sha256 = _find_newest_wheel(index, proxies, platform_tag, on_progress)
        wheel = _download(address, index, proxies, on_progress).content
    except (OSError, ValueError, HTTPException) as error:
        cause = error.reason if type(error) is URLError else error
        failure = f"The installer uv could not be downloaded from {index_name}."
        raise CommandError(failure_causes.explain(failure, str(cause))) from None
    if hashlib.sha256(wheel).hexdigest() != sha256:
        raise CommandError(
            "The download of uv does not match its hash, and was not run. Try again."
        )

    program = folder / ("uv.exe" if sys.platform == "win32" else "uv")
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        members = [name for name in archive.namelist() if name.endswith(f"/scripts/{program.name}")]
        if not members:
            raise CommandError(f"The uv of the package index {index_name} holds no program.")
        program.write_bytes(archive.read(members[0]))
    program.chmod(0o755)
    return program


def _find_newest_wheel(
    index: str, proxies: Proxies, platform_tag: str, on_progress: _OnProgress
) -> tuple[str, str]:
    """The address of the newest wheel of uv for a platform, and its SHA-256 hash."""
    page_address = f"{index.rstrip('/')}/uv/"
    if index.startswith("file:"):
        page_address += "index.html"
    # The page counts for nothing on the progress bar, but can be cancelled.
    page = _download(page_address, index, proxies, lambda share: on_progress(0))
    parser = _WheelLinkParser(platform_tag)
    parser.feed(page.content.decode("utf-8", "replace"))

    index_name = without_credentials(index)
    if not parser.link_by_version:
        raise CommandError(f"The package index {index_name} has no uv for this computer.")
    link = parser.link_by_version[max(parser.link_by_version)]
    address, fragment = urldefrag(urljoin(page.final_address, link))
    if not fragment.startswith("sha256="):
        raise CommandError(f"The package index {index_name} gives no SHA-256 hash to check uv by.")
    return address, fragment.removeprefix("sha256=").lower()


class _WheelLinkParser(HTMLParser):
    """Collects the links to uv's wheels for a platform, without pre-releases or yanked ones."""

    def __init__(self, platform_tag: str) -> None:
        super().__init__()
        self._wheel_name = re.compile(
            rf"uv-(?P<version>\d+(?:\.\d+)*)-py3-none-([\w.]+\.)?{platform_tag}\.whl"
        )
        self.link_by_version: dict[tuple[int, ...], str] = {}

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = dict(attrs)
        link = attributes.get("href") or ""
        file_name = unquote(urlsplit(link).path).split("/")[-1]
        wheel_name = self._wheel_name.fullmatch(file_name)
        if wheel_name and "data-yanked" not in attributes:
            version = tuple(map(int, wheel_name["version"].split(".")))
            self.link_by_version.setdefault(version, link)


class _Download(NamedTuple):
    content: bytes
    #: After any redirections. A page's links are relative to it.
    final_address: str


def _download(address: str, index: str, proxies: Proxies, on_progress: _OnProgress) -> _Download:
    request = _build_request(address, index)
    proxy = proxies.for_address(address, index)
    proxy_by_scheme = {"http": proxy, "https": proxy} if proxy else {}
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler(proxy_by_scheme if any(proxies) else None),
        urllib.request.HTTPSHandler(context=_ssl_context()),
    )
    content = bytearray()
    with opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
        size = int(response.headers.get("Content-Length") or 0)
        while part := response.read(_READ_BYTES):
            content += part
            if len(content) > _MOST_BYTES:
                raise ValueError("its answer is too long")
            on_progress(len(content) / size if size else 0)
        return _Download(bytes(content), response.url)


def _build_request(address: str, index: str) -> urllib.request.Request:
    """A request with the index's password if it is to the index's host. A redirect drops that."""
    request = urllib.request.Request(without_credentials(address))
    index_parts = urlsplit(index)
    if index_parts.username and _origin(address) == _origin(index):
        credentials = unquote(f"{index_parts.username}:{index_parts.password or ''}")
        token = base64.b64encode(credentials.encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {token}")
    request.add_header("Accept", "text/html, */*;q=0.1")
    return request


def _origin(address: str) -> tuple[str, str]:
    """An address's scheme, and its host with any port."""
    parts = urlsplit(without_credentials(address))
    return parts.scheme, parts.netloc


def _ssl_context() -> ssl.SSLContext:
    """One that trusts the system's authorities, certifi's, and those that pip is set to trust."""
    context = ssl.create_default_context()
    with suppress(ImportError):  # QGIS for macOS has no authorities but certifi's
        import certifi

        context.load_verify_locations(certifi.where())
    certificates = pip_setting("cert")
    if certificates:
        try:
            context.load_verify_locations(certificates)
        except OSError as error:
            raise CommandError(
                f"pip is set to trust the certificates in {certificates}, which cannot be read "
                f"({error.strerror}). Correct cert in pip's settings."
            ) from None
    return context

"""The surveys in a zip or tar archive, unpacked so that each is read as it would be loose."""

import io
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from geokrige.errors import FileError
from geokrige.io.read import files, gis
from geokrige.io.read.spreadsheet_formats import WORKBOOKS, is_workbook

ZIP = b"PK\x03\x04"
_RANKS = [  # a text file beside a layer or a table is its documentation
    {".csv", ".tsv", ".parquet", ".geoparquet", *WORKBOOKS, *gis.SUFFIXES} - {".json", ".dbf"},
    {".json", ".txt", ".dat", ".xyz", ".gslib", ".dbf", ".zip", ".tar", ".tgz"},
]
_WITH_SIDECARS = {".shp", ".dbf", ".tab", ".mif", ".gml"}


def is_archive(name: str, data: bytes) -> bool:
    """Whether these are the contents of an archive of files."""
    return data[257:262] == b"ustar" or (data.startswith(ZIP) and not is_workbook(name, data))


class Archive:
    """An archive in memory."""

    def __init__(self, name: str, data: bytes) -> None:
        self._name = name
        self._packed: zipfile.ZipFile | tarfile.TarFile
        with files.reading(name, tarfile.TarError):
            if data.startswith(ZIP):
                self._packed = zipfile.ZipFile(io.BytesIO(data))
                sizes = {entry.filename: entry.file_size for entry in self._packed.infolist()}
            else:
                self._packed = tarfile.TarFile(fileobj=io.BytesIO(data))
                sizes = {entry.name: entry.size for entry in self._packed if entry.isfile()}
        self._sizes = {name: size for name, size in sizes.items() if not files.is_hidden(name)}

    def surveys(self) -> list[list[str]]:
        """List what may be a survey, in groups from the likeliest to the least likely."""
        paths = {member: _path(member) for member in self._sizes}
        layers = {p.with_suffix("") for p in paths.values() if _suffix(p) in (".shp", ".tab")}
        found = {}
        for member, path in paths.items():
            if _suffix(path) == ".gdbtable":
                found[str(path.parent)] = ".gdb"
            elif _suffix(path) not in (".dbf", ".dat") or path.with_suffix("") not in layers:
                found[member] = _suffix(path)
        ranked = ([name for name, suffix in found.items() if suffix in rank] for rank in _RANKS)
        return [group for group in ranked if group]

    @contextmanager
    def unpacked(self, survey: str) -> Iterator[Path]:
        """Put a survey, with the files that belong to it, in a temporary folder."""
        path, is_folder = _path(survey), survey not in self._sizes
        if is_folder:
            members = [m for m in self._sizes if _path(m).parent == path]
        elif _suffix(path) in _WITH_SIDECARS:
            members = [m for m in self._sizes if _path(m).with_suffix("") == path.with_suffix("")]
        else:
            members = [survey]
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
            folder = Path(temporary, f"{_plain(path.stem) or 'survey'}.gdb" if is_folder else "")
            self._check_room(members, temporary)
            with files.reading(survey, RuntimeError, tarfile.TarError):
                folder.mkdir(exist_ok=True)
                for member in members:
                    target = folder / _plain(_path(member).name)
                    with self._open(member) as packed, target.open("wb") as loose:
                        shutil.copyfileobj(packed, loose)
            yield folder if is_folder else folder / _plain(path.name)

    def _open(self, member: str) -> IO[bytes]:
        if isinstance(self._packed, zipfile.ZipFile):
            return self._packed.open(member)
        return self._packed.extractfile(member) or io.BytesIO()

    def _check_room(self, members: list[str], folder: str) -> None:
        size, free = sum(self._sizes[member] for member in members), shutil.disk_usage(folder).free
        if size > free:
            raise FileError(
                f'"{self._name}" unpacks to {size / 1e9:.3g} GB, but the temporary folder has '
                f"{free / 1e9:.3g} GB free. Unpack it on another disk, and read the file in it."
            )


def _path(member: str) -> PurePosixPath:
    return PurePosixPath(member.replace("\\", "/"))


def _suffix(path: PurePosixPath) -> str:
    return PurePosixPath(files.without_compression(path.name)).suffix.lower()


def _plain(name: str) -> str:
    """Return a file name that every system allows, and that cannot lead out of its folder."""
    return re.sub(r'[\x00-\x1f<>:"|?*]', "_", name)

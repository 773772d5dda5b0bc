"""GDAL's names for datasets: paths, members of archives, and parts of files."""

import gzip
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from geokrige.errors import FileError
from geokrige.geo import archives
from geokrige.geo.sources import PathLike

#: Comes between a file and one of its layers, as in QGIS.
LAYER = "|layername="

_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/"}
_GZIP = "/vsigzip/"
_UNPACKING = r"/vsi(?:zip|tar|gzip)/\{?|(?:zip|tar|gzip|file)(?:\+file)?://"
# What may stand before a file. A driver's name is longer than a Windows drive's.
_OPENING = re.compile(rf'{_UNPACKING}|vrt://|[A-Za-z]\w+:|\d+:|"', re.IGNORECASE)
_ELSEWHERE = re.compile(r"/vsi(?!zip/|tar/|gzip/)\w+[/?]|\b(?:https?|ftp|s3|gs|az|oss)://")
_FOLDER_FORMAT = re.compile(r"(.*?\.(?:gdb|zarr))/.*|(.*)/\w+\.adf", re.IGNORECASE)


class Name(NamedTuple):
    """A name around the file or folder that it rests on: `NETCDF:"`, `rain.nc` and `":total`."""

    before: str
    file: Path
    after: str

    def __str__(self) -> str:
        return f"{self.before}{self.file.as_posix()}{self.after}"


def split(name: PathLike, folder: Path = Path()) -> Name | None:
    """Find the file in a name, relative to a folder; None if no such file exists."""
    text, start = os.fspath(name), 0
    if is_elsewhere(text):
        return None
    while True:
        ends = [m.start() for m in re.finditer(r'[:"}!?|/\\]', text) if m.start() > start]
        for end in len(text), *reversed(ends):
            file, after = folder / os.path.expanduser(text[start:end]), text[end:]
            if after[:1] in ("/", "\\", "!"):
                found = _system(file.name) is not None and os.path.isfile(file)
            else:
                found = os.path.exists(file) and (start > 0 or after[:1] in ("", "|"))
            if found and end > start:
                return Name(text[:start], file, after)
        if not (opening := _OPENING.match(text, start)):
            return None
        start = opening.end()


def is_elsewhere(name: str) -> bool:
    """Whether a name is that of a dataset on a server or in memory."""
    return bool(_ELSEWHERE.search(name))


def _system(file: str) -> str | None:
    """The prefix by which GDAL looks into an archive of this name."""
    return next((system for end, system in _ARCHIVES.items() if file.lower().endswith(end)), None)


def for_gdal(name: PathLike) -> str:
    """A name that GDAL opens from any working directory."""
    if (found := split(name)) is None:
        return os.fspath(name)
    before, file, after = found._replace(file=Path(os.path.abspath(found.file)))
    if re.fullmatch(f"({_UNPACKING})?", before, re.IGNORECASE):
        if system := _system(file.name):
            member = after.replace("\\", "/").lstrip("}!/")
            before, after = system, f"/{member}" if member[:1] not in ("", "|") else member
        elif file.suffix.lower() == ".gz":
            before = _GZIP
        elif before.lower() == "file://":
            before = ""
    return str(Name(before, file, after))


def contents(name: str) -> list[str]:
    """The datasets in a folder, or at any depth in an archive, in order; none for anything else."""
    if (found := split(name)) is None:
        return []
    if not found.before and not found.after and found.file.is_dir():
        with _reading(found.file):
            members = [
                f"{entry.name}/hdr.adf" if os.path.exists(entry / "hdr.adf") else entry.name
                for entry in found.file.iterdir()
            ]
    elif found.before == _system(found.file.name):
        inner = f"{found.after}/".lstrip("/")
        with _reading(found.file), archives.Members(found.file) as packed:
            members = [m.removeprefix(inner) for m in packed.sizes if m.startswith(inner)]
    else:
        return []
    datasets = {_dataset(member) for member in members if not archives.is_hidden(member)}
    return [f"{name.rstrip('/')}/{member}" for member in sorted(datasets)]


def _dataset(member: str) -> str:
    """The dataset that a file is part of. A geodatabase and an ArcInfo grid are folders."""
    if (part := _FOLDER_FORMAT.fullmatch(member)) is None:
        return member
    return part[1] or f"{part[2]}/hdr.adf"


def read_bytes(name: str) -> bytes:
    """The contents of a file, which may be in an archive."""
    found = split(name) or Name("", Path(name), "")
    with _reading(found.file):
        if found.before in _ARCHIVES.values():
            with archives.Members(found.file) as packed:
                return packed.read(found.after.lstrip("/"))
        data = found.file.read_bytes()
        return gzip.decompress(data) if found.before == _GZIP else data


def suffix(name: str) -> str:
    """The suffix that tells a dataset's format, in lower case."""
    return Path(name.lower().removesuffix(".gz")).suffix


def stem(name: str) -> str:
    """What people call a dataset: its file's name without the folder and suffix."""
    return Path(re.sub(r"(?i)/hdr\.adf$|\.gz$", "", name)).stem


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except archives.DAMAGE as error:
        raise FileError(f"{file} cannot be read: {error}. Check that it is complete.") from None

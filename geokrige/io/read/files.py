"""From a path to its bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from geokrige.errors import (
    FileError,
    GeokrigeError,
    InputError,
    InputTypeError,
    MissingFileError,
    suggestion,
)
from geokrige.io.read.notes import Notes

_UNPACKERS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh9": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_MARKS = {  # the mark of UTF-32 begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ESCAPED = re.compile("[\udc80-\udcff]")  # a byte that is not valid UTF-8


def existing(path: object) -> Path:
    """Return `path` as a Path, if there is something at it."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be the path of a file, not a {type(path).__name__}.")
    path = Path(os.path.expanduser(path))
    if os.path.exists(path):
        return path
    try:
        siblings = [name for name in os.listdir(path.parent) if name[:1] == path.name[:1]]
    except (OSError, ValueError):
        siblings = []
    hint = suggestion(path.name, siblings)
    hint = hint if hint.startswith("Did") else "Check its name and folder."
    raise MissingFileError(f'"{path}" does not exist. {hint}')


@contextmanager
def reading(name: str, *failures: type[Exception]) -> Iterator[None]:
    """Turn the ways in which a library fails on a damaged file into a FileError."""
    damaged = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
    try:
        yield
    except GeokrigeError:
        raise
    except damaged + failures as error:
        # GDAL names its own copy of the file in memory, and advises on its drivers.
        reason = re.sub(r"'?/vsimem/\w+'? ?|; It might help.*", "", str(error)).rstrip(".")
        raise FileError(
            f'"{name}" cannot be read: {reason}. Check that it is complete and '
            "not locked by another program, or save it again."
        ) from error


def unpacked(path: Path) -> tuple[str, bytes]:
    """Return a file's name and contents, with any gzip, bzip2 or xz compression undone."""
    with reading(path.name, ValueError):
        data = path.read_bytes()
        for magic, unpack in _UNPACKERS.items():
            if data.startswith(magic):
                return re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name), unpack(data)
    return path.name, data


def members(name: str, data: bytes) -> list[str]:
    """List the files in a zip archive, without the hidden ones that macOS adds."""
    with reading(name), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return [m for m in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", m)]


def member(data: bytes, name: str) -> bytes:
    """Return the contents of one file in a zip archive."""
    with reading(name, RuntimeError), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return archive.read(name)


def named_layer(layer: str | int, names: Sequence[str]) -> str:
    """Return the one of `names` that `layer` gives by name or by position."""
    for fold in (str, lambda name: str(name).strip().lower()):
        for name in names:
            if isinstance(layer, str) and fold(name) == fold(layer):
                return name
    if isinstance(layer, int) and 0 <= layer < len(names):
        return names[layer]
    raise InputError(f"layer={layer!r} is not in the file. {suggestion(layer, names)}")


def first_layer(names: Sequence[str], noun: str, notes: Notes) -> str:
    """Return the first of the layers that could be meant, and name the others."""
    if len(names) > 1:
        others = ", ".join(f'"{name}"' for name in names[1:])
        notes.about_file(f'Read the {noun} "{names[0]}" and not {others}. Choose one with layer=.')
    return names[0]


def decode(name: str, data: bytes, encoding: str | None, notes: Notes) -> str:
    """Return the text of a file, with Unix line ends."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    declared = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if declared:
            raise InputError(
                f'"{name}" is not valid {declared} at line {line}. Give its true encoding=, '
                "or save it again as UTF-8."
            ) from error
        text = _western(data, error.start, line, notes)
    text = text.replace("\ufeff", "").replace("\x00", "").rstrip("\x1a")
    if re.search("[\x01-\x08]", text[:2000]):
        raise FileError(
            f'"{name}" is neither text nor a known format. Save it as CSV, Excel or GeoPackage.'
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and Latin letters leave every other byte of UTF-16 zero."""
    even, odd = data[:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _western(data: bytes, position: int, line: int, notes: Notes) -> str:
    nearby = data[max(0, position - 12) : position + 12].decode("cp1252", errors="replace")
    word = max(re.split(r"[,;\t\r\n]", nearby), key=lambda part: not part.isascii())
    notes.about_file(
        f'The file is not UTF-8, and was read as Windows-1252: line {line} has "{word}". '
        'If such letters are wrong, give the code page, such as encoding="cp1250".'
    )
    # A UTF-8 file with a few bytes pasted in from another keeps the letters that it has right.
    mixed = data.decode("utf-8", errors="surrogateescape")
    if len(data) - len(mixed) >= len(_ESCAPED.findall(mixed)):
        return _ESCAPED.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), mixed)
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:  # five bytes are not defined in it
        return data.decode("latin-1")


def read_text(path: object) -> str:
    """Return the text of a small settings file, however it is encoded."""
    return decode(*unpacked(existing(path)), None, Notes())

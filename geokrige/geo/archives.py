"""The members of zip and tar archives."""

import io
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Self

ZIP = b"PK\x03\x04"
#: What a damaged archive raises.
DAMAGE = (OSError, EOFError, KeyError, zlib.error, zipfile.BadZipFile, tarfile.TarError)


def is_hidden(member: str) -> bool:
    """Whether a member is a folder, or a file that macOS or Excel adds."""
    return re.search(r"(^|/)(\.(?!\.?/)|__MACOSX|~\$)|/$", member) is not None


class Members:
    """An archive on disk or in memory. Its members' names have "/" between folders."""

    def __init__(self, source: Path | bytes) -> None:
        self._openers: dict[str, Callable[[], IO[bytes] | None]] = {}
        #: The size of each member that is not hidden, once it is unpacked.
        self.sizes: dict[str, int] = {}
        with ExitStack() as stack:
            file = io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")
            if stack.enter_context(file).read(2) == ZIP[:2]:
                zipped = stack.enter_context(zipfile.ZipFile(file))
                for entry in zipped.infolist():
                    self._add(entry.filename, entry.file_size, partial(zipped.open, entry))
            else:
                file.seek(0)
                tarred = stack.enter_context(tarfile.open(fileobj=file))
                for part in filter(tarfile.TarInfo.isfile, tarred):
                    self._add(part.name, part.size, partial(tarred.extractfile, part))
            self._open = stack.pop_all()

    def _add(self, name: str, size: int, opener: Callable[[], IO[bytes] | None]) -> None:
        if not is_hidden(name := name.replace("\\", "/").removeprefix("./")):
            self.sizes[name], self._openers[name] = size, opener

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._open.close()

    def open(self, member: str) -> IO[bytes]:
        return self._openers[member]() or io.BytesIO()

    def read(self, member: str) -> bytes:
        with self.open(member) as stream:
            return stream.read()

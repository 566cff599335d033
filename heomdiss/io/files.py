"""Reading text as people save it, and writing so that a failure leaves the earlier file whole."""

import codecs
import io
import os
import re
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, StorageError
from ..resources import format_bytes

PathLike = str | os.PathLike[str]
MAX_TABLE_BYTES = 100_000_000
_MARKS = {  # UTF-32 first: its little-endian mark starts like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def require_file(path: PathLike, limit: float = float("inf")) -> Path:
    path = Path(path)
    if not os.path.isfile(path):
        raise InputError(
            f"{path} {'is not a regular file' if os.path.exists(path) else 'does not exist'}: check the path."
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: check its permissions.")
    if (size := path.stat().st_size) > limit:
        raise InputError(
            f"{path} is too large, {format_bytes(size)}: the limit for such a file is {format_bytes(limit)}."
        )
    return path


def read_text(path: PathLike, limit: int) -> tuple[str, bool]:
    """The text, with plain line ends, and whether its encoding had to be guessed."""
    data = require_file(path, limit).read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:1000]:
        encoding = "utf-16-le" if data[1:1000:2].count(0) > data[:1000:2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = data.decode("cp1252", "replace"), True
    if "\0" in text or data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file: save it as text or CSV.")
    return re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a"), guessed


def require_writable(folder: PathLike) -> None:
    """Make the folder and try it, before there is anything to lose."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"\0")
    except OSError as error:
        raise InputError(f"the folder {folder} cannot be written ({error.strerror}): choose another.") from None


class _PatientFile(io.FileIO):
    """Keeps a write error for later, since HDF5 cannot close a file cleanly after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        left = view
        while left and self.failure is None:
            try:
                left = left[super().write(left) :]
            except OSError as error:
                self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def atomic(path: PathLike) -> Iterator[io.FileIO]:
    """A binary file that replaces `path` once it is complete and on disk."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with _PatientFile(partial, "x+") as file:
            yield file
            if file.failure is not None:
                raise file.failure
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise StorageError(
            f"{path} could not be written ({error.strerror or error}); any earlier file is whole."
        ) from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def file_name(name: str) -> str:
    """A name as a safe part of a path."""
    safe = re.sub(r"[^\w.=+-]+", "_", name).strip("_.") or "unnamed"
    return safe if len(safe) <= 80 else f"{safe[:70]}-{zlib.crc32(name.encode()):08x}"

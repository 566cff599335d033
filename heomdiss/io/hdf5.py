"""What result and checkpoint files share: a named, versioned HDF5 file of plain arrays and JSON."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from ..version import __version__
from .files import PathLike, atomic, require_file

FORMAT_VERSION = 3


@contextmanager
def writing(path: PathLike, kind: str) -> Iterator[Any]:
    import h5py

    with atomic(path) as raw, h5py.File(raw, "w") as file:
        file.attrs.update(format=f"heomdiss {kind}", format_version=FORMAT_VERSION, heomdiss_version=__version__)
        yield file


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[Any]:
    import h5py

    try:
        # Through a file object, HDF5 neither locks the file nor minds who else has it open.
        with open(require_file(path), "rb") as raw, h5py.File(raw, "r") as file:
            if file.attrs.get("format") != f"heomdiss {kind}":
                raise InputError(f"{path} is not a heomdiss {kind}: check the path.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}, which is too new: upgrade heomdiss.")
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or no {kind} file ({error}): restore it, or delete it and run again."
        ) from None


def put_array(group: Any, name: str, values: Any) -> None:
    """With a checksum, so that damage is found on reading."""
    values = np.asarray(values)
    group.create_dataset(name, data=values, fletcher32=bool(values.ndim and values.size))


def put_json(group: Any, name: str, value: Any) -> None:
    text = json.dumps(value, default=lambda item: np.asarray(item).tolist())
    put_array(group, name, np.array([text.encode()]))


def get_json(group: Any, name: str) -> Any:
    return json.loads(group[name][0])

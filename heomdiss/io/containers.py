"""Tables in NumPy's, MATLAB's and Excel's files. Sizes are checked before anything is unpacked."""

import math
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .. import validate
from ..errors import InputError
from .files import MAX_TABLE_BYTES, require_file
from .table import MAX_CELLS, require_size


@contextmanager
def _reading(path: Path, what: str, fix: str) -> Iterator[None]:
    require_file(path, MAX_TABLE_BYTES)
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"{path} is not {what} ({error}): {fix}.") from None


def _require_small_contents(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if (size := sum(item.file_size for item in archive.infolist())) > MAX_TABLE_BYTES:
            raise InputError(
                f"{path} is too large: it unpacks to {size:,} bytes, and the limit is {MAX_TABLE_BYTES:,}."
            )


def _require_shape(path: Path, shape: Sequence[int]) -> None:
    require_size(path, max(shape, default=1), cells=math.prod(shape))


def _chosen(path: Path, key: str, given: Any, names: list[str]) -> list[str]:
    if given is None and len(names) != 1:
        raise InputError(f"{path} holds {len(names)} tables, {names[:24]}: set {key} to the one that you mean.")
    wanted = names if given is None else given if isinstance(given, list | tuple) and given else [given]
    return [validate.choice(f"{key} of {path}", name, names) for name in wanted]


def _rows(path: Path, arrays: list[Any]) -> list[list[Any]]:
    """One matrix, or vectors as its columns."""
    arrays = [array.toarray() if scipy.sparse.issparse(array) else array for array in arrays]
    for array in arrays:
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "iufc" or array.ndim > 2 or not array.size:
            raise InputError(f"{path} does not hold one table of numbers: save a two-dimensional array.")
        _require_shape(path, array.shape)
    if len(arrays) > 1 and {size for array in arrays for size in (array.size, max(array.shape))} != {arrays[0].size}:
        raise InputError(f"{path}: the variables have shapes {[a.shape for a in arrays]}; name vectors of one length.")
    table = np.atleast_2d(arrays[0]) if len(arrays) == 1 else np.column_stack([array.ravel() for array in arrays])
    return (table + 0.0).tolist()


def from_npy(path: Path) -> list[list[Any]]:
    with _reading(path, "a .npy array of numbers", "save it with numpy.save"):
        return _rows(path, [np.load(path, mmap_mode="r", allow_pickle=False)])


def from_npz(path: Path, variable: Any) -> list[list[Any]]:
    with _reading(path, "a .npz archive of numbers", "save it with numpy.savez"):
        _require_small_contents(path)
        with np.load(path, allow_pickle=False) as archive:
            return _rows(path, [archive[name] for name in _chosen(path, "variable", variable, archive.files)])


def from_matlab(path: Path, variable: Any) -> list[list[Any]]:
    with _reading(path, "a MATLAB file up to version 7", "save it with -v7"):
        listed = scipy.io.whosmat(path)
        shapes = {name: shape for name, shape, kind in listed if kind not in ("char", "cell", "struct", "object")}
        names = _chosen(path, "variable", variable, list(shapes))
        for name in names:
            _require_shape(path, shapes[name])
        variables = scipy.io.loadmat(path, variable_names=names)
        return _rows(path, [variables[name] for name in names])


def from_excel(path: Path, sheet: Any, area: Any) -> tuple[int, list[list[Any]]]:
    """The number of the first row, and the cells."""
    from openpyxl.utils.cell import range_boundaries

    try:
        left, top, right, bottom = (None,) * 4 if area is None else range_boundaries(area)
    except (ValueError, TypeError):
        raise validate.bad("range", area, 'give cells such as "B2:H8"') from None
    bounds = {"min_col": left, "min_row": top, "max_col": right, "max_row": bottom}
    with _reading(path, "an Excel workbook", "save it as .xlsx"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles
        _require_small_contents(path)
        values, formulas = (_sheet(path, sheet, bounds, computed) for computed in (True, False))
    # A formula that no spreadsheet has computed must not pass for an empty cell.
    return top or 1, [
        [formula if value is None else value for value, formula in zip(*pair, strict=True)]
        for pair in zip(values, formulas, strict=True)
    ]


def _sheet(path: Path, sheet: Any, bounds: dict[str, Any], computed: bool) -> list[tuple[Any, ...]]:
    import openpyxl

    with closing(openpyxl.load_workbook(path, read_only=True, data_only=computed)) as book:
        for page in book.worksheets:
            page.reset_dimensions()  # the stated ones are often wrong
        filled = [
            page.title for page in book.worksheets if sheet is not None or next(page.iter_rows(), None) is not None
        ]
        rows, cells = [], 0
        for row in book[_chosen(path, "sheet", sheet, filled)[0]].iter_rows(**bounds, values_only=True):
            rows.append(row)
            if (cells := cells + len(row)) > MAX_CELLS or len(rows) % 1000 == 1:
                require_size(path, len(rows), cells=cells)
        return rows

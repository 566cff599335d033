"""Hamiltonians from files."""

import math
from typing import Any

import numpy as np

from .. import validate
from ..errors import InputError
from .cells import Row, read_rows, require_numbers
from .files import PathLike


def read_hamiltonian(path: PathLike, *, layout: str | None = None) -> np.ndarray:
    """A Hermitian matrix, in the file's own unit, from text, CSV, JSON or .npy.

    The file holds the full matrix or one triangle, with the other zero or left out. If a triangle is packed into one
    list, `layout` says which: "upper" or "lower", row by row.
    """
    if layout is not None:
        validate.choice("layout", layout, ("upper", "lower"))
    rows = _data_rows(read_rows(path))
    values = [require_numbers(path, row, row.values) for row in rows]
    if len({len(row) for row in values}) > 1:
        _require_equal_labels(path, rows)
    matrix = _matrix(path, rows, _without_counters(path, values), layout)
    if not (np.triu(matrix, 1).any() and np.tril(matrix, -1).any()):
        matrix = matrix + (matrix - np.diag(matrix.diagonal())).conj().T
    return validate.hermitian(f"the Hamiltonian in {path}", matrix).copy()


def _data_rows(rows: list[Row]) -> list[Row]:
    """Without titles and headers, which come first and are text, or have a label where the data have none."""
    rows = [row for row in rows if row.values or any(map(str.isdigit, map(str, row.cells)))]
    while not rows[-1].values and not any(char.isdigit() for char in str(rows[-1].cells[0])[:2]):
        rows.pop()

    def labelled(row: Row) -> bool:
        return any(row.cells[: row.label_count])

    def is_title(row: Row, below: list[Row]) -> bool:
        words = [cell for cell in row.values if isinstance(cell, str) and cell[:1].isalpha()]
        # Several numbers after a word are more likely a row with a typo, unless they number the columns.
        could_head = (
            (len(row.values) == 1 and len(row.cells) != len(below[0].cells))
            or any(isinstance(cell, str) for cell in row.values)
            or _counts_up(row.values)
        )
        if not row.values or (labelled(row) and (words or (could_head and not labelled(rows[-1])))):
            return True
        lengths = {len(other.values) for other in below}
        return len(below) > 1 and len(lengths) == 1 and len(row.values) == 1 and lengths == {len(below)}

    while len(rows) > 1 and is_title(rows[0], rows[1:]):
        rows.pop(0)
    return rows


def _require_equal_labels(path: PathLike, rows: list[Row]) -> None:
    """A mistyped first number looks like one more label, and could turn the matrix into a triangle."""
    labels = [[cell for cell in row.cells[: row.label_count] if cell] for row in rows]
    usual = min(map(len, labels[1:] if _counts_up(rows[0].values) else labels))
    for row, words in zip(rows, labels, strict=True):
        require_numbers(path, row, words[usual:])


def _counts_up(values: list[Any]) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and all(value == values[0] + i for i, value in enumerate(values))


def _without_counters(path: PathLike, values: list[list[complex]]) -> list[list[complex]]:
    """Without a first row or a first column that only numbers the states."""
    lengths = [len(row) for row in values]
    if (
        len(values) > 3
        and set(lengths) == {len(values)}
        and _counts_up(values[0][1:])
        and _counts_up([row[0] for row in values[1:]])
    ):
        raise InputError(
            f"{path}: the first row and column count 1, 2, 3, …, so they may be labels: remove them, or use words."
        )
    if lengths[0] == len(values) - 1 and _counts_up(values[0]):
        values = values[1:]
    lengths, size = [len(row) - 1 for row in values], len(values)
    shapes = [size] * size, list(range(1, size + 1)), list(range(size, 0, -1))
    return [row[1:] for row in values] if lengths in shapes and _counts_up([row[0] for row in values]) else values


def _matrix(path: PathLike, rows: list[Row], values: list[list[complex]], layout: str | None) -> np.ndarray:
    lengths, size = [len(row) for row in values], len(values)
    flat = np.array([value for row in values for value in row])
    if set(lengths) == {size} and (layout is None or not _is_triangular(len(flat))):
        return flat.reshape(size, size)
    for name, shape in (("lower", range(1, size + 1)), ("upper", range(size, 0, -1))):
        if lengths == list(shape) and layout is None:
            return _unpacked(flat, name)
    is_list = size == 1 or set(lengths) == {1}
    if _is_triangular(len(flat)) and (layout or (is_list and len(flat) == 3)):
        return _unpacked(flat, layout or "upper")
    if _is_triangular(len(flat)) and is_list:
        raise InputError(
            f"{path} is a packed triangle of {len(flat)} numbers, which is ambiguous: set layout to 'upper' or 'lower'."
        )
    usual = max(set(lengths), key=lambda length: (lengths.count(length), length == size))
    odd = next((index for index, length in enumerate(lengths) if length != usual), 0)
    raise InputError(
        f"{path}, line {rows[odd - size].line}: this row has {lengths[odd]} numbers, but there are {size} rows; "
        "give a square matrix or one of its triangles."
    )


def _side(count: int) -> int:
    return (math.isqrt(8 * count + 1) - 1) // 2


def _is_triangular(count: int) -> bool:
    return _side(count) * (_side(count) + 1) == 2 * count


def _unpacked(flat: np.ndarray, layout: str) -> np.ndarray:
    size = _side(len(flat))
    matrix = np.zeros((size, size), flat.dtype)
    matrix[np.triu_indices(size) if layout == "upper" else np.tril_indices(size)] = flat
    return matrix

"""The rows of a file as a matrix: whole or one triangle, with or without labels."""

import math
from typing import Any

import numpy as np

from .. import validate
from ..errors import InputError, warn
from .files import PathLike
from .table import Row, require_numbers

LEAST_LABEL = 100  # consecutive whole numbers from here on are pigments' numbers, and no couplings


def as_matrix(path: PathLike, rows: list[Row], layout: str | None) -> np.ndarray:
    values = [require_numbers(path, row, row.values) for row in rows]
    if len({len(row) for row in values}) > 1:
        _require_equal_labels(path, rows)
    values = values if layout == "matrix" else _without_counters(path, values)
    return completed(path, _matrix(path, rows, values, None if layout == "matrix" else layout))


def completed(path: PathLike, matrix: np.ndarray) -> np.ndarray:
    """A triangle gets its other half."""
    if not (np.triu(matrix, 1).any() and np.tril(matrix, -1).any()):
        matrix = matrix + (matrix - np.diag(matrix.diagonal())).conj().T
    return validate.hermitian(f"the Hamiltonian in {path}", matrix).copy()


def as_labelled(path: PathLike, rows: list[Row], layout: str | None) -> tuple[np.ndarray, list[str], bool] | None:
    """A table whose rows repeat the labels of its columns, so that each cell has its place even among empty ones.

    Returns the matrix, the labels and whether they are numbers; None if the file is no such table.
    """
    for start, head in enumerate(rows[:20]):
        body = rows[start + 1 :]
        labels = [row.cells[0] for row in body]
        if len(body) > 1 and head.cells[-len(body) :] == labels and len(head.cells) <= len(body) + 1:
            break
    else:
        return None
    numeric = not any(isinstance(label, str) for label in labels)
    if len(set(labels)) < len(labels) or (numeric and layout != "labelled" and not _are_labels(path, head, labels)):
        return None
    size = len(labels)
    grid = [[*row.cells[1:], *[""] * (size + 1 - len(row.cells))] for row in body]
    blank = np.array([[cell in ("", "-", "—") for cell in row[:size]] for row in grid])
    upper, lower, diagonal = blank[np.triu_indices(size, 1)], blank[np.tril_indices(size, -1)], blank.diagonal()
    is_whole = not (upper.any() or lower.any())
    is_triangle = (upper.all() and not lower.any()) or (lower.all() and not upper.any())
    if not (is_whole or is_triangle) or diagonal.any() != diagonal.all() or {len(row) for row in grid} != {size}:
        return None
    filled = ([0.0 if gap else cell for cell, gap in zip(*pair, strict=True)] for pair in zip(grid, blank, strict=True))
    matrix = np.array([require_numbers(path, *pair) for pair in zip(body, filled, strict=True)])
    return completed(path, matrix), [label_text(label) for label in labels], numeric


def label_text(label: Any) -> str:
    return label if isinstance(label, str) else f"{label:.12g}"


def _are_labels(path: PathLike, head: Row, labels: list[Any]) -> bool:
    """A symmetric matrix also repeats its first row in its first column."""
    if not all(isinstance(label, float) and label.is_integer() and label >= 0 for label in labels):
        return False
    if len(head.cells) == len(labels) or isinstance(head.cells[0], str):
        return True
    steps = np.diff(labels)
    if head.cells[0] != 0 or (steps <= 0).any() or _counts_up(labels):
        return False
    if labels[0] >= LEAST_LABEL and (steps == 1).all():
        return True
    if labels[0] >= LEAST_LABEL or (len(labels) > 2 and (steps == 1).all()):
        warn(f"{path}: the first row and column were read as couplings. If they number the states, set layout to "
             "'labelled'; 'matrix' confirms this reading.")  # fmt: skip
    return False


def data_rows(rows: list[Row]) -> list[Row]:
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
            f"{path}: the first row and column count 1, 2, 3, …, so they may be labels or couplings: "
            "set layout to 'labelled' or 'matrix'."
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
            f"{path} is a packed triangle of {len(flat)} numbers, which is ambiguous: "
            "set layout to 'upper' or 'lower', or to 'energies' if they are site energies."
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

"""Hamiltonians from files. Of the readings that a file supports, the only one is taken, or the user is asked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import validate
from ..errors import InputError, warn
from ..model import MAX_STATES
from .cells import read_table
from .files import PathLike
from .matrices import as_labelled, as_matrix, data_rows, label_text
from .table import Row, Table, require_numbers

LAYOUTS = ("matrix", "labelled", "upper", "lower", "couplings", "energies")


@dataclass(frozen=True)
class Reading:
    """`labels` serve to match two files. If `named`, they also name the states."""

    matrix: np.ndarray
    header: dict[int, str]
    labels: list[str] | None = None
    named: bool = False
    listed: bool = False  # as i j V, where an uncoupled state may be missing


def read_hamiltonian(
    path: PathLike,
    *,
    layout: str | None = None,
    site_energies: PathLike | None = None,
    sheet: str | None = None,
    range: str | None = None,
    variable: str | None = None,
) -> np.ndarray:
    """A Hermitian matrix, in the file's own unit.

    The file holds the full matrix, one triangle, a list of `i j V` or a list of site energies. Where that is in doubt,
    `layout` chooses: "matrix", "labelled" (its first row and column name the states), "upper" or "lower" (a triangle
    packed row by row), "couplings" or "energies". `site_energies` is a second file, with the diagonal. `sheet` and
    `range` pick cells of a workbook, and `variable` a matrix of a .mat or .npz file.
    """
    reading = interpret(read_table(path, sheet, range, variable), layout)
    if site_energies is not None:
        reading = combined(reading, interpret(read_table(site_energies), "energies"))
    return reading.matrix


def interpret(table: Table, layout: str | None) -> Reading:
    path = table.path
    if layout is not None:
        validate.choice("layout", layout, LAYOUTS)
    if layout in (None, "labelled") and (labelled := as_labelled(path, table.rows, layout)):
        return Reading(labelled[0], table.header(table.rows[-len(labelled[1])]), labelled[1], named=labelled[2])
    if layout == "labelled":
        raise InputError(f"{path}: the first row and the first column do not hold the same labels; check layout.")
    if layout == "couplings" or (layout is None and _is_named_list(table.rows)):
        return _couplings(table, [row for row in table.rows if row.values])
    rows = data_rows(table.rows)
    if layout == "energies" or (layout is None and _are_named_energies(rows)):
        return _energies(table, rows)
    is_list = layout is None and all(_is_numbered_pair(row) for row in rows)
    if is_list and len(rows) == 1 and sorted(rows[0].cells[:2], key=str) == [1, 2]:
        warn(f"{path} was read as the coupling of states 1 and 2. Set layout to 'couplings' to confirm it, or to "
             "'upper' if it is a dimer's triangle.")  # fmt: skip
        return _couplings(table, rows)
    try:
        matrix = as_matrix(path, rows, layout)
    except InputError:
        if is_list and len(rows) > 1 and _distinct_pairs(rows):
            return _couplings(table, rows)
        raise
    if layout is None and len(matrix) == 2 and sum(len(row.values) for row in rows) == 3 and len(rows) != 2:
        _require_triangle(path, matrix)
    labels = [row.label for row in rows]
    return Reading(matrix, table.header(rows[0]), labels if all(labels) and len(labels) == len(matrix) else None)


def _require_triangle(path: PathLike, matrix: np.ndarray) -> None:
    """Three numbers in a list are a dimer's triangle, unless they look like three transitions."""
    choice = "set layout to 'upper' for a dimer's triangle, or to 'energies' for three site energies"
    if matrix.real.min() > 0.5 * matrix.real.max():
        raise InputError(f"{path} holds three numbers of one size, which is ambiguous: {choice}.")
    warn(f"{path} was read as a dimer's triangle: {choice}.")


def _are_named_energies(rows: list[Row]) -> bool:
    return len(rows) > 1 and all(row.label and len(row.values) == 1 for row in rows)


def _energies(table: Table, rows: list[Row]) -> Reading:
    path, header = table.path, table.header(rows[0])
    values = [require_numbers(path, row, row.values) for row in rows]
    widths = {len(row) for row in values}
    labels: list[str] | None = None
    if len(rows) == 1:
        energies = values[0]
    elif widths == {1} or (widths == {2} and all(_is_index(row[0]) for row in values)):
        energies = [row[-1] for row in values]
        labels = [f"{row.label} {label_text(row.values[0])}".strip() if widths == {2} else row.label for row in rows]
        labels = labels if all(labels) and len(set(labels)) == len(labels) else None
    else:
        raise InputError(
            f"{path} has rows of {sorted(widths)} numbers: give one energy for each site, after any label."
        )
    validate.integer(f"the number of states in {path}", len(energies), 1, MAX_STATES)
    return Reading(np.diag(validate.vector(f"the energies in {path}", energies)), header, labels, named=bool(labels))


def _is_index(cell: Any) -> bool:
    return isinstance(cell, float) and cell.is_integer() and cell >= 0


def _is_numbered_pair(row: Row) -> bool:
    return len(row.cells) == 3 and _is_index(row.cells[0]) and _is_index(row.cells[1])


def _distinct_pairs(rows: list[Row]) -> bool:
    """A mistyped 3×3 matrix of whole numbers is no list: in that, the numbers are those of a few states."""
    states = sorted({complex(cell).real for row in rows for cell in row.cells[:2]})
    return len(rows) != 3 or states[-1] - states[0] < 6


def _is_named_list(rows: list[Row]) -> bool:
    """Rows of two names and a number, where some name stands in both columns or twice in one."""
    data = [row for row in rows if row.values]
    if not all(len(row.cells) == 3 and row.label_count == 2 and all(row.cells[:2]) for row in data):
        return False
    firsts, seconds = ({row.cells[column] for row in data} for column in (0, 1))
    return len(data) == 1 or bool(firsts & seconds)


def _couplings(table: Table, rows: list[Row]) -> Reading:
    path, elements = table.path, dict[tuple[Any, Any], complex]()
    for row in rows:
        if not (_is_numbered_pair(row) or (len(row.cells) == 3 and row.label_count == 2)):
            raise InputError(f"{path}, line {row.line}: give two states and their coupling, as in '1 2 -87.7'.")
        first, second, value = *row.cells[:2], require_numbers(path, row, row.cells[2:])[0]
        for pair, entry in (((first, second), value), ((second, first), value.conjugate())):
            if elements.setdefault(pair, entry) != entry:
                raise InputError(f"{path}, line {row.line}: this pair already has {elements[pair]}; give it once.")
    states = list(dict.fromkeys(first for first, _ in elements))
    counted = all(map(_is_index, states)) and min(states) <= 1
    if all(map(_is_index, states)):
        validate.integer(f"the highest state in {path}", int(max(states)) * counted, 0, MAX_STATES)
        states = list(range(int(min(states)), int(max(states)) + 1)) if counted else sorted(states)
    validate.integer(f"the number of states in {path}", len(states), 1, MAX_STATES)
    index, matrix = {state: number for number, state in enumerate(states)}, np.zeros((len(states),) * 2, complex)
    for (first, second), value in elements.items():
        matrix[index[first], index[second]] = value
    matrix = validate.hermitian(f"the Hamiltonian in {path}", matrix).copy()
    return Reading(matrix, table.header(rows[0]), list(map(label_text, states)), named=not counted, listed=True)


def combined(couplings: Reading, energies: Reading) -> Reading:
    """Couplings with the site energies on their diagonal. Labels that both files have decide the order."""
    size, ours, theirs = len(energies.matrix), couplings.labels, energies.labels
    if couplings.matrix.diagonal().any():
        raise InputError("the Hamiltonian has a diagonal, and site_energies gives another: remove one of them.")
    count = len(couplings.matrix)
    if ours and theirs and set(ours) <= set(theirs) and (couplings.listed or count == size):
        places = [theirs.index(label) for label in ours]
    elif ours and theirs and (set(ours) & set(theirs) or (couplings.listed and couplings.named)):
        raise InputError(f"the couplings are of {ours[:24]}, but site_energies has {theirs[:24]}: use the same names.")
    elif couplings.listed and couplings.named and not all(label.isdigit() for label in ours or ()):
        raise InputError("the couplings know their states by name: give the site energies those names too.")
    elif couplings.listed and ours and ours[-1].isdigit() and ours[0] != "0" and int(ours[-1]) <= size:
        places = [int(label) - 1 for label in ours]
    elif count == size or (couplings.listed and not couplings.named and count < size):
        places = list(range(count))
    else:
        raise InputError(f"the couplings are of {count} states, but site_energies has {size}: give one for each.")
    matrix = energies.matrix.astype(couplings.matrix.dtype)
    matrix[np.ix_(places, places)] += couplings.matrix
    if theirs or count < size:
        return Reading(matrix, {}, theirs, named=energies.named)
    return Reading(matrix, {}, ours, named=couplings.named)

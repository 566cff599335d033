"""Spectral densities and lists of modes from files."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import validate
from ..baths.analytic import Modes
from ..baths.sampled import CONVENTIONS, Tabulated, convention_name
from ..errors import InputError, warn
from ..units import energy_factor
from .cells import Row, read_rows, require_numbers
from .files import PathLike

_FREQUENCY = re.compile(r"freq|omega|wavenumber|[wω]\b", re.IGNORECASE)
# S from the second column x and the frequency, both in the file's unit.
MODE_CONVENTIONS = {
    "huang_rhys": lambda x, omega: x,
    "reorganization": lambda x, omega: x / omega,
    "g": lambda x, omega: (x / omega) ** 2,
    "c": lambda x, omega: x**2 / (2 * omega**3),
}


def read_density(
    path: PathLike, *, convention: str, unit: str, model_unit: str, columns: Sequence[int] | None = None
) -> Tabulated:
    """A table of frequency and value, converted from the file's `unit` to `model_unit`.

    `convention` says what the values are: "J", "piJ", "J/w" or "J/w^2". `columns` counts the numeric columns from 0.
    """
    factor, convention = energy_factor("unit", unit, model_unit), convention_name(convention)
    omega, values = _read_columns(path, columns)
    try:
        return Tabulated(omega * factor, values * factor ** CONVENTIONS[convention][1], convention)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_modes(
    path: PathLike, *, convention: str, unit: str, model_unit: str, width: Any, columns: Sequence[int] | None = None
) -> Modes:
    """A list of modes, converted from the file's `unit` to `model_unit`, in which `width` is given.

    `convention` says what follows each frequency: "huang_rhys" (S), "reorganization" (Sω), "g" (ω√S) or "c" (√(2Sω³)).
    """
    factor = energy_factor("unit", unit, model_unit)
    to_huang_rhys = MODE_CONVENTIONS[validate.choice("convention", convention, MODE_CONVENTIONS)]
    omega, values = _read_columns(path, columns)
    try:
        validate.positive("the lowest frequency", omega.min())
        return Modes(omega * factor, to_huang_rhys(values, omega), width)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_columns(path: PathLike, columns: Sequence[int] | None) -> np.ndarray:
    chosen = (0, 1) if columns is None else tuple(columns) if np.iterable(columns) else ()
    if len(chosen) != 2 or chosen[0] == chosen[1] or not all(validate.is_integer(c) and c >= 0 for c in chosen):
        raise validate.bad("columns", columns, "give two different columns: the frequency's, then the value's")
    lines = read_rows(path)
    rows, labels = _data_rows(lines)
    if columns is None and (first := lines.index(rows[0])):
        _require_frequency_first(path, lines[first - 1], labels)
    widths = Counter(len(row.cells) - labels for row in rows)
    width = widths.most_common(1)[0][0]
    for row in rows:
        found = len(row.cells) - labels
        # A row with a cell more or less has probably slipped, unless only notes follow the columns that are used.
        if found <= max(chosen) or (
            found != width and not _ends_in_notes(row, labels + min(found, width), found > width)
        ):
            raise InputError(
                f"{path}, line {row.line}: this row has {found} columns; give {max(width, max(chosen) + 1)}."
            )
    table = np.array([require_numbers(path, row, [row.cells[labels + index] for index in chosen]) for row in rows]).T
    if np.iscomplexobj(table):
        raise InputError(f"{path} holds complex numbers: give real ones.")
    if columns is None and sum(not isinstance(cell, str) for cell in rows[0].cells) > 2:
        if table[0, 0] in (0, 1) and (np.diff(table[0]) == 1).all():
            raise InputError(f"{path}: the first column may be frequencies or may only count the rows: set columns.")
        warn(f"{path} has {width} columns, of which the first two were used; set columns to choose.")
    return table


def _ends_in_notes(row: Row, start: int, longer: bool) -> bool:
    return all(isinstance(cell, str) for cell in row.cells[start:]) if longer else False


def _data_rows(rows: list[Row]) -> tuple[list[Row], int]:
    """The rows from the first to the last that look like most do, and how many labels those start with."""
    labels = Counter(row.label_count for row in rows if row.values).most_common(1)[0][0]
    typical = [index for index, row in enumerate(rows) if row.label_count == labels and len(row.values) > 1]
    typical = typical or [index for index, row in enumerate(rows) if row.values]
    first, last = typical[0], typical[-1]
    while (
        first < last and isinstance(word := rows[first].values[1 % len(rows[first].values)], str) and word[:1].isalpha()
    ):
        first += 1
    while first > 0 and _is_damaged(rows[first - 1], labels):
        first -= 1
    while last + 1 < len(rows) and (_is_damaged(rows[last + 1], labels) or rows[last + 1].label_count == labels):
        last += 1
    return rows[first : last + 1], labels


def _is_damaged(row: Row, labels: int) -> bool:
    """A data row whose first number is mistyped, rather than a title such as "site 3"."""
    if row.label_count <= labels or not row.values or any(isinstance(cell, str) for cell in row.values):
        return False
    start = str(row.cells[labels])
    looks_numeric = start.lower() in ("", "n/a", "na", "null") or start.lstrip("+-.")[:1].isdigit() or start[0] == "#"
    return (looks_numeric and row.label_count == labels + 1) or _is_measurement(row, labels)


def _is_measurement(row: Row, labels: int) -> bool:
    """Whether it ends in a fraction, with no "=" or ":" to mark that as a setting."""
    words = "".join(map(str, row.cells[: row.label_count]))
    return row.label_count == labels + 1 and abs(complex(row.values[-1])) % 1 != 0 and not set(words) & set("=:")


def _require_frequency_first(path: PathLike, header: Row, labels: int) -> None:
    names = [str(cell) for cell in header.cells[labels : labels + 2]]
    if [bool(_FREQUENCY.match(name)) for name in names] == [False, True]:
        raise InputError(f"{path}, line {header.line}: the header {names} puts the frequency second: set columns.")

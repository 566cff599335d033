"""Columns of numbers in a data file, with the header above them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import validate
from ..errors import InputError, warn
from .files import PathLike
from .table import Row, Table, require_numbers

_FREQUENCY = re.compile(r"freq|omega|wavenumber|wavelength|energy|[wω]\b", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """The data rows of a table. Each starts with `labels` words. `names` has one for each column, if they are named."""

    path: PathLike
    rows: list[Row]
    labels: int
    width: int
    heading: dict[int, str]  # the line just above the data
    names: list[str]

    def take(self, chosen: Sequence[int]) -> np.ndarray:
        """[column, row]."""
        for row in self.rows:
            found = len(row.cells) - self.labels
            # A row with a cell more or less has probably slipped, unless only notes follow the columns that are used.
            in_notes = found > self.width and all(isinstance(c, str) for c in row.cells[self.labels + self.width :])
            if found <= max(chosen) or (found != self.width and not in_notes):
                wanted = max(self.width, max(chosen) + 1)
                raise InputError(f"{self.path}, line {row.line}: this row has {found} columns; give {wanted}.")
        picked = ([row.cells[self.labels + index] for index in chosen] for row in self.rows)
        table = np.array([require_numbers(self.path, *pair) for pair in zip(self.rows, picked, strict=True)]).T
        if np.iscomplexobj(table):
            raise InputError(f"{self.path} holds complex numbers: give real ones.")
        return table

    def pair(self, columns: Sequence[int] | None) -> np.ndarray:
        """The frequencies or times, and the values."""
        chosen = (0, 1) if columns is None else tuple(columns) if np.iterable(columns) else ()
        if len(chosen) != 2 or chosen[0] == chosen[1] or not all(validate.is_integer(c) and c >= 0 for c in chosen):
            raise validate.bad("columns", columns, "give two different columns: the frequency's, then the value's")
        if columns is not None:
            return self.take(chosen)
        if [bool(_FREQUENCY.match(name)) for name in self.names[:2]] == [False, True]:
            raise InputError(
                f"{self.path}, line {max(self.heading)}: the header {self.names[:2]} puts the frequency second: "
                "set columns."
            )
        numeric = sum(not isinstance(cell, str) for cell in self.rows[0].cells)
        if len(self.rows) == 2 and numeric == self.width > 2 and not self.names:
            sideways = self.take(range(self.width)).T
            if (np.diff(sideways[0]) > 0).all():
                return sideways
            if self.width > 3:
                raise InputError(
                    f"{self.path} may be two rows of a table, or a table saved sideways: set columns for the first, "
                    "or sort it by frequency for the second."
                )
        table = self.take(chosen)
        if numeric > 2:
            if table[0, 0] in (0, 1) and (np.diff(table[0]) == 1).all():
                raise InputError(
                    f"{self.path}: the first column may be frequencies or may only count the rows: set columns."
                )
            warn(f"{self.path} has {self.width} columns, of which the first two were used; set columns to choose.")
        return table

    def header_of(self, chosen: Sequence[int]) -> dict[int, str]:
        """What the heading says about some columns."""
        if not self.names:
            return self.heading
        return {max(self.heading): ", ".join(self.names[index] for index in chosen if index < self.width)}


def find_columns(table: Table, ignore_header: bool = False) -> Columns:
    rows, labels = _data_rows(table.rows)
    width = Counter(len(row.cells) - labels for row in rows).most_common(1)[0][0]
    worded = [(number, text) for number, text in table.header(rows[0]).items() if any(map(str.isalpha, text))]
    heading = {} if validate.flag("ignore_header", ignore_header) else dict(worded[-1:])
    return Columns(table.path, rows, labels, width, heading, _names("".join(heading.values()), labels, width))


def _names(line: str, labels: int, width: int) -> list[str]:
    line = line.lstrip("#!%/ ").rstrip(",; \t")
    for separator in (r"[,;\t|]", r"\s+(?![\s(\[])"):
        if len(names := re.split(separator, line)) == labels + width > 1:
            return [name.strip(' "') for name in names[labels:]]
    return []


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
    width = len(rows[last].cells)
    if first > 1 and rows[first - 1].label_count == labels and _are_names(rows[first - 2], width):
        first -= 1  # it stands below the columns' names, so it is data with a fault, and no title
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


def _are_names(row: Row, width: int) -> bool:
    return row.label_count == len(row.cells) == width

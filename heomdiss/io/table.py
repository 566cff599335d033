"""What every kind of data file is read into, and the limits on its size."""

import math
from dataclasses import dataclass

from ..errors import InputError
from .files import PathLike

MAX_ROWS = 1_000_000
MAX_COLUMNS = 1_000_000
MAX_CELLS = 10_000_000

Cell = float | complex | str


@dataclass(frozen=True)
class Row:
    """The cells of one line, as numbers where they are numbers. Empty cells at the end are dropped."""

    line: int
    cells: list[Cell]

    @property
    def label_count(self) -> int:
        """How many cells come before the first number."""
        return next((index for index, cell in enumerate(self.cells) if not isinstance(cell, str)), len(self.cells))

    @property
    def values(self) -> list[Cell]:
        return self.cells[self.label_count :]

    @property
    def label(self) -> str:
        return " ".join(map(str, self.cells[: self.label_count])).strip()


@dataclass(frozen=True)
class Table:
    """`opening` holds the first lines as they were written, comments included, by their number."""

    path: PathLike
    rows: list[Row]
    opening: dict[int, str]

    def header(self, first: Row) -> dict[int, str]:
        return {number: text for number, text in self.opening.items() if number < first.line}


def require_size(path: PathLike, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(
            f"{path} is too large: the limits are {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells."
        )


def require_numbers(path: PathLike, row: Row, cells: list[Cell]) -> list[complex]:
    for cell in cells:
        if isinstance(cell, str) or not math.isfinite(abs(cell)):
            found = f"{str(cell)[:40]!r} is not a finite number" if cell != "" else "a cell is empty"
            raise InputError(f"{path}, line {row.line}: {found}; correct it, or start a comment with #.")
    return cells  # type: ignore[return-value]

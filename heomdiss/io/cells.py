"""A text, CSV, JSON or .npy file as rows of cells."""

import csv
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from .files import MAX_TABLE_BYTES, PathLike, read_text, require_file

MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?(?:{_REAL}|nan|inf(?:inity)?)", re.IGNORECASE | re.ASCII)
_COMPLEX = re.compile(rf"\(?((?:[-+]?{_REAL}(?=[-+]))?[-+]?{_REAL})\*?(?:im|[ij])\)?", re.IGNORECASE | re.ASCII)
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) ?([-+]) ({_REAL}(?:im|[ij]))\b", re.IGNORECASE)
# A spreadsheet's #DIV/0! or #N/A starts no comment.
_COMMENT = re.compile(r"(?:^|(?<=\s))(?:#(?![A-Z/0]+[!?]|N/A)|!|%|//).*")
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+(?:[ed][-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑‒﹣－", "-") | dict.fromkeys("\u00a0\u2009\u202f\u3000[]", " ") | {"\u200b": ""}
)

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


def read_rows(path: PathLike) -> list[Row]:
    path = Path(path)
    if path.suffix.lower() == ".npy":
        return _from_array(path)
    text, _ = read_text(path, MAX_TABLE_BYTES)
    if text.count("\n") > MAX_ROWS or sum(map(text.count, ",;\t")) > MAX_CELLS:
        raise InputError(f"{path} is too large: the limits are {MAX_ROWS:,} rows and {MAX_CELLS:,} cells.")
    rows = _from_json(path, text) if path.suffix.lower() == ".json" else _from_text(path, text)
    if not any(row.values for row in rows):
        raise InputError(f"{path} holds no numbers: check the file.")
    return rows


def require_numbers(path: PathLike, row: Row, cells: list[Cell]) -> list[complex]:
    for cell in cells:
        if isinstance(cell, str) or not math.isfinite(abs(cell)):
            found = f"{str(cell)[:40]!r} is not a finite number" if cell != "" else "a cell is empty"
            raise InputError(f"{path}, line {row.line}: {found}; correct it, or start a comment with #.")
    return cells  # type: ignore[return-value]


def _from_array(path: Path) -> list[Row]:
    try:
        values = np.load(require_file(path, MAX_TABLE_BYTES), mmap_mode="r", allow_pickle=False)
    except InputError:
        raise
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"{path} is not a .npy array of numbers ({error}): save it with numpy.save.") from None
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc" or values.ndim > 2 or not values.size:
        raise InputError(f"{path} does not hold one table of numbers: save a two-dimensional array.")
    return [Row(index + 1, row) for index, row in enumerate((np.atleast_2d(values) + 0.0).tolist())]


def _from_json(path: Path, text: str) -> list[Row]:
    """A list of rows, or an object with one such list, or with one list for each column. A row counts as a line."""
    try:
        data = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if isinstance(data, dict):
        lists = [
            value for value in data.values() if isinstance(value, list) and value and not isinstance(value[0], str)
        ]
        are_columns = len({len(item) for item in lists}) == 1 and not any(isinstance(item[0], list) for item in lists)
        data = lists[0] if len(lists) == 1 else list(map(list, zip(*lists, strict=True))) if are_columns else None
    if not isinstance(data, list):
        raise InputError(f"{path} does not hold one table: give a list of rows, such as [[1, 2], [2, 0]].")
    rows = data if all(isinstance(row, list) for row in data) else [data]
    return [
        Row(index + 1, [cell if isinstance(cell, float) else _parse(str(cell)) for cell in row])
        for index, row in enumerate(rows)
    ]


def _from_text(path: Path, text: str) -> list[Row]:
    lines = {}
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1):
        line = _COMMENT.sub("", line) if any(mark in line for mark in "#!%/") else line
        if line.strip(' \t,;"'):
            lines[number] = _SPACED_COMPLEX.sub(r"\1\2", line) if "i" in line or "j" in line else line
    separator = _separator(list(lines.values())[-200:])
    table = {number: _split(path, number, line, separator) for number, line in lines.items()}
    decimal_comma = _has_decimal_commas(path, table, separator)
    return [
        Row(number, [_parse(cell.replace(",", ".") if decimal_comma else cell) for cell in cells])
        for number, cells in table.items()
    ]


def _separator(lines: list[str]) -> str | None:
    """Judged on the lines that are mostly digits; None is white space."""
    data = [line.strip(" ") for line in lines if 2 * sum(map(str.isdigit, line)) >= sum(map(str.isalpha, line)) > -1]
    data = [re.sub(r'"[^"]*"', "0", line) for line in data if any(map(str.isdigit, line))] or lines

    def most(test: "re.Pattern[str]") -> bool:
        return 2 * sum(bool(test.search(line)) for line in data) >= len(data)

    for mark in ";|":
        if most(re.compile(re.escape(mark) + r"(?!$)" if most(re.compile(r"\d\s+[-+.]?\d")) else re.escape(mark))):
            return mark
    if most(re.compile(r",")) and not most(re.compile(r"[\d.]\s+[-+.]?\d")):
        return ","
    if most(re.compile(r",\s|,[^,\s]*,")):
        return ","
    return "\t" if most(re.compile(r"\t")) and not most(re.compile(r"\d +[-+.]?\d\S*(?: |$)")) else None


def _split(path: Path, number: int, line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = [cell.strip('"') for cell in line.rstrip(" \t,;").split()]
    else:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}.") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _has_decimal_commas(path: Path, table: dict[int, list[str]], separator: str | None) -> bool:
    cells = [(number, cell) for number, row in table.items() for cell in row]
    commas = [(number, cell) for number, cell in cells if "," in cell and _COMMA_NUMBER.fullmatch(cell)]
    if not commas:
        return False
    mixed = next((cell for _, cell in cells if "." in cell and _NUMBER.fullmatch(cell)), None)
    if mixed is not None or (separator != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} is ambiguous"
            + (f" beside {mixed!r}" if mixed else "")
            + ": use one decimal mark throughout, and no separator of thousands."
        )
    return True


def _parse(cell: str) -> Cell:
    if _NUMBER.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    if match := _COMPLEX.fullmatch(cell):
        return complex(match[1].lower().replace("d", "e") + "j")
    return cell

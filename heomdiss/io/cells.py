"""A data file as rows of cells."""

import csv
import json
import re
from pathlib import Path
from typing import Any

from .. import validate
from ..errors import InputError
from . import containers
from .files import MAX_TABLE_BYTES, PathLike, read_text, require_file
from .pasted import plain_lines
from .table import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Cell, Row, Table, require_size

OPENING_LINES = 200
_PARTS = {"sheet": (".xlsx", ".xlsm"), "range": (".xlsx", ".xlsm"), "variable": (".mat", ".npz")}
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?(?:{_REAL}|nan|inf(?:inity)?)", re.IGNORECASE | re.ASCII)
_COMPLEX = re.compile(rf"\(?((?:[-+]?{_REAL}(?=[-+]))?[-+]?{_REAL})\*?(?:im|[ij])\)?", re.IGNORECASE | re.ASCII)
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) ?([-+]) ({_REAL}(?:im|[ij]))\b", re.IGNORECASE)
# A spreadsheet's #DIV/0! or #N/A starts no comment.
_COMMENT = re.compile(r"(?:^|(?<=\s))(?:#(?![A-Z/0]+[!?]|N/A)|!|%|//).*")
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+(?:[ed][-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑‒﹣－", "-") | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | {"\u200b": ""}
)


def read_table(path: PathLike, sheet: Any = None, area: Any = None, variable: Any = None) -> Table:
    path, suffix = Path(path), Path(path).suffix.lower()
    for key, value in zip(_PARTS, (sheet, area, variable), strict=True):
        if value is not None and suffix not in _PARTS[key]:
            raise validate.bad(key, value, f"only a {' or '.join(_PARTS[key])} file has one; remove it")
    if suffix in _PARTS["sheet"]:
        table = _from_cells(path, *containers.from_excel(path, sheet, area))
    elif suffix == ".npy":
        table = _from_numbers(path, containers.from_npy(path))
    elif suffix == ".npz" or (suffix == ".mat" and _is_binary(path)):
        table = _from_numbers(
            path, (containers.from_npz if suffix == ".npz" else containers.from_matlab)(path, variable)
        )
    else:
        text, _ = read_text(path, MAX_TABLE_BYTES)
        _require_small(path, text)
        opening = dict(enumerate((line[:2000] for line in text.split("\n", OPENING_LINES)[:OPENING_LINES]), 1))
        is_json = suffix == ".json"
        table = Table(path, _from_json(path, text), {}) if is_json else Table(path, _from_text(path, text), opening)
    if not any(row.values for row in table.rows):
        raise InputError(f"{path} holds no numbers: check the file.")
    return table


def _is_binary(path: Path) -> bool:
    """MATLAB's `save -ascii` also writes .mat files."""
    with require_file(path).open("rb") as file:
        return b"\0" in file.read(1000)


def _require_small(path: Path, text: str) -> None:
    require_size(path, text.count("\n"), cells=sum(map(text.count, ",;\t|&")))
    cells = 0
    for line in text.split("\n") if len(text) > 2 * MAX_COLUMNS else ():
        # A line that holds many bracketed rows is no wide row.
        parts = re.split(r"[\]}]", line, maxsplit=MAX_ROWS) if len(line) > 2 * MAX_COLUMNS else [line]
        for part in parts:
            spaced = part.replace(",", " ").replace(";", " ").replace("|", " ")
            cells += (columns := len(spaced.split(None, MAX_COLUMNS)))
            if columns > MAX_COLUMNS or cells > 2 * MAX_CELLS or len(parts) > MAX_ROWS:
                require_size(path, len(parts), columns, cells)
    require_size(path, cells=cells - text.count(","))  # a comma may be a decimal mark


def _from_numbers(path: Path, rows: list[list[Any]]) -> Table:
    return Table(path, [Row(number, row) for number, row in enumerate(rows, 1)], {})


def _from_cells(path: Path, first: int, sheet: list[list[Any]]) -> Table:
    def cell(value: Any) -> Cell:
        if type(value) in (int, float):
            return float(value)
        return "" if value is None else _parse(str(value).translate(_TYPOGRAPHY).strip())

    rows = [Row(number, list(map(cell, row))) for number, row in enumerate(sheet, first)]
    for row in rows:
        while row.cells and row.cells[-1] == "":
            row.cells.pop()
    rows = [row for row in rows if row.cells]
    margin = min((next(index for index, item in enumerate(row.cells) if item != "") for row in rows), default=0)
    rows = [Row(row.line, row.cells[margin:]) for row in rows]
    return Table(path, rows, {row.line: ",".join(map(str, row.cells[:100])) for row in rows[:OPENING_LINES]})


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
    text = text.translate(_TYPOGRAPHY)
    if any(mark in text for mark in "#!%/"):
        text = "\n".join(_COMMENT.sub("", line) for line in text.split("\n"))
    unbracketed = ((number, line.replace("[", " ").replace("]", " ")) for number, line in plain_lines(path, text))
    lines = [
        (number, _SPACED_COMPLEX.sub(r"\1\2", line) if "i" in line or "j" in line else line)
        for number, line in unbracketed
        if line.strip(' \t,;"')
    ]
    separator = _separator([line[:20_000] for _, line in lines[-200:]])
    table = [(number, _split(path, number, line, separator)) for number, line in lines]
    decimal_comma = "," in text and _has_decimal_commas(path, table, separator)
    return [
        Row(number, [_parse(cell.replace(",", ".") if decimal_comma else cell) for cell in cells])
        for number, cells in table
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


def _has_decimal_commas(path: Path, table: list[tuple[int, list[str]]], separator: str | None) -> bool:
    cells = [(number, cell) for number, row in table for cell in row]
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

"""A model file as TOML: its tables, its parameters, and the conditions that it lists."""

import copy
import itertools
import math
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import validate
from ..errors import InputError, warn
from .files import read_text

MAX_BYTES = 20_000_000
MAX_CONDITIONS = 10_000
MODEL_KEYS: tuple[str, ...] = (
    "title",
    "units",
    "temperature",
    "energies",
    "states",
    "hamiltonian",
    "bath",
    "run",
    "method",
    "trap",
    "decay",
    "c_ops",
    "drive",
    "optical",
)
_STRING_OR_COMMENT = r'''"""[\s\S]*?"""|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*'''
_LOOSE = re.compile(rf"({_STRING_OR_COMMENT})|([−–\u00a0])|(?<![\w.])(\d+\.?\d*)[dD]([-+]?\d+)\b(?!\s*=)")


def parse(path: Path) -> dict[str, Any]:
    text, guessed = read_text(path, MAX_BYTES)

    def standard(match: re.Match[str]) -> str:
        return match[1] or (f"{match[3].rstrip('.')}e{match[4]}" if match[3] else " " if match[2] == "\u00a0" else "-")

    try:
        document = tomllib.loads(_LOOSE.sub(standard, text))
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:80]!r}" if line else ""
        raise InputError(
            f"this is not valid TOML. {error}{shown}. Text and quantities go in straight quotes, and numbers have a "
            "decimal point."
        ) from None
    if guessed and not repr(document).isascii():
        warn(f"{path} is not UTF-8 and was read as Windows-1252: check the names in it, or save it as UTF-8.")
    return document


def table(field: str, value: Any, allowed: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    """`value`, if it is a table with no unknown key and no missing one."""
    where = f" in {field}" if field else ""
    for key in any_table(field, value):
        if key not in allowed:
            raise InputError(f"unknown key {key!r}{where}: {validate.suggestion(key, allowed)}.")
    for key in required:
        if key not in value:
            raise InputError(f"the key {key!r} is missing{where}: add it.")
    return value


def any_table(field: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise validate.bad(field, value, "give a table of keys and values")
    return value


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where an error is."""
    try:
        yield
    except InputError as error:
        raise (
            error if not place or str(place) in str(error).split()[0] else type(error)(f"{place}: {error}")
        ) from None


def expand(document: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The name and the full document of each condition: every case, with every combination of the sweep's values."""
    table("", document, (*MODEL_KEYS, "parameters", "sweep", "case"))
    base = {key: value for key, value in document.items() if key not in ("sweep", "case")}
    axes = dict(_leaves(any_table("sweep", document.get("sweep", {}))))
    cases = as_list(document.get("case", [{"name": ""}]))
    for keys, values in axes.items():
        if not isinstance(values, list) or not values:
            raise validate.bad(f"sweep.{'.'.join(keys)}", values, "give a list of values")
    validate.integer("the number of conditions", len(cases) * math.prod(map(len, axes.values())), 1, MAX_CONDITIONS)
    conditions = []
    for number, case in enumerate(cases, 1):
        name = any_table(f"case {number}", case).get("name")
        if not isinstance(name, str) or not name.isprintable():
            raise validate.bad(f"the name of case {number}", name, "give printable text")
        changes = [(keys, value) for keys, value in _leaves(case) if keys != ("name",)]
        for point in itertools.product(*axes.values()):
            label = ", ".join(
                [name] * bool(name) + [f"{keys[-1]}={value}" for keys, value in zip(axes, point, strict=True)]
            )
            with located(label):
                conditions.append((label, _condition(base, [*changes, *zip(axes, point, strict=True)])))
    return conditions


def _leaves(tree: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from (((*key.split("."), *keys), leaf) for keys, leaf in _leaves(value))
        else:
            yield tuple(key.split(".")), value


def _condition(base: dict[str, Any], changes: list[tuple[tuple[str, ...], Any]]) -> dict[str, Any]:
    document = copy.deepcopy(base)
    parameters = any_table("parameters", document.pop("parameters", {}))
    for keys, value in changes:
        table("the sweep or case", {keys[0]: value}, (*parameters, *MODEL_KEYS))
        targets = [parameters if keys[0] in parameters else document]
        for key in keys[:-1]:
            targets = [inner for target in targets for inner in _tables_at(target, key, keys)]
        for target in targets:
            if not isinstance(target, dict):
                raise _ambiguous(keys, len(target), f"after {keys[-2]!r}")
            target[keys[-1]] = value
    used: set[str] = set()
    document = _substituted(document, parameters, used)
    for name in sorted(parameters.keys() - used):
        raise InputError(f'the parameter {name!r} is never used: write "${name}" where it belongs, or remove it.')
    return document


def _ambiguous(path: tuple[str, ...], count: int, where: str) -> InputError:
    return InputError(
        f"{'.'.join(path)} could be in any of {count} tables: put its number {where}, or use a parameter."
    )


def _tables_at(target: Any, key: str, path: tuple[str, ...]) -> list[Any]:
    """A list of tables takes a number, counted from 1; a list of one table stands for that table."""
    if isinstance(target, list):
        if not (key.isdigit() and 1 <= int(key) <= len(target)):
            raise _ambiguous(path, len(target), f"before {key!r}")
        return [target[int(key) - 1]]
    inner = target if key == "1" and key not in target else target.setdefault(key, {})
    if not all(isinstance(item, dict) for item in as_list(inner)):
        raise InputError(f"{'.'.join(path)} cannot be set, as {key!r} is no single table: use a parameter.")
    return inner if isinstance(inner, list) and len(inner) == 1 else [inner]


def _substituted(value: Any, parameters: dict[str, Any], used: set[str]) -> Any:
    if isinstance(value, dict):
        return {key: _substituted(item, parameters, used) for key, item in value.items()}
    if isinstance(value, list):
        return [_substituted(item, parameters, used) for item in value]
    if isinstance(value, str) and re.fullmatch(r"\$[A-Za-z_]\w*", value):
        used.add(validate.choice(f"the parameter in {value!r}", value[1:], parameters))
        return parameters[value[1:]]
    return value


def state_number(name: str, value: Any, states: tuple[str, ...]) -> int:
    """A state's index, from its name or from its number, which in a file counts from 1."""
    if validate.is_integer(value) and str(value) not in states:
        if not 1 <= value <= len(states):
            raise validate.bad(name, value, f"files count states from 1; give 1 to {len(states)}, or a state's name")
        return value - 1
    return states.index(validate.choice(name, str(value), states))

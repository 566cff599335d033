"""Checks of user input. Each returns the clean value, or raises an error that names field, value and fix."""

import difflib
import math
import numbers
import reprlib
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from .errors import InputError

HERMITIAN_TOLERANCE = 1e-10


def bad(field: str, value: object, fix: str) -> InputError:
    """The error for a field that holds a wrong value."""
    shown = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return InputError(f"{field} is {reprlib.Repr().repr(shown)}: {fix}.")


def number(field: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise bad(field, value, "give a finite real number")
    return float(value)


def positive(field: str, value: Any) -> float:
    if number(field, value) <= 0:
        raise bad(field, value, "give a number above 0")
    return float(value)


def non_negative(field: str, value: Any) -> float:
    if number(field, value) < 0:
        raise bad(field, value, "it cannot be negative; give 0 or more")
    return float(value)


def fraction(field: str, value: Any) -> float:
    if not 0 < number(field, value) < 1:
        raise bad(field, value, "give a number between 0 and 1, both excluded")
    return float(value)


def is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def integer(field: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    if not is_integer(value) or value < least:
        raise bad(field, value, f"give a whole number, {least} or more")
    if value > most:
        raise bad(field, value, f"give at most {most:,}")
    return int(value)


def flag(field: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise bad(field, value, "give true or false")
    return bool(value)


def suggestion(value: object, options: Collection[str]) -> str:
    """'did you mean ...' if an option is close, then the options."""
    lowered = {option.lower(): option for option in options}
    close = difflib.get_close_matches(str(value).lower(), lowered, n=1)
    listed = ", ".join(map(repr, list(options)[:24]))
    return (f"did you mean {lowered[close[0]]!r}? Choose" if close else "choose") + f" from {listed}"


def choice(field: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise bad(field, value, suggestion(value, options))
    return value


def is_qutip(value: object, name: str) -> bool:
    """Whether `value` is a `qutip.<name>`, without importing qutip."""
    return "qutip" in sys.modules and isinstance(value, getattr(sys.modules["qutip"], name))


def holds_operators(value: Any, depth: int = 2) -> bool:
    """Whether it is one of qutip's time-dependent forms: a function, a QobjEvo, or lists of Qobj."""
    if isinstance(value, list | tuple):
        return depth > 0 and any(holds_operators(part, depth - 1) for part in value[:2])
    return callable(value)


def array(field: str, value: Any) -> np.ndarray:
    """A finite, read-only, C-ordered copy; real unless it has imaginary parts."""
    if is_qutip(value, "Qobj"):
        value = value.full()
    elif holds_operators(value):
        raise InputError(
            f"{field} is time-dependent or a list of operators, which only the Hamiltonian may be: give one matrix."
        )
    elif hasattr(value, "toarray"):
        value = value.toarray()
    try:
        raw = np.asarray(value)
    except ValueError:
        raise bad(field, value, "give numbers, in rows of equal length") from None
    if raw.dtype.kind not in "iufc":
        raise bad(field, value, "give an array of numbers")
    if not np.isfinite(raw).all():
        where = tuple(np.argwhere(~np.isfinite(np.atleast_1d(raw)))[0].tolist())
        raise bad(f"{field}{list(where)}", np.atleast_1d(raw)[where], "give finite numbers")
    is_complex = raw.dtype.kind == "c" and raw.imag.any()
    clean = np.array(raw, complex, order="C") if is_complex else np.array(raw.real, float, order="C")
    clean.flags.writeable = False
    return clean


def vector(field: str, value: Any) -> np.ndarray:
    """A real, non-empty, one-dimensional array."""
    clean = np.atleast_1d(array(field, value))
    if clean.ndim != 1 or clean.size == 0 or np.iscomplexobj(clean):
        raise bad(field, value, f"its shape is {clean.shape}; give a flat list of at least one real number")
    return clean


def non_negative_vector(field: str, value: Any) -> np.ndarray:
    clean = vector(field, value)
    non_negative(f"{field}[{clean.argmin()}]", clean.min())
    return clean


def hermitian(field: str, value: Any) -> np.ndarray:
    """A square matrix, made exactly Hermitian if it is so to round-off."""
    matrix = array(field, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{field} has shape {matrix.shape}: give a square matrix.")
    mismatch = np.abs(matrix - matrix.conj().T)
    if mismatch.max() > HERMITIAN_TOLERANCE * np.abs(matrix).max():
        i, j = np.unravel_index(mismatch.argmax(), mismatch.shape)
        found = f"element [{i}, {j}] (row {i + 1}, column {j + 1}) is {matrix[i, j]:.12g}"
        fix = "make it real" if i == j else f"but [{j}, {i}] is {matrix[j, i]:.12g}; make them complex conjugates"
        raise InputError(f"{field} is not Hermitian: {found}, {fix}.")
    return array(field, (matrix + matrix.conj().T) / 2)


def plain(value: Any) -> Any:
    """An array, possibly complex, as JSON can hold it."""
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return np.asarray(value).tolist()


def from_plain(value: Any) -> Any:
    return np.array(value["real"]) + 1j * np.array(value["imag"]) if isinstance(value, dict) else value


def assign(instance: object, **fields: object) -> None:
    """Store checked values on a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)

"""A model together with what is asked of it, checked."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import validate
from .errors import InputError
from .model import Model, dims_of, plain
from .units import quantities

STATE_TOLERANCE = 1e-6
MAX_GRID = 10**6


@dataclass(frozen=True, eq=False)
class Problem:
    """`initial` is a density matrix, and `times` are in the model's unit."""

    model: Model
    initial: np.ndarray
    times: np.ndarray | None
    frequencies: np.ndarray | None
    steady: bool

    @cached_property
    def natural_times(self) -> np.ndarray:
        """The times with ħ = 1; empty if there are none."""
        return np.empty(0) if self.times is None else self.times * self.model.unit_system.time

    @property
    def frequency_grid(self) -> np.ndarray:
        return np.empty(0) if self.frequencies is None else self.frequencies

    @property
    def output_bytes(self) -> float:
        """The size of ℰ(ω,t)."""
        return 8.0 * len(self.model.baths) * len(self.frequency_grid) * len(self.natural_times)

    def describe(self) -> dict[str, Any]:
        grids = {name: plain(getattr(self, name)) for name in ("initial", "times", "frequencies", "steady")}
        return {"model": self.model.describe(), **grids}


def fingerprint(description: Any) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()


def make_problem(model: Any, initial: Any, times: Any, frequencies: Any, steady: Any) -> Problem:
    if not isinstance(model, Model):
        raise validate.bad("model", model, "give a Model")
    if not validate.flag("steady", steady) and times is None:
        raise InputError("times is None and steady is False, so nothing is asked for: give times, or steady=True.")
    return Problem(
        model,
        _density_matrix(model, initial),
        None if times is None else _times(quantities("times", times, "time", model.units)),
        None
        if frequencies is None
        else _frequencies(model, quantities("frequencies", frequencies, "energy", model.units)),
        bool(steady),
    )


def _grid(field: str, values: Any) -> np.ndarray:
    grid = validate.non_negative_vector(field, values)
    validate.integer(f"the number of {field}", len(grid), 1, MAX_GRID)
    return grid


def _times(values: Any) -> np.ndarray:
    times = _grid("times", values)
    if (np.diff(times) < 0).any():
        index = int(np.argmax(np.diff(times) < 0)) + 1
        raise validate.bad(f"times[{index}]", times[index], f"it follows {times[index - 1]:g}; give sorted times")
    return times


def _frequencies(model: Model, values: Any) -> np.ndarray:
    frequencies = _grid("frequencies", values)
    for bath in model.baths if frequencies.min() == 0 else ():
        if not np.isfinite(bath.density.per_frequency(np.zeros(1))).all():
            raise InputError(f"frequencies holds 0, where sub-Ohmic bath {bath.name!r} has infinite ℰ: start above 0.")
    return frequencies


def _density_matrix(model: Model, initial: Any) -> np.ndarray:
    size = model.size
    if isinstance(initial, str) or validate.is_integer(initial):
        return np.diag((np.arange(size) == model.state_index("initial", initial)).astype(float))
    model.require_dims("initial", dims_of(initial))
    values = validate.array("initial", initial)
    if values.shape == (size,):
        if np.iscomplexobj(values) or abs(values.sum() - 1) > STATE_TOLERANCE:
            raise validate.bad("initial", values, "populations must be real and sum to 1; give a ket as a column")
        values = np.diag(values)
    elif values.shape in ((size, 1), (1, size)):
        ket = values.ravel() if values.shape == (size, 1) else values.conj().ravel()
        values = np.outer(ket, ket.conj())
    if values.shape != (size, size):
        fix = f"give a state's index or name, {size} populations, a ket, or a {size}×{size} density matrix"
        raise validate.bad("initial", values, fix)
    matrix = validate.hermitian("initial", values)
    if abs(matrix.trace() - 1) > STATE_TOLERANCE:
        raise validate.bad("the trace of initial", matrix.trace().real, "normalise it to 1")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -STATE_TOLERANCE:
        raise validate.bad("the lowest eigenvalue of initial", lowest, "a density matrix has none below 0")
    return matrix / matrix.trace().real

"""A model together with what is asked of it, checked."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import validate
from .errors import InputError
from .model import Model, dims_of
from .result import Result
from .schedule import Schedule, make_schedule
from .thermal_start import Thermal, gibbs
from .units import quantities
from .validate import from_plain, plain

STATE_TOLERANCE = 1e-6
MAX_GRID = 10**6


@dataclass(frozen=True, eq=False)
class Problem:
    """`initial` is a density matrix, which only approximates a `thermal` start. `times` are in the model's unit."""

    model: Model
    initial: np.ndarray
    times: np.ndarray | None
    frequencies: np.ndarray | None
    steady: bool
    thermal: Thermal | None = None

    @cached_property
    def schedule(self) -> Schedule | None:
        model = self.model
        if model.drive is None:
            return None
        energy = np.abs(model.minima_hamiltonian).max() or model.thermal_energies.max(initial=0) or 1
        asked = np.empty(0) if self.times is None else self.times
        return make_schedule(model.drive, asked, 1 / (energy * model.unit_system.time), self.steady)

    @cached_property
    def settled_model(self) -> Model:
        """Once the drive has ended."""
        if self.schedule is None or self.model.drive is None:
            return self.model
        shift = np.tensordot(self.schedule.final, self.model.drive.operators, 1)
        return self.model.undriven((shift + shift.conj().T) / 2)

    @cached_property
    def natural_times(self) -> np.ndarray:
        """The times with ħ = 1; empty if there are none."""
        return np.empty(0) if self.times is None else self.times * self.model.unit_system.time

    @property
    def is_stationary(self) -> bool:
        """Whether the start is an equilibrium that nothing disturbs."""
        return self.thermal is not None and not (self.thermal.moves or self.model.c_ops or self.model.drive)

    def refuse_drive(self, label: str) -> None:
        if self.model.drive is not None:
            raise InputError(
                f"the Hamiltonian is time-dependent, and {label} has constant rates and no coherences for a drive to "
                "act on: use HEOM, or start from the state that the pulse makes."
            )

    @property
    def frequency_grid(self) -> np.ndarray:
        return np.empty(0) if self.frequencies is None else self.frequencies

    @property
    def output_bytes(self) -> float:
        """The size of ℰ(ω,t)."""
        return 8.0 * len(self.model.baths) * len(self.frequency_grid) * len(self.natural_times)

    def describe(self) -> dict[str, Any]:
        grids = {name: plain(getattr(self, name)) for name in ("initial", "times", "frequencies", "steady")}
        described = {"model": self.model.describe(), **grids} | self.describe_start()
        if self.schedule is not None:  # a function is known by its values
            weights = np.random.default_rng(0).random(len(self.schedule.times))
            described["drive"] = [f"{value:.9g}" for value in weights @ self.schedule.values]
        return described

    def describe_start(self) -> dict[str, Any]:
        return {} if self.thermal is None else {"thermal": {"operator": plain(self.thermal.operator)}}


def fingerprint(description: Any) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()


def make_problem(model: Any, initial: Any, times: Any, frequencies: Any, steady: Any) -> Problem:
    if not isinstance(model, Model):
        raise validate.bad("model", model, "give a Model")
    if not validate.flag("steady", steady) and times is None:
        raise InputError("times is None and steady is False, so nothing is asked for: give times, or steady=True.")
    grid = None if times is None else _times(quantities("times", times, "time", model.units))
    start = _earlier_start(model, initial, grid) if isinstance(initial, Result) else initial
    thermal = start if isinstance(start, Thermal) else None
    return Problem(
        model,
        _density_matrix(model, start)
        if thermal is None
        else thermal.after(gibbs(model.minima_hamiltonian, equilibrium_temperature(model))),
        grid,
        None
        if frequencies is None
        else _frequencies(model, quantities("frequencies", frequencies, "energy", model.units)),
        bool(steady),
        thermal,
    )


def equilibrium_temperature(model: Model) -> float:
    """k_B T."""
    temperatures = set(model.thermal_energies) or {model.temperature * model.unit_system.temperature}
    if len(temperatures) > 1:
        raise InputError("the baths' temperatures differ, so there is no equilibrium to start from: make them equal.")
    return float(temperatures.pop())


def _earlier_start(model: Model, earlier: Result, times: np.ndarray | None) -> Any:
    """The baths remember the whole past, so a run that continues another starts where that one started."""
    if earlier.times is None:
        raise InputError("initial is a result without times, which never ended: give one that has times.")
    end = earlier.times[-1]
    if times is not None and times[0] < end:
        raise validate.bad(
            "times[0]", times[0], f"the clock runs on from the earlier result; start at {end:g} or later"
        )
    ours, theirs = (fingerprint(item.undriven().describe()) for item in (model, earlier.model))
    known = np.linspace(0, end, 500) if earlier.drive_times is None else earlier.drive_times[earlier.drive_times <= end]
    known = known[:: 1 + len(known) // 500]
    drives = [
        np.tensordot(item.drive(known), item.drive.operators, 1) if item.drive else np.zeros(1)
        for item in (model, earlier.model)
    ]
    if (
        ours != theirs
        or np.abs(drives[0] - drives[1]).max() > 1e-8 * np.abs(model.hamiltonian).max() + 1e-8 * np.abs(drives[1]).max()
    ):
        raise InputError(
            f"initial is a result of another model: give the same one, whose drive may differ only after t = {end:g}. "
            "To start afresh with the baths in equilibrium, give that result's last state."
        )
    thermal = earlier.stats.get("thermal")
    return earlier.initial if thermal is None else Thermal(from_plain(thermal["operator"]))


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

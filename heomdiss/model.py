"""The physical model: a subsystem, its baths and a temperature."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import validate
from .baths import from_qutip
from .baths.catalogue import restore
from .baths.density import SpectralDensity
from .baths.sampled import Function
from .drive import Drive, make_drive, restore_drive, split_hamiltonian
from .errors import InputError
from .jumps import Wiring, checked_operators
from .units import Units, get_units, in_units, quantities, unit_name
from .validate import from_plain, plain

MAX_STATES = 2000
TEMPERATURE_MATCH = 1e-3  # allows for a rounded Boltzmann constant in the user's script


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Bath:
    """Modes H_j = ω a†a − ω√s Q (a + a†) + s ω Q², with spectral density J and Hermitian coupling Q.

    `density` is a spectral density, a function J(ω), or a qutip bosonic environment or HEOM bath. `coupling` is a
    state's index or name (Q = |A⟩⟨A|), the diagonal of Q, a matrix or a `Qobj`; a qutip HEOM bath brings its own.
    `temperature` overrides the model's.
    """

    density: SpectralDensity
    coupling: int | str | np.ndarray
    name: str | None
    temperature: float | None
    _thermal_energy: float | None  # the k_B T of a qutip environment
    _given_temperature: float | str | None
    _dims: list[int] | None

    def __init__(
        self, density: Any, coupling: Any = None, *, name: str | None = None, temperature: float | str | None = None
    ) -> None:
        thermal_energy = None
        if from_qutip.is_environment(density):
            environment, density = density, from_qutip.to_density(density)
            thermal_energy = from_qutip.temperature_of(environment)
            coupling = from_qutip.coupling_of(environment) if coupling is None else coupling
        elif callable(density) and not isinstance(density, SpectralDensity | type):
            density = Function(density)
        if not isinstance(density, SpectralDensity):
            raise validate.bad("density", density, "give a density such as Drude(0.2, 0.5), or a qutip environment")
        if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise validate.bad("name", name, "give printable text")
        validate.assign(
            self,
            density=density,
            coupling=_checked_coupling(coupling),
            name=name,
            temperature=None if temperature is None else _kelvins(temperature, "cm-1"),
            _given_temperature=temperature,
            _thermal_energy=thermal_energy,
            _dims=dims_of(coupling),
        )

    def __repr__(self) -> str:
        coupling = self.coupling
        shown = f"<array {coupling.shape}>" if isinstance(coupling, np.ndarray) and coupling.size > 8 else coupling
        return f"Bath({self.density!r}, {np.asarray(shown).tolist()!r}, name={self.name!r})"


def _kelvins(temperature: Any, units: str) -> float:
    return validate.non_negative("temperature", quantities("temperature", temperature, "temperature", units))


def _checked_coupling(coupling: Any) -> int | str | np.ndarray:
    if isinstance(coupling, str):
        return coupling
    if validate.is_integer(coupling):
        return validate.integer("coupling", coupling, 0)
    if coupling is None or np.isscalar(coupling):
        raise validate.bad("coupling", coupling, "give a state's index, the diagonal of Q, or a matrix")
    values = validate.array("coupling", coupling)
    if values.ndim == 1:
        return validate.vector("coupling", values)
    matrix = validate.hermitian("coupling", values)
    return matrix if (matrix - np.diag(matrix.diagonal())).any() else matrix.diagonal().real


def dims_of(value: Any) -> list[int] | None:
    """The tensor-product structure of a `Qobj`."""
    if not validate.is_qutip(value, "Qobj"):
        return None
    if value.issuper or value.isoperket or value.isoperbra:
        raise InputError(f"a Qobj of type {value.type!r} is not supported: give an operator or a ket.")
    sizes = [int(size) for size in value.dims[1 if value.isbra else 0]]
    return sizes if math.prod(sizes) == max(value.shape) else [max(value.shape)]  # restricted, as by enr_fock


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model:
    """H = H_sub + Σ_baths Σ_j H_j, with `hamiltonian` (states × states) as H_sub.

    With `units` of "cm-1", "meV", "eV" or "hartree", times are in fs and temperatures in K. The diagonal of H_sub holds
    the minima of the surfaces; `energies="vertical"` says that it already includes Σ Λ Q², as in qutip scripts and most
    exciton Hamiltonians. `states` names the states. Without `temperature`, every bath must have its own. Energies and
    temperatures may be text with a unit, such as "12 meV".

    `hamiltonian` may also be a `QobjEvo` or qutip's list form, whose time is in the model's unit; the attribute then
    holds its constant part, and `drive` the rest. `c_ops` are Lindblad operators C, in a list or a dict by name:
    `Jump`s, or matrices as in qutip, with C†C in the unit of energy.
    """

    hamiltonian: np.ndarray
    baths: tuple[Bath, ...]
    temperature: float
    units: str
    energies: str
    states: tuple[str, ...]
    dims: list[int]
    c_ops: tuple[np.ndarray, ...]
    jump_names: tuple[str, ...]
    drive: Drive | None

    def __init__(
        self,
        hamiltonian: Any,
        baths: Any,
        temperature: float | str | None = None,
        *,
        units: str = "natural",
        energies: str = "minima",
        states: Sequence[str] | None = None,
        c_ops: Any = None,
    ) -> None:
        units, given = unit_name("units", units), _bath_list(baths)
        matrix, dims, drive = _hamiltonian_parts(hamiltonian, units)
        if temperature is None:
            if not given or any(bath.temperature is None for bath in given):
                raise InputError("the key 'temperature' is missing: give one for the model, or one for every bath.")
            temperature = given[0].temperature
        validate.integer("the number of states", len(matrix), 1, MAX_STATES)
        validate.assign(
            self,
            hamiltonian=matrix,
            temperature=_kelvins(temperature, units),
            units=units,
            energies=validate.choice("energies", energies, ("minima", "vertical")),
            states=state_names(states, len(matrix)),
            drive=drive,
        )
        operators = checked_operators(c_ops, self.size, units, self.state_index)
        validate.assign(self, c_ops=tuple(operators.values()), jump_names=tuple(operators))
        structures = [dims, *(bath._dims for bath in given)]
        validate.assign(self, dims=next((item for item in structures if item), [len(matrix)]))
        shared = {id(bath.density): bath.density for bath in given}
        densities = {key: in_units(density, units) for key, density in shared.items()}
        resolved = (self._resolved(index, bath, given, densities) for index, bath in enumerate(given))
        validate.assign(self, baths=tuple(resolved))
        if len(set(self.bath_names)) < len(given):
            raise validate.bad("the list of bath names", self.bath_names, "give each bath its own name")

    def _resolved(self, index: int, bath: Bath, given: list[Bath], densities: dict[int, SpectralDensity]) -> Bath:
        """The bath with a name, checked against the subsystem."""
        field, coupling = f"baths[{index}]", bath.coupling
        if isinstance(coupling, np.ndarray):
            if len(coupling) != self.size:
                raise InputError(f"{field}.coupling has shape {coupling.shape}: give one for {self.size} states.")
            self.require_dims(f"{field}.coupling", bath._dims)
        else:
            coupling = self.state_index(f"{field}.coupling", coupling)
        thermal_energy = self._thermal_energy(bath)
        if (
            bath._thermal_energy is not None
            and abs(bath._thermal_energy - thermal_energy) > TEMPERATURE_MATCH * thermal_energy
        ):
            raise InputError(
                f"{field} is a qutip environment at temperature T = {bath._thermal_energy:g}, but the model's k_B T is "
                f"{thermal_energy:g}: make them equal, or give that Bath its own temperature."
            )
        one_per_state = isinstance(coupling, int) and coupling == index and len(given) == self.size
        name = bath.name or (self.states[index] if one_per_state else str(index + 1))
        temperature = None if bath.temperature is None else _kelvins(bath._given_temperature, self.units)
        return Bath(densities[id(bath.density)], coupling, name=name, temperature=temperature)

    def _thermal_energy(self, bath: Bath) -> float:
        return (self.temperature if bath.temperature is None else bath.temperature) * self.unit_system.temperature

    def require_dims(self, field: str, dims: list[int] | None) -> None:
        if dims is not None and dims != self.dims and min(len(dims), len(self.dims)) > 1:
            raise validate.bad(f"{field}.dims", dims, f"give the model's tensor structure, {self.dims}")

    def state_index(self, field: str, state: Any) -> int:
        if isinstance(state, str):
            return self.states.index(validate.choice(field, state, self.states))
        if not validate.is_integer(state) or not 0 <= state < self.size:
            raise validate.bad(field, state, f"give a state's index, from 0 to {self.size - 1}")
        return int(state)

    @property
    def size(self) -> int:
        return len(self.hamiltonian)

    @property
    def bath_names(self) -> tuple[str, ...]:
        return tuple(str(bath.name) for bath in self.baths)

    @property
    def unit_system(self) -> Units:
        return get_units(self.units)

    @cached_property
    def thermal_energies(self) -> np.ndarray:
        """k_B T of each bath."""
        return np.array([self._thermal_energy(bath) for bath in self.baths])

    def coupling_diagonal(self, bath: int) -> np.ndarray | None:
        """The diagonal of Q, or None if Q is not diagonal."""
        coupling = self.baths[bath].coupling
        if isinstance(coupling, np.ndarray):
            return coupling if coupling.ndim == 1 else None
        return (np.arange(self.size) == coupling).astype(float)

    def coupling_matrix(self, bath: int) -> np.ndarray:
        diagonal = self.coupling_diagonal(bath)
        return np.asarray(self.baths[bath].coupling) if diagonal is None else np.diag(diagonal)

    @cached_property
    def minima_hamiltonian(self) -> np.ndarray:
        """H_sub with the minima on its diagonal, less its mean energy, which has no effect but on round-off."""
        matrix = self.hamiltonian - self.hamiltonian.diagonal().real.mean() * np.eye(self.size)
        for index, bath in enumerate(self.baths if self.energies == "vertical" else ()):
            diagonal = self.coupling_diagonal(index)
            square = (
                np.linalg.matrix_power(self.coupling_matrix(index), 2) if diagonal is None else np.diag(diagonal**2)
            )
            matrix = matrix - bath.density.reorganization * square
        return matrix

    @cached_property
    def wiring(self) -> Wiring:
        general = (bath.coupling for bath in self.baths if np.ndim(bath.coupling) == 2)
        return Wiring.of(sum(map(np.abs, general), np.abs(self.hamiltonian)), list(self.c_ops))

    @property
    def has_currents(self) -> bool:
        """Whether energy may keep flowing in the steady state."""
        return len(set(self.thermal_energies)) > 1 or (bool(self.c_ops) and self.wiring.never_rests)

    def undriven(self, shift: np.ndarray | float = 0.0, *, keep_jumps: bool = True) -> "Model":
        """Without the drive, and with `shift` added to the Hamiltonian."""
        other = copy.copy(self)
        for name in ("minima_hamiltonian", "wiring"):
            vars(other).pop(name, None)
        validate.assign(other, drive=None, hamiltonian=validate.array("hamiltonian", self.hamiltonian + shift))
        validate.assign(other, **({} if keep_jumps else {"c_ops": (), "jump_names": ()}))
        return other

    def describe(self) -> dict[str, Any]:
        """Plain data from which `restore_model` rebuilds the model."""
        densities = list(dict.fromkeys(bath.density for bath in self.baths))
        baths = [
            {"density": densities.index(bath.density), "coupling": plain(bath.coupling)}
            | {"name": bath.name, "temperature": bath.temperature}
            for bath in self.baths
        ]
        settings = {name: getattr(self, name) for name in ("temperature", "units", "energies", "states", "dims")}
        if self.c_ops:
            settings["c_ops"] = [[name, plain(item)] for name, item in zip(self.jump_names, self.c_ops, strict=True)]
        if self.drive:
            settings["drive"] = self.drive.describe()
        described = [density.describe() for density in densities]
        return {"hamiltonian": plain(self.hamiltonian), "densities": described, "baths": baths, **settings}

    def __repr__(self) -> str:
        temperature = f"{self.temperature:g}" + ("" if self.units == "natural" else " K")
        extras = f"{len(self.c_ops)} Lindblad operators, " * bool(self.c_ops) + "driven, " * bool(self.drive)
        return f"Model({self.size} states, {len(self.baths)} baths, {extras}T={temperature}, units={self.units!r})"


def _hamiltonian_parts(hamiltonian: Any, units: str) -> tuple[np.ndarray, list[int] | None, Drive | None]:
    """The constant part, its tensor structure, and the drive."""
    constant, varying = split_hamiltonian(hamiltonian) or ([hamiltonian], [])
    if not constant:
        constant = [
            0 * validate.array("hamiltonian", varying[0][0]) if isinstance(varying[0], list | tuple) else varying[0](0)
        ]
    dims = dims_of(constant[0])
    parts = [validate.array("hamiltonian", quantities("hamiltonian", part, "energy", units)) for part in constant]
    if len(shapes := {part.shape for part in parts}) > 1:
        raise InputError(f"the parts of hamiltonian have the shapes {sorted(shapes)}: give all the same.")
    matrix = validate.hermitian("hamiltonian", sum(parts))
    return matrix, dims, make_drive(varying, matrix, units) if varying else None


def state_names(states: Any, count: int) -> tuple[str, ...]:
    if states is None:
        return tuple(str(index + 1) for index in range(count))
    names = tuple(states) if np.iterable(states) and not isinstance(states, str) else ()
    if len(names) != count or not all(isinstance(name, str) and name.strip() and name.isprintable() for name in names):
        raise validate.bad("states", states, f"give {count} names, as printable text")
    if len(set(names)) < count:
        raise validate.bad("states", states, "give each state its own name")
    return tuple(map(str, names))


def _bath_list(baths: Any) -> list[Bath]:
    """Baths, from a bath or a list; also in the forms that qutip's HEOMSolver takes."""

    def is_pair(item: Any) -> bool:
        return isinstance(item, tuple) and len(item) == 2 and from_qutip.is_environment(item[0])

    converted = []
    for index, item in enumerate(baths if isinstance(baths, list | tuple) and not is_pair(baths) else [baths]):
        if is_pair(item) or from_qutip.is_environment(item):
            item = Bath(*item) if is_pair(item) else Bath(item)
        if not isinstance(item, Bath):
            raise validate.bad(f"baths[{index}]", item, "give Bath(density, coupling)")
        converted.append(item)
    return converted


def restore_model(description: dict[str, Any], samples: tuple[Any, Any] = (None, None)) -> Model:
    """`samples` are the times and values that stand for a drive's functions."""
    densities = [restore(item) for item in description["densities"]]
    baths = [
        Bath(
            densities[item["density"]], from_plain(item["coupling"]), name=item["name"], temperature=item["temperature"]
        )
        for item in description["baths"]
    ]
    settings = {name: description[name] for name in ("temperature", "units", "energies", "states")}
    c_ops = {name: from_plain(item) for name, item in description.get("c_ops", ())}
    model = Model(from_plain(description["hamiltonian"]), baths, **settings, c_ops=c_ops)
    drive = restore_drive(description["drive"], model.units, *samples) if "drive" in description else None
    validate.assign(model, dims=description["dims"], drive=drive)
    return model

"""What a calculation returns."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .model import Model
from .resources import format_bytes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Arrays in the model's units. What was not asked for is None, and an estimate that was not made is NaN.

    ℰ(ω,t) dω is the energy that a bath's modes between ω and ω + dω have taken up by time t. At long times
    ℰ(ω,t) → ℰ(ω,∞) + t × drift(ω).
    """

    method: str
    model: Model
    initial: np.ndarray
    times: np.ndarray | None = None
    frequencies: np.ndarray | None = None
    populations: np.ndarray | None = None  # [time, state]
    density_matrices: np.ndarray | None = None  # [time, state, state], HEOM and MRT
    dissipation: np.ndarray | None = None  # [bath, frequency, time], drift included
    steady_dissipation: np.ndarray | None = None  # [bath, frequency], drift removed
    drift: np.ndarray | None = None  # [bath, frequency]
    steady_populations: np.ndarray | None = None
    steady_density_matrix: np.ndarray | None = None  # HEOM and MRT
    rates: np.ndarray | None = None  # [to, from], between states (MQME) or excitons (MRT); the diagonal is 0
    flows: np.ndarray | None = None  # [to, from]: the net population that passes between states, HEOM and MQME
    bath_energies: np.ndarray | None = None  # [bath]: ℰ(ω,∞) integrated over all frequencies
    heat_currents: np.ndarray | None = None  # [bath]: the steady power into it; zero at one temperature
    jump_energies: np.ndarray | None = None  # [operator]: the energy that has left through it, steady power removed
    jump_powers: np.ndarray | None = None  # [operator]: that steady power
    jump_history: np.ndarray | None = None  # [operator, time]: the energy that has left, steady power included
    yields: np.ndarray | None = None  # [operator]: the mean number of its jumps; None if jumps go on for ever
    trapping_times: np.ndarray | None = None  # [operator]: the mean time of its jumps, or 0 if there are none
    work_history: np.ndarray | None = None  # [time]: the work that the drive has done
    drive_times: np.ndarray | None = None
    drive_values: np.ndarray | None = None  # [term, drive time]: samples of the drive's coefficients
    work: float = float("nan")  # done by the drive, in all
    misplaced: float = float("nan")  # a fast theory's estimate of the share of energy that it misplaces
    energy_lost: float = float("nan")  # ⟨H_sub⟩(0) − ⟨H_sub⟩(∞)
    energy_balance: float = float("nan")  # the mismatch of all these energies, relative to the energy that moved
    error: float = float("nan")  # relative to the largest value of each output; the worst of them
    modes: dict[str, np.ndarray] = field(default_factory=dict)  # by bath: (frequency, energy) of discrete modes, MQME
    standard_errors: dict[str, np.ndarray] = field(default_factory=dict)  # by output name, TSS
    e_data: dict[Any, np.ndarray] = field(default_factory=dict)
    stats: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def states(self) -> list[Any]:
        """The density matrix at each time, as a `Qobj`. MQME has no coherences, so its states are diagonal."""
        if self.populations is None:
            return []
        matrices = map(np.diag, self.populations) if self.density_matrices is None else self.density_matrices
        return [self._as_qobj(matrix) for matrix in matrices]

    @property
    def steady_state(self) -> Any:
        """The steady state as a `Qobj`."""
        if self.steady_populations is None:
            return None
        matrix = self.steady_density_matrix
        return self._as_qobj(np.diag(self.steady_populations) if matrix is None else matrix)

    @property
    def expect(self) -> list[np.ndarray]:
        """The values of `e_ops` at each time, in their order."""
        return list(self.e_data.values())

    def _as_qobj(self, matrix: np.ndarray) -> Any:
        import qutip

        return qutip.Qobj(matrix, dims=[self.model.dims] * 2, isherm=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write, atomically, an HDF5 file that `load` reads. Under MPI one rank is enough."""
        from .io.results import save

        save(self, path)

    def to_xarray(self) -> Any:
        """The arrays as an `xarray.Dataset`, with labels and units."""
        from .io.frames import to_xarray

        return to_xarray(self)

    def plot(self) -> Any:
        """A matplotlib figure of the populations and of each bath's dissipation."""
        from .plot import plot_results

        return plot_results([self])

    def plot_densities(self) -> Any:
        """A matplotlib figure of each spectral density, with the fit that HEOM used for it."""
        from .plot import plot_densities

        return plot_densities(self)

    def _repr_html_(self) -> str:
        from .report.headline import as_html

        return as_html(self)

    def _jump_lines(self) -> list[str]:
        columns = {"energy": self.jump_energies, "yield": self.yields, "mean time": self.trapping_times}
        columns["steady power"] = self.jump_powers if self.yields is None else None
        return [
            f"through {name}: "
            + ", ".join(f"{label} {row[index]:.5g}" for label, row in columns.items() if row is not None)
            for index, name in enumerate(self.model.jump_names if self.jump_energies is not None else ())
        ]

    def __repr__(self) -> str:
        lines = [f"{self.method} result for {self.model!r}"]
        for name, grid in (("times", self.times), ("frequencies", self.frequencies)):
            if grid is not None:
                lines.append(f"{name}: {len(grid)}, from {grid.min():g} to {grid.max():g}")
        for name, values in (("steady populations", self.steady_populations), ("energy by bath", self.bath_energies)):
            if values is not None:
                lines.append(f"{name}: {np.array2string(values, precision=4, threshold=12, suppress_small=True)}")
        if self.heat_currents is not None and self.model.has_currents:
            unit = "" if self.model.unit_system.natural else f" ({self.model.unit_system.energy_label} per fs)"
            currents = ", ".join(
                f"{name}: {value:+.4g}" for name, value in zip(self.model.bath_names, self.heat_currents, strict=True)
            )
            lines.append(f"steady heat current into each bath{unit}, which its energy leaves out: {currents}")
        lines += [f"work of the drive: {self.work:.6g}"] * (not np.isnan(self.work)) + self._jump_lines()
        if not np.isnan(self.misplaced):
            lines.append(f"energy that this theory misplaces: about {self.misplaced:.0%}")
        if not np.isnan(self.energy_balance):
            lines.append(f"energy balance: {self.energy_balance:.1e}")
        lines.append("error: " + ("not estimated" if np.isnan(self.error) else f"{self.error:.1e}"))
        return "\n  ".join(lines)


@dataclass(frozen=True, repr=False)
class Estimate:
    """What a calculation will take. `memory` is in bytes per rank; `work` is only for comparing calculations."""

    method: str
    unknowns: int
    memory: float
    note: str
    work: float

    def __repr__(self) -> str:
        return f"{self.method}: {self.unknowns:,} unknowns, about {format_bytes(self.memory)} per rank ({self.note})"


def relative_difference(values: np.ndarray, reference: np.ndarray, floor: float = 0.0) -> float:
    """The largest difference over the reference's largest value; absolute where that and `floor` are zero."""
    scale = max(np.abs(reference).max(initial=0), floor)
    return float(np.abs(values - reference).max(initial=0) / (scale or 1))


def balance_error(bath_energies: np.ndarray, moved: float, lost: float, thermal_energy: float) -> float:
    """The mismatch in energy, relative to what moved. The floor keeps round-off from counting when nothing does."""
    return float(abs(bath_energies.sum() - lost) / max(abs(lost), moved, 1e-6 * thermal_energy))

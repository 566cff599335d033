"""Coherences that no transition ever touches. How much of them lasts depends on J at ω → 0, which no fit keeps."""

import numpy as np
import scipy

from ...baths.cumulant import cumulant
from ...baths.density import SpectralDensity, frequency_holding
from ...baths.view import thermal_factor
from ..generator.physics import Physics

ROUND_OFF = 1e-12
RADIANS = 2000


def total_dephasing(density: SpectralDensity, temperature: float) -> float:
    """∫ J coth/ω² dω, the limit of Re g(t): finite only for a bath that is super-Ohmic enough."""
    low = frequency_holding(density, density.reorganization / 2) * np.array([1e-9, 1e-6])
    first, second = density.per_frequency(low) * thermal_factor(low, temperature) / low
    if first > 0.9 * second:
        return np.inf
    nodes, energies = density.quadrature(low[0] * 2.0 ** np.arange(-30, 30))
    return float(energies @ (thermal_factor(nodes, temperature) / nodes**2))


def _operators(physics: Physics) -> list[np.ndarray]:
    given = [physics.model.minima_hamiltonian, *(physics.couplings[index] for index in physics.active)]
    return [matrix / (np.abs(matrix).max() or 1) for matrix in given]


def common_basis(physics: Physics) -> np.ndarray | None:
    """The eigenvectors that the Hamiltonian shares with every coupling, if it does: then the baths only dephase."""
    operators = _operators(physics)
    vectors = np.linalg.eigh(np.tensordot(np.random.default_rng(0).uniform(1, 2, len(operators)), operators, 1))[1]
    for matrix in operators:
        rotated = vectors.conj().T @ matrix @ vectors
        if np.abs(rotated - np.diag(rotated.diagonal())).max() > 1e-14 * len(matrix):
            return None
    return vectors


def _levels(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return np.einsum("ai,ab,bi->i", basis.conj(), matrix, basis).real


def dephased(physics: Physics, basis: np.ndarray, initial: np.ndarray) -> tuple[np.ndarray, bool]:
    """The long-time average of the density matrix, from the cumulant, and whether it still oscillates about that."""

    def gaps(matrix: np.ndarray) -> np.ndarray:
        levels = _levels(matrix, basis)
        differences = np.abs(np.subtract.outer(levels, levels))
        return np.where(differences > ROUND_OFF * np.abs(matrix).max(), differences, 0)

    model, lasting = physics.model, basis.conj().T @ initial @ basis
    for index in physics.active:
        total = min(total_dephasing(model.baths[index].density, model.thermal_energies[index]), 1e300)
        with np.errstate(over="ignore"):
            lasting = lasting * np.exp(-total * gaps(physics.couplings[index]) ** 2)
    turning = gaps(model.minima_hamiltonian) > 0
    return basis @ np.where(turning, 0, lasting) @ basis.conj().T, bool(np.abs(lasting[turning]).max(initial=0) > 1e-9)


def dephasing_dynamics(
    physics: Physics, basis: np.ndarray, initial: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, float]:
    """The density matrices from the cumulant, and the error of its quadrature."""

    def matrices(chosen: np.ndarray, radians: float) -> np.ndarray:
        energies, model = _levels(physics.model.minima_hamiltonian, basis), physics.model
        exponents = 1j * np.multiply.outer(chosen, np.subtract.outer(energies, energies))
        kinds = {index: (model.baths[index].density, model.thermal_energies[index]) for index in physics.active}
        known = {kind: np.array([cumulant(*kind, time, radians) for time in chosen]) for kind in set(kinds.values())}
        for index, kind in kinds.items():
            q, g = _levels(physics.couplings[index], basis), known[kind][:, None, None]
            exponents += np.subtract.outer(q, q) ** 2 * g.real + 1j * np.subtract.outer(q**2, q**2) * g.imag
        return basis @ (basis.conj().T @ initial @ basis * np.exp(-exponents)) @ basis.conj().T

    found, checked = matrices(times, RADIANS), slice(None, None, -1 - len(times) // 20)
    return found, float(
        np.abs(found[checked] - matrices(times[checked], 5 * RADIANS)).max() / np.abs(found).max()
    ) + 1e-9


def has_unknown_remnant(physics: Physics, initial: np.ndarray) -> bool:
    """Whether the start is coherent between parts that nothing connects, and a bath may let some of that last."""
    _, parts = scipy.sparse.csgraph.connected_components(np.abs(_operators(physics)).sum(axis=0) > 0)
    if physics.model.c_ops or not np.abs(initial[parts[:, None] != parts]).max(initial=0) > 1e-9:
        return False
    baths = ((physics.model.baths[index].density, physics.model.thermal_energies[index]) for index in physics.active)
    return any(temperature == 0 or np.isfinite(total_dephasing(density, temperature)) for density, temperature in baths)

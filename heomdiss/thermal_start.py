"""The joint equilibrium of subsystem and baths, as an initial state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import validate
from .errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Thermal:
    """ρ ∝ O exp(−H/k_B T) O†, where H includes the baths, and O is `operator` or else the identity.

    The drive and the Lindblad operators begin to act at t = 0. Energies are counted from just after the operation.
    """

    operator: Any = None

    def __post_init__(self) -> None:
        if self.operator is not None:
            validate.assign(self, operator=validate.array("operator", self.operator))

    def after(self, equilibrium: np.ndarray) -> np.ndarray:
        """The density matrix that the operation leaves."""
        if self.operator is None:
            return equilibrium
        if self.operator.shape != equilibrium.shape:
            raise InputError(
                f"Thermal's operator has shape {self.operator.shape}: give one on {len(equilibrium)} states."
            )
        matrix = self.operator @ equilibrium @ self.operator.conj().T
        if not matrix.trace().real > 1e-10 * np.abs(self.operator).max() ** 2:
            raise InputError("Thermal's operator leaves next to nothing of the equilibrium: give one that acts on it.")
        return matrix / matrix.trace().real

    @property
    def moves(self) -> bool:
        """Whether the operation changes anything."""
        operator = self.operator
        return operator is not None and bool((operator != operator[0, 0] * np.eye(len(operator))).any())

    def __repr__(self) -> str:
        return "Thermal()" if self.operator is None else f"Thermal(<operator on {len(self.operator)} states>)"


def boltzmann(energies: np.ndarray, temperature: float) -> np.ndarray:
    """Along the last axis, and at T = 0 too."""
    above = energies - energies.min(axis=-1, keepdims=True)
    weights = np.exp(-above / max(temperature, 1e-12 * (above.max() or 1)))
    return weights / weights.sum(axis=-1, keepdims=True)


def gibbs(hamiltonian: np.ndarray, temperature: float) -> np.ndarray:
    energies, vectors = np.linalg.eigh(hamiltonian)
    return vectors * boltzmann(energies, temperature) @ vectors.conj().T

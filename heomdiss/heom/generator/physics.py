"""A model, prepared once for all the hierarchies that are tried on it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ...model import Model
from .space import Space
from .subsystem import Subsystem

STIRRED = 0.5  # of the bandwidth


def is_diagonal(matrix: np.ndarray) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())


def levels(matrix: np.ndarray) -> np.ndarray:
    return matrix.diagonal().real if is_diagonal(matrix) else np.linalg.eigvalsh(matrix)


def spread(matrix: np.ndarray) -> float:
    return float(np.ptp(levels(matrix)))


def middle(matrix: np.ndarray) -> float:
    return float(levels(matrix).min() + spread(matrix) / 2)


def rotating_frame(model: Model) -> np.ndarray:
    """By state, the mean energy of its part, if taking that out slows the motion and leaves the jumps as they are.

    A ground state lies far below the excited ones, but the baths never see that gap.
    """
    parts, matrix = model.wiring.parts, model.minima_hamiltonian
    frame = (np.bincount(parts, matrix.diagonal().real) / np.bincount(parts))[parts]
    steps = (np.subtract.outer(frame, frame)[jump != 0] for jump in model.c_ops)
    is_covariant = all(len(set(step)) <= 1 for step in steps)
    return frame * (is_covariant and spread(matrix - np.diag(frame)) < spread(matrix) / 2)


class Physics:
    """What all truncations of one model have in common.

    Every hierarchy is written in the `frame`. `stirring` stands for the drive or the sudden operation, where elements
    are selected; `driving` is the drive's peak and its area.
    """

    def __init__(
        self,
        model: Model,
        frame: np.ndarray | None = None,
        stirring: np.ndarray | None = None,
        driving: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.model, self.frame = model, np.zeros(model.size) if frame is None else frame
        self.minima, self._stirring = model.minima_hamiltonian - np.diag(self.frame), stirring
        self.couplings = [model.coupling_matrix(index) for index in range(len(model.baths))]
        self.spreads = np.array([spread(coupling) for coupling in self.couplings])
        strengths = np.array([bath.density.reorganization for bath in model.baths])
        noise = (2 * strengths * model.thermal_energies * self.spreads**2).max(initial=0)
        thermal_energy = model.temperature * model.unit_system.temperature
        # The range of frequencies over which the subsystem responds.
        self.bandwidth = (
            float(np.sqrt(spread(self.minima) ** 2 + noise))
            or thermal_energy
            or float((strengths * self.spreads**2).max(initial=0))
            or 1.0
        )
        # A sudden kick is over before the baths notice how strong it is.
        self.bandwidth = float(np.hypot(self.bandwidth, min(driving[0], driving[1] * self.bandwidth / np.pi)))
        self.active = np.flatnonzero(strengths * self.spreads).tolist()
        self._subsystems: dict[tuple[tuple[float, ...], bool], Subsystem] = {}

    @cached_property
    def space(self) -> Space:
        return Space(self.model.size)

    @cached_property
    def brackets(self) -> list[tuple[Any, Any]]:
        """𝒞 and 𝒜 of each bath."""
        return [self.space.brackets(coupling) for coupling in self.couplings]

    @cached_property
    def stirring(self) -> Any:
        """The commutator with it, made strong enough to act within the baths' memory; or None."""
        if self._stirring is None or not (size := spread(self._stirring)):
            return None
        return self.space.brackets(self._stirring * (STIRRED * self.bandwidth / size))[0]

    @cached_property
    def squares(self) -> np.ndarray:
        """Q² of each bath."""
        return np.array([coupling @ coupling for coupling in self.couplings]).reshape(
            -1, self.model.size, self.model.size
        )

    def per_frequency(self, omega: np.ndarray, baths: Iterable[int]) -> np.ndarray:
        """J/ω, as [bath, frequency]."""
        densities = [self.model.baths[index].density for index in baths]
        values = {density: density.per_frequency(omega) for density in set(densities)}
        return np.array([values[density] for density in densities]).reshape(len(densities), len(omega))

    @cached_property
    def merged_couplings(self) -> dict[int, np.ndarray]:
        """By bath, the coupling that enters the hierarchy.

        Equal baths whose couplings are proportional, apart from the identity, are exactly one bath at any textbook
        depth: a rotation of their modes leaves the others coupled to the identity. A dimer's become (Q₁ − Q₂)/√2.
        """
        model = self.model
        traceless = [q - q.trace() / len(q) * np.eye(len(q)) for q in self.couplings]
        groups: dict[int, list[tuple[float, np.ndarray]]] = {}
        for index in self.active:
            for leader, members in groups.items():
                alike = model.baths[index].density == model.baths[leader].density
                alike = alike and model.thermal_energies[index] == model.thermal_energies[leader]
                if alike and (ratio := _proportion(traceless[index], traceless[leader])) is not None:
                    members.append((ratio, self.couplings[index]))
                    break
            else:
                groups[index] = [(1.0, self.couplings[index])]
        return {
            leader: sum(ratio * coupling for ratio, coupling in members)
            / np.linalg.norm([ratio for ratio, _ in members])
            for leader, members in groups.items()
        }

    @property
    def temperature_contrast(self) -> float:
        """The spread of the baths' temperatures, over the highest."""
        temperatures = self.model.thermal_energies[self.active]
        return float(np.ptp(temperatures) / temperatures.max()) if temperatures.any() else 0.0

    @property
    def bare(self) -> Subsystem:
        """With the Λ of the baths themselves."""
        return self.subsystem(tuple(self.model.baths[index].density.reorganization for index in self.active), False)

    def subsystem(self, reorganizations: tuple[float, ...], centred: bool) -> Subsystem:
        """With H_sub + Σ Λ Q², given the Λ that the hierarchy holds of each active bath: the minima stay in place."""
        if (key := (tuple(float(f"{value:.12e}") for value in reorganizations), centred)) not in self._subsystems:
            matrix, couplings = self.minima, []
            for index, reorganization in zip(self.active, reorganizations, strict=True):
                matrix = matrix + reorganization * self.squares[index]
            for index, coupling in self.merged_couplings.items():
                offset = middle(coupling) if centred else 0.0
                matrix = matrix - 2 * reorganizations[self.active.index(index)] * offset * coupling
                couplings.append(coupling - offset * np.eye(len(coupling)))
            jumps = self.model.c_ops
            branchings = self.model.wiring.branchings if jumps else 0
            self._subsystems[key] = Subsystem(self.space, matrix, couplings, jumps, branchings)
        return self._subsystems[key]


def _proportion(first: np.ndarray, second: np.ndarray) -> float | None:
    ratio = np.vdot(second, first).real / np.vdot(second, second).real
    return ratio if ratio and np.abs(first - ratio * second).max() <= 1e-14 * np.abs(first).max() else None

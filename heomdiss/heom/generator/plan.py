"""From a model and a truncation to the terms of a hierarchy, with nothing large allocated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...baths.analytic import Exponents, brownian_pole
from ...baths.density import Pole, SpectralDensity, Sum
from ...baths.expansion import Block, Expansion, expand
from ...baths.fit import Fitter, fitter
from ...model import Model
from .hierarchy import Hierarchy

TIER_COST = 12  # of the strongest term; a weaker one costs more, in steps of a twelfth


@dataclass(frozen=True)
class Truncation:
    depth: int
    terms: int
    poles: int
    expansion: str
    correction: str
    truncation: str
    tail_terms: int


@dataclass(frozen=True, eq=False)
class Channel:
    """A bath as the hierarchy sees it."""

    coupling: np.ndarray
    spread: float  # of the coupling's eigenvalues
    expansion: Expansion
    correction: str


def spread(matrix: np.ndarray) -> float:
    is_diagonal = np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())
    return float(np.ptp(matrix.diagonal().real if is_diagonal else np.linalg.eigvalsh(matrix)))


class Physics:
    """What all truncations of one model have in common."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.couplings = [model.coupling_matrix(index) for index in range(len(model.baths))]
        self.spreads = np.array([spread(coupling) for coupling in self.couplings])
        strengths = np.array([bath.density.reorganization for bath in model.baths])
        noise = (2 * strengths * model.thermal_energies * self.spreads**2).max(initial=0)
        self.thermal_energy = model.temperature * model.unit_system.temperature
        # The range of frequencies over which the subsystem responds.
        self.bandwidth = float(np.sqrt(spread(model.minima_hamiltonian) ** 2 + noise)) or self.thermal_energy
        self.active = np.flatnonzero(strengths * self.spreads).tolist()
        self.shared: dict[Any, Any] = {}  # what one truncation has built and the next can reuse

    @cached_property
    def fitters(self) -> dict[int, Fitter]:
        """By bath: the fitter of whatever part of its density has no poles."""
        found = {}
        for index in self.active:
            parts = tuple(part for part in self.summands(index) if part.poles() is None)
            if parts:
                density = parts[0] if len(parts) == 1 else Sum(parts)
                found[index] = fitter(density, float(self.model.thermal_energies[index]), self.bandwidth)
        return found

    def summands(self, index: int) -> list[SpectralDensity]:
        return [part for part in self.model.baths[index].density.summands() if part.reorganization != 0]

    @property
    def has_thermal_terms(self) -> bool:
        return any(not isinstance(self.model.baths[index].density, Exponents) for index in self.active)

    def poles(self, index: int, fit_size: int) -> list[Pole]:
        exact = [pole for part in self.summands(index) for pole in part.poles() or ()]
        frequencies, energies = self.model.baths[index].density.lines()
        lines = [brownian_pole(energy, omega, 0.0) for omega, energy in zip(frequencies, energies, strict=True)]
        return exact + lines + (self.fitters[index].fit(fit_size).poles if index in self.fitters else [])

    def fit_error(self, fit_size: int) -> float:
        """The worst fit's error, counted against the whole of its bath."""
        shares = {
            i: f.density.reorganization / self.model.baths[i].density.reorganization for i, f in self.fitters.items()
        }
        return max((share * self.fitters[index].fit(fit_size).error for index, share in shares.items()), default=0.0)

    @cached_property
    def merged_couplings(self) -> dict[int, np.ndarray]:
        """By bath, the coupling that enters the hierarchy.

        Equal baths whose couplings are proportional, apart from the identity, are exactly one bath at any textbook
        depth: a rotation of their modes leaves the others coupled to the identity. A dimer's become (Q₁ − Q₂)/√2.
        """
        model = self.model
        groups: dict[int, list[tuple[float, np.ndarray]]] = {}
        for index in self.active:
            for leader, members in groups.items():
                alike = model.baths[index].density == model.baths[leader].density
                alike = alike and model.thermal_energies[index] == model.thermal_energies[leader]
                if alike and (ratio := _proportion(self.couplings[index], self.couplings[leader])) is not None:
                    members.append((ratio, self.couplings[index]))
                    break
            else:
                groups[index] = [(1.0, self.couplings[index])]
        return {
            leader: sum(ratio * coupling for ratio, coupling in members)
            / np.linalg.norm([ratio for ratio, _ in members])
            for leader, members in groups.items()
        }


def _proportion(coupling: np.ndarray, other: np.ndarray) -> float | None:
    first, second = (q - q.trace() / len(q) * np.eye(len(q)) for q in (coupling, other))
    ratio = np.vdot(second, first).real / np.vdot(second, second).real
    return ratio if np.abs(first - ratio * second).max() <= 1e-14 * np.abs(first).max() else None


class Plan:
    """One truncation of one model: its channels, and the hierarchy that they span."""

    def __init__(self, physics: Physics, truncation: Truncation) -> None:
        self.physics, self.truncation = physics, truncation
        self.channels = [
            Channel(coupling, spread(coupling), *self._expansion(index))
            for index, coupling in physics.merged_couplings.items()
        ]
        # Strong terms first: the leading terms decide where the hierarchy is cut between ranks.
        blocks = [(number, block) for number, channel in enumerate(self.channels) for block in channel.expansion.blocks]
        priced = sorted(zip(self._costs(blocks), blocks, strict=True), key=lambda item: item[0])
        self.blocks = [(number, block, cost) for cost, (number, block) in priced]

    def _expansion(self, index: int) -> tuple[Expansion, str]:
        model, cut, shared = self.physics.model, self.truncation, self.physics.shared
        density, temperature = model.baths[index].density, float(model.thermal_energies[index])
        if (key := (density, temperature, replace(cut, depth=0))) not in shared:
            if isinstance(density, Exponents):
                correction = "none" if cut.correction in ("auto", "none") else "white"
                shared[key] = _given_expansion(density, temperature), correction
            else:
                correction = "white" if cut.correction == "auto" else cut.correction
                tail = max(cut.tail_terms, 3 * cut.terms * (cut.expansion == "pade")) * (correction == "fay")
                poles = self.physics.poles(index, cut.poles)
                shared[key] = expand(poles, temperature, cut.terms, cut.expansion, tail), correction
        return shared[key]

    def _costs(self, blocks: list[tuple[int, Block]]) -> list[int]:
        """By importance, each term is as deep as it takes for its tiers to shrink as far as the strongest term's."""
        depth = self.truncation.depth
        if self.truncation.truncation == "textbook" or depth == 0 or not blocks:
            return [1] * len(blocks)
        decay = -np.log(self._tier_ratios(blocks))
        # Every term gains room as the depth grows, so that successive hierarchies test them all.
        depths = np.maximum(depth * decay.min() / decay, min(1 + 0.1 * depth, depth))
        return np.round(TIER_COST * depth / depths).astype(int).tolist()

    def _tier_ratios(self, blocks: list[tuple[int, Block]]) -> np.ndarray:
        """Roughly how much one more tier of each block still matters, relative to the tier before."""
        owners = np.array([number for number, _ in blocks])
        rates = np.array([block.speed for _, block in blocks])
        couplings = np.array([block.strength * self.channels[number].spread ** 2 for number, block in blocks])
        # A slow term is weak if it is so against the line width that its bath causes, however slow it is.
        widths = np.bincount(owners, (couplings / np.sqrt(rates**2 + couplings)) ** 2)[owners] ** 0.5 / 2
        ratios = couplings / (rates**2 + widths**2 + 4 * couplings)
        bandwidth, is_thermal = self.physics.bandwidth, [block.is_pure_noise for _, block in blocks]
        return ratios * np.where(is_thermal, bandwidth / np.hypot(bandwidth, rates), 1)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        costs: list[int] = []
        mixing = []
        for _, block, cost in self.blocks:
            linked = (block.generator != 0) | (block.generator.T != 0)
            mixing += [(len(costs) + k, len(costs) + j) for k, j in np.argwhere(linked).tolist() if k != j]
            costs += [cost] * len(block.readout)
        return Hierarchy(tuple(costs), self.truncation.depth * min(costs, default=0), tuple(mixing))

    @property
    def unknowns(self) -> int:
        return self.hierarchy.size * self.physics.model.size**2

    @cached_property
    def hamiltonian(self) -> np.ndarray:
        """H_sub + Σ Λ Q², with the Λ of the poles that the hierarchy holds, so that the minima stay in place."""
        physics = self.physics
        matrix = physics.model.minima_hamiltonian
        for index in physics.active:
            reorganization = sum(pole.reorganization for pole in physics.poles(index, self.truncation.poles))
            matrix = matrix + reorganization * physics.couplings[index] @ physics.couplings[index]
        return matrix

    @property
    def may_grow(self) -> bool:
        """Whether a correction pumps in a sizeable share of the noise, rather than damping."""
        return any(
            channel.correction != "none"
            and channel.expansion.remainder
            < -0.05 * sum(abs(block.noise_integral) for block in channel.expansion.blocks)
            for channel in self.channels
        )


def _given_expansion(density: Exponents, temperature: float) -> Expansion:
    blocks = [Block(pole.generator, pole.readout, s, -pole.amplitude) for pole, s in density.real_blocks()]
    blocks = [block for block in blocks if block.strength > 0]
    total = np.pi * temperature * density.per_frequency(np.zeros(1))[0]
    return Expansion(blocks, total - sum(block.noise_integral for block in blocks), np.empty(0), np.empty(0))

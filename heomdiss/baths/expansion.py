"""The correlation function as real exponential blocks, C(t) = Σ σᵀ exp(−Γt) (s + i a).

The form is that of Ikeda and Scholes, J. Chem. Phys. 152, 204101 (2020). Thermal terms come from
coth(ω/2T) = 2T/ω + Σ_k η_k ω/(ω² + ν_k²) + rest(ω), where fitted poles leave no rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .density import Pole
from .thermal import ThermalPoles

JOINT_DISTANCE = 0.2  # a density pole this near a thermal one, relative to its rate, shares a block with it
FADE = (0.02, 0.05)  # distances from a singularity of `rest`, in units of 2πT, between which it is switched off


@dataclass(frozen=True, eq=False)
class Block:
    generator: np.ndarray  # Γ
    readout: np.ndarray  # σ
    symmetric: np.ndarray  # s
    antisymmetric: np.ndarray  # a

    @cached_property
    def rates(self) -> np.ndarray:
        """Decay rate + i × frequency."""
        return np.linalg.eigvals(self.generator).astype(complex)

    @cached_property
    def speed(self) -> float:
        """The size of the slowest rate."""
        return float(np.abs(self.rates).min())

    @cached_property
    def strength(self) -> float:
        """The size of the block's coefficient, by which its auxiliary matrices are scaled."""
        return float(np.linalg.norm(self.readout) * np.linalg.norm(self.symmetric + 1j * self.antisymmetric))

    @cached_property
    def scale(self) -> float:
        """What each quantum of the block divides an auxiliary matrix by."""
        return float(np.sqrt(self.strength) / np.linalg.norm(self.readout))

    @property
    def noise_integral(self) -> float:
        """∫ Re C dt."""
        return float(self.readout @ np.linalg.solve(self.generator, self.symmetric))

    @property
    def is_pure_noise(self) -> bool:
        """A lone real exponential with no imaginary part, as a thermal term is."""
        return len(self.readout) == 1 and not self.antisymmetric.any()


@dataclass(frozen=True, eq=False)
class Expansion:
    """Explicit blocks, and what they leave out of Re C: its integral, and its exponentials for Fay's correction."""

    blocks: list[Block]
    remainder: float
    tail_rates: np.ndarray
    tail_coefficients: np.ndarray

    def noise(self, omega: np.ndarray) -> np.ndarray:
        """∫ Re C cos ωt dt of the explicit blocks; the exact value is (π/2) J coth(ω/2T)."""
        total = np.zeros(len(omega))
        for block in self.blocks:
            shifted = block.generator - 1j * omega[:, None, None] * np.eye(len(block.readout))
            total += (np.linalg.inv(shifted) @ block.symmetric @ block.readout).real
        return total


def expand(poles: list[Pole], thermal: ThermalPoles, tail_terms: int = 0) -> Expansion:
    """The blocks of a rational density with these thermal terms, and a Matsubara tail up to `tail_terms`."""
    temperature, used = thermal.temperature, thermal.weights > 0
    series = _Series(temperature, thermal.rates[used], thermal.weights[used], thermal.kind)
    groups = _group(poles, series.rates)
    blocks = [_joint_block(poles, members, partners, series) for members, partners in groups]
    total = sum(2 * temperature * p.readout @ np.linalg.solve(p.generator @ p.generator, p.amplitude) for p in poles
                if np.trace(p.generator) > 0)  # fmt: skip
    blocks = [block for block in blocks if block.strength > 0]
    remainder = 0.0 if thermal.kind == "fitted" else total - sum(b.noise_integral for b in blocks)
    return Expansion(blocks, remainder, *series.tail(poles, tail_terms))


@dataclass(frozen=True)
class _Series:
    temperature: float
    rates: np.ndarray
    residues: np.ndarray  # η
    kind: str

    @property
    def is_matsubara(self) -> bool:
        return self.kind == "matsubara"

    def rest(self, rate: np.ndarray) -> np.ndarray:
        """cot(rate/2T) less the explicit terms."""
        temperature = self.temperature
        if self.is_matsubara:
            x, first = rate / (2 * np.pi * temperature), len(self.rates) + 1
            return (scipy.special.psi(first - x) - scipy.special.psi(first + x)) / np.pi
        explicit = (self.residues / (rate[:, None] ** 2 - self.rates**2)).sum(axis=1)
        return 1 / np.tan(rate / (2 * temperature)) - 2 * temperature / rate - rate * explicit

    def fade(self, pole: Pole) -> float:
        """1, falling to 0 where `rest` diverges with no explicit term to cancel it; that keeps results continuous."""
        if self.kind == "fitted":
            return 0.0
        spacing = 2 * np.pi * self.temperature
        x = pole.rates / spacing
        nearest = np.maximum(np.round(x.real), len(self.rates) + 1 if self.is_matsubara else 1)
        distance = np.abs(x - nearest).min()
        if not self.is_matsubara:
            distance = np.abs(x[:, None] - self.rates / spacing).min(initial=distance)
        ramp = np.clip((distance - FADE[0]) / (FADE[1] - FADE[0]), 0, 1)
        return float(ramp**2 * (3 - 2 * ramp))

    def coefficients(self, pole: Pole, rates: np.ndarray, residues: np.ndarray) -> np.ndarray:
        """What one pole adds to the coefficients of thermal terms."""
        shifted = rates[:, None, None] ** 2 * np.eye(len(pole.readout)) - pole.generator @ pole.generator
        return residues * rates * (np.linalg.inv(shifted) @ pole.amplitude @ pole.readout)

    def tail(self, poles: list[Pole], count: int) -> tuple[np.ndarray, np.ndarray]:
        """Matsubara terms up to `count`, less the explicit terms."""
        if count == 0:
            return np.empty(0), np.empty(0)
        rates = 2 * np.pi * self.temperature * np.arange(len(self.rates) + 1 if self.is_matsubara else 1, count + 1)
        residues = np.full(len(rates), 4 * self.temperature)
        if not self.is_matsubara:
            rates, residues = np.r_[rates, self.rates], np.r_[residues, -self.residues]
        parts = (fade * self.coefficients(pole, rates, residues) for pole in poles if (fade := self.fade(pole)))
        return rates, sum(parts, np.zeros(len(rates)))


def _matrix_function(function: Callable[[np.ndarray], np.ndarray], pole: Pole) -> np.ndarray:
    """f(Γ) by interpolation at the eigenvalues, which are held apart at critical damping."""
    if len(pole.rates) == 1:
        return function(pole.rates).real[:, None]
    centre, half = pole.rates.mean(), (pole.rates[0] - pole.rates[1]) / 2
    if abs(half) < 1e-5 * abs(centre):
        half = 1e-5 * centre
    upper, lower = function(np.array([centre + half, centre - half]))
    return ((upper + lower) / 2 * np.eye(2) + (upper - lower) / (2 * half) * (pole.generator - centre * np.eye(2))).real


def _is_near(pole: Pole, rate: float) -> bool:
    return bool(np.abs(pole.rates - rate).min() < JOINT_DISTANCE * rate)


def _group(poles: list[Pole], rates: np.ndarray) -> list[tuple[list[int], list[int]]]:
    """Indices of the poles and of the thermal terms in each block."""
    groups: list[tuple[list[int], list[int]]] = [([index], []) for index in range(len(poles))]
    for term, rate in enumerate(rates):
        near = [group for group in groups if any(_is_near(poles[index], rate) for index in group[0])]
        joined = [i for group in near for i in group[0]], [k for group in near for k in group[1]] + [term]
        groups = [group for group in groups if group not in near] + [joined]
    return groups


def _joint_block(poles: list[Pole], members: list[int], partners: list[int], series: _Series) -> Block:
    """One block for some poles and thermal terms. A thermal term feeds the poles near it, so nothing diverges."""
    temperature, rates, residues = series.temperature, series.rates, series.residues
    generator = scipy.linalg.block_diag(*(poles[index].generator for index in members), np.diag(rates[partners]))
    readout, symmetric, antisymmetric = np.zeros((3, len(generator)))
    first_thermal = len(generator) - len(partners)
    start = 0
    for pole in (poles[index] for index in members):
        rows = slice(start, start := start + len(pole.readout))
        identity = np.eye(len(pole.readout))
        cotangent = 2 * temperature * np.linalg.inv(pole.generator)
        if fade := series.fade(pole):
            cotangent += fade * _matrix_function(series.rest, pole)
        for term, (rate, residue) in enumerate(zip(rates, residues, strict=True)):
            regular = residue * np.linalg.inv(pole.generator + rate * identity)
            if _is_near(pole, rate):
                cotangent += regular
                generator[rows, first_thermal + partners.index(term)] = rate * regular @ pole.amplitude
            else:
                cotangent += regular @ pole.generator @ np.linalg.inv(pole.generator - rate * identity)
        readout[rows], symmetric[rows], antisymmetric[rows] = pole.readout, cotangent @ pole.amplitude, -pole.amplitude
    for row, term in enumerate(partners, first_thermal):
        far = (pole for pole in poles if not _is_near(pole, rates[term]))
        coefficient = sum(series.coefficients(pole, rates[[term]], residues[[term]])[0] for pole in far)
        size = abs(coefficient) + np.linalg.norm(generator[:first_thermal, row]) / rates[term]
        if size > 0:  # scale the term like the poles beside it
            generator[:first_thermal, row] /= size
            readout[row], symmetric[row] = coefficient / size, size
    return Block(generator, readout, symmetric, antisymmetric)

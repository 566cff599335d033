"""The dissipation of a vanishing probe, in closed form from the modes of two small models.

With k_ω(u) = ⟨Q| L exp(Lu) [coth(ω/2T) cos(ωu) 𝒞 − sin(ωu) 𝒜], the energy per unit of reorganisation energy is

    ℰ(ω,t) ω/J = ω ∫₀^t dt′ ∫₀^t′ du k_ω(u) y(t′ − u) + ⟨Q²⟩(t) − ⟨Q²⟩(0).
"""

from dataclasses import dataclass

import numpy as np

from ...baths.density import SpectralDensity
from ...baths.quadrature import edges_around, gauss_rule, geometric_edges, refine_edges

CHUNK = 2_000_000  # complex numbers in a temporary array
COINCIDENT = 1e-5  # two rates this close, in units of the time over which they act, are treated as one


def decaying(rates: np.ndarray) -> np.ndarray:
    """A small model has some spurious modes of negligible weight; this keeps them from growing."""
    return -np.abs(rates.real) + 1j * rates.imag


@dataclass(frozen=True)
class Response:
    """⟨Q| L exp(Lu) 𝒞 v_j = Σ_i exp(rates[i] u) commutator[i, j], and the same for 𝒜.

    The v_j are y(∞), X = ∫ (y − y(∞)) dt and, if times are asked for, the modes of y(t) − y(∞).
    """

    rates: np.ndarray
    commutator: np.ndarray
    anticommutator: np.ndarray

    def _factors(self, omega: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        """ω coth(ω/2T) and iω, which multiply the 𝒞 and 𝒜 parts."""
        safe = np.maximum(omega, 1e-9 * temperature)
        return (safe / np.tanh(safe / (2 * temperature)))[:, None], 1j * omega[:, None]

    def steady(self, omega: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        """The intercept and the slope of the double integral at long times."""
        columns = np.hstack([self.commutator[:, :2], self.anticommutator[:, :2]])
        out = np.empty((2, len(omega)))
        for part in _chunks(len(omega), len(self.rates)):
            thermal, quantum = self._factors(omega[part], temperature)
            inverse = 1 / (self.rates + quantum)
            first, second = inverse @ columns, inverse**2 @ columns[:, ::2]
            first = thermal * first[:, :2] + quantum * first[:, 2:]
            second = thermal[:, 0] * second[:, 0] + quantum[:, 0] * second[:, 1]
            out[:, part] = -(first[:, 1] + second).real, -first[:, 0].real
        return out[0], out[1]

    def transient(self, omega: np.ndarray, temperature: float, modes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The double integral by frequency and time. Rates x and μ give (φ(x) − φ(μ))/(x − μ), φ(x) = (eˣᵗ − 1)/x."""
        rates, modes = decaying(self.rates), np.r_[0, decaying(modes)]
        commutator, anticommutator = (np.delete(values, 1, axis=1) for values in (self.commutator, self.anticommutator))
        own, theirs = np.expm1(np.outer(rates, times)), _phi(modes[:, None], times)
        closest = COINCIDENT * np.maximum(np.abs(modes.real), 1 / max(times.max(), 1e-300))
        out = np.empty((len(omega), len(times)))
        for part in _chunks(len(omega), len(rates) * len(modes) * 8):
            thermal, quantum = self._factors(omega[part], temperature)
            shifted = rates + quantum
            shifted[shifted == 0] = 1e-100
            weights = thermal[..., None] * commutator + quantum[..., None] * anticommutator
            gaps = shifted[..., None] - modes
            near = np.nonzero((np.abs(gaps.real) < closest) & (np.abs(gaps.imag) < closest))
            slopes = weights[near][:, None] * _phi_slope((modes[near[2]] + gaps[near] / 2)[:, None], times)
            weights[near], gaps[near] = 0, 1
            weights /= gaps
            by_rate, phase = weights.sum(axis=2) / shifted, np.expm1(quantum * times)
            total = by_rate @ own * (1 + phase) + by_rate.sum(axis=1)[:, None] * phase - weights.sum(axis=1) @ theirs
            np.add.at(total, near[0], slopes)
            out[part] = total.real
        return out

    def integrals(self, density: SpectralDensity, temperature: float, offset: float) -> tuple[float, float]:
        """∫ ℰ(ω,∞) dω and ∫ |ℰ(ω,∞)| dω, where `offset` is the change in ⟨Q²⟩."""

        def spectrum(omega: np.ndarray) -> np.ndarray:
            return density.per_frequency(omega) * (self.steady(omega, temperature)[0] + offset)

        sharp = self.rates[self.rates.imag > 8 * np.abs(self.rates.real)]
        sizes = np.abs(self.rates) if len(self.rates) else np.ones(1)
        seeds = [geometric_edges(sizes.min() / 4, sizes.max() * 4), *(edges_around(z.imag, abs(z.real)) for z in sharp)]
        edges = np.union1d(density.edges, np.concatenate(seeds).clip(0, density.edges[-1]))
        nodes, weights = gauss_rule(edges if len(edges) > 1000 else refine_edges(spectrum, edges, 1e-8))
        energies = weights * spectrum(nodes)
        return float(energies.sum()), float(np.abs(energies).sum())


def _chunks(count: int, width: int) -> list[slice]:
    step = max(1, CHUNK // max(width, 1))
    return [slice(start, start + step) for start in range(0, count, step)]


def _phi(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    rates = np.where(rates == 0, 1e-100, rates)
    return np.expm1(rates * times) / rates


def _phi_slope(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """dφ/dx."""
    z = rates * times
    small = np.abs(z) < 1e-3
    safe = np.where(small, 1, z)
    return times**2 * np.where(small, 1 / 2 + z / 3 + z**2 / 8, (safe * np.exp(safe) - np.expm1(safe)) / safe**2)

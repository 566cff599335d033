"""A few poles for the thermal factor, ω coth(ω/2T) ≈ 2T + Σ_k η_k ω²/(ω² + ν_k²), at any temperature.

Padé's poles are exact at ω = 0, and their number grows as √(ω/T). Fitted poles spread the error over the frequencies
that the subsystem resolves, so theirs grows as log(ω/T), and they exist at T = 0.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy

from .density import SpectralDensity
from .view import View, thermal_factor

POINTS_PER_OCTAVE = 5
LOWEST_GAP = 1 / 30  # of the bandwidth; slower transitions are judged against the noise here


@dataclass(frozen=True, eq=False)
class ThermalPoles:
    """`kind` is "matsubara", "pade" or "fitted"."""

    kind: str
    temperature: float
    rates: np.ndarray  # ν
    weights: np.ndarray  # η


def standard_poles(kind: str, temperature: float, count: int) -> ThermalPoles:
    """Padé is the [N−1/N] form of Hu, Xu and Yan, J. Chem. Phys. 133, 101106 (2010)."""
    rates, residues = 2 * np.pi * np.arange(1, count + 1), np.ones(count)
    if kind == "pade" and count:
        odd = 2.0 * np.arange(1, 2 * count + 1) + 1
        values, vectors = scipy.linalg.eigh_tridiagonal(np.zeros(2 * count), 1 / np.sqrt(odd[:-1] * odd[1:]))
        rates = 2 / values[: count - 1 : -1]
        residues = vectors[0, : count - 1 : -1] ** 2 * rates**2 / 12
    return ThermalPoles(kind, temperature, temperature * rates, 4 * temperature * residues)


class ThermalFitter:
    """Judges errors in the thermal factor as the subsystem feels them, and fits poles to that measure."""

    def __init__(self, density: SpectralDensity, view: View) -> None:
        self._density, self._view, self._fits = density, view, dict[int, ThermalPoles]()
        nodes, energies = density.quadrature()
        felt = (energies * thermal_factor(nodes, view.temperature) / (nodes**2 + view.width**2))[np.argsort(nodes)]
        reach = np.sort(nodes)[np.searchsorted(felt.cumsum(), (1 - 1e-7) * felt.sum())]
        low, high = min(max(view.temperature, view.width / 4), view.bandwidth) / 4, max(4 * view.bandwidth, reach)
        self.omega = np.geomspace(low, high, int(POINTS_PER_OCTAVE * np.log2(high / low)) + 2)
        self._exact = thermal_factor(self.omega, view.temperature)

    @cached_property
    def _dephasing(self) -> np.ndarray:
        """What an error at each point adds to the exponent of a coherence."""
        middles = np.sqrt(self.omega[1:] * self.omega[:-1])
        nodes, energies = self._density.quadrature(middles)
        return np.bincount(
            np.searchsorted(middles, nodes),
            self._view.contrast * energies / (nodes**2 + self._view.width**2),
            len(self.omega),
        )

    @cached_property
    def _balance(self) -> np.ndarray:
        """What it does to the populations that a transition there leaves: half its relative size."""
        view = self._view
        if not view.gaps:
            return np.zeros(len(self.omega))
        lowest, highest = max(min(view.gaps), LOWEST_GAP * view.bandwidth), view.quantum
        window = np.minimum(1, (highest / self.omega) ** 6)
        return window / 2 / np.maximum(self._exact, thermal_factor(np.array(min(lowest, highest)), view.temperature))

    def error(self, misfit: np.ndarray) -> float:
        """The likely error of the outputs, given that of the thermal factor at `omega`."""
        return float(max(np.abs(misfit) @ self._dephasing, np.abs(misfit * self._balance).max()))

    def misfit(self, poles: ThermalPoles) -> np.ndarray:
        square = self.omega[:, None] ** 2
        return 2 * poles.temperature + square / (square + poles.rates**2) @ poles.weights - self._exact

    def fit(self, count: int) -> ThermalPoles:
        if count not in self._fits:
            none = ThermalPoles("fitted", self._view.temperature, np.empty(0), np.empty(0))
            self._fits[count] = min(map(self._polish, self._starts(count)), key=self._cost) if count else none
        return self._fits[count]

    @cached_property
    def _weights(self) -> np.ndarray:
        weights = np.hypot(self._balance, POINTS_PER_OCTAVE * self._dephasing)
        return weights / np.linalg.norm(weights * self._exact)

    def _cost(self, poles: ThermalPoles) -> float:
        return float(np.linalg.norm(self._weights * self.misfit(poles)))

    def _starts(self, count: int) -> list[np.ndarray]:
        """The smaller fit's rates, with one more spread among them or put above them; and Padé's."""
        temperature, felt = self._view.temperature, (self._weights * self._exact).cumsum()
        if count == 1:
            middle = self.omega[np.searchsorted(felt, felt[-1] / 2)]
            return [np.array([np.hypot(7.7 * temperature, 2 * middle)])]
        logs = np.log(self.fit(count - 1).rates)
        lowest = max(logs[0] - 0.7, np.log(2 * np.pi * temperature + 1e-300))
        spread = np.interp(
            np.linspace(0, count, count), np.arange(count + 1), np.r_[min(lowest, logs[0]), logs, logs[-1] + 0.9]
        )
        pade = standard_poles("pade", temperature, count).rates
        return [np.exp(spread), np.exp(np.r_[logs, logs[-1] + 1]), *([pade] if pade[-1] > np.exp(logs[-1]) / 3 else [])]

    def _fastest(self, count: int) -> float:
        """Faster poles would gain a little in the far tail, and make the hierarchy stiff."""
        return max(
            1.3 * standard_poles("pade", self._view.temperature, count).rates[-1], self._view.bandwidth * 2.0**count
        )

    def _polish(self, rates: np.ndarray) -> ThermalPoles:
        """Variable projection over the logarithms of the rates. No η is negative, so the noise never is."""
        square, temperature = self.omega[:, None] ** 2, self._view.temperature
        target = self._weights * (self._exact - 2 * temperature)

        def solve(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            shapes = square / (square + np.exp(2 * logs))
            design = self._weights[:, None] * shapes
            norms = np.linalg.norm(design, axis=0)
            return shapes, design, scipy.optimize.nnls(design / norms, target, maxiter=1000)[0] / norms

        def residual(logs: np.ndarray) -> np.ndarray:
            _, design, weights = solve(logs)
            return (design @ weights - target) / scale

        def jacobian(logs: np.ndarray) -> np.ndarray:
            shapes, design, weights = solve(logs)
            change, basis = -2 * design * (1 - shapes) * weights / scale, np.linalg.qr(design)[0]
            return change - basis @ (basis.T @ change)

        bounds = np.log(max(self.omega[0] / 4, 6 * temperature)), np.log(self._fastest(len(rates)))
        start, scale = np.log(rates).clip(*bounds), 1.0
        scale = float(np.linalg.norm(residual(start))) + 1e-14
        logs = np.sort(
            scipy.optimize.least_squares(
                residual, start, jacobian, bounds, ftol=1e-3, gtol=1e-14, max_nfev=25 + 5 * len(rates)
            ).x
        )
        return ThermalPoles("fitted", temperature, np.exp(logs), solve(logs)[2])  # a stalled fit's error is measured


@lru_cache(maxsize=128)
def thermal_fitter(density: SpectralDensity, view: View) -> ThermalFitter:
    return ThermalFitter(density, view)

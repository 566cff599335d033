"""Poles for a density that has none: SciPy's AAA finds them, and least squares polishes them.

J/ω is fitted as a rational function of ω², so the fit is itself a bath in exact thermal equilibrium.
"""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from .density import Pole, SpectralDensity, complex_pole, real_pole
from .view import thermal_factor

SAMPLES = 1200
RIDGE = 3e-4  # penalises large terms that cancel, which would need a deep hierarchy


@dataclass(frozen=True, eq=False)
class Fit:
    """A density's fitted poles, the fitter's measure of their error, and that of J at the subsystem's transitions."""

    poles: list[Pole]
    error: float
    golden_rule_error: float = 0.0

    @property
    def size(self) -> int:
        """The number of exponentials."""
        return sum(len(pole.readout) for pole in self.poles)

    def describe(self) -> dict[str, Any]:
        poles = [[pole.generator.tolist(), pole.readout.tolist(), pole.amplitude.tolist()] for pole in self.poles]
        return {"exponentials": self.size, "error": self.error, "poles": poles}


class Fitter:
    """Fits of one density with ever more exponentials. The subsystem responds up to about `bandwidth`.

    A fit's error is ∫ w |J_fit − J| / ∫ w J, with w = coth(ω/2T) / (ω² + bandwidth²).
    """

    def __init__(self, density: SpectralDensity, temperature: float, bandwidth: float) -> None:
        self.density = density
        end = density.edges[-1]
        nodes, energies = density.quadrature()
        self._scale = nodes[np.searchsorted(np.cumsum(energies), energies.sum() / 2)]
        thermal = self._weight(nodes, temperature, bandwidth)
        omega = _sample_points(nodes, energies * thermal, end)
        self._omega = omega / self._scale
        self._target = density.per_frequency(omega) * self._scale / density.reorganization
        weight = self._weight(omega, temperature, bandwidth) * np.gradient(omega)
        # A table says nothing beyond its last row: there the fit is only kept from growing.
        self._weight_l1 = np.where(omega <= end, weight, 0) / (weight @ self._target)
        floor = self._target + 0.05 * (self._weight_l1 @ self._target**2)
        self._weight_l2 = np.sqrt(np.where(omega <= end, 1, 1e-4) * weight / (weight @ self._target) / floor)
        self._rates: list[np.ndarray] = [np.empty(0, complex)]

    @staticmethod
    def _weight(omega: np.ndarray, temperature: float, bandwidth: float) -> np.ndarray:
        return thermal_factor(omega, temperature) / (omega**2 + bandwidth**2)

    def fit(self, size: int) -> Fit:
        """The best fit found with at most `size` exponentials."""
        while len(self._rates) <= size:
            polished = [self._polish(start) for start in self._starts(len(self._rates))]
            self._rates.append(min([*self._rates[-1:], *polished], key=self._error))
        rates = self._rates[size]
        amplitudes = iter(self._solve(rates)[0] * self.density.reorganization * self._scale)
        poles = [
            complex_pole(rate.real, rate.imag, [next(amplitudes), next(amplitudes)])
            if rate.imag
            else real_pole(rate.real, next(amplitudes))
            for rate in rates * self._scale
        ]
        return Fit(poles, self._error(rates))

    def _columns(self, rates: np.ndarray) -> np.ndarray:
        terms = 2 / np.pi / (rates[:, None] ** 2 + self._omega**2)
        columns = [part for rate, term in zip(rates, terms, strict=True)
                   for part in ((term.real, -term.imag) if rate.imag else (term.real,))]  # fmt: skip
        return np.array(columns).reshape(-1, len(self._omega)).T

    def _solve(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Amplitudes, the weighted residual, and an orthonormal basis of what the poles can fit."""
        design = self._columns(rates) * self._weight_l2[:, None]
        design = np.vstack([design, RIDGE * np.diag(np.linalg.norm(design, axis=0))])
        target = np.r_[self._target * self._weight_l2, np.zeros(design.shape[1])]
        basis, triangle = np.linalg.qr(design)
        amplitudes = np.linalg.solve(triangle, basis.T @ target)
        return amplitudes, design @ amplitudes - target, basis

    def _misfit(self, rates: np.ndarray) -> np.ndarray:
        return self._columns(rates) @ self._solve(rates)[0] - self._target

    def _error(self, rates: np.ndarray) -> float:
        return float(self._weight_l1 @ np.abs(self._misfit(rates)))

    def _starts(self, size: int) -> list[np.ndarray]:
        """AAA's poles, and the smaller fits with a pole or a pair added where they are worst."""
        starts = [self._aaa(size)]
        for extra in (1, 2)[:size]:
            previous = self._rates[size - extra]
            misfit = self._misfit(previous) * self._weight_l2
            worst = np.abs(scipy.ndimage.gaussian_filter1d(misfit, 4)).argmax()
            width = (self._omega[min(worst + 10, len(misfit) - 1)] - self._omega[max(worst - 10, 0)]) / 2
            starts.append(np.r_[previous, self._omega[worst] if extra == 1 else width + 1j * self._omega[worst]])
        return [start for start in starts if len(start)]

    def _aaa(self, size: int) -> np.ndarray:
        inside = self._weight_l1 > 0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it stops at `max_terms` on purpose
            squares = scipy.interpolate.AAA(
                self._omega[inside] ** 2, self._target[inside], max_terms=size + 1, clean_up=False
            ).poles()
        rates = np.sqrt(-squares.astype(complex))
        return rates[(rates.imag >= 0) & (rates.real > 1e-6 * np.abs(rates))]

    def _polish(self, start: np.ndarray) -> np.ndarray:
        """Variable projection over the logarithms of the rates, with Kaufman's Jacobian."""
        paired = start.imag != 0

        def unpack(logs: np.ndarray) -> np.ndarray:
            rates = np.exp(logs[: len(start)]).astype(complex)
            rates[paired] += 1j * np.exp(logs[len(start) :])
            return rates

        def jacobian(logs: np.ndarray) -> np.ndarray:
            rates = unpack(logs)
            amplitudes, _, basis = self._solve(rates)
            first = np.cumsum(1 + paired) - 1 - paired
            weights = amplitudes[first] + 1j * paired * amplitudes[first + paired]
            slopes = -4 / np.pi * (weights * rates) / (rates**2 + self._omega[:, None] ** 2) ** 2
            change = np.hstack([slopes.real * rates.real, -(slopes.imag * rates.imag)[:, paired]])
            change = np.vstack([change * self._weight_l2[:, None], np.zeros((len(amplitudes), len(logs)))])
            return change - basis @ (basis.T @ change)

        bounds = np.log(self._omega[0] / 2), np.log(self._omega[-1])
        logs = np.log(np.r_[start.real, start.imag[paired]]).clip(*bounds)
        solution = scipy.optimize.least_squares(
            lambda logs: self._solve(unpack(logs))[1], logs, jacobian, bounds, ftol=1e-4, gtol=1e-14, max_nfev=30
        )
        return unpack(solution.x)  # a stalled polish is still a fit, and its error is measured


def _sample_points(nodes: np.ndarray, importance: np.ndarray, end: float) -> np.ndarray:
    """Points that follow the weight of J, points even in log ω for where it has none, and some beyond its end."""
    cumulative = np.cumsum(importance) / importance.sum()
    by_weight = np.interp((np.arange(SAMPLES * 2 // 3) + 0.5) / (SAMPLES * 2 // 3), cumulative, nodes)
    low, high = np.interp([1e-5, 1 - 1e-6], cumulative, nodes)
    low = max(min(low, by_weight[len(by_weight) // 2] / 1e3), by_weight[len(by_weight) // 2] / 1e12)
    return np.unique(
        np.r_[by_weight, np.geomspace(low, min(high, end), SAMPLES // 3), high * np.geomspace(1.05, 30, 40)]
    )


@lru_cache(maxsize=64)
def fitter(density: SpectralDensity, temperature: float, bandwidth: float) -> Fitter:
    """Equal baths share their fits."""
    return Fitter(density, temperature, bandwidth)

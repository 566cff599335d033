"""The subsystem's state as a sum of a few decaying modes."""

from dataclasses import dataclass

import numpy as np

from .response import decaying


@dataclass(frozen=True)
class Relaxation:
    """ρ_0(t) = initial + Σ_j (exp(rates[j] t) − 1) modes[j]."""

    initial: np.ndarray
    rates: np.ndarray
    modes: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return self.initial + (np.expm1(np.outer(times, decaying(self.rates))) @ self.modes).real

    @property
    def final(self) -> np.ndarray:
        return self.initial - self.modes.sum(axis=0).real

    @property
    def integral(self) -> np.ndarray:
        """∫ (ρ_0 − ρ_0(∞)) dt."""
        return -((1 / self.rates) @ self.modes).real

    @property
    def lifetime(self) -> float:
        """The mean relaxation time."""
        return float(np.abs(self.integral).max() / max(np.abs(self.final - self.initial).max(), 1e-3))

    def time_to(self, tolerance: float) -> float:
        """When every mode has fallen below `tolerance`."""
        sizes = np.abs(self.modes).max(axis=1, initial=0)
        kept = sizes > tolerance
        return float((np.log(sizes[kept] / tolerance) / np.abs(self.rates.real[kept]).clip(1e-300)).max(initial=0))

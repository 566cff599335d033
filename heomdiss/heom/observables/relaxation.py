"""The state of the hierarchy as a sum of a few decaying modes."""

from dataclasses import dataclass

import numpy as np

from ...errors import CalculationError

ROUND_OFF = 1e-15  # in a rate, relative to the subsystem's bandwidth
AT_REST = 1e-11  # likewise: with jumps, a slower mode is another steady state


def decaying(rates: np.ndarray) -> np.ndarray:
    """A small model has some spurious modes of negligible weight; this keeps them from growing."""
    return -np.abs(rates.real) + 1j * rates.imag


def round_off_error(slowest: float, bandwidth: float) -> float:
    """What double precision leaves of a steady state that is reached at this rate."""
    error = ROUND_OFF * bandwidth / max(slowest, 1e-300)
    if error > 0.1:
        raise CalculationError(
            "part of the model relaxes too slowly for double precision to find its steady state: set very weak "
            "couplings to exactly 0, or ask for times with steady=False."
        )
    return error


@dataclass(frozen=True, eq=False)
class Relaxation:
    """y(t) = y(0) + basis × Σ_j (exp(rates[j] t) − 1) weights[:, j]. `roots` holds ρ_0 of each basis vector."""

    initial: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    roots: np.ndarray

    def coordinates(self, times: np.ndarray) -> np.ndarray:
        """[time, basis vector] of y(t) − y(0)."""
        return (np.expm1(np.outer(times, decaying(self.rates))) @ self.weights.T).real

    @property
    def limits(self) -> np.ndarray:
        """The coordinates of y(∞) − y(0) and of X = ∫ (y − y(∞)) dt, in rows."""
        return -np.array([self.weights.sum(axis=1), self.weights @ (1 / self.rates)]).real

    def at(self, times: np.ndarray) -> np.ndarray:
        return self.initial + self.coordinates(times) @ self.roots

    @property
    def final(self) -> np.ndarray:
        return self.initial + self.limits[0] @ self.roots

    @property
    def integral(self) -> np.ndarray:
        """∫ (ρ_0 − ρ_0(∞)) dt."""
        return self.limits[1] @ self.roots

    @property
    def moment(self) -> np.ndarray:
        """∫ t (ρ_0 − ρ_0(∞)) dt."""
        return (self.weights @ self.rates**-2.0).real @ self.roots

    def accumulated(self, times: np.ndarray) -> np.ndarray:
        """∫₀^t ρ_0 dt."""
        rates = decaying(self.rates)
        moved = (np.expm1(np.outer(times, rates)) / rates - times[:, None]) @ self.weights.T
        return np.outer(times, self.initial) + moved.real @ self.roots

    def dwell(self, states: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """The time that is spent in some states which end empty, in all or by `times`."""
        return (self.integral if times is None else self.accumulated(times))[..., -len(states) :] @ states

    @property
    def lifetime(self) -> float:
        """The mean relaxation time."""
        return float(np.abs(self.integral).max() / max(np.abs(self.final - self.initial).max(), 1e-3))

    def time_to(self, tolerance: float) -> float:
        """When every mode has fallen below `tolerance`."""
        sizes = np.abs(self.weights.T @ self.roots).max(axis=1, initial=0)
        kept = sizes > tolerance
        return float((np.log(sizes[kept] / tolerance) / np.abs(self.rates.real[kept]).clip(1e-300)).max(initial=0))

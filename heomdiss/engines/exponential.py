"""Time steps by the Krylov exponential, y(t + τ) ≈ V exp(τH) e₁ ‖y‖.

SLEPc's MFN returns only the end of a step. Keeping V and H gives the outputs within it as well, so that steps need not
stop at them. Each vector is made orthogonal to the last few only; the residual is known all the same.
"""

from collections.abc import Callable

import numpy as np
import scipy

from ..errors import CalculationError
from .blocks import Algebra, aligned_zeros

DIMENSION = 12
WINDOW = 3
MARCH = 24  # trial points in the length of the previous step
SLACK = 20  # the residual's 2-norm overstates the error in any one element by more than this


class Exponential:
    """One step at a time. After it, y(origin + τ) = coefficients(τ) × vectors. `apply(x, out)` multiplies by L."""

    def __init__(
        self, apply: Callable[[np.ndarray, np.ndarray], object], algebra: Algebra, length: int, tolerance: float
    ) -> None:
        self._apply, self._algebra, self._tolerance = apply, algebra, tolerance
        self.vectors, self.origin = aligned_zeros(DIMENSION + 1, length), 0.0
        self._generator = np.zeros((DIMENSION + 1,) * 2)
        self._lengths = np.ones(DIMENSION + 1)  # the vectors are not normalised, which saves a pass over memory

    def advance(self, state: np.ndarray, time: float, guess: float, limit: float) -> tuple[float, float]:
        """Moves `state` on, in place and not past `limit`. Returns the new time, and a guess of the next step."""
        self.origin = time
        self._build(state)
        size = self._algebra.team.broadcast(self._longest(guess, limit - time)) if self._lengths[0] else np.inf
        reached = size >= (1 - 1e-12) * (limit - time)
        end = limit if reached else time + size
        self._algebra.combine(self.coefficients(np.array([end]))[0], self.vectors, 0.0, state)
        return end, max(guess, end - time) if reached else size

    def _build(self, state: np.ndarray) -> None:
        vectors, generator, lengths, algebra = self.vectors, self._generator, self._lengths, self._algebra
        generator[:], lengths[0] = 0, algebra.combine(np.ones(1), state[None], 0.0, vectors[0])
        for index in range(DIMENSION if lengths[0] else 0):
            window, new = slice(max(0, index + 1 - WINDOW), index + 1), vectors[index + 1]
            self._apply(vectors[index], new)
            overlaps = algebra.dots(vectors[window], new) / lengths[window]
            generator[window, index] = overlaps / lengths[index]
            length = algebra.combine(-overlaps / lengths[window], vectors[window], 1.0, new)
            if not length > 1e-14 * np.abs(generator).max() * lengths[index]:
                break  # the space is invariant, and the step exact
            generator[index + 1, index], lengths[index + 1] = length / lengths[index], length
            if not 1e-50 < length < 1e50:
                new /= length
                lengths[index + 1] = 1

    def _longest(self, guess: float, limit: float) -> float:
        """The last coefficient is the integral of the residual: march until it has varied by the tolerance."""
        increment, allowed = min(guess, limit) / MARCH, SLACK * self._tolerance / self._lengths[0]
        for _ in range(20):
            with np.errstate(all="ignore"):  # a trial point far beyond the step may overflow
                path = self._march(increment)
                errors = np.cumsum(np.abs(np.diff(path[-1]))) + 1e-15 * np.abs(path[:, 1:]).max(axis=0)
            passed = (errors < allowed) & (increment * np.arange(len(errors)) < limit)
            if count := int(np.argmin(np.append(passed, False))):
                return count * increment
            increment /= MARCH
        raise CalculationError("the propagation failed: no step meets the tolerance.")

    def _march(self, increment: float) -> np.ndarray:
        """The coefficients, in columns, at multiples of `increment`."""
        propagator, path = scipy.linalg.expm(increment * self._generator), np.eye(DIMENSION + 1, 1)
        while path.shape[1] < 4 * MARCH:
            path, propagator = np.concatenate([path, propagator @ path], axis=1), propagator @ propagator
        return path[:, : 4 * MARCH]

    def coefficients(self, times: np.ndarray, slopes: bool = False) -> np.ndarray:
        """[time, vector], for y or for dy/dt."""
        columns = scipy.linalg.expm((times - self.origin)[:, None, None] * self._generator)[:, :, 0]
        return (columns @ self._generator.T if slopes else columns) * (self._lengths[0] / (self._lengths + 1e-300))

    def state(self, time: float, rows: slice = slice(None)) -> np.ndarray:
        return self.coefficients(np.array([time]))[0] @ self.vectors[:, rows]

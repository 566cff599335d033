"""Time steps by the Krylov exponential, y(t + τ) ≈ V exp(τH) e₁ ‖y‖.

SLEPc's MFN returns only the end of a step. Keeping V and H gives the outputs within it as well, so that steps need not
stop at them. Each vector is made orthogonal to the last few only; the residual is known all the same.
"""

import numpy as np
import scipy

from ..errors import CalculationError
from ..parallel import Team
from .interface import StepControl, System

DIMENSION = 12
WINDOW = 4
MARCH = 24  # trial points in the length of the previous step
SLACK = 20  # the residual's 2-norm overstates the error in any one element by more than this


class ExponentialStepper:
    interpolates = True

    def __init__(self, system: System, team: Team, start: np.ndarray, time: float, control: StepControl) -> None:
        self._system, self._team, self._control = system, team, control
        self.time, self.step_size = time, control.first_step
        self._vectors = np.zeros((DIMENSION + 1, len(start)))
        self._current, self._origin = start.copy(), time
        self._generator = np.zeros((DIMENSION + 1,) * 2)
        self._lengths = np.ones(DIMENSION + 1)  # the vectors are not normalised, which saves a pass over memory

    def _build(self) -> None:
        vectors, generator, lengths, team = self._vectors, self._generator, self._lengths, self._team
        generator[:], vectors[0] = 0, self._current
        self._origin, lengths[0] = self.time, team.norm(self._current)
        for index in range(DIMENSION):
            window = slice(max(0, index + 1 - WINDOW), index + 1)
            new = self._system.apply(vectors[index], vectors[index + 1])
            overlaps = team.sum(vectors[window] @ new) / lengths[window]
            generator[window, index] = overlaps / lengths[index]
            if len(new):
                scipy.linalg.blas.dgemv(-1.0, vectors[window].T, overlaps / lengths[window], 1.0, new, overwrite_y=True)
            if not (length := team.norm(new)) > 1e-14 * np.abs(generator).max() * lengths[index]:
                break  # the space is invariant, and the step exact
            generator[index + 1, index], lengths[index + 1] = length / lengths[index], length
            if not 1e-50 < length < 1e50:
                new /= length
                lengths[index + 1] = 1

    def _longest(self, limit: float) -> float:
        """The last coefficient is the integral of the residual: march until it has varied by the tolerance."""
        increment, allowed = min(self.step_size, limit) / MARCH, SLACK * self._control.tolerance / self._lengths[0]
        for _ in range(20):
            with np.errstate(all="ignore"):  # a trial point far beyond the step may overflow
                path = self._march(increment)
                errors = np.cumsum(np.abs(np.diff(path[-1]))) + 1e-15 * np.abs(path[:, 1:]).max(axis=0)
            passed = (errors < allowed) & (increment * np.arange(len(errors)) < limit)
            if count := int(np.argmin(np.r_[passed, False])):
                return count * increment
            increment /= MARCH
        raise CalculationError("the propagation failed: no step meets the tolerance.")

    def _march(self, increment: float) -> np.ndarray:
        """The coefficients, in columns, at multiples of `increment`."""
        propagator, path = scipy.linalg.expm(increment * self._generator), np.eye(DIMENSION + 1, 1)
        while path.shape[1] < 4 * MARCH:
            path, propagator = np.hstack([path, propagator @ path]), propagator @ propagator
        return path[:, : 4 * MARCH]

    def step(self, limit: float) -> None:
        self._build()
        limit = min(limit, self.time + self._control.max_step)
        self.step_size = self._team.broadcast(self._longest(limit - self.time))
        self.time = limit if self.step_size >= (1 - 1e-12) * (limit - self.time) else self.time + self.step_size
        np.matmul(self._coefficients(self.time), self._vectors, out=self._current)

    def _coefficients(self, time: float) -> np.ndarray:
        return self._lengths[0] * scipy.linalg.expm((time - self._origin) * self._generator)[:, 0] / self._lengths

    def state(self, time: float, rows: slice = slice(None)) -> np.ndarray:
        return self._current[rows] if time == self.time else self._coefficients(time) @ self._vectors[:, rows]

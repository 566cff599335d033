"""The SciPy engine: one process, and nothing to build."""

from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import scipy.integrate
import scipy.linalg
import scipy.sparse.linalg

from ..errors import CalculationError
from ..parallel import Team
from .blocks import Algebra
from .exponential import Exponential
from .interface import EIGEN_BASIS, EIGEN_COUNT, EIGEN_RESTARTS, EIGEN_TOLERANCE, Operator, Slope, StepControl

_NO_GHOSTS = np.empty(0)


class _Fehlberg(scipy.integrate.RK45):
    """The 4(5) pair of Fehlberg, NASA TR R-315 (1969), on SciPy's step control."""

    C = np.array([0, 1 / 4, 3 / 8, 12 / 13, 1, 1 / 2])
    A = np.array([
        [0, 0, 0, 0, 0],
        [1 / 4, 0, 0, 0, 0],
        [3 / 32, 9 / 32, 0, 0, 0],
        [1932 / 2197, -7200 / 2197, 7296 / 2197, 0, 0],
        [439 / 216, -8, 3680 / 513, -845 / 4104, 0],
        [-8 / 27, 2, -3544 / 2565, 1859 / 4104, -11 / 40],
    ])  # fmt: skip
    B = np.array([16 / 135, 0, 6656 / 12825, 28561 / 56430, -9 / 50, 2 / 55])
    E = np.array([1 / 360, 0, -128 / 4275, -2197 / 75240, 1 / 50, 2 / 55, 0])


def linear_operator(operator: Operator, transposed: Operator | None = None) -> Any:
    """The operator as a `scipy.sparse.linalg.LinearOperator`."""
    backward = None if transposed is None else linear_operator(transposed).matvec
    system = ScipySystem(operator)

    def forward(vector: np.ndarray) -> np.ndarray:
        vector = np.ravel(vector)
        if np.iscomplexobj(vector):
            return forward(vector.real) + 1j * forward(vector.imag)
        return system.apply(np.ascontiguousarray(vector, float))

    return scipy.sparse.linalg.LinearOperator((operator.size,) * 2, forward, backward, dtype=float)


class ScipyEngine:
    name = "scipy"
    max_index = 2**31 - 1

    def system(self, operator: Operator) -> Any:
        return nullcontext(ScipySystem(operator))

    def flow(self, slope: Slope, start: np.ndarray, control: StepControl, team: Team) -> Any:
        return nullcontext(_RungeKutta(slope, start, 0.0, control))

    def factors(self, matrix: Any) -> Any:
        return nullcontext(_Factors(matrix))

    def eig(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = scipy.linalg.eig(matrix)
        return values, vectors.astype(complex)

    def eigh(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return scipy.linalg.eigh(matrix)


class ScipySystem:
    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    @cached_property
    def _matrix(self) -> Any:
        return self._operator.assemble()

    @property
    def _linear(self) -> Any:
        return scipy.sparse.linalg.LinearOperator((self._operator.size,) * 2, self.apply, dtype=float)

    def apply(self, vector: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(vector) if out is None else out
        if self._operator.assembled:
            out[:] = self._matrix @ vector
        else:
            self._operator.apply(vector, _NO_GHOSTS, out)
        return out

    def stepper(self, start: np.ndarray, time: float, control: StepControl) -> Any:
        if control.integrator != "exponential":
            return nullcontext(_RungeKutta(lambda _, state: self.apply(state), start, time, control))
        algebra = Algebra(self._operator.team, self._operator.threads)
        exponential = Exponential(self.apply, algebra, len(start), control.tolerance)
        return nullcontext(_ExponentialStepper(exponential, start, time, control))

    def rightmost(self, scale: float) -> complex | None:
        size = self._operator.size
        if size <= 400:
            values = scipy.linalg.eigvals(self._matrix.toarray())
            return complex(values[values.real.argmax()])
        # ARPACK's tolerance is relative, so the eigenvalue is moved away from 0.
        moved = self._linear + scipy.sparse.linalg.aslinearoperator(scale * scipy.sparse.eye_array(size))
        start = np.random.default_rng(0).standard_normal(size)
        settings = {"ncv": EIGEN_BASIS, "maxiter": EIGEN_RESTARTS, "tol": EIGEN_TOLERANCE, "return_eigenvectors": False}
        try:
            values = scipy.sparse.linalg.eigs(moved, EIGEN_COUNT, which="LR", v0=start, **settings)
        except scipy.sparse.linalg.ArpackNoConvergence as partial_result:
            values = partial_result.eigenvalues
        return complex(values[values.real.argmax()]) - scale if len(values) else None


class _ExponentialStepper:
    interpolates = True

    def __init__(self, exponential: Exponential, start: np.ndarray, time: float, control: StepControl) -> None:
        self.exponential, self._max_step = exponential, control.max_step
        self._state, self.time, self.step_size = start.copy(), time, control.first_step

    def restart(self, start: np.ndarray, time: float) -> None:
        self._state[:], self.time = start, time

    def step(self, limit: float) -> None:
        limit = min(limit, self.time + self._max_step)
        self.time, self.step_size = self.exponential.advance(self._state, self.time, self.step_size, limit)

    def state(self, time: float, rows: slice = slice(None)) -> np.ndarray:
        return self._state[rows] if time == self.time else self.exponential.state(time, rows)


class _RungeKutta:
    exponential = None

    def __init__(self, slope: Slope, start: np.ndarray, time: float, control: StepControl) -> None:
        self._slope, self._control, self.interpolates = slope, control, control.integrator != "rkf45"
        self.restart(start, time)

    def restart(self, start: np.ndarray, time: float) -> None:
        control = self._control
        method = {"rk45": scipy.integrate.RK45, "rk23": scipy.integrate.RK23, "rkf45": _Fehlberg}[control.integrator]
        # SciPy's norm is a root mean square, in which the few large elements drown among the many small ones.
        tolerance = max(control.tolerance / min(len(start) ** 0.5, 30), 1e-13)
        settings = {"rtol": tolerance, "atol": tolerance, "first_step": min(control.first_step, control.max_step)}
        self._solver = method(self._slope, time, start, np.inf, max_step=control.max_step, **settings)

    @property
    def time(self) -> float:
        return self._solver.t

    @property
    def step_size(self) -> float:
        return self._solver.h_abs

    def step(self, limit: float) -> None:
        self._solver.t_bound, self._solver.status = limit, "running"
        message = self._solver.step()
        if self._solver.status == "failed":
            raise CalculationError(f"the propagation failed: {message}")

    def state(self, time: float, rows: slice = slice(None)) -> np.ndarray:
        return (self._solver.y if time == self.time else self._solver.dense_output()(time))[rows]


class _Factors:
    def __init__(self, matrix: Any) -> None:
        try:
            self._factors = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError as error:
            raise CalculationError(f"the LU factorisation failed: {error}.") from None

    def solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        return self._factors.solve(right, "T" if transposed else "N")

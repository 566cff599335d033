"""What the physics asks of an engine. Every vector is a real NumPy array that holds this rank's rows."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..parallel import Team
from .exponential import Exponential

START_ARGUMENTS = ["heomdiss", "-no_signal_handler"]  # PETSc's handler would turn SIGPIPE and SIGTERM into an abort
# The pairs of Dormand and Prince, of Fehlberg and of Bogacki and Shampine, and the Krylov exponential.
INTEGRATORS = ("rk45", "rkf45", "rk23", "exponential")
# A search for the rightmost eigenvalue alone often settles on a neighbour, so several are sought.
EIGEN_COUNT, EIGEN_BASIS, EIGEN_RESTARTS, EIGEN_TOLERANCE = 20, 72, 200, 1e-7
Slope = Callable[[float, np.ndarray], np.ndarray]


class Operator(Protocol):
    """A square matrix in blocks, of which each rank holds consecutive rows."""

    @property
    def team(self) -> Team: ...

    @property
    def threads(self) -> int: ...

    @property
    def size(self) -> int: ...

    @property
    def block(self) -> int: ...

    @property
    def rows(self) -> range: ...

    @property
    def ghosts(self) -> np.ndarray:
        """The blocks of a vector that this rank reads and others own."""

    @property
    def assembled(self) -> bool:
        """Whether to use `assemble` rather than `apply`."""

    def apply(self, local: np.ndarray, ghost: np.ndarray, out: np.ndarray) -> None: ...

    def assemble(self) -> Any:
        """This rank's rows, as a SciPy CSR array."""


@dataclass(frozen=True)
class StepControl:
    """`tolerance` bounds each step's error in every element, relative to 1 plus its size."""

    integrator: str
    tolerance: float
    first_step: float
    max_step: float = float("inf")


class Stepper(Protocol):
    """Adaptive steps of a differential equation."""

    interpolates: bool
    exponential: Exponential | None  # holds the last step, if that is how steps are taken

    @property
    def time(self) -> float: ...

    @property
    def step_size(self) -> float: ...

    def step(self, limit: float) -> None:
        """One step, which does not pass `limit`."""

    def state(self, time: float, rows: slice = ...) -> np.ndarray:
        """These rows of y, now or, if `interpolates`, within the last step. Valid until the next call."""

    def restart(self, start: np.ndarray, time: float) -> None:
        """Go on from another state, with the memory that is already held."""


class Factors(Protocol):
    """The sparse LU factors of a matrix, on one rank."""

    def solve(self, right: np.ndarray, transposed: bool) -> np.ndarray: ...


class System(Protocol):
    """One operator L, held by an engine."""

    def apply(self, vector: np.ndarray, out: np.ndarray | None = None) -> np.ndarray: ...

    def stepper(self, start: np.ndarray, time: float, control: StepControl) -> AbstractContextManager[Stepper]: ...

    def rightmost(self, scale: float) -> complex | None:
        """The eigenvalue of largest real part, to `EIGEN_TOLERANCE` × `scale`, or None if none converged."""


class Engine(Protocol):
    name: str
    max_index: int

    def system(self, operator: Operator) -> AbstractContextManager[System]: ...

    def flow(
        self, slope: Slope, start: np.ndarray, control: StepControl, team: Team
    ) -> AbstractContextManager[Stepper]:
        """Runge-Kutta steps of dy/dt = slope(t, y), from t = 0."""

    def factors(self, matrix: Any) -> AbstractContextManager[Factors]: ...

    def eig(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All eigenvalues and right eigenvectors (columns) of a small real matrix."""

    def eigh(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All eigenvalues and eigenvectors (columns) of a small real symmetric matrix."""

"""A small model of exp(Lt) v and of (z − L)⁻¹ v, from the Krylov space of (σ − L)⁻¹.

The engine does the solves and the basis products. The space's size does not grow with stiffness or with time.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import scipy

from ..context import Snapshot
from ..parallel import Team
from .interface import Panel, System

PANEL_WIDTH = 16
REORTHOGONALIZE = 0.7  # Daniel, Gragg, Kaufman and Stewart; a laxer test lets errors grow from step to step


class Basis:
    """A growing list of vectors, allocated a panel at a time and freed with `stack`."""

    def __init__(self, system: System, stack: ExitStack, length: int) -> None:
        self._system, self._stack, self._length = system, stack, length
        self._panels: list[Panel] = []
        self.count = 0

    def append(self, vector: np.ndarray) -> None:
        if self.count % PANEL_WIDTH == 0:
            self._panels.append(self._stack.enter_context(self._system.panel(PANEL_WIDTH)))
        self._panels[-1].store(self.count % PANEL_WIDTH, vector)
        self.count += 1

    def _spans(self, count: int) -> Iterator[tuple[Panel, int, int]]:
        for panel, start in zip(self._panels, range(0, count, PANEL_WIDTH), strict=False):
            yield panel, start, min(start + PANEL_WIDTH, count)

    def dots(self, vector: np.ndarray) -> np.ndarray:
        parts = [panel.dots(vector, stop - start) for panel, start, stop in self._spans(self.count)]
        return np.concatenate([np.empty(0), *parts])

    def accumulate(self, vector: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        for panel, start, stop in self._spans(len(coefficients)):
            panel.accumulate(vector, coefficients[start:stop])
        return vector

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self.accumulate(np.zeros(self._length), np.eye(index + 1)[index]) for index in range(self.count))


@dataclass(frozen=True)
class Ritz:
    """exp(Lt) v ≈ Σ_j exp(rates[j] t) × (basis · weights[:, j]). Small `residuals` mark true eigenvalues of L."""

    rates: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    inverse_residual: float  # of L x = v for the model's x, roughly


class Arnoldi:
    """`invert(v, tolerance)` applies (σ − L)⁻¹, and `observe(v)` gives the numbers to keep of each basis vector."""

    def __init__(
        self,
        basis: Basis,
        team: Team,
        shift: float,
        invert: Callable[[np.ndarray, float], np.ndarray],
        observe: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.basis, self._team, self._shift, self._invert, self._observe = basis, team, shift, invert, observe
        self._columns: list[np.ndarray] = []
        self._observed: list[np.ndarray] = []
        self._newest = np.empty(0)
        self._start_norm = 0.0
        self.exact = False  # the space is invariant under L

    @property
    def size(self) -> int:
        return len(self._columns)

    @property
    def observed(self) -> np.ndarray:
        """One row for each basis vector of the model."""
        return np.array(self._observed[: self.size])

    def start(self, vector: np.ndarray, negligible: float) -> None:
        self._start_norm = self._team.norm(vector)
        self._add(vector, self._start_norm, negligible)

    def _add(self, vector: np.ndarray, norm: float, negligible: float) -> None:
        self.exact = norm <= negligible
        if not self.exact:
            self._newest = vector / norm
            self.basis.append(self._newest)
            self._observed.append(self._observe(self._newest))

    def extend(self, tolerance: float, project: Callable[[np.ndarray], None]) -> None:
        """Add one vector. `project` removes the directions in which L is singular, which round-off keeps feeding."""
        vector = self._invert(self._newest, tolerance)
        project(vector)
        column = np.zeros(self.basis.count)
        # The newest vector holds most of the overlap; removing it first often spares a second pass over the basis.
        column[-1] = self._team.sum(self._newest @ vector)
        vector -= column[-1] * self._newest
        norm = self._team.norm(vector)
        for _ in range(3):
            overlaps = self.basis.dots(vector)
            self.basis.accumulate(vector, -overlaps)
            project(vector)
            column += overlaps
            previous, norm = norm, self._team.norm(vector)
            if norm > REORTHOGONALIZE * previous:
                break
        self._columns.append(np.r_[column, norm])
        self._add(vector, norm, 1e-14 * float(np.linalg.norm(column)))

    def _hessenberg(self) -> np.ndarray:
        matrix = np.zeros((self.size + 1, self.size))
        for index, column in enumerate(self._columns):
            matrix[: index + 2, index] = column
        return matrix

    def ritz(self) -> Ritz:
        if self.size == 0:
            return Ritz(np.empty(0, complex), np.empty((0, 0), complex), np.empty(0), 0.0)
        matrix = self._hessenberg()
        values, vectors = scipy.linalg.eig(matrix[:-1])
        weights = vectors * np.linalg.solve(vectors, self._start_norm * np.eye(self.size)[0])
        rates, leak = self._shift - 1 / values, matrix[-1, -1] / values * (not self.exact)
        rates[rates == 0] = -1e-16 * self._shift
        return Ritz(rates, weights, np.abs(leak * vectors[-1]), self._shift * abs(leak * weights[-1] @ (1 / rates)))

    def snapshot(self) -> Snapshot:
        arrays = {"hessenberg": self._hessenberg(), "observed": np.array(self._observed)}
        return Snapshot(arrays | {"start_norm": self._start_norm, "exact": self.exact}, self.basis)

    def restore(self, saved: Snapshot) -> None:
        for self._newest in saved.vectors:
            self.basis.append(self._newest)
        self._columns = [column[: index + 2] for index, column in enumerate(saved.arrays["hessenberg"].T)]
        self._observed = list(saved.arrays["observed"])
        self._start_norm, self.exact = float(saved.arrays["start_norm"]), bool(saved.arrays["exact"])

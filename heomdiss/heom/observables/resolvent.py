"""Small models from Krylov spaces of (σ − L)⁻¹, for a hierarchy that sparse LU can factorise on one rank.

Their size grows neither with stiffness nor with time. They live where no conserved quantity changes; there L is
regular, so the steady state is the one reached from the initial state, whether or not it is unique.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy

from ...engines.interface import Factors
from ...errors import CalculationError
from ..generator.generator import Generator
from .dynamics import instability
from .origin import Origin, Relaxer
from .relaxation import AT_REST, Relaxation, round_off_error
from .response import Response
from .watching import Reduction, SpectrumWatcher, Watched, watch_state
from .work import Work

T = TypeVar("T")
MAX_BASIS = 640
CHECK_EVERY = 6
SOLVE_LABOUR = 100  # for each row, with a share of the factorisation
SHIFT = 0.8  # of the bandwidth; the optimum is flat
REORTHOGONALIZE = 0.7  # Daniel, Gragg, Kaufman and Stewart; a laxer test lets errors grow from step to step
DRIFT_STRICTNESS = 20  # a drift that is reported is small beside the spectrum, and needs a closer look
FELT = 1e-4  # the share of a mode that must lie in ρ_0 for its growth to be believed
PATIENCE = 8  # checks without progress, after which round-off is what is left
OVERLOOKED = 300  # the bound on an unseen slow mode is pessimistic, so it may exceed the tolerance by this much


@dataclass(frozen=True)
class Ritz:
    """exp(Lt) v ≈ Σ_j exp(rates[j] t) weights[:, j] × basis. Small `residuals` mark true eigenvalues of L."""

    basis: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    inverse_residual: float  # of L x = v for the model's x, roughly


class Arnoldi:
    def __init__(self, spaces: "_Spaces", start: np.ndarray, negligible: float, transposed: bool = False) -> None:
        self._spaces, self.transposed, self.size = spaces, transposed, 0
        spaces.generator.project(start)
        self._norm = float(np.linalg.norm(start))
        self.exact = self._norm <= negligible  # the space is invariant under L
        self._basis, self._hessenberg = start[None] / (self._norm or 1), np.zeros((1, 0))

    def grow(self) -> None:
        """Up to the next size at which convergence is checked."""
        extra = min(MAX_BASIS - self.size, max(CHECK_EVERY, self.size // 8))
        self._spaces.work.meter.add(extra * (SOLVE_LABOUR + self.size / 10) * self._basis.shape[1] + self.size**3)
        self._basis, self._hessenberg = np.pad(self._basis, ((0, extra), (0, 0))), np.pad(self._hessenberg, (0, extra))
        for _ in range(extra):
            if not self.exact:
                self._extend()

    def _extend(self) -> None:
        project, count = self._spaces.generator.project, self.size + 1
        basis, column = self._basis[:count], self._hessenberg[:, self.size]
        vector = self._spaces.factors.solve(basis[-1], self.transposed)
        project(vector)
        norm = np.linalg.norm(vector)
        for _ in range(4):
            overlaps = basis @ vector
            vector -= overlaps @ basis
            project(vector)  # round-off keeps feeding the directions in which L is singular
            column[:count] += overlaps
            previous, norm = norm, np.linalg.norm(vector)
            if norm > REORTHOGONALIZE * previous:
                break
        self.exact, self.size = bool(norm <= 1e-14 * np.linalg.norm(column)), count
        if not self.exact:
            column[count], self._basis[count] = norm, vector / norm

    def ritz(self) -> Ritz:
        size, shift = self.size, self._spaces.shift
        if size == 0:
            return Ritz(self._basis[:0], np.empty(0, complex), np.empty((0, 0), complex), np.empty(0), 0.0)
        values, vectors = scipy.linalg.eig(self._hessenberg[:size, :size])
        weights = vectors * np.linalg.solve(vectors, self._norm * np.eye(size)[0]).astype(complex)
        rates, leak = shift - 1 / values, self._hessenberg[size, size - 1] / values
        rates[rates == 0] = -1e-16 * shift
        moving = np.abs(rates) > AT_REST * shift * bool(self._spaces.generator.subsystem.jumps)
        rates, weights, vectors, leak = rates[moving], weights[:, moving], vectors[:, moving], leak[moving]
        inverse_residual = shift * abs(leak * weights[-1] @ (1 / rates))
        return Ritz(self._basis[:size], rates, weights, np.abs(leak * vectors[-1]), inverse_residual)


@contextmanager
def _factorised(work: Work, generator: Generator) -> Iterator["_Spaces"]:
    matrix, shift = generator.operator.assemble(), SHIFT * work.physics.bandwidth
    with work.engine.factors((shift * scipy.sparse.eye_array(matrix.shape[0]) - matrix).tocsr()) as factors:
        yield _Spaces(work, generator, matrix, factors, shift)


def reduce_by_factors(work: Work, generator: Generator, origin: Origin) -> Reduction:
    with _factorised(work, generator) as spaces:
        relaxation, basis = spaces.relax(origin.start)
        responses = spaces.respond(relaxation, basis, origin) if work.needs_responses else []
    readings = origin.readings(relaxation, generator, lambda readers: basis @ readers)
    return Reduction(relaxation, responses, spaces.residual, spaces.vectors, readings)


@contextmanager
def relaxing_by_factors(work: Work, generator: Generator) -> Iterator[Relaxer]:
    with _factorised(work, generator) as spaces:
        yield lambda start: (*spaces.relax(start), spaces.residual)


@dataclass
class _Spaces:
    work: Work
    generator: Generator
    matrix: Any
    factors: Factors
    shift: float
    residual: float = 0.0
    vectors: int = 0
    floor: float = 0.0  # what round-off leaves of any output

    @cached_property
    def _slowest_rate(self) -> float:
        """From a generic start. L y(0) holds a slow mode only faintly, so its space could seem converged without it."""
        if not self.work.problem.steady:
            return min(1 / max(self.work.horizon, 1e-300), self.shift / 10)
        space = self.generator.subsystem.space
        block = np.random.default_rng(0).standard_normal(space.size)
        block[: -space.states] *= 0.3 / space.states  # mostly populations, which relax most slowly
        arnoldi = Arnoldi(self, self.generator.from_root(block), 1e-13)
        rate = self.shift / 10
        while not arnoldi.exact and arnoldi.size < MAX_BASIS:
            arnoldi.grow()
            if not len((ritz := arnoldi.ritz()).rates):
                continue
            rate = min(float(np.abs(ritz.rates).min()), self.shift / 10)
            if ritz.residuals[np.abs(ritz.rates).argmin()] * self.shift < 0.3 * np.abs(ritz.rates).min():
                break
        self.residual = self.floor = round_off_error(rate, self.shift)
        return rate

    def _converge(
        self, arnoldi: Arnoldi, model: Callable[[Ritz], T], change: Callable[[T, T], float], goal: float
    ) -> tuple[T, Ritz]:
        previous, changes, goal = None, [np.inf], max(goal, 30 * self.floor)
        while True:
            arnoldi.grow()
            ritz = arnoldi.ritz()
            if not arnoldi.transposed:
                self._require_decay(ritz)
            current = model(ritz)
            changes.append(0.0 if arnoldi.exact else np.inf if previous is None else change(current, previous))
            stalled = np.argmin(changes) < len(changes) - PATIENCE and changes[-1] < self.work.solvers.goal / 10
            if (
                arnoldi.exact
                or arnoldi.size >= MAX_BASIS
                or stalled
                or (changes[-1] < goal and changes[-2] < 100 * goal)
            ):
                break
            previous = current
        if not changes[-1] <= 0.1:
            raise CalculationError(
                f"a Krylov space did not converge in {arnoldi.size} vectors: the model relaxes too slowly or has too "
                "many sharp lines."
            )
        self.residual, self.vectors = max(self.residual, changes[-1]), max(self.vectors, arnoldi.size)
        return current, ritz

    def _require_decay(self, ritz: Ritz) -> None:
        """A deep hierarchy is far from normal: round-off gives it growing modes, but these never reach ρ_0."""
        growing = ritz.rates.real > 1e-4 * np.abs(self.shift - ritz.rates) ** 2 / self.shift
        for index in np.flatnonzero(growing & (ritz.residuals < 1e-6)):
            mode = ritz.weights[:, index] @ ritz.basis
            if np.linalg.norm(mode[self.generator.root]) > max(FELT, 1e3 * ritz.residuals[index]) * np.linalg.norm(
                mode
            ):
                raise instability(ritz.rates[index])

    def relax(self, start: np.ndarray) -> tuple[Relaxation, np.ndarray]:
        """y(t) = y(0) + ∫₀^t exp(Lτ) L y(0) dτ, and the basis of that model."""
        slowest, initial = self._slowest_rate, self.generator.root_block(start)

        def model(ritz: Ritz) -> tuple[Relaxation, np.ndarray, Callable[[np.ndarray], float]]:
            relaxation = Relaxation(
                initial, ritz.rates, ritz.weights / ritz.rates, ritz.basis[:, : len(initial)].copy()
            )
            watched, overlooked = watch_state(self.work, relaxation), ritz.inverse_residual / slowest / OVERLOOKED
            return relaxation, watched.values, lambda earlier: max(watched.change_from(earlier), overlooked)

        arnoldi = Arnoldi(self, self.matrix @ start, 1e-15 * self.shift)
        (relaxation, *_), ritz = self._converge(
            arnoldi, model, lambda new, old: new[2](old[1]), self.work.solvers.tolerance
        )
        return relaxation, ritz.basis

    def respond(self, relaxation: Relaxation, basis: np.ndarray, origin: Origin) -> list[Response]:
        count = len(basis) * self.work.needs_trajectory
        targets = np.vstack([relaxation.limits @ basis, basis[:count]]).T
        targets[:, 0] += origin.start
        watcher = SpectrumWatcher(self.work, relaxation)
        modes, weights = relaxation.rates[:count], relaxation.weights[:count, :count]
        return [
            self._response(index, targets, (modes, weights), watcher, origin)
            for index in range(len(self.work.physics.couplings))
        ]

    def _response(
        self,
        index: int,
        targets: np.ndarray,
        motion: tuple[np.ndarray, np.ndarray],
        watcher: SpectrumWatcher,
        origin: Origin,
    ) -> Response:
        physics, space, goal = (
            self.work.physics,
            self.generator.subsystem.space,
            self.work.solvers.spectrum_goal / (1 if self.work.removes_drift else DRIFT_STRICTNESS),
        )
        brackets = (self.generator.on_each(bracket) @ targets for bracket in physics.brackets[index])
        pulled, baths = self.matrix @ np.hstack([*brackets, origin.echoes(index)]), np.array([index])

        def model(ritz: Ritz) -> tuple[list[Response], Watched]:
            tail = (ritz.weights.T @ (ritz.basis @ pulled))[:, None]
            head, temperatures = np.empty((0, 1, pulled.shape[1])), physics.model.thermal_energies[baths]
            responses = [origin.response(baths, temperatures, (np.zeros(1), head), (ritz.rates, tail), motion)]
            return responses, watcher(responses)

        def change(new: tuple[list[Response], Watched], old: tuple[list[Response], Watched]) -> float:
            found = new[1].change_from(old[1].values)
            return max(found, watcher.change_in_time(new[0], old[0])) if found < goal else found

        coupling = physics.couplings[index]
        start = self.generator.from_root(space.reader(coupling) * (index in physics.active))
        arnoldi = Arnoldi(self, start, 1e-13 * np.abs(coupling).max(), transposed=True)
        return self._converge(arnoldi, model, change, goal)[0][0][0]

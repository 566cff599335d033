"""Small models of one hierarchy: one Krylov space for the state, and one of the transpose for each bath.

Both live in the subspace in which no conserved quantity changes. There L is regular, so the steady state is the one
reached from the initial state, whether or not it is unique.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ..context import Arrays, Context, Snapshot, prefixed, with_prefix
from ..engines.interface import Engine, System
from ..engines.krylov import PANEL_WIDTH, Arnoldi, Basis, Ritz
from ..errors import CalculationError
from ..problem import Problem
from .plan import Plan
from .propagation import from_root_block, instability, root_block
from .size import SOLVER_VECTORS
from .space import Space, undamped_operators
from .spectrum import Response, decaying
from .tensor import TensorOperator

T = TypeVar("T")
MAX_BASIS = 640
CHECK_EVERY = 6
LOOSEST_SOLVE = 1e-3
ROUND_OFF = 1e-15  # in a rate, relative to the shift
OVERLOOKED = 300  # the bound on an unseen slow mode is pessimistic, so it may exceed the tolerance by this much
SAMPLED = 24  # frequencies and times at which convergence of ℰ(ω,t) is watched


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


def sample(values: np.ndarray) -> np.ndarray:
    """A few of `values`, evenly spread, with the first and the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, min(len(values), SAMPLED)).round().astype(int))]


class _Resolvent:
    """(σ − L)⁻¹ and L itself, from the one scaled, shifted system."""

    def __init__(self, system: System, operator: TensorOperator, shift: float, direct: bool) -> None:
        self.system, self._shift, self._direct = system, shift, direct
        self._diagonal = (shift + operator.damping)[:, None]
        self._shape = len(operator.damping), operator.block

    def invert(self, vector: np.ndarray, tolerance: float) -> np.ndarray:
        scaled = (vector.reshape(self._shape) / self._diagonal).ravel()
        return self.system.solve(scaled, None if self._direct else tolerance)

    def apply(self, vector: np.ndarray) -> np.ndarray:
        return self._shift * vector - (self.system.apply(vector).reshape(self._shape) * self._diagonal).ravel()


@dataclass
class Reducer:
    """Builds the small models, each until it stops changing by `tolerance`; `residual` is the worst last change."""

    plan: Plan
    problem: Problem
    space: Space
    operator: TensorOperator
    engine: Engine
    context: Context
    direct: bool
    key: str
    residual: float = 0.0
    largest_basis: int = 0
    _caution: float = 1.0  # a factor on the tolerance of the solves, lowered where they turn out too coarse
    _slowest: float = 1.0  # the slowest rate that matters, relative to the shift

    @cached_property
    def shift(self) -> float:
        """A smaller shift makes the solves dearer and a larger one the space; the optimum between them is flat."""
        return 0.8 * self.plan.physics.bandwidth

    @cached_property
    def _generator(self) -> Any:
        return self.space.brackets(self.plan.hamiltonian)[0]

    @cached_property
    def _undamped(self) -> tuple[np.ndarray, np.ndarray]:
        commutators = [self.space.brackets(channel.coupling)[0] for channel in self.plan.channels]
        return undamped_operators(self._generator, commutators)

    @cached_property
    def _initial(self) -> np.ndarray:
        return self.space.vector(self.problem.initial)

    @property
    def oscillates(self) -> bool:
        """Whether the initial state holds a coherence that no bath damps."""
        motion = self._undamped[0].T @ (self._generator @ self._initial)
        return bool(np.linalg.norm(motion) > 1e-9 * self.plan.physics.bandwidth)

    def _project(self, vector: np.ndarray) -> None:
        if 0 in self.operator.rows:
            conserved, root = self._undamped[1], vector[: self.operator.block]
            root -= conserved @ (conserved.T @ root)

    @contextmanager
    def _resolvent(self, operator: TensorOperator) -> Iterator[_Resolvent]:
        with self.engine.system(operator.shifted(self.shift)) as system:
            yield _Resolvent(system, operator, self.shift, self.direct)

    def run(self, state_tolerance: float, spectrum_tolerance: float) -> Arrays:
        """The model of the state and, if frequencies are asked for, each bath's response, as plain data."""
        journal, key = self.context.journal, f"{self.key}/targets"
        with ExitStack() as stack:
            forward = stack.enter_context(self._resolvent(self.operator))
            if (saved := journal.resume(key, self.operator.rows)) is None:
                arrays, targets = self._forward(forward, stack.enter_context(ExitStack()), state_tolerance)
            else:
                arrays, targets = saved.arrays, _Targets.restored(saved, forward.system, stack, self.operator)
                self.residual, self.largest_basis, self._slowest = (
                    arrays["residual"],
                    arrays["basis"],
                    arrays["slowest"],
                )
                self._caution = float(arrays["caution"])
            if self.problem.frequencies is not None:
                journal.track(key, lambda: Snapshot(arrays | self._summary, targets))
                stack.callback(journal.track, key, None)
                backward = stack.enter_context(self._resolvent(self.operator.transposed()))
                self._add_responses(arrays, backward, targets, spectrum_tolerance)
        return arrays | self._summary

    @property
    def _summary(self) -> Arrays:
        return {
            "residual": self.residual,
            "basis": self.largest_basis,
            "slowest": self._slowest,
            "caution": self._caution,
            "oscillates": self.oscillates,
        }

    def _forward(self, resolvent: _Resolvent, stack: ExitStack, tolerance: float) -> tuple[Arrays, "_Targets"]:
        self._slowest = self._slowest_rate(resolvent)
        relaxation, basis, weights = self._relax(resolvent, stack, tolerance)
        final = basis.accumulate(from_root_block(self.operator, self._initial), -weights.sum(axis=1).real)
        integral = basis.accumulate(np.zeros_like(final), -(weights @ (1 / relaxation.rates)).real)
        if self.problem.times is None:
            stack.close()
        self.context.journal.track(f"{self.key}/state", None)
        arrays = prefixed("state ", vars(relaxation)) | {"weights": weights}
        return arrays, _Targets(final, integral, None if self.problem.times is None else basis, weights, self.operator)

    def _slowest_rate(self, resolvent: _Resolvent) -> float:
        """From a generic start. L y(0) holds a slow mode only faintly, so its space could seem converged without it."""
        if not self.problem.steady:
            return 1 / max(self.shift * self.problem.natural_times[-1], 10)
        key, journal = f"{self.key}/slowest", self.context.journal
        if (saved := journal.recall(key)) is None:
            rate = self._scout(resolvent, 1e-6)
            saved = {"rate": rate if self.direct or rate > 1e-4 else self._scout(resolvent, 1e-12)}
            journal.record(key, saved)
        self.residual = ROUND_OFF / saved["rate"]
        if self.residual > 0.1:
            raise CalculationError(
                "part of the model relaxes too slowly for double precision to find its steady state: set very weak "
                "couplings to exactly 0, or ask for times with steady=False."
            )
        return min(float(saved["rate"]), 0.1)

    def _scout(self, resolvent: _Resolvent, accuracy: float) -> float:
        states = self.space.states
        block = np.random.default_rng(0).standard_normal(self.space.size)
        block[:-states] *= 0.3 / states  # mostly populations, which relax most slowly
        with ExitStack() as stack:
            start = from_root_block(self.operator, block)
            arnoldi = self._begin(
                resolvent, stack, lambda vector: vector[:0], start, 1e-13, f"{self.key}/scout {accuracy}"
            )
            while not arnoldi.exact and arnoldi.size < self._room(0):
                self._grow(arnoldi, accuracy, self._room(0))
                ritz = arnoldi.ritz()
                slowest = np.abs(ritz.rates).argmin()
                if self.operator.team.broadcast(ritz.residuals[slowest] * self.shift < 0.3 * abs(ritz.rates[slowest])):
                    break
            return self.operator.team.broadcast(
                float(np.abs(arnoldi.ritz().rates).min(initial=self.shift) / self.shift)
            )

    def _relax(self, resolvent: _Resolvent, stack: ExitStack, tolerance: float) -> tuple[Relaxation, Basis, np.ndarray]:
        """y(t) = y(0) + ∫₀^t exp(Lτ) L y(0) dτ. The third value holds each mode's coefficients in the basis."""
        problem = self.problem
        watched = np.r_[problem.natural_times, np.geomspace(0.1, 10, 8) / self.shift]

        def model(arnoldi: Arnoldi, ritz: Ritz) -> tuple[Relaxation, float]:
            observed = arnoldi.observed.reshape(arnoldi.size, self.space.size)
            overlooked = ritz.inverse_residual / (self._slowest * self.shift)  # bounds a slow mode that is not yet seen
            return Relaxation(self._initial, ritz.rates, (ritz.weights / ritz.rates).T @ observed), overlooked

        def change(current: tuple[Relaxation, float], previous: tuple[Relaxation, float]) -> float:
            (new, overlooked), (old, _) = current, previous
            changes = [np.abs(new.at(watched) - old.at(watched)).max(), overlooked / OVERLOOKED]
            if problem.steady:
                changes.append(np.abs(new.final - old.final).max())
            if problem.steady and problem.frequencies is not None:
                changes.append(
                    np.abs(new.integral - old.integral).max() / max(np.abs(new.integral).max(), 1 / self.shift)
                )
            return max(changes)

        start = resolvent.apply(from_root_block(self.operator, self._initial))
        observe = partial(root_block, self.operator)
        arnoldi = self._begin(resolvent, stack, observe, start, 1e-15 * self.shift, f"{self.key}/state")
        (relaxation, _), ritz = self._converge(arnoldi, model, change, tolerance, held=0)
        return relaxation, arnoldi.basis, ritz.weights / ritz.rates

    def _add_responses(self, arrays: Arrays, resolvent: _Resolvent, targets: "_Targets", tolerance: float) -> None:
        relaxation, baths = Relaxation(**with_prefix("state ", arrays)), len(self.plan.physics.couplings)
        with self.context.bar("baths", baths, "bath") as bar:
            for index in range(baths):
                if not with_prefix(f"bath {index} ", arrays):
                    response = self._response(
                        index, resolvent, relaxation, targets, tolerance, f"{self.key}/bath {index}"
                    )
                    arrays |= prefixed(f"bath {index} ", vars(response))
                bar.update()

    def _response(
        self, index: int, resolvent: _Resolvent, relaxation: Relaxation, targets: "_Targets", tolerance: float, key: str
    ) -> Response:
        physics = self.plan.physics
        coupling = physics.couplings[index]
        brackets = [self.operator.on_each(bracket.T) for bracket in self.space.brackets(coupling)]

        def observe(vector: np.ndarray) -> np.ndarray:
            moved, pulled = resolvent.apply(vector), np.empty((2, len(vector)))
            for bracket, out in zip(brackets, pulled, strict=True):
                bracket.apply(moved, moved[:0], out)
            return np.array([targets.dots(part) for part in pulled])

        def model(arnoldi: Arnoldi, ritz: Ritz) -> Response:
            observed = arnoldi.observed.reshape(arnoldi.size, 2, targets.count)
            return Response(ritz.rates, *(ritz.weights.T @ targets.to_modes(observed[:, part]) for part in (0, 1)))

        start = from_root_block(self.operator, self.space.reader(coupling) * (index in physics.active))
        self._project(start)
        watcher = _SpectrumWatcher(self, index, relaxation, tolerance)
        for attempt in range(3):
            with ExitStack() as stack:
                negligible, name = 1e-13 * np.abs(coupling).max(), f"{key} {self._caution}"
                arnoldi = self._begin(resolvent, stack, observe, start, negligible, name)
                response, _ = self._converge(arnoldi, model, watcher.change, tolerance, held=targets.count)
            defect = self.operator.team.broadcast(watcher.defect(response))
            if defect < tolerance or self.direct or attempt == 2:
                break
            self._caution *= 0.1 * tolerance / defect
        self.residual = max(self.residual, defect)
        return response

    def _begin(
        self,
        resolvent: _Resolvent,
        stack: ExitStack,
        observe: Callable[[np.ndarray], np.ndarray],
        start: np.ndarray,
        negligible: float,
        key: str,
    ) -> Arnoldi:
        basis = Basis(resolvent.system, stack, len(start))
        arnoldi = Arnoldi(basis, self.operator.team, self.shift, resolvent.invert, observe)
        if (saved := self.context.journal.resume(key, self.operator.rows)) is None:
            self._project(start)
            arnoldi.start(start, negligible)
        else:
            arnoldi.restore(saved)
        self.context.journal.track(key, arnoldi.snapshot)
        stack.callback(self.context.journal.track, key, None)
        return arnoldi

    def _room(self, held: int) -> int:
        """How many vectors a space may have when `held` are in memory already."""
        vectors = self.context.memory * self.operator.team.size / (8 * self.operator.size)
        return int(np.clip(vectors - held - SOLVER_VECTORS, 2 * PANEL_WIDTH, MAX_BASIS))

    def _grow(self, arnoldi: Arnoldi, accuracy: float, limit: int) -> None:
        """Up to the next size at which convergence is checked."""
        goal = min(limit, arnoldi.size + max(CHECK_EVERY, arnoldi.size // 8))
        while arnoldi.size < goal and not arnoldi.exact:
            self.context.journal.tick()
            arnoldi.extend(accuracy, self._project)

    def _converge(
        self,
        arnoldi: Arnoldi,
        model: Callable[[Arnoldi, Ritz], T],
        change: Callable[[T, T], float],
        tolerance: float,
        held: int,
    ) -> tuple[T, Ritz]:
        """Grow the space until its model stops changing; `held` long vectors are in memory already."""
        team, limit = self.operator.team, self._room(held)
        previous, changes = None, [np.inf, np.inf]
        with self.context.bar("Krylov space", None, "vector") as bar:
            while True:
                # Late vectors carry little weight, so their solves may be coarser.
                accuracy = np.clip(
                    self._caution * tolerance * self._slowest / min(max(changes[-2:]), 1), 1e-12, LOOSEST_SOLVE
                )
                self._grow(arnoldi, accuracy, limit)
                bar.update(arnoldi.size - bar.n)
                ritz = arnoldi.ritz()
                self._require_decay(ritz)
                current = model(arnoldi, ritz)
                # Ranks on different processors may round differently, but must decide alike.
                found = 0.0 if arnoldi.exact else np.inf if previous is None else change(current, previous)
                changes.append(team.broadcast(found if found >= 0 else np.inf))
                goal = max(tolerance, 30 * ROUND_OFF / self._slowest)
                if arnoldi.exact or arnoldi.size >= limit or (changes[-1] < goal and changes[-2] < 100 * goal):
                    break
                previous = current
        if changes[-1] > 0.1:
            raise CalculationError(
                f"a Krylov space did not converge in {arnoldi.size} vectors: the model relaxes too slowly or has too "
                "many sharp lines, or memory is short. Ask for times only, with steady=False, or allow more memory."
            )
        self.residual, self.largest_basis = max(self.residual, changes[-1]), max(self.largest_basis, arnoldi.size)
        return current, ritz

    def _require_decay(self, ritz: Ritz) -> None:
        certain = (ritz.residuals < 1e-6) & (ritz.rates.real > 1e-4 * np.abs(self.shift - ritz.rates) ** 2 / self.shift)
        if self.operator.team.broadcast(certain.any()):
            raise instability(self.operator.team.broadcast(ritz.rates[np.argmax(certain * ritz.rates.real)]))


@dataclass(frozen=True)
class _Targets:
    """The vectors on which a response is needed: y(∞), X and, for ℰ(ω,t), the basis of the state's model."""

    final: np.ndarray
    integral: np.ndarray
    basis: Basis | None
    weights: np.ndarray
    operator: TensorOperator

    @classmethod
    def restored(cls, saved: Snapshot, system: System, stack: ExitStack, operator: TensorOperator) -> "_Targets":
        vectors = iter(saved.vectors)
        final, integral, basis = next(vectors), next(vectors), Basis(system, stack, len(operator.rows))
        for vector in vectors:
            basis.append(vector)
        return cls(final, integral, basis if basis.count else None, saved.arrays["weights"], operator)

    def __iter__(self) -> Iterator[np.ndarray]:
        yield from (self.final, self.integral)
        yield from self.basis or ()

    @property
    def count(self) -> int:
        return 2 + (0 if self.basis is None else self.basis.count)

    def dots(self, vector: np.ndarray) -> np.ndarray:
        steady = self.operator.team.sum([self.final @ vector, self.integral @ vector])
        return steady if self.basis is None else np.r_[steady, self.basis.dots(vector)]

    def to_modes(self, dots: np.ndarray) -> np.ndarray:
        if self.basis is None:
            return dots
        return np.hstack([dots[:, :2], dots[:, 2 : 2 + len(self.weights)] @ self.weights])


class _SpectrumWatcher:
    """How much a bath's outputs differ between two sizes of its Krylov space."""

    def __init__(self, reducer: Reducer, index: int, relaxation: Relaxation, tolerance: float) -> None:
        problem, physics = reducer.problem, reducer.plan.physics
        self._problem, self._relaxation, self._tolerance = problem, relaxation, tolerance
        self._density, self._temperature = problem.model.baths[index].density, problem.model.thermal_energies[index]
        square = physics.couplings[index] @ physics.couplings[index]
        self._offset = reducer.space.reader(square) @ (relaxation.final - relaxation.initial)
        self._floor = 1e-5 * physics.spreads[index] ** 2
        # Besides the frequencies asked for, those that matter to the energy balance.
        self._grids = [problem.frequency_grid, physics.bandwidth * np.linspace(0.02, 1.5, 60)]

    def _relative(self, omega: np.ndarray, values: np.ndarray, error: np.ndarray) -> float:
        weight = self._density.per_frequency(omega)
        scale = max(np.abs(weight * values.T).max(), self._floor * np.abs(weight).max())
        return float(np.abs(weight * error.T).max() / (scale or 1))

    def _difference(self, omega: np.ndarray, new: np.ndarray, old: np.ndarray) -> float:
        return self._relative(omega, new, new - old)

    def defect(self, response: Response) -> float:
        """The error that inexact solves leave, which no growth of the space shows.

        ∫ ⟨Q| L exp(Lu) 𝒞 v du is Tr Q[Q, v] = 0 for any v. What the model gives instead sits in its slowest mode, and
        reaches the frequencies around that mode's rate.
        """
        if not self._problem.steady or not len(response.rates):
            return 0.0
        omega, slowest = self._grids[0], np.abs(response.rates).min()
        on_final, on_integral = 2 * self._temperature * np.abs(1 / response.rates @ response.commutator[:, :2])
        reach = slowest / np.hypot(slowest, omega)
        error = on_final / slowest * reach**2 + on_integral * reach
        return self._relative(omega, response.steady(omega, self._temperature)[0] + self._offset, error)

    def change(self, new: Response, old: Response) -> float:
        worst, temperature = 0.0, self._temperature
        for omega, strictness in zip(self._grids, (1, 0.3), strict=True) if self._problem.steady else ():
            values = (response.steady(omega, temperature)[0] + self._offset for response in (new, old))
            worst = max(worst, strictness * self._difference(omega, *values))
        if self._problem.times is not None and worst < 30 * self._tolerance:
            omega, times = sample(self._grids[0]), sample(self._problem.natural_times)
            values = (response.transient(omega, temperature, self._relaxation.rates, times) for response in (new, old))
            worst = max(worst, self._difference(omega, *values))
        return worst

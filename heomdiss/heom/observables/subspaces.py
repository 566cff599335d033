"""Growing Krylov spaces of one hierarchy until a model built on them stops changing.

They live in the subspace in which no conserved quantity changes. There L is regular, so the steady state is the one
reached from the initial state, whether or not it is unique.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...context import Arrays, Context
from ...engines.interface import Engine, System
from ...engines.krylov import PANEL_WIDTH, Arnoldi, Basis, Ritz
from ...errors import CalculationError
from ...problem import Problem
from ..generator.assembly import Subsystem
from ..generator.plan import Plan
from ..generator.space import Space, undamped_operators
from ..generator.tensor import TensorOperator
from .dynamics import from_root_block, instability
from .size import SOLVER_VECTORS

T = TypeVar("T")
MAX_BASIS = 640
CHECK_EVERY = 6
LOOSEST_SOLVE = 1e-3
ROUND_OFF = 1e-15  # in a rate, relative to the shift


class Resolvent:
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
class Subspaces:
    """`residual` is the worst last change of any model, and `key` names the checkpoints."""

    plan: Plan
    problem: Problem
    subsystem: Subsystem
    operator: TensorOperator
    engine: Engine
    context: Context
    direct: bool
    key: str
    residual: float = 0.0
    largest_basis: int = 0
    caution: float = 1.0  # a factor on the tolerance of the solves, lowered where they turn out too coarse
    slowest: float = 1.0  # the slowest rate that matters, relative to the shift

    def summary(self) -> Arrays:
        return {name: getattr(self, name) for name in ("residual", "largest_basis", "caution", "slowest", "oscillates")}

    def restore(self, summary: Arrays) -> None:
        for name in ("residual", "largest_basis", "caution", "slowest"):
            setattr(self, name, summary[name].item())

    @cached_property
    def shift(self) -> float:
        """A smaller shift makes the solves dearer and a larger one the space; the optimum between them is flat."""
        return 0.8 * self.plan.physics.bandwidth

    @property
    def space(self) -> Space:
        return self.subsystem.space

    @cached_property
    def _undamped(self) -> tuple[np.ndarray, np.ndarray]:
        return undamped_operators(self.subsystem.generator, [commutator for commutator, _ in self.subsystem.brackets])

    @cached_property
    def initial(self) -> np.ndarray:
        return self.space.vector(self.problem.initial)

    @property
    def oscillates(self) -> bool:
        """Whether the initial state holds a coherence that no bath damps."""
        motion = self._undamped[0].T @ (self.subsystem.generator @ self.initial)
        return bool(np.linalg.norm(motion) > 1e-9 * self.plan.physics.bandwidth)

    def project(self, vector: np.ndarray) -> None:
        if 0 in self.operator.rows:
            conserved, root = self._undamped[1], vector[: self.operator.block]
            root -= conserved @ (conserved.T @ root)

    @contextmanager
    def resolvent(self, operator: TensorOperator) -> Iterator[Resolvent]:
        with self.engine.system(operator.shifted(self.shift)) as system:
            yield Resolvent(system, operator, self.shift, self.direct)

    def slowest_rate(self, resolvent: Resolvent) -> float:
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

    def _scout(self, resolvent: Resolvent, accuracy: float) -> float:
        states = self.space.states
        block = np.random.default_rng(0).standard_normal(self.space.size)
        block[:-states] *= 0.3 / states  # mostly populations, which relax most slowly
        with ExitStack() as stack:
            start = from_root_block(self.operator, block)
            arnoldi = self.begin(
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

    def begin(
        self,
        resolvent: Resolvent,
        stack: ExitStack,
        observe: Callable[[np.ndarray], np.ndarray],
        start: np.ndarray,
        negligible: float,
        key: str,
    ) -> Arnoldi:
        basis = Basis(resolvent.system, stack, len(start))
        arnoldi = Arnoldi(basis, self.operator.team, self.shift, resolvent.invert, observe)
        if (saved := self.context.journal.resume(key, self.operator.rows)) is None:
            self.project(start)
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
            arnoldi.extend(accuracy, self.project)

    def converge(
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
                    self.caution * tolerance * self.slowest / min(max(changes[-2:]), 1), 1e-12, LOOSEST_SOLVE
                )
                self._grow(arnoldi, accuracy, limit)
                bar.update(arnoldi.size - bar.n)
                ritz = arnoldi.ritz()
                self._require_decay(ritz)
                current = model(arnoldi, ritz)
                # Ranks on different processors may round differently, but must decide alike.
                found = 0.0 if arnoldi.exact else np.inf if previous is None else change(current, previous)
                changes.append(team.broadcast(found if found >= 0 else np.inf))
                goal = max(tolerance, 30 * ROUND_OFF / self.slowest)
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

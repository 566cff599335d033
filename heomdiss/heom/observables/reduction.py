"""Small models of one hierarchy: one Krylov space for the state, and one of the transpose for each bath."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...context import Arrays, Snapshot, prefixed, with_prefix
from ...engines.interface import System
from ...engines.krylov import Arnoldi, Basis, Ritz
from ..generator.tensor import TensorOperator
from .dynamics import from_root_block, root_block
from .relaxation import Relaxation
from .response import Response
from .subspaces import Resolvent, Subspaces
from .watcher import SpectrumWatcher

OVERLOOKED = 300  # the bound on an unseen slow mode is pessimistic, so it may exceed the tolerance by this much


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
        return cls(final, integral, basis if basis.count else None, saved.arrays.pop("weights"), operator)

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


def reduce(spaces: Subspaces, state_tolerance: float, spectrum_tolerance: float) -> Arrays:
    """The model of the state and, if frequencies are asked for, each bath's response, as plain data."""
    operator, journal, key = spaces.operator, spaces.context.journal, f"{spaces.key}/targets"
    with ExitStack() as stack:
        forward = stack.enter_context(spaces.resolvent(operator))
        if (saved := journal.resume(key, operator.rows)) is None:
            arrays, targets = _forward(spaces, forward, stack.enter_context(ExitStack()), state_tolerance)
        else:
            arrays, targets = saved.arrays, _Targets.restored(saved, forward.system, stack, operator)
            spaces.restore(arrays)
        if spaces.problem.frequencies is not None:
            journal.track(key, lambda: Snapshot(arrays | spaces.summary() | {"weights": targets.weights}, targets))
            stack.callback(journal.track, key, None)
            backward = stack.enter_context(spaces.resolvent(operator.transposed()))
            _add_responses(spaces, arrays, backward, targets, spectrum_tolerance)
    return arrays | spaces.summary()


def _forward(spaces: Subspaces, resolvent: Resolvent, stack: ExitStack, tolerance: float) -> tuple[Arrays, _Targets]:
    spaces.slowest = spaces.slowest_rate(resolvent)
    relaxation, basis, weights = _relax(spaces, resolvent, stack, tolerance)
    final = basis.accumulate(from_root_block(spaces.operator, spaces.initial), -weights.sum(axis=1).real)
    integral = basis.accumulate(np.zeros_like(final), -(weights @ (1 / relaxation.rates)).real)
    kept = None if spaces.problem.times is None else basis
    if kept is None:
        stack.close()
    spaces.context.journal.track(f"{spaces.key}/state", None)
    return prefixed("state ", vars(relaxation)), _Targets(final, integral, kept, weights, spaces.operator)


def _relax(
    spaces: Subspaces, resolvent: Resolvent, stack: ExitStack, tolerance: float
) -> tuple[Relaxation, Basis, np.ndarray]:
    """y(t) = y(0) + ∫₀^t exp(Lτ) L y(0) dτ. The third value holds each mode's coefficients in the basis."""
    problem, shift = spaces.problem, spaces.shift
    watched = np.r_[problem.natural_times, np.geomspace(0.1, 10, 8) / shift]

    def model(arnoldi: Arnoldi, ritz: Ritz) -> tuple[Relaxation, float]:
        observed = arnoldi.observed.reshape(arnoldi.size, spaces.space.size)
        overlooked = ritz.inverse_residual / (spaces.slowest * shift)  # bounds a slow mode that is not yet seen
        return Relaxation(spaces.initial, ritz.rates, (ritz.weights / ritz.rates).T @ observed), overlooked

    def change(current: tuple[Relaxation, float], previous: tuple[Relaxation, float]) -> float:
        (new, overlooked), (old, _) = current, previous
        changes = [np.abs(new.at(watched) - old.at(watched)).max(), overlooked / OVERLOOKED]
        if problem.steady:
            changes.append(np.abs(new.final - old.final).max())
        if problem.steady and problem.frequencies is not None:
            changes.append(np.abs(new.integral - old.integral).max() / max(np.abs(new.integral).max(), 1 / shift))
        return max(changes)

    start = resolvent.apply(from_root_block(spaces.operator, spaces.initial))
    observe = partial(root_block, spaces.operator)
    arnoldi = spaces.begin(resolvent, stack, observe, start, 1e-15 * shift, f"{spaces.key}/state")
    (relaxation, _), ritz = spaces.converge(arnoldi, model, change, tolerance, held=0)
    return relaxation, arnoldi.basis, ritz.weights / ritz.rates


def _add_responses(
    spaces: Subspaces, arrays: Arrays, resolvent: Resolvent, targets: _Targets, tolerance: float
) -> None:
    relaxation, physics = Relaxation(**with_prefix("state ", arrays)), spaces.plan.physics
    with spaces.context.bar("baths", len(physics.couplings), "bath") as bar:
        for index in range(len(physics.couplings)):
            if not with_prefix(f"bath {index} ", arrays):
                watcher = SpectrumWatcher(spaces.problem, physics, index, relaxation, tolerance)
                response = _response(spaces, index, resolvent, targets, watcher, tolerance)
                arrays |= prefixed(f"bath {index} ", vars(response))
            bar.update()


def _response(
    spaces: Subspaces, index: int, resolvent: Resolvent, targets: _Targets, watcher: SpectrumWatcher, tolerance: float
) -> Response:
    physics, operator = spaces.plan.physics, spaces.operator
    coupling = physics.couplings[index]
    brackets = [operator.on_each(bracket.T) for bracket in spaces.space.brackets(coupling)]

    def observe(vector: np.ndarray) -> np.ndarray:
        moved, pulled = resolvent.apply(vector), np.empty((2, len(vector)))
        for bracket, out in zip(brackets, pulled, strict=True):
            bracket.apply(moved, moved[:0], out)
        return np.array([targets.dots(part) for part in pulled])

    def model(arnoldi: Arnoldi, ritz: Ritz) -> Response:
        observed = arnoldi.observed.reshape(arnoldi.size, 2, targets.count)
        return Response(ritz.rates, *(ritz.weights.T @ targets.to_modes(observed[:, part]) for part in (0, 1)))

    start = from_root_block(operator, spaces.space.reader(coupling) * (index in physics.active))
    for attempt in range(3):
        with ExitStack() as stack:
            negligible, key = 1e-13 * np.abs(coupling).max(), f"{spaces.key}/bath {index} {spaces.caution}"
            arnoldi = spaces.begin(resolvent, stack, observe, start, negligible, key)
            response, _ = spaces.converge(arnoldi, model, watcher.change, tolerance, held=targets.count)
        defect = operator.team.broadcast(watcher.defect(response))
        if defect < tolerance or spaces.direct or attempt == 2:
            break
        spaces.caution *= 0.1 * tolerance / defect
    spaces.residual = max(spaces.residual, defect)
    return response

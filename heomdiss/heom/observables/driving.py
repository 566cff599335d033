"""Time steps under a drive, dy/dt = (L − i[V(t), ·]) y, which stop wherever a pulse could be overlooked."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
import scipy

from ...engines.interface import StepControl
from ..generator.generator import Generator
from .dynamics import GROWTH_CHECK_STEPS, require_bounded
from .lanes import Products
from .work import Work

STRICTNESS = 0.1  # of the steps' tolerance: Runge-Kutta steps are many, and their errors add up
# From (t, y, dy/dt), the slopes of some sums. It may add sources to dy/dt.
Rider = Callable[[float, np.ndarray, np.ndarray], np.ndarray]


class Field:
    """V(t) = Σ_m v_m(t) `matrices[m]` in the rotating frame, with real v, less what is left of the drive at its end."""

    def __init__(self, work: Work) -> None:
        drive, schedule, physics = work.problem.model.drive, work.problem.schedule, work.physics
        assert drive is not None and schedule is not None
        self._drive, self._final, gaps = drive, schedule.final, np.subtract.outer(physics.frame, physics.frame)
        pieces = [(k, gap) for k, operator in enumerate(drive.operators) for gap in np.unique(gaps[operator != 0])]
        self._terms, self._gaps = np.array([k for k, _ in pieces], int), np.array([gap for _, gap in pieces])
        flat = np.array([drive.operators[k] * (gaps == gap) for k, gap in pieces]).reshape(len(pieces), gaps.size)
        coordinates = physics.space.transform @ flat.T
        spanning = np.hstack([coordinates.real, coordinates.imag])
        self.basis = work.context.team.broadcast(
            scipy.linalg.orth(spanning / np.abs(coordinates).max(axis=0, initial=0)[[*range(len(pieces))] * 2], 1e-12)
        )
        self.matrices, self._mix = physics.space.matrices(self.basis.T), self.basis.T @ coordinates
        self.end, self.stops = schedule.end * drive.per_time, schedule.stops * drive.per_time
        self.end = min(self.end, work.horizon)

    def __call__(self, time: float) -> np.ndarray:
        values = self._drive(np.array([time / self._drive.per_time]))[0] - self._final
        return (self._mix @ (values[self._terms] * np.exp(1j * self._gaps * time))).real


class Driven:
    """Moves blocks from t = 0 to the end of the drive. The engine's objects live as long as `stack`."""

    def __init__(self, work: Work, generator: Generator, stack: ExitStack) -> None:
        self.work, self.generator, self.field = work, generator, Field(work)
        self.times = work.problem.natural_times[work.problem.natural_times <= self.field.end]
        self._products, space = Products(work, generator, stack), generator.subsystem.space
        probe = np.eye(space.states // work.problem.model.size)
        factors = [space.brackets(np.kron(matrix, probe))[0] for matrix in self.field.matrices]
        pattern = sum(map(abs, factors), scipy.sparse.csr_array((space.size,) * 2)).tocsr()
        places, pattern.data = pattern.tocoo().coords, np.arange(1.0, pattern.nnz + 1)
        self._values = np.array([factor[places] for factor in factors if pattern.nnz]).reshape(
            len(factors), pattern.nnz
        )
        self._operator = generator.on_each(pattern)
        self._entries = self._operator.data.astype(int) - 1

    def _slope(self, time: float, block: np.ndarray) -> np.ndarray:
        out = self._products.apply(block, False)
        self._operator.data = (self.field(time) @ self._values)[self._entries]
        out += self._operator @ block
        return out

    def run(self, block: np.ndarray, rider: Rider, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The last block; ρ_0 of the first lane, and the `count` sums of the `rider`, at each time and at the end."""
        work, generator, end = self.work, self.generator, self.field.end

        def slope(time: float, state: np.ndarray) -> np.ndarray:
            lanes = np.ascontiguousarray(state[: block.size]).reshape(block.shape)
            sums = rider(time, lanes, out := self._slope(time, lanes))
            return np.concatenate([out.ravel(), sums])

        integrator = work.solvers.stepping_integrator.replace("exponential", "rk45")
        tolerance, first = (
            max(STRICTNESS * work.solvers.tolerance, 1e-13),
            0.1 / (generator.operator.radius() or work.physics.bandwidth),
        )
        control, roots, sums, steps = StepControl(integrator, tolerance, first, work.solvers.max_step), [], [], 0
        stops = np.r_[self.field.stops[self.field.stops < end], end]
        flow = work.engine.flow(slope, np.r_[block.ravel(), np.zeros(count)], control, generator.team)
        with flow as stepper, work.context.bar("driving", len(self.times) + 1, "time") as bar:
            for time in (*self.times, end):
                while stepper.time < time:
                    stop = stops[np.searchsorted(stops, stepper.time, "right")]
                    stepper.step(stop if stepper.interpolates else min(stop, time))
                    if (steps := steps + 1) % GROWTH_CHECK_STEPS == 0:
                        work.context.journal.tick()
                        require_bounded(generator, stepper.state(stepper.time)[: block.size : block.shape[1]])
                state = stepper.state(time)
                roots.append(generator.root_block(state[: block.size : block.shape[1]].copy()))
                sums.append(state[block.size :].copy())
                bar.update()
            return state[: block.size].reshape(block.shape).copy(), np.array(roots), np.array(sums)


def through_drive(work: Work, generator: Generator, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """y once any drive has ended, ρ_0 at the times up to then, and that end."""
    if work.problem.schedule is None:
        return start, np.empty((0, generator.subsystem.space.size)), 0.0
    with ExitStack() as stack:
        driven = Driven(work, generator, stack)
        block, roots, _ = driven.run(start[:, None], lambda *_: np.empty(0), 0)
    return block[:, 0], roots[:-1], driven.field.end

"""Time steps of the hierarchy, watched for growth."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...context import Context, Snapshot
from ...engines.interface import Stepper, System
from ...errors import UnstableHierarchyError
from ..generator.generator import Generator
from .work import Work

logger = logging.getLogger(__name__)
GROWTH_CHECK_STEPS = 5
# Norms. The deep tiers of a stable hierarchy can be huge, so it is ρ_0 that shows growth.
DIVERGED, OVERFLOWING = 1e4, 1e60


def instability(rate: complex) -> UnstableHierarchyError:
    return UnstableHierarchyError(
        f"the truncated hierarchy is unstable: it has a growing mode, with eigenvalue {rate.real:.3g}"
        f"{abs(rate.imag):+.3g}i in the unit of energy. Too few thermal terms leave a negative correction, and too low "
        "a depth can do the same."
    )


def require_stable(system: System, scale: float) -> None:
    rate = system.rightmost(scale)
    if rate is None:
        logger.info("the search for a growing mode did not converge; the results are still watched for growth")
    elif rate.real > 1e-5 * scale:
        raise instability(rate)


def has_diverged(generator: Generator, vectors: np.ndarray) -> bool:
    root = float(np.linalg.norm(generator.root_block(vectors)))
    return not (root < DIVERGED and generator.team.norm(vectors.ravel()) < OVERFLOWING)


def require_bounded(generator: Generator, vectors: np.ndarray) -> None:
    if has_diverged(generator, vectors):
        raise UnstableHierarchyError(
            "the truncated hierarchy is unstable: its propagation diverged, as a growing mode does."
        )


class Propagation:
    """Steps forward on demand. Its checkpoint also keeps the outputs so far."""

    def __init__(self, generator: Generator, system: System, stepper: Stepper, context: Context) -> None:
        self._generator, self._system, self._stepper, self._context = generator, system, stepper, context
        self.roots: list[np.ndarray] = []
        self.steps = 0

    @property
    def time(self) -> float:
        return self._stepper.time

    def record(self, times: np.ndarray) -> np.ndarray:
        """ρ_0 at each of `times`, continuing after those already recorded."""
        size, stepper = self._generator.subsystem.space.size, self._stepper
        with self._context.bar("propagating", len(times), "time") as bar:
            while (done := len(self.roots)) < len(times):
                self._advance(times[done], times[-1])
                if stepper.exponential is None or times[done] == stepper.time:
                    states = stepper.state(times[done], slice(size))[None]
                else:
                    within = times[done : np.searchsorted(times, stepper.time)]
                    states = stepper.exponential.coefficients(within) @ stepper.exponential.vectors[:, :size]
                self.roots += list(self._generator.root_block(states.T).T)
                bar.update(len(self.roots) - bar.n)
        return np.array(self.roots).reshape(len(times), size)

    def state_at(self, time: float) -> np.ndarray:
        self._advance(time, time)
        return self._stepper.state(time)

    def _advance(self, time: float, end: float) -> None:
        """Steps may pass `time`, as far as `end`."""
        stepper = self._stepper
        while stepper.time < time:
            self._context.journal.tick()
            stepper.step(end if stepper.interpolates else time)
            self.steps += 1
            if self.steps % GROWTH_CHECK_STEPS == 0 or stepper.time >= end:
                self._require_bounded()

    def _require_bounded(self) -> None:
        if has_diverged(self._generator, state := self._stepper.state(self._stepper.time)):
            require_stable(self._system, 0.1 * self._generator.operator.radius())
            require_bounded(self._generator, state)

    def snapshot(self) -> Snapshot:
        stepper = self._stepper
        arrays = {"time": stepper.time, "step_size": stepper.step_size, "roots": np.array(self.roots)}
        return Snapshot(arrays, [stepper.state(stepper.time)])


@contextmanager
def propagation(
    work: Work, generator: Generator, start: np.ndarray, key: str, time: float = 0.0
) -> Iterator[Propagation]:
    """From `start` at `time`, or from the checkpoint called `key`."""
    context, control = work.context, work.solvers.control(generator.operator.radius())
    saved = context.journal.resume(key, generator.rows)
    if saved is not None:
        (start,), time = saved.vectors, float(saved.arrays["time"])
        control = replace(control, first_step=float(saved.arrays["step_size"]))
    with work.engine.system(generator.operator) as system, system.stepper(start, time, control) as stepper:
        del start
        running = Propagation(generator, system, stepper, context)
        running.roots = [] if saved is None else list(saved.arrays["roots"])
        context.journal.track(key, running.snapshot)
        try:
            yield running
        finally:
            context.journal.track(key, None)

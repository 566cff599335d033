"""Time steps of the hierarchy, watched for growth."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from ...context import Context, Snapshot
from ...engines.exponential import ExponentialStepper
from ...engines.interface import StepControl, Stepper, System
from ...errors import CalculationError, UnstableHierarchyError
from ..generator.tensor import TensorOperator

logger = logging.getLogger(__name__)
GROWTH_CHECK_STEPS = 5
DIVERGED = 1e8  # times the norm of the initial state


def instability(rate: complex) -> UnstableHierarchyError:
    return UnstableHierarchyError(
        f"the truncated hierarchy is unstable: it has a growing mode, with eigenvalue {rate.real:.3g}"
        f"{abs(rate.imag):+.3g}i in the unit of energy. Too few thermal terms leave a negative correction, and too low "
        "a depth can do the same: raise terms or depth, or leave them to be chosen."
    )


def require_stable(system: System, scale: float) -> None:
    rate = system.rightmost(scale)
    if rate is None:
        logger.info("the search for a growing mode did not converge; the results are still watched for growth")
    elif rate.real > 1e-5 * scale:
        raise instability(rate)


def root_block(operator: TensorOperator, vector: np.ndarray) -> np.ndarray:
    """ρ_0 on every rank."""
    return operator.team.sum(vector[: operator.block] if _owns_root(operator) else np.zeros(operator.block))


def from_root_block(operator: TensorOperator, block: np.ndarray) -> np.ndarray:
    """This rank's part of the vector that is `block` in ρ_0 and zero elsewhere."""
    vector = np.zeros(len(operator.rows))
    if _owns_root(operator):
        vector[: operator.block] = block
    return vector


def _owns_root(operator: TensorOperator) -> bool:
    return 0 in operator.rows


class Propagation:
    """Steps forward on demand. `key` names its checkpoint, which also keeps the outputs so far."""

    def __init__(self, operator: TensorOperator, system: System, stepper: Stepper, context: Context) -> None:
        self._operator, self._system, self._stepper, self._context = operator, system, stepper, context
        self.roots: list[np.ndarray] = []
        self.steps = 0

    @property
    def time(self) -> float:
        return self._stepper.time

    def record(self, times: np.ndarray) -> np.ndarray:
        """ρ_0 at each of `times`, continuing after those already recorded."""
        with self._context.bar("propagating", len(times), "time") as bar:
            bar.update(len(self.roots))
            for time in times[len(self.roots) :]:
                self._advance(time, times[-1])
                self.roots.append(root_block(self._operator, self._stepper.state(time, slice(self._operator.block))))
                bar.update()
        return np.array(self.roots).reshape(len(times), self._operator.block)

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
        if not self._operator.team.norm(self._stepper.state(self._stepper.time)) < DIVERGED:
            require_stable(self._system, 0.1 * self._operator.radius())
            raise CalculationError("the propagation diverged: raise terms or depth, or leave them to be chosen.")

    def snapshot(self) -> Snapshot:
        stepper = self._stepper
        arrays = {"time": stepper.time, "step_size": stepper.step_size, "roots": np.array(self.roots)}
        return Snapshot(arrays, [stepper.state(stepper.time)])


@contextmanager
def propagation(
    operator: TensorOperator, system: System, initial: np.ndarray, control: StepControl, context: Context, key: str
) -> Iterator[Propagation]:
    """Start from the root block `initial`, or from the checkpoint called `key`."""
    saved = context.journal.resume(key, operator.rows)
    start, time = from_root_block(operator, initial), 0.0
    if saved is not None:
        (start,), time = saved.vectors, float(saved.arrays["time"])
        control = replace(control, first_step=float(saved.arrays["step_size"]))
    stepping: AbstractContextManager[Stepper]
    if control.integrator == "exponential":
        stepping = nullcontext(ExponentialStepper(system, operator.team, start, time, control))
    else:
        stepping = system.stepper(start, time, control)
    del start
    with stepping as stepper:
        running = Propagation(operator, system, stepper, context)
        running.roots = [] if saved is None else list(saved.arrays["roots"])
        context.journal.track(key, running.snapshot)
        try:
            yield running
        finally:
            context.journal.track(key, None)

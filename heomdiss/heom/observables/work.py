"""What every observable is given besides its hierarchy."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...context import Context
from ...engines.blocks import Algebra
from ...engines.interface import Engine, StepControl
from ...errors import CalculationError
from ...problem import Problem
from ..generator.physics import Physics

SPENT = "the search has done the work that it is allowed, which grows with max_unknowns."


@dataclass(frozen=True)
class Solvers:
    """The user's choice of solvers, and what is asked of them. `max_step` has ħ = 1."""

    integrator: str
    operator: str
    max_step: float
    tolerance: float  # of a time step
    goal: float  # for each output
    keeps_drift: bool  # at one temperature, where it is an artefact of the truncation
    signal: float = 1.0  # the population that moves, at most: a weak pulse moves little, and `tolerance` allows for it
    waiting: float = 1.0  # the share by which it also allows for a long wait for jumps, over which errors add up

    @property
    def stepping_integrator(self) -> str:
        if self.integrator in ("auto", "krylov"):
            return "exponential" if np.isinf(self.max_step) else "rk45"
        return self.integrator

    @property
    def state_goal(self) -> float:
        """For a model of the state from short propagations, which cannot be as good as their steps."""
        return min(30 * self.tolerance, 0.05 * self.goal)

    @property
    def spectrum_goal(self) -> float:
        return min(1000 * self.tolerance / (self.signal * self.waiting), 0.1 * self.goal)

    def control(self, radius: float) -> StepControl:
        return StepControl(self.stepping_integrator, self.tolerance, 0.1 / (radius or 1), self.max_step)


@dataclass(frozen=True, eq=False)
class Lines:
    """An optical spectrum that is asked for. The ground state is the model's last.

    `dipoles` is [polarisation, state]. Each line is convolved with a Gaussian of the standard deviation `blur`.
    """

    dipoles: np.ndarray
    omega: np.ndarray
    blur: float
    emitter: np.ndarray | None  # for fluorescence: roughly the excited states' equilibrium

    def operators(self, phase: complex = 1) -> np.ndarray:
        """phase |μ⟩⟨g| + h.c. for each polarisation."""
        raising = phase * self.dipoles[:, :, None] * np.eye(self.dipoles.shape[1])[-1]
        return raising + raising.conj().mT


@dataclass
class Meter:
    """Counts labour, in products of one row with one vector. Unlike seconds, that is the same on every machine."""

    labour: float = 0.0
    limit: float = np.inf

    def add(self, labour: float) -> None:
        self.labour += labour
        if self.labour > self.limit:
            raise CalculationError(SPENT)


@dataclass(frozen=True, eq=False)
class Work:
    physics: Physics
    problem: Problem
    solvers: Solvers
    start_engine: Callable[[], Engine]  # an estimate does without it, and PETSc takes a while to start
    context: Context
    lines: Lines | None = None
    drift_span: float = 0.0  # the time by which the drift will be multiplied
    meter: Meter = field(default_factory=Meter)

    @cached_property
    def engine(self) -> Engine:
        return self.start_engine()

    def max_index(self, unknowns: int) -> int:
        return self.engine.max_index if unknowns >= 2**31 else 2**31

    @property
    def has_currents(self) -> bool:
        model = self.physics.model
        cycles = bool(model.c_ops) and model.wiring.never_rests
        return self.problem.steady and (cycles or self.physics.temperature_contrast > 0)

    @property
    def removes_drift(self) -> bool:
        return self.problem.steady and not self.has_currents and not self.solvers.keeps_drift

    @property
    def needs_responses(self) -> bool:
        return bool(self.problem.model.baths) and (self.problem.frequencies is not None or self.has_currents)

    @property
    def needs_trajectory(self) -> bool:
        """Whether ℰ(ω,t) is asked for."""
        return self.problem.frequencies is not None and self.problem.times is not None

    @property
    def has_opening(self) -> bool:
        """Whether anything comes before the free motion from a product state."""
        return self.problem.thermal is not None or self.problem.schedule is not None

    def asking(self, times: np.ndarray, **changes: Any) -> "Work":
        """For the free motion, at other `times`, which have ħ = 1."""
        model = self.physics.model
        grid = times / model.unit_system.time if len(times) else None
        return replace(self, problem=replace(self.problem, model=model, thermal=None, times=grid, **changes))

    @cached_property
    def algebra(self) -> Algebra:
        return Algebra(self.context.team, self.context.threads)

    @property
    def horizon(self) -> float:
        """The last time that matters."""
        return np.inf if self.problem.steady else float(self.problem.natural_times[-1])

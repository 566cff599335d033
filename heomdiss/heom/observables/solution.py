"""One hierarchy, solved: its density matrices, and the responses from which any frequency follows."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...context import Arrays, Context, with_prefix
from ...engines.interface import Engine, StepControl
from ...errors import CalculationError
from ...parallel import Team
from ...problem import Problem
from ...result import balance_error, relative_difference
from ..generator.assembly import bare_subsystem, build_operator
from ..generator.plan import Plan
from ..generator.space import Space
from ..generator.tensor import TensorOperator
from ..method import HEOM
from .dynamics import propagation, require_stable
from .reduction import reduce
from .relaxation import Relaxation
from .response import Response
from .size import Route, describe, route, stepping_integrator
from .subspaces import Subspaces
from .watcher import sample

logger = logging.getLogger(__name__)
UNPHYSICAL = 0.5  # a population this far outside [0, 1] is no approximation of anything


def step_control(method: HEOM, problem: Problem, operator: TensorOperator, tolerance: float) -> StepControl:
    max_step = np.inf if method.max_step is None else method.max_step * problem.model.unit_system.time
    return StepControl(stepping_integrator(method), tolerance, 0.1 / (operator.radius() or 1), max_step)


def solve_hierarchy(
    plan: Plan, problem: Problem, method: HEOM, tolerance: float, engine: Engine, context: Context
) -> "Solution":
    """`tolerance` is that of the time steps and of the state's Krylov space."""
    key = "hierarchy " + " ".join(map(str, vars(plan.truncation).values()))
    path = route(plan, problem, method)
    if (arrays := context.journal.recall(key)) is None:
        logger.info("solving %s: %s unknowns", describe(plan), f"{plan.unknowns:,}")
        if path.direct and path.bases:
            alone = context.within(Team())
            arrays = context.team.on_root(lambda: _compute(plan, problem, method, path, tolerance, engine, alone, key))
        else:
            arrays = _compute(plan, problem, method, path, tolerance, engine, context, key)
        context.journal.record(key, arrays)
    context.journal.tick()
    solution = Solution(plan, problem, arrays)
    for matrices in (solution.matrices, solution.steady_matrix):
        populations = np.empty(0) if matrices is None else matrices.diagonal(axis1=-2, axis2=-1).real
        if not (np.abs(populations - 0.5) < 0.5 + UNPHYSICAL).all():
            raise CalculationError(
                f"a population reached {populations.flat[np.abs(populations).argmax()]:.3g}, so the hierarchy "
                "is unstable or far from converged: raise terms or depth, or leave them to be chosen."
            )
    return solution


def _compute(
    plan: Plan,
    problem: Problem,
    method: HEOM,
    path: Route,
    tolerance: float,
    engine: Engine,
    context: Context,
    key: str,
) -> Arrays:
    subsystem = bare_subsystem(plan)
    form = "assembled" if path.direct and path.bases else method.operator
    operator = build_operator(plan, subsystem, form, engine, context)
    arrays: Arrays = {"assembled": operator.assembled, "residual": tolerance, "ranks": context.team.size}
    arrays["off_rank_share"] = operator.off_rank_share() if context.team.size > 1 else 0.0
    if plan.may_grow:
        with engine.system(operator) as system:
            require_stable(system, plan.physics.bandwidth)
    if path.integrator:
        if (stepped := context.journal.recall(f"{key}/steps")) is None:
            control = step_control(method, problem, operator, tolerance)
            initial = subsystem.space.vector(problem.initial)
            with (
                engine.system(operator) as system,
                propagation(operator, system, initial, control, context, f"{key}/steps") as run,
            ):
                stepped = {"roots": run.record(problem.natural_times), "steps": run.steps}
            context.journal.record(f"{key}/steps", stepped)
        arrays |= stepped
    if path.bases:
        spaces = Subspaces(plan, problem, subsystem, operator, engine, context, path.direct, key)
        arrays |= reduce(spaces, tolerance, min(1000 * tolerance, 0.2 * method.tolerance))
    return arrays


@dataclass(frozen=True, eq=False)
class Solution:
    """`arrays` is plain data, so that it can be checkpointed. Times and rates here have ħ = 1."""

    plan: Plan
    problem: Problem
    arrays: Arrays

    @cached_property
    def _space(self) -> Space:
        return Space(self.problem.model.size)

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(**with_prefix("state ", self.arrays))

    @cached_property
    def matrices(self) -> np.ndarray | None:
        if self.problem.times is None:
            return None
        roots = self.arrays["roots"] if "roots" in self.arrays else self.relaxation.at(self.problem.natural_times)
        return self._space.matrices(roots)

    @cached_property
    def steady_matrix(self) -> np.ndarray | None:
        return self._space.matrices(self.relaxation.final[None])[0] if self.problem.steady else None

    def _change_in(self, observable: np.ndarray, matrices: Any) -> np.ndarray:
        return np.einsum("ab,...ba->...", observable, matrices - self.problem.initial).real

    @cached_property
    def _baths(self) -> list[tuple[Response, Any, float, np.ndarray]]:
        """Response, density, temperature and Q² of each bath."""
        model, couplings = self.problem.model, self.plan.physics.couplings
        return [
            (
                Response(**with_prefix(f"bath {index} ", self.arrays)),
                bath.density,
                model.thermal_energies[index],
                coupling @ coupling,
            )
            for index, (bath, coupling) in enumerate(zip(model.baths, couplings, strict=True))
        ]

    @cached_property
    def steady_spectrum(self) -> np.ndarray:
        """ℰ(ω,∞) and the drift, each by bath and frequency."""
        omega = self.problem.frequency_grid
        out = np.empty((2, len(self._baths), len(omega)))
        for index, (response, density, temperature, square) in enumerate(self._baths):
            intercept, slope = response.steady(omega, temperature)
            out[:, index] = density.per_frequency(omega) * [
                intercept + self._change_in(square, self.steady_matrix),
                slope,
            ]
        return out

    def dissipation(self, omega: np.ndarray) -> np.ndarray:
        times = self.problem.natural_times
        out = np.empty((len(self._baths), len(omega), len(times)))
        for index, (response, density, temperature, square) in enumerate(self._baths):
            moved = response.transient(omega, temperature, self.relaxation.rates, times)
            out[index] = density.per_frequency(omega)[:, None] * (moved + self._change_in(square, self.matrices))
        return out

    @property
    def has_steady_spectrum(self) -> bool:
        return self.problem.steady and self.problem.frequencies is not None

    @cached_property
    def energies(self) -> dict[str, Any]:
        """The fields of a `Result` that say where the energy went."""
        if not self.problem.steady:
            return {}
        model = self.problem.model
        lost = -float(self._change_in(model.minima_hamiltonian, self.steady_matrix))
        if self.problem.frequencies is None:
            return {"energy_lost": lost}
        totals = np.zeros((2, len(self._baths)))
        for index, (response, density, temperature, square) in enumerate(self._baths):
            offset = float(self._change_in(square, self.steady_matrix))
            totals[:, index] = response.integrals(density, temperature, offset)
        balance = balance_error(totals[0], totals[1].sum(), lost, self.plan.physics.bandwidth)
        return {"energy_lost": lost, "bath_energies": totals[0], "energy_balance": balance}

    @cached_property
    def spectrum_floor(self) -> float:
        """Below this, ℰ counts as zero rather than as a scale for its own error."""
        omega, spreads = self.problem.frequency_grid, self.plan.physics.spreads
        sizes = (
            bath.density.per_frequency(omega).max() * q**2
            for bath, q in zip(self.problem.model.baths, spreads, strict=True)
        )
        return 1e-5 * max(sizes, default=0)

    @cached_property
    def _outputs(self) -> dict[str, np.ndarray]:
        outputs = {"populations": self.matrices, "steady_populations": self.steady_matrix}
        if self.has_steady_spectrum:
            outputs["steady_dissipation"] = self.steady_spectrum[0]
        if self.problem.frequencies is not None and self.problem.times is not None:
            outputs["dissipation"] = self.dissipation(sample(self.problem.frequencies))
        return {name: values for name, values in outputs.items() if values is not None}

    def difference(self, other: "Solution") -> float:
        """The largest change in any output, relative to that output's largest value."""
        floors = {name: self.spectrum_floor if "dissipation" in name else 0.0 for name in self._outputs}
        return max(relative_difference(other._outputs[name], self._outputs[name], floors[name]) for name in floors)

    @cached_property
    def drift_error(self) -> float:
        """What a spurious drift adds while the system relaxes. Between unequal temperatures the drift is real."""
        if not self.has_steady_spectrum or len(set(self.problem.model.thermal_energies)) != 1:
            return 0.0
        spectrum, drift = self.steady_spectrum
        return relative_difference(spectrum + drift * self.relaxation.lifetime, spectrum, self.spectrum_floor)

"""The fields of a result, in the model's units."""

from typing import Any

import numpy as np

from ..problem import Problem
from .generator.physics import Physics
from .observables.dephasing import dephased, dephasing_dynamics
from .observables.solution import Solution


def solution_fields(solution: Solution) -> dict[str, Any]:
    return _dynamics(solution) | _energies(solution) | _spectra(solution) | _jumps(solution) | _drive(solution)


def _jumps(solution: Solution) -> dict[str, Any]:
    problem, ledger, fields = solution.work.problem, solution.ledger, {}
    model, per_time = solution.work.physics.model, problem.model.unit_system.time
    if model.c_ops and problem.times is not None:
        fields["jump_history"] = ledger.history
    if model.c_ops and problem.steady:
        fields |= {"jump_energies": ledger.energies, "jump_powers": ledger.powers * per_time}
        if not model.wiring.never_rests:
            fields |= {"yields": ledger.yields, "trapping_times": ledger.mean_times / per_time}
    return fields


def _drive(solution: Solution) -> dict[str, Any]:
    problem, fields = solution.work.problem, dict[str, Any]()
    if problem.thermal is not None:
        fields["initial"] = solution.initial
    if problem.schedule is not None:
        fields["drive_times"], fields["drive_values"] = problem.schedule.thinned()
        fields |= {} if problem.times is None else {"work_history": solution.ledger.work_history}
        fields |= {"work": solution.ledger.work} if problem.steady else {}
    return fields


def _nothing_lost(problem: Problem) -> dict[str, Any]:
    baths = len(problem.model.baths)
    fields = {"energy_lost": 0.0, "heat_currents": np.zeros(baths)}
    if problem.frequencies is not None:
        fields |= {name: np.zeros((baths, len(problem.frequencies))) for name in ("steady_dissipation", "drift")}
        fields |= {"bath_energies": np.zeros(baths), "energy_balance": 0.0}
    return fields


def at_rest(problem: Problem, matrix: np.ndarray) -> dict[str, Any]:
    """For a start in the equilibrium, whose density matrix is given."""
    fields, populations = {"initial": matrix}, matrix.diagonal().real.copy()
    if problem.steady:
        fields |= {"steady_density_matrix": matrix, "steady_populations": populations} | _nothing_lost(problem)
    if count := len(problem.natural_times):
        fields |= {"density_matrices": np.tile(matrix, (count, 1, 1)), "populations": np.tile(populations, (count, 1))}
        if problem.frequencies is not None:
            fields["dissipation"] = np.zeros((len(problem.model.baths), len(problem.frequencies), count))
    return fields


def _dynamics(solution: Solution) -> dict[str, Any]:
    fields = {}
    if solution.matrices is not None:
        fields["density_matrices"] = solution.matrices
        fields["populations"] = solution.matrices.diagonal(axis1=1, axis2=2).real.copy()
    if solution.steady_matrix is not None:
        fields["steady_density_matrix"] = solution.steady_matrix
        fields["steady_populations"] = solution.steady_matrix.diagonal().real.copy()
    return fields


def by_cumulant(problem: Problem, physics: Physics, basis: np.ndarray) -> dict[str, Any]:
    matrices, error = dephasing_dynamics(physics, basis, problem.initial, problem.natural_times)
    fields = {
        "density_matrices": matrices,
        "populations": matrices.diagonal(axis1=1, axis2=2).real.copy(),
        "error": error,
    }
    if problem.frequencies is not None:
        fields["dissipation"] = np.zeros((len(problem.model.baths), len(problem.frequencies), len(matrices)))
    return fields


def with_dephased(
    problem: Problem, physics: Physics, basis: np.ndarray, fields: dict[str, Any]
) -> tuple[dict[str, Any], bool]:
    """Where the baths only dephase, no energy moves."""
    matrix, oscillates = dephased(physics, basis, problem.initial)
    fields = fields if problem.times is not None else {"error": 0.0}
    fields |= {"steady_density_matrix": matrix.astype(complex), "steady_populations": matrix.diagonal().real.copy()}
    return fields | _nothing_lost(problem), oscillates


def _energies(solution: Solution) -> dict[str, Any]:
    work, model = solution.work, solution.work.problem.model
    if not work.problem.steady:
        return {}
    fields = {"energy_lost": solution.energy_lost, "heat_currents": solution.heat_currents * model.unit_system.time}
    if solution.has_steady_spectrum:
        fields |= {"bath_energies": solution.totals.energies, "energy_balance": solution.energy_balance}
        if all(model.coupling_diagonal(index) is not None for index in range(len(model.baths))):
            fields["flows"] = _flows(solution)
    return fields


def _flows(solution: Solution) -> np.ndarray:
    """Through the Hamiltonian's constant part and through the jumps, less any steady current."""
    physics, relaxation = solution.work.physics, solution.models.relaxation
    early = (
        solution.opening.dwell - solution.elapsed * relaxation.final * solution.work.has_currents
        if solution.opening
        else 0
    )
    dwell = physics.space.matrices((relaxation.integral + early)[None])[0]
    jumped = sum((np.abs(jump) ** 2 for jump in physics.model.c_ops), np.zeros(dwell.shape)) * dwell.diagonal().real
    return 2 * (physics.minima * dwell.T).imag + jumped - jumped.T


def _spectra(solution: Solution) -> dict[str, np.ndarray]:
    problem, fields = solution.work.problem, {}
    if solution.has_steady_spectrum:
        fields["steady_dissipation"], drift = solution.steady_spectrum
        fields["drift"] = drift * problem.model.unit_system.time * (not solution.work.removes_drift) + 0.0
    if problem.frequencies is not None and problem.times is not None:
        fields["dissipation"] = solution.dissipation(problem.frequencies)
    return fields


def probe_spectra(problem: Problem, table: np.ndarray) -> dict[str, np.ndarray]:
    steady = {"steady_dissipation": table[..., 0], "drift": table[..., 1] * problem.model.unit_system.time}
    return (steady if problem.steady else {}) | ({} if problem.times is None else {"dissipation": table[..., 3:]})

"""HEOM-D from a problem to the fields of its result."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..context import Context
from ..engines import get_engine
from ..errors import AccuracyWarning, InputError, warn
from ..problem import Problem
from ..result import Estimate, relative_difference
from .convergence.search import Search, first_truncation
from .generator.plan import Physics, Plan
from .method import HEOM
from .observables.probe import Scan, largest_probe
from .observables.size import describe, memory_needed, require_fit, route
from .observables.solution import Solution

NEGATIVE_POPULATION = -1e-2
UNBALANCED = 0.05


def estimate(problem: Problem, method: HEOM, context: Context) -> Estimate:
    """The size of the given hierarchy or, if it is to be chosen, of the first one tried. Raises if it cannot run."""
    physics = Physics(problem.model)
    _require_damping(problem, physics)
    with context.bar("fitting", None, "pole") as bar:
        plan = Plan(physics, first_truncation(physics, method, bar.update))
    unknowns, needed = plan.unknowns, memory_needed(plan, problem, method, context.team.size)
    if _uses_probe(problem, method):
        unknowns, probe_bytes = largest_probe(plan, problem, method)
        needed = max(needed, probe_bytes)
    # PETSc is started only for a size at which its index type matters.
    max_index = get_engine(method.engine, context.team).max_index if unknowns >= 2**31 else 2**31
    require_fit(describe(plan), unknowns, needed, context.memory, max_index)
    chosen = method.depth is None or method.terms is None
    note = describe(plan) + (", from which the automatic choice starts" if chosen else "")
    probes = len(problem.model.baths) * len(problem.frequency_grid) if _uses_probe(problem, method) else 1
    return Estimate(method.label, unknowns, needed, note, work=float(unknowns) * probes * (30 if chosen else 1))


def _require_damping(problem: Problem, physics: Physics) -> None:
    for bath in (problem.model.baths[index] for index in physics.active if problem.steady):
        if bath.density.lines()[1].any():
            raise InputError(
                f"bath {bath.name!r} has undamped modes, which never settle in HEOM: give them a width, or ask for "
                "times with steady=False."
            )


def _uses_probe(problem: Problem, method: HEOM) -> bool:
    return method.probe is not None and problem.frequencies is not None


def run(problem: Problem, method: HEOM, context: Context) -> dict[str, Any]:
    engine = get_engine(method.engine, context.team)
    search = Search(Physics(problem.model), problem, method, engine, context)
    solution = search.run()
    fields: dict[str, Any] = _dynamics(solution) | solution.energies | {"error": search.total_error(solution)}
    stats: dict[str, Any] = _stats(solution, search) | {"engine": engine.name}
    _warn(solution, search, fields)
    if problem.frequencies is not None:
        fields |= _spectra(solution)
    if _uses_probe(problem, method):
        table = Scan(solution, method, search.solver_tolerance, engine, context).run()
        probed = _probe_spectra(problem, table)
        bias = max(
            relative_difference(probed[name], fields[name], solution.spectrum_floor)
            for name in probed
            if name != "drift"
        )
        fields |= probed | {"error": fields["error"] + bias}
        stats["errors"]["probe"] = bias
        stats["end_times"] = (table[..., 2] / problem.model.unit_system.time).tolist()
    return fields | {"stats": stats}


def _dynamics(solution: Solution) -> dict[str, Any]:
    fields = {}
    if solution.matrices is not None:
        fields["density_matrices"] = solution.matrices
        fields["populations"] = solution.matrices.diagonal(axis1=1, axis2=2).real.copy()
    if solution.steady_matrix is not None:
        fields["steady_density_matrix"] = solution.steady_matrix
        fields["steady_populations"] = solution.steady_matrix.diagonal().real.copy()
    return fields


def _spectra(solution: Solution) -> dict[str, np.ndarray]:
    problem, fields = solution.problem, {}
    if problem.steady:
        fields["steady_dissipation"], drift = solution.steady_spectrum
        fields["drift"] = drift * problem.model.unit_system.time
    if problem.times is not None:
        fields["dissipation"] = solution.dissipation(problem.frequency_grid)
    return fields


def _probe_spectra(problem: Problem, table: np.ndarray) -> dict[str, np.ndarray]:
    steady = {"steady_dissipation": table[..., 0], "drift": table[..., 1] * problem.model.unit_system.time}
    return (steady if problem.steady else {}) | ({} if problem.times is None else {"dissipation": table[..., 3:]})


def _stats(solution: Solution, search: Search) -> dict[str, Any]:
    plan, arrays, cut = solution.plan, solution.arrays, solution.plan.truncation
    path, names = route(plan, solution.problem, search.method), solution.problem.model.bath_names
    chosen: dict[str, Any] = asdict(cut) | {"poles": cut.poles or None, "solver_tolerance": search.solver_tolerance}
    corrections = {channel.correction for channel in plan.channels}
    if len(corrections) == 1:
        (chosen["correction"],) = corrections
    fits = {names[index]: fitter.fit(cut.poles) for index, fitter in plan.physics.fitters.items()}
    return {name: chosen[name] for name in ("depth", "terms", "expansion", "correction", "truncation")} | {
        "settings": asdict(replace(search.method, **chosen)),
        "auxiliary_matrices": plan.hierarchy.size,
        "unknowns": plan.unknowns,
        "operator": "assembled" if arrays["assembled"] else "tensor",
        "integrator": path.integrator or "krylov",
        "steps": int(arrays.get("steps", 0)),
        "krylov_vectors": int(arrays.get("largest_basis", 0)),
        "off_rank_share": float(arrays["off_rank_share"]),
        "errors": search.errors | search.diagnostics(solution) | {"solver": float(arrays["residual"])},
        "fits": {name: fit.describe() for name, fit in fits.items()},
        "hierarchies": search.history,
    }


def _warn(solution: Solution, search: Search, fields: dict[str, Any]) -> None:
    tolerance, cut = search.method.tolerance, solution.plan.truncation
    given = sum(error for name, error in search.errors.items() if name not in search.free)
    if search.free and not fields["error"] <= tolerance and not given > tolerance / 3:
        reached = "an unknown error" if np.isnan(fields["error"]) else f"an estimated error of {fields['error']:.1e}"
        reason = search.obstacle or "the fit of the spectral density or the Krylov space limits it."
        where = f"at depth {cut.depth} with {cut.terms} thermal terms"
        warn(f"HEOM reached {reached}, not the tolerance {tolerance:.1e}, {where}: {reason}", AccuracyWarning)
    elif solution.arrays["residual"] > max(tolerance, 100 * search.solver_tolerance):
        warn(f"the Krylov spaces converged only to {solution.arrays['residual']:.1e}.", AccuracyWarning)
    elif fields.get("energy_balance", 0) > max(UNBALANCED, tolerance):
        warn(f"the energy balance is off by {fields['energy_balance']:.0%}: raise terms or depth.", AccuracyWarning)
    if solution.problem.steady and solution.arrays["oscillates"]:
        warn("there is no steady state, since no bath damps part of the initial state: the steady values are long-time "
             "averages. Pass steady=False to skip them.")  # fmt: skip
    lowest = min(fields[name].min() for name in ("populations", "steady_populations") if name in fields)
    if lowest < NEGATIVE_POPULATION:
        warn(f"a population reaches {lowest:.2g}: raise terms or depth, or leave them to be chosen.", AccuracyWarning)

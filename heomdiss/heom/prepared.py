"""A problem made ready for HEOM-D: prepared once, then estimated and run."""

import numpy as np

from ..context import Context
from ..engines import get_engine
from ..errors import InputError
from ..parallel import Team
from ..problem import Problem
from .convergence.search import Search
from .generator.physics import Physics, rotating_frame
from .method import HEOM
from .observables.work import Lines, Solvers, Work

# The steps' tolerance, as a share of the outputs'. A hierarchy that the user fixed is solved far more closely.
GIVEN_SHARE, DYNAMICS_SHARE, SPECTRUM_SHARE = 1e-4, 1e-2, 1e-3
CURRENT_SHARE = 0.01
WEAKEST_SIGNAL = 1e-6
SHORT_WAIT = 30  # in units of 1/bandwidth
LOOSEST_SPECTRUM_SHARE = 4e-3


def physics_of(problem: Problem) -> Physics:
    model, drive, schedule, thermal = problem.settled_model, problem.model.drive, problem.schedule, problem.thermal
    stirring, driving = np.zeros((model.size,) * 2), (0.0, 0.0)
    if thermal is not None and thermal.moves:
        stirring += np.abs(thermal.operator) / np.abs(thermal.operator).max()
    if drive is not None and schedule is not None:
        peaks = np.tensordot(np.abs(schedule.values - schedule.final).max(axis=0), np.abs(drive.operators), 1)
        stirring, driving = stirring + peaks / (peaks.max() or 1), (float(np.linalg.norm(peaks, 2)), _area(problem))
    # The equilibrium is that of the Hamiltonian without the drive, whose parts may be other ones.
    starts_elsewhere = thermal is not None and schedule is not None and schedule.final.any()
    frame = rotating_frame(model) if (model.c_ops or drive) and not starts_elsewhere else None
    return Physics(model, frame, stirring + stirring.T, driving)


def _area(problem: Problem) -> float:
    """∫ |V| dt. A pulse of small area moves a population of at most its square."""
    drive, schedule = problem.model.drive, problem.schedule
    if drive is None or schedule is None:
        return 0.0
    sizes = np.abs(schedule.values - schedule.final) @ np.abs(drive.operators).max(axis=(1, 2))
    return float(np.trapezoid(sizes * (schedule.times <= schedule.end), schedule.times) * drive.per_time)


def _waiting(physics: Physics, problem: Problem) -> float:
    model = physics.model
    if not (model.c_ops and problem.steady and problem.frequencies is not None and model.wiring.empties.any()):
        return 1.0
    rates = sum((np.abs(jump) ** 2).sum(axis=0) for jump in model.c_ops)
    return float(min(1, SHORT_WAIT * np.mean(rates, where=model.wiring.empties) / physics.bandwidth))


def prepare(problem: Problem, method: HEOM, context: Context, physics: Physics, lines: Lines | None = None) -> Search:
    for bath in (problem.model.baths[index] for index in physics.active if problem.steady or problem.thermal):
        if bath.density.lines()[1].any():
            raise InputError(
                f"bath {bath.name!r} has undamped modes, which never settle in HEOM: give them a width, or ask for "
                "times with steady=False."
            )
    max_step = np.inf if method.max_step is None else method.max_step * problem.model.unit_system.time
    is_given = not method.request().extent_is_free or method.probe is not None
    keeps_drift = is_given if method.keep_drift is None else method.keep_drift
    signal, waiting = 1.0, 1.0
    if method.solver_tolerance is None:
        signal, waiting = float(np.clip((_area(problem) or 1) ** 2, WEAKEST_SIGNAL, 1)), _waiting(physics, problem)
    tolerance = max(signal * waiting * _step_tolerance(physics, problem, method), (signal * waiting < 1) * 1e-12)
    solvers = Solvers(
        method.integrator, method.operator, max_step, tolerance, method.tolerance, keeps_drift, signal, waiting
    )
    # One rank alone may ask for the engine, so that must not be collective. `solve` starts it on all ranks.
    work = Work(physics, problem, solvers, lambda: get_engine(method.engine, Team()), context, lines)
    return Search(work, method.request())


def _step_tolerance(physics: Physics, problem: Problem, method: HEOM) -> float:
    if method.solver_tolerance is not None:
        return method.solver_tolerance
    if not method.request().extent_is_free:
        tolerance = GIVEN_SHARE * method.tolerance
    elif not problem.steady and problem.frequencies is None:
        tolerance = DYNAMICS_SHARE * method.tolerance
    else:
        tolerance = max(
            SPECTRUM_SHARE * method.tolerance, min(LOOSEST_SPECTRUM_SHARE * method.tolerance, 10 * method.tolerance**2)
        )
    # A heat current is the small difference of large flows.
    return max(
        tolerance
        * (CURRENT_SHARE * physics.temperature_contrast if problem.steady and physics.temperature_contrast else 1),
        1e-12,
    )

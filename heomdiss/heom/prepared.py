"""A problem made ready for HEOM-D: prepared once, then estimated and run."""

import numpy as np

from ..context import Context
from ..engines import get_engine
from ..errors import InputError
from ..parallel import Team
from ..problem import Problem
from .convergence.search import Search
from .generator.physics import Physics
from .method import HEOM
from .observables.work import Solvers, Work

# The steps' tolerance, as a share of the outputs'. A hierarchy that the user fixed is solved far more closely.
GIVEN_SHARE, DYNAMICS_SHARE, SPECTRUM_SHARE = 1e-4, 1e-2, 1e-3
CURRENT_SHARE = 0.01
LOOSEST_SPECTRUM_SHARE = 4e-3


def prepare(problem: Problem, method: HEOM, context: Context) -> Search:
    physics = Physics(problem.model)
    for bath in (problem.model.baths[index] for index in physics.active if problem.steady):
        if bath.density.lines()[1].any():
            raise InputError(
                f"bath {bath.name!r} has undamped modes, which never settle in HEOM: give them a width, or ask for "
                "times with steady=False."
            )
    max_step = np.inf if method.max_step is None else method.max_step * problem.model.unit_system.time
    is_given = not method.request().extent_is_free or method.probe is not None
    keeps_drift = is_given if method.keep_drift is None else method.keep_drift
    tolerances = _step_tolerance(physics, problem, method), method.tolerance
    solvers = Solvers(method.integrator, method.operator, max_step, *tolerances, keeps_drift)
    # One rank alone may ask for the engine, so that must not be collective. `solve` starts it on all ranks.
    work = Work(physics, problem, solvers, lambda: get_engine(method.engine, Team()), context)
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

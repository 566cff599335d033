"""Check, dispatch, return."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from . import validate
from .context import Context, Journal
from .engines import get_engine
from .errors import CalculationError, InputError, noted_warnings, warn
from .grids import is_auto, longer_problem, problem_with_grids, require_wide_grid
from .heom import run as heom
from .heom.method import HEOM
from .methods import CHOICE, Method
from .model import Model
from .mqme import run as mqme
from .mqme.method import MQME
from .mrt import run as mrt
from .parallel import Team, team_for
from .problem import Problem, fingerprint
from .resources import memory_per_rank, serial_blas, thread_count
from .result import Estimate, Result
from .units import in_units
from .version import __version__

MOST_EXTENSIONS = 2  # of times that were chosen automatically


def solve(
    model: Model,
    method: Method,
    *,
    initial: Any,
    times: Any = None,
    frequencies: Any = None,
    steady: bool = True,
    progress: bool | None = None,
    e_ops: Any = None,
    comm: Any = None,
    checkpoint: Journal | None = None,
    max_memory: float | str | None = None,
) -> Result:
    """Follow the subsystem, and ℰ(ω,t): the energy that each bath has taken up, per unit of frequency.

    initial      a state's index or name, populations, a ket, a density matrix, a `Qobj` or `Thermal()`; or a `Result`,
                 to go on from its last time
    times        sorted, from 0 on, or "auto"; without them only the steady state is found
    frequencies  from 0 on, or "auto"; without them only the dynamics are
    steady       False skips the steady state
    progress     None shows bars on a terminal only
    e_ops        operators or functions f(t, state), alone or in a list or dict, as in qutip's solvers
    comm         an MPI communicator; by default all ranks that mpiexec started. Every rank gets the whole result
    checkpoint   a `Checkpoint`, to save HEOM's work at intervals and resume from it
    max_memory   bytes per rank, or text such as "8 GB"; by default what the machine, cgroup and ulimit allow
    """
    started, team = time.perf_counter(), team_for(comm)
    with team.failing_together(), noted_warnings() as noted:
        problem, theory = problem_with_grids(model, initial, times, frequencies, steady), _theory(method)
        method = in_units(method, model.units)
        if validate.is_qutip(initial, "Qobj") and problem.natural_times[:1].any():
            warn("times starts above 0. qutip would put the initial state at that time, but here it is at t = 0.")
        observables = _observables(problem, method, e_ops)
        if not isinstance(checkpoint, Journal | None):
            raise validate.bad("checkpoint", checkpoint, "give Checkpoint(path)")
        context = _context(team, max_memory)
        context = replace(
            context, progress=progress, journal=checkpoint if checkpoint and theory is heom else Journal()
        )
        description = describe(problem, method) if team.size > 1 or checkpoint else {}
        team.require_equal(fingerprint(description), "model, method or grid")
        with serial_blas():
            calculation = theory.Calculation(problem, method, context)
            calculation.estimate()
        if isinstance(method, HEOM):
            get_engine(method.engine, team)  # PETSc brings its own BLAS, which must be loaded to be limited
        with serial_blas(), context.journal.opened(description, team):
            fields = calculation.run()
        for _ in range(MOST_EXTENSIONS * is_auto(times)):
            if (longer := longer_problem(problem, fields)) is not None:
                with serial_blas():
                    problem, fields = (
                        longer,
                        theory.Calculation(longer, method, replace(context, journal=Journal())).run(),
                    )
        _require_finite(fields)
        stats = {"seconds": time.perf_counter() - started, "ranks": team.size, "threads": context.threads}
        fields["stats"] |= stats | {"version": __version__, "warnings": noted} | problem.describe_start()
        grids = {name: getattr(problem, name) for name in ("model", "initial", "times", "frequencies")}
        result = Result(method=method.label, **grids | fields)
        require_wide_grid(result)
    return replace(result, e_data={key: read(result) for key, read in observables.items()})


def estimate(
    model: Model,
    method: Method,
    *,
    initial: Any = 0,
    times: Any = None,
    frequencies: Any = None,
    steady: bool = True,
    comm: Any = None,
    max_memory: float | str | None = None,
) -> Estimate:
    """The unknowns and memory that `solve` would need, with nothing allocated. Raises the errors that it would."""
    problem = problem_with_grids(model, initial, times, frequencies, steady)
    method = in_units(method, model.units)
    with serial_blas():
        return _theory(method).Calculation(problem, method, _context(team_for(comm), max_memory)).estimate()


def describe(problem: Problem, method: Method) -> dict[str, Any]:
    """Everything that decides a result, as plain data."""
    return problem.describe() | {"method": type(method).__name__, "settings": method.describe()}


def _theory(method: object) -> ModuleType:
    if not isinstance(method, Method):
        raise validate.bad("method", method, f"give {CHOICE}")
    return heom if isinstance(method, HEOM) else mqme if isinstance(method, MQME) else mrt


def _context(team: Team, max_memory: object) -> Context:
    return Context(team, thread_count(team), memory_per_rank(team, max_memory))


def _require_finite(fields: dict[str, Any]) -> None:
    for name, values in fields.items():
        if isinstance(values, np.ndarray) and not np.isfinite(values).all():
            raise CalculationError(
                f"the calculation gave {name} that are not finite: check the model's units and sizes."
            )


def _observables(problem: Problem, method: Method, e_ops: Any) -> dict[Any, Callable[[Result], np.ndarray]]:
    if e_ops is None:
        return {}
    if problem.times is None:
        raise InputError("e_ops is given but times is None: give times, or use the result's steady_state.")
    items = (
        e_ops.items()
        if isinstance(e_ops, Mapping)
        else enumerate(e_ops if isinstance(e_ops, list | tuple) else [e_ops])
    )
    return {key: _observable(problem, method, f"e_ops[{key!r}]", item) for key, item in items}


def _observable(problem: Problem, method: Method, field: str, item: Any) -> Callable[[Result], np.ndarray]:
    if callable(item) and not validate.is_qutip(item, "Qobj") and not validate.is_qutip(item, "QobjEvo"):
        return lambda result: np.array(
            [item(*pair) for pair in zip(np.asarray(result.times), map(_like_qutips, result.states), strict=True)]
        )
    matrix, size = validate.array(field, item), problem.model.size
    if matrix.shape != (size, size):
        raise InputError(f"{field} has shape {matrix.shape}: give an operator on {size} states.")
    if isinstance(method, MQME) and (matrix != np.diag(matrix.diagonal())).any():
        warn(f"MQME has no coherences, so only the diagonal of {field} counts.")

    def read(result: Result) -> np.ndarray:
        if result.density_matrices is None:
            values = np.asarray(result.populations) @ matrix.diagonal()
        else:
            values = np.einsum("ab,tba->t", matrix, result.density_matrices)
        return values.real if np.allclose(matrix, matrix.conj().T, rtol=1e-12, atol=0) else values

    return read


def _like_qutips(state: Any) -> Any:
    """qutip's HEOM solver hands a function the whole hierarchy, whose `rho` is the density matrix. This is both."""

    def extract(*_: object) -> None:
        raise InputError(
            "an e_op asks for an auxiliary matrix, but heomdiss's are not qutip's: use heat_currents or rho."
        )

    both = state.copy()
    both.rho, both.extract, both.filter = state, extract, extract
    return both

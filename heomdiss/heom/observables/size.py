"""How large a hierarchy is, and which solvers suit it, before anything is allocated."""

from dataclasses import dataclass

import numpy as np

from ...engines.interface import EIGEN_BASIS
from ...errors import SizeError
from ...problem import Problem
from ...resources import require_memory
from ..generator.assembly import cheaper_form
from ..generator.plan import Plan
from ..method import HEOM

# Sparse LU fills a dense block about as wide as the unknowns per tier. Oscillating terms slow iterations down, so for
# them LU pays for longer.
DIRECT_FRONT, OSCILLATING_FRONT = 150, 400
SMALL_UNKNOWNS = 8000
TYPICAL_BASIS = 64  # Krylov vectors; the number is only known once the space has converged
STEPPER_VECTORS = {"rk45": 19, "rkf45": 17, "rk23": 13, "exponential": 15}
SOLVER_VECTORS = 14
GHOSTS_PER_CUT = 0.55  # vectors' worth of other ranks' blocks, for each halving of the hierarchy
SMALLER = "lower depth or terms, or leave both to be chosen"


def is_small(plan: Plan) -> bool:
    """Whether solving it takes no more than a second or two."""
    return plan.unknowns <= SMALL_UNKNOWNS


def _suits_lu(plan: Plan) -> bool:
    return plan.unknowns <= (OSCILLATING_FRONT if plan.hierarchy.mixing else DIRECT_FRONT) * max(
        plan.truncation.depth, 4
    )


@dataclass(frozen=True)
class Route:
    """The solvers that a problem takes on one hierarchy."""

    integrator: str | None  # None if the dynamics come from the Krylov space
    bases: int  # Krylov spaces held at once
    direct: bool  # solves are by sparse LU, on one rank


def route(plan: Plan, problem: Problem, method: HEOM) -> Route:
    direct = _suits_lu(plan) and method.operator != "tensor"
    bases = 2 if problem.frequencies is not None else int(problem.steady)
    if method.integrator == "auto" and method.max_step is None:
        long_run = plan.physics.bandwidth * problem.natural_times.max(initial=0) > 1000
        stepping = not bases and not (direct and long_run)
    else:
        stepping = method.integrator != "krylov" and problem.times is not None
    return Route(stepping_integrator(method) if stepping else None, bases or int(not stepping), direct)


def stepping_integrator(method: HEOM) -> str:
    if method.integrator in ("auto", "krylov"):
        return "exponential" if method.max_step is None else "rk45"
    return method.integrator


def operator_bytes(plan: Plan, form: str, block: int) -> float:
    """For all ranks together; `block` is the number of unknowns in one auxiliary matrix."""
    hierarchy, states = plan.hierarchy, len(plan.hamiltonian)
    if hierarchy.size > 1e30:
        return float("inf")
    links = sum(hierarchy.link_counts)
    factors = 16.0 * links + hierarchy.size * (2.0 * len(hierarchy.costs) + 16 * (6 + len(plan.channels)))
    per_link = max((3 * np.count_nonzero(channel.coupling) / states for channel in plan.channels), default=0)
    entries = block * (hierarchy.size * 2 * np.count_nonzero(plan.hamiltonian) / states + links * per_link)
    if any(channel.correction == "fay" for channel in plan.channels):
        factors += 100.0 * states**4
        entries += hierarchy.size * block * states**2 / 2
    if form == "auto":
        form = cheaper_form(plan, entries)
    return factors + (24.0 * entries if form == "assembled" else 0)  # SciPy's copy and the engine's


def memory_needed(plan: Plan, problem: Problem, method: HEOM, ranks: int) -> float:
    """Bytes per rank, beyond what Python and the libraries take."""
    path = route(plan, problem, method)
    vectors = max(
        STEPPER_VECTORS[path.integrator] if path.integrator else 0,
        (TYPICAL_BASIS * (2 if path.bases == 2 and problem.times is not None else 1) + SOLVER_VECTORS)
        * bool(path.bases),
        EIGEN_BASIS * plan.may_grow,
    )
    operator = operator_bytes(plan, method.operator, plan.physics.model.size**2)
    shared = operator + 8.0 * min(plan.unknowns, 10**30) * (vectors + GHOSTS_PER_CUT * np.log2(ranks))
    return shared / ranks + 2 * problem.output_bytes


def require_fit(what: str, unknowns: int, needed: float, allowed: float, max_index: int) -> None:
    described = f"{what}, with {min(unknowns, 10**300):.3g} unknowns,"
    if unknowns > max_index:
        raise SizeError(f"{described} overflows {max_index.bit_length() + 1}-bit indices: {SMALLER}.")
    require_memory(described, needed, allowed, f"{SMALLER}; use more machines")


def describe(plan: Plan) -> str:
    return f"the hierarchy of depth {plan.truncation.depth} and {plan.truncation.terms} thermal terms"

"""How much memory a hierarchy takes, before anything is allocated."""

import numpy as np

from ...engines.blocks import MAX_LANES, lanes_for
from ...engines.interface import EIGEN_BASIS
from ...errors import SizeError
from ...resources import require_memory
from ..generator.assembly import cheaper_form
from ..generator.depth import Whole
from ..generator.terms import Terms
from .march import WORKING_BLOCKS
from .route import Route, is_stiff, route, whole_route
from .work import Work

# Vectors. How many the small models need is only known once they have converged.
TYPICAL_KRYLOV_BASIS, TYPICAL_TRAJECTORY = 64, 20
MODES, MODES_PER_STATE = 40, 7
STEPPER_VECTORS = {"rk45": 19, "rkf45": 17, "rk23": 13, "exponential": 16}
NARROW_VECTORS = 56
ECHOES = 60  # for each bath, after a pulse or a thermal start
GHOSTS_PER_CUT = 0.55  # vectors' worth of other ranks' blocks, for each halving of the hierarchy
ENTRY_BYTES = 12
SELECTING_BYTES = 8 * 8 * 17 + 300  # for each unknown: eight lanes in the stepper, and the frontier
SMALLER = "lower depth or terms, or leave both to be chosen"


def operator_bytes(whole: Whole, form: str, block: int) -> float:
    """For all ranks together; `block` is the number of unknowns in one auxiliary matrix."""
    hierarchy, states = whole.hierarchy, whole.terms.physics.model.size
    if hierarchy.size > 1e30:
        return float("inf")
    links = sum(hierarchy.link_counts)
    factors = 16.0 * links + hierarchy.size * (2.0 * len(hierarchy.costs) + 16 * (6 + len(whole.terms.channels)))
    per_link = max((3 * np.count_nonzero(channel.coupling) / states for channel in whole.terms.channels), default=0)
    entries = block * (
        hierarchy.size * 2 * np.count_nonzero(whole.terms.subsystem.hamiltonian) / states + links * per_link
    )
    if any(channel.correction == "fay" for channel in whole.terms.channels):
        factors += 100.0 * states**4
        entries += hierarchy.size * block * states**2 / 2
    if form == "auto":
        form = cheaper_form(whole, entries)
    return factors + (24.0 * entries if form == "assembled" else 0)  # SciPy's copy and the engine's


def _vectors(work: Work, path: Route, is_narrow: bool = False) -> float:
    """How many long vectors are held at once."""
    remembered = ECHOES * len(work.problem.model.baths) + STEPPER_VECTORS["rk45"] * MAX_LANES
    return _free_vectors(work, path, is_narrow) + remembered * (work.has_opening and work.needs_responses)


def _free_vectors(work: Work, path: Route, is_narrow: bool) -> float:
    problem, stepping = work.problem, STEPPER_VECTORS[work.solvers.stepping_integrator] * path.steps
    if path.direct:
        return max(stepping, TYPICAL_KRYLOV_BASIS * (1 + 3 * (problem.frequencies is not None)))
    if not path.reduces:
        return stepping
    count = max(problem.model.size, len(problem.model.baths))
    targets = 0 if problem.frequencies is None else 2 + TYPICAL_TRAJECTORY * (problem.times is not None)
    working = NARROW_VECTORS if is_narrow else WORKING_BLOCKS * min(lanes_for(count), MAX_LANES)
    return working + lanes_for(count) + MODES + MODES_PER_STATE * count + 5 * targets


def _per_rank(work: Work, shared: float) -> float:
    return shared / work.context.team.size + 2 * work.problem.output_bytes


def keeps_factors(work: Work, whole: Whole) -> bool:
    """Whether short propagations go without an assembled matrix. Fay's factors are dense, so that would not pay."""
    if work.solvers.operator != "auto":
        return work.solvers.operator == "tensor"
    return (
        any(c.correction == "fay" for c in whole.terms.channels)
        or _whole_bytes(work, whole, False) > work.context.memory
    )


def whole_bytes(work: Work, whole: Whole) -> float:
    """Per rank, beyond what Python and the libraries take."""
    return _whole_bytes(work, whole, keeps_factors(work, whole))


def _whole_bytes(work: Work, whole: Whole, is_narrow: bool) -> float:
    path, form = whole_route(work, whole), work.solvers.operator
    vectors = max(_vectors(work, path, is_narrow), EIGEN_BASIS * whole.terms.may_grow)
    vectors += GHOSTS_PER_CUT * np.log2(work.context.team.size)
    operator = operator_bytes(
        whole, "assembled" if path.reduces and not is_narrow else form, work.problem.model.size**2
    )
    return _per_rank(work, operator + 8.0 * min(whole.unknowns, 10**30) * vectors)


def selected_bytes(work: Work, terms: Terms, unknowns: int) -> float:
    """Likewise. The root is dense, and in the other families a row has about a dozen entries."""
    states = work.problem.model.size
    entries = 2 * states * np.count_nonzero(terms.subsystem.hamiltonian) + unknowns * (10 + states / 4)
    solving = 8 * _vectors(work, route(work, terms, is_stiff(terms, unknowns)))
    return _per_rank(work, 2 * ENTRY_BYTES * entries + unknowns * max(solving, SELECTING_BYTES))


def require_fit(
    what: str, unknowns: int, needed: float, allowed: float, max_index: int, is_chosen: bool = False
) -> None:
    """`is_chosen` says that the size was not the user's."""
    described, fix = (
        f"{what}, with {min(unknowns, 10**300):.3g} unknowns,",
        "raise the tolerance" if is_chosen else SMALLER,
    )
    if unknowns > max_index:
        raise SizeError(f"{described} overflows {max_index.bit_length() + 1}-bit indices: {fix}.")
    require_memory(described, needed, allowed, f"{fix}; use more machines")

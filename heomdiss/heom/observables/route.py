"""Which solvers suit a problem on one hierarchy, and running them."""

from dataclasses import dataclass, replace

import numpy as np

from ...context import Arrays
from ...errors import CalculationError
from ...parallel import Team
from ..generator.assembly import build_operator
from ..generator.depth import Whole
from ..generator.elements import ElementSet
from ..generator.generator import Generator
from ..generator.terms import Terms
from .dynamics import propagation, require_stable
from .lines import LineSolution, line_shape
from .opening import open_run
from .origin import Origin
from .relaxation import Relaxation
from .resolvent import reduce_by_factors
from .slow_modes import reduce_by_propagation
from .solution import Effort, Solution
from .watching import Reduction
from .work import Work

# Sparse LU fills a dense block about as wide as the unknowns per tier. Oscillating terms ring on, and make short
# propagations long, so for them LU pays for longer.
DIRECT_FRONT, OSCILLATING_FRONT = 150, 400
# A short propagation takes longer as the fastest rate times the baths' memory grows. From this product on, LU pays up
# to a size that grows with it.
STIFF, STIFF_UNKNOWNS, MOST_DIRECT = 100, 1500, 20_000
FEW_STATES = 4  # each bath has its own Krylov space on the direct route, so it suits few
DEEP = 30  # and likewise for deep hierarchies, whose baths are slow
LONG_RUN = 40  # memory times of the baths, from which on a small model is cheaper than steps
STEP_LABOUR = 25  # for each row of a single vector, which is less efficient than many
LONG_WAIT = 100  # in units of 1/bandwidth
UNPHYSICAL = 0.5  # a population this far outside [0, 1] is no approximation of anything


@dataclass(frozen=True)
class Route:
    steps: bool  # the dynamics come from time steps
    reduces: bool  # small models are built
    direct: bool  # by sparse LU, on one rank; otherwise from short propagations


def suits_lu(whole: Whole) -> bool:
    return whole.unknowns <= (
        OSCILLATING_FRONT if whole.hierarchy.mixing or whole.depth > DEEP else DIRECT_FRONT
    ) * max(whole.depth, 4)


def is_stiff(terms: Terms, unknowns: int) -> bool:
    """Whether LU pays although it fills in."""
    bandwidth = terms.physics.bandwidth
    products = (bandwidth + terms.speeds.max(initial=0)) * max(min(terms.memory, 1e4 / bandwidth), 10 / bandwidth)
    return terms.physics.model.size <= FEW_STATES and unknowns <= min(
        STIFF_UNKNOWNS * max(products / STIFF, 1) ** 0.42, MOST_DIRECT
    )


def route(work: Work, terms: Terms, can_factorise: bool) -> Route:
    problem, solvers = work.problem, work.solvers
    reduces = problem.steady or problem.frequencies is not None
    if solvers.integrator == "auto" and np.isinf(solvers.max_step):
        steps = not reduces and work.horizon <= LONG_RUN * max(terms.memory, 10 / work.physics.bandwidth)
    else:
        steps = solvers.integrator != "krylov" and problem.times is not None
    reduces = (reduces or not steps or bool(problem.model.c_ops)) and work.lines is None
    return Route(steps, reduces, reduces and can_factorise and solvers.operator != "tensor")


def whole_route(work: Work, whole: Whole) -> Route:
    return route(work, whole.terms, suits_lu(whole) or is_stiff(whole.terms, whole.unknowns))


def solve_whole(work: Work, whole: Whole, key: str, keeps_factors: bool) -> Solution:
    """`key` names the checkpoints."""
    path, context = whole_route(work, whole), work.context
    if path.direct and context.team.size > 1:
        alone = replace(work, context=context.within(Team()))
        return Solution.from_arrays(
            work, context.team.on_root(lambda: solve_whole(alone, whole, key, False).to_arrays())
        )
    subsystem, form = whole.terms.subsystem, "assembled" if path.direct else work.solvers.operator
    operator = build_operator(whole, subsystem, form, work.engine, context)
    if whole.terms.may_grow:
        with work.engine.system(operator) as system:
            require_stable(system, work.physics.bandwidth)
    assembled = operator.assembled if path.steps or path.direct else not keeps_factors
    share = operator.off_rank_share() if context.team.size > 1 else 0.0
    effort = Effort(
        whole.unknowns, whole.hierarchy.size, whole.depth, "assembled" if assembled else "tensor", "krylov", 0, share
    )
    return _solve(
        work,
        Generator.of_whole(whole, operator, subsystem, keeps_factors and not path.direct),
        whole.terms,
        path,
        effort,
        key,
    )


def solve_selected(work: Work, elements: ElementSet, generator: Generator, outside: float, key: str) -> Solution:
    """`outside` is the weight of the set's frontier."""
    terms, team, operator = elements.lattice.terms, work.context.team, generator.operator
    path, share = route(work, terms, is_stiff(terms, elements.unknowns)), operator.off_rank_share()
    effort = Effort(elements.unknowns, elements.matrices, elements.depth, "assembled", "krylov", 0, share, outside)
    if path.direct and team.size > 1:
        alone, gathered = replace(work, context=work.context.within(Team())), generator.gathered()
        return Solution.from_arrays(
            work, team.on_root(lambda: _solve(alone, gathered, terms, path, effort, key).to_arrays())
        )
    return _solve(work, generator, terms, path, effort, key)


def _free_motion(
    work: Work, generator: Generator, origin: Origin, terms: Terms, path: Route, key: str
) -> tuple[Arrays, Reduction | None]:
    """What time steps gave, and the small models."""
    journal, stepped = work.context.journal, None
    if path.steps and work.problem.times is not None and (stepped := journal.recall(f"{key}/steps")) is None:
        with propagation(work, generator, origin.start, f"{key}/steps") as run:
            stepped = {"roots": run.record(work.problem.natural_times), "steps": run.steps}
        journal.record(f"{key}/steps", stepped)
    if not path.reduces or not (work.problem.steady or work.problem.times is not None):
        return stepped or {}, None
    if path.direct:
        return stepped or {}, reduce_by_factors(work, generator, origin)
    return stepped or {}, reduce_by_propagation(work, generator, origin, terms, key)


def _resting(
    work: Work, generator: Generator, terms: Terms, path: Route, state: Relaxation, key: str
) -> Reduction | None:
    """The model without jumps, from where the population waits for them.

    A truncation heats the modes a little even in equilibrium. A long wait adds that up, and no final drift shows it.
    """
    model = work.physics.model
    if not (model.c_ops and work.removes_drift and work.needs_responses):
        return None
    if (wait := float(state.dwell(model.wiring.empties))) * work.physics.bandwidth < LONG_WAIT:
        return None
    origin, still = (
        Origin(generator.start(state.integral / wait), np.empty((len(generator.rows), 0))),
        work.asking(np.empty(0)),
    )
    return _free_motion(
        replace(still, drift_span=wait), generator.without_jumps(), origin, terms, path, f"{key}/resting"
    )[1]


def _solve(work: Work, generator: Generator, terms: Terms, path: Route, effort: Effort, key: str) -> Solution:
    before = work.meter.labour
    if work.lines is not None:
        found = line_shape(work, generator, terms.memory)
        return LineSolution(work, replace(effort, labour=work.meter.labour - before), None, None, None, None, *found)
    origin, opening = open_run(work, generator, terms, path.direct)
    later = work if opening is None else work.asking(opening.later(work.problem.natural_times))
    stepped, reduction = _free_motion(later, generator, origin, terms, path, key)
    resting = _resting(work, generator, terms, path, reduction.relaxation, key) if reduction else None
    if stepped:
        effort = replace(effort, integrator=work.solvers.stepping_integrator, steps=int(stepped["steps"]))
    effort = replace(effort, labour=work.meter.labour - before + effort.steps * effort.unknowns * STEP_LABOUR)
    solution = Solution(work, effort, stepped.get("roots"), reduction, opening, resting)
    for matrices in (solution.matrices, solution.steady_matrix):
        populations = np.empty(0) if matrices is None else matrices.diagonal(axis1=-2, axis2=-1).real
        if not (np.abs(populations - 0.5) < 0.5 + UNPHYSICAL).all():
            raise CalculationError(
                f"a population reached {populations.flat[np.abs(populations).argmax()]:.3g}, so the hierarchy "
                "is unstable or far from converged."
            )
    return solution

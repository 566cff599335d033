"""All that comes before the free motion: a thermal start, and a drive."""

from contextlib import ExitStack

import numpy as np

from ...jumps import adjoint_action
from ..generator.generator import Generator
from ..generator.terms import Terms
from .driving import Driven
from .equilibrium import thermal_start
from .ledger import Opening, jump_readers
from .listening import listen, listening_grid
from .origin import Echo, Origin, Past
from .work import Work


def open_run(work: Work, generator: Generator, terms: Terms, direct: bool) -> tuple[Origin, Opening | None]:
    problem, readers = work.problem, jump_readers(generator, terms)
    start, residual = generator.start(work.physics.space.vector(problem.initial)), 0.0
    if not work.has_opening:
        return Origin(start, readers), None
    grid = listening_grid(work) if work.needs_responses else np.empty(0)
    echoes = [Echo(readers[:, :0], np.empty((len(grid), 0), complex))] * len(problem.model.baths)
    if problem.thermal is not None:
        start, echoes, residual = thermal_start(work, generator, terms.memory, direct, grid)
    initial, count = generator.root_block(start), int((problem.natural_times == 0).sum()) + 1
    roots, tallies = np.tile(initial, (count, 1)), np.zeros((count, 1 + 3 * len(problem.model.c_ops)))
    end, first_drive, gained = 0.0, 0.0, np.zeros((len(problem.model.baths), len(grid), count))
    dwell = 0 * initial
    if problem.schedule is not None:
        with ExitStack() as stack:
            driven = Driven(work, generator, stack)
            end, first_drive = driven.field.end, driven.field(0) @ (initial @ driven.field.basis)
            if len(grid):
                echoes, gained = listen(driven, start, grid, echoes)
            start, roots, tallies = _tallied(driven, start, readers)
            tallies, dwell = tallies[:, : -len(initial)], tallies[-1, -len(initial) :]
    past = Past(grid, echoes, gained[..., -1]) if len(grid) else None
    opening = Opening(end, initial, first_drive, roots[:-1], dwell, tallies, grid, gained[..., :-1], residual)
    return Origin(start, readers, past), opening


def _tallied(driven: Driven, start: np.ndarray, readers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last y; ρ_0; the tallies of an `Opening`, and ∫ ρ_0 dt. The work is [⟨V⟩] − ∫ Tr(V dρ), so V may jump."""
    generator, field, physics = driven.generator, driven.field, driven.work.physics
    jumps, turning = generator.subsystem.jumps, physics.space.brackets(np.diag(physics.frame))[0]
    lifted = np.array([[physics.space.reader(adjoint_action(c, m)) for m in field.matrices] for c in jumps])
    lifted = lifted.reshape(len(jumps), len(field.matrices), physics.space.size)
    energy = physics.bandwidth + np.ptp(physics.frame)
    units = np.r_[energy, np.repeat([energy, 1, 1 / physics.bandwidth], len(jumps))]  # for the steps' error control
    units = np.r_[units, np.full(physics.space.size, 1 / physics.bandwidth)]

    def rider(time: float, block: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        (root, motion), drive = generator.root_block(np.hstack([block, slopes])).T, field(time)
        powers, rates = generator.team.sum(block[:, 0] @ readers).reshape(2, -1)
        absorbed = drive @ ((motion + turning @ root) @ field.basis)
        return np.r_[-absorbed, powers - lifted @ root @ drive, rates, time * rates, root] / units

    block, roots, sums = driven.run(start[:, None], rider, len(units))
    held = np.array([*map(field, driven.times), 0 * field(0)]) * (roots @ field.basis)
    tallies = sums * units
    tallies[:, 0] += held.sum(axis=1) - field(0) @ (generator.root_block(start) @ field.basis)
    return block[:, 0], roots, tallies

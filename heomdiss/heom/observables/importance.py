"""How large each element is in typical forward and adjoint solutions. From that, a set of elements is chosen."""

from contextlib import ExitStack

import numpy as np

from ..generator.generator import Generator
from ..generator.terms import Terms
from .lanes import Lanes, Products, in_blocks
from .ledger import jump_readers
from .work import Work

TOLERANCE = 3e-6  # of the steps: small elements must stand out of their noise
MEMORIES = 3  # the span, in memory times of the slowest bath
SHORTEST, LONGEST = 12, 200  # limits of the span, in units of 1/bandwidth
GROWN = 1e16
COHERENCES = 0.5  # the size of their readers beside those of populations
LATER_STATES = 2.0  # the weight of all other populations, beside the initial state's


def sizes_by_row(work: Work, generator: Generator, terms: Terms) -> np.ndarray:
    """[row, 2]: the squares of the forward and the adjoint solutions, integrated over time."""
    bandwidth = work.physics.bandwidth
    span = min(
        np.clip(MEMORIES * terms.memory, SHORTEST / bandwidth, LONGEST / bandwidth), max(work.horizon, 1 / bandwidth)
    )
    sizes = np.zeros((2, len(generator.rows)))
    generator = generator if work.physics.stirring is None else generator.plus(work.physics.stirring)
    for transposed, roots in enumerate(_with_dipoles(work, _starts(work), _readers(work))):
        (block,) = in_blocks(generator, roots)
        if transposed and generator.subsystem.jumps and work.lines is None:
            forces = jump_readers(generator, terms).sum(axis=1)
            forces[generator.root] = 0
            block[:, -1] += forces / (np.sqrt(8) * generator.team.norm(forces) or 1)
        with ExitStack() as stack:
            lanes = Lanes(Products(work, generator, stack), block.shape[1], bool(transposed), stack)
            for piece in lanes.advance(block, 0.0, span, TOLERANCE):
                state = lanes.state().reshape(block.shape)
                squares = np.einsum("rl,rl->r", state, state)
                sizes[transposed] += (piece.end - piece.begin) / span * squares
                # Where a set grows, its elements weigh most, so the next set has their neighbours.
                if not generator.team.sum(squares.sum()) < GROWN:
                    break
    return sizes.T


def _with_dipoles(work: Work, starts: np.ndarray, readers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An optical spectrum needs the coherences with the ground state; absorption needs nothing else."""
    if (lines := work.lines) is None:
        return starts, readers
    vectors = np.column_stack([work.physics.space.vector(operator) for operator in lines.operators()])
    vectors /= np.linalg.norm(vectors)
    if lines.emitter is None:
        return vectors, vectors
    emitter = work.physics.space.vector(lines.emitter)[:, None]
    return np.hstack([vectors, emitter]), np.hstack([vectors, readers[:, :3]])


def _signs(count: int, columns: int, stream: int) -> np.ndarray:
    """Every state gets the same size, so none is overlooked by chance."""
    return np.random.default_rng(stream).choice([-1.0, 1.0], (count, columns)) / np.sqrt(count)


def _starts(work: Work) -> np.ndarray:
    """The initial state, and populations that stand for wherever it goes later."""
    space = work.physics.space
    roots = np.zeros((space.size, 8))
    roots[:, 0] = space.vector(work.problem.initial)
    roots[-space.states :, 1:] = _signs(space.states, 7, 0) * np.sqrt(LATER_STATES / 7)
    return roots


def _readers(work: Work) -> np.ndarray:
    """Populations, the couplings and coherences."""
    physics, space = work.physics, work.physics.space
    roots = np.zeros((space.size, 8))
    roots[-space.states :, :3] = _signs(space.states, 3, 1)
    couplings = np.column_stack(
        [space.reader(physics.couplings[index]) / physics.spreads[index] for index in physics.active]
    )
    roots[:, 3:6] = couplings @ _signs(len(physics.active), 3, 2)
    roots[: -space.states, 6:] = COHERENCES * _signs(space.size - space.states, 2, 3)
    return roots / np.sqrt(8)

"""Optical line shapes: (1/π) Re ∫₀^∞ exp(iωt) ⟨μ| exp(Lt) ρ μ |g⟩ dt, with ρ the ground state or the equilibrium."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...engines.blocks import padded
from ..generator.generator import Generator
from . import panels
from .dynamics import require_bounded
from .equilibrium import relaxing, settled
from .lanes import Lanes, Products
from .response import chunks
from .solution import Solution
from .work import Lines, Work

FADED = 0.02  # of the tolerance
QUIET = 0.003  # of that, for a step: the steps' noise never fades, and must not pass for the coherence
STRETCH = 10  # in units of 1/bandwidth
MAX_STEPS = 4000
LEAST_PEAK = 0.01  # of Σ|μ|²/bandwidth: a grid that misses the lines is not refined for its wings


@dataclass(frozen=True, eq=False)
class LineSolution(Solution):
    intensity: np.ndarray = field(default_factory=lambda: np.empty(0))
    remnant: float = 0.0

    @property
    def residual(self) -> float:
        return self.work.solvers.tolerance + self.remnant

    @cached_property
    def matrices(self) -> None:
        return None

    @cached_property
    def _outputs(self) -> list[tuple[np.ndarray, float]]:
        assert self.work.lines is not None
        return [
            (self.intensity, LEAST_PEAK * np.linalg.norm(self.work.lines.dipoles) ** 2 / self.work.physics.bandwidth)
        ]


def _state(work: Work, lines: Lines, generator: Generator, memory: float) -> tuple[np.ndarray, float]:
    space = work.physics.space
    if lines.emitter is None:
        return generator.start(np.eye(space.size)[-1]), 0.0
    with relaxing(work, generator.without_jumps(), memory, False) as relax:
        return settled(relax, generator.start(space.vector(lines.emitter)))


def line_shape(work: Work, generator: Generator, memory: float) -> tuple[np.ndarray, float]:
    """The intensity, and the error that the solvers and the end of the propagation leave."""
    lines, space = work.lines, work.physics.space
    assert lines is not None
    state, residual = _state(work, lines, generator, memory)
    starts = np.column_stack([generator.on_each(space.brackets(m)[1]) @ state for m in lines.operators()])
    size = float(np.linalg.norm(generator.root_block(starts))) or 1.0
    readers = sum(phase * np.array([space.reader(m) for m in lines.operators(phase)]) for phase in (1, 1j)) / 2
    edges, values, remnant = _correlation(work, generator, starts / size, np.asarray(readers).T, lines.blur)
    times = panels.nodes(edges).ravel()
    # What has not faded would ring, so it is made to fade, as a line that is about as narrow as this window resolves.
    fading = np.log(max(remnant / (FADED * work.solvers.goal), 1)) * (times / edges[-1]) ** 2
    values = size / np.pi * values * np.exp(-((lines.blur * times) ** 2) / 2 - fading)
    parts = (
        panels.fourier_weights(edges, lines.omega[part]) @ values for part in chunks(len(lines.omega), len(values))
    )
    return np.concatenate(list(parts)).real, residual + remnant


def _correlation(
    work: Work, generator: Generator, starts: np.ndarray, readers: np.ndarray, blur: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The edges of its panels, its values at their nodes, and what is left of the coherence at the end."""
    block, count, edges, values, left = padded(starts), starts.shape[1], [0.0], [], 1.0
    tolerance = max(min(work.solvers.tolerance, QUIET * FADED * work.solvers.goal), 1e-13)
    with ExitStack() as stack, work.context.bar("line shape", None, "step") as bar:
        lanes = Lanes(Products(work, generator, stack), block.shape[1], False, stack)
        while left > FADED * work.solvers.goal and len(edges) < MAX_STEPS:
            end = edges[-1] + max(min(STRETCH / work.physics.bandwidth, 2 / (blur or 1e-300)), edges[-1] / 8)
            for piece in lanes.advance(block, edges[-1], end, tolerance):
                roots = generator.root_block(piece.vectors[..., :count].transpose(1, 2, 0))
                nodes = panels.nodes(np.array([piece.begin, piece.end]))[0]
                values.append(piece.curve.coefficients(nodes) @ np.tensordot(readers, roots, 2))
                edges.append(piece.end)
                bar.update()
            require_bounded(generator, block)
            left = generator.team.norm(block.ravel()) * np.exp(-((blur * end) ** 2) / 2)
    return np.array(edges), np.concatenate(values), min(left, 1.0)

"""Algebra on long vectors, and on blocks that hold several side by side, as [row, lane]. Sums span the team."""

import math
from dataclasses import dataclass

import numpy as np

from ..parallel import Team
from . import _kernels

LANE_STEP, MAX_LANES = 8, 32
THREADED_NUMBERS = 16_000  # below this, starting threads costs more than it saves
_LINE = 8  # numbers in a cache line


def aligned_zeros(*shape: int) -> np.ndarray:
    """Starts on a cache line, so that no row of eight lanes straddles two."""
    memory = np.zeros(math.prod(shape) + _LINE)
    skip = -memory.ctypes.data // 8 % _LINE
    return memory[skip : skip + math.prod(shape)].reshape(shape)


def lanes_for(count: int) -> int:
    return max(1, math.ceil(count / LANE_STEP)) * LANE_STEP


def padded(columns: np.ndarray) -> np.ndarray:
    """A copy, filled up with zeros to whole lanes."""
    block = aligned_zeros(len(columns), lanes_for(columns.shape[1]))
    block[:, : columns.shape[1]] = columns
    return block


@dataclass(frozen=True)
class Algebra:
    team: Team
    threads: int

    def _threads_for(self, array: np.ndarray) -> int:
        return self.threads if array.size >= THREADED_NUMBERS else 1

    def dots(self, vectors: np.ndarray, vector: np.ndarray) -> np.ndarray:
        sums = np.zeros((self._threads_for(vector), len(vectors) + _LINE))
        _kernels.dots(vectors, vector, sums)
        return self.team.sum(sums.sum(axis=0)[: len(vectors)])

    def combine(self, mix: np.ndarray, vectors: np.ndarray, keep: float, out: np.ndarray) -> float:
        """out = keep × out + mix × vectors; returns its norm."""
        return math.sqrt(self.team.sum(_kernels.combine(mix, vectors, keep, out, self._threads_for(out))))

    def gram(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """leftᵀ right."""
        sums = aligned_zeros(self._threads_for(left), left.shape[1], right.shape[1])
        _kernels.gram(left, right, sums)
        return self.team.sum(sums.sum(axis=0))

    def gathered_gram(self, blocks: np.ndarray, rows: np.ndarray, lane: int, right: np.ndarray) -> np.ndarray:
        """blocks[:, rows, lane] × right, over this rank's rows only."""
        threads, lanes = self._threads_for(right), lanes_for(len(blocks))
        sums, scratch = (
            aligned_zeros(threads, lanes, right.shape[1]),
            aligned_zeros(threads, _kernels.PIECE_ROWS, lanes),
        )
        _kernels.gathered_gram(blocks, rows, lane, right, sums, scratch)
        return sums.sum(axis=0)[: len(blocks)]

    def update(self, block: np.ndarray, mix: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out += block × mix, where `mix` may leave out the last lanes of both."""
        full = aligned_zeros(block.shape[1], out.shape[1])
        full[: mix.shape[0], : mix.shape[1]] = mix
        _kernels.update(block, full, out, self._threads_for(block))
        return out

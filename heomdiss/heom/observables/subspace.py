"""The space that snapshots of a propagation span, and L within it. Its eigenvectors there are the slow modes."""

from collections.abc import Iterator

import numpy as np

from ...engines.blocks import MAX_LANES, aligned_zeros, lanes_for, padded
from .lanes import Products

RESOLVED = 1e-12  # of the largest eigenvalue of a Gram matrix; below it, round-off sets the directions


class Subspace:
    """An orthonormal basis, free of what is conserved, in panels of (block, lanes in use). `matrix` is Vᵀ L V."""

    def __init__(self, products: Products, transposed: bool) -> None:
        self._products, self._transposed = products, transposed
        self._generator, self._algebra = products.generator, products.work.algebra
        self.panels: list[tuple[np.ndarray, int]] = []
        self.matrix = np.empty((0, 0))

    def __len__(self) -> int:
        return len(self.matrix)

    def dots(self, block: np.ndarray) -> np.ndarray:
        """Vᵀ block."""
        parts = [self._algebra.gram(panel, block)[:count] for panel, count in self.panels]
        return np.concatenate([np.empty((0, block.shape[1])), *parts])

    def accumulate(self, coordinates: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out += V coordinates."""
        first = 0
        for panel, count in self.panels:
            self._algebra.update(panel, coordinates[first : (first := first + count)], out)
        return out

    def add(self, block: np.ndarray, threshold: float) -> None:
        """Take in the directions in which `block` stands out by more than `threshold`. It is overwritten."""
        for _ in range(3):
            new, count, largest = self._orthonormal(block, threshold**2)
            if count:
                new, count, _ = self._orthonormal(new, 0.01)  # small directions lose their orthogonality at first
            if count:
                self._append(new, count)
            if RESOLVED * largest <= threshold**2:
                return

    def add_columns(self, columns: np.ndarray, threshold: float) -> None:
        for first in range(0, columns.shape[1], MAX_LANES):
            self.add(padded(columns[:, first : first + MAX_LANES]), threshold)

    def _orthonormal(self, block: np.ndarray, least: float) -> tuple[np.ndarray, int, float]:
        self._generator.project(block)
        self.accumulate(-self.dots(block), block)
        values, vectors = self._generator.team.broadcast(np.linalg.eigh(self._algebra.gram(block, block)))
        kept = values > max(least, RESOLVED * values[-1])
        out = aligned_zeros(len(block), lanes_for(kept.sum()))
        if kept.any():
            self._algebra.update(block, vectors[:, kept] / np.sqrt(values[kept]), out)
        return out, int(kept.sum()), float(values[-1])

    def _append(self, panel: np.ndarray, count: int) -> None:
        size = len(self)
        self.matrix = np.pad(self.matrix, (0, count))
        if size:
            self.matrix[size:, :size] = self.dots(self._products.apply(panel, not self._transposed))[:, :count].T
        self.panels.append((panel, count))
        self.matrix[:, size:] = self.dots(self._products.apply(panel, self._transposed))[:, :count]

    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates, and coordinates in columns."""
        if not len(self):
            return np.empty(0, complex), np.empty((0, 0), complex)
        work = self._products.work
        work.meter.add(len(self) * (len(self) ** 2 + 3 * self._generator.operator.size))
        rates, vectors = work.context.team.on_root(lambda: work.engine.eig(self.matrix))
        return np.where(rates == 0, -1e-16 * work.physics.bandwidth, rates), vectors

    def residual(self, rate: complex, coordinates: np.ndarray) -> float:
        """‖L v − rate v‖ for a mode v of unit length."""
        parts = np.column_stack([coordinates.real, coordinates.imag]) / np.linalg.norm(coordinates)
        mode = self.accumulate(parts, aligned_zeros(len(self._generator.rows), lanes_for(2)))
        image = self._products.apply(mode, self._transposed)
        self._generator.project(image)
        misfit = image[:, :2] - mode[:, :2] @ [[rate.real, rate.imag], [-rate.imag, rate.real]]
        return self._generator.team.norm(misfit.ravel())

    def columns(self) -> Iterator[np.ndarray]:
        return (panel[:, lane] for panel, count in self.panels for lane in range(count))

    def restore(self, matrix: np.ndarray, columns: Iterator[np.ndarray]) -> None:
        self.matrix = matrix
        for first in range(0, len(matrix), MAX_LANES):
            count = min(MAX_LANES, len(matrix) - first)
            self.panels.append((padded(np.column_stack([next(columns) for _ in range(count)])), count))

"""The static disorder of time scale separation."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..baths.separation import TSS
from .network import Network

BATCHES = 10


@dataclass(frozen=True)
class Ensemble:
    """`energies` is [state, sample]. Batch b, samples bounds[b] to bounds[b + 1], is independent of the rest."""

    energies: np.ndarray
    bounds: np.ndarray

    @property
    def count(self) -> int:
        return self.energies.shape[1]

    def batch_of(self, sample: int) -> int:
        return int(np.searchsorted(self.bounds, sample, "right")) - 1

    def standard_error(self, batch_means: np.ndarray) -> np.ndarray:
        """Of the mean over all samples, from the means of the batches along the first axis."""
        if len(batch_means) < 2:
            return np.full(batch_means.shape[1:], np.nan)
        return batch_means.std(axis=0, ddof=1) / np.sqrt(len(batch_means))


def draw(network: Network, tss: TSS | None) -> Ensemble:
    """Each bath adds ξ Q, ξ being Gaussian.

    Only differences of energy matter. Each batch is a Latin hypercube along the principal axes of those, which for a
    dimer stratifies the gap itself.
    """
    if tss is None or not network.variances.any():
        return Ensemble(network.energies[:, None].copy(), np.array([0, 1], np.int64))
    shifts = np.sqrt(network.variances)[:, None] * network.couplings
    variances, axes = np.linalg.eigh(_centred(shifts).T @ _centred(shifts))
    kept = variances > 1e-14 * variances.max()
    axes = _reproducible(axes[:, kept], variances[kept])
    normal, bounds = latin_normals(axes.shape[1], tss.samples, tss.seed)
    return Ensemble(network.energies[:, None] + axes @ normal, bounds)


def latin_normals(dimensions: int, samples: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal numbers as [dimension, sample], and the bounds of their batches, each a Latin hypercube."""
    bounds = np.linspace(0, samples, min(BATCHES, samples) + 1).round().astype(np.int64)
    generator = np.random.default_rng(seed)
    batches = [
        (generator.permuted(np.tile(np.arange(size), (dimensions, 1)), axis=1) + generator.random((dimensions, size)))
        / size
        for size in np.diff(bounds)
    ]
    return scipy.special.ndtri(np.hstack(batches).clip(1e-16, 1 - 1e-16)), bounds


def _centred(shifts: np.ndarray) -> np.ndarray:
    return shifts - shifts.mean(axis=1, keepdims=True)


def _reproducible(axes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Scaled axes that do not depend on the basis that LAPACK picks among equal variances, nor on its signs."""
    if len(variances) == 0:
        return axes
    fixed = np.random.default_rng(0).standard_normal(axes.shape)
    rotation, triangle = np.linalg.qr(axes.T @ fixed)
    return axes * np.sqrt(variances) @ (rotation * np.sign(triangle.diagonal()))

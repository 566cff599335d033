"""The dissipation after a pulse or a thermal start, where the probe is already correlated with the hierarchy.

That correlation W(ω) moves on freely, and adds Re ∫₀^t exp(iωu) ⟨Q| L exp(Lu) W(ω) du to the response.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from . import panels
from .relaxation import decaying
from .response import Response, chunks, mixed_product, phi


def nearest(grid: np.ndarray, omega: np.ndarray) -> np.ndarray:
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, omega)


@dataclass(frozen=True, eq=False)
class EchoingResponse(Response):
    """W is known on `grid`, which holds every frequency that was asked for. Beyond it, the response is a + b/ω².

    `coefficients` is [frequency, bath, j] and `gained` [bath, frequency]. `echo_head` and `echo_tail` are as `head` and
    `tail`, for the vectors j of W.
    """

    grid: np.ndarray
    coefficients: np.ndarray
    gained: np.ndarray
    echo_head: np.ndarray
    echo_tail: np.ndarray

    def _transform(self, rows: np.ndarray, edges: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Over some panels, as [bath, frequency]."""
        flat, out = values.reshape(len(values), np.prod(values.shape[1:])), np.zeros((len(self.baths), len(rows)))
        for part in chunks(len(rows), len(flat) + flat.shape[1]) if flat.size else ():
            sums = mixed_product(panels.fourier_weights(edges, self.grid[rows[part]]), flat)
            out[:, part] = (sums.reshape(-1, *values.shape[1:]) * self.coefficients[rows[part]]).sum(axis=2).real.T
        return out

    def _amplitudes(self, rows: np.ndarray) -> np.ndarray:
        """Of the tail, as [frequency, bath, rate]."""
        phases = np.exp(1j * self.edges[-1] * self.grid[rows])[:, None, None]
        return (self.coefficients[rows].transpose(1, 0, 2) @ self.echo_tail.transpose(1, 2, 0)).transpose(
            1, 0, 2
        ) * phases

    @cached_property
    def _in_all(self) -> Any:
        rows = np.arange(len(self.grid))
        total = self.gained + self._transform(rows, self.edges, self.echo_head)
        for part in chunks(len(rows), self.echo_tail[..., :1].size):
            poles = self.rates + 1j * self.grid[part, None, None]
            total[:, part] -= (self._amplitudes(rows[part]) / poles).sum(axis=2).real.T
        return scipy.interpolate.CubicSpline(self.grid, total, axis=1)

    def _within(self, omega: np.ndarray) -> np.ndarray:
        out = super().steady(omega)
        out[0] += self._in_all(omega)
        return out

    def steady(self, omega: np.ndarray) -> np.ndarray:
        top = self.grid[-1]
        out = self._within(np.r_[np.minimum(omega, top), top, top / np.sqrt(2)])
        return out[..., :-2] + (out[..., -2:-1] - out[..., -1:]) * (1 - (top / np.maximum(omega, top)) ** 2)

    def transient(self, omega: np.ndarray, times: np.ndarray, less_drift: bool) -> np.ndarray:
        rows, edges, late = nearest(self.grid, omega), self.edges, times >= self.edges[-1]
        out = super().transient(omega, times, False) + self.gained[:, rows, None]
        if less_drift:
            out -= super().steady(omega)[1][..., None] * times
        values = self.echo_head.reshape(len(edges) - 1, panels.ORDER, *self.echo_head.shape[1:])
        for panel, held in enumerate(values):
            begin, end = edges[panel : panel + 2]
            out[..., times >= end] += self._transform(rows, edges[panel : panel + 2], held)[..., None]
            for column in np.flatnonzero((times > begin) & (times < end)):
                span = np.array([begin, times[column]])
                within = np.tensordot(panels.interpolation(begin, end, panels.nodes(span)[0]), held, 1)
                out[..., column] += self._transform(rows, span, within)
        for part in chunks(len(rows), len(self.rates) * max(len(times), len(self.baths))) if late.any() else ():
            poles = decaying(self.rates) + 1j * self.grid[rows[part], None]
            sums = self._amplitudes(rows[part]) @ phi(poles[..., None], times[late] - edges[-1])
            out[:, part, late] += sums.real.transpose(1, 0, 2)
        return out

"""The steady spectrum and the drift, integrated over all frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...baths.density import SpectralDensity
from ...baths.quadrature import edges_around, geometric_edges
from .response import Response

SHARP = 4  # frequency over decay rate, from which on a mode gets grid points of its own
ROUNDS, MAX_POINTS = 12, 20_000


@dataclass(frozen=True, eq=False)
class Totals:
    """By bath: ∫ ℰ(ω,∞) dω, ∫ |ℰ(ω,∞)| dω and ∫ drift dω."""

    energies: np.ndarray
    moved: np.ndarray
    currents: np.ndarray


def integrate(
    response: Response, densities: Sequence[SpectralDensity], offsets: np.ndarray, tolerance: float
) -> np.ndarray:
    """The fields of `Totals` in rows. `offsets` is each bath's change in ⟨Q²⟩.

    The response is smooth where J is not, so a spline of it meets the thousands of nodes of a table.
    """
    spline = _spline(response, list(dict.fromkeys(densities)), offsets, tolerance)
    out = np.empty((3, len(densities)))
    for density in dict.fromkeys(densities):
        baths = [index for index, other in enumerate(densities) if other == density]
        nodes, weights = density.quadrature(spline.x)
        part = scipy.interpolate.PPoly.construct_fast(np.ascontiguousarray(spline.c[:, :, baths]), spline.x)
        intercept, slope = part(np.minimum(nodes, spline.x[-1])).T
        out[:, baths] = intercept @ weights, np.abs(intercept) @ weights, slope @ weights
    return out


def _seeds(response: Response, top: float) -> np.ndarray:
    rates = response.rates
    sizes = np.abs(rates) if len(rates) else np.ones(1)
    high = 30 * max(sizes.max(), 5 / np.diff(response.edges).min(initial=np.inf))
    peaks = [edges_around(z.imag, abs(z.real)) for z in rates[rates.imag > SHARP * np.abs(rates.real)]]
    grid = np.concatenate(
        [geometric_edges(sizes.min() / 8, high, 1.4), geometric_edges(high, 2 * high + top, 3), *peaks]
    )
    return np.unique(np.r_[grid[grid < top], top * np.array([0.25, 0.5, 1])])


def _spline(
    response: Response, densities: list[SpectralDensity], offsets: np.ndarray, tolerance: float
) -> "scipy.interpolate.CubicSpline":
    """Of [frequency, bath, intercept or slope]. Intervals are halved while their error times their Λ matters."""

    def values(omega: np.ndarray) -> np.ndarray:
        return response.steady(omega).T + offsets[:, None] * [1, 0]

    grid = _seeds(response, max(density.edges[-1] for density in densities))
    known, suspect = values(grid), np.ones(len(grid) - 1, bool)
    for _ in range(ROUNDS):
        spline = scipy.interpolate.CubicSpline(grid, known)
        if not suspect.any() or len(grid) > MAX_POINTS:
            break
        masses = np.sum([np.diff(density.below(grid)) for density in densities], axis=0)
        sizes = masses @ np.abs(known[1:] + known[:-1]).max(axis=1) / 2
        middles = (grid[:-1] + np.diff(grid) / 2)[suspect]
        found = values(middles)
        rough = (np.abs(found - spline(middles)).max(axis=1) * masses[suspect, None] > tolerance * sizes).any(axis=1)
        order = np.argsort(np.r_[grid, middles], kind="stable")
        grid, known, flags = (
            np.r_[grid, middles][order],
            np.concatenate([known, found])[order],
            np.r_[np.zeros(len(grid), bool), rough][order],
        )
        distinct = np.r_[True, np.diff(grid) > 0]
        grid, known, flags = grid[distinct], known[distinct], flags[distinct]
        suspect = flags[1:] | flags[:-1]
    return spline

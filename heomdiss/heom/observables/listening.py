"""A vanishing probe under a drive.

Its correlation with the hierarchy is exp(iωt) w(ω), where dw/dt = L(t) w + exp(−iωt) (ω coth(ω/2T) 𝒞 + iω 𝒜) y, and
it gains energy at the rate Re exp(iωt) ⟨Q| L(t) w. In a pulse, a few of these sources span those of all frequencies.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ...baths.density import frequency_holding
from ...baths.view import thermal_factor
from ...engines.blocks import MAX_LANES, padded
from .driving import Driven
from .origin import Echo
from .work import Work

SPANS, FREE_SPANS, COARSE = 4, 100, 5e-3  # the first is enough for the tolerance that is the last
EVEN_POINTS, FEW_GAPS = 160, 10
HELD = 0.75  # of Λ lies within two spans
SKELETON_SHARE, ECHO_SHARE = 0.02, 1e-3  # of the tolerance


def listening_grid(work: Work) -> np.ndarray:
    """The frequencies that were asked for and, for the steady totals, enough others to interpolate between."""
    physics, asked = work.physics, work.problem.frequency_grid
    span, parts = physics.bandwidth, [asked]
    if work.problem.steady:
        for density in {physics.model.baths[index].density for index in physics.active}:
            span = max(span, frequency_holding(density, HELD * density.reorganization) / 2)
        # What lies beyond falls as the cube of the reach. Only under a drive do high frequencies cost time steps.
        reach = SPANS * max(1, (COARSE / work.solvers.goal) ** (1 / 3)) if work.problem.schedule else FREE_SPANS
        step, top = 2 * span / EVEN_POINTS, max(min(reach, FREE_SPANS) * span, asked.max(initial=0))
        parts += [step * np.arange(EVEN_POINTS), np.geomspace(2 * span, top, 60), step * np.geomspace(1e-3, 8, 24)]
        levels = np.linalg.eigvalsh(physics.bare.hamiltonian)
        if len(gaps := np.subtract.outer(levels, levels)[np.tril_indices(len(levels), -1)]) <= FEW_GAPS:
            parts += [(gaps[:, None] + sign * step * np.geomspace(0.02, 6, 18)).ravel() for sign in (1, -1)]
    grid = np.unique(np.concatenate(parts).clip(1e-9 * span))
    return grid[np.diff(grid, prepend=0) > 1e-9 * grid]


def _sources(omega: np.ndarray, temperature: float, times: np.ndarray) -> np.ndarray:
    """The weights of 𝒞 and 𝒜 over ω coth(ω/2T), as [real and imaginary part of each frequency, bracket, time]."""
    weights = np.stack([np.ones(len(omega)), 1j * omega / thermal_factor(omega, temperature)], axis=1)
    waves = weights[..., None] * np.exp(-1j * np.outer(omega, times))[:, None]
    return np.concatenate([waves.real, waves.imag])


@dataclass(frozen=True, eq=False)
class _Skeleton:
    """Source j has the weights Re `amplitudes[:, j]` exp(−i `omega[j]` t). `coefficients` is [frequency, j]."""

    omega: np.ndarray
    amplitudes: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, work: Work, grid: np.ndarray, temperature: float, end: float) -> "_Skeleton":
        count = 40 + min(int(grid[-1] * end), 6 * len(grid))
        sources = _sources(grid, temperature, end * (1 - np.cos(np.linspace(0, np.pi, count))) / 2)
        triangle, order = scipy.linalg.qr(sources.reshape(len(sources), -1).T, mode="r", pivoting=True)
        tolerance = min(SKELETON_SHARE * work.solvers.goal, work.solvers.spectrum_goal / 10)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > tolerance * abs(triangle[0, 0]))
        mix = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])[:, np.argsort(order)]
        is_imaginary, rows = np.divmod(order[:rank], len(grid))
        thermal = thermal_factor(grid, temperature)
        amplitudes = np.array([np.ones(rank), 1j * grid[rows] / thermal[rows]]) * (-1j) ** is_imaginary
        real, imaginary = np.split(mix.T, 2)
        scale = work.physics.bandwidth  # so that each lane is of order 1
        return cls(grid[rows], scale * amplitudes, (real + 1j * imaginary) * thermal[:, None] / scale)


def listen(driven: Driven, start: np.ndarray, grid: np.ndarray, echoes: list[Echo]) -> tuple[list[Echo], np.ndarray]:
    """The `echoes` at the end of the drive, and what was gained, as [bath, frequency, each time and the end]."""
    work, team, end = driven.work, driven.generator.team, driven.field.end
    temperatures, later = work.physics.model.thermal_energies, list(echoes)
    skeletons = {t: team.broadcast(_Skeleton.of(work, grid, t, end)) for t in sorted(set(temperatures))}
    gained = np.zeros((len(echoes), len(grid), len(driven.times) + 1))
    for bath in work.context.bar("baths under the drive", None, "bath", work.physics.active):
        skeleton, old = skeletons[temperatures[bath]], echoes[bath]
        lanes = _Skeleton(
            np.pad(skeleton.omega, (0, extra := old.vectors.shape[1])),
            np.pad(skeleton.amplitudes, ((0, 0), (0, extra))),
            np.hstack([skeleton.coefficients, old.coefficients]),
        )
        vectors = np.pad(old.vectors, ((0, 0), (len(skeleton.omega), 0)))
        for part in np.array_split(np.arange(len(lanes.omega)), -(-len(lanes.omega) // (MAX_LANES - 1))):
            some = _Skeleton(lanes.omega[part], lanes.amplitudes[:, part], lanes.coefficients[:, part])
            vectors[:, part], sums = _follow(driven, bath, np.column_stack([start, vectors[:, part]]), some, grid)
            gained[bath] += sums.T
        echo = Echo(vectors, lanes.coefficients * np.exp(1j * grid * end)[:, None])
        later[bath] = echo.compressed(team, ECHO_SHARE * work.solvers.goal)
    return later, gained


def _follow(
    driven: Driven, bath: int, columns: np.ndarray, lanes: _Skeleton, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first column is y, and the others belong to `lanes`."""
    generator, physics, used = driven.generator, driven.work.physics, slice(1, columns.shape[1])
    brackets, reader = (
        [generator.on_each(b) for b in physics.brackets[bath]],
        physics.space.reader(physics.couplings[bath]),
    )

    def rider(time: float, block: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        rates, state = reader @ generator.root_block(slopes[:, used]), block[:, 0].copy()
        weights = np.zeros((2, block.shape[1]))
        weights[:, used] = (lanes.amplitudes * np.exp(-1j * lanes.omega * time)).real
        slopes += np.column_stack([bracket @ state for bracket in brackets]) @ weights
        return (np.exp(1j * grid * time) * (lanes.coefficients @ rates)).real

    block, _, sums = driven.run(padded(columns), rider, len(grid))
    return block[:, used], sums

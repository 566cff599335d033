"""Each kind of bath as functions of time, on one grid that resolves every transition."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..baths.view import line_width
from ..mqme.lineshape import BathModes
from ..mqme.network import Source
from .excitons import Excitons

OVERSAMPLING = 4
WIDTHS, LEAST = 40, 256  # the window, in inverse line widths and in points
BLURRED = 40  # the longest window, over the disorder: finer lines would only add to the noise of the samples
FADED = 14  # Re f₀ from which on a line is resolved
FEWEST, MOST = 2**12, 2**18  # limits of the longest window, in points
WORK = 3e7  # points, over all transitions and samples, from which on windows are cut short


@dataclass(frozen=True, eq=False)
class Clock:
    """`tables[kind]` holds f₀, f₁, f₂, and then the other two sums over modes that give a bath's power."""

    step: float
    tables: np.ndarray

    @property
    def points(self) -> int:
        return self.tables.shape[2]


def make_clock(excitons: Excitons, disorder: float, samples: int) -> Clock:
    """`disorder` is the largest standard deviation of a bath's static part."""
    spread = 8 * disorder
    kinds, (source, target) = excitons.complex.distinct, excitons.transitions.T
    if not excitons.complex.reorganizations.any() or (not len(source) and not spread):
        return Clock(1.0, np.zeros((len(kinds), 5, LEAST), complex))
    widest, squares = np.ptp(excitons.minima) + spread, np.zeros((len(kinds), len(source)))
    np.add.at(squares, excitons.complex.kinds, (excitons.diagonals[:, source] - excitons.diagonals[:, target]) ** 2)
    # Disorder can localise the excitons, which widens the lines.
    ranges = [2 * abs(q).sum(axis=1).max() ** 2 for q in excitons.complex.couplings]
    most = np.maximum(squares.max(axis=1, initial=1e-12), bool(spread) * max(ranges, default=0))
    top, step = time_step(kinds, most, widest)
    longest = 2 ** int(np.log2(np.clip(WORK / (max(len(source), 1) * samples), FEWEST, MOST)))
    if disorder:
        longest = min(longest, max(2 ** int(np.ceil(np.log2(BLURRED / (disorder * step)))), LEAST))
    weakest = squares[:, squares.sum(axis=0).argmin()] if len(source) else most
    width = max(
        line_width(kind.density, kind.temperature, weight, WIDTHS / (longest * step))
        for kind, weight in zip(kinds, weakest, strict=True)
    )
    points = min(max(2 ** int(np.ceil(np.log2(WIDTHS / (width * step)))), LEAST), longest)
    # A line that is narrower than its noise suggests, as a zero-phonon line is, needs a longer window.
    while ((clock := tabulate(kinds, top, step, points)).tables[:, 0, points // 3 :].real.min(axis=1) @ squares).min(
        initial=np.inf
    ) < FADED and points < longest:
        points = min(4 * points, longest)
    return clock


def time_step(kinds: list[Source], weights: np.ndarray, widest: float) -> tuple[float, float]:
    """The highest mode that exchanges energy across gaps up to `widest`, and a step that resolves all that does."""
    whole = BathModes(list(zip(kinds, weights, strict=True)))
    top, brief = whole.scales(widest)
    return top, np.pi / (max(whole.modes(min(brief, 30 / top), top, top / 25).reach(1), 1.25 * top) + widest)


def tabulate(kinds: list[Source], top: float, step: float, points: int) -> Clock:
    """Modes above `top` only follow the subsystem."""
    times, size = step * np.arange(points), scipy.fft.next_fast_len(2 * OVERSAMPLING * points, real=True)
    tables, spacing = np.zeros((len(kinds), 5, points), complex), 2 * np.pi / (size * step)
    for table, kind in zip(tables, kinds, strict=True):
        if kind.reorganization > 0:
            modes = BathModes([(kind, 1.0)]).modes(times[-1], top, top / 25)
            first, second, third = (modes.moment(power, size, spacing)[:points] for power in (1, 2, 3))
            table[:] = -modes.exponent(size, spacing, times), 1j * (first - kind.reorganization), second, first, third
    return Clock(step, tables)

"""The line shape F(x) = Re ∫₀^∞ exp(−ixt) f(t) dt of a pair of states, with f = exp(−iΛt − g(t)), as tables.

g comes from one Fourier transform of the bath, and F from one of f. If f outlives the time window (a narrow zero-phonon
line), the slow modes that cause this are split off smoothly and get a table of their own, with a longer window and a
narrower range. Whatever outlives every window is a true delta function. Where F sinks into the transform's round-off,
tables of F exp(−κx) take over, whose κ moves the peak there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..errors import CalculationError
from . import _kernels
from .network import Source

DECAYED = 1e-9  # |f| in the last quarter of a window
OVERSAMPLING = 4  # of the tables, for interpolation
MAX_POINTS = 2**22
MAX_LEVELS = 9
THERMAL_REACH = 32  # modes this many k_B T above every gap neither absorb nor emit
SPLIT_WIDTH = 12  # the slow modes end over this many inverse windows, centred at five times that
FAINT = 1e-6  # of a table's peak; below it, what the window cut off starts to show
LEAST_LOG = -400  # of F: a slower transfer never happens
MAX_TILTS = 24
RANGE_TAIL = 34  # F has weight exp(−RANGE_TAIL) beyond a table's range


@dataclass(frozen=True)
class Table:
    """`values[i]` is at x = (i − origin) step."""

    values: np.ndarray
    origin: float
    step: float

    @property
    def positions(self) -> np.ndarray:
        return (np.arange(len(self.values)) - self.origin) * self.step

    def __call__(self, x: np.ndarray, threads: int = 1) -> np.ndarray:
        out = np.zeros(x.shape)
        _kernels.interpolate(
            self.values, self.origin, self.step, x.ravel(), out.reshape(-1), threads if x.size > 1e4 else 1
        )
        return out


@dataclass(frozen=True)
class Tail:
    """F = exp(offset + tilt x) table(x), from `low` to `high`."""

    low: float
    high: float
    tilt: float
    offset: float
    table: Table


@dataclass(frozen=True)
class LineShape:
    """F = Σ tables + π `elastic` δ(x). `unresolved` is how much of f a window cut off, and `noise` F's round-off."""

    tables: list[Table]
    elastic: float
    beta: float
    unresolved: float
    noise: float
    tails: tuple[Tail, ...] = ()

    def __call__(self, x: np.ndarray, threads: int = 1) -> np.ndarray:
        """F without its delta function. The uphill side comes from the downhill one, which keeps detailed balance."""
        x = np.asarray(x, float)
        where = -np.abs(x) if self.beta else x
        values = sum((table(where, threads) for table in self.tables), np.zeros(x.shape))
        for tail in self.tails:
            inside = (tail.low <= where) & (where <= tail.high)
            values[inside] = np.exp(tail.offset + tail.tilt * where[inside]) * tail.table(where[inside], threads)
        return np.exp(-self.beta * x.clip(0)) * values

    def in_tails(self, x: np.ndarray) -> np.ndarray:
        """Where F is far below its peak, and known all the same."""
        where = -np.abs(x) if self.beta else x
        return np.any(
            [np.zeros(x.shape, bool), *((tail.low <= where) & (where <= tail.high) for tail in self.tails)], axis=0
        )

    def resolution(self, x: np.ndarray) -> np.ndarray:
        """The step of the finest table that covers x."""
        steps = np.full(x.shape, self.tables[0].step)
        for table in self.tables[1:]:
            steps[np.abs(x) < table.step * len(table.values)] = table.step
        return steps

    def on_grid(self, first: int, count: int, step: float) -> np.ndarray:
        """F at (first + i) step. Finer tables and the delta function are smoothed onto it, keeping their moments."""
        x = (first + np.arange(count)) * step
        coarse = [table for table in self.tables if table.step >= step]
        values = np.zeros(count) + LineShape(coarse, 0, self.beta, 0, 0)(x)
        values[-first] += np.pi * self.elastic / step
        for table in self.tables[len(coarse) :]:
            # Points that divide the grid's step evenly leave no beats on it.
            spacing, reach = step / np.ceil(step / table.step), np.abs(table.positions[[0, -1]]).max()
            points = np.arange(np.ceil(max(x[0], -reach) / spacing), np.floor(min(x[-1], reach) / spacing)) * spacing
            padded = np.zeros(count + 2 * _kernels.STENCIL)
            amounts = LineShape([table], 0, self.beta, 0, 0)(points) * spacing / step
            _kernels.deposit(points / step - first + _kernels.STENCIL, amounts, padded)
            values += padded[_kernels.STENCIL : -_kernels.STENCIL]
        faint = self.in_tails(x)
        values[faint] = self(x[faint])
        return values


@dataclass(frozen=True)
class _Modes:
    """−iΛt − g(t) = Σ emission (exp(−iωt) − 1) + absorption (exp(iωt) − 1) − `spectators`."""

    omega: np.ndarray
    factors: np.ndarray  # Huang-Rhys
    occupation: np.ndarray
    spectators: float  # from modes too fast to exchange energy

    @property
    def total(self) -> np.ndarray:
        return self.factors * (2 * self.occupation + 1)

    def part(self, share: np.ndarray) -> "_Modes":
        """A share of each mode; the rest become spectators."""
        kept = share > 1e-14
        rest = (1 - share) @ self.total
        return _Modes(self.omega[kept], (self.factors * share)[kept], self.occupation[kept], self.spectators + rest)

    def tilted(self, tilt: float) -> tuple["_Modes", float]:
        """With each quantum weighted by exp(tilt × the energy that it takes), and the logarithm of the total weight."""
        with np.errstate(divide="ignore"):
            emission, absorption = (
                np.exp((np.log(self.factors * (self.occupation + up)) + sign * tilt * self.omega).clip(max=600))
                for up, sign in ((1, 1), (0, -1))
            )
        growth = self.factors * (
            (self.occupation + 1) * np.expm1((tilt * self.omega).clip(max=600))
            + self.occupation * np.expm1((-tilt * self.omega).clip(max=600))
        )
        factors = np.maximum(emission - absorption, 1e-14 * emission + 1e-300)
        return _Modes(self.omega, factors, absorption / factors, 0.0), float(growth.sum() - self.spectators)

    def reach(self, sign: int) -> float:
        """Chernoff's bound on the energy that the bath takes up (+1) or gives (−1)."""
        edges = np.geomspace(self.omega.max() / 1e4, self.omega.max(), 200)
        bins = np.searchsorted(edges, self.omega).clip(max=len(edges) - 1)  # rounding up keeps it a bound
        along = self.factors * (self.occupation + (sign > 0))
        against = self.factors * (self.occupation + (sign < 0))
        curvature = np.bincount(bins, along * self.omega**2, len(edges))
        tilt = np.geomspace(1e-3, 300, 60)[:, None] / edges[-1]
        growth = (np.expm1(tilt * edges) - tilt * edges) / edges**2 @ curvature
        linear = sign * self.factors @ self.omega + tilt[:, 0] / 2 * (against @ self.omega**2)
        return max(((growth + RANGE_TAIL) / tilt[:, 0] + linear).min(), 0.0)

    def moment(self, power: int, size: int, step: float) -> np.ndarray:
        """Σ s ωᵏ [(n + 1) exp(−iωt) + (−1)ᵏ n exp(iωt)], at the times of a periodic grid of `size` frequencies."""
        grid = np.zeros(size)
        for omega, quanta in ((self.omega, self.occupation + 1), (-self.omega, self.occupation)):
            _kernels.deposit(omega / step, self.factors * quanta * omega**power, grid)
        return scipy.fft.rfft(grid)

    def exponent(self, size: int, step: float, times: np.ndarray) -> np.ndarray:
        """At the first few of the times that belong to a periodic grid of `size` frequencies."""
        slow = self.omega * times[-1] < 1
        omega, factors, occupation = (values[~slow] for values in (self.omega, self.factors, self.occupation))
        grid = np.zeros(size)
        _kernels.deposit(omega / step, factors * (occupation + 1), grid)
        _kernels.deposit(-omega / step, factors * occupation, grid)
        fast = scipy.fft.rfft(grid)[: len(times)]
        # The slowest modes have huge factors and phases below 1: a power series avoids the cancellation.
        phases, weights = self.omega[slow] * times[-1], (self.total[slow], self.factors[slow])
        series = [0j] + [(-1j) ** k / scipy.special.factorial(k) * (weights[k % 2] @ phases**k) for k in range(1, 16)]
        return fast - fast[0] + np.polynomial.polynomial.polyval(times / times[-1], series) - self.spectators


class BathModes:
    """The sources of one pair, as modes fine enough for a given time window."""

    def __init__(self, sources: Sequence[tuple[Source, float]]) -> None:
        self._sources = sources

    def modes(self, window: float, centre: float, width: float) -> _Modes:
        """Those below `centre`, where they fade into spectators over `width`."""
        edges = np.r_[centre + width * np.arange(-6, 6), 2.0 ** -np.arange(12) / window]
        modes = self._all_modes(edges, centre + 5.5 * width, 5 / window)
        return modes.part(_below(modes.omega, centre, width))

    def _all_modes(self, edges: np.ndarray, top: float = np.inf, panel: float = np.inf) -> _Modes:
        parts = []
        for source, weight in self._sources:
            omega, energies = source.measure(edges, top, panel)
            with np.errstate(over="ignore"):
                parts.append((omega, weight * energies.clip(0) / omega, 1 / np.expm1(omega / source.temperature)))
        omega, factors, occupation = (np.concatenate(values) for values in zip(*parts, strict=True))
        return _Modes(omega[factors > 0], factors[factors > 0], occupation[factors > 0], 0.0)

    def scales(self, widest_gap: float) -> tuple[float, float]:
        """The frequency above which modes are spectators, and a time window in which f has begun to fall."""
        thermal = widest_gap + THERMAL_REACH * max(source.temperature for source, _ in self._sources)
        modes = self._all_modes(thermal * 2.0 ** -np.arange(8))
        order = np.argsort(modes.omega)
        omega, total = modes.omega[order], modes.total[order]
        end = omega.take(np.count_nonzero(np.cumsum(total[::-1]) > 1e-13), mode="clip")
        top = 1.3 * min(thermal, end)
        fluctuation = np.sqrt(total[omega <= top] @ omega[omega <= top] ** 2)
        return top, min(6 / max(fluctuation, 1e-300), 1000 / top)


def _below(omega: np.ndarray, centre: float, width: float) -> np.ndarray:
    return scipy.special.erfc((omega - centre) / width) / 2


@dataclass(frozen=True)
class _Window:
    """f on one time grid, and the frequency grid that goes with it."""

    size: int
    step: float
    origin: int
    times: np.ndarray
    f: np.ndarray

    @property
    def remnant(self) -> float:
        return float(np.abs(self.f[3 * len(self.f) // 4 :]).max())

    def table(self, taper: bool = True) -> Table:
        fraction = self.times / self.times[-1]
        f = self.f * (scipy.special.erfc((fraction - 0.8) / 0.04) / 2 if taper else 1)
        values = scipy.fft.hfft(f, self.size) * self.times[1] / 2
        return Table(np.roll(values, self.origin), self.origin, self.step)


def _window(modes: _Modes, duration: float, oversampling: int = OVERSAMPLING) -> _Window | None:
    """None if the grid would be too large."""
    step = np.pi / (oversampling * duration)
    below, above = (modes.reach(sign) + 40 / duration for sign in (1, -1))
    if (below + above) / step > MAX_POINTS:
        return None
    size = 2 * oversampling * scipy.fft.next_fast_len(int((below + above) / step / (2 * oversampling)) + 64, real=True)
    times = np.linspace(0, duration, size // (2 * oversampling) + 1)
    origin = round(size * below / (below + above))
    return _Window(size, step, origin, times, np.exp(modes.exponent(size, step, times)))


def _noise(tables: list[Table]) -> float:
    return 1e-15 * float(np.abs(tables[0].values).max())


def continuous_shape(sources: Sequence[tuple[Source, float]], widest_gap: float, beta: float) -> LineShape:
    bath = BathModes(sources)
    centre, duration = bath.scales(widest_gap)
    width = centre / 25
    tables, unresolved, elastic, first = [], 0.0, 0.0, (centre, width)
    for _ in range(MAX_LEVELS):
        window, slow = _resolve(bath, duration, centre, width)
        tables.append(window.table())
        unresolved = max(unresolved, window.remnant)
        if slow is None:
            elastic = 0.0
            break
        elastic = float(np.exp(-slow.spectators - slow.total.sum()))
        if slow.total.sum() < DECAYED:
            break
        width = SPLIT_WIDTH / window.times[-1]
        centre, duration = 5.5 * width, 30 * window.times[-1]
    else:
        elastic = float(np.exp(slow.exponent(64, width, np.array([0, 1e-3 / width]))[0].real)) if slow else 0.0
    shape, duration = (
        LineShape(tables, elastic, beta, unresolved, _noise(tables)),
        np.pi / (OVERSAMPLING * tables[0].step),
    )
    return replace(shape, tails=_tails(shape, lambda: bath.modes(duration, *first), duration, widest_gap))


def _tails(shape: LineShape, modes: Callable[[], _Modes], duration: float, widest_gap: float) -> tuple[Tail, ...]:
    """Tables for the downhill gaps at which F is faint, working outwards from its peak."""
    step = shape.tables[0].step
    x = -np.linspace(0, 1.1 * widest_gap + 60 * step, 1024)
    wanted = np.abs(shape(x)) < FAINT * np.abs(shape.tables[0].values).max()
    if not wanted[-x < widest_gap].any():
        return ()
    tails, bath, peak = list[Tail](), modes(), np.abs(shape(x)).argmax()
    least = -0.499 * np.min(np.log1p(1 / bath.occupation.clip(1e-300)) / bath.omega)
    while wanted.any() and len(tails) < MAX_TILTS:
        index = np.flatnonzero(wanted)[np.abs(np.flatnonzero(wanted) - peak).argmin()]
        outward = slice(index, None) if index > peak else slice(index + 1)
        tilt = _tilt_for(bath, -x[index], least)
        tilted, offset = bath.tilted(tilt)
        window = _window(tilted, duration) if offset + tilt * x[index] > LEAST_LOG else None
        good = np.zeros(len(x), bool) if window is None else (table := window.table())(x) > FAINT * table.values.max()
        if not good[index]:
            wanted[outward] = False
            continue
        labels = np.cumsum(np.diff(good & wanted, prepend=False))
        covered = np.flatnonzero(labels == labels[index])
        tails.append(Tail(x[covered[-1]] + x[1], x[covered[0]] - x[1], tilt, offset, table))
        wanted[covered] = False
    return tuple(tails)


def _tilt_for(modes: _Modes, energy: float, least: float) -> float:
    """That at which the bath takes up this energy on average."""

    def excess(tilt: float) -> float:
        return float(np.arcsinh((modes.tilted(tilt)[0].factors @ modes.omega - energy) / modes.omega.max()))

    high = 1 / modes.omega.max()
    while excess(high) < 0 and high * modes.omega.max() < 1e6:
        high *= 2
    return (
        least
        if excess(least) >= 0
        else high
        if excess(high) < 0
        else scipy.optimize.brentq(excess, least, high, rtol=1e-4, xtol=1e-300)
    )


def _resolve(bath: BathModes, duration: float, centre: float, width: float) -> tuple[_Window, _Modes | None]:
    """Lengthen the window until f has decayed, or until only slow modes keep it alive; these are returned."""
    best: tuple[_Window, _Modes | None] | None = None
    while True:
        modes = bath.modes(duration, centre, width)
        window = _window(modes, duration)
        if window is None:
            if best is None:
                raise CalculationError("the line shape spans too many scales to tabulate: check the model's units.")
            return best
        if window.remnant < DECAYED:
            return window, None
        split_width = SPLIT_WIDTH / duration
        best = window, None
        if 11 * split_width < centre - 5 * width or 100 * split_width < centre:
            slow = modes.part(_below(modes.omega, 5.5 * split_width, split_width))
            f_slow = np.exp(slow.exponent(window.size, window.step, window.times))
            best = _Window(window.size, window.step, window.origin, window.times, window.f - f_slow), slow
            if best[0].remnant < DECAYED:
                return best
        duration *= 2


def discrete_shape(
    sources: Sequence[tuple[Source, float]], widest_gap: float, beta: float, max_time: float | None
) -> LineShape:
    """Undamped modes recur. Stop where f is smallest before they do, or run on to `max_time` as the paper does."""
    bath = BathModes(sources)
    centre, duration = bath.scales(widest_gap)
    modes = bath.modes(duration, centre, centre / 25)
    if max_time is not None:
        best = _window(modes, max_time, 2 * OVERSAMPLING)
    else:
        best = window = _window(modes, duration)
        while window is not None and best is not None and best.remnant > DECAYED:
            if window.remnant > 1000 * best.remnant:
                break
            best = min(best, window, key=lambda item: item.remnant)
            window = _window(modes, duration := 1.3 * duration)
    if best is None:
        raise CalculationError("the line shape is too fine to tabulate: lower max_time or max_frequency.")
    tables = [best.table(taper=max_time is None)]
    return LineShape(tables, 0.0, beta, best.remnant, _noise(tables))

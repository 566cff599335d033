"""Poles for a bath as the subsystem sees it: a fit of χ(z) = ∫ (J/ω) ω²/(ω² − z²) dω above the real axis.

There sharp peaks have merged, so a few exponentials do. The contour z = x exp(iθ) comes down as terms are added, and at
the subsystem's own transitions χ is matched as closely as they resolve it. Every term is a bath of its own: a Drude
pole, or a damped mode with J = ω (a + bω²)/|ω₀² − ω² − 2iγω|² and a, b ≥ 0. Their Λ add up to the density's.

Sums of such terms cannot follow a smooth tail that falls fast. Where it pays, terms may therefore be negative, as long
as their sum is not: the fit as a whole is still a bath.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from .density import Pole, SpectralDensity, frequency_holding, real_pole
from .fit import Fit
from .quadrature import edges_around, geometric_edges
from .view import View, thermal_factor

POINTS_PER_OCTAVE = 6
SHAPE = 0.3  # the weight of χ/Λ within the bandwidth, which shapes ℰ(ω), beside that of dephasing
RESONANCE = 0.5  # likewise, of the relative error of J at the transitions
EXACT_LAMBDA = 100.0
RIDGE = 0.02  # of the relative misfit so far; it penalises large terms that cancel, which would need a deep hierarchy
SIGNED_GAIN = 2.0  # how much better a fit with negative terms must be
SIGNED_TRIALS = 3  # sizes in a row at which it was not, after which it is not tried again
MOST_DAMPING = 3.0  # γ/ω₀; beyond it, two Drude poles do better
SMOOTH_SIZE = 6  # where peaks are resolved on the real axis, the contour stays as for so many exponentials
PEAK_DAMPINGS = (0.008, 0.025, 0.08)  # γ/ω₀ of the modes that are offered there


def angle(size: int) -> float:
    """About as fine as so many exponentials can resolve."""
    return 3 / (size + 2)


@dataclass(frozen=True, eq=False)
class _Shapes:
    """Drude cutoffs, and the frequency and damping of each mode."""

    cutoffs: np.ndarray
    frequencies: np.ndarray
    dampings: np.ndarray

    def __add__(self, other: "_Shapes") -> "_Shapes":
        return _Shapes(
            *(np.r_[ours, theirs] for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def logs(self) -> np.ndarray:
        return np.log(np.r_[self.cutoffs, self.frequencies, self.dampings / self.frequencies])

    def at(self, logs: np.ndarray) -> "_Shapes":
        cutoffs, frequencies, ratios = np.split(np.exp(logs), np.cumsum([len(self.cutoffs), len(self.frequencies)]))
        return _Shapes(cutoffs, frequencies, frequencies * ratios)

    def columns(self, z: np.ndarray) -> np.ndarray:
        """χ for Λ = 1: of each Drude pole, then of each mode's two parts."""
        friction = 2j * self.dampings * z
        inverse = 1 / (self.frequencies**2 - z**2 - friction)
        return np.concatenate(
            [
                self.cutoffs / (self.cutoffs - 1j * z),
                self.frequencies**2 * inverse,
                (self.frequencies**2 - friction) * inverse,
            ],
            axis=1,
        )

    def slopes(self, z: np.ndarray, energies: np.ndarray) -> np.ndarray:
        """∂χ/∂logs."""
        drude, ohmic, cubic = np.split(energies, np.cumsum([len(self.cutoffs), len(self.frequencies)]))
        square, friction = self.frequencies**2, 2j * self.dampings * z
        inverse = 1 / (square - z**2 - friction)
        values = ((ohmic + cubic) * square - cubic * friction) * inverse
        by_damping = (values - cubic) * friction * inverse
        by_frequency = 2 * square * (ohmic + cubic - values) * inverse + by_damping
        return np.concatenate(
            [-1j * z * drude * self.cutoffs / (self.cutoffs - 1j * z) ** 2, by_frequency, by_damping], axis=1
        )

    def poles(self, energies: np.ndarray) -> list[Pole]:
        drude, ohmic, cubic = np.split(energies, np.cumsum([len(self.cutoffs), len(self.frequencies)]))
        poles = [
            real_pole(cutoff, energy * cutoff) for cutoff, energy in zip(self.cutoffs, drude, strict=True) if energy
        ]
        for omega, gamma, a, b in zip(self.frequencies, self.dampings, ohmic, cubic, strict=True):
            if a + b:
                amplitude = np.array([2 * gamma * b, omega * (a + b) - 4 * gamma**2 * b / omega])
                poles.append(Pole(np.array([[0.0, -omega], [omega, 2 * gamma]]), np.array([1.0, 0.0]), amplitude))
        return poles


def _drudes(cutoffs: np.ndarray) -> _Shapes:
    return _Shapes(cutoffs, np.empty(0), np.empty(0))


def _modes(frequencies: np.ndarray, dampings: np.ndarray) -> _Shapes:
    return _Shapes(np.empty(0), frequencies, dampings)


@dataclass(frozen=True)
class Focus:
    """Real frequencies at which J itself is matched, and the share of the largest ℰ that an error there moves."""

    omega: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()


class _Target:
    """χ/Λ on one contour and at the transitions, as weighted real rows."""

    def __init__(self, fitter: "SusceptibilityFitter", theta: float) -> None:
        view, x, density, whole = fitter.view, fitter.grid, fitter.density, fitter.whole
        gaps = np.array(view.gaps)
        heights = np.minimum(view.gap_width, theta * gaps)
        self.theta, self._count = theta, len(x)
        self.z = np.r_[x * np.exp(1j * theta), gaps + 1j * heights][:, None]
        edges = np.concatenate(
            [geometric_edges(x[0] / 4, 4 * x[-1], 1 + min(theta, 1)), *map(edges_around, gaps, heights)]
        )
        values = density.susceptibility(self.z[:, 0], edges)
        noise = np.abs((values if whole is density else whole.susceptibility(self.z[:, 0], edges))[len(x) :].imag)
        dephasing = view.contrast * thermal_factor(x, view.temperature) / (x**2 + view.width**2)
        shape = SHAPE / whole.reorganization * bool(view.gaps) / np.hypot(1, x / view.bandwidth)
        on_contour = np.hypot(dephasing, shape) / np.sqrt(POINTS_PER_OCTAVE)
        self._relative = np.array(view.shares) / (noise + 1e-300)
        at_gaps = np.minimum(RESONANCE * self._relative / (np.linalg.norm(view.shares) or 1), 1e4 * on_contour.max())
        real, felt = np.array(fitter.focus.omega), np.array(fitter.focus.weights)
        felt = 2 / np.pi * felt * 2 * felt.max(initial=0) / (np.linalg.norm(felt) or 1)
        self.z, values = np.r_[self.z, real[:, None]], np.r_[values, 0.5j * np.pi * density(real)]
        self._weights = np.r_[on_contour, at_gaps, felt][:, None] * density.reorganization
        self._heavy = EXACT_LAMBDA * self._weights.max()
        self._values, self._energy = values / density.reorganization, density.reorganization
        self.ridge = 0.0  # above 0, terms may be negative
        self._axis = np.geomspace(x[0] / 10, 30 * x[-1], 3 * len(x))[:, None]
        axis = self._axis[:, 0]
        shape = np.pi / 2 * density.per_frequency(axis) / density.reorganization
        self._margin = axis * (0.2 * shape + 1e-6 * np.median(shape[axis < x[-1] / 8]) / (1 + (8 * axis / x[-1]) ** 6))
        self.right = np.r_[self.rows(self._values[:, None])[:, 0], self._heavy]

    def rows(self, columns: np.ndarray) -> np.ndarray:
        weighted = columns * self._weights
        return np.concatenate([weighted[: self._count].real, weighted.imag])

    def design(self, shapes: _Shapes) -> np.ndarray:
        rows = self.rows(shapes.columns(self.z))
        return np.concatenate([rows, np.full((1, rows.shape[1]), self._heavy)])

    def solve(self, shapes: _Shapes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each part's share of Λ, the residual, and the design."""
        design = self.design(shapes)
        if self.ridge:
            design = np.concatenate([design, self.ridge * np.diag(np.linalg.norm(design[:-1], axis=0))])
            right = np.r_[self.right, np.zeros(design.shape[1])]
            energies = _bounded_below(design, right, shapes.columns(self._axis).imag, self._margin)
            return energies, design @ energies - right, design
        energies = scipy.optimize.nnls(design, self.right, maxiter=3000)[0]
        return energies, design @ energies - self.right, design

    def cost(self, shapes: _Shapes) -> float:
        return float(np.linalg.norm(self.solve(shapes)[1][: len(self.right)]))

    def golden_rule_error(self, shapes: _Shapes, energies: np.ndarray) -> float:
        misfit = (shapes.columns(self.z) @ energies - self._values)[self._count :].imag[: len(self._relative)]
        return float(np.abs(self._energy * misfit * self._relative).max(initial=0))


def _bounded_below(design: np.ndarray, right: np.ndarray, rows: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Least squares with rows × x ≥ least, through its dual, as in Lawson and Hanson's book."""
    basis, triangle = np.linalg.qr(design)
    inverse = np.linalg.inv(triangle)
    free, moved = inverse @ (basis.T @ right), rows @ inverse
    dual = np.column_stack([moved, least - rows @ free]) / np.linalg.norm(moved, axis=1)[:, None]
    if dual[:, -1].max() <= 0:
        return free
    goal = np.eye(dual.shape[1])[-1]
    residual = dual.T @ scipy.optimize.nnls(dual.T, goal, maxiter=3000)[0] - goal
    return free - inverse @ residual[:-1] / min(residual[-1], -1e-14)


class SusceptibilityFitter:
    """Fits of `density`, a part of the bath `whole`, with ever more exponentials."""

    def __init__(self, density: SpectralDensity, whole: SpectralDensity, view: View, focus: Focus) -> None:
        self.density, self.whole, self.view, self.focus = density, whole, view, focus
        low, high = frequency_holding(density, density.reorganization * np.array([0.02, 0.98]))
        low = max(min(view.width, low, *view.gaps), view.width / 30) / 4
        high = 8 * max(high, view.bandwidth, 4 * low)
        self.grid = np.geomspace(low, high, min(int(POINTS_PER_OCTAVE * np.log2(high / low)), 160))
        self._shapes, self._signed = [_drudes(np.empty(0))], [_drudes(np.empty(0))]  # by size
        self._fits, self._last_gain = dict[int, Fit](), 3

    def fit(self, size: int) -> Fit:
        """The best fit found with at most `size` exponentials. Its error is the weighted misfit."""
        while (count := len(self._shapes)) <= size:
            target = _Target(self, angle(min(count, SMOOTH_SIZE) if self.focus.omega else count))
            self._shapes.append(best := self._best(target, self._starts(target, self._shapes, count)))
            self._signed.append(best)
            if count > 1 and count - self._last_gain <= SIGNED_TRIALS and not self.focus.omega:
                starts, cost = [best, *self._starts(target, self._signed, count)[:2]], target.cost(best)
                target.ridge = RIDGE * min(cost, self._fits[count - 1].error) / np.linalg.norm(target.right[:-1]) + 1e-9
                self._signed[-1] = self._best(target, starts)
                if SIGNED_GAIN * target.cost(self._signed[-1]) < cost:
                    best, self._last_gain = self._signed[-1], count
                else:
                    target.ridge = 0.0
            energies = target.solve(best)[0]
            energies /= energies.sum()
            poles = best.poles(energies * self.density.reorganization)
            self._fits[count] = Fit(poles, target.cost(best), target.golden_rule_error(best, energies))
        return self._fits[size]

    def _best(self, target: _Target, starts: list[_Shapes]) -> _Shapes:
        return min((self._polish(target, start) for start in starts), key=target.cost)

    def _least_damping(self, target: _Target) -> float:
        """γ/ω₀. Modes that ring longer than anything resolves only make the hierarchy slow."""
        return 0.2 * min(
            [
                target.theta,
                *PEAK_DAMPINGS * bool(self.focus.omega),
                *(self.view.gap_width / gap + 1e-3 for gap in self.view.gaps),
            ]
        )

    def _starts(self, target: _Target, smaller: list[_Shapes], size: int) -> list[_Shapes]:
        """The smaller fits, each with the new term that helps it most; and modes that share Λ equally."""
        centres = self.grid[:: POINTS_PER_OCTAVE // 3]
        starts = [self._extended(target, smaller[size - 1], _drudes(centres))]
        if size > 1:
            gaps, widths = np.array(self.view.gaps), np.array([0.3, 1.5]) * min(target.theta, 0.6)
            modes = _modes(np.tile(centres, 2), np.outer(widths, centres).ravel()) + _modes(
                gaps, 3 * self._least_damping(target) * gaps
            )
            starts.append(self._extended(target, smaller[size - 2], modes))
            if len(peaks := np.array(self.focus.omega[::2])):
                sharp = _modes(np.tile(peaks, len(PEAK_DAMPINGS)), np.outer(PEAK_DAMPINGS, peaks).ravel())
                starts.append(self._extended(target, smaller[size - 2], sharp))
            shares = (np.arange((size + 1) // 2) + 0.5) / ((size + 1) // 2) * self.density.reorganization
            spots = frequency_holding(self.density, shares)
            starts.append(
                _drudes(spots[: size % 2]) + _modes(spots[size % 2 :], spots[size % 2 :] * min(target.theta, 0.7))
            )
        return starts

    @staticmethod
    def _extended(target: _Target, shapes: _Shapes, offers: _Shapes) -> _Shapes:
        design, residual = target.design(offers), target.right
        if len(shapes.logs):
            energies, _, held = target.solve(shapes)
            basis = np.linalg.qr(held[:, energies > 0])[0]
            design, residual = (values - basis @ (basis.T @ values) for values in (design, residual))
        best = np.argmax(residual @ design / (np.linalg.norm(design, axis=0) + 1e-300))
        if len(offers.cutoffs):
            return shapes + _drudes(offers.cutoffs[[best]])
        best %= len(offers.frequencies)
        return shapes + _modes(offers.frequencies[[best]], offers.dampings[[best]])

    def _polish(self, target: _Target, start: _Shapes) -> _Shapes:
        """Variable projection, with Kaufman's Jacobian."""

        @lru_cache(maxsize=1)
        def solved(logs: bytes) -> tuple[_Shapes, np.ndarray, np.ndarray, np.ndarray]:
            return (shapes := start.at(np.frombuffer(logs))), *target.solve(shapes)

        def jacobian(logs: np.ndarray) -> np.ndarray:
            shapes, energies, _, design = solved(logs.tobytes())
            change = target.rows(shapes.slopes(target.z, energies))
            change = np.concatenate([change, np.zeros((len(design) - len(change), len(logs)))])
            basis = np.linalg.qr(design[:, energies != 0])[0]
            return change - basis @ (basis.T @ change)

        counts = len(start.cutoffs) + len(start.frequencies), len(start.frequencies)
        lower = np.log(np.repeat([self.grid[0], self._least_damping(target)], counts))
        upper = np.log(np.repeat([self.grid[-1], MOST_DAMPING], counts))
        found = scipy.optimize.least_squares(
            lambda logs: solved(logs.tobytes())[2], start.logs.clip(lower + 1e-3, upper - 1e-3), jacobian,
            (lower, upper), ftol=2e-3, gtol=1e-14, max_nfev=25,
        )  # fmt: skip
        return start.at(found.x)  # a stalled polish is still a fit, and its error is measured


@lru_cache(maxsize=128)
def susceptibility_fitter(
    density: SpectralDensity, whole: SpectralDensity, view: View, focus: Focus
) -> SusceptibilityFitter:
    """Equal baths share their fits."""
    return SusceptibilityFitter(density, whole, view, focus)

"""Each bath of a model as exponentials: its exact poles or a fit, and its thermal terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...baths.analytic import Exponents, brownian_pole
from ...baths.cumulant import cumulant_kernel
from ...baths.density import Pole, SpectralDensity, Sum
from ...baths.expansion import Block, Expansion, expand
from ...baths.fit import Fit, fitter
from ...baths.quadrature import gauss_rule, limit_width
from ...baths.susceptibility import SMOOTH_SIZE, Focus, angle, susceptibility_fitter
from ...baths.thermal import ThermalPoles, standard_poles, thermal_fitter
from ...baths.view import View, line_width, thermal_factor
from ...thermal_start import boltzmann
from .physics import Physics, spread

FEW_EXPONENTIALS = 6  # a rational density with no more is cheaper exact than fitted
EXACT_FROM = 0.7  # a fit of this share of the exact terms saves too little
FADED, RESOLVED_PERIODS = 30, 3000  # dephasing times within which, and radians up to which, a cumulant is compared
FOCUS_POINTS = 500
MAX_GAPS = 24  # more transitions are binned
LEAST_SHARE = 0.1  # a weak transition may be the only way out of a state, so none counts for less
Kind = tuple[SpectralDensity, float]  # baths of one density and temperature share everything here


@dataclass(frozen=True)
class Series:
    """How the baths are written as exponentials. `centred` expands about the middle of each coupling's range."""

    terms: int
    poles: int
    expansion: str
    correction: str
    tail_terms: int
    fit: str
    centred: bool


def _size(density: SpectralDensity) -> float:
    """Its exact exponentials."""
    poles = [part.poles() for part in density.summands()]
    return np.inf if None in poles else sum(len(pole.readout) for part in poles for pole in part or ())


class Expansions:
    """`duration` is the last time that is asked for, or None if there is none."""

    def __init__(self, physics: Physics, duration: float | None) -> None:
        self.physics, self._duration, model = physics, duration, physics.model
        self.kinds: dict[int, Kind] = {
            i: (model.baths[i].density, float(model.thermal_energies[i])) for i in physics.active
        }
        self.distinct = list(dict.fromkeys(self.kinds.values()))
        self.thermal = [kind for kind in self.distinct if not isinstance(kind[0], Exponents)]
        self._expansions: dict[tuple[Kind, Series], tuple[Expansion, str]] = {}
        self._foci: dict[Kind, Focus] = {}
        self._views: dict[Kind, View] = {}

    @cached_property
    def _eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.physics.bare.hamiltonian)

    def view(self, kind: Kind) -> View:
        if kind not in self._views:
            self._views[kind] = self._view(kind)
        return self._views[kind]

    def _view(self, kind: Kind) -> View:
        physics, (density, temperature) = self.physics, kind
        baths = [index for index, other in self.kinds.items() if other == kind]
        contrast = float(physics.spreads[baths].max() ** 2 * min(len(self.kinds), 2))
        gaps, shares = self._transitions(baths)
        noise = np.pi / 2 * contrast * density.per_frequency(gaps) * thermal_factor(gaps, temperature)
        relaxation = float(noise @ shares**2 / (shares @ shares)) if len(gaps) else 0.0
        least = max(relaxation / 3, 1 / self._duration if self._duration else 0, 1e-6 * physics.bandwidth)
        width = line_width(density, temperature, contrast, min(least, physics.bandwidth))
        # Mixed states feel about half of the dephasing, and a transverse coupling none of it.
        gap_width = max(width * self._longitudinal(baths) / 2, min(relaxation / 3, width), 1e-6 * physics.bandwidth)
        quantum = np.hypot(spread(physics.minima), min(width, 3 * temperature) or width)
        numbers = [temperature, contrast, max(physics.bandwidth, width), width]
        temperature, contrast, bandwidth, width = numbers[0], *map(_rounded, numbers[1:])
        return View(
            temperature,
            contrast,
            bandwidth,
            width,
            tuple(map(_rounded, gaps)),
            tuple(map(_rounded, shares)),
            _rounded(gap_width),
            _rounded(quantum),
        )

    def _in_eigenbasis(self, index: int) -> np.ndarray:
        vectors = self._eigensystem[1]
        return vectors.conj().T @ self.physics.couplings[index] @ vectors / self.physics.spreads[index]

    def _longitudinal(self, baths: list[int]) -> float:
        return float(max(np.ptp(self._in_eigenbasis(index).diagonal().real) for index in baths) ** 2)

    def _transitions(self, baths: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The gaps across which these baths move population, and how much each matters."""
        energies, pairs = self._eigensystem[0], np.triu_indices(self.physics.model.size, 1)
        strengths = np.sum([np.abs(self._in_eigenbasis(index)[pairs]) ** 2 for index in baths], axis=0)
        gaps = (energies[pairs[1]] - energies[pairs[0]]).clip(1e-4 * self.physics.bandwidth)
        gaps, strengths = gaps[strengths > 1e-20], strengths[strengths > 1e-20]
        if len(gaps) > MAX_GAPS:
            bins = ((MAX_GAPS - 1e-6) * np.sqrt(gaps / gaps.max())).astype(int)
            totals = np.bincount(bins, strengths)
            gaps, strengths = np.bincount(bins, strengths * gaps)[totals > 0] / totals[totals > 0], totals[totals > 0]
        return gaps, np.sqrt(strengths / strengths.max(initial=1e-300)).clip(LEAST_SHARE)

    def split(
        self, density: SpectralDensity, fit: str, size: int = 0
    ) -> tuple[list[SpectralDensity], SpectralDensity | None]:
        """The parts that enter exactly, and the rest, to which `size` exponentials are fitted."""
        parts = [part for part in density.summands() if part.reorganization != 0]
        exact = [part for part in parts if part.poles() is not None]
        if fit != "density" and sum(map(_size, exact)) > FEW_EXPONENTIALS:
            simple = [part for part in exact if _size(part) <= 1 or len(part.lines()[0]) or isinstance(part, Exponents)]
            if size < EXACT_FROM * sum(_size(part) for part in exact if part not in simple):
                exact = simple
        rest = tuple(part for part in parts if part not in exact)
        return exact, None if not rest else rest[0] if len(rest) == 1 else Sum(rest)

    def needs_fit(self, fit: str, size: int = 0) -> bool:
        return any(self.split(density, fit, size)[1] is not None for density, _ in self.distinct)

    def fit(self, kind: Kind, series: Series) -> Fit | None:
        density, temperature = kind
        if (rest := self.split(density, series.fit, series.poles)[1]) is None:
            return None
        if series.fit == "density":
            return fitter(rest, temperature, self.physics.bandwidth).fit(series.poles)
        focus = self._focus(kind) if series.fit == "peaks" else Focus()
        return susceptibility_fitter(rest, density, self.view(kind), focus).fit(series.poles)

    def back_action(self, index: int, omega: np.ndarray) -> np.ndarray:
        """The share by which an error of 1 in a bath's J moves ℰ at the same frequency.

        ℰ is the true J times the square of a response, in which the bath acts back through 1/(1 − χG). G is that
        of Q, taken from damped eigenstates. An error ΔJ is one of (π/2) ΔJ in χ, and so of π ΔJ |G| in ℰ.
        """
        (energies, _), view = self._eigensystem, self.view(self.kinds[index])
        populations, total = boltzmann(energies, view.temperature), np.zeros(len(omega), complex)
        squares = np.abs(self._in_eigenbasis(index) * self.physics.spreads[index]) ** 2
        for lower in range(len(energies) - 1):
            gaps = energies[lower + 1 :] - energies[lower]
            weights = squares[lower, lower + 1 :] * (populations[lower] - populations[lower + 1 :])
            total += (2 * gaps * weights) @ (1 / (gaps[:, None] ** 2 - (omega + 1j * view.gap_width) ** 2))
        return np.pi * min(len(self.kinds), 2) * np.abs(total)  # a transition between two sites drives both their baths

    def _focus(self, kind: Kind) -> Focus:
        """With ℰ guessed from J and the transitions, so that a fit does not depend on an earlier solution."""
        if kind not in self._foci:
            view = self.view(kind)
            gaps, shares = np.array(view.gaps), np.array(view.shares)
            omega = np.linspace(0, 1.5 * gaps.max(initial=0) + 4 * view.gap_width, FOCUS_POINTS + 1)[1:]
            shape = kind[0].per_frequency(omega) * (
                shares**2 @ (1 / (1 + ((omega - gaps[:, None]) / view.gap_width) ** 2))
            )
            action = np.max([self.back_action(i, omega) for i, other in self.kinds.items() if other == kind], axis=0)
            weights = action * shape / (shape.max() or 1)
            self._foci[kind] = Focus(tuple(map(_rounded, omega)), tuple(map(_rounded, weights)))
        return self._foci[kind]

    def fit_error(self, series: Series) -> float:
        """The worst fit's own error, counted against the whole of its bath."""
        errors = [0.0]
        for kind in self.distinct:
            if (fit := self.fit(kind, series)) is not None:
                share = sum(pole.reorganization for pole in fit.poles) / kind[0].reorganization
                errors.append(fit.error * (min(share, 1) if series.fit == "density" else 1))
        return max(errors)

    def fitted_per_frequency(self, kind: Kind, series: Series, omega: np.ndarray) -> np.ndarray:
        """J/ω as the hierarchy holds it, less the undamped modes."""
        return sum(
            (pole.per_frequency(omega) for pole in self.poles(kind, series) if np.trace(pole.generator)), 0 * omega
        )

    def cumulant_error(self, series: Series, times: np.ndarray) -> float:
        """How far the fits move a coherence that only dephases, at these times. Sharp peaks ring on in it."""
        worst = 0.0
        for kind in (kind for kind in self.distinct if self.fit(kind, series) is not None and times.any()):
            (density, temperature), view = kind, self.view(kind)
            times = times[times < FADED / view.width]
            top = min(density.edges[-1], RESOLVED_PERIODS / times.max(initial=1 / view.width))
            edges = limit_width(np.union1d(density.edges[density.edges < top], top), top / RESOLVED_PERIODS * 3)
            nodes, widths = gauss_rule(edges)
            kernel = view.contrast * widths * cumulant_kernel(nodes, temperature, np.outer(times, nodes))
            true, fitted = density.per_frequency(nodes), self.fitted_per_frequency(kind, series, nodes)
            worst = max(worst, np.abs(np.exp(-kernel @ fitted) - np.exp(-kernel @ true)).max(initial=0))
        return float(worst)

    def poles(self, kind: Kind, series: Series) -> list[Pole]:
        exact = [pole for part in self.split(kind[0], series.fit, series.poles)[0] for pole in part.poles() or ()]
        lines = [brownian_pole(energy, omega, 0.0) for omega, energy in zip(*kind[0].lines(), strict=True)]
        return exact + lines + (fit.poles if (fit := self.fit(kind, series)) else [])

    def describe_fit(self, kind: Kind, series: Series) -> dict[str, Any] | None:
        """As plain data. `exact` lists the poles that were taken as they are."""
        if (fit := self.fit(kind, series)) is None:
            return None
        exact = Fit(self.poles(kind, series)[: -len(fit.poles)], 0.0).describe()["poles"]
        return fit.describe() | {
            "exact": exact,
            "matched": series.fit,
            "angle": angle(min(series.poles, SMOOTH_SIZE) if series.fit == "peaks" else series.poles)
            * (series.fit != "density"),
        }

    def _thermal_poles(self, kind: Kind, series: Series) -> ThermalPoles:
        if series.expansion == "fitted":
            return thermal_fitter(kind[0], self.view(kind)).fit(series.terms)
        return standard_poles(series.expansion, kind[1], series.terms)

    def expansion(self, kind: Kind, series: Series) -> tuple[Expansion, str]:
        """A bath's exponentials, and the correction for those that are left out."""
        if (kind, series) not in self._expansions:
            if isinstance(kind[0], Exponents):
                correction = "none" if series.correction in ("auto", "none") else "white"
                expansion = _given_expansion(kind[0], kind[1])
            else:
                correction = "white" if series.correction == "auto" else series.correction
                tail = max(series.tail_terms, 3 * series.terms * (series.expansion == "pade")) * (correction == "fay")
                expansion = expand(self.poles(kind, series), self._thermal_poles(kind, series), tail)
            self._expansions[kind, series] = expansion, correction
        return self._expansions[kind, series]

    def thermal_error(self, series: Series) -> float:
        """What the thermal terms do to the outputs, going by their noise at the frequencies that matter."""
        errors = [0.0]
        for kind in self.thermal:
            judge = thermal_fitter(kind[0], self.view(kind))
            if series.expansion == "fitted" or len(kind[0].lines()[0]):
                errors.append(judge.error(judge.misfit(self._thermal_poles(kind, series))))
                continue
            omega, (expansion, correction) = judge.omega, self.expansion(kind, series)
            shape = np.pi / 2 * sum(pole.per_frequency(omega) for pole in self.poles(kind, series))
            noise = expansion.noise(omega) + expansion.remainder * (correction != "none")
            errors.append(judge.error(noise / np.maximum(np.abs(shape), 1e-300) - thermal_factor(omega, kind[1])))
        return max(errors)


def _rounded(value: float) -> float:
    """So that round-off, as from another zero of energy, cannot send a fit down another path."""
    return float(f"{value:.9e}")


def _given_expansion(density: Exponents, temperature: float) -> Expansion:
    blocks = [Block(pole.generator, pole.readout, s, -pole.amplitude) for pole, s in density.real_blocks()]
    blocks = [block for block in blocks if block.strength > 0]
    total = np.pi * temperature * density.per_frequency(np.zeros(1))[0]
    return Expansion(blocks, total - sum(block.noise_integral for block in blocks), np.empty(0), np.empty(0))

"""Spectral densities given by a formula."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import validate
from ..units import takes_quantities
from .density import Pole, SpectralDensity, complex_pole, real_pole
from .quadrature import edges_around, geometric_edges


class Rational(SpectralDensity):
    """A density that is a sum of poles, which HEOM takes without a fit."""

    def poles(self) -> list[Pole]:
        raise NotImplementedError

    def per_frequency(self, omega: np.ndarray) -> np.ndarray:
        return sum((pole.per_frequency(omega) for pole in self.poles()), np.zeros(np.shape(omega)))

    def _landmarks(self) -> np.ndarray:
        rates = np.concatenate([pole.rates for pole in self.poles()] or [np.ones(1)])
        peaks = [edges_around(rate.imag, rate.real) for rate in rates if rate.imag > 0]
        return np.concatenate([geometric_edges(abs(rates).min() / 8, abs(rates).max() * 1e11), *peaks])

    def _times(self, factor: float) -> SpectralDensity:
        return replace(self, reorganization=factor * self.reorganization)  # type: ignore[type-var]


def _check(density: SpectralDensity, *positive: str) -> None:
    validate.assign(
        density,
        reorganization=validate.non_negative("reorganization", density.reorganization),
        **{name: validate.positive(name, getattr(density, name)) for name in positive},
    )


@takes_quantities
@dataclass(frozen=True, eq=False)
class Drude(Rational):
    """J(ω) = (2Λ/π) ω_c ω / (ω² + ω_c²), with Λ = `reorganization` and ω_c = `cutoff`."""

    kind = "drude"
    reorganization: float
    cutoff: float

    def __post_init__(self) -> None:
        _check(self, "cutoff")

    def poles(self) -> list[Pole]:
        return [real_pole(self.cutoff, self.reorganization * self.cutoff)]


def brownian_pole(reorganization: float, frequency: float, damping: float) -> Pole:
    """Position and momentum of a damped oscillator: regular at critical damping too."""
    generator = np.array([[0.0, -frequency], [frequency, 2 * damping]])
    return Pole(generator, np.array([1.0, 0.0]), np.array([0.0, reorganization * frequency]))


@takes_quantities
@dataclass(frozen=True, eq=False)
class Brownian(Rational):
    """J(ω) = (4Λγ/π) ω₀² ω / ((ω² − ω₀²)² + 4γ²ω²), with ω₀ = `frequency` and γ = `damping`, of any size."""

    kind = "brownian"
    reorganization: float
    frequency: float
    damping: float

    def __post_init__(self) -> None:
        _check(self, "frequency", "damping")

    def poles(self) -> list[Pole]:
        return [brownian_pole(self.reorganization, self.frequency, self.damping)]


@takes_quantities
@dataclass(frozen=True, eq=False)
class ShiftedDrude(Rational):
    """J(ω) = (Λ/π) Σ± ω_c ω / ((ω ± Ω)² + ω_c²), with ω_c = `cutoff` and Ω = `shift`."""

    kind = "shifted_drude"
    reorganization: float
    cutoff: float
    shift: float

    def __post_init__(self) -> None:
        _check(self, "cutoff")
        validate.assign(self, shift=validate.non_negative("shift", self.shift))

    def poles(self) -> list[Pole]:
        if self.shift == 0:
            return Drude(self.reorganization, self.cutoff).poles()
        return [complex_pole(self.cutoff, self.shift, self.reorganization * np.array([self.cutoff, self.shift]))]


@takes_quantities
@dataclass(frozen=True, eq=False)
class Ohmic(SpectralDensity):
    """J(ω) = (Λ/Γ(s)) (ω/ω_c)^s exp(−ω/ω_c), with ω_c = `cutoff` and s = `exponent`."""

    kind = "ohmic"
    reorganization: float
    cutoff: float
    exponent: float = 1.0

    def __post_init__(self) -> None:
        _check(self, "cutoff", "exponent")
        if not 0.05 <= self.exponent <= 100:
            raise validate.bad("exponent", self.exponent, "double precision resolves exponents from 0.05 to 100")

    def per_frequency(self, omega: np.ndarray) -> np.ndarray:
        x = omega / self.cutoff
        with np.errstate(divide="ignore"):
            power = x.clip(max=1e3) ** (self.exponent - 1)
        return self.reorganization / self.cutoff * (power / math.gamma(self.exponent)) * np.exp(-x)

    @property
    def huang_rhys(self) -> float:
        return self.reorganization / (self.cutoff * (self.exponent - 1)) if self.exponent > 1 else float("inf")

    def _times(self, factor: float) -> SpectralDensity:
        return replace(self, reorganization=factor * self.reorganization)

    def _landmarks(self) -> np.ndarray:
        lowest = max(10 ** (-10 / min(self.exponent, 1)), 1e-140)
        # The far tail holds no Λ, but it sets the rates across wide gaps.
        return self.cutoff * np.r_[geometric_edges(lowest, 50 + 3 * self.exponent), 200 + 3 * self.exponent]


@takes_quantities
class Modes(Rational):
    """Vibrations with the given `frequencies` and Huang-Rhys factors, so that Λ = Σ s ω.

    Each is a Brownian peak of full width `width` (one value, or one per mode) at half maximum, so γ = width/2.
    A width of 0 is an undamped mode; its share of the energy is reported in `Result.modes`.
    """

    kind = "modes"

    def __init__(self, frequencies: Any, huang_rhys: Any, width: Any) -> None:
        self.frequencies = validate.vector("frequencies", frequencies)
        validate.positive(f"frequencies[{self.frequencies.argmin()}]", self.frequencies.min())
        self.factors = validate.non_negative_vector("huang_rhys", huang_rhys)
        widths = validate.non_negative_vector("width", width)
        count = len(self.frequencies)
        if len(self.factors) != count or len(widths) not in (1, count):
            lengths = (count, len(self.factors), len(widths))
            raise validate.bad("the lengths of (frequencies, huang_rhys, width)", lengths, "give one value per mode")
        self.widths = np.broadcast_to(widths, count)
        self.reorganization = float(self.frequencies @ self.factors)

    @property
    def huang_rhys(self) -> float:
        return float(self.factors.sum())

    def poles(self) -> list[Pole]:
        damped = np.column_stack([self.frequencies, self.factors, self.widths])[self.widths > 0]
        return [brownian_pole(factor * omega, omega, width / 2) for omega, factor, width in damped]

    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        undamped = self.widths == 0
        return self.frequencies[undamped], (self.frequencies * self.factors)[undamped]

    def _times(self, factor: float) -> SpectralDensity:
        return Modes(self.frequencies, factor * self.factors, self.widths)

    def describe(self) -> dict[str, Any]:
        values = {"frequencies": self.frequencies, "huang_rhys": self.factors, "width": self.widths}
        return {"kind": self.kind} | {name: value.tolist() for name, value in values.items()}

    def __repr__(self) -> str:
        return f"Modes({len(self.frequencies)} modes, S={self.huang_rhys:.4g}, Λ={self.reorganization:.4g})"


class Exponents(Rational):
    """A bath given as C(t) = Σ c_k exp(−ν_k t). HEOM uses these very terms; J follows from Im C.

    Each row of `terms` is (Re ν, Im ν, Re c, Im c).
    """

    kind = "exponents"

    def __init__(self, terms: Any) -> None:
        self.terms = validate.array("exponents", terms).reshape(-1, 4)
        for rate in self.terms[:, 0]:
            validate.positive("the real part of an exponent's rate", rate)
        self.reorganization = sum(pole.reorganization for pole in self.poles())

    def real_blocks(self) -> list[tuple[Pole, np.ndarray]]:
        """Each pole, and the vector s with Re C = σᵀ exp(−Γt) s. Conjugate rates share a block."""
        merged: dict[tuple[float, float], np.ndarray] = {}
        for rate, frequency, real, imaginary in self.terms:
            key = next(
                (key for key in merged if np.allclose(key, (rate, abs(frequency)), rtol=1e-12, atol=0)),
                (rate, abs(frequency)),
            )
            sign = np.sign(frequency)
            merged[key] = merged.get(key, 0) + np.array([[real, sign * imaginary], [imaginary, -sign * real]])
        return [
            (complex_pole(rate, frequency, -a), s) if frequency else (real_pole(rate, -a[0]), s[:1])
            for (rate, frequency), (s, a) in merged.items()
        ]

    def poles(self) -> list[Pole]:
        return [pole for pole, _ in self.real_blocks()]

    def _times(self, factor: float) -> SpectralDensity:
        return Exponents(self.terms * [1, 1, factor, factor])

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "terms": self.terms.tolist()}

    def __repr__(self) -> str:
        return f"Exponents({len(self.terms)} terms, Λ={self.reorganization:.4g})"

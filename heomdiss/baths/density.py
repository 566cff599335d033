"""What every spectral density can do, and sums of densities."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .. import validate
from ..units import converted, keep_recipe
from .quadrature import gauss_rule, geometric_edges, limit_width, refine_edges


@dataclass(frozen=True, eq=False)
class Pole:
    """A real pole or a pair of poles: J(ω) = (2/π) ω σᵀ(Γ² + ω²)⁻¹ e, with Γ of size 1 or 2."""

    generator: np.ndarray  # Γ
    readout: np.ndarray  # σ
    amplitude: np.ndarray  # e

    def per_frequency(self, omega: np.ndarray) -> np.ndarray:
        square, direct = omega**2, self.readout @ self.amplitude
        if len(self.readout) == 1:
            return 2 / np.pi * direct / (square + self.generator[0, 0] ** 2)
        (a, b), (c, d) = self.generator
        adjugate = np.array([[d, -b], [-c, a]])
        numerator = self.readout @ adjugate @ adjugate @ self.amplitude + square * direct
        return 2 / np.pi * numerator / ((square - (a * d - b * c)) ** 2 + square * (a + d) ** 2)

    def susceptibility(self, z: np.ndarray) -> np.ndarray:
        return (
            np.linalg.inv(self.generator - 1j * z[:, None, None] * np.eye(len(self.readout)))
            @ self.amplitude
            @ self.readout
        )

    @property
    def reorganization(self) -> float:
        return float(self.readout @ np.linalg.solve(self.generator, self.amplitude))

    @cached_property
    def rates(self) -> np.ndarray:
        """The eigenvalues of Γ: decay rate + i × frequency."""
        return np.linalg.eigvals(self.generator).astype(complex)


def real_pole(rate: float, amplitude: float) -> Pole:
    return Pole(np.array([[rate]]), np.ones(1), np.array([amplitude]))


def complex_pole(rate: float, frequency: float, amplitude: Any) -> Pole:
    """The pair for which σᵀ exp(−Γt) = exp(−rate t) (cos, sin)(frequency t)."""
    return Pole(np.array([[rate, -frequency], [frequency, rate]]), np.array([1.0, 0.0]), np.asarray(amplitude, float))


class SpectralDensity(ABC):
    """J(ω) = Σ s_j ω_j² δ(ω − ω_j), so that Λ = ∫ J/ω dω. qutip's J is π times this one.

    Densities are callable, add with `+` and scale with `*`. Energies are in the model's unit.
    """

    kind: ClassVar[str]
    reorganization: float
    __array_ufunc__ = None  # so that a NumPy scalar times a density reaches __rmul__

    @abstractmethod
    def per_frequency(self, omega: np.ndarray) -> np.ndarray:
        """J(ω)/ω for ω ≥ 0, with its limit at 0. Undamped modes are left out."""

    @abstractmethod
    def _times(self, factor: float) -> "SpectralDensity":
        """This density times a factor."""

    @abstractmethod
    def _landmarks(self) -> np.ndarray:
        """Frequencies from 0 to where J ends, close enough that no feature hides between two."""

    def poles(self) -> list[Pole] | None:
        """The exact poles of a rational density; None if it must be fitted."""
        return None

    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies and reorganisation energies of the undamped modes."""
        return np.empty(0), np.empty(0)

    def summands(self) -> tuple["SpectralDensity", ...]:
        return (self,)

    def describe(self) -> dict[str, Any]:
        """Plain data from which `catalogue.restore` rebuilds this density."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {"kind": self.kind} | {name: np.asarray(value).tolist() for name, value in values.items()}

    @cached_property
    def edges(self) -> np.ndarray:
        return refine_edges(self.per_frequency, np.unique(self._landmarks()), 1e-11)

    def quadrature(self, edges: Any = (), top: float = np.inf, width: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Nodes ω_j and weights λ_j such that Σ λ_j f(ω_j) = ∫ (J/ω) f dω, undamped modes last.

        Panels also end at `edges` and at `top`, and below `top` they are at most `width` wide.
        """
        merged = np.union1d(self.edges, np.r_[edges, top].clip(0, self.edges[-1]))
        below = merged[merged <= top]
        nodes, weights = gauss_rule(np.r_[limit_width(below, width), merged[len(below) :]])
        line_frequencies, line_energies = self.lines()
        return np.r_[nodes, line_frequencies], np.r_[weights * self.per_frequency(nodes), line_energies]

    def susceptibility(self, z: np.ndarray, edges: Any = None) -> np.ndarray:
        """χ(z) = ∫ (J/ω) ω²/(ω² − z²) dω above the real axis, less the undamped modes. `edges` refine the integral."""
        sizes = np.abs(z)
        nodes, energies = self.quadrature(
            geometric_edges(sizes.min() / 4, 4 * sizes.max(), 1.05) if edges is None else edges
        )
        damped = slice(len(nodes) - len(self.lines()[0]))
        squares = nodes[damped] ** 2
        moments, out = energies[damped] * squares, np.empty(len(z), complex)
        for index, point in enumerate(z**2):
            distance = squares - point.real
            weights = moments / (distance**2 + point.imag**2)
            out[index] = complex(weights @ distance, point.imag * weights.sum())
        return out

    @cached_property
    def _cumulative(self) -> np.ndarray:
        nodes, weights = gauss_rule(self.edges)
        return np.r_[0, (weights * self.per_frequency(nodes)).reshape(len(self.edges) - 1, -1).sum(axis=1).cumsum()]

    def below(self, omega: np.ndarray) -> np.ndarray:
        """Roughly ∫ J/ω dω up to each frequency. Undamped modes are left out."""
        return np.interp(omega, self.edges, self._cumulative)

    @property
    def huang_rhys(self) -> float:
        """The total Huang-Rhys factor S = ∫ J/ω² dω: infinite unless J falls faster than ω towards 0."""
        if self.per_frequency(np.zeros(1))[0] != 0:
            return float("inf")
        nodes, weights = self.quadrature()
        return float((weights / nodes).sum())

    def scaled(
        self, *, reorganization: float | str | None = None, huang_rhys: float | None = None
    ) -> "SpectralDensity":
        """The same shape with the given Λ, or with the given total Huang-Rhys factor."""
        if (reorganization is None) == (huang_rhys is None):
            raise validate.bad("(reorganization, huang_rhys)", (reorganization, huang_rhys), "give exactly one")
        name, target = ("reorganization", reorganization) if huang_rhys is None else ("huang_rhys", huang_rhys)
        present = getattr(self, name)
        if not 0 < present < np.inf:
            raise validate.bad(f"this density's {name}", present, "it cannot be scaled; scale by another measure")
        scaled = self._times(validate.non_negative(name, converted({name: target}, "cm-1")[name]) / present)
        return keep_recipe(scaled, SpectralDensity.scaled, self=self, **{name: target})

    def to_qutip(self, temperature: float) -> Any:
        """A qutip environment with π times this J. `temperature` is k_B T, as an energy."""
        from .from_qutip import to_environment

        return to_environment(self, validate.non_negative("temperature", temperature))

    def __call__(self, omega: Any) -> Any:
        """J(ω), continued as an odd function."""
        omega = np.asarray(omega, float)
        values = np.zeros(omega.shape)
        nonzero = omega != 0
        values[nonzero] = omega[nonzero] * self.per_frequency(np.abs(omega[nonzero]))
        return values if values.ndim else float(values)

    def __add__(self, other: object) -> "SpectralDensity":
        if isinstance(other, SpectralDensity):
            total: SpectralDensity = Sum(self.summands() + other.summands())
            return keep_recipe(total, SpectralDensity.__add__, self=self, other=other)
        return self if isinstance(other, int) and other == 0 else NotImplemented  # 0 is where sum() starts

    __radd__ = __add__

    def __mul__(self, factor: float) -> "SpectralDensity":
        product = self._times(validate.non_negative("the factor on a density", factor))
        return keep_recipe(product, SpectralDensity.__mul__, self=self, factor=factor)

    __rmul__ = __mul__

    @cached_property
    def _identity(self) -> str:
        return repr(self.describe())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpectralDensity) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


class Sum(SpectralDensity):
    """What `+` makes of densities."""

    kind = "sum"

    def __init__(self, parts: tuple[SpectralDensity, ...]) -> None:
        self.parts = parts
        self.reorganization = sum(part.reorganization for part in parts)

    def per_frequency(self, omega: np.ndarray) -> np.ndarray:
        return sum((part.per_frequency(omega) for part in self.parts), np.zeros(np.shape(omega)))

    @property
    def huang_rhys(self) -> float:
        return sum(part.huang_rhys for part in self.parts)

    def _times(self, factor: float) -> SpectralDensity:
        return Sum(tuple(part._times(factor) for part in self.parts))

    def _landmarks(self) -> np.ndarray:
        return np.concatenate([part.edges for part in self.parts])

    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        frequencies, energies = zip(*(part.lines() for part in self.parts), strict=True)
        return np.concatenate(frequencies), np.concatenate(energies)

    def summands(self) -> tuple[SpectralDensity, ...]:
        return self.parts

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "parts": [part.describe() for part in self.parts]}

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def frequency_holding(density: SpectralDensity, energy: Any) -> Any:
    """The inverse of `density.below`, for one reorganisation energy or an array of them."""
    return np.interp(energy, density.below(density.edges), density.edges)

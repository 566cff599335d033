"""What a subsystem can resolve of a bath. Fits spend their terms there."""

from dataclasses import dataclass

import numpy as np
import scipy

from .density import SpectralDensity


@dataclass(frozen=True)
class View:
    """All are energies, but for `contrast`: the Δq² with which the bath tells two states apart.

    The subsystem responds up to `bandwidth`, and its coherences blur frequencies by `width`. It makes transitions at
    `gaps`, which matter as much as their `shares` (at most 1) and are at least `gap_width` wide. It hands the bath
    no single quantum above `quantum`.
    """

    temperature: float
    contrast: float
    bandwidth: float
    width: float
    gaps: tuple[float, ...]
    shares: tuple[float, ...]
    gap_width: float
    quantum: float


def thermal_factor(omega: np.ndarray, temperature: np.ndarray | float) -> np.ndarray:
    """ω coth(ω/2T) for ω ≥ 0, with its limits at ω = 0 and at T = 0."""
    safe = np.maximum(omega, 1e-9 * temperature)
    with np.errstate(over="ignore"):
        return safe / np.tanh(np.maximum(safe / np.maximum(2 * temperature, 1e-300), 1e-300))


def line_width(density: SpectralDensity, temperature: float, contrast: float, least: float) -> float:
    """The Γ at which Δq² ∫ J coth/(ω² + Γ²) dω is 1: the dephasing rate, for fast and slow baths alike."""
    nodes, energies = density.quadrature(least * 2.0 ** np.arange(-3, 40))
    noise = contrast * energies * thermal_factor(nodes, temperature)

    def excess(log_width: float) -> float:
        return float(noise @ (1 / (nodes**2 + np.exp(2 * log_width)))) - 1

    if excess(np.log(least)) <= 0:
        return least
    return float(np.exp(scipy.optimize.brentq(excess, np.log(least), np.log(noise.sum()) / 2 + 0.1, xtol=1e-12)))

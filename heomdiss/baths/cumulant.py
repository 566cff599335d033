"""The exponent of a coherence that only dephases."""

import numpy as np

from .density import SpectralDensity
from .view import thermal_factor

RADIANS_PER_PANEL = 3


def cumulant_kernel(omega: np.ndarray, temperature: float, phases: np.ndarray) -> np.ndarray:
    """For each unit of J/ω."""
    return 2 * np.sin(phases / 2) ** 2 * thermal_factor(omega, temperature) / omega**2 + 1j * np.sin(phases) / omega


def cumulant(density: SpectralDensity, temperature: float, time: float, radians: float) -> complex:
    """∫ (J/ω²) [coth(ω/2T) (1 − cos ωt) + i sin ωt] dω. Above ωt = `radians`, the waves average out."""
    if time == 0:
        return 0j
    top = radians / time
    nodes, energies = density.quadrature(2.0 ** -np.arange(30) / time, top, RADIANS_PER_PANEL / time)
    resolved = np.clip(2 - 2 * nodes / top, 0, 1)
    resolved[len(nodes) - len(density.lines()[0]) :] = 1
    share, averaged = np.sin(np.pi / 2 * resolved) ** 2, thermal_factor(nodes, temperature) / nodes**2
    return complex(energies @ (share * cumulant_kernel(nodes, temperature, nodes * time) + (1 - share) * averaged))

"""The exponent of a coherence that only dephases."""

import numpy as np

from .density import SpectralDensity
from .view import thermal_factor

RADIANS_PER_PANEL = 3


def cumulant(density: SpectralDensity, temperature: float, time: float, radians: float) -> complex:
    """∫ (J/ω²) [coth(ω/2T) (1 − cos ωt) + i sin ωt] dω. Above ωt = `radians`, the waves average out."""
    if time == 0:
        return 0j
    top = radians / time
    nodes, energies = density.quadrature(2.0 ** -np.arange(30) / time, top, RADIANS_PER_PANEL / time)
    resolved = np.clip(2 - 2 * nodes / top, 0, 1)
    resolved[len(nodes) - len(density.lines()[0]) :] = 1
    resolved, phases = np.sin(np.pi / 2 * resolved) ** 2, nodes * time
    noise = thermal_factor(nodes, temperature) / nodes * (1 - resolved + 2 * resolved * np.sin(phases / 2) ** 2)
    return complex((energies / nodes) @ (noise + 1j * resolved * np.sin(phases)))

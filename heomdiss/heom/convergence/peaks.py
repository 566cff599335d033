"""What a fit misses at the sharp peaks of J, however little ℰ(ω) moves from one size of fit to the next.

ℰ(ω) is the true J times the square of a response, in which the bath acts back through 1/(1 − χG); G is the response of
Q, taken from damped eigenstates. At a blurred peak χ is off by (π/2) ΔJ, so ℰ is off by the share π ΔJ |G|.
"""

import numpy as np

from ..generator.expansions import Expansions, Series

SAFETY = 2.0  # the median of true over estimated error, on random dimers against their exact modes


def peak_error(expansions: Expansions, series: Series, omega: np.ndarray, spectrum: np.ndarray) -> float:
    """Relative to the largest of `spectrum`, which is |ℰ| as [bath, frequency]."""
    if series.fit != "susceptibility" or not expansions.needs_fit(series.fit, series.poles) or not spectrum.any():
        return 0.0
    physics, worst = expansions.physics, 0.0
    energies, vectors = np.linalg.eigh(physics.bare.hamiltonian)
    sharing = min(len(expansions.kinds), 2)  # a transition between two sites drives both their baths
    for index, kind in expansions.kinds.items():
        poles = [pole for pole in expansions.poles(kind, series) if np.trace(pole.generator)]
        missed = omega * np.abs(kind[0].per_frequency(omega) - sum(pole.per_frequency(omega) for pole in poles))
        coupling = vectors.conj().T @ physics.couplings[index] @ vectors
        response = _response(energies, coupling, kind[1], expansions.view(kind).gap_width, omega)
        worst = max(worst, (np.minimum(SAFETY * np.pi * sharing * missed * response, 1) * spectrum[index]).max())
    return float(worst / spectrum.max())


def _response(
    energies: np.ndarray, coupling: np.ndarray, temperature: float, width: float, omega: np.ndarray
) -> np.ndarray:
    """|G(ω)| in equilibrium, from the transitions between eigenstates."""
    populations = np.exp(-(energies - energies[0]) / max(temperature, 1e-6 * width))
    populations /= populations.sum()
    total = np.zeros(len(omega), complex)
    for lower in range(len(energies) - 1):
        gaps = energies[lower + 1 :] - energies[lower]
        weights = np.abs(coupling[lower, lower + 1 :]) ** 2 * (populations[lower] - populations[lower + 1 :])
        total += (2 * gaps * weights) @ (1 / (gaps[:, None] ** 2 - (omega + 1j * width) ** 2))
    return np.abs(total)

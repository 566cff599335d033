"""The small parameters on which MRT-D rests."""

import numpy as np

from ..mqme.misplacement import judged
from ..mqme.regime import slow_energy
from .excitons import Excitons

REASONS = {
    "localisation": "the baths localise the excitons (their reorganisation energy is not small against the gaps)",
    "overlap": "the excitons' lifetimes blur their gaps",
    "settling": "energy moves while the initial state dephases into excitons, which rates leave out",
    "memory": "the bath does not relax between transfers",
}


def assess(
    excitons: Excitons, rates: np.ndarray, residence: np.ndarray, label: str, initial: np.ndarray
) -> dict[str, float]:
    """`rates` is [from, to], and `initial` the density matrix. Pairs count by the population that they exchange."""
    whole, (first, second) = excitons.complex, np.triu_indices(len(rates), 1)
    flow, temperature = rates * residence[:, None], max((source.temperature for source in whole.sources), default=1.0)
    net, gaps = np.abs(flow - flow.T)[first, second], np.abs(excitons.minima[first] - excitons.minima[second])
    weights, moved = net / (net.sum() + 1e-12), net @ gaps + 1e-9 * temperature
    q, strengths = excitons.diagonals, whole.reorganizations
    hopping, shifting = (
        strengths @ values
        for values in (np.abs(excitons.couplings[:, first, second]) ** 2, (q[:, first] - q[:, second]) ** 2)
    )
    splitting, lifetime = (
        np.abs(excitons.levels[first] - excitons.levels[second]) + 1e-12 * temperature,
        rates.sum(axis=1),
    )
    relaxation, noise = lifetime[first] + lifetime[second], np.maximum(temperature, splitting / 2)
    turned = excitons.vectors.conj().T @ initial @ excitons.vectors
    populations, squares = turned.diagonal().real, (np.abs(excitons.couplings) ** 2).sum(axis=2)
    final = populations + flow.sum(axis=0) - flow.sum(axis=1)
    # A bath's own energy changes too, by what rates between relaxed excitons do not count.
    at_start = np.array([np.vdot(coupling, coupling @ turned).real for coupling in excitons.couplings])
    settling = strengths @ np.abs((squares - q**2) @ final + q**2 @ populations - at_start)
    slow = sum(
        slow_energy(kind, relaxation) * ((q[ours][:, first] - q[ours][:, second]) ** 2).sum(axis=0)
        for kind, ours in ((kind, whole.kinds == n) for n, kind in enumerate(whole.distinct))
    )
    by_pair = {
        "localisation": np.sqrt(hopping * noise) / splitting,
        "overlap": relaxation / splitting,
        "dephasing": np.sqrt(shifting * temperature) / splitting,
        "mixing": hopping / (hopping + shifting + 1e-300),
        "strength": (hopping + shifting) / temperature,
        "gap": splitting / temperature,
    }
    parameters = {name: float(np.minimum(values, 10) @ weights) for name, values in by_pair.items()}
    parameters |= {"settling": float(settling / moved), "memory": float(net @ (slow + 0 * net) / moved)}
    parameters["coherence"] = float(1 - populations @ populations / np.vdot(turned, turned).real)
    parameters["frozen"] = float(
        np.mean([1 - s.reorganization / (s.density.reorganization or 1) for s in whole.sources] or [0]).clip(0)
    )
    return judged(label, parameters, REASONS)

"""A cheap indicator of whether MQME-D can be trusted for a model. docs/validation.md shows how it tracks the error."""

import numpy as np

from ..errors import RegimeWarning, warn
from .kinetics import EXCESS, Kinetics
from .network import Group, Network

THRESHOLD = 0.3
CEILING = 10.0
BRIDGE = 3  # k_B T above both ends, from which on a state is passed through without being populated
REASONS = {
    "mixing": "the coupling mixes the states (it is not small against their gap)",
    "shift": "the coupling shifts the levels by more than a fraction of their line width",
    "memory": "the bath does not relax between transfers",
    "superexchange": "population tunnels through higher states, which rates between pairs leave out",
}


def assess(network: Network, kinetics: Kinetics) -> dict[str, float]:
    """Small parameters, the first three weighted by the population that moves, and the largest as "indicator"."""
    flow = kinetics.rates * kinetics.residence[..., EXCESS].mean(axis=1)
    sums, total = np.zeros(3), 1e-12
    for group in network.groups:
        moved = np.abs(flow - flow.T)[tuple(group.pairs.T)]
        sums += np.minimum(_parameters(network, group, kinetics.rates), CEILING) @ moved
        total += moved.sum()
    values = dict(zip(REASONS, [*(sums / total).tolist(), _superexchange(network, kinetics)], strict=True))
    worst = max(values, key=lambda name: values[name])
    if values[worst] > THRESHOLD:
        warn(
            f"MQME-D is outside the regime in which it was found accurate: {REASONS[worst]}. The indicator is "
            f"{values[worst]:.2g}, above {THRESHOLD}, where a fifth or more of the energy went to the wrong "
            "frequencies. Check against HEOM.",
            RegimeWarning,
        )
    return values | {"indicator": values[worst]}


def _parameters(network: Network, group: Group, rates: np.ndarray) -> np.ndarray:
    first, second = group.pairs.T
    gap = np.abs(network.energies[first] - network.energies[second])
    splitting = np.sqrt(gap**2 + 2 * network.strengths[first, second])
    width, memory = _bath_scales(group)
    relaxation = rates[first, second] + rates[second, first]
    # A gap is blurred by the bath, so a coupling far below k_B T mixes nothing even at resonance: Marcus's limit.
    temperature = max(source.temperature for source, _ in group.sources)
    mixing = np.sqrt(
        2
        * network.strengths[first, second]
        / (np.maximum(gap, min(temperature, 10 * width)) ** 2 + 2 * network.strengths[first, second])
    )
    return np.array([mixing, (splitting - gap) / max(width, 1e-100), relaxation * memory])


def _superexchange(network: Network, kinetics: Kinetics) -> float:
    """The population that second-order couplings through higher states would move, at Marcus's rates."""
    energies, temperature = network.energies, network.temperatures.max(initial=0)
    couplings = network.model.hamiltonian - np.diag(network.model.hamiltonian.diagonal())
    if len(energies) < 3 or not temperature:
        return 0.0
    rise = energies[:, None] - energies
    virtual = np.divide(
        couplings, rise, where=rise > BRIDGE * temperature + 2 * np.abs(couplings), out=np.zeros_like(couplings)
    )
    effective = np.abs(virtual.conj().T @ (virtual * rise)) ** 2
    shifts = network.couplings * np.sqrt([source.density.reorganization for source in network.sources])[:, None]
    overlaps = shifts.T @ shifts
    reorganization = (overlaps.diagonal()[:, None] + overlaps.diagonal() - 2 * overlaps).clip(1e-100)
    variance = 2 * reorganization * temperature
    rates = effective * np.sqrt(2 * np.pi / variance) * np.exp(-((rise + reorganization) ** 2) / (2 * variance))
    flow = rates * (reorganization > 1e-100) * kinetics.residence[..., EXCESS].mean(axis=1)
    return float(min(np.abs(flow - flow.T).max(), CEILING))


def _bath_scales(group: Group) -> tuple[float, float]:
    """The width of the line, and the bath's memory time π ∫ (J/ω)² dω / Λ², which is 1/ω_c for a Drude bath."""
    slope = variance = reorganization = overlap = 0.0
    for source, weight in group.sources:
        nodes, energies = source.density.quadrature()
        slope += weight * np.pi * source.temperature * source.density.per_frequency(np.zeros(1))[0]
        variance += weight * 2 * source.temperature * source.density.reorganization
        reorganization += weight * source.density.reorganization
        overlap += weight * sum(share * energies @ other.density.per_frequency(nodes) for other, share in group.sources)
    return min(slope, np.sqrt(2 / np.pi * variance)), np.pi * overlap / reorganization**2

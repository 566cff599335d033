"""The small parameters on which MQME-D rests."""

import numpy as np

from ..thermal_start import boltzmann
from .kinetics import EXCESS, Kinetics
from .misplacement import judged
from .network import Group, Network, Source

CEILING = 10.0
NEGLIGIBLE = 0.05  # of k_B T for each transfer: a resonant one leaves nothing, of which no share is worth a warning
BRIDGE = 3  # k_B T above both ends, from which on a state is passed through without being populated
BY_POPULATION = ("mixing", "shift", "memory", "coherence", "strength", "slowness", "gap")
BY_ENERGY = ("slow energy", "dressing")
REASONS = {
    "mixing": "the coupling mixes the states (it is not small against their gap)",
    "shift": "the coupling shifts the levels by more than a fraction of their line width",
    "memory": "the bath does not relax between transfers",
    "superexchange": "population tunnels through higher states, which rates between pairs leave out",
}


def assess(network: Network, kinetics: Kinetics, label: str) -> dict[str, float]:
    """Pairs count by the population that moves between them, and energies by the energy that does."""
    flow, temperature = (
        kinetics.rates * kinetics.residence[..., EXCESS].mean(axis=1),
        network.temperatures.max(initial=1e-300),
    )
    net, sums = np.abs(flow - flow.T), dict.fromkeys((*BY_POPULATION, *BY_ENERGY), 0.0)
    for group in network.groups:
        for name, values in _parameters(network, group, kinetics.rates).items():
            sums[name] += float(
                (values if name in BY_ENERGY else np.minimum(values, CEILING)) @ net[tuple(group.pairs.T)]
            )
    moved = (net * np.abs(np.subtract.outer(network.energies, network.energies))).sum() / 2 + 1e-9 * temperature
    at_stake, least = moved + sum(sums[name] for name in BY_ENERGY), NEGLIGIBLE * temperature * net.sum() / 2
    moved = max(moved, least)
    parameters = {
        name: float(total / (moved if name in BY_ENERGY else net.sum() / 2 + 1e-12)) for name, total in sums.items()
    }
    parameters["stake"] = float(min(at_stake / least, 1)) if least else 1.0
    parameters["superexchange"] = _superexchange(network, kinetics)
    parameters["equilibrium"], parameters["spreading"] = (
        _equilibrium_error(network, temperature) / moved,
        _spreading(network, kinetics),
    )
    frozen = [1 - source.reorganization / (source.modes.reorganization or 1) for source in network.sources]
    parameters["frozen"] = max(float(np.mean(frozen or [0])), 0.0)
    return judged(label, parameters, REASONS)


def slow_energy(source: Source, rates: np.ndarray) -> np.ndarray:
    """About the reorganisation energy of the modes that are slower than each rate."""
    return np.mean([source.density.below(factor * rates) for factor in (0.4, 1, 2.5)], axis=0)


def _parameters(network: Network, group: Group, rates: np.ndarray) -> dict[str, np.ndarray]:
    first, second = group.pairs.T
    gap, squares = np.abs(network.energies[first] - network.energies[second]), 2 * network.strengths[first, second]
    (width, memory), relaxation = _bath_scales(group), rates[first, second] + rates[second, first]
    temperature, shift = max(source.temperature for source, _ in group.sources), np.sqrt(gap**2 + squares) - gap
    strength, ones = sum(weight * source.density.reorganization for source, weight in group.sources), np.ones(len(gap))
    return {
        # A gap is blurred by the bath, so a coupling far below k_B T mixes nothing even at resonance: Marcus's limit.
        "mixing": np.sqrt(squares / (np.maximum(gap, min(temperature, 10 * width)) ** 2 + squares)),
        "shift": shift / max(width, 1e-100),
        "memory": relaxation * memory,
        "coherence": np.sqrt(squares / (gap**2 + width**2 + squares)),
        "strength": ones * strength / temperature,
        "slowness": ones * memory * width,
        "gap": gap / temperature,
        "slow energy": sum(weight * slow_energy(source, relaxation) for source, weight in group.sources) + 0 * gap,
        "dressing": strength * squares / (gap**2 + width**2 + squares),
    }


def _equilibrium_error(network: Network, temperature: float) -> float:
    """How far the mixing of states lowers the energy of the equilibrium."""
    matrix = network.model.minima_hamiltonian
    energies = (np.linalg.eigvalsh(matrix), network.energies)
    mixed, apart = (boltzmann(values, temperature) @ values for values in energies)
    return float(abs(mixed - apart))


def _spreading(network: Network, kinetics: Kinetics) -> float:
    """The population that passes through third states on its way, and so could as well tunnel past them."""
    flow = kinetics.rates * kinetics.residence[..., EXCESS].mean(axis=1)
    net = (flow - flow.T).clip(0)
    return float(np.minimum(net.sum(axis=0), net.sum(axis=1)).sum() / (net.sum() + 1e-12)) + 0.1 * (
        len(network.energies) > 2
    )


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

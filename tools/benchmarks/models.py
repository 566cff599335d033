"""The models that are timed."""

from pathlib import Path

import numpy as np

import heomdiss as hd

DATA = Path(__file__).parents[2] / "data"
PICOSECOND = {"initial": 0, "times": np.linspace(0, 1000, 101), "steady": False}


def dimer() -> hd.Model:
    return hd.Model([[2, 0.25], [0.25, 0]], [hd.Bath(hd.Drude(0.2, 0.5), site) for site in (0, 1)], 1)


def fmo(temperature: float = 300, densities: list[hd.SpectralDensity] | None = None) -> hd.Model:
    baths = [hd.Bath(density, site) for site, density in enumerate(densities or [hd.Drude(35, 106.1767)] * 7)]
    return hd.Model(hd.read_hamiltonian(DATA / "fmo_hamiltonian.txt"), baths, temperature, units="cm-1")


def tabulated_fmo() -> hd.Model:
    """Each site has its own 4,000 rows: a Drude background, 30 random peaks, and 5% of noise."""
    generator, omega, tables = np.random.default_rng(0), np.linspace(0.5, 2000, 4000), []
    for _ in range(7):
        peaks = hd.Modes(generator.uniform(30, 1700, 30), generator.uniform(0, 0.007, 30), 10)
        noise = generator.normal(1, 0.05, len(omega))
        tables.append(hd.Tabulated(omega, (hd.Drude(35, 106) + peaks)(omega) * noise))
    return fmo(300, tables)


def aggregate(sites: int) -> hd.Model:
    """A chain with dipolar couplings between all pairs and random site energies."""
    distance = np.abs(np.subtract.outer(*[np.arange(sites)] * 2))
    hamiltonian = -30.0 / np.maximum(distance, 1) ** 3 * (distance > 0)
    hamiltonian += np.diag(np.random.default_rng(0).normal(0, 150, sites))
    return hd.Model(hamiltonian, [hd.Bath(hd.Drude(100, 106), site) for site in range(sites)], 300, units="cm-1")

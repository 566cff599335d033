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


def on_each_site(hamiltonian: np.ndarray, density: hd.SpectralDensity, temperature: float = 300) -> hd.Model:
    baths = [hd.Bath(density, site) for site in range(len(hamiltonian))]
    return hd.Model(hamiltonian, baths, temperature, units="cm-1", energies="vertical")


def drude(reorganization: float) -> hd.Drude:
    """With a cutoff of 50 fs."""
    return hd.Drude(reorganization, 106.1767)


def lhcii() -> hd.Model:
    return on_each_site(hd.read_hamiltonian(DATA / "lhcii_hamiltonian.txt"), drude(85))


def double_ring() -> hd.Model:
    """Like LH2: 18 sites whose neighbours are coupled by 300 cm⁻¹, and 9 weakly coupled ones 250 cm⁻¹ above them."""
    hamiltonian, inner, outer = np.zeros((27, 27)), np.arange(18), np.arange(9)
    for distance, coupling in ((1, 300), (2, -45), (3, 12)):
        hamiltonian[inner, (inner + distance) % 18] = coupling
    hamiltonian[18 + outer, 18 + (outer + 1) % 9] = -25
    for offset, coupling in ((0, 28), (1, -12), (-1, 5)):
        hamiltonian[18 + outer, (2 * outer + offset) % 18] = coupling
    energies = 250 * (np.arange(27) >= 18) + np.random.default_rng(7).normal(0, 60, 27)
    return on_each_site(hamiltonian + hamiltonian.T + np.diag(energies), drude(50))


def pigments(count: int) -> hd.Model:
    """Random dipoles in a sphere, 2 nm³ for each and at least 0.9 nm apart, coupled by 90 cm⁻¹ nm³."""
    generator, radius, places = np.random.default_rng(7), (1.5 * count / np.pi) ** (1 / 3), np.empty((0, 3))
    while len(places) < count:
        place = generator.uniform(-radius, radius, 3)
        if place @ place < radius**2 and (np.linalg.norm(places - place, axis=1) > 0.9).all():
            places = np.vstack([places, place])
    dipoles = generator.normal(size=(count, 3))
    dipoles /= np.linalg.norm(dipoles, axis=1, keepdims=True)
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(count)
    along = np.einsum("ik,ijk->ij", dipoles, places[:, None] - places) / distances
    hamiltonian = 90 * (dipoles @ dipoles.T + 3 * along * along.T) / distances**3
    np.fill_diagonal(hamiltonian, generator.normal(0, 120, count))
    return on_each_site(hamiltonian, drude(35))


def structured(reorganization: float) -> hd.SpectralDensity:
    """Like a density from molecular dynamics: 4,000 noisy rows, with most of Λ in 40 peaks up to 1,800 cm⁻¹."""
    generator, omega = np.random.default_rng(7), np.linspace(0.5, 2000, 4000)
    frequencies = generator.uniform(80, 1800, 40)
    peaks = hd.Modes(frequencies, generator.exponential(1, 40) / frequencies, 20).scaled(reorganization=0.8)
    values = (hd.Drude(0.2, 150) + peaks)(omega) * generator.normal(1, 0.05, len(omega))
    return hd.Tabulated(omega, values).scaled(reorganization=reorganization)

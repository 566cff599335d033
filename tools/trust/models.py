"""Seeded random models. Λ, the cutoff, the temperature and the tunnelling each span three decades about a gap of 1."""

from dataclasses import dataclass

import numpy as np

import heomdiss as hd

KINDS = ("drude", "brownian", "shifted_drude", "ohmic", "modes", "table")
SHARES = (0.35, 0.2, 0.1, 0.15, 0.1, 0.1)


@dataclass(frozen=True)
class Case:
    model: hd.Model
    initial: np.ndarray
    times: np.ndarray
    kind: str
    dephases_only: bool


def _density(kind: str, strength: float, cutoff: float, generator: np.random.Generator) -> hd.SpectralDensity:
    if kind == "drude":
        return hd.Drude(strength, cutoff)
    if kind == "brownian":
        return hd.Brownian(strength, cutoff, cutoff * 10 ** generator.uniform(-1, 0.4))
    if kind == "shifted_drude":
        return hd.ShiftedDrude(strength, cutoff / 2, cutoff * generator.uniform(0.3, 1.5))
    if kind == "ohmic":
        return hd.Ohmic(strength, cutoff, generator.choice([0.6, 1, 1, 2, 3]))
    frequencies = cutoff * generator.uniform(0.4, 2, 2)
    modes = hd.Modes(frequencies, generator.uniform(0.3, 1, 2) / frequencies, 0.5 * frequencies).scaled(
        reorganization=strength
    )
    omega = cutoff * np.r_[np.linspace(0, 6, 500), np.geomspace(6.1, 300, 100)]
    return modes if kind == "modes" else hd.Tabulated(omega, modes(omega))


def draw(seed: int) -> Case:
    """A third are pure dephasing, for which the cumulant is exact whatever the density."""
    generator = np.random.default_rng(seed)
    strength, cutoff, temperature, tunnelling = 10 ** (np.array([-3.3, -1.5, -1.5, -3]) + 3 * generator.random(4))
    kind, size = str(generator.choice(KINDS, p=SHARES)), int(generator.choice([2, 3, 4], p=[0.6, 0.25, 0.15]))
    dephases_only = generator.random() < (0.6 if kind in ("ohmic", "table") else 0.15)

    def hermitian() -> np.ndarray:
        matrix = generator.normal(size=(size, size)) + 1j * generator.normal(size=(size, size)) * (seed % 2)
        return (matrix + matrix.conj().T) / np.linalg.norm(matrix + matrix.conj().T, 2)

    hopping = hermitian()
    hamiltonian = np.diag(generator.permutation(np.r_[0, generator.random(size - 2), 1.0]))
    hamiltonian = hamiltonian + tunnelling * (hopping - np.diag(hopping.diagonal())) * (not dephases_only)
    style = generator.choice(["sites", "diagonal"] if dephases_only else ["sites", "diagonal", "general"])
    couplings = {"sites": [0, 1], "diagonal": [np.linspace(0.5, -0.5, size)], "general": [hermitian() / 2]}[style]
    density = _density(kind, strength, cutoff, generator)
    ket = hermitian()[:, 0] if dephases_only or generator.random() < 0.3 else np.eye(size)[0]
    initial = np.outer(ket, ket.conj()) / (ket.conj() @ ket).real
    times = np.linspace(0, generator.uniform(5, 30), 7)
    return Case(
        hd.Model(hamiltonian, [hd.Bath(density, q) for q in couplings], temperature),
        initial,
        times,
        kind,
        dephases_only,
    )

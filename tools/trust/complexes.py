"""Seeded random complexes on which the fast theories are set against HEOM-D. k_B T is 1."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import heomdiss as hd

from .judge import OutOfTime, within

# The first seed of each set, its sizes and its densities. The estimate is fitted on the first and judged on the second.
SETS = {
    "calibration": (0, (2, 2, 3, 3, 4), ("drude", "drude", "brownian")),
    "fresh": (200_000, (5, 5, 6), ("shifted_drude", "drude and mode", "table")),
    "localised": (300_000, (2, 3, 4), ("drude", "brownian", "shifted_drude")),
}
FREQUENCIES = np.unique(np.r_[np.geomspace(1e-3, 0.2, 30), np.linspace(0.2, 6, 146), np.geomspace(6, 25, 25)])


def _density(kind: str, strength: float, cutoff: float, generator: np.random.Generator) -> hd.SpectralDensity:
    if kind == "drude":
        return hd.Drude(strength, cutoff)
    if kind == "brownian":
        return hd.Brownian(strength, 1.3 * cutoff, cutoff * 10 ** generator.uniform(-0.7, 0.2))
    if kind == "shifted_drude":
        return hd.ShiftedDrude(strength, cutoff, cutoff * generator.uniform(0.3, 1.2))
    if kind == "drude and mode":
        return hd.Drude(0.7 * strength, cutoff) + hd.Brownian(0.3 * strength, generator.uniform(0.8, 3), 0.4)
    omega = np.r_[np.linspace(0, 8, 400), np.geomspace(8.1, 200, 60)] * cutoff
    return hd.Tabulated(omega, (hd.Drude(strength / 2, cutoff / 2) + hd.Drude(strength / 2, 2 * cutoff))(omega))


def draw(name: str, number: int) -> tuple[hd.Model, int]:
    """A model with a bath on each site, and the site that is excited."""
    first, sizes, kinds = SETS[name]
    generator = np.random.default_rng(first + number)
    size, kind = int(generator.choice(sizes)), str(generator.choice(kinds))
    spread, coupling, strength, cutoff = 10 ** generator.uniform([-0.4, -1.6, -1.6, -0.6], [0.6, 0, 0.1, 0.6])
    energies = spread * generator.permutation(np.r_[0, generator.random(size - 2), 1])
    distances = np.abs(np.subtract.outer(*[np.arange(size)] * 2)).clip(1)
    hopping = np.triu(generator.choice([-1, 1], (size, size)) * generator.uniform(0.4, 1, (size, size)), 1)
    hopping = coupling * hopping / distances**2
    if name == "localised":  # no pair mixes by more than 2V/Δ = 0.5
        gaps = np.abs(np.subtract.outer(energies, energies))
        hopping = np.sign(hopping) * np.minimum(np.abs(hopping), gaps / 4)
    density = _density(kind, strength, cutoff, generator)
    start = int(energies.argmax() if generator.random() < 0.7 else generator.integers(size))
    baths = [hd.Bath(density, site) for site in range(size)]
    return hd.Model(np.diag(energies) + hopping + hopping.T, baths, 1.0), start


def exact(name: str, number: int, folder: Path, seconds: float) -> hd.Result | None:
    """HEOM-D's spectrum, kept in `folder`; None if it takes longer than `seconds` or is not good to 2%."""
    path, (model, start) = folder / f"{name}-{number}.h5", draw(name, number)
    if not path.exists():
        with suppress(OutOfTime, hd.HeomdissError), within(seconds), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            method = hd.HEOM(tolerance=1e-2, engine="scipy")
            hd.solve(model, method, initial=start, frequencies=FREQUENCIES, progress=False).save(path)
        path.touch()
    result = hd.load(path) if path.stat().st_size else None
    return result if result is not None and result.error < 0.02 else None

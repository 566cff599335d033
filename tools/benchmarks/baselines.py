"""The same calculations in qutip and in plain NumPy."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver

import heomdiss as hd

INTEGRATORS = ("tsit5", "adams", "vern7", "dop853")


@dataclass(frozen=True)
class Qutip:
    """HEOMSolver on CSR operators, for Drude site baths with Padé terms and the white-noise correction."""

    model: hd.Model
    depth: int
    terms: int
    times: np.ndarray
    probe: float | None = None  # its frequency; it sits on the first site, with the paper's s and basis
    huang_rhys: float = 1e-5

    def __call__(self, method: str, tolerance: float) -> np.ndarray:
        """Populations by time and state or, with a probe, ℰ(ω,t)."""
        model, temperature = self.model, self.model.thermal_energies[0]
        sites = [qutip.fock_dm(model.size, site, dtype="csr") for site in range(model.size)]
        hamiltonian, initial, observed = qutip.Qobj(model.hamiltonian).to("csr"), sites[0], sites
        if self.probe is not None:
            count = max(2, int(np.ceil(np.log(1000) * temperature / self.probe)))
            lowering = qutip.qeye(model.size) & qutip.destroy(count)
            initial = initial & qutip.thermal_dm(count, 1 / np.expm1(self.probe / temperature))
            sites = [(site & qutip.qeye(count)).to("csr") for site in sites]
            shifted = lowering - self.huang_rhys**0.5 * sites[0]
            observed = [self.probe * shifted.dag() * shifted]
            hamiltonian = ((hamiltonian & qutip.qeye(count)) + observed[0]).to("csr")
        baths, correction = [], 0
        for bath, site in zip(model.baths, sites, strict=True):
            environment = bath.density.to_qutip(temperature)
            expansion, remainder = environment.approximate("pade", Nk=self.terms, compute_delta=True)
            baths.append((expansion, site))
            hamiltonian += bath.density.reorganization * site
            correction += qutip.system_terminator(site, remainder.real)
        options = {"method": method, "rtol": tolerance, "atol": tolerance / 100, "nsteps": 10**7, "progress_bar": False}
        solver = HEOMSolver((qutip.liouvillian(hamiltonian) + correction).to("csr"), baths, self.depth, options=options)
        values = np.real(solver.run(initial, self.times * model.unit_system.time, e_ops=observed).expect).T
        if self.probe is None:
            return values
        return (values - values[0])[:, 0] * model.baths[0].density(self.probe) / (self.huang_rhys * self.probe**2)


def best_settings(run: Any, methods: Any, reference: np.ndarray, error: float, loosest: float) -> tuple[str, float]:
    """The fastest of the methods, each at its loosest decade of tolerance that comes within `error`."""
    best: tuple[float, tuple[str, float]] | None = None
    for method in methods:
        for tolerance in loosest / 10.0 ** np.arange(9):
            start = time.perf_counter()
            difference = np.abs(run(method, tolerance) - reference).max() / np.abs(reference).max()
            seconds = time.perf_counter() - start
            if best is not None and seconds > best[0]:
                break
            if difference <= error:
                best = seconds, (method, float(tolerance))
                break
    if best is None:
        raise SystemExit(f"no integrator came within {error:g}")
    return best[1]


def _pair_integrals(
    model: hd.Model, source: np.ndarray, target: np.ndarray, nodes: np.ndarray, omega: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """For each of the pairs, the rate followed by the current at each frequency."""
    temperature, energies = model.thermal_energies[0], model.hamiltonian.diagonal()
    weights = np.array([bath.density(nodes) / nodes**2 for bath in model.baths]) * (nodes[1] - nodes[0])
    weights, total = weights[source] + weights[target], np.zeros((len(source), 1 + len(omega)))
    for first in range(0, len(times), 1000):
        part = times[first : first + 1000]
        cosine, sine = np.cos(phase := np.outer(nodes, part)), np.sin(phase)
        exponents = (weights / np.tanh(nodes / (2 * temperature))) @ (1 - cosine) + 1j * (weights @ sine)
        f = np.exp(-1j * np.outer(energies[target] - energies[source], part) - exponents)
        f *= np.where(part == 0, 1, 2) * (times[1] - times[0]) * model.hamiltonian[source, target][:, None] ** 2
        if not np.array_equal(nodes, omega):
            cosine, sine = np.cos(phase := np.outer(omega, part)), np.sin(phase)
        total[:, 0] += f.real.sum(axis=1)
        total[:, 1:] += f.real @ cosine.T + (f.imag @ sine.T) / np.tanh(omega / (2 * temperature))
    return total


def quadrature(model: hd.Model, nodes: np.ndarray, omega: np.ndarray, times: np.ndarray, batched: bool) -> np.ndarray:
    """One sample by the paper's formulas, for site baths with modes at the evenly spaced `nodes`: ℰ(ω,∞).

    The integrals are taken pair by pair or, if `batched`, for all pairs from one table of cosines and sines.
    """
    temperature, energies = model.thermal_energies[0], model.hamiltonian.diagonal()
    source, target = pairs = np.array(np.nonzero(model.hamiltonian - np.diag(energies)))
    groups = np.split(pairs, 1 if batched else len(source), axis=1)
    integrals = np.vstack([_pair_integrals(model, *group, nodes, omega, times) for group in groups])
    rates, currents = integrals[:, 0], integrals[:, 1:]
    generator = np.zeros_like(model.hamiltonian)
    generator[target, source] = rates
    generator -= np.diag(generator.sum(axis=0))
    steady = np.exp(-energies / temperature) / np.exp(-energies / temperature).sum()
    excess = np.linalg.solve(generator + np.outer(steady, np.ones(model.size)), steady - np.eye(model.size)[0])
    return np.array(
        [
            bath.density(omega) / omega * ((excess[source] * ((source == site) | (target == site))) @ currents)
            for site, bath in enumerate(model.baths)
        ]
    )

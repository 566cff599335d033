"""Answers that owe nothing to heomdiss's solvers: the cumulant, and qutip's hierarchies."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import qutip
import scipy.sparse.linalg
from qutip.solver.heom import HEOMSolver

import heomdiss as hd

MOST_UNKNOWNS = 12_000
Outputs = tuple[np.ndarray, np.ndarray | None]  # density matrices by time, and the steady one


def cumulant(model: hd.Model, initial: np.ndarray, times: np.ndarray) -> Outputs:
    """For a diagonal Hamiltonian and diagonal couplings, by Gauss's rule on panels that follow the phase."""
    top = 600 / times.max()
    edges = np.unique(np.r_[np.geomspace(1e-18, 1e7, 1500), np.linspace(0, 30 * top, 12_001)])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    omega = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2).ravel()
    widths, phases, resolved = np.outer(np.diff(edges) / 2, weights).ravel(), np.outer(times, omega), omega < 30 * top
    energies = model.hamiltonian.diagonal().real
    exponent = -1j * times[:, None, None] * (energies[:, None] - energies)
    for index, bath in enumerate(model.baths):
        factors, q = bath.density(omega) / omega**2 * widths, model.coupling_diagonal(index)
        falls = np.where(resolved, 2 * np.sin(phases / 2) ** 2, times[:, None] > 0)
        decay, turn = (
            falls @ (factors / np.tanh(omega / (2 * model.thermal_energies[index]))),
            np.sin(phases) @ (factors * resolved),
        )
        exponent = (
            exponent
            - decay[:, None, None] * (q[:, None] - q) ** 2
            - 1j * turn[:, None, None] * (q[:, None] ** 2 - q**2)
        )
    return initial * np.exp(exponent), None


def _expansions(density: hd.SpectralDensity, temperature: float, terms: int) -> tuple[Any, float]:
    """qutip's exponents for a rational density, and the white noise that they leave out."""
    if isinstance(density, hd.Drude):
        return density.to_qutip(temperature).approximate("pade", Nk=terms, compute_delta=True)
    if isinstance(density, hd.ShiftedDrude):
        peaks = [(density.cutoff + 1j * sign * density.shift, density.reorganization / 2) for sign in (1, -1)]
    else:
        modes = (
            [(density.reorganization, density.frequency, density.damping)]
            if isinstance(density, hd.Brownian)
            else zip(density.frequencies * density.factors, density.frequencies, density.widths / 2, strict=True)
        )
        peaks = []
        for strength, omega, gamma in modes:  # two Drude terms with complex cutoffs
            split = np.sqrt(complex(gamma**2 - omega**2))
            peaks += [(gamma + sign * split, strength * (split - sign * gamma) / (2 * split)) for sign in (1, -1)]
    # qutip's own Padé poles, read off a Drude bath of unit cutoff and strength.
    unit = qutip.DrudeLorentzEnvironment(temperature, 1.0, 1.0).approximate("pade", Nk=terms, combine=False).exponents
    thermal = [(term.vk.real, term.ck.real * (term.vk.real**2 - 1)) for term in unit if term.type.name == "R"][1:]
    real = [(strength * rate / np.tan(rate / (2 * temperature)), rate) for rate, strength in peaks]
    real += [
        (sum(size * strength * rate / (nu**2 - rate**2) for rate, strength in peaks).real, nu)
        for size, nu in ((s, n) for n, s in thermal)
    ]
    imaginary = [(-strength * rate, rate) for rate, strength in peaks]
    total = sum(2 * strength * temperature / rate for rate, strength in peaks)
    environment = qutip.ExponentialBosonicEnvironment(
        *map(list, zip(*real, strict=True)), *map(list, zip(*imaginary, strict=True)), T=temperature
    )
    return environment, total - sum(size / rate for size, rate in real)


def _solver(model: hd.Model, depth: int, terms: int) -> tuple[Any, list[Any]]:
    hamiltonian, corrections, baths = qutip.Qobj(model.hamiltonian), [], []
    for index, bath in enumerate(model.baths):
        coupling = qutip.Qobj(model.coupling_matrix(index))
        environment, remainder = _expansions(bath.density, model.thermal_energies[index], terms)
        baths.append((environment, coupling))
        hamiltonian += bath.density.reorganization * coupling**2
        corrections.append(qutip.system_terminator(coupling, np.real(remainder)))
    options = {"rtol": 1e-8, "atol": 1e-10, "nsteps": 200_000, "progress_bar": False, "method": "tsit5"}
    return HEOMSolver(
        (qutip.liouvillian(hamiltonian) + sum(corrections)).to("csr"), baths, depth, options=options
    ), corrections


def _stationary(solver: Any, size: int) -> np.ndarray:
    """[auxiliary matrix, a, b], by sparse LU of qutip's generator with one row replaced by the trace."""
    matrix = solver.rhs(0).data_as("csr_matrix").tolil()
    matrix[0] = 0
    matrix[0, np.arange(size) * (size + 1)] = 1
    factors = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    return factors.solve(np.eye(1, matrix.shape[0], dtype=complex)[0]).reshape(-1, size, size).transpose(0, 2, 1)


def qutip_outputs(model: hd.Model, initial: np.ndarray, times: np.ndarray, depth: int, terms: int) -> Outputs:
    solver = _solver(model, depth, terms)[0]
    return np.array([state.full() for state in solver.run(qutip.Qobj(initial), times).states]), _stationary(
        solver, model.size
    )[0]


def qutip_currents(model: hd.Model, depth: int, terms: int) -> np.ndarray:
    """The steady power into each bath, from the first tier: Kato and Tanimura, J. Chem. Phys. 145, 224105 (2016).

    That is what the bath takes from the subsystem, which is all that it gets where the couplings commute.
    """
    solver, corrections = _solver(model, depth, terms)
    matrices, count = _stationary(solver, model.size), len(solver.ados.exponents) // len(model.baths)
    hamiltonian, currents = model.hamiltonian, []
    for index, correction in enumerate(corrections):
        labels = (
            tuple(np.eye(len(solver.ados.exponents), dtype=int)[k]) for k in range(index * count, (index + 1) * count)
        )
        first, coupling = sum(matrices[solver.ados.idx(label)] for label in labels), model.coupling_matrix(index)
        change = -1j * (coupling @ first - first @ coupling) + correction(qutip.Qobj(matrices[0])).full()
        currents.append(-np.trace(hamiltonian @ change).real)
    return np.array(currents)


def qutip_sequence(
    model: hd.Model, initial: np.ndarray, times: np.ndarray, depth: int, terms: int
) -> Iterator[Outputs]:
    """Ever larger hierarchies, in both depth and terms, as long as they can be afforded."""
    poles = sum(len(pole.readout) for pole in model.baths[0].density.poles())
    while math.comb(depth + len(model.baths) * (poles + terms), depth) * model.size**2 <= MOST_UNKNOWNS:
        yield qutip_outputs(model, initial, times, depth, terms)
        depth, terms = depth + 1 + depth // 5, terms + 1

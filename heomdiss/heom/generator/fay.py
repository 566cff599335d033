"""The low-temperature correction of Fay, J. Chem. Phys. 157, 054108 (2022).

    Ξ_n = Σ_baths 𝒞 Σ_k c_k (ν_k + γ_n − 𝓛₀)⁻¹ 𝒞

is so smooth in γ_n that a few values of γ interpolate it to 1e-10. It is then a few Kronecker products, and nothing
of size d⁴ is stored for each auxiliary matrix.
"""

from typing import Any

import numpy as np
import scipy

from ...baths.expansion import Expansion
from ...engines.interface import Engine
from .space import Space

INTERPOLATION_TOLERANCE = 1e-10
NEGLIGIBLE = 1e-11  # in an eigenvector; a probe's signal, of order s ≥ 1e-9, enters at √s


def fay_factors(
    engine: Engine,
    space: Space,
    hamiltonian: np.ndarray,
    baths: list[tuple[np.ndarray, Expansion]],
    damping: np.ndarray,
) -> list[tuple[np.ndarray, Any]]:
    """(weight of each auxiliary matrix, small factor) for the tails of `baths`, given as (coupling, expansion)."""
    energies, vectors = _eigensystem(engine, hamiltonian)
    to_eigenbasis = space.transform @ scipy.sparse.kron(vectors, vectors.conj(), format="csr")
    needed = np.unique(to_eigenbasis.indices)
    to_eigenbasis, gaps = to_eigenbasis[:, needed], np.subtract.outer(energies, energies).ravel()[needed]
    rates, weights = _skeleton({expansion for _, expansion in baths}, damping, np.abs(gaps).max())
    sides = [(space.unscaled(space.brackets(coupling)[0]) @ to_eigenbasis, tail) for coupling, tail in baths]
    factors = []
    for rate in rates:
        # 𝒞 is antisymmetric, whence the sign.
        total: Any = sum(
            -(side * _tail(tail, np.array([rate]), gaps)[0]).tocsr() @ side.conj().T for side, tail in sides
        )
        factors.append(space.finished(total.tocsr(), total.tocsr().data.real))
    return list(zip(weights, factors, strict=True))


def _eigensystem(engine: Engine, hamiltonian: np.ndarray) -> tuple[np.ndarray, Any]:
    """Energies and sparse columns U with f(H) = U f(E) U†.

    A real build of SLEPc gets a complex H as a real matrix of twice the size. That finds each vector twice, once times
    i, and keeping both at half weight is right even where levels are degenerate.
    """
    if np.iscomplexobj(hamiltonian):
        real, imaginary = hamiltonian.real, hamiltonian.imag
        energies, doubled = engine.eigh(np.block([[real, -imaginary], [imaginary, real]]))
        vectors = (doubled[: len(real)] + 1j * doubled[len(real) :]) / np.sqrt(2)
    else:
        energies, vectors = engine.eigh(hamiltonian)
    return energies, scipy.sparse.csr_array(np.where(np.abs(vectors) > NEGLIGIBLE, vectors, 0))


def _tail(expansion: Expansion, dampings: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Σ_k c_k / (ν_k + γ + iΔ), by γ and Δ."""
    shifts = dampings[:, None] + 1j * gaps
    total = np.zeros_like(shifts)
    for rate, coefficient in zip(expansion.tail_rates, expansion.tail_coefficients, strict=True):
        total += coefficient / (rate + shifts)
    return total


def _skeleton(tails: set[Expansion], damping: np.ndarray, widest: float) -> tuple[np.ndarray, np.ndarray]:
    """A few of the γ_n, and for each the weights with which it interpolates the tails at all the others."""
    distinct, which = np.unique(damping, return_inverse=True)
    if len(distinct) == 0:
        return distinct, np.empty((0, 0))
    tables = [_tail(tail, distinct, widest * np.linspace(0, 1, 12) ** 2).view(float) for tail in tails]
    table = np.hstack([part / (np.abs(part).max() or 1) for part in tables]).T
    triangle, order = scipy.linalg.qr(table, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    chosen = order[: np.count_nonzero(pivots > INTERPOLATION_TOLERANCE * pivots[0])]
    return distinct[chosen], np.linalg.lstsq(table[:, chosen], table, rcond=1e-15)[0][:, which]

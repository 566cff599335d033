"""The model as MRT sees it: the eigenstates of the vertical Hamiltonian, and the baths' couplings between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..baths.separation import TSS
from ..errors import InputError
from ..model import Model
from ..mqme.network import make_sources, shared_beta, single_jump

ROUND_OFF = 1e-12


class Complex:
    """What all samples share. Baths of one *kind* differ only in their coupling."""

    def __init__(self, model: Model, tss: TSS | None) -> None:
        self.model, self.sources = model, make_sources(model, tss, None)
        self.beta, self.distinct = shared_beta(self.sources), list(dict.fromkeys(self.sources))
        self.kinds = np.array([self.distinct.index(source) for source in self.sources], int)
        self.reorganizations = np.array([source.reorganization for source in self.distinct])[self.kinds]
        self.couplings = [scipy.sparse.csr_array(model.coupling_matrix(index)) for index in range(len(model.baths))]
        squares = (strength * (q @ q) for strength, q in zip(self.reorganizations, self.couplings, strict=True))
        self.vertical = model.minima_hamiltonian + sum(squares, scipy.sparse.csr_array((model.size,) * 2)).toarray()

    def excitons(self, shifts: np.ndarray, energies: np.ndarray | float = 0.0) -> "Excitons":
        """With ξQ added for each bath, and `energies` for each state. Parts that nothing joins are kept apart."""
        matrix = (
            self.vertical
            + energies * np.eye(self.model.size)
            + sum((shift * q.toarray() for shift, q in zip(shifts, self.couplings, strict=True) if shift), 0)
        )
        count, parts = scipy.sparse.csgraph.connected_components(matrix != 0)
        levels, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
        for states in (np.flatnonzero(parts == part) for part in range(count)):
            levels[states], vectors[np.ix_(states, states)] = np.linalg.eigh(matrix[np.ix_(states, states)])
        order = np.argsort(levels, kind="stable")
        return Excitons(self, levels[order], vectors[:, order], parts[order])


@dataclass(frozen=True, eq=False)
class Excitons:
    """`levels` are vertical energies, rising, and `vectors` is [state, exciton]."""

    complex: Complex
    levels: np.ndarray
    vectors: np.ndarray
    parts: np.ndarray

    @cached_property
    def couplings(self) -> np.ndarray:
        """[bath, exciton, exciton]."""
        size, vectors = len(self.levels), self.vectors
        rows = [np.flatnonzero(np.diff(q.indptr)) for q in self.complex.couplings]
        turned = [
            vectors[used].conj().T @ (q @ vectors)[used] for used, q in zip(rows, self.complex.couplings, strict=True)
        ]
        return np.array(turned).reshape(-1, size, size)

    @cached_property
    def diagonals(self) -> np.ndarray:
        """[bath, exciton]."""
        return self.couplings.diagonal(axis1=1, axis2=2).real

    @cached_property
    def minima(self) -> np.ndarray:
        return self.levels - self.complex.reorganizations @ self.diagonals**2

    @cached_property
    def transitions(self) -> np.ndarray:
        """Rows of (source, target). Where detailed balance gives the uphill ones, only those downhill."""
        strengths = np.tensordot(self.complex.reorganizations, np.abs(self.couplings) ** 2, 1)
        first, second = np.nonzero(np.triu(strengths > ROUND_OFF**2 * strengths.max(), 1))
        pairs = np.column_stack([first, second])
        pairs = np.where((self.minima[first] >= self.minima[second])[:, None], pairs, pairs[:, ::-1])
        return pairs if self.complex.beta else np.vstack([pairs, pairs[:, ::-1]])

    @property
    def is_degenerate(self) -> bool:
        """Whether two excitons that are joined have one energy, so that any mixture of them would do as well."""
        equal = np.abs(np.subtract.outer(self.levels, self.levels)) <= 1e-8 * np.abs(self.complex.vertical).max()
        joined = (self.parts[:, None] == self.parts) | self.couplings.any(axis=0)
        return bool(np.triu(equal & joined, 1).any())

    def jump_rates(self) -> np.ndarray:
        """[operator, from, to]. A jump between states acts on each exciton by its weight there."""
        model, size = self.complex.model, len(self.levels)
        turned = np.array([self.vectors.conj().T @ item @ self.vectors for item in model.c_ops]).reshape(-1, size, size)
        for name, given, between_excitons in zip(model.jump_names, model.c_ops, turned, strict=True):
            try:
                single_jump(name, given)
            except InputError:
                single_jump(name, between_excitons)
        rates = np.abs(turned.mT) ** 2
        return np.where(rates > ROUND_OFF**2 * rates.max(axis=(1, 2), keepdims=True), rates, 0)

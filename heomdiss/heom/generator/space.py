"""Hermitian matrices as real vectors, and superoperators as real sparse matrices."""

from typing import Any

import numpy as np
import scipy


class Space:
    """Orthonormal coordinates: (√2 Re ρ_ab, √2 Im ρ_ab) for each a < b, then the diagonal.

    With `orders`, element (a, b) is of size `smallness`^orders[a, b] and is divided by that, so that error control
    sees it; elements beyond `max_order` are left out.
    """

    def __init__(self, states: int, orders: Any = None, smallness: float = 1.0, max_order: int = 0) -> None:
        upper, lower = np.triu_indices(states, 1)
        order = np.zeros(len(upper), int) if orders is None else orders[upper, lower]
        upper, lower, order = (values[order <= max_order] for values in (upper, lower, order))
        self.states, self.size = states, 2 * len(upper) + states
        self._magnitudes = np.r_[np.repeat(smallness**order, 2), np.ones(states)]
        forward, backward = upper * states + lower, lower * states + upper
        columns = np.r_[np.column_stack([forward, backward] * 2).ravel(), np.arange(states) * (states + 1)]
        values = np.r_[np.tile(np.array([1, 1, -1j, 1j]) / np.sqrt(2), len(upper)), np.ones(states)]
        starts = np.r_[0 : 4 * len(upper) : 2, 4 * len(upper) + np.arange(states + 1)]
        self.transform = scipy.sparse.csr_array((values, columns, starts), shape=(self.size, states**2))
        self._inverse = self.transform.conj().T.tocsr()

    def vector(self, matrix: np.ndarray) -> np.ndarray:
        return (self.transform @ matrix.ravel()).real / self._magnitudes

    def reader(self, observable: np.ndarray) -> np.ndarray:
        """The row whose product with a vector is Tr(observable ρ)."""
        return (self.transform @ observable.ravel()).real * self._magnitudes

    def matrices(self, vectors: np.ndarray) -> np.ndarray:
        """The Hermitian matrix of each row."""
        return (self._inverse @ (vectors * self._magnitudes).T).T.reshape(-1, self.states, self.states)

    def brackets(self, operator: np.ndarray) -> tuple[Any, Any]:
        """𝒞 = −i[O, ·] and 𝒜 = {O, ·}. The coordinates of ρO are the conjugates of those of Oρ."""
        rows, columns = np.nonzero(operator)
        shifts = np.arange(self.states)
        places = (rows[:, None] * self.states + shifts).ravel(), (columns[:, None] * self.states + shifts).ravel()
        left = scipy.sparse.csr_array((operator[rows, columns].repeat(self.states), places), (self.states**2,) * 2)
        product = self.transform @ left @ self._inverse
        return self.finished(product, 2 * product.data.imag), self.finished(product, 2 * product.data.real)

    def sandwich(self, operator: np.ndarray) -> Any:
        """O · O†."""
        sparse = scipy.sparse.csr_array(operator)
        product = (self.transform @ scipy.sparse.kron(sparse, sparse.conj(), "csr") @ self._inverse).tocsr()
        return self.finished(product, product.data.real)

    def unscaled(self, superoperator: Any) -> Any:
        """A superoperator in the orthonormal coordinates."""
        return (superoperator * self._magnitudes[:, None] / self._magnitudes).tocsr()

    def finished(self, pattern: Any, values: np.ndarray) -> Any:
        """A superoperator in the scaled coordinates, from its entries in the orthonormal ones, less round-off."""
        rows = np.repeat(np.arange(self.size), np.diff(pattern.indptr))
        values = np.where(np.abs(values) > 4e-16 * np.abs(pattern.data), values, 0)
        scaled = values * self._magnitudes[pattern.indices] / self._magnitudes[rows]
        matrix = scipy.sparse.csr_array((scaled, pattern.indices.copy(), pattern.indptr.copy()), pattern.shape)
        matrix.eliminate_zeros()
        return matrix


def undamped_operators(generator: Any, commutators: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """As `Subsystem.undamped`. `generator` moves observables, not states."""
    size = generator.shape[0]
    touched = np.zeros(size, bool)
    general = [commutator for commutator in commutators if np.diff(commutator.indptr).max() > 1]
    for commutator in commutators:
        if np.diff(commutator.indptr).max() <= 1:  # a diagonal coupling rotates some coordinates and ignores the rest
            touched[commutator.indices] = True
    dark = scipy.sparse.eye_array(size, format="csc")[:, np.flatnonzero(~touched)].toarray()
    for commutator in general:
        dark = _null_combinations(dark, commutator @ dark, commutator)
    while True:
        moved = generator @ dark
        smaller = _null_combinations(dark, moved - dark @ (dark.T @ moved), generator)
        if smaller.shape == dark.shape:
            return dark, _null_combinations(dark, moved, generator)
        dark = smaller


def _null_combinations(columns: np.ndarray, image: np.ndarray, operator: Any) -> np.ndarray:
    _, singular, directions = np.linalg.svd(image, full_matrices=False)
    return columns @ directions[singular <= 1e-12 * np.abs(operator.data).max(initial=0)].T

"""What the observables are given: L, and the meaning of its rows, for a whole hierarchy or a set of elements."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from ...engines.interface import Operator
from ...parallel import Team
from ._element_kernels import KeyTable
from .depth import Whole
from .sparse import SparseOperator
from .subsystem import Subsystem
from .tensor import TensorOperator

_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it spreads consecutive numbers one to one


@dataclass(frozen=True, eq=False)
class Generator:
    """The first rows are ρ_0. `labels()` gives matrix × space.size + coordinate for each row of this rank.

    `forces()` gives, for each of those matrices, a channel and its weight in that channel's force on the subsystem.
    """

    operator: TensorOperator | SparseOperator
    subsystem: Subsystem
    labels: Callable[[], np.ndarray]
    forces: Callable[[], tuple[np.ndarray, np.ndarray]]
    keeps_factors: bool = False  # nothing is assembled, and vectors are propagated one by one: slower, in less memory
    undisplaced: np.ndarray | None = None  # by auxiliary matrix: its share of ρ_0 at the start, in a centred hierarchy

    @classmethod
    def of_whole(
        cls, whole: Whole, operator: TensorOperator, subsystem: Subsystem, keeps_factors: bool = False
    ) -> "Generator":
        shares = whole.undisplaced(operator.links.occupations) if whole.terms.series.centred else None
        labels, forces = partial(np.arange, len(operator.rows)), partial(whole.forces, operator.links.occupations)
        return cls(operator, subsystem, labels, forces, keeps_factors, shares)

    def plus(self, factor: Any) -> "Generator":
        """With a small factor added in every auxiliary matrix."""
        if isinstance(operator := self.operator, SparseOperator):
            return replace(self, operator=operator.plus(self.on_each(factor)))
        local = [*operator.local, (np.ones(len(operator.links.owned)), factor.tocsr())]
        return replace(self, operator=replace(operator, local=local))

    def without_jumps(self, shift: np.ndarray | float = 0.0) -> "Generator":
        """With `shift` added to the Hamiltonian, too."""
        ours = self.subsystem
        if not ours.jumps and not np.any(shift):
            return self
        theirs = Subsystem(ours.space, ours.hamiltonian + shift, ours.couplings)
        return replace(self.plus(theirs.generator - ours.generator), subsystem=theirs)

    def force_reader(self, readers: np.ndarray) -> np.ndarray:
        """The row that reads Σ_c ⟨A_c X_c⟩, X_c being a channel's force and `readers[c]` the reader of A_c."""
        (channels, weights), (matrices, coordinates) = self.forces(), np.divmod(self.labels(), readers.shape[1])
        return weights[matrices] * readers[channels[matrices], coordinates] if len(readers) else 0.0 * matrices

    @property
    def team(self) -> Team:
        return self.operator.team

    @property
    def rows(self) -> range:
        return self.operator.rows

    @property
    def root(self) -> slice:
        """The rows of ρ_0 on this rank."""
        return slice(self.subsystem.space.size * (0 in self.rows))

    def root_block(self, vectors: np.ndarray) -> np.ndarray:
        """ρ_0 of a vector or of columns, on every rank."""
        size = self.subsystem.space.size
        return self.team.sum(vectors[:size] if 0 in self.rows else np.zeros((size, *vectors.shape[1:])))

    def from_root(self, block: np.ndarray) -> np.ndarray:
        """This rank's part of the vector, or the columns, that are `block` in ρ_0 and zero elsewhere."""
        vectors = np.zeros((len(self.rows), *block.shape[1:]))
        vectors[self.root] = block[self.root]
        return vectors

    def start(self, block: np.ndarray) -> np.ndarray:
        """y(0), with the subsystem in `block` and the baths in their own equilibrium."""
        return self.from_root(block) if self.undisplaced is None else np.kron(self.undisplaced, block)

    def project(self, vectors: np.ndarray) -> None:
        """Remove what is conserved. L is regular on the rest."""
        conserved, root = self.subsystem.undamped[1][self.root], vectors[self.root]
        root -= conserved @ (conserved.T @ root)

    def gathered(self) -> "Generator":
        """All of a small set's rows, on every rank."""
        size, labels = self.subsystem.space.size, self.team.gather(self.labels())
        firsts = np.cumsum([0, *((part.max(initial=-1) // size + 1) * size for part in labels)])
        joined = np.concatenate([part + first for part, first in zip(labels, firsts, strict=False)])
        rows = scipy.sparse.vstack(self.team.gather(self.operator.assemble()), "csr")
        channels, weights = map(np.concatenate, zip(*self.team.gather(self.forces()), strict=True))
        operator = SparseOperator.from_rows(rows, range(len(joined)), Team(), 1)
        return Generator(operator, self.subsystem, lambda: joined, lambda: (channels, weights))

    @cached_property
    def _forward(self) -> TensorOperator | SparseOperator:
        operator = self.operator
        if isinstance(operator, SparseOperator) or self.keeps_factors:
            return operator
        return SparseOperator.from_rows(operator.assemble(), operator.rows, operator.team, operator.threads)

    @cached_property
    def _backward(self) -> TensorOperator | SparseOperator:
        return self._forward.transposed()

    def in_lanes(self, lanes: int, transposed: bool) -> Operator:
        """L or Lᵀ on flat [row, lane] arrays. Kronecker factors take one lane only."""
        operator = self._backward if transposed else self._forward
        return operator.in_lanes(lanes) if isinstance(operator, SparseOperator) else operator

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray, KeyTable]:
        labels = self.labels()
        table = KeyTable(len(labels))
        table.add(labels.astype(np.uint64) * _SCATTER)
        return labels, labels % self.subsystem.space.size, table

    def on_each(self, factor: Any) -> Any:
        """The CSR array that applies a small factor to every auxiliary matrix of this rank."""
        labels, coordinates, table = self._index
        rows, entries = entries_of(factor.indptr, coordinates)
        columns = table.find((labels[rows] - coordinates[rows] + factor.indices[entries]).astype(np.uint64) * _SCATTER)
        kept = columns >= 0
        return scipy.sparse.csr_array((factor.data[entries[kept]], (rows[kept], columns[kept])), (len(labels),) * 2)


def entries_of(starts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All entries in the given rows of a CSR pattern, as (position in `rows`, entry)."""
    lengths = np.diff(starts)[rows]
    which = np.repeat(np.arange(len(rows)), lengths)
    return which, np.arange(len(which)) + (starts[rows] - np.cumsum(lengths) + lengths)[which]

"""L as a sparse matrix that multiplies many vectors in one pass."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...engines import _kernels
from ...parallel import Team

THREADED_PRODUCTS = 60_000  # entries × lanes; below this, starting threads costs more than it saves


@dataclass(frozen=True, eq=False)
class SparseOperator:
    """This rank's rows. It acts on flat [row, lane] arrays of `block` lanes.

    A column below `len(owned)` is local; the others index `ghosts`, which are rows of other ranks.
    """

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    owned: range
    count: int  # rows, on all ranks together
    ghosts: np.ndarray
    team: Team
    threads: int
    block: int = 1
    assembled: bool = False

    @classmethod
    def from_rows(cls, rows: Any, owned: range, team: Team, threads: int) -> "SparseOperator":
        """From a CSR array with global columns, which it takes over."""
        columns, ghosts = rows.indices, np.empty(0, np.int64)
        if team.size > 1:
            foreign = (columns < owned.start) | (columns >= owned.stop)
            ghosts, positions = np.unique(columns[foreign], return_inverse=True)
            columns -= owned.start
            columns[foreign] = len(owned) + positions
        starts, columns = rows.indptr.astype(np.int64), columns.astype(np.int32, copy=False)
        return cls(starts, columns, rows.data, owned, rows.shape[1], ghosts, team, threads)

    @property
    def size(self) -> int:
        return self.count * self.block

    @property
    def rows(self) -> range:
        return range(self.owned.start * self.block, self.owned.stop * self.block)

    def in_lanes(self, lanes: int) -> "SparseOperator":
        return replace(self, block=lanes, assembled=False)

    @cached_property
    def _bounds(self) -> np.ndarray:
        """Each thread's rows, with equal numbers of entries."""
        threads = self.threads if len(self.values) * self.block >= THREADED_PRODUCTS else 1
        inner = np.searchsorted(self.starts, len(self.values) * np.arange(1, threads) // threads)
        return np.r_[0, inner, len(self.owned)].astype(np.int64)

    def apply(self, local: np.ndarray, ghost: np.ndarray, out: np.ndarray) -> None:
        _kernels.product(self.starts, self.columns, self.values, self._bounds, self.block, local, ghost, out)

    def _local(self) -> Any:
        shape = len(self.owned), len(self.owned) + len(self.ghosts)
        starts = self.starts.astype(np.int32) if len(self.values) < 2**31 else self.starts
        return scipy.sparse.csr_array((self.values, self.columns, starts), shape)

    def plus(self, local: Any) -> "SparseOperator":
        """With a CSR array added that links only this rank's rows."""
        ours = self._local()
        total = ours + scipy.sparse.csr_array((local.data, local.indices, local.indptr), ours.shape)
        starts, columns = total.indptr.astype(np.int64), total.indices.astype(np.int32)
        return replace(self, starts=starts, columns=columns, values=total.data)

    def assemble(self) -> Any:
        numbers = np.r_[np.arange(self.owned.start, self.owned.stop), self.ghosts]
        rows = scipy.sparse.csr_array(
            (self.values.copy(), numbers[self.columns], self.starts.copy()), (len(self.owned), self.count)
        )
        rows.sum_duplicates()
        return rows

    def transposed(self) -> "SparseOperator":
        """Each rank sends the others the columns that they own."""
        flipped, count, team = self._local().T.tocsr(), len(self.owned), self.team
        if team.size == 1:
            return replace(self, starts=flipped.indptr.astype(np.int64), columns=flipped.indices, values=flipped.data)
        firsts = team.gather(self.owned.start)
        edges = np.searchsorted(self.ghosts, [*firsts, self.count])
        parts = [(self.ghosts[a:b], flipped[count + a : count + b]) for a, b in itertools.pairwise(edges)]
        pieces = []
        for rank, (rows, part) in enumerate(team.exchange(parts)):
            lengths = np.zeros(count + 1, part.indptr.dtype)
            lengths[rows - self.owned.start + 1] = np.diff(part.indptr)
            spread = part.data, part.indices, lengths.cumsum(dtype=lengths.dtype)
            pieces.append(
                flipped[:count] if rank == team.rank else scipy.sparse.csr_array(spread, (count, part.shape[1]))
            )
        del flipped, parts
        return replace(
            self.from_rows(scipy.sparse.hstack(pieces, "csr"), self.owned, team, self.threads), block=self.block
        )

    def off_rank_share(self) -> float:
        """The fraction of the matrix's entries whose column another rank owns."""
        off, total = self.team.sum([np.count_nonzero(self.columns >= len(self.owned)), len(self.columns)])
        return float(off / max(total, 1))

    def radius(self) -> float:
        """The scale of the largest eigenvalues: twice the largest entry."""
        return 2 * max(self.team.gather(float(max(self.values.max(initial=0), -self.values.min(initial=0)))))

"""The Liouvillian as a sum of Kronecker products: a sparse hierarchy factor times a small subsystem factor."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import scipy

from ...parallel import Team
from . import _kernels
from .hierarchy import Hierarchy, Links

ASSEMBLY_ENTRIES = 2_000_000  # entries assembled at a time, which bounds the temporary arrays
THREADED_UNKNOWNS = 20_000  # below this, starting threads costs more than it saves


@dataclass(frozen=True, eq=False)
class TensorOperator:
    """(L x)_n = scale (Σ_r weights_r[n] local_r x_n + Σ_links weight × factor[kind] x_source), on one rank."""

    hierarchy: Hierarchy
    links: Links
    block: int
    local: list[tuple[np.ndarray, Any]]
    link_factors: list[Any]
    team: Team
    threads: int
    assembled: bool
    scale: float = 1.0
    wide_vectors: bool = _kernels.WIDE_VECTORS

    @property
    def size(self) -> int:
        return self.hierarchy.size * self.block

    @property
    def rows(self) -> range:
        return range(self.links.owned.start * self.block, self.links.owned.stop * self.block)

    @property
    def ghosts(self) -> np.ndarray:
        return self.links.ghosts

    def transposed(self) -> "TensorOperator":
        """Lᵀ. A link and its reverse have the same weight, so only the small factors change."""
        return replace(
            self,
            local=[(weights, factor.T.tocsr()) for weights, factor in self.local],
            link_factors=[self.link_factors[kind].T.tocsr() for kind in self.hierarchy.reverse_kinds],
        )

    def apply(self, local: np.ndarray, ghost: np.ndarray, out: np.ndarray) -> None:
        self._kernel.apply(local, ghost, out, self._scratch, self.wide_vectors)

    @cached_property
    def _scratch(self) -> np.ndarray:
        threads = self.threads if len(self.rows) >= THREADED_UNKNOWNS else 1
        width = 2 * _kernels.TILE_SIZE * self.block
        memory = np.zeros(threads * width + 8)
        skip = -memory.ctypes.data % 64 // 8  # start on a cache line
        return memory[skip : skip + threads * width].reshape(threads, width)

    @cached_property
    def _kernel(self) -> _kernels.TensorKernel:
        links, count = self.links, len(self.links.owned)
        weights = np.zeros((len(self.local) + 1, count + -count % _kernels.TILE_SIZE))
        for row, values in zip(weights, [np.array(self.scale), *(values for values, _ in self.local)], strict=True):
            row[:count] = values
        arrays = {"scale": weights[0], "local_weights": weights[1:].ravel()}
        arrays |= {f"link_{name}": getattr(links, name) for name in ("starts", "sources", "kinds", "weights")}
        arrays |= _pack_rows([factor for _, factor in self.local]) | _pack_blocks(self.link_factors, self.block)
        return _kernels.TensorKernel(self.block, arrays)

    def assemble(self) -> Any:
        count = len(self.links.owned)
        per_matrix = sum(factor.nnz for _, factor in self.local) + sum(factor.nnz for factor in self.link_factors)
        step = max(1, ASSEMBLY_ENTRIES // max(per_matrix, 1))
        parts = [self._assemble(first, min(first + step, count)) for first in range(0, max(count, 1), step)]
        return parts[0] if len(parts) == 1 else scipy.sparse.vstack(parts, format="csr")

    def _assemble(self, first: int, last: int) -> Any:
        links, numbers = self.links, np.arange(first, last)
        span = slice(links.starts[first], links.starts[last])
        targets = np.repeat(numbers, np.diff(links.starts[first : last + 1]))
        sources = np.r_[np.arange(links.owned.start, links.owned.stop), links.ghosts][links.sources[span]]
        terms = [(numbers, numbers + links.owned.start, weights[first:last], factor) for weights, factor in self.local]
        for kind, factor in enumerate(self.link_factors):
            chosen = links.kinds[span] == kind
            terms.append((targets[chosen], sources[chosen], links.weights[span][chosen], factor))
        index = np.int32 if self.size < 2**31 else np.int64
        rows, columns, values = [], [], []
        for target, source, weights, factor in terms:
            rows.append((((target - first) * self.block)[:, None] + _row_indices(factor)).astype(index).ravel())
            columns.append(((source * self.block)[:, None] + factor.indices).astype(index).ravel())
            values.append(np.outer(weights * self.scale, factor.data).ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return scipy.sparse.csr_array(entries, shape=((last - first) * self.block, self.size))

    def off_rank_share(self) -> float:
        """The fraction of the matrix's entries whose column another rank owns."""
        entries = np.array([factor.nnz for factor in self.link_factors], np.int32)[self.links.kinds]
        foreign = entries[self.links.sources >= len(self.links.owned)].sum()
        within = len(self.links.owned) * reduce(add, (abs(factor) for _, factor in self.local)).nnz
        off, total = self.team.sum([foreign, entries.sum() + within])
        return float(off / max(total, 1))

    def radius(self) -> float:
        """An upper bound on the size of the eigenvalues: the largest absolute row sum, factor by factor."""
        sums = sum(
            (np.abs(weights) * _row_norm(factor) for weights, factor in self.local), np.zeros(len(self.links.owned))
        )
        norms = np.array([_row_norm(factor) for factor in self.link_factors], np.float32)
        reach = norms.max(initial=0) * self.links.weights.max(initial=0)
        return max(self.team.gather(float(sums.max(initial=0) + 2 * reach)))


def _row_indices(factor: Any) -> np.ndarray:
    return np.repeat(np.arange(factor.shape[0]), np.diff(factor.indptr))


def _row_norm(factor: Any) -> float:
    return np.bincount(_row_indices(factor), np.abs(factor.data)).max(initial=0)


def _offsets(lengths: Any) -> np.ndarray:
    return np.r_[0, np.cumsum(lengths)].astype(np.int32)


def _joined(parts: list[np.ndarray], kind: type) -> np.ndarray:
    return np.concatenate([np.empty(0), *(part.ravel() for part in parts)]).astype(kind)


def _pack_rows(factors: list[Any]) -> dict[str, np.ndarray]:
    """The non-empty rows of each factor."""
    lengths = [np.diff(factor.indptr) for factor in factors]
    return {
        "factor_runs": _offsets([np.count_nonzero(length) for length in lengths]),
        "run_rows": _joined([np.flatnonzero(length) for length in lengths], np.int32),
        "run_entries": _offsets(_joined([length[length > 0] for length in lengths], np.int32)),
        "entry_columns": _joined([factor.indices for factor in factors], np.int32),
        "entry_values": _joined([factor.data for factor in factors], float),
    }


def _pack_blocks(factors: list[Any], size: int) -> dict[str, np.ndarray]:
    """Each factor as 2×2 blocks, and the single entries that are alone in theirs."""
    kinds = np.repeat(np.arange(len(factors)), [factor.nnz for factor in factors])
    rows = _joined([_row_indices(factor) for factor in factors], np.int64)
    columns, data = _joined([f.indices for f in factors], np.int64), _joined([f.data for f in factors], float)
    keys = (kinds * size + rows // 2) * size + columns // 2
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    paired = (counts[inverse] > 1) & (np.maximum(rows, columns) < size - size % 2)
    places, inverse = np.unique(keys[paired], return_inverse=True)
    values = np.zeros((len(places), 4))
    values[inverse, (2 * ((rows + columns) % 2) + rows % 2)[paired]] = data[paired]
    return {
        "kind_blocks": _offsets(np.bincount(places // size**2, minlength=len(factors))),
        "block_places": _joined([2 * np.column_stack(np.divmod(places % size**2, size))], np.int32),
        "block_values": values.ravel(),
        "kind_singles": _offsets(np.bincount(kinds[~paired], minlength=len(factors))),
        "single_places": _joined([np.column_stack([rows, columns])[~paired]], np.int32),
        "single_values": data[~paired],
    }

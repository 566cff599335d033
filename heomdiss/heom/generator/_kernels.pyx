"""Compiled loops of the hierarchy: its indexing, and the product with its Kronecker factors."""

from cython.parallel cimport prange, threadid
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint16_t


cdef extern from "tensor_kernel.h" nogil:
    enum: TILE
    ctypedef struct Factors:
        int64_t count, block, local_factors
        const double *scale
        const double *local_weights
        const int32_t *factor_runs
        const int32_t *run_rows
        const int32_t *run_entries
        const int32_t *entry_columns
        const double *entry_values
        const int64_t *link_starts
        const int32_t *link_sources
        const int32_t *link_kinds
        const double *link_weights
        const int32_t *kind_blocks
        const int32_t *block_places
        const double *block_values
        const int32_t *kind_singles
        const int32_t *single_places
        const double *single_values
    void tile_portable(const Factors *, int64_t, const double *, const double *, double *, double *)
    void tile_wide(const Factors *, int64_t, const double *, const double *, double *, double *)
    int has_wide_vectors()

TILE_SIZE = TILE
WIDE_VECTORS = bool(has_wide_vectors())


cdef const double *reals(const double[::1] values) except? NULL:
    return &values[0] if values.shape[0] else NULL


cdef const int32_t *integers(const int32_t[::1] values) except? NULL:
    return &values[0] if values.shape[0] else NULL


cdef class TensorKernel:
    """Holds the arrays named in `Factors`, and applies them."""

    cdef Factors factors
    cdef dict arrays

    def __init__(self, int64_t block, dict arrays):
        cdef const int64_t[::1] link_starts = arrays["link_starts"]
        self.arrays = dict(arrays)  # keeps the memory alive
        self.factors.block = block
        self.factors.count = link_starts.shape[0] - 1
        self.factors.local_factors = len(arrays["factor_runs"]) - 1
        self.factors.link_starts = &link_starts[0]
        self.factors.scale = reals(arrays["scale"])
        self.factors.local_weights = reals(arrays["local_weights"])
        self.factors.factor_runs = integers(arrays["factor_runs"])
        self.factors.run_rows = integers(arrays["run_rows"])
        self.factors.run_entries = integers(arrays["run_entries"])
        self.factors.entry_columns = integers(arrays["entry_columns"])
        self.factors.entry_values = reals(arrays["entry_values"])
        self.factors.link_sources = integers(arrays["link_sources"])
        self.factors.link_kinds = integers(arrays["link_kinds"])
        self.factors.link_weights = reals(arrays["link_weights"])
        self.factors.kind_blocks = integers(arrays["kind_blocks"])
        self.factors.block_places = integers(arrays["block_places"])
        self.factors.block_values = reals(arrays["block_values"])
        self.factors.kind_singles = integers(arrays["kind_singles"])
        self.factors.single_places = integers(arrays["single_places"])
        self.factors.single_values = reals(arrays["single_values"])

    def apply(self, const double[::1] x, const double[::1] ghost, double[::1] out, double[:, ::1] scratch, bint wide):
        """One thread runs for each row of `scratch`."""
        cdef int64_t tile, tiles = (self.factors.count + TILE - 1) // TILE
        cdef int threads = scratch.shape[0]
        cdef const double *ghosts = reals(ghost)
        cdef const Factors *factors = &self.factors
        if not x.shape[0] == out.shape[0] == factors.count * factors.block:
            raise ValueError(f"the vectors must have {factors.count * factors.block} elements")
        for tile in prange(tiles, nogil=True, num_threads=threads, schedule="static"):
            if wide:
                tile_wide(factors, tile, &x[0], ghosts, &out[0], &scratch[threadid(), 0])
            else:
                tile_portable(factors, tile, &x[0], ghosts, &out[0], &scratch[threadid(), 0])


# Multi-indices n with Σ n_k costs[k] ≤ budget are numbered in lexicographic order. counts[k, b] is how many there are
# over the terms from k on with budget b, so a number is a sum of table entries: exact, and with no search.

def occupations(const int64_t[:, ::1] counts, const int64_t[::1] costs, int64_t first, uint16_t[:, ::1] out):
    """Fill `out` with the multi-indices numbered from `first`."""
    cdef int64_t row, k, left, budget, quanta
    with nogil:
        for row in range(out.shape[0]):
            left, budget = first + row, counts.shape[1] - 1
            for k in range(costs.shape[0]):
                quanta = 0
                while left >= counts[k + 1, budget]:
                    left -= counts[k + 1, budget]
                    budget -= costs[k]
                    quanta += 1
                out[row, k] = quanta


cdef inline int64_t number(
    const int64_t[:, ::1] counts, const int64_t[::1] costs, const uint16_t *n, int64_t lowered, int64_t raised
) noexcept nogil:
    """The number of n − e_lowered + e_raised; −1 stands for no change."""
    cdef int64_t k, spent, total = 0, budget = counts.shape[1] - 1
    for k in range(costs.shape[0]):
        spent = (n[k] - (k == lowered) + (k == raised)) * costs[k]
        total += counts[k, budget] - counts[k, budget - spent]
        budget -= spent
    return total


def links(
    const int64_t[:, ::1] counts,
    const int64_t[::1] costs,
    const int64_t[:, ::1] moves,
    const uint16_t[:, ::1] occupied,
    const int64_t[::1] spare,
    int32_t[::1] sources,
    int32_t[::1] kinds,
    double[::1] weights,
):
    """Fill in, row by row, each move (lowered, raised) that stays inside the hierarchy. `spare` is the unused budget."""
    cdef int64_t row, kind, lowered, raised, link = 0
    cdef double square
    with nogil:
        for row in range(occupied.shape[0]):
            for kind in range(moves.shape[0]):
                lowered, raised = moves[kind, 0], moves[kind, 1]
                square = occupied[row, lowered] if lowered >= 0 else spare[row] >= costs[raised]
                if square == 0:
                    continue
                if raised >= 0:
                    square *= occupied[row, raised] + 1
                sources[link] = number(counts, costs, &occupied[row, 0], lowered, raised)
                kinds[link] = kind
                weights[link] = sqrt(square)
                link += 1

"""Threaded loops over long vectors and over blocks of them. lanes.h has the arithmetic."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t


cdef extern from "lanes.h" nogil:
    ctypedef struct Sparse:
        int64_t rows
        const int64_t *starts
        const int32_t *columns
        const double *values
    ctypedef struct Loops:
        void (*product)(const Sparse *, int64_t, int64_t, int64_t, const double *, const double *, double *) noexcept nogil
        void (*gram)(int64_t, const double *, int64_t, const double *, int64_t, double *) noexcept nogil
        void (*update)(int64_t, const double *, int64_t, const double *, int64_t, double *) noexcept nogil
        void (*dots)(int64_t, const double *, int64_t, int64_t, const double *, double *) noexcept nogil
        double (*combine)(int64_t, const double *, int64_t, int64_t, const double *, double, double *) noexcept nogil
    int widest_vector()
    const Loops *loops_for(int)

cdef enum:
    PIECE = 1024  # numbers of a vector that a thread takes at a time; they stay in the first cache
    ROWS = 64  # of a block, likewise

WIDEST, PIECE_ROWS = widest_vector(), ROWS


def product(
    const int64_t[::1] starts,
    const int32_t[::1] columns,
    const double[::1] values,
    const int64_t[::1] bounds,
    int64_t lanes,
    const double[::1] x,
    const double[::1] ghost,
    double[::1] out,
    int width=WIDEST,
):
    """out = matrix × x, for 1, 8, 16, 24 or 32 lanes. Thread k takes the rows from bounds[k] to bounds[k + 1]."""
    cdef Sparse matrix
    cdef const Loops *loops = loops_for(width)
    cdef const double *ghosts = &ghost[0] if ghost.shape[0] else NULL
    cdef int part, threads = bounds.shape[0] - 1
    matrix.rows = starts.shape[0] - 1
    if lanes not in (1, 8, 16, 24, 32) or not x.shape[0] == out.shape[0] == matrix.rows * lanes:
        raise ValueError(f"the vectors must have {matrix.rows} rows of 1, 8, 16, 24 or 32 lanes")
    if matrix.rows == 0:
        return
    matrix.starts = &starts[0]
    matrix.columns, matrix.values = &columns[0] if columns.shape[0] else NULL, &values[0] if values.shape[0] else NULL
    for part in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        loops.product(&matrix, bounds[part], bounds[part + 1], lanes, &x[0], ghosts, &out[0])


def gram(const double[:, ::1] left, const double[:, ::1] right, double[:, :, ::1] sums, int width=WIDEST):
    """Adds leftᵀ right to `sums`, of which each thread has one."""
    cdef const Loops *loops = loops_for(width)
    cdef int64_t first, rows = left.shape[0], a = left.shape[1], b = right.shape[1]
    if a % 8 or b % 8 or right.shape[0] != rows or sums.shape[1] != a or sums.shape[2] != b:
        raise ValueError("the blocks do not fit each other")
    for first in prange(0, rows, <int64_t>ROWS, nogil=True, num_threads=sums.shape[0], schedule="static"):
        loops.gram(min(<int64_t>ROWS, rows - first), &left[first, 0], a, &right[first, 0], b, &sums[threadid(), 0, 0])


def gathered_gram(
    const double[:, :, ::1] blocks,
    const int64_t[::1] rows,
    int64_t lane,
    const double[:, ::1] right,
    double[:, :, ::1] sums,
    double[:, :, ::1] scratch,
    int width=WIDEST,
):
    """Adds blocks[:, rows, lane] × right to `sums`. Each thread has one of those, and a zeroed [PIECE_ROWS, lanes] scratch."""
    cdef const Loops *loops = loops_for(width)
    cdef int64_t first, count, row, block, a = sums.shape[1], b = right.shape[1]
    if a % 8 or b % 8 or blocks.shape[0] > a or right.shape[0] != rows.shape[0] or scratch.shape[2] != a:
        raise ValueError("the blocks do not fit each other")
    for first in prange(0, rows.shape[0], <int64_t>ROWS, nogil=True, num_threads=sums.shape[0], schedule="static"):
        count = min(<int64_t>ROWS, rows.shape[0] - first)
        for block in range(blocks.shape[0]):
            for row in range(count):
                scratch[threadid(), row, block] = blocks[block, rows[first + row], lane]
        loops.gram(count, &scratch[threadid(), 0, 0], a, &right[first, 0], b, &sums[threadid(), 0, 0])


def update(const double[:, ::1] block, const double[:, ::1] mix, double[:, ::1] out, int threads, int width=WIDEST):
    """out += block × mix."""
    cdef const Loops *loops = loops_for(width)
    cdef int64_t first, rows = block.shape[0], a = block.shape[1], b = out.shape[1]
    if b % 8 or out.shape[0] != rows or mix.shape[0] != a or mix.shape[1] != b:
        raise ValueError("the blocks do not fit each other")
    for first in prange(0, rows, <int64_t>ROWS, nogil=True, num_threads=threads, schedule="static"):
        loops.update(min(<int64_t>ROWS, rows - first), &block[first, 0], a, &mix[0, 0], b, &out[first, 0])


def dots(const double[:, ::1] vectors, const double[::1] x, double[:, ::1] sums, int width=WIDEST):
    """Adds vectors × x to the start of `sums`, of which each thread has a row."""
    cdef const Loops *loops = loops_for(width)
    cdef int64_t first, length = x.shape[0], count = vectors.shape[0]
    if vectors.shape[1] != length or sums.shape[1] < count:
        raise ValueError("the vectors do not fit each other")
    for first in prange(0, length, <int64_t>PIECE, nogil=True, num_threads=sums.shape[0], schedule="static"):
        loops.dots(min(<int64_t>PIECE, length - first), &vectors[0, first], count, length, &x[first], &sums[threadid(), 0])


def combine(const double[::1] mix, const double[:, ::1] vectors, double keep, double[::1] x, int threads, int width=WIDEST):
    """x = keep × x + mix × vectors; returns x · x."""
    cdef const Loops *loops = loops_for(width)
    cdef int64_t first, length = x.shape[0], count = vectors.shape[0]
    cdef double total = 0
    if vectors.shape[1] != length or mix.shape[0] != count:
        raise ValueError("the vectors do not fit each other")
    for first in prange(0, length, <int64_t>PIECE, nogil=True, num_threads=threads, schedule="static"):
        total += loops.combine(min(<int64_t>PIECE, length - first), &vectors[0, first], count, length, &mix[0], keep, &x[first])
    return total

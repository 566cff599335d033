"""Compiled loops of MQME-D: tables of the line shape, sums over TSS samples, and the rate equation's steady state."""

from cython.parallel cimport prange
from libc.math cimport exp, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

include "stencil.pxi"

STENCIL = POINTS


cdef inline double value_at(const double[::1] table, double position) noexcept nogil:
    cdef double[POINTS] weights
    cdef double total = 0
    cdef int64_t first, i
    if not BEFORE <= position < table.shape[0] - POINTS + BEFORE:
        return 0
    first = stencil(position, weights)
    for i in range(POINTS):
        total += weights[i] * table[first + i]
    return total


def interpolate(const double[::1] table, double origin, double step, const double[::1] x, double[::1] out, int threads):
    """Add table(x) to `out`. Entry i of the table is at (i − origin) step, and it is zero beyond its ends."""
    cdef int64_t i
    for i in prange(x.shape[0], nogil=True, num_threads=threads, schedule="static"):
        out[i] += value_at(table, x[i] / step + origin)


def deposit(const double[::1] positions, const double[::1] amounts, double[::1] grid):
    """Spread `amounts` on a periodic grid: the transpose of interpolation, so it keeps eight moments."""
    cdef double[POINTS] weights
    cdef int64_t j, i, first, size = grid.shape[0]
    with nogil:
        for j in range(positions.shape[0]):
            first = (stencil(positions[j], weights) % size + size) % size
            for i in range(POINTS):
                grid[first + i if first + i < size else first + i - size] += weights[i] * amounts[j]


cdef inline void add_transfer(
    double position, double forward, double backward, const double *source, const double *target,
    int64_t columns, double *histogram,
) noexcept nogil:
    cdef double[POINTS] weights
    cdef double *row = histogram + stencil(position, weights) * columns
    cdef int64_t i, column
    for i in range(POINTS):
        for column in range(columns):
            row[i * columns + column] += weights[i] * (forward * source[column] - backward * target[column])


def histogram_transfers(
    const int64_t[:, ::1] pairs,
    const double[::1] strengths,
    const double[:, ::1] energies,
    const double[:, :, ::1] residence,
    double beta,
    double origin,
    double step,
    double[:, :, ::1] out,
    const int64_t[::1] bounds,
    int threads,
):
    """Histogram, by gap, of strength × the time spent in the starting state, for each pair and sample.

    `residence` is [state, sample, column] and `out` is [batch, bin, column]; batch b holds the samples from bounds[b]
    to bounds[b + 1], and is summed by one thread, so the result does not depend on their number. With `beta` > 0,
    detailed balance folds each uphill transfer into its downhill one; otherwise both directions are entered.
    """
    cdef int64_t batch, pair, sample, high, low, columns = residence.shape[2]
    cdef double gap
    for batch in prange(out.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        for pair in range(pairs.shape[0]):
            for sample in range(bounds[batch], bounds[batch + 1]):
                gap = energies[pairs[pair, 1], sample] - energies[pairs[pair, 0], sample]
                if gap == 0 and beta > 0:  # the two directions cancel
                    continue
                high = pairs[pair, 1 if gap > 0 else 0]
                low = pairs[pair, 0 if gap > 0 else 1]
                gap = fabs(gap)
                add_transfer(
                    origin - gap / step, strengths[pair], strengths[pair] * exp(-beta * gap) if beta > 0 else 0,
                    &residence[high, sample, 0], &residence[low, sample, 0], columns, &out[batch, 0, 0],
                )
                if beta <= 0:
                    add_transfer(
                        origin + gap / step, strengths[pair], 0,
                        &residence[low, sample, 0], &residence[high, sample, 0], columns, &out[batch, 0, 0],
                    )


cdef void reduce_states(
    int64_t n, double *rates, double *mass, double *steady, double *excess, double *outflow, int64_t *order, int64_t *root
) noexcept nogil:
    cdef int64_t left, best, i, j, k, p
    cdef double total, most, share
    for i in range(n):
        order[i] = i
    # Eliminate the state that empties fastest, rerouting what flows into it, until only closed classes remain.
    left = n
    while left > 0:
        best, most = -1, 0
        for p in range(left):
            total = 0
            for j in range(left):
                total += rates[order[p] * n + order[j]] * (j != p)
            if total > most:
                best, most = p, total
        if best < 0:
            break
        left -= 1
        order[best], order[left] = order[left], order[best]
        k = order[left]
        outflow[k] = most
        for i in range(left):
            share = rates[order[i] * n + k] / most
            mass[order[i]] += mass[k] * rates[k * n + order[i]] / most
            if share != 0:
                for j in range(left):
                    rates[order[i] * n + order[j]] += share * rates[k * n + order[j]]
    # Each class's stationary vector, relative to its last state, then scaled to the mass that reaches it.
    for p in range(n):
        k = order[p]
        steady[k], root[k], excess[k] = p < left, k, 0
        for i in range(p if p >= left else 0):
            share = steady[order[i]] * rates[order[i] * n + k] / outflow[k]
            if share > 0:
                steady[k] += share
                root[k] = root[order[i]]
        excess[root[k]] += steady[k]
    for k in range(n):
        if steady[k] > 0:
            steady[k] *= mass[root[k]] / excess[root[k]]
    # The same elimination solves K X = P(∞) − P(0). `mass` already holds what P(0) contributes to each step.
    for k in range(n):
        excess[k] = steady[k]
    for p in range(n - 1, left - 1, -1):
        for i in range(p):
            excess[order[i]] += excess[order[p]] * rates[order[p] * n + order[i]] / outflow[order[p]]
    for p in range(n):
        k = order[p]
        total = mass[k] - excess[k]
        for i in range(p):
            total += excess[order[i]] * rates[order[i] * n + k]
        excess[k] = total / outflow[k] if p >= left else 0
    # Fix the multiple of each stationary vector: X sums to zero over each class.
    for k in range(n):
        mass[k], outflow[k] = 0, 0
    for k in range(n):
        mass[root[k]] += excess[k]
        outflow[root[k]] += steady[k]
    for k in range(n):
        if steady[k] > 0:
            excess[k] -= steady[k] * mass[root[k]] / outflow[root[k]]


def steady_states(
    double[:, :, ::1] rates, const double[:, ::1] initial, double[:, ::1] steady, double[:, ::1] excess, int threads
):
    """P(∞) and X = ∫ (P − P(∞)) dt for each sample of `rates[sample, from, to]`, which is overwritten.

    This is the state reduction of Grassmann, Taksar and Heyman. It finds P(∞) without subtraction, so rates that
    differ by many orders of magnitude lose no digits.
    """
    cdef int64_t sample, i, n = rates.shape[1], failed = 0
    cdef double *reals
    cdef int64_t *indices
    for sample in prange(rates.shape[0], nogil=True, num_threads=threads, schedule="static"):
        reals = <double *>malloc(2 * n * sizeof(double))
        indices = <int64_t *>malloc(2 * n * sizeof(int64_t))
        if reals == NULL or indices == NULL:
            failed += 1
        else:
            for i in range(n):
                reals[i] = initial[sample, i]
            reduce_states(
                n, &rates[sample, 0, 0], reals, &steady[sample, 0], &excess[sample, 0], reals + n, indices, indices + n
            )
        free(reals)
        free(indices)
    if failed:
        raise MemoryError

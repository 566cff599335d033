"""Compiled loops of MRT-D: the integrands of each transition, and their transforms at the user's frequencies."""

from cython.parallel cimport prange
from libc.math cimport cos, exp, sin
from libc.stdint cimport int64_t

include "stencil.pxi"

ctypedef double complex number


def integrands(
    const number[:, :, ::1] tables,
    const number[:, :, ::1] weights,
    const number[:, ::1] shifts,
    const double[::1] gaps,
    double step,
    number[:, :, ::1] out,
    int threads,
):
    """out[transition, :, time] gets G N, G Z, G Z̄ and G, where Z̄ is Z with v* for v.

    `tables[kind, :, time]` holds f₀, f₁ and f₂ of each kind of bath; `weights[transition, kind]` its d², d v and |v|².
    `shifts[transition]` is the constant in Z and that in Z̄.
    """
    cdef int64_t pair, kind, t, count = out.shape[2]
    cdef double square, hopping, size, phase
    cdef number mixed, g
    for pair in prange(out.shape[0], nogil=True, num_threads=threads, schedule="static"):
        for t in range(count):
            out[pair, 0, t] = 0
            out[pair, 1, t] = shifts[pair, 0]
            out[pair, 2, t] = shifts[pair, 1]
            out[pair, 3, t] = 0
        for kind in range(tables.shape[0]):
            square = weights[pair, kind, 0].real
            mixed = weights[pair, kind, 1]
            hopping = weights[pair, kind, 2].real
            for t in range(count):
                out[pair, 0, t] = out[pair, 0, t] + hopping * tables[kind, 2, t]
                out[pair, 1, t] = out[pair, 1, t] + mixed * tables[kind, 1, t]
                out[pair, 2, t] = out[pair, 2, t] + mixed.conjugate() * tables[kind, 1, t]
                out[pair, 3, t] = out[pair, 3, t] + square * tables[kind, 0, t]
        for t in range(count):
            size = exp(-out[pair, 3, t].real)
            phase = out[pair, 3, t].imag + gaps[pair] * step * t
            g = size * cos(phase) - 1j * (size * sin(phase))
            out[pair, 0, t] = g * (out[pair, 0, t] - out[pair, 1, t] * out[pair, 2, t])
            out[pair, 1, t] = g * out[pair, 1, t]
            out[pair, 2, t] = g * out[pair, 2, t]
            out[pair, 3, t] = g


def sample_transforms(
    const double[:, :, ::1] tables, double step, const double[::1] omega, double[:, :, :, ::1] out, int threads
):
    """out[transition, function, :, frequency] gets a periodic table's values at ω and at −ω, or 0 beyond its range."""
    cdef int64_t pair
    for pair in prange(tables.shape[0], nogil=True, num_threads=threads, schedule="static"):
        sample_one(tables, pair, step, omega, out)


cdef void sample_one(
    const double[:, :, ::1] tables, int64_t pair, double step, const double[::1] omega, double[:, :, :, ::1] out
) noexcept nogil:
    cdef double[POINTS] weights
    cdef double ahead, behind
    cdef int64_t w, function, i, first, index, size = tables.shape[2]
    for w in range(omega.shape[0]):
        if omega[w] / step > size // 2 - POINTS:
            out[pair, :, :, w] = 0
            continue
        first = stencil(omega[w] / step, weights)
        for function in range(tables.shape[1]):
            ahead = behind = 0
            for i in range(POINTS):
                index = first + i
                ahead += weights[i] * tables[pair, function, index + size if index < 0 else index]
                behind += weights[i] * tables[pair, function, size - index if index > 0 else -index]
            out[pair, function, 0, w] = ahead
            out[pair, function, 1, w] = behind

"""Compiled loops of MQME-D with memory: the rates that a mode's displacement sees, and the sums over its modes."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t

include "stencil.pxi"

ctypedef double complex number


cdef inline number transform_at(const double[:, ::1] table, double position, double weight) noexcept nogil:
    """Beyond the table, which is centred on the line's mean, only the pole's imaginary tail is left."""
    cdef double[POINTS] weights
    cdef double real = 0, imaginary = 0
    cdef int64_t first, i
    if not BEFORE <= position < table.shape[0] - POINTS + BEFORE:
        return -1j * weight / (position - table.shape[0] // 2)
    first = stencil(position, weights)
    for i in range(POINTS):
        real += weights[i] * table[first + i, 0]
        imaginary += weights[i] * table[first + i, 1]
    return real + 1j * imaginary


def fill_transfers(
    const double[:, ::1] table,
    double origin,
    double step,
    double weight,
    const int64_t[:, ::1] pairs,
    const double[::1] squares,
    const double[::1] energies,
    const double[::1] omega,
    number[:, :, :, ::1] out,
    int threads,
):
    """With Φ = `squares` × table at the gap plus x, out[:, frequency, to, from] gets Φ(ω) and Φ(−ω)*."""
    cdef int64_t w, pair, side, source, target
    cdef double position
    for w in prange(omega.shape[0], nogil=True, num_threads=threads, schedule="static"):
        for pair in range(pairs.shape[0]):
            for side in range(2):
                source = pairs[pair, side]
                target = pairs[pair, 1 - side]
                position = origin + (energies[target] - energies[source]) / step
                out[0, w, target, source] = squares[pair] * transform_at(table, position + omega[w] / step, weight / step)
                out[1, w, target, source] = squares[pair] * transform_at(
                    table, position - omega[w] / step, weight / step
                ).conjugate()


def split_amplitudes(
    const number[:, :, :, ::1] sources,
    const number[:, :, :, ::1] readers,
    const number[:, ::1] own,
    const number[::1] driving,
    number[:, :, :, ::1] out,
    int threads,
):
    """Add reader × source/(λ_k − g_i) to the amplitude of λ_k, and take it from that of g_i.

    `sources` is [frequency, i, bath, k], `readers` [frequency, bath, reader, i], `own` holds g and `driving` λ.
    `out` is [frequency, bath, reader, k and then i].
    """
    cdef int64_t w, i, k, bath, reader, count = driving.shape[0]
    cdef number gap, inverse, term
    for w in prange(sources.shape[0], nogil=True, num_threads=threads, schedule="static"):
        for i in range(own.shape[1]):
            for k in range(count):
                gap = driving[k] - own[w, i]
                inverse = gap.conjugate() * (1 / (gap.real * gap.real + gap.imag * gap.imag + 1e-300))
                for bath in range(sources.shape[2]):
                    for reader in range(readers.shape[2]):
                        term = readers[w, bath, reader, i] * sources[w, i, bath, k] * inverse
                        out[w, bath, reader, k] = out[w, bath, reader, k] + term
                        out[w, bath, reader, count + i] = out[w, bath, reader, count + i] - term

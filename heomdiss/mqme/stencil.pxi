# Lagrange interpolation on a uniform grid.

from libc.math cimport floor

cdef enum:
    POINTS = 8  # of the Lagrange interpolation
    BEFORE = 3  # points before the one at or below the position

cdef double[POINTS] DENOMINATORS = [-1 / 5040., 1 / 720., -1 / 240., 1 / 144., -1 / 144., 1 / 240., -1 / 720., 1 / 5040.]


cdef inline int64_t stencil(double position, double *weights) noexcept nogil:
    """Fill in the Lagrange weights at `position`, in grid steps, and return the index of the first point."""
    cdef double cell = floor(position), offset = position - cell + BEFORE, product = 1
    cdef int i
    for i in range(POINTS):
        weights[i] = product * DENOMINATORS[i]
        product *= offset - i
    product = 1
    for i in range(POINTS - 1, -1, -1):
        weights[i] *= product
        product *= offset - i
    return <int64_t>cell - BEFORE

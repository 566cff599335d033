"""A signal held at Gauss nodes on consecutive panels, and its Fourier integral at any frequency, by Filon's method."""

import numpy as np
from numpy.polynomial import legendre

ORDER = 14  # a step of the exponential is a polynomial of degree 12 in L, so this many nodes resolve it
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_DEGREES = np.arange(ORDER)
_TO_LEGENDRE = (_DEGREES[:, None] + 0.5) * legendre.legvander(_NODES, ORDER - 1).T * _WEIGHTS
_FINE_NODES, _FINE_WEIGHTS = (half[16:] for half in legendre.leggauss(32))


def nodes(edges: np.ndarray) -> np.ndarray:
    """[panel, node]."""
    return edges[:-1, None] + np.diff(edges)[:, None] * (1 + _NODES) / 2


def interpolation(begin: float, end: float, times: np.ndarray, slopes: bool = False) -> np.ndarray:
    """[time, node]: from the values on one panel to those, or their slopes, at `times`."""
    series = legendre.legder(_TO_LEGENDRE) * 2 / (end - begin) if slopes else _TO_LEGENDRE
    return legendre.legvander(2 * (times - begin) / (end - begin) - 1, len(series) - 1) @ series


def _bessel(x: np.ndarray) -> np.ndarray:
    """The spherical Bessel functions j_k(x), as [x, k]. The upward recurrence is stable only for x > k."""
    out, large = np.empty((len(x), ORDER)), x > ORDER
    phases, shapes = (
        np.outer(x[~large], _FINE_NODES),
        legendre.legvander(_FINE_NODES, ORDER - 1) * _FINE_WEIGHTS[:, None],
    )
    shapes *= (-1.0) ** (_DEGREES // 2)
    out[~large, ::2], out[~large, 1::2] = np.cos(phases) @ shapes[:, ::2], np.sin(phases) @ shapes[:, 1::2]
    far = x[large]
    rows = [np.sin(far) / far, (np.sin(far) / far - np.cos(far)) / far]
    for degree in range(1, ORDER - 1):
        rows.append((2 * degree + 1) / far * rows[-1] - rows[-2])
    out[large] = np.array(rows).T
    return out


def fourier_weights(edges: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """[frequency, panel and node]: Σ weights × f(nodes) = ∫ f(u) exp(iωu) du, however large ω is."""
    widths, shape = np.diff(edges), (len(omega), len(edges) - 1, ORDER)
    weights = (_bessel(np.outer(omega, widths / 2).ravel()) @ (1j ** _DEGREES[:, None] * _TO_LEGENDRE)).reshape(shape)
    weights *= (widths * np.exp(1j * np.outer(omega, edges[:-1] + widths / 2)))[..., None]
    return weights.reshape(len(omega), shape[1] * ORDER)

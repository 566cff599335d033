"""Composite Gauss-Legendre rules on the frequency axis."""

from collections.abc import Callable

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
MAX_PANELS = 200_000


def gauss_rule(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, eight between each two edges."""
    nodes, weights = _rule(edges[:-1], edges[1:])
    return nodes.ravel(), weights.ravel()


def _rule(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (1 + _NODES), half * _WEIGHTS


def refine_edges(function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, tolerance: float) -> np.ndarray:
    """Bisect panels until each one's rule is good to `tolerance` times ∫|function|."""

    def integrals(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        nodes, weights = _rule(left, right)
        return (function(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=1)

    left, right = edges[:-1], edges[1:]
    whole = integrals(left, right)
    allowed = tolerance * np.abs(whole).sum()
    found = [edges]
    for _ in range(40):
        middle = (left + right) / 2
        lower, upper = integrals(left, middle), integrals(middle, right)
        rough = np.abs(lower + upper - whole) > allowed
        if not rough.any() or rough.sum() > MAX_PANELS:
            break
        found.append(middle[rough])
        left, right = np.r_[left[rough], middle[rough]], np.r_[middle[rough], right[rough]]
        whole = np.r_[lower[rough], upper[rough]]
    return np.unique(np.concatenate(found))


def limit_width(edges: np.ndarray, width: float) -> np.ndarray:
    """Split panels evenly until none is wider than `width`."""
    parts = np.ceil(np.diff(edges) / width).astype(int).clip(1)
    return np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], edges)


def edges_around(centre: float, width: float) -> np.ndarray:
    """Edges that close in on a peak geometrically."""
    width = max(width, 1e-12 * centre)
    offsets = width * 2.0 ** np.arange(-1, max(np.log2(centre / width), 0)) if centre > 0 else np.empty(0)
    edges = centre + np.r_[-offsets, 0, offsets]
    return edges[edges >= 0]


def geometric_edges(low: float, high: float, ratio: float = 2.0) -> np.ndarray:
    """Zero, then edges from `low` to `high` that grow by at most `ratio`."""
    return np.r_[0.0, np.geomspace(low, high, int(np.ceil(np.log(high / low) / np.log(ratio))) + 1)]

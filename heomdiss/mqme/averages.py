"""The mean rates of TSS. A pair's gap is Gaussian, so they are integrals, which rare samples cannot upset."""

import numpy as np

from .lineshape import LineShape
from .network import Network

POINTS_PER_DEVIATION = 6
REACH = 10  # deviations
MAX_POINTS = 2**18


def mean_rates(network: Network, shapes: list[LineShape], sampled: np.ndarray) -> np.ndarray:
    """[to, from]. Pairs with no disorder to speak of keep their `sampled` rate."""
    rates = sampled.copy()
    for group, shape in zip(network.groups, shapes, strict=True):
        first, second = group.pairs.T
        deviations = np.sqrt(network.variances @ (network.couplings[:, first] - network.couplings[:, second]) ** 2)
        gaps = network.energies[second] - network.energies[first]
        top = (np.abs(gaps) + REACH * deviations).max()
        wide = deviations * MAX_POINTS > 2 * POINTS_PER_DEVIATION * top
        if not wide.any():
            continue
        step = min(deviations[wide].min() / POINTS_PER_DEVIATION, max(shape.tables[0].step, 2 * top / MAX_POINTS))
        half = int(top / step) + 1
        values = shape.on_grid(-half, 2 * half + 1, step)
        for a, b, gap, deviation in zip(first[wide], second[wide], gaps[wide], deviations[wide], strict=True):
            low, high = np.round((gap + REACH * deviation * np.array([-1, 1])) / step).astype(int)
            points = np.arange(low, high + 1)
            weights = np.exp(-(((points * step - gap) / deviation) ** 2) / 2)
            weights *= network.strengths[a, b] / weights.sum()
            rates[b, a], rates[a, b] = weights @ values[half + points], weights @ values[half - points]
    return rates.clip(0)

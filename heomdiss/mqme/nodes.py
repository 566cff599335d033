"""A quadrature over frequency for the memory's correction, which is smooth where J is not."""

import numpy as np
import scipy

from .disorder import Ensemble
from .kinetics import EXCESS, Kinetics
from .lineshape import LineShape
from .network import Network, Source

RATIO = 1.4  # between nodes, below the line width and above the gaps
STEPS_PER_NODE, WIDTH_SHARE, MOST_NODES = 5, 0.3, 300  # in between; steps are those of F's table


class Nodes:
    """`values` resolve the rates and the line shapes. `weights[bath]` integrate their spline times that bath's J/ω.

    `speeds` gives each node's share among the modes that are slower than the line width, and among the others.
    """

    def __init__(self, network: Network, shapes: list[LineShape], ensemble: Ensemble, kinetics: Kinetics) -> None:
        steps = [shape.tables[0].step for shape in shapes] or [network.temperatures.max() / 10]
        reach = 1.3 * np.ptp(ensemble.energies, axis=0).max() + 40 * max(steps)
        widths = [1 / shape(shape.tables[0].positions).max() for shape in shapes] or [1.0]
        spacing = max(min(STEPS_PER_NODE * min(steps), WIDTH_SHARE * min(widths)), reach / MOST_NODES)
        slowest = min(1 / max(np.abs(kinetics.residence[..., EXCESS]).max(), 1e-300), spacing)
        knee, low = spacing / (RATIO - 1), max(slowest / 5, 1e-7 * spacing)
        even = np.arange(knee, reach - spacing / 2, spacing)
        self.values = np.unique(np.r_[_geometric(low, knee)[:-1], even, _geometric(max(reach, knee), 300 * reach)])
        distinct = {source: self._weights(source) for source in set(network.sources)}
        self.weights, self.coarse_weights = np.stack([distinct[source] for source in network.sources], axis=1)
        slow = 1 / (1 + (self.values / np.median(widths)) ** 2)
        self.speeds = np.array([slow, 1 - slow])

    def _weights(self, source: Source) -> np.ndarray:
        """On all nodes, and on every other one."""
        omega, energies = source.measure(self.values)
        out = np.zeros((2, len(self.values)))
        for row, stride in zip(out, (1, 2), strict=True):
            nodes = self.values[::stride]
            cells = (np.searchsorted(nodes, omega) - 1).clip(0, len(nodes) - 2)
            offsets = omega.clip(nodes[0], nodes[-1]) - nodes[cells]
            moments = [np.bincount(cells, energies * offsets**power, len(nodes) - 1) for power in (3, 2, 1, 0)]
            row[::stride] = np.tensordot(moments, scipy.interpolate.CubicSpline(nodes, np.eye(len(nodes))).c, 2)
        return out

    def at_lines(self, source: Source, powers: np.ndarray) -> np.ndarray:
        """The energy of each undamped mode."""
        omega, energies = source.modes.lines()
        if not len(omega):
            return energies
        spline = scipy.interpolate.CubicSpline(self.values, powers)
        return energies * (1 - source.split.slow_share(omega)) * spline(omega.clip(self.values[0], self.values[-1]))


def _geometric(low: float, high: float) -> np.ndarray:
    return np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(RATIO)))

"""The discrete modes of Kim and Franco, Appendix B."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .. import validate
from ..units import takes_quantities
from .analytic import Brownian, Modes
from .density import SpectralDensity


@takes_quantities
@dataclass(frozen=True)
class Discretization:
    """Replace each term of a density by `count` undamped modes up to `max_frequency`.

    A finite set of modes recurs, so the rate integrals stop before it does. `max_time` (in the model's unit of time)
    integrates that far regardless, as the paper does with 5000.
    """

    count: int
    max_frequency: float
    _: KW_ONLY
    max_time: float | None = None

    def __post_init__(self) -> None:
        validate.assign(
            self,
            count=validate.integer("count", self.count, 2, 10**7),
            max_frequency=validate.positive("max_frequency", self.max_frequency),
            max_time=None if self.max_time is None else validate.positive("max_time", self.max_time),
        )

    def modes(self, density: SpectralDensity) -> Modes:
        """The modes that stand for `density`."""
        grids = [self._grid(part) for part in density.summands()] + [density.lines()]
        frequencies, energies = map(np.concatenate, zip(*grids, strict=True))
        return Modes(frequencies, energies.clip(0) / frequencies, 0.0)

    def _grid(self, density: SpectralDensity) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(density, Brownian) and density.frequency**2 > 2 * density.damping**2:
            frequencies, spacings = self._around_peak(density)
        else:
            index = np.arange(1, self.count + 1)
            frequencies = self.max_frequency * (index / self.count) ** 2
            spacings = 2 * frequencies / index
        return frequencies, density.per_frequency(frequencies) * spacings

    def _around_peak(self, density: Brownian) -> tuple[np.ndarray, np.ndarray]:
        """Two quadratic grids that meet at the peak. The paper's densities of modes lack this factor of 4."""
        count, top = self.count, self.max_frequency
        if count % 2:
            raise validate.bad("count", count, "the Brownian grid has two halves; give an even number")
        if top <= density.frequency:
            raise validate.bad("max_frequency", top, f"give more than the Brownian frequency, {density.frequency:g}")
        peak = np.sqrt(density.frequency**2 - 2 * density.damping**2)
        position = 2 * np.arange(1 - count // 2, count // 2 + 1) / count
        span = np.where(position < 0, peak, top - peak)
        spacings = np.where(position == 0, 2 * top / count**2, 4 * span * np.abs(position) / count)
        return peak + span * position * np.abs(position), spacings

"""The few numbers that say where the energy went. Figures, reports and notebooks share them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .result import Result

SHOWN_SHARE = 0.99


def spectrum_of(result: Result) -> np.ndarray | None:
    """ℰ(ω,∞), or else ℰ at the last time, as [bath, frequency]."""
    if result.steady_dissipation is not None:
        return result.steady_dissipation
    return None if result.dissipation is None else result.dissipation[..., -1]


@dataclass(frozen=True, eq=False)
class Summary:
    """Frequencies are sorted here, and what a result cannot tell is None."""

    result: Result

    @cached_property
    def _order(self) -> np.ndarray:
        grid = self.result.frequencies
        return np.empty(0, int) if grid is None else np.unique(grid, return_index=True)[1]

    @cached_property
    def omega(self) -> np.ndarray:
        return np.empty(0) if self.result.frequencies is None else self.result.frequencies[self._order]

    @cached_property
    def spectrum(self) -> np.ndarray | None:
        values = spectrum_of(self.result)
        return None if values is None or not len(values) else values[:, self._order]

    @cached_property
    def history(self) -> np.ndarray | None:
        """ℰ(ω,t)."""
        values = self.result.dissipation
        return None if values is None or not len(values) else values[:, self._order]

    @cached_property
    def energies(self) -> np.ndarray | None:
        """By bath."""
        if self.result.bath_energies is not None or self.spectrum is None or len(self.omega) < 2:
            return self.result.bath_energies
        return np.trapezoid(self.spectrum, self.omega)

    @cached_property
    def uptake(self) -> np.ndarray | None:
        """[bath, time], within the frequency grid."""
        return None if self.history is None or len(self.omega) < 2 else np.trapezoid(self.history, self.omega, axis=1)

    def _cumulative(self, values: np.ndarray) -> np.ndarray | None:
        total = scipy.integrate.cumulative_trapezoid(values, self.omega, initial=0)
        return total / total[-1] if total[-1] > 0 else None

    @cached_property
    def shown(self) -> slice:
        """The frequencies worth drawing: a long, empty tail is left out."""
        held = None if self.spectrum is None else self._cumulative(np.abs(self.spectrum).sum(axis=0))
        if held is None:
            return slice(None)
        steps = np.diff(self.omega)
        is_sparse = np.r_[False, steps > 3 * np.quantile(steps, 0.75)] & (held > 0.9)
        is_tail = is_sparse | (self.omega > 1.5 * self.omega[np.searchsorted(held, SHOWN_SHARE)])
        return slice(max(int(is_tail.argmax()), 3)) if is_tail.any() else slice(None)

    @cached_property
    def band(self) -> tuple[float, float, float] | None:
        """The narrowest range of frequencies that took half of what was taken up, and where ℰ is highest."""
        if self.spectrum is None or len(self.omega) < 5:
            return None
        if (held := self._cumulative(total := self.spectrum.sum(axis=0).clip(0))) is None:
            return None
        starts, ends = self.omega[held <= 0.5], np.interp(held[held <= 0.5] + 0.5, held, self.omega)
        best = (ends - starts).argmin()
        return float(starts[best]), float(ends[best]), float(self.omega[total.argmax()])

    def time_to(self, share: float) -> float | None:
        """When the baths first hold this share of what they hold in the end."""
        times = self.result.times
        if self.uptake is None or self.spectrum is None or times is None or self.result.model.has_currents:
            return None
        if not abs(final := np.trapezoid(self.spectrum, self.omega).sum()) > 1e-3 * np.abs(self.uptake).max() > 0:
            return None
        course = self.uptake.sum(axis=0) / final
        if not (first := int((course >= share).argmax())):
            return None
        return float(np.interp(share, course[first - 1 : first + 1], times[first - 1 : first + 1]))

    @cached_property
    def flows(self) -> np.ndarray:
        """[to, from]. Where a result has none, the change in populations is spread over the couplings as a current."""
        result = self.result
        if result.flows is not None:
            return result.flows
        final = np.asarray(result.populations)[-1] if result.steady_populations is None else result.steady_populations
        links = np.abs(result.model.hamiltonian) ** 2 + sum(np.abs(jump) ** 2 for jump in result.model.c_ops)
        links = np.triu(links + links.T, 1)
        links = links + links.T
        potential = np.linalg.lstsq(np.diag(links.sum(axis=0)) - links, final - result.initial.diagonal().real)[0]
        return links * np.subtract.outer(potential, potential)

"""When a bath's Krylov space is large enough."""

import numpy as np

from ...problem import Problem
from ..generator.plan import Physics
from ..generator.space import Space
from .relaxation import Relaxation
from .response import Response

SAMPLED = 24  # frequencies and times at which convergence of ℰ(ω,t) is watched


def sample(values: np.ndarray) -> np.ndarray:
    """A few of `values`, evenly spread, with the first and the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, min(len(values), SAMPLED)).round().astype(int))]


class SpectrumWatcher:
    """How much a bath's outputs differ between two sizes of its Krylov space."""

    def __init__(
        self, problem: Problem, physics: Physics, index: int, relaxation: Relaxation, tolerance: float
    ) -> None:
        self._problem, self._relaxation, self._tolerance = problem, relaxation, tolerance
        self._density, self._temperature = problem.model.baths[index].density, problem.model.thermal_energies[index]
        square = physics.couplings[index] @ physics.couplings[index]
        self._offset = Space(problem.model.size).reader(square) @ (relaxation.final - relaxation.initial)
        self._floor = 1e-5 * physics.spreads[index] ** 2
        # Besides the frequencies asked for, those that matter to the energy balance.
        self._grids = [problem.frequency_grid, physics.bandwidth * np.linspace(0.02, 1.5, 60)]

    def _relative(self, omega: np.ndarray, values: np.ndarray, error: np.ndarray) -> float:
        weight = self._density.per_frequency(omega)
        scale = max(np.abs(weight * values.T).max(), self._floor * np.abs(weight).max())
        return float(np.abs(weight * error.T).max() / (scale or 1))

    def _difference(self, omega: np.ndarray, new: np.ndarray, old: np.ndarray) -> float:
        return self._relative(omega, new, new - old)

    def defect(self, response: Response) -> float:
        """The error that inexact solves leave, which no growth of the space shows.

        ∫ ⟨Q| L exp(Lu) 𝒞 v du is Tr Q[Q, v] = 0 for any v. What the model gives instead sits in its slowest mode, and
        reaches the frequencies around that mode's rate.
        """
        if not self._problem.steady or not len(response.rates):
            return 0.0
        omega, slowest = self._grids[0], np.abs(response.rates).min()
        on_final, on_integral = 2 * self._temperature * np.abs(1 / response.rates @ response.commutator[:, :2])
        reach = slowest / np.hypot(slowest, omega)
        error = on_final / slowest * reach**2 + on_integral * reach
        return self._relative(omega, response.steady(omega, self._temperature)[0] + self._offset, error)

    def change(self, new: Response, old: Response) -> float:
        worst, temperature = 0.0, self._temperature
        for omega, strictness in zip(self._grids, (1, 0.3), strict=True) if self._problem.steady else ():
            values = (response.steady(omega, temperature)[0] + self._offset for response in (new, old))
            worst = max(worst, strictness * self._difference(omega, *values))
        if self._problem.times is not None and worst < 30 * self._tolerance:
            omega, times = sample(self._grids[0]), sample(self._problem.natural_times)
            values = (response.transient(omega, temperature, self._relaxation.rates, times) for response in (new, old))
            worst = max(worst, self._difference(omega, *values))
        return worst

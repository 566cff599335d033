"""Times and frequencies that follow the model. They do not depend on the method, so that results can be compared."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .baths.density import SpectralDensity, frequency_holding
from .baths.view import line_width
from .context import Context
from .errors import HeomdissError, silenced, warn
from .heom.generator.physics import Physics, rotating_frame
from .mqme import run as mqme
from .mqme.method import MQME
from .mrt import run as mrt
from .mrt.method import ModifiedRedfield
from .problem import Problem, make_problem
from .result import Result

SETTLED, MARGIN, UNSETTLED = 1e-3, 1.5, 0.01  # of the change in the state
FIRST_POINTS, POINTS_PER_DOUBLING, POINTS_PER_PERIOD = 64, 16, 12
FEW_EXCITONS, FEW_GAPS = 24, 12
EVEN_POINTS, MOST_PEAK_POINTS, PEAK_ERROR = 140, 900, 3e-3
SPOT_CHECKS, LEAST_HELD = 10, 0.7  # fewer frequencies are not taken for the whole spectrum


def is_auto(grid: Any) -> bool:
    return isinstance(grid, str) and grid == "auto"


def problem_with_grids(model: Any, initial: Any, times: Any, frequencies: Any, steady: Any) -> Problem:
    """As `make_problem`, where either grid may be "auto"."""
    first, second = (None if is_auto(grid) else grid for grid in (times, frequencies))
    problem = make_problem(model, initial, first, second, is_auto(times) or steady)
    if not is_auto(times) and not is_auto(frequencies):
        return problem
    scales = _Scales(problem)
    if is_auto(times):
        times = scales.times() + (initial.times[-1] if isinstance(initial, Result) and initial.times is not None else 0)
    return make_problem(model, initial, times, scales.frequencies() if is_auto(frequencies) else frequencies, steady)


class _Scales:
    """From the fast theories. Each is too fast where it fails, so the slower one counts."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.settled_model
        self._physics = physics = Physics(model, rotating_frame(model) if model.c_ops or problem.schedule else None)
        self._densities = list(dict.fromkeys(model.baths[index].density for index in physics.active))
        kinds = {(model.baths[i].density, model.thermal_energies[i], physics.spreads[i] ** 2) for i in physics.active}
        self._widths = [line_width(*kind, 1e-4 * physics.bandwidth) for kind in kinds]
        self._levels = np.linalg.eigvalsh(physics.bare.hamiltonian)
        self._settling = self._settling_time(MQME())
        if model.size <= FEW_EXCITONS or not self._settling:
            self._settling = max(self._settling, self._settling_time(ModifiedRedfield()))

    def _settling_time(self, method: Any) -> float:
        """With ħ = 1; 0 where the theory does not apply."""
        problem, model = self._problem, self._physics.model
        times = 2.0 ** np.arange(-2, 36, 0.5) / self._physics.bandwidth
        start = (
            np.diag(np.eye(model.size)[model.hamiltonian.diagonal().real.argmax()])
            if problem.schedule
            else problem.initial
        )
        trial = Problem(model, start, times / model.unit_system.time, None, True)
        with suppress(HeomdissError), silenced():
            fields = (mqme if isinstance(method, MQME) else mrt).Calculation(trial, method, Context()).run()
            names = (
                ("density_matrices", "steady_density_matrix")
                if "density_matrices" in fields
                else ("populations", "steady_populations")
            )
            left = np.abs(fields[names[0]] - fields[names[1]]).reshape(len(times), -1).max(axis=1)
            is_settled = left <= max(SETTLED * left.max(), 1e-7)  # the first that is; far later, round-off may grow
            return MARGIN * float(times[is_settled.argmax()]) * bool(left.max() > 1e-7)
        return 0.0

    def times(self) -> np.ndarray:
        schedule, per_time = self._problem.schedule, self._physics.model.unit_system.time
        period = 2 * np.pi / max(np.ptp(self._levels), *self._widths, 1e-3 * self._physics.bandwidth)
        memories = [5 * _memory(density) for density in self._densities] if self._settling else []
        dephasing = [8 / width for width in self._widths if not self._settling or self._settling > 1 / width]
        end = max(self._settling, *memories, *dephasing, 3 * period if self._widths else 10 * period)
        times = (
            later_times(np.arange(FIRST_POINTS + 1) * min(period / POINTS_PER_PERIOD, end / (2 * FIRST_POINTS)), end)
            / per_time
        )
        return (
            times
            if schedule is None
            else np.r_[np.linspace(0, schedule.end, FIRST_POINTS, endpoint=False), schedule.end + times]
        )

    def frequencies(self) -> np.ndarray:
        top = 1.3 * np.ptp(self._levels) + 3 * max(self._widths, default=0) or self._physics.bandwidth
        step = top / EVEN_POINTS
        slowest = min(step / 4, 1 / (self._settling or np.inf) or step, *(0.1 / _memory(d) for d in self._densities))
        reach = max((frequency_holding(d, 0.999 * d.reorganization) for d in self._densities), default=0)
        parts = [step * np.arange(1, EVEN_POINTS), np.geomspace(slowest / 4, 8 * step, 40)]
        parts.append(np.geomspace(top, np.clip(reach, 1.5 * top, 1000 * top), 60))
        narrowest = min(step / 2, 1 / (self._settling or np.inf) or step)
        if (
            len(gaps := np.unique(np.abs(np.subtract.outer(self._levels, self._levels)))[1:]) <= FEW_GAPS
            and min(self._widths, default=0) < 10 * step
        ):
            parts += [(gaps[:, None] + sign * np.geomspace(narrowest, 8 * step, 30)).ravel() for sign in (1, -1)]
        grid = np.unique(np.concatenate(parts))
        return _resolving(self._densities, grid[grid >= slowest / 4])


def _memory(density: SpectralDensity) -> float:
    """The inverse of the frequency below which lies a fifth of Λ, or of a peak's width."""
    nodes, energies = density.quadrature()
    damped = density.below(density.edges)
    lowest = np.interp(0.2 * damped[-1], damped, density.edges)
    peaked = np.pi * energies @ density.per_frequency(nodes) / density.reorganization**2
    return float(min(peaked, 30 / lowest)) if lowest else 1 / float(nodes.max())


def later_times(times: np.ndarray, end: float) -> np.ndarray:
    """Continued to `end` in even stretches, each about as long as all before."""
    while times[-1] < (1 - 1e-9) * end:
        step = max((times[-1] - times[0]) / POINTS_PER_DOUBLING / 2, times[-1] - times[-2])
        count = min(2 * POINTS_PER_DOUBLING, int(np.ceil((end - times[-1]) / step)))
        times = np.r_[times, times[-1] + step * np.arange(1, count + 1)]
    return times


def _resolving(densities: list[SpectralDensity], grid: np.ndarray) -> np.ndarray:
    """With points added where straight lines miss J/ω most."""
    if not densities:
        return grid
    edges = np.unique(np.concatenate([density.edges for density in densities]))
    edges = np.r_[edges, (edges[1:] + edges[:-1]) / 2, (grid[1:] + grid[:-1]) / 2]
    fine = np.union1d(grid, edges[(edges > grid[0]) & (edges < grid[-1])])
    values = np.array([d.per_frequency(fine) / d.reorganization for d in densities])
    chosen = np.isin(fine, grid)
    while chosen.sum() < len(grid) + MOST_PEAK_POINTS:
        missed = np.max([np.abs(row - np.interp(fine, fine[chosen], row[chosen])) for row in values], axis=0)
        starts = np.flatnonzero(chosen)
        areas = np.add.reduceat(missed * np.gradient(fine), starts)[:-1]
        if areas.sum() < PEAK_ERROR:
            break
        for interval in np.argsort(-areas)[: max(1, min(40, np.count_nonzero(areas > 2 * areas.mean())))]:
            chosen[starts[interval] + missed[starts[interval] : starts[interval + 1]].argmax()] = True
    return fine[chosen]


def longer_problem(problem: Problem, fields: dict[str, Any]) -> Problem | None:
    """With later times, if those that were chosen end before the steady state."""
    if "steady_populations" not in fields or problem.times is None:
        return None
    left = np.abs(fields["populations"] - fields["steady_populations"]).max(axis=1)
    middle = left[np.searchsorted(problem.times, problem.times[-1] / 2) :].max()
    if left[-1] <= max(UNSETTLED * left.max(), 1e-6) or left[-8:].max() >= middle:
        return None
    factor = 1 + np.log(left[-1] / (SETTLED * left.max())) / (2 * np.log(middle / left[-8:].max()))
    return replace(problem, times=later_times(problem.times, min(factor, 1000) * problem.times[-1]))


def require_wide_grid(result: Result) -> None:
    if result.frequencies is None or len(result.frequencies) < SPOT_CHECKS:
        return
    if result.steady_dissipation is None or result.bath_energies is None:
        return
    order, whole = result.frequencies.argsort(), np.abs(result.bath_energies).sum()
    held = np.trapezoid(np.abs(result.steady_dissipation[:, order]), result.frequencies[order]).sum()
    held += sum(np.abs(modes[:, 1]).sum() for modes in result.modes.values()) * (not held)
    if held < LEAST_HELD * whole and whole > 1e-6 * np.ptp(np.linalg.eigvalsh(result.model.hamiltonian)):
        warn(
            f"the frequencies hold only {held / whole:.0%} of the energy that the baths take up, and miss "
            f'{1 - held / whole:.0%}: widen or refine them, or give "auto".'
        )

"""HEOM-D from a problem to the fields of its result."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..context import Context
from ..errors import AccuracyWarning, CalculationError, warn
from ..problem import Problem
from ..result import Estimate, relative_difference
from .convergence.checks import check
from .convergence.peaks import peak_error
from .convergence.trials import Trial
from .generator.physics import Physics
from .method import HEOM
from .observables.dephasing import common_basis, dephased, has_unknown_remnant
from .observables.probe import Scan, largest_probe
from .observables.size import require_fit
from .observables.solution import Solution
from .prepared import prepare

NEGATIVE_POPULATION = -1e-2
UNBALANCED = 0.05
SEARCH_WORK = 30  # times that of the first hierarchy


class Calculation:
    def __init__(self, problem: Problem, method: HEOM, context: Context) -> None:
        self._problem, self._method, self._search = problem, method, prepare(problem, method, context)
        physics = self._search.work.physics
        self._basis = common_basis(physics) if problem.steady and physics.active and method.probe is None else None
        if self._basis is not None:  # the steady state has a closed form, and only the dynamics need a hierarchy
            times = np.zeros(1) if problem.times is None else problem.times
            self._search = prepare(replace(problem, steady=False, times=times), method, context)
        self._probe = method.probe if problem.frequencies is not None else None

    def estimate(self) -> Estimate:
        """The size of the given hierarchy or else of the first one to be tried. Raises if it cannot run."""
        search, problem = self._search, self._problem
        cut, trials = search.start, search.trials
        unknowns, needed, probes = trials.unknowns(cut), trials.memory(cut), 1
        if self._probe is not None:
            unknowns, probe_bytes = largest_probe(search.work, trials.whole(cut), self._probe)
            needed, probes = max(needed, probe_bytes), len(problem.model.baths) * len(problem.frequency_grid)
        require_fit(
            str(cut),
            unknowns,
            needed,
            search.work.context.memory,
            search.work.max_index(unknowns),
            self._method.request().extent_is_free,
        )
        note = str(cut) + (", from which the automatic choice starts" if search.free else "")
        return Estimate(
            self._method.label, unknowns, needed, note, float(unknowns) * probes * (SEARCH_WORK if search.free else 1)
        )

    def run(self) -> dict[str, Any]:
        try:
            trial = self._search.run()
        except CalculationError as error:
            raise type(error)(f"{error}{self._advice()}") from None
        solution = trial.solution
        fields: dict[str, Any] = (
            _dynamics(solution) | _energies(solution) | _spectra(solution) | {"error": self._search.error(trial)}
        )
        oscillates = self._problem.steady and solution.work.oscillates
        if self._basis is not None:
            fields, oscillates = _with_dephased(self._problem, solution.work.physics, self._basis, fields)
        elif self._problem.steady and has_unknown_remnant(solution.work.physics, self._problem.initial):
            warn("part of the initial coherence may outlast the baths' dephasing, and no finite expansion can say how "
                 "much: the steady coherences between unconnected states are unreliable.", AccuracyWarning)  # fmt: skip
        stats = self._stats(trial)
        self._warn(trial, fields, oscillates)
        self._count_peaks(trial, fields, stats["errors"])
        if self._probe is not None:
            key = f"{trial.cut.key}/" if self._search.free else ""
            table = Scan(solution, self._search.trials.whole(trial.cut), self._probe, key).run()
            probed = _probe_spectra(self._problem, table)
            bias = max(
                relative_difference(probed[name], fields[name], solution.spectrum_floor)
                for name in probed
                if name != "drift"
            )
            fields |= probed | {"error": fields["error"] + bias}
            stats["errors"]["probe"] = bias
            stats["end_times"] = (table[..., 2] / self._problem.model.unit_system.time).tolist()
        return fields | {"stats": stats}

    def _count_peaks(self, trial: Trial, fields: dict[str, Any], errors: dict[str, float]) -> None:
        """The search does not chase this error: resolving every sharp peak can cost a hundred times more."""
        spectrum = fields.get("steady_dissipation", fields.get("dissipation"))
        if spectrum is None or not trial.cut.series.poles:
            return
        sizes = np.abs(spectrum) if spectrum.ndim == 2 else np.abs(spectrum).max(axis=2)
        series, tolerance = trial.cut.series, self._method.tolerance
        errors["peaks"] = peak_error(self._search.expansions, series, self._problem.frequency_grid, sizes)
        if errors["peaks"] > fields["error"]:
            fields["error"] = errors["peaks"]
        if errors["peaks"] > tolerance and "poles" in self._search.free:
            reached = f"about {errors['peaks']:.1e}, not {tolerance:.1e}"
            fix = f"give fit='susceptibility' and more than {series.poles} poles"
            warn(f"at the sharp peaks of J, ℰ(ω) is good only to {reached}: to resolve them, {fix}.", AccuracyWarning)

    def _advice(self) -> str:
        """Only what the user has not done already."""
        given = [name for name in ("terms", "depth", "elements") if getattr(self._method, name) is not None]
        steps = (
            [f"raise {' or '.join(given)}, or leave {'them' if len(given) > 1 else 'it'} to be chosen"] if given else []
        )
        steps += ["ask for times only, with steady=False"] if self._problem.steady and not given else []
        return f" To get on, {'; or '.join(steps)}." if steps else ""

    def _stats(self, trial: Trial) -> dict[str, Any]:
        search, cut, effort = self._search, trial.cut, trial.solution.effort
        chosen: dict[str, Any] = asdict(cut.series) | {"poles": cut.series.poles or None, "truncation": cut.truncation}
        chosen |= {
            "elements" if cut.is_selected else "depth": cut.extent,
            "solver_tolerance": search.work.solvers.tolerance,
        }
        chosen["keep_drift"] = search.work.solvers.keeps_drift
        corrections = {channel.correction for channel in search.trials.terms(cut.series).channels}
        if len(corrections) == 1:
            (chosen["correction"],) = corrections
        names, expansions = self._problem.model.bath_names, search.expansions
        fits = {names[index]: expansions.describe_fit(kind, cut.series) for index, kind in expansions.kinds.items()}
        return {name: chosen[name] for name in ("terms", "expansion", "correction", "truncation")} | {
            "depth": effort.depth,
            "settings": asdict(replace(self._method, **chosen)),
            "auxiliary_matrices": effort.matrices,
            "unknowns": effort.unknowns,
            "engine": search.work.engine.name,
            "operator": effort.operator,
            "integrator": effort.integrator,
            "steps": effort.steps,
            "krylov_vectors": 0 if trial.solution.reduction is None else trial.solution.reduction.vectors,
            "off_rank_share": effort.off_rank_share,
            "errors": search.budget.errors | asdict(check(trial.solution)) | {"solver": trial.solution.residual},
            "fits": {name: fit for name, fit in fits.items() if fit},
            "hierarchies": self._history(trial),
        }

    def _history(self, final: Trial) -> list[dict[str, Any]]:
        """Each hierarchy that was tried, and how far its outputs are from the final ones."""
        rows, trials = [], self._search.trials
        for cut, outcome in trials.solved.items():
            row: dict[str, Any] = {
                "depth": 0 if cut.is_selected else cut.extent,
                "terms": cut.series.terms,
                "poles": cut.series.poles,
                "unknowns": trials.unknowns(cut),
            }
            if isinstance(outcome, Solution):
                distance = float(f"{final.solution.difference(outcome):.2g}")
                row |= {"depth": outcome.effort.depth, "unknowns": outcome.effort.unknowns, "distance": distance}
            rows.append(row)
        return rows

    def _warn(self, trial: Trial, fields: dict[str, Any], oscillates: bool) -> None:
        search, solution, tolerance = self._search, trial.solution, self._method.tolerance
        given = sum(error for name, error in search.budget.errors.items() if name not in search.free)
        if search.free and not fields["error"] <= tolerance and not given > tolerance / 3:
            reached = (
                "an unknown error" if np.isnan(fields["error"]) else f"an estimated error of {fields['error']:.1e}"
            )
            reason = search.budget.obstacle or "the fit of the spectral density or the solvers limit it."
            warn(
                f"HEOM reached {reached}, not the tolerance {tolerance:.1e}, with {trial.cut}: {reason}",
                AccuracyWarning,
            )
        elif solution.residual > max(tolerance, 100 * search.work.solvers.tolerance):
            warn(f"the Krylov spaces converged only to {solution.residual:.1e}.", AccuracyWarning)
        elif fields.get("energy_balance", 0) > max(UNBALANCED, tolerance):
            warn(f"the energy balance is off by {fields['energy_balance']:.0%}.{self._advice()}", AccuracyWarning)
        if oscillates:
            warn("there is no steady state, since no bath damps part of the initial state: the steady values are "
                 "long-time averages. Pass steady=False to skip them.")  # fmt: skip
        lowest = min(fields[name].min() for name in ("populations", "steady_populations") if name in fields)
        if lowest < min(NEGATIVE_POPULATION, -tolerance):
            warn(f"a population reaches {lowest:.2g}.{self._advice()}", AccuracyWarning)


def _dynamics(solution: Solution) -> dict[str, Any]:
    fields = {}
    if solution.matrices is not None:
        fields["density_matrices"] = solution.matrices
        fields["populations"] = solution.matrices.diagonal(axis1=1, axis2=2).real.copy()
    if solution.steady_matrix is not None:
        fields["steady_density_matrix"] = solution.steady_matrix
        fields["steady_populations"] = solution.steady_matrix.diagonal().real.copy()
    return fields


def _with_dephased(
    problem: Problem, physics: Physics, basis: np.ndarray, fields: dict[str, Any]
) -> tuple[dict[str, Any], bool]:
    """Where the baths only dephase, no energy moves."""
    matrix, oscillates = dephased(physics, basis, problem.initial)
    baths, fields = len(problem.model.baths), fields if problem.times is not None else {"error": 0.0}
    fields |= {"steady_density_matrix": matrix.astype(complex), "steady_populations": matrix.diagonal().real.copy()}
    fields |= {"energy_lost": 0.0, "heat_currents": np.zeros(baths)}
    if problem.frequencies is not None:
        fields |= {name: np.zeros((baths, len(problem.frequencies))) for name in ("steady_dissipation", "drift")}
        fields |= {"bath_energies": np.zeros(baths), "energy_balance": 0.0}
    return fields, oscillates


def _energies(solution: Solution) -> dict[str, Any]:
    work, model = solution.work, solution.work.problem.model
    if not work.problem.steady:
        return {}
    fields = {"energy_lost": solution.energy_lost, "heat_currents": solution.heat_currents * model.unit_system.time}
    if solution.has_steady_spectrum:
        fields |= {"bath_energies": solution.totals.energies, "energy_balance": solution.energy_balance}
    return fields


def _spectra(solution: Solution) -> dict[str, np.ndarray]:
    problem, fields = solution.work.problem, {}
    if solution.has_steady_spectrum:
        fields["steady_dissipation"], drift = solution.steady_spectrum
        fields["drift"] = drift * problem.model.unit_system.time * (not solution.work.removes_drift) + 0.0
    if problem.frequencies is not None and problem.times is not None:
        fields["dissipation"] = solution.dissipation(problem.frequencies)
    return fields


def _probe_spectra(problem: Problem, table: np.ndarray) -> dict[str, np.ndarray]:
    steady = {"steady_dissipation": table[..., 0], "drift": table[..., 1] * problem.model.unit_system.time}
    return (steady if problem.steady else {}) | ({} if problem.times is None else {"dissipation": table[..., 3:]})

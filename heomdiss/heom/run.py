"""HEOM-D from a problem to the fields of its result."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..baths.analytic import Exponents
from ..context import Context
from ..errors import AccuracyWarning, CalculationError, InputError, SizeError, warn
from ..problem import Problem
from ..result import Estimate, relative_difference
from .convergence.checks import check
from .convergence.depth import first_depth
from .convergence.peaks import peak_error
from .convergence.request import Cut
from .convergence.trials import Trial
from .fields import at_rest, by_cumulant, probe_spectra, solution_fields, with_dephased
from .method import HEOM
from .observables.dephasing import common_basis, has_unknown_remnant
from .observables.equilibrium import sharing_error
from .observables.probe import Scan, largest_probe
from .observables.size import require_fit
from .observables.solution import Solution
from .prepared import physics_of, prepare

NEGATIVE_POPULATION = -1e-2
UNBALANCED = 0.05
WORTH_A_HIERARCHY = 4000  # unknowns; beyond them, pure dephasing is taken from its closed form
SEARCH_WORK = 30  # times that of the first hierarchy


def _leaves_all_free(problem: Problem, method: HEOM) -> bool:
    """Whether only the answer is asked for, and no expansion or truncation in particular."""
    plain = HEOM(tolerance=method.tolerance, engine=method.engine, max_unknowns=method.max_unknowns)
    return method == plain and not any(isinstance(bath.density, Exponents) for bath in problem.model.baths)


class Calculation:
    def __init__(self, problem: Problem, method: HEOM, context: Context) -> None:
        self._problem, self._method, physics = problem, method, physics_of(problem)
        if method.probe is not None and problem.thermal is not None:
            raise InputError("the explicit probe starts uncorrelated, unlike Thermal: leave the probe out.")
        is_free = problem.is_stationary or not (problem.model.c_ops or problem.schedule or problem.thermal)
        self._basis = common_basis(physics) if is_free and physics.active and method.probe is None else None
        self._has_closed_form, solved = self._basis is not None and _leaves_all_free(problem, method), problem
        if self._has_closed_form:
            method = replace(method, max_unknowns=min(method.max_unknowns, WORTH_A_HIERARCHY))
        if problem.is_stationary:
            solved = replace(problem, thermal=None, times=None, frequencies=None, steady=True)
        if self._basis is not None:  # the steady state has a closed form, and only the dynamics need a hierarchy
            solved = replace(solved, steady=False, times=np.zeros(1) if solved.times is None else solved.times)
        self._search = prepare(solved, method, context, physics)
        self._probe = method.probe if problem.frequencies is not None else None

    def estimate(self) -> Estimate:
        """The size of the given hierarchy or else of the first one to be tried. Raises if it cannot run."""
        search, problem = self._search, self._problem
        cut, trials = search.start, search.trials
        unknowns, needed, probes = trials.unknowns(cut), trials.memory(cut), 1
        if self._probe is not None:
            unknowns, probe_bytes = largest_probe(search.work, trials.whole(cut), self._probe)
            needed, probes = max(needed, probe_bytes), len(problem.model.baths) * len(problem.frequency_grid)
        limits = search.work.context.memory, search.work.max_index(unknowns)
        require_fit(str(cut), unknowns, needed, *limits, self._method.request().extent_is_free)
        note = str(cut) + (", from which the automatic choice starts" if search.free else "")
        return Estimate(
            self._method.label, unknowns, needed, note, float(unknowns) * probes * (SEARCH_WORK if search.free else 1)
        )

    def likely_seconds(self) -> float:
        """For the spectrum at the tolerance 0.01, on two cores; good to a factor of ten.

        The powers were fitted to the times of 200 random complexes, and of the benchmark's 14 to 96 pigments.
        """
        terms = self._search.trials.terms(self._search.start.series)
        modes = sum(len(block.readout) for _, block in terms.blocks if not block.is_pure_noise)
        per_bath, memory = max(modes / max(len(terms.channels), 1), 1), min(terms.memory * terms.physics.bandwidth, 1e4)
        sizes = np.array([self._problem.model.size, first_depth(terms, np.inf), per_bath, 1 + memory])
        return float(0.012 * np.prod(sizes ** np.array([1.8, 0.8, 0.9, 0.2])))

    def run(self) -> dict[str, Any]:
        trial = self._best_trial()
        fields: dict[str, Any] = solution_fields(trial.solution) | {"error": self._search.error(trial)}
        stats = self._stats(trial)
        if self._has_closed_form and not fields["error"] <= self._method.tolerance:
            assert self._basis is not None
            fields |= by_cumulant(trial.solution.work.problem, self._search.work.physics, self._basis)
            stats |= {"settings": asdict(self._method), "integrator": "cumulant", "fits": {}, "hierarchies": []}
            stats["errors"] = {"solver": fields["error"]}
        fields, oscillates = self._at_the_end(trial.solution, fields)
        self._warn(trial, fields, oscillates)
        self._count_peaks(trial, fields, stats["errors"])
        if self._problem.thermal is not None:
            self._count_start(fields, stats["errors"])
        self._add_probes(trial, fields, stats)
        return fields | {"stats": stats}

    def _at_the_end(self, solution: Solution, fields: dict[str, Any]) -> tuple[dict[str, Any], bool]:
        """The fields with what needs no hierarchy, and whether the state oscillates for ever."""
        problem, physics = self._problem, solution.work.physics
        oscillates = solution.work.problem.steady and solution.oscillates
        if self._basis is not None and (problem.steady or problem.is_stationary):
            fields, oscillates = with_dephased(problem, physics, self._basis, fields)
        elif problem.steady and has_unknown_remnant(physics, solution.free_start):
            warn("part of the initial coherence may outlast the baths' dephasing, and no finite expansion can say how "
                 "much: the steady coherences between unconnected states are unreliable.", AccuracyWarning)  # fmt: skip
        if problem.is_stationary:
            fields = at_rest(problem, fields["steady_density_matrix"]) | {"error": fields["error"]}
        return fields, oscillates

    def _add_probes(self, trial: Trial, fields: dict[str, Any], stats: dict[str, Any]) -> None:
        if self._probe is None:
            return
        key = f"{trial.cut.key}/" if self._search.free else ""
        table = Scan(trial.solution, self._search.trials.whole(trial.cut), self._probe, key).run()
        probed, floor = probe_spectra(self._problem, table), trial.solution.spectrum_floor
        bias = max(relative_difference(probed[name], fields[name], floor) for name in probed if name != "drift")
        fields |= probed | {"error": fields["error"] + bias}
        stats["errors"]["probe"] = bias
        stats["end_times"] = (table[..., 2] / self._problem.model.unit_system.time).tolist()

    def _best_trial(self) -> Trial:
        try:
            return self._search.run()
        except (CalculationError, SizeError) as error:
            if self._has_closed_form:
                self._search.budget.errors["depth"] = np.inf
                return self._search.trials.solve(Cut(self._search.start.series, "textbook", 0).using(correction="none"))
            raise type(error)(f"{error}{self._advice() * isinstance(error, CalculationError)}") from None

    def _count_peaks(self, trial: Trial, fields: dict[str, Any], errors: dict[str, float]) -> None:
        series, tolerance = trial.cut.series, self._method.tolerance
        if self._problem.frequencies is None or not series.poles:
            return
        errors["peaks"] = peak_error(self._search.expansions, series, trial.solution)
        if errors["peaks"] > fields["error"]:
            fields["error"] = errors["peaks"]
        if errors["peaks"] > tolerance and "poles" in self._search.free:
            reached = f"about {errors['peaks']:.1e}, not {tolerance:.1e}"
            fix = f"give fit='peaks' and more than {series.poles} poles"
            warn(f"at the sharp peaks of J, ℰ(ω) is good only to {reached}: to resolve them, {fix}.", AccuracyWarning)

    def _count_start(self, fields: dict[str, Any], errors: dict[str, float]) -> None:
        errors["start"] = sharing_error(self._problem.model, self._problem.thermal, self._method.tolerance)
        fields["error"] += errors["start"]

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

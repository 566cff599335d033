"""MRT-D from a problem to the fields of its result."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..context import Context
from ..errors import AccuracyWarning, warn
from ..mqme.disorder import Ensemble, latin_normals
from ..mqme.dissipation import balance_column
from ..mqme.kinetics import EXCESS, STEADY, TIMES, follow
from ..mqme.network import static_variances
from ..mqme.traps import Tally
from ..parallel import Team
from ..problem import Problem, equilibrium_temperature
from ..resources import require_memory
from ..result import Estimate, balance_error, relative_difference
from ..thermal_start import boltzmann
from .clock import Clock, make_clock
from .excitons import Complex, Excitons
from .method import ModifiedRedfield
from .regime import assess
from .transitions import exchange

NOTICEABLE = 1e-3  # a numerical error from which on the user is told
SHARP = 1e-2  # of G, left at the end of a window: that line is narrower than the window resolves
WATCHED = ("populations", "steady_populations", "steady_dissipation", "drift")  # these get a standard error
Sums = dict[str, np.ndarray]


class Calculation:
    def __init__(self, problem: Problem, method: ModifiedRedfield, context: Context) -> None:
        problem.refuse_drive(method.label)
        self._problem, self._method, self._context = problem, method, context
        self._complex = Complex(problem.model, method.tss)
        self._deviations = np.sqrt(static_variances(self._complex.sources))
        self._samples = method.tss.samples if method.tss and self._deviations.any() else 1

    def estimate(self) -> Estimate:
        """Raises if it cannot run."""
        problem, size, baths = self._problem, self._problem.model.size, len(self._problem.model.baths)
        needed = 8.0 * size * (3 * baths * (size + len(problem.frequency_grid)) + 6 * size * len(problem.natural_times))
        needed += 4 * problem.output_bytes + 1e8
        require_memory(self._method.label, needed, self._context.memory, "use fewer times or frequencies")
        if problem.model.c_ops:
            self._complex.excitons(0 * self._deviations).jump_rates()
        note = f"{size * (size - 1) // 2:,} pairs of excitons" + f", {self._samples:,} samples" * (self._samples > 1)
        return Estimate(self._method.label, size * self._samples, needed, note, work=30.0 * size**2 * self._samples)

    def run(self) -> dict[str, Any]:
        problem, plain = self._problem, self._complex.excitons(0 * self._deviations)
        if self._samples == 1 and plain.is_degenerate:
            warn(
                "some excitons are degenerate, so any mixture of them is as good a basis, and MRT-D's answer depends "
                "on that choice: lift the degeneracy, add disorder with tss, or use HEOM.",
                AccuracyWarning,
            )
        sums, spreads = self._average(make_clock(plain, self._deviations.max(initial=0), self._samples))
        fields, column = self._fields(sums), balance_column(problem)
        lost, energies = sums["lost"][0 if problem.steady else 1], sums["totals"][:, column]
        floor = max(
            max((source.temperature for source in self._complex.sources), default=1e-300), 1e-3 * np.ptp(plain.minima)
        )
        balance = balance_error(np.r_[energies, sums["jump energies"][:, column]], np.abs(energies).sum(), lost, floor)
        errors = {"energy_balance": balance, "line_shape": float(sums["doubt"])}
        if self._samples > 1:
            fields["standard_errors"] = spreads
            errors["sampling"] = max(
                relative_difference(fields[name] + spreads[name], fields[name]) for name in spreads
            )
        self._warn(errors, sums)
        stats: dict[str, Any] = {
            "settings": asdict(self._method),
            "engine": "cython",
            "samples": self._samples,
            "errors": errors,
        }
        stats |= {
            "exciton_energies": (plain.minima + problem.model.hamiltonian.diagonal().real.mean()).tolist(),
            "disorder": self._deviations.tolist(),
        }
        stats["regime"] = assess(plain, sums["rates"].T, sums["residence"][column], self._method.label, problem.initial)
        error = np.nan if self._method.tss and self._samples == 1 and self._deviations.any() else max(errors.values())
        fields |= {"energy_lost": lost, "bath_energies": energies} if problem.steady else {}
        return fields | {
            "energy_balance": balance,
            "error": error,
            "misplaced": stats["regime"]["misplaced"],
            "stats": stats,
        }

    def _average(self, clock: Clock) -> tuple[Sums, Sums]:
        """The means over samples, and some standard errors. Ranks share the samples or, of one, the transitions."""
        context, team = self._context, self._context.team
        if self._samples == 1 or self._method.tss is None:
            return _outputs(self._complex.excitons(0 * self._deviations), clock, self._problem, context), {}
        ensemble = Ensemble(*latin_normals(len(self._deviations), self._samples, self._method.tss.seed))
        sums: Sums = {}
        batches: Sums = {}
        for number in context.bar("TSS samples", None, "sample", team.share(ensemble.count) or [0]):
            excitons = self._complex.excitons(self._deviations * ensemble.energies[:, number])
            batch, counts = ensemble.batch_of(number), bool(team.share(ensemble.count))
            for name, values in _outputs(excitons, clock, self._problem, context.within(Team())).items():
                sums[name] = sums.get(name, 0) + values * (counts / ensemble.count)
                if name in WATCHED:
                    if name not in batches:
                        batches[name] = np.zeros((len(ensemble.bounds) - 1, *values.shape))
                    batches[name][batch] += counts * values / np.diff(ensemble.bounds)[batch]
        sums = {
            name: team.sum(v.real) + 1j * team.sum(v.imag) if np.iscomplexobj(v) else team.sum(v)
            for name, v in sums.items()
        }
        return sums, {name: ensemble.standard_error(team.sum(values)) for name, values in batches.items()}

    def _fields(self, sums: Sums) -> dict[str, Any]:
        problem, per_time = self._problem, self._problem.model.unit_system.time
        named = (*WATCHED, "dissipation", "density_matrices", "steady_density_matrix", "initial")
        fields = {name: sums[name] for name in named if name in sums} | {"rates": sums["rates"] * per_time}
        if problem.steady:
            fields["heat_currents"] = sums["totals"][:, STEADY] * per_time
        return fields | Tally(sums["jump energies"], sums["jump counts"], sums["jump delays"]).fields(problem)

    def _warn(self, errors: dict[str, float], sums: Sums) -> None:
        if (worst := max(errors["energy_balance"], errors["line_shape"])) > max(NOTICEABLE, errors.get("sampling", 0)):
            warn(
                f"MRT-D's rates are good only to {worst:.1e}: a line is narrower than its longest window resolves, or "
                "a rate is below what double precision does. Check against HEOM.",
                AccuracyWarning,
            )
        elif sums["remnant"] > SHARP and self._problem.frequencies is not None and self._samples == 1:
            warn(
                "the baths barely tell two excitons apart, so what passes between them goes into a line at their gap "
                "that is almost a delta function. It is in bath_energies, but ℰ(ω) does not resolve it. TSS widens it."
            )


def _start(excitons: Excitons, problem: Problem) -> np.ndarray:
    vectors, matrix = excitons.vectors, problem.initial
    if problem.thermal is not None:
        weights = boltzmann(excitons.minima, equilibrium_temperature(problem.model))
        matrix = problem.thermal.after(vectors * weights @ vectors.conj().T)
    return np.einsum("sa,sa->a", vectors.conj(), matrix @ vectors).real.clip(0)


def _outputs(excitons: Excitons, clock: Clock, problem: Problem, context: Context) -> Sums:
    """Of one sample."""
    omega, vectors, sources = problem.frequency_grid, excitons.vectors, excitons.complex.sources
    found, jumps, initial = exchange(excitons, clock, omega, context), excitons.jump_rates(), _start(excitons, problem)
    rates = (found.rates + jumps.sum(axis=0)) * (1 - np.eye(len(initial)))
    course = follow(rates[None], excitons.minima[None], excitons.complex.beta, initial[None], problem, 1)
    residence = course.residence[0]
    sudden, sums = _jumps(excitons, jumps, residence, course.delays[0])
    is_kept = (np.arange(len(residence)) != STEADY) | problem.model.has_currents  # detailed balance leaves no current
    sums["totals"] = (found.powers + excitons.complex.reorganizations[:, None] * sudden) @ residence.T * is_kept
    sums["jump energies"] *= is_kept
    outflow = found.rates.sum(axis=1) + jumps.sum(axis=(0, 2))
    doubts = found.doubts.sum(axis=1) * (
        np.abs(residence[balance_column(problem)]) + initial > 1e-6 * np.abs(residence[1:]).max()
    )
    doubt = (
        doubts
        / np.maximum(outflow, doubts).clip(1e-300)
        * np.maximum(initial, np.minimum(outflow * np.abs(residence[balance_column(problem)]), 1))
    ).max()
    sums |= {
        "rates": found.rates.T,
        "residence": residence,
        "lost": course.lost,
        "remnant": found.remnant[0],
        "doubt": doubt,
    }
    if problem.thermal is not None:
        sums["initial"] = vectors * initial @ vectors.conj().T
    if problem.times is not None:
        sums["populations"] = course.history[0] @ np.abs(vectors.T) ** 2
        sums["density_matrices"] = (vectors * course.history[0][:, None] @ vectors.conj().T).astype(complex)
    if problem.steady:
        sums["steady_populations"] = np.abs(vectors) ** 2 @ residence[STEADY]
        sums["steady_density_matrix"] = (vectors * residence[STEADY] @ vectors.conj().T).astype(complex)
    if problem.frequencies is not None:
        prefactors = np.array([source.per_frequency(omega) for source in excitons.complex.distinct]).reshape(
            -1, len(omega)
        )
        spectra = (prefactors[excitons.complex.kinds, :, None] * (found.spectra + sudden[:, None])).reshape(
            -1, len(initial)
        )
        spectra = (spectra @ (residence.T * is_kept)).reshape(len(sources), len(omega), len(residence))
        sums |= {} if problem.times is None else {"dissipation": spectra[..., TIMES:]}
        if problem.steady:
            sums |= {
                "steady_dissipation": spectra[..., EXCESS],
                "drift": spectra[..., STEADY] * problem.model.unit_system.time,
            }
    return sums


def _jumps(excitons: Excitons, jumps: np.ndarray, residence: np.ndarray, delays: np.ndarray) -> tuple[np.ndarray, Sums]:
    """The rate at which jumps displace each bath, as [bath, from] for Λ = 1, and the tally of each operator."""
    q, size = excitons.diagonals, len(excitons.levels)
    displacing = np.array([((q[:, :, None] - q[:, None]) ** 2 * rates).sum(axis=2) for rates in jumps]).reshape(
        len(jumps), len(q), size
    )
    powers = (jumps * np.subtract.outer(excitons.minima, excitons.minima)).sum(
        axis=2
    ) - excitons.complex.reorganizations @ displacing
    outflow = jumps.sum(axis=2)
    tally = {
        "jump energies": powers @ residence.T,
        "jump counts": outflow @ residence.T,
        "jump delays": outflow @ delays,
    }
    return displacing.sum(axis=0), tally

"""MQME-D from a problem to the fields of its result."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import numpy as np

from ..context import Context
from ..errors import AccuracyWarning, CalculationError, InputError, warn
from ..problem import Problem
from ..resources import require_memory
from ..result import Estimate, balance_error, relative_difference
from .averages import mean_rates
from .disorder import Ensemble, draw
from .dissipation import Flows, balance_column, dissipate
from .kinetics import CHUNK_BYTES, STEADY, TIMES, Kinetics, resolved, solve_kinetics
from .lineshape import LineShape, continuous_shape, discrete_shape
from .memory import Memory
from .method import MQME
from .network import Group, Network
from .regime import assess
from .traps import add_jumps

SHAPE_THREADS = 4  # more only wait for the interpreter, and take memory
NOTICEABLE = 1e-4  # a numerical error from which on the user is told


class Calculation:
    def __init__(self, problem: Problem, method: MQME, context: Context) -> None:
        problem.refuse_drive(method.label)
        self._given = Network(problem.model, method), problem, method, context

    def estimate(self) -> Estimate:
        return _estimate(*self._given)

    def run(self) -> dict[str, Any]:
        return _run(*self._given)


def _estimate(network: Network, problem: Problem, method: MQME, context: Context) -> Estimate:
    """The size of the rate equations. Raises if they cannot run."""
    samples = method.tss.samples if method.tss else 1
    unknowns = samples * problem.model.size
    residence = 8.0 * unknowns * (len(problem.natural_times) + 5) * (1 if context.team.size == 1 else 3)
    needed = residence + 3 * problem.output_bytes + 1e6 * len(network.groups) + CHUNK_BYTES * (samples > 1)
    require_memory(method.label, needed, context.memory, "use fewer samples, times or frequencies")
    note = f"{len(network.groups)} line shapes" + (f", {samples:,} samples" if method.tss else "")
    return Estimate(method.label, unknowns, needed, note, work=0.1 * unknowns + 1e3 * len(network.groups))


def _run(network: Network, problem: Problem, method: MQME, context: Context) -> dict[str, Any]:
    _check_unbroadened(network)
    if problem.thermal is None and np.abs(problem.initial - np.diag(problem.initial.diagonal())).max() > 1e-12:
        warn("MQME follows populations only, so the coherences of the initial state were left out.")
    ensemble = draw(network, method.tss)
    shapes = _line_shapes(network, ensemble, method, context)
    _check_shapes(network, shapes, ensemble, method)
    times, kinetics = problem.natural_times, solve_kinetics(network, shapes, ensemble, problem, context)
    flows = dissipate(network, shapes, ensemble, kinetics, problem, context)
    tally, errors = add_jumps(flows, network, ensemble, kinetics, problem), {}
    if method.memory and (network.groups or network.jumps) and network.sources and not problem.is_stationary:
        correction = Memory(network, shapes, ensemble, kinetics, problem, context).thinned(method).correction()
        flows.add(correction.flows)
        tally.energies[...] += correction.jump_energies
        errors["memory"] = correction.error / max(flows.totals[:, 1].sum(), 1e-6 * network.temperatures.max())
    if not problem.model.has_currents:  # detailed balance leaves none, and this removes their round-off
        flows.spectra[..., STEADY] = flows.batches[..., 0] = flows.currents[:] = tally.energies[:, STEADY] = 0

    fields, spreads = _outputs(problem, ensemble, kinetics, flows)
    fields |= tally.fields(problem)
    if problem.thermal is not None:
        fields["initial"] = np.diag(kinetics.initial.mean(axis=1))
    rates = mean_rates(network, shapes, kinetics.rates) if ensemble.count > 1 else kinetics.rates
    fields["rates"] = rates * problem.model.unit_system.time
    lost = kinetics.lost if problem.steady else kinetics.lost_by_end
    balance = balance_error(
        np.r_[flows.totals[:, 0], tally.energies[:, balance_column(problem)]],
        flows.totals[:, 1].sum(),
        lost,
        max(network.temperatures.max(initial=1e-300), 1e-3 * np.ptp(network.energies)),
    )
    errors |= {"energy_balance": balance, "line_shape": max((shape.unresolved for shape in shapes), default=0.0)}
    if ensemble.count > 1:
        errors["sampling"] = max(_relative(spreads[name], fields[name]) for name in spreads)
        errors["rare_samples"] = _unsampled(kinetics, rates, times) if problem.frequencies is not None else 0.0
        fields["standard_errors"] = spreads
    if max(balance, errors["line_shape"]) > max(NOTICEABLE, errors.get("sampling", 0) / 3):
        _warn_inaccurate(errors, method)
    if problem.steady:
        fields |= {"energy_lost": lost, "bath_energies": flows.totals[:, 0], "modes": _modes(network, flows)}
        fields["flows"] = kinetics.passed - kinetics.passed.T
        fields["heat_currents"] = flows.currents * problem.model.unit_system.time
    stats: dict[str, Any] = {
        "settings": asdict(method),
        "engine": "cython",
        "line_shapes": len(shapes),
        "samples": ensemble.count,
    }
    stats |= {
        "errors": errors,
        "regime": assess(network, kinetics, method.label),
        "disorder": np.sqrt(network.variances).tolist(),
    }
    error = np.nan if method.tss and ensemble.count == 1 and network.variances.any() else max(errors.values())
    return fields | {
        "energy_balance": balance,
        "error": error,
        "misplaced": stats["regime"]["misplaced"],
        "stats": stats,
    }


def _line_shapes(network: Network, ensemble: Ensemble, method: MQME, context: Context) -> list[LineShape]:
    def compute(group: Group) -> LineShape:
        widest = np.ptp(ensemble.energies[np.unique(group.pairs)], axis=0).max()
        if method.modes is None:
            return continuous_shape(group.sources, widest, network.beta)
        max_time = method.modes.max_time and method.modes.max_time * network.model.unit_system.time
        return discrete_shape(group.sources, widest, network.beta, max_time)

    shapes: dict[int, LineShape] = {}
    costs = [sum(len(source.modes.edges) for source, _ in group.sources) for group in network.groups]
    pool = ThreadPoolExecutor(min(context.threads, SHAPE_THREADS))
    with context.bar("line shapes", len(costs), "pair") as bar, pool:
        if context.team.size == 1:
            rounds: Any = ({index: shape} for index, shape in enumerate(pool.map(compute, network.groups)))
        else:
            rounds = context.team.run_tasks(costs, lambda index, _: compute(network.groups[index]))
        for finished in rounds:
            shapes |= finished
            bar.update(len(finished))
    return [shapes[index] for index in range(len(costs))]


def _check_unbroadened(network: Network) -> None:
    for pair in network.unbroadened:
        if network.energies[pair[0]] == network.energies[pair[1]]:
            raise InputError(
                f"states {network.pair_name(pair)} are coupled and degenerate, and no bath tells them apart, so their "
                "rate is infinite: use HEOM."
            )
    if len(network.unbroadened):
        warn(
            f"no bath tells the coupled states {network.pair_name(network.unbroadened[0])} apart, so MQME gives them "
            "no rate, though they mix coherently: use HEOM."
        )


def _check_shapes(network: Network, shapes: list[LineShape], ensemble: Ensemble, method: MQME) -> None:
    for group, shape in zip(network.groups, shapes, strict=True):
        gaps = -np.abs(network.energies[group.pairs[:, 1]] - network.energies[group.pairs[:, 0]])
        name = network.pair_name(group.pairs[np.abs(gaps).argmin()])
        if shape.unresolved > 0.02 and (method.modes is None or method.modes.max_time is None):
            raise CalculationError(
                f"the rate integral of states {name} does not converge: {shape.unresolved:.0%} of its integrand is "
                "left. Use more modes or a continuous bath, or give sharp peaks more width."
            )
        if shape.elastic > 1e-6 and ensemble.count == 1:
            if not gaps.all():
                raise InputError(
                    f"states {name} are degenerate and their bath is super-Ohmic, so the zero-phonon line is a delta "
                    "function and the rate is infinite: add an Ohmic part, or use HEOM."
                )
            warn(
                f"the bath of states {name} is super-Ohmic, so the zero-phonon line is a delta function, of weight "
                f"{shape.elastic:.2g}. The one-phonon dissipation is then a delta function at ω = the gap: it is in "
                "bath_energies, but not in ℰ(ω). TSS broadens it."
            )
        lost = resolved(shape, gaps) == 0
        if lost.any():
            warn(
                f"the rate between states {network.pair_name(group.pairs[lost.argmax()])} is below what double "
                "precision resolves, and was set to 0.",
                AccuracyWarning,
            )


def _warn_inaccurate(errors: dict[str, float], method: MQME) -> None:
    fix = "use more modes, or the continuous bath" if method.modes else "the bath has very sharp features"
    warn(
        f"the rate integrals are not converged: {errors['line_shape']:.1e} of an integrand is left, and the energy "
        f"balance is off by {errors['energy_balance']:.1e}; {fix}.",
        AccuracyWarning,
    )


def _outputs(
    problem: Problem, ensemble: Ensemble, kinetics: Kinetics, flows: Flows
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The arrays of the result, and the standard errors of those that have one."""
    per_time, shares = problem.model.unit_system.time, np.diff(ensemble.bounds) / ensemble.count
    fields, batches, spreads = {}, {}, {}
    if problem.times is not None:
        batches["populations"] = kinetics.populations
    if problem.steady:
        sums = np.add.reduceat(kinetics.residence[..., STEADY], ensemble.bounds[:-1], axis=1)
        batches["steady_populations"] = (sums / np.diff(ensemble.bounds)).T
    if problem.frequencies is not None and problem.steady:
        batches["steady_dissipation"] = flows.batches[..., 1].transpose(2, 0, 1)
        fields["drift"] = flows.spectra[..., STEADY] * per_time
        spreads["drift"] = ensemble.standard_error(flows.batches[..., 0].transpose(2, 0, 1)) * per_time
    if problem.frequencies is not None and problem.times is not None:
        fields["dissipation"] = np.ascontiguousarray(flows.spectra[..., TIMES:])
        spreads["dissipation"] = ensemble.standard_error(flows.batches[..., 2].transpose(2, 0, 1))  # at the last time
    fields |= {name: np.tensordot(shares, values, 1) for name, values in batches.items()}
    return fields, {name: ensemble.standard_error(values) for name, values in batches.items()} | spreads


def _relative(error: np.ndarray, values: np.ndarray) -> float:
    return float(error.max(initial=0) / (np.abs(values).max(initial=0) or 1))


def _unsampled(kinetics: Kinetics, rates: np.ndarray, times: np.ndarray) -> float:
    """Early on, ℰ(ω,t) grows with the mean rates, so it is as far off as the samples' mean is from the true one."""
    if not times.any():
        return 0.0
    return relative_difference(kinetics.rates, rates) * float(np.exp(-rates.max() * times[-1]))


def _modes(network: Network, flows: Flows) -> dict[str, np.ndarray]:
    return {
        name: np.column_stack([source.modes.lines()[0], energies])
        for name, source, energies in zip(network.model.bath_names, network.sources, flows.lines, strict=True)
        if len(energies)
    }

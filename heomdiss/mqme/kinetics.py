"""The rate equation dP/dt = K P of every sample."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..context import Context
from ..problem import Problem, equilibrium_temperature
from ..thermal_start import boltzmann
from . import _kernels
from .disorder import Ensemble
from .lineshape import LineShape
from .network import Network

CHUNK_BYTES = 3e7
SYMMETRIC_SPREAD = 24  # in k_B T; symmetrising K amplifies round-off by the root of the Boltzmann ratio
RESOLVED = 100  # times F's round-off
STEADY, EXCESS, TIMES = 0, 1, 2  # columns of `Kinetics.residence`


@dataclass(frozen=True)
class Kinetics:
    """`residence[state, sample]` is P(∞), ∫ (P − P(∞)) dt, and then ∫₀^t P dτ at each time."""

    residence: np.ndarray
    populations: np.ndarray  # [batch, time, state], each batch's mean
    rates: np.ndarray  # [to, from], the mean over samples
    lost: float  # the mean energy lost by t = ∞
    lost_by_end: float  # and by the last time
    initial: np.ndarray  # [state, sample]
    delays: np.ndarray  # [state, sample]: ∫ t P dt of the states that empty
    passed: np.ndarray  # [to, from]: the population that passes, beyond the steady exchange


def resolved(shape: LineShape, gaps: np.ndarray, threads: int = 1) -> np.ndarray:
    """F, with values that drown in round-off set to zero."""
    values = shape(gaps, threads)
    return np.where(
        (values > RESOLVED * shape.noise * np.exp(-shape.beta * gaps.clip(0))) | shape.in_tails(gaps), values.clip(0), 0
    )


def solve_kinetics(
    network: Network, shapes: list[LineShape], ensemble: Ensemble, problem: Problem, context: Context
) -> Kinetics:
    size, team, times = problem.model.size, context.team, problem.natural_times
    initial = starting_populations(problem, ensemble.energies.T)
    residence, delays = np.zeros((size, ensemble.count, TIMES + len(times))), np.zeros((size, ensemble.count))
    populations, rates, lost = (
        np.zeros((len(ensemble.bounds) - 1, len(times), size)),
        np.zeros((size, size)),
        np.zeros(2),
    )
    passed = np.zeros((size, size))
    chunks = _chunks(ensemble, max(1, int(CHUNK_BYTES / (8 * size * (4 * size + 4 * len(times))))))
    with context.bar("TSS samples", ensemble.count, "sample") as bar:
        for batch, samples in chunks[team.rank :: team.size]:
            energies = ensemble.energies[:, samples].T
            outflow = transfer_rates(network, shapes, energies, context.threads)
            rates += outflow.sum(axis=0).T
            course = follow(
                with_jumps(network, outflow), energies, network.beta, initial[samples], problem, context.threads
            )
            residence[:, samples], delays[:, samples] = course.residence.transpose(2, 0, 1), course.delays.T
            populations[batch] += course.history.sum(axis=0) / np.diff(ensemble.bounds)[batch]
            lost += course.lost
            passed += np.einsum("sft,sf->tf", outflow, course.residence[:, EXCESS])  # the jumps are in it by now
            bar.update(len(energies) * team.size)
    if team.size > 1:
        residence, delays = team.sum(residence), team.sum(delays)
    in_all, by_end = team.sum(lost) / ensemble.count
    return Kinetics(
        residence,
        team.sum(populations),
        team.sum(rates) / ensemble.count,
        in_all,
        by_end,
        initial.T,
        delays,
        team.sum(passed) / ensemble.count,
    )


def starting_populations(problem: Problem, energies: np.ndarray) -> np.ndarray:
    """[sample, state]."""
    if problem.thermal is None:
        return np.tile(problem.initial.diagonal().real, (len(energies), 1))
    weights = boltzmann(energies, equilibrium_temperature(problem.model))
    if problem.thermal.operator is not None:
        weights = weights @ np.abs(problem.thermal.operator.T) ** 2
    return np.ascontiguousarray(weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Course:
    """`residence` is [sample, column, state] and `history` [sample, time, state]. The rest is as in `Kinetics`."""

    residence: np.ndarray
    history: np.ndarray
    delays: np.ndarray
    lost: np.ndarray  # summed over samples: by t = ∞, and by the last time


def follow(
    rates: np.ndarray, energies: np.ndarray, beta: float, initial: np.ndarray, problem: Problem, threads: int
) -> Course:
    """`rates` is [sample, from, to], and `energies` and `initial` are [sample, state]."""
    has_jumps, times = bool(problem.model.c_ops), problem.natural_times
    history, integral = _evolve(rates, energies, 0.0 if has_jumps else beta, initial, times)
    steady, excess, spare, delays = np.zeros((4, *energies.shape))
    _kernels.steady_states(rates.copy(), initial, steady, excess, threads)
    if has_jumps:
        _kernels.steady_states(rates.copy(), np.where(steady == 0, excess, 0), spare, delays, threads)
    lost = [(energies * (initial - final)).sum() for final in (steady, history[:, -1] if len(times) else steady)]
    return Course(np.concatenate([steady[:, None], excess[:, None], integral], axis=1), history, delays, np.array(lost))


def with_jumps(network: Network, rates: np.ndarray) -> np.ndarray:
    for source, target, rate in network.jumps:
        rates[:, source, target] += rate
    return rates


def _chunks(ensemble: Ensemble, most: int) -> list[tuple[int, slice]]:
    bounds = ensemble.bounds.tolist()
    return [
        (batch, slice(start, min(start + most, bounds[batch + 1])))
        for batch in range(len(bounds) - 1)
        for start in range(bounds[batch], bounds[batch + 1], most)
    ]


def transfer_rates(network: Network, shapes: list[LineShape], energies: np.ndarray, threads: int) -> np.ndarray:
    """[sample, from, to]."""
    rates = np.zeros((len(energies), *network.strengths.shape))
    for group, shape in zip(network.groups, shapes, strict=True):
        for source, target in (group.pairs.T, group.pairs.T[::-1]):
            gaps = energies[:, target] - energies[:, source]
            rates[:, source, target] = network.strengths[source, target] * resolved(shape, gaps, threads)
    return rates


def _evolve(
    rates: np.ndarray, energies: np.ndarray, beta: float, initial: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """P(t) and ∫₀^t P dτ, each [sample, time, state]."""
    history, integral = np.empty((2, len(rates), len(times), initial.shape[1]))
    if len(times):
        generator = rates.transpose(0, 2, 1) - rates.sum(axis=2)[:, None] * np.eye(initial.shape[1])
        symmetric = (beta > 0) & (beta * np.ptp(energies, axis=1) < SYMMETRIC_SPREAD)
        symmetric &= rates.max(axis=(1, 2)) * times[-1] < 1e7
        for chosen in np.flatnonzero(symmetric), np.flatnonzero(~symmetric):
            if len(chosen) and symmetric[chosen[0]]:
                history[chosen], integral[chosen] = _by_modes(
                    generator[chosen], beta * energies[chosen], initial[chosen], times
                )
            elif len(chosen):
                history[chosen], integral[chosen] = _by_steps(generator[chosen], initial[chosen], times)
    return history, integral


def _by_modes(
    generator: np.ndarray, levels: np.ndarray, initial: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Detailed balance makes K similar to a symmetric matrix."""
    root = np.exp(-(levels - levels.mean(axis=1, keepdims=True)) / 2)
    decay, vectors = np.linalg.eigh(generator * root[:, None, :] / root[:, :, None])
    shapes = (vectors * root[:, :, None] * ((initial / root)[:, None] @ vectors)).transpose(0, 2, 1)
    decay = decay.clip(max=-1e-100)[:, None, :]
    change = np.expm1(decay * times[:, None])
    return initial[:, None] + change @ shapes, (change / decay) @ shapes


def _by_steps(generator: np.ndarray, initial: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One matrix exponential for each distinct step; the extra column integrates P."""
    count, size = initial.shape
    augmented = np.zeros((count, size + 1, size + 1))
    augmented[:, :size, :size], augmented[:, :size, size] = generator, initial
    state, previous, propagator = np.zeros((count, size + 1, 2)), np.inf, augmented
    state[:, :size, 0], state[:, size, 1] = initial, 1
    out = np.empty((2, count, len(times), size))
    for index, step in enumerate(np.diff(times, prepend=0)):
        if not abs(step - previous) <= 1e-13 * times[index]:
            previous, propagator = step, scipy.linalg.expm(augmented * step)
        state = propagator @ state
        out[:, :, index] = state[:, :size].transpose(2, 0, 1)
    return out[0], out[1]

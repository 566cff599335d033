"""The energy that a drive brings and that jumps take.

A jump takes −⟨D†(H)⟩ per unit of time. H includes each bath's coupling Q X, whose force X lies in the first tier.
"""

from dataclasses import dataclass

import numpy as np

from ...jumps import adjoint_action
from ..generator.generator import Generator
from ..generator.terms import Terms
from .relaxation import Relaxation
from .work import Work

UNUSED = 1e-9  # a smaller yield has no mean time


def jump_readers(generator: Generator, terms: Terms) -> np.ndarray:
    """In columns: the power through each Lindblad operator, then the rate of each."""
    subsystem, columns = generator.subsystem, [np.empty((len(generator.rows), 0))]
    space, hamiltonian = subsystem.space, subsystem.hamiltonian + np.diag(terms.physics.frame)
    for jump in subsystem.jumps:
        moved = np.array([space.reader(adjoint_action(jump, q)) for q in subsystem.couplings]).reshape(-1, space.size)
        root = space.reader(adjoint_action(jump, hamiltonian))
        for channel, (commutator, _), reader in zip(terms.channels, subsystem.brackets, moved, strict=True):
            root = root + channel.white_noise * (commutator.T @ reader)
        columns.append(-generator.from_root(root) - generator.force_reader(moved))
    return np.column_stack(columns + [generator.from_root(space.reader(c.conj().T @ c)) for c in subsystem.jumps])


@dataclass(frozen=True, eq=False)
class Opening:
    """What happened up to `end`, when the free motion takes over.

    `roots` and `gained`, which is [bath, grid, time], are at the times up to then. `tallies` is at those and at `end`:
    the work, the integrals of the jump readers, and those of t × each jump's rate.
    """

    end: float
    initial: np.ndarray
    first_drive: float  # ⟨V⟩ at t = 0
    roots: np.ndarray
    dwell: np.ndarray  # ∫ ρ_0 dt
    tallies: np.ndarray
    grid: np.ndarray
    gained: np.ndarray
    residual: float

    def later(self, times: np.ndarray) -> np.ndarray:
        return times[len(self.roots) :] - self.end


@dataclass(frozen=True, eq=False)
class Ledger:
    """As the fields of a result, with ħ = 1. What was not asked for is zero or empty."""

    work: float
    work_history: np.ndarray
    history: np.ndarray
    energies: np.ndarray
    powers: np.ndarray
    yields: np.ndarray
    mean_times: np.ndarray

    def outputs(self, floor: float, bandwidth: float) -> list[tuple[np.ndarray, float]]:
        """Each with the size below which it counts as zero."""
        energies = np.array([self.work]), self.work_history, self.history, self.energies
        rest = (
            (self.powers, floor * bandwidth**2),
            (self.yields, floor),
            (self.mean_times * self.yields, floor / bandwidth),
        )
        return [*((values, floor * bandwidth) for values in energies), *rest]


def make_ledger(work: Work, opening: Opening | None, readings: Relaxation | None, later: np.ndarray) -> Ledger:
    """`later` are the times of the free motion, and `readings` the jump readers during it."""
    count, end = len(work.physics.model.c_ops), float(opening.end) if opening else 0.0
    tallies = opening.tallies if opening else np.zeros((1, 1 + 3 * count))
    history = np.vstack([tallies[:-1], tallies[-1:].repeat(len(later), axis=0)])
    (energies, yields, delays), powers = tallies[-1, 1:].reshape(3, count) * work.problem.steady, np.zeros(count)
    if readings is not None:
        history[len(tallies) - 1 :, 1 : 1 + count] += readings.accumulated(later)[:, :count]
    if readings is not None and work.problem.steady:
        powers = readings.final[:count] * work.has_currents
        energies = energies + readings.integral[:count] - end * powers
        delays = delays + (readings.moment + end * readings.integral)[count:]
        yields = (yields + readings.integral[count:]) * (not work.physics.model.wiring.never_rests)
    means = np.divide(delays, yields, where=yields > UNUSED * work.solvers.signal, out=np.zeros(count))
    done = float(tallies[-1, 0]) * work.problem.steady
    return Ledger(done, history[:, 0], history[:, 1 : 1 + count].T, energies, powers, yields, means)

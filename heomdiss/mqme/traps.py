"""Jumps in a rate theory. A jump is sudden: it leaves the baths displaced, and takes the rest of the gap with it."""

from dataclasses import dataclass

import numpy as np

from ..problem import Problem
from .disorder import Ensemble
from .dissipation import WATCHED, Flows, balance_column
from .kinetics import EXCESS, STEADY, TIMES, Kinetics
from .network import Network


@dataclass(frozen=True)
class Tally:
    """By operator. The columns of `energies` and `counts` are those of `Kinetics.residence`."""

    energies: np.ndarray
    counts: np.ndarray
    delays: np.ndarray  # ∫ t × its rate dt

    def fields(self, problem: Problem) -> dict[str, np.ndarray]:
        """Of the result."""
        model, per_time, fields = problem.model, problem.model.unit_system.time, {}
        if model.c_ops and problem.times is not None:
            fields["jump_history"] = self.energies[:, TIMES:]
        if model.c_ops and problem.steady:
            fields |= {"jump_energies": self.energies[:, EXCESS], "jump_powers": self.energies[:, STEADY] * per_time}
            if not model.wiring.never_rests:
                yields = self.counts[:, EXCESS]
                fields |= {"yields": yields, "trapping_times": self.delays / np.where(yields > 0, yields, 1) / per_time}
        return fields


def add_jumps(flows: Flows, network: Network, ensemble: Ensemble, kinetics: Kinetics, problem: Problem) -> Tally:
    """What the baths get of them goes into `flows`."""
    shape = len(network.jumps), kinetics.residence.shape[2]
    tally = Tally(np.zeros(shape), np.zeros(shape), np.zeros(shape[0]))
    for number, (source, target, rate) in enumerate(network.jumps):
        counts = rate * kinetics.residence[source]
        tally.counts[number], tally.delays[number] = counts.mean(axis=0), rate * kinetics.delays[source].mean()
        tally.energies[number] = (ensemble.energies[source] - ensemble.energies[target]) @ counts / ensemble.count
        by_batch = np.add.reduceat(counts[:, WATCHED], ensemble.bounds[:-1]) / np.diff(ensemble.bounds)[:, None]
        squares = (network.couplings[:, source] - network.couplings[:, target]) ** 2
        for bath in np.flatnonzero(squares):
            modes, mean = network.sources[bath], squares[bath] * tally.counts[number]
            profile, lines = modes.per_frequency(problem.frequency_grid), len(flows.lines[bath])
            flows.spectra[bath] += np.outer(profile, mean)
            flows.batches[bath] += squares[bath] * profile[:, None, None] * by_batch
            flows.totals[bath] += modes.reorganization * np.array(
                [mean[balance_column(problem)], abs(mean[balance_column(problem)])]
            )
            flows.currents[bath] += modes.reorganization * mean[STEADY]
            flows.lines[bath] += modes.measure()[1][::-1][:lines][::-1] * mean[balance_column(problem)]
            tally.energies[number] -= modes.reorganization * mean
    return tally

"""What the modes' memory adds to MQME-D's dissipation, and how the energy that this moves is handed on."""

from dataclasses import dataclass, replace

import numpy as np

from ..context import Context
from ..problem import Problem, equilibrium_temperature
from ..thermal_start import boltzmann
from .disorder import Ensemble, draw
from .displacement import CHUNK, Displacements, Sample, Transform
from .dissipation import WATCHED, Columns, Flows, Transfers, add_transfers, balance_column, transfers_by_bath
from .kinetics import STEADY, TIMES, Kinetics, resolved, solve_kinetics, transfer_rates, with_jumps
from .lineshape import LineShape
from .method import MQME
from .network import Network
from .nodes import Nodes

LEAST_SAMPLES, SAMPLE_SHARE = 20, 0.2  # the correction takes SAMPLE_SHARE/states² of TSS's samples
# ∂(I/K)/∂Δ is a secant over this share of the gap and these steps of F's table, either way: the shift is not small.
GAP_SHARE, STEPS = 0.25, 4


@dataclass(frozen=True)
class Correction:
    flows: Flows
    jump_energies: np.ndarray  # [operator, column]
    error: float  # of the quadrature, as an energy


@dataclass(frozen=True)
class Memory:
    network: Network
    shapes: list[LineShape]
    ensemble: Ensemble
    kinetics: Kinetics
    problem: Problem
    context: Context

    def thinned(self, method: MQME) -> "Memory":
        """A correction needs fewer samples than what it corrects."""
        if method.tss is None or self.ensemble.count <= LEAST_SAMPLES:
            return self
        count = max(LEAST_SAMPLES, int(SAMPLE_SHARE * self.ensemble.count / self.problem.model.size**2))
        ensemble = draw(self.network, replace(method.tss, samples=count))
        kinetics = solve_kinetics(self.network, self.shapes, ensemble, self.problem, self.context)
        return replace(self, ensemble=ensemble, kinetics=kinetics)

    def correction(self) -> Correction:
        network, ensemble, team, omega = self.network, self.ensemble, self.context.team, self.problem.frequency_grid
        nodes, transforms = Nodes(network, self.shapes, ensemble, self.kinetics), list(map(Transform.of, self.shapes))
        flows, coarse = (
            Flows.zeros(network, ensemble, len(omega), self.kinetics.residence.shape[2]),
            0 * network.temperatures,
        )
        taken = np.zeros((ensemble.count, 2, 1 + len(network.jumps), flows.spectra.shape[2]))  # by slow and fast modes
        prefactors = np.array([source.per_frequency(omega) for source in network.sources])[..., None]
        for number in self.context.bar(
            "memory", None, "sample", team.share(ensemble.count) if ensemble.count > 1 else [0]
        ):
            asked, at_nodes = np.split(self._powers(transforms, self._sample(number), nodes), [len(omega)])
            spectra = asked.sum(axis=2).transpose(1, 0, 2) * prefactors
            batch = ensemble.batch_of(number)
            flows.spectra[...] += spectra / ensemble.count
            flows.batches[:, :, batch] += spectra[..., WATCHED] / np.diff(ensemble.bounds)[batch]
            taken[number] = np.tensordot(nodes.speeds[:, None] * nodes.weights, at_nodes, ((1, 2), (1, 0)))
            coarse += self._add_totals(flows, nodes, at_nodes.sum(axis=2).transpose(2, 1, 0) / ensemble.count)
        taken = team.sum(taken)
        self._hand_on(flows, taken[:, :, 0])
        jump_energies = -taken[:, :, 1:].sum(axis=1).mean(axis=0)
        return Correction(flows.sum_over(team), jump_energies, float(np.abs(team.sum(coarse)).sum()) / 4)

    def _add_totals(self, flows: Flows, nodes: Nodes, powers: np.ndarray) -> np.ndarray:
        """`powers` is [column, bath, node]. Returns, by bath, what half as many nodes would change."""
        balanced = powers[balance_column(self.problem)]
        flows.currents[...] += (nodes.weights * powers[STEADY]).sum(axis=1)
        flows.totals[...] += np.column_stack(
            [(nodes.weights * part).sum(axis=1) for part in (balanced, np.abs(balanced))]
        )
        for bath, source in enumerate(self.network.sources):
            flows.lines[bath] += nodes.at_lines(source, balanced[bath])
        return ((nodes.weights - nodes.coarse_weights) * balanced).sum(axis=1)

    def _sample(self, number: int) -> Sample:
        network, thermal = self.network, self.problem.thermal
        energies, initial = np.ascontiguousarray(self.ensemble.energies[:, number]), self.kinetics.initial[:, number]
        rates = with_jumps(network, transfer_rates(network, self.shapes, energies[None], 1))[0]
        start = -network.couplings * initial
        if thermal is not None:  # the modes are relaxed in the state before the operation
            operator = np.eye(len(energies)) if thermal.operator is None else thermal.operator
            moved = np.abs(operator) ** 2 * boltzmann(energies, equilibrium_temperature(network.model))
            start = start + network.couplings @ moved.T / moved.sum()
        return Sample(energies, rates, initial, self.kinetics.residence[:, number], start)

    def _powers(self, transforms: list[Transform], sample: Sample, nodes: Nodes) -> np.ndarray:
        """At the user's frequencies and then the nodes. Ranks that share one sample leave each other's at zero."""
        network, problem, size = self.network, self.problem, len(sample.energies)
        times, asked = problem.natural_times, problem.frequency_grid
        omega = np.r_[np.maximum(asked, 1e-3 * nodes.values[0]), nodes.values]
        blur = np.r_[0 * asked, np.gradient(nodes.values) / 2]
        powers = np.zeros((len(omega), len(network.sources), 1 + len(network.jumps), sample.residence.shape[1]))
        ours = np.array(self.context.team.share(len(omega)) if self.ensemble.count == 1 else range(len(omega)))
        width = size * max(size, len(network.sources)) * (size + len(times) // size if len(times) else 4)
        parts = np.array_split(ours, min(len(ours), 1 + len(ours) * width // CHUNK))
        for part in self.context.bar("displacements", None, "band", parts) if len(parts) > 1 else parts:
            powers[part] = Displacements(network, transforms, sample, omega[part], self.context.threads).powers(
                times, blur[part]
            )
        if not network.model.has_currents:  # constant rates leave the modes not quite thermal, as a truncation does
            powers[..., TIMES:] -= powers[..., [STEADY]] * times
        return powers

    def _shares(self) -> np.ndarray:
        """[sample, state, state]: each pair's part in the net flow."""
        rates = transfer_rates(self.network, self.shapes, self.ensemble.energies.T, self.context.threads)
        flow = rates * self.kinetics.residence[..., balance_column(self.problem)].T[..., None]
        shares = np.abs(flow - flow.mT) + 1e-6 * (np.abs(flow) + np.abs(flow.mT)) + 1e-30 * (rates + rates.mT)
        return 2 * shares / shares.sum(axis=(1, 2), keepdims=True).clip(1e-300)

    def _hand_on(self, flows: Flows, taken: np.ndarray) -> None:
        """`taken` is [sample, slow or fast modes, column]: what the other modes must go without.

        To them a displaced slow mode is a shift of the gap, so that part is a transfer across a narrower gap less one
        across a wider. The small rest is taken from the transfer as it is.
        """
        network, ensemble, team, shares = self.network, self.ensemble, self.context.team, self._shares()
        for bath, group, shape in transfers_by_bath(network, self.shapes)[team.rank :: team.size]:
            squares = network.displacements(bath, group.pairs)
            first, second = group.pairs[squares > 0].T
            gap, step = np.abs(ensemble.energies[first] - ensemble.energies[second]), STEPS * shape.tables[0].step
            shift = GAP_SHARE * gap + step
            falls = np.array([gap + shift, gap - shift, gap + step])  # [transfer, pair, sample]
            heights = resolved(shape, -falls)
            amounts = shares[:, first, second].T / np.array([-2 * shift, 2 * shift, -falls[2]])
            amounts = np.divide(amounts, heights, out=np.zeros(falls.shape), where=heights.all(axis=0))
            residence = (amounts[..., None] * taken[:, [0, 0, 1]].transpose(1, 0, 2)[:, None]).reshape(
                -1, *taken.shape[::2]
            )
            pairs = np.column_stack([np.arange(len(residence)), np.full(len(residence), len(residence))])
            levels = Ensemble(np.pad(falls.reshape(-1, ensemble.count), ((0, 1), (0, 0))), ensemble.bounds)
            transfers = Transfers(shape, pairs, np.tile(squares[squares > 0], 3), levels, self.context.threads)
            columns = Columns.of(np.pad(residence, ((0, 1), (0, 0), (0, 0))), self.problem)
            add_transfers(flows, bath, network.sources[bath], transfers, columns, self.problem)

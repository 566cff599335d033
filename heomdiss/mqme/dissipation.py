"""Where the energy of the transfers goes.

A transfer with gap Δ gives a mode I(Δ,ω) = (n+1) F(Δ+ω) − n F(Δ−ω) per unit of its reorganisation energy. Summed over
pairs and samples this needs only G(y) = Σ weight × F(Δ + y): a convolution of F with a histogram of the gaps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ..context import Context
from ..parallel import Team
from ..problem import Problem
from . import _kernels
from .disorder import Ensemble
from .kinetics import EXCESS, STEADY, Kinetics
from .lineshape import THERMAL_REACH, LineShape, Table
from .network import Group, Network, Source

BINS = 2048  # across the sampled gaps; finer detail of F than that is far below the sampling noise
MAX_GRID = 2**20
WATCHED = [STEADY, EXCESS, -1]  # the columns that get a standard error
MARGIN = _kernels.STENCIL


@dataclass(frozen=True)
class Flows:
    """Sums over pairs and samples. The columns are those of `Kinetics.residence`."""

    spectra: np.ndarray  # [bath, frequency, column]
    batches: np.ndarray  # [bath, frequency, batch, column]: of each batch, for `WATCHED`
    currents: np.ndarray  # [bath]
    totals: np.ndarray  # [bath, 2]: ∫ ℰ dω and ∫ |ℰ| dω
    lines: list[np.ndarray]  # by bath, the energy of each undamped mode

    @classmethod
    def zeros(cls, network: Network, ensemble: Ensemble, frequencies: int, columns: int) -> "Flows":
        baths = len(network.sources)
        batches = np.zeros((baths, frequencies, len(ensemble.bounds) - 1, len(WATCHED)))
        lines = [np.zeros(len(source.modes.lines()[0])) for source in network.sources]
        return cls(np.zeros((baths, frequencies, columns)), batches, np.zeros(baths), np.zeros((baths, 2)), lines)

    @property
    def parts(self) -> list[np.ndarray]:
        return [self.spectra, self.batches, self.currents, self.totals, *self.lines]

    def add(self, other: "Flows") -> None:
        for ours, theirs in zip(self.parts, other.parts, strict=True):
            ours += theirs

    def sum_over(self, team: Team) -> "Flows":
        for part in self.parts:
            part[...] = team.sum(part)
        return self


def potential(summed: Callable[[np.ndarray], np.ndarray], omega: np.ndarray, temperature: float) -> np.ndarray:
    """(n+1) G(ω) − n G(−ω), with frequency on the last axis."""
    with np.errstate(over="ignore"):
        occupation = 1 / np.expm1(omega / temperature)
    emitted = summed(omega)
    return emitted + occupation * (emitted - summed(-omega))


@dataclass(frozen=True)
class Transfers:
    """The pairs of one group that one bath takes part in."""

    shape: LineShape
    pairs: np.ndarray
    strengths: np.ndarray  # 2|V|² (Q_AA − Q_BB)²
    ensemble: Ensemble
    threads: int

    @property
    def gap_range(self) -> tuple[float, float]:
        energies = self.ensemble.energies
        sizes = [np.abs(energies[first] - energies[second]) for first, second in self.pairs]
        largest = max(size.max() for size in sizes)
        return -largest, -min(size.min() for size in sizes) if self.shape.beta else largest

    def exact(self, residence: np.ndarray, omega: np.ndarray, temperature: float) -> np.ndarray:
        """[column, frequency], for a single sample, pair by pair."""
        energies, beta = self.ensemble.energies[:, 0], self.shape.beta
        source, target = np.vstack([self.pairs, self.pairs[:, ::-1]]).T
        gaps = energies[target] - energies[source]
        weights = np.tile(self.strengths, 2)[:, None] * residence[source, 0]
        if beta:  # detailed balance: I(Δ) = −exp(−βΔ) I(−Δ)
            weights *= np.where(gaps > 0, -np.exp(-beta * gaps.clip(0)), gaps < 0)[:, None]
            gaps = -np.abs(gaps)
        # At ω = 0 the difference of two values of F becomes a derivative.
        omega = np.maximum(omega, 1e-3 * self.shape.resolution(gaps)[:, None])
        return weights.T @ potential(lambda y: self.shape(gaps[:, None] + y, self.threads), omega, temperature)

    def histogram(self, residence: np.ndarray, step: float, by_batch: bool) -> tuple[np.ndarray, int]:
        """[batch, bin, column], and the index on the grid of the first bin."""
        low, high = self.gap_range
        first, last = int(np.floor(low / step)) - MARGIN, int(np.ceil(high / step)) + MARGIN
        bounds = self.ensemble.bounds if by_batch else self.ensemble.bounds[[0, -1]]
        out = np.zeros((len(bounds) - 1, last - first + 1, residence.shape[2]))
        _kernels.histogram_transfers(
            self.pairs,
            self.strengths,
            self.ensemble.energies,
            residence,
            self.shape.beta,
            -first,
            step,
            out,
            bounds,
            self.threads,
        )
        return out, first

    def convolved(
        self, weights: np.ndarray, first: int, step: float, omega: np.ndarray, temperature: float
    ) -> np.ndarray:
        """[column, frequency], from a histogram `weights[column, bin]`."""
        support = np.abs(self.shape.tables[0].positions[[0, -1]]).max() + (abs(first) + weights.shape[1]) * step
        half = int(min(omega.max(), support) / step) + MARGIN
        start = min(first - half, 0)
        count = max(first + weights.shape[1] + half, 1) - start
        values = self.shape.on_grid(start, count, step)[first - half - start :][: weights.shape[1] + 2 * half]
        size = scipy.fft.next_fast_len(len(values), real=True)
        transformed = scipy.fft.rfft(values, size)
        out = np.empty((len(weights), len(omega)))
        # Where F is faint the weights are huge, and a transform's round-off in their product would drown the rest.
        faint = self.shape.in_tails((first + np.arange(weights.shape[1])) * step)
        direct = np.zeros((len(weights), 2 * half + 1 if faint.any() else 1))
        for part in np.array_split(np.flatnonzero(faint), 1 + faint.sum() * half // 10**6) if faint.any() else ():
            direct += weights[:, part] @ np.lib.stride_tricks.sliding_window_view(values, 2 * half + 1)[part]
        for column, row in enumerate(np.where(faint, 0, weights)):
            sums = (
                scipy.fft.irfft(transformed * scipy.fft.rfft(row, size).conj(), size)[: 2 * half + 1] + direct[column]
            )
            out[column] = potential(Table(sums, half, step), np.maximum(omega, 1e-2 * step), temperature)
        return out

    def step(self, reach: float) -> float:
        """Of the histogram: as fine as F, within the limits on the number of bins and on the grid up to `reach`."""
        low, high = self.gap_range
        tables = self.shape.tables
        finest = 0.0 if self.shape.elastic else tables[-1].step
        spread = max(np.ptp(self.ensemble.energies[a] - self.ensemble.energies[b]) for a, b in self.pairs)
        wanted = min(max(finest, spread / BINS), tables[0].step) if spread else tables[0].step
        return max(wanted, (high - low) / (4 * BINS) if spread else 0, (high - low + 2 * reach) / MAX_GRID)


def dissipate(
    network: Network,
    shapes: list[LineShape],
    ensemble: Ensemble,
    kinetics: Kinetics,
    problem: Problem,
    context: Context,
) -> Flows:
    team, residence = context.team, kinetics.residence
    flows = Flows.zeros(network, ensemble, len(problem.frequency_grid), residence.shape[2])
    columns, tasks = Columns.of(residence, problem), transfers_by_bath(network, shapes)
    with context.bar("dissipation", len(tasks), "bath") as bar:
        for bath, group, shape in tasks[team.rank :: team.size]:
            strengths = network.strengths[tuple(group.pairs.T)] * network.displacements(bath, group.pairs)
            transfers = Transfers(
                shape, group.pairs[strengths > 0], strengths[strengths > 0], ensemble, context.threads
            )
            add_transfers(flows, bath, network.sources[bath], transfers, columns, problem)
            bar.update(team.size)
    return flows.sum_over(team)


def transfers_by_bath(network: Network, shapes: list[LineShape]) -> list[tuple[int, Group, LineShape]]:
    """Each group, with each bath that tells some of its states apart."""
    return [
        (int(bath), group, shape)
        for group, shape in zip(network.groups, shapes, strict=True)
        for bath in np.flatnonzero(
            (network.couplings[:, group.pairs[:, 0]] != network.couplings[:, group.pairs[:, 1]]).any(axis=1)
        )
    ]


def balance_column(problem: Problem) -> int:
    """That for which the totals and the lines' energies are found."""
    return EXCESS if problem.steady else -1


@dataclass(frozen=True)
class Columns:
    """The residence times, and contiguous copies of the columns that are needed on their own."""

    every: np.ndarray
    watched: np.ndarray
    balanced: np.ndarray
    steady: np.ndarray

    @classmethod
    def of(cls, residence: np.ndarray, problem: Problem) -> "Columns":
        chosen = WATCHED, [balance_column(problem)], [STEADY]
        return cls(residence, *(np.ascontiguousarray(residence[..., columns]) for columns in chosen))


def add_transfers(
    flows: Flows, bath: int, source: Source, transfers: Transfers, columns: Columns, problem: Problem
) -> None:
    if len(omega := problem.frequency_grid):
        spectrum, by_batch = _spectra(transfers, columns.every, columns.watched, omega, source.temperature)
        flows.spectra[bath] += source.per_frequency(omega)[:, None] * spectrum.T
        flows.batches[bath] += source.per_frequency(omega)[:, None, None] * by_batch.transpose(2, 0, 1)
    energies = _energies(transfers, columns.balanced, source)
    flows.totals[bath] += energies.sum(), np.abs(energies).sum()
    flows.lines[bath] += energies[len(energies) - len(flows.lines[bath]) :]
    if problem.model.has_currents:
        flows.currents[bath] += _energies(transfers, columns.steady, source).sum()


def _spectra(
    transfers: Transfers, residence: np.ndarray, watched: np.ndarray, omega: np.ndarray, temperature: float
) -> tuple[np.ndarray, np.ndarray]:
    ensemble = transfers.ensemble
    if ensemble.count == 1:
        spectrum = transfers.exact(residence, omega, temperature)
        return spectrum, spectrum[None, WATCHED]
    step = transfers.step(omega.max())
    whole, first = transfers.histogram(residence, step, by_batch=False)
    by_batch, _ = transfers.histogram(watched, step, by_batch=True)
    weights = np.vstack(
        [whole[0].T / ensemble.count, *(by_batch.transpose(0, 2, 1) / np.diff(ensemble.bounds)[:, None, None])]
    )
    spectrum = transfers.convolved(weights, first, step, omega, temperature)
    return spectrum[: residence.shape[2]], spectrum[residence.shape[2] :].reshape(-1, len(WATCHED), len(omega))


def _energies(transfers: Transfers, residence: np.ndarray, source: Source) -> np.ndarray:
    """The energy of each node of a quadrature over all frequencies, undamped modes last."""
    reach = -1.02 * transfers.gap_range[0] + THERMAL_REACH * (source.temperature if transfers.shape.beta else np.inf)
    reach = min(reach, source.modes.edges[-1] + source.modes.lines()[0].max(initial=0), _support(transfers))
    tables = transfers.shape.tables
    step = max(min(max(tables[-1].step, reach / 2**16), tables[0].step), 2 * reach / MAX_GRID)
    histogram, first = transfers.histogram(residence, step, by_batch=False)
    # A zero-phonon line that is narrower than the grid leaves a spike at each gap; there every cell gets a panel.
    is_smoothed = transfers.shape.elastic or tables[-1].step < step
    occupied = scipy.ndimage.binary_dilation(np.pad(histogram[0, :, 0] != 0, 32), iterations=32) & bool(is_smoothed)
    nodes, weights = source.measure(np.abs(np.flatnonzero(occupied) + first - 32) * step, reach, 6 * step)
    inside = (nodes <= reach) & (weights != 0)
    energies = np.zeros(len(nodes))
    if inside.any():
        per_unit = transfers.convolved(histogram[0].T, first, step, nodes[inside], source.temperature)[0]
        energies[inside] = weights[inside] * per_unit / transfers.ensemble.count
    return energies


def _support(transfers: Transfers) -> float:
    table = transfers.shape.tables[0]
    return table.step * len(table.values) - transfers.gap_range[0]

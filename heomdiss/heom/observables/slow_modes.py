"""Small models of a large hierarchy from two short propagations: of L for the state, and of Lᵀ for all baths."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...context import Arrays, Journal, Snapshot
from ...engines.blocks import aligned_zeros, lanes_for, padded
from ..generator.generator import Generator
from ..generator.terms import Terms
from . import panels
from .lanes import Piece, Products
from .march import March
from .origin import Origin, Relaxer
from .relaxation import AT_REST, Relaxation, decaying, round_off_error
from .response import Response
from .watching import Reduction, SpectrumWatcher, Watched, watch_state
from .work import Work

SAMPLES_PER_STEP, SAMPLES_PER_LIFE = 3, 24  # of the initial state's lane; later on, the second number sets the spacing
RINGING, LEAST_SHARE = 0.1, 0.01  # of the steps' tolerance, for a mode at the bandwidth and for far higher ones
FADED = 1e-3  # of the steps' tolerance; a mode that holds less of any response is left out


def reduce_by_propagation(work: Work, generator: Generator, origin: Origin, terms: Terms, key: str) -> Reduction:
    """`key` names the checkpoints."""
    journal, memory = work.context.journal, terms.memory
    with ExitStack() as stack:
        products = Products(work, generator, stack)
        if (saved := journal.resume(f"{key}/march targets", generator.rows)) is None:
            state, targets = _Forward(products, origin.start, memory, f"{key}/march state").finish(origin)
        else:
            state, targets = (
                Reduction.from_arrays(saved.arrays),
                _Targets(np.column_stack(list(saved.vectors)), saved.arrays["mix"]),
            )
        if not work.needs_responses:
            return state
        journal.track(
            f"{key}/march targets", lambda: Snapshot(state.to_arrays() | {"mix": targets.mix}, targets.vectors.T)
        )
        stack.callback(journal.track, f"{key}/march targets", None)
        adjoint = _Adjoint(products, memory, f"{key}/march baths", state.relaxation, targets, origin)
        # The steps' errors sit in the fast modes that ring, where J has its peaks. Left there, they never settle.
        if terms.ringing:
            share = np.clip(RINGING * (work.physics.bandwidth / terms.ringing) ** 2, LEAST_SHARE, 1)
            adjoint.tolerance = max(min(adjoint.tolerance, share * work.solvers.tolerance), 1e-13)
        residual = max(state.residual, adjoint.run(work.solvers.spectrum_goal))
        vectors = max(state.vectors, len(adjoint.subspace))
        return replace(state, responses=adjoint.responses, residual=residual, vectors=vectors)


@contextmanager
def relaxing_by_propagation(work: Work, generator: Generator, memory: float) -> Iterator[Relaxer]:
    def relax(start: np.ndarray) -> tuple[Relaxation, np.ndarray, float]:
        march = _Forward(products, start, memory, "")
        residual, basis = march.run(work.solvers.state_goal), list(march.subspace.columns())
        return march.relaxation, np.array(basis).reshape(len(basis), len(start)), residual

    with ExitStack() as stack:
        products = Products(replace(work, context=replace(work.context, journal=Journal())), generator, stack)
        yield relax


@dataclass(frozen=True, eq=False)
class _Targets:
    """In columns: y(∞), X and a basis of y(t) − y(∞), in which `mix` gives the coordinates of the state's basis."""

    vectors: np.ndarray
    mix: np.ndarray


def _slowest(work: Work, rates: np.ndarray) -> float:
    return float(max(np.abs(rates).min(initial=work.physics.bandwidth), 1 / max(work.horizon, 1e-300)))


def _moving(march: March, rates: np.ndarray) -> np.ndarray:
    return np.abs(rates) > AT_REST * march.work.physics.bandwidth * bool(march.generator.subsystem.jumps)


class _Forward(March):
    """The initial state, sampled closely, beside the other populations, which find the slow modes together."""

    label = "slow modes"

    def __init__(self, products: Products, start: np.ndarray, memory: float, key: str) -> None:
        space = products.generator.subsystem.space
        self._initial = products.generator.root_block(start)
        populations = np.eye(space.size, space.states, space.states - space.size)
        others = np.delete(populations, self._initial[-space.states :].argmax(), axis=1)
        super().__init__(products, np.column_stack([self._initial, others]), False, memory, key)
        self._start = padded(start[:, None])
        self.blocks[0][:, 0] = self._start[:, 0]
        self._slope, self._sampled = products.apply(self._start, False), 0.0

    def record(self, block: int, piece: Piece) -> None:
        spacing = max((piece.end - piece.begin) / SAMPLES_PER_STEP, piece.end / SAMPLES_PER_LIFE)
        if block > 0 or piece.end < self._sampled + 0.99 * spacing:
            return
        times = np.linspace(
            max(piece.begin, self._sampled), piece.end, 1 + math.ceil((piece.end - piece.begin) / spacing - 0.01)
        )[1:]
        if piece.begin == 0:
            self.keep(np.column_stack([self._start[:, 0], self._slope[:, 0] / self.work.physics.bandwidth]))
            times = np.r_[times[0] / 3, times]
        self.keep((piece.curve.coefficients(times) @ np.ascontiguousarray(piece.vectors[..., 0])).T)
        self._sampled = piece.end

    def model(self, rates: np.ndarray, vectors: np.ndarray) -> Watched:
        """y − y(0) = V ξ, with dξ/dt = Vᵀ L V ξ + Vᵀ L y(0)."""
        weights = vectors * (np.linalg.solve(vectors, self.subspace.dots(self._slope)[:, 0]) / rates)
        moving = _moving(self, rates)
        moving[np.argsort(np.abs(rates))[: self.generator.subsystem.branchings]] = False
        rates, weights = rates[moving], weights[:, moving]
        roots = [self.generator.root_block(panel)[:, :count].T for panel, count in self.subspace.panels]
        self.relaxation = Relaxation(
            self._initial, rates, weights, np.vstack([np.empty((0, len(self._initial))), *roots])
        )
        if len(self.changes) > 1:
            self.allow_for(_slowest(self.work, rates))
        return watch_state(self.work, self.relaxation)

    def final_change(self) -> float:
        stepped = self.generator.root_block(self.blocks[0])[:, 0]
        return float(np.abs(self.relaxation.at(np.array([self.time]))[0] - stepped).max())

    def confirm(self) -> float:
        return self.final_change()

    def notes(self) -> Arrays:
        return {"sampled": self._sampled}

    def restore(self, notes: Arrays) -> None:
        self._sampled = float(notes["sampled"])

    def finish(self, origin: Origin) -> tuple[Reduction, _Targets]:
        work, residual = self.work, self.run(self.work.solvers.state_goal)
        relaxation, self.blocks = self.relaxation, []
        if work.problem.steady:
            residual = max(residual, round_off_error(_slowest(work, relaxation.rates), work.physics.bandwidth))
        mix = self._trajectory_basis() if work.needs_trajectory else np.empty((0, len(self.subspace)))
        coordinates = np.vstack([relaxation.limits, mix]).T
        vectors = self.subspace.accumulate(
            coordinates, aligned_zeros(len(self.generator.rows), lanes_for(2 + len(mix)))
        )
        vectors[:, 0] += self._start[:, 0]
        readings = origin.readings(relaxation, self.generator, lambda readers: self.subspace.dots(padded(readers)))
        state = Reduction(relaxation, [], residual, len(self.subspace), readings)
        return state, _Targets(vectors[:, : 2 + len(mix)].copy(), mix)

    def _trajectory_basis(self) -> np.ndarray:
        """The few directions in which y(t) − y(∞) moves over the times asked for, in rows."""
        end, relaxation = self.work.problem.natural_times.max(initial=0), self.relaxation
        if end == 0 or not len(self.subspace):
            return np.empty((0, len(self.subspace)))
        times = np.r_[np.geomspace(min(0.03 / self.work.physics.bandwidth, end), end, 250), np.linspace(0, end, 150)]
        path = (relaxation.coordinates(times) - relaxation.limits[0]) / np.sqrt(len(times))
        _, sizes, directions = np.linalg.svd(path, full_matrices=False)
        return self.generator.team.broadcast(
            directions[sizes > self.share_for(_slowest(self.work, relaxation.rates)) * self.work.solvers.state_goal]
        )


class _Adjoint(March):
    """One lane for each bath, which starts as the row that reads Q."""

    label = "baths"

    def __init__(
        self, products: Products, memory: float, key: str, relaxation: Relaxation, targets: _Targets, origin: Origin
    ) -> None:
        work, generator = products.work, products.generator
        space, physics = generator.subsystem.space, work.physics
        readers = np.column_stack([space.reader(coupling) for coupling in physics.couplings])
        self._norms = np.linalg.norm(readers, axis=0).clip(1e-300)
        populations = np.eye(space.size, space.states, space.states - space.size)[
            :, : space.states * (len(self._norms) < space.states - 1)
        ]
        super().__init__(products, np.hstack([readers / self._norms, populations]), True, memory, key)
        self.allow_for(_slowest(work, relaxation.rates))
        self._modes, self._weights = relaxation.rates, targets.mix @ relaxation.weights
        self._watcher, self._origin = SpectrumWatcher(work, relaxation), origin
        self._columns = 2 * targets.vectors.shape[1] + origin.echo_width
        self._pulled = [self._pull(index, targets.vectors) for index in range(len(self._norms))]
        width = self.blocks[0].shape[1]
        self._baths = [
            np.arange(first, min(first + width, len(self._norms))) for first in range(0, len(self._norms), width)
        ]
        self._edges: list[list[float]] = [[0.0] for _ in self._baths]
        self._heads: list[list[np.ndarray]] = [[] for _ in self._baths]
        # The basis leaves out the conserved rows c, along which a lane moves too: at the rate cᵀ Lᵀ z.
        conserved = generator.from_root(generator.subsystem.undamped[1])
        self._leaks = [
            products.apply(padded(conserved[:, first : first + 8]), False) for first in range(0, conserved.shape[1], 8)
        ]
        self._conserved_count, self._seen, self._panels_seen = conserved.shape[1], self._observe(conserved), 0
        self.responses: list[Response] = []

    def _pull(self, bath: int, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows that a bath's brackets touch, and there 𝒞 and 𝒜 of the targets, and the echoes, side by side."""
        brackets = [self.generator.on_each(bracket) for bracket in self.work.physics.brackets[bath]]
        echoes = self._origin.echoes(bath)
        rows = np.flatnonzero(sum(np.diff(bracket.indptr) for bracket in brackets) + echoes.any(axis=1))
        columns = [*(bracket[rows] @ vectors for bracket in brackets), echoes[rows]]
        return rows, padded(self._norms[bath] * np.hstack(columns))

    def _observe(self, columns: np.ndarray) -> np.ndarray:
        """[column, bath, bracket and target]."""
        seen = np.stack([columns[rows].T @ pulled for rows, pulled in self._pulled], axis=1)
        return self.generator.team.sum(seen[..., : self._columns])

    def record(self, block: int, piece: Piece) -> None:
        if block >= len(self._baths):
            return
        pulled = (self._pulled[bath] for bath in self._baths[block])
        seen = np.stack(
            [
                self.work.algebra.gathered_gram(piece.vectors, rows, lane, values)
                for lane, (rows, values) in enumerate(pulled)
            ],
            axis=1,
        )[..., : self._columns]
        slopes = piece.curve.coefficients(panels.nodes(np.array([piece.begin, piece.end]))[0], slopes=True)
        self._heads[block].append(np.tensordot(slopes, self.generator.team.sum(seen), 1))
        self._edges[block].append(piece.end)

    def model(self, rates: np.ndarray, vectors: np.ndarray) -> Watched:
        fresh = [self._observe(panel[:, :count]) for panel, count in self.subspace.panels[self._panels_seen :]]
        self._seen, self._panels_seen = np.concatenate([self._seen, *fresh]), len(self.subspace.panels)
        leaks = np.hstack([self.subspace.dots(block) for block in self._leaks])[:, : self._conserved_count]
        slopes = np.vstack([leaks.T @ vectors, vectors * rates])
        blocks = self.blocks[: len(self._baths)]
        starts = np.hstack(
            [self.subspace.dots(block) for block in ([padded(np.hstack(blocks))] if self.is_narrow else blocks)]
        )
        amplitudes = np.linalg.solve(vectors, starts)[:, : len(self._norms)]
        seen = self._seen.reshape(len(self._seen), -1)
        tail = (np.ascontiguousarray(slopes.real.T) @ seen + 1j * (np.ascontiguousarray(slopes.imag.T) @ seen)).reshape(
            len(rates), len(self._norms), self._columns
        )
        tail *= amplitudes[..., None]
        sizes = np.abs(amplitudes).max(axis=1, initial=0)
        kept = (sizes > FADED * self.tolerance * sizes.max(initial=0)) & _moving(self, rates)
        self._earlier, self.responses = (
            self.responses,
            [self._response(index, decaying(rates[kept]), tail[kept]) for index in range(len(self._baths))],
        )
        return self._watcher(self.responses)

    def _response(self, block: int, rates: np.ndarray, tail: np.ndarray) -> Response:
        baths, edges = self._baths[block], np.array(self._edges[block])
        head = np.concatenate([np.empty((0, len(baths), self._columns)), *self._heads[block]])
        temperatures, motion = self.work.physics.model.thermal_energies[baths], (self._modes, self._weights)
        return self._origin.response(baths, temperatures, (edges, head), (rates, tail[:, baths]), motion)

    def confirm(self) -> float:
        return self._watcher.change_in_time(self.responses, self._earlier) if self._earlier else np.inf

    def notes(self) -> Arrays:
        edges = {f"edges {index}": np.array(values) for index, values in enumerate(self._edges)}
        return edges | {f"head {index}": np.concatenate(values) for index, values in enumerate(self._heads)}

    def restore(self, notes: Arrays) -> None:
        self._edges = [notes[f"edges {index}"].tolist() for index in range(len(self._baths))]
        self._heads = [[notes[f"head {index}"]] for index in range(len(self._baths))]
        self.model(*self.subspace.modes())

"""Propagate a few blocks only until their slow modes can take over.

Snapshots on the way span a subspace. The propagation goes on, a quarter longer each time, until the outputs of the
model on that subspace stop changing.
"""

import itertools
import math
from abc import ABC, abstractmethod
from contextlib import ExitStack

import numpy as np

from ...context import Arrays, Snapshot
from ...engines.blocks import MAX_LANES, padded
from ...errors import CalculationError
from .dynamics import instability, require_bounded
from .lanes import Lanes, Piece, Products, in_blocks
from .subspace import Subspace
from .watching import Watched

STRETCH = 0.25
SHORTEST, LONGEST = 4, 10  # limits of the first stretch, which is one memory time, in units of 1/bandwidth
EARLY = 75  # in the same unit
SNAPSHOTS = 14  # vectors in each stretch, at least
MAX_BASIS = 1200
MAX_STEPS = 20_000
PATIENCE, MEMORIES = 6, 12  # stretches without progress, once so many memory times have passed
WORKING_BLOCKS = 20  # the exponential's vectors, and the temporary blocks
SETTLED = 10  # the change before the last may exceed the goal by this much
GROWING = 1e-6  # of the bandwidth
NOISE = 3  # times the steps' tolerance: what a snapshot must stand out by


class March(ABC):
    """`roots` holds ρ_0 of each lane at the start. `key` names the checkpoint."""

    label: str

    def __init__(self, products: Products, roots: np.ndarray, transposed: bool, memory: float, key: str) -> None:
        self.work, self.generator, self.products = products.work, products.generator, products
        self.subspace, self.count, self._transposed, self._key = (
            Subspace(products, transposed),
            roots.shape[1],
            transposed,
            key,
        )
        self.blocks = in_blocks(self.generator, roots)
        self.time, self.steps, self.tolerance = 0.0, 0, self.work.solvers.tolerance
        self._stretch = (
            float(np.clip(memory * self.work.physics.bandwidth, SHORTEST, LONGEST)) / self.work.physics.bandwidth
        )
        self._forgotten = MEMORIES * max(memory, self._stretch)
        self._watched, self.changes = np.empty(0), [np.inf]
        self._pending: list[np.ndarray] = []

    @abstractmethod
    def record(self, block: int, piece: Piece) -> None:
        """Note what is needed of one step."""

    @abstractmethod
    def model(self, rates: np.ndarray, vectors: np.ndarray) -> Watched:
        """Build the model on the subspace's modes, and return its outputs."""

    def confirm(self) -> float:
        """The change in any outputs that cost too much to be watched all along."""
        return 0.0

    @abstractmethod
    def notes(self) -> Arrays:
        """What a checkpoint must hold besides the vectors."""

    @abstractmethod
    def restore(self, notes: Arrays) -> None: ...

    @property
    def is_narrow(self) -> bool:
        return self.generator.keeps_factors

    @property
    def threshold(self) -> float:
        return NOISE * self.tolerance

    def share_for(self, slowest: float) -> float:
        """A rate k comes from coherences of size √(k/bandwidth), which must be resolved."""
        return min(1, 10 * math.sqrt(slowest / self.work.physics.bandwidth))

    def allow_for(self, slowest: float) -> None:
        self.tolerance = max(min(self.tolerance, self.share_for(slowest) * self.work.solvers.tolerance), 1e-13)

    def keep(self, columns: np.ndarray) -> None:
        """Snapshots wait until they fill a block."""
        self._pending.append(columns)
        if sum(part.shape[1] for part in self._pending) >= (SNAPSHOTS // 2 if self.is_narrow else 2 * SNAPSHOTS):
            self._flush()

    def _flush(self) -> None:
        if self._pending:
            self.subspace.add_columns(np.hstack(self._pending), self.threshold)
            self._pending = []

    def run(self, goal: float) -> float:
        """Returns the last change."""
        context = self.work.context
        with ExitStack() as stack, context.bar(self.label, None, "stretch") as bar:
            lanes = Lanes(self.products, self.blocks[0].shape[1], self._transposed, stack)
            self._begin()
            context.journal.track(self._key, self._snapshot)
            stack.callback(context.journal.track, self._key, None)
            while True:
                self._advance(lanes)
                if self._is_done(goal):
                    break
                bar.set_postfix(modes=len(self.subspace), change=f"{self.changes[-1]:.0e}", refresh=False)
                bar.update()
                context.journal.tick()
        if not self.changes[-1] <= 0.1:
            raise CalculationError(
                f"the slow modes did not converge in {len(self.subspace)} vectors and {self.steps} steps: the model "
                "relaxes too slowly or has too many sharp lines, or memory is short."
            )
        return self.changes[-1]

    def _begin(self) -> None:
        if (saved := self.work.context.journal.resume(self._key, self.generator.rows)) is not None:
            return self._resume(saved)
        # With the populations themselves in the basis, slow rates are right to second order in the subspace's error.
        space = self.generator.subsystem.space
        for first in range(space.size - space.states, space.size, MAX_LANES):
            roots = np.eye(space.size, min(MAX_LANES, space.size - first), -first)
            self.subspace.add(padded(self.generator.from_root(roots)), 1e-9)
        return None

    def _advance(self, lanes: Lanes) -> None:
        begin = self.time
        end = min(begin + max(self._stretch * (2 if begin == 0 else 1), STRETCH * begin), self.work.horizon)
        # A step's error counts once more for each moment that has passed, and nothing damps it in modes that ring on.
        late = min(1, EARLY / (min(end, self._forgotten / 2) * self.work.physics.bandwidth)) ** 2
        self.tolerance = max(min(self.tolerance, max(late, 1e-3) * self.work.solvers.tolerance), 1e-13)
        # Few lanes cannot span the slow modes from one time alone.
        between = np.linspace(begin, end, math.ceil(SNAPSHOTS / self.count) + 1)[1:-1]
        for number, block in enumerate(self.blocks):
            for piece in lanes.advance(block, begin, end, self.tolerance):
                self.steps += number == 0
                self.record(number, piece)
                for time in between[(between > piece.begin) & (between <= piece.end)]:
                    self.keep(self._state(piece, time)[:, : self.count])
            require_bounded(self.generator, block)
            if len(between) or self.is_narrow:
                self.keep(block[:, : self.count].copy())
            else:
                self.subspace.add(padded(block), self.threshold)
        self._flush()
        self.time = end

    def _state(self, piece: Piece, time: float) -> np.ndarray:
        out = np.zeros(piece.vectors.shape[1:])
        self.work.algebra.combine(piece.curve.coefficients(np.array([time]))[0], piece.curve.vectors, 0.0, out.ravel())
        return out

    def _is_done(self, goal: float) -> bool:
        rates, vectors = self.subspace.modes()
        self._require_decay(rates, vectors)
        watched = self.model(rates, vectors)
        change, self._watched = watched.change_from(self._watched), watched.values
        if self.time >= self.work.horizon:
            change = self.final_change()
        elif change < goal and self.changes[-1] < SETTLED * goal:
            change = max(change, self.confirm())
        self.changes.append(self.generator.team.broadcast(change))
        settled = self.changes[-1] < goal and self.changes[-2] < SETTLED * goal
        stalled = np.argmin(self.changes) < len(self.changes) - PATIENCE and self.time > self._forgotten
        return bool(settled or stalled or self.time >= self.work.horizon or self.steps > MAX_STEPS or self._is_full())

    def final_change(self) -> float:
        """The model's error once the propagation has covered every time that was asked for."""
        return 0.0

    def _is_full(self) -> bool:
        context, width = self.work.context, self.blocks[0].shape[1]
        room = context.memory * context.team.size / (8 * self.generator.operator.size)
        held = len(self.subspace) + 2 * self.count + WORKING_BLOCKS * width
        return len(self.subspace) > MAX_BASIS + 4 * self.count or (held > room and len(self.changes) > 3)

    def _require_decay(self, rates: np.ndarray, vectors: np.ndarray) -> None:
        """Projection makes spurious modes, so one that grows counts only if L itself confirms it."""
        if not len(rates):
            return
        rate = rates[index := rates.real.argmax()]
        if (
            rate.real > GROWING * self.work.physics.bandwidth
            and self.subspace.residual(rate, vectors[:, index]) < 1e-2 * rate.real
        ):
            raise instability(rate)

    def _snapshot(self) -> Snapshot:
        arrays = {"time": self.time, "steps": self.steps, "tolerance": self.tolerance, "matrix": self.subspace.matrix}
        arrays |= {"watched": self._watched, "changes": np.array(self.changes)} | self.notes()
        lanes = itertools.islice((lane for block in self.blocks for lane in block.T), self.count)
        return Snapshot(arrays, itertools.chain(lanes, self.subspace.columns()))

    def _resume(self, saved: Snapshot) -> None:
        arrays, vectors = saved.arrays, iter(saved.vectors)
        self.time, self.steps, self.tolerance = float(arrays["time"]), int(arrays["steps"]), float(arrays["tolerance"])
        self._watched, self.changes = arrays["watched"], arrays["changes"].tolist()
        for lane in itertools.islice((lane for block in self.blocks for lane in block.T), self.count):
            lane[:] = next(vectors)
        self.subspace.restore(arrays["matrix"], vectors)
        self.restore(arrays)

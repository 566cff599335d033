"""Ever larger sets of elements of one expansion, each chosen by the weights on the one before."""

import itertools
from functools import cached_property

import numpy as np

from ...context import Snapshot
from ..generator.elements import ElementSet
from ..generator.frontier import Frontier
from ..generator.generator import Generator
from ..generator.lattice import Lattice
from ..generator.selected import build_selected
from ..generator.terms import Terms
from ..observables.importance import sizes_by_row
from ..observables.work import Work

GROWTH = 1.7  # from rung to rung, of the elements outside the root
FIRST_PER_STATE = 64
FILLED = 0.8  # a set grows by one shell at a time, so a deep and narrow one needs several tries to fill its rung
MAX_TRIES = 30


def rung(states: int, number: int) -> int:
    return states**2 + round(FIRST_PER_STATE * states * GROWTH**number)


def rung_above(states: int, size: int) -> int:
    return next(found for number in itertools.count() if (found := rung(states, number)) > size)


class Ladder:
    """The same input climbs through the same sets, so a size names one set. `key` names its checkpoint."""

    def __init__(self, work: Work, terms: Terms, key: str) -> None:
        self._work, self._lattice, self._key = work, Lattice(terms), key
        self.size = 0

    def climb(self, size: int) -> tuple[ElementSet, Generator]:
        """Up to `size`, which is not below the last one."""
        context, states = self._work.context, self._lattice.states
        if not self.size and not self._resume(size):
            self._stand_on(ElementSet.root(self._lattice, context.team), states**2)
        with context.bar("selecting", size, "element") as bar:
            while self.size < size:
                context.journal.track(self._key, self._snapshot)
                context.journal.tick()
                goal = min(rung_above(states, self.size), size)
                for _ in range(MAX_TRIES):
                    before = self._elements.unknowns
                    self._stand_on(self.frontier.heaviest(goal), goal)
                    if not before < self._elements.unknowns < states**2 + FILLED * (goal - states**2):
                        break
                bar.update(goal - bar.n)
        context.journal.track(self._key, self._snapshot)
        return self._elements, self._generator

    def _stand_on(self, elements: ElementSet, size: int) -> None:
        for name in ("_generator", "frontier"):  # free them first
            vars(self).pop(name, None)
        self._steps, self._elements, self.size = elements.steps(), elements, size
        self._generator = build_selected(elements, self._steps, self._work.context.threads)

    @cached_property
    def frontier(self) -> Frontier:
        """Of the present set."""
        sizes = sizes_by_row(self._work, self._generator, self._lattice.terms)
        scores = np.add.reduceat(sizes, self._elements.offsets[:-1]) if len(sizes) else sizes
        return Frontier(self._elements, self._steps, scores)

    def close(self) -> None:
        self._work.context.journal.track(self._key, None)

    def _snapshot(self) -> Snapshot:
        """By group: its pair, then each block that its family occupies, as block × 2¹⁶ + quanta."""
        elements = self._elements
        width = max(elements.team.gather(int(np.count_nonzero(elements.quanta, axis=1).max(initial=0))))
        blocks = np.argsort(elements.quanta == 0, axis=1, kind="stable")[:, :width]
        coded = blocks * 2.0**16 + np.take_along_axis(elements.quanta, blocks, 1)
        arrays = {"size": self.size, "groups": int(elements.team.sum(len(elements.pairs)))}
        return Snapshot(arrays, (np.asarray(column, float) for column in (elements.pairs, *coded[elements.families].T)))

    def _resume(self, most: int) -> bool:
        context = self._work.context
        if (saved := context.journal.resume(self._key, range(0))) is None or saved.arrays["size"] > most:
            return False
        saved = context.journal.resume(self._key, context.team.share(int(saved.arrays["groups"])))
        assert saved is not None
        table = np.column_stack(list(saved.vectors)).astype(np.int64)
        coded, families = np.unique(table[:, 1:], axis=0, return_inverse=True)
        quanta = np.zeros((len(coded), len(self._lattice.blocks)), np.uint16)
        np.put_along_axis(quanta, coded >> 16, coded & 0xFFFF, 1)
        self._stand_on(
            ElementSet.of(self._lattice, context.team, quanta, families.ravel(), table[:, 0]), int(saved.arrays["size"])
        )
        return True

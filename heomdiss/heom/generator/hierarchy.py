"""Which auxiliary matrices there are, how they are numbered, and which are linked."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import _kernels


@dataclass(frozen=True, eq=False)
class Links:
    """Some consecutive auxiliary matrices and, as in a CSR matrix, the ones that each of them reads.

    A source below `len(owned)` is local; the others index `ghosts`. A link's kind is a row of `Hierarchy.moves`.
    """

    owned: range
    occupations: np.ndarray
    spare: np.ndarray
    starts: np.ndarray
    sources: np.ndarray
    kinds: np.ndarray
    weights: np.ndarray
    ghosts: np.ndarray


@dataclass(frozen=True)
class Hierarchy:
    """The multi-indices n with Σ n_k costs[k] ≤ budget. `mixing` lists the terms (k, j), of equal cost, that Γ couples.

    They are numbered lexicographically. Consecutive numbers then share their leading n_k, so that equal ranges cut the
    hierarchy as recursive bisection would, and most links stay within a range.
    """

    costs: tuple[int, ...]
    budget: int
    mixing: tuple[tuple[int, int], ...] = ()

    def _count(self, budget: int) -> int:
        if budget < 0:
            return 0
        if set(self.costs) <= {1}:
            return math.comb(budget + len(self.costs), budget)
        return int(self._counts[0, budget])

    @cached_property
    def _counts(self) -> np.ndarray:
        """[k, b]: how many multi-indices the terms from k on have within budget b, in unbounded integers."""
        counts = np.ones((len(self.costs) + 1, self.budget + 1), object)
        for k, cost in reversed(list(enumerate(self.costs))):
            padded = np.r_[counts[k + 1], np.zeros(-(self.budget + 1) % cost, object)]
            counts[k] = padded.reshape(-1, cost).cumsum(axis=0).ravel()[: self.budget + 1]
        return counts

    @cached_property
    def size(self) -> int:
        return self._count(self.budget)

    @cached_property
    def moves(self) -> np.ndarray:
        """(lowered, raised) for each kind of link, −1 meaning none: each term up, each term down, then the mixing."""
        terms = range(len(self.costs))
        moves = [(-1, k) for k in terms] + [(k, -1) for k in terms] + list(self.mixing)
        return np.array(moves, np.int64).reshape(-1, 2)

    @cached_property
    def reverse_kinds(self) -> list[int]:
        kinds = {(lowered, raised): kind for kind, (lowered, raised) in enumerate(self.moves.tolist())}
        return [kinds[raised, lowered] for lowered, raised in self.moves.tolist()]

    @cached_property
    def link_counts(self) -> list[int]:
        """How many links there are of each kind."""
        by_cost = {cost: self._count(self.budget - cost) for cost in set(self.costs)}
        return [by_cost[self.costs[max(move)]] for move in self.moves.tolist()]

    def links(self, owned: range) -> Links:
        """Build the given range alone."""
        counts, costs = self._counts.astype(np.int64), np.array(self.costs, np.int64)
        occupied = np.empty((len(owned), len(costs)), np.uint16)
        _kernels.occupations(counts, costs, owned.start, occupied)
        spare = np.full(len(owned), self.budget, np.int64)
        for k, cost in enumerate(costs):
            spare -= cost * occupied[:, k]
        starts = np.zeros(len(owned) + 1, np.int64)
        for lowered, raised in self.moves:
            starts[1:] += occupied[:, lowered] > 0 if lowered >= 0 else spare >= costs[raised]
        np.cumsum(starts, out=starts)
        sources, kinds, weights = (np.empty(starts[-1], kind) for kind in (np.int32, np.int32, float))
        _kernels.links(counts, costs, self.moves, occupied, spare, sources, kinds, weights)
        foreign = (sources < owned.start) | (sources >= owned.stop)
        ghosts, positions = np.unique(sources[foreign], return_inverse=True)
        sources -= owned.start
        sources[foreign] = len(owned) + positions
        return Links(owned, occupied, spare, starts, sources, kinds, weights, ghosts)

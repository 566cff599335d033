"""The endless lattice of elements of one expansion: how its points are keyed, and how neighbours are coupled.

A *pair* is (a, b) with a ≤ b, numbered as in `Space`: first the twins, which have a real and an imaginary part, then
the diagonal. Operators on pairs have 2×2 blocks as entries.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...baths.expansion import Block
from ...jumps import adjoint_action
from .members import member_count
from .physics import is_diagonal
from .terms import Terms


@dataclass(frozen=True, eq=False)
class PairMatrix:
    """CSR over pairs. `values` has four numbers, row by row, for each operator that shares the pattern."""

    starts: np.ndarray
    partners: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Ladders:
    """For each pair, the steps that add a quantum: to which block, and through which entry of `brackets` (𝒞, 𝒜)."""

    starts: np.ndarray
    blocks: np.ndarray
    entries: np.ndarray
    brackets: PairMatrix


def _random_keys(count: int, stream: int) -> np.ndarray:
    return np.random.default_rng(stream).integers(0, 2**64, count, np.uint64)


class Lattice:
    """A point's key is the sum of a random 64-bit number for its pair and one for each quantum.

    A neighbour's key is then one addition away. Two of ten million points share a key with a chance of 3e-6.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms, self.subsystem = terms, terms.subsystem
        self.states = states = self.subsystem.space.states
        self.twins = states * (states - 1) // 2
        self.first, self.second = (np.r_[side, np.arange(states)] for side in np.triu_indices(states, 1))
        self.parts = np.where(self.first == self.second, 1, 2)
        self.blocks = [block for _, block in terms.blocks]
        self.channels = np.array([number for number, _ in terms.blocks], int)
        self.distinct: list[Block] = list(dict.fromkeys(self.blocks))
        self.types = np.array([self.distinct.index(block) for block in self.blocks], np.int32)
        self.pair_keys, self.block_keys = _random_keys(len(self.parts), 1), _random_keys(len(self.blocks), 2)
        # Ranks own ranges of this second key. Thermal quanta leave it alone, so their links stay within a rank.
        self.place_keys = np.where(
            [b.is_pure_noise for b in self.blocks], np.uint64(0), _random_keys(len(self.blocks), 3)
        )

    @cached_property
    def gaps(self) -> np.ndarray:
        """By pair: H_aa − H_bb."""
        energies = self.subsystem.hamiltonian.diagonal().real
        return energies[self.first] - energies[self.second]

    @cached_property
    def diagonals(self) -> np.ndarray:
        """[channel, state]: the diagonal of each coupling that has nothing else, and zeros for the others."""
        rows = [c.coupling.diagonal().real * is_diagonal(c.coupling) for c in self.terms.channels]
        return np.array(rows).reshape(-1, self.states)

    @cached_property
    def read_by_jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """Blocks and pairs of the first tier that give a jump's energy. They may never act on ρ_0, but must be kept."""
        read = np.zeros((len(self.terms.channels), len(self.parts)), bool)
        for jump in self.subsystem.jumps:
            for row, coupling in zip(read, self.subsystem.couplings, strict=True):
                row |= adjoint_action(jump, coupling)[self.first, self.second] != 0
        blocks, pairs = np.nonzero(read[self.channels])
        return blocks, pairs

    def member_counts(self, most: int) -> np.ndarray:
        """[type of block, quanta]."""
        counts = [[member_count(len(block.readout), quanta) for quanta in range(most + 1)] for block in self.distinct]
        return np.array(counts, np.int64).reshape(-1, most + 1)

    def _on_pairs(self, operators: list[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(pair, partner, values) of the pattern that the operators share."""
        count, twins = len(self.parts), self.twins
        slots = np.r_[np.arange(2 * twins), 2 * np.arange(twins, count)]
        found = [operator.tocoo() for operator in operators]
        rows, columns = (slots[np.concatenate([part.coords[axis] for part in found])] for axis in (0, 1))
        places, which = np.unique(rows // 2 * count + columns // 2, return_inverse=True)
        values = np.zeros((len(places), 4 * len(found)))
        owners = np.repeat(np.arange(len(found)), [part.nnz for part in found])
        values[which, 4 * owners + 2 * (rows % 2) + columns % 2] = np.concatenate([part.data for part in found])
        return places // count, (places % count).astype(np.int32), values

    def _starts(self, pairs: np.ndarray) -> np.ndarray:
        return np.r_[0, np.bincount(pairs, minlength=len(self.parts)).cumsum()].astype(np.int64)

    @cached_property
    def _free_operator(self) -> Any:
        commutators = [commutator for commutator, _ in self.subsystem.brackets]
        operator = self.subsystem.generator
        if commutators:
            noise = [channel.white_noise * part for channel, part in zip(self.terms.channels, commutators, strict=True)]
            operator = operator + scipy.sparse.hstack(commutators, "csc") @ scipy.sparse.vstack(noise, "csr")
        return operator

    @cached_property
    def free(self) -> tuple[np.ndarray, PairMatrix]:
        """𝓛₀ and the white noise: each pair's own block, and the rest."""
        pairs, partners, values = self._on_pairs([self._free_operator])
        own, others = np.zeros((len(self.parts), 4)), pairs != partners
        own[pairs[~others]] = values[~others]
        return own, PairMatrix(self._starts(pairs[others]), partners[others], values[others])

    @cached_property
    def neighbours(self) -> PairMatrix:
        """The rest of `free`, with the drive, and with jumps in both directions: adjoint solutions follow them back."""
        stirring = self.terms.physics.stirring
        if stirring is None and not self.subsystem.jumps:
            return self.free[1]
        sizes = abs(self._free_operator) + (0 if stirring is None else abs(stirring))
        pairs, partners, values = self._on_pairs([sizes.maximum(sizes.T)])
        return PairMatrix(
            self._starts(pairs[pairs != partners]), partners[pairs != partners], values[pairs != partners]
        )

    @cached_property
    def ladders(self) -> Ladders:
        found = [self._on_pairs(list(brackets)) for brackets in self.subsystem.brackets]
        empty = np.empty(0, int), np.empty(0, np.int32), np.empty((0, 8))
        pairs, partners, values = map(np.concatenate, zip(empty, *found, strict=True))
        firsts = np.cumsum([0, *(len(part[0]) for part in found)])
        spans = [np.arange(firsts[channel], firsts[channel + 1]) for channel in self.channels]
        entries = np.concatenate([empty[0], *spans]).astype(np.int32)
        blocks = np.repeat(np.arange(len(spans), dtype=np.int32), list(map(len, spans)))
        order = np.argsort(pairs[entries], kind="stable")
        brackets = PairMatrix(firsts, partners, values)
        return Ladders(self._starts(pairs[entries]), blocks[order], entries[order], brackets)

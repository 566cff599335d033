"""A set of elements of the hierarchy, and its links to the lattice around it.

A *family* is the auxiliary matrices with the same number of quanta in each block; Γ mixes its members. A *group* is one
pair in all members of one family. Groups are kept or left whole: half of an oscillation is a decay of the wrong sign.
Each rank holds whole families, in an order that does not depend on the number of ranks.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...parallel import Team
from ._element_kernels import KeyTable
from .generator import entries_of
from .lattice import Lattice
from .members import DOWN, UP


@dataclass(frozen=True, eq=False)
class Steps:
    """Every step of one quantum from a group of this rank, group by group. `columns` is −1 where it leaves the set."""

    groups: np.ndarray
    blocks: np.ndarray
    kinds: np.ndarray  # UP or DOWN
    entries: np.ndarray  # of the lattice's brackets
    columns: np.ndarray  # the first row of the group that it reaches


def owners_of(places: np.ndarray, team: Team) -> np.ndarray:
    return ((places >> np.uint64(32)) * np.uint64(team.size) >> np.uint64(32)).astype(np.int32)


def by_owner(places: np.ndarray, team: Team) -> Sequence[np.ndarray | slice]:
    """For each rank, the positions of what it owns."""
    if team.size == 1:
        return [slice(None)]
    owners = owners_of(places, team)
    return np.split(np.argsort(owners, kind="stable"), np.bincount(owners, minlength=team.size).cumsum()[:-1])


@dataclass(frozen=True, eq=False)
class ElementSet:
    """`quanta` is [family, block]. Group g is pair `pairs[g]` of family `families[g]`; the root comes first, whole."""

    lattice: Lattice
    team: Team
    quanta: np.ndarray
    families: np.ndarray
    pairs: np.ndarray

    @classmethod
    def root(cls, lattice: Lattice, team: Team) -> "ElementSet":
        """With what the jumps read."""
        (blocks, read), count = lattice.read_by_jumps, len(lattice.parts)
        families, pairs = np.r_[np.zeros(count, int), 1 + blocks], np.r_[np.arange(count), read].astype(np.int32)
        quanta, ours = (
            np.eye(1 + len(lattice.blocks), len(lattice.blocks), -1, np.uint16),
            slice(len(pairs) * (team.rank == 0)),
        )
        return cls.of(lattice, team, quanta, families[ours], pairs[ours])

    @classmethod
    def of(
        cls, lattice: Lattice, team: Team, quanta: np.ndarray, families: np.ndarray, pairs: np.ndarray
    ) -> "ElementSet":
        """From groups in any order, on any rank. Families may be repeated or unused."""
        parts = []
        for chosen in by_owner((quanta @ lattice.place_keys)[families], team):
            used, renumbered = np.unique(families[chosen], return_inverse=True)
            parts.append((quanta[used], renumbered, pairs[chosen]))
        received = team.exchange(parts)
        firsts = np.cumsum([0, *(len(part[0]) for part in received)])
        quanta, pairs = (np.concatenate([part[index] for part in received]) for index in (0, 2))
        families = np.concatenate([part[1] + first for part, first in zip(received, firsts, strict=False)])
        keys = quanta @ lattice.block_keys
        order = np.lexsort((keys, quanta @ lattice.place_keys))
        is_first = np.r_[True, np.diff(keys[order]) != 0][: len(order)]
        numbers = np.empty(len(order), np.int64)
        numbers[order] = is_first.cumsum() - 1
        families, pairs = np.divmod(np.unique(numbers[families] * len(lattice.parts) + pairs), len(lattice.parts))
        return cls(lattice, team, quanta[order[is_first]], families, pairs.astype(np.int32))

    @cached_property
    def keys(self) -> np.ndarray:
        """By family."""
        return self.quanta @ self.lattice.block_keys

    @cached_property
    def places(self) -> np.ndarray:
        return self.quanta @ self.lattice.place_keys

    @cached_property
    def bounds(self) -> np.ndarray:
        """Each family's groups."""
        return np.searchsorted(self.families, np.arange(len(self.quanta) + 1)).astype(np.int64)

    @cached_property
    def sizes(self) -> np.ndarray:
        """[type of block, quanta]: members, up to one quantum more than any family has."""
        return self.lattice.member_counts(int(self.quanta.max(initial=0)) + 1)

    @cached_property
    def members(self) -> np.ndarray:
        """By family."""
        mixing = np.flatnonzero(self.sizes[self.lattice.types, 1] > 1)
        return self.sizes[self.lattice.types[mixing], self.quanta[:, mixing]].prod(axis=1)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Each group's rows on this rank: member by member, with (Re, Im) side by side."""
        return np.r_[0, np.cumsum(self.members[self.families] * self.lattice.parts[self.pairs])].astype(np.int64)

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.cumsum([0, *self.team.gather(int(self.offsets[-1]))])

    @property
    def rows(self) -> range:
        return range(self._firsts[self.team.rank], self._firsts[self.team.rank + 1])

    @property
    def unknowns(self) -> int:
        return int(self._firsts[-1])

    @property
    def matrices(self) -> int:
        """The auxiliary matrices of which some element is kept."""
        return int(self.team.sum(self.members.sum()))

    @property
    def depth(self) -> int:
        return max(self.team.gather(int(self.quanta.sum(axis=1).max(initial=0))))

    @cached_property
    def group_keys(self) -> np.ndarray:
        return self.keys[self.families] + self.lattice.pair_keys[self.pairs]

    @property
    def fingerprint(self) -> str:
        """The same for the same set, on any number of ranks."""
        total = sum(self.team.gather(int((self.group_keys * self.group_keys).sum()))) % 2**64
        return hashlib.sha256(f"{total} {self.unknowns}".encode()).hexdigest()[:12]

    def labels(self) -> np.ndarray:
        """By row: matrix × d² + coordinate."""
        lattice, groups = self.lattice, np.repeat(np.arange(len(self.pairs)), np.diff(self.offsets))
        pairs = self.pairs[groups]
        member, part = np.divmod(np.arange(len(groups)) - self.offsets[groups], lattice.parts[pairs])
        matrices = (self.members.cumsum() - self.members)[self.families[groups]] + member
        return matrices * lattice.states**2 + pairs + np.minimum(pairs, lattice.twins) + part

    def forces(self) -> tuple[np.ndarray, np.ndarray]:
        """As `Generator.forces`."""
        firsts, count = self.members.cumsum() - self.members, self.members.sum()
        channels, weights = np.zeros(count, int), np.zeros(count)
        for family in np.flatnonzero(self.quanta.sum(axis=1) == 1):
            number, block = self.lattice.terms.blocks[self.quanta[family].argmax()]
            members = slice(firsts[family], firsts[family] + len(block.readout))
            channels[members], weights[members] = number, block.readout * block.scale
        return channels, weights

    @cached_property
    def _table(self) -> KeyTable:
        table = KeyTable(len(self.pairs))
        table.add(self.group_keys)
        return table

    def _find(self, keys: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The first row of each group, or −1, from the rank that would own it."""
        shares, firsts = by_owner(places, self.team), np.r_[self.offsets[:-1] + self.rows.start, -1]
        answers = [firsts[self._table.find(asked)] for asked in self.team.exchange([keys[share] for share in shares])]
        found = np.empty(len(keys), np.int64)
        for share, answer in zip(shares, self.team.exchange(answers), strict=True):
            found[share] = answer
        return found

    def reached(
        self, groups: np.ndarray, blocks: np.ndarray, kinds: np.ndarray, pairs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The keys and places of the groups with these `pairs`, one quantum away."""
        lattice, families, signs = self.lattice, self.families[groups], (1 - 2 * kinds.astype(np.int64)).view(np.uint64)
        keys = self.keys[families] + signs * lattice.block_keys[blocks] + lattice.pair_keys[pairs]
        return keys, self.places[families] + signs * lattice.place_keys[blocks]

    def steps(self) -> Steps:
        ladders = self.lattice.ladders
        groups, rungs = entries_of(ladders.starts, self.pairs)
        ways = 1 + (self.quanta[self.families[groups], ladders.blocks[rungs]] > 0)
        kinds = np.full(ways.sum(), DOWN, np.int32)
        kinds[ways.cumsum() - ways] = UP
        groups, rungs = groups.repeat(ways), rungs.repeat(ways)
        blocks, entries = ladders.blocks[rungs], ladders.entries[rungs]
        columns = self._find(*self.reached(groups, blocks, kinds, ladders.brackets.partners[entries]))
        return Steps(groups, blocks, kinds, entries, columns)

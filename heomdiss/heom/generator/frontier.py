"""The groups just outside a set, weighed at first order, and the next set.

A group's weight is its size in the forward solutions, times its size in the adjoint ones, times its rate: to first
order, that is what leaving it out does to the outputs. `scores` are the squares of both sizes, as [group, 2].
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ._element_kernels import KeyTable, spread_in_families
from .elements import ElementSet, Steps, by_owner
from .members import UP

FAINT = 1e-3  # of the mean weight of the lighter half of the set; what is fainter is summed, but not listed
BINS_PER_OCTAVE, OCTAVES = 32, 160  # weights are ranked in bins, so that round-off cannot reorder them


@dataclass(frozen=True, eq=False)
class _Offers:
    """Groups outside the set, each reached from a family of the set by a `change` of −1, 0 or 1 quanta in a block."""

    keys: np.ndarray
    places: np.ndarray
    sources: np.ndarray  # [offer, 2]: the squares of what flows in, forward and adjoint
    factors: np.ndarray  # weight / √(product of the sources)
    sizes: np.ndarray
    families: np.ndarray
    blocks: np.ndarray
    changes: np.ndarray
    pairs: np.ndarray

    def __add__(self, other: "_Offers") -> "_Offers":
        return _Offers(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


class Frontier:
    def __init__(self, elements: ElementSet, steps: Steps, scores: np.ndarray) -> None:
        self.elements, self._lattice, team = elements, elements.lattice, elements.team
        self._traits = elements.quanta @ self._block_traits
        rates, discounts = self._rates(self._traits[elements.families], elements.pairs)
        self._weights = np.sqrt(scores.prod(axis=1)) * rates * discounts
        blocks, pairs = self._lattice.read_by_jumps
        is_read = np.isin(elements.group_keys, self._lattice.block_keys[blocks] + self._lattice.pair_keys[pairs])
        self._stays = is_read | (elements.keys[elements.families] == 0)
        within, rest = self._within_families(scores)
        self._offers = offers = self._across_families(steps, scores) + within
        # Several ranks may reach one group, so its owner adds up what flows into it.
        self._shares = by_owner(offers.places, team)
        columns = offers.keys, offers.sources, offers.factors, offers.sizes
        received = team.exchange([tuple(column[share] for column in columns) for share in self._shares])
        self._lengths = [len(part[0]) for part in received]
        keys, sources, factors, sizes = map(np.concatenate, zip(*received, strict=True))
        table = KeyTable(len(keys))
        numbers = table.add(keys)
        self._spokesmen = np.empty(table.count, np.int64)
        self._spokesmen[numbers] = np.arange(len(numbers))
        forward, adjoint = (np.bincount(numbers, column, table.count) for column in sources.T)
        self._outer_weights = np.sqrt(forward * adjoint) * factors[self._spokesmen]
        self._outer_sizes = sizes[self._spokesmen]
        outside, inside = team.sum([self._outer_weights.sum() + rest, self._weights[~self._stays].sum()])
        self.outside = float(outside)
        self.share = float(outside / (outside + inside)) if outside else 0.0

    @cached_property
    def _block_traits(self) -> np.ndarray:
        """What a quantum adds: damping, frequency, a count of oscillating quanta, and the closure's damping."""
        lattice = self._lattice
        traits = [
            (
                b.rates.real.min(),
                b.rates.imag.max(),
                b.rates.imag.max() > 0,
                b.speed * b.is_pure_noise * lattice.diagonals[c].any(),
            )
            for c, b in lattice.terms.blocks
        ]
        return np.array(traits, float).reshape(-1, 4)

    def _rates(self, traits: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The size of each group's slowest rate, and the share of its action that the closure would miss."""
        damping, reach, oscillating, thermal = traits.T
        terms, mismatch = self._lattice.terms, np.abs(self._lattice.gaps[pairs]) - reach
        detuning = np.where(oscillating > 1.5, np.maximum(mismatch, 0), mismatch)
        bandwidth = terms.physics.bandwidth
        rates = np.sqrt(damping**2 + terms.widths.max() ** 2 + detuning**2)
        return rates, bandwidth / np.sqrt(bandwidth**2 + thermal**2)

    def _offer(
        self, families: np.ndarray, blocks: np.ndarray, changes: np.ndarray, pairs: np.ndarray, sources: np.ndarray
    ) -> _Offers:
        elements, lattice, signs = self.elements, self._lattice, changes.astype(np.int64).view(np.uint64)
        keys = elements.keys[families] + signs * lattice.block_keys[blocks] + lattice.pair_keys[pairs]
        places = elements.places[families] + signs * lattice.place_keys[blocks]
        rates, discounts = self._rates(self._traits[families] + changes[:, None] * self._block_traits[blocks], pairs)
        quanta, types = elements.quanta[families, blocks], lattice.types[blocks]
        members = elements.members[families] // elements.sizes[types, quanta] * elements.sizes[types, quanta + changes]
        return _Offers(
            keys, places, sources, discounts / rates, members * lattice.parts[pairs], families, blocks, changes, pairs
        )

    def _across_families(self, steps: Steps, scores: np.ndarray) -> _Offers:
        elements, lattice, outside = self.elements, self._lattice, steps.columns < 0
        groups, blocks, entries = steps.groups[outside], steps.blocks[outside], steps.entries[outside]
        is_up, families, brackets = steps.kinds[outside] == UP, elements.families[groups], lattice.ladders.brackets
        squares = (brackets.values.reshape(-1, 2, 4) ** 2).sum(axis=2) / 2
        commutator, anticommutator = squares[entries].T
        norms = [
            (b.strength, b.symmetric @ b.symmetric / b.scale**2, b.antisymmetric @ b.antisymmetric / b.scale**2)
            for b in lattice.blocks
        ]
        read, symmetric, antisymmetric = np.array(norms).reshape(-1, 3)[blocks].T
        quanta = elements.quanta[families, blocks] + 1.0 * is_up
        rising, falling = quanta * (symmetric * commutator + antisymmetric * anticommutator), quanta * read * commutator
        sources = scores[groups] * np.column_stack([np.where(is_up, rising, falling), np.where(is_up, falling, rising)])
        return self._offer(
            families, blocks, np.where(is_up, 1, -1).astype(np.int8), brackets.partners[entries], sources
        )

    def _within_families(self, scores: np.ndarray) -> tuple[_Offers, float]:
        """The groups that the Hamiltonian reaches, and the weight of those that are too faint to list."""
        elements, free = self.elements, self._lattice.neighbours
        rates, discounts = self._rates(self._traits, np.full(len(self._traits), -1))
        faint = FAINT * self._cutoff(
            self._weights[~self._stays],
            np.diff(elements.offsets)[~self._stays],
            0.75 * (elements.unknowns - self._lattice.states**2),
        )
        arrays = elements.bounds, elements.pairs, scores, free.starts, free.partners, (free.values**2).sum(axis=1) / 2
        families, pairs, sources, rest = spread_in_families(*arrays, (faint * rates / discounts) ** 2)
        offers = self._offer(families, np.zeros_like(pairs), np.zeros(len(pairs), np.int8), pairs, sources)
        return offers, float(rest @ (discounts / rates))

    def _cutoff(self, weights: np.ndarray, sizes: np.ndarray, unknowns: float) -> float:
        """The lowest weight per unknown at which no more than `unknowns` are kept, on all ranks together."""
        unit, top = self._lattice.terms.physics.bandwidth, 20 * BINS_PER_OCTAVE
        with np.errstate(divide="ignore"):
            bins = (top - BINS_PER_OCTAVE * np.log2(weights / sizes / unit)).clip(0, OCTAVES * BINS_PER_OCTAVE)
        counts = self.elements.team.sum(np.bincount(bins.astype(int), sizes, OCTAVES * BINS_PER_OCTAVE + 1))
        return unit * 2 ** ((top - np.searchsorted(counts[:-1].cumsum(), unknowns, "right")) / BINS_PER_OCTAVE)

    def heaviest(self, unknowns: int) -> ElementSet:
        """The root, and the heaviest groups of the set and its frontier, with at most `unknowns` in all."""
        elements, offers, team = self.elements, self._offers, self.elements.team
        sizes, free = np.diff(elements.offsets), ~self._stays
        weights = np.r_[self._weights[free], self._outer_weights]
        cutoff = self._cutoff(weights, np.r_[sizes[free], self._outer_sizes], unknowns - self._lattice.states**2)
        accepted = np.zeros(sum(self._lengths), bool)
        accepted[self._spokesmen[self._outer_weights > cutoff * self._outer_sizes]] = True
        taken = np.zeros(len(offers.keys), bool)
        for share, answer in zip(
            self._shares, team.exchange(np.split(accepted, np.cumsum(self._lengths)[:-1])), strict=True
        ):
            taken[share] = answer
        chosen = np.flatnonzero(taken)
        _, first, families = np.unique(offers.keys[chosen] - self._lattice.pair_keys[offers.pairs[chosen]], True, True)
        founders = chosen[first]
        quanta = elements.quanta[offers.families[founders]]
        quanta[np.arange(len(founders)), offers.blocks[founders]] += offers.changes[founders].astype(np.uint16)
        kept = self._stays | (self._weights > cutoff * sizes)
        families = np.r_[elements.families[kept], len(elements.quanta) + families]
        pairs = np.r_[elements.pairs[kept], offers.pairs[chosen]]
        return ElementSet.of(self._lattice, team, np.concatenate([elements.quanta, quanta]), families, pairs)

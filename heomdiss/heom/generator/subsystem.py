"""The superoperators that act within one auxiliary matrix."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...baths.expansion import Block
from .space import Space, undamped_operators


@dataclass(frozen=True, eq=False)
class Subsystem:
    """What each auxiliary matrix describes: the bare subsystem, or the subsystem with a probe."""

    space: Space
    hamiltonian: np.ndarray
    couplings: list[np.ndarray]  # by channel
    _moves: dict[tuple[int, Block], list[tuple[Any, Any]]] = field(default_factory=dict)

    @cached_property
    def generator(self) -> Any:
        return self.space.brackets(self.hamiltonian)[0]

    @cached_property
    def brackets(self) -> list[tuple[Any, Any]]:
        """𝒞 and 𝒜 of each channel."""
        return [self.space.brackets(coupling) for coupling in self.couplings]

    @cached_property
    def double_brackets(self) -> list[tuple[Any, Any]]:
        """𝒞² and 𝒞𝒜 of each channel."""
        return [(commutator @ commutator, commutator @ anticommutator) for commutator, anticommutator in self.brackets]

    @cached_property
    def undamped(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal columns for the operators that no bath ever touches, and for those of them that are conserved."""
        return undamped_operators(self.generator, [commutator for commutator, _ in self.brackets])

    def moves(self, channel: int, block: Block) -> list[tuple[Any, Any]]:
        """For each term of a block, the factors on the auxiliary matrices above and below."""
        if (channel, block) not in self._moves:
            commutator, anticommutator = self.brackets[channel]
            root = block.scale
            self._moves[channel, block] = [
                (readout * root * commutator, s / root * commutator + a / root * anticommutator)
                for readout, s, a in zip(block.readout, block.symmetric, block.antisymmetric, strict=True)
            ]
        return self._moves[channel, block]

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
    jumps: tuple[np.ndarray, ...] = ()  # Lindblad operators
    branchings: int = 0  # the steady states that they add; what those conserve does not lie in ρ_0 alone
    _moves: dict[tuple[int, Block], list[tuple[Any, Any]]] = field(default_factory=dict, init=False)

    @cached_property
    def generator(self) -> Any:
        space = self.space
        parts = (space.sandwich(jump) - space.brackets(jump.conj().T @ jump)[1] / 2 for jump in self.jumps)
        return sum(parts, space.brackets(self.hamiltonian)[0])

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
        return undamped_operators(self.generator.T.tocsr(), [commutator for commutator, _ in self.brackets])

    def oscillates(self, root: np.ndarray, negligible: float) -> bool:
        """Whether a state holds a coherence that nothing damps. Rates up to `negligible` count as zero."""
        dark = self.undamped[0]
        motion = dark.T @ (self.generator @ root)
        if self.jumps and len(motion):
            rates, modes = np.linalg.eig(dark.T @ (self.generator @ dark))
            motion = np.linalg.lstsq(modes, motion)[0][rates.real > -negligible]
        return bool(np.linalg.norm(motion) > negligible)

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

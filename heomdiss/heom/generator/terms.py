"""The exponentials of all baths, on which both whole hierarchies and sets of elements are built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...baths.expansion import Block, Expansion
from .expansions import Expansions, Series
from .physics import middle, spread

CANCELLING = 0.2
PUMPING_SHARE = 0.05  # of the noise; a smaller negative correction is not worth a search for a growing mode


@dataclass(frozen=True, eq=False)
class Channel:
    """A bath as the hierarchy sees it."""

    coupling: np.ndarray
    spread: float  # of the coupling's eigenvalues
    offset: float  # the multiple of the identity that was taken out of the coupling
    expansion: Expansion
    correction: str

    @property
    def white_noise(self) -> float:
        """The weight of 𝒞² in every auxiliary matrix."""
        tail = (self.expansion.tail_coefficients / self.expansion.tail_rates).sum()
        return 0.0 if self.correction == "none" else float(self.expansion.remainder - tail)


class Terms:
    """`blocks` lists (channel, block)."""

    def __init__(self, expansions: Expansions, series: Series) -> None:
        self.physics, self.series, kinds = expansions.physics, series, expansions.kinds
        energies = {
            kind: sum(pole.reorganization for pole in expansions.poles(kind, series)) for kind in expansions.distinct
        }
        self.subsystem = self.physics.subsystem(tuple(energies[kind] for kind in kinds.values()), series.centred)
        self.channels = [
            Channel(
                coupling, spread(coupling), middle(given) * series.centred, *expansions.expansion(kinds[index], series)
            )
            for (index, given), coupling in zip(
                self.physics.merged_couplings.items(), self.subsystem.couplings, strict=True
            )
        ]
        self.blocks: list[tuple[int, Block]] = [
            (number, block) for number, channel in enumerate(self.channels) for block in channel.expansion.blocks
        ]

    @cached_property
    def speeds(self) -> np.ndarray:
        return np.array([block.speed for _, block in self.blocks])

    @cached_property
    def variances(self) -> np.ndarray:
        """By block: of the widest gap, under that block's noise."""
        return np.array([block.strength * self.channels[number].spread ** 2 for number, block in self.blocks])

    @cached_property
    def widths(self) -> np.ndarray:
        """By block: the line width that its whole bath causes."""
        owners, variances = np.array([number for number, _ in self.blocks], int), self.variances
        return np.bincount(owners, variances**2 / (self.speeds**2 + variances))[owners] ** 0.5

    @cached_property
    def memory(self) -> float:
        """The time over which the slowest bath forgets."""
        slowest = min((block.rates.real.min() for _, block in self.blocks), default=np.inf)
        return float(1 / slowest) if slowest > 0 else np.inf

    @cached_property
    def ringing(self) -> float:
        """The highest frequency of a mode that outlasts a period."""
        rates = np.concatenate([np.zeros(1), *(block.rates for _, block in self.blocks)])
        return float(rates.imag[rates.imag >= 2 * rates.real].max())

    @property
    def cancels(self) -> bool:
        """Whether fitted terms of opposite sign cancel much of each other's noise."""
        integrals = np.array([block.noise_integral for _, block in self.blocks])
        is_fitted = self.series.expansion == "fitted" or self.series.fit != "density"
        return is_fitted and -integrals.clip(max=0).sum() > CANCELLING * integrals.clip(0).sum()

    @property
    def may_grow(self) -> bool:
        """Whether a correction pumps in a sizeable share of the noise, rather than damping."""
        return any(
            channel.correction != "none"
            and channel.expansion.remainder
            < -PUMPING_SHARE * sum(abs(block.noise_integral) for block in channel.expansion.blocks)
            for channel in self.channels
        )

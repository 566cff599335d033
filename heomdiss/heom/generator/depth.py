"""A whole hierarchy, cut at a depth: which terms it has and what each costs, with nothing large allocated."""

from functools import cached_property

import numpy as np
import scipy

from .hierarchy import Hierarchy
from .terms import Terms

TIER_COST = 12  # of the strongest term; a weaker one costs more, in steps of a twelfth
SLOW = 1.3  # times the strongest term's decay from tier to tier
CANCELLING_SHARE = 0.25  # likewise, where terms cancel: a term that is cut off early leaves its partner's error
LEAST_SHARE = 0.1  # of the depth, for the weakest term: all gain room as it grows, so that each is tested


class Whole:
    """Every element of the auxiliary matrices within `depth`. `by_importance` gives weak terms less of it."""

    def __init__(self, terms: Terms, depth: int, by_importance: bool) -> None:
        self.terms, self.depth, self.by_importance = terms, depth, by_importance
        # Strong terms first: the leading terms decide where the hierarchy is cut between ranks.
        priced = sorted(zip(self._costs(), terms.blocks, strict=True), key=lambda item: item[0])
        self.blocks = [(number, block, cost) for cost, (number, block) in priced]

    def _costs(self) -> list[int]:
        """By importance, each term is as deep as it takes for its tiers to shrink as far as the strongest term's."""
        depth = self.depth
        if not self.by_importance or depth == 0 or not self.terms.blocks:
            return [1] * len(self.terms.blocks)
        decay = -np.log(self._tier_ratios())
        # A centred hierarchy is deep for the sake of its slow terms alone.
        is_slow = decay < SLOW * decay.min() if self.terms.series.centred else True
        reach = np.where(is_slow, depth, min(depth, 1.6 * np.sqrt(depth)))
        depths = np.maximum(
            reach * decay.min() / decay,
            np.minimum(
                1 + (CANCELLING_SHARE if self.terms.cancels and not self.terms.series.centred else LEAST_SHARE) * reach,
                depth,
            ),
        )
        return np.round(TIER_COST * depth / depths).astype(int).tolist()

    def _tier_ratios(self) -> np.ndarray:
        """Roughly how much one more tier of each block still matters, relative to the tier before."""
        terms = self.terms
        # A slow term is weak if it is so against the line width that its bath causes, however slow it is.
        ratios = terms.variances / (terms.speeds**2 + terms.widths**2 / 4 + 4 * terms.variances)
        bandwidth, is_thermal = terms.physics.bandwidth, [block.is_pure_noise for _, block in terms.blocks]
        return ratios * np.where(is_thermal, bandwidth / np.hypot(bandwidth, terms.speeds), 1)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        costs: list[int] = []
        mixing = []
        for _, block, cost in self.blocks:
            linked = (block.generator != 0) | (block.generator.T != 0)
            mixing += [(len(costs) + k, len(costs) + j) for k, j in np.argwhere(linked).tolist() if k != j]
            costs += [cost] * len(block.readout)
        return Hierarchy(tuple(costs), self.depth * min(costs, default=0), tuple(mixing))

    @property
    def unknowns(self) -> int:
        return self.hierarchy.size * self.terms.physics.model.size**2

    def forces(self, occupations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Generator.forces`."""
        owners = np.array([number for number, block, _ in self.blocks for _ in block.readout], int)
        weights = np.array([weight * block.scale for _, block, _ in self.blocks for weight in block.readout])
        in_first_tier = occupations * (occupations.sum(axis=1) == 1)[:, None]
        return in_first_tier @ owners, in_first_tier @ weights

    def undisplaced(self, occupations: np.ndarray) -> np.ndarray:
        """By auxiliary matrix, its share of ρ_0 while the baths are in their own equilibrium.

        A centred hierarchy describes modes about a displaced origin, from which that equilibrium is a coherent state.
        """
        shifts = [
            -2
            * self.terms.channels[number].offset
            * np.linalg.solve(block.generator, block.antisymmetric)
            / block.scale
            for number, block, _ in self.blocks
        ]
        shift, quanta = np.concatenate([np.empty(0), *shifts]), occupations.astype(float)
        logs = scipy.special.xlogy(quanta, np.abs(shift)) - scipy.special.gammaln(quanta + 1) / 2
        return np.exp(logs.sum(axis=1)) * (-1) ** (quanta @ (shift < 0))

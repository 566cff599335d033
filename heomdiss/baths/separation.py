"""Time scale separation: the slow part of each bath becomes static disorder."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .. import validate
from ..units import takes_quantities
from .density import SpectralDensity
from .view import thermal_factor


@takes_quantities
@dataclass(frozen=True)
class TSS:
    """J_slow = S J and J_fast = (1 − S) J, with S(ω) = η (1 − (ω/ω*)²)² below ω* = `cutoff`.

    Each bath adds ξ Q to the Hamiltonian, where ξ is Gaussian with variance ∫ J_slow coth(ω/2T) dω. `cutoff` is one
    number, a list with one for each bath, or a dict by bath name; 0 leaves a bath whole.
    """

    cutoff: Any
    _: KW_ONLY
    eta: float = 0.99
    samples: int = 10_000
    seed: int = 0

    def __post_init__(self) -> None:
        cutoff: Any
        if isinstance(self.cutoff, Mapping):
            cutoff = {name: validate.non_negative(f"cutoff[{name!r}]", value) for name, value in self.cutoff.items()}
        elif np.iterable(self.cutoff):
            cutoff = tuple(validate.non_negative_vector("cutoff", self.cutoff).tolist())
        else:
            cutoff = validate.non_negative("cutoff", self.cutoff)
        if not 0 <= validate.number("eta", self.eta) < 1:
            raise validate.bad("eta", self.eta, "give 0 ≤ eta < 1, so that the rate integrals converge")
        validate.assign(
            self,
            cutoff=cutoff,
            eta=float(self.eta),
            samples=validate.integer("samples", self.samples, 1, 10**8),
            seed=validate.integer("seed", self.seed, 0),
        )

    def splits(self, names: Sequence[str]) -> list["Split"]:
        """The split of each bath."""
        cutoffs = self.cutoff
        if isinstance(cutoffs, dict):
            if set(cutoffs) != set(names):
                raise validate.bad("cutoff", cutoffs, f"give one for each of the baths {list(names)}")
            cutoffs = [cutoffs[name] for name in names]
        elif isinstance(cutoffs, float):
            cutoffs = [cutoffs] * len(names)
        if len(cutoffs) != len(names):
            raise validate.bad("cutoff", cutoffs, f"give one number, or one for each of the {len(names)} baths")
        return [Split(cutoff, self.eta) for cutoff in cutoffs]


@dataclass(frozen=True)
class Split:
    """The splitting function of one bath. The default splits nothing off."""

    cutoff: float = 0.0
    eta: float = 0.0

    def slow_share(self, omega: np.ndarray) -> np.ndarray:
        if self.cutoff == 0:
            return np.zeros(np.shape(omega))
        return self.eta * (1 - np.minimum(omega / self.cutoff, 1) ** 2) ** 2

    def variance(self, density: SpectralDensity, temperature: float) -> float:
        """∫ J_slow coth(ω/2T) dω. The paper prints this as the standard deviation."""
        nodes, weights = density.quadrature(self.cutoff * 2.0 ** -np.arange(12))
        return float((weights * self.slow_share(nodes) * thermal_factor(nodes, temperature)).sum())

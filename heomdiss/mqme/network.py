"""The model as MQME sees it: states, the pairs that are coupled, and the bath that each pair feels."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..baths.density import SpectralDensity
from ..baths.discretization import Discretization
from ..baths.separation import TSS, Split
from ..errors import InputError
from ..model import Model
from .method import MQME

COLDEST = 1e-7  # of the model's energies; it stands for T = 0, and changes the results by about its square


@dataclass(frozen=True)
class Source:
    """A bath's fast part. `density` is as given, and `modes` is what stands for it in the dynamics."""

    density: SpectralDensity
    modes: SpectralDensity
    temperature: float
    split: Split
    max_frequency: float

    def measure(self, edges: Any = (), top: float = np.inf, width: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Nodes, and the reorganisation energy at each; see `SpectralDensity.quadrature`."""
        nodes, weights = self.modes.quadrature(np.r_[edges, self.split.cutoff], top, width)
        return nodes, weights * (1 - self.split.slow_share(nodes))

    def per_frequency(self, omega: np.ndarray) -> np.ndarray:
        fast = self.density.per_frequency(omega) * (1 - self.split.slow_share(omega))
        return np.where(omega <= self.max_frequency, fast, 0.0)

    @cached_property
    def reorganization(self) -> float:
        return float(self.measure()[1].sum())

    @property
    def is_discrete(self) -> bool:
        """Whether the bath is undamped modes alone."""
        return bool(self.modes.lines()[1].sum() >= (1 - 1e-12) * self.modes.reorganization)


def make_sources(model: Model, tss: TSS | None, grid: Discretization | None) -> list[Source]:
    splits = tss.splits(model.bath_names) if tss else [Split()] * len(model.baths)
    densities = dict.fromkeys(bath.density for bath in model.baths)
    modes = {density: grid.modes(density) if grid else density for density in densities}
    scale = np.abs(model.minima_hamiltonian).max() or max((d.reorganization for d in densities), default=0) or 1
    temperatures = np.maximum(model.thermal_energies, COLDEST * scale)
    return [
        Source(bath.density, modes[bath.density], float(temperature), split, grid.max_frequency if grid else np.inf)
        for bath, temperature, split in zip(model.baths, temperatures, splits, strict=True)
    ]


def shared_beta(sources: list[Source]) -> float:
    """1/k_B T, or 0 where the temperatures differ and detailed balance does not hold."""
    temperatures = {source.temperature for source in sources}
    return 1 / temperatures.pop() if len(temperatures) == 1 else 0.0


def static_variances(sources: list[Source]) -> np.ndarray:
    distinct = {source: source.split.variance(source.modes, source.temperature) for source in set(sources)}
    return np.array([distinct[source] for source in sources])


def single_jump(name: str, operator: np.ndarray) -> tuple[int, int, float]:
    """The source, the target and the rate of a Lindblad operator that rates can stand for."""
    target, source = np.unravel_index(np.abs(operator).argmax(), operator.shape)
    if np.count_nonzero(np.abs(operator) > 1e-10 * abs(operator[target, source])) > 1 or (
        source == target and operator.any()
    ):
        raise InputError(
            f"c_ops[{name!r}] is no jump from one state to another. It acts on coherences, which rates do not "
            "follow: give one operator √rate |target⟩⟨source| for each jump, or use HEOM."
        )
    return int(source), int(target), float(abs(operator[target, source]) ** 2)


@dataclass(frozen=True, eq=False)
class Group:
    """Pairs of states that feel the same density J_p = Σ (Q_AA − Q_BB)² J, and so share a line shape."""

    sources: tuple[tuple[Source, float], ...]
    pairs: np.ndarray


class Network:
    def __init__(self, model: Model, method: MQME) -> None:
        self.model = model
        diagonals = [model.coupling_diagonal(index) for index in range(len(model.baths))]
        for name, diagonal in zip(model.bath_names, diagonals, strict=True):
            if diagonal is None:
                raise InputError(f"the coupling of bath {name!r} is not diagonal, which MQME needs: use HEOM.")
        self.couplings = np.array(diagonals).reshape(len(diagonals), model.size)
        self.energies = model.minima_hamiltonian.diagonal().real
        self.strengths = 2 * np.abs(model.hamiltonian - np.diag(model.hamiltonian.diagonal())) ** 2
        self.sources = make_sources(model, method.tss, method.modes)
        self.temperatures = np.array([source.temperature for source in self.sources])
        self.beta = shared_beta(self.sources)
        self.jumps = [single_jump(name, item) for name, item in zip(model.jump_names, model.c_ops, strict=True)]
        self.groups, self.unbroadened = self._group_pairs()
        for group in self.groups if method.modes is None else ():
            if all(source.is_discrete for source, _ in group.sources):
                raise InputError(
                    f"states {self.pair_name(group.pairs[0])} feel undamped modes alone, which give no rate: give the "
                    "modes a width, or add a continuous density."
                )

    def _group_pairs(self) -> tuple[list[Group], np.ndarray]:
        """The groups, and the coupled pairs that no bath tells apart."""
        distinct = list(dict.fromkeys(self.sources))
        kinds = np.array([distinct.index(source) for source in self.sources], int)
        present = np.array([source.modes.reorganization > 0 for source in distinct], bool)
        found = defaultdict(list)
        for first, second in np.argwhere(np.triu(self.strengths)):
            weights = np.bincount(kinds, (self.couplings[:, first] - self.couplings[:, second]) ** 2) * present
            found[tuple((kind, weights[kind]) for kind in np.flatnonzero(weights))].append((first, second))
        unbroadened = np.array(found.pop((), []), np.int64).reshape(-1, 2)
        sources = {key: tuple((distinct[kind], weight) for kind, weight in key) for key in found}
        return [Group(sources[key], np.array(pairs, np.int64)) for key, pairs in found.items()], unbroadened

    @cached_property
    def variances(self) -> np.ndarray:
        """Of each bath's static disorder."""
        return static_variances(self.sources)

    def displacements(self, bath: int, pairs: np.ndarray) -> np.ndarray:
        """(Q_AA − Q_BB)² of each pair."""
        return (self.couplings[bath, pairs[:, 0]] - self.couplings[bath, pairs[:, 1]]) ** 2

    def pair_name(self, pair: Any) -> str:
        return " and ".join(repr(self.model.states[state]) for state in pair)

"""Where the free motion starts: the state, and what a vanishing probe remembers of the time before."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...engines.blocks import MAX_LANES
from ...parallel import Team
from ..generator.generator import Generator
from .echo import EchoingResponse
from .relaxation import Relaxation
from .response import Response

Pair = tuple[np.ndarray, np.ndarray]
# From a start: its motion, the basis of that in rows, and its error.
Relaxer = Callable[[np.ndarray], tuple[Relaxation, np.ndarray, float]]


@dataclass(frozen=True, eq=False)
class Echo:
    """A probe's correlation with the hierarchy, W(ω) = vectors × coefficients(ω), for one bath.

    `vectors` is [row, j], and `coefficients` [frequency, j].
    """

    vectors: np.ndarray
    coefficients: np.ndarray

    def compressed(self, team: Team, tolerance: float) -> "Echo":
        """With as few vectors as keep W to `tolerance`, relative to itself where it is below 1."""
        triangle = np.asarray(np.linalg.qr(np.vstack(team.gather(np.linalg.qr(self.vectors, "r"))), "r"))
        parts = np.vstack([self.coefficients.real, self.coefficients.imag])
        left, sizes, _ = team.broadcast(np.linalg.svd(parts @ triangle.T, full_matrices=False))
        root = np.sqrt(len(parts))
        left = left[:, sizes > tolerance * min(sizes.max(initial=0), root)]
        real, imaginary = np.split(left * root, 2)
        return Echo(self.vectors @ (parts.T @ left / root), real + 1j * imaginary)


@dataclass(frozen=True, eq=False)
class Past:
    """On the frequencies `grid`: each bath's echo, and the energy that it has gained, as [bath, frequency]."""

    grid: np.ndarray
    echoes: list[Echo]
    gained: np.ndarray

    @property
    def width(self) -> int:
        return max(echo.vectors.shape[1] for echo in self.echoes)

    def padded(self, columns: np.ndarray) -> np.ndarray:
        """To the width of the widest echo."""
        return np.pad(columns, ((0, 0), (0, self.width - columns.shape[1])))


@dataclass(frozen=True, eq=False)
class Origin:
    """This rank's rows of y, and of the `readers` whose values are followed besides ρ_0."""

    start: np.ndarray
    readers: np.ndarray
    past: Past | None = None

    @property
    def echo_width(self) -> int:
        return 0 if self.past is None else self.past.width

    def echoes(self, bath: int) -> np.ndarray:
        return self.readers[:, :0] if self.past is None else self.past.padded(self.past.echoes[bath].vectors)

    def readings(
        self, relaxation: Relaxation, generator: Generator, overlaps: Callable[[np.ndarray], np.ndarray]
    ) -> Relaxation | None:
        """`overlaps` multiplies a few columns by the basis of `relaxation`."""
        if not (count := self.readers.shape[1]):
            return None
        parts = [overlaps(self.readers[:, first : first + MAX_LANES]) for first in range(0, count, MAX_LANES)]
        initial = generator.team.sum(self.start @ self.readers)
        return replace(relaxation, initial=initial, roots=np.hstack(parts)[:, :count])

    def response(self, baths: np.ndarray, temperatures: np.ndarray, head: Pair, tail: Pair, motion: Pair) -> Response:
        """From (edges, values), (rates, values) and (modes, weights). The last axis holds 𝒞, 𝒜, then the echoes."""
        width = head[1].shape[2] - self.echo_width
        early, late = (part[..., :width].reshape(*part.shape[:2], 2, width // 2) for part in (head[1], tail[1]))
        fields = baths, temperatures, head[0], early, tail[0], late, *motion
        if (past := self.past) is None:
            return Response(*fields)
        coefficients = np.stack([past.padded(past.echoes[bath].coefficients) for bath in baths], axis=1)
        echoes = head[1][..., width:], tail[1][..., width:]
        return EchoingResponse(*fields, past.grid, coefficients, past.gained[baths], *echoes)

"""The rates between excitons, and the energy that each transition leaves at each frequency.

With Ψ(y) = 2 Re ∫₀^∞ exp(−iyt) G [d² N − iy d (v Z̄ + v* Z) + y² |v|²] dt, a mode gets (n + 1) Ψ(ω) − n Ψ(−ω) for
each unit of its reorganisation energy. docs/theory.md has the symbols.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..context import Context
from . import _kernels
from .clock import OVERSAMPLING, Clock
from .excitons import Excitons

DECAYED = 1e-8  # of the integrands, in the last third of a window
CHUNK = 2**19  # points of all transitions that are held at once
ROUND_OFF = 1e-13  # of ∫ |G N| dt


@dataclass(frozen=True)
class Exchange:
    """For a population of 1 in each exciton."""

    rates: np.ndarray  # [from, to]
    doubts: np.ndarray  # likewise: what a window of half the length would change, or round-off
    powers: np.ndarray  # [bath, from]
    spectra: np.ndarray  # [bath, frequency, from], per unit of J/ω
    remnant: np.ndarray  # [1]: how much of G a window cut off


def exchange(excitons: Excitons, clock: Clock, omega: np.ndarray, context: Context) -> Exchange:
    size, baths, team = len(excitons.levels), len(excitons.complex.sources), context.team
    shapes = (size, size), (size, size), (baths, size), (baths, len(omega), size), (1,)
    found = Exchange(*map(np.zeros, shapes))
    pairs = excitons.transitions[team.rank :: team.size]
    with context.bar("transitions", len(pairs), "pair") as bar:
        for block in np.array_split(pairs, 1 + len(pairs) * baths // CHUNK):
            lengths = _Transitions(excitons, block, clock).lengths()
            for points in np.unique(lengths).tolist():
                chosen = block[lengths == points]
                for part in np.array_split(
                    chosen, min(len(chosen), 1 + len(chosen) * max(points, 2 * len(omega)) // CHUNK)
                ):
                    _Transitions(excitons, part, clock).add_to(found, points, omega, context.threads)
                    bar.update(len(part))
    for values in (found.rates, found.doubts, found.powers, found.spectra):
        values[...] = team.sum(values)
    found.remnant[0] = max(team.gather(found.remnant[0]))
    return found


def _taper(points: int) -> np.ndarray:
    """Weights of the trapezoid rule for 2 Re ∫, fading out smoothly."""
    weights = scipy.special.erfc((np.arange(points) / points - 0.65) / 0.08)
    weights[0] /= 2
    return weights


class _Transitions:
    def __init__(self, excitons: Excitons, pairs: np.ndarray, clock: Clock) -> None:
        self._complex, self._clock, (self.sources, self.targets) = excitons.complex, clock, pairs.T
        self.gaps = excitons.minima[self.targets] - excitons.minima[self.sources]
        at_start, hopping = excitons.diagonals[:, self.sources].T, excitons.couplings[:, self.sources, self.targets].T
        moved = excitons.diagonals[:, self.targets].T - at_start
        self.by_bath = np.stack([moved**2, moved * hopping, np.abs(hopping) ** 2], axis=2).astype(complex)
        membership = self._complex.kinds == np.arange(len(self._complex.distinct))[:, None]
        self.by_kind = np.ascontiguousarray(membership @ self.by_bath)
        shift = (hopping * at_start) @ self._complex.reorganizations
        self.shifts = -2j * np.column_stack([shift, shift.conj()])

    def lengths(self) -> np.ndarray:
        """The shortest window in which each G has died."""
        tables, lengths = self._clock.tables, np.full(len(self.gaps), self._clock.points)
        for points in self._clock.points >> np.arange(1, int(np.log2(self._clock.points)) - 6):
            late = tables[:, 0, points // 3 :: max(points // 64, 1)].real[:, :512]
            lengths[(self.by_kind[..., 0].real @ late).min(axis=1) > -np.log(DECAYED)] = points
        return lengths

    def add_to(self, found: Exchange, points: int, omega: np.ndarray, threads: int) -> None:
        clock, values = self._clock, np.empty((len(self.gaps), 4, points), complex)
        _kernels.integrands(clock.tables, self.by_kind, self.shifts, self.gaps, clock.step, values, threads)
        found.remnant[0] = max(found.remnant[0], np.abs(values[:, 3, points // 2 :: 8]).max())
        halved = clock.step * (values[:, 0, : points // 2] @ _taper(points // 2)).real
        values *= clock.step * _taper(points)
        rates, noise = values[:, 0].real.sum(axis=1), ROUND_OFF * np.abs(values[:, 0]).sum(axis=1)
        beta = self._complex.beta
        uphill = np.exp(beta * self.gaps) if beta else np.zeros(len(rates))
        for table, column in (
            (found.rates, np.where(rates > noise, rates, 0)),
            (found.doubts, np.abs(halved - rates) + noise),
        ):
            table[self.sources, self.targets] += column
            table[self.targets, self.sources] += uphill * column
        # Detailed balance: the way up takes what the way down gives.
        origins = np.zeros((len(rates), len(found.rates)))
        origins[np.arange(len(rates)), self.sources], origins[np.arange(len(rates)), self.targets] = 1, -uphill
        origins[rates <= noise] = 0
        found.powers[...] += self._powers(values).T @ origins
        if len(omega):
            self._add_spectra(found.spectra, values, origins, omega, threads)

    def _powers(self, values: np.ndarray) -> np.ndarray:
        """[transition, bath], over all frequencies."""
        first, second, third = (self._clock.tables[:, row, : values.shape[2]].T for row in (3, 2, 4))
        sums = [
            (values[:, row] @ table)[:, self._complex.kinds] for row, table in enumerate((first, second, second, third))
        ]
        squares, mixed, hopping = self.by_bath.transpose(2, 0, 1)
        return (squares * sums[0] - 1j * (mixed.conj() * sums[1] + mixed * sums[2]) + hopping * sums[3]).real

    def _add_spectra(
        self, spectra: np.ndarray, values: np.ndarray, origins: np.ndarray, omega: np.ndarray, threads: int
    ) -> None:
        squares, mixed, hopping = self.by_bath.transpose(2, 1, 0)
        terms = [
            (squares.real, 0, values[:, 0]),
            (mixed.real, 1, -1j * (values[:, 1] + values[:, 2])),
            (hopping.real, 2, values[:, 3]),
        ]
        terms += [(mixed.imag, 1, values[:, 2] - values[:, 1])] if mixed.imag.any() else []
        size, functions = 2 * OVERSAMPLING * values.shape[2], np.stack([function for *_, function in terms], axis=1)
        functions[..., 0] *= 2
        tables, spacing = scipy.fft.hfft(functions, size, workers=threads), 2 * np.pi / (size * self._clock.step)
        felt = np.maximum(omega, 1e-3 * spacing)  # at ω = 0 the difference of two values becomes a derivative
        psi = np.empty((len(values), len(terms), 2, len(omega)))
        _kernels.sample_transforms(tables, spacing, felt, psi, threads)
        powers, weights = np.array([power for _, power, _ in terms]), np.stack([weight for weight, *_ in terms], axis=2)
        emitted, absorbed = psi[:, :, 0] * felt ** powers[:, None] / 2, psi[:, :, 1] * (-felt) ** powers[:, None] / 2
        temperatures = np.array([source.temperature for source in self._complex.sources])
        for temperature in set(temperatures):
            with np.errstate(over="ignore"):
                each, baths = (
                    emitted + (emitted - absorbed) / np.expm1(felt / temperature),
                    np.flatnonzero(temperatures == temperature),
                )
            for origin in np.flatnonzero(origins.any(axis=0)):
                ours = np.flatnonzero(origins[:, origin])
                scaled = weights[np.ix_(baths, ours)] * origins[ours, origin, None]
                spectra[baths, :, origin] += scaled.reshape(len(baths), -1) @ each[ours].reshape(-1, len(omega))

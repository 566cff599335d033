"""The mean displacement m_A of a mode while the subsystem is in state A, and the power that it adds.

    dm/dt = (K̃ − iω) m + S P,        power × ω/J = 2 Re Σ_AB δ_BA K̃_BA m_A

docs/theory.md derives K̃ and S. Matrices are [frequency, to, from], and δ_BA = Q_AA − Q_BB.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from . import _memory_kernels
from .kinetics import EXCESS, STEADY, TIMES, resolved
from .lineshape import LineShape
from .network import Network

MOST_POINTS = 2**19
FINEST = 16  # the table is at most so much finer than the line shape's coarsest
CHUNK = 2_000_000  # complex numbers in a temporary array
APART = 1e-9  # rates are moved by this share, so that equal ones still have distinct modes


@dataclass(frozen=True, eq=False)
class Transform:
    """Φ(x) = ∫₀^∞ exp(−ixt) f(t) dt, as columns (Re, Im) at x = (i − origin) step. `weight` is f(0)."""

    values: np.ndarray
    origin: int
    step: float
    weight: float

    @classmethod
    def of(cls, shape: LineShape) -> "Transform":
        """Im Φ is the Hilbert transform of F, which is exact on a grid that resolves F."""
        coarse = shape.tables[0]
        reach = 3 * np.abs(coarse.positions[[0, -1]]).max()
        step = max(shape.tables[-1].step, coarse.step / FINEST, 2 * reach / MOST_POINTS)
        mean = coarse.positions @ coarse.values / coarse.values.sum() if len(shape.tables) == 1 else 0.0
        half, middle = int(reach / step), round(np.clip(mean, -reach / 3, reach / 3) / step)
        real = shape.on_grid(middle - half, 2 * half + 1, step)
        if len(shape.tables) == 1 and not shape.elastic:
            real = resolved(shape, step * (middle + np.arange(-half, half + 1)))
        offsets = np.arange(-2 * half, 2 * half + 1)
        kernel = np.divide(-2 / np.pi, offsets, out=np.zeros(len(offsets)), where=offsets % 2 == 1)
        size = scipy.fft.next_fast_len(len(kernel), real=True)
        imaginary = scipy.fft.irfft(scipy.fft.rfft(kernel, size) * scipy.fft.rfft(real, size), size)[
            2 * half : 4 * half + 1
        ]
        return cls(np.column_stack([real, imaginary]), half - middle, step, float(real.sum() * step / np.pi))


@dataclass(frozen=True, eq=False)
class Sample:
    """One set of energies. `rates` is [from, to], `residence` [state, column], and `start` m(0) as [bath, state]."""

    energies: np.ndarray
    rates: np.ndarray
    initial: np.ndarray
    residence: np.ndarray
    start: np.ndarray


class Displacements:
    """At some frequencies. A *reader* is the transfers together, and then each jump."""

    def __init__(
        self, network: Network, transforms: list[Transform], sample: Sample, omega: np.ndarray, threads: int
    ) -> None:
        self._network, self._sample, self._threads = network, sample, threads
        size, couplings = len(sample.energies), network.couplings
        # At ω = 0 the difference of two values of Φ becomes a derivative.
        felt = np.r_[0, np.maximum(omega, 1e-3 * min((item.step for item in transforms), default=1e-3))]
        both = np.zeros((2, len(felt), size, size), complex)
        for group, table in zip(network.groups, transforms, strict=True):
            squares = network.strengths[tuple(group.pairs.T)] / 2
            _memory_kernels.fill_transfers(
                table.values,
                table.origin,
                table.step,
                table.weight,
                group.pairs,
                squares,
                sample.energies,
                felt,
                both,
                threads,
            )
        transfers = both[0, 1:] + both[1, 1:]
        readers = [couplings * transfers.sum(axis=1)[:, None] - couplings @ transfers]
        for source, target, rate in network.jumps:
            both[:, :, target, source] += rate / 2
            readers.append(np.zeros_like(readers[0]))
            readers[-1][..., source] = rate * (couplings[:, source] - couplings[:, target])
        (still, *_), up, down = both[0], both[0, 1:], both[1, 1:]
        self._readers = np.stack(readers, axis=2)  # [frequency, bath, reader, state]
        self._gain, self._loss, self._thermal = up + still.conj(), up - still, up - down - 2j * still.imag
        self._generator = up + down
        diagonal = np.arange(size)
        self._generator[:, diagonal, diagonal] -= self._generator.sum(axis=1) + 1j * omega[:, None]
        with np.errstate(over="ignore"):
            self._occupations = 1 / np.expm1(felt[1:, None] / network.temperatures)

    def _sources(self, populations: np.ndarray) -> np.ndarray:
        """S P for the columns of `populations`, as [frequency, state, bath, column]."""
        network, (size, columns) = self._network, populations.shape
        out = np.empty((len(self._gain), size, len(network.sources), columns), complex)
        for temperature in set(network.temperatures):
            baths = np.flatnonzero(network.temperatures == temperature)
            q, thermal = network.couplings[baths].T, self._occupations[:, baths[0], None, None] * self._thermal
            gain, loss = self._gain + thermal, self._loss + thermal
            part = (gain.reshape(-1, size) @ (q[..., None] * populations[:, None]).reshape(size, -1)).reshape(
                -1, size, len(baths), columns
            )
            part -= q[..., None] * (gain @ populations)[:, :, None]
            part -= (q * loss.sum(axis=1)[..., None] - loss.mT @ q)[..., None] * populations[:, None]
            if len(baths) == len(network.sources):
                return part
            out[:, :, baths] = part
        return out

    def powers(self, times: np.ndarray, blur: np.ndarray) -> np.ndarray:
        """[frequency, bath, reader, column], with the columns of `Kinetics.residence`.

        Ringing is averaged over a band of width `blur`, for frequencies that are nodes of a quadrature.
        """
        sources, inverse = self._sources(self._sample.residence[:, :TIMES]), np.linalg.inv(self._generator)
        final = -inverse @ sources[..., STEADY]
        excess = -inverse @ (sources[..., EXCESS] + self._sample.start.T - final)
        columns = [
            (self._readers * values.mT[:, :, None]).sum(axis=3, keepdims=True).real for values in (final, excess)
        ]
        return 2 * np.concatenate([*columns, *([self._in_time(times, blur)] if len(times) else [])], axis=3)

    def _in_time(self, times: np.ndarray, blur: np.ndarray) -> np.ndarray:
        driving, populations = population_modes(self._sample)
        own, vectors = np.linalg.eig(self._generator)
        inverse, sources = np.linalg.inv(vectors), self._sources(populations)
        count, size, baths, _ = sources.shape
        readers = (self._readers.reshape(count, -1, size) @ vectors).reshape(self._readers.shape)
        amplitudes = np.zeros((*readers.shape[:3], 2 * size), complex)
        amplitudes[..., size:] = readers * (inverse @ self._sample.start.T).mT[:, :, None]
        sources = (inverse @ sources.reshape(count, size, -1)).reshape(sources.shape)
        _memory_kernels.split_amplitudes(sources, readers, own, driving, amplitudes, self._threads)
        # Complex rates can give a mode a slight growth, which the theory does not mean.
        exponents = (-np.abs(own.real) + 1j * own.imag)[..., None] * times - (blur[:, None, None] * times) ** 2 / 2
        flat = amplitudes.reshape(count, -1, 2 * size)
        total = flat[..., size:] / own[:, None] @ np.expm1(exponents)
        total += (flat[..., :size].reshape(-1, size) / driving @ np.expm1(np.outer(driving, times))).reshape(
            total.shape
        )
        return total.real.reshape(count, baths, -1, len(times))


def population_modes(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """P(t) = Σ_k columns[:, k] exp(rates[k] t)."""
    rates = sample.rates * (1 + APART * np.arange(len(sample.rates)))[:, None]
    values, vectors = np.linalg.eig(rates.T - np.diag(rates.sum(axis=1)))
    values = np.where(
        np.abs(values) > 1e-14 * np.abs(values).max(), np.minimum(values.real, 0) + 1j * values.imag, -1e-150
    )
    return values, vectors * np.linalg.solve(vectors, sample.initial)

"""The dissipation of a vanishing probe, from a short record of each bath's response and its slow modes.

With k_ω(u) = ⟨Q| L exp(Lu) [coth(ω/2T) cos(ωu) 𝒞 − sin(ωu) 𝒜], the energy per unit of reorganisation energy is

    ℰ(ω,t) ω/J = ω ∫₀^t dt′ ∫₀^t′ du k_ω(u) y(t′ − u) + ⟨Q²⟩(t) − ⟨Q²⟩(0).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...baths.view import thermal_factor
from . import panels
from .relaxation import decaying

CHUNK = 1_000_000  # complex numbers in a temporary array
COINCIDENT = 1e-5  # two rates this close, in units of the time over which they act, are treated as one


@dataclass(frozen=True, eq=False)
class Response:
    """f(u) = ⟨Q| L exp(Lu) (𝒞, 𝒜) v for some `baths`, as [bath, bracket, vector v].

    Up to U = edges[-1], `head` holds f at the nodes of each panel. Beyond, f = Σ_i exp(rates[i] (u − U)) tail[i].
    The v are y(∞), X = ∫ (y − y(∞)) dt and, if times are asked for, a basis in which y(t) − y(∞) is
    Σ_j exp(modes[j] t) weights[:, j].
    """

    baths: np.ndarray
    temperatures: np.ndarray
    edges: np.ndarray
    head: np.ndarray
    rates: np.ndarray
    tail: np.ndarray
    modes: np.ndarray
    weights: np.ndarray

    def _combined(self, omega: np.ndarray, transforms: np.ndarray) -> np.ndarray:
        """ω coth(ω/2T) on the 𝒞 part plus iω on the 𝒜 part, of [frequency, bath, bracket, any]."""
        thermal = thermal_factor(omega[:, None], self.temperatures)[..., None]
        return thermal * transforms[:, :, 0] + 1j * omega[:, None, None] * transforms[:, :, 1]

    def steady(self, omega: np.ndarray) -> np.ndarray:
        """The intercept and the slope of the double integral at long times, each as [bath, frequency]."""
        width, end = 2 * len(self.baths), self.edges[-1]
        head, tail = (part[..., :2].reshape(len(part), width, 2) for part in (self.head, self.tail))
        # ∫ f X − ∫ u f y(∞), and ∫ f y(∞)
        head = np.stack([head[..., 1] - panels.nodes(self.edges).reshape(-1, 1) * head[..., 0], head[..., 0]], axis=2)
        first = np.stack([end * tail[..., 0] - tail[..., 1], -tail[..., 0]], axis=2).reshape(len(tail), 2 * width)
        out = np.empty((len(omega), len(self.baths), 2))
        for part in chunks(len(omega), len(head) + len(tail)):
            inverse = 1 / (self.rates + 1j * omega[part, None])
            total = inverse @ first
            total[:, ::2] -= inverse**2 @ tail[..., 0]
            if end:
                total *= np.exp(1j * end * omega[part, None])
                total += mixed_product(panels.fourier_weights(self.edges, omega[part]), head.reshape(-1, 2 * width))
            out[part] = self._combined(omega[part], total.reshape(len(total), -1, 2, 2)).real
        return out.T

    @cached_property
    def _motion(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates and weights of y(t) itself, on all the vectors v."""
        weights = np.zeros((2 + len(self.weights), 1 + len(self.modes)), complex)
        weights[0, 0], weights[2:, 1:] = 1, self.weights
        return np.r_[0, decaying(self.modes)], weights

    def transient(self, omega: np.ndarray, times: np.ndarray, less_drift: bool) -> np.ndarray:
        """The double integral, as [bath, frequency, time]."""
        out, late = np.zeros((len(omega), len(self.baths), len(times))), times > self.edges[-1]
        if late.any() and len(self.rates):
            out[..., late] = self._from_tail(omega, times[late] - self.edges[-1])
        for part in chunks(len(times), self.head[..., 0].size // 4) if len(self.head) else ():
            out[..., part] += self._from_head(omega, times[part])
        if less_drift:
            out -= self.steady(omega)[1].T[..., None] * times
        return out.transpose(1, 0, 2)

    def _from_tail(self, omega: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Rates x and μ give (φ(x) − φ(μ))/(x − μ), with φ(x) = (eˣᵗ − 1)/x."""
        rates, (modes, weights), baths = decaying(self.rates), self._motion, len(self.baths)
        tail = self.tail.reshape(len(rates), 2 * baths, -1)
        by_rate = (tail.reshape(-1, len(weights)) @ weights).reshape(len(rates), 2 * baths, len(modes))
        by_mode = np.ascontiguousarray(by_rate.transpose(2, 0, 1))
        own, theirs = np.expm1(np.outer(rates, times)), phi(modes[:, None], times)
        closest = COINCIDENT * np.maximum(np.abs(modes.real), 1 / times.max())
        out = np.empty((len(omega), baths, len(times)))
        for part in chunks(len(omega), max(len(rates) * len(modes), baths * len(times))):
            some = omega[part]
            shifted = rates[:, None] + 1j * some
            shifted[shifted == 0] = 1e-100
            gaps = shifted[..., None] - modes  # [rate, frequency, mode]
            near = np.nonzero(np.abs(gaps.real[:, :1]) < closest)
            rate, mode = near[0].repeat(len(some)), near[2].repeat(len(some))
            column = np.tile(np.arange(len(some)), len(near[0]))
            rate, column, mode = (
                index[np.abs(gaps.imag[rate, column, mode]) < closest[mode]] for index in (rate, column, mode)
            )
            slopes = _phi_slope((modes[mode] + gaps[rate, column, mode] / 2)[:, None], times)
            gaps[rate, column, mode] = 1
            np.reciprocal(gaps, out=gaps)
            gaps[rate, column, mode] = 0
            first = (gaps @ by_rate.transpose(0, 2, 1) / shifted[..., None]).transpose(1, 2, 0)
            second = (np.ascontiguousarray(gaps.transpose(2, 1, 0)) @ by_mode).transpose(1, 2, 0)
            first, second = (self._combined(some, sums.reshape(len(some), baths, 2, -1)) for sums in (first, second))
            phase = np.expm1(1j * np.outer(some, times))[:, None]
            total = (
                _flat_product(first, own) * (1 + phase)
                + first.sum(axis=2)[..., None] * phase
                - _flat_product(second, theirs)
            )
            sizes = self._combined(some[column], by_rate[rate, :, mode].reshape(len(rate), baths, 2, 1))
            np.add.at(total, column, sizes * slopes[:, None])
            out[part] = (total * np.exp(1j * self.edges[-1] * some)[:, None, None]).real
        return out

    def _from_head(self, omega: np.ndarray, times: np.ndarray) -> np.ndarray:
        """∫ exp(iωu) f(u) · Y(t − u) du with Y = ∫ y dt: over the panels before t, then the one that holds t."""
        (modes, weights), edges, width = self._motion, self.edges, 2 * len(self.baths)
        head = self.head.reshape(len(edges) - 1, panels.ORDER, width, -1)
        integrand = np.zeros((*head.shape[:3], len(times)))
        for panel, (end, nodes) in enumerate(zip(edges[1:], panels.nodes(edges), strict=True)):
            first = np.searchsorted(times, end)
            since = phi(modes[:, None], times[first:] - end)
            within = (phi(modes, end - nodes[:, None])[:, None] * weights).reshape(-1, len(modes))
            moved = (within @ (1 + modes[:, None] * since)).real.reshape(panels.ORDER, len(weights), -1)
            integrand[panel, ..., first:] = head[panel] @ (moved + (weights @ since).real)
        total = np.empty((len(omega), width, len(times)), complex)
        for part in chunks(len(omega), len(self.head)):
            product = mixed_product(panels.fourier_weights(edges, omega[part]), integrand.reshape(len(self.head), -1))
            total[part] = product.reshape(-1, width, len(times))
        for column in np.flatnonzero(times < edges[-1]):
            panel = np.searchsorted(edges, times[column], "right") - 1
            span = np.array([edges[panel], times[column]])
            nodes = panels.nodes(span)[0]
            values = np.tensordot(panels.interpolation(edges[panel], edges[panel + 1], nodes), head[panel], 1)
            moved = (phi(modes, span[1] - nodes[:, None]) @ weights.T).real
            total[..., column] += panels.fourier_weights(span, omega) @ (values @ moved[..., None])[..., 0]
        return self._combined(omega, total.reshape(len(omega), -1, 2, len(times))).real


def mixed_product(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Complex times real, at half the cost."""
    return np.ascontiguousarray(weights.real) @ values + 1j * (np.ascontiguousarray(weights.imag) @ values)


def _flat_product(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def chunks(count: int, width: int) -> list[slice]:
    step = max(1, CHUNK // max(width, 1))
    return [slice(start, start + step) for start in range(0, count, step)]


def phi(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    rates = np.where(rates == 0, 1e-100, rates)
    return np.expm1(rates * times) / rates


def _phi_slope(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """dφ/dx."""
    z = rates * times
    small = np.abs(z) < 1e-3
    safe = np.where(small, 1, z)
    return times**2 * np.where(small, 1 / 2 + z / 3 + z**2 / 8, (safe * np.exp(safe) - np.expm1(safe)) / safe**2)

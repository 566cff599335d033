"""Spectral densities from molecular dynamics: from the energy gap's correlation function, or from its trajectory.

A classical C(t) has G(ω) = ∫₀^∞ C cos ωt dt, and J = (2/π) f(ω/2T) G. The quantum corrections f are those compared by
Valleau, Eisfeld and Aspuru-Guzik, J. Chem. Phys. 137, 224103 (2012). Here ħ = k_B = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from .. import validate
from ..errors import AccuracyWarning, InputError, warn

# f(x)/x. Egelstaff's also moves the time axis.
CORRECTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "harmonic": np.ones_like,
    "standard": lambda x: np.tanh(x) / x,
    "schofield": lambda x: np.sinh(x) / x,
    "harmonic-schofield": lambda x: np.sqrt(np.sinh(x) / x),
    "egelstaff": lambda x: np.sinh(x) / x,
}
PADDING = 8  # frequencies for each lag
NOISE_BAND = 3.0  # standard errors, within which C counts as zero
LEAST_WINDOWS = 25  # in a trajectory
ROUGH_LAMBDA, UNDECAYED, ALIASED = 0.1, 0.02, 0.05
RESOLVED = 1e-6  # of G's peak; beyond the last such frequency, a correction would only amplify noise


@dataclass(frozen=True, eq=False)
class Estimated:
    """J/ω on a grid from 0, and the standard error of Λ relative to Λ (NaN if unknown)."""

    frequencies: np.ndarray
    per_frequency: np.ndarray
    relative_error: float


def from_correlation(
    times: np.ndarray, values: np.ndarray, temperature: float, correction: str, window: float | None, top: float
) -> Estimated:
    """C is kept whole up to `window` and faded out by twice that. By default only its last quarter is faded."""
    if values.shape != times.shape or len(times) < 8:
        raise InputError(
            f"times has {len(times)} entries and values {values.size}: give one value for each of at least 8 times."
        )
    if times[0] != 0 or (np.diff(times) <= 0).any():
        raise validate.bad("times", times, "give times that start at 0 and increase")
    if not values[0].real > 0:
        raise validate.bad("values[0]", values[0], "C(0) is a variance; give one above 0")
    if np.ptp(np.diff(times)) > 1e-6 * times[1]:
        even = np.linspace(0, times[-1], min(int(times[-1] / np.diff(times).min()) + 1, 2**18))
        times, values = even, scipy.interpolate.CubicSpline(times, values)(even)
    flat, end = (
        (0.75 * times[-1], times[-1]) if window is None else (min(window, 0.75 * times[-1]), min(2 * window, times[-1]))
    )
    if window is None and (left := np.abs(values[times >= flat]).max() / abs(values[0])) > UNDECAYED:
        warn(f"the correlation function ends at {left:.0%} of C(0), so J is broadened and its lowest frequencies are "
             "uncertain: give longer times.", AccuracyWarning)  # fmt: skip
    kept = times <= end
    return Estimated(
        *_transform(times[kept], values[kept] * _fade(times[kept], flat, end), temperature, correction, top), np.nan
    )


def from_trajectory(
    gaps: np.ndarray, step: float, temperature: float, correction: str, window: float | None, top: float
) -> Estimated:
    """`gaps` is [run, frame]."""
    frames = gaps.shape[1]
    if frames < 32 or not np.ptp(gaps):
        raise validate.bad("gaps", gaps[0], "give at least 32 frames of an energy that fluctuates")
    transform = scipy.fft.rfft(gaps - gaps.mean(), 2 * scipy.fft.next_fast_len(frames))
    values = scipy.fft.irfft(np.abs(transform) ** 2)[:, :frames].mean(axis=0) / frames
    lags = min(
        _last_signal(values / values[0], gaps.size) if window is None else max(round(window / step), 4), frames // 4
    )
    error = float(np.sqrt(2 * (2 * (values[:lags] ** 2).sum() / values[0] ** 2 - 1) / gaps.size))
    if gaps.size < LEAST_WINDOWS * lags or error > ROUGH_LAMBDA:
        warn(f"the trajectory is too short: it spans its own correlations only {gaps.size / lags:.0f} times, and Λ is "
             f"uncertain by at least {error:.0%}. Give a longer one.", AccuracyWarning)  # fmt: skip
    times = step * np.arange(2 * lags + 1)
    return Estimated(
        *_transform(times, values[: len(times)] * _fade(times, times[lags], times[-1]), temperature, correction, top),
        error,
    )


def _last_signal(normalised: np.ndarray, samples: int) -> int:
    """The first lag after which C stays within its noise, by Bartlett's formula, for as long again."""
    lags = np.arange(4, len(normalised) // 4 + 1)
    squares = np.cumsum(normalised**2)
    noise = np.sqrt((2 * squares[lags - 1] - 1) / samples)
    quiet = np.sqrt((squares[2 * lags - 1] - squares[lags - 1]) / lags) < NOISE_BAND / 2 * noise
    return int(lags[quiet.argmax()] if quiet.any() else lags[-1])


def _fade(times: np.ndarray, flat: float, end: float) -> np.ndarray:
    """A flat top biases neither Λ nor the widths of the peaks."""
    return np.cos(np.pi / 2 * np.clip((times - flat) / (end - flat), 0, 1)) ** 2


def _transform(
    times: np.ndarray, values: np.ndarray, temperature: float, correction: str, top: float
) -> tuple[np.ndarray, np.ndarray]:
    count = PADDING * len(times) if len(times) < 8192 else 2 * len(times)
    omega = np.pi / (count * times[1]) * np.arange(count + 1)
    if np.iscomplexobj(values):  # a quantum correlation function needs no correction
        sines = -scipy.fft.dst(values.imag[1:], type=1, n=count - 1) * times[1] / np.pi / omega[1:-1]
        last = max(min(count, np.searchsorted(omega, top, "right")), 3)
        return omega[:last], np.r_[sines[0], sines][:last].clip(0)
    validate.positive("the temperature of a classical correlation function", temperature)
    if correction == "egelstaff":
        values = np.nan_to_num(
            scipy.interpolate.CubicSpline(times, values, extrapolate=False)(np.hypot(times, 0.5 / temperature))
        )
    signed = scipy.fft.dct(values, type=1, n=count + 1) * times[1] / 2
    power = signed.clip(0) * np.trapezoid(signed) / np.trapezoid(signed.clip(0))  # noise is cut off, and Λ kept
    if (share := power[3 * count // 4 :].sum() / power.sum()) > ALIASED:
        warn(f"{share:.0%} of the fluctuations lie next to the highest frequency that the time step resolves, so "
             "faster ones are probably folded in: give a shorter step.", AccuracyWarning)  # fmt: skip
    last = np.flatnonzero(power > RESOLVED * power.max())[-1] + 2
    last = max(min(last, np.searchsorted(omega, top, "right")), 3)
    x = (omega[:last] / (2 * temperature)).clip(1e-12, 300)
    corrected = power[:last] * CORRECTIONS[correction](x) / (np.pi * temperature)
    if corrected[-len(corrected) // 10 :].sum() > 0.5 * corrected.sum():
        warn(
            f"the {correction} correction lifts the noise at high frequencies above the signal: set max_frequency.",
            AccuracyWarning,
        )
    return omega[:last], corrected

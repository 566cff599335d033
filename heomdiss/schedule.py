"""When a drive acts: where time steps must stop so that they miss no pulse, and whether it ever ends."""

from dataclasses import dataclass

import numpy as np
import scipy

from .drive import Drive
from .errors import InputError, warn

SAMPLES, MOST_VALUES = 2**16, 2**20
ENDED = 1e-9  # of the drive's largest value
SOONEST, LATEST = 1e-3, 1e7  # where a drive is looked for beyond the times asked for, in the model's own time scale
NARROW, REFINED = 30, 400  # a stretch of so few samples is sampled again with so many
KEPT = 4000  # samples, in a result


@dataclass(frozen=True, eq=False)
class Schedule:
    """From `end` on, each coefficient stays at `final`. `values` is [time, term]."""

    times: np.ndarray
    values: np.ndarray
    final: np.ndarray
    end: float
    stops: np.ndarray

    def thinned(self) -> tuple[np.ndarray, np.ndarray]:
        """The samples that a result keeps."""
        moving = np.abs(np.diff(self.values, axis=0)).max(axis=1) > ENDED * np.abs(self.values).max() / len(self.times)
        needed = np.flatnonzero((np.r_[moving, False] | np.r_[False, moving]) & (self.times <= self.end))
        kept = np.unique(
            np.r_[
                0,
                needed[:: 1 + len(needed) // KEPT],
                np.searchsorted(self.times, [*self.stops, self.end]),
                len(self.times) - 1,
            ]
        )
        return self.times[kept], self.values[kept].T


def make_schedule(drive: Drive, asked: np.ndarray, scale: float, to_the_end: bool) -> Schedule:
    """`scale` is a typical time of the model. Unless `to_the_end`, nothing after the times `asked` for matters."""
    count, last = min(SAMPLES, MOST_VALUES // len(drive.terms)), float(asked.max(initial=0)) or SOONEST * scale
    horizon = max(LATEST * scale, 100 * last, 4 * drive.landmarks.max(initial=0)) if to_the_end else last
    later = np.geomspace(last, horizon, count if to_the_end else 1)
    times = np.unique(np.r_[np.linspace(0, last, count), asked, later, drive.landmarks.clip(0, horizon)])
    times, values = _refined(drive, times, _sampled(drive, times))
    _require_hermitian(drive, times, values)
    norms = np.abs(drive.operators).max(axis=(1, 2))
    active = _is_active(values - values[-1], norms)
    settles = not active[times > horizon / 2].any() if to_the_end else not active[-3:].any()
    if to_the_end and not settles:
        raise InputError(
            "the drive never ends, so there is no steady state: ask for times with steady=False, or give a pulse."
        )
    if not values.any():
        warn("the drive is zero at every time that was sampled: if it is a very short pulse, put its centre in times.")
    final = np.where(_is_active(values, norms)[-1] and settles, values[-1], 0)
    active = _is_active(values - final, norms)
    end = times[min(np.flatnonzero(active)[-1] + 1, len(times) - 1)] if active.any() else 0.0
    return Schedule(times, values, final, float(end), _stops(times, (values - final) * norms, active))


def _sampled(drive: Drive, times: np.ndarray) -> np.ndarray:
    fix = "make it a finite number at all times from 0 on, or ask for times with steady=False"
    try:
        with np.errstate(all="ignore"):
            values = drive(times)
    except Exception as error:
        raise InputError(
            f"the drive raised {type(error).__name__} ({error}) up to t = {times[-1]:.3g}: {fix}."
        ) from None
    if not np.isfinite(values).all():
        raise InputError(f"the drive is not finite at t = {times[np.isfinite(values).all(axis=1).argmin()]:g}: {fix}.")
    return values


def _is_active(changes: np.ndarray, norms: np.ndarray) -> np.ndarray:
    sizes = (np.abs(changes) * norms).max(axis=1)
    return sizes > ENDED * sizes.max()


def _refined(drive: Drive, times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A pulse may show only in a few samples of its far tails."""
    for _ in range(3):
        edges = np.flatnonzero(np.diff(np.r_[False, (values != values[-1]).any(axis=1), False])).reshape(-1, 2)
        narrow = edges[np.diff(edges)[:, 0] < NARROW][: len(times) // REFINED]
        if not len(narrow):
            break
        first, last = times[(narrow - [1, 0]).clip(0, len(times) - 1)].T
        extra = np.linspace(first, last, REFINED).ravel()
        times, order = np.unique(np.r_[times, extra], return_index=True)
        values = np.concatenate([values, _sampled(drive, extra)])[order]
    return times, values


def _require_hermitian(drive: Drive, times: np.ndarray, values: np.ndarray) -> None:
    flat, flipped = (item.reshape(len(drive.terms), -1) for item in (drive.operators, drive.operators.mT.conj()))
    chosen = np.r_[np.abs(values).argmax(axis=0), np.abs(values.imag).argmax(axis=0), 0 : len(times) : 997]
    mismatch = np.abs(values[chosen] @ flat - values[chosen].conj() @ flipped).max(axis=1)
    if mismatch.max() > 1e-8 * np.abs(values[chosen] @ flat).max():
        raise InputError(
            f"the drive is not Hermitian at t = {times[chosen[mismatch.argmax()]]:g}: add each term's conjugate."
        )


def _stops(times: np.ndarray, changes: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Where a term sets in, peaks or is steepest. A step that ends there cannot overlook it."""
    found = [np.flatnonzero(np.diff(active)), np.flatnonzero(np.diff(active)) + 1]
    for column in changes.T[changes.any(axis=0)]:
        sizes, slopes = np.abs(column), np.abs(np.diff(column)) / np.maximum(np.diff(times), 1e-9 * times[1:])
        found.append(scipy.signal.find_peaks(sizes, prominence=10 * ENDED * sizes.max(), wlen=2001)[0])
        found.append(scipy.signal.find_peaks(slopes, prominence=0.05 * slopes.max(), wlen=2001)[0])
    stops = times[np.unique(np.concatenate(found))]
    return stops[np.diff(stops, prepend=0) > 1e-10 * stops]

"""The fast theories' line shapes: Σ_α p_α |μ_α|² exp(−iE_α t − iΛ_α t − g_α(t) − Γ_α t/2), conjugate in g for emission.

MQME's α are the states themselves. MRT's are excitons, and their Γ includes its rates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..context import Context
from ..errors import AccuracyWarning, warn
from ..mqme.method import MQME
from ..mqme.network import Network
from ..mrt.clock import make_clock, tabulate, time_step
from ..mrt.excitons import Complex, Excitons
from ..mrt.method import ModifiedRedfield
from ..mrt.transitions import exchange
from ..thermal_start import boltzmann
from .manifold import Question

FADED, NOTICEABLE = 1e-7, 1e-3
FEWEST, MOST = 2**10, 2**18  # points in time


@dataclass(frozen=True, eq=False)
class _Lines:
    """Of one sample. `couplings` is [line, kind of bath]."""

    strengths: np.ndarray
    poles: np.ndarray
    couplings: np.ndarray


def cumulant_lines(
    question: Question, method: MQME | ModifiedRedfield, context: Context
) -> tuple[np.ndarray, dict[str, Any]]:
    """The intensity, summed over each batch of samples, and the stats."""
    if method.tss is not None or getattr(method, "modes", None) is not None:
        warn("a cumulant line shape takes each bath whole, so tss and modes were left out: give disorder instead.")
    whole = Complex(question.manifold.model(with_ground=False), None)
    samples = _samples(question, whole, isinstance(method, MQME), context)
    widest = np.abs(question.omega).max() + 2 * max(np.abs(lines.poles).max() for lines in samples) + 6 * question.blur
    weights = np.max([lines.couplings.max(axis=0) for lines in samples], axis=0)
    top, step = (
        time_step(whole.distinct, weights, widest)
        if weights @ [k.reorganization for k in whole.distinct]
        else (0.0, 1 / (widest or 1))
    )
    points = FEWEST
    while True:
        times, exponents = step * np.arange(points), tabulate(whole.distinct, top or 1, step, points).tables[:, 0]
        exponents = exponents.conj() if question.emits else exponents
        decay = min(
            (
                lines.couplings @ exponents[:, -points // 3 :: 16].real
                + np.outer(lines.poles.real, times[-points // 3 :: 16])
            ).min()
            for lines in samples
        )
        if (remnant := np.exp(-decay - (question.blur * times[-points // 3]) ** 2 / 2)) < FADED or points >= MOST:
            break
        points *= 4
    if remnant > NOTICEABLE:
        warn(
            "a line is narrower than the longest window resolves, and was widened: add disorder or a lifetime.",
            AccuracyWarning,
        )
    sums = np.zeros((len(question.ensemble.bounds) - 1, points), complex)
    for number, lines in enumerate(samples):
        sums[question.ensemble.batch_of(number)] += lines.strengths @ np.exp(
            -np.outer(lines.poles, times) - lines.couplings @ exponents
        )
    sums *= (
        step
        / np.pi
        * np.exp(-((question.blur * times) ** 2) / 2 - np.log(max(remnant / FADED, 1)) * (times / times[-1]) ** 2)
    )
    sums[:, 0] /= 2
    parts = np.array_split(question.omega, 1 + len(question.omega) * points // 2**21)
    return np.hstack([(sums @ np.exp(1j * np.outer(times, part))).real for part in parts]), {
        "errors": {"line_shape": float(remnant)}
    }


def _samples(question: Question, whole: Complex, are_local: bool, context: Context) -> list[_Lines]:
    manifold, ensemble, found = question.manifold, question.ensemble, []
    size, still = len(manifold.states), np.zeros(len(whole.sources))
    if are_local:
        Network(whole.model, MQME())  # refuses what MQME cannot take
    else:
        clock = make_clock(whole.excitons(still), float(ensemble.energies.std()), ensemble.count)
    for shifts in context.bar("disorder", None, "sample", ensemble.energies.T):
        if are_local:
            states, rates = Excitons(whole, whole.vertical.diagonal().real + shifts, np.eye(size), np.arange(size)), 0.0
        else:
            states = whole.excitons(still, shifts)
            rates = exchange(states, clock, np.empty(0), context.within(context.team)).rates.sum(axis=1)
        strengths = (np.abs(manifold.dipoles @ states.vectors.conj()) ** 2).sum(axis=0)
        strengths *= boltzmann(states.minima, manifold.temperature) if question.emits else 1
        losses = np.einsum("sa,sa->a", states.vectors.conj(), manifold.loss @ states.vectors).real
        couplings = (whole.kinds == np.arange(len(whole.distinct))[:, None]) @ states.diagonals**2
        found.append(_Lines(strengths, (rates + losses) / 2 + 1j * states.minima, couplings.T))
    return found

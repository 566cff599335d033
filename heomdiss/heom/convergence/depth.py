"""How deep a whole hierarchy must be: first as the physics demands, then until the changes die away."""

import math

import numpy as np

from ..generator.physics import levels
from ..generator.terms import Terms
from ..observables.route import FEW_STATES, is_stiff, suits_lu
from .request import MAX_DEPTH, Cut
from .trials import Trial, Trials

LEAST_DEPTH = 3
STRONG = 12  # a hierarchy that must be deeper than this is centred
SIZE_STEP = 1.7  # each step removes a good part of the error if it adds this much
LEAST_REMAINDER = 0.5  # the share of the last change that always counts as error
SLOWEST_RATIO = 0.8  # of successive changes, that is extrapolated
MAX_FAILURES, MAX_LEVELS = 4, 40
PATIENCE, STALLED = 3, 0.05  # steps without progress, once a change has been this small
DISPLACED, NEGATIVE = 2.0, 0.3  # quanta, and the dephasing exponent that negative thermal terms undo
WORTH_SELECTING, WORTH_SELECTING_HARD = 3000, 300_000  # unknowns


class OutgrownError(Exception):
    """A set of elements would be cheaper from here on."""


def displacement(terms: Terms) -> float:
    """In quanta: how far the state that pulls hardest moves its bath from the origin of the hierarchy."""
    quanta = np.zeros(len(terms.channels))
    for number, block in terms.blocks:
        shift = np.linalg.solve(block.generator, block.antisymmetric) / block.scale
        quanta[number] += shift @ shift * (2 * np.abs(levels(terms.channels[number].coupling)).max()) ** 2
    return float(quanta.max(initial=0))


def first_depth(terms: Terms, duration: float) -> int:
    """Deep enough for the displaced bath, and for a coherence to be damped before it reaches the edge and returns.

    Shallower hierarchies can agree with each other on a transfer that never happens.
    """
    rates = np.array([block.rates.real.min() for _, block in terms.blocks]).clip(1e-300)
    climbing = np.minimum(
        2 * (np.sqrt(terms.variances) / np.maximum(rates, terms.speeds / 2)) ** (2 / 3), terms.variances * duration**2
    )
    quanta = displacement(terms)
    return int(
        np.clip(max(1.5 * quanta + 2 * math.sqrt(quanta) - 1, climbing.max(initial=0) - 1), LEAST_DEPTH, MAX_DEPTH // 2)
    )


def defeats_selection(terms: Terms) -> bool:
    """Whether large terms cancel, so that first-order weights mislead. With few states there is little to gain, too.

    With two there is none: every element of an auxiliary matrix matters.
    """
    negative = sum(
        -block.noise_integral / block.speed * terms.channels[n].spread ** 2
        for n, block in terms.blocks
        if block.is_pure_noise and block.noise_integral < 0
    )
    states = terms.physics.model.size
    return states <= 2 or (states <= FEW_STATES and (displacement(terms) > DISPLACED or negative > NEGATIVE))


def is_cheap(trials: Trials, cut: Cut) -> bool:
    """Whether the whole hierarchy is better than a set of its elements."""
    whole = trials.whole(cut)
    worth = WORTH_SELECTING_HARD if defeats_selection(whole.terms) else WORTH_SELECTING
    return whole.unknowns <= worth or suits_lu(whole) or is_stiff(whole.terms, whole.unknowns)


def raised(trials: Trials, cut: Cut) -> Cut:
    size, depths = trials.whole(cut).hierarchy.size, range(cut.extent + 1, int(1.4 * cut.extent) + 2)
    stride = max(1, len(depths) // 6)
    return cut.at(
        next((d for d in depths[::stride] if trials.whole(cut.at(d)).hierarchy.size >= SIZE_STEP * size), depths[-1])
    )


def measure(trials: Trials, trial: Trial) -> Trial | None:
    """For a depth that the user gave."""
    if (deeper := trials.attempt(raised(trials, trial.cut))) is not None:
        trials.budget.errors["depth"] = 2 * deeper.solution.difference(trial.solution)
    return deeper


def deepen(trials: Trials, first: Trial, allowed: float) -> Trial:
    budget, best, cut = trials.budget, first, first.cut
    changes: list[float] = []
    failures = 0
    for _ in range(MAX_LEVELS):
        cut = raised(trials, cut)
        if trials.may_select and not trials.is_spent and not cut.series.centred and not is_cheap(trials, cut):
            raise OutgrownError
        if (deeper := trials.attempt(cut)) is None:
            if (failures := failures + 1) == MAX_FAILURES or not trials.fits(cut):
                break
            continue
        changes.append(deeper.solution.difference(best.solution))
        best, budget.obstacle = deeper, None
        # The first test spares a shallower hierarchy where the estimate cannot pass anyway.
        goal = max(allowed, 2 * deeper.solution.residual)
        if LEAST_REMAINDER * changes[-1] <= goal and _error(trials, first, changes) <= goal:
            break
        if np.argmin(changes) < len(changes) - PATIENCE and min(changes) < STALLED:
            budget.obstacle = "deeper hierarchies stopped helping."
            break
    obstacle, budget.errors["depth"] = budget.obstacle, _error(trials, first, changes)
    budget.obstacle = obstacle
    return best


def _error(trials: Trials, first: Trial, changes: list[float]) -> float:
    """If each step from `first` on leaves a share q of the error, q/(1 − q) of the last change remains."""
    if len(changes) < 2:
        shallow = trials.attempt(first.cut.at(max(int(0.75 * first.cut.extent), 0)))
        changes = [
            first.solution.difference(shallow.solution) if shallow and shallow.cut != first.cut else math.inf,
            *changes,
        ]
    if len(changes) < 2:
        return min(2 * changes[0], 1.0)
    previous, change = changes[-2:]
    ratio = min(change / previous, SLOWEST_RATIO) if previous > 0 else 0.0
    return max(change * max(ratio / (1 - ratio), LEAST_REMAINDER), min(previous, 1) / 30)

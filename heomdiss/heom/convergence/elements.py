"""How many elements: the error of a set is the weight left outside it, calibrated on the sets before."""

import math

from ...errors import CalculationError, SizeError
from .ladder import GROWTH, rung, rung_above
from .request import Cut
from .trials import Trial, Trials

FIRST_RUNG = 2
SAFETY = 1.5
LEAST_REMAINDER = 0.3  # the share of the last change that always counts as error
LEAST_FALL = 0.3  # a weight that fell by less than this share says little, and is taken to have fallen by it
FAR = 4  # a set whose error is foreseen to be this many times too large is passed without being solved on
MAX_PASSED = 1  # in a row: the foresight of small sets is poor
EARLIER_SHARE = 0.5  # the error per weight falls as sets grow, so the set before the last counts this much
MAX_FAILURES = 5
LEAP = 1e4  # the change for each unit of weight, which is usually below 1


class MisledError(Exception):
    """The sets grow without getting better, so a whole hierarchy should be tried."""


def first_size(trials: Trials, cut: Cut) -> Cut:
    """Not far below the whole hierarchies that were tried, and small enough that larger sets can follow."""
    states = trials.work.problem.model.size
    reached = max((s.effort.unknowns for s in trials.solved.values() if not isinstance(s, CalculationError)), default=0)
    cut = Cut(cut.series, "adaptive", max(rung(states, FIRST_RUNG), rung_above(states, reached // 6)))
    while cut.extent > states**2 + 4 and not trials.fits(cut.at(states**2 + 3 * (cut.extent - states**2))):
        cut = cut.at(states**2 + (cut.extent - states**2) // 2)
    return cut


def below(root: int, size: int) -> int:
    """Two rungs down, from where three sets reach `size` again."""
    states = math.isqrt(root)
    return max(rung_above(states, root + int((size - root) / GROWTH**2.5)), min(size, rung(states, FIRST_RUNG)))


def raised(trials: Trials, cut: Cut) -> Cut:
    """The next rung, or what the limits leave of it if that is still a step."""
    states = trials.work.problem.model.size
    larger = cut.at(min(rung_above(states, cut.extent), 2 * cut.extent - states**2 + 2))
    shorter = cut.at((cut.extent + larger.extent + 1) // 2)
    return shorter if not trials.fits(larger) and trials.fits(shorter) else larger


def _error_per_weight(history: list[Trial]) -> float:
    last = history[-1].solution
    falls = [
        (trial.solution, max(trial.solution.effort.outside - last.effort.outside, LEAST_FALL * last.effort.outside))
        for trial in history[-3:-1]
    ]
    ratios = [last.difference(earlier) / fall if fall else 0.0 for earlier, fall in falls]
    return max(ratios[-1], EARLIER_SHARE * ratios[0])


def _error(history: list[Trial]) -> float:
    last = history[-1].solution
    if last.effort.outside == 0:
        return 0.0
    if len(history) < 2:
        return 1.0
    change = last.difference(history[-2].solution)
    return min(
        max(
            SAFETY * _error_per_weight(history) * last.effort.outside,
            LEAST_REMAINDER * change * min(1, 3 * last.effort.outside / (history[-2].solution.effort.outside or 1)),
        ),
        1.0,
    )


def _is_misled(history: list[Trial]) -> bool:
    """The weight outside grows, or the outputs leap though it is next to nothing, as when a very slow rate decides."""
    if len(history) < 2:
        return False
    previous, last = (trial.solution for trial in history[-2:])
    if last.difference(previous) > max(LEAP * previous.effort.outside, 0.02):
        return True
    return len(history) > 2 and last.effort.outside > 2 * history[-3].solution.effort.outside


def grow(trials: Trials, cut: Cut, allowed: float, may_give_up: bool) -> Trial:
    """From `cut` up. One small change is not convergence: it takes three sets."""
    budget, failures, passed = trials.budget, 0, 0
    history = [
        Trial(c, s)
        for c, s in trials.solved.items()
        if c.is_selected and c.series == cut.series and c.extent < cut.extent and not isinstance(s, CalculationError)
    ]
    while True:
        larger = raised(trials, cut)
        foreseen = _error_per_weight(history) * trials.outside(cut) if len(history) > 1 else 0.0
        passed += 1
        if foreseen <= FAR * allowed or passed > MAX_PASSED or not trials.fits(raised(trials, larger)):
            passed = 0
            try:
                history.append(trials.solve(cut))
            except CalculationError as error:
                budget.obstacle = str(error)
                if may_give_up and failures:
                    raise MisledError from None
                if (failures := failures + 1) == MAX_FAILURES or not trials.fits(larger):
                    if not history:
                        raise
                    break
            else:
                solution, budget.obstacle = history[-1].solution, None
                budget.errors["depth"] = _error(history)
                if may_give_up and _is_misled(history):
                    raise MisledError
                enough = len(history) > 2 and budget.errors["depth"] <= max(allowed, solution.residual)
                if enough or solution.effort.outside == 0:
                    break
        try:
            trials.require_fit(cut := larger, by_choice=True)
        except SizeError as error:
            budget.obstacle = str(error)
            break
    return history[-1]


def measure(trials: Trials, trial: Trial) -> None:
    """For a size that the user gave: from two smaller sets."""
    root = trials.work.problem.model.size**2
    smaller = (trials.attempt(trial.cut.at(root + (trial.cut.extent - root) // share)) for share in (4, 2))
    trials.budget.errors["depth"] = _error([*filter(None, smaller), trial])

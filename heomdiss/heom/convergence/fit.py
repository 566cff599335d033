"""How many exponentials a fitted density gets: as many as it takes for the outputs to stop changing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..generator.expansions import Expansions, Series
from ..observables.watching import sample
from .budget import FIT_SHARE
from .request import MAX_POLES, Cut, Request
from .trials import Trial, Trials

STEP = 2  # one more damped mode
LEAST_START, MOST_START = 3, 9
START_MISFIT = 4  # times the tolerance
POOR_FIT = 0.05  # of J itself; its own error then says enough, and a larger fit is not tried
NARROW = 0.02  # a transition whose width is below this share of its gap has the golden rule's rate
LAST_SHARE, EARLIER_SHARE = 0.6, 0.15  # of the last two changes, that count as error
PATIENCE = 4  # sizes without progress


def kind_of(request: Request) -> str:
    """Whoever fixes the expansion gets the exact terms of a rational density, and a fit of J itself otherwise."""
    is_fixed = any(value is not None for value in (request.depth, request.terms, request.poles))
    return request.fit.replace("auto", "density" if is_fixed else "susceptibility")


def first_poles(expansions: Expansions, request: Request, series: Series, has_room: Callable[[Series], bool]) -> Series:
    if request.poles is not None or not expansions.needs_fit(series.fit):
        return replace(series, poles=request.poles or 0)
    if series.fit == "density":
        series = replace(series, poles=1)
        while (
            series.poles < MAX_POLES
            and expansions.fit_error(series) > request.tolerance / 3
            and has_room(larger := replace(series, poles=series.poles + 1))
        ):
            series = larger
        return series
    for poles in range(1, MAX_POLES):
        series = replace(series, poles=poles)
        error = expansions.fit_error(series)
        is_close = (
            error <= START_MISFIT * request.tolerance if poles >= LEAST_START else error <= request.tolerance / 10
        )
        if (is_close or poles >= MOST_START) and golden_rule_error(
            expansions, series
        ) <= START_MISFIT * request.tolerance:
            break
    return series


def golden_rule_error(expansions: Expansions, series: Series) -> float:
    """How far a fit's rates are from the golden rule's, in the baths that are weak enough for that to hold."""
    errors = [0.0]
    for kind in expansions.distinct:
        view, fit = expansions.view(kind), expansions.fit(kind, series)
        if fit is not None and view.gap_width < NARROW * min(view.gaps, default=0):
            errors.append(fit.golden_rule_error)
    return max(errors)


def _known_error(trials: Trials, series: Series) -> float:
    """What closed forms show of a fit's error, however little the outputs move from one size to the next."""
    problem = trials.work.problem
    coherence = np.abs(problem.initial - np.diag(problem.initial.diagonal())).max() / np.abs(problem.initial).max()
    ringing = coherence * trials.expansions.cumulant_error(series, sample(problem.natural_times)) if coherence else 0.0
    return max(golden_rule_error(trials.expansions, series) / 2, ringing)


def raised(cut: Cut) -> Cut:
    return cut.using(poles=cut.series.poles + STEP)


def measure(trials: Trials, trial: Trial) -> Trial | None:
    """For a fit that stays as it is."""
    floor = trials.expansions.fit_error(trial.cut.series) * (trial.cut.series.fit == "density")
    if (larger := trials.attempt(raised(trial.cut))) is not None:
        trials.budget.errors["poles"] = max(1.2 * larger.solution.difference(trial.solution), floor)
    return larger


def refine(trials: Trials, trial: Trial, converged: Callable[[Cut], Trial | None]) -> Trial:
    """`converged` solves with another fit, in as large a hierarchy as that needs."""
    budget, expansions, changes = trials.budget, trials.expansions, [0.0]
    budget.errors["poles"] = max(
        expansions.fit_error(trial.cut.series), golden_rule_error(expansions, trial.cut.series)
    )
    while True:
        before = dict(budget.errors)
        if (larger := converged(raised(trial.cut))) is None or budget.errors["depth"] > max(
            budget.tolerance, sum(before.values())
        ):
            budget.errors = before
            return trial
        changes.append(larger.solution.difference(trial.solution))
        trial, series = larger, larger.cut.series
        if not expansions.needs_fit(series.fit, series.poles):
            budget.errors["poles"] = 0.0
            return trial
        budget.errors["poles"] = max(
            changes[-1] * LAST_SHARE, EARLIER_SHARE * changes[-2], _known_error(trials, series)
        )
        allowed = max(FIT_SHARE * budget.tolerance, budget.errors["depth"], trial.solution.residual)
        is_enough = sum(budget.errors.values()) + trial.solution.residual <= budget.tolerance
        if budget.errors["poles"] <= allowed or is_enough or budget.obstacle:
            return trial
        if min(changes[1:]) not in changes[-PATIENCE:]:
            budget.obstacle = "larger fits of the spectral density stopped helping."
            return trial

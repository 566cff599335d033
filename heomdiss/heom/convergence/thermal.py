"""How many thermal terms: as many as the noise at the subsystem's frequencies demands, then one more as a test."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..generator.expansions import Expansions, Series
from .budget import THERMAL_SHARE
from .request import MAX_TERMS, Cut, Request
from .trials import Trial, Trials

MOST_FITTED = 24
PESSIMISM = 2  # the noise overstates the error of the outputs by about this much
MOST_STEPS = 3  # beyond what the noise demanded


def first_terms(expansions: Expansions, request: Request, series: Series, has_room: Callable[[Series], bool]) -> Series:
    """Padé's terms unless fitted ones are fewer; the user's, if given."""
    is_cold = any(temperature == 0 for _, temperature in expansions.thermal)
    if is_cold and (request.expansion in ("pade", "matsubara") or request.correction == "fay"):
        raise InputError(
            "temperature is 0, where Padé and Matsubara terms do not exist: leave expansion and correction out."
        )
    names = [request.expansion] if request.expansion != "auto" else ["fitted"] if is_cold else ["pade", "fitted"]
    if request.terms is not None or not expansions.thermal:
        return replace(series, expansion=names[0], terms=request.terms or 0)
    if request.correction in ("fay", "none"):
        names = names[:1]
    allowed, best = PESSIMISM * THERMAL_SHARE * request.tolerance, (np.inf, series)
    if contrast := expansions.physics.temperature_contrast:  # the error must be small beside the difference
        allowed *= min(1, 10 * contrast)
    for terms in range(MOST_FITTED if "fitted" in names else MAX_TERMS // 2):
        for name in names[::-1] if terms > 1 else names:
            trial = replace(series, expansion=name, terms=terms)
            if terms and not has_room(trial):
                return best[1]
            if (error := expansions.thermal_error(trial)) <= allowed:
                return trial
            best = min(best, (error, trial), key=lambda item: item[0])
    return best[1]


def raised(cut: Cut) -> Cut:
    terms, expansion = cut.series.terms, cut.series.expansion
    return cut.using(terms=terms + max(1, terms // {"matsubara": 2, "pade": 5, "fitted": MAX_TERMS}[expansion]))


def estimate(trials: Trials, cut: Cut) -> None:
    """From the noise alone. Two sets of elements differ by more than one more term would make them."""
    trials.budget.errors["terms"] = trials.expansions.thermal_error(cut.series) / PESSIMISM


def _change(trials: Trials, trial: Trial, larger: Trial) -> float:
    """The whole error, of which a step removes only a share: almost none until the terms reach the transitions."""
    before, after = (trials.expansions.thermal_error(item.cut.series) for item in (trial, larger))
    return larger.solution.difference(trial.solution) / (np.clip(1 - after / before, 0.1, 0.85) if before else 1.0)


def measure(trials: Trials, trial: Trial) -> Trial | None:
    """For terms that the user gave."""
    if (larger := trials.attempt(raised(trial.cut))) is not None:
        trials.budget.errors["terms"] = _change(trials, trial, larger)
    return larger


def settle(trials: Trials, trial: Trial, deepened: Callable[[Trial], Trial]) -> Trial:
    """Add terms while one more changes much. That also reshapes the hierarchy, so it is `deepened` before it counts."""
    budget = trials.budget
    for step in range(MOST_STEPS + 1):
        estimate(trials, trial.cut)
        before, obstacle = dict(budget.errors), budget.obstacle
        allowed = max(THERMAL_SHARE * budget.tolerance, before.get("poles", 0) / 20, before["terms"])
        noise = before.get("depth", 0) + 3 * trial.solution.residual
        if (larger := trials.attempt(raised(trial.cut))) is None:
            break
        if _change(trials, trial, larger) > allowed + noise and trials.request.depth is None:
            larger = deepened(larger)
            noise += budget.errors["depth"]
        measured = _change(trials, trial, larger)
        error = max(measured - noise, min(measured, before["terms"]))
        if error <= allowed or trials.request.terms is not None or step == MOST_STEPS:
            budget.errors = before | {"terms": error}
            break
        trial = larger
    budget.obstacle = obstacle
    return trial

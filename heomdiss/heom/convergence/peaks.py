"""What a fit misses at the sharp peaks of J, however little ℰ(ω) moves from one size of fit to the next."""

from dataclasses import replace

import numpy as np

from ..generator.expansions import Expansions, Series
from ..observables.solution import Solution

SAFETY = 2.0  # the median of true over estimated error, on random dimers against their exact modes
MOST_POLES, MOST_TERMS = 25, 100  # in each bath's fit, and in all together
SHARE = 0.9  # of the tolerance
NEARLY, GAIN = 1.3, 3


def peak_error(expansions: Expansions, series: Series, solution: Solution) -> float:
    """Of a fit, relative to the largest ℰ of `solution`, which may be of another."""
    problem = solution.work.problem
    if problem.frequencies is None or series.fit == "density" or not expansions.needs_fit(series.fit, series.poles):
        return 0.0
    omega, spectrum, worst = problem.frequencies, solution.heights, 0.0
    for index, kind in expansions.kinds.items():
        missed = omega * np.abs(kind[0].per_frequency(omega) - expansions.fitted_per_frequency(kind, series, omega))
        worst = max(
            worst, (np.minimum(SAFETY * missed * expansions.back_action(index, omega), 1) * spectrum[index]).max()
        )
    return float(worst / (spectrum.max(initial=0) or 1))


def resolving(expansions: Expansions, series: Series, solution: Solution, tolerance: float) -> Series | None:
    """The smallest fit that resolves the peaks that matter, or nearly the best if none does; None for a small gain."""
    if (blurred := peak_error(expansions, series, solution)) <= tolerance:
        return None
    errors: dict[Series, float] = {}
    for poles in range(series.poles + 1, min(MOST_POLES, MOST_TERMS // len(expansions.physics.merged_couplings)) + 1):
        sharper = replace(series, fit="peaks", poles=poles)
        errors[sharper] = peak_error(expansions, sharper, solution)
        if errors[sharper] <= SHARE * tolerance:
            return sharper
    enough = min(NEARLY * min(errors.values(), default=0), blurred / GAIN)
    return next((sharper for sharper, error in errors.items() if error <= enough), None)

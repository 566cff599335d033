"""The figures by name, for the command line and the report."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import matplotlib.pyplot as plt

from ..errors import InputError
from ..result import Result
from .curves import plot_convergence, plot_exchange, plot_populations, plot_uptake, plot_why
from .figures import plot_results
from .maps import plot_difference, plot_when, plot_where
from .path import plot_path

OF_ONE: dict[str, Callable[[Result], Any]] = {
    "where": plot_where,
    "when": plot_when,
    "rate": partial(plot_when, rate=True),
    "uptake": plot_uptake,
    "path": plot_path,
    "why": plot_why,
    "populations": plot_populations,
    "exchange": plot_exchange,
    "convergence": plot_convergence,
}


def draw(name: str, results: Sequence[Result]) -> Any:
    """A figure. The first exact result, or else the first of all, is the one that is drawn or compared with."""
    main = next((result for result in results if result.method.startswith("HEOM")), results[0])
    if name == "overview":
        return plot_results(results)
    if name == "densities":
        return main.plot_densities()
    if name != "difference":
        return OF_ONE[name](main).figure
    if len(results) < 2:
        raise InputError("the figure 'difference' needs two results: give both files.")
    return plot_difference(next(result for result in results if result is not main), main).figure


def draw_if_possible(name: str, results: Sequence[Result]) -> Any:
    """None where the results lack what the figure shows."""
    before = set(plt.get_fignums())
    with suppress(InputError):
        return draw(name, results)
    for number in set(plt.get_fignums()) - before:
        plt.close(number)
    return None

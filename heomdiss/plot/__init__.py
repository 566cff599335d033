"""Figures. Importing this package imports matplotlib."""

from .curves import plot_convergence, plot_exchange, plot_populations, plot_spectra, plot_uptake, plot_why
from .figures import plot_densities, plot_panels, plot_results
from .maps import plot_difference, plot_when, plot_where
from .path import plot_path

__all__ = [
    "plot_convergence",
    "plot_densities",
    "plot_difference",
    "plot_exchange",
    "plot_panels",
    "plot_path",
    "plot_populations",
    "plot_results",
    "plot_spectra",
    "plot_uptake",
    "plot_when",
    "plot_where",
    "plot_why",
]

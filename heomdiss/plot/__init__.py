"""Figures. Importing this package imports matplotlib."""

from .figures import plot_densities, plot_panels, plot_results

__all__ = ["plot_densities", "plot_panels", "plot_results"]

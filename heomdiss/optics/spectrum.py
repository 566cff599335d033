"""What `absorption` and `fluorescence` return."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum:
    """`intensity` is the line shape, without a factor of ω or ω³. `error` is relative to its largest value."""

    kind: str
    method: str
    model: Model
    dipoles: np.ndarray
    frequencies: np.ndarray
    intensity: np.ndarray
    error: float
    stats: dict[str, Any]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write, atomically, an HDF5 file that `load_spectrum` reads."""
        from ..io.spectra import save_spectrum

        save_spectrum(self, path)

    def plot(self, measured: Any = None, unit: str | None = None) -> Any:
        """A matplotlib figure. `measured` is (frequencies, values), or a file of them with frequencies in `unit`."""
        from ..io.spectra import read_measured
        from ..plot import plot_spectra

        if isinstance(measured, str | os.PathLike):
            measured = read_measured(measured, unit or self.model.units, self.model.units)
        return plot_spectra([self], measured=measured).figure

    def __repr__(self) -> str:
        peak, unit = self.frequencies[self.intensity.argmax()], self.model.unit_system.energy_label
        error = "not estimated" if np.isnan(self.error) else f"{self.error:.1e}"
        return f"{self.kind} by {self.method} of {self.model!r}\n  highest at {peak:.6g} ({unit})\n  error: {error}"

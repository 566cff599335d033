"""Spectral densities known only by their values: tables and Python functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .. import validate
from ..errors import InputError, warn
from ..units import energy_factor, get_units, quantities, quantity, unit_name
from . import correlation
from .density import SpectralDensity
from .quadrature import gauss_rule, geometric_edges

# What a column is divided by to give J/ω: a constant, and a power of ω.
CONVENTIONS = {"J": (1.0, 1), "piJ": (np.pi, 1), "J/w": (1.0, 0), "J/w^2": (1.0, -1)}
_SPELLINGS = str.maketrans({"π": "pi", "ω": "w", "²": "^2", "*": "", " ": ""})
MAX_NEGATIVE_SHARE = 0.05


def convention_name(value: object) -> str:
    spelt = str(value).replace("**", "^").translate(_SPELLINGS).replace("omega", "w").replace("w2", "w^2")
    return validate.choice("convention", spelt if spelt in CONVENTIONS else value, CONVENTIONS)


class Tabulated(SpectralDensity):
    """J(ω) from a table. `convention` says what `values` are: "J", "piJ", "J/w" or "J/w^2".

    J/ω is interpolated by monotone cubics, continued to ω = 0, and zero beyond the last row. Rows are sorted, negative
    frequencies dropped and slightly negative values set to 0; a warning and `notes` say what was done.
    """

    kind = "table"
    reorganization_error = float("nan")  # the standard error of Λ, for a table from a trajectory

    def __init__(self, frequencies: Any, values: Any, convention: str = "J") -> None:
        self.convention = convention_name(convention)
        self.frequencies, self.values, self.notes = _clean(
            validate.vector("frequencies", frequencies), validate.vector("values", values)
        )
        if self.notes:
            warn("in the table of a spectral density, " + "; ".join(self.notes) + ".")
        self._curve = scipy.interpolate.PchipInterpolator(*self._knots())
        self.reorganization = float(self._curve.integrate(0, self.frequencies[-1]))

    @classmethod
    def from_correlation(
        cls,
        times: Any,
        values: Any,
        temperature: Any,
        *,
        unit: str = "natural",
        model_unit: str | None = None,
        correction: str = "harmonic",
        window: Any = None,
        max_frequency: Any = None,
    ) -> "Tabulated":
        """J(ω) = (ω/πT) ∫₀^∞ C(t) cos ωt dt, from the correlation function of an energy gap, in `unit` squared.

        With a physical `unit`, times are in fs and the temperature in K; J comes in `model_unit`, by default the same.
        `correction` is "harmonic" (the formula above), "standard", "schofield", "harmonic-schofield" or "egelstaff";
        a complex C is quantum already. C is kept whole up to the time `window`, and faded out by twice that.
        """
        given = _Given(unit, model_unit, temperature, correction, window, max_frequency)
        values = np.atleast_1d(validate.array("values", values)) * given.factor**2
        times = validate.vector("times", quantities("times", times, "time", given.units.name)) * given.units.time
        return given.table(correlation.from_correlation(times, values, *given.settings))

    @classmethod
    def from_trajectory(
        cls,
        gaps: Any,
        step: Any,
        temperature: Any,
        *,
        unit: str = "natural",
        model_unit: str | None = None,
        correction: str = "harmonic",
        window: Any = None,
        max_frequency: Any = None,
    ) -> "Tabulated":
        """As `from_correlation`, from energy gaps in `unit` that are `step` apart: one run, or a list of runs.

        By default the window ends where C(t) sinks into its noise. `reorganization_error` is the standard error of Λ.
        """
        given = _Given(unit, model_unit, temperature, correction, window, max_frequency)
        runs = np.atleast_2d(validate.array("gaps", gaps))
        if runs.ndim > 2 or np.iscomplexobj(runs):
            raise validate.bad("gaps", gaps, "give real energies: one list, or one for each run")
        step = validate.positive("step", quantity("step", step, "time", given.units.name)) * given.units.time
        runs = runs.T if runs.shape[1] == 1 else runs
        return given.table(correlation.from_trajectory(given.factor * runs, step, *given.settings))

    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        constant, power = CONVENTIONS[self.convention]
        omega = self.frequencies[self.frequencies > 0]
        ratio = self.values[self.frequencies > 0] / (constant * omega**power)
        if power == 0 and self.frequencies[0] == 0:
            at_zero = self.values[0]
        elif power < 0:
            at_zero = 0.0
        elif omega[0] <= 2 * (omega[1] - omega[0]):
            at_zero = max(ratio[0] - omega[0] * (ratio[1] - ratio[0]) / (omega[1] - omega[0]), 0.0)
        else:
            at_zero = ratio[0]
        return np.r_[0.0, omega], np.r_[at_zero, ratio]

    def per_frequency(self, omega: np.ndarray) -> np.ndarray:
        end = self.frequencies[-1]
        return np.where(omega <= end, self._curve(np.minimum(omega, end)).clip(0), 0.0)

    def _times(self, factor: float) -> SpectralDensity:
        scaled = Tabulated(self.frequencies, factor * self.values, self.convention)
        scaled.notes, scaled.reorganization_error = self.notes, factor * self.reorganization_error
        return scaled

    def _landmarks(self) -> np.ndarray:
        return self._curve.x

    def describe(self) -> dict[str, Any]:
        columns = {"frequencies": self.frequencies.tolist(), "values": self.values.tolist()}
        return {"kind": self.kind, **columns, "convention": self.convention}

    def __repr__(self) -> str:
        error = "" if np.isnan(self.reorganization_error) else f" ± {self.reorganization_error:.2g}"
        extent = f"{len(self.frequencies)} rows up to {self.frequencies[-1]:.5g}"
        return f"Tabulated({extent}, Λ={self.reorganization:.5g}{error})"


class _Given:
    """The settings of an estimate from molecular dynamics, checked, with ħ = k_B = 1 in the model's unit."""

    def __init__(
        self, unit: str, model_unit: str | None, temperature: Any, correction: str, window: Any, top: Any
    ) -> None:
        self.units = get_units(unit_name("model_unit", model_unit) if model_unit else unit_name("unit", unit))
        self.factor, name = energy_factor("unit", unit, self.units.name), self.units.name
        temperature = validate.non_negative("temperature", quantity("temperature", temperature, "temperature", name))
        if window is not None:
            window = validate.positive("window", quantity("window", window, "time", name)) * self.units.time
        correction = validate.choice("correction", correction, correlation.CORRECTIONS)
        self._top = (
            np.inf
            if top is None
            else validate.positive("max_frequency", quantity("max_frequency", top, "energy", name))
        )
        self.settings = temperature * self.units.temperature, correction, window, self._top

    @staticmethod
    def table(estimated: correlation.Estimated) -> Tabulated:
        table = Tabulated(estimated.frequencies, estimated.per_frequency, "J/w")
        table.reorganization_error = estimated.relative_error * table.reorganization
        return table


def _clean(omega: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    if omega.shape != values.shape:
        raise InputError(f"frequencies has {len(omega)} entries but values has {len(values)}: give one for each.")
    notes = []
    if (omega < 0).any():
        notes.append(f"{(omega < 0).sum()} rows at negative frequency were dropped")
        omega, values = omega[omega >= 0], values[omega >= 0]
    if (np.diff(omega) <= 0).any():
        notes.append("rows were sorted by frequency and repeated rows merged")
        omega, values = np.unique(np.column_stack([omega, values]), axis=0).T
        if (np.diff(omega) == 0).any():
            repeated = omega[np.diff(omega).argmin()]
            raise InputError(f"frequencies holds {repeated:g} twice, with different values: keep one of the rows.")
    if (omega > 0).sum() < 2:
        raise validate.bad("frequencies", omega, "give at least two positive frequencies")
    if (values < 0).any():
        share = np.trapezoid(-values.clip(max=0), omega) / np.trapezoid(np.abs(values), omega)
        if share > MAX_NEGATIVE_SHARE:
            fix = f"{share:.0%} of the table's area is negative, too much for noise; check the column and its sign"
            raise validate.bad(f"values at frequency {omega[values.argmin()]:g}", values.min(), fix)
        notes.append(f"{(values < 0).sum()} negative values ({share:.2%} of the area) were set to 0")
        values = values.clip(0)
    return omega, values, tuple(notes)


class Function(SpectralDensity):
    """J(ω) = `function(ω)` for 0 < ω ≤ `max_frequency`.

    Without `max_frequency`, J is searched for between 1e-12 and 1e12. A peak narrower than about 0.1% of its frequency
    can be missed: add it as a `Brownian`. A saved result keeps the function as a table.
    """

    kind = "table"

    def __init__(self, function: Callable[[Any], Any], max_frequency: float | None = None) -> None:
        if not callable(function):
            raise validate.bad("function", function, "give a function of frequency")
        self.function = function
        self.max_frequency = np.inf if max_frequency is None else validate.positive("max_frequency", max_frequency)
        self._lowest, self._highest = self._support()
        self.reorganization = float(self.quadrature()[1].sum())

    def _values(self, omega: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(np.asarray(self.function(omega), float), omega.shape)
            except (TypeError, ValueError):  # written for one number at a time
                values = np.vectorize(self.function, otypes=[float])(omega)
        if not np.isfinite(values).all():
            where = omega[~np.isfinite(values)].min()
            raise InputError(f"the density function is not finite at frequency {where:g}: fix it or set max_frequency.")
        return values

    def _support(self) -> tuple[float, float]:
        top = self.max_frequency if np.isfinite(self.max_frequency) else 1e12
        edges = geometric_edges(top * 1e-24, top, 1.1)[1:]
        nodes, weights = gauss_rule(edges)
        energies = self._values(nodes) * weights / nodes
        if -energies.clip(max=0).sum() > MAX_NEGATIVE_SHARE * np.abs(energies).sum():
            where = nodes[energies.argmin()]
            raise InputError(f"the density function is negative at frequency {where:g}: give one with J ≥ 0.")
        below = np.cumsum(energies.clip(0).reshape(len(edges) - 1, -1).sum(axis=1))
        if below[-1] == 0:
            return top / 2, top
        if below[0] > 1e-6 * below[-1] or (np.isinf(self.max_frequency) and below[-2] < (1 - 1e-7) * below[-1]):
            raise InputError(
                "the density function has no finite Λ = ∫ J/ω dω: make J vanish at 0, and decay or set max_frequency."
            )
        first, last = np.searchsorted(below, [1e-10 * below[-1], (1 - 1e-13) * below[-1]])
        return edges[first], edges[last + 1]

    def per_frequency(self, omega: np.ndarray) -> np.ndarray:
        inside = np.clip(omega, 1e-3 * self._lowest, self._highest)
        return np.where(omega <= self._highest, self._values(inside).clip(0) / inside, 0.0)

    def _times(self, factor: float) -> SpectralDensity:
        return Function(lambda omega: factor * self._values(omega), self._highest)

    def _landmarks(self) -> np.ndarray:
        return geometric_edges(self._lowest, self._highest, 1.05)

    def describe(self) -> dict[str, Any]:
        nodes, _ = gauss_rule(self.edges)
        return Tabulated(nodes, self.per_frequency(nodes), "J/w").describe()

    def __repr__(self) -> str:
        return f"Function({getattr(self.function, '__name__', 'J')}, Λ={self.reorganization:.5g})"

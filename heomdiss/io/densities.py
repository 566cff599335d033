"""Spectral densities from files: tables, lists of modes, correlation functions and trajectories."""

from collections.abc import Collection, Sequence
from typing import Any

from .. import validate
from ..baths.analytic import Modes
from ..baths.sampled import CONVENTIONS, Tabulated, convention_name
from ..errors import InputError
from ..units import energy_factor, quantities, quantity
from .cells import read_table
from .columns import Columns, find_columns
from .document import located
from .files import PathLike
from .headers import OVERRULE, require_convention, require_unit, units_in

# S from the second column x and the frequency, both in the file's unit.
MODE_CONVENTIONS = {
    "huang_rhys": lambda x, omega: x,
    "reorganization": lambda x, omega: x / omega,
    "g": lambda x, omega: (x / omega) ** 2,
    "c": lambda x, omega: x**2 / (2 * omega**3),
}


def read_density(
    path: PathLike,
    *,
    convention: str,
    unit: str,
    model_unit: str,
    columns: Sequence[int] | None = None,
    sheet: str | None = None,
    range: str | None = None,
    variable: str | Sequence[str] | None = None,
    ignore_header: bool = False,
) -> Tabulated:
    """A table of frequency and value, converted from the file's `unit` to `model_unit`.

    `convention` says what the values are: "J", "piJ", "J/w" or "J/w^2". `columns` counts the numeric columns from 0.
    `sheet` and `range` pick cells of a workbook. `variable` names a matrix in a .mat or .npz file, or its columns.
    """
    data = find_columns(read_table(path, sheet, range, variable), ignore_header)
    return from_table(data, model_unit, convention=convention, unit=unit, columns=columns)


def read_modes(
    path: PathLike,
    *,
    convention: str,
    unit: str,
    model_unit: str,
    width: Any,
    columns: Sequence[int] | None = None,
    sheet: str | None = None,
    range: str | None = None,
    variable: str | Sequence[str] | None = None,
    ignore_header: bool = False,
) -> Modes:
    """A list of modes, converted from the file's `unit` to `model_unit`, in which `width` is given.

    `convention` says what follows each frequency: "huang_rhys" (S), "reorganization" (Sω), "g" (ω√S) or "c" (√(2Sω³)).
    The rest is as for `read_density`.
    """
    data = find_columns(read_table(path, sheet, range, variable), ignore_header)
    return from_modes(data, model_unit, convention=convention, unit=unit, width=width, columns=columns)


def from_table(data: Columns, units: str, *, convention: str, unit: str, columns: Any = None) -> Tabulated:
    factor, convention = energy_factor("unit", unit, units), convention_name(convention)
    omega, values = _spectral_pair(data, columns, unit, convention, CONVENTIONS)
    with located(data.path):
        return Tabulated(omega * factor, values * factor ** CONVENTIONS[convention][1], convention)


def from_modes(data: Columns, units: str, *, convention: str, unit: str, width: Any, columns: Any = None) -> Modes:
    factor = energy_factor("unit", unit, units)
    to_huang_rhys = MODE_CONVENTIONS[validate.choice("convention", convention, MODE_CONVENTIONS)]
    omega, values = _spectral_pair(data, columns, unit, convention, MODE_CONVENTIONS)
    with located(data.path):
        validate.positive("the lowest frequency", omega.min())
        return Modes(omega * factor, to_huang_rhys(values, omega), quantities("width", width, "rate", units))


def _spectral_pair(data: Columns, columns: Any, unit: str, convention: str, conventions: Collection[str]) -> Any:
    pair, (first, second) = data.pair(columns), (0, 1) if columns is None else columns
    for line, text in data.header_of([first]).items():
        if data.names and (units_in(text, "time") or text.lower().startswith("time")):
            raise InputError(
                f"{data.path}, line {line}: the header {text!r} says that this is a function of time. Use the kind "
                f'"correlation" or "trajectory" (Tabulated.from_correlation, from_trajectory), or else {OVERRULE}.'
            )
    require_unit(data.path, data.header_of([first, second]), "unit", unit)
    if second < len(data.names):
        require_convention(data.path, max(data.heading), data.names[second], convention, conventions)
    return pair


def from_correlation(
    data: Columns,
    units: str,
    *,
    unit: str,
    time_unit: str,
    temperature: Any,
    columns: Any = None,
    correction: str = "harmonic",
    window: Any = None,
    max_frequency: Any = None,
) -> Tabulated:
    times, values = data.pair(columns)
    tick = 1.0 if time_unit == units == "natural" else quantity("time_unit", f"1 {time_unit}", "time", units)
    first, second = (0, 1) if columns is None else columns
    require_unit(data.path, data.header_of([first]), "time_unit", time_unit, "time")
    require_unit(data.path, data.header_of([second]), "unit", unit)
    settings = {"correction": correction, "window": window, "max_frequency": max_frequency}
    with located(data.path):
        return Tabulated.from_correlation(times * tick, values, temperature, unit=unit, model_unit=units, **settings)


def from_trajectory(
    data: Columns,
    units: str,
    *,
    unit: str,
    step: Any,
    temperature: Any,
    columns: Any = None,
    correction: str = "harmonic",
    window: Any = None,
    max_frequency: Any = None,
) -> Tabulated:
    sideways = len(data.rows) == 1  # as a flat array is saved
    if columns is None and data.width > 1 and not sideways:
        raise InputError(f"{data.path} has {data.width} columns: set columns to the energy gap's, or to each run's.")
    gaps = data.take(range(data.width)).T if sideways else data.take(columns or [0])
    require_unit(data.path, data.header_of(columns or [0]), "unit", unit)
    settings = {"correction": correction, "window": window, "max_frequency": max_frequency}
    with located(data.path):
        return Tabulated.from_trajectory(gaps, step, temperature, unit=unit, model_unit=units, **settings)

"""The tables of a model file that point to data files."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import validate
from ..baths.density import SpectralDensity
from ..errors import InputError
from ..units import energy_factor, quantities, to_energy
from . import densities
from .cells import read_table
from .columns import Columns, find_columns
from .document import as_list, table
from .hamiltonians import Reading, combined, interpret
from .headers import require_unit
from .table import Table

READERS: dict[str, Callable[..., SpectralDensity]] = {
    "table": densities.from_table,
    "modes": densities.from_modes,
    "correlation": densities.from_correlation,
    "trajectory": densities.from_trajectory,
}
_FILE_KEYS = ("file", "sheet", "range", "variable", "ignore_header")


def is_per_site(described: dict[str, Any]) -> bool:
    return described.get("columns") == "each" or any(key in str(described.get("file")) for key in ("{site}", "{state}"))


@dataclass
class Sources:
    folder: Path
    _columns: dict[str, Columns] = field(default_factory=dict)  # so that each file is read once

    def path(self, name: Any) -> Path:
        if not isinstance(name, str) or not name.isprintable():
            raise validate.bad("file", name, "give a path, with / between folders")
        return self.folder / name.replace("\\", "/")

    def _table(self, described: dict[str, Any]) -> Table:
        return read_table(self.path(described["file"]), *(described.get(key) for key in ("sheet", "range", "variable")))

    def pair(self, described: dict[str, Any]) -> np.ndarray:
        """Two columns of a file."""
        columns = [validate.integer("columns", n, 1) - 1 for n in as_list(described.get("columns", []))]
        return find_columns(self._table(described)).pair(columns or None)

    def rows(self, name: str, value: Any) -> np.ndarray:
        """All numbers of a file, as [row, column]."""
        described = table(name, {"file": value} if isinstance(value, str) else value, _FILE_KEYS, ("file",))
        data = find_columns(self._table(described))
        return data.take(range(data.width)).T

    def _reading(self, name: str, described: dict[str, Any], units: str, layout: str | None) -> Reading:
        reading = interpret(self._table(described), layout)
        if not validate.flag("ignore_header", described.get("ignore_header", False)):
            require_unit(described["file"], reading.header, f"{name}.unit", described.get("unit", units))
        return reading

    def hamiltonian(self, value: Any, units: str) -> Reading:
        allowed = (*_FILE_KEYS, "unit", "layout", "site_energies")
        described = table("hamiltonian", {"file": value} if isinstance(value, str) else value, allowed, ("file",))
        unit = described.get("unit", units)
        factor = energy_factor("hamiltonian.unit", unit, units)
        reading = self._reading("hamiltonian", described, units, described.get("layout"))
        reading = replace(reading, matrix=factor * reading.matrix)
        if "site_energies" not in described:
            return reading
        return combined(reading, self._site_energies(described["site_energies"], unit, units))

    def _site_energies(self, value: Any, unit: str, units: str) -> Reading:
        """Their unit is the Hamiltonian's, unless they have their own."""
        name = "hamiltonian.site_energies"
        if isinstance(value, list):
            written = [item if isinstance(item, str) or unit == units else f"{item} {unit}" for item in value]
            return Reading(np.diag(validate.vector(name, quantities(name, written, "energy", units))), {})
        described = table(name, {"file": value} if isinstance(value, str) else value, (*_FILE_KEYS, "unit"), ("file",))
        described = {"unit": unit} | described
        reading = self._reading(name, described, units, "energies")
        return replace(reading, matrix=np.diag(to_energy(name, reading.matrix.diagonal(), described["unit"], units)))

    def density(
        self, kind: str, described: dict[str, Any], units: str, temperature: Any, site: int, states: tuple[str, ...]
    ) -> SpectralDensity:
        """`site` fills in a pattern, or picks a column. A simulation's temperature is the bath's by default."""
        parameters = dict(list(inspect.signature(READERS[kind]).parameters.items())[2:])
        if "temperature" in parameters and temperature is not None:
            described = {"temperature": temperature} | described
        required = [key for key, parameter in parameters.items() if parameter.default is parameter.empty]
        table("density", described, (*_FILE_KEYS, *parameters, "scale_to"), ("file", *required))
        source = {key: described[key] for key in _FILE_KEYS if key in described}
        if isinstance(name := source["file"], str):
            source["file"] = name.replace("{site}", str(site + 1)).replace("{state}", states[site])
        if (key := repr(source)) not in self._columns:
            self._columns[key] = find_columns(self._table(source), source.get("ignore_header", False))
        data, settings = self._columns[key], {key: described[key] for key in parameters if key in described}
        if settings.get("columns") == "each":
            settings["columns"] = _own_columns(data, site, states, has_axis=kind != "trajectory")
        elif "columns" in settings:  # files count from 1
            settings["columns"] = [validate.integer("columns", n, 1) - 1 for n in as_list(settings["columns"])]
        return READERS[kind](data, units, **settings)


def _own_columns(data: Columns, site: int, states: tuple[str, ...], has_axis: bool) -> list[int]:
    """By name if the header has the states' names, else in order, after the frequencies or times."""
    axis = [0] * has_axis
    if set(states) <= set(data.names):
        return [*axis, data.names.index(states[site])]
    if data.width - len(states) not in (1, len(axis)):
        raise InputError(
            f"{data.path} has {data.width} columns: give one for the axis and {len(states)} for the states."
        )
    return [*axis, data.width - len(states) + site]

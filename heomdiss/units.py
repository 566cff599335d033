"""Units. Inside the package ħ = k_B = 1 and energies stay in the model's unit; times and temperatures are converted."""

import math
import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from . import validate

PHYSICAL = ("cm-1", "meV", "eV", "hartree")
FEMTOSECONDS = {"fs": 1.0, "ps": 1e3, "ns": 1e6}
_ALIASES = {"cm^-1": "cm-1", "cm⁻¹": "cm-1", "1/cm": "cm-1", "Hartree": "hartree", "Ha": "hartree", "Eh": "hartree"}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S.*?)?\s*")


@dataclass(frozen=True)
class Units:
    """`time` is 1 fs in ħ/energy, and `temperature` is k_B × 1 K in energy; both are 1 in natural units."""

    name: str
    time: float = 1.0
    temperature: float = 1.0

    @property
    def natural(self) -> bool:
        return self.name == "natural"

    @property
    def energy_label(self) -> str:
        return {"natural": "natural units", "cm-1": "cm⁻¹"}.get(self.name, self.name)

    @property
    def time_label(self) -> str:
        return "natural units" if self.natural else "fs"


def _joules(name: str) -> float:
    constants = scipy.constants
    return {
        "cm-1": 100 * constants.h * constants.c,
        "meV": 1e-3 * constants.eV,
        "eV": constants.eV,
        "hartree": constants.value("Hartree energy"),
    }[name]


def unit_name(field: str, name: object) -> str:
    """The standard spelling of a unit system."""
    return validate.choice(field, _ALIASES.get(str(name), name), ("natural", *PHYSICAL))


@cache
def get_units(name: str) -> Units:
    if name == "natural":
        return Units(name)
    return Units(name, 1e-15 * _joules(name) / scipy.constants.hbar, scipy.constants.k / _joules(name))


def energy_factor(field: str, source: object, target: object) -> float:
    """What an energy in `source` units is multiplied by to be in `target` units."""
    given, wanted = unit_name(field, source), unit_name("units", target)
    if given == wanted:
        return 1.0
    if "natural" in (given, wanted):
        raise validate.bad(field, source, f"it cannot be converted to {wanted} units; use physical units for both")
    return _joules(given) / _joules(wanted)


def quantity(field: str, value: object, kind: str, units: str) -> float:
    """A number, or text such as "50 fs", in the model's unit for `kind`: energy, rate, time or temperature.

    A rate is an energy that may also be given as a time τ, meaning ħ/τ.
    """
    if not isinstance(value, str):
        return validate.number(field, value)
    match = _QUANTITY.fullmatch(value.replace("−", "-"))
    if match is None or not math.isfinite(float(match[1])):
        raise validate.bad(field, value, 'give a number, or a number and a unit such as "50 fs"')
    size, unit = float(match[1]), _ALIASES.get(match[2], match[2])
    if unit is None:
        return size
    if units == "natural":
        raise validate.bad(field, value, 'the model is in natural units; give a bare number, or set units = "cm-1"')
    allowed = {"energy": PHYSICAL, "rate": (*PHYSICAL, *FEMTOSECONDS), "time": FEMTOSECONDS, "temperature": ("K",)}
    validate.choice(f"the unit of {field} ({value!r})", unit, allowed[kind])
    if unit in PHYSICAL:
        return size * energy_factor(field, unit, units)
    if unit == "K":
        return size
    if kind == "time":
        return size * FEMTOSECONDS[unit]
    return 1 / (validate.positive(field, size) * FEMTOSECONDS[unit] * get_units(units).time)


def quantities(field: str, values: object, kind: str, units: str) -> np.ndarray:
    return validate.array(field, values)

"""Units. Inside the package ħ = k_B = 1 and energies stay in the model's unit; times and temperatures are converted."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial, wraps
from typing import Any, TypeVar

import numpy as np
import scipy

from . import validate

PHYSICAL = ("cm-1", "meV", "eV", "hartree")
ENERGIES = (*PHYSICAL, "kJ/mol", "kcal/mol", "THz", "GHz", "rad/ps", "rad/fs")
TIMES = ("fs", "ps", "ns", "as", "µs", "atu")
INVERSE_TIMES = ("fs-1", "ps-1", "ns-1")
KELVINS = {"K": 1.0, "mK": 1e-3}
_ALLOWED = {
    "energy": (*ENERGIES, "nm"),
    "rate": (*ENERGIES, *TIMES, *INVERSE_TIMES),
    "time": TIMES,
    "temperature": tuple(KELVINS),
}
_ALIASES = {"Hartree": "hartree", "hartrees": "hartree", "Ha": "hartree", "Eh": "hartree", "us": "µs", "μs": "µs"}
_ALIASES |= {"wavenumbers": "cm-1", "kelvin": "K", "Kelvin": "K", "thz": "THz", "ghz": "GHz"}
_ALIASES |= {f"{top}{bottom}-1": f"{top}/{bottom}" for top, bottom in (("kJ", "mol"), ("kcal", "mol"), ("rad", "ps"))}
_ALIASES |= {"radfs-1": "rad/fs", "kj/mol": "kJ/mol", "kJ/mole": "kJ/mol", "kcal/mole": "kcal/mol"}
_ATOMIC = {"energy": "hartree", "time": "atu"}
# The arguments that may carry a unit, and what they measure.
KINDS = dict.fromkeys(("reorganization", "frequency", "frequencies", "shift", "max_frequency"), "energy")
KINDS |= dict.fromkeys(("cutoff", "damping", "width"), "rate") | dict.fromkeys(("max_step", "max_time"), "time")
Built = TypeVar("Built")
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
        "kJ/mol": 1e3 / constants.N_A,
        "kcal/mol": 1e3 * constants.calorie / constants.N_A,
        "THz": 1e12 * constants.h,
        "GHz": 1e9 * constants.h,
        "rad/ps": 1e12 * constants.hbar,
        "rad/fs": 1e15 * constants.hbar,
    }[name]


def _femtoseconds(name: str) -> float:
    if name == "atu":
        return 1e15 * scipy.constants.value("atomic unit of time")
    return {"as": 1e-3, "fs": 1.0, "ps": 1e3, "ns": 1e6, "µs": 1e9}[name]


def spelling(name: object, kind: str = "energy") -> str:
    """The standard spelling of a unit. "a.u." is an energy or a time, whichever `kind` asks for."""
    text = re.sub(r"[\s^*·{}$]", "", str(name)).replace("⁻¹", "-1").replace("−", "-")
    text = re.sub(r"^1?/(\w+)$", r"\1-1", text)
    return _ATOMIC.get(kind, text) if text in ("au", "a.u.", "a.u") else _ALIASES.get(text, text)


def unit_of(field: str, name: object, kind: str) -> str:
    """A unit of `kind`, in its standard spelling."""
    unit = spelling(name, kind)
    if kind == "energy" and unit in INVERSE_TIMES:
        raise validate.bad(field, name, "that leaves a factor of 2π open; write rad/ps or rad/fs for ω, or THz for ν")
    if kind == "rate" and spelling(name) == "hartree" != unit:
        raise validate.bad(field, name, 'that may be an energy or a time; write "hartree" or "atu"')
    return validate.choice(field, unit if unit in _ALLOWED[kind] else name, _ALLOWED[kind])


def unit_name(field: str, name: object) -> str:
    """The standard spelling of a unit system."""
    systems = ("natural", *PHYSICAL)
    return validate.choice(field, spelling(name) if spelling(name) in systems else name, systems)


@cache
def get_units(name: str) -> Units:
    if name == "natural":
        return Units(name)
    return Units(name, 1e-15 * _joules(name) / scipy.constants.hbar, scipy.constants.k / _joules(name))


def energy_factor(field: str, source: object, target: object) -> float:
    """What an energy in `source` units is multiplied by to be in `target` units."""
    given, wanted = "natural" if source == "natural" else unit_of(field, source, "energy"), unit_name("units", target)
    if given == "nm":
        raise validate.bad(field, source, "only a transition's energy can be a wavelength; give a unit of energy")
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
    size = float(match[1])
    if match[2] is None:
        return size
    if units == "natural":
        raise validate.bad(field, value, 'the model is in natural units; give a bare number, or set units = "cm-1"')
    unit = unit_of(f"the unit of {field} ({value!r})", match[2], kind)
    if unit in KELVINS:
        return size * KELVINS[unit]
    if unit in INVERSE_TIMES:
        return size / (_femtoseconds(unit[:-2]) * get_units(units).time)
    if unit not in TIMES:
        return float(to_energy(field, size, unit, units))
    if kind == "time":
        return size * _femtoseconds(unit)
    return 1 / (validate.positive(field, size) * _femtoseconds(unit) * get_units(units).time)


def to_energy(field: str, values: Any, unit: object, units: str) -> Any:
    """Energies or wavelengths in `unit`, as energies in the model's."""
    if spelling(unit) != "nm":
        return values * energy_factor(field, unit, units)
    validate.positive(f"the shortest wavelength in {field}", np.min(values))
    return 1e7 / values * energy_factor(field, "cm-1", units)


def holds_text(value: object) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(holds_text, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str)


def quantities(field: str, value: Any, kind: str, units: str) -> Any:
    """`value` with every text in it, at any depth of lists or dicts, converted. The rest is left as it is."""
    if not holds_text(value) or validate.holds_operators(value):
        return value
    if isinstance(value, Mapping):
        return {name: quantities(field, item, kind, units) for name, item in value.items()}
    if isinstance(value, str):
        return quantity(field, value, kind, units)
    return [quantities(field, item, kind, units) for item in value]


def converted(arguments: Mapping[str, Any], units: str) -> dict[str, Any]:
    return {
        key: quantities(key, value, KINDS[key], units) if key in KINDS else value for key, value in arguments.items()
    }


def in_units(item: Built, units: str) -> Built:
    """A density or a method for a model in `units`. Until then, its arguments with a unit were held in cm⁻¹."""
    recipe = getattr(item, "_recipe", None)
    return item if recipe is None else recipe(units)


def awaits_units(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(awaits_units, value))
    return hasattr(value, "_recipe")


def _rebuilt(build: Callable[..., Built], arguments: dict[str, Any], units: str) -> Built:
    def resolved(value: Any) -> Any:
        if not awaits_units(value):
            return value
        return tuple(map(resolved, value)) if isinstance(value, tuple) else in_units(value, units)

    return build(**{key: resolved(value) for key, value in converted(arguments, units).items()})


def keep_recipe(item: Built, build: Callable[..., Built], **arguments: Any) -> Built:
    """Note how to make `item` again, if it depends on a unit that only the model will know."""
    if any(awaits_units(value) or (key in KINDS and holds_text(value)) for key, value in arguments.items()):
        validate.assign(item, _recipe=partial(_rebuilt, build, arguments))
    return item


def takes_quantities(kind: type[Built]) -> type[Built]:
    """Lets the arguments of a class carry units, as in a model file."""
    plain, signature = kind.__init__, inspect.signature(kind)

    @wraps(plain)
    def initialise(self: Any, *args: Any, **kwargs: Any) -> None:
        arguments = signature.bind(*args, **kwargs).arguments
        plain(self, **converted(arguments, "cm-1"))
        keep_recipe(self, kind, **arguments)

    kind.__init__ = initialise  # type: ignore[method-assign]
    return kind

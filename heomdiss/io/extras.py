"""The tables of a model file for traps, decay, drives and optical spectra."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .. import validate
from ..drive import Pulse
from ..errors import InputError
from ..jumps import Jump
from ..methods import Method
from ..model import Model
from ..units import get_units, quantity
from .document import as_list, located, state_number, table
from .sources import Sources

GROUND = "ground"
SPECTRA = ("absorption", "fluorescence")
OPTICAL_KEYS = ("dipoles", "frequencies", "disorder", "samples", "seed", "spectra", "measured")
_PULSE_KEYS = tuple(item.name for item in fields(Pulse))
_OPERATOR_KEYS = ("operator", "dipoles", "between")
Matrix = Callable[[str, Any], Any]


@dataclass(frozen=True, eq=False)
class OpticalJob:
    """`options` are the last arguments of `absorption`, and `measured` holds (frequencies, values) by kind."""

    name: str
    model: Model
    methods: dict[str, Method]
    kinds: list[str]
    dipoles: np.ndarray
    frequencies: np.ndarray
    options: dict[str, Any]
    measured: dict[str, np.ndarray]


@dataclass
class Extras:
    """Traps and dipoles may name states that the Hamiltonian lacks. Those are `added` after `sites`, without baths."""

    document: dict[str, Any]
    sites: tuple[str, ...]
    units: str
    added: dict[str, float] = field(default_factory=dict)
    jumps: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for kind, target in (("trap", "trap"), ("decay", GROUND)):
            for number, described in enumerate(as_list(self.document.get(kind, [])), 1):
                with located(f"{kind} {number}"):
                    self._add_jumps(kind, described, target)
        drives = as_list(self.document.get("drive", []))
        if GROUND not in self.states and any(isinstance(item, dict) and "dipoles" in item for item in drives):
            self.added[GROUND] = 0.0

    @property
    def states(self) -> tuple[str, ...]:
        return (*self.sites, *self.added)

    def padded(self, name: str, values: Any, axes: int | None = None) -> np.ndarray:
        """With zeros for the added states, unless it has them."""
        array = validate.array(name, values)
        is_short = array.ndim > 0 and len(array) == len(self.sites)
        return np.pad(
            array,
            [(0, len(self.added) * (is_short and axis < (axes or array.ndim))) for axis in range(array.ndim)] or 0,
        )

    def _add_jumps(self, kind: str, described: Any, target: Any) -> None:
        table("", described, ("state", "lifetime", "rate", "target", "energy", "name"), ("state",))
        if ("lifetime" in described) == ("rate" in described):
            raise InputError("give either the key 'lifetime' or the key 'rate'.")
        if "rate" in described:
            rate = validate.non_negative("rate", quantity("rate", described["rate"], "rate", self.units))
        else:
            lifetime = validate.positive("lifetime", quantity("lifetime", described["lifetime"], "time", self.units))
            rate = 1 / (lifetime * get_units(self.units).time)
        energy = quantity("energy", described.get("energy", 0), "energy", self.units)
        if isinstance(target := described.get("target", target), str) and target not in self.states:
            self.added[target] = energy
        elif "energy" in described and self.added.get(str(target)) != energy:
            raise validate.bad("energy", described["energy"], f"state {target!r} has its energy already; leave it out")
        end, given = state_number("target", target, self.states), described["state"]
        is_each = given == "each" and "each" not in self.states
        sources = (
            [s for s in range(len(self.sites)) if s != end]
            if is_each
            else [state_number("state", s, self.states) for s in as_list(given)]
        )
        for source in sources:
            name = described.get("name", kind)
            self._add(
                f"{name} from {self.states[source]}" if len(sources) > 1 or "name" not in described else name,
                Jump(source, end, rate),
            )

    def _add(self, name: Any, jump: Any) -> None:
        if not isinstance(name, str) or name in self.jumps:
            raise validate.bad("name", name, "give each trap, decay and operator its own name, as text")
        self.jumps[name] = jump

    def c_ops(self, matrix: Matrix) -> dict[str, Any]:
        for number, described in enumerate(as_list(self.document.get("c_ops", [])), 1):
            with located(f"c_ops {number}"):
                table("", described, ("operator", "name"), ("operator",))
                self._add(
                    described.get("name", f"operator {number}"),
                    self.padded("operator", matrix("operator", described["operator"])),
                )
        return self.jumps

    def drive(self, matrix: Matrix, sources: Sources) -> list[list[Any]]:
        terms = []
        for number, described in enumerate(as_list(self.document.get("drive", [])), 1):
            with located(f"drive {number}"):
                table("", described, (*_PULSE_KEYS, *_OPERATOR_KEYS, "file", "time_unit"), ("shape",))
                settings = {key: described[key] for key in _PULSE_KEYS if key in described}
                if "file" in described:
                    times, settings["values"] = sources.pair(described)
                    settings["times"] = times * quantity(
                        "time_unit", f"1 {described.get('time_unit', '')}", "time", self.units
                    )
                terms.append([self._operator(described, matrix), Pulse(**settings).in_units(self.units)])
        return terms

    def _operator(self, described: dict[str, Any], matrix: Matrix) -> np.ndarray:
        if len(given := [key for key in _OPERATOR_KEYS if key in described]) != 1:
            raise InputError("give one of the keys 'operator', 'dipoles' and 'between'.")
        name, value, unit = given[0], described[given[0]], np.eye(len(self.states))
        if name == "operator":
            return self.padded(name, matrix(name, value))
        if name == "between":
            if len(pair := [state_number(name, state, self.states) for state in as_list(value)]) != 2:
                raise validate.bad(name, value, "give two states")
            return np.maximum(one := np.outer(*unit[pair]), one.T)
        if (dipoles := self.padded(name, matrix(name, value))).shape != (len(unit),):
            raise validate.bad(name, value, f"give {len(self.sites)} numbers: each state's dipole along the field")
        raising = np.outer(dipoles, unit[self.states.index(GROUND)])
        return raising + raising.conj().T

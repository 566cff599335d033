"""Models, methods and grids from model files. The files are data: nothing in them is ever run."""

import inspect
import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import validate
from ..baths.analytic import Brownian, Drude, Modes, Ohmic, ShiftedDrude
from ..baths.density import SpectralDensity
from ..baths.discretization import Discretization
from ..baths.sampled import Tabulated
from ..baths.separation import TSS
from ..condition import Condition
from ..errors import InputError
from ..heom.method import HEOM, Probe
from ..model import Bath, Model, state_names
from ..mqme.method import MQME
from ..problem import MAX_GRID
from ..units import energy_factor, quantity, unit_name
from .densities import read_density, read_modes
from .document import MODEL_KEYS, any_table, as_list, expand, located, parse, table
from .files import PathLike
from .hamiltonians import read_hamiltonian

_DENSITIES: dict[str, Callable[..., SpectralDensity]] = {
    kind.kind: kind for kind in (Drude, Brownian, Ohmic, ShiftedDrude, Modes, Tabulated)
}
_READERS: dict[str, Callable[..., SpectralDensity]] = {"table": read_density, "modes": read_modes}
# The keys that may carry a unit, and what they measure.
_QUANTITIES = dict.fromkeys(("reorganization", "frequency", "frequencies", "shift", "max_frequency"), "energy")
_QUANTITIES |= dict.fromkeys(("cutoff", "damping", "width"), "rate") | dict.fromkeys(("max_step", "max_time"), "time")


def read_model(path: PathLike) -> Model:
    """The model of a model file; for one that lists conditions, the model before any of them is applied."""
    with located(path):
        document = {key: value for key, value in parse(Path(path)).items() if key not in ("sweep", "case")}
        return _Reader(Path(path).parent).model(expand(document)[0][1])


def read_conditions(path: PathLike, *, methods: Collection[str] | None = None) -> list[Condition]:
    """What a model file asks for: one condition, or those of its sweep. `methods` picks some, even disabled ones."""
    reader, conditions = _Reader(Path(path).parent), []
    with located(path):
        for name, document in expand(parse(Path(path))):
            with located(name):
                conditions.append(reader.condition(name, document, methods))
    return conditions


@dataclass
class _Reader:
    folder: Path
    units: str = "natural"
    _densities: dict[str, SpectralDensity] = field(default_factory=dict)  # so that each file is read once

    def condition(self, name: str, document: dict[str, Any], chosen: Collection[str] | None) -> Condition:
        model = self.model(document)
        run = table("run", document.get("run", {}), ("initial", "times", "frequencies", "steady"), ("initial",))
        described = any_table("method", document.get("method", {"mqme": {}, "heom": {}}))
        methods = {key: self._method(key, dict(any_table(f"method.{key}", value))) for key, value in described.items()}
        enabled = [
            key for key in methods if validate.flag(f"method.{key}.enabled", described[key].get("enabled", True))
        ]
        initial = run["initial"]
        with located("run"):
            return Condition(
                name,
                model,
                {
                    key: methods[validate.choice("method", key, methods)]
                    for key in (enabled if chosen is None else chosen)
                },
                initial=self._matrix("initial", initial)
                if isinstance(initial, list)
                else _state("initial", initial, model.states),
                times=self._grid("times", run.get("times"), "time"),
                frequencies=self._grid("frequencies", run.get("frequencies"), "energy"),
                steady=run.get("steady", True),
            )

    def model(self, document: dict[str, Any]) -> Model:
        table("", document, MODEL_KEYS, ("hamiltonian", "temperature", "bath"))
        self.units = unit_name("units", document.get("units", "natural"))
        hamiltonian = validate.hermitian("hamiltonian", self._hamiltonian(document["hamiltonian"]))
        states, baths = state_names(document.get("states"), len(hamiltonian)), []
        for number, described in enumerate(as_list(document["bath"]), 1):
            with located(f"bath {number}"):
                baths += self._baths(described, states)
        temperature = quantity("temperature", document["temperature"], "temperature", self.units)
        return Model(
            hamiltonian,
            baths,
            temperature,
            units=self.units,
            energies=document.get("energies", "minima"),
            states=states,
        )

    def _path(self, value: Any) -> Path:
        if not isinstance(value, str) or not value.isprintable():
            raise validate.bad("file", value, "give a path, with / between folders")
        return self.folder / value.replace("\\", "/")

    def _hamiltonian(self, value: Any) -> Any:
        if isinstance(value, list):
            return self._matrix("hamiltonian", value, "energy")
        described = table(
            "hamiltonian", {"file": value} if isinstance(value, str) else value, ("file", "unit", "layout"), ("file",)
        )
        factor = energy_factor("hamiltonian.unit", described.get("unit", self.units), self.units)
        return factor * read_hamiltonian(self._path(described["file"]), layout=described.get("layout"))

    def _matrix(self, name: str, value: Any, kind: str | None = None) -> Any:
        """Nested lists of numbers, where text is a complex number or a quantity."""
        if isinstance(value, list):
            return [self._matrix(f"{name}[{index}]", item, kind) for index, item in enumerate(value)]
        if isinstance(value, str) and value.endswith(("j", "i")):
            try:
                return complex(value.replace(" ", "").replace("−", "-")[:-1] + "j")
            except ValueError:
                raise validate.bad(name, value, 'give a complex number such as "1+2j"') from None
        return validate.number(name, value) if kind is None else quantity(name, value, kind, self.units)

    def _baths(self, described: Any, states: tuple[str, ...]) -> list[Bath]:
        table("", described, ("density", "coupling", "name", "temperature"), ("density", "coupling"))
        key = self.units + json.dumps(described["density"], default=str)
        if key not in self._densities:
            parts = [
                self._density(dict(any_table("density", part))) for part in as_list(described["density"]) or [None]
            ]
            self._densities[key] = sum(parts[1:], parts[0])
        density, coupling, name = self._densities[key], described["coupling"], described.get("name")
        temperature = described.get("temperature")
        if temperature is not None:
            temperature = quantity("temperature", temperature, "temperature", self.units)
        if isinstance(coupling, str):
            validate.choice("coupling", coupling, ("each", *states))
        if coupling == "each" and "each" not in states:
            names = [state if name is None else f"{name} {state}" for state in states]
            return [Bath(density, index, name=label, temperature=temperature) for index, label in enumerate(names)]
        coupling = (
            self._matrix("coupling", coupling) if isinstance(coupling, list) else _state("coupling", coupling, states)
        )
        return [Bath(density, coupling, name=name, temperature=temperature)]

    def _density(self, described: dict[str, Any]) -> SpectralDensity:
        if "kind" not in described:
            raise InputError(f"the key 'kind' is missing in density: {validate.suggestion('', _DENSITIES)}.")
        kind = validate.choice("density.kind", described.pop("kind"), _DENSITIES)
        scale = described.pop("scale_to", None)
        if kind in _READERS and not {"frequencies", "values", "huang_rhys"} & described.keys():
            required = ("file", "convention", "unit", *(["width"] if kind == "modes" else []))
            table("density", described, (*required, "columns", "scale_to"), required)
            if "columns" in described:  # files count from 1
                described["columns"] = [validate.integer("columns", n, 1) - 1 for n in as_list(described["columns"])]
            path = self._path(described.pop("file"))
            density = _READERS[kind](path, model_unit=self.units, **self._converted(described))
        else:
            density = self._build(
                "density", _DENSITIES[kind], described, ("scale_to",), ("convention",) * (kind == "table")
            )
        return density if scale is None else self._build("scale_to", density.scaled, scale)

    def _converted(self, described: dict[str, Any]) -> dict[str, Any]:
        def convert(key: str, value: Any) -> Any:
            if isinstance(value, dict):
                return {name: convert(key, item) for name, item in value.items()}
            if isinstance(value, list):
                return [convert(key, item) for item in value]
            return quantity(key, value, _QUANTITIES[key], self.units)

        return {key: convert(key, value) if key in _QUANTITIES else value for key, value in described.items()}

    def _build(
        self,
        name: str,
        build: Callable[..., Any],
        described: Any,
        also: Collection[str] = (),
        required: Collection[str] = (),
    ) -> Any:
        """A table's keys are the arguments of the Python object. `also` are keys that the caller has taken out."""
        parameters = inspect.signature(build).parameters
        needed = [key for key, parameter in parameters.items() if parameter.default is parameter.empty]
        table(name, described, (*parameters, *also), (*needed, *required))
        with located(name):
            return build(**self._converted(described))

    def _method(self, name: str, described: dict[str, Any]) -> HEOM | MQME:
        place, shared = f"method.{name}", ("kind", "enabled")
        kind = validate.choice(f"{place}.kind", described.pop("kind", name), ("mqme", "tss", "heom"))
        described.pop("enabled", None)
        if kind == "heom":
            if "probe" in described:
                described["probe"] = self._build(f"{place}.probe", Probe, described["probe"])
            return self._build(place, HEOM, described, shared)
        modes = self._build(f"{place}.modes", Discretization, described.pop("modes")) if "modes" in described else None
        if kind == "mqme":
            table(place, described, ("modes", *shared))
        return MQME(tss=self._build(place, TSS, described, ("modes", *shared)) if kind == "tss" else None, modes=modes)

    def _grid(self, name: str, value: Any, kind: str) -> np.ndarray | None:
        """A list of values and ranges, or one range: {start, stop, count}."""
        if value is None:
            return None
        parts: list[Any] = []
        for item in as_list(value):
            if isinstance(item, dict):
                table(name, item, ("start", "stop", "count"), ("stop", "count"))
                ends = (quantity(f"{name}.{key}", item.get(key, 0), kind, self.units) for key in ("start", "stop"))
                count = validate.integer(f"{name}.count", item["count"], 2, MAX_GRID - len(parts))
                parts += np.linspace(next(ends), next(ends), count).tolist()
            else:
                parts.append(quantity(name, item, kind, self.units))
        return np.array(parts)


def _state(name: str, value: Any, states: tuple[str, ...]) -> int:
    """A state's index, from its name or from its number, which in a file counts from 1."""
    if validate.is_integer(value) and str(value) not in states:
        if not 1 <= value <= len(states):
            raise validate.bad(name, value, f"files count states from 1; give 1 to {len(states)}, or a state's name")
        return value - 1
    return states.index(validate.choice(name, str(value), states))

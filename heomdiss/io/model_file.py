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
from ..errors import InputError, warn
from ..heom.method import HEOM, Probe
from ..methods import Method
from ..model import Bath, Model, state_names
from ..mqme.method import MQME
from ..mrt.method import ModifiedRedfield
from ..optics.run import SAMPLES, make_question
from ..problem import MAX_GRID
from ..thermal_start import Thermal
from ..units import converted, quantity, to_energy, unit_name
from .document import MODEL_KEYS, any_table, as_list, expand, located, parse, state_number, table
from .extras import OPTICAL_KEYS, SPECTRA, Extras, OpticalJob
from .files import PathLike
from .results import load
from .sources import READERS, Sources, is_per_site

METHOD_KINDS = ("mqme", "tss", "memory", "mrt", "modified_redfield", "heom")
_DENSITIES: dict[str, Callable[..., SpectralDensity]] = {
    kind.kind: kind for kind in (Drude, Brownian, Ohmic, ShiftedDrude, Modes, Tabulated)
}


def read_model(path: PathLike) -> Model:
    """The model of a model file; for one that lists conditions, the model before any of them is applied."""
    with located(path):
        document = {key: value for key, value in parse(Path(path)).items() if key not in ("sweep", "case")}
        return _Reader(Sources(Path(path).parent)).model(expand(document)[0][1])


def read_conditions(path: PathLike, *, methods: Collection[str] | None = None) -> list[Condition]:
    """What a model file asks for: one condition, or those of its sweep. `methods` picks some, even disabled ones."""
    return read_file(path, methods).conditions


@dataclass(frozen=True)
class ModelFile:
    title: str
    conditions: list[Condition]
    optical: list[OpticalJob]


def read_file(path: PathLike, methods: Collection[str] | None = None) -> ModelFile:
    """A file that asks for optical spectra needs no `run`."""
    reader, conditions, jobs = _Reader(Sources(Path(path).parent)), [], []
    with located(path):
        for name, document in expand(whole := parse(Path(path))):
            with located(name):
                model, chosen = reader.model(document), reader.methods(document, methods)
                if "run" in document or "optical" not in document:
                    conditions.append(reader.condition(name, document, model, chosen))
                if "optical" in document:
                    jobs.append(reader.optical(name, document["optical"], model, chosen))
    return ModelFile(str(whole.get("title", Path(path).stem)), conditions, jobs)


@dataclass
class _Reader:
    sources: Sources
    units: str = "natural"
    _densities: dict[str, SpectralDensity] = field(default_factory=dict)  # so that equal baths share theirs

    def methods(self, document: dict[str, Any], chosen: Collection[str] | None) -> dict[str, Method]:
        described = any_table(
            "method", document.get("method", {"mqme": {}, "heom": {}} if "drive" not in document else {"heom": {}})
        )
        methods = {key: self._method(key, dict(any_table(f"method.{key}", value))) for key, value in described.items()}
        enabled = [
            key for key in methods if validate.flag(f"method.{key}.enabled", described[key].get("enabled", True))
        ]
        return {
            key: methods[validate.choice("method", key, methods)] for key in (enabled if chosen is None else chosen)
        }

    def condition(self, name: str, document: dict[str, Any], model: Model, methods: dict[str, Method]) -> Condition:
        run = table("run", document.get("run", {}), ("initial", "times", "frequencies", "steady"), ("initial",))
        with located("run"):
            times, frequencies = (
                "auto" if run.get(key) == "auto" else self._grid(key, run.get(key), kind)
                for key, kind in (("times", "time"), ("frequencies", "energy"))
            )
            initial, steady = self._initial(run["initial"], model.states), run.get("steady", True)
            return Condition(name, model, methods, initial=initial, times=times, frequencies=frequencies, steady=steady)

    def _initial(self, value: Any, states: tuple[str, ...]) -> Any:
        if isinstance(value, list):
            matrix = validate.array("initial", self._matrix("initial", value))
            is_column = matrix.shape[1:] == (1,)
            return self._extras.padded("initial", matrix, 1 if is_column else None)
        if value == "thermal" and value not in states:
            return Thermal()
        if not isinstance(value, dict):
            return state_number("initial", value, states)
        if len(table("initial", value, ("thermal", "result"))) != 1:
            raise validate.bad("initial", value, "give either thermal = OPERATOR or result = FILE")
        if "result" in value:
            return load(self.sources.path(value["result"]))
        if value["thermal"] is True:
            return Thermal()
        return Thermal(self._extras.padded("initial.thermal", self._matrix("initial.thermal", value["thermal"])))

    def optical(self, name: str, described: Any, model: Model, methods: dict[str, Method]) -> OpticalJob:
        table("optical", described, OPTICAL_KEYS, ("dipoles", "frequencies"))
        with located("optical"):
            kinds = [
                validate.choice("spectra", kind, SPECTRA) for kind in as_list(described.get("spectra", SPECTRA[0]))
            ]
            given = described["dipoles"]
            dipoles = self._matrix("dipoles", given) if isinstance(given, list) else self.sources.rows("dipoles", given)
            dipoles = self._extras.padded("dipoles", dipoles, 1)
            frequencies = np.asarray(self._grid("frequencies", described["frequencies"], "energy"))
            options = {"disorder": 0.0, "samples": SAMPLES, "seed": 0}
            options = {key: described.get(key, value) for key, value in options.items()}
            if isinstance(options["disorder"], list):
                options["disorder"] = self._extras.padded(
                    "disorder", self._matrix("disorder", options["disorder"], "energy")
                )
            make_question(
                SPECTRA[0], model, dipoles, frequencies, (options["disorder"], options["samples"], options["seed"])
            )
            measured = {}
            for item in as_list(described.get("measured", [])):
                positions, values = self.sources.pair(
                    table("measured", item, ("file", "unit", "kind", "columns"), ("file",))
                )
                kind = validate.choice("measured.kind", item.get("kind", kinds[0]), kinds)
                measured[kind] = np.array(
                    [to_energy("measured.unit", positions, item.get("unit", self.units), self.units), values]
                )
        for omega, values in measured.values():
            if not (values[(omega >= frequencies.min()) & (omega <= frequencies.max())] > 0).any():
                span = f"{omega.min():g} to {omega.max():g}"
                raise InputError(
                    f"optical.measured lies from {span}, with no signal at the frequencies: check its unit."
                )
        return OpticalJob(name, model, methods, kinds, dipoles, frequencies, options, measured)

    def model(self, document: dict[str, Any]) -> Model:
        table("", document, MODEL_KEYS, ("hamiltonian", "bath"))
        self.units = unit_name("units", document.get("units", "natural"))
        hamiltonian, names = self._hamiltonian(document["hamiltonian"])
        states, baths = state_names(document.get("states", names), len(hamiltonian)), []
        temperature, listed = self._temperature(document), as_list(document["bath"])
        self._extras = extras = Extras(document, states, self.units)
        for number, described in enumerate(listed, 1):
            with located(f"bath {number}"):
                baths += self._baths(described, states, temperature)
        hamiltonian = extras.padded("hamiltonian", hamiltonian) + np.diag(
            [0.0] * len(states) + list(extras.added.values())
        )
        drive, energies = extras.drive(self._matrix, self.sources), document.get("energies", "minima")
        settings = {
            "units": self.units,
            "energies": energies,
            "states": extras.states,
            "c_ops": extras.c_ops(self._matrix),
        }
        return Model([hamiltonian, *drive] if drive else hamiltonian, baths, temperature, **settings)

    def _temperature(self, described: dict[str, Any]) -> float | None:
        value = described.get("temperature")
        return None if value is None else quantity("temperature", value, "temperature", self.units)

    def _hamiltonian(self, value: Any) -> tuple[np.ndarray, list[str] | None]:
        """The matrix, and the states' names if its file has them."""
        if isinstance(value, list):
            return validate.hermitian("hamiltonian", self._matrix("hamiltonian", value, "energy")), None
        reading = self.sources.hamiltonian(value, self.units)
        return reading.matrix, reading.labels if reading.named else None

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

    def _baths(self, described: Any, states: tuple[str, ...], shared: float | None) -> list[Bath]:
        table("", described, ("density", "coupling", "name", "temperature"), ("density", "coupling"))
        coupling, name, temperature = described["coupling"], described.get("name"), self._temperature(described)
        parts = [any_table("density", part) for part in as_list(described["density"]) or [None]]
        per_site = any(map(is_per_site, parts))

        def bath(coupled: Any, label: str | None) -> Bath:
            if not isinstance(coupled, int) and per_site:
                raise validate.bad("coupling", coupling, 'a density for each site needs "each", or one state')
            site = coupled if per_site else 0
            density = self._sum(parts, shared if temperature is None else temperature, site, states)
            return Bath(density, coupled, name=label, temperature=temperature)

        if isinstance(coupling, str):
            validate.choice("coupling", coupling, ("each", *states))
        if coupling == "each" and "each" not in states:
            return [bath(index, state if name is None else f"{name} {state}") for index, state in enumerate(states)]
        if not isinstance(coupling, list):
            return [bath(state_number("coupling", coupling, states), name)]
        _hint_at_states(coupling, states)
        return [bath(self._extras.padded("coupling", self._matrix("coupling", coupling)), name)]

    def _sum(self, parts: list[Any], temperature: float | None, site: int, states: tuple[str, ...]) -> SpectralDensity:
        simulated = any(part.get("kind") in ("correlation", "trajectory") for part in parts)
        key = json.dumps([self.units, parts, site, states[site], temperature if simulated else None], default=str)
        if key not in self._densities:
            first, *rest = (self._density(dict(part), temperature, site, states) for part in parts)
            self._densities[key] = sum(rest, first)
        return self._densities[key]

    def _density(
        self, described: dict[str, Any], temperature: float | None, site: int, states: tuple[str, ...]
    ) -> SpectralDensity:
        if "kind" not in described:
            raise InputError(f"the key 'kind' is missing in density: {validate.suggestion('', _DENSITIES | READERS)}.")
        kind = validate.choice("density.kind", described.pop("kind"), _DENSITIES | READERS)
        scale = described.pop("scale_to", None)
        if kind not in _DENSITIES or (kind in READERS and not {"frequencies", "values", "huang_rhys"} & set(described)):
            density = self.sources.density(kind, described, self.units, temperature, site, states)
        else:
            density = self._build(
                "density", _DENSITIES[kind], described, ("scale_to",), ("convention",) * (kind == "table")
            )
        return density if scale is None else self._build("scale_to", density.scaled, scale)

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
            return build(**converted(described, self.units))

    def _method(self, name: str, described: dict[str, Any]) -> Method:
        place, shared = f"method.{name}", ("kind", "enabled")
        kind = validate.choice(f"{place}.kind", described.pop("kind", name), METHOD_KINDS)
        described.pop("enabled", None)
        if kind == "heom":
            if "probe" in described:
                described["probe"] = self._build(f"{place}.probe", Probe, described["probe"])
            return self._build(place, HEOM, described, shared)
        if kind == "tss":  # its own keys stand at the top
            kept = {key: described.pop(key) for key in ("modes", "memory") if key in described}
            described = kept | {"tss": self._build(place, TSS, described, ("modes", "memory", *shared))}
        for key, part in (("modes", Discretization), ("tss", TSS)):
            if key in described and not isinstance(described[key], part):
                described[key] = self._build(f"{place}.{key}", part, described[key])
        settings = {"memory": True} | described if kind == "memory" else described
        return self._build(place, ModifiedRedfield if kind in ("mrt", "modified_redfield") else MQME, settings, shared)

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


def _hint_at_states(coupling: list[Any], states: tuple[str, ...]) -> None:
    """A list is the diagonal of one Q, but [1, 2] is easily meant as two states."""
    numbers = [item for item in coupling if item in states or (validate.is_integer(item) and 1 <= item <= len(states))]
    if len(set(numbers)) == len(coupling) and (len(coupling) > 1 or len(states) > 1):
        offer = 'for a bath on each of these states, write coupling = "each", or one [[bath]] for each'
        if len(coupling) != len(states) or any(isinstance(item, str) for item in coupling):
            raise validate.bad("coupling", coupling, f"a list is the diagonal of Q, for {len(states)} states; {offer}")
        warn(f"coupling = {coupling} is the diagonal of one bath's Q (write 1.0, … to confirm it); {offer}.")

"""One model with the methods to run on it: the unit of a sweep."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from . import validate
from .grids import problem_with_grids
from .methods import CHOICE, Method, default_name
from .model import Model
from .problem import Problem
from .units import in_units


@dataclass(frozen=True, eq=False, repr=False)
class Condition:
    """`methods` is a dict by name, or a list, named "mqme", "tss", "memory", "mrt" and "heom". Else as `solve`."""

    name: str
    model: Model
    methods: Any
    _: KW_ONLY
    initial: Any
    times: Any = None
    frequencies: Any = None
    steady: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise validate.bad("name", self.name, "give text")
        given = self.methods
        listed = list(
            given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
        )
        if not listed or not all(isinstance(method, Method) for method in listed):
            raise validate.bad("methods", given, f"give at least one method, each {CHOICE}")
        names = list(map(str, given)) if isinstance(given, Mapping) else [default_name(method) for method in listed]
        if len(set(names)) < len(names):
            raise validate.bad("methods", given, "two are of one kind; give a dict that names them")
        validate.assign(self, _checked=problem_with_grids(self.model, **self.arguments))
        listed = [in_units(method, self.model.units) for method in listed]
        validate.assign(self, methods=dict(zip(names, listed, strict=True)))

    @property
    def arguments(self) -> dict[str, Any]:
        """For `solve(model, method, **arguments)`."""
        return {name: getattr(self, name) for name in ("initial", "times", "frequencies", "steady")}

    def _problem(self) -> Problem:
        return vars(self)["_checked"]

    def __repr__(self) -> str:
        return f"Condition({self.name!r}, {self.model!r}, methods={list(self.methods)})"

"""Results for pandas and xarray, which are both optional."""

import importlib
from typing import Any

from ..errors import HeomdissError
from ..result import Result


def optional(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise HeomdissError(f"this needs {name}, which is not installed: pip install {name}.") from None


def to_xarray(result: Result) -> Any:
    model, units = result.model, result.model.unit_system
    energy, time = ("natural", "natural") if units.natural else (units.name, "fs")
    rate, power = ("natural", "natural") if units.natural else ("1/fs", f"{energy}/fs")
    layout = {
        "populations": ("time state", "1"),
        "density_matrices": ("time row column", "1"),
        "dissipation": ("bath frequency time", "1"),
        "steady_dissipation": ("bath frequency", "1"),
        "drift": ("bath frequency", rate),
        "steady_populations": ("state", "1"),
        "steady_density_matrix": ("row column", "1"),
        "rates": ("target source", rate),
        "bath_energies": ("bath", energy),
        "heat_currents": ("bath", power),
        "flows": ("to from", "1"),
        "jump_energies": ("jump", energy),
        "jump_powers": ("jump", power),
        "jump_history": ("jump time", energy),
        "yields": ("jump", "1"),
        "trapping_times": ("jump", time),
        "work_history": ("time", energy),
    }
    arrays = {
        name: (axes.split(), values, {"units": unit})
        for name, (axes, unit) in layout.items()
        if (values := getattr(result, name)) is not None
    }
    labels: dict[str, Any] = {
        axis: list(model.states) for axis in ("state", "row", "column", "target", "source", "to", "from")
    }
    labels["jump"] = list(model.jump_names)
    if result.method.startswith("MRT"):
        labels |= {axis: [f"exciton {number + 1}" for number in range(model.size)] for axis in ("target", "source")}
    labels |= {"bath": list(model.bath_names), "time": ("time", result.times, {"units": time})}
    labels |= {"frequency": ("frequency", result.frequencies, {"units": energy})}
    used = {axis for axes, *_ in arrays.values() for axis in axes}
    attributes = {
        name: getattr(result, name)
        for name in ("method", "error", "energy_lost", "energy_balance", "work", "misplaced")
    }
    return optional("xarray").Dataset(arrays, {axis: labels[axis] for axis in labels if axis in used}, attributes)

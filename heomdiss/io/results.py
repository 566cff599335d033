"""Results as HDF5 files and CSV tables."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import restore_model
from ..result import Result
from . import hdf5
from .files import PathLike, atomic

_SCALARS = ("energy_lost", "energy_balance", "error", "work", "misplaced")
_MAPPINGS = ("modes", "standard_errors", "e_data")
_ARRAYS = tuple(f.name for f in fields(Result) if f.name not in ("method", "model", "stats", *_SCALARS, *_MAPPINGS))


def save(result: Result, path: PathLike) -> None:
    for key, values in result.e_data.items():
        if values.dtype.kind not in "biufc" or not isinstance(key, str | int):
            raise InputError(f"e_ops[{key!r}] cannot be saved: give it a text or integer key, and numbers as values.")
    with hdf5.writing(path, "result") as file:
        file.attrs.update({name: getattr(result, name) for name in ("method", *_SCALARS)})
        hdf5.put_json(file, "model", result.model.describe())
        hdf5.put_json(file, "stats", result.stats)
        for name in _ARRAYS:
            if getattr(result, name) is not None:
                hdf5.put_array(file, name, getattr(result, name))
        for name in _MAPPINGS:
            group, mapping = file.create_group(name), getattr(result, name)
            hdf5.put_json(group, "keys", list(mapping))
            for index, values in enumerate(mapping.values()):
                hdf5.put_array(group, str(index), values)


def load(path: PathLike) -> Result:
    """The result that `Result.save` wrote."""
    with hdf5.reading(path, "result") as file:
        contents: dict[str, Any] = {name: file[name][()] for name in _ARRAYS if name in file}
        contents |= {name: float(file.attrs[name]) for name in _SCALARS if name in file.attrs}
        for name in _MAPPINGS:
            contents[name] = {key: file[name][str(i)][()] for i, key in enumerate(hdf5.get_json(file[name], "keys"))}
        model = restore_model(hdf5.get_json(file, "model"), (contents.get("drive_times"), contents.get("drive_values")))
        if "steady_populations" in contents and not model.has_currents:  # format 1 had no currents
            contents.setdefault("heat_currents", np.zeros(len(model.baths)))
        return Result(method=file.attrs["method"], model=model, stats=hdf5.get_json(file, "stats"), **contents)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def plain(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell

    text = io.StringIO()
    csv.writer(text).writerows([plain(cell) for cell in row] for row in (header, *rows))
    with atomic(path) as file:
        file.write(text.getvalue().encode())


def write_tables(result: Result, stem: Path) -> None:
    """`stem` plus _populations.csv, _dissipation.csv, _energies.csv and _modes.csv, if the result has them."""
    model, units = result.model, result.model.unit_system
    frequency = f"frequency ({units.name})"
    tables: dict[str, Any] = {}
    if result.times is not None and result.populations is not None:
        header = [f"time ({'natural' if units.natural else 'fs'})", *(f"population {name}" for name in model.states)]
        tables["populations"] = header, np.column_stack([result.times, result.populations]).tolist()
    if result.frequencies is not None:
        columns = {"steady dissipation": result.steady_dissipation, "drift": result.drift}
        columns["standard error"] = result.standard_errors.get("steady_dissipation")
        columns["dissipation at the last time"] = None if result.dissipation is None else result.dissipation[..., -1]
        present = {label: values for label, values in columns.items() if values is not None}
        header = [frequency, *(f"{label} {name}" for label in present for name in model.bath_names)]
        tables["dissipation"] = header, np.vstack([result.frequencies, *present.values()]).T.tolist()
    if result.times is not None and (result.jump_history is not None or result.work_history is not None):
        header = [tables["populations"][0][0], *[f"work ({units.name})"] * (result.work_history is not None)]
        header += [f"energy through {name} ({units.name})" for name in model.jump_names]
        histories = [values for values in (result.work_history, result.jump_history) if values is not None]
        tables["energies"] = header, np.vstack([result.times, *histories]).T.tolist()
    if result.modes:
        rows = [[name, *mode] for name, modes in result.modes.items() for mode in modes.tolist()]
        tables["modes"] = ["bath", frequency, f"energy ({units.name})"], rows
    for name, table in tables.items():
        write_csv(_table_path(stem, name), *table)


def remove_tables(stem: Path) -> None:
    for name in ("populations", "dissipation", "energies", "modes"):
        _table_path(stem, name).unlink(missing_ok=True)


def _table_path(stem: Path, name: str) -> Path:
    return stem.with_name(f"{stem.name}_{name}.csv")

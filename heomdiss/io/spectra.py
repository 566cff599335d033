"""Optical spectra as files: those that were computed, and those that were measured."""


import numpy as np

from ..model import restore_model
from ..optics.spectrum import Spectrum
from ..units import to_energy
from . import hdf5
from .cells import read_table
from .columns import find_columns
from .files import PathLike
from .results import write_csv

_ARRAYS = ("dipoles", "frequencies", "intensity")


def save_spectrum(spectrum: Spectrum, path: PathLike) -> None:
    with hdf5.writing(path, "spectrum") as file:
        file.attrs.update(kind=spectrum.kind, method=spectrum.method, error=spectrum.error)
        hdf5.put_json(file, "model", spectrum.model.describe())
        hdf5.put_json(file, "stats", spectrum.stats)
        for name in _ARRAYS:
            hdf5.put_array(file, name, getattr(spectrum, name))


def load_spectrum(path: PathLike) -> Spectrum:
    """The spectrum that `Spectrum.save` wrote."""
    with hdf5.reading(path, "spectrum") as file:
        contents = {name: file[name][()] for name in _ARRAYS} | {name: file.attrs[name] for name in ("kind", "method")}
        model, stats = restore_model(hdf5.get_json(file, "model")), hdf5.get_json(file, "stats")
        return Spectrum(model=model, stats=stats, error=float(file.attrs["error"]), **contents)


def write_spectrum_table(spectrum: Spectrum, path: PathLike) -> None:
    header = [f"frequency ({spectrum.model.units})", spectrum.kind]
    write_csv(path, header, np.column_stack([spectrum.frequencies, spectrum.intensity]).tolist())


def read_measured(path: PathLike, unit: str, model_unit: str) -> np.ndarray:
    """Rows of frequencies, in `model_unit`, and of values. `unit` may be "nm"; the values are left as they are."""
    positions, values = find_columns(read_table(path)).pair(None)
    return np.array([to_energy("the measured spectrum's unit", positions, unit, model_unit), values])

"""What is saved comes back whole, and the files of every format version in formats/ still open."""

import shutil
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np
import pytest
import qutip
from models import difference, dimer, trimer
from test_checkpoints import Products

import heomdiss as hd
from heomdiss.io.hdf5 import FORMAT_VERSION

STORED = Path(__file__).parent / "formats"
GRID = {"initial": 0, "times": [0, 1, 4], "frequencies": [0, 1, 2]}
TABLE = hd.Tabulated(omega := np.linspace(0, 12, 25), hd.Ohmic(0.1, 1)(omega))
EVERY_DENSITY = (
    hd.Drude(0.2, 0.5) + hd.Brownian(0.05, 2, 0.3) + hd.Ohmic(0.05, 1, 2) + hd.ShiftedDrude(0.05, 0.5, 1) + TABLE
) + hd.Modes([1.5, 2.5], [0.01, 0.02], [0.4, 0])
EXPONENTS = qutip.DrudeLorentzEnvironment(1.0, 0.1, 0.8).approximate("pade", Nk=1)
TWO_BATHS = [hd.Bath(EXPONENTS, qutip.sigmay(), name="β"), hd.Bath(TABLE, [1, -1], temperature=2)]
RESULTS = {
    "tss": (dimer(EVERY_DENSITY), hd.MQME(tss=hd.TSS(0.2, samples=20)), {"e_ops": [qutip.sigmaz()]}),
    "heom": (
        hd.Model([[1, 0.2j], [-0.2j, 0]], TWO_BATHS, 1, energies="vertical", states=["up", "down"]),
        hd.HEOM(depth=4, terms=1, poles=3),
        {"e_ops": {"coherence": qutip.sigmap()}},
    ),
}
# Each stored checkpoint was stopped two thirds of the way through this calculation.
FIXED = {"depth": 2, "terms": 0, "operator": "tensor", "engine": "scipy", "solver_tolerance": 1e-9}
CHECKPOINTS = {
    "steps": (trimer(), hd.HEOM(**FIXED), {"initial": 0, "times": np.arange(12), "steady": False}),
    "spectrum": (dimer(), hd.HEOM(**FIXED | {"depth": 7}), GRID | {"times": None}),
}
BEFORE_3 = ["misplaced", "flows"]
ADDED_SINCE = {("1", "heom"): ["heat_currents"], ("1", "tss"): ["standard_errors", "rates", "error"]}


def assert_same(loaded, result, tolerance, lacking=()):
    assert loaded.method == result.method and loaded.model.dims == result.model.dims
    assert loaded.model.states == result.model.states and loaded.model.bath_names == result.model.bath_names
    assert np.allclose(loaded.model.minima_hamiltonian, result.model.minima_hamiltonian, 1e-12, 0)
    assert np.array_equal(loaded.model.thermal_energies, result.model.thermal_energies)
    for ours, theirs in zip(loaded.model.baths, result.model.baths, strict=True):
        assert np.array_equal(ours.coupling, theirs.coupling)
        assert difference(ours.density(omega), theirs.density(omega)) < 1e-12
    for field in fields(result):
        ours, theirs = getattr(loaded, field.name), getattr(result, field.name)
        if field.name in lacking:
            continue
        if isinstance(theirs, np.ndarray):
            assert ours.shape == theirs.shape and np.allclose(ours, theirs, 0, tolerance), field.name
        elif field.name in ("modes", "standard_errors", "e_data"):
            assert list(ours) == list(theirs)
            assert all(np.allclose(ours[key], theirs[key], 0, tolerance) for key in theirs), field.name
        elif theirs is None:
            assert ours is None, field.name
        elif isinstance(theirs, float):
            assert ours == pytest.approx(theirs, abs=tolerance, rel=0, nan_ok=True), field.name


@pytest.fixture(scope="module", params=RESULTS)
def solved(request):
    model, method, extras = RESULTS[request.param]
    return request.param, hd.solve(model, method, **GRID, **extras)


def test_a_saved_result_comes_back_whole_and_can_be_run_again(solved, tmp_path):
    name, result = solved
    result.save(tmp_path / "result.h5")
    loaded = hd.load(tmp_path / "result.h5")
    assert_same(loaded, result, 0)
    _, method, extras = RESULTS[name]
    assert_same(hd.solve(loaded.model, type(method)(**loaded.stats["settings"]), **GRID, **extras), result, 1e-9)


def test_a_function_is_saved_as_a_table_of_itself(tmp_path):
    exact = hd.Ohmic(0.2, 1)
    hd.solve(dimer(lambda omega: exact(omega)), hd.MQME(), initial=0).save(tmp_path / "result.h5")
    assert difference(hd.load(tmp_path / "result.h5").model.baths[0].density(omega), exact(omega)) < 1e-5


def test_there_are_stored_files_of_every_version():
    assert sorted(int(folder.name) for folder in STORED.iterdir()) == list(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda folder: folder.name)
class TestStoredFiles:
    """The files were written by heomdiss, so they check the format and not the physics."""

    def test_results(self, folder, solved):
        name, result = solved
        loaded = hd.load(folder / f"{name}.h5")
        assert_same(loaded, result, 1e-3, [*ADDED_SINCE.get((folder.name, name), ()), *BEFORE_3 * (folder.name < "3")])
        assert type(RESULTS[name][1])(**loaded.stats["settings"]).label == result.method

    @pytest.mark.parametrize("name", CHECKPOINTS)
    def test_checkpoints(self, folder, name, tmp_path, monkeypatch, caplog):
        (model, method, grid), products = CHECKPOINTS[name], Products(monkeypatch)
        unbroken, whole = hd.solve(model, method, **grid), products.count
        checkpoint = hd.Checkpoint(shutil.copy(folder / f"{name}.checkpoint.h5", tmp_path))
        assert_same(hd.solve(model, method, **grid, checkpoint=checkpoint), unbroken, 1e-6)
        is_redone = (folder.name, name) == ("1", "spectrum")
        assert ("stages are redone" in caplog.text) == is_redone
        assert is_redone or products.count - whole < 0.9 * whole

    def test_model_files(self, folder):
        conditions = hd.read_conditions(folder / "model.toml", methods=["mqme", "tss", "heom", "fixed"])
        assert [c.name for c in conditions] == [f"{case}, strength={x}" for case in ("warm", "cold") for x in (20, 40)]
        warm, cold = conditions[0], conditions[-1]
        assert warm.model.hamiltonian[0, 1] == pytest.approx(40.32772) and cold.model.hamiltonian[0, 1] == 5
        assert [bath.density.reorganization for bath in cold.model.baths] == pytest.approx([40, 40, 26])
        assert (cold.model.temperature, cold.model.baths[2].temperature) == (200, 250)
        assert (list(cold.times), list(cold.frequencies)) == ([0, 500, 1000], [50, 100, 200])
        assert cold.methods["tss"] == hd.MQME(tss=hd.TSS(20, eta=0.9, samples=50, seed=1))
        assert cold.methods["mqme"].modes == hd.Discretization(100, 3000, max_time=2000)
        assert cold.methods["fixed"].probe == hd.Probe(huang_rhys=1e-6, coverage=0.99)


def study():
    """With all that format 3 added."""
    drive = [[qutip.sigmax(), hd.Pulse("gaussian", 0.3, 1, 0.4)], [qutip.sigmaz(), lambda t: 0.2 * np.exp(-4 * t * t)]]
    model = hd.Model([qutip.Qobj(dimer().hamiltonian), *drive], dimer().baths, 1, c_ops={"leak": hd.Jump(0, 1, 0.1)})
    return hd.solve(
        model, hd.HEOM(depth=5, terms=1, truncation="importance"), **GRID | {"initial": hd.Thermal(qutip.sigmax())}
    )


def test_stored_drives_jumps_and_optical_spectra():
    loaded, result = hd.load(STORED / "3/study.h5"), study()
    assert_same(loaded, result, 1e-3, ["drive_times", "drive_values"])
    assert difference(loaded.model.drive(omega / 4), result.model.drive(omega / 4)) < 1e-5
    assert loaded.model.jump_names == ("leak",) and np.array_equal(loaded.model.c_ops, result.model.c_ops)
    spectrum = hd.load_spectrum(STORED / "3/absorption.h5")
    assert (
        difference(hd.absorption(spectrum.model, spectrum.dipoles, spectrum.frequencies).intensity, spectrum.intensity)
        < 3e-3
    )
    (condition,) = hd.read_conditions(STORED / "3/study.toml")
    assert condition.model.states == ("1", "2", "trap", "ground") and condition.model.drive is not None
    assert [method.label for method in condition.methods.values()] == ["HEOM-D", "MQME-D+memory+TSS", "MRT-D"]


def test_a_newer_format_is_refused(tmp_path):
    with h5py.File(path := shutil.copy(STORED / "1/heom.h5", tmp_path), "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(hd.InputError, match="upgrade heomdiss"):
        hd.load(path)


def test_a_changed_number_is_noticed(tmp_path):
    original, values = (STORED / "1/heom.h5").read_bytes(), hd.load(STORED / "1/heom.h5").steady_dissipation
    (tmp_path / "heom.h5").write_bytes(original.replace(values.tobytes(), (1.001 * values).tobytes()))
    with pytest.raises(hd.InputError, match="damaged"):
        hd.load(tmp_path / "heom.h5")


def test_loaded_results_plot_their_spectra_and_fits():
    result = hd.load(STORED / "1/heom.h5")
    for axis, spectrum in zip(result.plot().axes[1:], result.steady_dissipation, strict=True):
        assert np.array_equal(axis.lines[-1].get_ydata(), spectrum) and "natural units" in axis.get_xlabel()
    density, fit = result.plot_densities().axes[1].lines
    assert np.array_equal(density.get_ydata(), TABLE(density.get_xdata()))
    assert 0 < difference(fit.get_ydata(), density.get_ydata()) < 0.1

"""Drives and thermal starts, against qutip, the explicit probe and closed forms."""

from functools import cache

import numpy as np
import pytest
import qutip
from models import FREQUENCIES, difference, dimer, qutip_matrices

import heomdiss as hd

TIMES = np.linspace(0, 12, 25)
FLIP = qutip.sigmax()


def gaussian(t):
    return 0.8 * np.exp(-((t - 3) ** 2)) * np.cos(2 * t)


def driven(function=gaussian, operator=FLIP, **options):
    plain = dimer()
    return hd.Model([qutip.Qobj(plain.hamiltonian), [operator, function]], plain.baths, 1.0, **options)


def excited(amplitude=0.5, rotating_wave=True, c_ops=None):
    """A dimer far above its ground state, and a pulse that is resonant with it."""
    hamiltonian, dipole = np.array([[31.0, 0.3, 0], [0.3, 30, 0], [0, 0, 0]]), np.zeros((3, 3))
    dipole[2, :2] = dipole[:2, 2] = 1, 0.4
    pulse = hd.Pulse("gaussian", amplitude, centre=3, width=1.2, frequency=31, rotating_wave=rotating_wave)
    baths = [hd.Bath(hd.Drude(0.1, 1), site) for site in range(2)]
    return hd.Model([hamiltonian, [dipole, pulse]], baths, 1.0, c_ops=c_ops)


@pytest.mark.parametrize("form", ["list", "QobjEvo", "function"])
def test_dynamics_equal_qutips_on_the_same_hierarchy(engine, form):
    parts = [qutip.Qobj(dimer().hamiltonian), [FLIP, gaussian]]
    given = {"list": parts, "QobjEvo": qutip.QobjEvo(parts), "function": lambda t: parts[0] + gaussian(t) * FLIP}
    model = hd.Model(given[form], dimer().baths, 1.0, c_ops=[0.2 * qutip.sigmam()])
    method = hd.HEOM(depth=4, terms=1, engine=engine, solver_tolerance=1e-9)
    result = hd.solve(model, method, initial=0, times=TIMES, steady=False)
    reference = qutip_matrices(dimer(c_ops=model.c_ops), np.diag([1.0, 0]), TIMES, 4, 1, drive=parts[1:])
    assert difference(result.density_matrices, reference) < 1e-6


def test_an_optical_pulse_in_the_rotating_frame_equals_qutips_in_the_laboratory():
    model = excited(rotating_wave=False, c_ops=[hd.Jump(1, 2, 0.1)])
    result = hd.solve(model, hd.HEOM(depth=2, terms=0, solver_tolerance=1e-9), initial=2, times=TIMES, steady=False)
    drive = [[qutip.Qobj(model.drive.operators[0]), lambda t: model.drive(np.array([t]))[0, 0].real]]
    reference = qutip_matrices(model, np.diag([0, 0, 1.0]), TIMES, 2, 0, drive=drive)
    assert difference(result.density_matrices, reference) < 1e-6


@cache
def probed_pulse():
    method = hd.HEOM(depth=6, terms=1, truncation="importance", probe=hd.Probe(coverage=0.99999), tolerance=3e-3)
    return hd.solve(driven(), method, initial=1, times=TIMES, frequencies=[2.2])


@pytest.mark.parametrize("operator", ["auto", "tensor"])
def test_the_spectrum_equals_the_explicit_probes(operator):
    method, probed = hd.HEOM(depth=6, terms=1, truncation="importance", operator=operator), probed_pulse()
    exact = hd.solve(driven(), method, initial=1, times=TIMES, frequencies=[2.2])
    assert difference(probed.dissipation, exact.dissipation) < 3e-4
    assert difference(probed.steady_dissipation, exact.steady_dissipation) < 1e-3
    assert exact.bath_energies.sum() == pytest.approx(exact.energy_lost + exact.work, rel=5e-3)


def test_the_work_is_the_integral_of_the_drives_slope():
    times = np.linspace(0, 8, 1601)
    result = hd.solve(driven(), hd.HEOM(), initial=1, times=times, e_ops=[FLIP])
    steps = np.diff(gaussian(times)) * (result.expect[0][1:] + result.expect[0][:-1]) / 2
    assert difference(result.work_history[1:], steps.cumsum()) < 1e-4
    assert result.work == pytest.approx(steps.sum(), rel=1e-4)


@pytest.mark.parametrize("truncation", ["auto", "adaptive"])
def test_a_pulse_and_a_trap_converge_and_keep_the_balance(truncation):
    model = excited(c_ops=[hd.Jump(1, 2, 0.1)])
    result = hd.solve(model, hd.HEOM(truncation=truncation, tolerance=3e-3), initial=2, frequencies=FREQUENCIES)
    deep = hd.solve(model, hd.HEOM(depth=5, terms=1), initial=2, frequencies=FREQUENCIES)
    assert difference(result.steady_dissipation, deep.steady_dissipation) < 3 * result.error < 1e-2
    assert result.bath_energies.sum() == pytest.approx(result.work - result.jump_energies.sum(), rel=3e-3)
    assert result.work / result.yields[0] == pytest.approx(31, abs=0.5)


def test_a_weak_pulse_is_as_accurate_as_a_strong_one():
    weak, weaker = (
        hd.solve(excited(amplitude), hd.HEOM(), initial=2, frequencies=FREQUENCIES) for amplitude in (0.03, 0.001)
    )
    assert difference(900 * weaker.steady_dissipation, weak.steady_dissipation) < 3e-3


@pytest.mark.parametrize(
    "coefficient", [hd.Pulse("square", 500 * np.pi, 7.123, 1e-3), "function"], ids=["named", "own"]
)
def test_no_step_passes_over_a_short_pulse(engine, coefficient):
    def own(t):
        return 500 * np.sqrt(np.pi) * np.exp(-(((t - 7.123) / 1e-3) ** 2))

    model = hd.Model([qutip.sigmaz(), [FLIP, own if coefficient == "function" else coefficient]], [], 1.0)
    result = hd.solve(model, hd.HEOM(engine=engine), initial=0, times=[0, 100], steady=False)
    assert result.populations[-1] == pytest.approx([0, 1], abs=1e-4)
    assert result.work_history[-1] == pytest.approx(-2, abs=1e-3)


def test_a_drive_that_never_ends_has_no_steady_state_and_rate_theories_take_none():
    model = driven(np.cos)
    with pytest.raises(hd.InputError, match="never ends"):
        hd.solve(model, hd.HEOM(), initial=0)
    for method in (hd.MQME(), hd.ModifiedRedfield()):
        with pytest.raises(hd.InputError, match="time-dependent"):
            hd.solve(model, method, initial=0, times=TIMES, steady=False)
    settings = {"initial": 0, "times": TIMES, "frequencies": [2.5], "steady": False}
    exact, probed = (
        hd.solve(model, hd.HEOM(depth=4, terms=0, probe=p), **settings) for p in (None, hd.Probe(coverage=0.999999))
    )
    assert difference(probed.dissipation, exact.dissipation) < 3e-4


def test_a_saved_drive_is_a_table_of_its_function(tmp_path):
    result = hd.solve(driven(), hd.HEOM(depth=2, terms=0), initial=0, times=TIMES, steady=False)
    result.save(tmp_path / "driven.h5")
    loaded = hd.load(tmp_path / "driven.h5")
    assert difference(loaded.model.drive(TIMES + 0.01)[:, 0], gaussian(TIMES + 0.01)) < 1e-6
    assert np.array_equal(loaded.work_history, result.work_history)


@pytest.mark.parametrize("method", [hd.HEOM(), hd.MQME(), hd.MQME(memory=True), hd.ModifiedRedfield()], ids=repr)
def test_nothing_moves_from_the_equilibrium(method):
    result = hd.solve(dimer(), method, initial=hd.Thermal(), times=TIMES, frequencies=FREQUENCIES)
    relaxed = hd.solve(dimer(), method, initial=0)
    assert np.abs(result.populations - relaxed.steady_populations).max() < 1e-3
    assert np.abs(result.dissipation).max() < 1e-12


QUICK = hd.Model([[1, 1], [1, -1]], hd.Bath(hd.Drude(0.3, 2), [1, -1]), 1.0)


@cache
def kicked_after_a_wait(wait=30.0):
    kicked = hd.Model([QUICK.hamiltonian, [FLIP, hd.Pulse("square", 5e4 * np.pi, wait, 1e-5)]], QUICK.baths, 1.0)
    grid = {"times": np.r_[wait - 1e-5, wait + 1e-5, wait + TIMES[1:]], "frequencies": FREQUENCIES, "steady": False}
    return hd.solve(
        kicked, hd.HEOM(depth=7, terms=3, truncation="importance", solver_tolerance=1e-6), initial=hd.Thermal(), **grid
    )


@pytest.mark.parametrize("settings", [{}, {"operator": "tensor"}, {"truncation": "adaptive"}], ids=str)
def test_a_thermal_start_equals_a_sudden_pulse_after_a_long_wait(settings):
    """The pulse is a π pulse, and until it comes, the probe must stay in its equilibrium."""
    thermal = hd.solve(QUICK, hd.HEOM(**settings), initial=hd.Thermal(FLIP), times=TIMES[1:], frequencies=FREQUENCIES)
    waited = kicked_after_a_wait()
    assert np.abs(waited.dissipation[..., 0]).max() < 3e-3 * np.abs(thermal.dissipation).max()
    assert difference(thermal.density_matrices, waited.density_matrices[2:]) < 3e-3
    assert difference(thermal.dissipation, waited.dissipation[..., 2:] - waited.dissipation[..., 1:2]) < 3e-3
    assert thermal.bath_energies.sum() == pytest.approx(thermal.energy_lost, rel=2e-3)


def test_a_continued_run_equals_one_long_run(tmp_path):
    settings = {"frequencies": FREQUENCIES, "steady": False}
    whole = hd.solve(driven(), hd.HEOM(), initial=0, times=TIMES, **settings)
    hd.solve(driven(), hd.HEOM(), initial=0, times=TIMES[:7], **settings).save(tmp_path / "first.h5")
    rest = hd.solve(driven(), hd.HEOM(), initial=hd.load(tmp_path / "first.h5"), times=TIMES[6:], **settings)
    assert difference(rest.dissipation, whole.dissipation[..., 6:]) < 1e-3
    with pytest.raises(hd.InputError, match="another model"):
        hd.solve(dimer(), hd.HEOM(), initial=whole, times=[20])

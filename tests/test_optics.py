"""Absorption and fluorescence, against the cumulant, qutip, the sum rule and detailed balance."""

import numpy as np
import pytest
import scipy
from models import cumulant_coherence, difference, qutip_matrices

import heomdiss as hd
from heomdiss.cli import main

OMEGA = np.linspace(44, 56, 241)
METHODS = [hd.HEOM(), hd.MQME(), hd.ModifiedRedfield()]
DIPOLES = np.array([[1, 0, 0], [0.3, 0.8, 0]])
DENSITY = hd.Drude(0.3, 1)


def pair(**options):
    return hd.Model([[50.5, 0.4], [0.4, 49.5]], [hd.Bath(DENSITY, site) for site in range(2)], 1.0, **options)


def transform(times, values, omega):
    return scipy.integrate.simpson(np.exp(1j * np.outer(omega, times)) * values, x=times).real / np.pi


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize(
    "density", [DENSITY + hd.Brownian(0.2, 2, 0.3), hd.Ohmic(0.4, 1.5)], ids=["rational", "fitted"]
)
def test_a_monomer_equals_the_cumulant(method, density):
    times = np.linspace(0, 16, 161)
    coherence = 2 * cumulant_coherence(hd.Model(np.zeros((2, 2)), hd.Bath(density, 0), 1.0), times)
    model = hd.Model([[50.0]], hd.Bath(density, 0), 1.0)
    for function, values in ((hd.absorption, coherence), (hd.fluorescence, coherence.conj())):
        spectrum = function(model, [2.0], OMEGA, method=method)
        assert difference(spectrum.intensity, 4 * transform(times, values, OMEGA - 50)) < 1.5e-3
        assert spectrum.error < 1e-3


@pytest.mark.parametrize("truncation", ["auto", "importance"])
def test_a_dimer_equals_qutips(truncation):
    with_ground = hd.Model(np.pad(pair().hamiltonian - 50 * np.eye(2), (0, 1)), pair().baths, 1.0)
    times, values = np.linspace(0, 25, 251), 0
    for dipole in np.pad(DIPOLES.T[:2], ((0, 0), (0, 1))):
        start = np.outer(dipole, [0, 0, 1]) + np.outer([0, 0, 1], dipole)
        values += qutip_matrices(with_ground, start, times, 5, 1)[:, :, 2] @ dipole
    spectrum = hd.absorption(pair(), DIPOLES, OMEGA, method=hd.HEOM(truncation=truncation))
    assert difference(spectrum.intensity, transform(times, values, OMEGA - 50)) < 2e-3


@pytest.mark.parametrize("method", METHODS[:2], ids=repr)
def test_the_sum_rule_and_detailed_balance(method):
    omega = 50 + np.sinh(np.linspace(-4, 4, 201))
    absorbed, emitted = (f(pair(), DIPOLES, omega, method=method).intensity for f in (hd.absorption, hd.fluorescence))
    assert np.trapezoid(absorbed, omega) == pytest.approx((DIPOLES**2).sum(), rel=1e-3)
    near = np.abs(omega - 50) < 1.5
    ratios = (emitted / absorbed * np.exp(omega - 50))[near]
    assert np.ptp(ratios) < 0.01 * ratios.mean()


@pytest.mark.parametrize("method", [hd.HEOM(), hd.ModifiedRedfield()], ids=repr)
def test_disorder_and_a_lifetime_without_baths_give_the_mean_of_lorentzians(method):
    hamiltonian = np.pad(pair().hamiltonian, (0, 1))
    model = hd.Model(hamiltonian, [], 1.0, c_ops=[hd.Jump(site, 2, 0.6) for site in range(2)])
    spectrum = hd.absorption(model, np.pad(DIPOLES, ((0, 1), (0, 0))), OMEGA, method=method, disorder=0.3, samples=60)
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    expected = 0
    for first, second in np.ndindex(24, 24):
        levels, vectors = np.linalg.eigh(pair().hamiltonian + np.diag(0.3 * nodes[[first, second]]))
        lines = 0.3 / np.pi / ((OMEGA[:, None] - levels) ** 2 + 0.09) @ ((vectors.T @ DIPOLES) ** 2).sum(axis=1)
        expected += weights[first] * weights[second] / (2 * np.pi) * lines
    assert difference(spectrum.intensity, expected) < 3 * spectrum.error < 0.06


def test_a_model_file_draws_a_measured_spectrum(tmp_path):
    wavelengths = np.linspace(780, 830, 40)
    np.savetxt(tmp_path / "measured.txt", np.c_[wavelengths, np.exp(-(((wavelengths - 805) / 10) ** 2))])
    (tmp_path / "m.toml").write_text("""
        units = "cm-1"
        temperature = 300
        hamiltonian = [[12450, 50], [50, 12350]]
        bath = { coupling = "each", density = { kind = "drude", reorganization = 35, cutoff = 106 } }
        [optical]
        dipoles = [[1, 0, 0], [0, 1, 0]]
        frequencies = { start = 11800, stop = 13000, count = 61 }
        spectra = ["absorption", "fluorescence"]
        measured = { file = "measured.txt", unit = "nm" }
    """)
    assert main(["run", str(tmp_path / "m.toml"), "-o", str(tmp_path)]) == 0
    spectrum = hd.load_spectrum(tmp_path / "heom_absorption.h5")
    assert np.trapezoid(spectrum.intensity, spectrum.frequencies) == pytest.approx(2, rel=0.01)
    computed, measured = spectrum.plot(tmp_path / "measured.txt", "nm").axes[0].lines
    assert measured.get_xdata() == pytest.approx(1e7 / wavelengths)
    assert max(measured.get_ydata()) == pytest.approx(max(computed.get_ydata()))
    assert "The fluorescence spectrum" in (tmp_path / "report.html").read_text("utf-8")
    (tmp_path / "m.toml").write_text((tmp_path / "m.toml").read_text().replace('"nm"', '"eV"'))
    assert main(["check", str(tmp_path / "m.toml")]) == 2


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"dipoles": [1, 2, 3]}, "dipoles"),
        ({"dipoles": [0, 0]}, "dipoles"),
        ({"disorder": -1}, "disorder"),
        ({"method": "heom"}, "method"),
    ],
)
def test_bad_input(change, field):
    with pytest.raises(hd.InputError, match=field):
        hd.absorption(**{"model": pair(), "dipoles": [1, 0], "frequencies": OMEGA} | change)

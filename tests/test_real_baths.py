"""Structured densities, the cold, and densities from molecular dynamics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import cumulant_coherence, difference, dimer
from scipy.integrate import quad

import heomdiss as hd
from heomdiss.baths.density import Pole

PLUS = np.full((2, 2), 0.5)


def structured(seed, rows=2000):
    generator, omega = np.random.default_rng(seed), np.linspace(1, 2000, rows)
    peaks = hd.Modes(generator.uniform(50, 1700, 30), generator.uniform(0, 0.004, 30), 12)
    return hd.Tabulated(omega, (hd.Drude(20, 100) + peaks)(omega) * generator.normal(1, 0.05, rows))


@pytest.mark.parametrize(
    ("density", "temperature"),
    [
        (hd.Drude(35, 53.088), 1.2),
        (hd.Drude(35, 53.088), 0),
        (structured(1), 4),
        (structured(2), 300),
        (hd.Ohmic(20, 100, 0.5), 77),
        (hd.Ohmic(30, 100, 3), 77),
    ],
    ids=repr,
)
def test_pure_dephasing_follows_the_cumulant(density, temperature):
    tolerance = 3e-2 if isinstance(density, hd.Tabulated) else 1e-2  # dozens of peaks ring on in a coherence
    model, times = (
        hd.Model(np.diag([100, 0]), hd.Bath(density, 0), temperature, units="cm-1"),
        np.array([30.0, 100, 250]),
    )
    method = hd.HEOM(tolerance=tolerance, operator="assembled")  # any such choice rules out the closed form
    result = hd.solve(model, method, initial=PLUS, times=times, steady=False)
    error = np.abs(result.density_matrices[:, 0, 1] - cumulant_coherence(model, times)).max() / 0.5
    assert error < min(tolerance, 3 * result.error)


def test_pure_dephasing_that_needs_a_large_hierarchy_comes_from_the_closed_form():
    model, times = hd.Model(np.diag([100, 0]), hd.Bath(structured(0), 0), 77, units="cm-1"), np.array([0, 30.0, 250])
    result = hd.solve(model, hd.HEOM(tolerance=1e-5, max_unknowns=500), initial=PLUS, times=times, frequencies=[50])
    assert result.stats["integrator"] == "cumulant" and result.error < 1e-5 and not result.dissipation.any()
    assert difference(result.density_matrices[:, 0, 1], cumulant_coherence(model, times)) < 1e-4


def test_a_search_ends_with_a_warning_when_its_work_is_done(monkeypatch):
    monkeypatch.setattr("heomdiss.heom.convergence.trials.LABOUR", 1e7)
    with pytest.warns(hd.AccuracyWarning, match="done the work that it is allowed"):
        result = hd.solve(dimer(hd.Drude(1, 0.3)), hd.HEOM(tolerance=1e-8), initial=0, times=[1, 5])
    assert result.error > 1e-8


def test_sharp_peaks_near_the_gap_become_modes_of_their_own():
    background, omega = hd.Drude(12, 100), np.linspace(1, 1500, 3000)
    modes = hd.Modes([150, 210, 700], [0.006, 0.004, 0.004], 12)
    grid = {"initial": 0, "frequencies": np.linspace(5, 400, 160)}
    fitted, exact = (
        hd.solve(dimer(background + part, 140, 300, coupling=50, units="cm-1"), hd.HEOM(tolerance=tolerance), **grid)
        for part, tolerance in ((hd.Tabulated(omega, modes(omega)), 1e-2), (modes, 3e-3))
    )
    assert fitted.stats["settings"]["fit"] == "peaks" and not exact.stats["fits"]
    assert difference(fitted.steady_dissipation, exact.steady_dissipation) < min(1e-2, 3 * fitted.error + exact.error)


@pytest.mark.parametrize("temperature", [4, 300])
def test_a_fit_gives_what_the_explicit_modes_do(temperature):
    modes = hd.Modes([90, 150, 260, 420], [0.04, 0.03, 0.02, 0.01], [90, 80, 90, 120])
    model = hd.Model([[120, 60], [60, 0]], [hd.Bath(modes, 0), hd.Bath(modes, 1)], temperature, units="cm-1")
    grid = {"initial": 0, "times": [0, 100, 500], "frequencies": [30, 90, 170, 260]}
    fitted = hd.solve(model, hd.HEOM(tolerance=3e-2, fit="susceptibility", poles=4), **grid)
    exact = hd.solve(model, hd.HEOM(tolerance=1e-2, fit="density"), **grid)
    assert fitted.stats["fits"]["1"]["exponentials"] == 4 and not exact.stats["fits"]
    error = max(
        difference(getattr(fitted, name), getattr(exact, name)) for name in ("populations", "steady_dissipation")
    )
    assert error < 1.5 * fitted.error < 0.2


def test_a_blurred_peak_counts_in_the_error():
    density = hd.Drude(30, 106) + hd.Modes([120, 175, 290], [0.01, 0.012, 0.008], 14)
    model = hd.Model([[130, 55], [55, 0]], [hd.Bath(density, 0), hd.Bath(density, 1)], 300, units="cm-1")
    grid = {"initial": 0, "frequencies": [60, 120, 175, 290]}
    exact = hd.solve(model, hd.HEOM(tolerance=2e-2, fit="density"), **grid)
    blurred = hd.solve(model, hd.HEOM(tolerance=2e-2, fit="susceptibility", poles=2), **grid)
    error = difference(blurred.steady_dissipation, exact.steady_dissipation)
    assert error > 0.05 and error / 3 < blurred.stats["errors"]["peaks"] <= min(blurred.error, 5 * error)


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.integers(1, 7), st.booleans())
def test_every_fit_is_a_bath_with_the_whole_reorganization_energy(seed, poles, smooth):
    density = hd.Ohmic(40, 100, 1 + seed % 3) if smooth else structured(seed, 400)
    model = hd.Model([[100, 50], [50, 0]], hd.Bath(density, 0), 300, units="cm-1")
    method = hd.HEOM(depth=1, terms=0, poles=poles, fit="susceptibility")
    fit = hd.solve(model, method, initial=0, times=[1], steady=False).stats["fits"]["1"]
    terms = [Pole(*map(np.array, pole)) for pole in fit["poles"]]
    values = sum(term.per_frequency(np.geomspace(1e-2, 1e5, 3000)) for term in terms)
    assert sum(term.reorganization for term in terms) == pytest.approx(density.reorganization, rel=1e-12)
    assert values.min() > -1e-5 * values.max() and fit["exponentials"] <= poles


def test_the_spectrum_has_every_peak_of_the_table_and_holds_the_energy(monkeypatch):
    density = structured(3)
    model = hd.Model([[110, -54], [-54, 0]], [hd.Bath(density, 0), hd.Bath(density, 1)], 300, units="cm-1")
    monkeypatch.setattr("heomdiss.heom.convergence.peaks.MOST_POLES", 0)  # as if the peaks were too many to resolve
    with pytest.warns(hd.AccuracyWarning, match="at the sharp peaks of J"):
        result = hd.solve(model, hd.HEOM(tolerance=2e-2), initial=0, frequencies=density.frequencies)
    response = result.steady_dissipation[0] / density(density.frequencies) * density.frequencies
    assert np.abs(np.diff(response, 2)).max() < 1e-2 * np.abs(response).max()  # the roughness is all J's
    assert np.trapezoid(result.steady_dissipation.sum(axis=0), density.frequencies) == pytest.approx(
        result.energy_lost, rel=2e-2
    )
    labels = [line.get_label() for line in result.plot_densities().axes[0].lines]
    assert "spectral density" in labels and "J as it was matched: blurred" in labels


def test_at_zero_temperature_a_qubit_decays_at_the_golden_rule_rate():
    density = hd.Drude(1e-3, 2)
    rate = 2 * np.pi * density(1.0)
    result = hd.solve(
        hd.Model(np.diag([1, 0]), hd.Bath(density, [[0, 1], [1, 0]]), 0), hd.HEOM(), initial=0, times=[1 / rate]
    )
    assert result.populations[0, 0] == pytest.approx(np.exp(-1), rel=1e-2) and abs(result.steady_populations[0]) < 2e-3


def test_mqme_at_zero_temperature_is_the_closed_form():
    """With an Ohmic bath F is a gamma distribution, of shape Λ/ω_c."""
    result = hd.solve(dimer(hd.Ohmic(1.25, 1), coupling=0.01, temperature=0), hd.MQME(), initial=0, frequencies=[1])
    assert result.rates[1, 0] == pytest.approx(2 * np.pi * 1e-4 * 2**1.5 * np.exp(-2) / (0.75 * np.pi**0.5), rel=1e-6)
    assert result.rates[0, 1] == 0 and result.bath_energies.sum() == pytest.approx(2, rel=1e-5)


def test_a_super_ohmic_bath_never_dephases_fully():
    density = hd.Ohmic(0.03, 1, 3)
    exponent = quad(lambda w: density(w) / w**2 / np.tanh(w / 4), 0, 60)[0]
    result = hd.solve(hd.Model(np.zeros((2, 2)), hd.Bath(density, [0.5, -0.5]), 2), hd.HEOM(), initial=PLUS)
    assert result.steady_density_matrix[0, 1] == pytest.approx(0.5 * np.exp(-exponent), rel=1e-6)
    model = hd.Model([[0, 0, 0], [0, 0, 0.3], [0, 0.3, 1]], hd.Bath(density, [0, 1, 0.5]), 2)
    with pytest.warns(hd.AccuracyWarning, match="no finite expansion"):
        hd.solve(model, hd.HEOM(depth=3, terms=0, poles=3), initial=np.full((3, 3), 1 / 3))


KNOWN = hd.Drude(35, 60) + hd.Brownian(15, 400, 40)
THERMAL, PER_FS = 208.51044, 1.8836516e-4  # k_B × 300 K and 1 fs, in cm⁻¹


def trajectory(frames, seed, step=2.0):
    """Gaussian noise with the classical spectrum of KNOWN."""
    omega = 2 * np.pi * np.fft.rfftfreq(frames, step * PER_FS)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=frames))
    return 12000 + np.fft.irfft(
        white * np.sqrt(2 * np.pi * THERMAL * KNOWN.per_frequency(omega) / (step * PER_FS)), frames
    )


def test_a_trajectory_gives_its_density_with_an_honest_error():
    tables = [hd.Tabulated.from_trajectory(trajectory(100_000, seed), "2 fs", 300, unit="cm-1") for seed in range(12)]
    scores = [(table.reorganization - 49.8) / table.reorganization_error for table in tables]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.7 and "±" in repr(tables[0])
    omega = np.linspace(10, 800, 80)
    assert difference(np.mean([table(omega) for table in tables], axis=0), KNOWN(omega)) < 0.08
    with pytest.warns(hd.AccuracyWarning, match="too short"):
        hd.Tabulated.from_trajectory(trajectory(1500, 0), 2, 300, unit="cm-1")


@pytest.mark.parametrize(
    ("correction", "factor"),
    [("harmonic", lambda x: 1), ("standard", lambda x: np.tanh(x) / x), ("schofield", lambda x: np.sinh(x) / x)],
)
def test_a_correlation_function_with_each_correction(correction, factor):
    """A Gaussian C has a Gaussian transform."""
    times, omega = np.linspace(0, 12, 300), np.array([0.2, 1, 2.5])
    table = hd.Tabulated.from_correlation(times, 3 * np.exp(-(times**2) / 2), 0.7, correction=correction)
    expected = omega / (np.pi * 0.7) * 3 * np.sqrt(np.pi / 2) * np.exp(-(omega**2) / 2) * factor(omega / 1.4)
    assert table(omega) == pytest.approx(expected, rel=1e-4)
    with pytest.warns(hd.AccuracyWarning, match="give longer times"):
        hd.Tabulated.from_correlation(times[:50], 3 * np.exp(-(times[:50] ** 2) / 2), 0.7)

"""Quantities with units. The factors are CODATA's."""

import pickle

import numpy as np
import pytest

import heomdiss as hd


def model(density, hamiltonian=((100, 30), (30, 0)), units="cm-1"):
    return hd.Model(hamiltonian, [hd.Bath(density, 0), hd.Bath(density, 1)], "300 K", units=units)


@pytest.mark.parametrize(
    ("text", "wavenumbers"),
    [
        ("1 THz", 33.35641),
        ("1000 GHz", 33.35641),
        ("1 rad/ps", 5.308837),
        ("1 kJ/mol", 83.59347),
        ("1 kcal mol^-1", 349.7551),
        ("800 nm", 12500),
        ("1e-3 a.u.", 219.4746),
        ("7 /cm", 7),
    ],
)
def test_energies(text, wavenumbers):
    assert model(hd.Drude(1, 1), [[text, 0], [0, 0]]).hamiltonian[0, 0] == pytest.approx(wavenumbers, rel=1e-6)


@pytest.mark.parametrize("text", ["50 fs", "0.02 fs-1", "20 ps⁻¹", "20 1/ps", "20 rad/ps", "2067.069 atu"])
def test_rates(text):
    assert model(hd.Drude(35, text), units="meV").baths[0].density.cutoff == pytest.approx(13.16424, rel=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hd.Brownian(1, "20 ps-1", 1), "factor of 2π"),
        (lambda: hd.Drude(1, "0.001 au"), "an energy or a time"),
        (lambda: model(hd.Drude("35 cm-1", 1), units="natural"), "natural units"),
        (lambda: hd.Model([[0]], [hd.Bath(hd.Drude(1, 1), 0)]), "'temperature' is missing"),
    ],
)
def test_doubt_is_refused(build, message):
    with pytest.raises(hd.InputError, match=message):
        build()


def test_a_calculation_is_the_same_with_units_as_without():
    mev = 8.065543937
    written = 2 * hd.Drude("17.5 cm-1", "106 cm-1") + hd.Modes(["200 cm-1"], [0.1], 40 / mev)
    written = pickle.loads(pickle.dumps(written.scaled(reorganization="110 cm-1")))
    baths = [hd.Bath(written, site, temperature="3e5 mK") for site in (0, 1)]
    ours = hd.Model([["100 cm-1", 10 / mev], [10 / mev, 0]], baths, units="meV")
    plain = model(hd.Drude(70, 106) + hd.Modes([200], [0.2], 40), [[100, 10], [10, 0]])
    results = [
        hd.solve(system, hd.MQME(tss=hd.TSS(cutoff, samples=64)), initial=0, times=[0, end], frequencies=[omega])
        for system, cutoff, end, omega in ((ours, "30 cm-1", "1 ps", "90 cm-1"), (plain, 30, 1000, 90))
    ]
    assert np.allclose(results[0].populations, results[1].populations, rtol=1e-6)
    assert np.allclose(results[0].dissipation, results[1].dissipation, rtol=1e-6)

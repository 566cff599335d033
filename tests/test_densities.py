import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import difference
from scipy.integrate import quad

import heomdiss as hd
from heomdiss.baths.expansion import expand
from heomdiss.baths.fit import Fitter
from heomdiss.baths.thermal import standard_poles

DENSITIES = [
    hd.Drude(0.2, 0.5),
    hd.Brownian(0.3, 2, 0.1),
    hd.Brownian(0.3, 2, 2),
    hd.Brownian(0.3, 2, 5),
    hd.ShiftedDrude(0.2, 0.4, 1.5),
    hd.Modes([1, 2.5], [0.1, 0.02], 0.2),
    hd.Ohmic(0.2, 1.5),
    hd.Ohmic(0.2, 1.5, 0.5),
    hd.Ohmic(0.2, 1.5, 3),
    hd.Drude(0.2, 0.5) + hd.Ohmic(0.1, 2),
    hd.Function(lambda omega: omega * np.exp(-(omega**2))),
]


def integral(function):
    return quad(function, 0, 10, points=[1, 2, 2.5], limit=500)[0] + quad(function, 10, np.inf)[0]


@pytest.mark.parametrize("density", DENSITIES, ids=repr)
def test_reorganization_is_the_integral(density):
    assert integral(lambda omega: density(omega) / omega) == pytest.approx(density.reorganization, rel=1e-7)
    assert density.quadrature()[1].sum() == pytest.approx(density.reorganization, rel=1e-8)
    scaled = density.scaled(reorganization=3)
    assert scaled.reorganization == pytest.approx(3)
    assert scaled(0.7) == pytest.approx(3 / density.reorganization * density(0.7))


def test_formulas_of_the_paper():
    w = np.linspace(-4, 4, 41)
    assert hd.Drude(0.2, 0.5)(w) == pytest.approx(2 * 0.2 / np.pi * 0.5 * w / (w**2 + 0.25))
    assert hd.Brownian(0.3, 2, 0.1)(w) == pytest.approx(2 * 0.03 / np.pi * 8 * w / ((w**2 - 4) ** 2 + 0.04 * w**2))
    shifted = sum(0.2 / np.pi * 0.4 * w / ((w + shift) ** 2 + 0.16) for shift in (1.5, -1.5))
    assert hd.ShiftedDrude(0.2, 0.4, 1.5)(w) == pytest.approx(shifted)


def test_sums_and_multiples():
    first, second = hd.Drude(0.2, 0.5), hd.Ohmic(0.1, 2)
    assert sum([first, np.float64(2) * second])(1.3) == pytest.approx(first(1.3) + 2 * second(1.3))


def test_scaling_to_a_huang_rhys_factor():
    density = hd.Ohmic(0.2, 1.5, 3).scaled(huang_rhys=0.42)
    assert integral(lambda omega: density(omega) / omega**2) == pytest.approx(0.42)
    with pytest.raises(hd.InputError, match="huang_rhys is inf"):
        hd.Drude(1, 1).scaled(huang_rhys=1)


@pytest.mark.parametrize(
    ("convention", "factor", "power"), [("J", 1, 0), ("πJ", np.pi, 0), ("J/w", 1, 1), ("J/ω²", 1, 2)]
)
def test_table_conventions(convention, factor, power):
    omega, density = np.linspace(0.005, 40, 4000), hd.Ohmic(0.2, 1.5, 3)
    table = hd.Tabulated(omega, factor * density(omega) / omega**power, convention)
    assert table.reorganization == pytest.approx(0.2, rel=1e-6)
    assert table([0.777, 3.21, 41]) == pytest.approx([*density([0.777, 3.21]), 0], rel=1e-5)


def test_a_messy_table_is_cleaned_and_says_so():
    generator, density = np.random.default_rng(0), hd.Ohmic(0.2, 1)
    omega = generator.permutation(np.r_[-np.geomspace(0.01, 5, 50), np.geomspace(0.01, 30, 3000)])
    with pytest.warns(hd.HeomdissWarning, match="50 rows at negative frequency.*sorted.*negative values"):
        table = hd.Tabulated(omega, density(omega) + 1e-6 * generator.normal(size=omega.size))
    assert table.reorganization == pytest.approx(0.2, rel=1e-3)


def test_a_function_of_one_number_and_one_that_never_decays():
    import math

    assert hd.Function(lambda omega: omega * math.exp(-omega) if omega < 99 else 0).reorganization == pytest.approx(1)
    with pytest.raises(hd.InputError, match="max_frequency"):
        hd.Function(lambda omega: omega)
    assert hd.Function(lambda omega: omega, max_frequency=3).reorganization == pytest.approx(3)


def noise_spectrum(expansion, omega):
    """Re ∫₀^∞ C(t) exp(iωt) dt, with the remainder as white noise."""
    resolved = (
        block.readout
        @ np.linalg.solve(
            block.generator - 1j * omega * np.eye(len(block.readout)), block.symmetric + 1j * block.antisymmetric
        )
        for block in expansion.blocks
    )
    return sum(resolved).real + expansion.remainder


RATIONAL = [
    *DENSITIES[:6],
    hd.Drude(0.2, 2 * np.pi),
    hd.Drude(0.2, 4 * np.pi * (1 + 1e-7)) + hd.Drude(0.1, 12.0) + hd.Brownian(0.1, 1, 0.3),
    hd.Brownian(0.2, 2 * np.pi, 2 * np.pi),
]


@pytest.mark.parametrize("density", RATIONAL, ids=repr)
@pytest.mark.parametrize(("kind", "terms"), [("pade", 12), ("matsubara", 200)])
def test_expansion_obeys_the_fluctuation_dissipation_theorem(density, kind, terms):
    expansion = expand([pole for part in density.summands() for pole in part.poles()], standard_poles(kind, 1.0, terms))
    omega = np.array([-3, -0.7, 0.2, 1, 2.1, 6])
    exact = np.pi * density(omega) / -np.expm1(-omega)
    assert difference(np.array([noise_spectrum(expansion, value) for value in omega]), exact) < 1e-6


@given(st.integers(1, 30))
def test_pade_poles_reproduce_coth(count):
    poles, x = standard_poles("pade", 1.0, count), 0.3 * count
    assert 2 / x + x * (poles.weights / (x**2 + poles.rates**2)).sum() == pytest.approx(1 / np.tanh(x / 2), rel=1e-7)


def test_the_drude_grid_recovers_97_9_percent():
    modes = hd.Discretization(2000, 15).modes(hd.Drude(0.2, 0.5))
    assert round(100 * modes.reorganization / 0.2, 1) == 97.9
    index = np.arange(1, 2001)
    omega = 15 * index**2 / 2000**2
    assert modes.frequencies * modes.factors == pytest.approx(
        4 * 0.2 / (index * np.pi) * 0.5 * omega / (omega**2 + 0.25)
    )


@pytest.mark.parametrize("damping", [0.05, 1.0, 3.0])
def test_the_brownian_grid_holds_the_reorganization_energy(damping):
    density = hd.Brownian(0.25, 2.062, damping)
    modes = hd.Discretization(5000, 15).modes(density)
    assert len(modes.frequencies) == 5000
    assert modes.reorganization == pytest.approx(quad(lambda w: density(w) / w, 0, 15, points=[2.06])[0], rel=5e-4)


def test_the_central_brownian_mode_has_the_weight_of_the_paper():
    modes = hd.Discretization(5000, 15).modes(hd.Brownian(0.25, 2.062, 0.25))
    expected = 2 * 0.25 / (np.pi * 5000**2) * 15 * 2.062**2 / (0.25 * (2.062**2 - 0.25**2))
    assert (modes.frequencies * modes.factors)[2499] == pytest.approx(expected)


def test_a_fit_finds_the_poles_of_a_table_and_knows_its_error():
    omega, density = np.linspace(0, 30, 3001), hd.Drude(0.1, 0.5) + hd.Brownian(0.2, 2, 0.25)
    fit = Fitter(hd.Tabulated(omega, density(omega)), 1.0, 2.0).fit(3)
    rates = np.sort_complex(np.concatenate([pole.rates for pole in fit.poles]))
    assert rates == pytest.approx([0.25 - 1j * 3.9375**0.5, 0.25 + 1j * 3.9375**0.5, 0.5], rel=1e-3)

    ohmic = hd.Ohmic(0.2, 1)
    fit = Fitter(ohmic, 1.0, 2.0).fit(4)
    w = np.geomspace(1e-5, 50, 20000)
    weight = w / np.tanh(w / 2) / (w**2 + 4)
    misfit = np.abs(sum(pole.per_frequency(w) for pole in fit.poles) - ohmic(w) / w)
    assert fit.error == pytest.approx(
        np.trapezoid(weight * misfit, w) / np.trapezoid(weight * ohmic(w) / w, w), rel=0.05
    )

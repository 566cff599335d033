import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import CASES, FREQUENCIES, case_model, difference, dimer, random_hermitian, spin_boson
from scipy.integrate import quad, simpson
from scipy.linalg import expm
from scipy.special import loggamma

import heomdiss as hd
from heomdiss.mqme import _kernels

SEEDS = st.integers(0, 2**32)


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    case = CASES[name]
    result = hd.solve(case_model(case), hd.MQME(), initial=0, frequencies=case["frequencies"])
    for output, expected in case["mqme"].items():
        assert difference(getattr(result, output), expected) < 1e-5
    assert result.energy_balance < 1e-6


@pytest.mark.parametrize("name", [name for name in CASES if "tss" in CASES[name]])
def test_tss_reference_values(name):
    case, expected = CASES[name], CASES[name]["tss"]
    method = hd.MQME(tss=hd.TSS(expected["cutoff"], eta=expected["eta"]))
    result = hd.solve(case_model(case), method, initial=0, frequencies=case["frequencies"])
    for output in ("steady_dissipation", "steady_populations"):
        assert difference(getattr(result, output), expected[output]) < 1e-3
    assert np.linalg.norm(result.stats["disorder"]) == pytest.approx(expected["gap_deviation"], rel=1e-6)
    assert result.energy_balance < 1e-6


def random_model(seed):
    generator = np.random.default_rng(seed)
    size = generator.integers(2, 6)
    hamiltonian = 0.1 * random_hermitian(generator, size) + np.diag(generator.uniform(-2, 2, size))
    densities = [
        hd.Drude(*generator.uniform(0.1, 1, 2)),
        hd.Brownian(generator.uniform(0.05, 0.5), *generator.uniform(0.2, 2.5, 2)) + hd.Ohmic(0.1, 1),
    ]
    baths = [hd.Bath(densities[0], site) for site in range(size)] + [hd.Bath(densities[1], generator.normal(size=size))]
    return hd.Model(hamiltonian, baths, generator.uniform(0.2, 3)), generator.dirichlet(np.ones(size))


@given(SEEDS)
def test_random_models_obey_both_balances(seed):
    model, initial = random_model(seed)
    result = hd.solve(model, hd.MQME(), initial=initial, times=[0, 3, 3, 40])
    energies = model.hamiltonian.diagonal().real
    boltzmann = np.exp(-energies / model.temperature) / np.exp(-energies / model.temperature).sum()
    flow = result.rates * boltzmann
    assert flow == pytest.approx(flow.T, rel=1e-6, abs=0)
    assert result.steady_populations == pytest.approx(boltzmann, rel=1e-6)
    assert result.bath_energies.sum() == pytest.approx(energies @ (initial - boltzmann), rel=1e-6, abs=1e-7)
    generator = result.rates - np.diag(result.rates.sum(axis=0))
    assert result.populations == pytest.approx(
        np.array([expm(generator * t) @ initial for t in result.times]), abs=1e-10
    )


@given(SEEDS)
def test_random_models_conserve_energy_with_tss(seed):
    model, initial = random_model(seed)
    assert hd.solve(model, hd.MQME(tss=hd.TSS(0.2, eta=0.8, samples=50)), initial=initial).energy_balance < 1e-6


def test_the_spectrum_itself_holds_the_energy_at_every_time():
    model, initial = random_model(3)
    omega = np.linspace(0, 60, 24001)
    result = hd.solve(model, hd.MQME(), initial=initial, times=[0, 2, 30], frequencies=omega)
    lost = (initial - result.populations) @ model.hamiltonian.diagonal().real
    assert difference(simpson(result.dissipation.sum(axis=0), x=omega, axis=0), lost) < 1e-6


def paper_quadrature(times, broadening, reorganization, gap, omega, temperature):
    """The paper's rate (over 2|V|²) and dissipative potentials, by the trapezoidal rule."""
    integrand = np.exp(-1j * times * (gap + reorganization) - broadening)
    phases = np.outer(omega, times)
    factor = np.cos(phases) - 1j * np.sin(phases) / np.tanh(omega[:, None] / (2 * temperature))
    return np.trapezoid(integrand, times).real, np.trapezoid(integrand * factor, times).real


def dimer_dissipation(quadrature, gap, temperature):
    """The downhill rate, and the energy per unit of reorganisation energy at t = ∞, for V = 0.25."""
    (down, emitted), (up, absorbed) = quadrature(-gap), quadrature(gap)
    excess = down / (down + up) ** 2
    assert up / down == pytest.approx(np.exp(-gap / temperature), rel=1e-5)
    return 0.125 * down, excess * (emitted - absorbed)


def test_discrete_modes_against_plain_quadrature():
    grid = hd.Discretization(300, 15)
    modes = grid.modes(hd.Drude(0.2, 0.5))
    omega, factors, times = modes.frequencies, 2 * modes.factors, np.linspace(0, 20, 4001)
    phases = np.outer(times, omega)
    broadening = ((1 - np.cos(phases)) / np.tanh(omega / 2) + 1j * (np.sin(phases) - phases)) @ factors
    rate, potential = dimer_dissipation(
        lambda gap: paper_quadrature(times, broadening, factors @ omega, gap, omega, 1), 2, 1
    )
    result = hd.solve(dimer(), hd.MQME(modes=grid), initial=0)
    assert result.rates[1, 0] == pytest.approx(rate, rel=1e-6)
    assert difference(result.modes["1"][:, 1], potential * omega * modes.factors) < 1e-6
    assert 2 * result.modes["2"][:, 1].sum() == pytest.approx(2 * result.steady_populations[1], rel=1e-6)


@pytest.mark.parametrize(("strength", "end"), [(0.3, 30), (0.004, 1500)])
def test_an_ohmic_bath_against_its_closed_form(strength, end):
    """The weak bath has a narrow zero-phonon line, which takes a table of its own."""
    times, cutoff = np.linspace(0, end, 100 * end + 1), 1.5
    thermal = 2 * (loggamma(1 + 1 / cutoff) - loggamma(1 + 1 / cutoff + 1j * times).real)
    broadening = 2 * strength / cutoff * (np.log(1 + 1j * cutoff * times) + thermal) - 2j * strength * times
    omega = np.array([0.05, 0.5, 1.97, 2, 3])
    rate, potential = dimer_dissipation(
        lambda gap: paper_quadrature(times, broadening, 2 * strength, gap, omega, 1), 2, 1
    )
    density = hd.Ohmic(strength, cutoff)
    result = hd.solve(dimer(density), hd.MQME(), initial=0, frequencies=omega)
    assert result.rates[1, 0] == pytest.approx(rate, rel=1e-6)
    assert result.steady_dissipation[0] == pytest.approx(potential * density(omega) / omega, rel=1e-5)


def test_zero_frequency_is_the_limit():
    for method in (hd.MQME(), hd.MQME(tss=hd.TSS(0.2, eta=0.5))):
        spectrum = hd.solve(dimer(), method, initial=0, frequencies=[0, 1e-12, 1e-4]).steady_dissipation[0]
        assert spectrum == pytest.approx(spectrum[2], rel=1e-5)


def test_a_super_ohmic_bath_says_that_its_line_is_a_delta_function():
    density = hd.Ohmic(1e-5, 1, 3)
    with pytest.warns(hd.HeomdissWarning, match="delta function"):
        result = hd.solve(dimer(density), hd.MQME(), initial=0)
    one_phonon = 2 * np.pi * 0.25**2 * 2 * density(2.0) / 4 / -np.expm1(-2)
    assert result.rates[1, 0] == pytest.approx(one_phonon, rel=1e-3)
    assert result.energy_balance < 1e-6
    with pytest.raises(hd.InputError, match="infinite"):
        hd.solve(dimer(density, gap=0), hd.MQME(), initial=0)


@pytest.mark.parametrize("exponent", [0.2, 0.5, 1.3])
def test_other_exponents_conserve_energy(exponent):
    assert hd.solve(dimer(hd.Ohmic(0.1, 1, exponent)), hd.MQME(), initial=0).energy_balance < 1e-6


def test_undamped_modes_need_a_continuum():
    modes = hd.Modes([1.9], [0.05], 0)
    with pytest.raises(hd.InputError, match="undamped modes alone"):
        hd.solve(dimer(modes), hd.MQME(), initial=0)
    sharp = hd.solve(dimer(modes + hd.Drude(0.2, 0.5)), hd.MQME(), initial=0)
    narrow = hd.solve(dimer(hd.Modes([1.9], [0.05], 1e-6) + hd.Drude(0.2, 0.5)), hd.MQME(), initial=0)
    assert sharp.rates == pytest.approx(narrow.rates, rel=1e-5)
    assert 0 < sharp.modes["1"][0, 1] < sharp.bath_energies[0]
    assert sharp.energy_balance < 1e-6


def test_tss_is_the_average_over_static_disorder():
    """Spin-boson noise is anti-correlated: the gap varies by 2ξ."""
    density, omega, times = hd.Drude(0.1, 0.5), np.array([0.1, 0.7, 2.0]), [0, 10, 50]

    def slow(w):
        return 0.5 * np.clip(1 - (w / 0.3) ** 2, 0, None) ** 2

    deviation = np.sqrt(quad(lambda w: slow(w) * density(w) / np.tanh(w / 2), 0, 0.3)[0])
    fast = hd.Function(lambda w: (1 - slow(w)) * density(w))
    nodes, weights = np.polynomial.hermite_e.hermegauss(14)
    grid = {"initial": 0, "times": times, "frequencies": omega}
    models = [
        hd.Model([[1 + deviation * x, 0.25], [0.25, -1 - deviation * x]], hd.Bath(fast, [1, -1]), 1) for x in nodes
    ]
    samples = [hd.solve(model, hd.MQME(), **grid) for model in models]
    result = hd.solve(spin_boson(density), hd.MQME(tss=hd.TSS(0.3, eta=0.5)), **grid)
    for output in ("populations", "dissipation", "steady_dissipation", "rates"):
        expected = np.average([getattr(sample, output) for sample in samples], axis=0, weights=weights)
        assert difference(getattr(result, output), expected) < 5e-4


def test_tss_is_seeded_and_independent_of_threads(monkeypatch):
    def run(threads, seed):
        monkeypatch.setattr("heomdiss.resources._neighbours", lambda team: [set(range(threads))])
        monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
        result = hd.solve(
            random_model(1)[0], hd.MQME(tss=hd.TSS(0.2, samples=300, seed=seed)), initial=0, frequencies=FREQUENCIES
        )
        assert result.stats["threads"] == threads
        return result.steady_dissipation

    assert np.array_equal(run(1, 5), run(3, 5))
    assert not np.array_equal(run(1, 5), run(1, 6))


def test_the_standard_error_matches_the_scatter_between_seeds():
    hamiltonian = [[2, 0.2, 0.1], [0.2, 1, 0.2], [0.1, 0.2, 0]]
    model = hd.Model(hamiltonian, [hd.Bath(hd.Drude(0.5, 0.5), site) for site in range(3)], 1)
    methods = [hd.MQME(tss=hd.TSS(0.2, eta=0.7, samples=200, seed=seed)) for seed in range(16)]
    results = [hd.solve(model, method, initial=0, frequencies=FREQUENCIES) for method in methods]
    scatter = np.std([result.steady_dissipation for result in results], axis=0, ddof=1)
    reported = np.mean([result.standard_errors["steady_dissipation"] for result in results], axis=0)
    assert 0.6 < np.median(scatter / reported) < 1.6


def test_a_cutoff_for_each_bath():
    def run(cutoff):
        return hd.solve(dimer(), hd.MQME(tss=hd.TSS(cutoff, samples=100)), initial=0, frequencies=[0.05, 1])

    listed, named = run([0.2, 0]), run({"2": 0, "1": 0.2})
    assert np.array_equal(listed.steady_dissipation, named.steady_dissipation)
    assert listed.steady_dissipation[0] / listed.steady_dissipation[1] == pytest.approx([1 - 0.99 * (15 / 16) ** 2, 1])


def test_unequal_temperatures_carry_a_steady_current():
    baths = [hd.Bath(hd.Drude(0.2, 0.5), 0, temperature=2), hd.Bath(hd.Drude(0.3, 0.8), 1)]
    omega = np.linspace(0, 80, 8001)
    result = hd.solve(
        hd.Model([[2, 0.25], [0.25, 0]], baths, 0.5), hd.MQME(), initial=0, times=[2000], frequencies=omega
    )
    hot, cold = simpson(result.drift, x=omega)
    assert cold > 1e-3
    assert hot == pytest.approx(-cold, rel=1e-5)
    assert difference(result.dissipation[..., 0] - 2000 * result.drift, result.steady_dissipation) < 1e-8
    assert result.energy_balance < 1e-6


@given(SEEDS)
def test_state_reduction_against_dense_algebra(seed):
    generator = np.random.default_rng(seed)
    rates = generator.random((7, 7)) * (np.arange(7)[:, None] % 2 == np.arange(7) % 2) * (1 - np.eye(7))  # two classes
    initial, (steady, excess) = generator.dirichlet(np.ones(7)), np.empty((2, 1, 7))
    _kernels.steady_states(rates[None].copy(), initial[None], steady, excess, 1)
    matrix = rates.T - np.diag(rates.sum(axis=1))
    limit = expm(matrix * 1e3)
    assert steady[0] == pytest.approx(limit @ initial)
    assert excess[0] == pytest.approx(np.linalg.solve(limit - matrix, initial - limit @ initial), abs=1e-9)


@given(SEEDS)
def test_interpolation_is_exact_for_polynomials_and_deposit_is_its_transpose(seed):
    generator = np.random.default_rng(seed)
    polynomial, x = np.polynomial.Polynomial(generator.normal(size=8)), generator.uniform(-0.7, 0.7, 20)
    table, values, grid = polynomial((np.arange(41) - 20) * 0.05), np.zeros(20), np.zeros(41)
    _kernels.interpolate(table, 20, 0.05, x, values, 2)
    _kernels.deposit(x / 0.05 + 20, x, grid)
    assert values == pytest.approx(polynomial(x), abs=1e-12)
    assert grid @ table == pytest.approx(x @ values)


def test_what_mqme_cannot_represent_is_said():
    with pytest.raises(hd.InputError, match="not diagonal"):
        hd.solve(hd.Model(np.eye(2), hd.Bath(hd.Drude(1, 1), [[0, 1], [1, 0]]), 1), hd.MQME(), initial=0)
    with pytest.warns(hd.HeomdissWarning, match="coherences"):
        hd.solve(dimer(), hd.MQME(), initial=np.full((2, 2), 0.5))
    with pytest.warns(hd.AccuracyWarning, match="double precision"):
        assert not hd.solve(dimer(hd.Ohmic(0.2, 0.5), gap=1000), hd.MQME(), initial=0).rates.any()
    with pytest.raises(hd.CalculationError, match="more modes"):
        hd.solve(spin_boson(hd.Brownian(0.05, 2, 0.05)), hd.MQME(modes=hd.Discretization(20, 15)), initial=0)

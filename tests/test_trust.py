"""Models far from the paper's regime, on which a plateau once passed for convergence."""

import sys

import numpy as np
import pytest
from models import ROOT, difference, dimer
from scipy.integrate import quad

import heomdiss as hd

sys.path.insert(0, str(ROOT / "tools"))
from trust.judge import judge
from trust.references import qutip_currents

SIGMA_X, SIGMA_Z = np.array([[0, 1], [1, 0]]), np.diag([1.0, -1])


def transfer(gap, coupling, cutoff):
    return hd.Model([[gap, coupling], [coupling, 0]], hd.Bath(hd.Drude(0.5, cutoff), 1), 300, units="eV")


def each(hamiltonian, density, temperature, **options):
    return hd.Model(hamiltonian, [hd.Bath(density, site) for site in range(len(hamiltonian))], temperature, **options)


def test_electron_transfer_reaches_boltzmanns_populations():
    even = hd.solve(transfer(0, 0.001, 0.005), hd.HEOM(), initial=0, times=[3e6])
    assert even.steady_populations == pytest.approx([0.5, 0.5], abs=1e-3)
    # Zusman's rate: the golden rule's, in series with the solvent's diffusion over the barrier.
    golden = hd.solve(even.model, hd.MQME(), initial=0).rates[1, 0]
    rate = golden / (1 + 4 * np.pi * 0.001**2 / (0.5 * 0.005))
    assert even.populations[0, 1] == pytest.approx(-np.expm1(-2 * rate * 3e6) / 2, abs=0.01)
    downhill = hd.solve(transfer(0.3, 0.01, 0.02), hd.HEOM(), initial=0)
    assert downhill.steady_populations == pytest.approx([0, 1], abs=1e-3) and downhill.error < 1e-3


def test_a_deep_stable_hierarchy_is_not_refused():
    result = hd.solve(transfer(0, 0.001, 0.005), hd.HEOM(depth=100, terms=0), initial=0)
    assert result.steady_populations == pytest.approx([0.5, 0.5], abs=0.01)


@pytest.mark.parametrize(
    ("gap", "density", "temperature"), [(1, hd.Drude(6.8e-4, 33.9), 0.2), (5, hd.Drude(1e-3, 50), 0.4167)]
)
def test_a_weakly_coupled_qubit_reaches_gibbs(gap, density, temperature):
    result = hd.solve(hd.Model(gap / 2 * SIGMA_Z, hd.Bath(density, SIGMA_X), temperature), hd.HEOM(), initial=0)
    assert result.steady_populations[0] == pytest.approx(1 / (1 + np.exp(gap / temperature)), abs=3e-4)


@pytest.mark.parametrize(
    ("hamiltonian", "density", "couplings", "temperatures", "depth", "terms"),
    [
        ([[1, 0.25], [0.25, 0]], hd.Drude(0.05, 1), (0, 1), (0.15, 0.14), 4, 6),
        (SIGMA_X / 2 + SIGMA_Z / 4, hd.Drude(0.1, 2), (SIGMA_Z, SIGMA_Z), (0.5005, 0.4995), 4, 3),
    ],
)
def test_small_heat_currents_equal_qutips(hamiltonian, density, couplings, temperatures, depth, terms):
    baths = [hd.Bath(density, q, temperature=t) for q, t in zip(couplings, temperatures, strict=True)]
    result = hd.solve(hd.Model(hamiltonian, baths, 1), hd.HEOM(), initial=0)
    assert result.heat_currents == pytest.approx(qutip_currents(result.model, depth, terms), rel=5e-3)
    assert result.heat_currents[0] < 0 and abs(result.heat_currents.sum()) < 1e-9 * result.heat_currents[1]
    assert "heat current" in repr(result)


@pytest.mark.parametrize("method", [hd.HEOM(), hd.MQME(), hd.MQME(tss=hd.TSS(0.2, samples=200))], ids=repr)
def test_heat_currents_are_the_drift_over_all_frequencies(method):
    omega, density = np.r_[np.linspace(0, 8, 801), np.geomspace(8.1, 1e4, 100)], hd.Drude(0.1, 1)
    model = hd.Model([[1, 0.1], [0.1, 0]], [hd.Bath(density, 0), hd.Bath(density, 1, temperature=0.5)], 1)
    result = hd.solve(model, method, initial=0, frequencies=omega)
    assert result.heat_currents == pytest.approx(np.trapezoid(result.drift, omega), rel=5e-3)
    assert result.heat_currents[1] == pytest.approx(-result.heat_currents[0], rel=1e-4) and result.heat_currents[1] > 0
    level = hd.solve(dimer(), method, initial=0)
    assert not level.heat_currents.any() and "heat current" not in repr(level)


@pytest.mark.filterwarnings("ignore:the rate integrals")  # the widest gaps leave 7e-4 of the balance, and it says so
def test_samples_with_faint_rates_still_relax():
    density, model = hd.Ohmic(100, 20), each([[900, 10], [10, 0]], hd.Ohmic(100, 20), 300, units="cm-1")
    result = hd.solve(model, hd.MQME(tss=hd.TSS(100)), initial=0, frequencies=[10, 50])
    variance = 2 * quad(lambda w: 0.99 * (1 - (w / 100) ** 2) ** 2 * density(w) / np.tanh(w / 417.02), 0, 100)[0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    upper = weights @ (1 / (1 + np.exp((900 + variance**0.5 * nodes) / 208.51))) / weights.sum()
    assert result.steady_populations[0] == pytest.approx(upper, rel=1e-2) and result.energy_balance < 1e-2


def test_a_rate_far_below_the_peak_of_its_line_shape():
    """At T = 0 an Ohmic bath's F is a gamma distribution."""
    result = hd.solve(dimer(hd.Ohmic(1.5, 1), gap=30, coupling=1, temperature=0), hd.MQME(), initial=0)
    assert result.rates[1, 0] == pytest.approx(2 * np.pi * 30**2 * np.exp(-30) / 2, rel=1e-4)


def test_rare_samples_do_not_upset_the_rates_and_show_in_the_error():
    model, grid = (
        each([[1.5, 0.005], [0.005, 0]], hd.Drude(0.1, 0.02), 0.5),
        {"initial": 0, "times": [1e4], "frequencies": [0.5]},
    )
    results = [hd.solve(model, hd.MQME(tss=hd.TSS(0.5, seed=seed)), **grid) for seed in range(5)]
    assert np.ptp([result.rates for result in results], axis=0).max() < 1e-6 * results[0].rates.max()
    # The Gaussian average turns the slow modes' share of g into σ²t²/2.
    omega, t = np.geomspace(1e-6, 100, 6000), np.linspace(0, 20, 400)[:, None]
    slow = 0.99 * (1 - np.minimum(omega / 0.5, 1) ** 2) ** 2
    shapes = (1 - slow) * ((1 - np.cos(omega * t)) / np.tanh(omega) + 1j * np.sin(omega * t)) + slow * (
        omega * t
    ) ** 2 / 2 / np.tanh(omega)
    g = 2 * np.trapezoid(hd.Drude(0.1, 0.02)(omega) / omega**2 * shapes, omega)
    assert results[0].rates[1, 0] == pytest.approx(
        2 * 0.005**2 * np.trapezoid(np.exp(1.5j * t[:, 0] - g).real, t[:, 0]), rel=1e-2
    )
    values = np.array([result.dissipation[0, 0, 0] for result in results])
    assert values.std() / values.mean() < 3 * np.mean([result.error for result in results])


@pytest.mark.filterwarnings("error::heomdiss.RegimeWarning")
def test_the_regime_warning_knows_superexchange_and_marcus():
    baths = [hd.Bath(hd.Drude(0.2, 1), site) for site in (0, 2)]
    with pytest.warns(hd.RegimeWarning, match="tunnels through higher states"):
        hd.solve(hd.Model([[0.3, 0.2, 0], [0.2, 12, 0.2], [0, 0.2, 0]], baths, 1), hd.MQME(), initial=0)
    assert hd.solve(transfer(0, 0.001, 0.02), hd.MQME(), initial=0).stats["regime"]["indicator"] < 0.1


@pytest.mark.filterwarnings("ignore:the frequencies hold only")
def test_compare_flags_other_problems_and_barely_feels_the_grid():
    shares = []
    for start, stop in ((0.01, 6), (0.1, 4), (0.3, 3)):
        grid = {"initial": 0, "frequencies": np.linspace(start, stop, 100)}
        fast, exact = (hd.solve(dimer(), method, **grid) for method in (hd.MQME(), hd.HEOM()))
        shares.append(hd.compare(fast, exact).misplaced_by_bath)
    assert difference(shares, [shares[0]] * 3) < 0.1
    for other, initial, name in (
        (dimer(temperature=2), 0, "temperature"),
        (dimer(), 1, "initial"),
        (dimer(gap=1), 0, "Hamiltonian"),
        (dimer(hd.Drude(0.3, 0.5)), 0, "densities"),
    ):
        with pytest.warns(hd.HeomdissWarning, match=name):
            assert "NOT THE SAME" in repr(hd.compare(hd.solve(other, hd.MQME(), **grid | {"initial": initial}), exact))


def test_advice_is_never_what_was_done_already():
    with pytest.warns(hd.AccuracyWarning) as caught:
        hd.solve(dimer(hd.Drude(1, 0.5)), hd.HEOM(max_unknowns=30), initial=0, frequencies=[1])
    assert not any("to be chosen" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("seed", (1, 2, 3, 4, 6, 7))
def test_models_that_nobody_chose(seed):
    verdict = judge(seed, seconds=600)  # only against a hang: no verdict may depend on the machine's speed
    assert verdict.failure is None
    assert verdict.warned or (
        verdict.true_error <= 3 * verdict.claimed + verdict.uncertainty and verdict.claimed <= 1e-3
    )

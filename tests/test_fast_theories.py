"""MQME-D with memory, MRT-D, and their estimates of their own errors."""

import numpy as np
import pytest
from models import DATA, FREQUENCIES, difference, dimer, random_hermitian, trimer

import heomdiss as hd
from heomdiss.cli import main

WIDE = np.r_[np.linspace(0, 4, 161), np.geomspace(4.1, 200, 40)]
MEMORY, MRT = hd.MQME(memory=True), hd.ModifiedRedfield()


@pytest.mark.parametrize("method", [MEMORY, hd.MQME(memory=True, tss=hd.TSS(0.01, samples=4)), MRT], ids=repr)
def test_energy_is_conserved_in_the_end(method):
    result = hd.solve(trimer(), method, initial=0, times=[0, 2, 5000], frequencies=WIDE)
    assert np.trapezoid(result.steady_dissipation, WIDE).sum() == pytest.approx(result.energy_lost, rel=2e-3)
    assert difference(result.dissipation[..., -1], result.steady_dissipation) < 1e-3
    assert np.abs(result.dissipation[..., 0]).max() < 1e-12


def test_memory_vanishes_with_the_rate():
    def change(coupling):
        plain, memory = (
            hd.solve(dimer(coupling=coupling), m, initial=0, frequencies=FREQUENCIES) for m in (hd.MQME(), MEMORY)
        )
        return difference(memory.steady_dissipation, plain.steady_dissipation)

    assert change(0.003) < 1e-3
    assert change(0.003) / change(0.01) == pytest.approx(0.09, rel=0.2)


def test_memory_comes_closer_to_heom_for_a_slow_bath():
    model, omega = dimer(hd.Drude(0.5, 0.1), gap=1.0, coupling=0.1), np.geomspace(1e-3, 10, 200)
    exact, plain, memory = (hd.solve(model, m, initial=0, frequencies=omega) for m in (hd.HEOM(), hd.MQME(), MEMORY))
    assert hd.compare(memory, exact).misplaced_by_bath < 0.5 * hd.compare(plain, exact).misplaced_by_bath


def excitons(model):
    couplings = [model.coupling_matrix(index) for index in range(len(model.baths))]
    strengths = np.array([bath.density.reorganization for bath in model.baths])
    levels, vectors = np.linalg.eigh(
        model.hamiltonian + sum(s * q @ q for s, q in zip(strengths, couplings, strict=True))
    )
    turned = np.array([vectors.conj().T @ q @ vectors for q in couplings])
    return levels, turned, levels - strengths @ turned.diagonal(0, 1, 2).real ** 2


def test_mrt_rates_equal_plain_quadrature():
    """Yang and Fleming's formula, with g and its derivatives as sums over modes."""
    density = hd.Ohmic(0.3, 1.0)
    model, omega, times = dimer(density, gap=1.0), (np.arange(3000) + 0.5) / 150, np.linspace(0, 30, 1201)
    weights, phases = density(omega) / 150, np.outer(times, omega)
    coth, (levels, turned, _) = 1 / np.tanh(omega / 2), excitons(model)
    g = ((1 - np.cos(phases)) * coth + 1j * (np.sin(phases) - phases)) @ (weights / omega**2)
    slope = (np.sin(phases) * coth + 1j * (np.cos(phases) - 1)) @ (weights / omega)
    curvature = (np.cos(phases) * coth - 1j * np.sin(phases)) @ weights
    a, b, v = turned[:, 1, 1], turned[:, 0, 0], turned[:, 0, 1]
    decay = np.exp(1j * (levels[1] - levels[0] - 0.6 * a @ (a - b)) * times - (a - b) @ (a - b) * g)
    rate = 2 * np.trapezoid(decay * (v @ v * curvature - (v @ (a - b) * slope + 0.6j * v @ a) ** 2), times).real
    assert hd.solve(model, MRT, initial=0).rates[0, 1] == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_mrt_has_redfields_rates_at_weak_coupling_for_any_operators(seed):
    generator, density = np.random.default_rng(seed), hd.Drude(1e-4, 2)
    hamiltonian = np.diag([0, 1, 2.5]) + 0.1 * random_hermitian(generator, 3)
    model = hd.Model(hamiltonian, [hd.Bath(density, random_hermitian(generator, 3)) for _ in range(2)], 1.0)
    levels, turned, _ = excitons(model)
    gaps = levels - levels[:, None] + np.eye(3)
    expected = 2 * np.pi * (np.abs(turned) ** 2).sum(axis=0) * density(gaps) / -np.expm1(-gaps) * (1 - np.eye(3))
    assert difference(hd.solve(model, MRT, initial=0).rates, expected) < 3e-3


def test_mrt_keeps_detailed_balance_by_itself_and_sends_heat_from_hot_to_cold():
    """With two temperatures, the uphill rates are integrated too."""

    def solved(second):
        baths = [hd.Bath(hd.Drude(0.2, 1), site, temperature=t) for site, t in enumerate((1, second))]
        return hd.solve(model := hd.Model([[1, 0.4], [0.4, 0]], baths), MRT, initial=0), excitons(model)[2]

    (result, minima), (hot, _) = solved(1 + 1e-9), solved(2)
    assert result.rates[1, 0] / result.rates[0, 1] == pytest.approx(np.exp(minima[0] - minima[1]), rel=1e-5)
    assert hot.heat_currents[0] == pytest.approx(-hot.heat_currents[1], rel=1e-5) and hot.heat_currents[0] > 0


def test_degenerate_excitons_warn():
    ring = hd.Model(np.ones((3, 3)), [hd.Bath(hd.Drude(0.1, 1), site) for site in range(3)], 1.0)
    with pytest.warns(hd.HeomdissWarning) as caught:
        hd.solve(ring, MRT, initial=0)
    assert any("degenerate" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", [hd.MQME(), MEMORY, MRT], ids=repr)
def test_the_estimate_of_misplaced_energy_is_near_the_truth(method):
    exact, fast = (hd.solve(dimer(), m, initial=0, frequencies="auto") for m in (hd.HEOM(), method))
    assert 1 / 2.5 < fast.misplaced / hd.compare(fast, exact).misplaced_by_bath < 2.5


@pytest.mark.parametrize(("coupling", "name"), [(0.01, "MQME-D"), (0.6, "HEOM-D")])
def test_check_recommends_a_method(coupling, name, tmp_path, capsys):
    (tmp_path / "m.toml").write_text((DATA / "dimer.toml").read_text().replace("0.25", str(coupling)))
    assert main(["check", str(tmp_path / "m.toml")]) == 0
    printed = capsys.readouterr().out
    assert f"recommended: {name}" in printed and "HEOM-D is exact; its search starts from" in printed

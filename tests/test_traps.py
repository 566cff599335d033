"""Lindblad operators, against qutip, closed forms and the energy balance."""

import numpy as np
import pytest
from models import FREQUENCIES, difference, dimer, qutip_matrices

import heomdiss as hd

TIMES = np.linspace(0, 20, 11)
FAST = [hd.MQME(), hd.MQME(memory=True), hd.ModifiedRedfield()]


def trapped(depth=-30.0, decay=True, sink_bath=False):
    """A dimer, a trap on its lower site and a decay of its upper one."""
    hamiltonian = np.diag([1.0, 0.0, depth, 2 * depth])
    hamiltonian[0, 1] = hamiltonian[1, 0] = 0.3
    baths = [hd.Bath(hd.Drude(0.1 + 0.05 * site, 1), site) for site in range(2 + sink_bath)]
    c_ops = {"trap": hd.Jump(1, 2, 0.2)} | ({"decay": hd.Jump(0, 3, 0.05)} if decay else {})
    return hd.Model(hamiltonian, baths, 1.0, c_ops=c_ops)


@pytest.mark.parametrize("integrator", ["auto", "krylov"])
def test_dynamics_equal_qutips_on_the_same_hierarchy(engine, integrator):
    model, ket = trapped(-4.0), np.array([[0.8], [0.0], [0.6], [0.0]])
    method = hd.HEOM(depth=3, terms=1, engine=engine, integrator=integrator, solver_tolerance=1e-9, tolerance=1e-5)
    result = hd.solve(model, method, initial=ket, times=TIMES, steady=False)
    assert difference(result.density_matrices, qutip_matrices(model, ket @ ket.T, TIMES, 3, 1)) < 1e-6


@pytest.mark.parametrize("sink_bath", [False, True])
@pytest.mark.parametrize("settings", [{}, {"truncation": "adaptive"}, {"operator": "tensor"}], ids=str)
def test_yields_and_trapping_times_equal_integrals_of_qutips_populations(settings, sink_bath):
    model, times = trapped(-4.0, sink_bath=sink_bath), np.linspace(0, 250, 1001)
    result = hd.solve(model, hd.HEOM(**settings), initial=0, times=TIMES, frequencies=FREQUENCIES)
    populations = qutip_matrices(trapped(-4.0), np.diag([1.0, 0, 0, 0]), times, 4, 1).diagonal(0, 1, 2).real
    rates = populations[:, [1, 0]] * [0.2, 0.05]
    assert result.yields == pytest.approx(populations[-1, 2:], abs=1e-3)
    assert result.steady_populations == pytest.approx(populations[-1], abs=1e-3)
    means = np.trapezoid(times[:, None] * rates, times, axis=0) / populations[-1, 2:]
    assert result.trapping_times == pytest.approx(means, rel=3e-3)
    assert result.bath_energies.sum() + result.jump_energies.sum() == pytest.approx(result.energy_lost, abs=1e-3)
    assert result.error < 1e-3


@pytest.mark.parametrize("method", [hd.HEOM(), hd.HEOM(truncation="adaptive"), *FAST], ids=repr)
def test_a_decaying_monomer_leaves_the_energy_of_its_displaced_modes(method):
    """From its own equilibrium, each mode is left with its reorganisation energy."""
    density, omega = hd.Drude(0.2, 0.7), FREQUENCIES
    model = hd.Model(np.diag([-40.0, 0]), [hd.Bath(density, 0)], 1.0, c_ops=[hd.Jump(0, 1, 0.1)])
    result = hd.solve(model, method, initial=hd.Thermal(), times=TIMES, frequencies=omega)
    assert difference(result.steady_dissipation[0], density(omega) / omega) < 1e-3
    assert difference(result.dissipation[0], np.outer(density(omega) / omega, 1 - np.exp(-0.1 * TIMES))) < 1e-3
    assert difference(result.jump_history[0], -40.2 * (1 - np.exp(-0.1 * TIMES))) < 1e-5
    assert (result.jump_energies[0], result.yields[0], result.trapping_times[0]) == pytest.approx((-40.2, 1, 10), 1e-5)


@pytest.mark.parametrize("truncation", ["auto", "adaptive"])
def test_a_slow_decay_adds_only_the_reorganisation_energy_to_the_relaxation(truncation):
    """The decay comes long after the equilibrium, so each bath gets its Λ as often as its site is occupied."""
    plain, method = dimer(), hd.HEOM(truncation=truncation, tolerance=3e-3)
    hamiltonian, c_ops = np.pad(plain.hamiltonian + 30 * np.eye(2), (0, 1)), [hd.Jump(site, 2, 1e-5) for site in (0, 1)]
    grid = {"initial": 0, "times": [200, 1e7], "frequencies": FREQUENCIES}
    relaxed, decayed = (
        hd.solve(m, method, **grid) for m in (plain, hd.Model(hamiltonian, plain.baths, 1, c_ops=c_ops))
    )
    assert decayed.bath_energies - relaxed.bath_energies == pytest.approx(0.2 * relaxed.steady_populations, abs=0.01)
    assert difference(decayed.dissipation[..., 0], relaxed.dissipation[..., 0]) < 1e-2
    assert difference(decayed.dissipation[..., 1], decayed.steady_dissipation) < 1e-4
    assert decayed.energy_balance < 3e-3


def test_the_spectrum_with_a_trap_equals_the_explicit_probes():
    settings = {"initial": 0, "times": TIMES, "frequencies": [0.8, 2.0]}
    exact, probed = (
        hd.solve(trapped(decay=False), hd.HEOM(depth=3, terms=0, probe=probe), **settings)
        for probe in (None, hd.Probe(coverage=0.999999))
    )
    assert difference(probed.dissipation, exact.dissipation) < 1e-3
    assert difference(probed.steady_dissipation, exact.steady_dissipation) < 1e-3


@pytest.mark.parametrize("method", [hd.HEOM(), *FAST], ids=repr)
def test_a_pump_gives_a_steady_current_that_the_baths_take(method):
    result = hd.solve(dimer(c_ops=[hd.Jump(1, 0, 0.01)]), method, initial=0, frequencies=FREQUENCIES)
    assert result.yields is None
    assert result.heat_currents.sum() == pytest.approx(-result.jump_powers[0], rel=1e-4)
    assert result.heat_currents.sum() > 0.01 * result.steady_populations[1]
    assert result.energy_balance < 1e-3


@pytest.mark.parametrize("method", FAST, ids=repr)
def test_rate_theories_come_close_to_the_exact_yields_and_refuse_other_operators(method):
    exact, fast = (hd.solve(trapped(), item, initial=0, frequencies=FREQUENCIES) for item in (hd.HEOM(), method))
    assert fast.yields == pytest.approx(exact.yields, abs=0.08)
    assert fast.bath_energies.sum() + fast.jump_energies.sum() == pytest.approx(fast.energy_lost, abs=1e-4)
    with pytest.raises(hd.InputError, match="jump"):
        hd.solve(dimer(c_ops=[np.diag([0.1, -0.1])]), method, initial=0)


def test_lindblad_operators_alone_give_the_closed_form():
    model = hd.Model(np.diag([3.0, 0]), [], 1.0, c_ops=[hd.Jump(0, 1, 0.2)])
    result = hd.solve(model, hd.HEOM(), initial=np.full((2, 2), 0.5), times=TIMES)
    assert difference(result.density_matrices[:, 0, 1], 0.5 * np.exp(-(0.1 + 3j) * TIMES)) < 1e-5
    assert (result.jump_energies[0], result.trapping_times[0]) == pytest.approx((1.5, 5))

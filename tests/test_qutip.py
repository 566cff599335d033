"""qutip objects in and out."""

import numpy as np
import pytest
import qutip
from models import difference, dimer
from qutip.solver import heom

import heomdiss as hd

OMEGA = np.array([0.1, 0.5, 1.0, 2.5, 4.0])
TIMES = np.linspace(0, 4, 5)
H = qutip.sigmaz() + 0.25 * qutip.sigmax()
OPTIONS = {"rtol": 1e-10, "atol": 1e-12, "progress_bar": False}
OHMIC = qutip.OhmicEnvironment(1.0, 0.1, 1.5, 1.0)
ENVIRONMENTS = {
    "drude": lambda: qutip.DrudeLorentzEnvironment(1.0, 0.2, 0.5),
    "underdamped": lambda: qutip.UnderDampedEnvironment(1.0, 0.7, 0.5, 2.0),
    "ohmic": lambda: qutip.OhmicEnvironment(1.0, 0.1, 1.5, 1.7),
    "function": lambda: qutip.BosonicEnvironment.from_spectral_density(OHMIC.spectral_density, T=1.0),
    "table": lambda: qutip.BosonicEnvironment.from_spectral_density(
        OHMIC.spectral_density(omega := np.linspace(0, 40, 4000)), omega, T=1.0
    ),
    "power spectrum": lambda: qutip.BosonicEnvironment.from_power_spectrum(OHMIC.power_spectrum, wMax=40, T=1.0),
}
BATHS = {
    "Matsubara": lambda q: heom.DrudeLorentzBath(q, 0.1, 0.8, 1.0, 2),
    "Padé": lambda q: heom.DrudeLorentzPadeBath(q, 0.1, 0.8, 1.0, 1),
    "underdamped": lambda q: heom.UnderDampedBath(q, 0.5, 0.6, 1.5, 1.0, 1),
    "coefficients": lambda q: heom.BosonicBath(q, [0.2, 0.05], [0.7, 3.0], [-0.06], [0.7]),
    "pair": lambda q: (qutip.UnderDampedEnvironment(1.0, 0.5, 0.6, 1.5).approximate("matsubara", Nk=1), q),
    "ESPRIT": lambda q: (OHMIC.approximate("esprit", np.linspace(0, 15, 150), Nr=2)[0], q),
}


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_environments_lose_their_factor_of_pi(name):
    environment = ENVIRONMENTS[name]()
    assert difference(np.pi * hd.Bath(environment, 0).density(OMEGA), environment.spectral_density(OMEGA)) < 1e-6


def test_an_environment_given_by_its_correlation_function():
    exact = qutip.UnderDampedEnvironment(1.0, 0.7, 0.5, 2.0)
    correlation = exact.approximate("matsubara", Nk=20).correlation_function
    environment = qutip.BosonicEnvironment.from_correlation_function(correlation, tMax=80, T=1.0)
    assert difference(np.pi * hd.Bath(environment, 0).density(OMEGA), exact.spectral_density(OMEGA)) < 1e-4


@pytest.mark.parametrize("method", [hd.MQME(), hd.HEOM()])
def test_an_environment_gives_the_results_of_its_density(method):
    ours, theirs = dimer(), dimer(ENVIRONMENTS["drude"]())
    results = [hd.solve(model, method, initial=0, frequencies=OMEGA) for model in (ours, theirs)]
    assert difference(results[0].steady_dissipation, results[1].steady_dissipation) < 1e-10


def test_mqme_takes_the_density_of_an_expansion():
    expansion = ENVIRONMENTS["drude"]().approximate("pade", Nk=2)
    results = [hd.solve(model, hd.MQME(), initial=0) for model in (dimer(), dimer(expansion))]
    assert difference(results[0].rates, results[1].rates) < 1e-6


@pytest.mark.parametrize("name", BATHS)
def test_vertical_energies_give_qutips_dynamics(name):
    coupling, state = (
        qutip.Qobj([[1, 0.3], [0.3, 0]]),
        qutip.ket2dm((qutip.basis(2, 0) + 1j * qutip.basis(2, 1)).unit()),
    )
    bath = BATHS[name](coupling)
    expected = heom.HEOMSolver(H, bath, 4, options=OPTIONS).run(state, TIMES).states
    model = hd.Model(H, bath, 1.0, energies="vertical")
    result = hd.solve(model, hd.HEOM(depth=4, terms=0), initial=state, times=TIMES, steady=False)
    assert max((ours - theirs).norm("max") for ours, theirs in zip(result.states, expected, strict=True)) < 1e-6


@pytest.mark.parametrize("layout", ["dense", "csr", "dia"])
def test_tensor_products_keep_their_dims_and_e_ops_are_qutips(layout):
    def on(index, operator):
        return qutip.expand_operator(operator, [2, 3], index).to(layout)

    hamiltonian = on(0, H) + on(1, qutip.num(3)) + 0.2 * on(0, qutip.sigmay()) * on(1, qutip.position(3))
    ket, coupling = qutip.basis([2, 3], [0, 1]).to(layout), on(0, qutip.sigmaz())
    bath = heom.DrudeLorentzPadeBath(coupling, 0.1, 0.8, 1.0, 1)
    e_ops = {"y": on(0, qutip.sigmay()), "a": on(1, qutip.destroy(3))}
    expected = heom.HEOMSolver(hamiltonian, bath, 3, options=OPTIONS).run(ket.proj(), TIMES, e_ops=e_ops)
    model = hd.Model(hamiltonian, [bath], 1.0, energies="vertical")
    e_ops["clock"] = lambda time, state: time * state.tr()
    result = hd.solve(model, hd.HEOM(depth=3, terms=0), initial=ket, times=TIMES, steady=False, e_ops=e_ops)
    assert result.states[-1].dims == [[2, 3], [2, 3]]
    assert result.e_data["y"].dtype == float and result.e_data["a"].dtype == complex
    assert difference(result.expect[:2], expected.expect) < 1e-6
    assert difference(result.e_data["clock"], TIMES) < 1e-9


@pytest.mark.parametrize(
    "density",
    [
        hd.Drude(0.2, 0.5),
        hd.Brownian(0.2, 2, 0.3),
        hd.Ohmic(0.3, 1.5, 3),
        hd.ShiftedDrude(0.1, 0.5, 2) + hd.Ohmic(0.1, 1),
        hd.Modes([1, 2], [0.1, 0.05], 0.3),
        hd.Tabulated([1, 2, 3, 5], [1, 2, 1, 0]),
    ],
)
def test_any_density_becomes_an_environment(density):
    environment = density.to_qutip(0.7)
    assert isinstance(environment, qutip.BosonicEnvironment) and environment.T == 0.7
    assert difference(environment.spectral_density(OMEGA), np.pi * density(OMEGA)) < 1e-12


def test_temperatures_must_agree_in_physical_units_too():
    environment = qutip.DrudeLorentzEnvironment(208.51, 35, 106)
    assert dimer(environment, temperature=300, units="cm-1").baths[0].density == hd.Drude(35, 106)
    with pytest.raises(hd.InputError, match=r"T = 208.51, but the model's k_B T is 53.5"):
        dimer(environment, temperature=77, units="cm-1")
    for name in ("Matsubara", "Padé", "underdamped", "pair"):
        with pytest.raises(hd.InputError, match="temperature T = 1, but"):
            hd.Model(H, BATHS[name](H), 2.0)
    with pytest.raises(hd.InputError, match="temperature T = 0"):
        dimer(qutip.DrudeLorentzEnvironment(0, 0.2, 0.5))


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: hd.Bath(qutip.LorentzianEnvironment(1, 0, 1, 1), 0), "fermionic"),
        (lambda: hd.Model(H, heom.LorentzianPadeBath(qutip.destroy(2), 0.1, 1, 0, 1, 2), 1), "fermionic"),
        (lambda: hd.Bath(hd.Drude(1, 1), qutip.QobjEvo([H, [H, np.cos]])), "time-dependent"),
        (lambda: hd.Model(H, [], 1, c_ops=[qutip.QobjEvo([H, np.cos])]), "time-dependent"),
        (lambda: hd.Model(qutip.liouvillian(H), [], 1), "'super' is not supported"),
        (lambda: hd.Model(qutip.qeye([2, 3]), [hd.Bath(hd.Drude(1, 1), qutip.qeye([3, 2]))], 1), "dims"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(build, name):
    with pytest.raises(hd.InputError, match=name):
        build()


def test_a_correlation_function_with_a_generous_end():
    environment = qutip.BosonicEnvironment.from_correlation_function(
        lambda t: (0.3 - 0.2j * np.sin(2 * t)) * np.exp(-(t**2)), tMax=1e4, T=1.0
    )
    expected = 0.1 / np.sqrt(np.pi) / 2 * (np.exp(-((OMEGA - 2) ** 2) / 4) - np.exp(-((OMEGA + 2) ** 2) / 4)) * 2
    assert difference(hd.Bath(environment, 0).density(OMEGA), expected) < 1e-3


def test_a_table_that_starts_above_zero():
    omega = np.linspace(0.05, 40, 800)
    environment = qutip.BosonicEnvironment.from_spectral_density(OHMIC.spectral_density(omega), omega, T=1.0)
    assert hd.Bath(environment, 0).density.reorganization == pytest.approx(0.1 * 1.5 / np.pi, rel=2e-3)


def test_a_pair_of_shifted_pade_baths():
    coupling = qutip.sigmaz()
    baths = [heom.DrudeLorentzPadeBath(coupling, 0.05, 0.8 + shift, 1.0, 1) for shift in (1j, -1j)]
    theirs = heom.HEOMSolver(H, baths, 3, options=OPTIONS).run(qutip.fock_dm(2, 0), TIMES, e_ops=[coupling])
    model = hd.Model(H, baths, 1.0, energies="vertical")
    e_ops = [lambda _, state: qutip.expect(coupling, state.rho)]
    ours = hd.solve(model, hd.HEOM(depth=3), initial=0, times=TIMES, steady=False, e_ops=e_ops)
    assert difference(ours.expect[0], theirs.expect[0]) < 1e-5


def test_a_late_start_is_pointed_out_and_an_exponents_dim_refused():
    with pytest.warns(hd.HeomdissWarning, match="qutip would put the initial state at that time"):
        hd.solve(dimer(), hd.MQME(), initial=qutip.basis(2, 0), times=[1, 2])
    bath = heom.DrudeLorentzPadeBath(qutip.sigmaz(), 0.1, 0.8, 1.0, 1)
    bath.exponents[0].dim = 2
    with pytest.raises(hd.InputError, match="its own dim"):
        hd.Bath(bath)

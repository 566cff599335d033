import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import CASES, FMO, FREQUENCIES, case_model, difference, dimer, fmo, random_hermitian, spin_boson, trimer
from scipy.integrate import simpson
from scipy.linalg import block_diag, expm
from test_heom_dynamics import NON_COMMUTING

import heomdiss as hd


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
@pytest.mark.parametrize("name", CASES)
def test_reference_values_with_automatic_settings(name, tolerance):
    case, expected = CASES[name], CASES[name]["heom"]
    method = hd.HEOM(tolerance=tolerance)
    result = hd.solve(case_model(case), method, initial=0, frequencies=case["frequencies"], times=expected.get("times"))
    errors = [difference(getattr(result, key), expected[key]) for key in ("steady_dissipation", "steady_populations")]
    assert max(errors) < tolerance + expected["uncertainty"]
    assert (max(errors) - expected["uncertainty"]) / 3 <= result.error <= tolerance
    assert result.bath_energies.sum() == pytest.approx(expected["energy_lost"], rel=1e-3)
    if "times" in expected:
        assert difference(result.populations, expected["populations"]) < tolerance
        assert difference(result.dissipation[..., 2], expected["dissipation_at_time_10"]) < tolerance


@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_the_error_estimate_on_random_models(seed):
    """Against a far larger hierarchy with the textbook cut, which shares none of the automatic choices."""
    generator = np.random.default_rng(seed)
    density = hd.Drude(generator.uniform(0.02, 0.3), generator.uniform(0.5, 2))
    bath = hd.Bath(density, random_hermitian(generator, 2) / 2)
    model = hd.Model(random_hermitian(generator, 2), bath, generator.uniform(0.6, 2))
    grid = {"initial": 0, "times": [0, 1, 5], "frequencies": np.r_[0, FREQUENCIES]}
    methods = hd.HEOM(), hd.HEOM(depth=11, terms=4, solver_tolerance=1e-8)
    result, exact = (hd.solve(model, method, **grid) for method in methods)
    error = max(
        difference(getattr(result, key), getattr(exact, key))
        for key in ("populations", "dissipation", "steady_dissipation")
    )
    assert error < min(1e-3, 3 * result.error)


def test_short_propagations_do_not_spoil_the_lowest_frequencies():
    """A slow mode divides the steps' errors by its rate squared."""
    coupling, density = np.array([[0.9, 0.05], [0.05, 0]]), hd.Drude(0.1, 0.9)
    model = hd.Model([[0, 0.1], [0.1, 2.7]], hd.Bath(density, coupling), 0.8)
    grid = {"initial": 0, "frequencies": [0, 0.01, 1]}
    iterated, direct = (
        hd.solve(model, hd.HEOM(depth=5, terms=2, operator=form), **grid) for form in ("tensor", "auto")
    )
    assert difference(iterated.steady_dissipation, direct.steady_dissipation) < 1e-4


def test_fmo_at_its_fixed_truncation():
    result = hd.solve(fmo(), hd.HEOM(depth=6, terms=0), initial=0, frequencies=FMO["frequencies"])
    assert difference(result.steady_dissipation, FMO["steady_dissipation"]) < 1e-4
    assert difference(result.steady_populations, FMO["steady_populations"]) < 1e-4


@pytest.mark.parametrize("operator", ["auto", "tensor"])
def test_the_closed_form_equals_the_double_integral(operator, engine):
    """The formula of docs/theory.md as one linear ODE for each frequency, solved by a dense exponential."""
    from scipy.linalg import expm

    model, omega, end = NON_COMMUTING, np.array([1e-9, 0.4, 1.5]), 6.0
    method = hd.HEOM(depth=3, terms=0, tolerance=1e-5, engine=engine, operator=operator)
    liouvillian = hd.Liouvillian(model, method)
    matrix, size = liouvillian.to_scipy().toarray(), liouvillian.shape[0]
    basis = np.array([liouvillian.density_matrix(row) for row in np.eye(4)])
    coupling = model.coupling_matrix(1)

    def on_each(action):
        return np.kron(np.eye(size // 4), np.einsum("iab,jba->ij", basis, action(basis)).real)

    def row(observable):
        return np.r_[np.einsum("ab,iba->i", observable, basis).real, np.zeros(size - 4)]

    commutator, anticommutator = (
        on_each(lambda r: -1j * (coupling @ r - r @ coupling)),
        on_each(lambda r: coupling @ r + r @ coupling),
    )
    start, expected = np.r_[liouvillian.vector(0), np.zeros(size + 1)], []
    for w in omega:
        system = np.zeros((2 * size + 1,) * 2, complex)
        system[:size, :size], system[size:-1, size:-1] = matrix, matrix + 1j * w * np.eye(size)
        system[size:-1, :size] = w / np.tanh(w / 1.4) * commutator + 1j * w * anticommutator
        system[-1, size:-1] = row(coupling) @ matrix
        state = (expm(end * system) @ start).real
        expected.append(model.baths[1].density(w) / w * (state[-1] + row(coupling @ coupling) @ (state - start)[:size]))
    result = hd.solve(model, method, initial=0, times=[0, end], frequencies=np.r_[0, omega[1:]], steady=False)
    assert difference(result.dissipation[1, :, 1], expected) < 1e-5
    assert not result.dissipation[..., 0].any()


def test_the_spectrum_itself_holds_the_energy_at_every_time():
    model, omega = trimer(), np.r_[np.linspace(0, 8, 801), np.geomspace(8.1, 1e6, 300)]
    result = hd.solve(model, hd.HEOM(), initial=0, times=[0, 2, 10, 1e4], frequencies=omega)
    lost = model.hamiltonian[0, 0].real - np.einsum("ab,tba->t", model.hamiltonian, result.density_matrices).real
    assert difference(simpson(result.dissipation[..., :3].sum(axis=0), x=omega, axis=0), lost[:3]) < 1e-3
    assert difference(result.dissipation[..., 3] - 1e4 * result.drift, result.steady_dissipation) < 1e-6
    assert difference(simpson(result.steady_dissipation, x=omega), result.bath_energies) < 1e-3
    assert result.energy_balance < 1e-3


def test_the_drift_falls_as_thermal_terms_are_added():
    model = dimer(hd.Drude(1, 0.5))
    drifts = [
        hd.solve(model, hd.HEOM(depth=12, terms=terms), initial=0, frequencies=[0.2]).drift[0, 0] for terms in range(4)
    ]
    assert all(abs(later) < abs(earlier) / 5 for earlier, later in itertools.pairwise(drifts))


def test_the_drift_between_two_temperatures_is_the_golden_rule_current():
    weak, gap, temperatures = hd.Drude(2e-4, 2), 1.0, np.array([2, 0.5])
    baths = [hd.Bath(weak, [[0, 1], [1, 0]], temperature=value) for value in temperatures]
    omega = np.unique(np.r_[gap + 1e-3 * np.sinh(np.linspace(-7.6, 11, 2001)), 0])
    result = hd.solve(hd.Model(np.diag([gap, 0]), baths, 1), hd.HEOM(), initial=0, frequencies=omega)
    hot, cold = 1 / np.expm1(gap / temperatures)
    current = gap * np.pi * weak(gap) * (hot - cold) / (1 + hot + cold)
    assert simpson(result.drift, x=omega) == pytest.approx([-current, current], rel=5e-3)


def test_a_steady_state_that_is_not_unique_is_the_one_reached(engine):
    density, method = hd.Drude(0.2, 0.5), hd.HEOM(depth=4, terms=1, engine=engine)
    joined = hd.Model([[2, 0.25, 0], [0.25, 0, 0], [0, 0, 1]], [hd.Bath(density, site) for site in range(3)], 1)
    result = hd.solve(joined, method, initial=[0.7, 0, 0.3], frequencies=FREQUENCIES)
    alone = hd.solve(dimer(), method, initial=0, frequencies=FREQUENCIES)
    assert difference(result.steady_populations, np.r_[0.7 * alone.steady_populations, 0.3]) < 1e-6
    assert difference(result.steady_dissipation[:2], 0.7 * alone.steady_dissipation) < 1e-4
    assert np.abs(result.steady_dissipation[2]).max() < 1e-9


def test_pure_dephasing_dissipates_nothing():
    model = hd.Model(np.diag([1.0, 0]), hd.Bath(hd.Drude(0.2, 0.5), [1, -1]), 1)
    result = hd.solve(model, hd.HEOM(), initial=[[0.3, 0.4], [0.4, 0.7]], times=[0, 5], frequencies=[0, 1])
    assert result.steady_density_matrix == pytest.approx(np.diag([0.3, 0.7]), abs=1e-6)
    assert max(np.abs(result.steady_dissipation).max(), np.abs(result.dissipation).max()) < 1e-12


def test_stats_reproduce_the_run():
    grid = {"initial": 0, "frequencies": FREQUENCIES}
    first = hd.solve(dimer(hd.Drude(0.2, 0.5) + hd.Ohmic(0.02, 1)), hd.HEOM(tolerance=1e-2), **grid)
    again = hd.solve(first.model, hd.HEOM(**first.stats["settings"]), **grid)
    assert difference(again.steady_dissipation, first.steady_dissipation) < 1e-12


def test_importance_gives_thermal_terms_less_depth():
    settings = {"depth": 6, "terms": 2}
    textbook, important = (
        hd.estimate(fmo(), hd.HEOM(**settings, truncation=cut)) for cut in ("textbook", "importance")
    )
    assert textbook.unknowns == 49 * 296010
    assert important.unknowns < textbook.unknowns / 50


@pytest.mark.parametrize("limit", [{"max_unknowns": 40}, {"max_memory": 6e4}])
def test_a_limit_gives_the_best_result_with_a_warning(limit):
    case = CASES["dimer (iii) gap 2"]
    method = hd.HEOM(**{key: value for key, value in limit.items() if key == "max_unknowns"})
    with pytest.warns(hd.AccuracyWarning, match="reached an estimated error"):
        result = hd.solve(
            case_model(case), method, initial=0, frequencies=FREQUENCIES, max_memory=limit.get("max_memory")
        )
    assert result.error > difference(result.steady_dissipation, case["heom"]["steady_dissipation"]) / 3 > 1e-4


def test_a_krylov_space_that_cannot_converge_is_an_error(monkeypatch):
    monkeypatch.setattr("heomdiss.heom.observables.resolvent.MAX_BASIS", 6)
    with pytest.raises(hd.CalculationError, match="Krylov space did not converge"):
        hd.solve(dimer(), hd.HEOM(depth=8, terms=1), initial=0)


def test_slow_modes_that_cannot_converge_are_an_error(engine, monkeypatch):
    monkeypatch.setattr("heomdiss.heom.observables.march.MAX_STEPS", 1)
    with pytest.raises(hd.CalculationError, match="slow modes did not converge"):
        hd.solve(dimer(), hd.HEOM(depth=30, terms=1, operator="tensor", engine=engine), initial=0)


CONVERGED_PROBE = hd.Probe(coverage=1 - 1e-7)


def test_the_probe_against_the_reference(engine):
    case = CASES["dimer (ii) gap 2"]
    method = hd.HEOM(depth=7, terms=1, probe=CONVERGED_PROBE, engine=engine, integrator="rkf45")
    result = hd.solve(case_model(case), method, initial=0, times=[0, 10], frequencies=case["frequencies"], steady=False)
    assert difference(result.dissipation[..., 1], case["heom"]["dissipation_at_time_10"]) < 1e-3


PROBED = {
    "drude": (dimer(), {"depth": 5, "terms": 0}),
    "brownian": (spin_boson(hd.Brownian(0.25, 2.062, 0.5)), {"depth": 4, "terms": 0}),
    "unequal": (dimer(second=hd.Drude(0.4, 1)), {"depth": 4, "terms": 0}),
    "two temperatures": (NON_COMMUTING, {"depth": 3, "terms": 0}),
}


@pytest.mark.parametrize("name", PROBED)
def test_the_probe_agrees_with_its_limit(name):
    model, settings = PROBED[name]
    grid = {"initial": 0, "times": [0, 3, 12], "frequencies": [0.7, 2.0]}
    probe = hd.Probe(huang_rhys=1e-7, coverage=1 - 1e-7)
    probed, limit = (hd.solve(model, hd.HEOM(**settings, probe=value), **grid) for value in (probe, None))
    for output in ("dissipation", "steady_dissipation"):
        assert difference(getattr(probed, output), getattr(limit, output)) < 1e-3
    # The drift is measured as a slope at the end time, so what it adds by then has the accuracy of the spectrum.
    added = (probed.drift - limit.drift) * np.array(probed.stats["end_times"])
    assert np.abs(added).max() < 1e-3 * np.abs(limit.steady_dissipation).max()


def test_the_probe_settles_when_steps_are_held_by_stability():
    """The fast modes then carry errors as large as the tolerance."""
    methods = [hd.HEOM(depth=5, terms=0, probe=hd.Probe(), integrator=name) for name in ("rk45", "exponential")]
    stepped, smooth = (hd.solve(dimer(), method, initial=0, frequencies=[1]) for method in methods)
    assert difference(stepped.steady_dissipation, smooth.steady_dissipation) < 1e-4


def test_the_probe_is_the_papers_probe_in_qutip():
    """With the full probe basis and nothing dropped."""
    import qutip
    from models import qutip_matrices

    s, omega, count, times = 1e-4, 1.5, 5, [0, 4]
    lowering, site = qutip.destroy(count).full(), np.diag([1.0, 0])
    mode = omega * (
        np.kron(np.eye(2), lowering.T @ lowering) + np.kron(site, s * np.eye(count) - s**0.5 * (lowering + lowering.T))
    )
    baths = [hd.Bath(hd.Drude(0.2, 0.5), np.repeat(diagonal, count)) for diagonal in np.eye(2)]
    extended = hd.Model(np.kron(dimer().hamiltonian, np.eye(count)) + mode, baths, 1)
    thermal = np.exp(-omega * np.arange(count))
    matrices = qutip_matrices(extended, np.kron(site, np.diag(thermal / thermal.sum())), times, depth=3, terms=0)
    expected = np.trace(mode @ (matrices[1] - matrices[0])).real * hd.Drude(0.2, 0.5)(omega) / (s * omega**2)
    method = hd.HEOM(depth=3, terms=0, probe=hd.Probe(huang_rhys=s))
    result = hd.solve(dimer(), method, initial=0, times=times, frequencies=[omega], steady=False)
    assert result.dissipation[0, 0, 1] == pytest.approx(expected, rel=1e-5)


def test_with_fays_correction_the_probe_approaches_its_limit_as_terms_are_added():
    grid = {"initial": 0, "times": [5], "frequencies": [1.0], "steady": False}
    gaps = []
    for terms in (0, 2):
        methods = [hd.HEOM(depth=3, terms=terms, correction="fay", probe=probe) for probe in (CONVERGED_PROBE, None)]
        gaps.append(difference(*(hd.solve(dimer(), method, **grid).dissipation for method in methods)))
    assert gaps[1] < min(gaps[0] / 10, 1e-3)


def dense_probe_energy(omega, s, times):
    """The paper's method as one dense matrix: gap 0, T = 0.25, one Drude bath, depth 5 and Fay's correction."""
    levels, tiers, temperature = max(2, int(np.ceil(np.log(1000) * 0.25 / omega))), 6, 0.25
    q, one = np.kron(np.diag([1, 0]), np.eye(levels)), np.eye(2 * levels)
    shifted = np.kron(np.eye(2), np.diag(np.sqrt(np.arange(1, levels)), 1)) - np.sqrt(s) * q
    mode = omega * shifted.T @ shifted
    hamiltonian = np.kron([[0.2, 0.25], [0.25, 0]], np.eye(levels)) + mode
    free, commutator = (-1j * (np.kron(m, one) - np.kron(one, m)) for m in (hamiltonian, q))
    rates, identity = 2 * np.pi * temperature * np.arange(1, 31), np.eye(len(free))
    sizes, real = 0.4 * temperature * rates / (rates**2 - 0.25), 0.1 / np.tan(1)
    rest = 0.8 * temperature - real / 0.5 - (sizes / rates).sum()
    tails = [
        sum(c * np.linalg.inv((nu + 0.5 * n) * identity - free) for c, nu in zip(sizes, rates, strict=True))
        for n in range(tiers)
    ]
    generator = block_diag(*(free + commutator @ (tail + rest * identity) @ commutator for tail in tails))
    generator += np.kron(np.diag(-0.5 * np.arange(tiers)), identity) + np.kron(np.eye(tiers, k=1), commutator)
    downward = real * commutator - 0.1 * (np.kron(q, one) + np.kron(one, q))
    generator += np.kron(np.diag(np.arange(1, tiers), -1), downward)
    thermal = np.exp(-omega / temperature * np.arange(levels))
    start = np.kron(np.diag([1, 0]), np.diag(thermal / thermal.sum())).ravel()
    states = [expm(time * generator)[: len(free), : len(free)] @ start for time in times]
    return (np.array(states) - start).real @ mode.ravel() / (s * omega)


@pytest.mark.parametrize("omega", [0.5, 2])
@pytest.mark.filterwarnings("ignore:the energy balance")  # the paper's truncation is far from converged here
def test_a_probe_that_drifts_strongly_or_rings_on_still_gives_its_line(omega):
    model = hd.Model([[0, 0.25], [0.25, 0]], hd.Bath(hd.Drude(0.2, 0.5), 0), 0.25)
    method = hd.HEOM(depth=5, terms=0, expansion="matsubara", correction="fay", tail_terms=30, probe=hd.Probe())
    result, times = hd.solve(model, method, initial=0, frequencies=[omega]), np.pi * np.array([120, 180, 240])
    energies = dense_probe_energy(omega, 1e-5, times) * model.baths[0].density(omega) / omega
    _, slope, intercept = np.polyfit(times, energies, 2)
    assert result.steady_dissipation[0, 0] == pytest.approx(intercept, rel=1e-4)
    assert result.drift[0, 0] == pytest.approx(slope, rel=1e-3)


def test_the_probe_reports_the_bias_of_its_basis():
    result = hd.solve(dimer(), hd.HEOM(probe=hd.Probe()), initial=0, times=[10], frequencies=[0.5], steady=False)
    true_error = difference(
        result.dissipation[:, 0, 0], np.array(CASES["dimer (ii) gap 2"]["heom"]["dissipation_at_time_10"])[:, 2]
    )
    assert 1e-3 < true_error <= result.error < 0.03


@pytest.mark.parametrize("model", [dimer(), spin_boson(hd.Brownian(0.25, 2.062, 0.25))], ids=["drude", "brownian"])
def test_a_table_gives_the_results_of_its_formula(model):
    omega = np.r_[np.linspace(0, 6, 1201), np.geomspace(6.05, 200, 200)]
    baths = [hd.Bath(hd.Tabulated(omega, bath.density(omega)), bath.coupling) for bath in model.baths]
    tabulated, grid = (
        hd.Model(model.hamiltonian, baths, 1),
        {"initial": 0, "times": [0, 5, 20], "frequencies": FREQUENCIES},
    )
    for method in (hd.MQME(), hd.MQME(tss=hd.TSS(0.2, samples=200)), hd.HEOM()):
        result = hd.solve(tabulated, method, **grid)
        comparison = hd.compare(result, hd.solve(model, method, **grid))
        assert max(comparison.populations, comparison.dissipation, comparison.steady_dissipation) < 1e-3
    assert 0 < result.stats["fits"]["1"]["error"] <= result.error


def test_a_poor_fit_shows_in_the_error():
    result = hd.solve(dimer(hd.Ohmic(0.1, 1)), hd.HEOM(poles=1), initial=0)
    assert result.error > result.stats["fits"]["1"]["error"] > 0.03


def test_an_undamped_mode_is_an_oscillator_in_the_hamiltonian_and_never_settles():
    drude, s, count = hd.Drude(0.1, 1), 0.005, 8
    grid = {"times": [0, 3, 8], "frequencies": [1.0, 2.0], "steady": False}
    model = spin_boson(drude + hd.Modes([2.0], [s], 0))
    result = hd.solve(model, hd.HEOM(), initial=0, **grid)
    shifted = np.kron(np.eye(2), np.diag(np.sqrt(np.arange(1, count)), 1)) - s**0.5 * np.diag(np.repeat([1, -1], count))
    hamiltonian = np.kron(model.hamiltonian, np.eye(count)) + 2 * shifted.T @ shifted
    thermal = np.kron([1, 0], np.exp(-2.0 * np.arange(count)))
    explicit = hd.Model(hamiltonian, [hd.Bath(drude, np.repeat([1, -1], count))], 1)
    expected = hd.solve(explicit, hd.HEOM(depth=6, terms=2), initial=thermal / thermal.sum(), **grid)
    assert difference(result.populations, expected.populations.reshape(3, 2, count).sum(axis=2)) < 1e-3
    assert difference(result.dissipation, expected.dissipation) < 1e-3
    with pytest.raises(hd.InputError, match="undamped modes, which never settle"):
        hd.solve(model, hd.HEOM(), initial=0)


def test_thermal_terms_are_not_spent_beside_a_poor_fit():
    omega = np.linspace(0, 6, 600)
    spiky = hd.Drude(0.2, 0.5) + hd.Modes(np.linspace(1, 5, 12), np.full(12, 0.02), 0.05)
    with pytest.warns(hd.AccuracyWarning, match="not the tolerance|energy balance"):
        result = hd.solve(dimer(hd.Tabulated(omega, spiky(omega))), hd.HEOM(poles=5), initial=0, frequencies=[1, 2])
    assert min(result.error, result.stats["fits"]["1"]["error"]) > 0.05 and result.stats["terms"] < 4
    assert result.error >= result.energy_balance

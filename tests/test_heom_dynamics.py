import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import CASES, FMO, case_model, difference, dimer, fmo, qutip_matrices, random_hermitian, spin_boson, trimer
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import heomdiss as hd
from heomdiss.heom.generator.hierarchy import Hierarchy

TIMES = np.linspace(0, 8, 5)
SIGMA_X, SIGMA_Y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
NON_COMMUTING = hd.Model(
    [[1, 0.2], [0.2, -0.5]],
    [hd.Bath(hd.Drude(0.1, 1), SIGMA_X, temperature=2), hd.Bath(hd.Drude(0.05, 0.7), SIGMA_Y + np.diag([0.5, 0]))],
    0.7,
)
AGAINST_QUTIP = {
    "equal baths": (dimer(), {"depth": 5, "terms": 1}),
    "unequal baths": (dimer(second=hd.Drude(0.5, 1.2), temperature=0.5), {"depth": 4, "terms": 2}),
    "complex": (trimer(), {"depth": 3, "terms": 1, "expansion": "matsubara", "correction": "none"}),
    "non-commuting": (NON_COMMUTING, {"depth": 4, "terms": 1}),
    "brownian": (spin_boson(hd.Brownian(0.1, 2, 0.3)), {"depth": 4, "terms": 1, "expansion": "matsubara"}),
    "near a pole": (spin_boson(hd.Drude(0.1, 5.5)), {"depth": 4, "terms": 2, "expansion": "matsubara"}),
}


def coherent(size):
    ket = np.exp(1j * np.arange(size)) / np.sqrt(size)
    return np.outer(ket, ket.conj())


@pytest.mark.parametrize("name", AGAINST_QUTIP)
def test_density_matrices_equal_qutips(name, engine):
    model, settings = AGAINST_QUTIP[name]
    expected = qutip_matrices(model, coherent(model.size), TIMES, **settings)
    for options in (
        {"integrator": "rk45"},
        {"integrator": "exponential", "operator": "tensor"},
        {"integrator": "krylov"},
    ):
        method = hd.HEOM(**settings, **options, engine=engine)
        result = hd.solve(model, method, initial=coherent(model.size), times=TIMES, steady=False)
        assert np.abs(result.density_matrices - expected).max() < 1e-6
        assert (result.stats["engine"], result.stats["integrator"]) == (engine, options["integrator"])


@pytest.mark.parametrize(("integrator", "order"), [("rk23", 3), ("rkf45", 5), ("rk45", 5)])
def test_integrators_have_their_order_and_keep_the_maximum_step(integrator, order, engine):
    model = dimer(hd.Drude(0, 1))
    unitary = expm(-4j * model.hamiltonian)[:, 0]
    errors = []
    for step in (0.1, 0.05):
        method = hd.HEOM(integrator=integrator, max_step=step, solver_tolerance=0.1, engine=engine)
        result = hd.solve(model, method, initial=0, times=[4], steady=False)
        errors.append(np.abs(result.density_matrices[0] - np.outer(unitary, unitary.conj())).max())
        assert result.stats["steps"] >= 4 / step
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


DEPHASING = [
    hd.Drude(0.1, 0.8),
    hd.Brownian(0.1, 1, 1),
    hd.Brownian(0.1, 1, 3),
    hd.ShiftedDrude(0.1, 0.5, 1),
    hd.Ohmic(0.1, 1),
]


@pytest.mark.parametrize("density", DEPHASING, ids=repr)
def test_pure_dephasing_is_exact(density):
    def integral(function):
        return quad(function, 0, 200, limit=2000, points=[1, 5, 20])[0]

    times = np.array([0.5, 2, 5])
    decay = [integral(lambda w, t=t: density(w) / w**2 * (1 - np.cos(w * t)) / np.tanh(w / 2)) for t in times]
    phase = [integral(lambda w, t=t: density(w) / w**2 * np.sin(w * t)) for t in times]
    model = hd.Model(np.diag([1.0, 0]), hd.Bath(density, 0), 1)
    result = hd.solve(model, hd.HEOM(tolerance=5e-4), initial=np.full((2, 2), 0.5), times=times, steady=False)
    exact = 0.5 * np.exp(-1j * (times + phase) - np.array(decay))
    assert np.abs(result.density_matrices[:, 0, 1] - exact).max() < 0.5 * 5e-4


def test_fays_correction_beats_white_noise_at_low_temperature(engine):
    case = CASES["dimer (vi) gap 2"]
    errors = {}
    for correction in ("white", "fay"):
        method = hd.HEOM(depth=7, terms=0, correction=correction, tail_terms=100, engine=engine)
        result = hd.solve(case_model(case), method, initial=0)
        errors[correction] = difference(result.steady_populations, case["heom"]["steady_populations"])
    assert errors["fay"] < errors["white"] / 5


def test_fays_correction_is_its_formula_for_a_complex_hamiltonian(engine):
    """One Drude term: block n of the Liouvillian gains Ξ_n, with γ_n = n ω_c."""
    generator = np.random.default_rng(1)
    hamiltonian, coupling = random_hermitian(generator, 3), random_hermitian(generator, 3)
    model = hd.Model(hamiltonian, hd.Bath(hd.Drude(0.2, 0.5), coupling), 0.4, energies="vertical")
    settings = {"depth": 12, "terms": 0, "tail_terms": 30, "engine": engine}
    with_fay, without = (hd.Liouvillian(model, hd.HEOM(correction=name, **settings)) for name in ("fay", "none"))
    state = coherent(3)
    commutator, generator = (-1j * (np.kron(m, np.eye(3)) - np.kron(np.eye(3), m.T)) for m in (coupling, hamiltonian))
    rates = 2 * np.pi * 0.4 * np.arange(1, 31)
    sizes = 4 * 0.2 * 0.5 * 0.4 * rates / (rates**2 - 0.25)
    rest = 2 * 0.2 * 0.4 / 0.5 - 0.2 / np.tan(0.5 / 0.8) - (sizes / rates).sum()
    for n in (0, 5, 12):
        inner = sum(
            c * np.linalg.inv((nu + 0.5 * n) * np.eye(9) - generator) for c, nu in zip(sizes, rates, strict=True)
        )
        expected = commutator @ (inner + rest * np.eye(9)) @ commutator @ state.ravel()
        change = (with_fay.to_scipy() - without.to_scipy()) @ np.roll(with_fay.vector(state), 9 * n)
        assert difference(with_fay.density_matrix(change[9 * n :]).ravel(), expected) < 1e-8


def test_fmo_populations():
    result = hd.solve(fmo(), hd.HEOM(depth=6, terms=0), initial=0, times=FMO["times"], steady=False)
    assert difference(result.populations[:, 0], FMO["population_of_site_1"]) < 1e-4
    assert np.isnan(result.error)  # a large fixed truncation is not checked, and does not pretend to be


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.integers(0, 9))
def test_hierarchy_indexing_against_enumeration(costs, budget):
    labels = [n for n in itertools.product(range(budget + 1), repeat=len(costs)) if np.dot(n, costs) <= budget]
    hierarchy = Hierarchy(tuple(costs), budget)
    owned = range(len(labels) // 3, len(labels))
    links = hierarchy.links(owned)
    assert hierarchy.size == len(labels)
    assert list(map(tuple, links.occupations.tolist())) == labels[owned.start :]
    numbers = np.r_[owned, links.ghosts][links.sources]
    for row, label in enumerate(labels[owned.start :]):
        expected = [index for index, other in enumerate(labels) if np.abs(np.subtract(other, label)).sum() == 1]
        assert sorted(numbers[links.starts[row] : links.starts[row + 1]]) == expected


def test_indexing_is_exact_far_down_a_huge_hierarchy():
    hierarchy = Hierarchy((1,) * 21, 12)
    last = hierarchy.links(range(hierarchy.size - 1, hierarchy.size))
    assert last.occupations.tolist() == [[12] + [0] * 20]
    assert hierarchy.links(range(last.ghosts[0], last.ghosts[0] + 1)).occupations.tolist() == [[11] + [0] * 20]


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["white", "fay"]))
def test_the_tensor_operator_equals_the_matrix(seed, wide, correction):
    from dataclasses import replace

    generator = np.random.default_rng(seed)
    size = int(generator.integers(2, 9))
    baths = [hd.Bath(hd.Drude(0.1, 1), 0), hd.Bath(hd.Brownian(0.2, 1, 0.4), random_hermitian(generator, size))]
    method = hd.HEOM(depth=int(generator.integers(1, 6)), terms=1, correction=correction, truncation="importance")
    liouvillian = hd.Liouvillian(hd.Model(random_hermitian(generator, size), baths, 1), method)
    liouvillian._operator = replace(liouvillian._operator, wide_vectors=wide and liouvillian._operator.wide_vectors)
    matrix, operator = liouvillian.to_scipy(), liouvillian.to_linear_operator()
    vector = generator.normal(size=matrix.shape[0])
    assert difference(operator @ vector, matrix @ vector) < 1e-13
    assert difference(operator.T @ vector, matrix.T @ vector) < 1e-13


@pytest.mark.parametrize("shell", [False, True])
def test_the_liouvillian_as_a_petsc_matrix(shell, petsc):
    liouvillian = hd.Liouvillian(fmo(), hd.HEOM(depth=5, terms=0))
    matrix, expected = liouvillian.to_petsc(shell=shell), liouvillian.to_scipy()
    source, target = matrix.createVecs()
    source.array[:] = np.random.default_rng(0).normal(size=expected.shape[0])
    for product, reference in ((matrix.mult, expected), (matrix.multTranspose, expected.T)):
        product(source, target)
        assert difference(target.array, reference @ source.array) < 1e-13
    matrix.destroy()


def test_the_liouvillian_can_be_propagated_by_hand_in_fs():
    liouvillian = hd.Liouvillian(fmo(), hd.HEOM(depth=6, terms=0))
    state = liouvillian.density_matrix(expm_multiply(100 * liouvillian.to_scipy(), liouvillian.vector(0)))
    assert state[0, 0].real == pytest.approx(FMO["population_of_site_1"][0], abs=1e-5)
    assert "84,084 unknowns" in repr(liouvillian)


UNSTABLE = hd.Model([[100, 100], [100, 0]], [hd.Bath(hd.Drude(35, 400), site) for site in (0, 1)], 77, units="cm-1")


@pytest.mark.parametrize("grid", [{}, {"times": [0, 10], "steady": False}])
def test_a_growing_mode_is_found_and_explained(grid, engine):
    with pytest.raises(hd.UnstableHierarchyError, match=r"growing mode.*raise terms"):
        hd.solve(UNSTABLE, hd.HEOM(depth=4, terms=0, correction="white", engine=engine), initial=0, **grid)


def test_a_growing_mode_is_found_in_a_larger_hierarchy(engine):
    model = hd.Model(fmo().hamiltonian, [hd.Bath(hd.Drude(35, 400), site) for site in range(7)], 77, units="cm-1")
    with pytest.raises(hd.UnstableHierarchyError):
        hd.solve(
            model, hd.HEOM(depth=2, terms=0, correction="white", engine=engine), initial=0, times=[5], steady=False
        )


def test_a_diverging_propagation_is_stopped(engine, monkeypatch):
    monkeypatch.setattr("heomdiss.heom.generator.terms.Terms.may_grow", False)
    method = hd.HEOM(depth=4, terms=0, correction="white", engine=engine, integrator="rk45")
    with pytest.raises(hd.UnstableHierarchyError):
        hd.solve(UNSTABLE, method, initial=0, times=[0, 1e5], steady=False)


def test_automatic_settings_avoid_the_growing_mode():
    result = hd.solve(UNSTABLE, hd.HEOM(), initial=0, times=[0, 100, 1000], frequencies=[50, 200])
    assert result.error < 1e-3
    assert result.stats["terms"] > 0
    assert np.linalg.eigvalsh(result.steady_density_matrix).min() > 0

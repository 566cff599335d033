import numpy as np
import pytest
from models import FREQUENCIES, difference, dimer, spin_boson
from scipy import constants
from scipy.linalg import expm

import heomdiss as hd

METHODS = [hd.MQME(), hd.MQME(tss=hd.TSS(0.2, samples=100)), hd.HEOM()]
OUTPUTS = ("populations", "dissipation", "steady_dissipation", "steady_populations")
GRID = {"initial": 0, "times": [0, 2, 10], "frequencies": FREQUENCIES}
WAVENUMBER = 100 * constants.h * constants.c  # in joules


def worst(result, reference):
    return max(difference(getattr(result, name), getattr(reference, name)) for name in OUTPUTS)


@pytest.mark.parametrize(
    "method",
    [
        hd.MQME(),
        hd.HEOM(tolerance=1e-3),
        hd.HEOM(depth=3, terms=2),
        hd.HEOM(depth=3, terms=2, expansion="matsubara"),
        hd.HEOM(depth=3, terms=1, expansion="matsubara", correction="fay"),
        hd.HEOM(depth=3, terms=0, correction="fay"),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:a population", "ignore:the energy balance")  # continuity, not convergence
def test_a_cutoff_on_a_matsubara_pole(method):
    cutoff = constants.hbar / 50e-15 / WAVENUMBER
    on_pole = cutoff * WAVENUMBER / (2 * np.pi * constants.k)
    assert on_pole == pytest.approx(24.31325)
    grid = {"initial": 0, "times": [0, 100, 500], "frequencies": [20, 100]}
    models = [
        dimer(hd.Drude(10, cutoff), 60, on_pole * (1 + offset), coupling=30, units="cm-1")
        for offset in (0, 1e-6, -1e-6)
    ]
    exact, *beside = (hd.solve(model, method, **grid) for model in models)
    assert max(worst(result, exact) for result in beside) < 2e-5


def test_results_on_the_pole_lie_between_those_beside_it():
    below, on, above = (
        hd.solve(dimer(hd.Drude(0.1, 2 * np.pi * x)), hd.HEOM(tolerance=1e-4), **GRID) for x in (0.94, 1, 1.06)
    )
    assert difference(on.steady_dissipation, (below.steady_dissipation + above.steady_dissipation) / 2) < 3e-3


@pytest.mark.parametrize("method", [hd.MQME(), hd.HEOM(), hd.HEOM(depth=5, terms=1, correction="fay")], ids=repr)
def test_critical_damping(method):
    exact, *beside = (hd.solve(spin_boson(hd.Brownian(0.1, 1, 1 + x)), method, **GRID) for x in (0, 1e-8, -1e-8))
    assert max(worst(result, exact) for result in beside) < 1e-6


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_zero_of_energy_changes_neither_results_nor_cost(method):
    model = dimer()
    shifted = hd.Model(model.hamiltonian + 12000 * np.eye(2), model.baths, 1)
    near, far = (hd.solve(item, method, **GRID) for item in (model, shifted))
    assert worst(far, near) < 1e-9
    assert far.stats.get("hierarchies") == near.stats.get("hierarchies")


def test_the_zero_of_energy_adds_no_steps():
    models = [hd.Model(dimer().hamiltonian + shift * np.eye(2), dimer().baths, 1) for shift in (0, 12000)]
    method = hd.HEOM(depth=4, terms=0, integrator="rk45")
    assert len({hd.solve(model, method, initial=0, times=[20], steady=False).stats["steps"] for model in models}) == 1


@pytest.mark.parametrize("baths", [[hd.Bath(hd.Drude(0, 1), 0)], [hd.Bath(hd.Ohmic(0.3, 1), np.eye(2))], []], ids=repr)
def test_a_bath_that_does_nothing(baths, engine):
    model = hd.Model([[2, 0.25], [0.25, 0]], baths, 1)
    with pytest.warns(hd.HeomdissWarning, match="no steady state"):
        result = hd.solve(model, hd.HEOM(engine=engine), **GRID)
    exact = [np.abs(expm(-1j * model.hamiltonian * time)[:, 0]) ** 2 for time in GRID["times"]]
    assert difference(result.populations, exact) < 1e-10
    assert result.steady_populations[1] == pytest.approx(2 * 0.25**2 / 4.25)
    assert np.abs(result.dissipation).max(initial=0) < 1e-12
    with pytest.warns(hd.HeomdissWarning, match="no bath tells"):
        assert not hd.solve(model, hd.MQME(), **GRID).rates.any()


@pytest.mark.parametrize("method", [*METHODS, hd.HEOM(depth=2, terms=1, probe=hd.Probe())], ids=repr)
def test_one_state(method):
    result = hd.solve(hd.Model([[3.0]], hd.Bath(hd.Drude(0.2, 0.5), 0), 1), method, **GRID)
    assert result.populations == pytest.approx(np.ones((3, 1)))
    assert np.abs(result.steady_dissipation).max() < 1e-6


@pytest.mark.parametrize("method", [hd.MQME(), hd.HEOM(depth=4, terms=10, truncation="importance")], ids=repr)
def test_a_gap_of_100_kt(method):
    """Far from resonance one phonon at a time takes the energy, at the golden rule's rate."""
    density = hd.Drude(0.2, 0.5)
    rate = 2 * np.pi * 0.25**2 * 2 * density(100.0) / 100**2
    result = hd.solve(dimer(density, gap=100), method, initial=0, times=[0, 1 / rate], frequencies=[1, 99, 100])
    assert result.populations[1, 0] == pytest.approx(np.exp(-1), rel=2e-2)
    assert result.steady_populations[0] < 1e-3
    assert result.bath_energies.sum() == pytest.approx(100, rel=2e-3)
    if isinstance(method, hd.MQME):
        assert np.log(result.rates[0, 1] / result.rates[1, 0]) == pytest.approx(-100)


def test_a_very_slow_relaxation_is_not_mistaken_for_none(engine):
    for operator in ("auto", "tensor"):
        method = hd.HEOM(depth=8, terms=2, engine=engine, operator=operator)
        result = hd.solve(dimer(coupling=3e-4), method, initial=0)
        assert result.steady_populations[0] == pytest.approx(1 / (1 + np.exp(2)), rel=2e-3)
    with pytest.raises(hd.CalculationError, match="too slowly"):
        hd.solve(dimer(coupling=1e-9), hd.HEOM(depth=4, terms=1, engine=engine), initial=0)


@pytest.mark.parametrize("integrator", ["rk45", "rkf45", "exponential", "krylov"])
def test_repeated_times_and_a_fortran_ordered_state(integrator, engine):
    state = np.array([[0.6, 0.2 - 0.3j], [0.2 + 0.3j, 0.4]])
    method = hd.HEOM(depth=4, terms=0, integrator=integrator, engine=engine)
    plain = hd.solve(dimer(), method, initial=state, times=[0, 1, 3], frequencies=[1])
    odd = hd.solve(dimer(), method, initial=np.asfortranarray(state), times=[0, 0, 1, 1, 1, 3], frequencies=[1])
    assert odd.density_matrices[0] == pytest.approx(state)
    assert odd.density_matrices == pytest.approx(plain.density_matrices[[0, 0, 1, 1, 1, 2]], abs=1e-7)
    assert odd.dissipation == pytest.approx(plain.dissipation[..., [0, 0, 1, 1, 1, 2]], abs=1e-6)


def test_depth_330_with_two_exponents():
    model, grid = dimer(second=hd.Drude(0.1, 0.6)), {"initial": 0, "times": [0, 1], "steady": False}
    deep, shallow = (hd.solve(model, hd.HEOM(depth=depth, terms=0), **grid) for depth in (330, 15))
    assert deep.stats["auxiliary_matrices"] == 331 * 332 // 2
    assert difference(deep.density_matrices, shallow.density_matrices) < 1e-6


@pytest.mark.parametrize("kind", ["mqme", "tss", "heom", "probe"])
@pytest.mark.filterwarnings("ignore:the energy balance")  # of the probe's shallow hierarchy
def test_the_same_physics_in_any_unit(kind):
    def run(units, energy):
        """`energy` is 100 cm⁻¹ in these units."""
        natural = units == "natural"
        time = 1 if natural else constants.hbar / (100 * WAVENUMBER) * 1e15
        temperature = 1 if natural else 100 * WAVENUMBER / constants.k
        model = dimer(
            hd.Drude(0.2 * energy, 0.5 * energy), 2 * energy, temperature, coupling=0.25 * energy, units=units
        )
        method = {
            "mqme": hd.MQME(),
            "tss": hd.MQME(tss=hd.TSS(0.2 * energy, samples=100)),
            "heom": hd.HEOM(),
            "probe": hd.HEOM(depth=3, terms=0, probe=hd.Probe(), max_step=0.5 * time),
        }[kind]
        return hd.solve(
            model, method, initial=0, times=time * np.array([0, 2, 10]), frequencies=energy * np.array([1, 2.0])
        ), time

    reference, _ = run("natural", 1)
    hartree = constants.value("Hartree energy")
    for units, joules in (
        ("cm-1", WAVENUMBER),
        ("eV", constants.eV),
        ("meV", constants.eV / 1e3),
        ("hartree", hartree),
    ):
        result, time = run(units, 100 * WAVENUMBER / joules)
        assert worst(result, reference) < 1e-5
        assert result.drift * time == pytest.approx(reference.drift, rel=1e-3, abs=1e-9)
        if result.rates is not None:
            assert result.rates * time == pytest.approx(reference.rates)


@pytest.mark.parametrize("method", [hd.MQME(), hd.HEOM()], ids=repr)
def test_vertical_energies_include_the_reorganization(method):
    second = hd.Drude(0.5, 1)
    vertical = hd.Model([[2.2, 0.25], [0.25, 0.5]], dimer(second=second).baths, 1, energies="vertical")
    assert worst(hd.solve(vertical, method, **GRID), hd.solve(dimer(second=second), method, **GRID)) < 1e-6

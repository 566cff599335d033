"""Selected elements against whole hierarchies and qutip, and what any set must keep."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import DATA, chain, difference, dimer, fmo, qutip_matrices, random_hermitian, trimer
from programs import run, script

import heomdiss as hd
from heomdiss.cli import main

GRID = {"times": [0, 1, 4, 15], "frequencies": [0, 0.3, 1, 2.5]}
OUTPUTS = ("density_matrices", "steady_density_matrix", "dissipation", "steady_dissipation")
COHERENT = np.full((3, 3), 1 / 3)
MIXED = np.array([[0.5, 0.2j, 0], [-0.2j, -0.3, 0.4], [0, 0.4, 0]])
WHOLE = {
    "complex, coherent start": (trimer(), COHERENT, 7, 1),
    "general coupling": (
        hd.Model(trimer().hamiltonian, [hd.Bath(hd.Drude(0.1, 1), MIXED), hd.Bath(hd.Drude(0.05, 1), 0)], 1),
        1,
        7,
        1,
    ),
    "brownian": (hd.Model(chain(3).hamiltonian, [hd.Bath(hd.Brownian(0.05, 1.2, 0.5), n) for n in (0, 2)], 1), 2, 6, 1),
    "cold": (dimer(hd.Drude(0.05, 1), gap=1, temperature=0.2, second=hd.Drude(0.08, 0.6)), 0, 6, 2),
}


def worst(result, reference):
    return max(difference(getattr(result, name), getattr(reference, name)) for name in OUTPUTS)


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.filterwarnings("ignore:HEOM reached")  # the thermal terms are held, on purpose
def test_selected_elements_reach_the_whole_hierarchy(name):
    model, initial, depth, terms = WHOLE[name]
    whole = hd.solve(model, hd.HEOM(depth=depth, terms=terms, keep_drift=False), initial=initial, **GRID)
    method = hd.HEOM(terms=terms, truncation="adaptive", tolerance=2e-3)
    result = hd.solve(model, method, initial=initial, **GRID)
    assert result.stats["truncation"] == "adaptive"
    assert worst(result, whole) < min(2e-3, 3 * result.error)


@pytest.mark.parametrize("initial", [0, 3])
def test_selected_elements_against_qutip(initial, engine):
    model, times = chain(4, hd.Drude(0.05, 1.5)), np.linspace(0, 6, 4)
    result = hd.solve(model, hd.HEOM(truncation="adaptive", engine=engine), initial=initial, times=times, steady=False)
    expected = qutip_matrices(model, np.diag(np.eye(4)[initial]), times, depth=4, terms=1)
    assert np.abs(result.density_matrices - expected).max() < 1e-3


@pytest.mark.parametrize("initial", [0, 5])
def test_fmo_at_77_k_against_a_whole_hierarchy(initial):
    grid = {"initial": initial, "times": [0, 100, 400], "steady": False}
    result, whole = (
        hd.solve(fmo(77), m, **grid) for m in (hd.HEOM(), hd.HEOM(depth=6, terms=4, truncation="importance"))
    )
    assert result.stats["unknowns"] < whole.stats["unknowns"] / 10
    assert difference(result.density_matrices, whole.density_matrices) < min(1e-3, 3 * result.error)


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans())
def test_any_set_conserves_the_trace_and_does_not_grow(seed, diagonal):
    generator = np.random.default_rng(seed)
    size = int(generator.integers(2, 5))
    slow, fast = (
        hd.Drude(0.05, generator.uniform(0.02, 1)),
        hd.Brownian(0.1, generator.uniform(1, 8), generator.uniform(0.5, 3)),
    )
    baths = [hd.Bath(slow + fast, site if diagonal else random_hermitian(generator, size) / 3) for site in range(2)]
    method = hd.HEOM(elements=int(generator.integers(30, 400)), terms=1, expansion="fitted")
    liouvillian = hd.Liouvillian(hd.Model(random_hermitian(generator, size) / 2, baths, 1), method)
    matrix = liouvillian.to_scipy().toarray()
    assert np.abs(matrix[size**2 - size : size**2].sum(axis=0)).max() < 1e-12
    assert np.linalg.eigvals(matrix).real.max() < 1e-10


def test_the_settings_repeat_the_set_and_give_its_liouvillian():
    from scipy.sparse.linalg import expm_multiply

    first = hd.solve(chain(5), hd.HEOM(tolerance=1e-2, truncation="adaptive"), initial=0, **GRID)
    method = hd.HEOM(**first.stats["settings"])
    again = hd.solve(chain(5), method, initial=0, **GRID)
    assert again.stats["unknowns"] == first.stats["unknowns"] and worst(again, first) < 1e-10
    liouvillian = hd.Liouvillian(chain(5), method)
    final = liouvillian.density_matrix(expm_multiply(4 * liouvillian.to_scipy(), liouvillian.vector(0)))
    assert np.abs(final - first.density_matrices[2]).max() < 1e-2


def test_threads_select_the_same_set(monkeypatch):
    results = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(hd.solve(fmo(), hd.HEOM(elements=9000, terms=1), initial=0, times=[0, 200], frequencies=[100]))
    assert results[0].stats["unknowns"] == results[1].stats["unknowns"] and worst(*results) < 1e-6


def test_a_dimer_keeps_its_whole_hierarchy():
    assert hd.solve(dimer(), hd.HEOM(), initial=0, **GRID).stats["truncation"] == "importance"


@pytest.mark.parametrize("limit", [{"max_unknowns": 900}, {"max_memory": "4 MB"}])
def test_a_limit_gives_the_best_set_with_its_error(limit):
    grid, method = {"initial": 0, "frequencies": [20, 100, 300]}, hd.HEOM(max_unknowns=limit.get("max_unknowns", 10**6))
    with pytest.warns(hd.AccuracyWarning, match="reached an estimated error"):
        result = hd.solve(fmo(), method, **grid, max_memory=limit.get("max_memory"))
    better = hd.solve(fmo(), hd.HEOM(tolerance=3e-3), **grid)
    assert 3e-3 < difference(result.steady_dissipation, better.steady_dissipation) < 3 * result.error


def test_progress_names_the_stage_the_size_and_the_error(capsys):
    hd.solve(chain(5), hd.HEOM(tolerance=1e-2, truncation="adaptive"), initial=0, frequencies=[1], progress=True)
    shown = capsys.readouterr().err
    assert all(word in shown for word in ("selecting", "slow modes", "baths", "unknowns=", "error="))


def test_lhcii_from_the_command_line(tmp_path):
    text = (
        (DATA / "lhcii.toml")
        .read_text("utf-8")
        .replace("0.003", "0.03")
        .replace("cutoff = 40", "cutoff = 40\nsamples = 200")
    )
    (tmp_path / "lhcii.toml").write_text(text.replace("lhcii_h", f"{DATA}/lhcii_h"), "utf-8")
    assert main(["run", str(tmp_path / "lhcii.toml"), "-o", str(tmp_path / "out")]) == 0
    exact = hd.load(tmp_path / "out/heom.h5")
    assert exact.error < 0.03 and exact.bath_energies.sum() == pytest.approx(exact.energy_lost, rel=0.03)
    assert exact.bath_energies.argmax() == 0 and (tmp_path / "out/figure.png").exists()


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ("-ts_monitor -log_view", ("1 TS dt", "TSStep", "EPSSolve")),
        ("-ts_type rk -ts_rk_type 5dp -ts_view -pc_type jacobi", ()),
    ],
)
def test_petsc_options_reach_the_default_propagation(options, printed, tmp_path, petsc):
    code = """
import sys, heomdiss as hd
from models import chain, dimer
hd.solve(dimer(), hd.HEOM(depth=3, terms=0), initial=0)
hd.solve(chain(5), hd.HEOM(elements=500, terms=0), initial=0, times=[0, 2], frequencies=[1]).save("result.h5")
"""
    done = run(script(code), cwd=tmp_path, PETSC_OPTIONS=options)
    assert done.returncode == 0 and all(word in done.stdout for word in printed), done.stderr
    plain = hd.solve(chain(5), hd.HEOM(elements=500, terms=0, engine="scipy"), initial=0, times=[0, 2], frequencies=[1])
    assert worst(hd.load(tmp_path / "result.h5"), plain) < 1e-3

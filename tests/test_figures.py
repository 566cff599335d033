"""The figures, the automatic grids and the headline numbers."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from models import chain, difference, dimer, spin_boson, trimer

import heomdiss as hd
from heomdiss import plot
from heomdiss.cli import main

AUTO = {"initial": 0, "times": "auto", "frequencies": "auto"}
OF_ONE = [plot.plot_where, plot.plot_when, plot.plot_uptake, plot.plot_path, plot.plot_why, plot.plot_populations]


@pytest.fixture(scope="module")
def exact():
    return hd.solve(trimer(), hd.HEOM(tolerance=0.01), **AUTO)


@pytest.mark.parametrize(
    "model",
    [
        dimer(),
        dimer(hd.Drude(0.003, 1)),
        dimer(hd.Drude(1, 0.2), coupling=0.02),
        spin_boson(hd.Brownian(0.05, 2.5, 0.03)),
        dimer(hd.Ohmic(0.1, 1, 0.6)),
    ],
    ids=["paper", "weak", "slow", "sharp", "sub-Ohmic"],
)
def test_automatic_grids_reach_the_steady_state_and_hold_the_energy(model):
    is_rational = model.baths[0].density.poles() is not None
    result = hd.solve(model, hd.HEOM(tolerance=0.01) if is_rational else hd.MQME(), **AUTO)
    assert np.abs(result.populations[-1] - result.steady_populations).max() < 0.01
    assert result.times[1] < 2 * np.pi / np.ptp(np.linalg.eigvalsh(model.hamiltonian)) / 8
    assert difference(np.trapezoid(result.steady_dissipation, result.frequencies), result.bath_energies) < 0.01
    assert len(result.times) < 600 and len(result.frequencies) < 1300


def test_a_grid_that_misses_the_energy_warns_with_the_share():
    whole = hd.solve(dimer(), hd.MQME(), initial=0, frequencies="auto")
    below = whole.frequencies <= 0.5
    share = np.trapezoid(whole.steady_dissipation.sum(axis=0)[below], whole.frequencies[below]) / whole.energy_lost
    with pytest.warns(hd.HeomdissWarning, match=f"hold only {share:.0%}"):
        hd.solve(dimer(), hd.MQME(), initial=0, frequencies=whole.frequencies[below])


@pytest.mark.parametrize("method", [hd.HEOM(), hd.MQME(tss=hd.TSS(0.2, samples=50))], ids=repr)
def test_flows_add_up_to_the_change_in_populations(method):
    result = hd.solve(trimer(), method, initial=0, frequencies=[1])
    assert result.flows.sum(axis=1) == pytest.approx(result.steady_populations - [1, 0, 0], abs=1e-3)
    assert result.flows == pytest.approx(-result.flows.T)


@pytest.mark.parametrize("draw", [*OF_ONE, plot.plot_convergence])
def test_a_figure_takes_and_returns_axes(exact, draw):
    axes = plt.subplots()[1]
    assert draw(exact, axes) is axes
    assert any(part.has_data() for part in (axes, *axes.child_axes))


def test_maps_hold_the_result_on_a_scale_centred_on_zero(exact):
    (mesh,) = plot.plot_where(exact).child_axes[0].collections
    assert np.array_equal(mesh.get_array(), exact.steady_dissipation[:, : mesh.get_array().shape[1]])
    assert mesh.norm(0) == 0.5
    (mesh,) = plot.plot_when(exact, bath="2", rate=True).collections
    gained = mesh.get_array() @ np.diff(exact.times)
    assert np.allclose(gained, exact.dissipation[1, : len(gained), -1])


def test_no_labels_overprint_with_many_long_names():
    plain, names = chain(96), [f"_$chlorophyll^ of the outer antenna, {number}" for number in range(96)]
    model = hd.Model(plain.hamiltonian, [hd.Bath(hd.Drude(0.1, 1), name) for name in names], 1.0, states=names)
    result = hd.solve(model, hd.MQME(), initial=48, times=np.linspace(0, 50, 20), frequencies=np.linspace(0.02, 6, 40))
    for draw in OF_ONE:
        (axes := draw(result)).figure.canvas.draw()
        parts = [part for part in (axes, *axes.child_axes) if part.axison]
        for axis in (axis for part in parts for axis in (part.xaxis, part.yaxis)):
            boxes = [label.get_window_extent() for label in axis.get_ticklabels() if label.get_text()]
            assert not any(first.overlaps(second) for first, second in itertools.pairwise(boxes)), draw.__name__


def test_the_command_line_draws_every_figure(exact, tmp_path):
    exact.save(tmp_path / "heom.h5")
    hd.solve(trimer(), hd.ModifiedRedfield(), **AUTO).save(tmp_path / "mrt.h5")
    assert (
        main(["plot", str(tmp_path / "heom.h5"), str(tmp_path / "mrt.h5"), "-f", "all", "-o", str(tmp_path / "a.svg")])
        == 0
    )
    written = {path.stem for path in tmp_path.glob("*.svg")}
    assert written >= {
        f"a_{name}" for name in ("where", "when", "rate", "uptake", "path", "why", "difference", "convergence")
    }
    assert main(["plot", str(tmp_path / "mrt.h5"), "-f", "convergence"]) == 2


def test_a_notebook_shows_the_headline_numbers_with_names_as_text():
    result = hd.solve(dimer(states=["<b>A", "B"]), hd.MQME(), **AUTO)
    table = result._repr_html_()
    assert "&lt;b&gt;A" in table and "<b>" not in table
    assert f"{2 * np.tanh(1) / 2 + 1:.3g}" in table  # the fall from the upper state to Boltzmann's mean
    half = np.log(2) / result.rates.sum()
    assert float(table.split("half by ")[1].split(",")[0]) == pytest.approx(half, rel=0.01)

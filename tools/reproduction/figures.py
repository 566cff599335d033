"""The content of the paper's figures, in heomdiss's colours."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import heomdiss as hd
from heomdiss.baths.separation import Split
from heomdiss.plot import plot_results
from heomdiss.plot.style import DISSIPATION, frequency_label, line_style, panels, shared_legend, time_label

Results = dict[str, hd.Result]
CONSTANT_T = [f"({series}) gap {gap}" for gap in (0, 1, 2) for series in ("i", "ii", "iii", "iv")]
CONSTANT_LAMBDA = [f"({series}) gap {gap}" for gap in (0, 1, 2) for series in ("ii", "v", "vi")]
SPIN_BOSON = [f"({series}) damping {damping}" for damping in (0.05, 0.25, 1) for series in ("i", "ii", "iii")]


def save(figure: Any, path: Path) -> None:
    figure.savefig(path, dpi=110)
    plt.close(figure)


def _line(axis: Any, result: hd.Result, x: np.ndarray, y: np.ndarray, note: str = "", repeat: int = 0) -> None:
    axis.plot(x, y, **line_style(result.method, repeat), label=result.method + note)


def _inversion(axis: Any, results: Results) -> None:
    for result in results.values():
        _line(axis, result, result.times, result.populations @ [1, -1])
    axis.set(xlabel=time_label(result.model), ylabel=r"$\langle\sigma_z\rangle$")


def _by_site(axis: Any, results: Results) -> None:
    fast, exact = results["mqme"], results["heom"]
    _line(axis, fast, fast.frequencies, fast.steady_dissipation[0], ", either site")
    for site, spectrum in enumerate(exact.steady_dissipation):
        _line(axis, exact, exact.frequencies, spectrum, f", site {site + 1}", site)
    axis.set(xlabel=frequency_label(exact.model), ylabel=DISSIPATION)


def _averaged(axis: Any, results: Results) -> None:
    for result in results.values():
        _line(axis, result, result.frequencies, result.steady_dissipation.mean(axis=0))
    axis.set(xlabel=frequency_label(result.model), ylabel=DISSIPATION + ", site mean" * (len(result.model.baths) > 1))
    if len(result.model.baths) == 1 and result.model.baths[0].density.damping < 0.1:
        axis.set_xlim(1.7, 2.4)


def _title(name: str, model: hd.Model) -> str:
    series, kind, value = name.split()
    setting = f"ΔE = {value}, T = {model.temperature:g}" if kind == "gap" else f"γ = {value}"
    return f"{series} Λ = {model.baths[0].density.reorganization:g}, {setting}"


def _grid(results: dict[str, Results], names: list[str], draw: Callable[[Any, Results], None]) -> Any:
    figure, axes = panels(len(names), len(names) // 3)
    for axis, name in zip(axes, names, strict=True):
        draw(axis, results[name])
        axis.set_title(_title(name, results[name]["heom"].model), fontsize="medium")
    return figure


def _initial_states(model: hd.Model) -> Any:
    figure, axes = panels(2)
    for axis, initial in zip(axes, ([1, 0], [0.5, 0.5]), strict=True):
        result = hd.solve(model, hd.HEOM(), initial=initial, times=np.linspace(0, 150, 301), frequencies=[0.2])
        for site in (0, 1):
            _line(axis, result, result.times, result.dissipation[site, 0], f", site {site + 1}", site)
        axis.set(xlabel=time_label(model), ylabel=r"$\mathcal{E}(0.2, t)$")
        axis.set_title(f"(iii) ΔE = 2, $P(0)$ = {tuple(initial)}", fontsize="medium")
    return figure


def _density(axis: Any, result: hd.Result, top: float, split: bool) -> None:
    omega, tss = np.linspace(0, top, 2000), result.stats["settings"]["tss"]
    density, slow = result.model.baths[0].density(omega), Split(tss["cutoff"], tss["eta"]).slow_share(omega)
    axis.plot(omega, density, color="0.6", linewidth=2.5, label="$J$")
    if split:
        axis.plot(omega, slow * density, "--", color="#D55E00", label=r"$J_\mathrm{slow}$")
        axis.plot(omega, (1 - slow) * density, ":", color="#009E73", linewidth=2, label=r"$J_\mathrm{fast}$")
        axis.set_title(rf"split at $\omega^*$ = {tss['cutoff']}, η = {tss['eta']}", fontsize="medium")
    axis.set(xlabel=frequency_label(result.model), ylabel=r"$J(\omega)$ (natural units)")


def _drude_split(result: hd.Result) -> Any:
    figure, (axis,) = panels(1)
    _density(axis, result, 1.5, split=True)
    return figure


def _brownian_densities(results: dict[str, Results]) -> Any:
    figure, axes = panels(4)
    for axis, name in zip(axes, SPIN_BOSON[1::3], strict=False):
        _density(axis, results[name]["tss"], 5, split=False)
        axis.set_title(_title(name, results[name]["tss"].model), fontsize="medium")
    _density(axes[3], results[name]["tss"], 0.4, split=True)
    axes[3].set_title("γ = 1, " + axes[3].get_title(), fontsize="medium")
    return figure


def _recurrences(model: hd.Model) -> Any:
    figure, axes = panels(3)
    run = partial(hd.solve, model, initial=0, frequencies=np.linspace(1.7, 2.3, 3001))
    smooth = run(hd.MQME())
    for axis, (count, end) in zip(axes, ((5000, 5000), (5000, 1000), (20_000, 5000)), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hd.AccuracyWarning)
            result = run(hd.MQME(modes=hd.Discretization(count, 15, max_time=end)))
        _line(axis, result, result.frequencies, result.steady_dissipation[0], ", discrete modes")
        axis.plot(smooth.frequencies, smooth.steady_dissipation[0], ":", color="0.3", label="MQME-D, continuous bath")
        axis.set(xlabel=frequency_label(model), ylabel=DISSIPATION)
        axis.set_title(rf"{count:,} modes, $t_\mathrm{{max}}$ = {end}", fontsize="medium")
    return figure


def draw_all(results: dict[str, Results], folder: Path) -> None:
    grid = partial(_grid, results)
    drawings = {
        "figure1": partial(grid, CONSTANT_T, _inversion),
        "figure2": partial(grid, CONSTANT_LAMBDA, _inversion),
        "figure3": partial(grid, CONSTANT_T, _by_site),
        "figure4": partial(grid, CONSTANT_LAMBDA, _by_site),
        "figure5": partial(_initial_states, results["(iii) gap 2"]["heom"].model),
        "figure6": partial(_drude_split, results["(ii) gap 2"]["tss"]),
        "figure7": partial(grid, CONSTANT_T, _averaged),
        "figure8": partial(grid, CONSTANT_LAMBDA, _averaged),
        "figure9": partial(_brownian_densities, results),
        "figure10": partial(grid, SPIN_BOSON, _inversion),
        "figure11": partial(grid, SPIN_BOSON, _averaged),
        "recurrences": partial(_recurrences, results["(ii) damping 0.25"]["heom"].model),
        "dimer": partial(plot_results, list(results["(ii) gap 2"].values())),
    }
    for name, draw in drawings.items():
        figure = draw()
        if not figure.legends:
            shared_legend(figure)
        save(figure, folder / f"{name}.png")

"""Maps of the dissipation. Energy that a bath takes is red, and energy that it gives is blue."""

from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm

from ..compare import require_comparable
from ..errors import InputError
from ..result import Result
from ..summary import Summary
from .style import DIVERGING, GIVEN, TAKEN, frequency_label, name_ticks, new_axes, spectrum_label, text, time_axis


def needing(result: Result, what: str) -> Summary:
    """The summary of a result that has a "spectrum" or a "history"."""
    if getattr(summary := Summary(result), what) is None:
        fix = "frequencies" if what == "spectrum" else "times and frequencies"
        raise InputError(
            f"this figure needs ℰ(ω{',t' * (what == 'history')}), which the result lacks: solve with {fix}."
        )
    return summary


def _edges(values: np.ndarray) -> np.ndarray:
    if values[0] == values[-1]:
        return values[0] + np.linspace(-0.05, 0.05, len(values) + 1) * (values[0] or 1)
    return np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]


def _mesh(ax: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, limit: float | None = None) -> Any:
    norm = CenteredNorm(halfrange=limit or np.abs(values).max() or 1)
    return ax.pcolormesh(x, y, values, cmap=DIVERGING, norm=norm, rasterized=True)


def _bath_map(ax: Any, summary: Summary, values: np.ndarray, shown: slice, limit: float | None = None) -> Any:
    model = summary.result.model
    mesh = _mesh(ax, _edges(summary.omega[shown]), np.arange(len(values) + 1) - 0.5, values[:, shown], limit)
    name_ticks(ax.yaxis, model.bath_names)
    ax.set(xlabel=frequency_label(model), ylim=(len(values) - 0.5, -0.5))
    return mesh


def _two_ticks(ax: Any, *limits: float) -> None:
    """A narrow axis has room for no more. Each is rounded towards zero, to one digit."""
    powers = [10 ** np.floor(np.log10(abs(limit) or 1)) for limit in limits]
    ticks = [np.trunc(limit / power) * power for limit, power in zip(limits, powers, strict=True)]
    ax.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks], fontsize="small")


def _height(result: Result) -> float:
    return 3.2 + 0.11 * min(len(result.model.baths), 24)


def plot_where(result: Result, ax: Any = None) -> Any:
    """Bath against frequency, with each bath's total beside the map and the sum above it."""
    summary, unit = needing(result, "spectrum"), result.model.unit_system.energy_label
    ax, spectrum, shown = ax or new_axes(7.2, _height(result) + 0.6), np.asarray(summary.spectrum), summary.shown
    ax.set_axis_off()
    main = ax.inset_axes((0, 0, 0.77, 0.72))
    above, beside = ax.inset_axes((0, 0.76, 0.77, 0.24), sharex=main), ax.inset_axes((0.8, 0, 0.2, 0.72), sharey=main)
    mesh = _bath_map(main, summary, spectrum, shown)
    main.set_ylabel("bath")
    main.locator_params(axis="x", prune="upper")
    omega, total = summary.omega[shown], spectrum.sum(axis=0)[shown]
    above.fill_between(omega, total.clip(0), color=TAKEN, alpha=0.3, linewidth=0)
    above.fill_between(omega, total.clip(max=0), color=GIVEN, alpha=0.3, linewidth=0)
    above.plot(omega, total, color="black", linewidth=1.1, marker="o" if len(omega) < 8 else "", markersize=3)
    above.set_ylabel("all baths")
    above.tick_params(labelbottom=False)
    if (energies := summary.energies) is not None:
        beside.barh(np.arange(len(energies)), energies, color=np.where(energies > 0, TAKEN, GIVEN))
    beside.axvline(0, color="black", linewidth=0.8)
    beside.set_xlabel(f"energy\n({unit})")
    beside.tick_params(labelleft=False)
    _two_ticks(beside, 0, max(beside.get_xlim(), key=abs))
    for part in (above, beside):
        part.spines[["top", "right"]].set_visible(False)
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((0.82, 0.86, 0.17, 0.035)), orientation="horizontal")
    bar.ax.set_title(spectrum_label(result), fontsize="medium")
    _two_ticks(bar.ax, *bar.ax.get_xlim())
    ax.set_title(result.method, loc="left")
    return ax


def plot_when(result: Result, ax: Any = None, *, rate: bool = False, bath: int | str | None = None) -> Any:
    """Frequency against time, of ℰ or of its `rate`, for one `bath` or for the sum of all."""
    summary, model, times = needing(result, "history"), result.model, np.asarray(result.times)
    ax, history = ax or new_axes(6.4, 3.8), np.asarray(summary.history)[:, summary.shown]
    if bath is not None and bath not in (*model.bath_names, *range(len(model.baths))):
        raise InputError(f"bath is {bath!r}: give one of {list(model.bath_names)}, or its index.")
    index = model.bath_names.index(bath) if isinstance(bath, str) else bath
    values, edges, label = (
        history.sum(axis=0) if index is None else history[index],
        _edges(times),
        r"$\mathcal{E}(\omega,t)$",
    )
    if rate:
        edges, distinct = np.unique(times, return_index=True)
        if len(edges) < 2:
            raise InputError("the rate of ℰ needs at least two times: solve with more.")
        values = np.diff(values[:, distinct]) / np.diff(edges)
        label = r"$\partial\mathcal{E}/\partial t$" + ("" if model.unit_system.natural else " (1/fs)")
    mesh = _mesh(
        ax, edges, _edges(summary.omega[summary.shown]), values, np.quantile(np.abs(values), 0.995) if rate else None
    )
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="both" if rate else "neither")
    time_axis(ax, result)
    ax.set_ylabel(frequency_label(model))
    ax.set_title(
        f"{result.method}, " + ("all baths" if index is None else f"bath {text(model.bath_names[index])}"), loc="left"
    )
    return ax


def plot_difference(result: Result, reference: Result, ax: Any = None) -> Any:
    """Two results' maps of bath against frequency, and the first less the second, on one scale."""
    require_comparable(result, reference)
    ours, theirs = needing(result, "spectrum"), needing(reference, "spectrum")
    ax, first, second = (
        ax or new_axes(9.6, _height(result) - 0.4),
        np.asarray(ours.spectrum),
        np.asarray(theirs.spectrum),
    )
    ax.set_axis_off()
    limit, titles = max(np.abs(first).max(), np.abs(second).max()), (result.method, reference.method, "difference")
    for number, values in enumerate((first, second, first - second)):
        part = ax.inset_axes((0.325 * number, 0, 0.3, 1))
        mesh = _bath_map(part, theirs, values, theirs.shown, limit)
        part.set(title=titles[number], ylabel="" if number else "bath")
        part.tick_params(labelleft=not number)
        part.locator_params(axis="x", nbins=4)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((0.975, 0, 0.02, 1)), label=spectrum_label(reference))
    return ax

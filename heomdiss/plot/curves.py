"""Figures of a few lines each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from ..errors import InputError
from ..optics.spectrum import Spectrum
from ..result import Result
from .maps import needing
from .style import PALETTE, frequency_label, line_style, new_axes, side_legend, spectrum_label, text, time_axis

MOST_GAPS = 30


def _largest_and_rest(ax: Any, x: Any, rows: np.ndarray, names: Sequence[str]) -> None:
    """As many rows as there are colours, and the sum of the others."""
    order = np.argsort(-np.abs(rows).max(axis=1), kind="stable")
    for index, colour in zip(sorted(order[: len(PALETTE)]), PALETTE, strict=False):
        ax.plot(x, rows[index], color=colour, label=text(names[index]))
    if len(rest := order[len(PALETTE) :]):
        ax.plot(
            x,
            rows[rest].sum(axis=0),
            color="0.6",
            linestyle="--",
            label=f"the other {len(rest)}" if len(rest) > 1 else text(names[rest[0]]),
        )


def plot_uptake(result: Result, ax: Any = None) -> Any:
    """The energy that each bath has taken up, over time."""
    uptake, model = needing(result, "history").uptake, result.model
    if uptake is None:
        raise InputError("the energy in a bath needs more than one frequency: solve with more.")
    ax = ax or new_axes(6.4, 3.8)
    ax.axhline(0, color="0.85", linewidth=0.8)
    _largest_and_rest(ax, result.times, uptake, model.bath_names)
    ax.plot(result.times, uptake.sum(axis=0), color="black", linewidth=2, label="all")
    time_axis(ax, result)
    ax.set_ylabel(f"energy taken up ({model.unit_system.energy_label})")
    ax.set_title(result.method, loc="left")
    return side_legend(ax, "bath")


def plot_populations(result: Result, ax: Any = None) -> Any:
    """The population of each state, over time."""
    if result.populations is None:
        raise InputError("this figure needs populations, which the result lacks: solve with times.")
    ax = ax or new_axes(6.4, 3.8)
    _largest_and_rest(ax, result.times, result.populations.T, result.model.states)
    time_axis(ax, result)
    ax.set_ylabel("population")
    ax.set_title(result.method, loc="left")
    return side_legend(ax, "state")


def plot_exchange(result: Result, ax: Any = None) -> Any:
    """The work of the drive, and the energy that has left through each Lindblad operator, over time."""
    if result.work_history is None and result.jump_history is None:
        raise InputError("this figure needs a drive or Lindblad operators, and times: the result has none.")
    ax = ax or new_axes(6.4, 3.8)
    if result.work_history is not None:
        ax.plot(result.times, result.work_history, color="black", linewidth=2, label="work of the drive")
    if result.jump_history is not None:
        _largest_and_rest(ax, result.times, result.jump_history, result.model.jump_names)
    time_axis(ax, result)
    ax.set_ylabel(f"energy ({result.model.unit_system.energy_label})")
    ax.set_title(result.method, loc="left")
    return side_legend(ax)


def _gaps(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Between excitons, with how strongly the baths drive each, the strongest first."""
    model, pairs = result.model, np.triu_indices(result.model.size, 1)
    couplings = [(bath.density.reorganization, model.coupling_matrix(index)) for index, bath in enumerate(model.baths)]
    levels, vectors = np.linalg.eigh(model.minima_hamiltonian + sum(energy * q @ q for energy, q in couplings))
    weights = np.sum([energy * np.abs((vectors.conj().T @ q @ vectors)[pairs]) ** 2 for energy, q in couplings], axis=0)
    order = np.argsort(-weights)[: min(MOST_GAPS, np.count_nonzero(weights > 1e-12 * weights.max(initial=0)))]
    return (levels[pairs[1]] - levels[pairs[0]])[order], weights[order] / weights.max(initial=1e-300)


def plot_why(result: Result, ax: Any = None) -> Any:
    """ℰ(ω) of all baths over their mean J(ω), with the gaps between excitons."""
    summary, model = needing(result, "spectrum"), result.model
    ax, omega = ax or new_axes(6.4, 3.8), summary.omega[summary.shown]
    total, fine = (
        np.asarray(summary.spectrum).sum(axis=0)[summary.shown],
        np.union1d(omega, np.linspace(0, omega[-1], 1500)),
    )
    density, behind = np.mean([bath.density(fine) for bath in model.baths], axis=0), ax.twinx()
    shade = behind.fill_between(fine, density, color="0.85", linewidth=0, label=r"$J(\omega)$")
    behind.set_ylabel(rf"$J(\omega)$ ({model.unit_system.energy_label})")
    ax.set(
        zorder=behind.get_zorder() + 1,
        facecolor="none",
        xlabel=frequency_label(model),
        ylabel=spectrum_label(result) + ", all baths",
    )
    (line,) = ax.plot(
        omega, total, color=PALETTE[1], label=spectrum_label(result), marker="o" if len(omega) < 8 else ""
    )
    top, below = 1.2 * np.abs(total).max() or 1, min(1.1 * total.min(), 0)
    gaps, weights = _gaps(result)
    marks = ax.vlines(gaps, top * (1 - 0.03 - 0.09 * np.sqrt(weights)), top, color=PALETTE[0], label="exciton gaps")
    ax.set(xlim=(0, fine[-1] or 1), ylim=(below, top))
    behind.set_ylim(np.array([below / top, 1]) * (1.2 * density.max() or 1))  # so that both zeros meet
    behind.set_yticks([tick for tick in behind.get_yticks() if 0 <= tick <= behind.get_ylim()[1]])
    ax.legend(
        handles=[line, shade, marks], loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.2
    )
    return ax


def tried_hierarchies(result: Result) -> list[dict[str, Any]]:
    return [row for row in result.stats.get("hierarchies", []) if isinstance(row, dict) and row.get("distance")]


def plot_convergence(result: Result, ax: Any = None) -> Any:
    """How far the outputs of each hierarchy that was tried are from the final ones."""
    if not (rows := tried_hierarchies(result)):
        raise InputError("this figure needs a result for which several hierarchies were tried: solve with HEOM().")
    ax = ax or new_axes(6.4, 3.8)
    for number, (terms, poles) in enumerate(dict.fromkeys((row["terms"], row["poles"]) for row in rows)):
        points = sorted(
            (row["unknowns"], row["distance"]) for row in rows if (row["terms"], row["poles"]) == (terms, poles)
        )
        label = f"{terms} thermal" + f", {poles} fitted" * bool(poles)
        ax.loglog(
            *zip(*points, strict=True),
            marker="osD^"[number // len(PALETTE) % 4],
            color=PALETTE[number % len(PALETTE)],
            label=label,
        )
    ax.axhline(result.stats["settings"]["tolerance"], color="0.5", linestyle="--", label="tolerance")
    if result.error > 0:
        ax.plot(result.stats["unknowns"], result.error, "k*", markersize=11, label="final error")
    low, high = ax.get_xlim()
    ax.xaxis.set(major_locator=LogLocator(subs=(1, 3) if high < 300 * low else (1,)), major_formatter="{x:,.0f}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set(xlabel="unknowns", ylabel="distance from the final outputs", xlim=(min(low, high / 10), high))
    return side_legend(ax, "terms")


def plot_spectra(spectra: Sequence[Spectrum], ax: Any = None, *, measured: Any = None) -> Any:
    """Optical spectra. `measured` is (frequencies, values), and is scaled to the height of the first."""
    ax, model = ax or new_axes(6.4, 3.8), spectra[0].model
    for spectrum in spectra:
        order, style = (
            spectrum.frequencies.argsort(),
            line_style(f"{spectrum.method}-D", int(spectrum.kind == "fluorescence")),
        )
        ax.plot(
            spectrum.frequencies[order], spectrum.intensity[order], **style, label=f"{spectrum.kind}, {spectrum.method}"
        )
    if measured is not None:
        limits, (omega, values) = ax.get_xlim(), np.asarray(measured, float)
        if not (values := np.where((omega >= limits[0]) & (omega <= limits[1]), values, np.nan))[
            values > 0
        ].size or not np.nanmax([0, *values]):
            raise InputError(
                f"the measured spectrum lies from {omega.min():g} to {omega.max():g}, off the computed one: "
                "check its unit."
            )
        scaled = values * spectra[0].intensity.max() / np.nanmax(values)
        ax.plot(omega, scaled, "o", color=PALETTE[1], markersize=2.5, label="measured, scaled")
    unit = "" if model.unit_system.natural else f" (1/{model.unit_system.energy_label})".replace("1/cm⁻¹", "cm")
    ax.set(xlabel=frequency_label(model), ylabel="line shape" + unit)
    return side_legend(ax)

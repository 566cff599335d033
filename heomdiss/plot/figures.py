"""Figures of results."""

import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..baths.density import Pole
from ..result import Result
from ..summary import Summary, spectrum_of
from .style import frequency_label, line_style, panels, shared_legend, spectrum_label, text, time_axis

MAX_BATH_PANELS = 15
MAX_STATES = 8
MAX_CONDITIONS = 64
TITLE_WIDTH = 36  # characters


def plot_results(results: Sequence[Result]) -> Any:
    """Populations, and each bath's dissipation, for results of one model."""
    model = results[0].model
    spectra = [spectrum for spectrum in map(spectrum_of, results) if spectrum is not None]
    baths = _largest(np.abs(spectra[0]).max(axis=1), MAX_BATH_PANELS) if spectra else []
    figure, (first, *others) = panels(1 + len(baths))
    _draw_populations(first, results)
    for axis, bath in zip(others, baths, strict=True):
        _draw_spectra(axis, results, [bath])
        axis.set_title(f"bath {text(model.bath_names[bath])}")
    if spectra and len(baths) < len(model.baths):
        figure.supxlabel(f"the {len(baths)} of {len(model.baths)} baths that dissipate most", fontsize="medium")
    shared_legend(figure)
    return figure


def plot_panels(conditions: Mapping[str, Mapping[str, Result]], failed: Collection[str] = ()) -> Any:
    """For each condition the dissipation, summed over baths, or else the populations."""
    names = sorted(conditions, key=lambda name: len(conditions) > MAX_CONDITIONS and name not in failed)[
        :MAX_CONDITIONS
    ]
    figure, axes = panels(len(names))
    for axis, name in zip(axes, names, strict=True):
        results, keys = list(conditions[name].values()), list(conditions[name])
        if results and results[0].frequencies is not None:
            _draw_spectra(axis, results, range(len(results[0].model.baths)), keys)
            axis.set_ylabel(axis.get_ylabel() + ", all baths")
        elif results:
            _draw_populations(axis, results, keys)
        axis.set_title(
            "\n".join(
                text(line, TITLE_WIDTH)
                for line in textwrap.wrap(name + " FAILED" * (name in failed), TITLE_WIDTH, max_lines=5)
            ),
            color="red" if name in failed else "black",
            fontsize="medium" if len(name) <= TITLE_WIDTH else "small",
        )
    if len(names) < len(conditions):
        figure.supxlabel(f"{len(names)} of {len(conditions)} conditions", fontsize="medium")
    shared_legend(figure)
    return figure


def plot_densities(result: Result) -> Any:
    """Each distinct spectral density and, where HEOM fitted it, the density that the hierarchy holds."""
    model, fits = result.model, result.stats.get("fits", {})
    distinct = list({bath.density: bath for bath in reversed(model.baths)}.values())[::-1][:MAX_BATH_PANELS]
    figure, axes = panels(max(len(distinct), 1))
    for axis, bath in zip(axes, distinct, strict=False):
        nodes, weights = bath.density.quadrature()
        order = np.argsort(nodes)
        top = 1.5 * nodes[order][np.searchsorted(np.cumsum(weights[order]), 0.95 * weights.sum())]
        omega = np.linspace(0, top, 3000)[1:]
        axis.plot(omega, bath.density(omega), color="0.6", linewidth=2.5, label="spectral density")
        title = f"bath {text(str(bath.name))}"
        if fit := fits.get(bath.name):
            poles = [Pole(*map(np.array, pole)) for pole in fit["poles"] + fit.get("exact", [])]
            if "exact" not in fit:  # format 1, in which every rational part was exact
                poles += [pole for part in bath.density.summands() for pole in part.poles() or ()]
            if angle := fit.get("angle"):
                seen = bath.density.susceptibility(omega[::10] * np.exp(1j * angle)).imag * 2 / np.pi
                matched = sum(pole.susceptibility(omega[::10] * np.exp(1j * angle)) for pole in poles)
                axis.plot(omega[::10], seen, color="#56B4E9", linewidth=2.5, label="J as it was matched: blurred")
                axis.plot(
                    omega[::10],
                    np.imag(matched) * 2 / np.pi,
                    color="#0072B2",
                    linestyle="--",
                    label="fit, blurred alike",
                )
            axis.plot(
                omega, omega * sum(pole.per_frequency(omega) for pole in poles), **line_style("HEOM-D"), label="fit"
            )
            title += f": {fit['exponentials']} exponentials, error {fit['error']:.1e}"
        axis.set(xlabel=frequency_label(model), ylabel=rf"$J(\omega)$ ({model.unit_system.energy_label})")
        axis.set_title(title, fontsize="medium")
    shared_legend(figure)
    return figure


def _largest(sizes: np.ndarray, most: int) -> list[int]:
    return sorted(np.argsort(-sizes, kind="stable")[:most].tolist())


def _styles(results: Sequence[Result], names: Sequence[str]) -> list[dict[str, Any]]:
    """A method's later results get other dashes, and their name or else their number."""
    styles = []
    for index, result in enumerate(results):
        repeat = sum(other.method == result.method for other in results[:index])
        note = f" ({text(names[index])})" if names else f" #{repeat + 1}"
        styles.append(line_style(result.method, repeat) | {"label": result.method + note * bool(repeat)})
    return styles


def _draw_spectra(axis: Any, results: Sequence[Result], baths: Sequence[int], names: Sequence[str] = ()) -> None:
    axis.axhline(0, color="0.85", linewidth=0.8)
    for result, style in zip(results, _styles(results, names), strict=True):
        if (summary := Summary(result)).spectrum is not None:
            style |= {"marker": "o", "markersize": 3} if len(summary.omega) < 8 else {}
            axis.plot(summary.omega, summary.spectrum[list(baths)].sum(axis=0), **style)
            axis.set_ylabel(spectrum_label(result))
            if summary.shown.stop is not None:
                axis.set_xlim(summary.omega[summary.shown][[0, -1]])
    axis.set_xlabel(frequency_label(results[0].model))


def _draw_populations(axis: Any, results: Sequence[Result], names: Sequence[str] = ()) -> None:
    model, last = results[0].model, results[-1]
    if last.populations is None or last.times is None:
        states = _largest(np.asarray(last.steady_populations), 2 * MAX_STATES)
        for index, (result, style) in enumerate(zip(results, _styles(results, names), strict=True)):
            if result.steady_populations is not None:
                places = np.arange(len(states)) + 0.12 * (index - (len(results) - 1) / 2)
                axis.plot(places, result.steady_populations[states], **style | {"linestyle": "none", "marker": "o"})
        axis.set_xticks(range(len(states)), [text(model.states[state]) for state in states])
        axis.set(xlabel="state", ylabel="steady population", xlim=(-0.5, len(states) - 0.5))
        return
    states = _largest(last.populations.max(axis=0), MAX_STATES)
    for result, style in zip(results, _styles(results, names), strict=True):
        if result.populations is not None:
            axis.plot(result.times, result.populations[:, states], **style | {"label": [style["label"]] * len(states)})
    _name_lines(axis, [text(model.states[state]) for state in states], last.populations[-1, states])
    axis.set(ylabel="population", title="populations")
    time_axis(axis, last)


def _name_lines(axis: Any, names: list[str], ends: np.ndarray) -> None:
    """Write each name at the right edge, beside its line and clear of the others."""
    low, high = axis.get_ylim()
    height = -np.inf
    for index in np.argsort(ends):
        height = max((ends[index] - low) / (high - low), height + 0.06)
        axis.text(1.02, height, names[index], transform=axis.transAxes, va="center", fontsize="small")

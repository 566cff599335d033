"""One look for every figure: a colour for each method, and axis labels with units."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ..model import Model
from ..result import Result

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
METHOD_COLOURS = {"MQME-D": "#E69F00", "MQME-D+TSS": "#0072B2", "HEOM-D": "#000000", "HEOM-D (probe)": "#CC79A7"}
METHOD_COLOURS |= {
    "MQME-D+memory": "#D55E00",
    "MQME-D+memory+TSS": "#56B4E9",
    "MRT-D": "#009E73",
    "MRT-D+TSS": "#888888",
}
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#B8A800")
DIVERGING, TAKEN, GIVEN = "RdBu_r", "#B2182B", "#2166AC"
LONGEST_NAME, MOST_TICKS = 18, 24
UNEVEN = 8  # the last time step over the first, from which on the axis is logarithmic
DISSIPATION = r"$\mathcal{E}(\omega,\infty)$"
PANEL = (3.3, 2.6)  # inches


def text(name: str, longest: int = LONGEST_NAME) -> str:
    """A user's name, shortened in the middle, and kept from being read as mathematics or as a hidden label."""
    name = name if len(name) <= longest else f"{name[: longest - 6]}…{name[-5:]}"
    return " " * name.startswith("_") + name.replace("$", r"\$")


def new_axes(width: float, height: float) -> Any:
    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def name_ticks(axis: Any, names: Sequence[str]) -> None:
    places = range(0, len(names), math.ceil(len(names) / MOST_TICKS))
    labels = [text(names[place]) for place in places]
    is_crowded = axis.axis_name == "x" and len(labels) * (1 + max(map(len, labels))) > 60
    axis.set_ticks(places, labels, rotation=90 * is_crowded, fontsize="small" if len(labels) > 12 else "medium")


def time_axis(ax: Any, result: Result) -> None:
    steps = np.diff(np.unique(np.asarray(result.times)))
    if len(steps) > 1 and steps[-1] > UNEVEN * steps[0]:
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(8 * steps[0])), linscale=0.7)
    ax.set_xlabel(time_label(result.model))
    ax.margins(x=0)


def side_legend(ax: Any, title: str | None = None) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, title=title, fontsize="small")
    return ax


def spectrum_label(result: Result) -> str:
    return DISSIPATION if result.steady_dissipation is not None else r"$\mathcal{E}(\omega,t)$ at the last time"


def line_style(method: str, repeat: int = 0) -> dict[str, Any]:
    """`repeat` counts earlier lines of the same method in the panel."""
    if method == "HEOM-D (probe)":
        return {"color": METHOD_COLOURS[method], "linestyle": "none", "marker": "os^"[repeat % 3], "markersize": 3}
    return {"color": METHOD_COLOURS[method], "linewidth": 1.4, "linestyle": ("-", "--", ":", "-.")[repeat % 4]}


def time_label(model: Model) -> str:
    return f"time $t$ ({model.unit_system.time_label})"


def frequency_label(model: Model) -> str:
    return rf"frequency $\omega$ ({model.unit_system.energy_label})"


def panels(count: int, columns: int | None = None) -> tuple[Any, list[Any]]:
    """A figure with `count` axes in reading order."""
    columns = columns or (
        count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else max(4, math.isqrt(count))
    )
    rows = math.ceil(count / columns)
    size = max(PANEL[0] * columns, 4.8), PANEL[1] * rows + 0.6
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for unused in axes.flat[count:]:
        unused.remove()
    for axis in axes.flat[:count]:
        axis.spines[["top", "right"]].set_visible(False)
        axis.margins(x=0)
    return figure, list(axes.flat[:count])


def shared_legend(figure: Any) -> None:
    """One legend above all panels, with each label once."""
    lines = {
        line.get_label(): line for axis in figure.axes for line in axis.lines if not line.get_label().startswith("_")
    }
    if lines:
        entry = 0.55 + 0.08 * max(map(len, lines))  # inches
        columns = max(1, min(len(lines), int(figure.get_figwidth() / entry)))
        figure.set_figheight(figure.get_figheight() + 0.22 * ((len(lines) - 1) // columns))
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=columns, frameon=False)

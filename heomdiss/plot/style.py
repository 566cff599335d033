"""One look for every figure: a colour for each method, and axis labels with units."""

import math
from typing import Any

import matplotlib.pyplot as plt

from ..model import Model

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
METHOD_COLOURS = {"MQME-D": "#E69F00", "MQME-D+TSS": "#0072B2", "HEOM-D": "#000000", "HEOM-D (probe)": "#CC79A7"}
DISSIPATION = r"$\mathcal{E}(\omega,\infty)$"
PANEL = (3.3, 2.6)  # inches


def text(name: str) -> str:
    """A user's name, kept from being read as mathematics."""
    return name.replace("$", r"\$")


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

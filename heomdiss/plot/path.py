"""The way that the excitation takes."""

from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.patches import FancyArrowPatch

from ..model import Model
from ..result import Result
from ..summary import Summary
from .style import DIVERGING, name_ticks, new_axes

MOST_ARROWS, FAINTEST = 30, 0.04  # of the largest flow
FAR = 3  # times the sites' range of energies: a state so far away is drawn at the edge


def _left_at_states(model: Model, energies: np.ndarray | None) -> np.ndarray:
    """Each bath's energy, shared among the states as its Q² is."""
    left = np.zeros(model.size)
    for index, energy in enumerate(() if energies is None else energies):
        weights = (np.abs(model.coupling_matrix(index)) ** 2).sum(axis=0)
        left += energy * weights / (weights.sum() or 1)
    return left


def _heights(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Where to draw each state, and whether that is its energy."""
    energies, parts = model.hamiltonian.diagonal().real, model.wiring.parts
    main = energies[parts == np.bincount(parts).argmax()]
    span = np.ptp(main) or np.ptp(energies) or 1
    is_near = np.abs(energies - main.mean()) <= FAR * span
    return np.where(
        is_near, energies, energies.clip(energies[is_near].min() - 0.3 * span, energies[is_near].max() + 0.3 * span)
    ), is_near


def plot_path(result: Result, ax: Any = None) -> Any:
    """States by energy, with the net flow of population between them and the energy left at each."""
    summary, model = Summary(result), result.model
    ax, unit = ax or new_axes(6.4 + 0.1 * min(model.size, 24), 4.2), model.unit_system.energy_label
    (heights, is_near), left, flows = _heights(model), _left_at_states(model, summary.energies), summary.flows
    size, places = float(np.clip(4500 / model.size, 30, 420)), np.arange(model.size)
    norm = CenteredNorm(halfrange=np.abs(left).max() or 1)
    nodes = ax.scatter(
        places[is_near], heights[is_near], size, left[is_near], cmap=DIVERGING, norm=norm, edgecolors="black", zorder=3
    )
    if not is_near.all():
        ax.scatter(
            places[~is_near], heights[~is_near], size, "white", "s", edgecolors="0.4", zorder=3, label="off the scale"
        )
    largest, boldest = flows.max(), np.sqrt(size) / 5.5
    for target, source in zip(*np.unravel_index(np.argsort(-flows, axis=None)[:MOST_ARROWS], flows.shape), strict=True):
        if flows[target, source] > max(FAINTEST * largest, 1e-9):
            share, gap = flows[target, source] / largest, np.sqrt(size) / 2 + 2
            style = {
                "linewidth": 0.4 + boldest * share,
                "mutation_scale": 7 + 3 * boldest * share,
                "color": str(0.6 - 0.45 * share),
            }
            ends = (source, heights[source]), (target, heights[target])
            ax.add_patch(
                FancyArrowPatch(
                    *ends,
                    arrowstyle="-|>",
                    connectionstyle="arc3,rad=0.15",
                    shrinkA=gap,
                    shrinkB=gap + 2,
                    zorder=1 + share,
                    **style,
                )
            )
    estimated = "" if result.flows is not None else ", estimated from the couplings"
    ax.plot([], [], color="0.15", linewidth=0.4 + boldest, label=f"net flow of {largest:.2g}{estimated}")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0.2, markerscale=0.5)
    name_ticks(ax.xaxis, model.states)
    pad, side = 0.14 * np.ptp(heights) or 1, 0.4 + 0.02 * model.size
    ax.set(xlim=(-side, model.size - 1 + side), ylim=(heights.min() - pad, heights.max() + pad))
    ax.set(xlabel="state", ylabel=f"energy ({unit})")
    ax.ticklabel_format(axis="y", useOffset=False)
    if summary.energies is not None:
        ax.figure.colorbar(nodes, ax=ax, label=f"energy left in its baths ({unit})")
    return ax

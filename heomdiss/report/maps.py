"""The data of the interactive maps, thinned to fit the page."""

import base64
import html
from typing import Any

import numpy as np

from ..result import Result
from ..summary import Summary

MOST_FREQUENCIES, MOST_TIMES, MOST_BATHS = 400, 100, 32
FEWEST = 12


def _spread(count: int, most: float) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, max(int(most), FEWEST))).round().astype(int))


def _packed(values: np.ndarray) -> dict[str, Any]:
    """As 16-bit integers, which keep four digits of the largest value."""
    scale = float(np.abs(values).max(initial=0)) / 32767 or 1.0
    return {"scale": scale, "data": base64.b64encode((values / scale).round().astype("<i2").tobytes()).decode()}


def map_data(result: Result, numbers: float) -> dict[str, Any] | None:
    """With about so many `numbers` at most. Plotly reads tags in its labels, so those are escaped."""
    summary, model = Summary(result), result.model
    if summary.spectrum is None:
        return None
    omega, spectrum, units = summary.omega[summary.shown], summary.spectrum[:, summary.shown], model.unit_system
    columns = _spread(len(omega), min(MOST_FREQUENCIES, numbers / (2 * len(spectrum))))
    data = {
        "method": result.method,
        "baths": list(model.bath_names),
        "labels": [html.escape(name, quote=False) for name in model.bath_names],
        "energyUnit": units.energy_label,
        "timeUnit": units.time_label,
        "omega": omega[columns].tolist(),
        "where": _packed(spectrum[:, columns]),
    }
    if summary.history is None or result.times is None:
        return data
    history = summary.history[:, summary.shown]
    baths = np.sort(np.argsort(-np.abs(spectrum).max(axis=1))[:MOST_BATHS])
    each = numbers / (len(baths) + 1)
    rows, times = (
        _spread(len(omega), min(MOST_FREQUENCIES, np.sqrt(2 * each))),
        _spread(len(result.times), min(MOST_TIMES, np.sqrt(each / 2))),
    )
    thinned = history[:, rows][..., times]
    data["when"] = {
        "baths": baths.tolist(),
        "omega": omega[rows].tolist(),
        "times": result.times[times].tolist(),
        "maps": [_packed(values) for values in (thinned.sum(axis=0), *thinned[baths])],
    }
    return data

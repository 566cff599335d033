"""What the page says about one condition."""

import base64
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..compare import compare
from ..errors import silenced
from ..model import Model
from ..optics.spectrum import Spectrum
from ..result import Result
from ..sweeps.outcome import reference_of
from .headline import Headline, number
from .maps import map_data

CAPTIONS = {
    "where": "Where: the energy that each bath takes up, by frequency.",
    "rate": "When: the rate at which the modes take up energy.",
    "uptake": "The energy in each bath over time, within the frequency grid.",
    "path": "The path: net flows of population, and the energy left at each state.",
    "why": "Why: the dissipation over the spectral density, with the gaps between excitons.",
    "populations": "The populations.",
    "exchange": "What the drive brings, and what leaves through traps and decay.",
    "convergence": "Convergence: how the outputs moved as the hierarchy grew.",
}
SHOWN_STATES = 24
DPI = 110


@dataclass
class Section:
    """Results of one problem by name, its optical spectra, and why any run failed."""

    results: Mapping[str, Result] = field(default_factory=dict)
    spectra: Sequence[Spectrum] = ()
    measured: Mapping[str, np.ndarray] = field(default_factory=dict)
    failures: Sequence[str] = ()


def as_image(figure: Any, caption: str, dpi: float = DPI) -> dict[str, str]:
    import matplotlib.pyplot as plt

    figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
    plt.close(figure)
    return {"caption": caption, "data": base64.b64encode(buffer.getvalue()).decode()}


def describe_section(name: str, section: Section, numbers: float, with_figures: bool) -> dict[str, Any]:
    results = dict(section.results)
    main = reference_of(results) or next(iter(results.values()), None)
    items: list[tuple[str, Result | Spectrum]] = [*results.items()]
    items += [(f"{item.kind}, {item.method}", item) for item in section.spectra]
    ordered = sorted(results.items(), key=lambda item: item[1] is not main)
    maps = [data | {"name": key} for key, item in ordered if (data := map_data(item, numbers / len(results)))]
    return {
        "name": name,
        "sentences": (Headline(main).sentences() if main else [])
        + [_optical_sentence(item) for item in section.spectra],
        "budget": Headline(main).budget() if main else [],
        "warnings": [
            *section.failures,
            *(f"{key}: {text}" for key, item in items for _, text in item.stats.get("warnings", [])),
        ],
        "maps": maps,
        "figures": _figures(section, main) if with_figures else [],
        "comparison": _comparison(results, main, with_figures) if main and len(results) > 1 else None,
        "model": _model(items[0][1].model, main) if items else None,
        "runs": [_run(key, item) for key, item in items],
    }


def _optical_sentence(spectrum: Spectrum) -> str:
    units, peak = spectrum.model.unit_system, spectrum.frequencies[spectrum.intensity.argmax()]
    unit = f" {units.energy_label}" * (not units.natural)
    return f"By {spectrum.method}, the {spectrum.kind} is highest at {number(peak, 4)}{unit}."


def _figures(section: Section, main: Result | None) -> list[dict[str, str]]:
    from ..plot import plot_spectra
    from ..plot.catalogue import draw_if_possible

    drawn = [(draw_if_possible(name, [main]), caption) for name, caption in CAPTIONS.items() if main]
    for kind in dict.fromkeys(spectrum.kind for spectrum in section.spectra):
        axes = plot_spectra(
            [item for item in section.spectra if item.kind == kind], measured=section.measured.get(kind)
        )
        drawn.append((axes.figure, f"The {kind} spectrum."))
    return [as_image(figure, caption) for figure, caption in drawn if figure is not None]


def _percent(value: float) -> str:
    return "–" if math.isnan(value) else f"{number(100 * value, 2)}%"


def _comparison(results: dict[str, Result], main: Result, with_figures: bool) -> dict[str, Any]:
    from ..plot.catalogue import draw_if_possible

    rows, figures = [], []
    for name, result in results.items():
        if result is main:
            continue
        with silenced():
            found = compare(result, main)
        shares = found.misplaced_by_bath, result.misplaced, found.populations, found.steady_dissipation
        rows.append([f"{result.method} ({name})", *map(_percent, shares), number(found.seconds, 2)])
        if with_figures and (figure := draw_if_possible("difference", [main, result])) is not None:
            figures.append(as_image(figure, f"{result.method} ({name}) beside {main.method}."))
    return {"reference": main.method, "seconds": number(main.stats["seconds"], 2), "rows": rows, "figures": figures}


def _model(model: Model, result: Result | None) -> dict[str, Any]:
    units, shown = model.unit_system, min(model.size, SHOWN_STATES)
    baths = []
    for index, bath in enumerate(model.baths):
        coupled = [model.states[s] for s in np.flatnonzero(model.coupling_matrix(index).any(axis=0))]
        temperature = model.temperature if bath.temperature is None else bath.temperature
        baths.append(
            [
                bath.name,
                ", ".join(coupled),
                number(bath.density.reorganization, 5),
                f"{temperature:g}",
                repr(bath.density)[:300],
            ]
        )
    others = [
        f"Lindblad operator {name}, of rate {number(np.linalg.norm(jump, 2) ** 2 * units.time, 4)}"
        + " per fs" * (not units.natural)
        for name, jump in zip(model.jump_names, model.c_ops, strict=True)
    ]
    pulses = (term["pulse"] for term in (model.drive.describe() if model.drive else []) if term["side"] >= 0)
    others += [
        "Drive: "
        + (
            ", ".join(f"{k} {v}" for k, v in pulse.items() if isinstance(v, str | float | bool))
            if pulse
            else "a function"
        )
        for pulse in pulses
    ]
    if result is not None:
        held = [
            f"{name}: {share:.3g}"
            for name, share in zip(model.states, result.initial.diagonal().real, strict=True)
            if share > 5e-4
        ]
        others.append(
            f"{'Thermal start' if 'thermal' in result.stats else 'Start'}, with the populations {', '.join(held)}"
        )
    matrix = [[f"{value:.6g}" for value in row[:shown]] for row in model.hamiltonian[:shown]]
    settings = {
        "unit": units.energy_label,
        "degrees": "natural units" if units.natural else "K",
        "energies": model.energies,
    }
    return settings | {
        "size": model.size,
        "states": model.states[:shown],
        "matrix": matrix,
        "baths": baths,
        "others": others,
    }


def _run(name: str, item: Result | Spectrum) -> list[str]:
    stats, grids = item.stats, {key: getattr(item, key, None) for key in ("times", "frequencies")}
    settings = {key: value for key, value in stats.get("settings", {}).items() if value is not None}
    settings |= {key: stats[key] for key in ("disorder", "samples", "seed") if isinstance(item, Spectrum)}
    spans = [
        f"{len(grid)} {key} from {grid.min():.4g} to {grid.max():.4g}"
        for key, grid in grids.items()
        if grid is not None
    ]
    text = json.dumps(settings, default=lambda value: np.asarray(value).tolist(), ensure_ascii=False)
    return [name, item.method, text, "; ".join(spans), str(stats.get("version", "")), number(stats["seconds"], 2)]

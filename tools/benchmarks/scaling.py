"""Large hierarchies: memory, growth with size, and MPI."""

from functools import partial
from typing import Any

import numpy as np

import heomdiss as hd
from heomdiss.heom.generator.hierarchy import Hierarchy
from heomdiss.resources import format_bytes

from .baselines import Qutip
from .harness import Measurement, measure, require_agreement, show
from .kernel import bandwidth
from .models import fmo, tabulated_fmo

SHORT = {"initial": 0, "times": np.linspace(0, 50, 6), "steady": False}


def _propagate(depth: int, ranks: int = 1, repeats: int = 1) -> Measurement:
    return measure(partial(hd.solve, fmo(), hd.HEOM(depth=depth, terms=1), **SHORT), ranks=ranks, repeats=repeats)


def million() -> None:
    """FMO at depth 10 with one Padé term, 10 fs, 2 cores, against qutip's memory scaled from depths 4 and 5."""
    ours = measure(
        partial(hd.solve, fmo(), hd.HEOM(depth=10, terms=1), **SHORT | {"times": [0, 10]}), cores=2, repeats=1
    )
    count = ours.answer.stats["auxiliary_matrices"]
    show("heomdiss", f"{count:,} auxiliary matrices: {ours}")
    runs = [measure(partial(Qutip(fmo(), depth, 1, np.array([0, 10])), "tsit5", 1e-7), repeats=1) for depth in (4, 5)]
    each = (runs[1].peak - runs[0].peak) / (11_628 - 3060)
    show("qutip", f"{each / 1e3:.1f} kB for each auxiliary matrix, so {format_bytes(each * count)}")
    require_agreement(ours.answer.populations, runs[1].answer, 1e-4)
    show("share of qutip's memory", f"{ours.peak / (each * count):.0%}")


def growth() -> None:
    """FMO with one Padé term, 50 fs, one core. Deeper hierarchies are stiffer, so they take more steps."""
    for depth in (5, 6, 7):
        run = _propagate(depth, repeats=3)
        unknowns, steps = run.answer.stats["unknowns"], run.answer.stats["steps"]
        each = f"{1e9 * run.seconds / unknowns / steps:.0f} ns a step and {run.growth / unknowns:.0f} bytes"
        show(f"{unknowns:,} unknowns", f"{run}, {steps} steps; for each unknown {each}")


def ranks() -> None:
    """FMO with one Padé term, 50 fs, on 1 and 2 ranks."""
    show("memory bandwidth, 2 cores over 1", f"{bandwidth(2) / bandwidth(1):.2f}")
    for depth in (7, 8):
        one, two = (_propagate(depth, count, repeats=3) for count in (1, 2))
        show(f"{one.answer.stats['unknowns']:,} unknowns, 1 rank", one)
        show("2 ranks", f"{two}, {two.answer.stats['off_rank_share']:.1%} of entries off-rank")
        require_agreement(two.answer.populations, one.answer.populations, 1e-6)
        show("times faster", f"{one.seconds / two.seconds:.2f}")
        show("share of memory", f"{two.peak / one.peak:.1%}; {two.growth / one.growth:.1%} beyond the imports")


def memory() -> None:
    """The estimate of memory, against what a run adds to the imports."""
    spectrum = {"initial": 0, "frequencies": np.linspace(10, 600, 60)}
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "exponential": ({"depth": 6, "terms": 1}, SHORT),
        "rk45": ({"depth": 5, "terms": 1, "integrator": "rk45"}, SHORT),
        "rk45, SciPy": ({"depth": 5, "terms": 1, "integrator": "rk45", "engine": "scipy"}, SHORT),
        "assembled": ({"depth": 5, "terms": 1, "operator": "assembled"}, SHORT),
        "assembled, SciPy": ({"depth": 5, "terms": 1, "operator": "assembled", "engine": "scipy"}, SHORT),
        "Fay": ({"depth": 5, "terms": 1, "correction": "fay"}, SHORT),
        "steady state": ({"depth": 9, "terms": 0}, {"initial": 0}),
        "ℰ(ω,∞)": ({"depth": 8, "terms": 0}, spectrum),
        "ℰ(ω,t)": ({"depth": 8, "terms": 0}, spectrum | {"times": np.linspace(0, 1000, 21)}),
    }
    runs = [(name, fmo(), hd.HEOM(**settings), grid) for name, (settings, grid) in cases.items()]
    runs.append(("TSS", tabulated_fmo(), hd.MQME(tss=hd.TSS(20, samples=50_000)), spectrum | {"times": range(101)}))
    for name, model, method, grid in runs:
        used = measure(partial(hd.solve, model, method, **grid), cores=2, repeats=1).growth
        estimated = hd.estimate(model, method, **grid).memory
        show(name, f"{format_bytes(estimated)} for {format_bytes(used)}: {estimated / used - 1:+.0%}")


def partition() -> None:
    """What ranks would exchange in one product, counted on the real partition of FMO at depth 10, one Padé term."""
    hierarchy = Hierarchy((1,) * 14, 10)
    for count in (2, 64, 1024):
        edges, rows = hierarchy.size * np.arange(count + 1) // count, []
        for rank in range(count):
            links = hierarchy.links(range(edges[rank], edges[rank + 1]))
            partners = len(np.unique(np.searchsorted(edges, links.ghosts, "right")))
            rows.append([(links.sources >= len(links.owned)).mean(), 49 * 8 * len(links.ghosts), partners])
        (share, received, partners), (_, most, most_partners) = np.mean(rows, axis=0), np.max(rows, axis=0)
        own = format_bytes(49 * 8 * hierarchy.size / count)
        volume = f"receives {format_bytes(received)} (at most {format_bytes(most)})"
        senders = f"{partners:.0f} ranks (at most {most_partners:.0f})"
        show(f"{count} ranks", f"{share:.0%} of links off-rank; a rank owns {own} and {volume} from {senders}")

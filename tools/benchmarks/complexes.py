"""Whole complexes, with nothing set but the tolerance, in yardsticks: qutip's time for 1 ps of FMO at depth 6."""

from functools import cache, partial
from typing import Any

import numpy as np

import heomdiss as hd
from heomdiss.resources import format_bytes

from .baselines import Qutip, best_settings
from .harness import Measurement, measure, require_agreement, show
from .models import DATA, PICOSECOND, double_ring, drude, fmo, lhcii, on_each_site, pigments, structured

SPECTRUM = {"initial": 0, "times": np.linspace(0, 2000, 101), "frequencies": np.linspace(4, 800, 200)}


@cache
def yardstick() -> float:
    reference = hd.solve(fmo(), hd.HEOM(depth=6, terms=0, solver_tolerance=1e-9), **PICOSECOND).populations
    baseline = Qutip(fmo(), 6, 0, PICOSECOND["times"])
    timed = measure(partial(baseline, *best_settings(baseline, ["tsit5"], reference, 1e-5, 1e-4)), repeats=3)
    show("the yardstick", timed)
    return timed.seconds


def _row(label: str, model: hd.Model, tolerance: float, grid: Any = SPECTRUM, engine: str = "auto") -> Measurement:
    unit, method = yardstick(), hd.HEOM(tolerance=tolerance, engine=engine)
    run = measure(partial(hd.solve, model, method, **grid), cores=2, repeats=1)
    size = f"{run.answer.stats['unknowns']:,} unknowns, error {run.answer.error:.1e}"
    show(
        f"{label}, {tolerance:g}",
        f"{run.seconds / unit:.2g} yardsticks: {run.seconds:.3g} s, {format_bytes(run.peak)}, {size}",
    )
    return run


def complexes() -> None:
    """FMO and LHCII with Drude baths at 300 K, 2 cores."""
    _row("FMO", on_each_site(fmo().hamiltonian, drude(35)), 1e-3)
    _row("FMO, SciPy", on_each_site(fmo().hamiltonian, drude(35)), 1e-3, engine="scipy")
    loose, tight = (_row("LHCII", lhcii(), tolerance).answer for tolerance in (1e-2, 1e-3))
    require_agreement(loose.steady_dissipation, tight.steady_dissipation, 1e-2)


def ring() -> None:
    """A double ring of 27 sites, 2 cores."""
    _row("27 sites", double_ring(), 2e-2)


def sites() -> None:
    """From 7 to 96 pigments, 2 cores."""
    for count in (7, 14, 24, 48, 96):
        _row(f"{count} pigments", pigments(count), 2e-2)


def pigment_ranks() -> None:
    """96 pigments on 50,000 elements, on one core and on two ranks."""
    run = partial(
        hd.solve, pigments(96), hd.HEOM(tolerance=2e-2, elements=50_000, terms=1, solver_tolerance=8e-5), **SPECTRUM
    )
    one, two = (measure(run, ranks=count, repeats=1) for count in (1, 2))
    show("1 core", one)
    show("2 ranks", f"{two}, {two.answer.stats['off_rank_share']:.1%} of entries off-rank")
    require_agreement(two.answer.steady_dissipation, one.answer.steady_dissipation, 2e-3)
    show("so", f"{one.seconds / two.seconds:.2f} times faster, each with {two.peak / one.peak:.0%} of the memory")


def tables() -> None:
    """FMO with a 4,000-row density at 300 K, 2 cores."""
    hamiltonian = fmo().hamiltonian
    _row("sites 3 and 4, Λ = 60", on_each_site(hamiltonian[2:4, 2:4], structured(60)), 1e-2, SPECTRUM | {"initial": 1})
    _row("FMO, Λ = 60", on_each_site(hamiltonian, structured(60)), 3e-2)


def heavy_tables() -> None:
    """FMO with a strong 4,000-row density at 300 K, and with Wendling's modes at 77 K, 2 cores."""
    _row("FMO, Λ = 323", on_each_site(fmo().hamiltonian, structured(323)), 3e-2)
    (condition,) = hd.read_conditions(DATA / "fmo_wendling.toml")
    _row("FMO, Wendling's modes", condition.model, 3e-2, condition.arguments)

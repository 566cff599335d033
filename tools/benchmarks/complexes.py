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


def corners() -> None:
    """Small models with cold, strong or structured baths, dynamics only, 2 cores."""

    def until(end: float, initial: Any = 0) -> dict[str, Any]:
        return {"initial": initial, "times": np.linspace(0, end, 101), "steady": False}

    cold = hd.Model(np.diag([100, 0]), hd.Bath(hd.Drude(35, 53.088), 0), 1.2, units="cm-1")
    _row("dephasing at 1.2 K", cold, 1e-3, until(100, np.full((2, 2), 0.5)))
    _row(
        "super-Ohmic",
        hd.Model([[0.5, 0.5], [0.5, -0.5]], hd.Bath(hd.Ohmic(2 / np.pi, 1, 3), [1, -1]), 1),
        3e-2,
        until(4),
    )
    strong = hd.Model([[0, 0.1], [0.1, 0]], hd.Bath(hd.Ohmic(3.25 / np.pi, 1), [1, -1]), 0.5)
    _row("strong Ohmic", strong, 1e-2, until(150 * np.pi))
    factors, widths = [0.164, 0.056, 0.133, 0.049, 0.019, 0.006], [133, 53, 76, 29, 29, 15]
    modes = hd.Modes([160, 247, 763, 1175, 1356, 1521], factors, widths)
    _row("six modes on each site", on_each_site(np.array([[100, 100], [100, 0]]), modes), 1e-2, until(1000))


def optical() -> None:
    """Absorption on 500 frequencies, with seeded dipoles, 2 cores."""
    cold = on_each_site(fmo().hamiltonian, drude(35), 77)
    for label, model, omega in (("FMO, 77 K", cold, (11900, 13000)), ("LHCII, 300 K", lhcii(), (14000, 16500))):
        unit, dipoles = yardstick(), np.random.default_rng(0).normal(size=(model.size, 3))
        for function in (hd.absorption, hd.fluorescence):
            run = measure(partial(function, model, dipoles, np.linspace(*omega, 500)), cores=2, repeats=1)
            show(
                f"{label}, {function.__name__}",
                f"{run.seconds / unit:.2g} yardsticks: {run}, error {run.answer.error:.0e}",
            )

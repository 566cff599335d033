"""HEOM against qutip. Each side gets its fastest integrator and its loosest tolerance that reach the same error."""

import itertools
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

import heomdiss as hd

from .baselines import INTEGRATORS, Qutip, best_settings
from .harness import Measurement, measure, require_agreement, show
from .models import PICOSECOND, dimer, fmo

SAME_HIERARCHY = 1e-5  # the error allowed in the populations
PROBE_ERROR = 1e-3
PROBE_TIMES = np.linspace(0, 300, 61)


@dataclass(frozen=True)
class Ours:
    model: hd.Model
    method: hd.HEOM
    grid: dict[str, Any]

    def __call__(self, integrator: str, tolerance: float) -> np.ndarray:
        method = replace(self.method, integrator=integrator, solver_tolerance=tolerance)
        result = hd.solve(self.model, method, **self.grid)
        return result.populations if method.probe is None else result.dissipation[0, 0]


def tuned(label: str, run: Any, methods: Any, reference: np.ndarray, error: float, loosest: float) -> Measurement:
    method, tolerance = measure(partial(best_settings, run, methods, reference, error, loosest), repeats=1).answer
    timed = measure(partial(run, method, tolerance))
    show(f"{label} ({method}, {tolerance:.0e})", timed)
    return timed


@cache
def _fmo_in_qutip(depth: int, terms: int) -> tuple[Ours, np.ndarray, Measurement]:
    ours = Ours(fmo(), hd.HEOM(depth=depth, terms=terms), PICOSECOND)
    reference, baseline = ours("rk45", 1e-10), Qutip(fmo(), depth, terms, PICOSECOND["times"])
    return ours, reference, tuned("qutip", baseline, INTEGRATORS, reference, SAME_HIERARCHY, 1e-4)


def _same_hierarchy(depth: int, terms: int) -> None:
    ours, reference, theirs = _fmo_in_qutip(depth, terms)
    runs = {"tuned": tuned("heomdiss", ours, ["exponential"], reference, SAME_HIERARCHY, 1e-3)}
    runs["by PETSc TS"] = tuned("heomdiss", ours, ["rk45", "rk23"], reference, SAME_HIERARCHY, 1e-3)
    runs["with its defaults"] = measure(partial(ours, "auto", None))
    show("heomdiss (defaults)", runs["with its defaults"])
    require_agreement(runs["tuned"].answer, theirs.answer, 2 * SAME_HIERARCHY)
    show("times faster", ", ".join(f"{theirs.seconds / run.seconds:.1f} {name}" for name, run in runs.items()))


def depth6() -> None:
    """FMO, 300 K, 1 ps, depth 6, no thermal term, one core."""
    _same_hierarchy(6, 0)


def pade() -> None:
    """FMO, 300 K, 1 ps, depth 4, one Padé term, one core."""
    _same_hierarchy(4, 1)


def cold() -> None:
    """FMO, 77 K, 1 ps of populations to 1e-3, automatic settings, one core."""
    model = fmo(77)
    reference = hd.solve(model, hd.HEOM(tolerance=1e-4), **PICOSECOND).populations
    ours = measure(partial(hd.solve, model, hd.HEOM(), **PICOSECOND))
    show("heomdiss", f"{ours}, {ours.answer.stats['unknowns']:,} unknowns")
    require_agreement(ours.answer.populations, reference, 1e-3)
    # A textbook truncation is the same hierarchy in both packages, so the faster one looks for the smallest that does.
    methods = [hd.HEOM(depth=depth, terms=terms) for depth, terms in itertools.product(range(2, 8), range(4))]
    sizes = [hd.estimate(model, method, max_memory=1e18).unknowns for method in methods]
    for index in np.argsort(sizes):
        method = methods[index]
        if np.abs(hd.solve(model, method, **PICOSECOND).populations - reference).max() <= 1e-3:
            break
    show("smallest textbook hierarchy", f"depth {method.depth}, {method.terms} terms, {sizes[index]:,} unknowns")
    baseline = Qutip(model, method.depth, method.terms, PICOSECOND["times"])
    theirs = tuned("qutip", baseline, INTEGRATORS[:2], reference, 1e-3, 1e-3)
    show("times faster", f"{theirs.seconds / ours.seconds:.1f}")


def _one_probe(omega: float, terms: int = 0) -> Ours:
    # A probe on both baths is two runs, of which `probe` counts one.
    grid = {"initial": 0, "times": PROBE_TIMES, "frequencies": [omega], "steady": False}
    return Ours(dimer(), hd.HEOM(depth=7, terms=terms, probe=hd.Probe()), grid)


@cache
def _probe_in_qutip(omega: float) -> tuple[np.ndarray, Measurement]:
    reference, baseline = _one_probe(omega)("rk45", 1e-10), Qutip(dimer(), 7, 0, PROBE_TIMES, omega)
    return reference, tuned(f"qutip, ω = {omega}", baseline, INTEGRATORS, reference, PROBE_ERROR, 1e-4)


def probe() -> None:
    """Dimer (ii), depth 7, the explicit probe at ω = 0.5 to t = 300, one core."""
    reference, theirs = _probe_in_qutip(0.5)
    ours = tuned("heomdiss, both baths", _one_probe(0.5), ["exponential", "rk45"], reference, PROBE_ERROR, 1e-3)
    require_agreement(ours.answer, theirs.answer, 2 * PROBE_ERROR)
    show("times faster, for one bath", f"{2 * theirs.seconds / ours.seconds:.1f}")


def spectrum() -> None:
    """Dimer (ii), depth 7, the paper's 59 frequencies and both baths, against qutip's probes, one core."""
    grid, timed = np.linspace(0.1, 3, 59), np.array([0.3, 0.5, 1, 3])
    probes = [_probe_in_qutip(omega)[1] for omega in timed]
    settings = {"initial": 0, "times": PROBE_TIMES, "frequencies": grid}
    ours = measure(partial(hd.solve, dimer(), hd.HEOM(depth=7, terms=0), **settings))
    # qutip's cost grows with the probe's levels. Below the lowest timed frequency it follows the last power law.
    curve = np.log(timed), np.log([run.seconds for run in probes])
    slope = (curve[1][1] - curve[1][0]) / (curve[0][1] - curve[0][0])
    flat = np.exp(np.interp(np.log(grid), *curve))
    seconds = 2 * (flat * np.minimum(grid / timed[0], 1) ** slope).sum()
    show("qutip, scaled to 118 probes", f"{seconds:.0f} s; {2 * flat.sum():.0f} s if none costs more than at ω = 0.3")
    show("heomdiss", ours)
    columns = np.abs(grid[:, None] - timed).argmin(axis=0)
    require_agreement([run.answer for run in probes], ours.answer.dissipation[0, columns], 0.02)  # the basis loses 1%
    show("times faster", f"{seconds / ours.seconds:,.0f}; at least {2 * flat.sum() / ours.seconds:,.0f}")
    for count in (10, 1000):
        run = partial(hd.solve, dimer(), hd.HEOM(), initial=0, frequencies=np.linspace(0, 3, count))
        show(f"converged, {count} frequencies", measure(run))


def steady() -> None:
    """FMO, depth 6, the steady spectrum of 7 sites on 1,000 frequencies, 2 cores, against qutip's 1 ps."""
    theirs = _fmo_in_qutip(6, 0)[2]
    run = partial(hd.solve, fmo(), initial=0, frequencies=np.linspace(1, 1000, 1000))
    reference = run(hd.HEOM(depth=6, terms=0, tolerance=1e-5)).steady_dissipation
    for label, where in (("2 threads", {"cores": 2}), ("2 ranks", {"ranks": 2})):
        ours = measure(partial(run, hd.HEOM(depth=6, terms=0)), **where)
        show(f"heomdiss, {label}", f"{ours}: {ours.seconds / theirs.seconds:.2f} times qutip's time")
        require_agreement(ours.answer.steady_dissipation, reference, 1e-3)

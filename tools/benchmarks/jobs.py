"""Whole jobs, and MQME-D against plain quadrature."""

import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import heomdiss as hd
from heomdiss.resources import format_bytes

from . import harness
from .baselines import quadrature
from .harness import measure, require_agreement, resident, show
from .models import DATA, aggregate, dimer, fmo, tabulated_fmo


def _command(label: str, *arguments: object) -> float:
    """Wall time from start to exit, imports included."""
    times, peak = [], 0.0
    while len(times) < harness.REPEATS and not any(seconds > harness.LONG for seconds in times):
        start = time.perf_counter()
        with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, resident("VmHWM", process.pid))
                time.sleep(0.02)
        if process.returncode:
            raise SystemExit(f"{label} failed")
        times.append(time.perf_counter() - start)
    show(label, f"{statistics.median(times):.3g} s (of {len(times)}), peak {format_bytes(peak)}")
    return statistics.median(times)


def _job(name: str) -> None:
    baseline = _command("python: import qutip, pyplot", "-c", "import qutip, matplotlib.pyplot")
    with tempfile.TemporaryDirectory() as folder:
        seconds = _command("heomdiss run", "-m", "heomdiss", "run", DATA / name, "-o", folder, "--fresh")
        exact = hd.load(Path(folder, "heom.h5"))
    show("times the imports", f"{seconds / baseline:.1f}")
    show("HEOM-D", f"{exact.stats['seconds']:.3g} s, {exact.stats['unknowns']:,} unknowns, error {exact.error:.1e}")


def main_job() -> None:
    """heomdiss run data/dimer.toml, on all cores."""
    _command("heomdiss --help", "-m", "heomdiss", "--help")
    _job("dimer.toml")


def fmo_job() -> None:
    """heomdiss run data/fmo.toml, on all cores."""
    _job("fmo.toml")


def _tss(model: hd.Model, cutoff: float, nodes: np.ndarray, omega: np.ndarray, times: np.ndarray) -> None:
    """`times` is the part of the baseline's 60,000 that is timed. The integrand has decayed by its end."""
    ours = measure(partial(hd.solve, model, hd.MQME(tss=hd.TSS(cutoff)), initial=0, frequencies=omega), cores=2)
    show("heomdiss, 10,000 samples", ours)
    plain = hd.solve(model, hd.MQME(), initial=0, frequencies=omega)
    for label, batched in (("pair by pair", False), ("pairs batched", True)):
        theirs = measure(partial(quadrature, model, nodes, omega, times, batched), cores=2)
        whole = theirs.seconds * 60_000 / len(times)
        show(f"NumPy, one sample, {label}", f"{theirs} for {len(times):,} times; {whole:.3g} s for 60,000")
        require_agreement(plain.steady_dissipation, theirs.answer, 0.01)
        show("all samples over one", f"{ours.seconds / whole:.1%}")


def tss_dimer() -> None:
    """The dimer, 10,000 TSS samples on 2,000 frequencies, 2 cores."""
    _tss(dimer(), 0.2, 0.01 * (np.arange(4000) + 0.5), np.linspace(0.01, 3, 2000), 0.01 * np.arange(3000))


def tss_fmo() -> None:
    """FMO with a 4,000-row density on each site, 10,000 TSS samples on all 4,000 frequencies, 2 cores."""
    model = tabulated_fmo()
    omega = model.baths[0].density.frequencies
    _tss(model, 20, omega, omega, 0.25 * model.unit_system.time * np.arange(4000))


def tss_aggregate() -> None:
    """100 sites, all coupled, 1,000 TSS samples, 101 times and 200 frequencies, 2 cores."""
    grid = {"initial": 0, "times": np.linspace(0, 5000, 101), "frequencies": np.linspace(3, 600, 200)}
    plain = measure(partial(hd.solve, aggregate(100), hd.MQME(), **grid), cores=2, repeats=1)
    ours = measure(partial(hd.solve, aggregate(100), hd.MQME(tss=hd.TSS(20, samples=1000)), **grid), cores=2, repeats=1)
    show("without TSS", plain)
    show("1,000 samples", f"{ours}: {ours.seconds / plain.seconds:.1f} times as long")
    require_agreement(ours.answer.bath_energies.sum(), ours.answer.energy_lost, 1e-3)


def fast_theories() -> None:
    """MQME-D with memory and MRT-D, beside plain MQME-D, on 101 times and 200 frequencies, 2 cores."""
    grid = {"initial": 0, "times": np.linspace(0, 2000, 101), "frequencies": np.linspace(4, 800, 200)}
    for label, model in (("FMO", fmo()), ("FMO, 4,000 rows", tabulated_fmo()), ("100 sites", aggregate(100))):
        plain = measure(partial(hd.solve, model, hd.MQME(), **grid), cores=2, repeats=3)
        show(f"{label}, MQME-D", plain)
        for method in (hd.MQME(memory=True), hd.ModifiedRedfield()):
            run = measure(partial(hd.solve, model, method, **grid), cores=2, repeats=1 if model.size > 7 else 3)
            show(f"{label}, {method.label}", f"{run}: {run.seconds / plain.seconds:.1f} times as long")
            require_agreement(run.answer.bath_energies.sum(), run.answer.energy_lost, 1e-3)

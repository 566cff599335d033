"""Runs a function in a fresh process, on a fixed number of cores or ranks, and measures it."""

import os
import pickle
import re
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heomdiss.resources import format_bytes

REPEATS = 5
LONG = 20.0  # seconds; what takes longer is timed once


@dataclass(frozen=True)
class Measurement:
    """`seconds` is a median. `peak` is resident memory per rank, and `growth` the part added after the imports."""

    seconds: float
    runs: int
    peak: float
    growth: float
    answer: Any

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s (of {self.runs}), peak {format_bytes(self.peak)}"


def measure(function: Callable[[], Any], *, cores: int = 1, ranks: int = 1, repeats: int | None = None) -> Measurement:
    """Imports are not timed; everything else is."""
    allowed = sorted(os.sched_getaffinity(0))[: max(cores, ranks)]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(cores))
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        (exchange := Path(folder, "exchange")).write_bytes(pickle.dumps((function, repeats or REPEATS)))
        subprocess.run(
            [*launcher, sys.executable, "-c", "from benchmarks.harness import work; work()", exchange],
            env=os.environ | threads | {"PYTHONPATH": str(Path(__file__).parents[1])},
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
            check=True,
        )
        return pickle.loads(exchange.read_bytes())


def resident(name: str, process: int | str = "self") -> float:
    found = re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return 1024.0 * int(found[1]) if found else 0.0


def work() -> None:
    import heomdiss as hd
    from heomdiss.parallel import team_for

    from .models import dimer

    exchange, team, times = Path(sys.argv[1]), team_for(), []
    function, repeats = pickle.loads(exchange.read_bytes())
    warnings.simplefilter("ignore", hd.RegimeWarning)
    for method in (hd.MQME(), hd.HEOM(depth=5, terms=1)):  # loads what is imported on first use
        hd.solve(dimer(), method, initial=0, times=[1], frequencies=[1])
    before = resident("VmRSS")
    while len(times) < repeats and not any(seconds > LONG for seconds in times):
        start = time.perf_counter()
        answer = function()
        times.append(max(team.gather(time.perf_counter() - start)))
    peak, growth = np.max(team.gather((resident("VmHWM"), resident("VmHWM") - before)), axis=0)
    if team.rank == 0:
        exchange.write_bytes(pickle.dumps(Measurement(statistics.median(times), len(times), peak, growth, answer)))


def show(label: str, value: object) -> None:
    print(f"  {label:<34} {value}", flush=True)


def require_agreement(values: Any, reference: Any, allowed: float) -> None:
    difference = np.abs(np.asarray(values) - reference).max() / np.abs(reference).max()
    show("answers differ by", f"{difference:.1e}")
    if not difference <= allowed:
        raise SystemExit(f"the answers differ by more than {allowed:g}")

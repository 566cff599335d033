"""Time heomdiss beside its baselines, check that the answers agree, and print medians, ratios and peak memory.

Needs Linux, two cores, PETSc, and 16 GB for the largest cases. All cases together take about an hour.
"""

import argparse
import platform
import re
import warnings
from pathlib import Path

from benchmarks import complexes, harness, jobs, kernel, scaling, versus

from heomdiss import RegimeWarning

CASES = {
    "main": jobs.main_job,
    "fmo": jobs.fmo_job,
    "complexes": complexes.complexes,
    "ring": complexes.ring,
    "sites": complexes.sites,
    "pigment-ranks": complexes.pigment_ranks,
    "tables": complexes.tables,
    "heavy-tables": complexes.heavy_tables,
    "corners": complexes.corners,
    "optical": complexes.optical,
    "fast": jobs.fast_theories,
    "tss-dimer": jobs.tss_dimer,
    "tss-fmo": jobs.tss_fmo,
    "tss-aggregate": jobs.tss_aggregate,
    "depth6": versus.depth6,
    "pade": versus.pade,
    "cold": versus.cold,
    "probe": versus.probe,
    "spectrum": versus.spectrum,
    "steady": versus.steady,
    "million": scaling.million,
    "growth": scaling.growth,
    "ranks": scaling.ranks,
    "memory": scaling.memory,
    "partition": scaling.partition,
    "kernel": kernel.rates,
    "lanes": kernel.lanes,
    "operator": kernel.costs,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all of: {', '.join(CASES)}")
    parser.add_argument("--repeats", type=int, default=harness.REPEATS, help="of each timing that takes under 20 s")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown cases {sorted(unknown)}; choose from {', '.join(CASES)}")
    warnings.simplefilter("ignore", RegimeWarning)
    harness.REPEATS = options.repeats
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{processor[1] if processor else platform.machine()}, Python {platform.python_version()}")
    for name in options.cases or CASES:
        print(f"\n{name}: {CASES[name].__doc__}", flush=True)
        CASES[name]()


if __name__ == "__main__":
    main()

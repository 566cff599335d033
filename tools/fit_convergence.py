"""How HEOM-D converges with the size of the fit, for FMO's sites 3 and 4 with Wendling's modes at 300 K."""

import warnings
from pathlib import Path

import numpy as np

import heomdiss as hd

FITS = [("susceptibility", size) for size in (3, 5, 9)] + [("peaks", size) for size in (9, 13, 17, 25)]
GRID = {"initial": 1, "frequencies": np.arange(1.0, 1401)}


def main() -> None:
    warnings.simplefilter("ignore", hd.HeomdissWarning)
    fmo = hd.read_model(Path(__file__).parents[1] / "data/fmo_wendling.toml")
    baths = [hd.Bath(fmo.baths[0].density, site) for site in (0, 1)]
    model = hd.Model(fmo.hamiltonian[2:4, 2:4], baths, 300, units="cm-1", energies="vertical")
    fixed = {"elements": 9000, "terms": 1, "solver_tolerance": 1e-5}
    methods = {f"HEOM-D, {fit}, {size}": hd.HEOM(fit=fit, poles=size, max_unknowns=9010, **fixed) for fit, size in FITS}
    methods |= {"MQME-D": hd.MQME(), "MQME-D+TSS": hd.MQME(tss=hd.TSS(20))}
    results = {name: hd.solve(model, method, **GRID) for name, method in methods.items()}
    best = list(results.values())[len(FITS) - 1]
    print(
        "| Method, fit, exponentials | Largest difference | Misplaced energy | Energy balance | Estimate at the peaks |"
    )
    print("| --- | --- | --- | --- | --- |")
    for name, result in results.items():
        gap = np.abs(result.steady_dissipation - best.steady_dissipation).max() / np.abs(best.steady_dissipation).max()
        figures = f"{gap:.1%} | {hd.compare(result, best).misplaced_by_bath:.1%} | {result.energy_balance:.0e}"
        peaks = result.stats.get("errors", {}).get("peaks")
        print(f"| {name} | {figures} | {'' if peaks is None else format(peaks, '.1%')} |")


if __name__ == "__main__":
    main()

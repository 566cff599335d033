"""How HEOM-D converges with the size of the fit, for FMO's sites 3 and 4 with Wendling's modes at 300 K."""

import warnings
from pathlib import Path

import numpy as np

import heomdiss as hd

SIZES = (3, 5, 7, 9, 11)
GRID = {"initial": 1, "frequencies": np.arange(1.0, 1401)}


def main() -> None:
    warnings.simplefilter("ignore", hd.HeomdissWarning)
    fmo = hd.read_model(Path(__file__).parents[1] / "data/fmo_wendling.toml")
    baths = [hd.Bath(fmo.baths[0].density, site) for site in (0, 1)]
    model = hd.Model(fmo.hamiltonian[2:4, 2:4], baths, 300, units="cm-1", energies="vertical")
    methods = {f"HEOM-D, {size}": hd.HEOM(poles=size, fit="susceptibility", tolerance=1e-2) for size in SIZES}
    methods |= {"MQME-D": hd.MQME(), "MQME-D+TSS": hd.MQME(tss=hd.TSS(20))}
    results = {name: hd.solve(model, method, **GRID) for name, method in methods.items()}
    best = results[f"HEOM-D, {SIZES[-1]}"]
    print("| Method, exponentials | Largest difference in ℰ(ω,∞) | Misplaced energy | Energy balance | Seconds |")
    print("| --- | --- | --- | --- | --- |")
    for name, result in results.items():
        gap = np.abs(result.steady_dissipation - best.steady_dissipation).max() / np.abs(best.steady_dissipation).max()
        figures = f"{gap:.1%} | {hd.compare(result, best).misplaced_by_bath:.1%} | {result.energy_balance:.0e}"
        print(f"| {name} | {figures} | {result.stats['seconds']:.1f} |")


if __name__ == "__main__":
    main()

"""Solves one problem by every method, and saves each rank's results in the folder given."""

import sys
import warnings
from pathlib import Path

import numpy as np
from models import chain, dimer, trimer

import heomdiss as hd
from heomdiss.parallel import launched_rank, team_for

GRID = {"initial": 0, "times": np.linspace(0, 6, 4), "frequencies": [0.0, 0.7, 2.0]}
DYNAMICS = {"initial": 0, "times": GRID["times"], "steady": False}
PROBED = GRID | {"frequencies": [1.5, 3.0], "steady": False}
FIXED = {"depth": 3, "terms": 1, "solver_tolerance": 1e-9}
TRAPPED = trimer()
TRAPPED = hd.Model(TRAPPED.hamiltonian, TRAPPED.baths, 1, c_ops=[hd.Jump(2, 0, 0.2)])
KICK = [np.ones((2, 2)), hd.Pulse("sine-squared", 1, centre=1, width=0.8)]
DRIVEN = hd.Model([dimer().hamiltonian, KICK], dimer().baths, 1, c_ops=[hd.Jump(0, 1, 0.1)])
SELECTED = hd.HEOM(elements=60, terms=1, solver_tolerance=1e-8)
CASES = {
    "memory": (TRAPPED, hd.MQME(memory=True), GRID),
    "mrt": (TRAPPED, hd.ModifiedRedfield(), GRID),
    "mrt_tss": (dimer(), hd.ModifiedRedfield(tss=hd.TSS(0.2, samples=4)), GRID),
    "selected_pulse": (DRIVEN, SELECTED, GRID | {"steady": False}),
    "selected_thermal": (
        dimer(),
        hd.HEOM(depth=2, terms=0, operator="tensor", solver_tolerance=1e-9),
        GRID | {"initial": hd.Thermal([[0, 1], [1, 0]])},
    ),
    "mqme": (trimer(), hd.MQME(), GRID),
    "modes": (dimer(), hd.MQME(modes=hd.Discretization(1000, 15)), GRID),
    "tss": (trimer(), hd.MQME(tss=hd.TSS(0.2, samples=101, seed=4)), GRID),
    "two_samples": (dimer(), hd.MQME(tss=hd.TSS(0.2, samples=2)), GRID),
    "automatic": (dimer(), hd.HEOM(tolerance=1e-2), GRID),
    "selected": (chain(5), hd.HEOM(elements=250, terms=1, solver_tolerance=1e-9), GRID),
    "selected_modes": (chain(3, hd.Brownian(0.1, 1, 0.6)), hd.HEOM(elements=400, terms=1, solver_tolerance=1e-9), GRID),
    "selected_search": (chain(5), hd.HEOM(tolerance=1e-2, truncation="adaptive"), DYNAMICS),
    "tensor": (trimer(), hd.HEOM(operator="tensor", max_unknowns=800, **FIXED), GRID),
    "assembled": (trimer(), hd.HEOM(operator="assembled", integrator="rk45", **FIXED), GRID),
    "exponential": (trimer(), hd.HEOM(operator="tensor", correction="fay", **FIXED), DYNAMICS),
    "rkf45": (trimer(), hd.HEOM(operator="tensor", integrator="rkf45", **FIXED), DYNAMICS),
    "more_ranks_than_matrices": (dimer(), hd.HEOM(depth=1, terms=0, operator="tensor", solver_tolerance=1e-9), GRID),
    "one_matrix": (dimer(), hd.HEOM(depth=0, terms=1, operator="assembled", solver_tolerance=1e-9), DYNAMICS),
    "probes": (dimer(), hd.HEOM(probe=hd.Probe(), **FIXED), PROBED),
    "one_probe": (dimer(second=hd.Drude(0, 1)), hd.HEOM(probe=hd.Probe(), **FIXED), PROBED | {"frequencies": [2.0]}),
}
UNSTABLE = hd.Model([[100, 100], [100, 0]], [hd.Bath(hd.Drude(35, 400), n) for n in (0, 1)], 77, units="cm-1")


def cases_for(ranks):
    """Ranks that share a core wait long for each other, so three run fewer of the cases that talk most."""
    return {name: case for name, case in CASES.items() if ranks < 3 or not name.startswith("selected_")}


if __name__ == "__main__":
    warnings.simplefilter("ignore", hd.HeomdissWarning)
    folder = Path(sys.argv[1])
    for name, (model, method, grid) in cases_for(team_for().size).items():
        hd.solve(model, method, **grid).save(folder / f"{name}_{launched_rank()}.h5")
    spectrum = hd.fluorescence(trimer(), [1, 0.5, 0], np.linspace(-2, 2, 9), method=SELECTED)
    spectrum.save(folder / f"spectrum_{launched_rank()}.h5")
    try:
        hd.solve(UNSTABLE, hd.HEOM(depth=4, terms=0, correction="white"), **DYNAMICS)
    except hd.UnstableHierarchyError as error:
        (folder / f"unstable_{launched_rank()}.txt").write_text(str(error))

"""Which fast theory is closest to HEOM-D: a map for a dimer, and a table for FMO and LHCII. About three minutes."""

import argparse
import itertools
import warnings
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

import heomdiss as hd
from heomdiss.plot.style import METHOD_COLOURS

DATA = Path(__file__).parents[1] / "data"
COUPLINGS, STRENGTHS = 0.02 * 2.0 ** np.arange(8), 0.01 * 2.0 ** np.arange(8)
GAP, CUTOFF = 1.0, 0.5


def methods(slow: float) -> list[hd.MQME | hd.ModifiedRedfield]:
    return [hd.MQME(), hd.MQME(tss=hd.TSS(slow, samples=2000)), hd.MQME(memory=True), hd.ModifiedRedfield()]


def misplaced(model: hd.Model, fast: list, tolerance: float = 1e-2) -> list[tuple[float, float]]:
    """By each method: what it misplaces, and what it estimates."""
    warnings.simplefilter("ignore")
    grid = {"initial": 0, "frequencies": "auto", "progress": False}
    exact, *results = (hd.solve(model, method, **grid) for method in (hd.HEOM(tolerance=tolerance), *fast))
    return [(hd.compare(result, exact).misplaced_by_bath, result.misplaced) for result in results]


def dimer(strength: float, coupling: float) -> hd.Model:
    return hd.Model([[GAP, coupling], [coupling, 0]], [hd.Bath(hd.Drude(strength, CUTOFF), n) for n in (0, 1)], 1.0)


def draw(path: Path) -> None:
    jobs = (joblib.delayed(misplaced)(dimer(*point), methods(0.2)) for point in itertools.product(STRENGTHS, COUPLINGS))
    shares = np.array(joblib.Parallel(-1)(jobs))[..., 0].reshape(len(STRENGTHS), len(COUPLINGS), -1)
    colours = np.array([to_rgba(METHOD_COLOURS[method.label], 0.6) for method in methods(0.2)])
    figure, axis = plt.subplots(figsize=(7, 4.6), layout="constrained")
    axis.imshow(colours[shares.argmin(axis=2)], origin="lower", aspect="auto")
    for (row, column), share in np.ndenumerate(shares.min(axis=2)):
        axis.text(column, row, f"{100 * share:.{int(share < 0.01)}f}", ha="center", va="center")
    axis.set_xticks(range(len(COUPLINGS)), map("{:g}".format, COUPLINGS))
    axis.set_yticks(range(len(STRENGTHS)), map("{:g}".format, STRENGTHS))
    axis.set(xlabel="coupling $V / k_BT$", ylabel=r"reorganisation energy $\Lambda / k_BT$")
    axis.set_title("The closest fast theory, and the energy that it misplaces (%)", loc="left")
    patches = [Patch(color=colour, label=method.label) for colour, method in zip(colours, methods(0.2), strict=True)]
    figure.legend(handles=patches, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("methods.png"))
    draw(parser.parse_args().figure)
    fast = [*methods(40), hd.ModifiedRedfield(tss=hd.TSS(40, samples=200))]
    print("| Model |", " | ".join(method.label for method in fast), "|")
    for name in ("fmo", "lhcii"):
        shares = misplaced(hd.read_model(DATA / f"{name}.toml"), fast)
        print(f"| {name} |", " | ".join(f"{true:.0%} ({guess:.0%})" for true, guess in shares), "|")


if __name__ == "__main__":
    main()

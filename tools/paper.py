"""Draw Figures 1-11 of Kim and Franco, J. Chem. Phys. 160, 214112 (2024), from the model files in data/.

By default every method is converged. Finished runs in the output folder are reused.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np

matplotlib.use("agg")

from reproduction import figures, page

import heomdiss as hd
from heomdiss import validate
from heomdiss.plot import plot_panels

ROOT = Path(__file__).parents[1]
PAPER_METHODS = ["paper_mqme", "paper_tss", "paper_heom"]


def conditions(methods: list[str] | None = None) -> dict[str, hd.Condition]:
    files = (ROOT / f"data/paper_{name}.toml" for name in ("dimer", "spin_boson"))
    return {condition.name: condition for file in files for condition in hd.read_conditions(file, methods=methods)}


def run(chosen: list[hd.Condition], folder: Path) -> dict[str, dict[str, hd.Result]]:
    with warnings.catch_warnings():
        # The tables have the indicator and the errors, and summary.csv every warning.
        warnings.simplefilter("ignore", hd.RegimeWarning)
        warnings.filterwarnings("ignore", ".*, paper_", hd.AccuracyWarning)
        done = hd.sweep(chosen, folder)
    if done.failures:
        raise SystemExit(f"{len(done.failures)} runs failed; see {folder / 'summary.csv'}")
    return done.results


def with_paper_settings(names: list[str] | None, frequencies: list[float] | None) -> list[hd.Condition]:
    """The converged methods and the paper's, side by side on the paper's frequencies or on the given ones."""
    known = conditions(["mqme", "tss", "heom", *PAPER_METHODS])
    chosen = [known[validate.choice("--only", name, known)] for name in names or known]
    return [replace(condition, frequencies=frequencies or paper_frequencies(condition.name)) for condition in chosen]


def with_free_steps(condition: hd.Condition) -> hd.Condition:
    """The paper's short Runge-Kutta steps cost most of the time and do not change the result."""
    method = replace(condition.methods["paper_heom"], integrator="auto", max_step=None)
    return replace(condition, methods=condition.methods | {"paper_heom": method})


def paper_frequencies(name: str) -> np.ndarray:
    if "gap" in name:
        return np.linspace(0.1, 3, 59)
    return np.unique(np.r_[np.linspace(0.2, 3, 57), np.linspace(1.9, 2.2, 61)].round(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("paper"), metavar="DIR", help="default: paper")
    parser.add_argument(
        "--paper-settings",
        action="store_true",
        help="discrete modes, the probe, Fay's correction and the paper's depths, beside the converged methods",
    )
    parser.add_argument("--only", action="append", metavar="NAME", help='a condition, such as "(ii) gap 2"')
    parser.add_argument("--frequencies", type=float, nargs="+", metavar="ω", help="default: the paper's")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables and figures of docs/validation.md")
    options = parser.parse_args()
    if (options.only or options.frequencies) and not options.paper_settings:
        parser.error("--only and --frequencies go with --paper-settings")
    if options.paper_settings:
        results = run(with_paper_settings(options.only, options.frequencies), options.output / "paper_settings")
        figures.save(plot_panels(results), options.output / "paper_settings.png")
        print(page.settings_table(results))
    else:
        results = run(list(conditions().values()), options.output / "converged")
        figures.draw_all(results, options.output)
        print(page.error_table(results))
    if options.docs and not options.paper_settings:
        chosen = [with_free_steps(condition) for condition in with_paper_settings(None, page.PROBED)]
        probed = run(chosen, options.output / "paper_settings_for_docs")
        page.rewrite(ROOT / "docs", options.output, results, probed)
    print(f"\nFigures and results are in {options.output}")


if __name__ == "__main__":
    try:
        main()
    except hd.HeomdissError as error:
        raise SystemExit(f"error: {error}") from None

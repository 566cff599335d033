"""Set the fast theories against HEOM-D on random complexes: fit their estimates of misplaced energy, and judge those.

The exact spectra are kept in --folder, and take half an hour on two cores. Models that take too long are left out.
"""

import argparse
import json
import warnings
from pathlib import Path

import joblib
import numpy as np
import scipy
from trust.complexes import FREQUENCIES, draw, exact

import heomdiss as hd
from heomdiss.mqme.misplacement import THRESHOLD, logs_of, share_from

TARGET = Path(__file__).parents[1] / "data/misplacement.json"
COUNTS = {"calibration": 600, "fresh": 160, "localised": 150}
SECONDS = {"calibration": 4, "fresh": 10, "localised": 6}  # for each exact spectrum
TERMS, RIDGE = 4, 0.3
RESOLVED = 0.01  # the exact spectra are not good enough to tell smaller shares apart


def methods(number: int) -> list[hd.MQME | hd.ModifiedRedfield]:
    """Those with TSS cost more, so every third model gets them."""
    cutoff = 10 ** np.random.default_rng(number).uniform(-1.2, -0.3)
    sampled = [hd.MQME(tss=hd.TSS(cutoff, samples=3000)), hd.MQME(tss=hd.TSS(cutoff, samples=3000), memory=True)]
    sampled.append(hd.ModifiedRedfield(tss=hd.TSS(cutoff, samples=60)))
    return [hd.MQME(), hd.MQME(memory=True), hd.ModifiedRedfield(), *(sampled if number % 3 == 0 else ())]


def measured(name: str, number: int, folder: Path) -> dict[str, dict[str, float]]:
    """By method: its parameters, and what it misplaces as "true"."""
    path, (model, start), rows = folder / f"{name}-{number}.json", draw(name, number), {}
    if path.exists():
        return json.loads(path.read_text())
    warnings.simplefilter("ignore")
    if (reference := exact(name, number, folder, SECONDS[name])) is not None:
        for method in methods(number)[: 2 if name == "localised" else None]:
            result = hd.solve(model, method, initial=start, frequencies=FREQUENCIES, progress=False)
            rows[method.label] = result.stats["regime"] | {"true": hd.compare(result, reference).misplaced_by_bath}
    path.write_text(json.dumps(rows))
    return rows


def fitted(logs: np.ndarray, true: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
    """A robust fit of the logarithm. With TSS there are fewer models, so it is drawn to the `prior` without."""
    centre, generator = logs.mean(axis=0), np.random.default_rng(0)

    def uncentred(flat: np.ndarray) -> np.ndarray:
        table = flat.reshape(TERMS, -1)
        return np.column_stack([table[:, 0] - table[:, 1:] @ centre, table[:, 1:]])

    def residual(flat: np.ndarray) -> np.ndarray:
        misfit = np.log((share_from(uncentred(flat), logs) + RESOLVED / 2) / (true + RESOLVED / 2))
        slopes = flat.reshape(TERMS, -1)[:, 1:]
        return np.r_[misfit, (RIDGE * slopes if prior is None else 4 * RIDGE * (slopes - prior[:, 1:])).ravel()]

    starts = [np.c_[np.full(TERMS, -3), generator.normal(0, 0.3, (TERMS, logs.shape[1]))] for _ in range(8)]
    starts = starts if prior is None else [np.c_[prior[:, 0] + prior[:, 1:] @ centre, prior[:, 1:]]]
    fits = (scipy.optimize.least_squares(residual, x.ravel(), loss="soft_l1", f_scale=0.5, max_nfev=80) for x in starts)
    return uncentred(min(fits, key=lambda fit: fit.cost).x)


def columns(rows: list[dict], label: str, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    table = np.array([[row[label][name] for name in (*names, "true")] for row in rows if label in row])
    return logs_of(table[:, :-1]), table[:, -1]


def calibration(rows: list[dict]) -> dict[str, dict]:
    found: dict[str, dict] = {}
    for label, row in max(rows, key=len).items():
        names = [name for name in row if name not in ("indicator", "misplaced", "stake", "true")]
        prior = np.array(found[label.removesuffix("+TSS")]["coefficients"]) if label.endswith("+TSS") else None
        found[label] = {
            "parameters": names,
            "coefficients": fitted(*columns(rows, label, names), prior).round(4).tolist(),
        }
    return found


def report(name: str, rows: list[dict]) -> None:
    for label, fit in json.loads(TARGET.read_text()).items():
        logs, true = columns(rows, label, fit["parameters"])
        guess, bad = share_from(np.array(fit["coefficients"]), logs), true > 0.3
        close = np.mean(np.abs(np.log(guess / true)) < np.log(2))
        silent = f"{(guess[bad] <= THRESHOLD).sum()} of {bad.sum()} above 30% do not warn"
        print(
            f"{name}, {label}: {len(true)} models, median {np.median(true):.1%}, within 2 times {close:.0%}, {silent}"
        )


def report_memory(rows: list[dict]) -> None:
    plain, memory = (np.array([row[label]["true"] for row in rows if row]) for label in ("MQME-D", "MQME-D+memory"))
    slow = np.array([row["MQME-D"]["slowness"] > 1 for row in rows if row])
    for label, chosen in (("localised states", plain > 0), ("of those, with a bath slower than its line width", slow)):
        ratios = (memory / plain)[chosen]
        print(
            f"memory over plain, {label}: {len(ratios)} models, "
            f"median {np.median(ratios):.2f}, worse on {np.mean(ratios > 1):.0%}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", choices=COUNTS, help="calibration rewrites data/misplacement.json")
    parser.add_argument("--folder", type=Path, default=Path("calibration_results"))
    parser.add_argument("--workers", type=int, default=-1)
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    for name in options.sets:
        jobs = (joblib.delayed(measured)(name, number, options.folder) for number in range(COUNTS[name]))
        rows = joblib.Parallel(options.workers)(jobs)
        if name == "calibration":
            TARGET.write_text(json.dumps(calibration(rows)) + "\n")
        report_memory(rows) if name == "localised" else report(name, rows)


if __name__ == "__main__":
    main()

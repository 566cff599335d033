"""Solve seeded random models with HEOM(), and compare the error that each claims with its true error."""

import argparse
import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import joblib
import numpy as np
from trust.judge import TOLERANCE, Verdict, judge

REFERENCE_SECONDS = 10
MARKERS = {"cumulant": ("o", "#0072B2"), "qutip": ("s", "#009E73"), "own": ("^", "#E69F00")}


def is_honest(verdict: Verdict) -> bool:
    return verdict.true_error <= 3 * verdict.claimed + verdict.uncertainty


def meets_tolerance(verdict: Verdict) -> bool:
    return verdict.claimed <= TOLERANCE and not verdict.true_error > TOLERANCE + verdict.uncertainty


def report(verdicts: list[Verdict]) -> None:
    done = [verdict for verdict in verdicts if verdict.failure is None]
    for name in MARKERS:
        judged = [verdict for verdict in done if verdict.reference == name]
        print(f"against {name}: {sum(map(is_honest, judged))} of {len(judged)} are within 3 times their error")
    print(f"no reference: {sum(verdict.reference == 'none' for verdict in done)}")
    print(f"tolerance met: {sum(map(meets_tolerance, done))} of {len(verdicts)}; warned: {sum(v.warned for v in done)}")
    print(
        "seconds (median, 90%, 95%, most):",
        np.percentile([verdict.seconds for verdict in verdicts], [50, 90, 95, 100]).round(2),
    )
    print("failures:", dict(Counter(verdict.failure[:60] for verdict in verdicts if verdict.failure)))
    for verdict in done:
        if not verdict.warned and verdict.reference != "none" and not (is_honest(verdict) and meets_tolerance(verdict)):
            print("silent:", verdict)


def draw(verdicts: list[Verdict], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axis = plt.subplots(figsize=(5.2, 4.4), layout="constrained")
    for name, (marker, colour) in MARKERS.items():
        points = np.array([(v.claimed, v.true_error) for v in verdicts if v.reference == name]).reshape(-1, 2)
        label = {"own": "a tighter run of our own"}.get(name, name)
        axis.loglog(*points.clip(1e-8).T, marker, color=colour, markersize=3, label=f"against {label} ({len(points)})")
    line = np.array([1e-8, 1])
    axis.plot(line, line, color="0.6", linewidth=1, label="equal")
    axis.plot(line, 3 * line, color="0.6", linewidth=1, linestyle="--", label="3 times")
    axis.set(xlabel="claimed error", ylabel="true error", xlim=(3e-7, 1), ylim=(7e-9, 1))
    axis.legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=120_000, help="seed; those below 120,000 served in development")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--seconds", type=float, default=240, help="of processor time, after which a run has failed")
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--log", type=Path, help="a JSON line for each model; models that it holds are not run again")
    parser.add_argument("--figure", type=Path)
    options = parser.parse_args()
    known = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    verdicts = [Verdict(**json.loads(line)) for line in known]
    seeds = sorted(set(range(options.first, options.first + options.count)) - {verdict.seed for verdict in verdicts})
    pool = joblib.Parallel(options.workers, return_as="generator_unordered", batch_size=1)
    for verdict in pool(joblib.delayed(judge)(seed, options.seconds, REFERENCE_SECONDS) for seed in seeds):
        verdicts.append(verdict)
        if options.log:
            with options.log.open("a") as log:
                print(json.dumps(asdict(verdict)), file=log)
    report(verdicts)
    if options.figure:
        draw(verdicts, options.figure)


if __name__ == "__main__":
    main()

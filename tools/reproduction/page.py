"""The tables of docs/validation.md."""

import re
import shutil
from pathlib import Path

import numpy as np

import heomdiss as hd
from heomdiss.mqme.misplacement import THRESHOLD

from .figures import Results

PROBED = [0.5, 1.0, 2.0]
SHOWN = ("figure3", "figure5", "figure7", "figure11", "recurrences")


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def error_table(results: dict[str, Results]) -> str:
    rows = []
    for name, found in results.items():
        exact, guess = found["heom"], found["mqme"].misplaced
        errors = [hd.compare(found[method], exact) for method in ("mqme", "tss")]
        pairs = [
            " / ".join(f"{100 * getattr(error, measure):.0f}" for error in errors)
            for measure in ("populations", "steady_dissipation", "misplaced_by_bath")
        ]
        seconds = " / ".join(f"{found[method].stats['seconds']:.2f}" for method in ("mqme", "tss", "heom"))
        chosen = f"{exact.stats['depth']}, {exact.stats['terms']}"
        flagged = f"{100 * guess:.0f}" + " ⚠" * (guess > THRESHOLD)
        rows.append([name, *pairs, flagged, seconds, chosen, f"{exact.error:.0e}"])
    header = ["Condition", "Populations (%)", "ℰ(ω,∞) (%)", "Misplaced energy (%)", "Estimate (%)", "Seconds"]
    return _table([*header, "Depth, terms", "HEOM-D's error"], rows)


def settings_table(results: dict[str, Results]) -> str:
    """How far each of the paper's settings is from the same method, converged."""
    rows = []
    for name, found in results.items():
        row = [name]
        for method in ("mqme", "tss", "heom"):
            paper, converged = found[f"paper_{method}"], found[method]
            # MQME-D dissipates nothing at zero gap, so the exact spectrum sets the scale.
            scale = np.abs(found["heom"].steady_dissipation).max()
            spectrum = np.abs(paper.steady_dissipation - converged.steady_dissipation).max() / scale
            row.append(f"{100 * hd.compare(paper, converged).populations:.1f} / {100 * spectrum:.1f}")
        rows.append([*row, f"{paper.stats['seconds']:.1f}"])
    return _table(["Condition", "MQME-D (%)", "MQME-D+TSS (%)", "HEOM-D (%)", "Seconds, probes"], rows)


def rewrite(docs: Path, figures: Path, results: dict[str, Results], probed: dict[str, Results]) -> None:
    text = (docs / "validation.md").read_text("utf-8")
    for name, table in (("errors", error_table(results)), ("settings", settings_table(probed))):
        text = re.sub(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{table}\n\g<2>", text)
    (docs / "validation.md").write_text(text, "utf-8")
    (docs / "figures").mkdir(exist_ok=True)
    for name in SHOWN:
        shutil.copy(figures / f"{name}.png", docs / "figures")

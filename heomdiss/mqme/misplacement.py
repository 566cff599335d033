"""How much energy a fast theory is likely to misplace, from the small parameters on which it rests.

With x_k the parameters, each kept above `FLOOR`, the estimate is s/(1 + s/CEILING), s = Σ_i exp(a_i) Π_k x_k^b_ik.
`tools/calibrate.py` fits a and b against HEOM-D on random models, and docs/validation.md says how it fares on others.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib import resources

import numpy as np

from ..errors import RegimeWarning, warn

FLOOR, CEILING = 1e-3, 1.6
THRESHOLD = 0.2  # below the 30% that must not go unnoticed, since the estimate may be low


@cache
def _calibration() -> dict[str, dict[str, list]]:
    return json.loads(resources.files("heomdiss.data").joinpath("misplacement.json").read_text("utf-8"))


def logs_of(parameters: np.ndarray) -> np.ndarray:
    return np.log(np.clip(parameters, 0, 1 / FLOOR) + FLOOR)


def share_from(coefficients: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """`coefficients` is [term, a and then each b], and `logs` [..., parameter]."""
    total = np.exp((coefficients[:, 0] + logs @ coefficients[:, 1:].T).clip(-30, 30)).sum(axis=-1)
    return total / (1 + total / CEILING)


def estimated(label: str, parameters: Mapping[str, float]) -> float:
    """Where next to no energy is at `stake`, it counts for less. What tunnels past the rates is misplaced for sure."""
    fit = _calibration()[label]
    logs = logs_of(np.array([parameters[name] for name in fit["parameters"]]))
    share = float(share_from(np.array(fit["coefficients"]), logs)) * parameters.get("stake", 1)
    return max(share, min(parameters.get("superexchange", 0), 1))


def main_reason(parameters: Mapping[str, float], reasons: Mapping[str, str]) -> str:
    return reasons[max(reasons, key=lambda name: parameters[name])]


def judged(label: str, parameters: Mapping[str, float], reasons: Mapping[str, str]) -> dict[str, float]:
    """The `parameters`, with the estimate as "misplaced" and the largest of those with `reasons` as "indicator"."""
    share = estimated(label, parameters)
    if share > THRESHOLD:
        warn(
            f"{label} is outside the regime in which it is accurate: it probably misplaces about {share:.0%} of the "
            f"energy, mainly because {main_reason(parameters, reasons)}. Check against HEOM.",
            RegimeWarning,
        )
    return {**parameters, "indicator": max(parameters[name] for name in reasons), "misplaced": share}

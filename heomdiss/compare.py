"""How far one result is from another."""

import math
from dataclasses import dataclass

import numpy as np

from . import validate
from .errors import InputError
from .result import Result, relative_difference

_NAMES = {
    "populations": "populations",
    "steady_populations": "steady populations",
    "dissipation": "ℰ(ω,t)",
    "steady_dissipation": "ℰ(ω,∞)",
    "summed_dissipation": "ℰ(ω,∞), summed over baths",
    "misplaced_energy": "energy at the wrong frequency",
}


@dataclass(frozen=True, repr=False)
class Comparison:
    """Largest differences, each relative to the reference's largest value; NaN where a result lacks the output.

    `misplaced_energy` is ∫ |ℰ − ℰ_ref| dω / ∫ |ℰ_ref| dω over the grid, for ℰ(ω,∞) summed over baths.
    `worst_frequency` is where ℰ(ω,∞) differs most.
    """

    method: str
    reference: str
    populations: float
    steady_populations: float
    dissipation: float
    steady_dissipation: float
    summed_dissipation: float
    misplaced_energy: float
    worst_frequency: float
    seconds: float
    reference_seconds: float

    def __repr__(self) -> str:
        rows = [
            (
                label,
                f"{getattr(self, name):.2%}" + f", at ω = {self.worst_frequency:g}" * (name == "steady_dissipation"),
            )
            for name, label in _NAMES.items()
            if not math.isnan(getattr(self, name))
        ]
        rows.append(("cost", f"{self.seconds:.3g} s against {self.reference_seconds:.3g} s"))
        return f"Error of {self.method} against {self.reference}" + "".join(f"\n  {a:<31}{b}" for a, b in rows)


def compare(result: Result, reference: Result) -> Comparison:
    """Errors in populations and dissipation, and the cost of each. Both must be on the same grids."""
    _require_comparable(result, reference)
    errors = dict.fromkeys([*_NAMES, "worst_frequency"], math.nan)
    for name in ("populations", "steady_populations", "dissipation", "steady_dissipation"):
        if getattr(result, name) is not None and getattr(reference, name) is not None:
            errors[name] = relative_difference(getattr(result, name), getattr(reference, name))
    if result.steady_dissipation is not None and reference.steady_dissipation is not None:
        ours, theirs = result.steady_dissipation.sum(axis=0), reference.steady_dissipation.sum(axis=0)
        errors["summed_dissipation"] = relative_difference(ours, theirs)
        omega = np.asarray(reference.frequencies)
        gaps = np.abs(result.steady_dissipation - reference.steady_dissipation).max(axis=0, initial=0)
        errors["worst_frequency"] = float(omega[gaps.argmax()])
        order = np.argsort(omega)
        wrong, whole = (np.trapezoid(np.abs(values[order]), omega[order]) for values in (ours - theirs, theirs))
        errors["misplaced_energy"] = float(wrong / whole) if whole > 0 else math.nan
    seconds = {"seconds": result.stats["seconds"], "reference_seconds": reference.stats["seconds"]}
    return Comparison(result.method, reference.method, **errors, **seconds)


def _require_comparable(result: Result, reference: Result) -> None:
    for field, value in (("result", result), ("reference", reference)):
        if not isinstance(value, Result):
            raise validate.bad(field, value, "give a Result")
    shapes = [(item.model.size, len(item.model.baths), item.model.units) for item in (result, reference)]
    if shapes[0] != shapes[1]:
        raise InputError(f"the results' (states, baths, units) are {shapes[0]} and {shapes[1]}: they must be the same.")
    for name in ("times", "frequencies"):
        ours, theirs = getattr(result, name), getattr(reference, name)
        if (
            ours is not None
            and theirs is not None
            and (ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-9, 0))
        ):
            raise InputError(f"the results have different {name}: solve both on the same grid.")

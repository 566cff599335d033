"""How far one result is from another."""

import math
from dataclasses import dataclass

import numpy as np

from . import validate
from .baths.quadrature import gauss_rule
from .errors import InputError, warn
from .model import Model
from .result import Result, relative_difference

_NAMES = {
    "misplaced_by_bath": "energy misplaced, bath by bath",
    "populations": "populations",
    "steady_populations": "steady populations",
    "dissipation": "ℰ(ω,t)",
    "steady_dissipation": "ℰ(ω,∞)",
    "summed_dissipation": "ℰ(ω,∞), summed over baths",
    "misplaced_energy": "energy at the wrong frequency",
}
SAME_DENSITY = 0.02  # of Λ: a table and its formula are the same bath


@dataclass(frozen=True, repr=False)
class Comparison:
    """Largest differences, each relative to the reference's largest value; NaN where a result lacks the output.

    `misplaced_by_bath`, the headline, is Σ_baths ∫ |ℰ − ℰ_ref| dω / Σ_baths ∫ |ℰ_ref| dω for ℰ(ω,∞), with the energy
    beyond the grid counted too. `differences` lists what the two problems do not share.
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
    misplaced_by_bath: float = math.nan
    differences: tuple[str, ...] = ()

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
        rows += [("NOT THE SAME PROBLEM", "they differ in " + ", ".join(self.differences))] * bool(self.differences)
        return f"Error of {self.method} against {self.reference}" + "".join(f"\n  {a:<31}{b}" for a, b in rows)


def compare(result: Result, reference: Result) -> Comparison:
    """Errors in populations and dissipation, and the cost of each. The grids must agree as far as both go."""
    require_comparable(result, reference)
    errors = dict.fromkeys([*_NAMES, "worst_frequency"], math.nan)
    for name in ("populations", "steady_populations", "dissipation", "steady_dissipation"):
        if getattr(result, name) is not None and getattr(reference, name) is not None:
            first, second = getattr(result, name), getattr(reference, name)
            shared = tuple(map(slice, np.minimum(first.shape, second.shape)))
            errors[name] = relative_difference(first[shared], second[shared])
    if result.steady_dissipation is not None and reference.steady_dissipation is not None:
        ours, theirs = result.steady_dissipation.sum(axis=0), reference.steady_dissipation.sum(axis=0)
        errors["summed_dissipation"] = relative_difference(ours, theirs)
        omega = np.asarray(reference.frequencies)
        gaps = np.abs(result.steady_dissipation - reference.steady_dissipation).max(axis=0, initial=0)
        errors["worst_frequency"] = float(omega[gaps.argmax()])
        order = np.argsort(omega)
        wrong, whole = (np.trapezoid(np.abs(values[order]), omega[order]) for values in (ours - theirs, theirs))
        errors["misplaced_energy"] = float(wrong / whole) if whole > 0 else math.nan
        errors["misplaced_by_bath"] = _misplaced_by_bath(result, reference)
    if differences := differences_between(result, reference):
        warn(f"the results are of different problems: they differ in {', '.join(differences)}.")
    seconds = {"seconds": result.stats["seconds"], "reference_seconds": reference.stats["seconds"]}
    return Comparison(result.method, reference.method, **errors, **seconds, differences=differences)


def _misplaced_by_bath(result: Result, reference: Result) -> float:
    order = np.argsort(np.asarray(reference.frequencies))
    omega = np.asarray(reference.frequencies)[order]
    ours, theirs = (np.asarray(item.steady_dissipation)[:, order] for item in (result, reference))
    sums = [np.trapezoid(np.abs(values), omega).sum() for values in (ours - theirs, theirs)]
    if result.bath_energies is not None and reference.bath_energies is not None:
        beyond = [
            energies - np.trapezoid(values, omega)
            for energies, values in ((result.bath_energies, ours), (reference.bath_energies, theirs))
        ]
        sums = [sums[0] + np.abs(beyond[0] - beyond[1]).sum(), sums[1] + np.abs(beyond[1]).sum()]
    return float(sums[0] / sums[1]) if sums[1] > 0 else math.nan


def differences_between(result: Result, reference: Result) -> tuple[str, ...]:
    ours, theirs = result.model, reference.model
    baths = range(len(ours.baths))
    slack = (
        SAME_DENSITY
        * sum(bath.density.reorganization for bath in ours.baths)
        * ("vertical" in (ours.energies, theirs.energies))
    )
    shift = ours.minima_hamiltonian - theirs.minima_hamiltonian
    shift = shift - shift.diagonal().mean() * np.eye(ours.size)
    same_input = ours.energies == theirs.energies and np.array_equal(ours.hamiltonian, theirs.hamiltonian)
    found = {
        "the Hamiltonian": not same_input
        and np.abs(shift).max() > 1e-6 * np.abs(theirs.minima_hamiltonian).max() + 1e-3 * slack,
        "the temperature": not np.allclose(ours.thermal_energies, theirs.thermal_energies, 1e-6, 0),
        "the initial state": result.stats.get("thermal") != reference.stats.get("thermal")
        or not ("thermal" in result.stats or np.allclose(result.initial, reference.initial, 0, 1e-6)),
        "the Lindblad operators": len(ours.c_ops) != len(theirs.c_ops)
        or not np.allclose(ours.c_ops, theirs.c_ops, 1e-6, 0),
        "the drive": not _same_drives(result, reference),
        "the couplings": not all(
            np.allclose(ours.coupling_matrix(i), theirs.coupling_matrix(i), 1e-6, 1e-12) for i in baths
        ),
        "the spectral densities": not _same_densities(ours, theirs),
    }
    return tuple(name for name, differs in found.items() if differs)


def _same_drives(result: Result, reference: Result) -> bool:
    ours, theirs, known = result.model.drive, reference.model.drive, (result.drive_times, reference.drive_times)
    if ours is None or theirs is None or known[0] is None or known[1] is None:
        return ours is theirs
    times = known[0][known[0] <= known[1][-1]][:: 1 + len(known[0]) // 200]
    first, second = (np.tensordot(drive(times), drive.operators, 1) for drive in (ours, theirs))
    return relative_difference(first, second) < 1e-4


def _same_densities(ours: Model, theirs: Model) -> bool:
    for first, second in {
        (a.density, b.density) for a, b in zip(ours.baths, theirs.baths, strict=True) if a.density != b.density
    }:
        nodes, weights = gauss_rule(np.union1d(first.edges, second.edges))
        below = np.cumsum(weights * (first.per_frequency(nodes) - second.per_frequency(nodes)))
        gap = max(np.abs(below).max(), abs(first.reorganization - second.reorganization))
        if gap > SAME_DENSITY * second.reorganization:
            return False
    return True


def require_comparable(result: Result, reference: Result) -> None:
    for field, value in (("result", result), ("reference", reference)):
        if not isinstance(value, Result):
            raise validate.bad(field, value, "give a Result")
    shapes = [(item.model.size, len(item.model.baths), item.model.units) for item in (result, reference)]
    if shapes[0] != shapes[1]:
        raise InputError(f"the results' (states, baths, units) are {shapes[0]} and {shapes[1]}: they must be the same.")
    for name in ("times", "frequencies"):
        ours, theirs = getattr(result, name), getattr(reference, name)
        if name == "times" and ours is not None and theirs is not None:
            ours, theirs = ours[: len(theirs)], theirs[: len(ours)]
        if (
            ours is not None
            and theirs is not None
            and (ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-9, 0))
        ):
            raise InputError(f"the results have different {name}: solve both on the same grid.")

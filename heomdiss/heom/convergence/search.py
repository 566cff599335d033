"""Choosing the truncation: poles by the error of their fit, thermal terms on a shallow hierarchy, then the depth."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...baths.expansion import thermal_poles
from ...context import Context
from ...engines.interface import Engine
from ...errors import CalculationError, SizeError, UnstableHierarchyError
from ...problem import Problem
from ..generator.plan import Physics, Plan, Truncation
from ..method import HEOM, MAX_DEPTH, MAX_POLES, MAX_TERMS
from ..observables.size import describe, is_small, memory_needed, require_fit
from ..observables.solution import Solution, solve_hierarchy

logger = logging.getLogger(__name__)
FIRST_DEPTH = 2
SETTLING_DEPTH = 3  # at which thermal terms are tried
POOR_FIT = 0.05  # its own error then says enough, and a larger fit is not tried
LEAST_REMAINDER = 0.5  # the share of the last change with depth that always counts as error
MAX_FAILURES = 6
MAX_LEVELS = 40


def first_truncation(physics: Physics, method: HEOM, on_fit: Callable[[], object] = lambda: None) -> Truncation:
    """What the user fixed, and a first guess of the rest. `on_fit` is called for each size of fit that is tried."""
    cut = Truncation(
        depth=SETTLING_DEPTH if method.depth is None else method.depth,
        terms=_first_terms(physics, method) if method.terms is None else method.terms,
        poles=method.poles or 0,
        expansion=method.expansion,
        correction=method.correction,
        truncation=method.truncation.replace("auto", "importance" if method.depth is None else "textbook"),
        tail_terms=method.tail_terms,
    )
    while physics.fitters and method.poles is None and cut.poles < MAX_POLES:
        larger = replace(cut, poles=cut.poles + 1)
        deepest = replace(larger, depth=method.depth if method.depth is not None else SETTLING_DEPTH + 2)
        if cut.poles and (physics.fit_error(cut.poles) <= method.tolerance / 3 or
                          Plan(physics, deepest).unknowns > method.max_unknowns):  # fmt: skip
            break
        cut = larger
        on_fit()
    return cut


def _first_terms(physics: Physics, method: HEOM) -> int:
    """Enough terms that coth(ω/2T) is roughly right across the bandwidth."""
    if not physics.has_thermal_terms:
        return 0
    x = physics.bandwidth / physics.model.thermal_energies[physics.active].min()
    terms = 0
    while terms < MAX_TERMS // 2:
        rates, residues = thermal_poles(method.expansion, terms)
        if 1 - np.tanh(x / 2) * (2 / x + 4 * x * (residues / (x**2 + rates**2)).sum()) < 0.1:
            break
        terms += 1
    return terms


@dataclass
class Search:
    """`errors` holds, for each setting, how much the outputs would still change if it were raised."""

    physics: Physics
    problem: Problem
    method: HEOM
    engine: Engine
    context: Context
    errors: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, int]] = field(default_factory=list)
    obstacle: str | None = None  # why a setting could not be raised as far as needed
    _solved: dict[Truncation, Solution | CalculationError] = field(default_factory=dict)

    @property
    def free(self) -> list[str]:
        """The settings that matter to this model and were left to be chosen."""
        return [name for name in self._relevant if getattr(self.method, name) is None]

    @property
    def _relevant(self) -> list[str]:
        physics = self.physics
        matters = {"terms": physics.has_thermal_terms, "poles": physics.fitters, "depth": physics.active}
        return [name for name in matters if matters[name]]

    @property
    def solver_tolerance(self) -> float:
        if self.method.solver_tolerance is not None:
            return self.method.solver_tolerance
        only_dynamics = not self.problem.steady and self.problem.frequencies is None
        share = 1e-4 if "depth" not in self.free else 1e-2 if only_dynamics else 1e-3
        return max(share * self.method.tolerance, 1e-12)

    def run(self) -> Solution:
        cut = first_truncation(self.physics, self.method)
        self._require_fit(cut, by_choice=False)
        with self.context.bar("hierarchies", None, "hierarchy") as self._bar:
            if not self.free:
                return self._fixed(cut)
            if self.physics.fitters:
                self.errors["poles"] = self.physics.fit_error(cut.poles)
            cut = self._settle(self._first_stable(replace(cut, depth=min(cut.depth, SETTLING_DEPTH))), "terms")
            solution = self._deepen(cut) if "depth" in self.free else self._at_given_depth(cut)
            return self._close_balance(self._confirm(solution))

    def total_error(self, solution: Solution) -> float:
        """NaN unless every setting was checked."""
        if set(self.errors) < set(self._relevant):
            return math.nan
        return max(sum(self.errors.values()) + float(solution.arrays["residual"]), *self.diagnostics(solution).values())

    @staticmethod
    def diagnostics(solution: Solution) -> dict[str, float]:
        return {"energy_balance": solution.energies.get("energy_balance", 0.0), "drift": solution.drift_error}

    def _require_fit(self, cut: Truncation, by_choice: bool) -> None:
        if cut.depth > MAX_DEPTH or cut.terms > MAX_TERMS or cut.poles > MAX_POLES:
            raise SizeError(f"the limits are depth {MAX_DEPTH}, {MAX_TERMS} thermal terms and {MAX_POLES} poles.")
        plan = Plan(self.physics, cut)
        if by_choice and plan.unknowns > self.method.max_unknowns:
            raise SizeError(f"{describe(plan)} has {plan.unknowns:,} unknowns, more than max_unknowns.")
        needed = memory_needed(plan, self.problem, self.method, self.context.team.size)
        require_fit(describe(plan), plan.unknowns, needed, self.context.memory, self.engine.max_index)

    def _solve(self, cut: Truncation) -> Solution:
        if cut not in self._solved:
            plan = Plan(self.physics, cut)
            self._bar.set_postfix(depth=cut.depth, terms=cut.terms, unknowns=plan.unknowns)
            try:
                self._solved[cut] = solve_hierarchy(
                    plan, self.problem, self.method, self.solver_tolerance, self.engine, self.context
                )
            except CalculationError as error:
                logger.info("%s failed: %s", describe(plan), error)
                self._solved[cut] = error
            self.history.append({"depth": cut.depth, "terms": cut.terms, "poles": cut.poles, "unknowns": plan.unknowns})
            self._bar.update()
        outcome = self._solved[cut]
        if isinstance(outcome, CalculationError):
            raise outcome
        return outcome

    def _try(self, cut: Truncation) -> Solution | None:
        """A hierarchy of the search's own choosing. If it fails, `obstacle` says why; if too large, it raises."""
        self._require_fit(cut, by_choice=True)
        try:
            return self._solve(cut)
        except CalculationError as error:
            self.obstacle = str(error)
            return None

    def _raised(self, cut: Truncation, name: str) -> Truncation:
        if name == "terms":
            return replace(cut, terms=cut.terms + max(1, cut.terms // (2 if cut.expansion == "matsubara" else 5)))
        if name == "poles":
            return replace(cut, poles=cut.poles + 2)
        # Small hierarchies deepen faster, so that each step removes a good part of the error.
        size = Plan(self.physics, cut).hierarchy.size
        depths = range(cut.depth + 1, int(1.4 * cut.depth) + 2)
        enough = (d for d in depths if Plan(self.physics, replace(cut, depth=d)).hierarchy.size >= 1.7 * size)
        return replace(cut, depth=next(enough, depths[-1]))

    def _fixed(self, cut: Truncation) -> Solution:
        """A truncation that the user gave is checked against larger ones only if that is cheap."""
        solution = self._solve(cut)
        if is_small(solution.plan) and all(is_small(Plan(self.physics, self._raised(cut, n))) for n in self._relevant):
            for name in self._relevant:
                self._measure(solution, name)
        return solution

    def _measure(self, solution: Solution, name: str) -> Solution | None:
        """Raise one setting and note the change; returns the larger solution if it could be had."""
        cut = solution.plan.truncation
        try:
            larger = self._try(self._raised(cut, name))
        except SizeError as error:
            self.obstacle, larger = str(error), None
        if larger is not None:
            floor = self.physics.fit_error(cut.poles) if name == "poles" else 0.0
            self.errors[name] = max((2 if name == "depth" else 1.2) * larger.difference(solution), floor)
        return larger

    def _first_stable(self, cut: Truncation) -> Truncation:
        """Raise whatever is free until the hierarchy is stable."""
        for attempt in range(MAX_FAILURES + 1):
            try:
                self._solve(cut)
                break
            except CalculationError as error:
                pumps = Plan(self.physics, cut).may_grow
                if attempt == MAX_FAILURES or not (
                    pumps or "depth" in self.free or cut.depth < (self.method.depth or 0)
                ):
                    raise
                if pumps and "terms" in self.free:
                    cut = self._raised(cut, "terms")
                elif pumps and cut.correction == "auto" and isinstance(error, UnstableHierarchyError):
                    cut = replace(cut, correction="fay")
                else:
                    cut = replace(cut, depth=min(self._raised(cut, "depth").depth, self.method.depth or MAX_DEPTH))
                self._require_fit(cut, by_choice=True)
        return cut

    def _settle(self, cut: Truncation, name: str) -> Truncation:
        """Raise one setting, if it is free, until one more step changes little or steps stop helping."""
        share = 0.15 if self.physics.model.size < 4 else 0.4  # accuracy is cheap in a small model
        beside_fit = self.errors.get("poles", 0) / 20 if name == "terms" else 0
        changes = []
        for _ in range(MAX_LEVELS if name in self._relevant else 0):
            larger = self._measure(self._solve(cut), name)
            if larger is None or name not in self.free:
                break
            changes.append(self.errors[name])
            if changes[-1] <= max(share * self.method.tolerance, beside_fit):
                break
            if np.argmin(changes) < len(changes) - MAX_FAILURES:
                self.obstacle = f"more {name} stopped helping."
                break
            deeper = replace(larger.plan.truncation, depth=max(cut.depth, SETTLING_DEPTH + 2))
            if Plan(self.physics, deeper).unknowns > self.method.max_unknowns:
                self.obstacle = f"more {name} would leave no room for depth within max_unknowns."
                break
            if name == "poles" and (not is_small(larger.plan) or self.errors[name] < self.errors["depth"]):
                break
            cut = larger.plan.truncation
        return cut

    def _deepen(self, cut: Truncation) -> Solution:
        first = best = self._solve(cut)
        changes, failures = [], 0
        others = sum(self.errors.values())
        allowed = max(0.9 * self.method.tolerance - others, others / 3)
        for _ in range(MAX_LEVELS):
            cut = self._raised(cut, "depth")
            try:
                deeper = self._try(cut)
            except SizeError as error:
                self.obstacle = str(error)
                break
            if deeper is None:
                if (failures := failures + 1) == MAX_FAILURES // 2:
                    break
                continue
            changes.append(deeper.difference(best))
            # The first test spares a shallower hierarchy where the estimate cannot pass anyway.
            settled = LEAST_REMAINDER * changes[-1] <= allowed and self._depth_error(first, changes) <= allowed
            best, self.obstacle = deeper, None
            if settled:
                break
        self.errors["depth"] = self._depth_error(first, changes)
        return best

    def _depth_error(self, first: Solution, changes: list[float]) -> float:
        """If each step from `first` on leaves a share q of the error, q/(1 − q) of the last change remains."""
        if len(changes) < 2:
            shallow = self._try(replace(first.plan.truncation, depth=FIRST_DEPTH))
            changes = [first.difference(shallow) if shallow else math.inf, *changes]
        if len(changes) < 2:
            return min(2 * changes[0], 1.0)
        previous, change = changes[-2:]
        ratio = min(change / previous, 0.8) if previous > 0 else 0.0
        return max(change * max(ratio / (1 - ratio), LEAST_REMAINDER), min(previous, 1) / 30)

    def _at_given_depth(self, cut: Truncation) -> Solution:
        cut = replace(cut, depth=self.method.depth or 0)
        self._require_fit(cut, by_choice=False)
        solution = self._solve(cut)
        if is_small(solution.plan):
            self._measure(solution, "depth")
        elif cut.depth > 0 and (shallower := self._try(replace(cut, depth=cut.depth - 1))):
            self.errors["depth"] = solution.difference(shallower)
        return solution

    def _confirm(self, solution: Solution) -> Solution:
        """Try the terms again at the final depth, if that is cheap or far from where they settled; then the fit."""
        cut = solution.plan.truncation
        if cut.depth > SETTLING_DEPTH and (is_small(solution.plan) or cut.depth > 3 * SETTLING_DEPTH):
            cut = self._settle(cut, "terms")
        if "depth" in self.errors and self.errors.get("poles", 1) < POOR_FIT:
            cut = self._settle(cut, "poles")
        return self._solve(cut)

    def _close_balance(self, solution: Solution) -> Solution:
        """The energy balance and the drift must meet the tolerance too; go on while that helps them."""
        while (worst := max(self.diagnostics(solution).values())) > max(
            self.method.tolerance, sum(self.errors.values())
        ):
            trials = (self._measure(solution, name) for name in self.free)
            better = next((s for s in trials if s and max(self.diagnostics(s).values()) < 0.7 * worst), None)
            if better is None:
                self.obstacle = self.obstacle or "larger hierarchies did not improve the energy balance or the drift."
                break
            solution = better
        return solution

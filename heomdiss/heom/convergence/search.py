"""The one loop: start from the physics, refine each thing until it has used only its share, then check the answer."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from ...errors import CalculationError, SizeError, UnstableHierarchyError
from ..generator.expansions import Expansions, Series
from ..observables.work import Work
from . import depth, elements, fit, peaks, thermal
from .budget import TOTAL_SHARE
from .checks import check
from .request import MAX_DEPTH, Cut, Request
from .trials import Trial, Trials

MAX_REPAIRS = 6
DEEP_UNKNOWNS = 2000  # for each tier; a wider hierarchy is better selected than centred
DEEP, DEEP_FRONT = 40, 300  # beyond this depth only LU is fast enough, with so many unknowns for each tier
TESTED = 40_000  # unknowns, up to which one more thermal term is tried
CLASSICAL = 1e-4  # of the tolerance: where the noise is so nearly right, it is not
DOMINANT = 4  # times the tolerance
HELPS = 0.75  # a larger hierarchy must leave at most this share of a failed check


class Search:
    def __init__(self, work: Work, request: Request) -> None:
        times = work.problem.natural_times
        self.work, self.request = work, request
        self.expansions = Expansions(work.physics, float(times[-1]) if times.any() else None)
        self.trials = Trials(work, self.expansions, request)
        self.budget = self.trials.budget

    @cached_property
    def start(self) -> Cut:
        """What the user fixed, and what the physics demands of the rest."""
        request, trials = self.request, self.trials
        series = Series(0, 0, "fitted", request.correction, request.tail_terms, self._fit, bool(request.centred))
        series = fit.first_poles(self.expansions, request, series, self._has_room)
        series = thermal.first_terms(self.expansions, request, series, self._has_room_for_terms)
        if request.elements is not None and self.expansions.kinds:
            return Cut(series, "adaptive", max(request.elements, self.work.problem.model.size**2))
        if request.depth is not None:
            return Cut(series, request.truncation.replace("auto", "textbook"), request.depth)
        if request.centred is None and request.truncation != "adaptive" and self._whole(series).extent > depth.STRONG:
            centred = self._whole(replace(series, centred=True))
            if not request.may_select or trials.unknowns(centred) <= DEEP_UNKNOWNS * centred.extent:
                return self._within_limits(centred)
        cut = self._whole(series)
        is_cheap = request.truncation != "adaptive" and depth.is_cheap(trials, depth.raised(trials, cut))
        return (
            elements.first_size(trials, cut)
            if request.may_select and self.expansions.kinds and not is_cheap
            else self._within_limits(cut)
        )

    @cached_property
    def _fit(self) -> str:
        """A rational density is fitted only where its exact terms would make a large hierarchy."""
        kind, request = fit.kind_of(self.request), self.request
        if request.fit != "auto" or self.expansions.needs_fit("density") or not self.expansions.needs_fit(kind):
            return kind
        exact = self._whole(Series(0, 0, "fitted", "auto", request.tail_terms, "density", False))
        return "density" if self.trials.is_small(exact.at(exact.extent + 2)) else kind

    def _whole(self, series: Series) -> Cut:
        truncation = "textbook" if self.request.truncation == "textbook" else "importance"
        return Cut(series, truncation, depth.first_depth(self.trials.terms(series), self.work.horizon))

    def _within_limits(self, cut: Cut) -> Cut:
        while cut.extent > depth.LEAST_DEPTH and not self.trials.fits(cut):
            cut = cut.at(int(0.8 * cut.extent))
        return cut

    def _has_room(self, series: Series) -> bool:
        series = replace(series, terms=self.request.terms or 0)
        cut = (
            Cut(series, "textbook", self.request.depth)
            if self.request.depth is not None
            else Cut(series, "importance", depth.LEAST_DEPTH + 2)
        )
        return self.trials.unknowns(cut) <= self.request.max_unknowns

    def _has_room_for_terms(self, series: Series) -> bool:
        if (given := self.request.depth) is None:
            return True
        cut = Cut(series, self.request.truncation.replace("auto", "textbook"), given)
        return self.trials.fits(cut) and (given <= DEEP or self.trials.unknowns(cut) <= DEEP_FRONT * given)

    @cached_property
    def relevant(self) -> list[str]:
        """The settings that matter to this model."""
        expansions = self.expansions
        matters = {
            "terms": expansions.thermal,
            "poles": expansions.needs_fit(self._fit),
            "depth": expansions.kinds,
        }
        return [name for name in matters if matters[name]]

    @property
    def free(self) -> list[str]:
        request = self.request
        is_free = {"terms": request.terms is None, "poles": request.poles is None, "depth": request.extent_is_free}
        return [name for name in self.relevant if is_free[name]]

    def run(self) -> Trial:
        self.trials.require_fit(self.start, by_choice=False)
        with self.work.context.bar("hierarchies", None, "hierarchy") as self.trials.bar:
            try:
                return self._mended(self._refined()) if self.free else self._fixed()
            finally:
                self.trials.release()

    def error(self, trial: Trial) -> float:
        total = self.budget.total(self.relevant)
        return total if math.isnan(total) else max(total + trial.solution.residual, check(trial.solution).worst)

    def _fixed(self) -> Trial:
        """A hierarchy that the user gave is checked against others only if that is cheap."""
        trials, cut = self.trials, self.start
        trial = trials.solve(cut)
        if cut.is_selected and trials.is_small(cut):
            self._measure_terms(trial)
            elements.measure(trials, trial)
            if "poles" in self.relevant:
                fit.measure(trials, trial)
        elif not cut.is_selected and trials.is_small(cut):
            steps = {"terms": (thermal.raised, thermal.measure), "poles": (fit.raised, fit.measure)}
            steps["depth"] = lambda cut: depth.raised(trials, cut), depth.measure
            if all(trials.is_small(steps[name][0](cut)) for name in self.relevant):
                for name in self.relevant:
                    steps[name][1](trials, trial)
        return trial

    @property
    def _refines_fit(self) -> bool:
        return "poles" in self.free and self.start.series.fit != "density"

    def _refined(self) -> Trial:
        trials, cut = self.trials, self.start
        if "poles" in self.relevant and not self._refines_fit:
            self.budget.errors["poles"] = self.expansions.fit_error(cut.series)
        try:
            trial = self._converged(cut)
        except CalculationError:
            if (sturdy := self._last_resort(cut)) is None:
                raise
            trials.may_select = False
            trial = self._converged(sturdy)
        if self._refines_fit:
            # Where peaks dominate the error and each fit is dear, ever finer smooth ones would only use up the work.
            blurred = peaks.peak_error(self.expansions, trial.cut.series, trial.solution)
            if trial.cut.is_selected and blurred > DOMINANT * self.budget.tolerance:
                trial = self._sharpened(trial)
            trial = self._sharpened(fit.refine(trials, trial, self._with_fit))
        elif "poles" in self.relevant and self.budget.errors["poles"] < fit.POOR_FIT and trials.is_small(trial.cut):
            fit.measure(trials, trial)
        return self._settled(trial)

    def _sharpened(self, trial: Trial) -> Trial:
        """With the peaks that matter as modes of their own, unless that leaves a larger error than they did."""
        budget, series = self.budget, trial.cut.series
        if (
            self.trials.is_spent
            or (sharper := peaks.resolving(self.expansions, series, trial.solution, budget.tolerance)) is None
        ):
            return trial
        before, blurred = dict(budget.errors), peaks.peak_error(self.expansions, series, trial.solution)
        budget.errors["poles"] = 0.0  # the estimate at the peaks covers the whole range that matters
        found = self._with_fit(replace(trial.cut, series=sharper))
        if found is not None and sum(budget.errors.values()) < blurred:
            return found
        budget.errors = before
        return trial

    def _last_resort(self, failed: Cut) -> Cut | None:
        """A whole hierarchy of the smallest fit is far more stable. A rough answer with its error beats none."""
        request, series = self.request, failed.series
        series = replace(series, poles=min(series.poles, fit.STEP)) if self._refines_fit else series
        if (
            not request.extent_is_free
            or request.truncation != "auto"
            or (series == failed.series and not failed.is_selected)
        ):
            return None
        cut = self._whole(replace(series, centred=request.centred is not False))
        while cut.extent > depth.LEAST_DEPTH and self.trials.unknowns(cut) > TESTED:
            cut = cut.at(int(0.8 * cut.extent))
        return cut if self.trials.unknowns(cut) <= min(TESTED, request.max_unknowns) else None

    def _with_fit(self, cut: Cut) -> Trial | None:
        """With another fit, starting a little below the hierarchy that the last one needed."""
        root = self.work.problem.model.size**2
        if "terms" in self.free and self.expansions.thermal_error(cut.series) > self.budget.tolerance / 2:
            cut = replace(
                cut, series=thermal.first_terms(self.expansions, self.request, cut.series, self._has_room_for_terms)
            )
        if self.request.extent_is_free:
            lower = max(cut.extent - 1 - cut.extent // 5, depth.LEAST_DEPTH)
            cut = cut.at(elements.below(root, cut.extent) if cut.is_selected else lower)
        try:
            if (
                not cut.is_selected
                and self.trials.may_select
                and not cut.series.centred
                and not depth.is_cheap(self.trials, cut)
            ):
                cut = elements.first_size(self.trials, cut)
            self.trials.require_fit(cut, by_choice=True)
            return self._converged(cut)
        except (SizeError, CalculationError) as error:
            self.budget.obstacle = str(error)
            return None

    def _converged(self, cut: Cut) -> Trial:
        """In depth or in elements."""
        trials = self.trials
        if "terms" in self.relevant:
            thermal.estimate(trials, cut)
        if not self.request.extent_is_free:
            return self._at_given_extent(cut)
        if not cut.is_selected:
            with suppress(depth.OutgrownError):
                return depth.deepen(trials, self._first_stable(cut), self.budget.left_for_extent(self._refines_fit))
            cut = elements.first_size(trials, cut)
        whole = self._whole(cut.series)
        can_fall_back = (
            self.request.truncation == "auto" and trials.fits(whole.at(whole.extent + 2)) and trials.is_small(whole)
        )
        try:
            return elements.grow(trials, cut, self.budget.left_for_extent(self._refines_fit), can_fall_back)
        except elements.MisledError:
            trials.may_select = False
            return self._converged(whole)

    def _settled(self, trial: Trial) -> Trial:
        if trial.cut.is_selected or self.budget.errors.get("terms", 0) < CLASSICAL * self.budget.tolerance:
            return trial
        larger = thermal.raised(trial.cut)
        is_cheap = self.trials.is_small(larger) or (
            self.trials.unknowns(larger) <= TESTED and depth.is_cheap(self.trials, larger)
        )
        return thermal.settle(self.trials, trial, self._deepened) if is_cheap else trial

    def _deepened(self, trial: Trial) -> Trial:
        with suppress(depth.OutgrownError):
            return depth.deepen(self.trials, trial, self.budget.left_for_extent(False))
        return trial

    def _measure_terms(self, trial: Trial) -> None:
        if "terms" in self.relevant:
            thermal.estimate(self.trials, trial.cut)

    def _at_given_extent(self, cut: Cut) -> Trial:
        trials = self.trials
        trials.require_fit(cut, by_choice=False)
        trial = self._first_stable(cut)
        if cut.is_selected:
            elements.measure(trials, trial)
        elif trials.is_small(cut):
            depth.measure(trials, trial)
        elif cut.extent > 0 and (shallower := trials.attempt(trial.cut.at(cut.extent - 1))):
            self.budget.errors["depth"] = trial.solution.difference(shallower.solution)
        return trial

    def _first_stable(self, cut: Cut) -> Trial:
        """Raise whatever is free until the hierarchy can be solved."""
        trials, deepest = self.trials, MAX_DEPTH if self.request.depth is None else self.request.depth
        for _ in range(MAX_REPAIRS):
            try:
                return trials.solve(cut)
            except CalculationError as error:
                pumps = trials.terms(cut.series).may_grow
                if pumps and "terms" in self.free:
                    cut = thermal.raised(cut)
                elif cut.is_selected:
                    raise
                elif pumps and cut.series.correction == "auto" and isinstance(error, UnstableHierarchyError):
                    cut = cut.using(correction="fay")
                elif cut.extent < deepest:
                    cut = cut.at(min(depth.raised(trials, cut).extent, deepest))
                else:
                    raise
                if (
                    self.trials.may_select
                    and not cut.is_selected
                    and not cut.series.centred
                    and not depth.is_cheap(trials, cut)
                ):
                    raise depth.OutgrownError from None
                trials.require_fit(cut, by_choice=True)
        return trials.solve(cut)

    def _mended(self, trial: Trial) -> Trial:
        """ "It stopped changing" is not enough: while a check fails, raise whatever helps it."""
        budget = self.budget
        for _ in range(2 * MAX_REPAIRS):
            checks = check(trial.solution)
            if checks.worst <= max(budget.tolerance, sum(budget.errors.values()), 3 * trial.solution.residual):
                break
            before = dict(budget.errors)
            for name in self._suspects(checks.name):
                larger = self._raised(trial, name)
                if larger is not None and check(larger.solution).worst < HELPS * checks.worst:
                    trial = larger
                    break
                budget.errors = dict(before)
            else:
                budget.obstacle = budget.obstacle or f"larger hierarchies did not improve the {checks.name}."
                break
        return trial

    def _suspects(self, failed: str) -> list[str]:
        order = (
            ("poles", "depth", "terms")
            if failed == "energy balance" and self.budget.errors.get("poles", 0) > self.budget.errors.get("depth", 0)
            else ("depth", "terms", "poles")
        )
        return [name for name in order if name in self.free]

    def _raised(self, trial: Trial, name: str) -> Trial | None:
        trials, cut, budget = self.trials, trial.cut, self.budget
        if name == "depth" and cut.is_selected:
            if not trials.fits(larger_cut := elements.raised(trials, cut)):
                return trials.attempt(larger_cut)
            return elements.grow(trials, larger_cut, TOTAL_SHARE * budget.tolerance, may_give_up=False)
        larger_cut = (
            depth.raised(trials, cut)
            if name == "depth"
            else thermal.raised(cut)
            if name == "terms"
            else fit.raised(cut)
        )
        if (larger := trials.attempt(larger_cut)) is not None:
            budget.errors[name] = larger.solution.difference(trial.solution) / 2
        return larger

"""The hierarchies that a search has tried: each is checked against the limits, solved once, and remembered."""

import logging
import math
from dataclasses import dataclass
from typing import Any

from ...context import progress_bar
from ...errors import CalculationError, SizeError
from ..generator.assembly import build_operator
from ..generator.depth import Whole
from ..generator.expansions import Expansions, Series
from ..generator.generator import Generator
from ..generator.terms import Terms
from ..observables.route import solve_selected, solve_whole
from ..observables.size import keeps_factors, require_fit, selected_bytes, whole_bytes
from ..observables.solution import Solution
from ..observables.work import SPENT, Work
from .budget import Budget
from .ladder import Ladder
from .request import MAX_DEPTH, MAX_POLES, MAX_TERMS, MAX_UNKNOWNS, Cut, Request

logger = logging.getLogger(__name__)
SMALL_UNKNOWNS = 8000  # solving no more takes a second or two
LABOUR = 8e9  # for each state: about half a minute on one core
OVERRUN = 1.5  # times that, a solve is broken off if an earlier one can stand in


@dataclass(frozen=True, eq=False)
class Trial:
    cut: Cut
    solution: Solution


class Trials:
    def __init__(self, work: Work, expansions: Expansions, request: Request) -> None:
        self.work, self.expansions, self.request = work, expansions, request
        self.budget, self.bar = Budget(request.tolerance), progress_bar("", None, "", show=False)
        self.solved: dict[Cut, Solution | CalculationError] = {}
        self.may_select = request.may_select  # until selection has failed
        self._wasted = 0.0  # labour, on hierarchies that failed
        self._terms: dict[Series, Terms] = {}
        self._wholes: dict[Cut, Whole] = {}
        self._ladder: tuple[Series, Ladder] | None = None

    def terms(self, series: Series) -> Terms:
        if series not in self._terms:
            self._terms[series] = Terms(self.expansions, series)
        return self._terms[series]

    def whole(self, cut: Cut) -> Whole:
        if cut not in self._wholes:
            self._wholes[cut] = Whole(self.terms(cut.series), cut.extent, cut.truncation == "importance")
        return self._wholes[cut]

    def unknowns(self, cut: Cut) -> int:
        return cut.extent if cut.is_selected else self.whole(cut).unknowns

    def is_small(self, cut: Cut) -> bool:
        return self.unknowns(cut) <= SMALL_UNKNOWNS

    def memory(self, cut: Cut) -> float:
        """Bytes per rank."""
        if cut.is_selected:
            return selected_bytes(self.work, self.terms(cut.series), cut.extent)
        return whole_bytes(self.work, self.whole(cut))

    @property
    def _labour(self) -> float:
        return self._wasted + sum(item.effort.labour for item in self.solved.values() if isinstance(item, Solution))

    @property
    def _allowed(self) -> float:
        """So that every search ends. Larger models may take longer."""
        return LABOUR * self.work.problem.model.size * max(self.request.max_unknowns / MAX_UNKNOWNS, 1)

    @property
    def is_spent(self) -> bool:
        return self._labour > self._allowed

    def require_fit(self, cut: Cut, by_choice: bool) -> None:
        if (
            (cut.extent > MAX_DEPTH and not cut.is_selected)
            or cut.series.terms > MAX_TERMS
            or cut.series.poles > MAX_POLES
        ):
            raise SizeError(f"the limits are depth {MAX_DEPTH}, {MAX_TERMS} thermal terms and {MAX_POLES} poles.")
        if by_choice and (unknowns := self.unknowns(cut)) > self.request.max_unknowns:
            raise SizeError(f"{cut} has {unknowns:,} unknowns, more than max_unknowns.")
        if by_choice and self.is_spent and cut not in self.solved:
            raise SizeError(SPENT)
        require_fit(
            str(cut),
            self.unknowns(cut),
            self.memory(cut),
            self.work.context.memory,
            self.work.max_index(self.unknowns(cut)),
            by_choice,
        )

    def fits(self, cut: Cut) -> bool:
        try:
            self.require_fit(cut, by_choice=True)
        except SizeError:
            return False
        return True

    def solve(self, cut: Cut) -> Trial:
        if cut not in self.solved:
            self._show(cut)
            meter, before = self.work.meter, self.work.meter.labour
            if self.request.extent_is_free and any(isinstance(item, Solution) for item in self.solved.values()):
                meter.limit = before + OVERRUN * self._allowed - self._labour
            try:
                self.solved[cut] = self._recall_or_solve(cut)
            except CalculationError as error:
                logger.info("%s failed: %s", cut, error)
                self.solved[cut] = error
                self._wasted += self.work.context.team.broadcast(meter.labour - before)
            meter.limit = math.inf
            self.bar.update()
        if isinstance(outcome := self.solved[cut], CalculationError):
            raise outcome
        return Trial(cut, outcome)

    def attempt(self, cut: Cut) -> Trial | None:
        """A hierarchy of the search's own choosing. If it is too large or fails, the budget's obstacle says why."""
        try:
            self.require_fit(cut, by_choice=True)
            return self.solve(cut)
        except (SizeError, CalculationError) as error:
            self.budget.obstacle = str(error)
            return None

    def _show(self, cut: Cut) -> None:
        so_far: dict[str, Any] = (
            {"error": f"{sum(self.budget.errors.values()):.1e}"} if "depth" in self.budget.errors else {}
        )
        self.bar.set_postfix(unknowns=self.unknowns(cut), terms=cut.series.terms, **so_far)

    def _recall_or_solve(self, cut: Cut) -> Solution:
        journal = self.work.context.journal
        if (arrays := journal.recall(f"{cut.key}/solution")) is not None:
            return Solution.from_arrays(self.work, arrays)
        logger.info("solving %s: %s unknowns", cut, f"{self.unknowns(cut):,}")
        if cut.is_selected:
            outside, (elements, generator) = self.outside(cut), self.ladder(cut).climb(cut.extent)
            solution = solve_selected(self.work, elements, generator, outside, f"{cut.key} {elements.fingerprint}")
        else:
            solution = solve_whole(self.work, self.whole(cut), cut.key, keeps_factors(self.work, self.whole(cut)))
        journal.record(f"{cut.key}/solution", solution.to_arrays())
        journal.tick()
        return solution

    def generator(self, cut: Cut) -> Generator:
        if cut.is_selected:
            return self.ladder(cut).climb(cut.extent)[1]
        whole, work = self.whole(cut), self.work
        operator = build_operator(whole, whole.terms.subsystem, work.solvers.operator, work.engine, work.context)
        return Generator.of_whole(whole, operator, whole.terms.subsystem)

    def outside(self, cut: Cut) -> float:
        """The weight of a set's frontier, which costs far less than solving on it."""
        journal, key = self.work.context.journal, f"{cut.key}/outside"
        if isinstance(known := self.solved.get(cut), Solution):
            return known.effort.outside
        if (saved := journal.recall(key)) is None:
            self._show(cut)
            (ladder := self.ladder(cut)).climb(cut.extent)
            journal.record(key, saved := {"weight": ladder.frontier.outside})
        return float(saved["weight"])

    def ladder(self, cut: Cut) -> Ladder:
        """Only the last is kept, for memory's sake."""
        if self._ladder is None or self._ladder[0] != cut.series or self._ladder[1].size > cut.extent:
            self.release()
            self._ladder = cut.series, Ladder(self.work, self.terms(cut.series), f"{cut.at(0).key}/elements")
        return self._ladder[1]

    def release(self) -> None:
        if self._ladder is not None:
            self._ladder[1].close()
        self._ladder = None

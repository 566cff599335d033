"""The error budget: how the tolerance is shared, and what each thing that is refined has used of it."""

import math
from dataclasses import dataclass, field

# Shares of the tolerance. The depth, or the set of elements, gets what the others leave.
THERMAL_SHARE = 0.2
FIT_SHARE = 0.5
TOTAL_SHARE = 0.85  # the rest is the solvers'


@dataclass
class Budget:
    """`errors` holds, for "terms", "poles" and "depth", how far the outputs would move if that were raised for ever."""

    tolerance: float
    errors: dict[str, float] = field(default_factory=dict)
    obstacle: str | None = None  # why something could not be raised as far as needed

    def left_for_extent(self, fit_is_open: bool) -> float:
        """Beside an error that cannot be lowered, there is no point in going far below it."""
        others = self.errors.get("terms", 0) + (
            FIT_SHARE * self.tolerance if fit_is_open else self.errors.get("poles", 0)
        )
        return max(TOTAL_SHARE * self.tolerance - others, others / 4)

    def total(self, relevant: list[str]) -> float:
        """NaN unless everything that matters was checked."""
        return sum(self.errors.values()) if set(relevant) <= set(self.errors) else math.nan

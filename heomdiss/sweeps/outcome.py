"""What a sweep returns."""

from dataclasses import dataclass
from typing import Any

from ..compare import compare
from ..errors import HeomdissError
from ..io.frames import optional
from ..result import Result

_COMPARED = ("populations", "steady_dissipation", "summed_dissipation", "misplaced_energy", "misplaced_by_bath")


@dataclass(frozen=True)
class Outcome:
    """One method on one condition: a result, or the error that stopped it."""

    condition: str
    method: str
    result: Result | None
    error: Exception | None = None
    reused: bool = False

    @property
    def status(self) -> str:
        return "FAILED" if self.result is None else "reused" if self.reused else "done"

    @property
    def messages(self) -> list[str]:
        """The error, or the warnings."""
        if self.result is not None:
            return [message for _, message in self.result.stats["warnings"]]
        return [
            str(self.error) if isinstance(self.error, HeomdissError) else f"{type(self.error).__name__}: {self.error}"
        ]


@dataclass(frozen=True, repr=False)
class Sweep:
    """`sweep[condition][method]` is a result."""

    outcomes: list[Outcome]

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.result is None]

    @property
    def results(self) -> dict[str, dict[str, Result]]:
        found: dict[str, dict[str, Result]] = {outcome.condition: {} for outcome in self.outcomes}
        for outcome in self.outcomes:
            if outcome.result is not None:
                found[outcome.condition][outcome.method] = outcome.result
        return found

    def __getitem__(self, condition: str) -> dict[str, Result]:
        return self.results[condition]

    def summary(self) -> list[dict[str, Any]]:
        """One row for each outcome, with its errors against the condition's first HEOM result."""
        rows, results = [], self.results
        for outcome in self.outcomes:
            row: dict[str, Any] = {"condition": outcome.condition, "method": outcome.method, "status": outcome.status}
            row |= dict.fromkeys(("seconds", "error", "energy_balance", *_COMPARED))
            result, reference = outcome.result, reference_of(results[outcome.condition])
            if result is not None:
                row |= {
                    "seconds": result.stats["seconds"],
                    "error": result.error,
                    "energy_balance": result.energy_balance,
                }
                if reference is not None and reference is not result:
                    comparison = compare(result, reference)
                    row |= {name: getattr(comparison, name) for name in _COMPARED}
            rows.append(row | {"messages": " ".join(outcome.messages)})
        return rows

    def to_dataframe(self) -> Any:
        """The summary as a pandas table, with each run's temperature and the energy that it lost, in `energy_unit`."""
        rows = self.summary()
        for row, outcome in zip(rows, self.outcomes, strict=True):
            if (result := outcome.result) is not None:
                row |= {"temperature": result.model.temperature, "energy_lost": result.energy_lost}
                row |= {
                    "temperature_unit": "natural" if result.model.unit_system.natural else "K",
                    "energy_unit": result.model.units,
                }
        return optional("pandas").DataFrame(rows)

    def plot(self) -> Any:
        """A matplotlib figure with a panel for each condition."""
        from ..plot import plot_panels

        return plot_panels(self.results, {outcome.condition for outcome in self.failures})

    def table(self) -> list[list[str]]:
        """The main columns of the summary as text, under their heading."""
        head = ["condition", "method", "status", "seconds", "own error", "populations", "ℰ(ω,∞)", "misplaced"]
        formats = {"condition": "", "method": "", "status": "", "seconds": ".2f", "error": ".1e"}
        formats |= {"populations": ".1%", "steady_dissipation": ".1%", "misplaced_by_bath": ".1%"}
        return [head] + [
            [
                "-" if row[key] is None or row[key] != row[key] else format(row[key], form)
                for key, form in formats.items()
            ]
            for row in self.summary()
        ]

    def __repr__(self) -> str:
        rows = self.table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def reference_of(results: dict[str, Result]) -> Result | None:
    """The first exact result."""
    return next((result for result in results.values() if result.method.startswith("HEOM")), None)

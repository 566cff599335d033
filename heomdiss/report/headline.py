"""The answer in words, and in a short table."""

import html

import numpy as np

from ..result import Result
from ..summary import Summary

NAMED = 3


def number(value: float, digits: int = 3) -> str:
    text = f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"
    return text.replace("-", "−")


class Headline:
    def __init__(self, result: Result) -> None:
        self._result, self._summary, units = result, Summary(result), result.model.unit_system
        self._energy_unit, self._time_unit = ("", "") if units.natural else (f" {units.energy_label}", " fs")

    def _energy(self, value: float) -> str:
        return number(value) + self._energy_unit

    def _time(self, value: float) -> str:
        return f"{number(value / 1000)} ps" if self._time_unit and value >= 1000 else number(value) + self._time_unit

    def _baths(self) -> str | None:
        energies, names = self._summary.energies, self._result.model.bath_names
        if energies is None or not energies.max(initial=0) > 0:
            return None
        shares = energies / energies.clip(0).sum()
        chosen = [index for index in np.argsort(-energies)[:NAMED] if shares[index] > 0.005]
        return ", ".join(f"{names[i]} ({self._energy(energies[i])}, {shares[i]:.0%})" for i in chosen)

    def _band(self) -> str | None:
        band = self._summary.band
        return band and f"from {number(band[0])} to {self._energy(band[1])}, with the peak at {self._energy(band[2])}"

    def _pace(self) -> str | None:
        half, most = self._summary.time_to(0.5), self._summary.time_to(0.9)
        return (
            None
            if half is None
            else f"half by {self._time(half)}" + (f", and 90% by {self._time(most)}" if most else "")
        )

    def _currents(self) -> str | None:
        result, currents = self._result, self._result.heat_currents
        if currents is None or not result.model.has_currents or not len(currents):
            return None
        unit, chosen = self._energy_unit and f"{self._energy_unit} per fs", np.argsort(-np.abs(currents))[:NAMED]
        return ", ".join(f"{result.model.bath_names[i]} ({number(currents[i])}{unit})" for i in chosen)

    def _jumps(self) -> list[tuple[str, str]]:
        result, rows = self._result, []
        sizes = np.empty(0) if result.jump_energies is None else np.abs(result.jump_energies)
        for index in np.argsort(-sizes)[: min(NAMED, np.count_nonzero(sizes >= 0.02 * sizes.max(initial=0)))]:
            details = ""
            if result.yields is not None and result.trapping_times is not None:
                mean = self._time(result.trapping_times[index])
                details = f", with a yield of {result.yields[index]:.3g} and a mean time of {mean}"
            rows.append(
                (result.model.jump_names[index], self._energy(np.asarray(result.jump_energies)[index]) + details)
            )
        return rows

    def _error(self) -> str:
        error = self._result.error
        return "not estimated" if np.isnan(error) else f"about {number(100 * error, 1)}% of each output's largest value"

    def rows(self) -> list[tuple[str, str]]:
        result = self._result
        rows = {
            "Method": result.method,
            "Work of the drive": None if np.isnan(result.work) else self._energy(result.work),
            "Energy lost": None if np.isnan(result.energy_lost) else self._energy(result.energy_lost),
            "Baths that took most": self._baths(),
            "Half of it went to modes": self._band(),
            "How fast": self._pace(),
            "Steady currents into": self._currents(),
            **{f"Through {name}": text for name, text in self._jumps()},
            "Numerical error": self._error(),
            "Probably misplaced": None if np.isnan(result.misplaced) else f"{result.misplaced:.0%} of the energy",
        }
        return [(name, text) for name, text in rows.items() if text]

    def sentences(self) -> list[str]:
        result, energies, found = self._result, self._summary.energies, []
        if not np.isnan(result.work):
            found.append(f"The drive does {self._energy(result.work)} of work.")
        if not np.isnan(lost := result.energy_lost) and not abs(lost) < 1e-4 * abs(result.work):
            found.append(f"The subsystem {'loses' if lost >= 0 else 'gains'} {self._energy(abs(lost))}.")
        found += [f"Out through {name} go {text}." for name, text in self._jumps()]
        if energies is not None and len(energies) and (np.isnan(lost) or result.model.c_ops or result.model.drive):
            found.append(
                f"{'By the last time, the' if np.isnan(lost) else 'The'} baths take up {self._energy(energies.sum())}."
            )
        templates = {
            "The baths that take most are {}." if len(result.model.baths) > 1 else "The bath is {}.": self._baths(),
            "Half of what they take goes to modes {}.": self._band(),
            "Of their final energy, they hold {}.": self._pace(),
            "Steady currents flow on, into {}.": self._currents(),
            f"This is {result.method}'s answer, whose numerical error is {{}}.": self._error(),
        }
        found += [template.format(text) for template, text in templates.items() if text]
        if not np.isnan(result.misplaced):
            found.append(
                f"The theory is approximate, and probably misplaces about {result.misplaced:.0%} of the energy."
            )
        return found

    def budget(self) -> list[tuple[str, str]]:
        """Where every part of the energy came from and went."""
        result, model = self._result, self._result.model
        if result.bath_energies is None or np.isnan(result.energy_lost):
            return []
        given = [
            ("from the subsystem", result.energy_lost),
            *[("from the drive", result.work)] * (not np.isnan(result.work)),
        ]
        taken = [
            (f"into bath {name}", value) for name, value in zip(model.bath_names, result.bath_energies, strict=True)
        ]
        jumps = () if result.jump_energies is None else zip(model.jump_names, result.jump_energies, strict=True)
        taken += [(f"through {name}", value) for name, value in jumps]
        rows = [*given, *taken, ("unaccounted for", sum(v for _, v in given) - sum(v for _, v in taken))]
        digits = int(np.clip(5 - np.log10(max(abs(value) for _, value in rows) or 1), 1, 12))
        return [(name, f"{value:z,.{digits}f}".replace("-", "−") + self._energy_unit) for name, value in rows]


def as_html(result: Result) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = (
        f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
        for name, text in Headline(result).rows()
    )
    return f"<table>{''.join(rows)}</table>"

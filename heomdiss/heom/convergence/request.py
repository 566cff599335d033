"""What the user fixed, and one hierarchy among those that can be tried."""

from dataclasses import dataclass, replace
from typing import Any

from ..generator.expansions import Series

MAX_DEPTH = 5000
MAX_TERMS = 200
MAX_POLES = 40
MAX_UNKNOWNS = 5_000_000  # by default


@dataclass(frozen=True)
class Request:
    """As in `HEOM`. What is None or "auto" is to be chosen."""

    tolerance: float
    max_unknowns: int
    depth: int | None
    elements: int | None
    terms: int | None
    poles: int | None
    truncation: str
    expansion: str
    correction: str
    fit: str
    tail_terms: int
    centred: bool | None
    may_select: bool

    @property
    def extent_is_free(self) -> bool:
        return self.depth is None and self.elements is None


@dataclass(frozen=True)
class Cut:
    """`extent` is a depth or, if the `truncation` is "adaptive", a number of elements."""

    series: Series
    truncation: str
    extent: int

    @property
    def is_selected(self) -> bool:
        return self.truncation == "adaptive"

    def at(self, extent: int) -> "Cut":
        return replace(self, extent=extent)

    def using(self, **changes: Any) -> "Cut":
        return replace(self, series=replace(self.series, **changes))

    @property
    def key(self) -> str:
        """In checkpoints. For what format 1 could describe, it is that format's key."""
        s = self.series
        parts = [self.extent, s.terms, s.poles, s.expansion, s.correction, self.truncation, s.tail_terms]
        return " ".join(map(str, ["hierarchy", *parts, *[s.fit] * (s.fit != "density"), *["centred"] * s.centred]))

    def __str__(self) -> str:
        extent = f"a set of {self.extent:,} elements" if self.is_selected else f"the hierarchy of depth {self.extent}"
        return f"{extent} and {self.series.terms} thermal terms"

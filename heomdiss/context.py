"""What a running calculation is given: its ranks, limits, progress display and checkpoint."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .parallel import Team

Arrays = dict[str, Any]


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: values for name, values in arrays.items()}


def with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    """The entries that `prefixed` made, under their own names."""
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


@dataclass
class Snapshot:
    """Work in progress: small arrays that all ranks hold, and this rank's part of some long vectors."""

    arrays: Arrays
    vectors: Iterable[np.ndarray]


class Journal:
    """Remembers finished stages and work in progress. This base forgets everything; a checkpoint keeps it."""

    @contextmanager
    def opened(self, description: dict[str, Any], team: Team) -> Iterator[None]:
        """Span one calculation."""
        yield

    def recall(self, key: str) -> Arrays | None:
        """The outcome of a finished stage."""
        return None

    def record(self, key: str, arrays: Arrays) -> None:
        """Note a finished stage."""

    def resume(self, key: str, rows: range) -> Snapshot | None:
        """The saved work of an unfinished stage, with `rows` of each vector."""
        return None

    def track(self, key: str, snapshot: Callable[[], Snapshot] | None) -> None:
        """Say how to capture a stage's work from now on, or with None that it is no longer needed."""

    def tick(self) -> None:
        """Called by all ranks wherever the tracked work is consistent; saves it if that is due."""


@dataclass(frozen=True)
class Context:
    team: Team = field(default_factory=Team)
    threads: int = 1
    memory: float = float("inf")
    progress: bool | None = False
    journal: Journal = field(default_factory=Journal)

    def within(self, team: Team) -> "Context":
        """The context of a short task that part of the team runs: silent and not checkpointed."""
        return replace(self, team=team, progress=False, journal=Journal())

    def bar(self, label: str, total: float | None, unit: str, items: Iterable[Any] | None = None) -> Any:
        return progress_bar(label, total, unit, self.progress if self.team.rank == 0 else False, items)


def progress_bar(
    label: str, total: float | None, unit: str, show: bool | None, items: Iterable[Any] | None = None
) -> Any:
    """A tqdm bar. With `show=None` it appears only on a terminal or in a notebook, once the work has taken a second."""
    from tqdm.auto import tqdm

    if show is None:
        return tqdm(items, desc=label, total=total, unit=unit, disable=None, delay=1.0, leave=False)
    return tqdm(items, desc=label, total=total, unit=unit, disable=not show, leave=False)

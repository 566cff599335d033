"""One method on one condition, and its files."""

import itertools
import logging
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..condition import Condition
from ..errors import HeomdissError, HeomdissWarning, InputError
from ..io.checkpoint import Checkpoint
from ..io.results import load, remove_tables, write_tables
from ..parallel import Team
from ..problem import fingerprint
from ..result import Result
from ..solve import describe, estimate, solve
from ..version import __version__
from .outcome import Outcome

logger = logging.getLogger(__name__)


def set_aside(path: Path) -> None:
    """Under a name that no earlier file has, so that nothing is lost."""
    names = (path.with_suffix(f".previous{number or ''}.h5") for number in itertools.chain([0], itertools.count(2)))
    kept = path.replace(next(name for name in names if not name.exists()))
    logger.warning("%s is not used for this run; it is kept as %s", path, kept.name)


@dataclass(frozen=True)
class Task:
    condition: Condition
    method: str
    stem: Path
    interval: float
    memory: Any
    progress: bool | None

    @property
    def description(self) -> dict[str, Any]:
        return describe(self.condition._problem(), self.condition.methods[self.method])

    @property
    def fingerprint(self) -> str:
        return fingerprint([__version__, self.description])

    @property
    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.file(".checkpoint.h5"), self.interval)

    def file(self, ending: str) -> Path:
        return self.stem.with_name(self.stem.name + ending)

    def outcome(self, result: Result | None, **details: Any) -> Outcome:
        return Outcome(self.condition.name, self.method, result, **details)

    def reuse(self, fresh: bool) -> Outcome | None:
        """The saved result, if it is of this very input. Results and checkpoints of any other are moved aside."""
        if self.file(".checkpoint.h5").exists() and (fresh or self.checkpoint._is_foreign(self.description)):
            set_aside(self.file(".checkpoint.h5"))
        if not self.file(".h5").exists():
            return None
        try:
            saved = load(self.file(".h5"))
            if saved.stats.get("fingerprint") == self.fingerprint:
                write_tables(saved, self.stem)
                return None if fresh else self.outcome(saved, reused=True)
        except InputError as error:
            logger.warning("%s", error)
        set_aside(self.file(".h5"))
        remove_tables(self.stem)  # if this run failed, they would pass for its own
        return None

    def cost(self) -> float:
        try:
            return estimate(
                self.condition.model, self.condition.methods[self.method], **self.condition.arguments, comm=Team()
            ).work
        except HeomdissError:
            return 1.0

    def run(self, team: Team) -> Outcome:
        condition, checkpoint = self.condition, self.checkpoint
        options = {"comm": team, "checkpoint": checkpoint, "max_memory": self.memory, "progress": self.progress}
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", HeomdissWarning)
                result = solve(condition.model, condition.methods[self.method], **condition.arguments, **options)
            raised = dict.fromkeys((warning.category.__name__, str(warning.message)) for warning in caught)
            result.stats.update(fingerprint=self.fingerprint, warnings=[list(pair) for pair in raised])
            team.on_root(lambda: self._store(result, checkpoint))
        except Exception as error:
            logger.debug("%s failed", self.stem, exc_info=True)
            return self.outcome(None, error=error)
        return self.outcome(result)

    def _store(self, result: Result, checkpoint: Checkpoint) -> None:
        result.save(self.file(".h5"))
        checkpoint.remove()
        write_tables(result, self.stem)

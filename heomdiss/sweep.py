"""Many conditions: run across cores or ranks, saved as they finish, and resumed."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import validate
from .compare import compare
from .condition import Condition
from .context import progress_bar
from .errors import HeomdissError, HeomdissWarning, InputError, warn
from .io.checkpoint import Checkpoint
from .io.files import PathLike, file_name, require_writable
from .io.results import load, write_csv, write_tables
from .parallel import Team, team_for
from .problem import fingerprint
from .resources import memory_per_rank, thread_count
from .result import Result
from .solve import describe, estimate, solve
from .version import __version__

logger = logging.getLogger(__name__)
_COMPARED = ("populations", "steady_dissipation", "summed_dissipation", "misplaced_energy")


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
            return self.result.stats["warnings"]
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

    def plot(self) -> Any:
        """A matplotlib figure with a panel for each condition."""
        from .plot import plot_panels

        return plot_panels(self.results, {outcome.condition for outcome in self.failures})

    def __repr__(self) -> str:
        head = ["condition", "method", "status", "seconds", "own error", "populations", "ℰ(ω,∞)"]
        formats = {"condition": "", "method": "", "status": "", "seconds": ".2f", "error": ".1e"}
        formats |= {"populations": ".1%", "steady_dissipation": ".1%"}
        rows = [head] + [
            [
                "-" if row[key] is None or row[key] != row[key] else format(row[key], form)
                for key, form in formats.items()
            ]
            for row in self.summary()
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def reference_of(results: dict[str, Result]) -> Result | None:
    """The first exact result."""
    return next((result for result in results.values() if result.method.startswith("HEOM")), None)


@dataclass(frozen=True)
class _Task:
    condition: Condition
    method: str
    stem: Path
    interval: float
    memory: Any
    progress: bool | None

    @property
    def fingerprint(self) -> str:
        return fingerprint([__version__, describe(self.condition._problem(), self.condition.methods[self.method])])

    def file(self, ending: str) -> Path:
        return self.stem.with_name(self.stem.name + ending)

    def outcome(self, result: Result | None, **details: Any) -> Outcome:
        return Outcome(self.condition.name, self.method, result, **details)

    def reuse(self) -> Outcome | None:
        """The saved result, if it is of this very input. Any other is moved aside."""
        if not self.file(".h5").exists():
            return None
        try:
            saved = load(self.file(".h5"))
            if saved.stats.get("fingerprint") == self.fingerprint:
                write_tables(saved, self.stem)
                return self.outcome(saved, reused=True)
        except InputError as error:
            logger.warning("%s", error)
        logger.warning("%s is out of date; it is kept as %s", self.file(".h5"), self.file(".previous.h5").name)
        self.file(".h5").replace(self.file(".previous.h5"))
        return None

    def cost(self) -> float:
        try:
            return estimate(
                self.condition.model, self.condition.methods[self.method], **self.condition.arguments, comm=Team()
            ).work
        except HeomdissError:
            return 1.0

    def run(self, team: Team) -> Outcome:
        condition, checkpoint = self.condition, Checkpoint(self.file(".checkpoint.h5"), self.interval)
        options = {"comm": team, "checkpoint": checkpoint, "max_memory": self.memory, "progress": self.progress}
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", HeomdissWarning)
                result = solve(condition.model, condition.methods[self.method], **condition.arguments, **options)
            result.stats.update(
                fingerprint=self.fingerprint, warnings=list(dict.fromkeys(str(w.message) for w in caught))
            )
            team.on_root(lambda: self._store(result, checkpoint))
        except Exception as error:
            logger.debug("%s failed", self.stem, exc_info=True)
            return self.outcome(None, error=error)
        return self.outcome(result)

    def _store(self, result: Result, checkpoint: Checkpoint) -> None:
        result.save(self.file(".h5"))
        checkpoint.remove()
        write_tables(result, self.stem)


def sweep(
    conditions: Sequence[Condition],
    folder: PathLike,
    *,
    workers: int | None = None,
    fresh: bool = False,
    progress: bool | None = None,
    comm: Any = None,
    checkpoint_interval: float = 600.0,
    max_memory: float | str | None = None,
) -> Sweep:
    """Solve every condition by each of its methods, and write results, tables and summary.csv into `folder`.

    Results of the same input that are already there are reused, unless `fresh`. A failure stops nothing else; it is
    listed in `Sweep.failures` and warned of. `workers` is the number of processes, by default one for each core; under
    MPI the ranks share the work instead.
    """
    team = team_for(comm)
    with team.failing_together():
        _check(conditions, checkpoint_interval)
        workers = thread_count(team) if workers is None else validate.integer("workers", workers, 1)
        workers = 1 if len(conditions) == 1 or team.size > 1 else workers
        memory = max_memory if workers == 1 else memory_per_rank(team, max_memory) / (1 if max_memory else workers)
        inner = progress if len(conditions) == 1 else False
        tasks = [
            _Task(condition, method, _stem(folder, condition, method), checkpoint_interval, memory, inner)
            for condition in conditions
            for method in condition.methods
        ]
        if team.size > 1:
            team.require_equal(fingerprint([task.fingerprint for task in tasks]), "model, method or grid")
        outcomes = team.on_root(lambda: _prepare(tasks, fresh))
        waiting = [index for index in range(len(tasks)) if index not in outcomes]
        shown = progress if team.rank == 0 and len(conditions) > 1 else False
        with progress_bar("sweep", len(waiting), "run", shown) as bar:
            for index, outcome in _run([tasks[index] for index in waiting], team, workers, len(conditions) > 1):
                outcomes[waiting[index]] = outcome
                bar.update()
        done = Sweep([outcomes[index] for index in range(len(tasks))])
        rows = done.summary()
        team.on_root(
            lambda: write_csv(Path(folder, "summary.csv"), list(rows[0]), [list(row.values()) for row in rows])
        )
    for outcome in done.outcomes:
        for message in outcome.messages:
            place = ", ".join(filter(None, (outcome.condition, outcome.method)))
            warn(f"{place}{' FAILED' * (outcome.result is None)}: {message}")
    return done


def _stem(folder: PathLike, condition: Condition, method: str) -> Path:
    return Path(folder, file_name(condition.name) if condition.name else "", file_name(method))


def _check(conditions: Sequence[Condition], interval: float) -> None:
    if not isinstance(conditions, Sequence) or not conditions or not all(isinstance(c, Condition) for c in conditions):
        raise validate.bad("conditions", conditions, "give a list of at least one Condition")
    validate.non_negative("checkpoint_interval", interval)
    seen = set()
    for condition in conditions:
        for method in condition.methods:
            if (stem := str(_stem("", condition, method)).lower()) in seen:
                raise validate.bad("a condition's name", condition.name, "another gives the same file name; rename it")
            seen.add(stem)


def _prepare(tasks: list[_Task], fresh: bool) -> dict[int, Outcome]:
    """Make the folders, and find what is done already."""
    for task in tasks:
        require_writable(task.stem.parent)
        if fresh:
            task.file(".checkpoint.h5").unlink(missing_ok=True)
    return {index: outcome for index, task in enumerate(tasks) if not fresh and (outcome := task.reuse())}


def _run(tasks: list[_Task], team: Team, workers: int, share_ranks: bool) -> Iterator[tuple[int, Outcome]]:
    if team.size > 1 and share_ranks:
        costs = team.on_root(lambda: [task.cost() for task in tasks])
        for finished in team.run_tasks(costs, lambda index, group: tasks[index].run(group)):
            yield from finished.items()
    elif workers > 1 and len(tasks) > 1:
        yield from _run_in_processes(dict(enumerate(tasks)), workers)
    else:
        yield from ((index, task.run(team)) for index, task in enumerate(tasks))


def _run_alone(index: int, task: _Task) -> tuple[int, Outcome]:
    return index, task.run(Team())


def _run_in_processes(waiting: dict[int, _Task], workers: int) -> Iterator[tuple[int, Outcome]]:
    """Dearest first. A process that dies takes the pool with it, so the rest then run one by one to find its task."""
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    def attempt(indices: list[int]) -> Iterator[tuple[int, Outcome]]:
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        for index, outcome in pool(joblib.delayed(_run_alone)(index, waiting[index]) for index in indices):
            del waiting[index]
            yield index, outcome

    try:
        yield from attempt(sorted(waiting, key=lambda index: -waiting[index].cost()))
    except TerminatedWorkerError:
        for index, task in list(waiting.items()):
            try:
                yield from attempt([index])
            except TerminatedWorkerError:
                yield (
                    index,
                    task.outcome(None, error=HeomdissError("its process was killed, probably for lack of memory.")),
                )

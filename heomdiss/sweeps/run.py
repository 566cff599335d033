"""Sharing a sweep's tasks among processes or ranks."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .. import errors, validate
from ..condition import Condition
from ..context import progress_bar
from ..errors import HeomdissError, HeomdissWarning, warn
from ..io.files import PathLike, file_name, require_writable
from ..io.results import write_csv
from ..parallel import Team, team_for
from ..problem import fingerprint
from ..resources import memory_per_rank, thread_count
from .outcome import Outcome, Sweep
from .task import Task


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
            Task(condition, method, _stem(folder, condition, method), checkpoint_interval, memory, inner)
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
        team.on_root(lambda: _write_summary(done, folder))
    for outcome in done.outcomes:
        _repeat_warnings(outcome)
    return done


def _write_summary(done: Sweep, folder: PathLike) -> None:
    rows = done.summary()
    write_csv(Path(folder, "summary.csv"), list(rows[0]), [list(row.values()) for row in rows])


def _repeat_warnings(outcome: Outcome) -> None:
    """In this process, and for reused results too."""
    place = ", ".join(filter(None, (outcome.condition, outcome.method)))
    if outcome.result is None:
        warn(f"{place} FAILED: {outcome.messages[0]}")
    for category, message in outcome.result.stats["warnings"] if outcome.result else ():
        warn(f"{place}: {message}", getattr(errors, category, HeomdissWarning))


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


def _prepare(tasks: list[Task], fresh: bool) -> dict[int, Outcome]:
    """Make the folders, and find what is done already."""
    for task in tasks:
        require_writable(task.stem.parent)
    return {index: outcome for index, task in enumerate(tasks) if (outcome := task.reuse(fresh))}


def _run(tasks: list[Task], team: Team, workers: int, share_ranks: bool) -> Iterator[tuple[int, Outcome]]:
    if team.size > 1 and share_ranks:
        costs = team.on_root(lambda: [task.cost() for task in tasks])
        for finished in team.run_tasks(costs, lambda index, group: tasks[index].run(group)):
            yield from finished.items()
    elif workers > 1 and len(tasks) > 1:
        yield from _run_in_processes(dict(enumerate(tasks)), workers)
    else:
        yield from ((index, task.run(team)) for index, task in enumerate(tasks))


def _run_alone(index: int, task: Task) -> tuple[int, Outcome]:
    return index, task.run(Team())


def _run_in_processes(waiting: dict[int, Task], workers: int) -> Iterator[tuple[int, Outcome]]:
    """Dearest first. A process that dies takes the pool with it, so the rest then run one by one to find its task."""
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    def attempt(indices: list[int]) -> Iterator[tuple[int, Outcome]]:
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A worker stopped")  # joblib renews an idle worker that has grown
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
                killed = HeomdissError("its process was killed, probably for lack of memory.")
                yield index, task.outcome(None, error=killed)

"""Sharing a sweep's tasks among processes or ranks."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from .. import errors, validate
from ..condition import Condition
from ..context import progress_bar
from ..engines import get_engine
from ..errors import HeomdissWarning, warn
from ..heom.method import HEOM
from ..io.files import PathLike, require_writable
from ..parallel import Team, team_for
from ..problem import fingerprint
from ..resources import memory_per_rank, thread_count
from .folder import earlier_outcomes, locked, stem_of, write_summary
from .outcome import Outcome, Sweep
from .task import Task
from .workers import run_in_processes

FEW_TASKS = 50  # for more, rewriting the summary after each would cost more than they do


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
    part_of: Sequence[Condition] | None = None,
) -> Sweep:
    """Solve every condition by each of its methods, and write results, tables and summary.csv into `folder`.

    Results of the same input that are already there are reused, unless `fresh`. A failure stops nothing else; it is
    listed in `Sweep.failures` and warned of. `workers` is the number of processes, by default one for each core; under
    MPI the ranks share the work instead. Earlier results of other conditions stay in the summary, unless `part_of`
    lists all that belong in the folder and they are not among those.
    """
    team = team_for(comm)
    with team.failing_together(), ExitStack() as stack:
        _check(conditions, checkpoint_interval)
        workers = thread_count(team) if workers is None else validate.integer("workers", workers, 1)
        workers = 1 if len(conditions) == 1 or team.size > 1 else workers
        memory = max_memory if workers == 1 else memory_per_rank(team, max_memory) / (1 if max_memory else workers)
        inner = progress if len(conditions) == 1 else False
        tasks = [
            Task(condition, method, stem_of(folder, condition.name, method), checkpoint_interval, memory, inner)
            for condition in conditions
            for method in condition.methods
        ]
        if team.size > 1:
            team.require_equal(fingerprint([task.fingerprint for task in tasks]), "model, method or grid")
        for engine in sorted(
            {m.engine for c in conditions for m in c.methods.values() if isinstance(m, HEOM)} - {"scipy"}
        ):
            if team.size > 1:  # PETSc starts on all ranks together, before they part
                get_engine(engine, team)
        stack.enter_context(locked(folder, team))
        others = team.on_root(lambda: earlier_outcomes(folder, conditions, part_of))
        outcomes = team.on_root(lambda: _prepare(tasks, fresh))

        def summarise() -> None:
            """Also as the run goes, so that the summary never lists what was set aside, nor misses what is done."""
            order = {condition.name: index for index, condition in enumerate(part_of or ())}
            listed = [*others, *(outcomes[index] for index in sorted(outcomes))]
            team.on_root(lambda: write_summary(sorted(listed, key=lambda item: order.get(item.condition, 0)), folder))

        summarise()
        waiting = [index for index in range(len(tasks)) if index not in outcomes]
        shown = progress if team.rank == 0 and len(conditions) > 1 else False
        with progress_bar("sweep", len(waiting), "run", shown) as bar:
            for index, outcome in _run([tasks[index] for index in waiting], team, workers, len(conditions) > 1):
                outcomes[waiting[index]] = outcome
                bar.update()
                if len(tasks) <= FEW_TASKS:
                    summarise()
        done = Sweep([outcomes[index] for index in range(len(tasks))])
        summarise()
    for outcome in done.outcomes:
        _repeat_warnings(outcome)
    return done


def _repeat_warnings(outcome: Outcome) -> None:
    """In this process, and for reused results too."""
    place = ", ".join(filter(None, (outcome.condition, outcome.method)))
    if outcome.result is None:
        warn(f"{place} FAILED: {outcome.messages[0]}")
    for category, message in outcome.result.stats["warnings"] if outcome.result else ():
        warn(f"{place}: {message}", getattr(errors, category, HeomdissWarning))


def _check(conditions: Sequence[Condition], interval: float) -> None:
    if not isinstance(conditions, Sequence) or not conditions or not all(isinstance(c, Condition) for c in conditions):
        raise validate.bad("conditions", conditions, "give a list of at least one Condition")
    validate.non_negative("checkpoint_interval", interval)
    seen = set()
    for condition in conditions:
        for method in condition.methods:
            if (stem := str(stem_of("", condition.name, method)).lower()) in seen:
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
        yield from run_in_processes(tasks, workers, thread_count(team))
    else:
        yield from ((index, task.run(team)) for index, task in enumerate(tasks))

"""A sweep's folder: one run writes into it at a time, and what earlier runs left is either current or set aside."""

import csv
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..condition import Condition
from ..errors import InputError
from ..grids import is_auto
from ..io.files import PathLike, file_name, require_writable
from ..io.results import load, remove_tables, write_csv
from ..parallel import Team
from ..result import Result
from ..validate import plain
from .outcome import Outcome, Sweep
from .task import set_aside

LOCK, SUMMARY = ".heomdiss.lock", "summary.csv"


def stem_of(folder: PathLike, condition: str, method: str) -> Path:
    return Path(folder, file_name(condition) if condition else "", file_name(method))


@contextmanager
def locked(folder: PathLike, team: Team) -> Iterator[None]:
    """The operating system holds the lock, so it ends with the process, however that ends."""
    import filelock

    lock = filelock.FileLock(Path(folder, LOCK).resolve(), is_singleton=True)

    def acquire() -> None:
        require_writable(folder)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"another run is writing into {folder}: wait for it, or choose another folder.") from None
        except (NotImplementedError, OSError):
            pass  # some cluster file systems have no locks

    team.on_root(acquire)
    try:
        yield
    finally:
        if lock.is_locked:
            lock.release()


def earlier_outcomes(
    folder: PathLike, running: Sequence[Condition], current: Sequence[Condition] | None
) -> list[Outcome]:
    """The results of earlier runs that this one neither repeats nor outdates. The outdated are set aside.

    `current` lists every condition that still belongs in the folder; with None, any that is not `running` does.
    """
    by_stem = {stem_of(folder, condition.name, ""): condition for condition in (*(current or ()), *running)}
    repeated = {stem_of(folder, condition.name, method) for condition in running for method in condition.methods}
    kept = []
    for name, method in _listed(folder):
        stem, condition = stem_of(folder, name, method), by_stem.get(stem_of(folder, name, ""))
        if stem in repeated or not (path := stem.with_name(f"{stem.name}.h5")).exists():
            continue
        try:
            result = load(path)
        except InputError:
            continue
        if _is_of(result, condition) if condition else current is None:
            result.stats.setdefault("warnings", [])
            kept.append(Outcome(name, method, result, reused=True))
        else:
            set_aside(path)
            remove_tables(stem)
    return kept


def _listed(folder: PathLike) -> list[tuple[str, str]]:
    def text(cell: str) -> str:
        return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(tuple("=+-@")) else cell

    try:
        with open(Path(folder, SUMMARY), encoding="utf-8", newline="") as file:
            return [(text(row["condition"]), text(row["method"])) for row in csv.DictReader(file)]
    except (OSError, KeyError, TypeError, ValueError, csv.Error):
        return []


def _is_of(result: Result, condition: Condition) -> bool:
    problem = condition._problem()
    start = json.dumps(problem.describe_start().get("thermal") or plain(problem.initial))
    times = (
        result.times[: len(problem.natural_times)]
        if is_auto(condition.times) and result.times is not None
        else result.times
    )
    ours = [result.model.describe(), plain(times), plain(result.frequencies)]
    theirs = [problem.model.describe(), plain(problem.times), plain(problem.frequencies)]
    return json.dumps(ours) == json.dumps(theirs) and start == json.dumps(
        result.stats.get("thermal") or plain(result.initial)
    )


def write_summary(outcomes: list[Outcome], folder: PathLike) -> None:
    if rows := Sweep(outcomes).summary():
        write_csv(Path(folder, SUMMARY), list(rows[0]), [list(row.values()) for row in rows])
    else:
        Path(folder, SUMMARY).unlink(missing_ok=True)

"""Checkpoints: the work so far in one HDF5 file, which any number of ranks can resume."""

import glob
import json
import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import validate
from ..context import Arrays, Journal, Snapshot
from ..errors import InputError, Interrupted, StorageError
from ..parallel import Team
from . import hdf5
from .files import PathLike, require_writable

logger = logging.getLogger(__name__)
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@contextmanager
def noting_signals() -> Iterator[threading.Event]:
    """Within this, SIGTERM and Ctrl-C only set the event."""
    signalled, in_main = threading.Event(), threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, lambda *_: signalled.set()) for number in STOP_SIGNALS if in_main}
    try:
        yield signalled
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Checkpoint(Journal):
    """Saves to `path` every `interval` seconds and on SIGTERM or Ctrl-C. If the file exists, the run resumes from it.

    The file stays after the run; `remove` it once the result is safe.
    """

    def __init__(self, path: PathLike, interval: float = 600.0) -> None:
        self.path, self.interval = Path(path), validate.non_negative("interval", interval)

    def __repr__(self) -> str:
        return f"Checkpoint({str(self.path)!r}, interval={self.interval:g})"

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    @contextmanager
    def opened(self, description: dict[str, Any], team: Team) -> Iterator[None]:
        self._description, self._team = description, team
        self._tracked: dict[str, Callable[[], Snapshot]] = {}
        self._finished, self._unfinished = team.on_root(self._read_index)
        self._has_news, self._saved_at = False, time.monotonic()
        with noting_signals() as self._signalled:
            yield
            if team.sum(self._signalled.is_set()):
                self.tick()

    def _is_foreign(self, description: dict[str, Any]) -> bool:
        with hdf5.reading(self.path, "checkpoint") as file:
            return not _alike(hdf5.get_json(file, "calculation"), json.loads(json.dumps(description)))

    def _read_index(self) -> tuple[dict[str, Arrays], list[str]]:
        require_writable(self.path.parent)
        for leftover in self.path.parent.glob(f".{glob.escape(self.path.name)}.*.partial"):
            leftover.unlink()
        if not self.path.exists():
            return {}, []
        if self._is_foreign(self._description):
            raise InputError(
                f"the checkpoint {self.path} belongs to another model, method or grid: restore that input to "
                "resume it, or delete the checkpoint to start afresh."
            )
        with hdf5.reading(self.path, "checkpoint") as file:
            finished, unfinished = (hdf5.get_json(file, f"{name}/keys") for name in ("finished", "unfinished"))
            stages = {key: _get_arrays(file[f"finished/{index}"]) for index, key in enumerate(finished)}
            if file.attrs["format_version"] == 1:
                self._give_notice([*(key for key in stages if "state rates" in stages[key]), *unfinished])
            return stages, unfinished

    def _give_notice(self, stages: list[str]) -> None:
        """Format 1 held the Krylov spaces of nested solves, which are no longer built. Time steps are still good."""
        if redone := [stage for stage in stages if not stage.endswith("/steps") and not stage.startswith("probe")]:
            logger.warning(
                "%s was written by an earlier algorithm; these stages are redone: %s", self.path, "; ".join(redone)
            )

    def recall(self, key: str) -> Arrays | None:
        return self._finished.get(key)

    def record(self, key: str, arrays: Arrays) -> None:
        self._finished[key], self._has_news = arrays, True

    def resume(self, key: str, rows: range) -> Snapshot | None:
        if key not in self._unfinished:
            return None
        place = f"unfinished/{self._unfinished.index(key)}"

        def vectors() -> Iterator[np.ndarray]:
            with hdf5.reading(self.path, "checkpoint") as file:
                for index in range(len(file[place]["vectors"])):
                    yield file[place][f"vectors/{index}"][rows.start : rows.stop]

        with hdf5.reading(self.path, "checkpoint") as file:
            return Snapshot(_get_arrays(file[place]["arrays"]), vectors())

    def track(self, key: str, snapshot: Callable[[], Snapshot] | None) -> None:
        if snapshot is None:
            self._tracked.pop(key, None)
        else:
            self._tracked[key], self._has_news = snapshot, True

    def tick(self) -> None:
        signalled, due = self._team.sum([self._signalled.is_set(), time.monotonic() - self._saved_at >= self.interval])
        if (signalled or due) and self._has_news:
            self._save()
            self._saved_at, self._unfinished = time.monotonic(), []
        if signalled:
            raise Interrupted(f"stopped by a signal; run it again to resume from {self.path}.")

    def _save(self) -> None:
        snapshots = {key: capture() for key, capture in self._tracked.items()}
        pieces = self._pieces(snapshots)
        failure = None
        if self._team.rank == 0:
            try:
                self._write(snapshots, pieces)
            except StorageError as error:
                failure = error
        for _ in pieces:  # the other ranks send theirs; after a failure the first must still receive them
            pass
        if (failure := self._team.broadcast(failure)) is not None:
            raise failure

    def _pieces(self, snapshots: dict[str, Snapshot]) -> Iterator[tuple[str, int, int, np.ndarray]]:
        """On the first rank, (dataset, length, offset, values) of each rank's part of each vector, one at a time."""
        team = self._team
        for number, snapshot in enumerate(snapshots.values()):
            for index, vector in enumerate(snapshot.vectors):
                offsets = np.cumsum([0, *team.gather(len(vector))])
                if team.rank > 0:
                    team.comm.Send(np.array(vector), 0)
                for rank in range(team.size) if team.rank == 0 else ():
                    if rank > 0:
                        team.comm.Recv(vector := np.empty(offsets[rank + 1] - offsets[rank]), rank)
                    yield f"unfinished/{number}/vectors/{index}", offsets[-1], offsets[rank], vector

    def _write(self, snapshots: dict[str, Snapshot], pieces: Iterator[tuple[str, int, int, np.ndarray]]) -> None:
        with hdf5.writing(self.path, "checkpoint") as file:
            hdf5.put_json(file, "calculation", self._description)
            hdf5.put_json(file, "finished/keys", list(self._finished))
            hdf5.put_json(file, "unfinished/keys", list(snapshots))
            for index, arrays in enumerate(self._finished.values()):
                _put_arrays(file.create_group(f"finished/{index}"), arrays)
            for index, snapshot in enumerate(snapshots.values()):
                _put_arrays(file.create_group(f"unfinished/{index}/arrays"), snapshot.arrays)
                file.create_group(f"unfinished/{index}/vectors")
            for name, length, offset, values in pieces:
                if name not in file:
                    file.create_dataset(name, (length,), float, chunks=(min(length, 2**16),), fletcher32=True)
                file[name][offset : offset + len(values)] = values


def _alike(saved: Any, given: Any) -> bool:
    """Equal but for round-off, so that a job can resume on another machine."""
    if isinstance(saved, dict) and isinstance(given, dict):
        return saved.keys() == given.keys() and all(_alike(saved[key], given[key]) for key in saved)
    if isinstance(saved, list) and isinstance(given, list):
        return len(saved) == len(given) and all(map(_alike, saved, given))
    if isinstance(saved, float) and isinstance(given, float):
        return math.isclose(saved, given, rel_tol=1e-13)
    return saved == given


def _put_arrays(group: Any, arrays: Arrays) -> None:
    for name, values in arrays.items():
        hdf5.put_array(group, name, values)


def _get_arrays(group: Any) -> Arrays:
    return {name: dataset[()] for name, dataset in group.items()}
